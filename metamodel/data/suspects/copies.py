"""Copies under new labels, as a reused seed makes them, and means or totals listed as runs.

Equal values are natural in counts and in rounded output, so a tie alone proves nothing. Copies
show by a pattern that no distribution of independent runs is likely to give.
"""

import math

import numpy as np
import pandas as pd
from scipy.special import bdtrc, chdtrc

from metamodel.data.levels import Codes, Floats, first_rows

_LEVEL = 1e-4
_MOST_POINTS, _MOST_RUNS, _MOST_IN_ORDER = 40, 50_000, 100


def copied_runs(y: Floats, point: Codes, count: Codes) -> list[tuple[int, int]]:
    """Each run that seems to be a copy, with its original. A large experiment is sampled."""
    if len(y) <= _MOST_RUNS and np.diff(np.sort(y)).all():
        return []
    points = np.flatnonzero(count > 3)
    stride = max(len(points) / _MOST_POINTS, len(y) / _MOST_RUNS, 1)
    # Common random numbers can tie the same runs at every point, which is then a single event.
    patterns: dict[bytes, list[Codes]] = {}
    for i in points[:: math.ceil(stride)]:
        runs = np.flatnonzero(point == i)
        if 0 < np.count_nonzero(np.diff(np.sort(y[runs]))) < len(runs) - 1:
            patterns.setdefault(pd.factorize(y[runs])[0].tobytes(), []).append(runs)
    if not patterns:
        return []
    chances = {
        key: _chance(np.frombuffer(key, np.intp), all(_is_sorted(y[runs]) for runs in shared))
        for key, shared in patterns.items()
    }
    found = [key for key in patterns if chances[key] * len(patterns) < _LEVEL]
    key, shared = max(patterns.items(), key=lambda item: len(item[1]))
    if _together(list(chances.values())) < _LEVEL:
        found = [key for key in patterns if chances[key] < 1]
    elif 4 * len(shared) > 3 * sum(map(len, patterns.values())) and not found:
        regular, values = chances[key] < 0.1, [y[runs] for runs in shared]
        # Two values alone could be the outcomes of a yes or no, which are seldom fine.
        paired = regular and len(shared) > 2 and all(map(_two_fine_values, values))
        found = [key] * (paired or ((regular or len(shared) > 1) and _finely_tied(values)))
    pairs: list[tuple[int, int]] = []
    for key in found:
        codes = np.frombuffer(key, np.intp)
        for runs in patterns[key]:
            pairs += zip(runs.tolist(), runs[first_rows(codes)[codes]].tolist(), strict=True)
    return sorted((run, original) for run, original in pairs if run != original)


def _is_sorted(y: Floats) -> bool:
    return bool((y[1:] >= y[:-1]).all() or (y[1:] <= y[:-1]).all())


def _chance(codes: Codes, is_sorted: bool) -> float:
    """About how likely independent runs are to tie as regularly as these do."""
    counts = np.bincount(codes)
    factor = int(np.gcd.reduce(counts))
    even = min(2.0 * float(factor) ** (1 - len(counts)), 1.0)
    if is_sorted:
        return even
    for times in range(min(factor, _MOST_IN_ORDER), 1, -1):
        if factor % times == 0 and (
            (codes.reshape(-1, times) == codes[::times, None]).all()
            or (codes.reshape(times, -1) == codes[: len(codes) // times]).all()
        ):
            return even * math.exp(_log_orders(counts // times) - _log_orders(counts))
    # A part of the runs can repeat an earlier part, some number of runs later.
    head = codes[:_MOST_IN_ORDER]
    earlier, later = np.nonzero(np.triu(head[:, None] == head, 1))
    size = len(head)
    matches = np.bincount(later - earlier, minlength=size)[2:]
    tails = bdtrc(matches - 1, size - np.arange(2, size), len(later) / math.comb(size, 2))
    return min(even, 2 * float(tails.min()) * len(tails), 1.0)


def _log_orders(counts: Codes) -> float:
    """The logarithm of the number of orders in which runs with these ties can come."""
    return math.lgamma(counts.sum() + 1) - sum(math.lgamma(count + 1) for count in counts.tolist())


def _together(chances: list[float]) -> float:
    """Fisher's combination."""
    return float(chdtrc(2 * len(chances), -2 * np.log(np.maximum(chances, 1e-300)).sum()))


def _two_fine_values(y: Floats) -> bool:
    values = np.unique(y).tolist()
    return len(values) == 2 and any(float(f"{v:.3g}") != v for v in values) and all(values)


def _finely_tied(points: list[Floats]) -> bool:
    """Whether values tie that have many digits, lie on no grid, and are no bound or constant."""
    for y in points[:5]:
        values, counts = np.unique(y, return_counts=True)
        inner = counts[1:-1][values[1:-1] != 0]
        if not (inner > 1).any() or counts.max() > 2 * np.sort(counts)[-2]:
            continue
        span = values[-1] - values[0]
        digits = np.arange(13) - math.floor(math.log10(span))
        unit = next((10.0**-d for d in digits if (values.round(d) == values).all()), 1e-12 * span)
        if span < 1e4 * unit:
            continue
        cells = np.arange(1, min(span / unit / 100, 5000))[:, None]
        places = cells * (values - values[0]) / span
        if (np.abs(places - places.round()) > 2 * cells * unit / span + 1e-6).any(axis=1).all():
            return True
    return False


def closing_summaries(y: Floats, point: Codes, mean: Floats, sd: Floats, count: Codes) -> Codes:
    """The last run of each point, if everywhere it is the mean or the total of the others."""
    usable = np.flatnonzero((count > 3) & (sd > 0))
    if len(usable) >= 3 and len(y) <= _MOST_RUNS:
        last = (len(y) - 1 - first_rows(point[::-1]))[usable]
        mean, sd, count = mean[usable], sd[usable], count[usable]
        for summary in (mean, mean * count / 2):
            misses = np.abs(y[last] - summary) / sd
            if (misses < 0.03).all():
                # Counts can hit their own mean by chance, and common random numbers repeat that.
                shapes = (y[first_rows(point)[usable]] - mean) / sd
                whole = (y[last] % 1 == 0).all() and summary is mean
                differ = summary is not mean or np.ptp(shapes) > 0.3
                if differ and len(np.unique(shapes.round(6))) >= (6 if whole else 3):
                    return np.sort(last)
    return np.empty(0, np.intp)
