"""Data frames of any library as pandas' own, so that their columns go by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import InputError


def as_pandas(table: Any) -> Any:
    """A frame of polars, Arrow or Dask, or an array of records. Anything else stays as it is."""
    if isinstance(table, pd.DataFrame | pd.Series | Mapping | list | tuple | str | None):
        return table
    if isinstance(table, np.ndarray):
        names = table.dtype.names if table.ndim == 1 else None
    else:
        table = table.collect() if type(table).__name__ == "LazyFrame" else table
        names = getattr(table, "column_names", None) or getattr(table, "columns", None)
    if names is None or callable(names):
        return table
    if len(set(names := list(names))) < len(names):
        raise InputError("Two columns of the data frame have the same name.")
    return pd.DataFrame({name: np.asarray(table[name]) for name in names})
