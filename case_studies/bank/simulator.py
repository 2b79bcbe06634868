"""An M/M/s bank with one line for all tellers. Run this file to remake runs.csv.

Times are in mean service times. Erlang's C formula gives the exact mean wait.
"""

import heapq
import math
from pathlib import Path

import numpy as np
import pandas as pd

import metamodel as mm

TELLERS = (1, 2, 3, 4, 5)
UTILISATIONS = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9)
CUSTOMERS = 22_000
DROPPED = 2000
REPLICATIONS = 20
SEED = 1


def exact_wait(tellers, utilisation):
    load = tellers * utilisation
    all_busy = load**tellers / math.factorial(tellers) / (1 - utilisation)
    some_free = sum(load**busy / math.factorial(busy) for busy in range(tellers))
    return all_busy / (all_busy + some_free) / (tellers - load)


def waits(arrivals, services, tellers):
    """Each customer in turn takes the teller who is free first."""
    free_at = [0.0] * tellers
    starts = []
    for arrival, service in zip(arrivals.tolist(), services.tolist(), strict=True):
        start = max(arrival, free_at[0])
        heapq.heapreplace(free_at, start + service)
        starts.append(start)
    return np.array(starts) - arrivals


def model(x, rng):
    """The mean wait after the warm-up, for x = (tellers, utilisation)."""
    tellers, utilisation = x
    if tellers < 1 or tellers % 1:
        raise ValueError(f"The bank needs a whole number of tellers, not {tellers}.")
    arrivals = np.cumsum(rng.exponential(1 / (tellers * utilisation), CUSTOMERS))
    services = rng.exponential(1, CUSTOMERS)
    return {"wait": waits(arrivals, services, int(tellers))[DROPPED:].mean()}


def main():
    grid = [(tellers, utilisation) for tellers in TELLERS for utilisation in UTILISATIONS]
    design = pd.DataFrame(grid, columns=["tellers", "utilisation"])
    runs = mm.simulate(model, design, replications=REPLICATIONS, seed=SEED)
    table = pd.DataFrame(runs.x[runs.point], columns=design.columns)
    table.assign(replication=runs.replication + 1, wait=runs.y).to_csv(
        Path(__file__).with_name("runs.csv"), index=False, float_format="%.9g"
    )
    print(runs)


if __name__ == "__main__":
    main()
