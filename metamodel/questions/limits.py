"""Limits on quantities: the chance that one holds, and the constraint that it is for a search."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from curves.operations import Array
from metamodel.estimation.distributions import t_upper
from metamodel.estimation.predictor import Uncertainty
from metamodel.questions.quantities import Valued
from metamodel.region.search import violation

# As a share of a limit's scale. The search aims just inside, so that rounding leaves it inside.
_INSIDE = 5e-10
_FAR = 1e12


@dataclass(frozen=True, eq=False)
class Limit:
    """An end that is not limited is infinite. `relief` is how much the quantity varies."""

    quantity: Valued
    low: float
    high: float
    relief: float
    required: float | None = None
    eased_by: Array | float = 0.0

    @property
    def scales(self) -> Array:
        """For each end that is limited, what its slack is a share of."""
        ends = np.abs([self.low, self.high])
        return np.clip(ends[np.isfinite(ends)], 1e-3 * self.relief, self.relief)

    def slack(self, points: Array) -> Array:
        """How far inside each end each point is, with room for the required chance."""
        ends, values = np.array([self.low, self.high]), self.quantity.values(points)
        lower = upper = values
        if self.required is not None:
            error, risk = self.quantity.uncertainty(points), 1 - self.required
            # Each end may take the risk that the other leaves.
            tails = np.fmax(risk - self._tails(values, error)[::-1], risk / 2)
            reach = error.reach(error.widening * t_upper(error.df, tails)) * [[-1], [1]]
            moved = self.quantity.possible.moved(values, error.stderr, reach)
            lower, upper = np.where(np.isinf(error.stderr), np.nan, moved)
        gaps, limited = np.array([lower - self.low, self.high - upper]), np.isfinite(ends)
        # A limit that every possible value meets needs no margin for rounding.
        possible = self.quantity.possible
        gaps[[self.low <= possible.low, self.high >= possible.high]] += self.relief
        slack = gaps[limited].T / self.scales - _INSIDE * (self.low < self.high)
        return np.nan_to_num(slack, nan=-_FAR).clip(-_FAR, _FAR) + self.eased_by

    def shortfall(self, points: Array) -> Array:
        return (-self.slack(points)).clip(0)

    def eased_to(self, point: Array) -> "Limit":
        """Just so far that it holds at this point."""
        at = point[None]
        more = 0.0 if self.holds(at)[0] else self.shortfall(at)
        return replace(self, eased_by=self.eased_by + more)

    def holds(self, points: Array) -> Array:
        return violation([self.slack], points) == 0

    def chance(self, points: Array) -> Array:
        """That the true mean is within the limit; NaN where the runs do not determine it."""
        error = self.quantity.uncertainty(points)
        chance = (1 - self._tails(self.quantity.values(points), error).sum(axis=0)).clip(0, 1)
        chance = np.where(np.isinf(error.half_width(0.5)), np.nan, chance)
        exact = error.stderr <= _INSIDE * 1e-3 * self.relief
        return np.where(exact, self.holds(points), chance)

    def _tails(self, values: Array, error: Uncertainty) -> Array:
        """The chances that the truth is below the low end, and above the high one."""
        distance = partial(self.quantity.possible.distance, values, error.stderr)
        gaps = np.array([distance(self.low, -1), distance(self.high, 1)])
        return special.stdtr(np.fmin(error.df, 1e15), -gaps / (error.stderr * error.widening))
