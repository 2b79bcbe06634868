"""What all plots share: colours, axes, labels that stay text, and rendering without pyplot."""

import io
import math
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from curves.operations import Array
from metamodel.data import Experiment
from metamodel.region import label_text
from metamodel.region.space import log_origin
from metamodel.support.document import shortened, visible
from metamodel.support.files import write_atomically
from metamodel.support.formatting import number
from metamodel.support.links import IDENTITY, LOG, Link
from metamodel.support.possible import ANYTHING, Possible

Draw = Callable[[Axes], object]

# Okabe and Ito's colours. Each series has a dash and a marker too, so colour never stands alone.
BLUE, ORANGE, INK, GREY, FAINT = "#0072B2", "#D55E00", "#1c2430", "#8793a1", "#e6eaee"
_COLOURS = (BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", INK)
_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (8, 3)), (0, (1, 3)))
_MARKERS = "os^DvPX"
SERIES = len(_COLOURS)

# In inches. The narrow size keeps its text legible on a phone.
WIDE, MEDIUM, NARROW, COMPACT = (8.8, 3.6), (6.4, 3.8), (4.27, 3.2), (3.4, 3.1)
NO_METADATA = {"svg": dict.fromkeys(["Date", "Creator", "Format", "Type"])}
# Past this many, markers are drawn small, and as an image within a vector file.
CROWD = 600
# Left, bottom, right and top, in inches. Plots keep to them, and so line up, if their labels fit.
_MARGINS = np.array([0.62, 0.48, 0.08, 0.25])
_MOST_MARKERS = 8000
_MOST_LABELS = 20
_DECADES = 100
_EXPONENT = re.compile(r"\.?0*e\+?(-?)0*")

_STYLE: dict[Any, Any] = {
    "font.size": 10,
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "text.color": INK,
    "axes.labelcolor": INK,
    "svg.fonttype": "none",
    "svg.hashsalt": "metamodel",
}


def series(place: int) -> tuple[str, Any, str]:
    """The colour, dash and marker of a series."""
    return _COLOURS[place % SERIES], _DASHES[place % SERIES], _MARKERS[place % SERIES]


def literal(text: object, most: int = 48, among: Iterable[str] = ()) -> str:
    """Matplotlib reads $ as mathematics, and drops a legend entry that starts with _."""
    plain = shortened(visible(str(text)), most, among).replace("$", r"\$")
    return f" {plain}" if plain.startswith("_") else plain


def prepare(ax: Axes | None, x_label: str, y_label: str) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set_xlabel(literal(x_label))
    ax.set_ylabel(literal(y_label, 40))
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(which="both", color=GREY, labelsize="small")
    # A multiplier such as 1e6 stands left of the axis, clear of the legend.
    ax.yaxis.get_offset_text().set(horizontalalignment="right", fontsize="small")
    ax.xaxis.get_offset_text().set(fontsize="small")
    ax.grid(True, color=FAINT, linewidth=0.7)
    ax.set_axisbelow(True)
    return ax


def legend(ax: Axes, right: bool = False) -> None:
    """Above the axes, where it hides no data, in as many columns as fit.

    At the `right` it can reach over long labels on the y axis.
    """
    labels = ax.get_legend_handles_labels()[1]
    if not labels:
        return
    assert ax.figure is not None
    inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi

    def width(columns: int) -> float:
        parts = np.array_split(np.array([len(label) for label in labels]), columns)
        return sum(0.45 + 0.054 * part.max() for part in parts)

    fitting = [count for count in range(1, len(labels) + 1) if width(count) <= inches]
    rows = math.ceil(len(labels) / max(fitting, default=1))
    made = ax.legend(
        loc="lower right" if right else "lower left",
        bbox_to_anchor=(1 if right else 0.015, 1.01),
        ncols=math.ceil(len(labels) / rows),
        frameon=False,
        fontsize="small",
        borderaxespad=0,
        borderpad=0.2,
        columnspacing=1.2,
        handletextpad=0.5,
        labelspacing=0.3,
    )
    for key in made.get_lines():  # The markers of a crowd are too faint to stand alone.
        key.set(
            markersize=min(max(key.get_markersize(), 3.5), 10), alpha=max(key.get_alpha() or 1, 0.6)
        )


def notice(ax: Axes, sentence: str) -> Axes:
    """In place of a plot for which there is nothing to draw."""
    ax.text(0.5, 0.5, sentence, ha="center", va="center", transform=ax.transAxes, color=GREY)
    ax.set(xticks=[], yticks=[])
    return ax


def axis_link(values: Array) -> Link:
    """The log for values that are spaced in it, if they span enough decades for its ticks."""
    return LOG if log_origin(values) == 0 and values.max() >= _DECADES * values.min() else IDENTITY


def scale(ax: Axes, which: str, values: Array, whole: bool = True) -> bool:
    """Make the x or the y axis logarithmic if the values call for it, and say whether."""
    values = values[np.isfinite(values)]
    axis = getattr(ax, f"{which}axis")
    if axis_link(values) != LOG:
        if whole and which == "x" and len(values) and np.ptp(values) and not (values % 1).any():
            whole_ticks(axis)
        return False
    getattr(ax, f"set_{which}scale")("log")
    axis.set_major_locator(ticker.LogLocator(numticks=7))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: tick_text(value)))
    axis.set_minor_locator(ticker.NullLocator())
    return True


def tick_text(value: float) -> str:
    everyday = 1e-3 <= abs(value) < 1e5 or not value
    return number(value) if everyday else _EXPONENT.sub(r"e\1", f"{value:.3e}")


def input_axis(ax: Axes, which: str, runs: Experiment, index: int) -> None:
    """A category shows its labels, and a whole input only whole numbers."""
    if labels := runs.space.labels[index]:
        label_ticks(ax, which, labels)
    elif not scale(ax, which, runs.inputs[:, index]) and runs.space.discrete[index]:
        whole_ticks(getattr(ax, f"{which}axis"))


def label_ticks(ax: Axes, which: str, labels: Sequence[Any]) -> None:
    """At 0, 1, ..., and slanted where they would run into each other."""
    axis, whole = getattr(ax, f"{which}axis"), [*map(label_text, labels)]
    texts = [literal(each, 16, whole) for each in whole]
    step = -(-len(texts) // _MOST_LABELS)
    crowded = which == "x" and len(texts) * (max(map(len, texts)) + 1) > 48
    slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axis.set_ticks(range(len(texts))[::step], texts[::step], **slant)
    axis.grid(False)
    getattr(ax, f"set_{which}lim")(-0.5, len(texts) - 0.5)


def axis_limits(link: Link, data: Array, drawn: Array, reach: float, room: float) -> Array:
    """Around the data, and what is drawn up to `reach` times their range beyond them."""
    data, drawn = link(data), link(drawn)
    span = np.ptp(data) or abs(data[0]) or 1.0
    near = np.clip(drawn[np.isfinite(drawn)], data.min() - reach * span, data.max() + reach * span)
    shown = np.append(data, near)
    return link.inverse(np.array([shown.min() - room * span, shown.max() + room * span]))


def frame(ax: Axes, y: Array, means: Array, drawn: list[Array]) -> None:
    """Limits from the data, so that a pole or a vast band cannot flatten the picture."""
    link = LOG if y.min() > 0 and scale(ax, "y", means) else IDENTITY
    ax.set_ylim(*axis_limits(link, y, np.concatenate(drawn), 0.6, 0.05))
    legend(ax)


def whole_ticks(axis: Any) -> None:
    axis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _thinned(count: int) -> Any:
    """An index that picks no more items than are worth drawing, in no regular pattern."""
    if count <= _MOST_MARKERS:
        return slice(None)
    return np.random.default_rng(0).choice(count, _MOST_MARKERS, replace=False)


def dots(ax: Axes, x: Array, y: Array, **style: Any) -> None:
    """Markers that shrink as they grow in number."""
    crowded, chosen = len(x) > CROWD, _thinned(len(x))
    style = {"color": INK, "marker": "o", "markersize": 4.5 if len(x) <= 60 else 2.5, **style}
    if crowded:
        style |= {"markersize": 1.8, "alpha": 0.35, "rasterized": True, "zorder": 1.5}
    if len(x) > _MOST_MARKERS and style.get("label"):
        style["label"] += " (a sample)"
    ax.plot(x[chosen], y[chosen], linestyle="none", markeredgewidth=0, **style)


def bars(
    ax: Axes, x: Array, y: Array, margin: Array, within: Possible = ANYTHING, **style: Any
) -> None:
    """Dots with error bars, where the margins are finite and there is room for them."""
    known = np.isfinite(margin)
    if len(x) <= CROWD / 4 and known.any():
        low, high = within.clip(y - margin)[known], within.clip(y + margin)[known]
        ax.vlines(x[known], low, high, color=style.get("color", INK), linewidth=0.9, zorder=3)
    dots(ax, x, y, zorder=4, **style)


@contextmanager
def house_style() -> Iterator[None]:
    """A report looks the same whatever the user's settings, which are put back afterwards."""
    kept = ("backend", "interactive")
    defaults = {key: v for key, v in matplotlib.rcParamsDefault.items() if key not in kept}
    with matplotlib.rc_context(defaults | _STYLE), warnings.catch_warnings():
        # SVG leaves the text to the reader's own fonts, which have the missing letters.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        yield


def _place(ax: Axes, margins: Array) -> None:
    assert ax.figure is not None
    left, bottom, right, top = margins * ax.figure.dpi / np.tile(ax.figure.bbox.size, 2)
    ax.set_position((left, bottom, 1 - left - right, 1 - bottom - top))


def _make_room(ax: Axes, renderer: Any) -> None:
    """Measure the labels once. Matplotlib's layout engines do it thrice, for the same result."""
    outer = ax.get_tightbbox(renderer, bbox_extra_artists=[*filter(None, [ax.get_legend()])])
    assert outer is not None and ax.figure is not None
    needed = np.abs(np.subtract(outer.extents, ax.bbox.extents)) / ax.figure.dpi + 0.05
    _place(ax, np.clip(needed, _MARGINS, 1.4))


def render(draw: Draw, size: tuple[float, float], kind: str = "svg") -> bytes:
    stream = io.BytesIO()
    with house_style():
        figure = Figure(size)
        ax = figure.add_subplot()
        _place(ax, _MARGINS)
        draw(ax)
        _make_room(ax, FigureCanvasAgg(figure).get_renderer())
        figure.savefig(stream, format=kind, dpi=160, metadata=NO_METADATA.get(kind))
    return stream.getvalue()


def save(draw: Draw, path: str) -> Path:
    return write_atomically(path, render(draw, WIDE, Path(path).suffix[1:].lower()))
