"""What a ranking says about where the next runs should go. Nothing here runs the model."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from curves.errors import MetamodelWarning
from curves.operations import Array
from metamodel.data import Experiment
from metamodel.data.store import Point
from metamodel.designs.planning import POINTS_AN_INPUT, Planner, Request
from metamodel.estimation.noise.binomial import reduce_like
from metamodel.estimation.noise.moments import FEW_RUNS, least_runs
from metamodel.region import InputSpace, Region
from metamodel.region.limits import Allowed
from metamodel.selection import Ranking
from metamodel.selection.candidates import Comparison, Pool
from metamodel.selection.comparing import rank
from metamodel.support.numerics import quietly
from metamodel.support.tolerance import Tolerance
from metamodel.validation import Validation
from metamodel.validation.bound import Bound, error_bound
from metamodel.validation.unseen_data import FreshRuns

_SHORTLIST = 8
# A count grows by these shares at least and at most. Small steps waste few runs on a variance
# that was high by chance, and large ones take few rounds.
_LEAST_GROWTH, _MOST_GROWTH = 0.1, 0.6
# With fewer runs, a mean may seem to be zero only because its interval is still wide.
_RUNS_TO_GIVE_UP = 30
# Enough to notice if a simulator that has seemed deterministic is not.
_RUNS_WITHOUT_NOISE = 2
# The least that measures the noise at a point.
_RUNS_TO_EXPLORE = 2
# A change within this share of the input's range is a jump, which more points cannot follow.
_JUMP = 0.01
# The verdict needs precise means at every design point, so a new one is dearer than its first runs.
_NEW_POINT_PRICE = 1.5
_NEW_POINTS_ONLY = 1e-9
# While the region is explored, each round adds this share to the runs.
_EXPLORED = 0.5
# A point's error bound is about this many standard errors of its mean: its margin and its miss.
_BOUND_REACH = 4.5
# Not knowing the variance costs about this many runs more.
_RUNS_FOR_VARIANCE = 8
# The error of the surface is taken to reach this many of its standard errors.
_SURFACE_REACH = 2.5
# Doubt in less than this share of the region is left to the confirmation.
_DOUBTFUL_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Judge:
    """What the user asked for, which is the same in every round."""

    allowed: Allowed
    budget: int
    comparison: Comparison
    # The most design points for curves that have a fixed size.
    most_points: int

    @property
    def region(self) -> InputSpace:
        return self.allowed.space

    def assess(
        self, runs: Experiment, tried: Iterable[Point], earlier: Ranking | None = None
    ) -> "Assessment":
        """Given an `earlier` ranking, only its leaders are fitted, from where they were."""
        asked, starts = self.comparison, {}
        if earlier is not None:
            fitted = [c for c in earlier.candidates if c.validation and not c.curve.from_runs]
            leaders = fitted[: _SHORTLIST if len(self.region) == 1 else _SHORTLIST // 2]
            starts = {
                c.curve.name: c.validation.fit.params.to_dict() for c in leaders if c.validation
            }
            # As they were before any limit was written into them.
            own = {curve.name: curve for curve in earlier.curves}
            # With one input, a curve of the catalogue that leads will do to steer by.
            grow = asked.grows and (len(self.region) > 1 or earlier.candidates[0].curve.from_runs)
            pool = Pool([own.get(each.curve.name, each.curve) for each in leaders])
            asked = replace(asked, pool=pool, grow=grow, shortlist=asked.presumes)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MetamodelWarning)  # Those that last come at the end.
            ranking = rank(runs, asked, starts)
        return Assessment(ranking, self, frozenset(tried))


@dataclass(frozen=True, eq=False)
class Assessment:
    """A ranking, seen against the tolerance. `tried` are the points that have had runs."""

    ranking: Ranking
    judge: Judge
    tried: frozenset[Point]

    @property
    def tolerance(self) -> Tolerance:
        return self.judge.comparison.standard.tolerance

    @property
    def noiseless(self) -> bool:
        return self.ranking.best.estimate.noise.plain.noiseless

    @cached_property
    @quietly
    def accepted(self) -> bool:
        """Whether the best curve is within the tolerance at the design points."""
        if self.noiseless and self._contenders:
            return bool(self._bound_of(self.ranking.validation).meets(self.tolerance).all())
        return self.ranking.recommended

    @cached_property
    @quietly
    def hopeless(self) -> bool:
        """Whether further replications can bring no candidate within the tolerance."""
        if self.accepted or self.noiseless:
            return not self.accepted
        return all(
            any(bound.miss - bound.margin > self.tolerance.allowed(abs(bound.mean) + bound.margin))
            for bound in map(self._bound_of, self._contenders)
        )

    @cached_property
    def bound(self) -> Bound:
        """That of the curve which further runs are to bring within the tolerance."""
        best = self.ranking.candidates[0]
        if best.verdict == "rejected" and self._contenders:
            return min(map(self._bound_of, self._contenders), key=lambda b: self._excess(b).max())
        # The first curve to get within the tolerance is often just the luckiest of many. One
        # that explains the runs better, and lacks only precision, is worth a few more. A grown
        # formula is not, as the next round would grow another.
        better = [
            each.validation
            for each in self.ranking.candidates
            if each.validation and each.verdict == "inconclusive" and self.ranking.recommended
            if each.criterion < best.criterion and not each.validation.fit.problems
            if not (each.validation.evidence.obstacle or each.curve.from_runs)
        ]
        return self._bound_of(better[0] if better else self.ranking.validation)

    @property
    @quietly
    def error_bounds(self) -> tuple[float, float, float]:
        """The best curve's: relative, absolute, and in multiples of the tolerance.

        With no noise they are its largest misses.
        """
        bound = self._bound_of(self.ranking.validation)
        allowed = self.tolerance.allowed((np.abs(bound.mean) - bound.margin).clip(0))
        multiple = np.where(bound.absolute, bound.absolute / allowed, 0.0)
        return float(bound.relative.max()), float(bound.absolute.max()), float(multiple.max())

    @cached_property
    @quietly
    def near_zero(self) -> Array:
        """Where the mean may be zero, and is too small for the whole budget to bound its error."""
        size, margin, count = np.abs(self.bound.mean), self.bound.margin, self.ranking.runs.count
        if self.noiseless:
            return (size == 0) & (not self.tolerance.absolute)
        fewest = count * (margin / self.tolerance.allowed(size + margin)) ** 2
        unmet = (size <= margin) & ~self.bound.meets(self.tolerance)
        return unmet & (count >= _RUNS_TO_GIVE_UP) & (fewest > self.judge.budget)

    @property
    def sure(self) -> bool:
        """Whether the best curve is within the tolerance all over the region, if that is smooth."""
        return bool(self._reach.max() <= 1)

    @cached_property
    @quietly
    def _reach(self) -> Array:
        """How far off the best curve may be at places all over the region, in tolerances."""
        posterior = self.ranking.ensemble.surface().posterior
        if posterior.gap:
            return np.full(1, np.inf)
        apart = np.abs(self.ranking.best.estimate.values(posterior.x) - posterior.values)
        return (apart + _SURFACE_REACH * posterior.stderr) / self._planner.unit(posterior.values)

    @property
    def _short_of_points(self) -> bool:
        """Whether much of the region would stay in doubt after the replications of the verdict."""
        runs = self.ranking.runs.n_runs
        shrink = 1.0 if self.accepted else math.sqrt(runs / (runs + self._cost_of_verdict))
        return bool(np.mean(~(shrink * self._reach <= 1)) > _DOUBTFUL_SHARE)

    def wanted(self, left: int) -> Request:
        """The runs for the next round, of the `left` that the budget still has."""
        runs = self.ranking.runs
        share = max(min(int(_EXPLORED * runs.n_runs), left), 1)
        if self.hopeless:
            # A grown formula can use many more points, and the catalogue's richer curves a few.
            if not self.judge.comparison.grows:
                return self._new_points(self._batch * FEW_RUNS, self.judge.most_points)
            return self._new_points(max(share, FEW_RUNS), self._most_explored)
        if self.judge.comparison.grows and len(runs.space) > 1 and not self.accepted:
            cost = self._cost_of_verdict
            if cost > left:  # The verdict is out of reach, and accuracy is all that can be had.
                if not self.sure:
                    return self._planner.plan(share, each=self._runs_for_accuracy(share))
                return {} if cost > 2 * left else self._more_runs()
            # More points would put the verdict out of reach, or undo one that is nearly won.
            if (1 + _EXPLORED) * cost + share > left or cost < share:
                return self._more_runs()
            if self._short_of_points and len(self.tried) < self._most_explored:
                return self._planner.plan(share)
        request = self._more_runs()
        new = self._steep_gap()
        if not new and self._short_of_points:
            new = self._doubtful_points(sum(request.values()))
        return new | request

    def _runs_for_accuracy(self, count: int) -> int | None:
        """A verdict needs many runs at each point, but accuracy gains more from further points."""
        feature = self.ranking.runs.feature
        if self.noiseless or feature.counts_events or not feature.averages:
            return None
        return self._planner.step(count, usual=_RUNS_TO_EXPLORE)

    @cached_property
    @quietly
    def _cost_of_verdict(self) -> float:
        """About how many more runs would bound a right curve's error at every design point."""
        runs, planner = self.ranking.runs, self._planner
        needed = _BOUND_REACH**2 * planner.variance_by_point / planner.unit(runs.mean) ** 2
        # The bound's own figure is far too high while it rests on few runs, but right near the end.
        figures = (needed + _RUNS_FOR_VARIANCE, self.bound.runs_needed(self.tolerance))
        return float(np.fmin(*(np.maximum(each - runs.count, 0).sum() for each in figures)))

    @quietly
    def _more_runs(self) -> Request:
        """At the points that hold the bound above the tolerance."""
        if self.noiseless:
            return {}
        count = self.ranking.runs.count
        wanted = np.nan_to_num(self.bound.runs_needed(self.tolerance), nan=np.inf) - count
        step = np.ceil(np.clip(wanted, _LEAST_GROWTH * count, _MOST_GROWTH * count))
        short = ~self.bound.meets(self.tolerance) & ~self.near_zero
        order = np.argsort(-self._excess(self.bound), kind="stable")
        return {self._points[i]: int(step[i]) for i in order if short[i]}

    def _new_points(self, runs: int, most: int, price: float = _NEW_POINTS_ONLY) -> Request:
        """Those that the planner would give some of these runs to, up to `most` points in all."""
        if (room := most - len(self.tried)) <= 0:
            return {}
        count = max(runs // FEW_RUNS, self._batch) if self.noiseless else runs
        planned = self._planner.plan(min(count, room) if self.noiseless else count, price)
        new = [point for point in planned if point not in self.tried]
        return {point: max(planned[point], self._least_runs) for point in new[:room]}

    @quietly
    def _steep_gap(self) -> Request:
        """With one input, the middle of a gap that holds half of the whole change in the response.

        All curves may agree on how the response crosses it, and no run has checked that.
        """
        space, x, bound = self.ranking.runs.space, self.ranking.runs.inputs, self.bound
        if len(space) > 1 or len(self.tried) >= self.judge.most_points:
            return {}
        gap = int(np.abs(np.diff(bound.mean)).argmax())
        ends, means = x[gap : gap + 2], bound.mean[gap : gap + 2]
        # A change that is only noise, or too small to matter, is not a steep one.
        least = max(bound.margin[gap : gap + 2].min(), self.tolerance.allowed(means.mean()))
        width = np.ptp(ends) / space.span[0]
        middle = tuple(space.tidied(ends.mean(axis=0)[None], 10 / width)[0].tolist())
        steep = np.ptp(means) > max(np.ptp(bound.mean) / 2, least) and width > _JUMP
        new = middle not in self.tried and self.judge.allowed.holds(np.array([middle]))[0]
        return {middle: self._least_runs} if steep and new else {}

    def _doubtful_points(self, runs: int) -> Request:
        """Where the surface may be off by the tolerance, and replications would not mend that."""
        runs = max(runs, self._batch * self._planner.step(runs))
        new = self._new_points(runs, self.judge.most_points, _NEW_POINT_PRICE)
        doubts = self._planner.doubt(np.array(list(new))) if new else ()
        doubtful = [p for p, doubt in zip(new, doubts, strict=True) if _SURFACE_REACH * doubt > 1]
        return {
            point: min(new[point], least_runs(self.ranking.runs.feature))
            for point in doubtful[: self._batch]
        }

    @cached_property
    def fresh_runs(self) -> Request:
        """Between the design points, or at them if whole numbers leave nothing between."""
        runs = self.ranking.runs
        places = list(zip(self._points, runs.count, strict=True))
        if between := self._planner.least_known(self._batch):
            apart = cdist(runs.space.scaled(between), runs.space.scaled(runs.inputs))
            nearby = runs.count[np.argsort(apart, axis=1)[:, :2]].mean(axis=1)
            places = list(zip(between, nearby, strict=True))
        # Half the runs that bound the error nearby give a standard error under half the tolerance.
        return {
            point: max(self._least_runs, 0 if self.noiseless else math.ceil(count / 2))
            for point, count in places
        }

    @quietly
    def confront(self, runs: Experiment) -> tuple[bool, FreshRuns | None]:
        """Whether fresh runs bear the best curve out, and their test if there is noise to test.

        A miss beyond the noise is no objection where it is shown to be within the tolerance.
        """
        validation = self.ranking.validation
        estimate, alpha = validation.fit.estimate, validation.alpha
        moments, possible = reduce_like(estimate.noise.plain, runs), estimate.noise.possible
        predicted = estimate.values(runs.inputs)
        bound = error_bound(moments, predicted, alpha, pool=False, exact=False, possible=possible)
        if self.noiseless:
            within = replace(bound, margin=np.zeros(runs.n_points)).meets(self.tolerance)
            return bool(within.all() and not moments.measured.any()), None
        fresh = validation.test_fresh(runs)
        suspect = ~(bound.miss <= np.minimum(bound.margin, self.tolerance.allowed(bound.mean)))
        suspect[np.nanargmax(np.abs(fresh.points["t"].to_numpy()))] |= not fresh.passed
        return not (suspect & ~bound.meets(self.tolerance)).any(), fresh

    @cached_property
    def _planner(self) -> Planner:
        box = Region(self.ranking.runs.space, self.ranking.runs.inputs)
        barren = sorted(self.tried - set(self._points))
        return Planner(
            self.ranking.ensemble.surface(), box, self.tolerance, barren, allowed=self.judge.allowed
        )

    @property
    def _most_explored(self) -> int:
        return max(POINTS_AN_INPUT * len(self.judge.region), self.judge.most_points)

    @cached_property
    def _points(self) -> list[Point]:
        return [tuple(row) for row in self.ranking.runs.inputs.tolist()]

    @property
    def _least_runs(self) -> int:
        feature = self.ranking.runs.feature
        return _RUNS_WITHOUT_NOISE if self.noiseless and feature.averages else least_runs(feature)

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

    @quietly
    def _excess(self, bound: Bound) -> Array:
        """The bound at each point, in multiples of the tolerance."""
        return np.nan_to_num(bound.absolute / self.tolerance.allowed(bound.mean))
