"""The Matérn 5/2 kernel, and the restricted likelihood that sets its lengths.

With d the distance between two places in lengths, and s = √5 d, k = σ² (1 + s + s²/3) e^(−s). With
K the kernel plus the noise, F the trend, and P = K⁻¹ − K⁻¹F (FᵀK⁻¹F)⁻¹ FᵀK⁻¹, the deviance is
yᵀPy + log |K| + log |FᵀK⁻¹F|, and its derivative in any setting is tr((P − PyyᵀP) ∂K).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from curves.operations import Array
from metamodel.estimation.kriging.observations import Observations
from metamodel.region import InputSpace

# As a share of σ², it keeps the matrix positive definite, even where points coincide.
JITTER = 1e-10
_MOST_POINTS = 500
# A weak prior on the log of each length, in sides of the region, about √inputs.
_LENGTH_SPREAD = 1.5
_LENGTHS = (math.log(0.01), math.log(300))


@dataclass(frozen=True, eq=False)
class Kernel:
    """`nugget` is the variance of what differs from one setting to the next, however near."""

    lengths: Array
    variance: float
    nugget: float

    def __call__(self, first: Array, second: Array) -> Array:
        """Between places that are already divided by their lengths."""
        if not self.variance:
            return np.zeros((len(first), len(second)))
        reach = math.sqrt(5) * cdist(first, second)
        return self.variance * _matern(reach, np.exp(-reach))


def _matern(reach: Array, decay: Array) -> Array:
    return (1 + reach * (1 + reach / 3)) * decay


def best_kernel(
    space: InputSpace,
    data: Observations,
    residuals: Array,
    trend: Array,
    start: Kernel | None = None,
) -> Kernel:
    """The likeliest kernel for what a trend, a column for each of its terms, leaves of the data."""
    rows = np.arange(len(data))
    if len(data) > _MOST_POINTS:
        rows = np.random.default_rng(0).permutation(len(data))[:_MOST_POINTS]
    residuals, trend = residuals[rows], linalg.orth(trend[rows], 1e-10)
    left = residuals - trend @ (residuals @ trend)
    unit = max(float(left @ left) / max(len(rows) - trend.shape[1], 1), (1e-9 * data.spread) ** 2)
    inputs, owners = len(space), space.owners
    likelihood = _Likelihood(
        space.embedded(data.x[rows]), owners, left / math.sqrt(unit), data.own[rows] / unit, trend,
        1 / data.count[rows] if data.unreplicated else np.ones(len(rows)),
    )  # fmt: skip
    nugget = -2.0 if data.unreplicated else -6.0
    starts = [
        np.array([*[math.log(side * inputs**0.5)] * inputs, 0.0, nugget]) for side in (0.15, 0.6)
    ]
    if start is not None:
        starts.append(np.array([*np.log(start.lengths / 2).clip(*_LENGTHS), 0.0, nugget]))
    if inputs > 2:
        starts = [min(starts, key=lambda each: likelihood(each)[0])]
    bounds = [_LENGTHS] * inputs + [(-14, 12), (-25, 1)]
    options = {"maxfun": 60 if start is None else 25, "ftol": 1e-5, "gtol": 0.02}
    ends = [
        optimize.minimize(likelihood, each, jac=True, bounds=bounds, options=options)
        for each in starts
    ]
    found = np.exp(min(ends, key=lambda end: end.fun).x)
    return Kernel(found[:-2], float(found[-2]) * unit, float(found[-1]) * unit)


@dataclass(frozen=True, eq=False)
class _Likelihood:
    """The deviance and its gradient, in the logs of the lengths, σ² and the nugget."""

    places: Array
    owners: Array
    y: Array
    noise: Array
    trend: Array
    nugget_shares: Array

    def __call__(self, logs: Array) -> tuple[float, Array]:
        variance, nugget = np.exp(logs[-2:])
        places = self.places / np.exp(logs[self.owners])
        reach = math.sqrt(5) * cdist(places, places)
        decay = variance * np.exp(-reach)
        signal = _matern(reach, decay)
        signal.flat[:: len(signal) + 1] *= 1 + JITTER
        matrix = signal + np.diag(self.noise + nugget * self.nugget_shares)
        root, failed = linalg.lapack.dpotrf(matrix, lower=True)
        if failed:
            return 1e12, np.zeros(len(logs))
        inverse_root = linalg.lapack.dtrtri(root, lower=True)[0]
        basis, triangle = np.linalg.qr(inverse_root @ self.trend)
        left = inverse_root - basis @ (basis.T @ inverse_root)
        whitened = left @ self.y
        weights = whitened @ left
        change = left.T @ left - np.outer(weights, weights)
        sizes = np.abs(np.concatenate([np.diag(root), np.diag(triangle)]))
        deviance = whitened @ whitened + 2 * np.log(sizes).sum()

        pull = change * (1 + reach) * decay * (5 / 3)
        by_column = 2 * (pull.sum(axis=1) @ places**2 - ((pull @ places) * places).sum(axis=0))
        inputs = len(logs) - 2
        prior = (logs[:-2] - math.log(inputs) / 2) / _LENGTH_SPREAD
        gradient = [
            *(np.bincount(self.owners, by_column, inputs) + 2 * prior / _LENGTH_SPREAD),
            (change * signal).sum(),
            nugget * np.diag(change) @ self.nugget_shares,
        ]
        return float(deviance + prior @ prior), np.array(gradient)
