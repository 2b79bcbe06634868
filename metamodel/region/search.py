"""The lowest setting in a box of continuous, whole and categorical inputs, under constraints.

Whole inputs are first let be fractions, which finds the right stretch of a valley or a constraint.
The whole settings around that place are then tried together, so that one input can pay for another.
"""

import contextlib
import itertools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import optimize

from curves.operations import Array
from metamodel.region.restrictions import ROUNDING
from metamodel.region.space import InputSpace

# Each takes settings as rows. A constraint says how far inside each of its parts they are.
Heights = Callable[[Array], Array]
Constraint = Callable[[Array], Array]

_MOST_LEVELS, _MOST_SWEEPS = 1024, 20
_STEP = 6e-6
_REACHES = (np.inf, 0.1, 0.01, 0.001)
# The change in height at which a polish ends. Along a curved constraint the finest is never met.
_FINEST, _CONSTRAINED = 1e-15, 1e-11
# A descent ends after some steps in a row that are this short, or no nearer to the constraints.
_STILL, _MOST_STILL, _MOST_IDLE = 1e-8, 3, 10
# At a kink in a constraint it crawls, so it also ends after this many steps for each input.
_MOST_CONSTRAINED_STEPS = 30
_HAIR, _RESTORING_STEPS = 1e-2, 4
_LATTICE, _MOST_REMEMBERED = 8192, 256
_STARTS, _MOST_LABELLINGS, _MOST_RIVALS = 4, 24, 150


def violation(constraints: Sequence[Constraint], points: Array) -> Array:
    """How far beyond the constraints each point is, in all; zero for one that meets them."""
    beyond = [(-slack(points) - ROUNDING).clip(0).sum(axis=1) for slack in constraints]
    return np.sum([np.zeros(len(points)), *beyond], axis=0)


def lowest(
    box: InputSpace, heights: Heights, constraints: Sequence[Constraint], cloud: Array
) -> Array:
    """From the best of some settings. It breaks a constraint only if all that it finds do."""
    search = _Search(box, _remembered(heights), [*map(_remembered, constraints)])
    return box.nearest(search.lowest(cloud))


def _remembered(function: Heights) -> Heights:
    """A search often goes back to a few settings, and a call is dear however few they are."""
    known: dict[bytes, Array] = {}

    def recalled(points: Array) -> Array:
        if not 0 < len(points) <= _MOST_REMEMBERED:
            return function(points)
        keys = [row.tobytes() for row in points]
        if not all(key in known for key in keys):
            known.update(zip(keys, function(points), strict=True))
        return np.array([known[key] for key in keys])

    return recalled


class _Stalled(Exception):
    """A descent is getting nowhere."""


class _Trail:
    """The height and the slack of each constraint, with their slopes, at the places of one descent.

    It ends a descent that has only rounding left to chase, or that comes no nearer to them.
    """

    def __init__(self, levels: Heights, steps: float) -> None:
        self.levels, self.last, self.left = levels, np.empty(0), steps
        self.nearest, self.idle, self.still = np.inf, 0, 0

    def at(self, shares: Array) -> tuple[Array, Array]:
        if np.array_equal(shares, self.last):
            return self.found
        if self.still >= _MOST_STILL or self.idle >= _MOST_IDLE or not self.left:
            raise _Stalled
        axes = np.eye(len(shares))
        ahead, behind = (np.clip(shares + way * axes, 0, 1) for way in (_STEP, -_STEP))
        levels = self.levels(np.vstack([shares, ahead, behind]))
        slopes = np.subtract(*np.split(levels[1:], 2)).T / np.diag(ahead - behind)
        moved = np.abs(shares - self.last).max() if len(self.last) else np.inf
        self.still = self.still + 1 if moved < _STILL else 0
        beyond = (-levels[0, 1:] - ROUNDING).clip(0).sum()
        self.idle = self.idle + 1 if beyond > 0.99 * self.nearest > 0 else 0
        self.nearest = min(self.nearest, beyond)
        self.last, self.left = shares.copy(), self.left - 1
        self.found: tuple[Array, Array] = levels[0], np.nan_to_num(slopes, posinf=0, neginf=0)
        return self.found


def polish(
    box: InputSpace,
    heights: Heights,
    constraints: Sequence[Constraint],
    start: Array,
    steps: float = np.inf,
) -> Array:
    """Move the continuous inputs downhill, and into the constraints if it starts beyond them.

    With a limit on the `steps`, it is rough, and may end a little beyond them.
    """
    free = np.flatnonzero(~box.discrete & (box.high > box.low))
    if not len(free):
        return start

    floor, origin, axes = heights(start[None])[0], box.scaled(start)[free], np.eye(len(box))[free]

    def points(shares: Array) -> Array:
        return np.where(axes.any(axis=0), box.unscaled(np.atleast_2d(shares) @ axes), start)

    def levels(shares: Array) -> Array:
        rows = points(shares)
        return np.column_stack([heights(rows) - floor, *(slack(rows) for slack in constraints)])

    def descent(reach: float) -> tuple[Array, float]:
        most = _MOST_CONSTRAINED_STEPS * len(free) if constraints else np.inf
        trail = _Trail(levels, min(most, steps))
        inequalities = constraints and {
            "type": "ineq",
            "fun": lambda shares: trail.at(shares)[0][1:],
            "jac": lambda shares: trail.at(shares)[1][1:].copy(),
        }
        with warnings.catch_warnings(), contextlib.suppress(_Stalled):
            # Older SciPy reports each step that rounding takes past a bound.
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            found = optimize.minimize(
                lambda shares: tuple(each[0].copy() for each in trail.at(shares)),
                origin,
                jac=True,
                bounds=np.column_stack([origin - reach, origin + reach]).clip(0, 1),
                constraints=inequalities or (),
                options={"ftol": _CONSTRAINED} if constraints else {"ftol": _FINEST, "gtol": 1e-12},
            )
            return points(found.x.clip(0, 1))[0], found.fun
        return points(trail.last.clip(0, 1))[0], trail.found[0][0]

    def restored(end: Array) -> Array:
        """A descent can stall a hair outside a constraint, which Newton's steps then meet."""
        trail, shares = _Trail(levels, np.inf), box.scaled(end)[free]
        with contextlib.suppress(_Stalled, np.linalg.LinAlgError):
            for _ in range(_RESTORING_STEPS):
                slack, slopes = (each[1:] for each in trail.at(shares))
                if not (-_HAIR < slack.min() < -ROUNDING):
                    break
                step = np.linalg.lstsq(slopes[slack < 0], -slack[slack < 0], rcond=None)[0]
                shares = (shares + step).clip(0, 1)
        return points(shares)[0]

    if steps < np.inf:
        return descent(np.inf)[0]
    # A long step can leap a curved constraint and never find its way back.
    for reach in _REACHES:
        end, rise = descent(reach)
        was_inside, is_inside = violation(constraints, np.array([start, end])) == 0
        if not was_inside:
            end = end if is_inside else restored(end)
            return start if violation(constraints, end[None])[0] else end
        if is_inside and (rise < 1e-8 or not constraints):
            return end if rise < 0 else start
    return start


@dataclass
class _Search:
    box: InputSpace
    heights: Heights
    constraints: Sequence[Constraint]
    # By the levels of the discrete inputs, the setting with the others polished.
    _polished: dict[tuple[float, ...], Array] = field(default_factory=dict)

    def lowest(self, cloud: Array) -> Array:
        box, cloud = self.box, self._ranked(cloud)
        levels = np.where(box.discrete | (box.high == box.low), box.high - box.low + 1, np.inf)
        if levels.prod() <= _LATTICE:
            return self._ranked(self._lattice(cloud[0], box.discrete))[0]
        relaxed = replace(box, integers=())
        ends = [polish(relaxed, self.heights, self.constraints, x) for x in self._starts(cloud)]
        followed: list[Array] = []
        best, fractional = cloud[0], self._ranked(np.array(ends))
        if not box.discrete.any():
            return fractional[0]
        for end in fractional:
            # No whole setting near a fractional optimum is better than that is.
            if self._beats(end, best) and not any(self._near(end, other) for other in followed):
                followed.append(end)
                best = self._ranked(np.array([best, self._slide(box.nearest(end))]))[0]
        best = self._slide(best)
        if self._scores(best[None])[0, 0]:
            return best
        return self._swept(polish(box, self.heights, self.constraints, best))

    def _swept(self, best: Array) -> Array:
        """After trying all the levels of each discrete input in turn, until none is better."""
        box = self.box
        for _ in range(_MOST_SWEEPS):
            before = best
            for j in np.flatnonzero(box.discrete & (box.high > box.low)):
                levels = np.linspace(box.low[j], box.high[j], _MOST_LEVELS)
                levels = np.append(levels, best[j] + np.arange(-50, 51))[:, None]
                moved = np.where(np.arange(len(box)) == j, levels, best)
                trials = np.unique(box.nearest(moved), axis=0)
                # The continuous inputs may suit a rival level only once they have moved too.
                rival = self._ranked(np.array([*map(self._settled, self._ranked(trials)[:3])]))[0]
                best = rival if self._beats(rival, best) else best
            if best is before:
                break
        return best

    def _scores(self, points: Array) -> Array:
        """How far beyond the constraints each point is, and how high."""
        heights, beyond = self.heights(points), violation(self.constraints, points)
        return np.column_stack([np.where(np.isfinite(heights), beyond, np.inf), heights])

    def _ranked(self, points: Array) -> Array:
        return points[np.lexsort(self._scores(points).T[::-1])]

    def _beats(self, rival: Array, best: Array) -> bool:
        theirs, ours = self._scores(np.array([rival, best]))
        return tuple(theirs) < (ours[0], ours[1] - _CONSTRAINED)

    def _near(self, first: Array, second: Array) -> bool:
        return bool(np.abs(self.box.scaled(first) - self.box.scaled(second)).max() < 1e-3)

    def _starts(self, ranked: Array) -> Array:
        """The best setting for each choice of labels, and the best few that lie well apart."""
        _, places = np.unique(ranked * self.box.categorical, axis=0, return_index=True)
        chosen, scaled = np.sort(places)[:_MOST_LABELLINGS].tolist(), self.box.embedded(ranked)
        for _ in range(_STARTS - 1):
            apart = np.all([np.abs(scaled - scaled[k]).max(axis=1) > 0.25 for k in chosen], axis=0)
            chosen += np.flatnonzero(apart)[:1].tolist()
        return ranked[chosen]

    def _slide(self, best: Array) -> Array:
        best, whole = self._settled(best), self.box.discrete & ~self.box.categorical
        for _ in range(_MOST_SWEEPS):
            neighbours = self._neighbours(best)
            rivals = np.vstack([neighbours, self._lattice(best, whole)])
            if not self._scores(best[None])[0, 0]:
                rivals = rivals[self.heights(rivals) <= self.heights(best[None]) + _CONSTRAINED]
            leader = self._ranked(np.vstack([rivals, best]))[0]
            settled = map(self._settled, [leader, *self._ranked(neighbours)])
            rival = self._ranked(np.array([leader, *settled]))[0]
            if not self._beats(rival, best):
                break
            best = rival
        return best

    def _settled(self, start: Array) -> Array:
        levels = tuple(start[self.box.discrete])
        if levels not in self._polished and len(self._polished) < _MOST_RIVALS:
            self._polished[levels] = polish(self.box, self.heights, self.constraints, start)
        return self._polished.get(levels, start)

    def _neighbours(self, centre: Array) -> Array:
        """The centre, a step in one or two whole inputs, and each other label of a category."""
        box, axes = self.box, np.eye(len(self.box))
        steps = [way * axis for axis in axes[box.discrete & ~box.categorical] for way in (1, -1)]
        steps += [first + second for first, second in itertools.combinations(steps, 2)]
        for j in np.flatnonzero(box.categorical):
            steps += [axes[j] * (code - centre[j]) for code in range(len(box.labels[j]))]
        return np.unique(box.nearest(centre + np.array([0 * centre, *steps])), axis=0)

    def _lattice(self, centre: Array, moving: Array) -> Array:
        """All the levels of the moving inputs, or as many around the centre as can be afforded."""
        box = self.box
        widths = np.where(moving, np.minimum(box.high - box.low + 1, _LATTICE), 1)
        while widths.prod() > _LATTICE and widths.max() > 3:
            widths[widths.argmax()] -= max(1, widths.max() // 16)
        corner = np.clip(centre - (widths - 1) // 2, box.low, box.high - widths + 1)
        if widths.prod() <= _LATTICE:
            varied = np.flatnonzero(widths > 1)
            rows = np.tile(corner, (int(widths.prod()), 1))
            steps = np.indices(widths[varied].astype(int).tolist())
            rows[:, varied] += steps.reshape(-1, len(rows)).T
            return rows
        # With many inputs, steps in about four of them at a time.
        rng = np.random.default_rng(0)
        moves = moving & (rng.random((_LATTICE, len(box))) < 4 / moving.sum())
        return np.vstack([centre, box.nearest(centre + moves * rng.choice([-1, 1], moves.shape))])
