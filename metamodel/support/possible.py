"""The values that a response can take, and intervals that keep within them."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from curves.errors import InputError
from curves.operations import Array
from metamodel.support.links import Link, Logit

Ends = tuple[float | None, float | None]


@dataclass(frozen=True)
class Possible:
    """Between two limits an interval leans away from the nearer, as it is even on the logit scale.

    That is so for a curve that is `exact`, and never reaches a limit. Any other metamodel may be
    wrong about how fast the truth nears a limit. So its intervals only grow by leaning, on a scale
    that ends a standard error beyond each limit, or a value at a limit would leave all open.
    """

    low: float = -math.inf
    high: float = math.inf
    exact: bool = False

    @classmethod
    def of(cls, ends: Ends | None) -> "Possible":
        low, high = ends or (None, None)
        return cls(-math.inf if low is None else low, math.inf if high is None else high)

    def __bool__(self) -> bool:
        return math.isfinite(self.low) or math.isfinite(self.high)

    def __str__(self) -> str:
        if self.two_sided:
            return f"from {self.low:g} to {self.high:g}"
        return f"at least {self.low:g}" if math.isfinite(self.low) else f"at most {self.high:g}"

    @property
    def two_sided(self) -> bool:
        return math.isfinite(self.high - self.low)

    def clip(self, values: Array) -> Array:
        return np.clip(values, self.low, self.high) if self else values

    def errors_within(self, values: Array, errors: Array) -> Array:
        """Errors that take no value beyond a limit. An infinite one still stands for unknown."""
        return np.where(
            np.isinf(errors), errors, np.clip(errors, self.low - values, self.high - values)
        )

    def excludes(self, values: Array) -> Array:
        return (values < self.low) | (values > self.high)

    def moved(self, values: Array, stderr: Array, by: Array) -> Array:
        """Where the values end after a move that would be `by` if there were no limits."""
        plain = values + by
        if not self.two_sided:
            return self.clip(plain)
        link = self._scale_for(stderr)
        bent = link.inverse(link(values) + by / link.stretch(values))
        longer = np.abs(bent - values) > np.abs(by)
        return self.clip(
            np.where(np.isfinite(bent) & (longer | self.exact) & (by != 0), bent, plain)
        )

    def distance(self, values: Array, stderr: Array, target: float, way: int) -> Array:
        """The move, up if `way` is 1 and down if it is −1, after which a value passes a target."""
        plain = way * (target - values)
        if way * target >= way * (self.high if way > 0 else self.low):
            return np.where(np.isnan(plain), np.nan, np.inf)
        if not self.two_sided:
            return plain
        link = self._scale_for(stderr)
        bent = way * (link(np.full(len(values), target)) - link(values)) * link.stretch(values)
        shorter = np.abs(bent) < np.abs(plain)
        return np.where(np.isfinite(bent) & (shorter | self.exact), bent, plain)

    def _scale_for(self, stderr: Array) -> Link:
        room: Any = 0.0 if self.exact else stderr
        return Logit(self.low - room, self.high - self.low + 2 * room)


ANYTHING, SHARES = Possible(), Possible(0.0, 1.0)


def checked_range(given: Any) -> Ends | None:
    """A user's `y_range`, with None for an end that has no limit."""
    if given is None:
        return None
    pair = list(given) if np.iterable(given) and not isinstance(given, str | dict) else []
    if len(pair) != 2 or not all(end is None or isinstance(end, Real) for end in pair):
        raise InputError(
            f"y_range must be (low, high), such as (0, 1) or (0, None), not {given!r:.60}."
        )
    limits = Possible.of((pair[0], pair[1]))
    if not limits.low < limits.high:
        raise InputError(f"In y_range the low end must be below the high one, but it is {given!r}.")
    low, high = (float(end) if math.isfinite(end) else None for end in (limits.low, limits.high))
    return low, high
