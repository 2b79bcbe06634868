"""An M/G/1 queue with gamma service times. Running this file writes runs.csv."""

from pathlib import Path

import numpy as np

import metamodel as mm

# The mean service time, and its standard deviation over its mean.
REGION = {"load": (0.3, 0.85), "service": (1, 10), "cv": (0.2, 2)}
POINTS, REPLICATIONS, SEED = 60, 10, 1
CUSTOMERS, WARM_UP = 50_000, 2_000


def model(x, rng):
    """The mean wait in the queue, by Lindley's recursion."""
    load, service, cv = x
    work = rng.gamma(cv**-2, service * cv**2, CUSTOMERS)
    walk = np.cumsum(work - rng.exponential(service / load, CUSTOMERS))
    return (walk - np.minimum.accumulate(walk.clip(max=0)))[WARM_UP:].mean()


def exact_wait(load, service, cv):
    """Pollaczek and Khinchine's formula."""
    return load * service * (1 + cv**2) / (2 * (1 - load))


def runs_table(seed):
    table, rng = mm.design(REGION, POINTS, replications=REPLICATIONS), np.random.default_rng(seed)
    return table.assign(wait=[round(model(x, rng), 4) for x in table[[*REGION]].to_numpy()])


if __name__ == "__main__":
    runs_table(SEED).to_csv(Path(__file__).with_name("runs.csv"), index=False)
