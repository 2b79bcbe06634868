"""Whether a curve has a pole, or swings in a way that nothing in the data supports.

With several inputs the search follows the design, chords across it, and rays to where the curve
or one of its denominators is most extreme. Those places are found one input at a time, so the
cost grows with the number of inputs and not with the number of corners.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from curves.model import Model
from curves.operations import Array
from metamodel.data import Experiment
from metamodel.estimation.predictor import Soundness
from metamodel.region.cuts import cut_towards
from metamodel.region.region import path_through
from metamodel.region.restrictions import Restriction, within
from metamodel.solver.poles import find_pole
from metamodel.support.formatting import number

_STEPS = 16
# As shares of the range of the response: what any gap may stray, and the most at a peak.
_ANYWHERE = 0.1
_AT_A_PEAK = 0.5
# Towards a corner a true response may well pass its observed range, though not by this much.
_AT_A_CORNER = 50.0
_MOST_POINTS = 200
_LEVELS = np.linspace(0, 1, 7)
_SWEEPS = 2
_MOST_CUTS = 16


def soundness_of(model: Model, theta: Array, runs: Experiment, means: Array) -> Soundness:
    search, space = _Inspection(model, theta, runs, means), runs.space
    pole = find_pole(model, theta, search.among_runs)
    place = search.swing_among_runs() if pole is None else pole
    is_pole = pole is not None
    if place is None and len(space) > 1:
        place, is_pole = search.beyond_runs((), search.corner_limits)
        if place is not None and (cuts := search.sound_part(place)):
            what = "has a pole, or is undefined," if is_pole else "swings wildly"
            return Soundness(
                caveat=f"The runs fill only part of the region, and in the empty part the curve "
                f"{what} near {space.place(place)}. Use it only where the runs are.",
                cuts=cuts,
            )
    if place is None:
        return Soundness()
    if is_pole:
        return Soundness(
            pole="The curve has a pole, or is undefined, within the data's range, near "
            f"{space.place(place)}."
        )
    return Soundness(
        swing=f"The curve swings to {number(search.values(place[None])[0], 3)} near "
        f"{space.place(place)}, far from what the design points around it suggest."
    )


@dataclass(frozen=True, eq=False)
class _Inspection:
    model: Model
    theta: Array
    runs: Experiment
    means: Array

    def values(self, x: Array) -> Array:
        return self.model.value(x.T, self.theta)

    @cached_property
    def design(self) -> Array:
        return path_through(self.runs.inputs, 1, _MOST_POINTS)

    @cached_property
    def among_runs(self) -> Array:
        """From each design point to the next, and with several inputs across the design too."""
        stops, space = self.design, self.runs.space
        if len(space) > 1:
            stops = np.vstack([stops, np.random.default_rng(0).permutation(stops)])
        path = path_through(stops, _STEPS, len(stops))
        return np.where(space.categorical, path.round(), path)

    @cached_property
    def relief(self) -> float:
        ends = self.values(self.design)
        return float(max(np.ptp(self.means), np.ptp(ends), 1e-9 * np.abs(ends).max()))

    @property
    def inner_limits(self) -> tuple[float, float]:
        room = _AT_A_PEAK * self.relief
        return self.means.min() - room, self.means.max() + room

    @property
    def corner_limits(self) -> tuple[float, float]:
        """A product of many effects outgrows its range, so the range of logs counts too."""
        ends, room = self.values(self.design), _AT_A_CORNER * self.relief
        if (ends > 0).all() or (ends < 0).all():
            sizes = np.abs(ends)
            room = max(room, sizes.max() * sizes.max() / sizes.min())
        return self.means.min() - room, self.means.max() + room

    def swing_among_runs(self) -> Array | None:
        path = self.among_runs
        if self.runs.n_points < 2:
            return None
        values = self.values(path)
        ends, gaps = values[::_STEPS], values[:-1].reshape(-1, _STEPS)
        for sign, limit in zip((1, -1), self.inner_limits[::-1], strict=True):
            # Neighbours on the path may be far apart, and then only the whole range is a guide.
            ceiling = np.full(len(gaps), sign * limit)
            if path.shape[1] == 1 and len(ends) == self.runs.n_points:
                peak = _supported_peak(path[::_STEPS, 0], sign * ends)
                ceiling = np.maximum(sign * ends[:-1], sign * ends[1:]) + _ANYWHERE * self.relief
                ceiling += np.minimum(peak, _AT_A_PEAK * self.relief)
            excess = np.nan_to_num(sign * gaps - ceiling[:, None]).ravel()
            if excess.max() > 0:
                return path[excess.argmax()]
        return None

    def beyond_runs(
        self, kept: tuple[Restriction, ...], limits: tuple[float, float]
    ) -> tuple[Array | None, bool]:
        """A place where the curve is unsound, and whether that is a pole."""
        ends = self._lowest_places(kept)
        centres = np.where(self.runs.space.categorical, ends, self.design.mean(axis=0))
        stops = np.stack([centres, ends, centres], axis=1).reshape(-1, ends.shape[1])
        pole = find_pole(self.model, self.theta, path_through(stops, _STEPS, len(stops)))
        if pole is not None:
            return pole, True
        excess = np.maximum(limits[0] - self.values(ends), self.values(ends) - limits[1])
        return (ends[excess.argmax()] if excess.max() > 0 else None), False

    def sound_part(self, place: Array | None) -> tuple[Restriction, ...]:
        """The restrictions that keep off every unsound place; none unless the runs avoid those."""
        region = self.runs.region
        kept = region.restrictions
        for _ in range(_MOST_CUTS):
            if place is None or not kept:
                return kept
            if found := cut_towards(region.space, region.design, place):
                kept += found[:1]
            elif within(kept, place[None])[0]:
                return ()
            place, _ = self.beyond_runs(kept, self.inner_limits)
        return kept if self.beyond_runs(kept, self.corner_limits)[0] is None else ()

    def _objectives(self, x: Array) -> Array:
        """The curve and each factor that could vanish, with both signs. Undefined is lowest."""
        factors = self.model.singular_factors(x.T, self.theta)
        rows = np.vstack([self.values(x), *([] if factors is None else [factors])])
        return np.nan_to_num(np.vstack([rows, -rows]), nan=-np.inf, posinf=np.inf, neginf=-np.inf)

    def _lowest_places(self, kept: tuple[Restriction, ...]) -> Array:
        """For each objective, from its lowest design point downhill by one input at a time."""
        space = self.runs.space
        places = self.design[self._objectives(self.design).argmin(axis=1)]
        each, grid = np.arange(len(places)), space.at(np.outer(_LEVELS, np.ones(len(space))))
        for j in [*range(len(space))] * _SWEEPS:
            labelled = space.categorical[j]
            levels = np.arange(space.low[j], space.high[j] + 1) if labelled else grid[:, j]
            trials = np.repeat(places[:, None], len(levels) + 1, axis=1)
            trials[:, 1:, j] = levels
            flat = trials.reshape(-1, len(space))
            scores = self._objectives(flat).reshape(len(each), len(each), -1)[each, each]
            scores[~within(kept, flat).reshape(scores.shape)] = np.inf
            places = trials[each, scores.argmin(axis=1)]
        return np.unique(places, axis=0)


def _supported_peak(x: Array, heights: Array) -> Array:
    """How far each gap may rise: as far as the slopes that climb into it from both sides reach."""
    width = np.diff(x)
    slopes = np.diff(heights) / width
    from_left, from_right = np.append(np.inf, slopes[:-1]), np.append(-slopes[1:], np.inf)
    return np.maximum(np.minimum(from_left, from_right), 0) * width / 2
