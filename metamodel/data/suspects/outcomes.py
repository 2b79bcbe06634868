"""Runs that fall into two groups, as outbreaks do that either die out or take off.

A point's runs are split if one gap holds most of their range. Skewed noise does that too, by one
long run, but it seldom leaves several runs close together beyond the gap, and at many points.
"""

import math
from typing import NamedTuple

import numpy as np

from metamodel.data.levels import Codes, Floats

# The least share of a point's range that the gap holds, and the least gap in steps between values.
_GAP, _STEPS = 0.6, 5
_FEWEST_RUNS, _FEWEST_POINTS, _FEWEST_APART = 5, 3, 8
# Of the points whose runs vary, more are split than this share, which skewed noise stays below.
_BY_CHANCE = 0.08
_MOST_EXAMINED = 200_000


class Outcomes(NamedTuple):
    """The groups' usual values, a round number between them, and the points that have both."""

    low: float
    high: float
    threshold: float
    points: int

    def explains(self, value: float) -> bool:
        """Whether a value is like those of either group."""
        return abs(value - (self.low + self.high) / 2) < 3 * (self.high - self.low)


def two_outcomes(y: Floats, point: Codes, count: Codes, wild: list[int]) -> Outcomes | None:
    """A lone run on one side of a gap counts only where several such seemed `wild`."""
    if (count >= _FEWEST_RUNS).sum() < _FEWEST_POINTS:
        return None
    stride = 1 + len(y) // _MOST_EXAMINED
    rows = np.arange(len(y))[::stride]
    rows = rows[np.lexsort((y[rows], point[rows]))]
    values, starts = y[rows], np.flatnonzero(np.diff(point[rows], prepend=-1))
    ends = np.append(starts[1:], len(rows))
    gaps = np.diff(values, append=0)
    gaps[ends - 1] = 0
    widest, ranges = np.maximum.reduceat(gaps, starts), values[ends - 1] - values[starts]
    varied = (ends - starts >= _FEWEST_RUNS) & (ranges > 0)
    step = np.diff(np.unique(values)).min(initial=np.inf)
    found = []
    for i in np.flatnonzero(varied & (widest > _GAP * ranges) & (widest > _STEPS * step)):
        cut = starts[i] + 1 + int(gaps[starts[i] : ends[i]].argmax())
        few = min(rows[starts[i] : cut], rows[cut : ends[i]], key=len)
        if len(few) > 1 or few[0] in wild:
            found.append((values[cut - 1], values[cut], len(few)))
    by_chance = _BY_CHANCE * int(varied.sum())
    if len(found) < max(_FEWEST_POINTS, by_chance + 3 * math.sqrt(by_chance)):
        return None
    below, above, apart = np.array(found).T
    threshold = _between(below, above)
    held = (below <= threshold) & (threshold < above)
    if 3 * held.sum() < 2 * len(held) or apart[held].sum() < _FEWEST_APART:
        return None
    both = np.bincount(point, y > threshold) % count > 0
    sides = (y[both[point] & side] for side in (y <= threshold, y > threshold))
    low, high = (float(np.median(side)) for side in sides)
    return Outcomes(low, high, threshold, int(both.sum()))


def _between(below: Floats, above: Floats) -> float:
    """The roundest number in the stretch that the most gaps hold."""
    begun, ended = (np.sort(ends).searchsorted(below, "right") for ends in (below, above))
    low = below[(begun - ended).argmax()]
    high = above[above > low].min()
    middle = float(low + high) / 2
    rounded = (float(f"{middle:.{digits}g}") for digits in range(1, 7))
    return next((each for each in rounded if low <= each < high), middle)
