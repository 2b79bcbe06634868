"""The rules that find the end of a warm-up.

Each takes a series y of n finite values that are not all equal, and returns how many leading
values to drop, or raises `NoCut` with the reason that it finds no end.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

Series = NDArray[np.float64]

SIGNIFICANCE = 0.05
CHART_BATCHES = 20
RANDOMISATION_BATCHES = 50
PERMUTATIONS = 4999


class NoCut(Exception):
    """The rule finds no end to the warm-up. The message says why."""


def batch_means(y: Series, size: int) -> Series:
    """The means of whole batches; what is left over at the end is ignored."""
    return y if size == 1 else y[: len(y) // size * size].reshape(-1, size).mean(axis=1)


def moving_average(y: Series, window: int) -> Series:
    """Welch's centred means of half-width `window`, narrower at the start: n − window values."""
    sums = np.concatenate([[0.0], np.cumsum(y - y[-1])])
    centre = np.arange(len(y) - window)
    reach = np.minimum(centre, window)
    return (sums[centre + reach + 1] - sums[centre - reach]) / (2 * reach + 1) + y[-1]


def welch(y: Series, window: int) -> int:
    """Where the moving average first stays near its final level for `window` values."""
    smooth = moving_average(y - y[-1], window)
    plateau = smooth[len(smooth) // 2 :]
    outside = np.abs(smooth - plateau.mean()) > 2 * plateau.std() + 1e-9 * np.ptp(y)
    # A wide window leaves few averages.
    quiet = min(window, len(smooth) // 3)
    return _first_quiet(outside, quiet, "the moving average never levels off")


def mser(y: Series, size: int) -> int:
    """The d ≤ L/2 that minimises Σ_{i>d} (Y_i − Ȳ_d)² / (L − d)² over L batch means."""
    means = batch_means(y, size)
    half = len(means) // 2
    # Sums run from the end and about a late value, so that neither a huge first value nor a
    # large offset cancels the digits of the steady part.
    backwards = means[::-1] - means[-1]
    sums = np.cumsum(backwards)[::-1][: half + 1]
    squares = np.cumsum(backwards**2)[::-1][: half + 1]
    kept = len(means) - np.arange(half + 1.0)
    best = int(np.argmin((squares - sums**2 / kept) / kept**2))
    if best == half:
        raise NoCut("the MSER statistic is still falling at the middle of the series")
    return best * size


def crossing(y: Series, crossings: int) -> int:
    """Drop all that comes before the given crossing of the overall mean."""
    side = np.sign(y - y.mean())
    off_the_mean = np.flatnonzero(side)
    after = off_the_mean[1:][np.diff(side[off_the_mean]) != 0]
    if len(after) < crossings:
        raise NoCut(f"the series makes {len(after)} of the {crossings} crossings of its mean")
    return int(after[crossings - 1])


def iterated_crossing(y: Series) -> int:
    """Drop the opening stretch on one side of the mean of the rest, until that is one value."""
    y = y - y[-1]
    totals = np.cumsum(y[::-1])[::-1]
    cut = 0
    while cut <= len(y) // 2:
        rest = y[cut:]
        stretch = _opening_stretch(rest, totals[cut] / len(rest))
        if stretch == len(rest):  # Only a constant lies wholly on one side of its own mean.
            break
        cut += stretch
        if stretch == 1:
            break
    return cut


def spc(y: Series) -> int:
    """Where a control chart of batch means, with limits from the last half, comes into control."""
    y = y - y[-1]
    size = 1
    while len(y) // (2 * size) >= CHART_BATCHES and not _suits_a_chart(batch_means(y, size)):
        size *= 2
    means = batch_means(y, size)
    steady = means[len(means) // 2 :]
    signals = _chart_signals(means - steady.mean(), float(steady.std(ddof=1)))
    # A steady chart signals by chance about once in 90 points, so a long one is never in control
    # to its very end. A long quiet stretch stands in for that.
    quiet = min(CHART_BATCHES, len(means) // 2)
    return size * _first_quiet(signals, quiet, "the chart never comes into control")


def randomisation(y: Series) -> int:
    """Grow a first group of batches until a permutation test finds it like the rest."""
    size = len(y) // RANDOMISATION_BATCHES
    means = batch_means(y - y[-1], size)
    centred = means - means.mean()
    shuffled = np.random.default_rng(0).permuted(np.tile(centred, (PERMUTATIONS, 1)), axis=1)
    # For one size of group, the gap between the two means is proportional to this sum.
    observed = np.abs(np.cumsum(centred))[:-1]
    as_large = np.abs(np.cumsum(shuffled, axis=1))[:, :-1] >= observed * (1 - 1e-9)
    alike = np.flatnonzero((1 + as_large.sum(axis=0)) / (1 + PERMUTATIONS) > SIGNIFICANCE)
    if not len(alike):
        raise NoCut("the first batches differ from the rest wherever the series is split")
    return 0 if alike[0] == 0 else size * (int(alike[0]) + 1)


def _opening_stretch(y: Series, centre: float) -> int:
    """How many leading values lie on the same side of `centre`, in time proportional to that."""
    side = np.sign(y[0] - centre)
    reach = 64
    while True:
        others = np.flatnonzero(np.sign(y[:reach] - centre) != side)
        if len(others) or reach >= len(y):
            return int(others[0]) if len(others) else len(y)
        reach *= 4


def _first_quiet(signals: NDArray[np.bool_], length: int, otherwise: str) -> int:
    """The start of the first stretch of `length` values without a signal."""
    edges = np.concatenate([[-1], np.flatnonzero(signals), [len(signals)]])
    gaps = np.flatnonzero(np.diff(edges) > length)
    if not len(gaps):
        raise NoCut(otherwise)
    return int(edges[gaps[0]]) + 1


def _suits_a_chart(means: Series) -> bool:
    """Whether the batch means look independent (von Neumann) and normal (Anderson–Darling).

    Only the last half is tested, as the warm-up itself would fail both tests.
    """
    steady = means[len(means) // 2 :]
    if np.ptp(steady) == 0:
        return True
    count = len(steady)
    correlation = 1 - np.sum(np.diff(steady) ** 2) / (2 * count * steady.var())
    if special.ndtr(-correlation / math.sqrt((count - 2) / (count**2 - 1))) < SIGNIFICANCE:
        return False

    from statsmodels.stats.diagnostic import normal_ad

    with np.errstate(divide="ignore"):  # A far outlier makes the statistic infinite.
        return bool(normal_ad(steady)[1] >= SIGNIFICANCE)


def _chart_signals(deviations: Series, sd: float) -> NDArray[np.bool_]:
    """The points that complete one of the patterns of a chart that is out of control."""
    signals = np.zeros(len(deviations), dtype=bool)
    for needed, among, sigmas in [(1, 1, 3), (2, 3, 2), (4, 5, 1), (8, 8, 0)]:
        for beyond in (deviations > sigmas * sd, deviations < -sigmas * sd):
            recent = np.convolve(beyond, np.ones(among))[: len(beyond)]
            signals |= beyond & (recent >= needed)
    opening = _opening_stretch(deviations, 0.0)
    if opening > 1 and deviations[0] != 0:
        signals[:opening] = True
    return signals
