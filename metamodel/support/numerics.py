"""Array arithmetic that survives overflow."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

from curves.operations import Array

EPSILON = float(np.finfo(float).eps)
# Covers a level summed step by step, and one saved with a spreadsheet's 15 digits.
ROUNDING = 1e-14

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def quietly(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Let inf and NaN arise without warnings, in a function that checks for them itself."""

    @wraps(function)
    def quiet(*args: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        with np.errstate(all="ignore"):
            return function(*args, **options)

    return quiet


def dot(first: Array, second: Array) -> Array:
    return np.einsum("...i,...i->...", first, second)


def largest(rows: Array) -> Array:
    """A divisor for each row that keeps its squares from overflowing or vanishing."""
    size = np.abs(rows).max(axis=-1, initial=0.0)
    return np.where((size > 0) & (size < np.inf), size, 1.0)


def extreme_rows(squares: Array) -> Array:
    """The rows of a batch whose sums of squares are at the edge of what a float can hold."""
    return np.flatnonzero(((squares > 1e250) | (squares < 1e-250)).any(axis=1))


def norms(rows: Array) -> Array:
    size = largest(rows)
    scaled = rows / size[..., None]
    return size * np.sqrt(dot(scaled, scaled))


def in_single_precision(rows: Array) -> Array:
    """For a rough score at twice the speed: each row to a size of 1, without slow tiny values."""
    rows = rows / (np.abs(rows).max(axis=1)[:, None] + 1e-300)
    return (rows * (np.abs(rows) > 1e-9)).astype(np.float32)


def least(values: Array, count: int) -> Array:
    """The places of the least few, in order."""
    values = np.nan_to_num(values, nan=np.inf)
    few = np.argpartition(values, count)[:count] if len(values) > count else np.arange(len(values))
    return few[np.lexsort((few, values[few].astype(np.float32)))]
