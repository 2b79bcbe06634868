"""Why the solver's last point is not a regular minimum."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from curves.operations import Array
from metamodel.solver.levenberg import levenberg_marquardt
from metamodel.solver.optimum import Optimum
from metamodel.support.numerics import dot

# Singular values below this are too weak for the solver to follow to their end.
_WEAK = 1e-4


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The arrays mark parameters."""

    converged: bool
    unidentified: Array
    # Doubling or halving these, and refitting the rest, is no worse, though the curve needs them.
    escaping: Array


def diagnose(optimum: Optimum) -> Diagnosis:
    size = len(optimum.theta)
    nothing = np.zeros(size, bool)
    if optimum.regular:
        return Diagnosis(True, nothing, nothing)
    unidentified = optimum.undetermined(np.eye(size))
    step = optimum.root @ optimum.pull
    adrift = nothing if optimum.stationary else np.abs(step) > 0.2 * np.abs(optimum.theta)
    escaping = nothing
    if adrift.any() or not _always_singular(optimum):
        direction = step if adrift.any() else optimum.null[:, -1] / optimum.scale
        escaping = _escaping(optimum, unidentified | adrift, direction)
    # Where two terms merge, the minimum is finite but the Jacobian is nearly singular.
    firm = optimum.pull[optimum.singular > _WEAK]
    merged = bool(firm @ firm <= 1e3 * optimum.slack) and bool(adrift.any())
    if escaping.any() or merged:
        unidentified = unidentified | adrift
    return Diagnosis(optimum.stationary or merged or bool(escaping.any()), unidentified, escaping)


def _always_singular(optimum: Optimum) -> bool:
    """Whether the formula is redundant wherever its parameters are, as a·b·x is."""
    problem = optimum.problem
    if not optimum.null.size or optimum.exact or problem.is_linear:
        return True
    rng = np.random.default_rng(0)
    trials = problem.model.guess(problem.x, problem.untransformed().y, {}, 12, rng)
    jacobians = problem.jacobian(trials)[:, problem.limits.free]
    unit = np.nan_to_num(jacobians / np.sqrt(dot(jacobians, jacobians))[..., None], posinf=0)
    ranks = (np.linalg.svd(unit, compute_uv=False) > 100 * problem.model.precision).sum(axis=1)
    return bool(ranks.max() <= optimum.rank)


def _escaping(optimum: Optimum, suspects: Array, direction: Array) -> Array:
    problem, theta = optimum.problem, optimum.theta
    escaping: Any = np.zeros(len(theta), bool)
    starts, probed = [], []
    for j in set(np.flatnonzero(suspects)) - set(problem.eliminable):
        for factor in (2.0, 0.5):
            # The others may stay, follow in a straight line, or follow as powers.
            follow = np.nan_to_num(direction / direction[j] * theta[j] / theta, posinf=0, neginf=0)
            for multipliers in (1.0, 1 + follow * (factor - 1), factor ** np.clip(follow, -4, 4)):
                start = theta * multipliers
                start[j] = theta[j] * factor
                start = problem.limits.step(theta, start - theta)
                if start[j] != theta[j]:
                    starts.append(start)
                    probed.append(j)
    if starts:
        held = np.eye(len(theta), dtype=bool)[probed]
        limit = optimum.cost * (1 + 1e-4) + optimum.rounding**2
        for iterations in (0, 8):
            ends = levenberg_marquardt(
                problem, np.array(starts), iterations=iterations, eliminate=True, held=held
            )
            escaping = held[ends.cost <= limit].any(axis=0)
            if escaping.any():
                break
    return escaping
