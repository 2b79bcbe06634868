"""From what users hand over (numbers, names, values by point) to checked arrays and tuples."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from curves.errors import InputError
from metamodel.data.store import Point
from metamodel.data.timed import TimedTrace
from metamodel.support.arguments import check_whole
from metamodel.support.formatting import counted


def as_floats(values: Any, subject: str) -> NDArray[np.float64]:
    """An array of real numbers, in which a missing or masked value is NaN. Text is not a number."""
    if isinstance(values, TimedTrace):
        raise InputError(f"{subject} is a TimedTrace, where its .averages(width) are needed")
    try:
        array = np.asarray(values)
        hidden = _hidden(values)
        if hidden is not None and array.dtype.kind in "biufO":
            array = np.where(hidden, np.nan, array)
        if array.dtype.kind == "O" and not any(isinstance(v, str | bytes) for v in array.flat):
            array = np.where(pd.isna(array), np.nan, array).astype(float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{subject} must hold only numbers: {error}") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{subject} must hold only real numbers, not {values!r:.60}.")
    return array.astype(float, copy=False)


def as_masked(values: Any, subject: str) -> Any:
    """As `as_floats`, but a masked array, which tells a masked value from a missing one."""
    array, hidden = as_floats(values, subject), _hidden(values)
    return np.ma.array(array, mask=False if hidden is None else hidden)


def _hidden(values: Any) -> NDArray[np.bool_] | None:
    """Where a masked array, or a list of masked rows, hides its values. None for anything else."""
    if np.ma.isMaskedArray(values):
        return np.ma.getmaskarray(values)
    rows = values if isinstance(values, list | tuple) and values and np.ndim(values[0]) else ()
    if any(map(np.ma.isMaskedArray, rows)):
        return np.array([np.ma.getmaskarray(row) for row in rows])
    return None


def as_names(argument: str, names: str | Sequence[str] | None) -> tuple[str, ...]:
    """No name, one, or several different ones."""
    if names is None:
        return ()
    every = tuple(names) if isinstance(names, list | tuple) else (names,)
    checked = tuple(name for name in every if isinstance(name, str) and name)
    if len(set(checked)) < len(every):
        raise InputError(f"{argument} must be a name or a list of different names, not {names!r}.")
    return checked


def default_inputs(count: int) -> tuple[str, ...]:
    return ("x",) if count == 1 else tuple(f"x{place}" for place in range(1, count + 1))


def by_point(argument: str, counts: Any, points: Sequence[Point], least: int) -> dict[Point, int]:
    """A whole number for each point, from one for all or one each in the design's order."""
    several = isinstance(counts, list | tuple | range) or getattr(counts, "ndim", 0) > 0
    each = list(counts) if several else [counts] * len(points)
    if len(each) != len(points):
        raise InputError(
            f"{argument} has {counted(len(each), 'value')}, "
            f"but the design has {counted(len(points), 'point')}."
        )
    for count in each:
        check_whole(argument, count, least)
    return {point: int(count) for point, count in zip(points, each, strict=True)}
