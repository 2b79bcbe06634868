"""A percentile or the standard deviation of the runs at each design point, with its precision.

Each is given as a mean would be, so that every estimator takes it: as if it were the mean of runs
with these `deviations`, whose standard deviation `sd` is known on `df` degrees of freedom.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from metamodel.data.features import RunFeature
from metamodel.data.levels import Codes, Floats, moments
from metamodel.support.numerics import quietly

# In normal scores, and times n^(−1/5): how far around a percentile its density is measured.
_WINDOW = 1.4
_TRIMMED, _AMPLE = 0.08, 30


class Estimates(NamedTuple):
    value: Floats
    sd: Floats
    df: Floats
    deviations: Floats


@quietly
def estimates(feature: RunFeature, y: Floats, point: Codes) -> Estimates:
    count = np.bincount(point)
    find = _spread if feature.kind == "sd" else _percentile
    value, sd, df, influence = find(feature, y, point, count)
    centre, size, _ = moments(influence, point)
    deviations = (influence - centre[point]) * np.nan_to_num(sd / size, posinf=0)[point]
    several = count > 1
    return Estimates(value, np.where(several, sd, np.nan), np.where(several, df, 0.0), deviations)


def percentiles(y: Floats, point: Codes, shares: Floats) -> Floats:
    """Hazen's, which have little bias with a short tail or a long one. A row for each point."""
    count, ordered = np.bincount(point)[:, None], y[np.lexsort((y, point))]
    place = np.clip(count * shares - 0.5, 0, count - 1) + count.cumsum(axis=0) - count
    low, high = (ordered[each(place).astype(int)] for each in (np.floor, np.ceil))
    return low + place % 1 * (high - low)


def trimmed_runs(y: Floats, point: Codes) -> Floats:
    """Values whose mean and standard error, at each point, are those of its trimmed mean."""
    low, high = percentiles(y, point, np.array([_TRIMMED, 1 - _TRIMMED])).T
    drawn_in = np.clip(y, low[point], high[point])
    mean = moments(drawn_in, point)[0][point]
    return mean + (drawn_in - mean) / (1 - 2 * _TRIMMED)


def _percentile(feature: RunFeature, y: Floats, point: Codes, count: Codes) -> Estimates:
    """A percentile's variance is p(1 − p)/(n f²).

    The density f comes from the slope of the sorted runs against their normal scores, near it.
    """
    share, order, first = feature.share, np.lexsort((y, point)), np.cumsum(count) - count
    ordered, at = y[order], point[order]
    value = percentiles(y, point, np.array([share]))[:, 0]

    scores = special.ndtri((np.arange(len(y)) - first[at] + 0.625) / (count[at] + 0.25))
    middle, width = special.ndtri(share), _WINDOW * count**-0.2
    between, owner = (scores[1:] + scores[:-1]) / 2, at[1:]
    weight = np.exp(-(((between - middle) / width[owner]) ** 2) / 2)
    weight *= owner == at[:-1]
    expected, rises = weight * np.diff(scores), weight * np.diff(ordered)
    total, squares, rise = (
        np.bincount(owner, each, len(count)) for each in (expected, expected**2, rises)
    )
    # The gaps between sorted runs are about independent and exponential.
    roughness = squares / total**2
    density = math.exp(-(middle**2) / 2) / math.sqrt(2 * math.pi)
    sd = rise / total / np.sqrt(1 + roughness) * math.sqrt(share * (1 - share)) / density

    influence = np.empty(len(y))
    influence[order] = special.ndtr(4 * (scores - middle) / width[at])
    return Estimates(value, sd, np.maximum(0.5 / roughness, 1), influence)


def _spread(feature: RunFeature, y: Floats, point: Codes, count: Codes) -> Estimates:
    """The sample's standard deviation, less its bias, which is half its squared relative error.

    That error is the jackknife's. Until the runs are ample, it is no less than normal ones give.
    """
    mean, sd, _ = moments(y, point)
    n, standard = count[point], np.nan_to_num((y - mean[point]) / sd[point])
    without = np.sqrt(np.maximum(n - 1 - standard**2 * n / (n - 1), 0) / (n - 2))
    jackknife = moments(np.where(n > 2, without, 0.0), point)[1] ** 2 * (count - 1) ** 2 / count
    squared = np.fmax(jackknife, 0.5 / (count - 1) / (1 + (count / _AMPLE) ** 2))
    value = sd * (1 + squared / 2)
    return Estimates(value, sd * np.sqrt(count * squared), np.maximum(count / 6, 1), standard**2)
