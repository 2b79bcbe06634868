"""How often each catalogue curve, with no start, fits at least as well as its true parameters."""

import sys

import numpy as np

import curves
from tests.shapes import fits_as_well_as_the_truth


def main(repeats=200):
    every = (*curves.catalogue(), *curves.catalogue(2))
    rates = []
    for number, curve in enumerate(every):
        rng = np.random.default_rng(number)
        rates.append(np.mean([fits_as_well_as_the_truth(curve, rng) for _ in range(repeats)]))
        if rates[-1] < 1:
            print(f"{curve.name}: {rates[-1]:.1%}", flush=True)
    print(f"{len(every)} curves, {repeats} data sets each: {np.mean(rates):.2%} in all, ", end="")
    print(f"{min(rates):.1%} for the worst curve")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
