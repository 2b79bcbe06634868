"""What control variates gain on M/M/1, and their loss factor on normal runs.

python -m tests.benchmarks.controls [experiments]
"""

import sys
import warnings

import numpy as np

import metamodel as mm
from tests.benchmarks.figures import geometric, percent, row
from tests.queues import mm1_experiment
from tests.synthetic import HYPERBOLA, controlled_line

POOLED = {"estimator": "ols", "inference": "classical", "control_method": "shared"}
SETTINGS = {
    "none": {"control_method": "none"},
    "auto": {},
    "smoothed": {"control_method": "smoothed"},
    "per_point": {"control_method": "per_point"},
    "shared": {"control_method": "shared"},
    "shared, log scale, pooled": {**POOLED, "transform": "log"},
}


def queue(count, r):
    rng = np.random.default_rng(r)
    experiments = [mm1_experiment(rng, r, controls=True) for _ in range(count)]
    determinants = []
    for name, options in SETTINGS.items():
        fits = [
            mm.fit(runs, "hyperbola", start=HYPERBOLA.params, **options) for runs in experiments
        ]
        # Ten parts of the experiments give the ratio its spread.
        parts = np.array_split(np.array([fit.params for fit in fits]), 10)
        determinants.append(np.linalg.det([np.cov(part, rowvar=False) for part in parts]))
        boxes = np.array([fit.conf_int() for fit in fits])
        covered = ((boxes[..., 0] <= HYPERBOLA.theta) & (boxes[..., 1] >= HYPERBOLA.theta)).all(1)
        rejected = [mm.validate(fit).verdict == "rejected" for fit in fits]
        ratio = np.sqrt(determinants[-1] / determinants[0])
        row(r, name, geometric(ratio), percent(covered), percent(rejected))


def main(count=1000):
    row("r", "Controls", "Variance ratio", "Box covers", "Rejected")
    for r in (20, 8):
        queue(count, r)
    rng = np.random.default_rng(0)
    repeats = (controlled_line(rng, 5, 4, 4, 0.8) for _ in range(10 * count))
    print(f"N = 20, m = 2, q = 4, ρ² = 0.8; in theory the loss factor is {17 / 13:.3f}")
    print(mm.meta_experiment(repeats, "linear", **POOLED).round(3))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*map(int, sys.argv[1:]))
