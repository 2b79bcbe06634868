"""Plots of a propagated distribution, a front of trade-offs, and a calibration."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from curves.errors import InputError
from curves.operations import Array
from metamodel.questions import Calibration, Propagation
from metamodel.reporting import drawing
from metamodel.reporting.drawing import BLUE, ORANGE, prepare
from metamodel.support.arguments import check_choice
from metamodel.support.formatting import number

_BINS, _TAIL = 48, 0.0005


def _histogram(ax: Axes, values: Array, bins: Array, ends: Sequence[float], level: float) -> None:
    shares = np.full(len(values), 1 / len(values))
    ax.hist(
        values,
        bins.tolist(),
        weights=shares,
        color=BLUE,
        alpha=0.75,
        edgecolor="white",
        linewidth=0.3,
    )
    for k, end in enumerate(filter(np.isfinite, ends)):
        label = f"{number(100 * level)}% lie between" * (not k)
        ax.axvline(end, color=ORANGE, linestyle="--", linewidth=1.2, label=label)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    drawing.legend(ax)


def propagation(found: Propagation, *, ax: Axes | None = None) -> Axes:
    """Plot the distribution of a response over uncertain inputs.

    Parameters
    ----------
    found : Propagation
        What `propagate` gave.
    ax
        As for `curve`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> line = mm.fit(mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]), "linear")
    >>> ax = mm.plots.propagation(line.propagate({"x": "triangular(1, 2, 4)"}))
    """
    if not isinstance(found, Propagation):
        raise InputError(f"This plot needs what propagate gives, not {type(found).__name__}.")
    ax = prepare(ax, found.response, "share of the samples")
    bins = np.histogram_bin_edges([], _BINS, tuple(np.quantile(found.samples, [_TAIL, 1 - _TAIL])))
    _histogram(ax, found.samples, bins, [found.lower, found.upper], found.level)
    return ax


def frontier(table: pd.DataFrame, *, goals: Sequence[str] = (), ax: Axes | None = None) -> Axes:
    """Plot one goal against another along a front, with the intervals and the knee.

    Parameters
    ----------
    table : data frame
        What `frontier` gave.
    goals : pair of str, optional
        Those to draw, by default the first two.
    ax
        As for `curve`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> line = mm.fit(mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]), "linear")
    >>> ax = mm.plots.frontier(mm.frontier(minimise=["x^2"], maximise=[line], points=5))
    """
    if not (known := getattr(table, "attrs", {}).get("goals")):
        raise InputError(f"This plot needs what frontier gives, not {type(table).__name__}.")
    x, y = _chosen("goal", goals or [*known][:2], known, 2)
    ax = prepare(ax, *(f"{name}, to {known[name]}" for name in (x, y)))
    if table.empty:
        return drawing.notice(ax, "No setting meets the limits.")
    for lines, own, other in ((ax.hlines, x, y), (ax.vlines, y, x)):
        if f"{own}_lower" in table:
            lines(table[other], table[f"{own}_lower"], table[f"{own}_upper"], color=BLUE, alpha=0.5)
    drawing.dots(ax, table[x].to_numpy(), table[y].to_numpy(), color=BLUE, label="unbeaten")
    ring: dict[str, Any] = {"markersize": 11, "markerfacecolor": "none", "color": ORANGE}
    ax.plot(table[x][table.knee], table[y][table.knee], "o", label="best compromise", **ring)
    if not (table[x] % 1).any():
        drawing.whole_ticks(ax.xaxis)
    drawing.legend(ax)
    return ax


def calibration(
    found: Calibration, *, inputs: str | Sequence[str] = (), ax: Axes | None = None
) -> Axes:
    """Plot the samples of a calibration over the region: of one input, or of two together.

    Parameters
    ----------
    found : Calibration
        What `calibrate` gave.
    inputs : str or pair of str, optional
        By default the two that depend on each other most.
    ax
        As for `curve`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> line = mm.fit(mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]), "linear")
    >>> ax = mm.plots.calibration(mm.calibrate(line, observed={"y": (5, 0.2)}))
    """
    if not isinstance(found, Calibration):
        raise InputError(f"This plot needs what calibrate gives, not {type(found).__name__}.")
    box, samples = found.box, found.samples
    columns = np.array([box.encode(j, samples[name]) for j, name in enumerate(box.names)])
    if not inputs:
        sizes = pd.DataFrame(columns.T).corr("spearman").abs().fillna(0) - 2 * np.eye(len(box))
        pair = np.unravel_index(sizes.to_numpy().argmax(), sizes.shape)
        inputs = [box.names[j] for j in sorted(set(pair))]
    names = _chosen("input", inputs, box.names, 1)
    shown = [box.index(name) for name in names]
    ax = prepare(ax, *[*names, "share of the samples"][:2])
    if len(shown) == 2:
        jitter = np.random.default_rng(0).uniform(-0.3, 0.3, columns.shape) * box.discrete[:, None]
        drawing.dots(ax, *(columns + jitter)[shown], color=BLUE)
    else:
        j, ends = shown[0], found.table.loc[names[0], ["lower", "upper"]].to_numpy(float)
        stepped = box.discrete[j] and box.span[j] < _BINS
        bins = (
            np.arange(box.low[j] - 0.5, box.high[j] + 1)
            if stepped
            else np.histogram_bin_edges(columns[j], _BINS // 2)
        )
        _histogram(ax, columns[j], bins, ends + np.array([-0.5, 0.5]) * stepped, found.level)
    for which, j in zip("xy", shown, strict=False):
        room = 0.5 if box.discrete[j] else 0.0
        getattr(ax, f"set_{which}lim")(box.low[j] - room, box.high[j] + room)
        if box.labels[j]:
            drawing.label_ticks(ax, which, box.labels[j])
        elif box.discrete[j]:
            drawing.whole_ticks(getattr(ax, f"{which}axis"))
    return ax


def _chosen(kind: str, given: str | Sequence[str], known: Any, fewest: int) -> list[str]:
    names = [given] if isinstance(given, str) else list(given)
    if not fewest <= len(names) <= 2:
        raise InputError(f"Name {'one or ' * (fewest == 1)}two {kind}s, not {len(names)}.")
    for name in names:
        check_choice(kind, name, known)
    return names
