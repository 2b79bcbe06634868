"""The base of results, which hands out nothing through which they could be changed."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from metamodel.support.formatting import Printable

_CHANGEABLE = (np.ndarray, pd.DataFrame, pd.Series, dict, list)


class Result(Printable):
    """For a frozen dataclass. Its tables, dicts and lists come as copies, and arrays read-only.

    That holds for fields and cached properties. A plain property must make its value afresh.
    """

    # A type checker would take this to mean that every attribute exists.
    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            value = object.__getattribute__(self, name)
            if isinstance(value, _CHANGEABLE) and name[0] != "_" and name in vars(self):
                return _guarded(value)
            return value


def _guarded(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        view = value.view()
        view.flags.writeable = False
        return view
    if isinstance(value, dict):
        return {key: _guarded(item) for key, item in value.items()}
    return value.copy() if isinstance(value, _CHANGEABLE) else value
