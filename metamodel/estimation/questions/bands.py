"""The metamodel at new inputs: values, bands and slopes, by the delta method."""

from typing import Any

import numpy as np
import pandas as pd

from curves.errors import InputError, suggestion
from curves.operations import Array
from metamodel.data import Experiment
from metamodel.data.arrays import floats
from metamodel.data.space import describe_point, level_text
from metamodel.estimation.distributions import t_upper
from metamodel.estimation.formula.estimate import Estimate
from metamodel.support.arguments import check_choice, check_probability
from metamodel.support.formatting import counted
from metamodel.support.numerics import quietly
from metamodel.support.warnings import announce

BANDS = ("pointwise", "simultaneous", "new_run")


def input_index(runs: Experiment, name: str) -> int:
    """Of an input given by its column's name, or as x, x1, x2, ..."""
    names = runs.x_names
    known = {f"x{j + 1}": j for j in range(len(names))} | ({"x": 0} if len(names) == 1 else {})
    known |= {column: j for j, column in enumerate(names)}
    if name not in known:
        raise InputError(
            f"{name!r} is not an input.{suggestion(str(name), names)} "
            f"The inputs are: {', '.join(names)}."
        )
    return known[name]


def as_points(runs: Experiment, x: Any) -> tuple[Array, tuple[int, ...]]:
    """`x` as (inputs, points), and the shape that an answer for it has."""
    names = runs.x_names
    named = isinstance(x, dict | pd.DataFrame) or (isinstance(x, pd.Series) and names[0] in x.index)
    if named:
        if missing := [name for name in names if name not in x]:
            raise InputError(f"x lacks {missing[0]!r}. The inputs are: {', '.join(names)}.")
        columns = [floats(x[name], name) for name in names]
        try:
            values = np.stack(np.broadcast_arrays(*columns), axis=-1)
        except ValueError:
            raise InputError("The inputs in x differ in length.") from None
    else:
        values = floats(x, "x")
        if len(names) == 1 and (values.ndim < 2 or values.shape[-1] != 1):
            values = values[..., None]
        if values.shape[-1:] != (len(names),):
            raise InputError(f"x needs a column for each input: {', '.join(names)}.")
    if not np.isfinite(values).all():
        raise InputError("x holds a missing or infinite value.")
    points = values.reshape(-1, len(names))
    _warn_outside(runs, points)
    return points.T, values.shape[:-1]


def _warn_outside(runs: Experiment, points: Array) -> None:
    low, high = runs.inputs.min(axis=0), runs.inputs.max(axis=0)
    slack = 1e-9 * (high - low)
    outside = ((points < low - slack) | (points > high + slack)).any(axis=1)
    if outside.any():
        first, more = describe_point(runs.x_names, points[outside.argmax()]), int(outside.sum()) - 1
        sentence = first + (f" (like {counted(more, 'other point')})" if more else "")
        announce(
            [
                f"{sentence} is outside the experimental region, {describe_region(runs)}. "
                "Nothing has checked this extrapolation."
            ],
        )


def describe_region(runs: Experiment) -> str:
    return ", ".join(
        f"{name} from {level_text(column.min())} to {level_text(column.max())}"
        for name, column in zip(runs.x_names, runs.inputs.T, strict=True)
    )


@quietly
def predict(estimate: Estimate, x: Any) -> Any:
    points, shape = as_points(estimate.runs, x)
    values = estimate.values(points)
    return np.array(values).reshape(shape) if shape else float(values[0])


@quietly
def band(estimate: Estimate, x: Any, level: float, kind: str) -> pd.DataFrame:
    check_probability("level", level)
    check_choice("kind of band", kind, BANDS)
    points, _ = as_points(estimate.runs, x)
    values, gradients = estimate.values(points), estimate.gradients(points)
    if kind == "new_run":
        return _table(estimate, points, "prediction", values, *_new_run(estimate, points, level))
    half = estimate.half_width(gradients, level, kind == "simultaneous")
    stderr = estimate.stderr_of(gradients)
    return _table(estimate, points, "prediction", values, stderr, values - half, values + half)


def by_point(runs: Experiment, points: Array, columns: dict[str, Any]) -> pd.DataFrame:
    """A table that starts with the inputs, none of which may hide a column of results."""
    names = [f"{name} (input)" if name in columns else name for name in runs.x_names]
    return pd.DataFrame(dict(zip(names, points, strict=True)) | columns)


def _table(estimate: Estimate, points: Array, name: str, *columns: Array) -> pd.DataFrame:
    named = dict(zip([name, "stderr", "lower", "upper"], columns, strict=True))
    return by_point(estimate.runs, points, named)


def _new_run(estimate: Estimate, points: Array, level: float) -> tuple[Array, Array, Array]:
    """The standard error and the ends, worked out on the scale of the fit."""
    values, gradients = estimate.values(points), estimate.gradients(points)
    transform = estimate.optimum.problem.transform
    slope = transform.slope(values) if transform else 1.0
    curve = (estimate.stderr_of(gradients) * slope) ** 2
    run, run_df = run_variance(estimate, points)
    df = (curve + run) ** 2 / (curve**2 / estimate.covariance.df_of(gradients) + run**2 / run_df)
    if estimate.noise.errors.pools and not estimate.noise.controlled:
        df = run_df  # Both parts rest on the same estimate of variance.
    stderr = np.nan_to_num(np.sqrt(curve + run), nan=np.inf, posinf=np.inf)
    half = stderr * t_upper(np.where(np.isnan(df), run_df, df), (1 - level) / 2)
    if transform is None:
        return stderr, values - half, values + half
    centre = transform.apply(values)
    lowest = np.maximum(centre - half, transform.apply(np.zeros(1)))
    return stderr / slope, transform.invert(lowest), transform.invert(centre + half)


def run_variance(estimate: Estimate, points: Array) -> tuple[Array, Array]:
    """Of one run, with no controls, interpolated between the design points on the log scale."""
    noise, count = estimate.noise, points.shape[1]
    if noise.errors.pools:
        optimum, errors = estimate.optimum, noise.errors
        pooled = noise.plain.pooled if noise.controlled else errors.unit_variance(optimum)
        return np.full(count, pooled), np.full(count, errors.residual_df(optimum))
    variance, df = noise.plain.steady(pool=False)
    if noise.settings.control_covariance is not None:
        variance, df = (
            np.full(len(df), np.asarray(noise.settings.control_covariance)[..., 0, 0]),
            df + np.inf,
        )
    design, known = estimate.runs.inputs, np.stack([np.log(variance), 1 / df])
    if len(points) == 1:
        logs, inverse_df = (np.interp(points[0], design[:, 0], row) for row in known)
    else:
        from scipy.spatial import KDTree

        span = np.where(np.ptp(design, axis=0) > 0, np.ptp(design, axis=0), 1.0)
        nearest = range(1, min(2 * len(points), len(design)) + 1)
        distance, index = KDTree(design / span).query(points.T / span, k=list(nearest))
        weight = 1 / (distance**2 + 1e-24)
        logs, inverse_df = (known[:, index] * weight).sum(axis=2) / weight.sum(axis=1)
    return np.exp(logs), 1 / inverse_df


@quietly
def sensitivity(
    estimate: Estimate, x: Any, input: str | None, level: float, kind: str
) -> pd.DataFrame:
    check_probability("level", level)
    runs, model = estimate.runs, estimate.curve.model
    if input is None and len(runs.x_names) > 1:
        raise InputError(f"Name the input for the {kind}: one of {', '.join(runs.x_names)}.")
    index = 0 if input is None else input_index(runs, input)
    points, _ = as_points(runs, x)
    values = model.slopes(points, estimate.theta)[index]
    gradients = _slope_gradients(estimate, points, index)
    if kind == "elasticity":
        response = estimate.values(points)
        gradients -= (values / response)[:, None] * estimate.gradients(points)
        gradients *= (points[index] / response)[:, None]
        values = values * points[index] / response
    half = estimate.half_width(gradients, level)
    stderr = estimate.stderr_of(gradients)
    return _table(estimate, points, kind, values, stderr, values - half, values + half)


def _slope_gradients(estimate: Estimate, points: Array, index: int) -> Array:
    """Central differences of the gradient along one input, one-sided at the edge of the domain."""
    step = np.zeros(points.shape)
    span = np.ptp(estimate.runs.inputs[:, index]) or 1.0
    size = np.abs(points[index])
    step[index] = 1e-5 * np.where(size > 1e-9 * span, np.minimum(size, span), 1e-3 * span)
    here, ahead, behind = (estimate.gradients(points + s * step) for s in (0, 1, -1))
    change = np.where(np.isfinite(behind), (ahead - behind) / 2, ahead - here)
    return change / step[index][:, None]
