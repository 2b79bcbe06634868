"""Levenberg–Marquardt on a batch, each row with its own damping and its own end.

With J the whitened Jacobian, e the residuals and D the column norms of J, a step solves

    (D⁻¹ JᵀJ D⁻¹ + λ I) D δ = D⁻¹ Jᵀe,

so units do not matter. With `eliminate`, linear parameters are left undamped and are solved for
exactly after each step, which is variable projection in Kaufman's form.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from curves.operations import Array
from metamodel.solver.problem import Problem
from metamodel.support.numerics import dot, extreme_rows, largest

_LEAST_DAMPING = 1e-14
_MOST_DAMPING = 1e9


@dataclass(frozen=True, eq=False)
class Batch:
    """Where each row ended. `cost` is Q, and infinite where the curve is undefined."""

    theta: Array
    cost: Array
    converged: Array


def cost_of(residuals: Array) -> Array:
    return np.fmin(dot(residuals, residuals), np.inf)


def levenberg_marquardt(
    problem: Problem,
    starts: Array,
    *,
    iterations: int = 100,
    tolerance: float = 1e-12,
    eliminate: bool = False,
    held: Array | None = None,
    survivors: Callable[[int], int] | None = None,
) -> Batch:
    """Iterate until a row can gain no more than `tolerance` times its cost.

    `held` marks, by row, parameters that stay as they start; they are not eliminated ones.
    `survivors` makes a race: it says how many rows may go on after each iteration.
    """
    limits = problem.limits
    linear = problem.eliminable if eliminate else ()
    theta, residuals = problem.solve_linear(starts, linear)
    cost = cost_of(residuals)
    result = Batch(theta.copy(), cost.copy(), np.zeros(len(cost), bool))
    damped = np.ones(theta.shape[1])
    damped[list(linear)] = 0.0
    movable = np.broadcast_to(limits.free if held is None else limits.free & ~held, theta.shape)
    whitened = problem.whiten(problem.y)
    rounding = np.broadcast_to(1e-30 * dot(whitened, whitened), cost.shape)

    rows = np.arange(len(cost))
    damping, lulls, norms = np.full(len(cost), 1e-3), np.zeros(len(cost)), np.zeros(theta.shape)
    going = np.isfinite(cost)
    for iteration in range(iterations):
        if not going.all():
            if not going.any():
                break
            problem = problem.rows(going)
            rows, theta, residuals, cost = rows[going], theta[going], residuals[going], cost[going]
            damping, lulls, norms = damping[going], lulls[going], norms[going]
            movable, rounding = movable[going], rounding[going]
        jacobian = problem.jacobian(theta, rough=survivors is not None)
        normal, downhill, units = _normal_equations(jacobian, residuals)
        # A column that fades keeps some of its old norm, or its parameter would leap away.
        norms = np.maximum(units * np.sqrt(np.einsum("bjj->bj", normal)), 0.3 * damped * norms)
        moving = movable & (norms > 0)
        if limits.bounded:
            moving &= ~limits.blocked(theta, downhill)
        change, promised = _step(
            normal, downhill, np.where(moving, units / norms, 0.0), damping[:, None] * damped
        )
        trial, trial_residuals = problem.solve_linear(limits.step(theta, change / units), linear)
        trial_cost = cost_of(trial_residuals)

        # Heavy damping also makes the promise small, so a lull is tried again without it.
        lull = promised <= tolerance * cost + rounding
        lulls += lull
        converged = lull & ((damping < 1e-6) | (lulls > 2))
        gain = (cost - trial_cost) / promised
        factor = np.where(gain > 0.6, 0.1, np.where(gain > 0.2, 1.0, np.where(gain > 0, 3.0, 10.0)))
        damping = np.maximum(damping * np.where(lull, 1e-6, factor), _LEAST_DAMPING)

        better = trial_cost < cost
        theta = np.where(better[:, None], trial, theta)
        residuals = np.where(better[:, None], trial_residuals, residuals)
        cost = np.minimum(cost, trial_cost)
        result.theta[rows], result.cost[rows], result.converged[rows] = theta, cost, converged
        going = ~converged & (damping < _MOST_DAMPING)
        if survivors:
            going &= _still_in_race(cost, promised, result.cost, survivors(iteration))
    return result


def _normal_equations(jacobian: Array, residuals: Array) -> tuple[Array, Array, Array]:
    """JᵀJ and Jᵀe, with J's columns in the units returned, as exp(rate·year) needs."""
    normal, units = jacobian @ jacobian.swapaxes(1, 2), np.ones(jacobian.shape[:2])
    if len(wild := extreme_rows(np.einsum("bjj->bj", normal))):
        units[wild] = largest(jacobian[wild])
        jacobian[wild] /= units[wild, :, None]
        normal[wild] = jacobian[wild] @ jacobian[wild].swapaxes(1, 2)
    return normal, np.einsum("bjn,bn->bj", jacobian, residuals), units


def _step(normal: Array, downhill: Array, scale: Array, damping: Array) -> tuple[Array, Array]:
    """The damped step, and the fall in cost that the linear model promises for it."""
    matrix = normal * scale[:, :, None] * scale[:, None, :]
    np.einsum("bjj->bj", matrix)[:] += damping + _LEAST_DAMPING
    right = downhill * scale
    step = solve_each(matrix, right)
    return step * scale, dot(step, right + damping * step)


def solve_each(matrices: Array, right: Array) -> Array:
    try:
        return np.linalg.solve(matrices, right[..., None])[..., 0]
    except np.linalg.LinAlgError:  # One singular row must not stop the others.
        inverses = np.linalg.pinv(np.nan_to_num(matrices, posinf=0, neginf=0), hermitian=True)
        return dot(inverses, right[:, None, :])


def _still_in_race(cost: Array, promised: Array, every_cost: Array, places: int) -> Array:
    """Rows among the best `places` that, at their present pace, could still take the lead."""
    place = min(places, len(every_cost)) - 1
    ordered = np.partition(every_cost, (0, place))
    return (cost <= ordered[place]) & (cost - 300 * promised <= ordered[0])
