"""The error that a user can accept, and the level at which a curve is judged against it."""

from dataclasses import dataclass

import numpy as np

from curves.operations import Array
from metamodel.support.arguments import as_tolerance, check_positive, check_probability
from metamodel.support.formatting import number
from metamodel.support.warnings import announce


@dataclass(frozen=True)
class Tolerance:
    """A share of the response and an amount in its units, of which an error may meet either.

    A part that was not given is zero.
    """

    relative: float = 0.0
    absolute: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.relative or self.absolute)

    def allowed(self, response: Array) -> Array:
        """The error that is tolerated in a response of this size."""
        return np.maximum(self.relative * np.abs(response), self.absolute)

    def met_by(self, relative: Array | float, absolute: Array | float) -> Array:
        """By an error that is known in both forms."""
        return np.logical_or(relative <= (self.relative or -1), absolute <= (self.absolute or -1))

    def shrinkage(self, size: Array, error: Array, margin: Array) -> Array:
        """The share to which an error, and the margin of this size, must fall to meet it."""
        by_share = self.relative * size / (error + self.relative * margin)
        return np.fmax(by_share, self.absolute / error)

    def __str__(self) -> str:
        parts = [(self.relative, f"{number(100 * self.relative)}%")]
        parts += [(self.absolute, f"±{number(self.absolute)}")]
        return " or ".join(text for size, text in parts if size) or "none"


@dataclass(frozen=True)
class Standard:
    """What a curve is judged by."""

    alpha: float = 0.05
    tolerance: Tolerance = Tolerance()


def checked_standard(
    alpha: float, relative: float | str | None, absolute: float | None
) -> Standard:
    check_probability("alpha", alpha)
    check_positive("absolute_tolerance", absolute)
    share = as_tolerance(relative) if isinstance(relative, str) else relative
    check_positive("tolerance", share)
    if share and share >= 1 and not isinstance(relative, str):
        announce(f"A tolerance of {share:g} is {100 * share:g}%. For 10%, give 0.1.")
    return Standard(alpha, Tolerance(share or 0.0, absolute or 0.0))
