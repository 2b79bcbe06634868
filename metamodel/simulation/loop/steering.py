"""What a ranking says about where the next runs should go. Nothing here runs the model."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from curves.curve import Curve
from curves.errors import MetamodelWarning
from curves.operations import Array
from metamodel.data import Experiment
from metamodel.data.store import Point
from metamodel.estimation.noise.moments import FEW_RUNS, reduce_runs
from metamodel.selection import Ranking
from metamodel.selection.candidates import Comparison, Pool
from metamodel.selection.comparing import rank
from metamodel.simulation.loop.design_points import DesignSpace, Gap
from metamodel.support.numerics import quietly
from metamodel.validation import Validation
from metamodel.validation.bound import Bound, Tolerance, error_bound
from metamodel.validation.unseen_data import FreshRuns

# How many more runs each point is to get, the most urgent first.
Request = dict[Point, int]

# A gap is split if it holds this share of the whole change in the response,
_FAST = 0.5
# unless it is so narrow, in sides of the region, that the change is a jump,
_JUMP = 0.01
# or if a rival curve bends away from the leader inside it by this share of the tolerance.
_DISPUTED = 0.5
# A count grows by these shares at least and at most. Small steps waste few runs on a variance
# that was high by chance, and large ones take few rounds.
_LEAST_GROWTH, _MOST_GROWTH = 0.1, 0.6
# With fewer runs, a mean may seem to be zero only because its interval is still wide.
_RUNS_TO_GIVE_UP = 30
# Enough to notice if a simulator that has seemed deterministic is not.
_RUNS_WITHOUT_NOISE = 2


@dataclass(frozen=True, eq=False)
class Judge:
    """What the user asked for, which is the same in every round."""

    region: DesignSpace
    budget: int
    comparison: Comparison

    @property
    def tolerance(self) -> Tolerance:
        return self.comparison.standard.tolerance

    def standing(
        self, runs: Experiment, tried: Iterable[Point], shortlist: Sequence[Curve] = ()
    ) -> "Standing":
        asked = replace(self.comparison, pool=Pool(shortlist)) if shortlist else self.comparison
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MetamodelWarning)  # Those that last come at the end.
            ranking = rank(runs, asked)
        return Standing(ranking, self, frozenset(tried))


@dataclass(frozen=True, eq=False)
class Standing:
    """A ranking, seen against the tolerance. `tried` are the points that have had runs."""

    ranking: Ranking
    judge: Judge
    tried: frozenset[Point]

    @property
    def noiseless(self) -> bool:
        return self.ranking.best.estimate.noise.plain.noiseless

    @cached_property
    @quietly
    def accepted(self) -> bool:
        """Whether the best curve is within the tolerance at the design points."""
        if self.noiseless and self._contenders:
            return bool(self._bound_of(self.ranking.validation).meets(self._tolerance).all())
        return self.ranking.recommended

    @cached_property
    @quietly
    def hopeless(self) -> bool:
        """Whether further replications can bring no candidate within the tolerance."""
        if self.accepted or self.noiseless:
            return not self.accepted
        return all(
            (bound.miss - bound.margin > self._allowed(np.abs(bound.mean) + bound.margin)).any()
            for bound in map(self._bound_of, self._contenders)
        )

    @cached_property
    def bound(self) -> Bound:
        """That of the curve which further runs are to bring within the tolerance."""
        best = self.ranking.candidates[0]
        if best.verdict == "rejected" and self._contenders:
            return min(map(self._bound_of, self._contenders), key=lambda b: self._excess(b).max())
        # The first curve to get within the tolerance is often just the luckiest of many. One
        # that explains the runs better, and lacks only precision, is worth a few more.
        better = [
            each.validation
            for each in self.ranking.candidates
            if each.validation and each.verdict == "inconclusive" and self.ranking.recommended
            if each.criterion < best.criterion and not each.validation.fit.problems
            if not each.validation.evidence.obstacle
        ]
        return self._bound_of(better[0] if better else self.ranking.validation)

    @property
    @quietly
    def error_bounds(self) -> tuple[float, float, float]:
        """The best curve's: relative, absolute, and in multiples of the tolerance.

        With no noise they are its largest misses.
        """
        bound = self._bound_of(self.ranking.validation)
        allowed = self._allowed(np.abs(bound.mean) - bound.margin)
        multiple = np.where(bound.absolute, bound.absolute / allowed, 0.0)
        return float(bound.relative.max()), float(bound.absolute.max()), float(multiple.max())

    @cached_property
    @quietly
    def near_zero(self) -> Array:
        """Where the mean may be zero, and is too small for the whole budget to bound its error."""
        size, margin, count = np.abs(self.bound.mean), self.bound.margin, self.ranking.runs.count
        if self.noiseless:
            return (size == 0) & (self._tolerance.absolute is None)
        fewest = count * (margin / self._allowed(size + margin)) ** 2
        unmet = (size <= margin) & ~self.bound.meets(self._tolerance)
        return unmet & (count >= _RUNS_TO_GIVE_UP) & (fewest > self.judge.budget)

    @quietly
    def more_runs(self) -> Request:
        """At the points that hold the bound above the tolerance."""
        if self.noiseless or self.hopeless:
            return {}
        count = self.ranking.runs.count
        wanted = np.nan_to_num(self.bound.runs_needed(self._tolerance), nan=np.inf) - count
        step = np.ceil(np.clip(wanted, _LEAST_GROWTH * count, _MOST_GROWTH * count))
        short = ~self.bound.meets(self._tolerance) & ~self.near_zero
        order = np.argsort(-self._excess(self.bound), kind="stable")
        return {self._points[i]: int(step[i]) for i in order if short[i]}

    def more_points(self, room: int) -> Request:
        """In doubtful gaps, or in any if no curve fits, as richer curves need more points."""
        if self.hopeless:
            gaps = self._most_telling()
        else:
            doubts = self._doubts
            gaps = sorted((gap for gap in doubts if doubts[gap] > 1), key=lambda gap: -doubts[gap])
        chosen = islice(self.judge.region.apart(gaps, self.tried), max(min(room, self._batch), 0))
        runs = _RUNS_WITHOUT_NOISE if self.noiseless else FEW_RUNS
        return {gap.middle: runs for gap in chosen}

    def fresh_runs(self) -> Request:
        """Between the design points, or at them if whole numbers leave nothing between."""
        count = self.ranking.runs.count
        gaps = islice(self.judge.region.apart(self._most_telling(), self.tried), self._batch)
        between = [(gap.middle, count[[gap.first, gap.second]].mean()) for gap in gaps]
        places = between or list(zip(self._points, count, strict=True))
        # Half the runs that bound the error nearby give a standard error under half the tolerance.
        return {
            point: _RUNS_WITHOUT_NOISE if self.noiseless else max(FEW_RUNS, math.ceil(runs / 2))
            for point, runs in places
        }

    @quietly
    def confront(self, runs: Experiment) -> tuple[bool, FreshRuns | None]:
        """Whether fresh runs bear the best curve out, and their test if there is noise to test.

        A miss beyond the noise is no objection where it is shown to be within the tolerance.
        """
        validation, moments = self.ranking.validation, reduce_runs(runs, None)
        predicted = validation.fit.estimate.values(runs.inputs.T)
        bound = error_bound(moments, predicted, validation.alpha, pool=False, exact=False)
        if self.noiseless:
            within = replace(bound, margin=np.zeros(runs.n_points)).meets(self._tolerance)
            return bool(within.all() and not moments.measured.any()), None
        fresh = validation.test_fresh(runs)
        suspect = ~(bound.miss <= np.minimum(bound.margin, self._allowed(np.abs(bound.mean))))
        suspect[np.nanargmax(np.abs(fresh.points["t"].to_numpy()))] |= not fresh.passed
        return not (suspect & ~bound.meets(self._tolerance)).any(), fresh

    @property
    def _tolerance(self) -> Tolerance:
        return self.judge.tolerance

    @cached_property
    def _points(self) -> list[Point]:
        return [tuple(row) for row in self.ranking.runs.inputs.tolist()]

    @property
    def _batch(self) -> int:
        """How many new points one round may try."""
        return max(3, len(self._points) // 3)

    @cached_property
    def _contenders(self) -> list[Validation]:
        """The fitted candidates that have no pole or swing."""
        candidates = self.ranking.candidates
        return [each.validation for each in candidates if each.validation and each.sound]

    def _bound_of(self, validation: Validation) -> Bound:
        bound = validation.evidence.bound
        return replace(bound, margin=np.zeros(len(bound.mean))) if self.noiseless else bound

    def _allowed(self, size: Array) -> Array:
        """The error that is tolerated in a response of this size."""
        return np.maximum((self._tolerance.relative or 0) * size, self._tolerance.absolute or 0)

    @quietly
    def _excess(self, bound: Bound) -> Array:
        """The bound at each point, in multiples of the tolerance."""
        return np.nan_to_num(bound.absolute / self._allowed(np.abs(bound.mean)))

    def _most_telling(self) -> list[Gap]:
        """The gaps by doubt and by width, since a wide one can hide what no curve suggests."""
        widest = max((gap.width for gap in self._doubts), default=1.0)
        return sorted(self._doubts, key=lambda gap: -self._doubts[gap] - gap.width / widest)

    @cached_property
    @quietly
    def _doubts(self) -> dict[Gap, float]:
        """For each gap with an untried middle, a score that is above 1 if it should be split."""
        ranking, mean, margin = self.ranking, self.bound.mean, self.bound.margin
        inputs = ranking.runs.inputs
        gaps = [gap for gap in self.judge.region.gaps(inputs) if gap.middle not in self.tried]
        if not gaps:
            return {}
        first, second = np.array([(gap.first, gap.second) for gap in gaps]).T
        places = np.vstack([inputs, [gap.middle for gap in gaps]]).T
        leader = ranking.best.estimate.values(places)
        allowed = self._allowed(np.abs(leader[len(inputs) :]))

        # A change that is only noise, or too small to matter, is not a fast one.
        least = np.maximum(np.minimum(margin[first], margin[second]), allowed)
        doubt = np.abs(mean[first] - mean[second]) / np.maximum(_FAST * np.ptp(mean), least)
        doubt[[gap.width < _JUMP for gap in gaps]] = 0
        for name in ranking.rivals:
            apart = ranking[name].estimate.values(places) - leader
            # Runs at the gap's ends will settle how the curves differ there, but not the bend.
            bend = apart[len(inputs) :] - (apart[first] + apart[second]) / 2
            doubt = np.fmax(doubt, np.abs(bend) / (_DISPUTED * allowed))
        return dict(zip(gaps, np.nan_to_num(doubt).tolist(), strict=True))
