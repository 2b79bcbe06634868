"""Among waves that agree at the design points, the slowest, with its phase within one turn.

On a grid of step h, the frequencies ±ω + 2πk/h cannot be told apart, and for a wave that repeats
every half turn, as sin² does, neither can ±ω + πk/h. Each candidate is tried against the fit.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from curves.operations import Array
from curves.starts.waves import Wave
from metamodel.solver.levenberg import cost_of
from metamodel.solver.local import descend
from metamodel.solver.optimum import Optimum

_MOST_ALIASES = 12


def with_plainest_waves(optimum: Optimum) -> Optimum:
    problem, theta = optimum.problem, optimum.theta
    for wave in problem.model.waves:
        slower = (_if_same(optimum, alias) for alias in _aliases(optimum, wave, theta))
        theta = next((each for each in slower if each is not None), theta)
    for wave in problem.model.waves:
        turned = (_if_same(optimum, each) for each in _turns(optimum, wave, theta))
        same = [each for each in turned if each is not None]
        # Half a turn changes the amplitude's sign, and a positive one reads best.
        theta = min(
            same, key=lambda each: (each[list(problem.model.linear)] < 0).sum(), default=theta
        )
    return optimum if theta is optimum.theta else descend(problem, theta) or optimum


def _if_same(optimum: Optimum, theta: Array) -> Array | None:
    """With its linear parameters solved for, if it is within bounds and gives the fitted values."""
    problem, limits = optimum.problem, optimum.problem.limits
    target = replace(problem, y=optimum.fitted).untransformed()
    (solved,), residuals = target.solve_linear(theta[None], target.solvable)
    # Levels that were rounded when they were written are a grid only nearly.
    allowed = 0.01 * optimum.cost / len(problem.y) + 1e-18 * optimum.size**2
    within = (
        (solved >= limits.lower) & (solved <= limits.upper) & ~(limits.positive & (solved <= 0))
    )
    return solved if within.all() and cost_of(residuals)[0] <= allowed else None


def _aliases(optimum: Optimum, wave: Wave, theta: Array) -> Iterator[Array]:
    """The slowest first."""
    problem = optimum.problem
    levels, point = np.unique(problem.x[wave.input]), problem.x[:, 0]
    free = [j for j in wave.frequency if problem.limits.free[j]]
    if not free or len(levels) < 2:
        return
    step = np.ptp(levels) / np.rint(np.ptp(levels) / np.diff(levels).min())
    slope, period = wave.at(point, theta)[1], np.pi / step
    folded = (abs(slope) + period / 2) % period - period / 2
    # The slope is some power of the parameter: 1 for a frequency, and −1 for a period.
    factors = np.where(np.arange(len(theta)) == free[0], 2.0, 1.0)
    power = np.log2(wave.at(point, theta * factors)[1] / slope)
    for alias in sorted(folded + period * np.arange(-_MOST_ALIASES, _MOST_ALIASES), key=abs):
        if not abs(alias) < abs(slope) * (1 - 1e-9):
            return
        moved = theta.copy()
        moved[free[0]] *= abs(alias / slope) ** (1 / power)
        for other in problem.model.waves:
            if free[0] in other.frequency:
                angle = other.at(point, theta)[0]
                mirrored = np.pi * (other.op == "sin") - angle
                moved = _at_angle(optimum, other, moved, angle if alias > 0 else mirrored)
        yield moved


def _phase(optimum: Optimum, wave: Wave) -> int | None:
    return next((j for j in wave.phase if optimum.problem.limits.free[j]), None)


def _at_angle(optimum: Optimum, wave: Wave, theta: Array, wanted: float) -> Array:
    """With the least change in the phase that gives this angle at the first point."""
    moved = theta.copy()
    if (j := _phase(optimum, wave)) is not None:
        angle, _, gradient = wave.at(optimum.problem.x[:, 0], theta)
        moved[j] += ((wanted - angle + np.pi) % (2 * np.pi) - np.pi) / gradient[j]
    return moved


def _turns(optimum: Optimum, wave: Wave, theta: Array) -> Iterator[Array]:
    """The phases, whole half turns away, that lie within a turn of zero. The least is first."""
    if (j := _phase(optimum, wave)) is None:
        return
    half = np.pi / abs(wave.at(optimum.problem.x[:, 0], theta)[2][j])
    for phase in sorted(theta[j] % half + half * np.arange(-2, 2), key=abs):
        yield np.where(np.arange(len(theta)) == j, phase, theta)
