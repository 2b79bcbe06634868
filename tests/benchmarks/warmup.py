"""The time that MSER takes on long series, against one cumulative sum of the same series.

Run with: python tests/benchmarks/warmup.py
"""

import timeit
from functools import partial

import numpy as np

import metamodel as mm

LENGTHS = (10**6, 10**7)


def seconds(work):
    return min(timeit.repeat(work, number=1, repeat=5))


def main():
    rng = np.random.default_rng(0)
    series = [rng.normal(size=n) + 5 * np.exp(-np.arange(n) / (n / 100)) for n in LENGTHS]
    sums = [seconds(values.cumsum) for values in series]
    for method in ("mser", "mser5"):
        times = [seconds(partial(mm.detect_warmup, values, method)) for values in series]
        for length, time, one_sum in zip(LENGTHS, times, sums, strict=True):
            print(f"{method:5} {length:>10,} values: {time:.3f} s, {time / one_sum:.1f} sums")
        print(f"{method:5} ten times the values take {times[1] / times[0]:.1f} times as long")


if __name__ == "__main__":
    main()
