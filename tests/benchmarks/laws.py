"""Textbook laws: the recommended formula beside kriging and Operon, and how often a law is false.

python -m tests.benchmarks.laws [repeats] [part ...] [alone]

The parts are tuning, unseen and false. `alone` leaves Operon out.
"""

import sys
import warnings

import numpy as np

import metamodel as mm
from metamodel.estimation.formula.shown import right_side
from tests.benchmarks.figures import by_problem, geometric, percent, row, timed
from tests.benchmarks.surfaces import kriging, rms
from tests.laws import TUNING, UNSEEN, bumpy, is_exact, wider


def kriging_of_logs(runs, x):
    logs = mm.Experiment(runs.inputs[runs.point], np.log(runs.y), x_names=runs.x_names)
    return np.exp(kriging(logs, x)) * np.mean(runs.mean / np.exp(logs.mean))


def operon(runs, x):
    """With somewhat more time than we take, and the pick of its own front by description length.

    It weighs all means alike, so it is given their logs.
    """
    from pyoperon.sklearn import SymbolicRegressor

    model = SymbolicRegressor(
        allowed_symbols="add,sub,mul,div,exp,log,sqrt,square,constant,variable",
        objectives=["r2", "length"],
        max_length=40,
        optimizer_iterations=5,
        max_evaluations=400_000,
        uncertainty=[float(np.mean(runs.sd / runs.mean / np.sqrt(runs.count)))],
        n_threads=1,
        random_state=0,
    )
    inputs, x = (np.array(each, order="F") for each in (runs.inputs, x))
    return np.exp(model.fit(inputs, np.log(runs.mean)).predict(x).astype(float))


def trial(response, repeat):
    rng = np.random.default_rng([repeat, *response.name.encode()])
    runs, inside = response.runs(rng), response.design(2000, rng)
    x = np.vstack([inside, wider(response, rng)])
    ranking, seconds = timed(lambda: mm.compare(runs, progress=False))
    best, truth = ranking.best, response(x)
    peer, peer_seconds = (np.nan, np.nan) if "alone" in sys.argv else timed(lambda: operon(runs, x))
    errors = []
    for guess in (best.estimate.values(x), kriging_of_logs(runs, x), peer):
        misses = np.abs(np.nan_to_num(guess / truth - 1, nan=1)).clip(0, 1e3)
        errors += [rms(misses[: len(inside)]), np.quantile(misses[len(inside) :], 0.9)]
    band = best.predictor.uncertainty((x, 1.0)).half_width(0.95)
    held = np.abs(best.estimate.values(x) - truth) <= band
    text = right_side(best.estimate, "text")
    exact, called = is_exact(best, response), ranking.finding.kind == "law"
    shares = [
        exact,
        called,
        called and not exact,
        held[: len(inside)].mean(),
        held[len(inside) :].mean(),
    ]
    return [*errors, len(best.params), len(text), *shares, seconds, peer_seconds]


def tuning(repeats, laws=TUNING):
    errors = [f"{who} {where}" for who in ("Ours", "Kriging", "Operon") for where in ("in", "out")]
    shares = ["Exact", "Called a law", "Wrongly", "Band in", "Band out"]
    row("Law", *errors, "Parameters", "Characters", *shares, "Seconds", "Operon's")
    for name, results in by_problem(trial, laws, repeats):
        row(
            name,
            *(geometric(each, ".2%") for each in results[:6]),
            *(f"{np.median(each):.0f}" for each in results[6:8]),
            *map(percent, results[8:13]),
            *map(geometric, results[13:]),
        )


def unseen(repeats):
    tuning(repeats, UNSEEN)


def false(repeats):
    """Each row has four times `repeats` experiments."""
    row("Response", "Inputs", "Given the constant", "Called a law", "Several alike")
    for height in (0.0, 0.08, 0.25):
        for inputs in (1, 2, 4):
            kinds = []
            for repeat in range(4 * repeats):
                rng = np.random.default_rng([repeat, inputs, int(100 * height)])
                response = bumpy(rng, inputs, height)
                if height:
                    runs = response.runs(rng)
                else:
                    x = response.design(20 * inputs, rng)
                    runs = mm.Experiment(
                        x, rng.normal(10 * (repeat % 2), 1, (len(x), 3 + repeat % 8))
                    )
                kinds.append(mm.compare(runs, progress=False).finding.kind)
            shares = (
                f"{kinds.count(kind) / len(kinds):.0%}" for kind in ("constant", "law", "alike")
            )
            row(f"bumps of {height:.0%}" if height else "pure noise", inputs, *shares)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    np.seterr(all="ignore")
    asked = [each for each in sys.argv[2:] if each != "alone"]
    for part in (tuning, unseen, false):
        if part.__name__ in (asked or [part.__name__]):
            part(int(sys.argv[1]) if sys.argv[1:] else 10)
