"""Quantities and limits over scenarios: samples of the uncertain inputs and the metamodels' errors.

A limit holds with a chance p if that share of the scenarios keeps it, so its slack is a low
quantile of their margins. A search takes a smoothed quantile of a few scenarios, and is then
corrected by what all of them give at the setting that it found.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from curves.errors import InputError
from curves.operations import Array
from metamodel.estimation.distributions import t_upper
from metamodel.estimation.predictor import Uncertainty
from metamodel.questions.choices import Choices
from metamodel.questions.limits import Limit
from metamodel.questions.quantities import Exact, Modelled, Quantity, Valued
from metamodel.region import InputSpace
from metamodel.region.restrictions import ROUNDING
from metamodel.region.uncertain import Uncertain
from metamodel.support.correlation import root_of
from metamodel.support.formatting import listed, percent
from metamodel.support.possible import Possible

_SCENARIOS, _SEARCHED, _SEARCHED_IF_DEAR, _DRAWS = 8192, 1024, 128, 2000
_AT_ONCE, _MOST_CORRECTIONS = 2**16, 8
# In shares of a limit's scale.
_SETTLED, _FAR = 2e-4, 1e3
# Shares of the samples that may lie outside the region without a warning, and at all.
_UNNOTICED, _MOST_OUTSIDE = 0.0005, 0.2


def within_reach(
    box: InputSpace, points: Array, quantities: Sequence[Quantity], fate: str = ""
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
    if share > _MOST_OUTSIDE:
        raise InputError(f"{told} That is too many. Make runs there, or narrow the distributions.")
    moved = "They are moved to its edge or left out, so the tails of the answer are too short."
    return usable, [f"{told} {fate or moved}"]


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

    def around(self, setting: Array) -> Array:
        return np.where(self.varied, self.points, setting)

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


@dataclass(frozen=True, eq=False, kw_only=True)
class Risk(Limit):
    """That some `limits`, by their column of luck, all hold in the `required` share of scenarios.

    A `rough` one takes a metamodel's standard error from the middle scenario, and is smoothed.
    """

    limits: dict[int, Limit]
    scenarios: Scenarios
    rough: bool = False

    @classmethod
    def of(cls, limits: dict[int, Limit], scenarios: Scenarios, chance: float | None) -> "Risk":
        first = min(limits.values(), key=lambda each: each.quantity.exact)
        ends = first.quantity, first.low, first.high, first.relief
        return cls(*ends, chance, limits=limits, scenarios=scenarios)

    def slack(self, points: Array) -> Array:
        if self.required is None:
            return super().slack(points)
        margins = np.sort(self._margins(points), axis=1)
        ranks, place = np.arange(margins.shape[1]), (1 - self.required) * margins.shape[1]
        width = 1 + min(place, len(ranks) - place) / 3
        weights = (width - np.abs(ranks - place)).clip(0) if self.rough else ranks == int(place)
        return margins @ (weights / weights.sum())[:, None] + self.eased_by

    def chance(self, points: Array) -> Array:
        return (self._margins(points) >= -ROUNDING).mean(axis=1)

    def _margins(self, points: Array) -> Array:
        margins = [self._margins_of(limit, k, points) for k, limit in self.limits.items()]
        return np.nan_to_num(np.min(margins, axis=0), nan=-_FAR).clip(-_FAR, _FAR)

    def _margins_of(self, limit: Limit, column: int, points: Array) -> Array:
        quantity, possible = limit.quantity, limit.quantity.possible

        def errors(at: Array) -> Array:
            error = quantity.uncertainty(at)
            return np.array([error.stderr * error.widening, error.df])

        values = self.scenarios.each(quantity.values, points)
        if not quantity.exact:
            stderr, df = (
                errors(points)[..., None] if self.rough else self.scenarios.each(errors, points)
            )
            move = Uncertainty(stderr, df).reach(t_upper(df, self.scenarios.luck[:, column]))
            values = np.where(np.isinf(move), np.nan, possible.moved(values, stderr, move))
        low = limit.low if limit.low > possible.low else -np.inf
        high = limit.high if limit.high < possible.high else np.inf
        return np.minimum(values - low, high - values) / limit.scales.min(initial=limit.relief)


def best_at_risk(choices: Choices, objective: Valued, sign: int, limits: Sequence[Limit]) -> Array:
    """As `Choices.best`, where the objective may be averaged, and a limit averaged or a `Risk`."""

    def few(quantity: Valued) -> Valued:
        if not isinstance(quantity, Averaged):
            return quantity
        return replace(quantity, scenarios=quantity.scenarios.to_search(choices.quantities))

    def roughened(limit: Limit) -> Limit:
        if isinstance(limit, Risk):
            return replace(
                limit, scenarios=limit.scenarios.to_search(choices.quantities), rough=True
            )
        return replace(limit, quantity=few(limit.quantity))

    if not any(
        isinstance(each, Averaged | Risk)
        for each in [objective, *limits, *(each.quantity for each in limits)]
    ):
        return choices.best(objective, sign, limits)
    rough, objective = [*map(roughened, limits)], few(objective)
    tried: list[tuple[float, float, Array]] = []
    best = choices.best(objective, sign, rough)
    for _ in range(_MOST_CORRECTIONS):
        at = best[None]
        slacks = [each.slack(at) for each in limits]
        shortfall = sum(float((-each - ROUNDING).clip(0).sum()) for each in slacks)
        tried.append((shortfall, sign * objective.values(at).item(), best))
        gaps = [true - each.slack(at) for true, each in zip(slacks, rough, strict=True)]
        if not shortfall and all((np.abs(gap) < 2 * _SETTLED).all() for gap in gaps):
            break
        # A limit that is missed again and again is aimed at from further inside.
        hair = _SETTLED * sum(each[0] > 0 for each in tried[1:])
        rough = [
            replace(each, eased_by=each.eased_by + gap - hair * (gap != 0))
            for each, gap in zip(rough, gaps, strict=True)
        ]
        best = choices.best(objective, sign, rough, at)
        if sum(np.allclose(best, each[2], rtol=1e-7, atol=0) for each in tried) > 1:
            break
    return min(tried, key=lambda each: each[:2])[2]
