"""How the runs were got: the end of the warm-up, and the rounds of the loop."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from curves.errors import InputError
from curves.operations import Array
from metamodel.reporting import drawing
from metamodel.reporting.drawing import BLUE, GREY, INK, ORANGE, prepare
from metamodel.reporting.subject import subject_of
from metamodel.support.formatting import counted

_MOST_VERTICES = 4000


def _outline(series: Array) -> tuple[Array, Array]:
    """A long series by the least and the greatest of each stretch, which looks the same."""
    if len(series) <= _MOST_VERTICES:
        return np.arange(1, len(series) + 1), series
    starts = np.linspace(0, len(series), _MOST_VERTICES // 2, endpoint=False).astype(int)
    ends = [np.minimum.reduceat(series, starts), np.maximum.reduceat(series, starts)]
    return np.repeat(starts + 1, 2), np.column_stack(ends).ravel()


def warmup(results: Any, *, ax: Axes | None = None) -> Axes:
    """The averaged series and the cut, from one result of `detect_warmup` or a list of them."""
    from metamodel.simulation.warmup.detection import Warmup

    every = list(results) if isinstance(results, list | tuple) else [results]
    if not every or not all(isinstance(each, Warmup) for each in every):
        raise InputError("A plot of the warm-up needs one or more results of detect_warmup.")
    first = every[0]
    ax = prepare(ax, "observation", f"mean of {counted(first.replications, 'replication')}")
    ax.plot(*_outline(first.series), color=GREY, alpha=0.6, linewidth=0.6, label="series")
    window, smooth = max(first.moving_averages.items(), key=lambda pair: pair[0])
    ax.plot(*_outline(smooth), color=INK, linewidth=1.4, label=f"moving average (±{window:,})")
    for place, each in enumerate(every):
        colour, dash, _ = drawing.series(place)
        if each.settled:
            label = f"{each.method}: {each.cut:,}"
            ax.axvline(each.cut, color=colour, linestyle=dash, linewidth=1.5, label=label)
        else:
            ax.plot([], [], linestyle="none", label=f"{each.method}: not settled")
    drawing.legend(ax)
    return ax


def history(outcome: Any, *, ax: Axes | None = None) -> Axes:
    """The error bound against the runs used, over the rounds of `run`."""
    subject = subject_of(outcome)
    if subject.outcome is None:
        raise InputError("A plot of the history needs the outcome of run.")
    rounds, validation = subject.outcome.history, subject.validation
    if validation.tolerance:
        label, goal, bound = "error bound, %", 100 * validation.tolerance, 100 * rounds.error_bound
    else:
        label, goal = "absolute error bound", validation.absolute_tolerance or 0.0
        bound = rounds.absolute_error_bound
    ax = prepare(ax, "runs used", label)
    known = np.isfinite(bound)
    ax.plot(rounds.runs_used[known], bound[known], "o-", color=BLUE, markersize=4, label="a round")
    ax.axhline(goal, color=ORANGE, linestyle="--", linewidth=1.1, label="tolerance")
    drawing.whole_ticks(ax.xaxis)
    if not drawing.scale(ax, "y", np.append(bound, goal)):
        ax.set_ylim(bottom=0)
    drawing.legend(ax)
    return ax
