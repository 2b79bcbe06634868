"""Traces as the detectors take them: evenly spaced, and with a whole number of values a cycle."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from curves.errors import InputError
from metamodel.data.timed import TimedTrace
from metamodel.simulation.warmup.detectors import Series
from metamodel.support.arguments import check_positive, check_whole
from metamodel.support.formatting import number


class Grid(NamedTuple):
    """If the traces have time stamps, a value is the average over an `interval` of time."""

    rows: Sequence[Series]
    period: int = 1
    interval: float | None = None
    start: float = 0.0


def on_grid(traces: Sequence[Any], cycle: Any) -> Grid:
    """Timed traces get about one interval an event, over the time that all of them cover."""
    if not isinstance(traces[0], TimedTrace):
        if cycle is not None:
            check_whole("cycle", cycle, 2)
        return Grid(traces, int(cycle or 1))
    check_positive("cycle", cycle)
    start, end = max(each.times[0] for each in traces), min(each.edges[-1] for each in traces)
    if start >= end:
        raise InputError("The runs share no stretch of time. Count time from the start of each.")
    events = np.mean([np.count_nonzero(np.diff(each.edges.clip(start, end))) for each in traces])
    interval = (end - start) / round(events)
    period = max(round(cycle / interval), 1) if cycle else 1
    interval = cycle / period if cycle else interval
    count = int((end - start) / interval + 1e-6)
    marks = start + interval * np.arange(count + 1)
    return Grid([each.between(marks) for each in traces], period, float(interval), float(start))


def extent(count: float, interval: float | None) -> str:
    """So many values of a grid, in words."""
    if interval is None:
        return f"{round(count):,} observation{'s' * (round(count) != 1)}"
    return f"{number(count * interval)} units of time"
