"""Measurements of the real system, as a user gives them, on a grid of responses and conditions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from curves.errors import InputError, suggestion
from curves.operations import Array
from metamodel.data.tables import names as naming
from metamodel.region import InputSpace
from metamodel.support.floats import floats
from metamodel.support.formatting import listed
from metamodel.support.frames import as_pandas
from metamodel.support.numerics import quietly

_MOST_CELLS, _BELIED = 2000, 0.001
_FORMS = (
    "a dict such as {'wait': (4.1, 0.2)}, with a value and its standard error for each response, "
    "or a data frame with a row for each observation"
)


@dataclass(frozen=True, eq=False)
class Measurements:
    """`values` are (responses, conditions, observations), with NaN where there is none.

    Observations in the same place came from the same row, or the same run of the real system.
    """

    responses: tuple[str, ...]
    # Which inputs were known, and a row of them, with zero for the others, for each condition.
    known: Array
    conditions: Array
    values: Array
    # The standard error of each, where it was stated.
    stated: Array
    warnings: tuple[str, ...] = ()

    @property
    def count(self) -> Array:
        return np.isfinite(self.values).sum(axis=2)

    @property
    def weights(self) -> Array:
        precision = np.where(np.isnan(self.stated), 1.0, self.stated.clip(1e-100) ** -2)
        return precision * np.isfinite(self.values)

    @property
    def mean(self) -> Array:
        return np.nansum(self.weights * self.values, axis=2) / self.weights.sum(axis=2)


@quietly
def measurements_of(observed: Any, responses: Sequence[str], space: InputSpace) -> Measurements:
    frame = _as_frame(observed, responses)
    titles = {str(title): title for title in frame.columns}
    if len(titles) < frame.shape[1]:
        raise InputError("Two columns of the measurements have the same name.")

    def column(name: str) -> Any:
        found = naming.matches(name, list(titles))
        return frame[titles.pop(found[0])] if len(found) == 1 else None

    exact_first = sorted([*responses, *space.names], key=lambda name: name not in titles)
    given = {name: found for name in exact_first if (found := column(name)) is not None}
    measured = [name for name in responses if name in given]
    if not measured:
        raise InputError(
            f"The measurements need a column named after a response: {listed(responses)}. "
            f"Their columns are {listed(map(repr, frame.columns)) or 'none'}. For a chance, "
            "its column holds 1 where the event happened and 0 where it did not."
        )
    known, rows = np.isin(space.names, list(given)), np.zeros((len(frame), len(space)))
    for j in np.flatnonzero(known).tolist():
        if given[name := space.names[j]].isna().any():
            raise InputError(f"Each measurement needs its {name}, and some have none.")
        rows[:, j] = space.encode(j, given[name])
    if not np.isfinite(rows).all():
        raise InputError("A condition of the measurements is infinite.")
    errors = {name: column(f"{name}_stderr") for name in measured}
    cells = np.array([_checked(name, given[name], errors[name]) for name in measured])
    order = np.arange(len(frame))
    if label := naming.first_meaning(titles, naming.LABEL):
        order = np.argsort(pd.factorize(column(label))[0], kind="stable")
    order = order[np.isfinite(cells[:, 0, order]).any(axis=0)]
    conditions, condition = np.unique(rows[order], axis=0, return_inverse=True)
    if len(conditions) * len(measured) > _MOST_CELLS:
        raise InputError(
            f"There are {len(conditions):,} conditions for each response, and {_MOST_CELLS:,} in "
            "all is the most. Round the conditions, or keep fewer steps."
        )
    slot = pd.Series(condition := condition.ravel()).groupby(condition).cumcount().to_numpy()
    grid = np.full((len(measured), 2, len(conditions), slot.max() + 1), np.nan)
    grid[:, :, condition, slot] = cells[:, :, order]
    warnings = [
        f"There is no measurement of {name}, so it is not used."
        for name in responses
        if name not in given
    ]
    warnings += [
        f"The column {title!r} of the measurements is neither a response nor an input, and is not "
        f"used.{suggestion(title, [*responses, *space.names])}"
        for title in titles
    ]
    found = Measurements(tuple(measured), known, conditions, grid[:, 0], grid[:, 1])
    # Rows of one condition are merged, so a conflict among them must be noticed first.
    squares = np.nansum(((found.values - found.mean[..., None]) / found.stated) ** 2, axis=(1, 2))
    df = (found.count - 1).clip(0).sum(axis=1)
    for k in np.flatnonzero((df > 0) & (special.chdtrc(df, squares) < _BELIED)):
        found.stated[k] = np.nan
        warnings.append(
            f"Measurements of {measured[k]} under one condition conflict, given their stated "
            "errors. Their scatter is used in place of those."
        )
    warnings += [
        f"The two numbers for {name} are read as a value and its standard error. If they are two "
        "observations, give them as rows of a table."
        for name, (value, error) in zip(measured, cells[:, :, 0], strict=True)
        if isinstance(observed, Mapping) and abs(error - value) < abs(value) / 3
    ]
    return replace(found, warnings=tuple(warnings))


def _as_frame(observed: Any, responses: Sequence[str]) -> pd.DataFrame:
    if isinstance(observed := as_pandas(observed), pd.DataFrame):
        named = [name for name in observed.index.names if name and name not in observed]
        return observed.reset_index(named) if named else observed
    if not isinstance(observed, Mapping) or not observed:
        raise InputError(f"observed must be {_FORMS}.")
    columns = {}
    for name, given in observed.items():
        if not naming.matches(str(name), responses):
            raise InputError(
                f"There is no metamodel of {name!r}.{suggestion(str(name), responses)} The "
                f"responses are {listed(responses)}. For an input that is known, use hold."
            )
        values = floats(given, f"The measurement of {name}")
        if values.ndim != 1 or len(values) < 2 or (len(values) == 2 and np.isnan(values).any()):
            raise InputError(
                f"For {name}, give a value and its standard error, such as (4.1, 0.2), or a list "
                "of 3 observations or more."
            )
        if len(values) == 2:
            values, columns[f"{name}_stderr"] = values[:1], pd.Series(values[1:])
        columns[name] = pd.Series(values)
    return pd.DataFrame(columns)


def _checked(name: str, values: Any, errors: Any) -> Array:
    """A row of values, and one of their standard errors."""
    values = floats(values, f"The measurements of {name}")
    if np.isinf(values).any() or np.isnan(values).all():
        raise InputError(f"The measurements of {name} must be finite, and not all missing.")
    if errors is None:
        return np.array([values, values * np.nan])
    errors = floats(errors, f"The standard errors of {name}")
    if not ((errors >= 0) & (errors < np.inf))[np.isfinite(values)].all():
        raise InputError(f"Each measurement of {name} needs a standard error that is 0 or more.")
    return np.array([values, np.where(np.isnan(values), np.nan, errors)])
