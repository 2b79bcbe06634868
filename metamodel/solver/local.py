"""From one start to the nearest minimum, to full precision."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import leastsq

from curves.operations import Array
from metamodel.solver.kinks import Kinks
from metamodel.solver.levenberg import cost_of, levenberg_marquardt
from metamodel.solver.optimum import Optimum, examine
from metamodel.solver.problem import Problem


def descend(problem: Problem, start: Array, evaluations: int = 1000) -> Optimum | None:
    """None if the curve is undefined at the start."""
    if not np.isfinite(cost_of(problem.residuals(start))):
        return None
    if problem.is_linear:
        return _solve_directly(problem, start)
    optimum = _descend_smoothly(problem, start, evaluations)
    for _ in range(20 if problem.model.has_kinks else 0):
        if optimum.stationary or (lower := _past_kinks(optimum, evaluations)) is None:
            break
        optimum = lower
    return optimum


def _past_kinks(optimum: Optimum, evaluations: int) -> Optimum | None:
    """A lower point along the kinks that have stopped a smooth descent, or else beyond them."""
    problem, theta, local = optimum.problem, optimum.theta, optimum.unblocked
    kinks = Kinks.near(problem, theta, local.root, 0.02 * float(np.linalg.norm(local.pull)))
    if not kinks:
        return None
    steps = kinks.onto() + 0.5 ** np.arange(8)[:, None] * kinks.along(local.pull)
    trials = problem.limits.step(theta, steps @ local.root.T)
    costs = cost_of(problem.residuals(trials))
    if costs.min() < optimum.cost * (1 - 1e-12):
        return examine(problem, trials[costs.argmin()])
    beside = kinks.lower_beside(problem, theta, local.root, optimum.cost)
    return None if beside is None else _descend_smoothly(problem, beside, evaluations)


def _descend_smoothly(problem: Problem, start: Array, evaluations: int) -> Optimum:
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
