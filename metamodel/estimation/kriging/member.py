"""One member of a blend: a formula, or a constant, corrected by kriging on one scale.

The formula's derivatives in its parameters are the trend. So the variance holds the parameters'
uncertainty, and is that of the delta method where there is no misfit to correct.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from curves.curve import Curve
from curves.operations import Array
from metamodel.estimation.kriging.kernel import Kernel, best_kernel
from metamodel.estimation.kriging.observations import Observations
from metamodel.estimation.kriging.process import Process, condition
from metamodel.estimation.predictor import Term
from metamodel.region import InputSpace, spread_rows
from metamodel.support.links import Link
from metamodel.support.numerics import norms

_ANCHORS = 200
_CHUNK, _REMEMBERED = 2000, 1000
# The nugget is one and the same at places this near in the unit cube, so that it has no slope.
SAME_PLACE = 0.01


class Trend(Protocol):
    def linearised(self, x: Array, link: Link) -> tuple[Array, Array]:
        """At rows of inputs: the values on a scale, and a column for each parameter's slope."""


@dataclass(frozen=True, eq=False)
class CurveTrend:
    curve: Curve
    theta: Array

    def linearised(self, x: Array, link: Link) -> tuple[Array, Array]:
        values = self.curve.model.value(x.T, self.theta)
        slopes = self.curve.model.jacobian(x.T, self.theta).T
        slopes = slopes / link.stretch(values)[:, None]
        return link(values), np.where(np.abs(slopes) < 1e150, slopes, 0.0)


@dataclass(frozen=True, eq=False)
class Member:
    """Results are in the units of y."""

    space: InputSpace
    data: Observations
    trend: Trend | None
    kernel: Kernel
    _last: list[Any] = field(default_factory=lambda: [(b"", None)], init=False, repr=False)

    @classmethod
    def fitted(
        cls, space: InputSpace, data: Observations, trend: Trend | None, like: Kernel | None = None
    ) -> "Member":
        sample = data.thinned(_CHUNK)
        values, terms = _linearised(trend, sample.x, data.link)
        terms = terms / np.maximum(norms(terms.T), 1e-150)
        return cls(space, data, trend, best_kernel(space, sample, sample.y - values, terms, like))

    @cached_property
    def process(self) -> Process:
        places, values, terms = self._features(self.data.x)
        return condition(self.kernel, places, terms, self.data, self.data.y - values)

    @property
    def trend_name(self) -> str:
        return self.trend.curve.name if isinstance(self.trend, CurveTrend) else "none"

    @property
    def is_bare(self) -> bool:
        """Whether its formula is taken to be right, so that kriging corrects nothing."""
        return not self.kernel.variance

    @property
    def roughness(self) -> float:
        """The nugget, where replicates show that it belongs to the response and is not noise."""
        return 0.0 if self.data.unreplicated else self.kernel.nugget

    def scatter(self, values: Array) -> Array:
        """The variance of a run with these values, where the nugget is all that measures it."""
        nugget = self.kernel.nugget - self.roughness
        return nugget * self.data.link.stretch(values) ** 2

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
        values = data.link.inverse(mean)
        return values, variance * data.link.stretch(values) ** 2

    def _features(self, x: Array) -> tuple[Array, Array, Array]:
        places = self.space.embedded(x) / self.kernel.lengths[self.space.owners]
        return places, *_linearised(self.trend, x, self.data.link)

    def _seen(self, x: Array) -> tuple[tuple[Array, Array, Array], Array]:
        """The features and the values. A search asks several things in turn of a few places."""
        key, last = len(x) <= _REMEMBERED and x.tobytes(), self._last[0]
        if key and last[0] == key:
            return last[1]
        places, values, terms = features = self._features(x)
        found = features, self.data.link.inverse(values + self.process.mean(places, terms))
        self._last[0] = (key, found) if key else last
        return found

    def values(self, x: Array) -> Array:
        return self._seen(x)[1].copy()

    def variances(self, terms: Sequence[Term]) -> tuple[Array, Array]:
        """Of a sum of terms: the member's own part, and that from noise which the means share."""
        count = len(terms[0][0])
        weights = [np.broadcast_to(weight, count) for _, weight in terms]
        parts = [
            self._variances([(x[rows], w[rows]) for (x, _), w in zip(terms, weights, strict=True)])
            for rows in np.array_split(np.arange(count), 1 + count // _CHUNK)
        ]
        own, shared = np.hstack(parts)
        return own, shared

    def _variances(self, terms: Sequence[tuple[Array, Array]]) -> Array:
        process, kernel = self.process, self.kernel
        pairs = [(f, w * self.data.link.stretch(y)) for x, w in terms for f, y in [self._seen(x)]]
        explained, added, shared = process.factors(
            np.sum([w[:, None] * kernel(f[0], process.knots) for f, w in pairs], axis=0),
            np.sum([w[:, None] * f[2] for f, w in pairs], axis=0),
        )
        prior, lengths = np.zeros(len(explained)), kernel.lengths[self.space.owners]
        for (first, one), (second, other) in itertools.product(pairs, pairs):
            apart = first[0] - second[0]
            smooth = kernel(apart, np.zeros((1, len(lengths))))[:, 0]
            same = np.abs(apart * lengths).max(axis=1) < SAME_PLACE
            prior += one * other * (smooth + self.roughness * same)
        own = np.maximum(prior - (explained**2).sum(axis=1), 0) + (added**2).sum(axis=1)
        return np.stack([own, (shared**2).sum(axis=1)])

    def draws(self, x: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Errors of both kinds, as (count, points), and the variance that they leave open.

        The process is drawn at some anchors, and carried smoothly to the other places. What the
        anchors leave open is to be drawn afresh at each place, as the nugget is.
        """
        process, kernel = self.process, self.kernel
        (places, _, terms), values = self._seen(x)
        explained, added, shared = process.factors(kernel(places, process.knots), terms)
        anchors = spread_rows(places, 1 if self.is_bare else _ANCHORS)
        covariance = kernel(places, places[anchors]) - explained @ explained[anchors].T
        sizes, directions = np.linalg.eigh(covariance[anchors])
        kept = sizes > max(1e-9 * sizes.max(), 1e-13 * kernel.variance)
        root = covariance @ (directions[:, kept] / np.sqrt(sizes[kept]))
        left = np.maximum(kernel.variance - (explained**2).sum(axis=1) - (root**2).sum(axis=1), 0)
        own, common = (
            rng.standard_normal((count, factor.shape[1])) @ factor.T
            for factor in (np.hstack([root, added]), shared)
        )
        stretch = self.data.link.stretch(values)
        return own * stretch, common * stretch, (left + self.roughness) * stretch**2

    @property
    def deviance(self) -> float:
        """Comparable between members, whatever their scales."""
        found = self.process.deviance + self.data.log_jacobian
        return found if math.isfinite(found) else math.inf


@dataclass(frozen=True, eq=False)
class Entrant:
    """A member that may join a blend, and the parameters that its trend took from the data."""

    member: Member
    size: float
    # How to make the trend afresh from some of the design points, if those chose its form.
    remake: Callable[[Array], Trend | None] | None = None
    # The length of a law's description, which is paid for beside its parameters.
    nats: float = 0.0
    # Whether the trend is a formula that could be exactly right.
    short: bool = False
    # For a law, the share of its chance of being exact that the other forms found leave it.
    distinct: float = 1.0


def _linearised(trend: Trend | None, x: Array, link: Link) -> tuple[Array, Array]:
    return trend.linearised(x, link) if trend else (np.zeros(len(x)), np.ones((len(x), 1)))
