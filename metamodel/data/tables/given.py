"""The `x` that a caller gives to `Experiment`, as named columns of numbers or of labels."""

from collections.abc import Mapping, Sized
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import InputError
from metamodel.data.arrays import input_matrix, names_for
from metamodel.data.kinds import Kinds
from metamodel.data.levels import Floats
from metamodel.data.options import column_names
from metamodel.data.tables.categories import coded, holds_labels
from metamodel.region import Label
from metamodel.support.floats import floats


def given_inputs(
    x: Any, rows: int, x_names: Any, categorical: Any, integers: Any
) -> tuple[Floats, Kinds]:
    """A column of numbers for each input. `rows` is how many rows `x` should have."""
    columns = _columns(x, rows)
    names = names_for(x, x_names, len(columns), "x", "x_names")
    declared = column_names("categorical", categorical)
    labels: list[tuple[Label, ...]] = [()] * len(names)
    for j, (name, column) in enumerate(zip(names, columns, strict=True)):
        if name in declared or (column.dtype.kind in "bOUT" and holds_labels(_series(column))):
            columns[j], labels[j] = coded(_series(column))
        else:
            columns[j] = floats(column, "x" if len(names) == 1 else f"The input {name!r}")
    kinds = Kinds(names, tuple(labels), declared, column_names("integers", integers))
    return input_matrix(np.column_stack(columns) if len(names) > 1 else columns[0]), kinds


def _series(column: Any) -> pd.Series:
    return pd.Series(column, dtype=object if column.dtype.kind in "OUT" else None)


def _columns(x: Any, rows: int) -> list[Any]:
    if isinstance(x, Mapping | pd.DataFrame):
        columns = [_array(column) for _, column in x.items()]
    elif isinstance(x, tuple) and len(x) < rows and all(_length(part) == rows for part in x):
        columns = [_array(column) for column in x]  # as curve_fit takes them
    else:
        array = _array(x)
        if array.ndim not in (1, 2):
            raise InputError(f"x must be flat or have a column an input, not shape {array.shape}.")
        lies_across = array.ndim == 2 and len(array) < array.shape[1] == rows
        columns = [array] if array.ndim == 1 else list(array if lies_across else array.T)
    if not columns or not columns[0].size:
        raise InputError("x is empty: there are no runs.")
    if any(column.shape != (columns[0].size,) for column in columns):
        raise InputError("The inputs of x differ in length: each needs one value for each row.")
    return columns


def _length(part: Any) -> int:
    is_column = isinstance(part, Sized) and np.iterable(part) and not isinstance(part, str)
    return len(part) if is_column else -1


def _array(values: Any) -> Any:
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(object), np.nan)
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        raise InputError("The rows of x differ in length.") from None
    # NumPy would make text of the numbers that stand beside a label.
    return np.asarray(values, object) if array.dtype.kind == "U" else array
