"""Design points and the region, as a report's tables show them."""

from collections.abc import Iterable
from itertools import groupby

from metamodel.data import Experiment
from metamodel.region import label_text
from metamodel.support.cells import signed
from metamodel.support.formatting import listed

# No table lists more design points than this. JSON has them all.
MOST_ROWS = 200


def levels(runs: Experiment, point: Iterable[float]) -> list[str]:
    """Of a row of codes. A category gives its label."""
    space = runs.space
    pairs = zip(space.texts(space.rounded(point)), space.categorical, strict=True)
    return [text if is_label else signed(text) for text, is_label in pairs]


def region(runs: Experiment) -> str:
    """Neighbouring inputs with the same range share their words."""
    space = runs.space
    ranges = [
        f"among {listed(map(label_text, labels))}"
        if labels
        else f"from {low} to {high}" + " (whole)" * bool(whole)
        for low, high, labels, whole in zip(
            levels(runs, space.low),
            levels(runs, space.high),
            space.labels,
            space.discrete,
            strict=True,
        )
    ]
    return "; ".join(
        f"{listed([name for name, _ in alike], 30)} {words}"
        for words, alike in groupby(zip(space.names, ranges, strict=True), lambda pair: pair[1])
    )


def first_rows(count: int) -> str:
    """What a caption adds when a table is cut short."""
    return f" The first {MOST_ROWS} of {count:,} are shown." if count > MOST_ROWS else ""
