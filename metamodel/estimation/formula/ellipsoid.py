"""Joint statements about the parameters, and whether their linear approximation is good."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import FitError, InputError
from curves.operations import Array
from metamodel.estimation.distributions import TestResult
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.formula.parameters import by_index
from metamodel.support.arguments import check_choice, check_probability, finite_number
from metamodel.support.formatting import Printable, listed, number, percent
from metamodel.support.numerics import norms, quietly

# Bates and Watts's limit on the curvature, relative to the radius of the confidence region.
_TOLERABLE = 0.3


@dataclass(frozen=True, eq=False, repr=False)
class Ellipsoid(Printable):
    """The ellipsoid (θ̂ − θ)ᵀ Cov⁻¹ (θ̂ − θ) ≤ `critical`."""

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
        """Whether the region holds these values. Parameters left out or unidentified may be any."""
        chosen, stated = _stated(self._estimate, "values", values)
        known = np.isfinite(self._estimate.stderr[chosen])
        difference = (self._estimate.theta[chosen] - stated)[known]
        return bool(self._estimate.covariance.distance(chosen[known], difference) <= self.critical)

    __contains__ = contains

    @quietly
    def outline(self, first: str, second: str, points: int = 200) -> pd.DataFrame:
        """The edge of the region's shadow on the plane of two parameters."""
        estimate = self._estimate
        chosen, _ = _stated(estimate, "outline", {first: 0, second: 0})
        if len(chosen) < 2:
            raise InputError("An outline needs two different parameters.")
        _require_identified(estimate, chosen)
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


def _stated(estimate: Estimate, what: str, given: Any) -> tuple[Array, Array]:
    values = by_index(estimate.curve, what, given)
    if not values:
        raise InputError(f"{what} names no parameter.")
    numbers = [finite_number(estimate.curve.parameters[j], value) for j, value in values.items()]
    return np.array(list(values)), np.array(numbers)


def _require_identified(estimate: Estimate, chosen: Array) -> None:
    if names := [estimate.curve.parameters[j] for j in chosen if np.isinf(estimate.stderr[j])]:
        raise FitError(f"The data do not identify {listed(names)}.")


def combination(estimate: Estimate, weights: Any, level: float, method: str) -> pd.Series:
    check_probability("level", level)
    check_choice("method", method, ("individual", "scheffe"))
    chosen, stated = _stated(estimate, "weights", weights)
    gradient = np.zeros((1, len(estimate.theta)))
    gradient[0, chosen] = stated
    value = float(gradient[0] @ estimate.theta)
    stderr, half = (
        estimate.stderr_of(gradient),
        estimate.half_width(gradient, level, method == "scheffe"),
    )
    if (
        any(f.kind == "at_infinity" for f in estimate.faults)
        and gradient[0, estimate.unidentified].any()
    ):
        stderr[0] = half[0] = np.inf
    ends = {"lower": value - half[0], "upper": value + half[0]}
    return pd.Series({"estimate": value, "stderr": stderr[0], **ends})


@quietly
def test_values(estimate: Estimate, values: Any) -> TestResult:
    chosen, stated = _stated(estimate, "values", values)
    _require_identified(estimate, chosen)
    if fixed := [estimate.curve.parameters[j] for j in chosen if not estimate.free[j]]:
        raise InputError(f"A fixed parameter cannot be tested: {listed(fixed)}.")
    test = estimate.covariance.test(chosen, estimate.theta[chosen] - stated)
    if test is None:
        raise FitError(f"There are too few replications to test {len(chosen)} parameters at once.")
    return test


@dataclass(frozen=True, repr=False)
class Curvature(Printable):
    """Bates and Watts's root mean square curvatures, times the radius of the region."""

    intrinsic: float
    parameter_effects: float

    @property
    def acceptable(self) -> bool:
        return max(self.intrinsic, self.parameter_effects) <= _TOLERABLE

    def __str__(self) -> str:
        advice = (
            "the linear approximation is good"
            if self.acceptable
            else "the linear approximation is poor, so prefer profile intervals"
        )
        return (
            f"Curvature {number(self.intrinsic, 2)} (intrinsic) and "
            f"{number(self.parameter_effects, 2)} (from the parameters), against a limit of "
            f"{_TOLERABLE}: {advice}."
        )


@quietly
def curvature(estimate: Estimate, level: float) -> Curvature:
    optimum, covariance = estimate.optimum, estimate.covariance
    problem, root, rank = optimum.problem, optimum.root, optimum.rank
    if problem.is_linear:
        return Curvature(0.0, 0.0)
    if np.isinf(estimate.stderr).any():
        return Curvature(math.inf, math.inf)
    # In the coordinates θ = θ̂ + root·φ the tangent plane is orthonormal.
    noise = math.sqrt(np.mean((estimate.stderr / norms(root))[estimate.free] ** 2))
    step = 1e-3 * max(noise, 1e6 * optimum.rounding)
    ahead, behind = (problem.jacobian(optimum.theta + s * root.T) for s in (step, -step))
    second = root.T @ (ahead - behind) / (2 * step) * noise
    tangential = second @ optimum.basis
    radius = math.sqrt(covariance.critical(rank, level))

    def mean_square(array: Array) -> float:
        total = 2 * (array**2).sum() + (np.einsum("ppn->n", array) ** 2).sum()
        return radius * math.sqrt(total / (rank * (rank + 2)))

    return Curvature(mean_square(second - tangential @ optimum.basis.T), mean_square(tangential))
