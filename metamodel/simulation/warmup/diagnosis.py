"""What a cut leaves: bias, too short a run, or a cycle."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from metamodel.data.batches import MOST_CORRELATION_OF_PARTS, correlation
from metamodel.estimation.distributions import TestResult, t_two_sided
from metamodel.simulation.warmup.detectors import Series, batch_means
from metamodel.simulation.warmup.grid import extent
from metamodel.support.formatting import p_value

# The most of a run that its warm-up should take.
WARMUP_SHARE = 0.1
PARTS = 80
FEWEST_BATCHES = 8
CYCLE_SIGNIFICANCE = 0.001
FEWEST_CYCLES, MOST_CYCLES = 3, 2048
# The upper quartile, since fixed delays put troughs in a spectrum that would pull a median down.
NEIGHBOURS, RANK = 32, 25
# A cycle between two frequencies is still 25 times as strong as those a few steps to either side.
# A hump of noise is not.
SHARPNESS = 12


def in_parts(kept: Sequence[Series]) -> Series:
    """A row for each run, of the means of its parts, in a unit that keeps squares in range."""
    length = min(map(len, kept))
    parts = np.array([batch_means(trace[:length], max(length // PARTS, 1)) for trace in kept])
    return (parts - parts[0, -1]) / (np.ptp(parts) or 1.0)


def schruben(parts: Series) -> TestResult | None:
    """Schruben, Singh and Tierney's test on Σ (1 − k/n) k (Ȳ_n − Ȳ_k), where Ȳ_k averages k parts.

    Its variance comes from the runs, or if they are few from batches of their last half.
    """
    runs, count = parts.shape
    if count < 2 * FEWEST_BATCHES:
        return None
    k = np.arange(1, count + 1)
    weights = np.cumsum(1 - k[::-1] / count)[::-1]
    weights = weights.mean() - weights
    sums = parts @ weights
    if runs > FEWEST_BATCHES / 2:
        variance, df = sums.var(ddof=1), runs - 1
    else:
        size = count // (2 * FEWEST_BATCHES)
        late = parts[:, -size * FEWEST_BATCHES :].reshape(runs, -1, size).mean(axis=2)
        variance = late.var(axis=1, ddof=1).mean() * size * (weights @ weights)
        df = runs * (FEWEST_BATCHES - 1)
    if variance < 1e-20:
        return None
    t = float(sums.mean() / np.sqrt(variance / runs))
    return TestResult("Schruben's t", t, (df,), float(t_two_sided(t, df)))


def finding(test: TestResult | None, level: float) -> str:
    if test is None:
        return ""
    bias = "bias" if test.pvalue < level else "no bias"
    return f"Schruben's test finds {bias} in what is kept ({p_value(test.pvalue)})."


class Need(NamedTuple):
    """How many times as long the runs should be, and why."""

    factor: float = 1.0
    cause: str = ""

    def length(self, now: int) -> int:
        return math.ceil(now * self.factor - 1e-6)

    def advice(self, now: int, interval: float | None) -> str:
        text = f"The runs should have at least {extent(self.length(now), interval)}, {self.cause}."
        return text if self.length(now) > now else ""


# The warm-up then takes half of the run or more.
UNSETTLED = Need(0.5 / WARMUP_SHARE, "if they settle at all")


def lengthening(parts: Series, share: float, test: TestResult | None, level: float) -> Need:
    """`share` of each run was cut."""
    needs = [
        Need(),
        Need(share / WARMUP_SHARE, f"for the warm-up to be {WARMUP_SHARE:.0%} of them"),
    ]
    if test and test.pvalue < level:
        needs.append(Need(2.0, "or a longer cut"))
    # A run that is short beside the system's memory hides its warm-up from detector and test alike.
    if test and correlation(list(parts), parts.shape[1]) > MOST_CORRELATION_OF_PARTS:
        needs.append(Need(2.0, "since they are short beside the system's memory"))
    return max(needs)


def hidden_cycle(series: Series) -> float | None:
    """The period of a peak that stands clear of its neighbours in the periodogram.

    Autocorrelation, and a warm-up, raise the low frequencies smoothly. Most of that is filtered
    out first, and a quantile of neighbours, which a few other peaks cannot move, measures the rest.
    """
    size = math.ceil(len(series) / (16 * MOST_CYCLES))
    y = batch_means(series, size)
    if len(y) < 2 * NEIGHBOURS + 4 or not np.ptp(y):
        return None
    y = (y - y.mean()) / np.ptp(y)
    white = y[1:] - y[1:] @ y[:-1] / (y @ y) * y[:-1]
    power = np.abs(np.fft.rfft(white)[1 : MOST_CYCLES + 1]) ** 2
    k, half = np.arange(1, len(power) + 1), NEIGHBOURS // 2
    near = np.sort(sliding_window_view(power, NEIGHBOURS + 1))[:, RANK - 1]
    # Between its troughs, a fixed delay doubles the noise.
    ratio = power / (2 * np.pad(near, half, "edge") + 1e-9 * power.max())
    # The chance that one exponential value is so many times that rank of the others.
    others = NEIGHBOURS - np.arange(RANK)
    pvalues = (others / (others + ratio[:, None])).prod(axis=1)
    # The level is shared out as 1/k, since few cycles are the hardest to see and do the most harm.
    peaks = (pvalues * k * np.log(len(k)) < CYCLE_SIGNIFICANCE) & (k >= FEWEST_CYCLES)
    beside = np.median(sliding_window_view(np.pad(power, 4, "edge"), 3), axis=1)
    peaks &= power > SHARPNESS * np.maximum(beside[:-6], beside[6:])
    if not peaks.any():
        return None
    # The filter favours overtones, so the strongest peak is taken without it, on a finer grid.
    fine = (16 * k[peaks, None] + np.arange(-12, 13)).ravel().clip(max=8 * len(y))
    strength = np.abs(np.fft.rfft(y * np.hanning(len(y)), 16 * len(y))[fine])
    return float(16 * len(y) * size / fine[strength.argmax()])
