"""Replication and deletion: drop the warm-up of each trace, and keep the mean of the rest."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from curves.errors import InputError
from metamodel.data.arrays import Runs
from metamodel.data.batches import SIGNIFICANCE, Batching
from metamodel.data.experiment import Experiment, with_fields
from metamodel.data.features import MEAN, RunFeature
from metamodel.data.grouping import last_label, of_runs
from metamodel.data.kinds import Kinds
from metamodel.data.levels import design_points, sorted_codes
from metamodel.data.store import Point
from metamodel.data.timed import TimedTrace
from metamodel.region import InputSpace
from metamodel.simulation.conversion import as_floats, by_point
from metamodel.simulation.inputs import as_design
from metamodel.simulation.warmup import diagnosis
from metamodel.simulation.warmup.detection import (
    as_traces,
    cycle_advice,
    fewest_observations,
    find_warmup,
    mistakes_a_cycle,
)
from metamodel.simulation.warmup.detectors import Series, batch_means
from metamodel.simulation.warmup.grid import Grid, extent, on_grid
from metamodel.support.arguments import check_whole
from metamodel.support.formatting import counted, number
from metamodel.support.warnings import announce

# The name of a detector, or a count of observations to drop.
Rule = str | int


class Cut(NamedTuple):
    observations: int
    warning: str | None = None


def from_traces(
    design: Any,
    traces: Any,
    *,
    warmup: Any = "mser5",
    response: str = "y",
    batches: int | None = None,
    warmup_time: Any = None,
    cycle: float | None = None,
) -> Experiment:
    """Make an Experiment from traces, with each one's mean after the warm-up as its value.

    Parameters
    ----------
    design : list, array, dict or DataFrame
        The design points, as in `simulate`.
    traces : list
        An entry for each point, which holds a row of observations for each replication, or a
        `TimedTrace`, whose mean is weighted by time.
    warmup : str, int or list of int
        A method of `detect_warmup`, which is applied to each point's average, the count of
        observations to drop, or one count for each point.
    response : str
        The name of the response.
    batches : int, optional
        Splits each trace, after its warm-up, into this many batches, whose means count as
        replications. One long run at each point is then enough; 10 to 30 is usual. A warning
        says where the batches are too short to be uncorrelated.
    warmup_time : float or list of float, optional
        For timed traces, in place of `warmup`: the time at which it ends, or one for each point.
    cycle : float, optional
        The period of a cycle, in observations or in time. Means and batches are of whole cycles.

    Returns
    -------
    Experiment
        Its `warmup` holds the cut at each point. Warnings name any bias or cycle that is left.

    Examples
    --------
    >>> traces = [[[0, 2, 4], [0, 3, 5]], [[0, 6, 8], [0, 7, 9]]]
    >>> mm.from_traces([1, 2], traces, warmup=1).mean.tolist()
    [3.5, 7.5]
    """
    inputs, points, _ = as_design(design)
    rules, starts = warmup_rules(warmup, points), [None] * len(points)
    if warmup_time is not None:
        times = as_floats(warmup_time, "warmup_time")
        if times.shape not in ((), (len(points),)) or not np.isfinite(times).all():
            raise InputError("warmup_time must be a finite number, or one for each design point.")
        if set(rules.values()) != {"mser5"}:
            raise InputError("Give warmup or warmup_time, but not both.")
        rules, starts = dict.fromkeys(points, 0), np.broadcast_to(times, len(points)).tolist()
    if not isinstance(traces, Sequence | np.ndarray) or getattr(traces, "ndim", 1) == 0:
        raise InputError("traces must be a list with the traces of each design point.")
    if len(traces) != len(points):
        raise InputError(
            f"The design has {counted(len(points), 'point')}, but traces has {len(traces):,}."
        )
    if batches is not None:
        check_whole("batches", batches, 2)
    batching = None if batches is None else Batching(int(batches))
    values: dict[tuple[Point, int], Any] = {}
    cuts, notes, level = {}, [], SIGNIFICANCE / len(points)
    for point, given, start in zip(points, traces, starts, strict=True):
        where = inputs.place(point)
        try:
            runs = as_traces(given)
            grid = on_grid(runs, cycle)
            if (grid.interval is None) != (start is None) and not isinstance(rules[point], str):
                raise InputError("Give warmup_time for timed traces, and warmup for any others.")
            cut = choose_cut(grid, rules[point], where)
            dropped: float = cut.observations
            if grid.interval:
                start = grid.start + dropped * grid.interval if start is None else start
                dropped = (start - grid.start) / grid.interval
                cut = cut._replace(observations=max(int((e.times < start).sum()) for e in runs))
                notes.append(f"At {where} the means are over time, from {number(start, 6)} on.")
                rests = [_spans(each, start, cycle, batches or 1) for each in runs]
            else:
                rests = [batch_means(each[cut.observations :], grid.period) for each in runs]
        except InputError as error:
            raise InputError(f"At {where}: {error}") from None
        for replication, (trace, rest) in enumerate(zip(runs, rests, strict=True), 1):
            if len(rest) < (batches or 1):
                left = f"has {counted(len(rest), 'whole cycle')} after the warm-up, too few"
                reason = left if cycle else too_short(trace, cut.observations, batches or 1)
                raise InputError(f"At {where}, replication {replication} {reason}.")
        if not cut.warning:
            warning, advice = _what_is_left(grid, rests, dropped / min(map(len, grid.rows)), level)
            cut = cut._replace(warning=warning and f"At {where}: {warning}")
            notes += [f"At {where}: {advice}"] * bool(advice)
        cuts[point] = cut
        kept = {replication: [rest] for replication, rest in enumerate(rests, 1)}
        means: Mapping[int, Any] = (
            batching.split(where, kept) if batching else {n: [t.mean()] for n, [t] in kept.items()}
        )
        values |= {(point, label): row for label, row in means.items()}
    experiment = assemble(inputs.space, [response], values, cuts, rules, batching)
    announce(experiment.warnings)
    return experiment.annotated(notes=notes)


def _spans(trace: TimedTrace, start: float, cycle: float | None, batches: int) -> Series:
    """The averages after `start` over whole cycles, or over equal spans that fill the batches."""
    if cycle:
        return trace.averages(cycle, start)
    first, last = trace.span(start)
    return trace.between(np.linspace(first, last, diagnosis.PARTS * batches + 1))


def _what_is_left(
    grid: Grid, kept: Sequence[Series], share: float, level: float
) -> tuple[str | None, str | None]:
    """A warning of a cycle or of bias in what is kept, or else any advice to lengthen the runs."""
    length = min(map(len, grid.rows))
    average = np.divide(sum(row[:length] for row in grid.rows), len(grid.rows))
    if grid.period == 1 and (period := diagnosis.hidden_cycle(average)):
        return cycle_advice(period, grid.interval), None
    if (test := diagnosis.schruben(parts := diagnosis.in_parts(kept))) is None:
        return None, None
    advice = diagnosis.lengthening(parts, share, test, level).advice(length, grid.interval)
    return (
        (f"{diagnosis.finding(test, level)} {advice}", None)
        if test.pvalue < level
        else (None, advice)
    )


def warmup_rules(warmup: Any, points: Sequence[Point]) -> Mapping[Point, Rule]:
    if isinstance(warmup, str):
        fewest_observations(warmup, "warmup")
        return dict.fromkeys(points, warmup)
    return by_point("warmup", warmup, points, least=0)


def too_short(trace: Series, rule: Rule, batches: int = 1) -> str | None:
    """Why the rule cannot be applied to a trace of this length, if so."""
    has = f"has {counted(len(trace), 'observation')}"
    if isinstance(rule, str):
        fewest = fewest_observations(rule)
        return f"{has}, and {rule} needs {fewest:,}" if len(trace) < fewest else None
    if (left := len(trace) - rule) >= batches:
        return None
    rest = f"too few for {batches:,} batches" if left > 0 else "none"
    return f"{has}, so a warm-up of {rule:,} leaves {rest}"


def choose_cut(grid: Grid, rule: Rule, where: str) -> Cut:
    """One cut for all replications at a point, which is far steadier than one for each."""
    if not isinstance(rule, str):
        return Cut(rule)
    found = find_warmup(grid, rule)
    if found.settled:
        return Cut(found.cut, f"At {where}: {found.advice}" if mistakes_a_cycle(found) else None)
    half = len(found.series) // 2 // grid.period * grid.period
    return Cut(
        half,
        f"At {where} the traces have not settled by {rule}: {found.problem}. The first "
        f"{extent(half, grid.interval)} were dropped, but the mean may be biased: make the runs "
        f"longer. {found.advice}".strip(),
    )


def assemble(
    space: InputSpace,
    outputs: Sequence[str],
    values: Mapping[tuple[Point, int], Sequence[float]],
    cuts: Mapping[Point, Cut],
    rules: Mapping[Point, Rule],
    batching: Batching | None = None,
    feature: RunFeature = MEAN,
) -> Experiment:
    """An Experiment from each run's response and controls, which `outputs` names in that order."""
    runs = sorted(values)
    table = np.array([values[run] for run in runs])
    labels = np.array([replication for _, replication in runs])
    flat = Runs(
        inputs=np.array([point for point, _ in runs]),
        y=table[:, 0],
        rows=np.arange(1, len(runs) + 1),
        replication=sorted_codes(labels)[1],
        controls=table[:, 1:] if outputs[1:] else None,
    )
    categories = tuple(compress(space.names, space.categorical))
    kinds = Kinds(space.names, space.labels, categories, space.integers)
    grouped = of_runs(flat, kinds, outputs[0], tuple(outputs[1:]), feature=feature)
    experiment = with_fields(vars(grouped) | {"last_label": last_label(labels)})
    if not cuts:
        return experiment
    points = list(dict.fromkeys(point for point, _ in runs))
    used = [cuts.get(point, Cut(0)) for point in points]
    dropped = np.zeros(experiment.n_points, dtype=int)
    dropped[design_points(np.array(points))[1]] = [cut.observations for cut in used]
    span = " to ".join(f"{count:,}" for count in sorted({dropped.min(), dropped.max()}))
    method = next((rule for rule in rules.values() if isinstance(rule, str)), None)
    basis = f"found by {method} on each point's average" if method else "as given"
    experiment = experiment.annotated(
        notes=[f"Warm-up: the first {span} observations of each trace were dropped, {basis}."],
        warnings=[cut.warning for cut in used if cut.warning],
        warmup=dropped,
    )
    if batching:
        return experiment.annotated(notes=batching.notes, warnings=batching.warnings)
    return experiment
