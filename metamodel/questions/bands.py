"""The metamodel at new inputs: values and slopes, each with its interval."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import InputError
from curves.operations import Array
from metamodel.estimation.predictor import Predictor, Term
from metamodel.questions.new_run import for_new_run
from metamodel.questions.points import as_points
from metamodel.support.arguments import check_choice, check_probability
from metamodel.support.numerics import quietly
from metamodel.support.warnings import announce

BANDS = ("pointwise", "simultaneous", "new_run")
# As a share of an input's range, a move that is more than the margin of any restriction.
_REAL_MOVE = 0.15


@quietly
def predict(predictor: Predictor, x: Any) -> Any:
    points, shape = as_points(predictor, x)
    values, space = predictor.values(points), predictor.runs.space
    if np.isnan(values).any() and (undefined := np.isnan(values) & ~space.outside(points)).any():
        place = space.place(points[undefined.argmax()], exact=True)
        hint = " A curve by level knows only the combinations of labels that were run."
        hint *= int(space.categorical.sum() > 1)
        announce(f"The metamodel is undefined at {place}.{hint}")
    return np.array(values).reshape(shape) if shape else float(values[0])


@quietly
def band(predictor: Predictor, x: Any, level: float, kind: str) -> pd.DataFrame:
    check_probability("level", level)
    check_choice("kind of band", kind, BANDS)
    points, _ = as_points(predictor, x)
    return _table(predictor, points, "prediction", *band_at(predictor, points, level, kind))


@quietly
def band_at(predictor: Predictor, x: Array, level: float, kind: str) -> tuple[Array, ...]:
    """The values, their standard errors, and the lower and upper ends."""
    values, error = predictor.values(x), predictor.uncertainty((x, 1.0))
    if kind == "new_run":
        return values, *for_new_run(predictor, x, values, error, level)
    half = error.half_width(level)
    if kind == "simultaneous":
        joint = error.reach(predictor.simultaneous(level))
        half = joint if error.widening != 1 else np.maximum(half, joint)
    return values, error.stderr, *error.ends(predictor.possible, values, half)


@quietly
def slope(predictor: Predictor, x: Any, input: str | None, level: float, kind: str) -> pd.DataFrame:
    """`kind` is "slope" or "elasticity"."""
    check_probability("level", level)
    space = predictor.runs.space
    if input is None and len(space) > 1:
        raise InputError(f"Name the input for the {kind}: one of {', '.join(space.names)}.")
    index = 0 if input is None else space.index(input)
    if space.categorical[index]:
        raise InputError(f"{space.names[index]} is a category, so it has no {kind}.")
    points, _ = as_points(predictor, x)
    values, terms = predictor.slopes(points, index), _difference(predictor, points, index)
    if kind == "elasticity":
        response = predictor.values(points)
        factor = points[:, index] / response
        terms = [(at, weight * factor) for at, weight in [*terms, (points, -values / response)]]
        values = values * factor
    error = predictor.uncertainty(*terms)
    if predictor.runs.region.restrictions:
        # Where the input cannot be moved on its own, the runs give a value but no slope.
        moves = predictor.runs.region.space.step(points, index, _REAL_MOVE)
        unknown = [predictor.uncertainty((points + m, 1.0)).stderr for m in (moves, -moves)]
        error = replace(error, stderr=np.where(np.isinf(unknown).all(axis=0), np.inf, error.stderr))
    half = error.half_width(level)
    return _table(predictor, points, kind, values, error.stderr, values - half, values + half)


def _difference(predictor: Predictor, x: Array, index: int) -> list[Term]:
    """A central difference along one input, one-sided at the edge of the domain."""
    step = predictor.runs.region.space.step(x, index, predictor.step)
    behind = np.where(np.isfinite(predictor.values(x - step))[:, None], x - step, x)
    weight = 1 / (x + step - behind)[:, index]
    return [(x + step, weight), (behind, -weight)]


def _table(predictor: Predictor, x: Array, name: str, *columns: Array) -> pd.DataFrame:
    named = dict(zip([name, "stderr", "lower", "upper"], columns, strict=True))
    return predictor.runs.space.table(x, named)
