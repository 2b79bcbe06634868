"""The least-squares problem: minimise Q(θ) = ‖W (y − g(f(x, θ)))‖² within bounds.

f is a model, g a link and W a whitening. There are n points and m parameters.
θ is (m,), or (batch, m) for many at once; y, and `keep`, may then have a row for each.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from curves.model import Model
from curves.operations import Array
from metamodel.support.links import IDENTITY, Link
from metamodel.support.numerics import dot, extreme_rows, largest


@dataclass(frozen=True, eq=False)
class Whitening:
    """W = (I + B diag(gain) Bᵀ) diag(scale), B having orthonormal columns. It acts on last axes."""

    scale: Array
    basis: Array | None = None
    gain: Array | None = None

    def __call__(self, values: Array) -> Array:
        return self.mix(values * self.scale)

    def mix(self, values: Array) -> Array:
        if self.basis is None:
            return values
        return values + (values @ self.basis * self.gain) @ self.basis.T

    def transposed(self, values: Array) -> Array:
        return self.mix(values) * self.scale


@dataclass(frozen=True, eq=False)
class Limits:
    """Closed bounds, parameters that stay above zero, and fixed values (NaN where free)."""

    lower: Array
    upper: Array
    positive: Array
    fixed: Array

    @cached_property
    def free(self) -> Array:
        return np.isnan(self.fixed)

    @cached_property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    @cached_property
    def any_positive(self) -> bool:
        return bool(self.positive.any())

    def start(self, values: Mapping[int, float]) -> Array | None:
        """The whole vector, if `values` give every free parameter."""
        theta = np.where(
            self.free, [values.get(j, np.nan) for j in range(len(self.free))], self.fixed
        )
        return None if np.isnan(theta).any() else theta

    def step(self, theta: Array, change: Array) -> Array:
        moved = theta + change
        if self.any_positive:
            moved = np.where(self.positive, np.maximum(moved, 0.1 * theta), moved)
        return np.clip(moved, self.lower, self.upper) if self.bounded else moved

    def blocked(self, theta: Array, downhill: Array) -> Array:
        """Where a bound stands in the way."""
        return ((theta <= self.lower) & (downhill <= 0)) | ((theta >= self.upper) & (downhill >= 0))


@dataclass(frozen=True, eq=False)
class Problem:
    model: Model
    x: Array
    y: Array
    whiten: Whitening
    limits: Limits
    link: Link = IDENTITY
    # Zero for the points that a row leaves out. It needs a diagonal whitening.
    keep: Array | None = None
    # Whether the curve counts as undefined where its terms cancel to leave few digits.
    guarded: bool = False

    @cached_property
    def solvable(self) -> tuple[int, ...]:
        """The free parameters in which the residuals are linear."""
        linear = self.model.linear if self.link == IDENTITY else ()
        return tuple(j for j in linear if self.limits.free[j])

    @cached_property
    def eliminable(self) -> tuple[int, ...]:
        """Those of them that no bound can hold back."""
        limits = self.limits
        unbounded = np.isinf(limits.lower) & np.isinf(limits.upper) & ~limits.positive
        return tuple(j for j in self.solvable if unbounded[j])

    @cached_property
    def is_linear(self) -> bool:
        return len(self.eliminable) == self.limits.free.sum()

    def rows(self, chosen: Array) -> "Problem":
        if self.y.ndim == 1 and self.keep is None:
            return self
        y = self.y if self.y.ndim == 1 else self.y[chosen]
        return replace(self, y=y, keep=None if self.keep is None else self.keep[chosen])

    def at_points(self, chosen: Array) -> "Problem":
        """On only these points, without any correlation between them."""
        whiten = Whitening(self.whiten.scale[chosen])
        return replace(self, x=self.x[:, chosen], y=self.y[chosen], whiten=whiten)

    def predict(self, theta: Array) -> Array:
        return self.link(self.model.value(self.x, theta))

    def gradient(self, theta: Array, *, rough: bool = False) -> Array:
        """The derivatives of `predict`, as (..., m, n), with zero where there is none."""
        derivatives = self._derivatives(theta, rough=True)
        if math.isfinite(np.add.reduce(derivatives, axis=None)):
            return derivatives
        if not rough:
            derivatives = self._derivatives(theta, rough=False)
        return np.where(np.isfinite(derivatives), derivatives, 0.0)

    def _derivatives(self, theta: Array, rough: bool) -> Array:
        derivatives = self.model.jacobian(self.x, theta, rough=rough)
        if self.link != IDENTITY:
            derivatives /= self.link.stretch(self.model.value(self.x, theta))[..., None, :]
        return derivatives

    def residuals(self, theta: Array) -> Array:
        whitened = self.whiten(self.y - self.predict(theta))
        if self.guarded:
            whitened[self.noisy(theta)] = np.nan
        return whitened if self.keep is None else np.where(self.keep, whitened, 0.0)

    def noisy(self, theta: Array, margin: float = 1.0) -> Array:
        """Whether cancellation leaves the curve fewer than about eight digits."""
        size = np.abs(self.model.value(self.x, theta)).max(axis=-1)
        return self.model.magnitude(self.x, theta).max(axis=-1) > 1e8 * margin * size

    def jacobian(self, theta: Array, *, rough: bool = False) -> Array:
        return self._whitened_rows(self.gradient(theta, rough=rough))

    def _whitened_rows(self, rows: Array) -> Array:
        whitened = self.whiten(rows)
        return whitened if self.keep is None else whitened * self.keep[:, None, :]

    def solve_linear(self, theta: Array, linear: tuple[int, ...]) -> tuple[Array, Array]:
        """A batch with the best values of some linear parameters put in, and its residuals."""
        if not linear:
            return theta, self.residuals(theta)
        columns = self.model.basis(self.x, theta, linear)
        columns[:, -1] = self.y - columns[:, -1]
        solved = theta.copy()
        solved[:, linear] = _gram_schmidt(self._whitened_rows(columns))
        # The regression's own residuals would reward columns that are only rounding noise.
        return solved, self.residuals(solved)

    def untransformed(self) -> "Problem":
        """The problem in the units of y that agrees with this one to first order."""
        if self.link == IDENTITY:
            return self
        y = self.link.inverse(self.y)
        slope = 1 / self.link.stretch(y)
        slope = np.minimum(slope, np.max(slope, where=np.isfinite(slope), initial=0.0) or 1.0)
        return replace(self, y=y, whiten=Whitening(self.whiten.scale * slope), link=IDENTITY)


def _gram_schmidt(columns: Array) -> Array:
    """For each row of a batch, regress the last column on the others, overwriting them."""
    count = columns.shape[1] - 1
    squares, units = dot(columns, columns), np.ones(columns.shape[:2])
    if len(wild := extreme_rows(squares[:, :-1])):
        units[wild, :-1] = largest(columns[wild, :-1])
        columns[wild] /= units[wild, :, None]
        squares[wild] = dot(columns[wild], columns[wild])
    negligible = 1e-22 * squares
    loadings = []
    for j in range(count):
        column, later = columns[:, j, None], columns[:, j + 1 :]
        square = dot(column, column)
        loading = dot(later, column) / np.where(square <= negligible[:, j, None], np.inf, square)
        later -= loading[:, :, None] * column
        loadings.append(loading)
    coefficients = np.empty((len(columns), count))
    for j in reversed(range(count)):
        coefficients[:, j] = loadings[j][:, -1]
        if j < count - 1:
            coefficients[:, j] -= dot(loadings[j][:, :-1], coefficients[:, j + 1 :])
    return coefficients / units[:, :-1]
