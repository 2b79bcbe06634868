"""The metamodel itself: over its runs, in slices and contours, and beside others."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.ticker import LogLocator, MaxNLocator

from curves.errors import InputError
from curves.operations import Array
from metamodel.data import Experiment
from metamodel.data.matching import input_order, translated
from metamodel.data.space import describe_point
from metamodel.estimation import Fit
from metamodel.reporting import drawing
from metamodel.reporting.drawing import BLUE, GREY, INK, literal, prepare
from metamodel.reporting.subject import subject_of
from metamodel.support.arguments import check_whole, finite_number
from metamodel.support.formatting import number
from metamodel.support.numerics import quietly
from metamodel.validation.unseen_data import Agreement

Held = Mapping[str, float] | None

_STEPS = 300
_MOST_SLICES = 5
_LEAST_IN_SLICE = 4


def middle(runs: Experiment, hold: Held = None) -> Array:
    """Where inputs are held: as given, or else at the middle one of their levels."""
    levels = [np.unique(column) for column in runs.inputs.T]
    centre = np.array([each[(len(each) - 1) // 2] for each in levels])
    for name, value in (hold or {}).items():
        centre[runs.space.index(name)] = finite_number(f"The held value of {name}", value)
    return centre


def _along(runs: Experiment, name: str | None) -> int:
    """The named input, or else that with the most levels, along which a slice shows most."""
    if name is not None:
        return runs.space.index(name)
    return int(np.argmax([len(np.unique(column)) for column in runs.inputs.T]))


def is_grid(runs: Experiment, index: int) -> bool:
    """Whether there are two inputs, and the other's levels each have a row of design points."""
    if len(runs.x_names) != 2:
        return False
    return 2 * len(np.unique(runs.inputs[:, 1 - index])) <= runs.n_points


def _grid(levels: Array, steps: int = _STEPS) -> Array:
    spacing = np.geomspace if drawing.spans_decades(levels) else np.linspace
    return np.clip(spacing(levels.min(), levels.max(), steps), levels.min(), levels.max())


def _line(centre: Array, index: int, values: Array) -> Array:
    """Rows of inputs that differ from `centre` in one place."""
    points = np.tile(centre, (len(values), 1))
    points[:, index] = values
    return points


def _frame(ax: Axes, x: Array, y: Array, means: Array, drawn: list[Array]) -> None:
    """Limits from the data, so that a pole or a vast band cannot flatten the picture."""
    drawing.scale(ax, "x", x)
    logarithmic = y.min() > 0 and drawing.scale(ax, "y", means)
    forward, back = (np.log, np.exp) if logarithmic else (np.asarray, np.asarray)
    data, extra = forward(y), forward(np.concatenate(drawn))
    span = np.ptp(data) or abs(data[0]) or 1.0
    near = np.clip(extra[np.isfinite(extra)], data.min() - 0.6 * span, data.max() + 0.6 * span)
    shown = np.concatenate([data, near])
    ax.set_ylim(*back([shown.min() - span / 20, shown.max() + span / 20]))
    drawing.legend(ax)


def _broken(values: Array, means: Array) -> Array:
    """With a gap where the curve leaps from far below the data to far above, as at a pole."""
    side = (values > means.max()).astype(int) - (values < means.min())
    leap = np.append(np.abs(np.diff(side)) == 2, False) & (np.ptp(means) > 0)
    return np.where(leap | ~np.isfinite(values), np.nan, values)


def _trace(
    ax: Axes, fit: Fit, centre: Array, index: int, place: int, label: str, band: str | None
) -> Array:
    """Draw one slice, and its band unless `band` is None. Returns the values drawn."""
    colour, dash, _ = drawing.series(place)
    x = _grid(fit.runs.inputs[:, index])
    table = fit.band(_line(centre, index, x), kind="simultaneous")
    values = _broken(table["prediction"].to_numpy(), fit.runs.mean)
    ax.plot(x, values, color=colour, linestyle=dash, linewidth=1.7, label=label, zorder=2.5)
    ends = table[["lower", "upper"]].to_numpy().T
    known = np.isfinite(ends).all(axis=0) & np.isfinite(values)
    if band is None or not known.any():
        return values
    ax.fill_between(x, ends[0], ends[1], known, color=colour, alpha=0.2, linewidth=0, label=band)
    return np.concatenate([values, *ends])


def _in_slice(fit: Fit, centre: Array, index: int) -> tuple[Array, Array, bool]:
    """The design points to draw with a slice, their means, and whether those were moved.

    Where too few points lie in the slice, all are carried into it along the fitted surface.
    """
    runs = fit.runs
    line = _line(centre, index, runs.inputs[:, index])
    inside = (line == runs.inputs).all(axis=1)
    if inside.all() or inside.sum() >= _LEAST_IN_SLICE:
        return inside, runs.mean[inside], False
    shift = fit.estimate.values(line.T) - fit.estimate.fitted
    return np.ones(len(line), bool), runs.mean + np.where(np.isfinite(shift), shift, 0), True


@quietly
def curve(
    result: Any, *, input: str | None = None, hold: Held = None, ax: Axes | None = None
) -> Axes:
    """The curve and its 95% simultaneous band, over the runs and their means.

    With several inputs it is a slice along `input`, with the others at `hold` or at their middle
    levels. A grid of two inputs gets a slice for each of up to five levels.
    """
    validation = subject_of(result).validation
    fit, margin = validation.fit, validation.points["margin"].to_numpy()
    runs = fit.runs
    index = _along(runs, input)
    x, centre = runs.inputs[:, index], middle(runs, hold)
    ax = prepare(ax, runs.x_names[index], runs.y_name)
    if not hold and is_grid(runs, index):
        return _slices(ax, fit, index, margin)
    drawn = _trace(ax, fit, centre, index, 0, literal(fit.curve.name, 30), "95% band")
    shown, means, moved = _in_slice(fit, centre, index)
    y, replicated = means, runs.n_runs > runs.n_points
    with_runs = len(centre) == 1 and replicated and runs.y is not None
    if with_runs and runs.y is not None:
        y = runs.y
        drawing.dots(ax, x[runs.point], y, color=GREY, markersize=2.8, alpha=0.5, label="runs")
    # Error bars would hide the runs, or each other.
    margin = np.full(len(means), np.nan) if with_runs or moved else margin[shown]
    name = ("means" if replicated else "runs") + ", carried into this slice" * moved
    drawing.bars(ax, x[shown], means, margin, label=name)
    _frame(ax, x, y, means, [drawn, means - margin, means + margin])
    return ax


def _slices(ax: Axes, fit: Fit, index: int, margin: Array) -> Axes:
    runs, other = fit.runs, 1 - index
    levels = np.unique(runs.inputs[:, other])
    chosen = np.unique(np.linspace(0, len(levels) - 1, _MOST_SLICES).round().astype(int))
    drawn = []
    for place, level in enumerate(levels[chosen]):
        drawn.append(_trace(ax, fit, np.full(2, level), index, place, "", ""))
        here, (colour, dash, marker) = runs.inputs[:, other] == level, drawing.series(place)
        x = runs.inputs[here, index]
        drawing.bars(ax, x, runs.mean[here], margin[here], color=colour, marker=marker)
        label = f"{literal(runs.x_names[other], 20)} = {number(level)}"
        ax.plot([], [], color=colour, linestyle=dash, marker=marker, markersize=4, label=label)
    _frame(ax, runs.inputs[:, index], runs.mean, runs.mean, drawn)
    return ax


@quietly
def contour(
    result: Any, *, inputs: tuple[str, str] | None = None, hold: Held = None, ax: Axes | None = None
) -> Axes:
    """Contours over two inputs (the first two), with the design points. Others are held."""
    fit = subject_of(result).fit
    runs = fit.runs
    pair = [runs.space.index(name) for name in inputs or runs.x_names[:2]]
    if len(pair) != 2 or pair[0] == pair[1]:
        raise InputError("A contour plot needs two different inputs.")
    columns = runs.inputs[:, pair].T
    ax = prepare(ax, *(runs.x_names[index] for index in pair))
    mesh = np.meshgrid(*(_grid(column, 60) for column in columns))
    points = np.tile(middle(runs, hold), (mesh[0].size, 1))
    points[:, pair] = np.column_stack([each.ravel() for each in mesh])
    surface = np.ma.masked_invalid(fit.predict(points).reshape(mesh[0].shape))
    low, high = runs.mean.min(), runs.mean.max()
    if not (np.ptp(columns, axis=1).all() and high > low and np.ptp(surface.compressed()) > 0):
        return drawing.notice(ax, "The surface is flat.")
    levels = np.asarray(MaxNLocator(9).tick_values(low, high))
    if drawing.spans_decades(runs.mean):
        steps = (1.0, 2.0, 5.0) if high < 1e4 * low else (1.0,)
        levels = np.asarray(LogLocator(subs=steps, numticks=12).tick_values(low, high))
        levels = levels[(levels > low / 3) & (levels < high * 3)]
    shades = ListedColormap(colormaps["Blues"](np.linspace(0.0, 0.5, len(levels) + 1)))
    norm = BoundaryNorm(levels, shades.N, extend="both")
    drawing.scale(ax, "x", columns[0])
    drawing.scale(ax, "y", columns[1])
    ax.grid(False)
    ax.contourf(*mesh, surface, levels=levels, cmap=shades, norm=norm, extend="both")
    lines = ax.contour(*mesh, surface, levels=levels, colors="#0b4a73", linewidths=0.7)
    ax.clabel(lines, fmt=number, fontsize="small")
    drawing.dots(ax, *columns, clip_on=False, zorder=4, label="design points")
    ax.plot([], [], color="#0b4a73", linewidth=0.7, label=literal(runs.y_name, 30))
    drawing.legend(ax)
    return ax


@quietly
def candidates(
    ranking: Any,
    *,
    count: int = 4,
    difference: bool = False,
    input: str | None = None,
    hold: Held = None,
    ax: Axes | None = None,
) -> Axes:
    """The leading curves over the means, or with `difference` all as distances from the best."""
    check_whole("count", count, 1)
    subject = subject_of(ranking)
    if subject.ranking is None:
        raise InputError("A plot of the candidates needs a Ranking.")
    best, runs, table = subject.fit, subject.runs, subject.ranking.table
    index = _along(runs, input)
    x, centre = runs.inputs[:, index], middle(runs, hold)
    grid = _grid(x)
    line = _line(centre, index, grid)
    y_label = "difference from the leading curve" if difference else runs.y_name
    ax = prepare(ax, runs.x_names[index], y_label)
    drawn = []
    for place, name in enumerate(table.curve[table.criterion.notna()].head(count)):
        colour, dash, _ = drawing.series(place)
        values = _broken(subject.ranking[name].predict(line), runs.mean)
        drawn.append(values - best.predict(line) if difference else values)
        label = literal(name, 26)
        ax.plot(grid, drawn[-1], color=colour, linestyle=dash, linewidth=1.5, label=label)
    shown, means, moved = _in_slice(best, centre, index)
    margin = np.full(len(means), np.nan)
    if difference:
        points = subject.validation.points[shown]
        means, margin = points["residual"].to_numpy(), points["margin"].to_numpy()
    drawing.bars(ax, x[shown], means, margin, label="means, carried into this slice" * moved)
    reach = np.where(np.isfinite(margin), margin, 0)
    extent = np.concatenate([means - reach, means + reach])
    _frame(ax, x, extent[np.isfinite(extent)], means, drawn)
    return ax


@quietly
def groups(
    results: Mapping[Any, Any],
    *,
    input: str | None = None,
    hold: Held = None,
    ax: Axes | None = None,
) -> Axes:
    """Each group's curve, 95% simultaneous band and means, from results by label."""
    if not isinstance(results, Mapping) or not results:
        raise InputError("A plot of groups needs a mapping from labels to fits.")
    fits = {label: subject_of(result).fit for label, result in results.items()}
    first = next(iter(fits.values())).runs
    index, centre = _along(first, input), middle(first, hold)
    ax = prepare(ax, first.x_names[index], first.y_name)
    drawn, xs, ys = [], [], []
    for place, (label, fit) in enumerate(fits.items()):
        colour, dash, marker = drawing.series(place)
        held = translated(centre[None], first.space, fit.runs.space)[0]
        along = input_order(first.space, fit.runs.space)[index]
        drawn.append(_trace(ax, fit, held, along, place, "", ""))
        shown, means, _ = _in_slice(fit, held, along)
        xs.append(fit.runs.inputs[shown, along])
        ys.append(means)
        drawing.dots(ax, xs[-1], ys[-1], color=colour, marker=marker)
        name = literal(label, 30)
        ax.plot([], [], color=colour, linestyle=dash, marker=marker, markersize=4, label=name)
    means = np.concatenate(ys)
    _frame(ax, np.concatenate(xs), means, means, drawn)
    return ax


@quietly
def agreement(found: Agreement, *, ax: Axes | None = None) -> Axes:
    """The metamodel's values against the real ones, from `Validation.against`."""
    if not isinstance(found, Agreement):
        raise InputError("A plot of the agreement needs the result of Validation.against.")
    actual, predicted = (found.points[name].to_numpy() for name in ("actual", "prediction"))
    ax = prepare(ax, "known value", "metamodel")
    both = np.concatenate([actual, predicted[np.isfinite(predicted)]])
    ends = [both.min(), both.max()]
    ax.plot(ends, ends, color=INK, linewidth=0.9, linestyle="--", label="exact agreement")
    drawing.dots(ax, actual, predicted, color=BLUE, markersize=6)
    drawing.scale(ax, "x", both)
    drawing.scale(ax, "y", both)
    drawing.legend(ax)
    return ax


def held_in_words(runs: Experiment, along: str | None = None) -> str:
    """Such as ", at b = 2, c = 10": where a slice holds the other inputs, if there are any."""
    free = _along(runs, along)
    others = [index for index in range(len(runs.x_names)) if index != free]
    levels = [float(f"{level:.4g}") for level in middle(runs)[others]]
    place = describe_point([runs.x_names[index] for index in others], levels)
    return place and f", at {place}"
