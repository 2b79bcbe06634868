"""What a design cannot show: the response between two levels, across a hole, or with few points."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from curves.operations import Array
from metamodel.region.space import InputSpace
from metamodel.support.formatting import counted, listed

# A gap is a hole if it takes this share of an input's range, and is that many times the usual one.
_WIDE, _UNUSUAL = 0.36, 3.0
# An empty ball is one if it takes this share of the box, and has room for more points than chance
# leaves out: the log of their count, and these many more, in all and for each input.
_LARGE, _UNLIKELY, _UNLIKELY_AN_INPUT = 0.1, 7.0, 1.5
_MOST_POINTS = 2000


@dataclass(frozen=True)
class DesignGap:
    sentence: str
    remedy: str
    # Whether nothing at all is known between the points, as opposed to in one part.
    everywhere: bool = True
    # The inputs that were run at two levels only.
    two_level: tuple[int, ...] = ()


def find_gap(space: InputSpace, design: Array, places: Array) -> DesignGap | None:
    """`places` fill the region evenly."""
    counts = np.array([len(np.unique(column)) for column in design.T])
    # An input has nothing between its levels if it is constant, a category, or run at every value.
    open_ = np.flatnonzero(space.numeric & ~(space.discrete & (counts > space.span))).tolist()
    if two := tuple(j for j in open_ if counts[j] == 2):
        names = listed([space.names[j] for j in two])
        return DesignGap(
            f"{names} {'was' if len(two) == 1 else 'were'} run at only two levels, so "
            "nothing is known between those.",
            "Add runs between the levels, such as at the centre of the region.",
            two_level=two,
        )
    needed = max(5, 2 * len(open_) + 2)
    if open_ and len(design) < needed:
        return DesignGap(
            f"There are too few design points ({len(design)}) to say how the response behaves "
            f"between them, with {counted(len(open_), 'input')}.",
            f"Use at least {needed} design points, and better {10 * len(open_)}.",
        )
    if len(open_) > 1 and _one_at_a_time(design[:, open_]):
        return DesignGap(
            "The inputs were varied one at a time, so nothing is known of how they act together.",
            "Add design points that change several inputs at once.",
        )
    for j in open_:
        shares, rows = np.unique(space.scaled(design)[:, j], return_index=True)
        if (gaps := np.diff(shares)).max() >= max(_WIDE, _UNUSUAL * np.median(gaps)):
            ends = design[rows[gaps.argmax() :][:2]]
            low, high = (space.texts(space.rounded(end))[j] for end in ends)
            return _hole(f"for {space.names[j]} between {low} and {high}")
    centre = _empty_ball(space, design, places) if len(open_) > 1 else None
    return None if centre is None else _hole(f"around {space.place(centre)}")


def _one_at_a_time(x: Array) -> bool:
    tallies = [np.unique(column, return_counts=True) for column in x.T]
    base = [levels[counts.argmax()] for levels, counts in tallies]
    return bool(((x != base).sum(axis=1) <= 1).all())


def _hole(where: str) -> DesignGap:
    sentence = f"The design has a hole {where}, and the runs cannot show what happens there."
    return DesignGap(sentence, f"Add design points {where}.", everywhere=False)


def _empty_ball(space: InputSpace, design: Array, places: Array) -> Array | None:
    """The centre of a ball that has room for far more points than chance would leave out."""
    design = design[:: 1 + len(design) // _MOST_POINTS]

    def evened(points: Array) -> Array:
        """By rank, so that a design that is crowded at one end of an input counts as even."""
        columns = [
            np.interp(given, levels, np.linspace(0, 1, len(levels)))
            for given, levels in zip(points.T, map(np.unique, design.T), strict=True)
        ]
        return np.column_stack(columns)[:, ~space.categorical]

    spots, sites = evened(places), np.unique(evened(design), axis=0)
    cdist = scipy.spatial.distance.cdist
    radii = cdist(spots, sites).min(axis=1)
    even = np.random.default_rng(0).random((2048, spots.shape[1]))
    shares = (cdist(spots, even) < radii[:, None]).mean(axis=1)
    room = -len(sites) * math.log1p(-min(float(shares.max()), 0.999))
    unlikely = room > math.log(len(sites)) + _UNLIKELY + _UNLIKELY_AN_INPUT * spots.shape[1]
    return places[shares.argmax()] if unlikely and shares.max() > _LARGE else None
