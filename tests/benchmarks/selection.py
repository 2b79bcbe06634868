"""The recommended curve's error on a dense grid, beside a spline, a polynomial and a GP.

python -m tests.benchmarks.selection [experiments] [errors | queue]
"""

import sys
import warnings
from collections import Counter

import numpy as np
from scipy import special, stats
from scipy.interpolate import PchipInterpolator

import curves
import metamodel as mm
from tests.benchmarks.figures import by_problem, geometric, row
from tests.queues import mm1_experiment
from tests.synthetic import CAR_DESIGN, LOADS, SIGMOID

RUNS = 15


def erlang_b(load, servers=8):
    return stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)


def erlang_wait(utilisation, servers=3):
    blocked = erlang_b(utilisation * servers, servers)
    return blocked / (1 - utilisation * (1 - blocked)) / (servers * (1 - utilisation))


def even(low, high, points):
    return np.linspace(low, high, points)


# Name: the truth, its design, and whether noise is proportional to it. * is outside the catalogue.
TRUTHS = {
    "MMF": (SIGMOID, CAR_DESIGN, False),
    "M/M/1 wait": (lambda x: x / (1 - x), LOADS, True),
    "decay": (lambda x: 2 + 10 * np.exp(-x / 2), even(0, 9, 10), False),
    "power law": (lambda x: 3 * x**0.6, np.geomspace(1, 100, 10), True),
    "ALOHA": (lambda x: x * np.exp(-2 * x), even(0.1, 2.5, 13), False),
    "peak": (lambda x: 4 + 6 * np.exp(-((x - 4) ** 2) / 4), even(0, 10, 14), False),
    "line": (lambda x: 5 + 2 * x, even(0, 9, 10), False),
    "M/M/3 wait *": (erlang_wait, even(0.3, 0.93, 12), True),
    "Erlang B *": (erlang_b, even(3, 25, 12), False),
    "gamma distribution *": (lambda x: 1 + special.gammainc(4, x), even(0, 12, 13), False),
    "queues in series *": (
        lambda x: 1 / (0.8 - x) + 1 / (0.752 - x) + 1 / (0.5 - x),
        even(0.05, 0.45, 11),
        True,
    ),
    "inventory cost *": (lambda x: 20 / x + 0.8 * x + np.sqrt(x), even(1, 14, 14), False),
    "two steps *": (lambda x: 4 + np.tanh(x - 3) + np.tanh(x - 8), even(0, 11, 14), False),
}


def gaussian_process(runs, grid):
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    unit = np.ptp(runs.x)
    model = GaussianProcessRegressor(
        kernels.ConstantKernel() * kernels.Matern(0.3, nu=2.5),
        alpha=runs.sd**2 / runs.count / runs.mean.var(),
        normalize_y=True,
    )
    return model.fit(runs.x[:, None] / unit, runs.mean).predict(grid[:, None] / unit)


def trial(truth, x, proportional, rng):
    """Root mean square errors, relative ones where the noise is, as ratios to the spline's."""
    grid = np.linspace(x[0], x[-1], 400)
    scale = truth if proportional else lambda at: np.full(len(at), np.ptp(truth(x)))
    runs = mm.Experiment(x, rng.normal(truth(x), 0.08 * scale(x), (RUNS, len(x))).T)
    ranking = mm.compare(runs, progress=False)
    listed = next(each.curve.name for each in ranking.candidates if not each.curve.from_runs)
    polynomial = mm.compare(runs, curves.catalogue(family="baseline")).best
    guesses = [
        ranking.best(grid),
        ranking[listed](grid),
        polynomial(grid),
        gaussian_process(runs, grid),
        PchipInterpolator(x, runs.mean)(grid),
    ]
    errors = np.sqrt(np.mean(((guesses - truth(grid)) / scale(grid)) ** 2, axis=1))
    strays = np.abs(guesses[0] - truth(grid)).max() / np.ptp(truth(grid))
    return [*(errors[:4] / errors[4]), strays]


def errors(count):
    def once(name, repeat):
        return trial(*TRUTHS[name], np.random.default_rng([list(TRUTHS).index(name), repeat]))

    peers = ["Catalogue alone", "Best polynomial", "Gaussian process"]
    row("Truth", "Recommended", *peers, "Largest ratio", "Largest error over the range")
    for name, results in by_problem(once, TRUTHS, count):
        largest = f"{results[0].max():.2f}", f"{results[4].max():.0%}"
        row(name, *map(geometric, results[:4]), *largest)


def queue(count):
    rng = np.random.default_rng(0)
    winners = Counter(
        mm.compare(mm1_experiment(rng, 20), progress=False).best.curve.name
        for _ in range(5 * count)
    )
    print(
        f"M/M/1: the hyperbola in {winners['hyperbola']} of {winners.total()}; all: {dict(winners)}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (errors, queue):
        if part.__name__ in (sys.argv[2:] or [part.__name__]):
            part(int(sys.argv[1]) if sys.argv[1:] else 30)
