"""The loop on M/M/1 against equal allocation.

    python -m tests.benchmarks.loop [--repeats N] [--catalogue | --others]

The simulator is that of case_studies/mm1, and repeat k has the seed k. Equal allocation is given
every advantage: it takes over the loop's design points, may use the loop's curve or the true one,
pays for no confirmation, and stops at the first count that meets the tolerance.

--others tries the loop on other kinds of model, whose true response is known.
"""

import argparse
import runpy
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import metamodel as mm
from tests.benchmarks.figures import geometric

SIMULATOR = Path(__file__).resolve().parents[2] / "case_studies" / "mm1" / "simulator.py"
REGION, TOLERANCE, ALPHA, BUDGET = (0.1, 0.95), 0.1, 0.05, 5000
CANDIDATES = [
    *("quadratic", "cubic", "power", "exponential_offset"),
    *("hyperbola", "hyperbola_offset", "queue_power", "cheng_kleijnen"),
]
model = runpy.run_path(str(SIMULATOR))["model"]


def equal_allocation(points, curve, seed):
    """The runs that it takes to bring the curve's error bound within the tolerance."""
    rng = np.random.default_rng(seed)
    columns = []
    while True:
        columns.append([model(load, rng)["wait"] for load in points])
        if (r := len(columns)) < 5:
            continue
        y = np.transpose(columns)
        margin = stats.t.isf(ALPHA / (2 * len(points)), r - 1) * y.std(axis=1, ddof=1) / np.sqrt(r)
        # Even a curve through the means needs this, which saves most of the fits.
        if (margin <= TOLERANCE * (y.mean(axis=1) - margin)).all():
            runs = mm.Experiment(points, y)
            fits = [mm.fit(runs, name) for name in dict.fromkeys([curve, "hyperbola"])]
            if min(mm.validate(fit, alpha=ALPHA).error_bound for fit in fits) <= TOLERANCE:
                return y.size


def true_error(fit, loads):
    return np.abs(fit.predict(loads) / (loads / (1 - loads)) - 1).max()


def repeat(seed, candidates):
    outcome = mm.run(
        model,
        REGION,
        tolerance=TOLERANCE,
        alpha=ALPHA,
        candidates=candidates,
        budget=BUDGET,
        seed=seed,
        response="wait",
        progress=False,
    )
    fit, runs = outcome.ranking.best, outcome.runs
    at_points, bound = true_error(fit, runs.x), outcome.ranking.validation.error_bound
    return {
        "curve": fit.curve.name,
        "accepted": outcome.stopped == "verdict" and outcome.ranking.recommended,
        "unconfirmed": (outcome.history.action == "failed confirmation").any(),
        "points": runs.n_points,
        "fitted": runs.n_runs,
        "used": outcome.runs_used,
        "equal": equal_allocation(runs.x, fit.curve.name, seed),
        "at_points": at_points,
        "anywhere": true_error(fit, np.linspace(*REGION, 851)),
        "bound_held": at_points <= bound,
    }


def share(events):
    interval = mm.proportion_interval(int(events.sum()), len(events))
    return f"{events.sum()} of {len(events)} ({interval.lower:.1%} to {interval.upper:.1%})"


def try_mm1(repeats, candidates):
    every = pd.DataFrame([repeat(seed, candidates) for seed in range(repeats)])
    mean, accepted = every.mean(numeric_only=True), every[every.accepted]
    print(f"Accepted and confirmed: {share(every.accepted)}")
    print(f"A confirmation failed on the way: {share(every.unconfirmed)}")
    print("Curves:", ", ".join(f"{name} {n}" for name, n in Counter(every.curve).most_common()))
    print(f"Mean design points {mean.points:.1f}; equal allocation takes {mean.equal:.0f} runs")
    for label, column in [("with", "used"), ("without", "fitted")]:
        ratios = every[column] / every.equal
        print(
            f"The loop {label} its last confirmation: {mean[column]:.0f} runs, "
            f"{mean[column] / mean.equal:.2f} of that; at most half in {share(ratios <= 0.5)}; "
            f"by repeat {geometric(ratios)}"
        )
    print(f"The stated bound held: {share(accepted.bound_held)}")
    for label, column in [("at the design points", "at_points"), ("anywhere", "anywhere")]:
        errors = accepted[column]
        print(
            f"Largest true error {label}: median {errors.median():.1%}, worst {errors.max():.1%}; "
            f"within the tolerance in {share(errors <= TOLERANCE)}"
        )


def skewed(truth, shape):
    """Gamma noise around `truth`, with a relative standard deviation of 1/√shape."""
    return lambda x, rng: truth(x) * rng.gamma(shape) / shape


def sigmoid(x):
    return 35 + 110 / (1 + (x / 24) ** 8)


def two_inputs(x):
    return x[1] ** 2 / x[0] / (1 - x[1])


def knee(x):
    return np.log(2 + x**3)


def sawtooth(x):
    return 1 + 3.3 * x % 1


def bowl(x):
    """No constant is within 10% of it: the best one misses by 10.1%."""
    return 1 + 0.225 * x**2


def settling(x, rng):
    """A trace that starts at zero and settles around 1 + x²."""
    return (1 + x**2) * (1 - 0.98 ** np.arange(1000)) * rng.exponential(size=1000)


def others():
    """By name: the model, its true response, the region and further options."""
    smooth = {"candidates": ["linear", "quadratic", "cubic", "mmf", "logistic"]}
    surfaces = {"candidates": ["second_order", "power_law", "pole_in_x2"], "integers": "servers"}
    box = {"servers": (1, 5), "load": (0.3, 0.9)}
    return {
        "sigmoid": (skewed(sigmoid, 100), sigmoid, (1, 90), smooth),
        "two inputs": (skewed(two_inputs, 100), two_inputs, box, surfaces),
        "traces": (settling, lambda x: 1 + x**2, (0, 2), smooth),
        "no noise": (lambda x, rng: knee(x), knee, (0, 9), smooth | {"transform": "log"}),
        "no curve fits": (skewed(sawtooth, 400), sawtooth, (0, 3), smooth),
        "just beyond": (skewed(bowl, 400), bowl, (-1, 1), {"candidates": "constant"}),
    }


def try_others(repeats):
    warnings.filterwarnings("ignore", ".*traces have not settled")  # Half is dropped, which serves.
    print("model: accepted, stopped at the budget, mean runs; of the accepted, those truly beyond")
    print("the tolerance at a design point and anywhere; the worst error anywhere")
    for name, (other, truth, region, options) in others().items():
        if isinstance(region, dict):
            grid = np.array([(s, load) for s in range(1, 6) for load in np.linspace(0.3, 0.9, 61)])
        else:
            grid = np.linspace(*region, 301)
        rows = []
        for seed in range(repeats):
            outcome = mm.run(
                other,
                region,
                tolerance=TOLERANCE,
                budget=2000,
                seed=seed,
                progress=False,
                **options,
            )
            fit = outcome.ranking.best
            errors = [np.abs(fit(x) / truth(x.T) - 1).max() for x in (outcome.runs.x, grid)]
            accepted = outcome.history.action.iloc[-1] == "confirmation"
            rows.append((accepted, outcome.stopped == "budget", outcome.runs_used, *errors))
        every = pd.DataFrame(rows, columns=["accepted", "budget", "runs", "at_points", "anywhere"])
        taken = every[every.accepted]
        print(
            f"{name}: {len(taken)} of {repeats}, {every.budget.sum()}, {every.runs.mean():.0f}; "
            f"{(taken.at_points > TOLERANCE).sum()} and {(taken.anywhere > TOLERANCE).sum()}; "
            + (f"{taken.anywhere.max():.1%}" if len(taken) else "none accepted")
        )


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--catalogue", action="store_true", help="all curves, in place of eight")
    parser.add_argument("--others", action="store_true", help="other models, in place of M/M/1")
    options = parser.parse_args()
    if options.others:
        try_others(options.repeats)
    else:
        try_mm1(options.repeats, None if options.catalogue else CANDIDATES)


if __name__ == "__main__":
    main()
