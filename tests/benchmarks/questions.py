"""Calibration, joint intervals and decisions under uncertainty, on problems with known answers.

python -m tests.benchmarks.questions [inverse|tuning|courses|joint|decisions] [designs]
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from scipy import stats

import metamodel as mm
from tests.benchmarks.figures import row, timed, with_error
from tests.inverse_problems import KEPT_OUT, TUNING, dose

TRUTHS_A_DESIGN = 4


def in_parallel(job, *columns):
    with ProcessPoolExecutor(initializer=warnings.simplefilter, initargs=["ignore"]) as pool:
        return np.array(list(pool.map(job, *np.broadcast_arrays(*columns))), float)


def covered(table, truth):
    """With no setting that agrees there is no interval, which counts as a miss."""
    return ((table.lower <= truth) & (truth <= table.upper)).mean()


def on_one_design(problem, design):
    """Every other design has outputs whose noise is correlated."""
    rng = np.random.default_rng([design, *problem.name.encode()])
    rankings = [mm.compare(each, progress=False) for each in problem.runs(rng, design % 2 / 2)]
    trials = []
    for truth, observed in (problem.measured(rng) for _ in range(TRUTHS_A_DESIGN)):
        ideal, figures = problem.ideal(observed, rng), []
        for kind in ("surface", "best"):
            found, seconds = timed(
                mm.calibrate, [getattr(e, kind) for e in rankings], observed=observed
            )
            width = ((found.table.upper - found.table.lower) / (ideal.upper - ideal.lower)).mean()
            figures += [covered(found.table, truth), width, seconds, not found.plausible]
        trials.append([covered(ideal, truth), *figures])
    return np.nanmean(trials, axis=0)


def inverse(designs, problems=KEPT_OUT):
    columns = ["Covered", "Width", "Seconds", "Denied"]
    row(
        "Problem",
        "Inputs",
        "True mean",
        *(f"{k}: {c}" for k in ("Surface", "Formula") for c in columns),
    )
    for problem in problems:
        # A design of few inputs gives few intervals, and costs little.
        count = designs * (8 // len(problem.sides))
        found = in_parallel(on_one_design, np.array(problem), range(count))
        row(problem.name, len(problem.sides), *map(with_error, found.T))


def tuning(designs):
    inverse(designs, TUNING)


STEPS = np.arange(1, 13)


def course(rng, rate, ceiling, memory):
    """Logistic growth, with 10% noise that has this correlation from step to step."""
    correlation = memory ** np.abs(STEPS - STEPS[:, None])
    noise = rng.multivariate_normal(0 * STEPS, correlation, len(rate))
    return ceiling[:, None] / (1 + 20 * np.exp(-rate[:, None] * STEPS)) * (1 + 0.1 * noise)


def on_one_course(memory, design):
    rng, region = np.random.default_rng(design), {"rate": (0.4, 0.9), "ceiling": (50, 150)}

    def rows(table):
        y = course(rng, table.rate.to_numpy(), table.ceiling.to_numpy(), memory)
        return table.merge(pd.DataFrame({"step": STEPS}), "cross").assign(y=y.ravel())

    made = rows(mm.design(region, 20, replications=5, seed=int(design)))
    surface = mm.surface(mm.read(made, x=[*region, "step"], y="y"), progress=False)
    trials = []
    for truth in rng.uniform(*np.transpose([*region.values()]), (TRUTHS_A_DESIGN, 2)):
        figures = []
        for count in (1, 5):
            real = pd.DataFrame([truth] * count, columns=[*region]).assign(run=range(count))
            found, seconds = timed(mm.calibrate, surface, observed=rows(real)[["run", "step", "y"]])
            figures += [covered(found.table, truth), seconds, not found.plausible]
        trials.append(figures)
    return np.mean(trials, axis=0)


def courses(designs):
    row(
        "Correlation",
        *(f"{n}: {c}" for n in ("One course", "Five") for c in ("Covered", "Seconds", "Denied")),
    )
    for memory in (0.0, 0.9):
        row(str(memory), *map(with_error, in_parallel(on_one_course, memory, range(designs)).T))


def on_one_pair(correlation, design):
    """Four outputs of the same runs, at settings that were not run."""
    rng, problem = np.random.default_rng(design), KEPT_OUT[1]
    surfaces = [mm.surface(each, progress=False) for each in problem.runs(rng, correlation)]
    trials = []
    for setting in rng.uniform(*np.transpose(problem.sides), (10, 3)):
        hold, truth = dict(zip(problem.names, setting, strict=True)), dose(*setting)
        bands = pd.concat([each.band(hold, level=1 - 0.05 / 4) for each in surfaces])
        tops = bands.prediction + bands.stderr
        limits = [(each, None, top) for each, top in zip(surfaces, tops, strict=True)]
        best = mm.optimise(minimise="p0", subject_to=limits, hold=hold, together=True)
        width = (best.limits.upper - best.limits.lower).sum() / (bands.upper - bands.lower).sum()
        figures = [covered(best.limits, truth) == 1, covered(bands, truth) == 1, width]
        trials.append(
            [*figures, best.joint_chance, best.limits.chance.prod(), (truth <= tops).all()]
        )
    return np.mean(trials, axis=0)


def joint(designs):
    row("Correlation", "Runs", "Covered", "Width over Bonferroni's")
    for correlation, runs in [(c, n) for c in (0.0, 0.5, 0.9) for n in (3, 10, 30)]:
        matrix = np.where(np.eye(5), 1, correlation)
        samples = np.random.default_rng([runs, int(10 * correlation)]).multivariate_normal(
            [0] * 5, matrix, (2000, runs)
        )
        found = in_parallel(paired, np.array([{"sample": each} for each in samples]))
        row(str(correlation), runs, *map(with_error, found.T))
    row("Correlation", "Covered", "Bonferroni", "Width", "Joint chance", "Product", "All held")
    for correlation in (0.0, 0.9):
        row(
            str(correlation),
            *map(with_error, in_parallel(on_one_pair, correlation, range(designs)).T),
        )


def paired(given):
    ours, plain = (mm.mean_interval(given["sample"], paired=each) for each in (True, False))
    return all(e.lower < 0 < e.upper for e in ours.values()), ours[0].half_width / plain[
        0
    ].half_width


def on_one_decision(design):
    """The least service rate at which the wait is at most 2, with a chance of 90%."""
    rng, problem = np.random.default_rng(design), TUNING[0]
    wait, arrivals = mm.surface(problem.runs(rng)[0], progress=False), stats.norm(0.6, 0.03)
    asked = {"subject_to": [(wait, None, 2)], "chance": 0.9, "minimise": "p1"}
    best, seconds = timed(mm.optimise, **asked, uncertain={"p0": arrivals})
    plain = mm.optimise(**asked, hold={"p0": 0.6})
    # The wait is 2 where the arrivals are 2μ²/(1 + 2μ).
    rates = np.array([best.inputs["p1"], plain.inputs["p1"]])
    front, more = timed(mm.frontier, minimise=[wait], maximise=["p0 - p1/2"])
    truth = problem.at(front[problem.names].to_numpy())[:, 0]
    inside = ((front.y0_lower <= truth) & (truth <= front.y0_upper)).mean()
    return *arrivals.cdf(2 * rates**2 / (1 + 2 * rates)), seconds, inside, more


def decisions(designs):
    row("True chance", "At the mean input", "Seconds", "Front covered", "Seconds")
    row(*map(with_error, in_parallel(on_one_decision, range(designs)).T))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {each.__name__: each for each in (inverse, tuning, courses, joint, decisions)}
    for name in sys.argv[1:2] or parts:
        parts[name](int(sys.argv[2]) if sys.argv[2:] else 8)
