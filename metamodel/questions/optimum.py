"""Which inputs give the least or the greatest response."""

import numpy as np
import pandas as pd

from curves.errors import FitError, InputError
from curves.operations import Array
from metamodel.estimation.predictor import Predictor
from metamodel.questions.points import Held, held_values
from metamodel.region.search import descend_in, scattered
from metamodel.support.arguments import check_probability
from metamodel.support.numerics import quietly

_DRAWS = 1000
_CLOUD = 3000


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
    cloud = allowed(np.vstack([design, scattered(box, _CLOUD, rng)]))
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


def _spread_of_best(
    predictor: Predictor, cloud: Array, sign: int, level: float, rng: np.random.Generator
) -> Array:
    """`cloud` starts with the best inputs."""
    if predictor.cost > 1:
        cloud = _contenders(predictor, cloud, sign)
    errors = predictor.draws(cloud, _DRAWS, rng)
    if not np.isfinite(errors).all():
        return np.column_stack([cloud.min(axis=1), cloud.max(axis=1)])
    winners = cloud[:, (sign * (predictor.values(cloud) + errors)).argmin(axis=1)]
    lower, upper = np.quantile(winners, [(1 - level) / 2, (1 + level) / 2], axis=1)
    whole = predictor.runs.space.discrete
    lower, upper = np.where(whole, np.floor(lower), lower), np.where(whole, np.ceil(upper), upper)
    return np.column_stack([np.minimum(lower, cloud[:, 0]), np.maximum(upper, cloud[:, 0])])


def _contenders(predictor: Predictor, cloud: Array, sign: int) -> Array:
    """Where draws are dear: a part of the settings that could be the best, the first among them."""
    cloud = cloud[:, ::2]
    apart = np.abs(cloud - cloud[:, :1]).T / predictor.runs.space.span
    cloud = cloud[:, np.append(True, apart[1:].max(axis=1) > predictor.step / 10)]
    heights = sign * predictor.values(cloud)
    reach = predictor.uncertainty((cloud, 1.0)).half_width(0.999)
    return cloud[:, heights - reach <= heights[0] + reach[0]]
