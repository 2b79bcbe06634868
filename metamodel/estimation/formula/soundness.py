"""Whether a curve has a pole, or swings in a way that nothing in the data supports.

With several inputs the search follows the design, chords across it, and rays to where the curve
or one of its denominators is most extreme. Those places are found one input at a time, so the
cost grows with the number of inputs and not with the number of corners.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from curves.model import Model
from curves.operations import Array
from metamodel.data import Experiment
from metamodel.data.footprint import Footprint, footprint_of, whole_box
from metamodel.estimation.predictor import Soundness
from metamodel.solver.poles import find_pole, path_through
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
_MOST_CAPS = 16


def soundness_of(model: Model, theta: Array, runs: Experiment, means: Array) -> Soundness:
    search, space = _Search(model, theta, runs, means), runs.space
    pole = find_pole(model, theta, search.among_runs)
    place = search.swing_among_runs() if pole is None else pole
    is_pole = pole is not None
    if place is None and len(space) > 1:
        place, is_pole = search.beyond_runs(whole_box(runs), search.corner_limits)
        if place is not None and (usable := search.sound_part(place)):
            what = "has a pole, or is undefined," if is_pole else "swings wildly"
            return Soundness(
                caveat=f"The runs fill only part of the region, and in the empty part the curve "
                f"{what} near {space.place(place)}. Use it only where the runs are.",
                usable=usable,
            )
    if place is None:
        return Soundness()
    if is_pole:
        return Soundness(
            pole="The curve has a pole, or is undefined, within the data's range, near "
            f"{space.place(place)}."
        )
    return Soundness(
        swing=f"The curve swings to {number(model.value(place[:, None], theta)[0], 3)} near "
        f"{space.place(place)}, far from what the design points around it suggest."
    )


@dataclass(frozen=True, eq=False)
class _Search:
    model: Model
    theta: Array
    runs: Experiment
    means: Array

    @cached_property
    def design(self) -> Array:
        return path_through(self.runs.inputs.T, 1, _MOST_POINTS)

    @cached_property
    def among_runs(self) -> Array:
        """From each design point to the next, and with several inputs across the design too."""
        stops, space = self.design, self.runs.space
        if len(space) > 1:
            stops = np.hstack([stops, np.random.default_rng(0).permutation(stops, axis=1)])
        path = path_through(stops, _STEPS, stops.shape[1])
        path[space.categorical] = path[space.categorical].round()
        return path

    @cached_property
    def relief(self) -> float:
        ends = self.model.value(self.design, self.theta)
        return float(max(np.ptp(self.means), np.ptp(ends), 1e-9 * np.abs(ends).max()))

    @property
    def inner_limits(self) -> tuple[float, float]:
        room = _AT_A_PEAK * self.relief
        return self.means.min() - room, self.means.max() + room

    @property
    def corner_limits(self) -> tuple[float, float]:
        """A product of many effects outgrows its range, so the range of logs counts too."""
        ends, room = self.model.value(self.design, self.theta), _AT_A_CORNER * self.relief
        if (ends > 0).all() or (ends < 0).all():
            sizes = np.abs(ends)
            room = max(room, sizes.max() * sizes.max() / sizes.min())
        return self.means.min() - room, self.means.max() + room

    def swing_among_runs(self) -> Array | None:
        path = self.among_runs
        if self.runs.n_points < 2:
            return None
        values = self.model.value(path, self.theta)
        ends, gaps = values[::_STEPS], values[:-1].reshape(-1, _STEPS)
        for sign, limit in zip((1, -1), self.inner_limits[::-1], strict=True):
            # Neighbours on the path may be far apart, and then only the whole range is a guide.
            ceiling = np.full(len(gaps), sign * limit)
            if len(path) == 1 and len(ends) == self.runs.n_points:
                peak = _supported_peak(path[0, ::_STEPS], sign * ends)
                ceiling = np.maximum(sign * ends[:-1], sign * ends[1:]) + _ANYWHERE * self.relief
                ceiling += np.minimum(peak, _AT_A_PEAK * self.relief)
            excess = np.nan_to_num(sign * gaps - ceiling[:, None]).ravel()
            if excess.max() > 0:
                return path[:, excess.argmax()]
        return None

    def beyond_runs(
        self, within: Footprint, limits: tuple[float, float]
    ) -> tuple[Array | None, bool]:
        """A place where the curve is unsound, and whether that is a pole."""
        ends = _lowest_places(self._objectives, self.design, within)
        centres = np.where(self.runs.space.categorical[:, None], ends, self.design.mean(1)[:, None])
        stops = np.stack([centres, ends, centres], axis=2).reshape(len(ends), -1)
        pole = find_pole(self.model, self.theta, path_through(stops, _STEPS, stops.shape[1]))
        if pole is not None:
            return pole, True
        values = self.model.value(ends, self.theta)
        excess = np.maximum(limits[0] - values, values - limits[1])
        return (ends[:, excess.argmax()] if excess.max() > 0 else None), False

    def sound_part(self, place: Array) -> Footprint | None:
        """What is left once every unsound place is cut off; None unless the runs avoid them."""
        usable: Footprint | None = footprint_of(self.runs)
        if not (usable and usable.partial):
            return None
        for _ in range(_MOST_CAPS):
            if not (usable := usable.without(place)):
                return None
            further, _ = self.beyond_runs(usable, self.inner_limits)
            if further is None:
                return usable
            place = further
        return usable if self.beyond_runs(usable, self.corner_limits)[0] is None else None

    def _objectives(self, x: Array) -> Array:
        """The curve and each factor that could vanish, with both signs. Undefined is lowest."""
        factors = self.model.singular_factors(x, self.theta)
        rows = np.vstack([self.model.value(x, self.theta), *([] if factors is None else [factors])])
        return np.nan_to_num(np.vstack([rows, -rows]), nan=-np.inf, posinf=np.inf, neginf=-np.inf)


def _lowest_places(objectives: Callable[[Array], Array], design: Array, within: Footprint) -> Array:
    """For each objective, from its lowest design point downhill by one input at a time."""
    space = within.space
    places = design[:, objectives(design).argmin(axis=1)]
    each = np.arange(places.shape[1])
    grid = space.at(np.outer(_LEVELS, np.ones(len(space))))
    for index in [*range(len(space))] * _SWEEPS:
        labelled = space.categorical[index]
        levels = np.arange(space.low[index], space.high[index] + 1) if labelled else grid[:, index]
        trials = np.repeat(places[:, :, None], len(levels) + 1, axis=2)
        trials[index, :, 1:] = levels
        flat = trials.reshape(len(space), -1)
        scores = objectives(flat).reshape(len(each), len(each), -1)[each, each]
        if within.partial:
            scores[~within.covers(flat.T).reshape(scores.shape)] = np.inf
        places = trials[:, each, scores.argmin(axis=1)]
    return np.unique(places, axis=1)


def _supported_peak(x: Array, heights: Array) -> Array:
    """How far each gap may rise: as far as the slopes that climb into it from both sides reach."""
    width = np.diff(x)
    slopes = np.diff(heights) / width
    from_left, from_right = np.append(np.inf, slopes[:-1]), np.append(-slopes[1:], np.inf)
    return np.maximum(np.minimum(from_left, from_right), 0) * width / 2
