"""Design points and the region, as a report's tables show them."""

from collections.abc import Iterable, Mapping
from itertools import groupby

from curves.operations import Array
from metamodel.data import Experiment
from metamodel.region import label_text
from metamodel.support.cells import signed
from metamodel.support.document import Tabular
from metamodel.support.formatting import listed

# No table lists more design points than this. JSON has them all.
_MOST_ROWS = 200


def levels(runs: Experiment, point: Iterable[float]) -> list[str]:
    """Of a row of codes. A category gives its label."""
    space = runs.space
    pairs = zip(space.texts(space.rounded(point)), space.categorical, strict=True)
    return [text if is_label else signed(text) for text, is_label in pairs]


def region(runs: Experiment) -> str:
    """Neighbouring inputs with the same range share their words."""
    space = runs.space
    ends = (levels(runs, space.low), levels(runs, space.high))
    ranges = [
        f"among {listed(map(label_text, labels))}"
        if labels
        else f"from {low} to {high}" + " (whole)" * bool(whole)
        for low, high, labels, whole in zip(*ends, space.labels, space.discrete, strict=True)
    ]
    return "; ".join(
        f"{listed([name for name, _ in alike], 30)} {words}"
        for words, alike in groupby(zip(space.names, ranges, strict=True), lambda pair: pair[1])
    )


def by_point(
    runs: Experiment,
    columns: Mapping[str, Iterable[str]],
    caption: str = "",
    points: Array | None = None,
) -> Tabular:
    """A row for each design point, or else for each of `points`, with its inputs first.

    With several inputs, design points get the numbers that the plots use.
    """
    numbered = points is None and len(runs.x_names) > 1
    points = runs.inputs if points is None else points
    shown = zip(points[:_MOST_ROWS], *columns.values(), strict=False)
    rows = [
        [str(place)] * numbered + [*levels(runs, inputs), *row]
        for place, (inputs, *row) in enumerate(shown, 1)
    ]
    if len(points) > _MOST_ROWS:
        caption = f"{caption} The first {_MOST_ROWS} of {len(points):,} are shown.".strip()
    return Tabular(["Point"] * numbered + [*runs.x_names, *columns], rows, caption)
