"""The scales on which a response can be modelled.

A link g takes y to its scale, and h = g⁻¹ takes it back. Each is a standard form, applied to
u = (y − origin)/unit, so that one class serves either sign and any limit of the response.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from curves.operations import Array

_BELOW_ONE = 1 - 2.0**-53


@dataclass(frozen=True)
class Link:
    """The identity. Another link overrides the standard form, and what follows from it."""

    origin: float = 0.0
    unit: float = 1.0

    name = "original"
    # A value near zero on this scale still has the rounding error of a number of this size.
    floor = 0.0
    # Whether the scale has just one end, its origin, which the runs may have chosen.
    one_sided = False

    @property
    def moved(self) -> str:
        """As a formula: where a value that is u from the origin ends after a move by z."""
        return "u + z"

    def _forward(self, u: Array) -> Array:
        return u

    def _back(self, z: Array) -> Array:
        return z

    def _stretch(self, u: Array) -> Array:
        """h′, as a function of u."""
        return np.ones_like(u)

    def _bend(self, u: Array) -> Array | float:
        """h″/h′, as a function of u."""
        return 0.0

    def _standard(self, y: Array) -> Array:
        return (y - self.origin) / self.unit if self.origin or self.unit != 1 else y

    def __call__(self, y: Array) -> Array:
        return self._forward(self._standard(y))

    def inverse(self, z: Array) -> Array:
        return self.origin + self.unit * self._back(z)

    def stretch(self, y: Array) -> Array:
        """How far y moves for a small unit on this scale. The link's derivative is 1 over it."""
        return self.unit * self._stretch(self._standard(y))

    def bias(self, y: Array, variance: Array) -> Array:
        """On this scale, how far an error of this variance lifts the mean of the way back."""
        return self._bend(self._standard(y)) * variance / 2


class Log(Link):
    name, floor, one_sided = "log", 1.0, True

    @property
    def moved(self) -> str:
        return "u*exp(z)"

    def _forward(self, u: Array) -> Array:
        return np.log(u)

    def _back(self, z: Array) -> Array:
        return np.exp(z)

    def _stretch(self, u: Array) -> Array:
        return u

    def _bend(self, u: Array) -> float:
        return 1.0


class Root(Link):
    name = "sqrt"

    @property
    def moved(self) -> str:
        return "(sqrt(u) + z)^2"

    def _forward(self, u: Array) -> Array:
        return np.sqrt(u)

    def _back(self, z: Array) -> Array:
        return np.maximum(z, 0) ** 2

    def _stretch(self, u: Array) -> Array:
        return 2 * np.sqrt(u)

    def _bend(self, u: Array) -> Array:
        return 1 / np.sqrt(u)


class Logit(Link):
    """For a response between the origin and one unit above it. Each may be given by place."""

    name, floor = "logit", 1.0

    @property
    def moved(self) -> str:
        return f"{self.unit!r}/(1 + ({self.unit!r}/u - 1)*exp(-z))"

    def _standard(self, y: Array) -> Array:
        return (y - self.origin) / self.unit

    def _forward(self, u: Array) -> Array:
        # A curve that only nears 1 is soon rounded to it.
        return special.logit(np.where(u == 1, _BELOW_ONE, u))

    def _back(self, z: Array) -> Array:
        return special.expit(z)

    def _stretch(self, u: Array) -> Array:
        return u * (1 - np.minimum(u, _BELOW_ONE))

    def _bend(self, u: Array) -> Array:
        return 1 - 2 * u


IDENTITY, LOG, LOGIT = Link(), Log(), Logit()
LINKS = {link.name: link for link in (IDENTITY, LOG, Root(), LOGIT)}
