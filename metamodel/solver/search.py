"""The least-squares optimum with no start: draw, screen, race and polish."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from curves.operations import Array
from metamodel.solver.aliases import with_plainest_waves
from metamodel.solver.levenberg import cost_of, levenberg_marquardt
from metamodel.solver.local import descend
from metamodel.solver.optimum import Optimum, examine
from metamodel.solver.problem import Limits, Problem
from metamodel.support.numerics import EPSILON

# A larger design is thinned to this many points until the polish.
MOST_POINTS = 300
_MOST_SIGNS = 6


def search(
    problem: Problem, seed: int, *, thorough: bool, hints: Mapping[int, float] | None = None
) -> Optimum | None:
    """None if the curve is undefined wherever it was tried.

    `thorough` spends several times more, for formulas that may be harder than the catalogue's.
    `hints` are values of some parameters, which half of the draws take.
    """
    if problem.is_linear:
        return descend(problem, np.nan_to_num(problem.limits.fixed))
    thorough = thorough or len(problem.x) > 1
    best = _search(problem, seed, thorough, hints)
    if best is None:
        return None
    if is_noisy(best):
        # On its way to a limit of the curve, the fit has begun to follow rounding errors.
        sound = _search(replace(problem, guarded=True), seed, thorough, hints)
        noise = problem.model.magnitude(problem.x, best.theta) * EPSILON
        luck = np.linalg.norm(problem.untransformed().whiten.scale * noise)
        if sound and sound.cost**0.5 <= 1.01 * best.cost**0.5 + luck + 1e-7 * best.size:
            best = examine(problem, sound.theta)
    best = _with_positive_signs(best) if best.regular else best
    return with_plainest_waves(best)


def quick_search(problem: Problem, seed: int, hints: Mapping[int, float]) -> Array | None:
    """A rough optimum at a small share of the cost, to tell which curves deserve the search."""
    if problem.is_linear:
        optimum = descend(problem, np.nan_to_num(problem.limits.fixed))
        return None if optimum is None else optimum.theta
    draws, field = (400, 12) if len(problem.x) <= 4 else (60, 3)
    leaders = _race(problem, _draw(problem, draws, hints, np.random.default_rng(seed)), field)
    return leaders[0] if len(leaders) else None


def is_noisy(optimum: Optimum) -> bool:
    return bool(optimum.problem.noisy(optimum.theta, margin=10))


def _search(
    problem: Problem, seed: int, thorough: bool, hints: Mapping[int, float] | None
) -> Optimum | None:
    rng = np.random.default_rng(seed)
    small = thinned(problem)
    unknown = int(problem.limits.free.sum()) - len(small.untransformed().solvable)
    draws = 2000 if thorough else min(400 * unknown + 100, 1500)
    field = 100 if thorough else min(20 * unknown + 4, 64)
    # A fast wave shows only in all the points.
    seen = problem if problem.model.waves else small

    leaders = _race(small, _draw(seen, draws, hints or {}, rng), field)
    if not len(leaders):
        leaders = _race(small, _draw(seen, 10 * draws, {}, rng), field)
        if not len(leaders):
            return None
    if unknown >= (3 if thorough else 4):
        leaders = _recombine(small, partial(_draw, seen, draws, {}), leaders, field, thorough, rng)
    if seen is not small:
        # A faint wave may lose to noise on the sample.
        larger = thinned(problem, 20 * MOST_POINTS)
        fresh = _draw(seen, 40, hints or {}, rng)
        leaders = _race(larger, np.concatenate([leaders, fresh]), 5)[:2]
    best = None
    for start in leaders:
        optimum = _polish(problem, start)
        if optimum and (best is None or optimum.cost < best.cost * (1 - 1e-9)):
            best = optimum
        # A leader that runs away, or that won on a sample, may yet be beaten by the next.
        if best and best.regular and small is problem:
            break
    return best


def _with_positive_signs(optimum: Optimum) -> Optimum:
    """Where a sign makes no difference, as a width's or a sigmoid's rate's, prefer it positive."""
    problem, theta = optimum.problem, optimum.theta
    flippable = problem.limits.free & (theta < 0) & (-theta <= problem.limits.upper)
    negative = [j for j in np.flatnonzero(flippable) if j not in problem.model.linear][:_MOST_SIGNS]
    if not negative:
        return optimum
    small = thinned(problem)
    mirrors = np.tile(theta, (2 ** len(negative), 1))
    mirrors[:, negative] *= list(product((1, -1), repeat=len(negative)))
    # The linear parameters are solved for the fitted values, which a true mirror image meets.
    target = replace(small, y=small.predict(theta)).untransformed()
    mirrors, residuals = target.solve_linear(mirrors, target.eliminable)
    level = target.whiten(target.y)
    same = cost_of(residuals) <= 1e-22 * (level @ level)
    best = int(np.where(same, (mirrors[:, negative] > 0).sum(axis=1), 0).argmax())
    return (descend(problem, mirrors[best]) or optimum) if best else optimum


def thinned(problem: Problem, most: int = MOST_POINTS) -> Problem:
    count = len(problem.y)
    if count <= most:
        return problem
    # Steps of the golden ratio cannot fall in step with a grid or a cycle in the data.
    places = np.arange(most) * (np.sqrt(5) - 1) / 2 % 1
    extremes = [*problem.x.argmin(axis=1), *problem.x.argmax(axis=1)]
    extremes += [problem.y.argmin(), problem.y.argmax()]
    return problem.at_points(np.union1d((places * count).astype(int), extremes))


def _draw(
    problem: Problem, count: int, hints: Mapping[int, float], rng: np.random.Generator
) -> Array:
    limits, y = problem.limits, problem.untransformed().y
    fixed = {int(j): float(limits.fixed[j]) for j in np.flatnonzero(~limits.free)}
    known = [fixed, {**hints, **fixed}] if hints else [fixed]
    parts = [problem.model.guess(problem.x, y, each, count // len(known), rng) for each in known]
    return _within(limits, np.concatenate(parts), rng)


def _within(limits: Limits, theta: Array, rng: np.random.Generator) -> Array:
    theta = np.where(limits.positive, np.abs(theta), theta)
    if not limits.bounded:
        return theta
    lower, upper = limits.lower, limits.upper
    mirrored = np.where(theta < lower, 2 * lower - theta, theta)
    mirrored = np.where(theta > upper, 2 * upper - theta, mirrored)
    between = lower + (upper - lower) * rng.random(theta.shape)
    return np.where((mirrored >= lower) & (mirrored <= upper), mirrored, between)


def _race(problem: Problem, draws: Array, field: int) -> Array:
    """The best few ends of the best `field` draws."""
    plain, limits = problem.untransformed(), problem.limits
    theta, residuals = plain.solve_linear(draws, plain.solvable)
    if plain.solvable != plain.eliminable:
        theta = np.clip(np.where(limits.positive, np.abs(theta), theta), limits.lower, limits.upper)
        theta, residuals = plain.solve_linear(theta, plain.eliminable)
    if plain is not problem:
        theta = np.concatenate([_race(plain, draws, field), theta])
        residuals = problem.residuals(theta)
    cost = np.where(np.isfinite(theta).all(axis=1), cost_of(residuals), np.inf)
    starts = _lowest(theta, cost, field)
    if not len(starts):
        return starts
    ends = levenberg_marquardt(
        problem,
        starts,
        iterations=15 + field // 2,
        tolerance=1e-7,
        eliminate=True,
        survivors=lambda iteration: max(field >> (iteration // 5), 3),
    )
    return _lowest(ends.theta, ends.cost, 3)


def _lowest(theta: Array, cost: Array, count: int) -> Array:
    """Up to `count` parameter vectors with finite and distinct costs, the lowest first."""
    order = np.argsort(cost, kind="stable")
    cost = cost[order]
    distinct = np.append(True, cost[1:] > cost[:-1] * (1 + 1e-7)) & np.isfinite(cost)
    return theta[order[distinct][:count]]


def _recombine(
    problem: Problem,
    draw: Callable[[np.random.Generator], Array],
    leaders: Array,
    field: int,
    thorough: bool,
    rng: np.random.Generator,
) -> Array:
    """Keep most of the leader and redraw the rest: peaks and cycles are found one at a time."""
    idle, patience = 0, 2 if thorough else 1
    for _ in range(5 * patience):
        fresh = draw(rng)
        redrawn = rng.random(fresh.shape) < rng.uniform(0.2, 0.7, (len(fresh), 1))
        found = _race(problem, np.where(redrawn, fresh, leaders[0]), field)
        pool = np.concatenate([leaders, found])
        cost = cost_of(problem.residuals(pool))
        idle = 0 if cost.min() < 0.99 * cost[0] else idle + 1
        leaders = _lowest(pool, cost, 3)
        if idle == patience or not len(leaders):
            break
    return leaders if len(leaders) else pool[:1]


def _polish(problem: Problem, start: Array) -> Optimum | None:
    optimum = descend(problem, start, evaluations=25)
    if optimum is None or optimum.stationary:
        return optimum
    # In a curved valley, variable projection goes much faster than MINPACK.
    for _ in range(10):
        before = optimum
        further = levenberg_marquardt(
            problem, before.theta[None], iterations=12, tolerance=1e-9, eliminate=True
        )
        optimum = descend(problem, further.theta[0], evaluations=15) or before
        if optimum.stationary or optimum.cost > before.cost * (1 - 1e-3):
            break
    return min(before, optimum, key=lambda each: each.cost)
