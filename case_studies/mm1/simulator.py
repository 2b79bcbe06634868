"""The M/M/1 queue with service rate 1. Run this file to remake runs.csv.

The exact mean wait in the queue at utilisation ρ is ρ/(1 − ρ).
"""

from pathlib import Path

import numpy as np
import pandas as pd

import metamodel as mm

# Utilisation: customers dropped as warm-up, and customers in all.
RUN_LENGTHS = {
    **dict.fromkeys([0.1, 0.2, 0.3], (500, 3500)),
    0.4: (1000, 7000),
    **dict.fromkeys([0.5, 0.55, 0.6, 0.7, 0.75], (1500, 10_000)),
    0.85: (2000, 20_000),
    0.9: (2500, 20_000),
    0.95: (3500, 40_000),
}
CONTROLS = ["control_arrivals", "control_service"]
REPLICATIONS = 20
SEED = 1


def waits(gaps, services):
    """Each customer's wait, from the gap before their arrival and everyone's service time.

    Lindley's recursion, W[i] = max(W[i − 1] + services[i − 1] − gaps[i], 0), is the height of a
    random walk above its running minimum.
    """
    walk = np.concatenate([[0.0], np.cumsum(services[:-1] - gaps[1:])])
    return walk - np.minimum.accumulate(walk)


def standardised_mean(draws, mean):
    """Of exponential draws, whose standard deviation equals their mean."""
    return (draws.mean() - mean) / (mean / np.sqrt(len(draws)))


def model(utilisation, rng):
    """The mean wait and two controls after the warm-up, at the nearest point's run length."""
    dropped, customers = RUN_LENGTHS[min(RUN_LENGTHS, key=lambda load: abs(load - utilisation))]
    gaps = rng.exponential(1 / utilisation, customers)
    services = rng.exponential(1, customers)
    return {
        "wait": waits(gaps, services)[dropped:].mean(),
        "control_arrivals": standardised_mean(gaps[dropped:], 1 / utilisation),
        "control_service": standardised_mean(services[dropped:], 1),
    }


def experiment(seed):
    design = {"utilisation": sorted(RUN_LENGTHS)}
    return mm.simulate(model, design, replications=REPLICATIONS, seed=seed, controls=CONTROLS)


def main():
    runs = experiment(SEED)
    table = {
        "utilisation": runs.x[runs.point],
        "replication": runs.replication + 1,
        "wait": runs.y,
        **dict(zip(CONTROLS, runs.controls.T, strict=True)),
    }
    pd.DataFrame(table).to_csv(
        Path(__file__).with_name("runs.csv"), index=False, float_format="%.9g"
    )
    print(runs)


if __name__ == "__main__":
    main()
