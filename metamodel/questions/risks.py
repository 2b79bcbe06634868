"""Limits that must hold in a share of the scenarios, and the search under them.

The slack of such a limit is a low quantile of the scenarios' margins. A search takes a smoothed
quantile of a few scenarios, and is then corrected by what all of them give at its answer.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from curves.operations import Array
from metamodel.estimation.distributions import t_upper
from metamodel.estimation.predictor import Uncertainty
from metamodel.questions.choices import Choices
from metamodel.questions.limits import Limit
from metamodel.questions.quantities import Valued
from metamodel.questions.scenarios import Averaged, Scenarios
from metamodel.region.restrictions import ROUNDING

_MOST_CORRECTIONS = 8
# In shares of a limit's scale.
_SETTLED, _FAR = 2e-4, 1e3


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


@dataclass(frozen=True, eq=False)
class Demands:
    """What the limits of one search ask. If `together`, their chance is that of all holding."""

    limits: Sequence[Limit]
    means: Sequence[Valued]
    scenarios: Scenarios
    chance: float | None
    together: bool

    @cached_property
    def _own(self) -> list[Limit]:
        return [
            each if mean is each.quantity else Risk.of({k: each}, self.scenarios, self.chance)
            for k, (each, mean) in enumerate(zip(self.limits, self.means, strict=True))
        ]

    @cached_property
    def _each(self) -> list[Limit]:
        """Without a chance, a limit is on the mean."""
        pairs = zip(self.limits, self.means, strict=True)
        return self._own if self.chance else [replace(each, quantity=mean) for each, mean in pairs]

    @cached_property
    def joint(self) -> Risk | None:
        """Of the limits that are in doubt, if there are several."""
        pairs = enumerate(zip(self.limits, self._own, strict=True))
        unsure = {k: each for k, (each, own) in pairs if own is not each or not each.quantity.exact}
        return Risk.of(unsure, self.scenarios, self.chance) if len(unsure) > 1 else None

    @property
    def searched(self) -> list[Limit]:
        if not (self.together and self.chance and self.joint):
            return self._each
        return [self.joint, *(e for k, e in enumerate(self.limits) if k not in self.joint.limits)]

    def judged(self, setting: Array) -> list[tuple[float, bool]]:
        """Each limit's chance, and whether it is met. If they fail together, the weakest is not."""
        chances = [each.chance(setting[None]).item() for each in self._own]
        met = [each.holds(setting[None]).item() for each in self._each]
        if self.joint and self.joint in self.searched and not self.joint.holds(setting[None])[0]:
            met[min(self.joint.limits, key=chances.__getitem__)] = False
        return list(zip(chances, met, strict=True))


def best_at_risk(choices: Choices, objective: Valued, sign: int, limits: Sequence[Limit]) -> Array:
    """As `Choices.best`, where the objective may be averaged, and a limit averaged or a `Risk`."""

    def few(quantity: Valued) -> Valued:
        if not isinstance(quantity, Averaged):
            return quantity
        return replace(quantity, scenarios=quantity.scenarios.to_search(choices.quantities))

    def roughened(limit: Limit) -> Limit:
        if isinstance(limit, Risk):
            scenarios = limit.scenarios.to_search(choices.quantities)
            return replace(limit, scenarios=scenarios, rough=True)
        return replace(limit, quantity=few(limit.quantity))

    involved = [objective, *limits, *(each.quantity for each in limits)]
    if not any(isinstance(each, Averaged | Risk) for each in involved):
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
