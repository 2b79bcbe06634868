"""The goal and the limits at the winner, from fresh runs that had no part in its choice.

Each measure gets the interval that suits it. A formula's interval joins the changes that their ends
make in it, allowing for their correlation (Zou and Donner's method of recovered variances).
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from curves.operations import Array
from metamodel.data.estimates import estimates
from metamodel.data.features import RunFeature
from metamodel.designs.seeking.belief import DISTRUST, Belief
from metamodel.questions.best_setting import Reading
from metamodel.region.limits import Stated
from metamodel.simulation.loop.rare_values import Rare
from metamodel.simulation.precision.mean_intervals import (
    Interval,
    mean_interval,
    proportion_interval,
)
from metamodel.support.numerics import quietly

# The search's own runs are ignored where the fresh ones miss them by this many standard errors.
_CONFLICT = 3.0


class _Measured(NamedTuple):
    estimate: float
    stderr: float
    lower: float
    upper: float
    # How much each run adds to the estimate's error, up to a factor.
    deviations: Array


def fewest_runs(feature: RunFeature, level: float) -> int:
    """For an interval. That of a percentile must end within the runs."""
    if feature.kind != "percentile" or feature.within:
        return 2
    return math.ceil(math.log((1 - level) / 2) / math.log(max(feature.share, 1 - feature.share)))


@quietly
def readings(
    belief: Belief,
    winner: Array,
    fresh: Mapping[str, Array],
    rare: Mapping[str, Rare],
    level: float,
) -> list[Reading]:
    """`fresh` holds the runs' values by measure."""
    aims, names = belief.aims, list(belief.aims.measures)
    measured = []
    for name in names:
        # Runs that are all 0 are still events, if others were 1.
        sample = belief.fields[belief.sources[name]].sample
        events = sample.events and 0 < sample.mean.mean() < 1
        own = _measured(belief.asked[name].feature, fresh[name], events, level)
        measured.append(_widened(own, fresh[name], rare[name].size, level) if name in rare else own)
    middle, stderr, lower, upper = np.array([each[:4] for each in measured]).T
    correlation = np.nan_to_num(np.atleast_2d(np.corrcoef([each.deviations for each in measured])))
    np.fill_diagonal(correlation, 1)

    def at(rows: Array) -> Array:
        return aims.values(winner[None], dict(zip(names, rows.T[..., None], strict=True)))[..., 0]

    def changes(ends: Array) -> Array:
        """As (aims, measures): what each measure does alone, by moving to one of these."""
        return at(np.where(np.eye(len(names), dtype=bool), ends, middle)) - estimate[:, None]

    def joined(parts: Array) -> Array:
        return np.sqrt(np.einsum("ij,jk,ik->i", parts, correlation, parts).clip(0))

    estimate = at(middle[None])[:, 0]
    down, up = changes(lower), changes(upper)
    way = np.where(up >= down, 1, -1)
    below, above = (joined(way * np.maximum(side * down, side * up).clip(0)) for side in (-1, 1))
    nudged = np.abs([changes(middle + side * stderr / 100) for side in (-1, 1)])
    errors = 100 * joined(way * np.fmax(*nudged))
    found, believed = [], np.transpose(belief.summary(winner[None]))[0]
    share = len(fresh[names[0]]) / max(each.sample.count.sum() for each in belief.fields.values())
    for k, stated in enumerate(aims.stated):
        reading = Reading(
            stated.name, estimate[k], errors[k], estimate[k] - below[k], estimate[k] + above[k]
        )
        if k:
            known = None if aims.roots[k].names & {*rare} else believed[k]
            chance = _chance(stated, reading, known, share, level) if k in aims.uncertain else 1.0
            reading = Reading(*reading[:5], stated.low, stated.high, chance, chance >= aims.chance)
        found.append(reading)
    return found


def _measured(feature: RunFeature, y: Array, events: bool, level: float) -> _Measured:
    reach, together = special.ndtri((1 + level) / 2), np.zeros(len(y), int)
    if not feature.averages:
        [value], [sd], [df], deviations = estimates(feature, y, together)
        if feature.kind == "sd":
            reach = special.stdtrit(df, (1 + level) / 2) * sd / math.sqrt(len(y)) / (value or 1)
            lower, upper = value * np.exp([-reach, reach])
        else:  # Hutson's, between the runs whose ranks hold the percentile whatever the shape.
            ranks = (len(y) + 1) * np.array([feature.share, 1 - feature.share])
            shares = special.betaincinv(*ranks, np.array([1 - level, 1 + level]) / 2)
            lower, upper = np.quantile(y, shares, method="weibull")
        return _Measured(value, sd / math.sqrt(len(y)), lower, upper, deviations)
    if feature.counts_events or set(y) == {0, 1} or (events and set(y) <= {0, 1}):
        found = proportion_interval(int(y.sum()), len(y), level=level)
        assert isinstance(found, Interval)
        return _Measured(found.estimate, found.half_width / reach, found.lower, found.upper, y)
    if not np.ptp(y):
        return _Measured(y[0], 0.0, y[0], y[0], y)
    found = mean_interval(y, level=level)
    assert isinstance(found, Interval)
    return _Measured(found.estimate, y.std(ddof=1) / math.sqrt(len(y)), found.lower, found.upper, y)


def _widened(own: _Measured, y: Array, size: float, level: float) -> _Measured:
    """By as many more rare values of this size as these runs leave possible."""
    seen = proportion_interval(int(((y - np.median(y)) / size > 0.5).sum()), len(y), level=level)
    assert isinstance(seen, Interval)
    reach = size * (seen.upper - seen.estimate)
    stderr, end = abs(reach) / special.ndtri((1 + level) / 2), own.estimate + reach
    return own._replace(
        stderr=max(own.stderr, stderr), lower=min(own.lower, end), upper=max(own.upper, end)
    )


def _chance(
    limit: Stated, fresh: Reading, belief: Array | None, share: float, level: float
) -> float:
    """That the limit holds, by the fresh runs and, at a discount, the search's runs nearby.

    The fresh runs are a `share` of those, which caps how much surer than they the belief can be.
    """
    if not fresh.stderr:
        return float(limit.low <= fresh.estimate <= limit.high)
    risk = 0.0
    for way, end, bound in ((-1, limit.low, fresh.lower), (1, limit.high, fresh.upper)):
        own = abs(bound - fresh.estimate) / special.ndtri((1 + level) / 2) or fresh.stderr
        middle, weight = fresh.estimate, 1.0
        if belief is not None:
            stderr = max(DISTRUST * belief[1], own * math.sqrt(share))
            if abs(belief[0] - middle) < _CONFLICT * math.hypot(own, stderr):
                weight = stderr**2 / (own**2 + stderr**2)
                middle = weight * middle + (1 - weight) * belief[0]
        risk += special.ndtr(way * (middle - end) / (own * math.sqrt(weight)))
    return float(np.clip(1 - risk, 0, 1))
