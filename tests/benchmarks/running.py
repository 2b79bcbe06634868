"""The speed-up of `simulate` on two cores, and what it adds to each run.

Run with: python tests/benchmarks/running.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np

import metamodel as mm

RUN_SECONDS = 0.05


def busy(x, rng):
    # Processor time, not the clock, so that two runs on one core do take twice as long.
    end = time.process_time() + RUN_SECONDS
    while time.process_time() < end:
        pass
    return instant(x, rng)


def instant(x, rng):
    return x + rng.normal()


def seconds(model, runs, **options):
    start = time.perf_counter()
    mm.simulate(model, range(10), replications=runs // 10, seed=0, progress=False, **options)
    return time.perf_counter() - start


def bare_loop(runs):
    start = time.perf_counter()
    for seed in range(runs):
        instant(1.0, np.random.default_rng(seed))
    return time.perf_counter() - start


def main():
    seconds(instant, 10)  # Imports are no part of the measurement.
    with tempfile.TemporaryDirectory() as folder:
        serial = seconds(busy, 100)
        for label, store in [("", None), (", with a store", Path(folder, "busy.sqlite"))]:
            speed_up = serial / seconds(busy, 100, workers=2, store=store)
            print(f"100 runs of 50 ms on 2 workers{label}: {speed_up:.2f} times as fast as on 1")

        runs = 2000
        bare = bare_loop(runs)
        for label, options in {
            "in this process": {},
            "on 2 workers": {"workers": 2},
            "with a store": {"store": Path(folder, "instant.sqlite")},
        }.items():
            added = (seconds(instant, runs, **options) - bare) / runs
            print(f"Added {label}: {1000 * added:.2f} ms a run, {added / RUN_SECONDS:.1%} of 50 ms")


if __name__ == "__main__":
    main()
