"""What a design cannot show: the response between two levels, across a hole, or with few points."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from curves.operations import Array
from metamodel.data import Experiment
from metamodel.support.formatting import counted, listed

# A gap is a hole if it takes this share of an input's range, and is that many times the usual one.
_WIDE, _UNUSUAL = 0.36, 3.0
_MOST_POINTS = 2000


@dataclass(frozen=True)
class DesignGap:
    sentence: str
    remedy: str
    # Whether nothing at all is known between the points, as opposed to in one part.
    everywhere: bool
    # The inputs that were run at two levels only.
    two_level: tuple[int, ...] = ()


def find_gap(runs: Experiment, places: Array) -> DesignGap | None:
    """`places` are rows that fill the region evenly."""
    space, levels = runs.space, [np.unique(column) for column in runs.inputs.T]
    # An input has nothing between its levels if it is constant, a category, or run at every value.
    open_ = [
        j
        for j, each in enumerate(levels)
        if len(each) > 1
        and not space.categorical[j]
        and not (space.discrete[j] and len(each) > np.ptp(each))
    ]
    if two := tuple(j for j in open_ if len(levels[j]) == 2):
        names = listed([space.names[j] for j in two])
        return DesignGap(
            f"{names} {'was' if len(two) == 1 else 'were'} run at only two levels, so "
            "nothing is known between those.",
            "Add runs between the levels, such as at the centre of the region.",
            everywhere=True,
            two_level=two,
        )
    needed = max(5, 2 * len(open_) + 2)
    if open_ and runs.n_points < needed:
        return DesignGap(
            f"There are too few design points ({runs.n_points}) to say how the response behaves "
            f"between them, with {counted(len(open_), 'input')}.",
            f"Use at least {needed} design points, and better {10 * len(open_)}.",
            everywhere=True,
        )
    if len(open_) > 1 and _one_at_a_time(runs.inputs[:, open_]):
        return DesignGap(
            "The inputs were varied one at a time, so nothing is known of how they act together.",
            "Add design points that change several inputs at once.",
            everywhere=True,
        )
    for j in open_:
        if ends := _widest_gap(levels[j]):
            corners = np.where(np.arange(len(space)) == j, np.array(ends)[:, None], space.low)
            low, high = (space.texts(space.rounded(corner))[j] for corner in corners)
            return _hole(f"for {space.names[j]} between {low} and {high}")
    centre = _empty_ball(runs, places) if len(open_) > 1 else None
    return None if centre is None else _hole(f"around {space.place(centre)}")


def _one_at_a_time(x: Array) -> bool:
    tallies = [np.unique(column, return_counts=True) for column in x.T]
    base = [levels[counts.argmax()] for levels, counts in tallies]
    return bool(((x != base).sum(axis=1) <= 1).all())


def _hole(where: str) -> DesignGap:
    return DesignGap(
        f"The design has a hole {where}, and the runs cannot show what happens there.",
        f"Add design points {where}.",
        everywhere=False,
    )


def _widest_gap(levels: Array) -> tuple[float, float] | None:
    """A design that is even in the logs has no hole, however far apart its last levels are."""
    for scaled in [levels, *([np.log(levels)] if levels[0] > 0 else [])]:
        gaps = np.diff(scaled) / np.ptp(scaled)
        if gaps.max() < max(_WIDE, _UNUSUAL * np.median(gaps)):
            return None
    widest = int(np.diff(levels).argmax())
    # So has one that starts at zero and then doubles.
    if levels[0] == 0 and len(levels) > 4 and not _widest_gap(levels[1:]):
        return None if widest else (0.0, float(levels[1]))
    return float(levels[widest]), float(levels[widest + 1])


def _empty_ball(runs: Experiment, places: Array) -> Array | None:
    """The centre of a ball that has room for far more points than chance would leave out."""
    design = runs.inputs[:: 1 + runs.n_points // _MOST_POINTS]

    def evened(points: Array) -> Array:
        """By rank, so that a design that is crowded at one end of an input counts as even."""
        columns = [
            np.interp(given, levels, np.linspace(0, 1, len(levels)))
            for given, levels in zip(points.T, map(np.unique, design.T), strict=True)
        ]
        return np.column_stack(columns)[:, ~runs.space.categorical]

    spots, sites = evened(places[:512]), np.unique(evened(design), axis=0)
    radii = cdist(spots, sites).min(axis=1)
    even = np.random.default_rng(0).random((2048, spots.shape[1]))
    shares = (cdist(spots, even) < radii[:, None]).mean(axis=1)
    room = -len(sites) * math.log1p(-min(float(shares.max()), 0.999))
    unlikely = room > math.log(len(sites)) + 7 + 1.5 * spots.shape[1]
    return places[shares.argmax()] if unlikely and shares.max() > 0.1 else None
