"""Minima on a kink, where a branch of abs, min, max or a conditional changes at a design point.

The sum of squares has no zero slope there. It is a minimum if no step along the kink lowers it,
and it rises on both sides. Steps are u, with δθ = R u for the root R of the local linear model, so
that ‖u‖ is the change in the whitened fit and the pull is the Gauss–Newton step.
"""

from dataclasses import dataclass

import numpy as np

from curves.operations import Array
from metamodel.solver.levenberg import cost_of
from metamodel.solver.problem import Problem
from metamodel.support.numerics import norms

_MOST_KINKS = 50


@dataclass(frozen=True, eq=False)
class Kinks:
    """The planes normals · u + gaps = 0, with normals of unit length as rows."""

    normals: Array
    gaps: Array

    @classmethod
    def near(cls, problem: Problem, theta: Array, root: Array, reach: float) -> "Kinks":
        values, gradients = problem.model.switches(problem.x, theta)
        normals = gradients @ root
        lengths = norms(normals)
        close = np.flatnonzero((np.abs(values) < reach * lengths) & np.isfinite(lengths))
        planes = np.column_stack([normals, values])[close] / lengths[close, None]
        # Points that share a level share its kink.
        planes = np.unique(planes, axis=0)[:_MOST_KINKS] if len(close) else planes
        return cls(planes[:, :-1], planes[:, -1])

    def __len__(self) -> int:
        return len(self.gaps)

    @property
    def crossings(self) -> Array:
        """As columns, the steps that cross one kink and keep to the others."""
        return np.linalg.pinv(self.normals, 1e-9)

    def along(self, step: Array) -> Array:
        return step - self.crossings @ (self.normals @ step)

    def onto(self) -> Array:
        """The step to the kinks. It stops just short, as the curve may jump there."""
        return -0.999 * self.crossings @ self.gaps

    def lower_beside(
        self, problem: Problem, theta: Array, root: Array, cost: float
    ) -> Array | None:
        """Parameters just to one side of a kink that have a lower cost, if there are any."""
        crossings = self.crossings / norms(self.crossings.T)
        steps = 1e-5 * np.sqrt(cost) * (root @ crossings).T
        beside = problem.limits.step(theta, np.concatenate([steps, -steps]))
        costs = cost_of(problem.residuals(beside))
        return beside[costs.argmin()] if costs.min() < cost * (1 - 1e-8) else None
