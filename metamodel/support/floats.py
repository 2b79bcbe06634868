"""A caller's values as an array of real numbers."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import InputError
from curves.operations import Array


def floats(values: Any, what: str) -> Array:
    """A fresh array of real numbers. Missing values become NaN, and text is refused."""
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, floats(values.data, what))
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        raise InputError(f"The rows of {what} differ in length.") from None
    if array.dtype.kind in "biuf":
        return array.astype(np.float64, order="C")
    if array.dtype.kind != "O":
        kind = {"c": "complex numbers", "M": "dates", "m": "durations"}.get(array.dtype.kind)
        raise InputError(f"{what} must hold real numbers, but holds {kind or 'text'}.")
    numbers = [_real(item, what) for item in array.flat]
    return np.array(numbers, np.float64).reshape(array.shape)


def _real(item: Any, what: str) -> float:
    if item is None or item is pd.NA:
        return np.nan
    if not isinstance(item, str | bytes | complex | np.ndarray):
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            return float(item)
    kind = "text such as " if isinstance(item, str) else ""
    raise InputError(f"{what} must hold real numbers, but holds {kind}{item!r:.60}.")
