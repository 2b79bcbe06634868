"""Traces with time stamps, whose averages are weighted by time."""

from dataclasses import dataclass

import numpy as np

from curves.errors import InputError
from metamodel.data.features import RunFeature
from metamodel.data.levels import Floats
from metamodel.support.arguments import check_positive, finite_number
from metamodel.support.floats import floats
from metamodel.support.formatting import counted, number
from metamodel.support.immutable import Result


@dataclass(frozen=True, eq=False, repr=False)
class TimedTrace(Result):
    """One run's record of a level, such as a queue's length. Each value holds until the next time.

    Parameters
    ----------
    times, values : array_like
        When the level changed, in order, and what it became. At equal times the last one holds.
    end : float, optional
        When the run ended. By default it is the last time, so that the last value has no weight.

    Examples
    --------
    >>> mm.TimedTrace([0, 1, 4], [2, 6, 0], end=5).mean()
    4.0
    """

    times: Floats
    values: Floats
    end: float | None = None

    def __post_init__(self) -> None:
        times, values = (np.array(floats(vars(self)[name], name)) for name in ("times", "values"))
        if times.ndim != 1 or times.shape != values.shape or not np.isfinite([times, values]).all():
            raise InputError("times and values must be flat, of one length, and all finite.")
        vars(self).update(times=times, values=values)
        if not len(times) or (edges := self.edges)[0] == edges[-1]:
            raise InputError("The trace covers no time: it needs two different times, or an end.")
        if len(back := np.flatnonzero(np.diff(edges) < 0)):
            before, after = edges[back[0] : back[0] + 2]
            raise InputError(f"The times go back from {before:.10g} to {after:.10g}.")

    @property
    def edges(self) -> Floats:
        """Internal: the times, and then the end."""
        end = self.times[-1] if self.end is None else finite_number("end", self.end)
        return np.append(self.times, end)

    def mean(self, start: float | None = None) -> float:
        """The average over time.

        Parameters
        ----------
        start : float, optional
            The time at which the warm-up ends.

        Returns
        -------
        float

        Examples
        --------
        >>> mm.TimedTrace([0, 1, 4], [2, 6, 0], end=5).mean(3)
        3.0
        """
        return float(self.between(self.span(start))[0])

    def averages(self, width: float, start: float | None = None) -> Floats:
        """The averages over whole intervals of time, which a model can return as its trace.

        Parameters
        ----------
        width : float
            The length of an interval.
        start : float, optional
            The time at which the first begins.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> mm.TimedTrace([0, 1, 4], [2, 6, 0], end=5).averages(2).tolist()
        [4.0, 6.0]
        """
        check_positive("width", width)
        first, last = self.span(start)
        return self.between(first + width * np.arange(int((last - first) / width + 1e-9) + 1))

    def span(self, start: float | None) -> Floats:
        """Internal: the first and the last time after a warm-up."""
        first, last = self.edges[[0, -1]]
        if start is not None and finite_number("start", start) >= last:
            raise InputError(f"A run ends at time {last:.10g}, within the warm-up of {start:.10g}.")
        return np.array([first if start is None else max(first, start), last])

    def between(self, marks: Floats) -> Floats:
        """Internal: the average from each of these times to the next."""
        # Areas about a value of the trace keep the digits that a large offset would take.
        edges, level = self.edges, self.values[-1]
        area = np.append(0.0, np.cumsum((self.values - level) * np.diff(edges)))
        return np.diff(np.interp(marks, edges, area)) / np.diff(marks) + level

    def feature(self, feature: RunFeature, start: float | None) -> float:
        """Internal: the mean, a percentile or the spread, with each value weighted by its time."""
        shares = np.diff(self.edges.clip(*self.span(start))) / np.ptp(self.span(start))
        if feature.kind == "percentile":
            order = self.values.argsort()
            return float(self.values[order][(shares[order].cumsum() >= feature.share).argmax()])
        mean = self.mean(start)
        return float(np.sqrt(shares @ (self.values - mean) ** 2)) if feature.kind == "sd" else mean

    def __str__(self) -> str:
        first, last = (number(time, 10) for time in self.span(None))
        return f"{counted(len(self.times), 'value')} from time {first} to {last}"


def timed_rows(times: Floats, values: Floats) -> TimedTrace | None:
    """From a run's rows, where an empty cell changes nothing. None if no value holds for a time."""
    given = np.isfinite(values)
    usable = given.any() and times[given][0] < times[-1]
    return TimedTrace(times[given], values[given], times[-1]) if usable else None
