"""The chance that a short formula is exactly right, and needs no correction.

Cross-validation cannot tell a formula that is exact from one that is merely good, so it would
leave the band of a true law several times too wide. The likelihood can. Each short formula enters
once more, *bare*, against all the members that kriging corrects.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from curves.operations import Array
from metamodel.estimation.kriging.member import Entrant, Member
from metamodel.estimation.kriging.observations import Observations
from metamodel.support.price import price_of_parameter

# The price of a correction by kriging, whose variance and lengths are fitted too.
_CORRECTION = 8.0
# On a smooth response that follows no law, the search gains about this much over plain kriging for
# each nat of a law's length, beyond the price of that.
_MIMICRY = 2.0
# No evidence makes a formula certain.
_MOST_TRUST = 0.98
# On the logit scale, about how near the best of many short formulas comes to any smooth chance.
_ALIKE = 0.05


def trusted(entrants: Sequence[Entrant]) -> tuple[dict[int, Member], Array]:
    """The bare form of each short entrant by its place, and for each of those its chance."""
    bare = {k: _bare(each.member) for k, each in enumerate(entrants) if each.short}
    if not bare:
        return {}, np.zeros(0)
    price = price_of_parameter(float(entrants[0].member.data.count.sum()))
    prices = np.array([price * each.size + 2 * each.nats for each in entrants])
    exact = np.array([member.deviance + prices[k] for k, member in bare.items()])
    best = entrants[[*bare][exact.argmin()]]
    # Plain kriging stands for "no formula holds". Against the constant it is a correction too.
    plain = _CORRECTION / 2 if best.size == 1 and not best.nats else -_MIMICRY * best.nats
    others = [e.member.deviance + (_CORRECTION if e.member.trend else plain) for e in entrants]
    scores = np.append(exact, others + prices)
    if not np.isfinite(exact.min()):
        return {}, np.zeros(0)
    chances = _shares(scores)
    # What a law loses for having rivals goes to all the rest, as if it had not been found.
    distinct = np.append([entrants[k].distinct for k in bare], np.ones(len(entrants)))
    rest = _shares(np.where(distinct < 1, np.inf, scores))
    chances = chances * distinct + chances @ (1 - distinct) * rest
    return bare, _MOST_TRUST * _resolution(best.member.data) * chances[: len(bare)]


def _resolution(data: Observations) -> float:
    """Near 1 if the runs could tell one S-shaped curve of a chance from another."""
    if data.about is None:
        return 1.0
    variances = data.own * (data.link.stretch(data.about) / (data.about * (1 - data.about))) ** 2
    return float(1 / (1 + 1 / (_ALIKE**2 * (1 / variances).sum())))


def _shares(scores: Array) -> Array:
    likelihood = np.exp((scores.min() - scores) / 2)
    return np.asarray(likelihood / likelihood.sum())


def _bare(member: Member) -> Member:
    """Where nothing measures the noise, all that the formula leaves is taken for that."""
    data, nugget = member.data, 0.0
    if not data.own.all():
        assert member.trend is not None
        values, terms = member.trend.linearised(data.x, data.link)
        squares = np.nan_to_num(data.y - values) ** 2 * (data.count if data.unreplicated else 1)
        nugget = squares.sum() / max(len(data) - terms.shape[1], 1) + (1e-12 * data.spread) ** 2
    return replace(member, kernel=replace(member.kernel, variance=0.0, nugget=float(nugget)))
