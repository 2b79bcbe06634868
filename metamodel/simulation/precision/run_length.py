"""Lengthening the runs at one point until the warm-up is a small part of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from curves.errors import InputError
from metamodel.simulation.execution.campaign import Campaign
from metamodel.simulation.execution.program import Program
from metamodel.simulation.execution.run_options import RunOptions
from metamodel.simulation.precision.sequential import as_point
from metamodel.simulation.warmup.detection import Warmup, advised, fewest_observations
from metamodel.simulation.warmup.grid import on_grid
from metamodel.support.arguments import check_whole
from metamodel.support.immutable import Result
from metamodel.support.warnings import announce


@dataclass(frozen=True, repr=False, eq=False)
class RunLength(Result):
    """Where `find_run_length` stopped.

    Attributes
    ----------
    length : int
        The last length that the model was given.
    reached : bool
        Whether that is long enough.
    warmup : Warmup
        What was found on the runs of that length.

    Examples
    --------
    >>> mm.find_run_length(lambda x, rng, length: np.full(length, x), 1, seed=1).reached
    True
    """

    length: int
    reached: bool
    warmup: Warmup

    def __str__(self) -> str:
        outcome = "is long enough" if self.reached else "is not shown to be long enough"
        return f"A length of {self.length:,} {outcome}. {self.warmup}"


def find_run_length(
    model: Callable[..., Any],
    x: Any,
    *,
    seed: int,
    length: int = 1000,
    max_length: int = 1_000_000,
    replications: int = 10,
    response: str | None = None,
    method: str = "mser5",
    cycle: int | None = None,
    executor: Any = None,
    workers: int | None = None,
) -> RunLength:
    """Lengthen the runs at one point until `detect_warmup` asks for no more.

    Parameters
    ----------
    model : callable or Program
        `model(x, rng, length=...)`, which returns a trace. A `Program` gets `{length}`.
    x, seed, response, executor, workers
        As in `run_until_precise`.
    length, max_length : int
        The first length and the greatest, in the model's own unit. Each step at least doubles it.
    replications : int
        The runs of each length.
    method, cycle
        As in `detect_warmup`.

    Returns
    -------
    RunLength
        With a warning if no length was enough, or if the runs have a cycle that was not given.

    Examples
    --------
    >>> def model(x, rng, length):
    ...     return x * (np.arange(length) >= 300)
    >>> mm.find_run_length(model, 5, seed=1).length
    3000
    """
    options = RunOptions.among(locals())
    check_whole("length", length, 1)
    check_whole("max_length", max_length, length)
    check_whole("replications", replications, 1)
    fewest_observations(method)
    (inputs, point), runs, before = as_point(x), range(1, replications + 1), 0.0
    periods = [math.nan]
    while True:
        with Campaign(_of_length(model, length), inputs, options) as campaign:
            campaign.run({point: runs})
            traces = campaign.traces(point, runs)
            announce(campaign.warnings({point: runs}, len(traces)))
        if (
            not all(map(np.ndim, traces))
            or (count := sum(map(len, traces)) / len(traces)) <= before
        ):
            raise InputError("The model must return a trace, which grows with its length.")
        found, before = advised(on_grid(traces, cycle), method), count
        factor = (found.length_needed or 0) / len(found.series)
        # Noise can look like a cycle once. One that longer runs show too needs its period given.
        periods.append(found.cycle_found or math.nan)
        if factor == 1 or length == max_length or abs(periods[-1] / periods[-2] - 1) < 0.05:
            result = RunLength(length, factor == 1, found)
            announce([str(result)] * (not result.reached))
            return result
        length = min(math.ceil(length * max(factor, 2)), max_length)


def _of_length(model: Any, length: int) -> Any:
    if not isinstance(model, Program):
        return partial(model, length=length) if callable(model) else model
    return replace(
        model, arguments=[str(w).replace("{length}", str(length)) for w in model.arguments]
    )
