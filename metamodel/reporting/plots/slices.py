"""Slices through a metamodel: where they lie, and how one is drawn. Points are rows of codes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from curves.operations import Array
from metamodel.data import Experiment
from metamodel.estimation.predictor import Predictor
from metamodel.questions.bands import band_at
from metamodel.questions.points import held_in
from metamodel.region import InputSpace, Label
from metamodel.region.restrictions import followers, onto
from metamodel.reporting import drawing

Held = Mapping[str, Label] | None

_STEPS = 300
# A whole input with no more values than this is drawn value by value.
FEW_WHOLE = 40
_LEAST_IN_SLICE = 4


def middle(runs: Experiment, hold: Held = None) -> Array:
    """Where inputs are held: as given, or else at the centre of the region."""
    centre, held = runs.region.centre.copy(), held_in(runs.space, hold)
    centre[list(held)] = list(held.values())
    return onto(runs.region.ties, centre[None], held)[0] if held else centre


def along(runs: Experiment, name: str | None) -> int:
    """The named input, or else the number with the most levels, along which a slice shows most."""
    if name is not None:
        return runs.space.index(name)
    counts = np.array([len(np.unique(column)) for column in runs.inputs.T])
    return int(np.argmax(np.where(runs.space.categorical, 1.5, counts)))


def is_grid(runs: Experiment, index: int) -> bool:
    """Whether there are two inputs, and the other's levels each have a row of design points."""
    if len(runs.x_names) != 2:
        return False
    return 2 * len(np.unique(runs.inputs[:, 1 - index])) <= runs.n_points


def held_in_words(runs: Experiment, *free: str) -> str:
    """Such as ", at b = 2, c = 10": where a slice holds the other inputs, if there are any."""
    space = runs.space
    moving = [space.index(name) for name in free] or [along(runs, None)]
    pairs = enumerate(zip(space.names, space.texts(space.rounded(middle(runs))), strict=True))
    tied = [j for _, j in followers(runs.region.ties, moving)]
    words = [f"{name} = {text}" for j, (name, text) in pairs if j not in moving + tied]
    place = ", ".join(words + [f"the {space.names[j]} that follows" for j in tied])
    return place and f", at {place}"


def is_stepped(space: InputSpace, index: int) -> bool:
    few = space.high[index] - space.low[index] < FEW_WHOLE
    return bool(space.categorical[index] or (space.discrete[index] and few))


def grid(runs: Experiment, index: int, steps: int = _STEPS) -> Array:
    """Values of one input to draw at. A whole input or a category has none between its own."""
    space, levels = runs.region.space, runs.inputs[:, index]
    low, high = levels.min(), levels.max()
    if is_stepped(space, index):
        return np.unique(levels) if space.categorical[index] else np.arange(low, high + 1)
    shares = np.outer(np.linspace(0, 1, steps), np.ones(len(space)))
    return np.unique(space.at(shares)[:, index])


def line(runs: Experiment, centre: Array, along: list[int], *values: Array) -> Array:
    """Rows of inputs that differ from `centre` in these inputs, and in any tied to them."""
    points = np.tile(centre, (values[0].size, 1))
    points[:, along] = np.column_stack([each.ravel() for each in values])
    return onto(runs.region.ties, points, along)


def off_the_runs(runs: Experiment, points: Array) -> Array:
    """Where nothing is drawn: the runs are silent, or a tied input has left its range."""
    tied = [j for tie in runs.region.ties for j in tie.inputs]
    beyond = np.abs(runs.space.scaled(points)[:, tied] - 0.5) > 0.51
    return runs.region.silent(points) | beyond.any(axis=1)


def broken(values: Array, means: Array) -> Array:
    """With a gap where the curve leaps from far below the data to far above, as at a pole."""
    side = (values > means.max()).astype(int) - (values < means.min())
    leap = np.append(np.abs(np.diff(side)) == 2, False) & (np.ptp(means) > 0)
    return np.where(leap | ~np.isfinite(values), np.nan, values)


def offset(space: InputSpace, index: int, place: int, count: int) -> float:
    """Series stand side by side within a category, as they cannot be told apart by their lines."""
    return 0.7 / count * (place - (count - 1) / 2) if space.categorical[index] else 0.0


def draw_values(
    ax: Axes, runs: Experiment, index: int, x: Array, values: Array, place: int, **style: Any
) -> None:
    """A line, with a dot at each value of a whole input; or a level bar for each category."""
    colour, dash, _ = drawing.series(place)
    if runs.space.categorical[index]:
        style |= {"linestyle": "none", "marker": "_", "markersize": 20, "markeredgewidth": 2}
    elif is_stepped(runs.space, index):
        style |= {"marker": "o", "markersize": 3.5, "linewidth": 0.7}
    ax.plot(x, values, color=colour, zorder=2.5, **{"linestyle": dash, "linewidth": 1.7} | style)


def trace(
    ax: Axes,
    predictor: Predictor,
    centre: Array,
    index: int,
    place: int = 0,
    labels: tuple[str, str] = ("", ""),
    shift: Array | float = 0.0,
) -> Array:
    """Draw one slice and its band, each with its label. Returns the values drawn."""
    runs, colour = predictor.runs, drawing.series(place)[0]
    x, category = grid(runs, index), runs.space.categorical[index]
    points = line(runs, centre, [index], x)
    values, _, *ends = band_at(predictor, points, 0.95, "simultaneous")
    values = np.where(off_the_runs(runs, points), np.nan, values)
    values, x = values if category else broken(values, runs.mean), x + shift
    draw_values(ax, runs, index, x, values, place, label=labels[0])
    known = np.isfinite(ends).all(axis=0) & np.isfinite(values)
    if not known.any():
        return values
    style: dict[str, Any] = {"color": colour, "alpha": 0.2, "label": labels[1]}
    if category:
        ax.bar(x[known], (ends[1] - ends[0])[known], 0.1, ends[0][known], **style)
    else:
        ax.fill_between(x, ends[0], ends[1], known, linewidth=0, **style)
    return np.concatenate([values, *ends])


def in_slice(predictor: Predictor, centre: Array, index: int) -> tuple[Array, Array, bool]:
    """The design points to draw with a slice, their means, and whether those were moved.

    Where too few points lie in the slice, all are carried into it along the metamodel.
    """
    runs = predictor.runs
    points = line(runs, centre, [index], runs.inputs[:, index])
    inside = np.asarray(np.isclose(points, runs.inputs, rtol=1e-12, atol=0).all(axis=1))
    if inside.all() or inside.sum() >= _LEAST_IN_SLICE:
        return inside, runs.mean[inside], False
    shift = predictor.values(points) - predictor.values(runs.inputs)
    return np.ones(len(points), bool), runs.mean + np.where(np.isfinite(shift), shift, 0), True
