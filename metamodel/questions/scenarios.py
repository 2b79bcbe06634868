"""Scenarios: samples of the uncertain inputs and of the metamodels' errors, and means over them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from curves.errors import InputError
from curves.operations import Array
from metamodel.estimation.distributions import t_upper
from metamodel.estimation.predictor import Uncertainty
from metamodel.questions.quantities import Exact, Modelled, Quantity, Valued
from metamodel.region import InputSpace
from metamodel.region.restrictions import ROUNDING
from metamodel.region.uncertain import Uncertain
from metamodel.support.correlation import root_of
from metamodel.support.formatting import listed, percent
from metamodel.support.possible import Possible

_SCENARIOS, _SEARCHED, _SEARCHED_IF_DEAR, _DRAWS = 8192, 1024, 128, 2000
_AT_ONCE, _CASES = 2**16, 128
# Shares of the samples that may lie outside the region without a warning, and at all.
_UNNOTICED, _MOST_OUTSIDE = 0.0005, 0.2
_MOVED = (
    "They are moved to its edge or left out, so the tails of the answer are too short, and a "
    "chance may be off by as much as that share."
)


def within_reach(
    box: InputSpace,
    points: Array,
    quantities: Sequence[Quantity],
    fate: str = _MOVED,
    most: float = _MOST_OUTSIDE,
) -> tuple[Array, list[str]]:
    """Whether the runs speak of each sample once it is moved into the box, and any warning."""
    beyond = np.abs(points - (inside := box.nearest(points))) > ROUNDING * box.span
    usable = np.ones(len(points), bool)
    for each in quantities:
        usable &= each.speaks(inside)
    if (share := (beyond.any(axis=1) | ~usable).mean()) <= _UNNOTICED:
        return usable, []
    sides = [
        f"{box.names[j]} leaves {box.low[j]:.6g} to {box.high[j]:.6g} in {percent(own)} of them"
        for j, own in enumerate(beyond.mean(axis=0))
        if own
    ]
    sides += ["the runs say nothing of some combinations"] * (not usable.all())
    told = f"{percent(share)} of the samples lie outside the region of the runs: {listed(sides)}."
    if share > most:
        raise InputError(f"{told} That is too many. Make runs there, or narrow the distributions.")
    return usable, [f"{told} {fate}"]


@dataclass(frozen=True, eq=False)
class Scenarios:
    """`points` may leave the box. `luck` has the share at which each limit's error falls."""

    box: InputSpace
    varied: Array
    points: Array
    luck: Array

    @classmethod
    def of(cls, uncertain: Uncertain, correlation: Array) -> "Scenarios":
        points, shares = uncertain.sample(_SCENARIOS, len(correlation))
        luck = special.ndtr(special.ndtri(shares) @ root_of(correlation))
        return cls(uncertain.box, uncertain.varied, points, luck)

    def take(self, rows: Array | slice) -> "Scenarios":
        return replace(self, points=self.points[rows], luck=self.luck[rows])

    def to_search(self, quantities: Sequence[Quantity]) -> "Scenarios":
        dear = any(isinstance(each, Modelled) and each.predictor.cost > 1 for each in quantities)
        return self.take(slice(_SEARCHED_IF_DEAR if dear and self.varied.any() else _SEARCHED))

    @cached_property
    def _distinct(self) -> tuple[Array, Array]:
        rows = self.box.nearest(self.points) * self.varied
        rows, which = np.unique(rows, axis=0, return_inverse=True)
        return rows, which.ravel()

    @cached_property
    def middle(self) -> dict[int, float]:
        """By uncertain input, its value in the most central scenario."""
        rows, which = self._distinct
        places = self.box.embedded(rows)
        nearest = ((places - np.median(places[which], axis=0)) ** 2).sum(axis=1).argmin()
        return {j: rows[nearest, j] for j in np.flatnonzero(self.varied).tolist()}

    def mean_of(self, quantity: Quantity) -> Valued:
        varied = quantity.inputs & {*self.box.only(self.varied).names}
        return Averaged(quantity, self) if varied else quantity

    def around(self, setting: Array) -> Array:
        return np.where(self.varied, self.points, setting)

    def cases(self, means: Sequence[Valued], setting: Array) -> tuple[dict[str, Any], ...]:
        """A few scenarios, spread evenly over what they make of one quantity at this setting."""
        inner = [each.inner for each in means if isinstance(each, Averaged)]
        if not inner:
            return ()
        values = self.each(min(inner, key=lambda each: each.exact).values, setting[None])[0]
        step = len(values) // _CASES
        rows = self.box.nearest(self.points[values.argsort()[step // 2 :: step]])
        return tuple(map(self.box.only(self.varied).plain, rows[:, self.varied]))

    def each(self, function: Callable[[Array], Array], settings: Array) -> Array:
        """As (settings, scenarios), after any leading axes of the function's own."""
        rows, which = self._distinct
        found = []
        for part in np.array_split(settings, 1 + len(settings) * len(rows) // _AT_ONCE):
            values = function(np.where(self.varied, rows, part[:, None]).reshape(-1, len(self.box)))
            found.append(values.reshape(*values.shape[:-1], len(part), len(rows)))
        return np.concatenate(found, axis=-2)[..., which]


@dataclass(frozen=True, eq=False)
class Averaged:
    """A quantity's mean over the scenarios."""

    inner: Quantity
    scenarios: Scenarios

    @property
    def name(self) -> str:
        return self.inner.name

    @property
    def possible(self) -> Possible:
        return self.inner.possible

    @property
    def exact(self) -> bool:
        return self.inner.exact

    def values(self, points: Array) -> Array:
        return self.scenarios.each(self.inner.values, points).mean(axis=1)

    def uncertainty(self, points: Array) -> Uncertainty:
        """Of a single setting."""
        if isinstance(inner := self.inner, Exact):
            return inner.uncertainty(points)
        places = self.scenarios.box.nearest(
            self.scenarios.around(points[0])[: 2 * _SEARCHED_IF_DEAR]
        )
        errors = inner.predictor.draws(inner.own(places), _DRAWS, np.random.default_rng(0))
        df = np.median(inner.uncertainty(places).df, keepdims=True)
        reach = np.quantile(np.abs(errors.mean(axis=1)), 0.95, method="higher")
        return Uncertainty(np.nan_to_num(reach / t_upper(df, 0.025), nan=np.inf, posinf=np.inf), df)
