"""What `frozen=True` leaves open in a result."""

from typing import Any

import numpy as np


class ReadOnlyArrays:
    """Makes the arrays of a frozen dataclass read-only, in a copy or an unpickled one too."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)
        ReadOnlyArrays.__post_init__(self)
