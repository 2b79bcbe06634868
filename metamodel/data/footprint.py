"""The part of the box that the runs fill, where a design leaves a side of it empty on purpose.

A study of queues may keep service faster than arrivals, so that its runs fill half of the box.
The footprint is the box less some caps: half-spaces that touch the convex hull of the design.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy.optimize import nnls

from metamodel.data.experiment import Experiment
from metamodel.data.levels import Floats, Mask
from metamodel.region.space import InputSpace

_PROBES = 4096
_EMPTY_SIDE = 0.12
_CORNERS = 24
_HULL_POINTS = 1500
# By chance, the cap behind a face with k vertices has room for about k points of the design.
_ROOM_BEYOND_CHANCE = 3.0
# As a share of the design points.
_MOST_GRID_LEVELS = 0.8


@dataclass(frozen=True, eq=False)
class Footprint:
    """The points u of the unit cube with `normals` · u ≤ `offsets`. `design` is in that cube."""

    space: InputSpace
    design: Floats
    normals: Floats
    offsets: Floats

    @property
    def partial(self) -> bool:
        return bool(len(self.offsets))

    @cached_property
    def lopsided(self) -> bool:
        """Whether so much is cut off that the empty side may be one where the model breaks down."""
        return self.partial and self.covers(self.space.sample(1024)).mean() < 1 - _EMPTY_SIDE

    def covers(self, points: Floats) -> Mask:
        return np.asarray((self.slack(points) >= -1e-9).all(axis=1))

    def slack(self, points: Floats) -> Floats:
        """How far inside each cap's plane each point is."""
        return self.offsets - self.space.scaled(points) @ self.normals.T

    def without(self, point: Floats) -> "Footprint | None":
        """With the cap that holds this point cut off; None if the point lies among the runs."""
        cap = self.cap(self.space.scaled(point))
        if cap is None:
            return None
        normals, offsets = np.vstack([self.normals, cap[0]]), np.append(self.offsets, cap[1])
        return replace(self, normals=normals, offsets=offsets)

    def cap(self, place: Floats) -> tuple[Floats, float, int] | None:
        """The normal and offset of the hull's face nearest to a place, and its vertex count."""
        place = np.where(self.space.categorical, 0.0, place)
        nearest = np.argsort(((self.design - place) ** 2).sum(axis=1))[:_HULL_POINTS]
        towards = (self.design[nearest] - place).T
        system = np.vstack([towards, np.ones(len(nearest))])
        weights = nnls(system, np.eye(len(system))[-1], maxiter=50 * len(nearest))[0]
        normal = -towards @ weights
        if (length := np.linalg.norm(normal)) < 1e-7:
            return None
        offset = float((self.design @ normal).max() / length)
        beyond = place @ normal / length > offset + 1e-7
        return (normal / length, offset, int((weights > 1e-9).sum())) if beyond else None


_KNOWN: WeakKeyDictionary[Experiment, Footprint] = WeakKeyDictionary()


def whole_box(runs: Experiment) -> Footprint:
    space = runs.space
    design = np.where(space.categorical, 0.0, space.scaled(runs.inputs))
    return Footprint(space, design, np.empty((0, len(space))), np.empty(0))


def footprint_of(runs: Experiment) -> Footprint:
    if runs not in _KNOWN:
        _KNOWN[runs] = _without_empty_corners(whole_box(runs))
    return _KNOWN[runs]


def _without_empty_corners(box: Footprint) -> Footprint:
    """Cut off each corner that is emptier than chance would leave it."""
    space, design = box.space, np.unique(box.design, axis=0)
    varying = np.ptp(design, axis=0) > 0
    if varying.sum() < 2:
        return box
    probes = np.random.default_rng(0).random((_PROBES, len(space))) * varying
    corners = np.unique(probes[:512].round(), axis=0)
    sample = design[:: 1 + len(design) // _HULL_POINTS]
    distances = (corners**2).sum(axis=1) + ((sample**2).sum(axis=1) - 2 * corners @ sample.T).min(1)
    found = box
    for corner in corners[np.argsort(-distances)[:_CORNERS]]:
        point = space.low + corner * space.span
        if found.covers(point[None])[0] and (cap := box.cap(corner)):
            share = float((probes @ cap[0] > cap[1]).mean())
            if _is_deliberate(design[:, varying], share, cap[2]):
                found = found.without(point) or found
    return found


def _is_deliberate(design: Floats, share: float, vertices: int) -> bool:
    """Whether an empty cap with this share of the box was left empty on purpose."""
    count, ordered = len(design), np.sort(design, axis=0)
    levels = 1 + (np.diff(ordered, axis=0) > 0).sum(axis=0)
    # In a grid with missing cells every input repeats its levels. Scattered values of one input
    # at a few levels of another also make few cells, but nobody meant to run them all.
    if math.prod(levels.tolist()) <= 2 * count and levels.max() <= _MOST_GRID_LEVELS * count:
        return share > 0.02
    # A Latin hypercube was meant to fill its box, unless the evidence is overwhelming.
    latin = np.abs(ordered - np.linspace(0, 1, count)[:, None]).max() < 2 / count
    room = -count * math.log1p(-min(share, 0.999))
    return share > 0.03 and room > (_ROOM_BEYOND_CHANCE + 1.3 * vertices) * (1 + latin)
