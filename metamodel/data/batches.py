"""Batch means: long stretches of one run, whose means stand in for independent replications."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from metamodel.data.features import MEAN, RunFeature
from metamodel.data.levels import Floats
from metamodel.support.formatting import listed

SIGNIFICANCE = 0.01
# A few batch means can hardly show their own correlation, so parts of batches are looked at too.
# Where correlation fades exponentially, 0.6 between eighths of a batch goes with 0.09 between
# batches, and with standard errors that are 8% too small.
PARTS = 8
MOST_CORRELATION_OF_PARTS = 0.6


class Batching:
    """Splits runs into `count` batches, point by point, and notes where those are too short.

    Batches at different points get the same label only if they have `common` random numbers.
    """

    def __init__(self, count: int, common: bool = False) -> None:
        self.count, self._common = count, common
        self._labelled = 0
        self._p_values: dict[str, float] = {}

    def split(
        self, where: str, kept: Mapping[int, Sequence[Floats]], feature: RunFeature = MEAN
    ) -> dict[int, Floats]:
        """From each replication's traces after the warm-up, the response first, a row by label."""
        rows: dict[int, Floats] = {}
        for replication, traces in kept.items():
            before = (replication - 1) * self.count if self._common else self._labelled
            means = np.column_stack([_means(trace, self.count) for trace in traces])
            if feature != MEAN:
                means[:, 0] = [*map(feature.of_trace, _batches(traces[0], self.count))]
            rows |= dict(enumerate(means, before + 1))
            self._labelled += self.count
        if kept:
            self._p_values[where] = _p_value([traces[0] for traces in kept.values()], self.count)
        return rows

    @property
    def notes(self) -> list[str]:
        return [
            f"Batch means: each run was split into {self.count:,} equal batches after its "
            "warm-up, and the mean of each counts as a replication."
        ]

    @property
    def warnings(self) -> list[str]:
        level = SIGNIFICANCE / max(len(self._p_values), 1)
        if not (places := [f"({where})" for where, p in self._p_values.items() if p < level]):
            return []
        return [
            f"The batches are too short for their means to be uncorrelated at {listed(places, 4)}. "
            "Intervals will be too narrow there, and tests too ready to reject: make the runs "
            "longer, or take fewer batches."
        ]


def _batches(trace: Floats, batches: int) -> Floats:
    """Of equal length. What is left over goes from the start, next to the warm-up."""
    return trace[len(trace) % batches :].reshape(batches, -1)


def _means(trace: Floats, batches: int) -> Floats:
    return _batches(trace, batches).mean(axis=1)


def _p_value(traces: Sequence[Floats], batches: int) -> float:
    """Of von Neumann's test on the batch means, or 0 if their parts are too much alike."""
    parts = PARTS * batches
    if min(map(len, traces)) >= parts and correlation(traces, parts) > MOST_CORRELATION_OF_PARTS:
        return 0.0
    error = np.sqrt((batches - 2) / (batches**2 - 1) / len(traces))
    return float(special.ndtr(-correlation(traces, batches) / error)) if error else 1.0


def correlation(traces: Sequence[Floats], batches: int) -> float:
    """Von Neumann's measure of the correlation of successive means, averaged over the runs."""
    total = 0.0
    for trace in traces:
        means = _means(trace, batches)
        if (spread := np.ptp(means)) > 1e-12 * np.abs(means).max():
            centred = (means - means.mean()) / spread
            total += 1 - np.sum(np.diff(centred) ** 2) / (2 * centred @ centred)
    return total / len(traces)
