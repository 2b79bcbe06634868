"""How much each design point moves the fit."""

from dataclasses import dataclass

import numpy as np

from curves.operations import Array
from metamodel.support.numerics import dot, norms
from metamodel.validation.leave_out import LeftOut

# The mean change in the fitted values is taken over at most this many points.
_MOST_FITTED = 200


@dataclass(frozen=True, eq=False)
class Influence:
    dffits: Array
    dfthetas: Array
    cooks_distance: Array
    # The mean relative change of all fitted values, in the units of y.
    fitted_change: Array
    influential: Array


def influence(left_out: LeftOut, unit_variance: float) -> Influence:
    optimum, shifts = left_out.optimum, left_out.shifts
    problem, points, rank = optimum.problem, len(shifts), optimum.rank
    unit = np.sqrt(unit_variance) if not optimum.exact else np.nan
    moved = (left_out.residuals - (problem.y - optimum.fitted)) * problem.whiten.scale
    dffits = moved / (unit * np.sqrt(optimum.leverage))
    dffits[(optimum.leverage == 0) & (moved == 0)] = 0.0
    tangent = shifts @ (problem.jacobian(optimum.theta) @ optimum.basis)
    stderr = unit * norms(optimum.root)

    x = problem.x[:, :: 1 + points // _MOST_FITTED]
    fitted = problem.model.value(x, optimum.theta)
    x, fitted = x[:, fitted != 0], fitted[fitted != 0]
    relative = problem.model.jacobian(x, optimum.theta) / fitted
    parts = np.array_split(shifts, 1 + points // 5000)
    change = np.concatenate([np.abs(part @ relative).sum(axis=1) for part in parts])
    for rows in left_out.batches():
        refits = problem.model.value(x, optimum.theta - shifts[rows])
        change[rows] = np.abs(refits / fitted - 1).sum(axis=1)
    limit = min(1.0, 2 * np.sqrt(rank / points))
    return Influence(
        dffits=dffits,
        dfthetas=np.where(problem.limits.free, shifts / stderr, 0.0),
        cooks_distance=dot(tangent, tangent) / (rank * unit**2),
        fitted_change=change / len(fitted),
        influential=np.abs(dffits) > (limit if points > 30 else 1.0),
    )
