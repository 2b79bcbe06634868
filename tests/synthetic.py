"""Experiments with a known truth, for the tests and the benchmarks."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import stats

import curves
import metamodel as mm

CAR_DESIGN = np.array([1, 5, 10, 15, 20, 23, 26, 29, 32, 35, 40, 50, 60, 90.0])
LOADS = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.55, 0.6, 0.7, 0.75, 0.85, 0.9, 0.95])


@dataclass(frozen=True)
class Truth:
    curve: str
    theta: tuple
    x: np.ndarray
    # The standard deviation of a run: where it is equal, and where it is very unequal.
    equal: float
    unequal: object

    @property
    def shape(self):
        return curves.get(self.curve)

    @property
    def params(self):
        return dict(zip(self.shape.parameters, self.theta, strict=True))

    def __call__(self, x):
        return self.shape(x, *self.theta)

    def at(self, points):
        x = np.linspace(self.x[0], self.x[-1], points)
        return Truth(self.curve, self.theta, x, self.equal, self.unequal)

    def sd(self, spread):
        return np.full(len(self.x), self.equal) if spread == "equal" else self.unequal(self.x)

    def runs(self, rng, r, noise="normal", spread="unequal", correlation=0.0):
        shape = (len(self.x), r)
        errors = np.sqrt(1 - correlation) * standard(rng, noise, shape)
        errors += np.sqrt(correlation) * standard(rng, noise, r)
        return mm.Experiment(self.x, self(self.x)[:, None] + self.sd(spread)[:, None] * errors)


def standard(rng, noise, shape):
    if noise == "normal":
        return rng.standard_normal(shape)
    order = {"gamma(4)": 4, "exponential": 1}[noise]
    return (rng.gamma(order, size=shape) - order) / np.sqrt(order)


SIGMOID = Truth(
    "mmf", (145, 36, 0.042, 7.8), CAR_DESIGN, 3.0, lambda x: 1 + 7 * np.exp(-(((x - 23) / 12) ** 2))
)
HYPERBOLA = Truth("hyperbola", (1, -1), LOADS, 0.02, lambda x: 0.04 * x / (1 - x) ** 1.5)
EXPONENTIAL = Truth(
    "exponential_offset", (2, 10, -0.5), np.linspace(0, 9, 10), 0.3, lambda x: np.exp(-x / 3)
)


def rate_within(hits, low, high=1.0):
    """Whether a Monte Carlo rate is consistent, at three standard errors, with the range.

    A sample is refused unless half and twice the rarer outcome's rate would both fall outside. For
    5% or 95% that takes 684 trials, and the rates accepted are then within 2.5 points.
    """
    margins = [3 * np.sqrt(p * (1 - p) / len(hits)) for p in (low, high)]
    if any(margin > min(p, 1 - p) / 2 for margin, p in zip(margins, (low, high), strict=True)):
        raise ValueError(f"{len(hits)} trials are too few to test a rate of {low} to {high}.")
    return low - margins[0] <= np.mean(hits) <= high + margins[1]


def level_holds(pvalues):
    """Whether p-values of a true hypothesis are uniform, by the mean of −log p.

    That mean is 1 ± 1/√n. It is 0.81 if a 5% test rejects 2.5% of the time, and 1.3 if it rejects
    10% (taking p to be a power of a uniform), so 255 trials do what 684 do for a count.
    """
    margin = 3 / np.sqrt(len(pvalues))
    if margin > 1 - np.log(0.05) / np.log(0.025):
        raise ValueError(f"{len(pvalues)} p-values are too few to test a level.")
    return abs(-np.mean(np.log(pvalues)) - 1) <= margin


def interval_pvalues(lower, upper, truth, df=np.inf):
    """For `level_holds`: the p-values of the truth that symmetric 95% t intervals imply."""
    t = (lower + upper - 2 * truth) / (upper - lower) * stats.t.isf(0.025, df)
    return 2 * stats.t.sf(np.abs(t), df)


def controlled_line(rng, points, r, q, explained):
    """Runs of 1 + 2x with unit variance, of which q standard normal controls explain a share."""
    x, controls = np.arange(points, dtype=float), rng.standard_normal((points, r, q))
    noise = np.sqrt(explained / q) * controls.sum(axis=2)
    noise += np.sqrt(1 - explained) * rng.standard_normal((points, r))
    return mm.Experiment(x, 1 + 2 * x[:, None] + noise, controls=controls)


def at_least(count, trials):
    """Whether so many of some dear trials succeed. It makes no more of them than it must."""
    return count in itertools.accumulate(map(int, trials))
