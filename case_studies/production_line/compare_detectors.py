"""Compare the warm-up detectors on the production line and on M/M/1 queues in series.

An experiment averages a few replications, lets a detector cut the average, and takes the mean of
the rest, as `simulate` does. The tables in README.md are this script's output.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from simulator import SATURATION_RATE, cycle_times

import metamodel as mm

METHODS = ("welch", "mser", "mser5", "crossing", "iterated_crossing", "spc", "randomisation")
EXPERIMENTS = 400
REPLICATIONS = 10
SEED = 1
TANDEM_ARRIVAL_RATE = 0.25
# The line has no exact answer, so long runs with a generous warm-up stand in for one.
LONG_RUNS, LONG_PARTS, LONG_DROPPED = 20, 1_000_000, 20_000


def line(load, parts):
    rate = load * SATURATION_RATE
    long_runs = mm.simulate(
        lambda x, rng: cycle_times(x, rng, LONG_PARTS)[LONG_DROPPED:].mean(),
        [rate],
        replications=LONG_RUNS,
        seed=SEED,
    )
    truth = mm.mean_interval(long_runs.y)
    title = f"The line at {load:.0%} load, {parts:,} parts a run; steady state {truth}"
    return title, partial(cycle_times, rate, parts=parts), truth.estimate


def tandem(service_rates, parts):
    rates = np.array(service_rates)
    truth = np.sum(1 / (rates - TANDEM_ARRIVAL_RATE))
    stations = {"machines": [1] * len(rates), "shares": [1.0], "mean_times": [1 / rates]}
    title = f"M/M/1 queues with μ = {service_rates}, {parts:,} parts a run; exactly {truth:.2f}"
    return title, partial(cycle_times, TANDEM_ARRIVAL_RATE, parts=parts, **stations), truth


def one_experiment(trace, truth, rng):
    series = np.mean([trace(rng) for _ in range(REPLICATIONS)], axis=0)
    cuts = {"no cut": (0, True)}
    for method in METHODS:
        found = mm.detect_warmup(series, method)
        cuts[method] = (found.cut if found.settled else len(series) // 2, found.settled)
    for method, (cut, settled) in cuts.items():
        yield method, series[cut:].mean() / truth - 1, cut / len(series), not settled


def compare(trace, truth):
    """Rows of a Markdown table. Errors are relative to the steady-state mean."""
    rng = np.random.default_rng(SEED)
    results = pd.DataFrame(
        [row for _ in range(EXPERIMENTS) for row in one_experiment(trace, truth, rng)],
        columns=["method", "error", "discarded", "unsettled"],
    )
    uncut = results.error[results.method == "no cut"]
    yield "| Detector | Bias, % | Bias removed | MSE / uncut | Discarded | Called too short |"
    yield "|---|--:|--:|--:|--:|--:|"
    for method, rows in results.groupby("method", sort=False):
        yield (
            f"| {method} | {100 * rows.error.mean():.2f} ± {100 * rows.error.sem():.2f} "
            f"| {1 - abs(rows.error.mean() / uncut.mean()):.0%} "
            f"| {(rows.error**2).mean() / (uncut**2).mean():.2f} "
            f"| {rows.discarded.mean():.1%} | {rows.unsettled.mean():.0%} |"
        )
    yield f"\nUncut, the root mean squared error is {np.sqrt((uncut**2).mean()):.1%}."


def main():
    warnings.simplefilter("ignore", mm.MetamodelWarning)  # Counted in the last column instead.
    # Runs are short on purpose: in long ones the warm-up hardly matters, whoever cuts it.
    cases = [
        partial(line, 0.5, 200),
        partial(line, 0.7, 400),
        partial(line, 0.9, 2000),
        partial(tandem, (0.8, 0.752, 0.5), 200),
        partial(tandem, (0.5, 0.4, 0.28), 2000),
    ]
    for case in cases:
        title, trace, truth = case()
        print(f"### {title}\n", *compare(trace, truth), "", sep="\n", flush=True)


if __name__ == "__main__":
    main()
