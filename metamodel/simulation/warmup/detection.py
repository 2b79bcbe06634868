"""How much of the start of a run to drop, judged on the average of its replications."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from curves.errors import InputError
from metamodel.data.timed import TimedTrace
from metamodel.estimation.distributions import TestResult
from metamodel.simulation.conversion import as_floats
from metamodel.simulation.warmup import detectors, diagnosis
from metamodel.simulation.warmup.detectors import NoCut, Series
from metamodel.simulation.warmup.grid import Grid, extent, on_grid
from metamodel.support.arguments import check_choice, check_whole
from metamodel.support.formatting import counted, number, percent, supported
from metamodel.support.immutable import Result
from metamodel.support.warnings import announce

# The fewest observations on which each method can work. MSER takes any size of batch.
METHODS = {
    "welch": 10,
    "mser": 4,
    "mser5": 20,
    "crossing": 4,
    "iterated_crossing": 4,
    "spc": detectors.CHART_BATCHES,
    "randomisation": detectors.RANDOMISATION_BATCHES,
}
MSER = re.compile(r"mser([1-9][0-9]{0,11})?")
DRIFT_BATCHES = 12
DRIFT_SIGNIFICANCE = 0.001


@dataclass(frozen=True, repr=False, eq=False)
class Warmup(Result):
    """The end of a warm-up, as `detect_warmup` found it.

    Attributes
    ----------
    cut : int
        The observations to drop. It is the whole length if the method finds no end.
    method : str
        The detector.
    series : array
        The average across the replications.
    replications : int
        How many were averaged.
    window : int
        The half-width of Welch's moving average, and the widest if several were given.
    windows : tuple of int
        The half-widths that were given as a list, which a plot shows.
    settled : bool
        Whether the series reaches a steady state in its first half.
    problem : str or None
        Why it has not settled.
    mean : float
        The mean of what is kept, or NaN if the series has not settled.
    moving_averages : dict
        Welch's moving averages, by half-width.
    notes : tuple of str
        What was assumed about the series.
    interval, start, cut_time : float or None
        For timed traces, the time that each value of `series` averages, the time at which the
        first begins, and that at which the warm-up ends. `cut` and `window` count those intervals.
    bias_test : TestResult or None
        Schruben's test for bias in what is kept. A positive statistic means a low start.
    length_needed : float or None
        How long a run should be at least, in observations or in time. None with `cycle_found`.
    cycle_found : float or None
        The period of a cycle that shows in the series, if none was given.
    advice : str
        Those three in words.

    Examples
    --------
    >>> warmup = mm.detect_warmup([0, 2, 4] + [5, 6] * 20, "mser")
    >>> warmup.cut, warmup.settled, warmup.mean
    (3, True, 5.5)
    """

    cut: int
    method: str
    series: Series
    replications: int
    window: int
    problem: str | None = None
    notes: tuple[str, ...] = ()
    windows: tuple[int, ...] = ()
    interval: float | None = None
    start: float | None = None
    bias_test: TestResult | None = None
    length_needed: float | None = None
    cycle_found: float | None = None
    advice: str = ""

    @property
    def cut_time(self) -> float | None:
        """For timed traces, the time at which the warm-up ends."""
        return None if self.interval is None else (self.start or 0.0) + self.cut * self.interval

    @property
    def cut_text(self) -> str:
        """Internal: the count to drop, or the time."""
        time = self.interval and supported(self.cut_time or 0.0, self.interval)
        return f"to time {time}" if time else f"{self.cut:,}"

    @property
    def settled(self) -> bool:
        return self.problem is None

    @property
    def mean(self) -> float:
        """The mean of what is kept, or NaN if the series has not settled."""
        return float(self.series[self.cut :].mean()) if self.settled else math.nan

    @property
    def moving_averages(self) -> dict[int, Series]:
        """Welch's moving averages by half-width: `windows`, or `window`, its half and quarter."""
        windows = self.windows or sorted({max(self.window // part, 1) for part in (1, 2, 4)})
        return {window: detectors.moving_average(self.series, window) for window in windows}

    @property
    def summary(self) -> str:
        """Internal: the finding, without the notes."""
        length = len(self.series)
        basis = f"{extent(length, self.interval)} ({counted(self.replications, 'replication')})"
        if self.settled:
            first = f"up {self.cut_text} out" if self.interval else f"the first {self.cut:,}"
            return (
                f"Warm-up by {self.method}: drop {first} of {basis}, which is "
                f"{percent(self.cut / length)}. The rest average {number(self.mean)}."
            )
        return (
            f"By {self.method}, the series has not settled in {basis}: {self.problem}. "
            "The run is too short, or the system has no steady state."
        )

    def __str__(self) -> str:
        return "\n".join(filter(None, [self.summary, self.advice, *self.notes]))


def detect_warmup(
    series: Any,
    method: str = "mser5",
    *,
    window: int | Sequence[int] | None = None,
    crossings: int = 3,
    cycle: float | None = None,
) -> Warmup:
    """Find how much to drop from the start of each run, and whether the runs are long enough.

    Parameters
    ----------
    series : list, array or DataFrame
        One run, or a row for each replication. Rows may differ in length, or be padded at the
        end with NaN. A run with time stamps is a `TimedTrace`.
    method : str
        `mser5`, `mser`, `welch`, `crossing`, `iterated_crossing`, `spc` or `randomisation`.
        MSER takes any size of batch, as in `mser10`.
    window : int or list of int, optional
        The half-width for `welch`: at most half the length, and by default a twentieth. Of a
        list, a plot shows each, and the widest gives the cut.
    crossings : int
        The count of crossings of the mean for `crossing`.
    cycle : float, optional
        The period of a daily or seasonal cycle, in observations or in time. The method then works
        on the means of whole cycles, and cuts between two.

    Returns
    -------
    Warmup
        The cut. If the series does not settle, `settled` is false and a warning is given.

    Examples
    --------
    >>> mm.detect_warmup([0, 2, 4] + [5, 6] * 20, "mser").cut
    3
    """
    result = advised(on_grid(as_traces(series), cycle), method, window, crossings)
    if not result.settled:
        announce(str(result))
    elif mistakes_a_cycle(result):
        announce(result.advice)
    return result


def advised(grid: Grid, method: str, window: Any = None, crossings: int = 3) -> Warmup:
    """`find_warmup`, and what its cut leaves."""
    found = find_warmup(grid, method, window, crossings)
    if found.cycle_found:
        return found
    length, level, test, need = len(found.series), detectors.SIGNIFICANCE, None, diagnosis.UNSETTLED
    if found.settled:
        kept = [detectors.batch_means(row[found.cut : length], grid.period) for row in grid.rows]
        test = diagnosis.schruben(parts := diagnosis.in_parts(kept))
        need = diagnosis.lengthening(parts, found.cut / length, test, level)
    advice = f"{diagnosis.finding(test, level)} {need.advice(length, grid.interval)}".strip()
    needed = need.length(length) * (grid.interval or 1)
    return replace(found, bias_test=test, length_needed=needed, advice=advice)


def cycle_advice(period: float, interval: float | None) -> str:
    return (
        f"The series has a cycle of about {extent(period, interval)}, which can pass for a warm-up "
        "and biases a mean over part of a cycle. Give its exact length as cycle (--cycle), or let "
        "a model return the mean of each cycle."
    )


def mistakes_a_cycle(found: Warmup) -> bool:
    """Whether the means of whole cycles, where there are enough, would settle sooner."""
    if not found.cycle_found or not found.cut:
        return False
    period = round(found.cycle_found / (found.interval or 1))
    if len(found.series) < METHODS["mser"] * period:
        return True
    cut, problem = _cut(found.series, "mser5", 1, 1, Grid([], period))
    return problem is None and (cut < found.cut or not found.settled)


def find_warmup(grid: Grid, method: str, window: Any = None, crossings: int = 3) -> Warmup:
    """`detect_warmup` on checked traces, leaving any warning to the caller."""
    fewest = fewest_observations(method)
    check_whole("crossings", crossings, 1)
    series, notes = _average(grid.rows, method, fewest)
    cycles, fewest = len(series) // grid.period, fewest_observations(_on_cycles(method, grid))
    if cycles < fewest:
        raise InputError(f"{method} needs {fewest:,} whole cycles, but the runs have {cycles:,}.")
    series = series[: cycles * grid.period]
    windows = _half_widths(window, len(series))
    cut, problem = _cut(series, method, windows[-1], crossings, grid)
    notes += ["The series is constant."] * bool(not cut and series.min() == series.max())
    listed = windows if np.iterable(window) else ()
    found = Warmup(cut, method, series, len(grid.rows), windows[-1], problem, tuple(notes), listed)
    if grid.period == 1 and (period := diagnosis.hidden_cycle(series)):
        advice = cycle_advice(period, grid.interval)
        found = replace(found, cycle_found=period * (grid.interval or 1), advice=advice)
    return replace(found, interval=grid.interval, start=grid.start) if grid.interval else found


def _on_cycles(method: str, grid: Grid) -> str:
    """MSER's batch is rounded up to whole cycles."""
    mser = MSER.fullmatch(method)
    return f"mser{math.ceil(int(mser[1] or 1) / grid.period)}" if mser else method


def _cut(
    series: Series, method: str, window: int, crossings: int, grid: Grid
) -> tuple[int, str | None]:
    """The values to drop, and why that cannot be trusted."""
    means = detectors.batch_means(series, grid.period)
    if (low := means.min()) == (high := means.max()):
        return 0, None
    # A power of two changes no digit, and keeps squares clear of overflow and underflow.
    scaled = np.ldexp(means, -math.frexp(max(-low, high))[1])
    try:
        cut = _apply(_on_cycles(method, grid), scaled, math.ceil(window / grid.period), crossings)
    except NoCut as reason:
        return len(series), str(reason)
    count = cut * grid.period
    place = f"time {number(grid.start + count * grid.interval)}" if grid.interval else f"{count:,}"
    return count, _objection(scaled, cut, place)


def fewest_observations(method: str, argument: str = "method") -> int:
    """What a method needs. One that is unknown is refused."""
    if isinstance(method, str) and (mser := MSER.fullmatch(method)):
        return METHODS["mser"] * int(mser[1] or 1)
    check_choice(argument, method, METHODS)
    return METHODS[method]


def _half_widths(window: Any, length: int) -> tuple[int, ...]:
    if window is None:
        return (max(length // 20, 1),)
    given = list(window) if np.iterable(window) and not isinstance(window, str) else [window]
    for each in given or [window]:
        check_whole("window", each, 1)
    if max(given) > length // 2:
        raise InputError(
            f"window must be at most half of the {length:,} observations, not {max(given):,}."
        )
    return tuple(sorted(set(map(int, given))))


def as_traces(series: Any) -> list[Any]:
    """For each replication a TimedTrace, or else an array of finite values without any padding."""
    series = [series] if isinstance(series, TimedTrace) else series
    rows = series.to_numpy() if hasattr(series, "to_numpy") else series
    if not isinstance(rows, Sequence | np.ndarray) or isinstance(rows, str | bytes):
        raise InputError(
            f"Give a series of numbers, or one for each replication, not {type(series).__name__}."
        )
    if getattr(rows, "ndim", 1) == 0 or len(rows) == 0:
        raise InputError("The series has no observations.")
    if isinstance(rows[0], TimedTrace):
        if not all(isinstance(row, TimedTrace) for row in rows):
            raise InputError("Some replications are a TimedTrace, and others are not.")
        return list(rows)
    if not hasattr(rows[0], "__len__") or isinstance(rows[0], str):
        rows = [rows]
    return [_as_trace(row, replication) for replication, row in enumerate(rows, 1)]


def _as_trace(row: Any, replication: int) -> Series:
    trace = as_floats(row, f"Replication {replication}")
    if trace.ndim != 1:
        raise InputError(f"Replication {replication} must be a flat series, not {trace.shape}.")
    if len(trace) and np.isfinite(trace).all():
        return trace
    present = np.flatnonzero(~np.isnan(trace))
    if not len(present):
        raise InputError(f"Replication {replication} has no observations.")
    trace = trace[: present[-1] + 1]
    gaps = np.flatnonzero(~np.isfinite(trace))
    if len(gaps):
        raise InputError(
            f"Observation {gaps[0] + 1:,} of replication {replication} is {trace[gaps[0]]}. "
            "Values may be missing only at the end of a replication."
        )
    return trace


def _average(traces: Sequence[Series], method: str, fewest: int) -> tuple[Series, list[str]]:
    """Average as far as all replications go: a thinning average would grow noisier."""
    lengths = [len(trace) for trace in traces]
    shortest, longest = min(lengths), max(lengths)
    layout = ["Each row was taken as a replication: transpose the series if each column is one."]
    notes = layout if len(traces) > longest else []
    if shortest < fewest:
        culprit = "the series" if shortest == longest else "the shortest replication"
        problem = f"{method} needs at least {fewest:,} observations, but {culprit} has {shortest}."
        raise InputError(" ".join([problem, *notes]))
    if shortest < longest:
        notes.append(
            f"The replications have {shortest:,} to {longest:,} observations; "
            f"the first {shortest:,} of each were averaged."
        )
    return np.divide(sum(trace[:shortest] for trace in traces), len(traces)), notes


def _apply(method: str, y: Series, window: int, crossings: int) -> int:
    match method:
        case "welch":
            return detectors.welch(y, window)
        case "crossing":
            return detectors.crossing(y, crossings)
        case "iterated_crossing":
            return detectors.iterated_crossing(y)
        case "spc":
            return detectors.spc(y)
        case "randomisation":
            return detectors.randomisation(y)
        case _:
            return detectors.mser(y, int(method.removeprefix("mser") or 1))


def _objection(y: Series, cut: int, place: str) -> str | None:
    """Why a cut cannot be trusted. Most rules give one even for a queue that grows for ever."""
    if cut > len(y) / 2:
        return f"the cut, at {place}, lies beyond the middle"
    kept = y[cut:]
    if len(kept) < DRIFT_BATCHES:
        return None
    means = detectors.batch_means(kept, len(kept) // DRIFT_BATCHES)[-DRIFT_BATCHES:]
    if np.ptp(means) <= 1e-9 * np.ptp(y):
        return None
    trend = stats.kendalltau(np.arange(DRIFT_BATCHES), means)
    if trend.pvalue < DRIFT_SIGNIFICANCE:
        direction = "rising" if trend.statistic > 0 else "falling"
        return f"it is still {direction} after the cut at {place}"
    return None
