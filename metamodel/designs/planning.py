"""The further runs that would make a metamodel surest, for `next_runs` and for the loop.

The targets of their `Gains` are the errors at places all over the region. New points and those of
the design compete alike, which weighs exploring against replicating.
"""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from curves.operations import Array
from metamodel.data import Experiment
from metamodel.data.store import Point
from metamodel.designs.gains import Gains
from metamodel.estimation.kriging.blend import Blend
from metamodel.estimation.noise.moments import least_runs
from metamodel.estimation.noise.smoothing import interpolated
from metamodel.estimation.predictor import Predictor
from metamodel.region import InputSpace, Region, distinct, spread_rows
from metamodel.region.limits import Allowed
from metamodel.support.numerics import quietly
from metamodel.support.tolerance import Tolerance

# How many more runs each point is to get, the most urgent first.
Request = dict[Point, int]

_PLACES_AN_INPUT, _MOST_PLACES, _MOST_REPLICATED, _DRAWS = 192, 768, 500, 800
# Faces and corners are good places to run, but a very small part of the region.
_FACE_WEIGHT = 0.02
_TRUSTED = 0.95
_CONTRAST = 2.0
# A new point keeps this share of the radius of the design's largest hole from all others.
_CLEARANCE = 0.25
# Beyond this many points an input, larger experiments get more runs at a point as well.
POINTS_AN_INPUT = 50
_MOST_CHOICES, _MOST_FILLED = 400, 5000
_FEWEST_PLACES = 16
# New points are rounded, but leave each input at least this many levels.
_LEVELS = 150


@dataclass(frozen=True, eq=False)
class Planner:
    """New points lie in `region`, and are `allowed`.

    `barren` are points where every run failed. The part of the region nearest to them is avoided.
    `rivals` are formulas that fit alike, the first of which the runs should tell from the others.
    With a `focus`, those places stand for the whole region, and all runs are made among them.
    """

    truth: Blend
    region: Region
    tolerance: Tolerance
    barren: Collection[Point] = ()
    rivals: Sequence[Predictor] = ()
    allowed: Allowed | None = None
    focus: Array | None = None

    @property
    def runs(self) -> Experiment:
        return self.truth.runs

    @property
    def space(self) -> InputSpace:
        return self.region.space

    def step(self, count: int, usual: int | None = None) -> int:
        """The runs that a new point gets, when `count` are to be added and points have `usual`."""
        if not self.truth.noise.plain.noise_measured:
            return 1
        runs, each = self.runs, self.runs.trials_a_run
        usual = usual or max(int(np.median(runs.count) / each), 1)
        # Points with far fewer runs than the others would hold the error bound up.
        step = min(usual, max(least_runs(runs.feature), usual // 2))
        if usual > 1:
            total = int(runs.n_runs / each + count)
            step = max(step, total // (2 * POINTS_AN_INPUT * len(self.space)))
        return max(step, math.ceil(count / _MOST_CHOICES))

    @quietly
    def plan(self, count: int, new_point_price: float = 1.0, each: int | None = None) -> Request:
        """Exactly `count` runs, `each` at a time if that is given.

        A new point must gain `new_point_price` times what an old one does.
        """
        request = Counter(self._whole_replications(count))
        left, step = count - request.total(), each or self.step(count)
        belief, old = self._belief(), len(self._replicated)
        noisy = self.truth.noise.plain.noise_measured
        started = np.arange(len(self._candidates)) < old
        open_ = ~started | noisy
        if self.focus is not None:
            open_ &= self._room(self._candidates, self._targets[0]) <= self._clearance
        for _ in range(_MOST_CHOICES):
            size = min(step, left)
            if size < step and noisy:
                # What is left over is too little for a new point.
                open_ &= started
            noise = self._run_variance / max(size, 1)
            gains = belief.of(noise) / np.where(started, 1.0, new_point_price)
            if not left or not open_.any():
                break
            best = int(np.where(open_, gains, -np.inf).argmax())
            belief.observe(best, noise[best])
            if not started[best]:
                room = self._room(self._candidates, self._candidates[[best]])
                open_ &= started | (room > self._clearance)
                open_[best], started[best] = noisy, True
            request[self._points[best]] += size
            left -= size
        # Runs are left only where no noise is known. They fill the holes, or else repeat.
        if left:
            request.update(self.least_known(min(left, _MOST_FILLED), request))
            request.update(self._in_turn(count - request.total()))
        return dict(request)

    @quietly
    def least_known(self, count: int, taken: Collection[Point] = ()) -> list[Point]:
        """New points that are unsure and far from all others, which can show what no model does."""
        places = self._places(max(4 * count, self._size), max(_LEVELS, 4 * count))[0]
        room = self._room(places, np.vstack([self.runs.inputs, *taken]))
        doubt = self.doubt(places)
        doubt = np.sqrt(1 + np.nan_to_num(doubt / np.median(doubt), posinf=1.0))
        seen = self.space.embedded(places)
        chosen: list[Point] = []
        while len(chosen) < count and room.max() > 1e-9:
            best = int((room * doubt).argmax())
            chosen.append(tuple(places[best].tolist()))
            room = np.minimum(room, np.linalg.norm(seen - seen[best], axis=1))
        return chosen

    @quietly
    def doubt(self, points: Array) -> Array:
        """The standard error at each point, in multiples of the error that is allowed there."""
        stderr = self.truth.uncertainty((points, 1.0)).stderr
        return np.nan_to_num(stderr / self.unit(self.truth.values(points)))

    def unit(self, values: Array) -> Array:
        """What an error is measured in: the tolerance, or the size of the response."""
        tolerance, mean = self.tolerance or Tolerance(1.0), self.runs.mean
        if tolerance.absolute:
            return tolerance.allowed(values)
        one_sign = (mean > 0).all() or (mean < 0).all()
        if one_sign and (self.tolerance or not self.truth.noise.is_chance):
            return tolerance.allowed(np.maximum(np.abs(values), np.abs(mean).min() / 2))
        # A response that reaches zero has no relative error.
        return tolerance.allowed(np.full(len(values), np.abs(mean).mean() or 1))

    @cached_property
    def variance_by_point(self) -> Array:
        """Of one run at each design point, steadied by the others."""
        data = self.truth.data
        if data.unreplicated:
            return self.truth.run_noise(self.runs.inputs).variance
        return data.own * data.count / self.runs.trials_a_run

    @property
    def _size(self) -> int:
        return min(_PLACES_AN_INPUT * len(self.space), _MOST_PLACES)

    def _places(self, count: int, levels: int = _LEVELS) -> tuple[Array, Array]:
        """Tidy points all over the region, and the share of it that each stands for."""
        survey = self.region.survey(count) if self.focus is None else self.focus[:count]
        even, edges = np.split(survey, [count])
        even, edges = self.region.tidied(even, levels), self.region.tidied(edges, levels)
        if self.allowed and self.allowed.limits:
            even, edges = self.allowed.among(even, levels), self.allowed.nearest(edges, levels)
        points, x = np.vstack([even, edges]), self.runs.inputs
        shares = np.repeat([1.0, _FACE_WEIGHT], [len(even), len(edges)])
        if self.barren:
            usable = self._room(points, x) < self._room(points, np.array(list(self.barren)))
            points, shares = points[usable], shares[usable]
        if len(points) < (_FEWEST_PLACES if self.focus is None else 1):
            points, shares = x[self._replicated], np.ones(len(self._replicated))
        points, which = np.unique(points, axis=0, return_inverse=True)
        return points, np.bincount(which.ravel(), shares)

    @cached_property
    def _targets(self) -> tuple[Array, Array]:
        return self._places(self._size)

    def _room(self, points: Array, others: Array) -> Array:
        """The distance from each point to the nearest of the others."""
        return Region(self.space, others).nearest_runs(points)[0]

    @cached_property
    def _clearance(self) -> float:
        hole = _CLEARANCE * float(self._room(self._targets[0], self.runs.inputs).max())
        if self.focus is not None:
            hole = min(hole, float(self.space.embedded(self.focus).std(axis=0).max()) / 2)
        return min(hole, 0.5 / self.space.span.max()) if self.space.discrete.all() else hole

    @cached_property
    def _replicated(self) -> Array:
        """The design points that may get more runs."""
        return spread_rows(self.runs.inputs, _MOST_REPLICATED)

    @cached_property
    def _candidates(self) -> Array:
        """The design points, and then the new ones."""
        places = self._targets[0]
        clear = places[self._room(places, self.runs.inputs) > self._clearance]
        return np.vstack([self.runs.inputs[self._replicated], clear])

    @cached_property
    def _points(self) -> list[Point]:
        return list(map(tuple, self._candidates.tolist()))

    @cached_property
    def _run_variance(self) -> Array:
        """At the candidates: a power of the response, and what the nearest points add to that."""
        known, old = self.variance_by_point[self._replicated], len(self._replicated)
        if not (known > 0).all():
            return np.append(known, np.full(len(self._candidates) - old, known.mean()))
        level = np.log(self.unit(self.truth.values(self._candidates)))
        level = np.nan_to_num(level - level[:old].mean())
        power = np.clip(level[:old] @ np.log(known) / (level[:old] @ level[:old] + 1e-9), 0, 4)
        rest, (design, new) = np.log(known) - power * level[:old], np.split(self._candidates, [old])
        logs = power * level[old:] + interpolated(self.space, design, rest[None], new)[0]
        return np.append(known, np.exp(logs))

    def _belief(self) -> Gains:
        targets, shares = self._targets
        places = distinct(np.vstack([self._candidates, targets]))
        draws = self.truth.draws(places, _DRAWS, np.random.default_rng(0))
        draws = np.nan_to_num(draws - draws.mean(axis=0), posinf=0, neginf=0)
        # The draws give the correlations, and the predictor knows the variances exactly.
        stderr = np.nan_to_num(self.truth.uncertainty((places, 1.0)).stderr, posinf=0)
        draws *= stderr / (np.linalg.norm(draws, axis=0) + 1e-300)
        place = {point: i for i, point in enumerate(map(tuple, places.tolist()))}
        errors = draws[:, [place[tuple(row)] for row in targets.tolist()]]
        errors = np.nan_to_num(errors / self.unit(self.truth.values(targets)))
        # A few places where some formula goes wild must not draw all the runs.
        doubt = np.linalg.norm(errors, axis=0)
        errors *= np.sqrt(shares) * np.fmin(np.quantile(doubt, _TRUSTED) / doubt, 1)
        if self.rivals:
            errors = np.hstack([errors, self._contrasts(errors)])
        return Gains(draws[:, : len(self._candidates)], errors)

    def _contrasts(self, errors: Array) -> Array:
        """How far each draw leans towards each rival. Knowing that outweighs all other targets."""
        targets = self._targets[0]
        first, *others = (each.values(targets) for each in self.rivals)
        apart = np.nan_to_num((others - first) / self.unit(first), posinf=0, neginf=0)
        leanings = errors @ apart.T
        return _CONTRAST * np.linalg.norm(errors) * leanings / (np.linalg.norm(leanings) + 1e-300)

    def _whole_replications(self, count: int) -> Request:
        """Common random numbers move all means together, and only new replications undo that."""
        if not self.truth.noise.errors.correlated or self.focus is not None:
            return {}
        x = self.runs.inputs[self._replicated]
        shared = (self.truth.data.common[self._replicated] ** 2).sum(axis=1)
        unit = self.unit(self.truth.values(x))
        share = np.sum(shared / unit**2) / np.sum(self.doubt(x) ** 2)
        return self._in_turn(int(count * np.clip(np.nan_to_num(share), 0, 1)))

    def _in_turn(self, count: int) -> Request:
        """One more run at each design point in turn, from those that have the fewest."""
        order = np.argsort(self.runs.count, kind="stable")
        rounds, rest = divmod(count, len(order))
        points = map(tuple, self.runs.inputs[order[:count]].tolist())
        return {point: rounds + (place < rest) for place, point in enumerate(points)}
