"""What skewed runs do to the t interval, which then misses on the side of the long tail.

Let a be a sixth of an estimate's skewness, which for a mean of n runs is theirs over √n. Then
Hall's cubic T + a + 2aT² + 4a²T³/3 of the t statistic T has lost the skewness of T, and its inverse
moves the quantile t to (∛(1 + 6a(t − a)) − 1) / (2a).
"""

import math
from typing import Any

import numpy as np

from curves.operations import Array

# In standard errors of the skewness of normal runs, of which 1% and 30% go beyond.
CLEAR, HINTED = 2.6, 1.0
# With fewer skewed runs, the tail may be missing, and the mean and the variance both too low.
FEWEST_SKEWED_RUNS = 30


def skewness_of(sample: Array) -> float:
    if not (spread := np.ptp(sample)):
        return 0.0
    deviations = (sample - sample.mean()) / spread
    return from_sums(len(sample), deviations @ deviations, np.sum(deviations**3))


def from_sums(count: int, squares: float, cubes: float) -> float:
    """The skewness, from the sums of the powers of the deviations from the mean."""
    if count < 3 or squares <= 0:
        return 0.0
    return float(cubes / squares**1.5 * count * math.sqrt(count - 1) / (count - 2))


def pooled(cubes: Array, count: Array) -> tuple[float, float]:
    """From the sums of samples' standardised cubes, their mean skewness and its standard error."""
    skewness = np.mean(cubes * count / (count - 1) / (count - 2))
    return float(skewness), float(np.sqrt(_variance(count).sum()) / len(count))


def _variance(count: Any) -> Any:
    """Of the skewness of so many normal values."""
    return 6 * count * (count - 1) / ((count - 2) * (count + 1) * (count + 3))


def shown(skewness: float, count: int, evidence: float = CLEAR) -> float:
    """The skewness if it is that many standard errors from zero, and otherwise zero."""
    if count < 3:
        return 0.0
    return skewness if abs(skewness) > evidence * math.sqrt(_variance(count)) else 0.0


def reaches(quantile: float, skewness: float) -> tuple[float, float]:
    """The standard errors from an estimate of this skewness down to its lower end, and up.

    The side of the short tail is left alone: shortening it loses coverage on symmetric runs with
    long tails, which often look skewed.
    """
    a = abs(skewness) / 6
    if a < 1e-9:
        return quantile, quantile
    far = max((1 - math.cbrt(1 - 6 * a * (quantile + a))) / (2 * a), quantile)
    return (quantile, far) if skewness > 0 else (far, quantile)
