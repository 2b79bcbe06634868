"""A bus fleet with spare buses and a workshop. Times are in days.

Run it to write runs.csv, and records.csv, which stands in for the records of a real depot.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import metamodel as mm

ROUTES = 40
DAYS, DROPPED = 730, 60
REGION = {"failures": (4, 10), "repair": (1.5, 4), "mechanics": (2, 6), "spares": (0, 6)}
# What the depot is really like. Only its mechanics and spares are known to the study.
DEPOT = {"failures": 7.0, "repair": 2.8, "mechanics": 3, "spares": 1}
SEED = 1


def rates(broken, failures, repair, mechanics, spares):
    """Of the next failure and the next repair. A bus in service has `failures` in a year."""
    running = np.minimum(ROUTES, ROUTES + spares - broken)
    return running * failures / 365, np.minimum(broken, mechanics) / repair


def model(rng, failures, repair, mechanics, spares, days=DAYS):
    """The percentage of routes that have no bus, and a broken bus's days off the road."""
    now, broken, repairs, spent = 0.0, 0, 0, np.zeros(ROUTES + spares + 1)
    up, down = rates(states := np.arange(len(spent)), failures, repair, mechanics, spares)
    while now < DROPPED + days:
        then, now = now, now + rng.exponential(1 / (up[broken] + down[broken]))
        spent[broken] += max(min(now, DROPPED + days) - max(then, DROPPED), 0)
        mended = rng.random() * (up[broken] + down[broken]) < down[broken]
        broken += -1 if mended else 1
        repairs += mended and now > DROPPED
    return figures(spent / days, states - spares, repairs / days)


def figures(shares, short, repairs_a_day):
    return {
        "uncovered": 100 * shares @ short.clip(0) / ROUTES,
        "downtime": shares @ np.arange(len(shares)) / repairs_a_day,
    }


def exact(failures, repair, mechanics, spares):
    """The long-run values, from the chain of the number of broken buses."""
    states = np.arange(ROUTES + spares + 1)
    up, down = rates(states, failures, repair, mechanics, spares)
    shares = np.cumprod([1, *(up[:-1] / down[1:])])
    return figures(shares / shares.sum(), states - spares, shares @ down / shares.sum())


def results(table, seed, days=DAYS):
    settings = enumerate(table[list(REGION)].to_dict("records"))
    found = [model(np.random.default_rng([seed, row]), **each, days=days) for row, each in settings]
    return table.assign(**pd.DataFrame(found, table.index).round(4))


def records(seed=SEED + 1):
    """Twelve half-years at the depot."""
    found = results(pd.DataFrame([DEPOT] * 12), seed, days=182)
    return found.drop(columns=["failures", "repair"])


def main():
    design = mm.design(REGION, 60, replications=5, integers=["mechanics", "spares"], seed=SEED)
    results(design, SEED).to_csv(Path(__file__).with_name("runs.csv"), index=False)
    records().to_csv(Path(__file__).with_name("records.csv"), index=False)


if __name__ == "__main__":
    main()
