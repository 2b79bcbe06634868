"""A quick fit of each catalogue curve, so that the full search goes only to those with a chance."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from curves.curve import Curve, outside_domain
from curves.operations import Array
from metamodel.estimation.formula.parameters import problem_for
from metamodel.estimation.noise.noise_model import Noise
from metamodel.solver.problem import Problem
from metamodel.solver.search import quick_search, thinned
from metamodel.support.price import price_of_parameter
from metamodel.support.tolerance import Tolerance

# A quick fit takes at most this many points.
_SAMPLE = 600
# A quick fit within this many tolerances of every mean may yet meet the tolerance.
_NEAR = 1.5
_NEAR_FINALISTS = 4
# With many inputs, a curve that singles one of them out is tried for only this many.
_STRONGEST = 3


@dataclass(frozen=True, eq=False)
class QuickFit:
    curve: Curve
    theta: Array
    # From a sample of the points: the error as cross-validation has it, and the criterion.
    error: float
    criterion: float
    # The largest miss, in multiples of the tolerance.
    excess: float


def quick_fits(
    noise: Noise, curves: Sequence[Curve], tolerance: Tolerance, seed: int
) -> dict[str, QuickFit]:
    """By name. A curve that does not suit the data has none; the full fit says why."""
    found, slopes, weak = {}, None, _weak_inputs(noise)
    for curve in curves:
        size = len(curve.parameters)
        if size >= noise.runs.n_points or outside_domain(curve, noise.runs.inputs.T):
            continue
        if (about := re.search(r"_in_x(\d+)", curve.name)) and int(about[1]) - 1 in weak:
            found[curve.name] = QuickFit(curve, np.zeros(size), math.inf, math.inf, math.inf)
            continue
        problem = thinned(problem_for(noise, curve), _SAMPLE)
        slopes = slopes or _simple_slopes(problem, ~noise.runs.space.categorical)
        theta = quick_search(problem, seed, _hints(curve, slopes))
        if theta is not None:
            cost, plain = float((problem.residuals(theta) ** 2).sum()), problem.untransformed()
            allowed = tolerance.allowed(plain.y)
            excess = np.nan_to_num(np.abs(plain.y - plain.predict(theta)) / allowed, nan=0.0).max()
            spare = max(1 - size / len(problem.y), 0.01)
            price = size * price_of_parameter(len(problem.y))
            criterion = len(problem.y) * math.log(cost + 1e-300) + price
            found[curve.name] = QuickFit(curve, theta, cost / spare**2, criterion, float(excess))
    return found


def _weak_inputs(noise: Noise) -> list[int]:
    """Among the numeric inputs, those that show too little effect to be nearing a pole."""
    runs = noise.runs
    x, ranks = runs.inputs[:, ~runs.space.categorical], noise.original.mean.argsort().argsort()
    if x.shape[1] <= _STRONGEST + 1:
        return []
    standard = (x - x.mean(axis=0)) / x.std(axis=0)
    slopes = np.linalg.lstsq(standard, ranks - ranks.mean(), rcond=None)[0]
    return np.argsort(-np.abs(slopes))[_STRONGEST:].tolist()


def finalists(fits: Sequence[QuickFit], count: int) -> set[str]:
    """The closest, the closest for their size, and those that may meet the tolerance."""
    by_error = sorted(fits, key=lambda each: each.error)
    by_worth = sorted(fits, key=lambda each: each.criterion)
    near = [each for each in by_error if each.excess < _NEAR]
    chosen = [*by_error[:count], *by_worth[: count // 2], *near[:_NEAR_FINALISTS]]
    return {each.curve.name for each in chosen if each.error < math.inf}


def _simple_slopes(problem: Problem, numeric: Array) -> dict[str, Array]:
    """By the catalogue's word for such a parameter, each input's value from a linear regression."""
    plain = problem.untransformed()
    x, y = plain.x[numeric] if numeric.any() else plain.x, plain.y

    def slopes(inputs: Array, response: Array, scale: Array) -> Array:
        terms = np.vstack([np.ones(len(y)), inputs - inputs.mean(axis=1, keepdims=True)]) * scale
        if not (np.isfinite(terms).all() and np.isfinite(response).all()):
            return np.zeros(len(x))
        return np.asarray(np.linalg.lstsq(terms.T, response * scale, rcond=None)[0][1:])

    plane, even = slopes(x, y, plain.whiten.scale), np.ones(len(y))
    logs = np.log(np.maximum(np.abs(y), 1e-6 * np.abs(y).max()))
    return {
        "weight": np.nan_to_num(plane / plane[0], posinf=1, neginf=1),
        "rate": slopes(x, logs, even),
        "exponent": slopes(np.log(np.maximum(x, 1e-3 * x.max(axis=1)[:, None])), logs, even),
        "bend": np.zeros(len(x)),
    }


def _hints(curve: Curve, slopes: dict[str, Array]) -> dict[int, float]:
    """Random guesses seldom suit many inputs at once. These are parameters such as `weight3`."""
    hints: dict[int, float] = {}
    for j, name in enumerate(curve.parameters):
        # An exponential of many terms overflows from any start but a flat one.
        hints |= {j: 0.0} if re.fullmatch(r"c\d+(_\d+)?", name) else {}
        found = re.fullmatch(r"(weight|rate|exponent|bend)(\d+)", name)
        if found and name not in curve.positive and int(found[2]) <= len(slopes[found[1]]):
            hints[j] = float(slopes[found[1]][int(found[2]) - 1])
    return hints
