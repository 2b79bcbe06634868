"""From one start to the nearest minimum, to full precision."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import leastsq

from curves.operations import Array
from metamodel.solver.levenberg import cost_of, levenberg_marquardt
from metamodel.solver.optimum import Optimum, examine
from metamodel.solver.problem import Problem


def descend(problem: Problem, start: Array, evaluations: int = 1000) -> Optimum | None:
    """None if the curve is undefined at the start."""
    if not np.isfinite(cost_of(problem.residuals(start))):
        return None
    if problem.is_linear:
        return _solve_directly(problem, start)
    limits, free = problem.limits, problem.limits.free
    if limits.bounded:
        # MINPACK knows no bounds, so it gets only the parameters that end between theirs.
        start = levenberg_marquardt(problem, start[None], iterations=evaluations).theta[0]
        free = free & (start > limits.lower) & (start < limits.upper)
    return examine(problem, _minpack(problem, start, free, evaluations) if free.any() else start)


def _solve_directly(problem: Problem, start: Array) -> Optimum:
    """The second step removes the rounding error of the first."""
    optimum = examine(problem, np.where(problem.limits.free, 0.0, start))
    theta = optimum.theta + optimum.root @ optimum.pull
    return examine(problem, theta + optimum.root @ (problem.residuals(theta) @ optimum.basis))


def _remembering(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """SciPy asks for the start's residuals three times, and for its Jacobian twice."""
    last: dict[bytes, Array] = {}

    def remembered(values: Array) -> Array:
        key = values.tobytes()
        if key not in last:
            last.clear()
            last[key] = function(values)
        return last[key].copy()

    return remembered


def _minpack(problem: Problem, start: Array, free: Array, evaluations: int) -> Array:
    limits = problem.limits
    chosen = slice(None) if free.all() else free
    positive = limits.positive.nonzero()[0]
    theta = start.copy()
    wall = np.full(len(problem.y), 1e150)

    @_remembering
    def residuals(values: Array) -> Array:
        theta[chosen] = values
        if (len(positive) and min(theta[positive].tolist()) <= 0) or (
            limits.bounded and ((theta < limits.lower) | (theta > limits.upper)).any()
        ):
            return wall
        found = problem.residuals(theta)
        return found if found @ found < 1e300 else wall

    @_remembering
    def jacobian(values: Array) -> Array:
        theta[chosen] = values
        return -problem.jacobian(theta)[chosen]

    found = leastsq(
        residuals,
        start[chosen],
        Dfun=jacobian,
        col_deriv=True,
        ftol=1e-14,
        xtol=1e-14,
        maxfev=evaluations,
        full_output=True,
    )[0]
    theta[chosen] = found
    return theta if np.isfinite(theta).all() else start
