"""Several inputs: the recommended formula and the surface, beside kriging and other peers.

python -m tests.benchmarks.surfaces [repeats] [part ...]

The parts are known, unseen, harsh, harsh_unseen, sweeps, assembly, speed and scale.
"""

import resource
import sys
import warnings

import numpy as np

import metamodel as mm
from tests.benchmarks import speed as one_input
from tests.benchmarks.figures import by_problem, geometric, percent, row, timed
from tests.conftest import SHARED
from tests.responses import HARSH, HARSH_UNSEEN, TUNING, UNSEEN, Response, unit

SWEEPS = {
    "bayes": (["x1", "x2"], "y"),
    "broadcast": (["x1", "x2", "x3", "x4"], "y"),
    "energy": ([f"x{j}" for j in range(1, 10)], "y"),
    "hazards": (["n", "baseline", "model"], "se"),
    "segregation": (["x1", "x2"], "y"),
    "server4": (["x1", "x2", "x3", "x4"], "y"),
    "server5": (["x1", "x2", "x3", "x4", "x5"], "y"),
}


def kriging(runs, x):
    """scikit-learn's: Matérn 5/2, a length for each input, and the means' variances."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    design = runs.space.embedded(runs.inputs)
    kernel = kernels.ConstantKernel(1, (1e-3, 1e4))
    kernel *= kernels.Matern(np.ones(design.shape[1]), (1e-2, 1e3), nu=2.5)
    if runs.n_runs == runs.n_points:
        kernel += kernels.WhiteKernel(0.01, (1e-8, 1))
    noise = np.nan_to_num(runs.sd**2) / runs.count / runs.mean.var() + 1e-8
    restarts = int(runs.n_points < 400)
    model = GaussianProcessRegressor(
        kernel, alpha=noise, normalize_y=True, n_restarts_optimizer=restarts, random_state=0
    )
    return model.fit(design, runs.mean).predict(runs.space.embedded(x))


def trees(runs, x):
    from sklearn.ensemble import ExtraTreesRegressor

    model = ExtraTreesRegressor(300, random_state=0).fit(
        runs.space.embedded(runs.inputs), runs.mean
    )
    return model.predict(runs.space.embedded(x))


def rms(errors):
    return np.sqrt(np.mean(np.square(np.asarray(errors)), axis=-1))


def ours(runs, x):
    ranking = mm.compare(runs, progress=False)
    return ranking, [each.predictor.values(x) for each in (ranking.best, ranking.surface)]


def over_kriging(response, repeat):
    rng = np.random.default_rng([repeat, len(response.name)])
    runs = response.runs(rng)
    x = runs.space.at(rng.random((2000, len(runs.space))))
    ranking, guesses = ours(runs, x)
    errors = np.array([*guesses, kriging(runs, x)]) - response(x)
    ratios = [each[:2] / each[2] for each in (rms(errors), rms(errors / response(x)))]
    return [*np.concatenate(ratios), len(ranking.best.params)]


def known(repeats, responses=TUNING):
    ratios = ["Formula", "Surface", "Formula, relative", "Surface, relative"]
    row("Response", *ratios, "Surface's largest", "Median size")
    for name, results in by_problem(over_kriging, responses, repeats):
        size = f"{np.median(results[4]):.0f}"
        row(name, *map(geometric, results[:4]), f"{results[1].max():.2f}", size)


def unseen(repeats):
    known(repeats, UNSEEN)


def harsh(repeats, responses=HARSH):
    """Thresholds, steps, zeros and many decades: the surface's error, and what it states."""
    row("Response", "Surface", "Its largest", "Stated over true", "Within a factor of 2")
    for name, (ratios, stated) in by_problem(harsh_trial, responses, repeats):
        near = percent(np.abs(np.log2(stated)) < 1)
        row(name, geometric(ratios), f"{ratios.max():.2f}", geometric(stated), near)


def harsh_unseen(repeats):
    harsh(repeats, HARSH_UNSEEN)


def harsh_trial(response, repeat):
    rng = np.random.default_rng([repeat, *response.name.encode()])
    runs = response.runs(rng)
    x = runs.space.at(rng.random((2000, len(runs.space))))
    surface, truth = mm.surface(runs, progress=False), response(x)
    errors, accuracy = surface(x) - truth, surface.accuracy
    stated = accuracy.absolute_typical / rms(errors)
    if np.isfinite(accuracy.typical) and truth.all():
        stated = accuracy.typical / rms(errors / truth)
    return rms(errors) / rms(kriging(runs, x) - truth), stated


def held_out(name, repeat):
    """A sweep's runs without a quarter of its design points, and the runs at those."""
    inputs, response = SWEEPS[name]
    runs = mm.read(SHARED / "sweeps" / f"{name}.csv", x=inputs, y=response)
    out = np.random.default_rng(repeat).permutation(runs.n_points) < runs.n_points // 4
    return runs.subset(~out[runs.point]), runs.subset(out[runs.point])


def sweeps(repeats):
    """Errors are over that of the better peer on the same split."""
    row("Sweep", "Formula", "Surface", "Kriging", "Extra trees", "In the band")
    for name, results in by_problem(on_a_split, SWEEPS, repeats):
        *errors, inside = results
        better = np.minimum(*errors[2:])
        row(name, *(geometric(each / better) for each in errors), percent(inside))


def on_a_split(name, repeat):
    runs, rest = held_out(name, repeat)
    ranking, guesses = ours(runs, rest.inputs)
    guesses += [peer(runs, rest.inputs) for peer in (kriging, trees)]
    return [*rms(np.array(guesses) - rest.mean), in_band(ranking.best, rest).mean()]


def in_band(fit, runs):
    """Whether each mean lies in the 95% band, widened by the mean's own noise."""
    x = {name: runs.space.decode(j, runs.inputs[:, j]) for j, name in enumerate(runs.x_names)}
    band = fit.band(x, kind="new_run" if runs.n_runs == runs.n_points else "pointwise")
    own = 1.96 * np.nan_to_num(runs.sd) / np.sqrt(runs.count)
    return np.abs(runs.mean - band.prediction) <= np.hypot((band.upper - band.lower) / 2, own)


def hetgp(runs, x):
    from hetgpy import hetGP

    model, design = hetGP(), runs.space.scaled(runs.inputs)[runs.point]
    y = (runs.y - runs.y.mean()) / runs.y.std()
    model.mleHetGP(X=design, Z=y, covtype="Matern5_2", maxit=100)
    return model.predict(runs.space.scaled(x))["mean"] * runs.y.std() + runs.y.mean()


def operon(runs, x):
    from pyoperon.sklearn import SymbolicRegressor

    model = SymbolicRegressor(
        allowed_symbols="add,sub,mul,div,exp,log,square,constant,variable",
        max_length=150,
        optimizer_iterations=5,
        generations=10**5,
        max_evaluations=10**9,
        max_time=60,
        n_threads=1,
        random_state=0,
    )
    inputs, x = (np.array(each, order="F") for each in (runs.inputs, x))
    return model.fit(inputs, runs.mean.copy()).predict(x)


def assembly(_):
    inputs = [f"b{j}" for j in range(1, 9)]
    runs, rest = (
        mm.read(SHARED / "sweeps" / f"assembly_{part}.csv", x=inputs, y="profit")
        for part in ("train", "test")
    )
    (ranking, guesses), seconds = timed(lambda: ours(runs, rest.inputs))
    row("Metamodel", "Error", "Seconds")
    names = [f"formula, {len(ranking.best.params)} parameters", "surface"]
    for name, guess in zip(names, guesses, strict=True):
        row(name, f"{rms(guess - rest.mean):.2f}", f"{seconds:.0f}")
    print(f"In the formula's band: {in_band(ranking.best, rest).mean():.0%}", flush=True)
    for peer in (hetgp, operon) if "alone" not in sys.argv else ():
        guess, seconds = timed(lambda peer=peer: peer(runs, rest.inputs))
        row(peer.__name__, f"{rms(guess - rest.mean):.2f}", f"{seconds:.0f}")


def wide(inputs):
    """Eight of the inputs matter, or all if there are fewer."""

    def function(*x):
        load = 0.2 + 0.35 * (x[0] + x[1 % inputs])
        return (1 + sum(x[2:5])) / (1 - load) + 3 * np.sin(2 * sum(x[5:8])) ** 2

    return Response(f"{inputs} inputs", function, unit(inputs))


def speed(repeats):
    row("Inputs", "Points", "Seconds", "curve_fit calls")
    for inputs, points in [(8, 120), (20, 200)]:
        results = []
        for repeat in range(repeats):
            runs = wide(inputs).runs(np.random.default_rng(repeat), points)
            _, seconds = timed(lambda runs=runs: mm.compare(runs, progress=False).surface.accuracy)
            _, peer = timed(lambda: [one_input.peer_fit(one_input.RUNS.mean) for _ in range(2000)])
            results.append([seconds, seconds / peer * 2000])
        seconds, calls = np.transpose(results)
        row(inputs, points, geometric(seconds, ".1f"), geometric(calls, ",.0f"))


def scale(_):
    row("Points", "Seconds", "Peak memory, MB", "Formula's error", "Surface's error")
    response = wide(8)
    for points in (10_000, 100_000):
        rng = np.random.default_rng(0)
        runs, x = response.runs(rng, points, r=3), response.design(2000, rng)
        (_, guesses), seconds = timed(lambda runs=runs, x=x: ours(runs, x))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        errors = (f"{rms(guess / response(x) - 1):.2%}" for guess in guesses)
        row(f"{points:,}", f"{seconds:.0f}", f"{peak:,.0f}", *errors)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (known, unseen, harsh, harsh_unseen, sweeps, assembly, speed, scale):
        if part.__name__ in (sys.argv[2:] or [part.__name__]):
            part(int(sys.argv[1]) if sys.argv[1:] else 5)
