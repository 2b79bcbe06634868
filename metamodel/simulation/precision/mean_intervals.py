"""Intervals for means and proportions, and the runs that a precision takes.

With k responses, each interval has level 1 − α/k, so that all hold together at 1 − α.
Responses of the same runs can do with a lower level, as far as they are correlated.
"""

import bisect
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from curves.errors import InputError
from metamodel.estimation.noise.skewness import FEWEST_SKEWED_RUNS, reaches, shown, skewness_of
from metamodel.simulation.conversion import as_masked
from metamodel.simulation.warmup.detectors import Series
from metamodel.support.arguments import check_choice, check_positive, check_probability, check_whole
from metamodel.support.correlation import correlation_of, level_of_each
from metamodel.support.formatting import counted, listed, number, supported
from metamodel.support.frames import as_pandas
from metamodel.support.immutable import Result
from metamodel.support.plain_text import text_table

MOST_RUNS = 10**15


@dataclass(frozen=True, repr=False)
class Interval(Result):
    """An estimate with its confidence interval.

    Attributes
    ----------
    estimate, lower, upper : float
        The estimate and the ends of the interval.
    level : float
        The confidence level of this interval alone.
    count : int
        The runs on which it rests.
    skewness : float
        The runs' skewness, if one side of the interval was lengthened for it, and otherwise 0.
    half_width : float
        Half the distance between the ends.

    Examples
    --------
    >>> interval = mm.mean_interval([9, 10, 11])
    >>> interval.estimate, round(interval.half_width, 2)
    (10.0, 2.48)
    """

    estimate: float
    lower: float
    upper: float
    level: float
    count: int
    skewness: float = 0.0

    @property
    def half_width(self) -> float:
        return (self.upper - self.lower) / 2

    def __str__(self) -> str:
        estimate, lower, upper = _rounded(self)
        skewed = f" of skewness {number(self.skewness, 2)}" if self.skewness else ""
        return (
            f"{estimate} ({number(100 * self.level, 6)}% interval {lower} to {upper}, "
            f"from {counted(self.count, 'run')}{skewed})"
        )


@dataclass(frozen=True, repr=False, eq=False)
class JointIntervals(Result, Mapping[Any, Interval]):
    """An `Interval` for each response, which is looked up by name as in a dict.

    Attributes
    ----------
    names : tuple
        The responses' names, or their places if they were the columns of an array.
    intervals : tuple of Interval
        The intervals, in the same order.
    level : float
        The confidence that all of them hold together.

    Examples
    --------
    >>> joint = mm.mean_interval({"wait": [9, 10, 11], "cost": [2, 4, 3]})
    >>> joint.level, joint["cost"].level
    (0.95, 0.975)
    """

    names: tuple[Any, ...]
    intervals: tuple[Interval, ...]
    level: float

    def __getitem__(self, name: Any) -> Interval:
        return dict(zip(self.names, self.intervals, strict=True))[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def __str__(self) -> str:
        rows = [[str(name), *_rounded(one), f"{one.count:,}"] for name, one in self.items()]
        table = text_table(["response", "estimate", "lower", "upper", "runs"], rows)
        return f"Intervals that hold together at {number(100 * self.level, 6)}%:\n{table}"


@dataclass(frozen=True)
class Target:
    """A precision: the largest half-width allowed, absolute or relative to the mean."""

    half_width: float | None
    relative_error: float | None

    def __post_init__(self) -> None:
        if (self.half_width is None) == (self.relative_error is None):
            raise InputError("Give either half_width or relative_error.")
        check_positive("half_width", self.half_width)
        if self.relative_error is not None:
            check_probability("relative_error", self.relative_error)

    def allowed(self, mean: float) -> float:
        if self.relative_error is None:
            return float(self.half_width or 0)
        # The error is meant relative to the true mean, but only the estimate is at hand.
        return abs(mean) * self.relative_error / (1 + self.relative_error)


def mean_interval(
    values: Any, *, level: float = 0.95, paired: bool = False
) -> Interval | JointIntervals:
    """The t interval for the mean of independent runs.

    If the runs are clearly skewed, the side of their long tail is lengthened by Hall's correction.

    Parameters
    ----------
    values : list, array, dict or DataFrame
        A value for each run. Give several responses as a dict, a DataFrame or the columns of an
        array. The masked values of a masked array are left out.
    level : float
        The confidence level, for all responses together, by Bonferroni.
    paired : bool
        Whether the responses come from the same runs, in the same order. Their correlation then
        makes the intervals narrower than Bonferroni's, and they still hold together.

    Returns
    -------
    Interval or JointIntervals
        One interval, or one for each response by name.

    Examples
    --------
    >>> mm.mean_interval([9, 10, 11])
    10.0 (95% interval 7.5 to 12.5, from 3 runs)
    """
    samples, several = _samples(values)
    each = shared_level(level, len(samples))
    each = _level_if_paired([*samples.values()], level) if paired else each
    intervals = tuple(
        t_interval(sample, each, _clear_skewness(sample)) for sample in samples.values()
    )
    return JointIntervals(tuple(samples), intervals, level) if several else intervals[0]


def proportion_interval(
    successes: Any, trials: int, *, level: float = 0.95, method: str = "wilson"
) -> Interval | JointIntervals:
    """An interval for a probability, from a count of successes in independent runs.

    Parameters
    ----------
    successes : int or dict
        The runs in which the event happened, or a dict of such counts by name.
    trials : int
        The count of runs.
    level : float
        The confidence level, for all events together, by Bonferroni.
    method : {"wilson", "exact"}
        Wilson's score interval, or Clopper–Pearson's, which never covers less than `level`.

    Returns
    -------
    Interval or JointIntervals
        One interval, or one for each event by name.

    Examples
    --------
    >>> mm.proportion_interval(12, 200)
    0.060 (95% interval 0.035 to 0.102, from 200 runs)
    """
    check_choice("method", method, ("wilson", "exact"))
    check_whole("trials", trials, 1)
    several = isinstance(successes, Mapping | pd.Series)
    counts = dict(successes.items()) if several else {None: successes}
    each = shared_level(level, len(counts))
    intervals = []
    for count in counts.values():
        check_whole("successes", count, 0)
        if count > trials:
            raise InputError(f"There cannot be {count:,} successes in {counted(trials, 'trial')}.")
        lower, upper = stats.binomtest(int(count), int(trials)).proportion_ci(each, method)
        share = float(count / trials)
        intervals.append(Interval(share, float(lower), float(upper), each, int(trials)))
    return JointIntervals(tuple(counts), tuple(intervals), level) if several else intervals[0]


def runs_needed(
    pilot: Any,
    *,
    half_width: float | None = None,
    relative_error: float | None = None,
    level: float = 0.95,
) -> int:
    """The runs that a precision takes, if the pilot's mean and variance hold.

    A clearly skewed pilot needs at least 30, and enough for the longer interval of `mean_interval`.

    Parameters
    ----------
    pilot : list, array, dict or DataFrame
        The runs so far, of one response or several, as `mean_interval` takes them.
    half_width, relative_error : float, optional
        The precision, in the units of the response or as a share of its mean. Give one of them.
    level : float
        The confidence level, for all responses together, by Bonferroni.

    Returns
    -------
    int
        The runs in all, the pilot's among them, that serve every response.

    Examples
    --------
    >>> mm.runs_needed([9, 10, 11], half_width=0.5)
    18
    """
    target = Target(half_width, relative_error)
    samples, _ = _samples(pilot)
    each = shared_level(level, len(samples))
    return max(_runs_for(sample, target, each) for sample in samples.values())


def shared_level(level: float, responses: int) -> float:
    check_probability("level", level)
    if not responses:
        raise InputError("There is no response to estimate.")
    return level if responses == 1 else 1 - (1 - level) / responses


def _level_if_paired(samples: list[Series], level: float) -> float:
    """Few runs overstate a correlation, and their t statistics are less alike than their means."""
    if len(counts := {*map(len, samples)}) > 1:
        raise InputError(
            f"Paired responses need a value for each run, but have {listed(sorted(counts))}."
        )
    correlation, kept = (
        correlation_of(np.array([e - e.mean() for e in samples]).T),
        1 - 3 / (min(counts) + 1),
    )
    return level_of_each(correlation * kept + (1 - kept) * np.eye(len(samples)), level)


def t_half_width(sd: float, count: int, level: float, skewness: float = 0.0) -> float:
    return sum(_distances(sd, count, level, skewness)) / 2


def t_interval(sample: Series, level: float, skewness: float = 0.0) -> Interval:
    mean = float(sample.mean())
    below, above = _distances(sample.std(ddof=1), len(sample), level, skewness)
    return Interval(mean, mean - below, mean + above, level, len(sample), skewness)


def _distances(sd: float, count: int, level: float, skewness: float) -> list[float]:
    quantile = special.stdtrit(count - 1, (1 + level) / 2)
    root = math.sqrt(count)
    return [float(reach * sd / root) for reach in reaches(quantile, skewness / root)]


def _clear_skewness(sample: Series) -> float:
    return shown(skewness_of(sample), len(sample))


def _runs_for(sample: Series, target: Target, level: float) -> int:
    sd, allowed = sample.std(ddof=1), target.allowed(sample.mean())
    skewness = _clear_skewness(sample)
    if t_half_width(sd, MOST_RUNS, level) > allowed:
        advice = " Its mean is about zero, so give a half_width." if target.relative_error else ""
        raise InputError(f"By this pilot, no number of runs reaches that precision.{advice}")

    def serves(count: int) -> bool:
        return t_half_width(sd, count, level, skewness) <= allowed

    enough = bisect.bisect_left(range(MOST_RUNS), True, len(sample), key=serves)
    return max(enough, FEWEST_SKEWED_RUNS) if skewness else enough


def _samples(values: Any) -> tuple[dict[Any, Series], bool]:
    """Each response's values by name, and whether they were given as several."""
    if isinstance(values := as_pandas(values), Mapping | pd.DataFrame):
        given = {name: as_masked(column, f"Response {name!r}") for name, column in values.items()}
        if isinstance(values, pd.DataFrame) and len(given) < values.shape[1]:
            raise InputError("Two responses have the same name.")
    else:
        array = as_masked(values, "The sample")
        given = dict(enumerate(array.T)) if array.ndim == 2 else {None: array}
    samples = {}
    for name, sample in given.items():
        subject = "The sample" if name is None else f"Response {name!r}"
        if sample.ndim != 1 or sample.count() < 2:
            raise InputError(f"{subject} needs a value for each of at least 2 runs.")
        if len(gaps := np.flatnonzero(~np.isfinite(sample.filled(0)))):
            raise InputError(f"{subject} has {sample[gaps[0]]} for run {gaps[0] + 1:,}.")
        samples[name] = sample.compressed()
    return samples, None not in samples


def _rounded(interval: Interval) -> list[str]:
    ends = (interval.estimate, interval.lower, interval.upper)
    return [supported(value, interval.half_width) for value in ends]
