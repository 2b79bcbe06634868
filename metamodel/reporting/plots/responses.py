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
from metamodel.estimation.predictor import Predictor
from metamodel.reporting import drawing
from metamodel.reporting.drawing import GREY, INK, literal, prepare
from metamodel.reporting.findings import FitFindings, findings_of, fit_findings_of
from metamodel.reporting.plots import slices
from metamodel.reporting.plots.slices import Held
from metamodel.support.arguments import check_whole
from metamodel.support.formatting import number
from metamodel.support.links import LOG
from metamodel.support.numerics import quietly

_MOST_SLICES = 5
_CONTOUR_INK = "#0b4a73"
# More labels or design points than these would hide the contours.
_MOST_LABELLED, _MOST_MARKED = 12, 200
# A side of a table of cells has room for this many values in print.
_MOST_CELLS = 5


@quietly
def curve(
    result: Any, *, input: str | None = None, hold: Held = None, ax: Axes | None = None
) -> Axes:
    """Plot the metamodel and its 95% simultaneous band, over the runs and their means.

    With several inputs it is a slice. A grid of two inputs gets one for each of up to five levels.

    Parameters
    ----------
    result : Fit, Surface, Validation, Ranking or the outcome of run
        What to plot.
    input : str, optional
        The input along the axis. By default it is the one with the most levels.
    hold : mapping, optional
        Values or labels for the other inputs. By default each is at its middle level.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> mm.plots.curve(mm.fit(runs, "hyperbola")).get_xlabel()
    'utilisation'
    """
    findings = findings_of(result)
    runs, predictor = findings.runs, findings.metamodel.predictor
    margin = np.full(runs.n_points, np.nan)
    if isinstance(findings, FitFindings):  # The means' intervals come with a validation.
        margin = findings.validation.points["margin"].to_numpy()
    index = slices.along(runs, input)
    x, centre = runs.inputs[:, index], slices.middle(runs, hold)
    ax = prepare(ax, runs.x_names[index], runs.y_name)
    drawing.input_axis(ax, "x", runs, index)
    if not hold and slices.is_grid(runs, index):
        return _by_level(ax, predictor, index, margin)
    # A report shows the formula itself, so its name would only puzzle.
    name = "formula" if isinstance(result, FitFindings) else literal(findings.name, 30)
    drawn = slices.trace(ax, predictor, centre, index, 0, (name, "95% band"))
    shown, means, moved = slices.in_slice(predictor, centre, index)
    y, replicated = means, runs.n_runs > runs.n_points
    with_runs = len(centre) == 1 and replicated and runs.y is not None
    # Runs of 0 and 1, or runs beside their spread, would only squeeze the curve.
    with_runs &= runs.feature.within or not (
        runs.feature.kind == "sd" or findings.accuracy.of_chance
    )
    if with_runs and runs.y is not None:
        y = runs.y
        drawing.dots(ax, x[runs.point], y, color=GREY, markersize=2.8, alpha=0.5, label="runs")
    # Error bars would hide the runs, or each other.
    margin = np.full(len(means), np.nan) if with_runs or moved else margin[shown]
    name = (
        f"{runs.feature.point_noun}s" if replicated else "runs"
    ) + ", carried into this slice" * moved
    drawing.bars(ax, x[shown], means, margin, predictor.possible, label=name)
    ends = map(predictor.possible.clip, (means - margin, means + margin))
    drawing.frame(ax, y, means, [drawn, *ends])
    return ax


def _key(ax: Axes, place: int, label: str, joined: bool) -> None:
    colour, dash, marker = drawing.series(place)
    dash = dash if joined else "none"
    ax.plot([], [], color=colour, linestyle=dash, marker=marker, markersize=4, label=label)


def _by_level(ax: Axes, predictor: Predictor, index: int, margin: Array) -> Axes:
    runs, space, other = predictor.runs, predictor.runs.space, 1 - index
    levels = np.unique(runs.inputs[:, other])
    most = drawing.SERIES if space.categorical[other] else _MOST_SLICES
    chosen = np.unique(np.linspace(0, len(levels) - 1, most).round().astype(int))
    drawn = []
    for place, level in enumerate(levels[chosen]):
        shift = slices.offset(space, index, place, len(chosen))
        drawn.append(slices.trace(ax, predictor, np.full(2, level), index, place, shift=shift))
        here, (colour, _, marker) = runs.inputs[:, other] == level, drawing.series(place)
        x = runs.inputs[here, index] + shift
        drawing.bars(
            ax, x, runs.mean[here], margin[here], predictor.possible, color=colour, marker=marker
        )
        text = space.texts(space.rounded(runs.inputs[here][0]))[other]
        level = literal(text, 20, map(str, space.labels[other]))
        label = f"{literal(space.names[other], 20)} = {level}"
        _key(ax, place, label, not space.categorical[index])
    drawing.frame(ax, runs.mean, runs.mean, drawn)
    return ax


@quietly
def contour(
    result: Any, *, inputs: tuple[str, str] | None = None, hold: Held = None, ax: Axes | None = None
) -> Axes:
    """Plot contours over two inputs, with the design points. A category gets a strip a label.

    Parameters
    ----------
    result, hold, ax
        As for `curve`.
    inputs : pair of str, optional
        The inputs along the two axes. By default they are the first two.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> x = np.array([[a, b] for a in (1, 2, 3) for b in (1, 2, 3)])
    >>> plane = mm.fit(mm.Experiment(x, x @ [1, 2]), "a*x1 + b*x2")
    >>> mm.plots.contour(plane, inputs=("x2", "x1")).get_ylabel()
    'x1'
    """
    findings = findings_of(result)
    runs, space = findings.runs, findings.runs.space
    pair = [space.index(name) for name in inputs or runs.x_names[:2]]
    if len(pair) != 2 or pair[0] == pair[1]:
        raise InputError("A contour plot needs two different inputs.")
    columns, in_cells = runs.inputs[:, pair].T, space.categorical[pair].any()
    ax = prepare(ax, *(runs.x_names[index] for index in pair))
    sides = [slices.grid(runs, index, _MOST_CELLS if in_cells else 60) for index in pair]
    mesh = np.meshgrid(*sides)
    points = slices.line(runs, slices.middle(runs, hold), pair, *mesh)
    values = findings.metamodel.predictor.values(points)
    values = np.where(slices.off_the_runs(runs, points), np.nan, values)
    surface = np.ma.masked_invalid(values.reshape(mesh[0].shape))
    varies = np.ptp(columns, axis=1).all() and np.ptp(runs.mean) and surface.count()
    if not (varies and np.ptp(surface.compressed()) > 0):
        return drawing.notice(ax, "The surface is flat, or not known here.")
    levels = _levels(runs, surface.compressed())
    shades = ListedColormap(colormaps["Blues"](np.linspace(0.0, 0.5, len(levels) + 1)))
    style: dict[str, Any] = {"cmap": shades, "norm": BoundaryNorm(levels, shades.N, extend="both")}
    ax.grid(False)
    if in_cells:
        _cells(ax, sides, surface, style)
    else:
        ax.contourf(*mesh, surface, levels=levels, extend="both", **style)
    for which, index in zip("xy", pair, strict=True):
        drawing.input_axis(ax, which, runs, index)
    if in_cells:
        ax.plot([], [], "s", color=shades(0.7), label=literal(runs.y_name, 30))
    else:
        lines = ax.contour(*mesh, surface, levels=levels, colors=_CONTOUR_INK, linewidths=0.7)
        labelled = levels[:: 1 + len(levels) // _MOST_LABELLED]
        ax.clabel(lines, labelled, fmt=drawing.tick_text, fontsize="small")
        if (places := np.unique(columns, axis=1)).shape[1] <= _MOST_MARKED:
            drawing.dots(ax, *places, clip_on=False, zorder=4, label="design points")
        ax.plot([], [], color=_CONTOUR_INK, linewidth=0.7, label=literal(runs.y_name, 30))
    drawing.legend(ax)
    return ax


def _levels(runs: Experiment, values: Array) -> Array:
    """Over what the picture holds of the means' range, so that a pole cannot claim them all."""
    low, high = np.clip([values.min(), values.max()], runs.mean.min(), runs.mean.max())
    if not high > low:
        low, high = values.min(), values.max()
    if drawing.axis_link(runs.mean) != LOG or not 0 < 20 * low < high:
        return np.asarray(MaxNLocator(9).tick_values(low, high))
    steps = (1.0, 2.0, 5.0) if high < 1e4 * low else (1.0,)
    levels = np.asarray(LogLocator(subs=steps, numticks=12).tick_values(low, high))
    return levels[(levels > low / 3) & (levels < high * 3)]


def _cells(ax: Axes, sides: list[Array], surface: Any, style: dict[str, Any]) -> None:
    """Nothing lies between two labels, so each has its own cells, with their values in print."""
    edges = []
    for side in sides:
        inner = (side[1:] + side[:-1]) / 2
        first = 2 * side[0] - inner[0]
        first = side[0] ** 2 / inner[0] if first <= 0 < side[0] else first
        edges.append(np.array([first, *inner, 2 * side[-1] - inner[-1]]))
    ax.pcolormesh(*edges, surface, edgecolors="white", linewidth=0.5, **style)
    across, up = (-(-len(side) // _MOST_CELLS) for side in sides)
    for i in range(0, len(sides[1]), up):
        for j in range(0, len(sides[0]), across):
            text = "–" if surface[i, j] is np.ma.masked else number(surface[i, j], 3)
            ax.text(sides[0][j], sides[1][i], text, ha="center", va="center", color=INK, size=8)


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
    """Plot the leading curves of a ranking over the means.

    Parameters
    ----------
    ranking : Ranking or the outcome of run
        The candidates.
    count : int
        How many to draw.
    difference : bool
        Whether the curves and the means are shown as distances from the best curve.
    input, hold, ax
        As for `curve`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> ax = mm.plots.candidates(mm.compare(runs, ["hyperbola", "power"]), difference=True)
    """
    check_whole("count", count, 1)
    findings = fit_findings_of(ranking)
    if findings.ranking is None:
        raise InputError("A plot of the candidates needs a Ranking.")
    best, runs, found = findings.fit.estimate, findings.runs, findings.ranking
    index = slices.along(runs, input)
    x, centre = runs.inputs[:, index], slices.middle(runs, hold)
    grid = slices.grid(runs, index)
    line = slices.line(runs, centre, [index], grid)
    y_label = "difference from the leading curve" if difference else runs.y_name
    ax = prepare(ax, runs.x_names[index], y_label)
    drawing.input_axis(ax, "x", runs, index)
    drawn, fits = [], [each.validation.fit for each in found.candidates if each.validation][:count]
    for place, fit in enumerate(fits):
        values = slices.broken(fit.estimate.values(line), runs.mean)
        drawn.append(values - best.values(line) if difference else values)
        at = grid + slices.offset(runs.space, index, place, len(fits))
        slices.draw_values(ax, runs, index, at, drawn[-1], place, label=literal(fit.curve.name, 26))
    shown, means, moved = slices.in_slice(best, centre, index)
    margin = np.full(len(means), np.nan)
    if difference:
        points = findings.validation.points[shown]
        means, margin = points["residual"].to_numpy(), points["margin"].to_numpy()
    drawing.bars(
        ax,
        x[shown],
        means,
        margin,
        label=f"{runs.feature.point_noun}s, carried into this slice" * moved,
    )
    reach = np.where(np.isfinite(margin), margin, 0)
    extent = np.concatenate([means - reach, means + reach])
    drawing.frame(ax, extent[np.isfinite(extent)], means, drawn)
    return ax


@quietly
def groups(
    results: Mapping[Any, Any],
    *,
    input: str | None = None,
    hold: Held = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot each group's metamodel, 95% simultaneous band and means.

    Parameters
    ----------
    results : mapping
        By label, anything that `curve` takes.
    input, hold, ax
        As for `curve`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> slow = mm.fit(mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]), "linear")
    >>> fast = mm.fit(mm.Experiment([1, 2, 3, 4], [1.0, 2.1, 2.9, 4.0]), "linear")
    >>> ax = mm.plots.groups({"slow": slow, "fast": fast})
    """
    if not isinstance(results, Mapping) or not results:
        raise InputError("A plot of groups needs a mapping from labels to fits.")
    predictors = {label: findings_of(each).metamodel.predictor for label, each in results.items()}
    first = next(iter(predictors.values())).runs
    index, centre = slices.along(first, input), slices.middle(first, hold)
    category = first.space.categorical[index]
    ax = prepare(ax, first.x_names[index], first.y_name)
    drawn, xs, ys = [], [], []
    labels = first.space.labels[index]
    for place, (label, predictor) in enumerate(predictors.items()):
        (colour, _, marker), runs = drawing.series(place), predictor.runs
        held = translated(centre[None], first.space, runs.space)[0]
        own = input_order(first.space, runs.space)[index]
        shown, means, _ = slices.in_slice(predictor, held, own)
        grid, x = slices.grid(runs, own), runs.inputs[shown, own]
        shift = np.full(len(grid), slices.offset(first.space, index, place, len(predictors)))
        if category:  # Groups may have different labels, or the same under other codes.
            known = runs.space.decode(own, grid)
            labels = tuple(dict.fromkeys([*labels, *known]))
            shift += [labels.index(each) for each in known] - grid
        drawn.append(slices.trace(ax, predictor, held, own, place, shift=shift))
        xs.append(x + np.interp(x, grid, shift))
        ys.append(means)
        drawing.dots(ax, xs[-1], means, color=colour, marker=marker)
        _key(ax, place, literal(label, 30, map(str, results)), not category)
    if category:
        drawing.label_ticks(ax, "x", labels)
    else:
        drawing.scale(ax, "x", np.concatenate(xs))
    means = np.concatenate(ys)
    drawing.frame(ax, means, means, drawn)
    return ax
