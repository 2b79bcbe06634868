"""Joint statements about the parameters, and whether their linear approximation is good."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import FitError, InputError
from curves.operations import Array
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.formula.parameters import by_index
from metamodel.solver.optimum import Optimum
from metamodel.support.arguments import finite_number
from metamodel.support.formatting import listed, number, percent
from metamodel.support.immutable import Result
from metamodel.support.numerics import norms, quietly

# Bates and Watts's limit on the curvature, relative to the radius of the confidence region.
_TOLERABLE = 0.3


@dataclass(frozen=True, eq=False, repr=False)
class Ellipsoid(Result):
    """The parameter values θ with (θ̂ − θ)ᵀ Cov⁻¹ (θ̂ − θ) ≤ `critical`, from `Fit.region`.

    Attributes
    ----------
    level : float
        The confidence that it holds the true parameters.
    centre : series
        The estimates θ̂.
    critical : float
        The limit on the quadratic form.

    Examples
    --------
    >>> line = mm.fit(mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]), "a + b*x")
    >>> round(line.region().critical)
    38
    """

    level: float
    _estimate: Estimate

    @property
    def centre(self) -> pd.Series:
        return self._estimate.series(self._estimate.theta, "estimate")

    @property
    @quietly
    def critical(self) -> float:
        return self._estimate.covariance.critical(max(self._estimate.optimum.rank, 1), self.level)

    @quietly
    def contains(self, values: Any) -> bool:
        """Whether the ellipsoid holds these values. `values in region` says the same.

        Parameters
        ----------
        values : mapping or sequence
            By name, or one for each parameter in order. A parameter that is left out, or that the
            data do not identify, may have any value.

        Returns
        -------
        bool

        Examples
        --------
        >>> line = mm.fit(mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]), "a + b*x")
        >>> line.region().contains({"b": 3})
        False
        """
        chosen, stated = stated_values(self._estimate, "values", values)
        known = np.isfinite(self._estimate.stderr[chosen])
        difference = (self._estimate.theta[chosen] - stated)[known]
        return bool(self._estimate.covariance.distance(chosen[known], difference) <= self.critical)

    __contains__ = contains

    @quietly
    def outline(self, first: str, second: str, points: int = 200) -> pd.DataFrame:
        """The edge of the ellipsoid's shadow on the plane of two parameters.

        Parameters
        ----------
        first, second : str
            The names of the parameters.
        points : int
            How many points to give along the edge.

        Returns
        -------
        data frame
            A column for each of the two parameters.

        Examples
        --------
        >>> line = mm.fit(mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]), "a + b*x")
        >>> line.region().outline("a", "b", points=50).shape
        (50, 2)
        """
        estimate = self._estimate
        chosen, _ = stated_values(estimate, "outline", {first: 0, second: 0})
        if len(chosen) < 2:
            raise InputError("An outline needs two different parameters.")
        require_identified(estimate, chosen)
        if math.isinf(self.critical):
            raise FitError("There are too few replications for a bounded region.")
        triangle = np.linalg.qr(np.pad(estimate.covariance.root[chosen].T, ((0, 2), (0, 0))), "r")
        angle = np.linspace(0, 2 * np.pi, points)
        circle = math.sqrt(self.critical) * np.stack([np.cos(angle), np.sin(angle)], axis=1)
        return pd.DataFrame(estimate.theta[chosen] + circle @ triangle, columns=[first, second])

    def __str__(self) -> str:
        return (
            f"The {percent(self.level)} ellipsoid for {listed(self._estimate.curve.parameters)}: "
            f"(θ̂ − θ)ᵀ Cov⁻¹ (θ̂ − θ) ≤ {number(self.critical)}"
        )


def stated_values(estimate: Estimate, what: str, given: Any) -> tuple[Array, Array]:
    values = by_index(estimate.curve, what, given)
    if not values:
        raise InputError(f"{what} names no parameter.")
    numbers = [finite_number(estimate.curve.parameters[j], value) for j, value in values.items()]
    return np.array(list(values)), np.array(numbers)


def require_identified(estimate: Estimate, chosen: Array) -> None:
    if names := [estimate.curve.parameters[j] for j in chosen if np.isinf(estimate.stderr[j])]:
        raise FitError(f"The data do not identify {listed(names)}.")


@dataclass(frozen=True, repr=False)
class Curvature(Result):
    """Bates and Watts's root mean square curvatures, times the radius of the confidence region.

    Attributes
    ----------
    intrinsic : float
        The part that no other choice of parameters would remove.
    parameter_effects : float
        The part that comes from how the parameters enter the formula.
    acceptable : bool
        Whether both are at most 0.3, so that the standard errors can be trusted.

    Examples
    --------
    >>> line = mm.fit(mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]), "a + b*x")
    >>> line.curvature().intrinsic
    0.0
    """

    intrinsic: float
    parameter_effects: float

    @property
    def acceptable(self) -> bool:
        return max(self.intrinsic, self.parameter_effects) <= _TOLERABLE

    def __str__(self) -> str:
        advice = "good" if self.acceptable else "poor, so prefer profile intervals"
        return (
            f"Curvature {number(self.intrinsic, 2)} (intrinsic) and "
            f"{number(self.parameter_effects, 2)} (from the parameters), against a limit of "
            f"{_TOLERABLE}: the linear approximation is {advice}."
        )


@quietly
def curvature(estimate: Estimate, level: float) -> Curvature:
    optimum, covariance = estimate.optimum, estimate.covariance
    root, rank = optimum.root, optimum.rank
    if optimum.problem.is_linear:
        return Curvature(0.0, 0.0)
    if np.isinf(estimate.stderr).any():
        return Curvature(math.inf, math.inf)
    noise = math.sqrt(np.mean((estimate.stderr / norms(root))[estimate.free] ** 2))
    second = second_derivatives(optimum, noise)
    tangential = second @ optimum.basis
    radius = math.sqrt(covariance.critical(rank, level))

    def mean_square(array: Array) -> float:
        total = 2 * (array**2).sum() + (np.einsum("ppn->n", array) ** 2).sum()
        return radius * math.sqrt(total / (rank * (rank + 2)))

    return Curvature(mean_square(second - tangential @ optimum.basis.T), mean_square(tangential))


def second_derivatives(optimum: Optimum, noise: float) -> Array:
    """Of the whitened curve, as (rank, rank, points), in units of a whitened mean's `noise`.

    They are taken in the coordinates θ = θ̂ + root·φ, in which the tangent plane is orthonormal.
    """
    root, step = optimum.root, 1e-3 * max(noise, 1e6 * optimum.rounding)
    ahead, behind = (optimum.problem.jacobian(optimum.theta + s * root.T) for s in (step, -step))
    return root.T @ (ahead - behind) / (2 * step) * noise
