"""One member of a blend: a formula, or a constant, corrected by kriging on one scale.

The formula's derivatives in its parameters are the trend. So the variance holds the parameters'
uncertainty, and is that of the delta method where there is no misfit to correct.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from curves.curve import Curve
from curves.operations import Array
from metamodel.estimation.kriging.kernel import Kernel, Layout, best_kernel
from metamodel.estimation.kriging.observations import Observations, spread_rows
from metamodel.estimation.kriging.process import Process, condition
from metamodel.estimation.predictor import Term
from metamodel.support.numerics import norms

_ANCHORS = 200
_CHUNK = 2000


class Trend(Protocol):
    def linearised(self, x: Array, logarithmic: bool) -> tuple[Array, Array]:
        """At rows of inputs: the values on a scale, and a column for each parameter's slope."""


@dataclass(frozen=True, eq=False)
class CurveTrend:
    curve: Curve
    theta: Array

    def linearised(self, x: Array, logarithmic: bool) -> tuple[Array, Array]:
        values = self.curve.model.value(x.T, self.theta)
        slopes = self.curve.model.jacobian(x.T, self.theta).T
        if logarithmic:
            values, slopes = np.log(values), slopes / values[:, None]
        return values, np.where(np.isfinite(slopes), slopes, 0.0)


@dataclass(frozen=True, eq=False)
class Member:
    """Places `x` are shaped (inputs, points), and results are in the units of y."""

    layout: Layout
    data: Observations
    trend: Trend | None
    kernel: Kernel

    @classmethod
    def fitted(
        cls, layout: Layout, data: Observations, trend: Trend | None, like: Kernel | None = None
    ) -> "Member":
        sample = data.thinned(_CHUNK)
        values, terms = _linearised(trend, sample.x, data.logarithmic)
        terms = terms / np.maximum(norms(terms.T), 1e-150)
        return cls(layout, data, trend, best_kernel(layout, sample, sample.y - values, terms, like))

    @cached_property
    def process(self) -> Process:
        places, values, terms = self._features(self.data.x.T)
        return condition(self.kernel, places, terms, self.data, self.data.y - values)

    @property
    def roughness(self) -> float:
        """The nugget, where replicates show that it belongs to the response and is not noise."""
        return 0.0 if self.data.unreplicated else self.kernel.nugget

    def scatter(self, values: Array) -> Array:
        """The variance of a run with these values, where the nugget is all that measures it."""
        nugget = self.kernel.nugget - self.roughness
        return nugget * (values**2 if self.data.logarithmic else np.ones(len(values)))

    def left_out(self) -> tuple[Array, Array]:
        """Each design point's prediction from the others, and its variance. NaN if it has none."""
        process, data = self.process, self.data
        projected = process.mixing[:, : len(data)] @ process.inverse_root
        whole = (process.inverse_root**2).sum(axis=0)
        precision = whole - (projected**2).sum(axis=0)
        precision[precision < 1e-9 * whole] = np.nan
        mean = data.y - process.coefficients[: len(data), 0] / precision
        noise = data.own + (self.kernel.nugget - self.roughness) / data.count
        variance = np.maximum(1 / precision - noise, 0)
        return (np.exp(mean), variance * np.exp(2 * mean)) if data.logarithmic else (mean, variance)

    def _features(self, x: Array) -> tuple[Array, Array, Array]:
        places = self.layout(x.T) / self.kernel.lengths[self.layout.owners]
        return places, *_linearised(self.trend, x.T, self.data.logarithmic)

    def values(self, x: Array) -> Array:
        return self._values(*self._features(x))

    def _values(self, places: Array, values: Array, terms: Array) -> Array:
        mean = values + self.process.mean(places, terms)
        return np.exp(mean) if self.data.logarithmic else mean

    def variances(self, terms: Sequence[Term]) -> tuple[Array, Array]:
        """Of a sum of terms: the member's own part, and that from noise which the means share."""
        count = terms[0][0].shape[1]
        weights = [np.broadcast_to(weight, count) for _, weight in terms]
        parts = [
            self._variances(
                [(x[:, rows], w[rows]) for (x, _), w in zip(terms, weights, strict=True)]
            )
            for rows in np.array_split(np.arange(count), 1 + count // _CHUNK)
        ]
        own, shared = np.hstack(parts)
        return own, shared

    def _variances(self, terms: Sequence[tuple[Array, Array]]) -> Array:
        process, kernel = self.process, self.kernel
        features = [self._features(x) for x, _ in terms]
        weights = [
            w * self._values(*f) if self.data.logarithmic else w
            for f, (_, w) in zip(features, terms, strict=True)
        ]
        pairs = list(zip(features, weights, strict=True))
        explained, added, shared = process.factors(
            np.sum([w[:, None] * kernel(f[0], process.knots) for f, w in pairs], axis=0),
            np.sum([w[:, None] * f[2] for f, w in pairs], axis=0),
        )
        prior = self.roughness * np.sum(weights, axis=0) ** 2
        for first, one in pairs:
            for second, other in pairs:
                apart = np.linalg.norm(first[0] - second[0], axis=1)[:, None]
                prior = prior + one * other * kernel(apart, np.zeros((1, 1)))[:, 0]
        own = np.maximum(prior - (explained**2).sum(axis=1), 0) + (added**2).sum(axis=1)
        return np.stack([own, (shared**2).sum(axis=1)])

    def draws(self, x: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Errors of both kinds, as (count, points).

        The process is drawn at some anchors, and carried smoothly to the other places.
        """
        process, kernel = self.process, self.kernel
        places, _, terms = self._features(x)
        explained, added, shared = process.factors(kernel(places, process.knots), terms)
        anchors = spread_rows(places, _ANCHORS) if len(places) > _ANCHORS else slice(None)
        covariance = kernel(places, places[anchors]) - explained @ explained[anchors].T
        sizes, directions = np.linalg.eigh(covariance[anchors])
        kept = sizes > max(1e-9 * sizes.max(), 1e-13 * kernel.variance)
        root = covariance @ (directions[:, kept] / np.sqrt(sizes[kept]))
        wanted = np.maximum(kernel.variance - (explained**2).sum(axis=1), 0) + self.roughness
        root *= np.sqrt(wanted / ((root**2).sum(axis=1) + 1e-300))[:, None]
        unit = self.values(x) if self.data.logarithmic else 1.0
        own, common = (
            rng.standard_normal((count, factor.shape[1])) @ factor.T * unit
            for factor in (np.hstack([root, added]), shared)
        )
        return own, common

    @property
    def deviance(self) -> float:
        """Comparable between members, whatever their scales."""
        found = self.process.deviance + self.data.log_jacobian
        return found if math.isfinite(found) else math.inf


def _linearised(trend: Trend | None, x: Array, logarithmic: bool) -> tuple[Array, Array]:
    if trend is None:
        return np.zeros(len(x)), np.ones((len(x), 1))
    values, slopes = trend.linearised(x, logarithmic)
    return values, np.where(np.abs(slopes) < 1e150, slopes, 0.0)
