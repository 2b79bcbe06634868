"""From the least-squares optimum to the fit: within the possible values, and on its own weights."""

from dataclasses import replace

import numpy as np

from curves.curve import Curve, with_parts
from curves.operations import Array
from curves.ranges import kept_within
from metamodel.estimation.formula.estimate import Estimate, is_natural
from metamodel.estimation.formula.parameters import problem_for
from metamodel.estimation.noise.binomial import LEAST_VARIANCE, Binomial
from metamodel.estimation.noise.noise_model import Noise
from metamodel.solver.levenberg import cost_of, levenberg_marquardt
from metamodel.solver.local import descend
from metamodel.solver.optimum import Optimum, examine
from metamodel.solver.problem import Limits, Whitening
from metamodel.solver.shares import ShareProblem

_STEPS, _SCORINGS, _PLACES = 40, 4, 256
# For a curve that may pass 0 or 1, in successes among all the trials: the least chance that sets a
# weight. Without it the likelihood has a kink there.
_FLOOR = 0.1


def finished(
    noise: Noise, curve: Curve, optimum: Optimum, seed: int, remarks: tuple[str, ...] = ()
) -> Estimate:
    limits = optimum.problem.limits
    if isinstance(noise.errors, Binomial):
        theta = _likeliest(noise, curve, optimum)
        return estimate_at(noise, _cut_off(noise, curve, theta), limits, theta, seed, remarks)
    if (kept := _cut_off(noise, curve, optimum.theta)) is not curve:
        optimum = descend(problem_for(noise, kept, limits), optimum.theta, _STEPS) or optimum
    return Estimate(kept, optimum, noise, seed, remarks)


def estimate_at(
    noise: Noise, curve: Curve, limits: Limits, theta: Array, seed: int, remarks: tuple[str, ...]
) -> Estimate:
    noise = _weighted_by(noise, curve, theta)
    return Estimate(curve, examine(problem_for(noise, curve, limits), theta), noise, seed, remarks)


def _floor(noise: Noise, curve: Curve, theta: Array) -> float:
    natural = is_natural(curve, theta, noise.possible)
    return LEAST_VARIANCE if natural else _FLOOR / noise.runs.n_runs


def _weighted_by(noise: Noise, curve: Curve, theta: Array) -> Noise:
    if not isinstance(noise.errors, Binomial):
        return noise
    chances = curve.model.value(noise.runs.inputs.T, theta)
    return replace(noise, errors=noise.errors.at(chances, _floor(noise, curve, theta)))


def likelihood_problem(noise: Noise, curve: Curve, optimum: Optimum) -> ShareProblem:
    problem, errors = optimum.problem, noise.errors
    assert isinstance(errors, Binomial)
    trials = Whitening(np.sqrt(errors.moments.count / errors.dispersion.factor))
    floor = _floor(noise, curve, optimum.theta)
    return ShareProblem(problem.model, problem.x, problem.y, trials, problem.limits, floor=floor)


def _likeliest(noise: Noise, curve: Curve, optimum: Optimum) -> Array:
    """Fisher's scoring has the last word, as the roots of the deviance near their least slowly."""
    problem, limits = likelihood_problem(noise, curve, optimum), optimum.problem.limits
    found = levenberg_marquardt(problem, optimum.theta[None], iterations=_STEPS, tolerance=1e-7)
    theta, cost = found.theta[0], found.cost[0]
    if not np.isfinite(theta).all():  # It ran off to a limit of the curve.
        return optimum.theta
    for _ in range(_SCORINGS if np.isfinite(cost) else 0):
        weighted = problem_for(_weighted_by(noise, curve, theta), curve, limits)
        local = examine(weighted, theta).unblocked
        moved = limits.step(theta, local.root @ local.pull)
        lower = np.isfinite(moved).all() and cost_of(problem.residuals(moved)) < cost + 1e-9
        if not lower or local.pull @ local.pull < 1e-18:
            break
        theta = moved
    return theta


def _cut_off(noise: Noise, curve: Curve, theta: Array) -> Curve:
    """With the limits that it would pass within the region written into it."""
    possible, runs = noise.possible, noise.runs
    if not possible:
        return curve
    values = curve.model.value(np.vstack([runs.inputs, runs.region.survey(_PLACES)]).T, theta)
    if not possible.excludes(values).any():
        return curve
    span = np.nanmin(values), np.nanmax(values)
    return with_parts(curve, lambda root: kept_within(root, possible.low, possible.high, span))
