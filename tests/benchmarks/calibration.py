"""Coverage of intervals and levels of tests, with default settings.

    python -m tests.benchmarks.calibration [experiments] [coverage | levels | power]

Fits start from the truth, which changes no optimum and saves the search.
"""

import sys
import warnings
import zlib
from functools import cache

import numpy as np
from scipy import optimize, stats

import metamodel as mm
from tests.benchmarks.figures import row
from tests.queues import mm1_experiment
from tests.synthetic import EXPONENTIAL, HYPERBOLA, SIGMOID

TRUTHS = {"sigmoid": SIGMOID, "hyperbola": HYPERBOLA, "exponential": EXPONENTIAL}

# Truth, noise, spread, correlation, and the numbers of runs.
CASES = [
    ("sigmoid", "normal", "equal", 0, (5, 10, 30)),
    ("sigmoid", "normal", "unequal", 0, (5, 10, 30)),
    ("sigmoid", "gamma(4)", "equal", 0, (5, 10, 30)),
    ("sigmoid", "normal", "unequal", 0.7, (5, 10, 30, 60)),
    ("hyperbola", "normal", "unequal", 0, (5, 10, 30)),
    ("hyperbola", "gamma(4)", "unequal", 0, (5, 10, 30)),
    ("hyperbola", "M/M/1", "unequal", 0, (5, 10, 30)),
    ("exponential", "normal", "equal", 0, (5, 10, 30)),
    ("exponential", "gamma(4)", "unequal", 0, (5, 10, 30)),
    ("exponential", "normal", "equal", 0.7, (5, 10, 30)),
    ("hyperbola", "exponential", "unequal", 0, (5, 10, 30)),
]


def experiments(name, noise, spread, correlation, r, count, points=None):
    truth = TRUTHS[name].at(points) if points else TRUTHS[name]
    rng = np.random.default_rng(zlib.crc32(repr((name, noise, spread, correlation, r)).encode()))
    for _ in range(count):
        if noise == "M/M/1":
            yield truth, mm1_experiment(rng, r)
        else:
            yield truth, truth.runs(rng, r, noise, spread, correlation)


def peer_box_covers(truth, runs):
    """`curve_fit` on the means with `sigma` and `absolute_sigma`, and normal quantiles."""
    sigma = runs.sd / np.sqrt(runs.count)
    try:
        theta, covariance = optimize.curve_fit(
            truth.shape, runs.x, runs.mean, truth.theta, sigma, absolute_sigma=True
        )
    except RuntimeError:
        return False
    return (
        np.abs(theta - truth.theta) <= normal_reach(len(theta)) * np.diag(covariance) ** 0.5
    ).all()


@cache
def normal_reach(parameters):
    return stats.norm.isf(0.025 / parameters)


def outcome(truth, runs):
    fit = mm.fit(runs, truth.curve, start=truth.params)
    theta, grid = np.array(truth.theta), np.linspace(truth.x[0], truth.x[-1], 60)
    box, own = (fit.conf_int(method=method).to_numpy() for method in ("bonferroni", "individual"))
    band = fit.band(grid, kind="simultaneous").to_numpy()
    validation, exact = mm.validate(fit), truth(truth.x)
    test = validation.lack_of_fit
    return [
        ((box[:, 0] <= theta) & (theta <= box[:, 1])).all(),
        fit.region().contains(truth.params),
        ((band[:, -2] <= truth(grid)) & (truth(grid) <= band[:, -1])).all(),
        peer_box_covers(truth, runs),
        bool(fit.warnings),
        test.pvalue < 0.05,
        validation.verdict == "rejected",
        np.abs(fit(truth.x) / exact - 1).max() <= validation.error_bound,
        *((own[:, 0] <= theta) & (theta <= own[:, 1])),
    ]


def coverage(count):
    row(
        "Truth",
        "Noise",
        "Variances",
        "r",
        "Box",
        "Ellipsoid",
        "Band",
        "Own",
        "curve_fit box",
        "Warned",
        "Test",
        "Verdict",
        "Bound",
    )
    for name, noise, spread, correlation, sizes in CASES:
        for r in sizes:
            made = experiments(name, noise, spread, correlation, r, count)
            rates = np.mean([outcome(truth, runs) for truth, runs in made], axis=0)
            own = f"{100 * rates[8:].min():.1f}–{100 * rates[8:].max():.1f}"
            row(
                name,
                noise + ", common" * bool(correlation),
                spread,
                r,
                *rates[:3],
                own,
                *rates[3:8],
            )


def levels(count):
    row("Runs × points", "Variances", "Test", "Verdict", "Box", "Bound")
    for r, points in ((2, 21), (5, 50), (10, 200)):
        for spread in ("equal", "unequal"):
            made = experiments("exponential", "normal", spread, 0, r, count, points)
            rates = np.mean([outcome(truth, runs) for truth, runs in made], axis=0)
            row(f"{r} × {points}", spread, rates[5], rates[6], rates[0], rates[7])


def power(count):
    """A wrong curve is the truth with a wave added, of a size in standard errors of a mean."""
    row("Misfit", "Deciding test", "Verdict", "Rao's F")
    rng, r = np.random.default_rng(0), 30
    wave = SIGMOID.sd("unequal") / np.sqrt(r) * (-1) ** np.arange(len(SIGMOID.x))
    for size in (0, 0.5, 1, 1.5, 2):
        rejections = []
        for _ in range(count):
            y = SIGMOID.runs(rng, r).y.reshape(-1, r) + size * wave[:, None]
            checked = mm.validate(mm.fit(mm.Experiment(SIGMOID.x, y), "mmf", start=SIGMOID.params))
            tests = [checked.lack_of_fit.pvalue < 0.05, checked.rao.pvalue < 0.05]
            rejections.append([tests[0], checked.verdict == "rejected", tests[1]])
        row(str(size), *np.mean(rejections, axis=0))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (coverage, levels, power):
        if part.__name__ in (sys.argv[2:] or [part.__name__]):
            part(int(sys.argv[1]) if sys.argv[1:] else 2000)
