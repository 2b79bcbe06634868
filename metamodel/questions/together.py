"""Several responses of the same runs: how their noise, and their metamodels' errors, go together.

A metamodel's error at a place is Σ wᵢ eᵢ, from the standardised noise eᵢ of each design point's
mean, plus a part that owes nothing to noise. For least squares and for kriging, wᵢ is the
covariance of the errors at that place and at point i, over that mean's standard error. So two
errors have the correlation of the runs, times Σ wᵢ w′ᵢ over their own standard errors.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from curves.operations import Array
from metamodel.estimation.predictor import Predictor
from metamodel.questions.quantities import Modelled, Quantity
from metamodel.region import InputSpace, spread_rows
from metamodel.support.correlation import correlation_of

_DRAWS, _MOST_POINTS, _PLACES = 1500, 150, 24


def variance_of_run(predictor: Predictor, x: Array) -> Array:
    """In the units of y. It is NaN where nothing measures it."""
    noise, values = predictor.run_noise(x), predictor.values(x)
    if noise.trials:
        return values * (1 - values) / noise.trials
    return noise.variance * noise.link.stretch(values) ** 2


def noise_correlation(predictors: Sequence[Predictor]) -> Array:
    """Runs are paired by their design point and their order there. Others count as independent."""
    if len(predictors) == 1:
        return np.ones((1, 1))
    codes: dict[tuple, int] = {}
    columns = []
    for predictor in predictors:
        runs = predictor.runs
        point, misses = np.arange(runs.n_points), runs.mean - predictor.values(runs.inputs)
        if runs.y is not None and runs.point is not None and len(runs.y) > runs.n_points:
            point = runs.point
            misses = runs.y - pd.Series(runs.y).groupby(point).transform("mean").to_numpy()
        # A point that lost a run in one response would pair the rest wrongly.
        keys = zip(_names_of_points(predictor), runs.rows_a_point.tolist(), strict=True)
        code = np.array([codes.setdefault(key, len(codes)) for key in keys])
        slots = (code[point] << 32) + pd.Series(point).groupby(point).cumcount().to_numpy()
        sd = np.sqrt(variance_of_run(predictor, runs.inputs))
        columns.append(pd.Series(misses / np.where(sd > 0, sd, np.inf)[point], slots))
    return correlation_of(pd.concat(columns, axis=1).to_numpy())


def error_correlation(space: InputSpace, quantities: Sequence[Quantity]) -> Array:
    """Of the errors at one setting, on average over the space. A formula has none."""
    own = [getattr(each, "predictor", each) for each in quantities]
    distinct = {id(each.predictor): each for each in quantities if isinstance(each, Modelled)}
    within = noise_correlation([each.predictor for each in distinct.values()])
    if np.count_nonzero(within) > len(distinct):
        places = space.at(np.random.default_rng(0).random((_PLACES, len(space))))
        weights = pd.concat([_weights(each, places) for each in distinct.values()], axis=1)
        flat = np.nan_to_num(weights.to_numpy().T).reshape(len(distinct), -1)
        within = np.where(np.eye(len(distinct)), 1.0, within * (flat @ flat.T) / _PLACES)
    picks = np.array([[id(each) == key for key in distinct] for each in own], float)
    return np.where(np.eye(len(own)), 1.0, picks @ within @ picks.T)


def _names_of_points(predictor: Predictor) -> list[str]:
    space = predictor.runs.space
    return [
        repr(sorted(zip(space.names, space.texts(point), strict=True)))
        for point in predictor.runs.inputs
    ]


def _weights(quantity: Modelled, places: Array) -> pd.DataFrame:
    """Each wᵢ over the standard error, with a row a design point and a column a place."""
    predictor, runs = quantity.predictor, quantity.predictor.runs
    rows = spread_rows(runs.inputs, _MOST_POINTS)
    x = np.vstack([quantity.own(places), runs.inputs[rows]])
    draws = np.nan_to_num(predictor.draws(x, _DRAWS, np.random.default_rng(0)), posinf=0)
    here, there = np.split(draws - draws.mean(axis=0), [len(places)], axis=1)
    noise = variance_of_run(predictor, runs.inputs[rows]) / runs.rows_a_point[rows]
    scales = np.sqrt(np.where(noise > 0, noise, np.inf) * len(rows) / runs.n_points)
    weights = there.T @ here / _DRAWS / scales[:, None]
    variance = np.maximum((weights**2).sum(axis=0), (draws[:, : len(places)] ** 2).mean(axis=0))
    return pd.DataFrame(weights / np.sqrt(variance), np.array(_names_of_points(predictor))[rows])
