"""Which inputs give the least or the greatest response."""

import numpy as np
import pandas as pd

from curves.errors import FitError
from curves.operations import Array
from metamodel.estimation.predictor import Predictor
from metamodel.questions.bands import band_at
from metamodel.questions.choices import Choices
from metamodel.questions.points import Held, held_box, warn_of_extrapolation
from metamodel.questions.quantities import Modelled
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
    runs = predictor.runs
    if predictor.soundness.pole:
        raise FitError("The curve has a pole within the region, so it has no best input.")
    box, rng = held_box(runs.region.space, hold), np.random.default_rng(seed)
    objective = Modelled.on(runs.space, runs.y_name, predictor)
    choices = Choices.for_all(box, [objective])
    best = choices.best(objective, sign)
    warn_of_extrapolation(predictor, best[None])

    far = np.vstack([runs.inputs[:_CLOUD], box.scattered(_CLOUD, rng)])
    steps = np.geomspace(1e-6, 0.5, _CLOUD)[:, None] * rng.standard_normal((_CLOUD, len(box)))
    cloud = np.vstack([best, choices.among(np.vstack([best + steps * box.side_at(best), far]))])
    ends = _spread_of_best(predictor, cloud, sign, level, rng)
    value, _, lower, upper = np.ravel(band_at(predictor, best[None], level, "pointwise"))
    rows = [
        (box.decode(j, best[j]), np.nan, np.nan) if box.categorical[j] else (best[j], *ends[j])
        for j in range(len(box))
    ]
    rows.append((value, lower, upper))
    return pd.DataFrame(rows, [*runs.x_names, runs.y_name], ["estimate", "lower", "upper"])


def _spread_of_best(
    predictor: Predictor, cloud: Array, sign: int, level: float, rng: np.random.Generator
) -> Array:
    """`cloud` starts with the best inputs."""
    if predictor.cost > 1:
        cloud = _contenders(predictor, cloud, sign)
    errors = predictor.draws(cloud, _DRAWS, rng)
    if not np.isfinite(errors).all():
        return np.column_stack([cloud.min(axis=0), cloud.max(axis=0)])
    winners = cloud[(sign * (predictor.values(cloud) + errors)).argmin(axis=1)]
    lower, upper = np.quantile(winners, [(1 - level) / 2, (1 + level) / 2], axis=0)
    whole = predictor.runs.space.discrete
    lower, upper = np.where(whole, np.floor(lower), lower), np.where(whole, np.ceil(upper), upper)
    return np.column_stack([np.minimum(lower, cloud[0]), np.maximum(upper, cloud[0])])


def _contenders(predictor: Predictor, cloud: Array, sign: int) -> Array:
    """Where draws are dear: a part of the settings that could be the best, the first among them."""
    shares = predictor.runs.region.space.scaled(cloud := cloud[::2])
    cloud = cloud[np.append(True, np.abs(shares[1:] - shares[0]).max(axis=1) > predictor.step / 10)]
    heights = sign * predictor.values(cloud)
    reach = predictor.uncertainty((cloud, 1.0)).half_width(0.999)
    return cloud[heights - reach <= heights[0] + reach[0]]
