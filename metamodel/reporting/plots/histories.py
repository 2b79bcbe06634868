"""How the runs were got: the end of the warm-up, and the rounds of the loop."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from curves.errors import InputError
from curves.operations import Array
from metamodel.reporting import drawing
from metamodel.reporting.drawing import BLUE, GREY, INK, ORANGE, prepare
from metamodel.reporting.findings import fit_findings_of, was_sought
from metamodel.reporting.plots.searches import path
from metamodel.support.formatting import counted, number

_MOST_VERTICES = 4000


def _outline(series: Array, start: float, unit: float) -> tuple[Array, Array]:
    """A long series by the least and the greatest of each stretch, which looks the same."""
    if len(series) <= _MOST_VERTICES:
        return start + unit * np.arange(1, len(series) + 1), series
    starts = np.linspace(0, len(series), _MOST_VERTICES // 2, endpoint=False).astype(int)
    ends = [np.minimum.reduceat(series, starts), np.maximum.reduceat(series, starts)]
    return start + unit * np.repeat(starts + 1, 2), np.column_stack(ends).ravel()


def warmup(results: Any, *, ax: Axes | None = None) -> Axes:
    """Plot the averaged series, Welch's moving averages, and where each method cuts.

    Parameters
    ----------
    results : Warmup or list of Warmup
        What `detect_warmup` gave on one series, by one method or several. A moving average is
        drawn for each half-width that it was given as `window`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> series = np.random.default_rng(1).normal(size=500) - 5 * 0.9 ** np.arange(500)
    >>> ax = mm.plots.warmup(mm.detect_warmup(series, "welch", window=[5, 25]))
    """
    from metamodel.simulation.warmup.detection import Warmup

    every = list(results) if isinstance(results, list | tuple) else [results]
    if not every or not all(isinstance(each, Warmup) for each in every):
        raise InputError("A plot of the warm-up needs one or more results of detect_warmup.")
    first = every[0]
    start, unit = first.start or 0, first.interval or 1
    ax = prepare(
        ax,
        "time" if first.interval else "observation",
        f"mean of {counted(first.replications, 'replication')}",
    )
    alpha = 0.3 if first.windows[1:] else 0.6
    ax.plot(
        *_outline(first.series, start, unit), color=GREY, alpha=alpha, linewidth=0.6, label="series"
    )
    windows = first.windows or (first.window,)
    averages = first.moving_averages
    # From light and thin for the narrowest window to dark and bold for the widest.
    shades = np.linspace(1, 0.25, len(windows))[::-1]
    for window, shade in zip(windows, shades, strict=True):
        colour = INK if window == first.window else colormaps["YlOrRd"](0.2 + 0.9 * shade)
        label = f"moving average (±{number(window * unit) if first.interval else f'{window:,}'})"
        ax.plot(
            *_outline(averages[window], start, unit),
            color=colour,
            linewidth=0.7 + 0.7 * shade,
            label=label,
        )
    for place, each in enumerate(every):
        colour, dash, _ = drawing.series(place)
        if each.settled:
            label = f"{each.method}: {each.cut_text}"
            ax.axvline(
                start + each.cut * unit, color=colour, linestyle=dash, linewidth=1.5, label=label
            )
        else:
            ax.plot([], [], linestyle="none", label=f"{each.method}: not settled")
    drawing.legend(ax)
    return ax


def history(outcome: Any, *, ax: Axes | None = None) -> Axes:
    """Plot the error bound against the runs used, or for `seek` the best value so far.

    Parameters
    ----------
    outcome
        What `run` or `seek` gave.
    ax
        As for `curve`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> def model(x, rng):
    ...     return 9 + x + rng.normal()
    >>> outcome = mm.run(model, (0, 9), tolerance=0.2, budget=200, seed=1, candidates="linear")
    >>> mm.plots.history(outcome).get_xlabel()
    'runs used'
    """
    if was_sought(outcome):
        return path(outcome, ax)
    findings = fit_findings_of(outcome)
    if findings.outcome is None:
        raise InputError("A plot of the history needs the outcome of run or seek.")
    rounds, validation = findings.outcome.history, findings.validation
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
