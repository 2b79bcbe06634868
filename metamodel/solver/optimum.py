"""One problem at one parameter vector: its local linear model, and whether it is a minimum.

G = W ∂f/∂θ is n × m. With its columns scaled to unit length by D, G D⁻¹ = U S Vᵀ. Directions whose
singular value is at the level of rounding are undetermined, and are split off as the null space.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from curves.operations import Array
from metamodel.solver.kinks import Kinks
from metamodel.solver.problem import Problem
from metamodel.support.numerics import EPSILON, dot, norms


@dataclass(frozen=True, eq=False)
class Optimum:
    problem: Problem
    theta: Array
    fitted: Array
    residuals: Array
    cost: float
    # The sizes of the whitened responses, and of the residuals that rounding alone would leave.
    size: float
    rounding: float
    scale: Array
    # U, as n × rank.
    basis: Array
    singular: Array
    # D⁻¹ V S⁻¹, as m × rank: it takes Uᵀe to a change in θ, and Φ is its square.
    root: Array
    # The rest of V, as m × nullity.
    null: Array

    @property
    def rank(self) -> int:
        return len(self.singular)

    @cached_property
    def leverage(self) -> Array:
        return dot(self.basis, self.basis)

    @property
    def exact(self) -> bool:
        return self.cost <= self.rounding**2

    @cached_property
    def pull(self) -> Array:
        """The part of the residuals that a change in θ could still remove."""
        return self.residuals @ self.basis

    @property
    def slack(self) -> float:
        """The squared pull that still counts as none (Bates and Watts's relative offset)."""
        return max(1e-8, 100 * self.problem.model.precision) * self.cost + self.rounding**2

    @cached_property
    def on_bound(self) -> Array:
        limits = self.problem.limits
        return limits.free & ((self.theta <= limits.lower) | (self.theta >= limits.upper))

    @property
    def unblocked(self) -> "Optimum":
        """The same point, with the parameters that press against a bound held there."""
        limits = self.problem.limits
        if not (limits.bounded and self.on_bound.any()):
            return self
        blocked = limits.blocked(self.theta, self.problem.jacobian(self.theta) @ self.residuals)
        return examine(self.problem, self.theta, limits.free & ~blocked)

    @cached_property
    def stationary(self) -> bool:
        local = self.unblocked
        if local.pull @ local.pull <= self.slack:
            return True
        if not self.problem.model.has_kinks:
            return False
        kinks = Kinks.near(self.problem, self.theta, local.root, 1e-6 * np.sqrt(self.cost))
        if not kinks:
            return False
        pull = kinks.along(local.pull)
        lower = kinks.lower_beside(self.problem, self.theta, local.root, self.cost)
        return bool(pull @ pull <= self.slack) and lower is None

    @property
    def regular(self) -> bool:
        """Whether this is a minimum that determines every parameter."""
        return self.stationary and not self.null.size

    def undetermined(self, gradients: Array) -> Array:
        """For quantities with these gradients in θ (as rows), whether the data leave them open."""
        if not self.null.size:
            return np.zeros(len(gradients), bool)
        scaled = gradients / self.scale * self.problem.limits.free
        stray = scaled @ self.null
        return dot(stray, stray) > max(1e-12, self.problem.model.precision) * dot(scaled, scaled)


def examine(problem: Problem, theta: Array, free: Array | None = None) -> Optimum:
    free = problem.limits.free if free is None else free
    fitted = problem.predict(theta)
    residuals = problem.whiten(problem.y - fitted)
    gradient = problem.gradient(theta)
    jacobian = problem.whiten(gradient)
    level = (np.abs(problem.y) + problem.link.floor) * problem.whiten.scale
    size = float(np.sqrt(level @ level))
    # Terms that cancel leave more rounding than their sum shows.
    terms = level + np.abs(theta) @ np.abs(gradient) * problem.whiten.scale
    rounding = min(32 * EPSILON * float(np.sqrt(terms @ terms)), 1e-6 * size)

    scale = norms(jacobian)
    # A parameter whose slope overflows has run off to a limit, where the runs cannot fix it.
    overflowed = ~np.isfinite(scale)
    jacobian[overflowed], scale[overflowed] = 0.0, 0.0
    for j in np.flatnonzero(free & (scale * np.abs(theta) <= 1e-11 * size)).tolist():
        if _is_dead(problem, theta, j, scale[j], size):
            scale[j] = (size or 1.0) / (abs(theta[j]) or 1.0)
            jacobian[j] = 0.0
    scale[~free] = 1.0
    basis, singular, directions = np.linalg.svd((jacobian.T / scale)[:, free], full_matrices=False)
    rank = int((singular > problem.model.precision).sum())
    spread = np.zeros((len(theta), len(singular)))
    spread[free] = directions.T
    return Optimum(
        problem=problem,
        theta=theta,
        fitted=fitted,
        residuals=residuals,
        cost=float(residuals @ residuals),
        size=size,
        rounding=rounding,
        scale=scale,
        basis=basis[:, :rank],
        singular=singular[:rank],
        root=spread[:, :rank] / scale[:, None] / singular[:rank],
        null=spread[:, rank:],
    )


def _is_dead(problem: Problem, theta: Array, j: int, norm: float, size: float) -> bool:
    """Whether a parameter has lost its effect, as opposed to being near zero."""
    if norm < 1e-290 or j in problem.model.linear:
        return norm < 1e-290
    moved = theta.copy()
    moved[j] += 1e-7 * size / norm
    change = problem.residuals(moved) - problem.residuals(theta)
    return not 0.5 < np.sqrt(change @ change) / (1e-7 * size) < 2
