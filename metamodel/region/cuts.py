"""The corners of the box that a design leaves empty on purpose.

A study of queues may keep service faster than arrivals, so that its runs fill half of the box.
Each cut is a half-space that touches the convex hull of the design.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import scipy

from curves.operations import Array
from metamodel.region.restrictions import Restriction, within
from metamodel.region.space import InputSpace

_CORNERS, _HULL_POINTS = 24, 1500
# Where cuts take this share of the box, the model may well break down beyond them.
_EMPTY_SIDE = 0.12
# The hull lies inside the true limit by about this much, in the unit cube.
_MARGIN = 0.1
# Smaller shares of the box are not worth a cut, in a grid and in a scattered design.
_LEAST_IN_GRID, _LEAST_SCATTERED = 0.02, 0.03
# Chance leaves a corner with room for some points of the design: 1.5 for each vertex of its face,
# and the log of the number of corners. With 2.5 more, about one random design in fifty is cut.
_ROOM_A_VERTEX, _ROOM_BEYOND_CHANCE = 1.5, 2.5
# As a share of the design points.
_MOST_GRID_LEVELS = 0.8


def cut_towards(space: InputSpace, design: Array, point: Array) -> tuple[Restriction, int] | None:
    """The cut that takes off a point, and its face's vertices. None if it is among the runs.

    The cut ignores any input for which the point has NaN.
    """
    inputs = space.numeric & ~np.isnan(point)
    sites, place = (np.where(inputs, space.scaled(each), 0.0) for each in (design, point))
    nearest = np.argsort(((sites - place) ** 2).sum(axis=1))[:_HULL_POINTS]
    towards = (sites[nearest] - place).T
    system = np.vstack([towards, np.ones(len(nearest))])
    weights = scipy.optimize.nnls(system, np.eye(len(system))[-1], maxiter=50 * len(nearest))[0]
    outwards = -towards @ weights
    length, offset = np.linalg.norm(outwards), (sites @ outwards).max()
    if length < 1e-7 or place @ outwards <= offset + 1e-7 * length:
        return None
    normal = np.append(offset, -outwards[space.owners])[None] / length
    sentence = "The runs fill only part of the region."
    cut = Restriction(space, normal, sentence, _MARGIN, tuple(np.flatnonzero(inputs).tolist()))
    return cut, int((weights > 1e-9).sum())


def find_cuts(space: InputSpace, design: Array, probes: Array) -> tuple[Restriction, ...]:
    """`probes` fill the box, as far as other restrictions allow."""
    sites = np.unique(space.scaled(design)[:, space.numeric], axis=0)
    inputs = sites.shape[1]
    if inputs < 2 or _is_fraction(sites):
        return ()
    # Most limits concern two inputs, and show best in their plane. The box's own corners follow.
    planes = [*combinations(range(inputs), 2)]
    of_pairs = np.full((4 * len(planes), inputs), np.nan)
    np.put_along_axis(of_pairs, np.repeat(planes, 4, axis=0), [*np.ndindex(2, 2)] * len(planes), 1)
    of_box = np.unique(space.scaled(probes[:512])[:, space.numeric].round(), axis=0)
    sample = sites[:: 1 + len(sites) // _HULL_POINTS].T
    cuts: list[Restriction] = []
    for corners, rivals in ((of_pairs, len(of_pairs)), (of_box, 2**inputs)):
        known, ends = ~np.isnan(corners), np.nan_to_num(corners)
        distances = ends.sum(axis=1) + (known @ sample**2 - 2 * ends @ sample).min(axis=1)
        for corner in corners[np.argsort(-distances)[:_CORNERS]]:
            shares = np.full(len(space), np.nan)
            shares[space.numeric] = corner
            if found := cut_towards(space, design, space.unscaled(shares)):
                share = 1 - float(within(found[:1], probes[within(cuts, probes)]).mean())
                cuts += found[:1] * _is_deliberate(sites, share, found[1], rivals)
    firm = bool(within(cuts, probes).mean() < 1 - _EMPTY_SIDE)
    return tuple(replace(cut, firm=firm) for cut in cuts)


def _is_fraction(sites: Array) -> bool:
    """Whether it is a balanced fraction of a two-level design, which stands for the whole box."""
    signs = (2 * sites - 1).round(6)
    signs = signs[signs.any(axis=1)]
    return bool(np.array_equal(signs.T @ signs, len(signs) * np.eye(signs.shape[1])))


def _is_deliberate(sites: Array, share: float, vertices: int, rivals: int) -> bool:
    """Whether an empty corner with this share of the box was left empty on purpose."""
    count, ordered = len(sites), np.sort(sites, axis=0)
    levels = 1 + (np.diff(ordered, axis=0) > 0).sum(axis=0)
    # In a grid with missing cells every input repeats its levels. Scattered values of one input
    # at a few levels of another also make few cells, but nobody meant to run them all.
    if math.prod(levels.tolist()) <= 2 * count and levels.max() <= _MOST_GRID_LEVELS * count:
        return share > _LEAST_IN_GRID
    room = -count * math.log1p(-min(share, 0.999))
    by_chance = _ROOM_BEYOND_CHANCE + _ROOM_A_VERTEX * vertices + math.log(rivals)
    return share > _LEAST_SCATTERED and room > by_chance


def largest_box(cuts: Sequence[Restriction], design: Array) -> InputSpace | None:
    """The largest box within the cuts, with ends that read well. None if there is none."""
    space, normals = cuts[0].space, np.vstack([cut.normals for cut in cuts])
    count, outwards = len(space), -normals[:, 1:] @ np.eye(len(space))[space.owners]
    # The unknowns are the box's low corner and its sides, in the unit cube.
    faces = np.block([[outwards, outwards.clip(0)], [np.eye(count), np.eye(count)]])
    room = np.append(normals[:, 0], np.ones(count))
    found = scipy.optimize.minimize(
        lambda u: (-np.log(u[count:]).sum(), np.append(np.zeros(count), -1 / u[count:])),
        np.append(space.scaled(design).mean(axis=0), np.full(count, 0.01)),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * count + [(1e-6, 1)] * count,
        constraints={"type": "ineq", "fun": lambda u: room - faces @ u, "jac": lambda u: -faces},
        options={"ftol": 1e-10, "maxiter": 300},
    ).x
    shares = np.array([found[:count], found[:count] + found[count:]])
    ends = space.unscaled(shares)
    unit = np.where(space.discrete, 1.0, 10 ** np.floor(np.log10(space.side_at(ends)) - 2))
    low = np.where(shares[0] < 1e-6, space.low, np.ceil(ends[0] / unit[0] - 1e-3) * unit[0])
    high = np.minimum(np.floor(ends[1] / unit[1] + 1e-3) * unit[1], space.high)
    high = np.where(shares[1] > 1 - 1e-6, space.high, high)
    if (low > high).any() or (faces @ found > room + 1e-6).any():
        return None
    return InputSpace(space.names, low, high, space.integers, space.labels)
