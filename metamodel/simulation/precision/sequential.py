"""The sequential rule: add runs at one point until its mean is known well enough."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from curves.errors import InputError
from metamodel.data.store import Point
from metamodel.estimation.noise import skewness
from metamodel.simulation.conversion import as_names
from metamodel.simulation.execution.campaign import Campaign, check_run_count
from metamodel.simulation.execution.run_options import RunOptions
from metamodel.simulation.execution.single_run import Model
from metamodel.simulation.inputs import ModelInputs, as_design
from metamodel.simulation.precision import mean_intervals
from metamodel.simulation.precision.mean_intervals import Interval, JointIntervals, Target
from metamodel.simulation.warmup.deletion import warmup_rules
from metamodel.simulation.warmup.detectors import Series
from metamodel.support.arguments import check_whole
from metamodel.support.formatting import counted
from metamodel.support.immutable import Result
from metamodel.support.warnings import announce

# With fewer, a variance that is small by chance stops the rule too often.
FEWEST_RUNS = 10


@dataclass(frozen=True, repr=False, eq=False)
class SequentialEstimate(Result):
    """Where `run_until_precise` stopped.

    Attributes
    ----------
    interval : Interval or JointIntervals
        The mean and its interval; one for each response if a list of them was given.
    reached : bool
        Whether the precision was reached within `max_runs`.
    values : array
        A value for each run, or a row for each run with a column for each response.
    warmup : int or None
        The observations dropped from each trace, or None if the model returns numbers.
    warnings : tuple of str
        Failed runs, and reasons to doubt the interval.
    runs : int
        The count of usable runs.

    Examples
    --------
    >>> result = mm.run_until_precise(lambda x, rng: rng.normal(x), 5, seed=1, half_width=0.5)
    >>> result.runs == len(result.values) == result.interval.count
    True
    """

    interval: Interval | JointIntervals
    reached: bool
    values: Series
    warmup: int | None
    warnings: tuple[str, ...]

    @property
    def runs(self) -> int:
        return len(self.values)

    def __str__(self) -> str:
        outcome = "reached" if self.reached else "not reached"
        heading = f"Precision {outcome} after {counted(self.runs, 'run')}."
        return "\n".join([heading, str(self.interval), *(f"Warning: {w}" for w in self.warnings)])


def run_until_precise(
    model: Model,
    x: Any,
    *,
    seed: int,
    half_width: float | None = None,
    relative_error: float | None = None,
    level: float = 0.95,
    min_runs: int = FEWEST_RUNS,
    max_runs: int = 10_000,
    response: str | Sequence[str] | None = None,
    warmup: str | int = "mser5",
    executor: Any = None,
    workers: int | None = None,
    store: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    same_model: bool = False,
    progress: bool | None = None,
) -> SequentialEstimate:
    """Run a simulator at one point until the interval of its mean is narrow enough.

    The runs are those of `simulate` with the same seed. While they hint at skewness, the rule goes
    on to at least 30, since a few runs without their long tail look more precise than they are.

    Parameters
    ----------
    model : callable or Program
        `model(x, rng)`, as in `simulate`.
    x : float, list or dict
        The point: a number, a list of inputs, or a dict of them by name.
    seed : int
        A whole number of at least 0.
    half_width, relative_error : float, optional
        The precision, in the units of the response or as a share of its mean. Give one of them.
    level : float
        The confidence level, for all responses together.
    min_runs, max_runs : int
        The fewest runs, at least 10, and the most.
    response : str or list of str, optional
        The output to study. With a list, all must reach the precision, by Bonferroni.
    warmup : str or int
        For traces: a method of `detect_warmup`, which is applied to the first `min_runs` runs,
        or the count of observations to drop.
    executor, workers : optional
        Where the runs take place, as in `simulate`. They do not change where the rule stops.
    store, settings, same_model : optional
        A file that keeps the runs, and what guards it, as in `simulate`.
    progress : bool, optional
        Whether to report progress on standard error. By default only long work does.

    Returns
    -------
    SequentialEstimate
        The interval, the runs, and whether the precision was reached.

    Examples
    --------
    >>> result = mm.run_until_precise(lambda x, rng: rng.normal(x), 5, seed=1, half_width=0.5)
    >>> result.reached and result.interval.half_width <= 0.5
    True
    """
    options = RunOptions.among(locals())
    target = Target(half_width, relative_error)
    check_whole("min_runs", min_runs, FEWEST_RUNS)
    check_run_count("min_runs", min_runs)
    check_whole("max_runs", max_runs, min_runs)
    inputs, point = as_point(x)
    rule = warmup_rules(warmup, [point])[point]
    each = mean_intervals.shared_level(level, len(as_names("response", response)) or 1)

    with Campaign(model, inputs, options) as campaign:
        pilot = range(1, min_runs + 1)
        campaign.run({point: pilot})
        measured, cut = campaign.measure(point, pilot, rule)
        campaign.warnings({point: pilot}, len(measured))
        if across := [asked for asked in campaign.asked if not asked.feature.averages]:
            raise InputError(
                f"This rule makes a mean precise, and {across[0].text} is a "
                f"{across[0].feature.noun} over runs. Use run, or let the model return a trace."
            )
        tally = _Tally(list(measured.values()))
        last = performed = min_runs
        while (
            not (reached := tally.meets(target, each, min_runs, last == max_runs))
            and last < max_runs
        ):
            # Workers may run ahead, but runs are judged one by one and in order, so the number
            # of workers cannot change where the rule stops.
            last += 1
            if last > performed:
                performed = min(performed + campaign.width, max_runs)
                campaign.run({point: range(last, performed + 1)})
            measured, _ = campaign.measure(point, [last], cut.observations if cut else 0)
            for row in measured.values():
                tally.add(row)
        warnings = campaign.warnings({point: range(1, last + 1)}, len(tally.rows))

    if len(tally.rows) < 2:
        raise InputError("\n".join(["An interval needs at least 2 runs.", *warnings]))
    values = np.array(tally.rows)
    if cut and cut.warning:
        warnings.append(cut.warning)
    if (np.ptp(values, axis=0) == 0).any():
        warnings.append(
            "Every run gave the same value, so the interval has no width. The model may ignore "
            "rng, or the event may be too rare for this many runs: see proportion_interval."
        )
    if not reached:
        warnings.append(f"The precision was not reached within max_runs = {max_runs:,}.")
    announce(warnings)
    several = isinstance(response, list | tuple)
    values = values if several else values[:, 0]
    names = [asked.text for asked in campaign.asked]
    samples = dict(zip(names, values.T, strict=True)) if several else values
    return SequentialEstimate(
        mean_intervals.mean_interval(samples, level=level),
        reached,
        values,
        cut.observations if cut else None,
        tuple(warnings),
    )


def as_point(x: Any) -> tuple[ModelInputs, Point]:
    inputs, points, _ = as_design(x if isinstance(x, Mapping) else [x])
    if len(points) != 1:
        raise InputError(f"x must be one point, not {len(points):,}. For a design, use simulate.")
    return inputs, points[0]


class _Tally:
    """Means, and sums of squares and cubes, updated so that each check takes constant time."""

    def __init__(self, rows: list[list[float]]) -> None:
        self.rows: list[list[float]] = []
        self._means, self._squares, self._cubes = np.zeros((3, len(rows[0])))
        # A power of two changes no digit, and keeps cubes clear of overflow and underflow.
        self._units = np.ldexp(1.0, np.frexp(np.abs(rows).max(axis=0))[1] - 1)
        for row in rows:
            self.add(row)

    def add(self, row: list[float]) -> None:
        self.rows.append(row)
        count, surprise = len(self.rows), row / self._units - self._means
        step = surprise / count
        gain = surprise * step * (count - 1)
        self._means += step
        self._cubes += step * (gain * (count - 2) - 3 * self._squares)
        self._squares += gain

    def meets(self, target: Target, level: float, min_runs: int, last_chance: bool) -> bool:
        if (count := len(self.rows)) < min_runs:
            return False
        early = count < skewness.FEWEST_SKEWED_RUNS and not last_chance
        sums = zip(self._units, self._means, self._squares, self._cubes, strict=True)
        for unit, mean, squares, cubes in sums:
            skew = skewness.from_sums(count, squares, cubes)
            if early and skewness.shown(skew, count, skewness.HINTED):
                return False
            sd = unit * math.sqrt(squares / (count - 1))
            half_width = mean_intervals.t_half_width(sd, count, level, skewness.shown(skew, count))
            if half_width > target.allowed(unit * mean):
                return False
        return True
