"""Two laws that a queueing simulator in steady state obeys, whatever its distributions."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from curves.errors import InputError
from metamodel.simulation.conversion import as_masked
from metamodel.simulation.precision.mean_intervals import Interval, t_interval
from metamodel.simulation.warmup.detectors import Series
from metamodel.support.arguments import check_probability, check_whole
from metamodel.support.formatting import listed, number, percent
from metamodel.support.immutable import Result


@dataclass(frozen=True, repr=False)
class LawCheck(Result):
    """A law of queues, held against a simulator's runs.

    Attributes
    ----------
    law : str
        The name of the law.
    passed : bool
        Whether the gap between its two sides is within chance plus the tolerance.
    observed, expected : float
        The mean that was measured, and the mean that the law calls for.
    difference : Interval or None
        Observed less expected, or None for one run.
    tolerance : float
        The gap allowed beyond chance, as a share of `expected`.

    Examples
    --------
    >>> check = mm.check_utilisation(0.6, arrival_rate=0.5, mean_service_time=1)
    >>> check.passed, check.observed, check.expected
    (False, 0.6, 0.5)
    """

    law: str
    passed: bool
    observed: float
    expected: float
    difference: Interval | None
    tolerance: float

    def __str__(self) -> str:
        lines = [
            f"{self.law} {'holds' if self.passed else 'fails'} at a tolerance of "
            f"{percent(self.tolerance)}: observed {number(self.observed)}, "
            f"expected {number(self.expected)}.",
            f"Difference: {self.difference}."
            if self.difference
            else "With one run, nothing is allowed for chance.",
        ]
        if not self.passed:
            lines.append("Look for lost customers, mixed units of time, or a warm-up left in.")
        return "\n".join(lines)


def check_utilisation(
    utilisation: Any,
    arrival_rate: Any,
    mean_service_time: Any,
    servers: int = 1,
    *,
    level: float = 0.95,
    tolerance: float = 0.01,
) -> LawCheck:
    """Check that a server's busy share is arrival rate × mean service time / servers.

    Parameters
    ----------
    utilisation, arrival_rate, mean_service_time : float or array
        Each is a number, or a value for each run. The rate counts only those who are served.
    servers : int
        The count of servers.
    level : float
        The confidence level of the interval that allows for chance.
    tolerance : float
        The gap allowed beyond chance, as a share of the expected value.

    Returns
    -------
    LawCheck
        Whether the law holds, and by how much it is missed.

    Examples
    --------
    >>> mm.check_utilisation([0.71, 0.69, 0.70], 1.4, 1, servers=2).passed
    True
    """
    check_whole("servers", servers, 1)
    busy, rate, service = _by_run(
        utilisation=utilisation, arrival_rate=arrival_rate, mean_service_time=mean_service_time
    )
    return _compare("The utilisation law", busy, rate * service / servers, level, tolerance)


def check_littles_law(
    number_in_system: Any,
    arrival_rate: Any,
    time_in_system: Any,
    *,
    level: float = 0.95,
    tolerance: float = 0.01,
) -> LawCheck:
    """Check that the time-average number present is arrival rate × mean time spent.

    Parameters
    ----------
    number_in_system, arrival_rate, time_in_system : float or array
        Each is a number, or a value for each run. They may also describe the queue alone.
    level : float
        The confidence level of the interval that allows for chance.
    tolerance : float
        The gap allowed beyond chance, as a share of the expected value.

    Returns
    -------
    LawCheck
        Whether the law holds, and by how much it is missed.

    Examples
    --------
    >>> mm.check_littles_law([1.02, 0.97], 0.5, [2.03, 1.95]).passed
    True
    """
    present, rate, time = _by_run(
        number_in_system=number_in_system, arrival_rate=arrival_rate, time_in_system=time_in_system
    )
    return _compare("Little's law", present, rate * time, level, tolerance)


def _by_run(**quantities: Any) -> list[Series]:
    """A value of each quantity for each run in which none is masked."""
    arrays = {name: np.atleast_1d(as_masked(values, name)) for name, values in quantities.items()}
    for name, array in arrays.items():
        shown = np.ma.compressed(array)
        if array.ndim > 1 or not len(shown) or not ((shown >= 0) & (shown < math.inf)).all():
            raise InputError(f"{name} must be a finite number of at least 0, or one for each run.")
    if len({len(array) for array in arrays.values()} - {1}) > 1:
        lengths = listed(f"{name} has {len(array):,}" for name, array in arrays.items())
        raise InputError(f"The numbers of runs differ: {lengths}.")
    table = np.array(np.broadcast_arrays(*arrays.values()))
    complete = ~np.isnan(table).any(axis=0)
    if not complete.any():
        raise InputError("Every run has a masked value.")
    return list(table[:, complete])


def _compare(
    law: str, observed: Series, expected: Series, level: float, tolerance: float
) -> LawCheck:
    """Fail only on a gap beyond both chance and the tolerance: finite runs have end effects."""
    check_probability("level", level)
    if tolerance != 0:
        check_probability("tolerance", tolerance)
    gaps = observed - expected
    difference = t_interval(gaps, level) if len(gaps) > 1 else None
    chance = difference.half_width if difference else 0.0
    passed = abs(gaps.mean()) <= chance + max(tolerance, 1e-12) * expected.mean()
    return LawCheck(
        law, bool(passed), float(observed.mean()), float(expected.mean()), difference, tolerance
    )
