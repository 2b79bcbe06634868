"""The loop on M/M/1 against equal allocation.

    python tests/benchmarks/loop.py [--repeats N] [--catalogue]

The simulator is that of case_studies/mm1, and repeat k has the seed k. Equal allocation is given
every advantage: it takes over the loop's design points, may use the loop's curve or the true one,
pays for no confirmation, and stops at the first count that meets the tolerance.
"""

import argparse
import runpy
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import metamodel as mm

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


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--catalogue", action="store_true", help="all curves, in place of eight")
    options = parser.parse_args()
    candidates = None if options.catalogue else CANDIDATES
    every = pd.DataFrame([repeat(seed, candidates) for seed in range(options.repeats)])
    mean, accepted = every.mean(numeric_only=True), every[every.accepted]
    print(f"Accepted and confirmed: {share(every.accepted)}")
    print(f"A confirmation failed on the way: {share(every.unconfirmed)}")
    print("Curves:", ", ".join(f"{name} {n}" for name, n in Counter(every.curve).most_common()))
    print(f"Mean design points {mean.points:.1f}; equal allocation takes {mean.equal:.0f} runs")
    for label, column in [("with", "used"), ("without", "fitted")]:
        ratios = every[column] / every.equal
        print(
            f"The loop {label} its last confirmation: {mean[column]:.0f} runs, "
            f"{mean[column] / mean.equal:.2f} of that; at most half in {share(ratios <= 0.5)}"
        )
    print(f"The stated bound held: {share(accepted.bound_held)}")
    for label, column in [("at the design points", "at_points"), ("anywhere", "anywhere")]:
        errors = accepted[column]
        print(
            f"Largest true error {label}: median {errors.median():.1%}, worst {errors.max():.1%}; "
            f"within the tolerance in {share(errors <= TOLERANCE)}"
        )


if __name__ == "__main__":
    main()
