"""Wild values: runs that lie too far from the rest for any usual kind of noise.

A simulator's output is often skewed, and its spread changes from point to point. So a run is wild
only if it is far in every sense: by many times the range of the runs at its point and at the
points around it, and, if it is larger than they are, on a log scale too.
"""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from metamodel.data.levels import Codes, Floats, first_rows

_RANGES = 10
# The chance that lognormal noise passes the test on the log scale anywhere in an experiment.
_LEVEL = 0.002
# A power law overstates the tail of usual noise, so this level is far from reached.
_TAIL_LEVEL = 0.02
# Noise that spreads this much above its centre, in logs, is judged on the log scale alone.
_HEAVY_TAIL = 1.4
_MOST_EXAMINED = 20
_MOST_SORTED = 20_000
_FAILURE_CODE = re.compile(r"-?9{3,}\.[09]*")


class Scatter(NamedTuple):
    """The range that runs can span, with the count of different values that it rests on, and
    their standard deviation on a log scale, with its degrees of freedom."""

    range: float
    varied: int
    log_sd: float
    df: float


def wild_runs(
    y: Floats, point: Codes, places: Floats, mean: Floats, sd: Floats, count: Codes
) -> list[int]:
    """The indices of the wild runs. `places` are the design points in the unit cube."""
    if len(y) == len(places):
        kept = first_rows(point)
        found = _among_points(y[kept], places)
    else:
        kept = _tails_and_sample(y, point, mean, sd, count)
        kept = kept[np.argsort(y[kept])]
        kept = kept[np.argsort(point[kept], kind="stable")]
        found = _among_runs(y[kept], point[kept], places, len(y))
    return sorted({*kept[list(found)].tolist(), *_failure_codes(y)})


def _failure_codes(y: Floats) -> Iterator[int]:
    """Such as -999, however often it occurs, if no other value comes half as far."""
    for extreme in (float(y.min()), float(y.max())):
        if _FAILURE_CODE.fullmatch(repr(extreme)):
            others = y[y != extreme]
            if len(others) > 2 and (others / extreme < 0.5).all():
                yield from np.flatnonzero(y == extreme).tolist()


def _tails_and_sample(y: Floats, point: Codes, mean: Floats, sd: Floats, count: Codes) -> Codes:
    if len(y) <= max(_MOST_SORTED, 200 * len(mean)):
        return np.arange(len(y))
    reach = np.where(count > 200, 3 * sd, -1)
    kept = np.empty(len(y), bool)
    for start in range(0, len(y), 2**13):  # pieces that fit in the cache
        piece = slice(start, start + 2**13)
        kept[piece] = np.abs(y[piece] - mean.take(point[piece])) > reach.take(point[piece])
    kept[np.random.default_rng(0).integers(len(y), size=100 * len(mean))] = True
    return np.flatnonzero(kept)


def _among_runs(y: Floats, point: Codes, places: Floats, total: int) -> Iterator[int]:
    """`y` is in order within each point."""
    edges = point.searchsorted(np.arange(len(places) + 1))
    candidates = _beyond_gaps(y, point, edges)
    if not candidates:
        return
    # One wild run must not hide another. But either run of a pair can be the wild one.
    tame = np.ones(len(y), bool)
    for runs in candidates:
        sizes = np.abs(y[edges[point[runs[0]]] : edges[point[runs[0]] + 1]])
        tame[runs] &= bool(len(sizes) == 2 * len(runs) and sizes.max() < 30 * sizes.min())
    # Many candidates are rather the long tail of the noise.
    usual = tame | ~np.isin(np.arange(len(y)), np.concatenate(candidates[:3]))
    log_spread = _log_spread(y[usual], point[usual])
    low, high = np.full(len(places), np.inf), np.full(len(places), -np.inf)
    np.minimum.at(low, point[tame], y[tame])
    np.maximum.at(high, point[tame], y[tame])
    spans, inputs = high - low, places.shape[1]

    for runs in candidates:
        i = point[runs[0]]
        own = np.delete(y[edges[i] : edges[i + 1]], runs - edges[i])
        value = y[runs[np.abs(y[runs] - own[0]).argmin()]]
        around = _nearest(places, i, max(4, 2 * inputs))
        around = around[spans[around] >= 0]
        reach = np.ptp(own)
        if len(around):
            # Near a step or a tipping point, a run can well look like those of other points.
            adjacent = np.append(low[around[: 2 * inputs]], high[around[: 2 * inputs]])
            alike = (low - 2 * spans <= value) & (value <= high + 2 * spans)
            alike |= (np.abs(low - value) < abs(value) / 20) & (spans < abs(value) / 20)
            # Widely spread runs, as of a queue near saturation, are like most values.
            votes = np.where(spans < abs(value) / 2, 1, 1 / 3) * alike
            if np.delete(votes, i).sum() > max(1, len(places) / 8) or (
                _beyond(value, adjacent) <= _beyond(own[len(own) // 2], adjacent)
            ):
                continue
            own = own if own.any() else np.append(own, adjacent[np.abs(adjacent).argmax()])
            shares = np.nan_to_num(spans[around] / np.maximum(high, -low)[around])
            one_sign = own.min() * own.max() > 0
            borrowed = np.median(spans[around]) if one_sign else spans[around].max()
            reach = max(np.ptp(own), shares.max() * np.abs(own).max(), borrowed)
        rest = [own, *(y[edges[j] : edges[j + 1]][tame[edges[j] : edges[j + 1]]] for j in around)]
        varied = sum(len(np.unique(values)) - 1 for values in rest)
        scatter = Scatter(reach, varied, *log_spread)
        if _is_far(value, own, scatter, total) and (
            _is_far_in_logs(value, own, scatter, total)
            or (
                scatter.log_sd < _HEAVY_TAIL
                and _is_beyond_tail(value, own, np.delete(y, runs), np.delete(point, runs))
            )
        ):
            yield from runs.tolist()


def _beyond_gaps(y: Floats, point: Codes, edges: Codes) -> list[Codes]:
    """The runs, at most half of a point's, that a wide gap parts from the others."""
    small = np.minimum(np.abs(y[:-1]), np.abs(y[1:]))
    gap = np.where(point[1:] == point[:-1], np.diff(y), 0)
    if not (wide := gap > small / 2).any():
        return []
    several = np.diff(edges) > 1
    ranges = np.sort(y[edges[1:][several] - 1] - y[edges[:-1][several]])
    wide &= (gap > 2 * ranges[(len(ranges) - 1) // 2]) | (gap > 4 * small)
    if not wide.any():
        return []
    first, last, at = edges[point[1:]], edges[point[1:] + 1] - 1, np.arange(1, len(y))
    below, above = at - first, last + 1 - at
    high = wide & (above <= below) & (gap > _RANGES * (y[:-1] - y[first]))
    low = wide & (below <= above) & (gap > _RANGES * (y[last] - y[1:]))
    at = np.flatnonzero(high | low)
    at = at[np.argsort((small[at] + ranges[len(ranges) // 2]) / gap[at])[:_MOST_EXAMINED]]
    sides = [(i + 1, last[i] + 1, high[i]) for i in at], [(first[i], i + 1, low[i]) for i in at]
    return [np.arange(a, b) for pair in zip(*sides, strict=True) for a, b, far in pair if far]


def _among_points(y: Floats, places: Floats) -> Iterator[int]:
    """With one run a point, the points around a run stand in for its replications."""
    if len(y) < 6:
        return
    one_input, size = places.shape[1] == 1, np.abs(y)
    ordered, candidates = np.argsort(y), set()
    middle = float(y[ordered[len(y) // 2]])
    for end in (ordered[:4], ordered[:-5:-1]):
        values = y[end].tolist()
        for k in range(1, min(4, len(y) // 2 - 1)):
            gap = abs(values[k] - values[k - 1])
            if gap > max(_RANGES * abs(values[k] - middle), abs(values[k]) / 2):
                candidates |= set(end[:k].tolist())
    if one_input:
        (spikes,) = (size[1:-1] > _RANGES * np.maximum(size[:-2], size[2:])).nonzero()
        candidates |= set((spikes[:_MOST_EXAMINED] + 1).tolist())
    if not candidates:
        return
    tame = np.ones(len(y), bool)
    tame[list(candidates)] = False
    if len(logs := np.log(size[tame & (y != 0)])) < 5:
        return
    log_sd = np.diff(logs, 2).std() / math.sqrt(6) if one_input else logs.std()
    for i in candidates:
        around = _nearest(places, i, 4 + len(candidates))
        others = y[around[tame[around]][:4]] if one_input else y[tame]
        # A curve can be steep at the edge of the region, but it does not change sign there.
        steep = one_input and i in (0, len(y) - 1) and (y[tame] * y[i] > 0).any()
        if steep or np.mean(np.abs(y[tame] - y[i]) < size[i] / 10) > 1 / 8:
            continue
        varied = len(np.unique(y[tame])) - 1
        scatter = Scatter(np.ptp(others), varied, max(log_sd, 0.3), 0.7 * (len(logs) - 2))
        if all(test(y[i], others, scatter, len(y)) for test in (_is_far, _is_far_in_logs)):
            yield i


def _nearest(places: Floats, i: int, count: int) -> Codes:
    distance = np.einsum("ij,ij->i", *[places - places[i]] * 2)
    nearest = np.sort(np.argpartition(distance, min(count, len(places) - 1))[: count + 1])
    return nearest[np.argsort(distance[nearest], kind="stable")][1:]


def _beyond(value: float, others: Floats) -> float:
    return float(max(value - others.max(), others.min() - value, 0))


def _log_spread(y: Floats, point: Codes) -> tuple[float, float]:
    """Pooled over the points, from the upper side alone: runs near zero say nothing of it."""
    logs, point = np.log(np.abs(y[y != 0])), point[y != 0]
    count = np.bincount(point, minlength=1)
    excess = logs - (np.bincount(point, logs, 1) / np.maximum(count, 1))[point]
    df = len(logs) - int(np.count_nonzero(count))
    return math.sqrt(2 * (excess[excess > 0] ** 2).sum() / max(df, 1)), 0.7 * df


def _is_far(value: float, others: Floats, scatter: Scatter, total: int) -> bool:
    if not scatter.varied or not scatter.range:
        return False
    # A range that rests on few values can be small by chance.
    ranges = max(_RANGES, (total / _LEVEL) ** (1 / scatter.varied))
    return bool(_beyond(value, others) > ranges * scatter.range)


def _is_far_in_logs(value: float, others: Floats, scatter: Scatter, total: int) -> bool:
    alike = np.abs(others[others * value > 0])
    if not len(alike) or abs(value) < alike.max():
        return True
    limit = -stdtrit(max(scatter.df, 1), _LEVEL / total) * math.sqrt(1 + 1 / len(alike))
    return bool(math.log(abs(value)) - np.log(alike).mean() > limit * scatter.log_sd)


def _is_beyond_tail(value: float, own: Floats, y: Floats, point: Codes) -> bool:
    """Whether a value is too large even for a power-law tail, fitted by Hill's estimator.

    Each run is measured against the mean of the others at its point. Waits and other noise that
    is skewed less than a lognormal spread widely in logs, but only below their mean.
    """
    if (y < 0).any() or value < 0 or not own.any():
        return False
    others = (np.bincount(point, y)[point] - y) / (np.bincount(point)[point] - 1)
    ratios = np.unique((y / others)[(y > 0) & (others > 0)])
    if (size := min(len(ratios) // 4, 30)) < 4:
        return False
    tail = np.log(ratios[-size:] / ratios[-size - 1])
    gap = max(math.log(value / own.mean() / ratios[-1]), 0)
    return bool((1 + gap / tail.sum()) ** -size < _TAIL_LEVEL)
