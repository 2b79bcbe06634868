"""A sum of terms, each a product of up to three shapes, and its least-squares fit.

The means have the variances v + τ², where τ² is the misfit that their noise v does not explain.
So the deviance Σ r²/(v + τ²) + log(v + τ²) is Q while the formula fits, and grows as n log Q where
it does not, and the most precise points cannot dictate the fit.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from curves.operations import Array
from metamodel.estimation.kriging.member import CurveTrend
from metamodel.estimation.kriging.observations import Observations
from metamodel.selection.growth.shapes import Places, Shape
from metamodel.support.links import Link

MOST_FACTORS = 3
Product = tuple[int, ...]

# The values of τ² that are tried, as shares of the mean squared residual.
_MISFITS = np.append(0.0, np.geomspace(1e-4, 3, 28))


@dataclass(frozen=True, eq=False)
class Sum:
    """`base`, if any, plus terms. Each term lists its factors' places in `shapes`."""

    names: tuple[str, ...]
    shapes: tuple[Shape, ...]
    t: Array
    products: tuple[Product, ...]
    coefficients: Array
    base: CurveTrend | None = None

    @cached_property
    def free(self) -> Array:
        """The places of the shapes that have a parameter."""
        return np.array([k for k, shape in enumerate(self.shapes) if shape.role], dtype=int)

    @property
    def size(self) -> int:
        return len(self.products) + len(self.free) + (len(self.base.theta) if self.base else 0)

    @cached_property
    def factors(self) -> Array:
        """The products as a table, filled out with a place past the shapes that stands for 1."""
        filler = (len(self.shapes),) * MOST_FACTORS
        rows = [(*product, *filler)[:MOST_FACTORS] for product in self.products]
        return np.array(rows, dtype=int).reshape(-1, MOST_FACTORS)

    def plus(self, product: Product, shape: Shape | None) -> "Sum":
        """With one more term, which has `shape` as a further factor if that is new."""
        if shape is None:
            return replace(self, products=(*self.products, tuple(sorted(product))))
        products = (*self.products, (*product, len(self.shapes)))
        shapes, t = (*self.shapes, shape), np.append(self.t, shape.t)
        return replace(self, shapes=shapes, t=t, products=products)

    def without(self, term: int) -> "Sum":
        products = [each for place, each in enumerate(self.products) if place != term]
        used = sorted({k for product in products for k in product})
        shapes = tuple(self.shapes[k] for k in used)
        renumbered = tuple(tuple(map(used.index, product)) for product in products)
        return replace(self, shapes=shapes, t=self.t[used], products=renumbered)

    def tables(self, places: Places) -> tuple[Array, Array]:
        """Each shape's values and its derivatives, as rows, and a last row for the factor 1."""
        values = np.ones((len(self.shapes) + 1, len(places.x)))
        slopes = np.zeros(values.shape)
        for k, (shape, t) in enumerate(zip(self.shapes, self.t.tolist(), strict=True)):
            values[k], slopes[k] = places.shape(shape, t)
        return values, slopes

    def shape_slopes(self, values: Array, slopes: Array) -> Array:
        """The derivatives of the sum in the shapes' parameters, as rows."""
        by_factor = values[self.factors]
        others = by_factor[:, [1, 0, 0]] * by_factor[:, [2, 2, 1]]
        belongs = (self.factors == self.free[:, None, None]) * self.coefficients[:, None]
        rows = belongs.reshape(len(self.free), self.factors.size)
        return rows @ others.reshape(-1, values.shape[1]) * slopes[self.free]

    def base_at(self, x: Array, link: Link) -> tuple[Array, Array]:
        if self.base is None:
            return np.zeros(len(x)), np.zeros((len(x), 0))
        return self.base.linearised(x, link)

    def linearised(self, x: Array, link: Link) -> tuple[Array, Array]:
        """As a trend for kriging, on the scale that the sum was grown on."""
        values, slopes = self.tables(Places(self.names, x))
        columns, (offset, base_slopes) = values[self.factors].prod(1), self.base_at(x, link)
        rows = np.vstack([columns, self.shape_slopes(values, slopes), base_slopes.T])
        return offset + self.coefficients @ columns, rows.T


@dataclass(frozen=True, eq=False)
class Solved:
    """A sum with the best coefficients for its shapes, on the root weights `scale`."""

    sum: Sum
    scale: Array
    residuals: Array
    cost: float
    values: Array
    slopes: Array
    base_slopes: Array
    # The weighted terms are `basis` · `triangle`.
    basis: Array
    triangle: Array

    @cached_property
    def nonlinear(self) -> Array:
        """The weighted derivatives in the other parameters, less what the terms can mimic."""
        rows = np.vstack([self.sum.shape_slopes(self.values, self.slopes), self.base_slopes.T])
        rows = rows * self.scale
        left = rows - rows @ self.basis @ self.basis.T
        squares, whole = (left**2).sum(axis=1), (rows**2).sum(axis=1)
        usable = (squares > 1e-18 * whole) & (whole > 1e-200) & (whole < 1e200)
        return np.where(usable[:, None], left, 0.0)


@dataclass(frozen=True, eq=False)
class Fitter:
    data: Observations
    places: Places

    @cached_property
    def noise(self) -> Array:
        """With a floor at which further terms would only follow rounding."""
        return self.data.own + (1e-7 * self.data.spread) ** 2

    def solve(self, found: Sum, scale: Array) -> Solved | None:
        """None if the terms restate each other, or if something is undefined."""
        values, slopes = found.tables(self.places)
        offset, base_slopes = found.base_at(self.data.x, self.data.link)
        columns, target = (values[found.factors].prod(axis=1) * scale).T, self.data.y - offset
        if not (np.isfinite(columns).all() and np.isfinite(target).all()):
            return None
        basis, triangle = np.linalg.qr(columns)
        if (np.abs(np.diag(triangle)) <= 1e-7 * np.linalg.norm(triangle, axis=0)).any():
            return None
        projected = (target * scale) @ basis
        coefficients = np.linalg.solve(triangle, projected)
        left = target * scale - basis @ projected
        found = replace(found, coefficients=coefficients)
        misses = left / scale, float(left @ left)
        return Solved(found, scale, *misses, values, slopes, base_slopes, basis, triangle)

    def polish(self, solved: Solved, steps: int, least_gain: float = 0.1) -> Solved:
        """Damped Gauss–Newton steps, with the coefficients solved exactly after each."""
        damping = 1e-3
        for _ in range(steps):
            found, rows = solved.sum, solved.nonlinear
            pull, size = rows @ (solved.residuals * solved.scale), np.linalg.norm(rows, axis=1)
            t, limits = found.t[found.free], [found.shapes[k].limits for k in found.free]
            lower, upper = np.reshape(limits, (-1, 2)).T
            moving = size > 0
            moving[: len(t)] &= np.where(pull[: len(t)] > 0, t < upper, t > lower)
            if not moving.any():
                break
            unit = rows[moving] / size[moving, None]
            step = np.zeros(len(rows))
            normal = unit @ unit.T + damping * np.eye(len(unit))
            step[moving] = np.linalg.solve(normal, pull[moving] / size[moving]) / size[moving]
            if step @ pull < least_gain:
                break
            reach = 0.25 * (upper - lower)
            moved = found.t.copy()
            moved[found.free] = np.clip(t + np.clip(step[: len(t)], -reach, reach), lower, upper)
            base = found.base and replace(found.base, theta=found.base.theta + step[len(t) :])
            trial = self.solve(replace(found, t=moved, base=base), solved.scale)
            if trial and trial.cost < solved.cost:
                solved, damping = trial, damping / 10
            else:
                damping = max(damping * 30, 1e-3)
        return solved

    def misfit(self, solved: Solved) -> tuple[float, float]:
        """The likeliest τ², and the deviance there."""
        squares = solved.residuals**2
        trials = _MISFITS * squares.mean()
        if not self.data.own.any():
            trials = np.array([squares.mean()])
        variances = self.noise + trials[:, None]
        deviances = (squares / variances + np.log(variances)).sum(axis=1)
        return float(trials[deviances.argmin()]), float(deviances.min())

    def tangent(self, solved: Solved) -> Array:
        """An orthonormal basis of all that a change in the parameters can do."""
        rows = solved.nonlinear[solved.nonlinear.any(axis=1)]
        if not len(rows):
            return solved.basis
        unit = rows / np.linalg.norm(rows, axis=1)[:, None]
        return np.hstack([solved.basis, linalg.orth(unit.T, 1e-6)])
