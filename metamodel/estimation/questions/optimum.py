"""Which inputs give the least or the greatest response."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import optimize

from curves.errors import FitError, InputError
from curves.operations import Array
from metamodel.data.footprint import Footprint
from metamodel.data.space import InputSpace
from metamodel.estimation.predictor import Predictor
from metamodel.estimation.questions.points import Held, held_values
from metamodel.support.arguments import check_probability
from metamodel.support.numerics import quietly

_DRAWS = 1000
_CLOUD = 3000
_MOST_LEVELS = 1024
_MOST_SWEEPS = 20


@quietly
def extreme(
    predictor: Predictor, sign: int, level: float, hold: Held | None, seed: int
) -> pd.DataFrame:
    """The inputs' intervals are percentiles of the best inputs of plausible true responses."""
    check_probability("level", level)
    runs, soundness = predictor.runs, predictor.soundness
    if soundness.pole:
        raise FitError("The curve has a pole within the region, so it has no best input.")
    box = runs.space.holding(held_values(predictor, hold))
    rng, relief = np.random.default_rng(seed), np.ptp(runs.mean) or 1.0

    def heights(points: Array) -> Array:
        return np.nan_to_num(sign * predictor.values(points.T) / relief, nan=np.inf, posinf=np.inf)

    def allowed(points: Array) -> Array:
        return points[soundness.allows(points.T) & np.isfinite(heights(points))]

    design = np.clip(runs.inputs[:_CLOUD], box.low, box.high)
    cloud = allowed(np.vstack([design, box.at(rng.uniform(-0.05, 1.05, (_CLOUD, len(box))))]))
    if not len(cloud):
        raise InputError(f"The held values leave no usable setting. {soundness.caveat}".strip())
    best = descend_in(box, heights, cloud[heights(cloud).argmin()], soundness.usable)
    steps = np.geomspace(1e-6, 0.5, _CLOUD)[:, None] * rng.standard_normal((_CLOUD, len(box)))
    cloud = np.vstack([best, allowed(box.nearest(best + steps * box.span)), cloud]).T

    ends = _spread_of_best(predictor, cloud, sign, level, rng)
    at = cloud[:, :1]
    value, half = predictor.values(at)[0], predictor.uncertainty((at, 1.0)).half_width(level)[0]
    rows = [
        (box.decode(j, best[j]), np.nan, np.nan) if box.categorical[j] else (best[j], *ends[j])
        for j in range(len(box))
    ]
    rows.append((value, value - half, value + half))
    return pd.DataFrame(rows, [*runs.x_names, runs.y_name], ["estimate", "lower", "upper"])


def descend_in(
    box: InputSpace, heights: Callable[[Array], Array], start: Array, usable: Footprint | None
) -> Array:
    """The nearest minimum: polish the continuous inputs, and try each discrete one's levels."""
    best = _polish(box, heights, start, usable)
    for _ in range(_MOST_SWEEPS):
        before = best
        for index in np.flatnonzero(box.discrete & (box.high > box.low)):
            levels = np.linspace(box.low[index], box.high[index], _MOST_LEVELS)
            levels = np.unique(np.append(levels, best[index] + np.arange(-50, 51)).round())
            trials = np.tile(best, (len(levels), 1))
            trials[:, index] = levels.clip(box.low[index], box.high[index])
            trials = trials[usable.covers(trials)] if usable else trials
            # The continuous inputs may suit a rival level only once they have moved too.
            leaders = np.unique(trials, axis=0)
            leaders = leaders[np.argsort(heights(leaders))[:3]]
            rivals = np.array([best, *(_polish(box, heights, each, usable) for each in leaders)])
            best = rivals[(heights(rivals) - 1e-12 * (np.arange(len(rivals)) == 0)).argmin()]
        if (best == before).all():
            break
    return best


def _polish(
    box: InputSpace, heights: Callable[[Array], Array], start: Array, usable: Footprint | None
) -> Array:
    free = np.flatnonzero(~box.discrete & (box.high > box.low))
    if not len(free):
        return start

    def points(shares: Array) -> Array:
        rows = np.tile(start, (len(np.atleast_2d(shares)), 1))
        rows[:, free] = box.low[free] + box.span[free] * shares
        return rows

    def height_and_slope(shares: Array) -> tuple[float, Array]:
        ahead, behind = (np.clip(shares + way * np.eye(len(free)), 0, 1) for way in (6e-6, -6e-6))
        found = heights(points(np.vstack([shares, ahead, behind]))) - floor
        rise = np.subtract(*found[1:].reshape(2, -1))
        return found[0], np.nan_to_num(rise / np.diag(ahead - behind), posinf=0, neginf=0)

    floor = heights(start[None])[0]
    limits = [{"type": "ineq", "fun": lambda u: usable.slack(points(u))[0]}] if usable else []
    found = optimize.minimize(
        height_and_slope,
        box.scaled(start)[free],
        jac=True,
        bounds=[(0, 1)] * len(free),
        constraints=limits,
        options={"ftol": 1e-15} | ({} if usable else {"gtol": 1e-12}),
    )
    end = points(found.x.clip(0, 1))
    return end[0] if found.fun < 0 and (not usable or usable.covers(end)[0]) else start


def _spread_of_best(
    predictor: Predictor, cloud: Array, sign: int, level: float, rng: np.random.Generator
) -> Array:
    """`cloud` starts with the best inputs."""
    errors = predictor.draws(cloud, _DRAWS, rng)
    if not np.isfinite(errors).all():
        return np.column_stack([cloud.min(axis=1), cloud.max(axis=1)])
    winners = cloud[:, (sign * (predictor.values(cloud) + errors)).argmin(axis=1)]
    lower, upper = np.quantile(winners, [(1 - level) / 2, (1 + level) / 2], axis=1)
    whole = predictor.runs.space.discrete
    lower, upper = np.where(whole, np.floor(lower), lower), np.where(whole, np.ceil(upper), upper)
    return np.column_stack([np.minimum(lower, cloud[:, 0]), np.maximum(upper, cloud[:, 0])])
