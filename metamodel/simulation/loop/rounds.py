"""`run`: from a simulator to a verdict. Run, compare, add what is missing, and confirm."""

import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from operator import attrgetter
from typing import Any

import numpy as np

from curves.errors import InputError
from curves.lookup import CurveLike
from metamodel.data.experiment import Experiment, in_space
from metamodel.data.features import Asked
from metamodel.data.store import Point
from metamodel.designs.planning import Request
from metamodel.estimation.noise.moments import FEW_RUNS, least_runs
from metamodel.estimation.noise.noise_model import Settings
from metamodel.region.limits import Allowed
from metamodel.selection import Ranking
from metamodel.selection.candidates import Comparison, Pool
from metamodel.simulation.execution.campaign import Campaign, RunNumbers
from metamodel.simulation.execution.run_options import RunOptions
from metamodel.simulation.execution.simulating import by_response
from metamodel.simulation.execution.single_run import Model
from metamodel.simulation.loop.driving import Goal, Loop, Start
from metamodel.simulation.loop.narrowing import Narrowed, screened
from metamodel.simulation.loop.outcome import Outcome, Round
from metamodel.simulation.loop.pilot import LEAST_POINTS, curves_at, needs_screening, pilot_points
from metamodel.simulation.loop.steering import Assessment, Judge
from metamodel.support.formatting import counted, listed
from metamodel.support.possible import Ends
from metamodel.support.tolerance import checked_standard
from metamodel.support.warnings import announce
from metamodel.validation.unseen_data import FreshRuns

# For curves of a fixed size, the design grows to this multiple of the pilot's points.
_MOST_REFINEMENT = 3
# With more candidates than this, the leaders alone are fitted in most rounds.
_MANY_CANDIDATES = 16
_ERRORS = attrgetter("typical", "worst", "absolute_typical", "absolute_worst")
_UNUSABLE = {"wls": "a known sigma", "gls": "equal counts of runs; sandwich does not"}


def run(
    model: Model,
    region: Any,
    *,
    tolerance: float | str | None = None,
    absolute_tolerance: float | None = None,
    budget: int,
    seed: int,
    candidates: Iterable[CurveLike] | CurveLike | None = None,
    alpha: float = 0.05,
    integers: str | Sequence[str] | None = None,
    families: Iterable[str] | str | None = None,
    extra: Iterable[CurveLike] | CurveLike | None = None,
    estimator: str = "auto",
    inference: str = "calibrated",
    transform: str | None = None,
    control_method: str = "auto",
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    response: str | Sequence[str] | None = None,
    controls: str | Sequence[str] | None = None,
    warmup: str | int = "mser5",
    common_random_numbers: bool = False,
    settings: Mapping[str, Any] | None = None,
    same_model: bool = False,
    progress: bool | None = None,
    grow: bool | str = "auto",
    y_range: Ends | None = None,
    categorical: str | Sequence[str] | None = None,
    subject_to: str | Sequence[str] = (),
) -> Any:
    """Run a simulator where it is needed, until a curve is shown to be within the tolerance.

    Parameters
    ----------
    model : callable or Program
        `model(x, rng)`, as in `simulate`.
    region : tuple, dict or DataFrame
        (low, high), or a dict by input of those, with a list of labels for a category. The table
        of `design` gives both the region and the first runs.
    tolerance, absolute_tolerance : float, optional
        The error that is allowed, as a share (0.1 or "10%") or in the units of the response.
        One of them is needed.
    budget : int
        The most runs to use, counting stored, failed and confirming ones.
    seed : int
        With a run's point and replication number, it fixes the run's random numbers.
    candidates, families, extra, grow : optional
        The curves to compare, and whether formulas are grown, as in `compare`.
    alpha : float
        The significance level of the tests and of the error bound.
    integers : str or list of str, optional
        The inputs that take whole numbers only.
    estimator, inference, transform, control_method : str
        How each curve is fitted, as in `fit`. The estimators `wls` and `gls` cannot be used.
    executor, workers, store, settings, same_model, common_random_numbers, controls, progress
        How the runs are made and kept, as in `simulate`.
    response : str or list of str, optional
        The output to study, if the model names several, or a feature of one, as in `simulate`.
        Several share the runs and the budget, and each is to be within the tolerance.
    warmup : str or int
        For traces: a method of `detect_warmup`, or the observations to drop at every point.
    y_range : pair of float, optional
        The values that the response can take, as in `compare`.
    categorical : str or list of str, optional
        The categories whose labels are numbers.
    subject_to : str or list of str, optional
        Limits on the inputs that every run keeps, such as `"load / servers <= 0.9"`.

    Returns
    -------
    Outcome or dict
        The last ranking with its accuracy, why the loop stopped, and the history of its rounds.
        For a list of responses, a dict of those by response.

    Examples
    --------
    >>> def model(x, rng):
    ...     return 2 + 3 * x + rng.normal(0, 0.1)
    >>> outcome = mm.run(model, (1, 5), tolerance=0.1, budget=200, seed=1, candidates="a + b*x")
    >>> outcome.stopped
    'verdict'
    """
    execution = RunOptions.among(locals())
    standard = checked_standard(alpha, tolerance, absolute_tolerance)
    if not standard.tolerance:
        raise InputError(
            "The loop needs to know when to stop: give a tolerance, such as 0.1 for a relative "
            "error of 10%, or an absolute_tolerance."
        )
    start = Start.of(region, integers, categorical, budget, warmup)
    allowed = Allowed.of(start.inputs.space, subject_to)
    start.check(allowed)
    fitting = Settings(estimator, inference, transform, control_method, y_range=y_range)
    if estimator in _UNUSABLE:
        raise InputError(f"The loop cannot use {estimator}, which needs {_UNUSABLE[estimator]}.")
    pool = Pool(candidates, families, extra)
    asked = Comparison(pool, standard, fitting, grow=grow, progress=False)
    inputs, pilot = Narrowed(allowed, np.ones(len(allowed.space), bool)), list(start.table)
    if pilot:
        curves_at(allowed.space, np.array(pilot), pool)
    elif not needs_screening(allowed.space, budget):
        pilot = pilot_points(allowed, pool, budget)
    with Campaign(model, start.inputs, execution) as campaign:
        loop = Loop(campaign, start.rule, budget)
        loop.join(loop.perform(start.table))
        if not pilot:
            inputs = screened(loop, allowed, standard.tolerance, seed)
            pilot = _after_screening(inputs, pool, loop)
        _run_pilot(loop, inputs, pilot)
        judge = Judge(inputs.allowed, loop.budget, asked, _MOST_REFINEMENT * len(pilot))
        goals = [_ToVerdict(loop, inputs, judge, each).rounds() for each in campaign.asked]
        outcomes = [each.after(loop.used) for each in loop.drive(goals)]
    told = ([*each.warnings, *each.ranking.best.estimate.noise.alerts] for each in outcomes)
    announce(dict.fromkeys(chain(*told)))
    return by_response(response, outcomes)


def _after_screening(inputs: Narrowed, pool: Pool, loop: Loop) -> list[Point]:
    try:
        return pilot_points(inputs.allowed, pool, loop.left, frugal=True)
    except InputError as error:
        kept = inputs.allowed.space.names
        raise InputError(
            f"Screening took {counted(loop.used, 'run')}, and kept {listed(kept, len(kept))}. "
            f"For those, this is left: {error}"
        ) from None


def _run_pilot(loop: Loop, inputs: Narrowed, pilot: list[Point]) -> None:
    """A percentile needs more runs than a mean, and a chance needs both outcomes to occur."""

    def bring_to(runs: int, noun: str = "mean") -> None:
        wanted = inputs.widened(dict.fromkeys(pilot, runs))
        lacking = {p: more for p in wanted if (more := runs - len(loop.plan.get(p, ()))) > 0}
        if not loop.affords(lacking):
            raise InputError(
                f"A budget of {counted(loop.budget, 'run')} does not cover the pilot, which for a "
                f"{noun} takes {loop.used + sum(lacking.values()):,}: {runs:,} at each of "
                f"{len(pilot)} points."
            )
        loop.join(loop.perform(loop.numbered(lacking)))

    bring_to(runs := FEW_RUNS)
    for asked in loop.asked:
        bring_to(runs := max(runs, least_runs(asked.feature)), asked.feature.noun)
        while asked.feature.counts_events and (more := min(runs, loop.left // len(pilot))):
            if np.ptp(loop.runs(loop.plan, {asked.text: asked}).values[asked.text]):
                break
            bring_to(runs := runs + more)


class _ToVerdict:
    """The goal of `run`, for one response. Its requests are in the inputs that are kept."""

    def __init__(self, loop: Loop, inputs: Narrowed, judge: Judge, asked: Asked) -> None:
        self._loop, self._inputs, self._judge, self._asked = loop, inputs, judge, asked
        self._earlier: Ranking | None = None
        self._rounds: list[Round] = []

    def rounds(self) -> Goal[Outcome]:
        loop, action = self._loop, "pilot"
        while True:
            assessment, request = self._assess()
            self._record(action, assessment)
            if request:
                if not (granted := self._grant(request)):
                    return self._stop(assessment, "budget")
                new = granted.keys() - self._tried
                kinds = ["points"] * bool(new) + ["runs"] * (len(new) < len(granted))
                action = f"more {listed(kinds)}"
                loop.join(self._perform(granted))
            elif not (assessment.accepted and loop.affords(assessment.fresh_runs)):
                # A confirmation that was cut short would pass too easily.
                return self._stop(assessment, "verdict" if assessment.hopeless else "budget")
            else:
                fresh = self._perform(assessment.fresh_runs, fresh=True)
                confirmed, test = self._confront(assessment, fresh)
                if confirmed:
                    self._record("confirmation", assessment)
                    return self._stop(assessment, "verdict", fresh, test)
                action = "failed confirmation"
                loop.join(fresh)
            yield

    @property
    def _tried(self) -> set[Point]:
        return set(map(self._inputs.part, self._loop.plan))

    def _wanted(self, assessment: Assessment) -> Request:
        request, loop = assessment.wanted(self._loop.left), self._loop
        # Improving on an accepted curve must leave enough to confirm it.
        if request and assessment.accepted and not loop.affords(request, assessment.fresh_runs):
            return {}
        return request

    def _assess(self) -> tuple[Assessment, Request]:
        """The leading curves are enough to steer by, but any stop rests on all candidates."""
        runs = self._experiment(self._loop.plan)
        if runs.n_points < LEAST_POINTS:
            problem = f"The model gave results at only {counted(runs.n_points, 'design point')}."
            raise InputError("\n".join([problem, *runs.warnings]))
        if self._earlier is not None and self._loop.left:
            assessment = self._judge.assess(runs, self._tried, self._earlier)
            # Where formulas are grown anyway, a rejection is no reason to try the whole catalogue.
            if assessment.ranking.verdict != "rejected" or assessment.ranking.ensemble.asked.grows:
                request = self._wanted(assessment)
                if self._grant(request):
                    return assessment, request
        assessment = self._judge.assess(runs, self._tried)
        if len(assessment.ranking) > _MANY_CANDIDATES:
            self._earlier = assessment.ranking
        return assessment, self._wanted(assessment)

    def _grant(self, request: Request) -> Request:
        """As much as the budget allows, in order. A new point gets all its runs or none."""
        granted, left, tried = {}, self._loop.left, self._tried
        for point, runs in request.items():
            if left >= (1 if point in tried else runs):
                granted[point] = min(runs, left)
                left -= granted[point]
        return granted

    def _perform(self, request: Request, fresh: bool = False) -> RunNumbers:
        return self._loop.perform(self._loop.numbered(self._inputs.widened(request), fresh))

    def _experiment(self, numbers: RunNumbers) -> Experiment:
        runs = in_space(self._loop.experiment(numbers, self._asked), self._judge.region)
        return runs.annotated(notes=[self._inputs.note]) if self._inputs.held else runs

    def _confront(self, assessment: Assessment, fresh: RunNumbers) -> tuple[bool, FreshRuns | None]:
        try:
            return assessment.confront(self._experiment(fresh))
        except InputError:  # Runs that all failed, or that cannot be tested, confirm nothing.
            return False, None

    def _record(self, action: str, assessment: Assessment) -> None:
        ranking = assessment.ranking
        best = (ranking.best.curve.name, ranking.verdict, *assessment.error_bounds)
        errors = _ERRORS(ranking.accuracy)
        self._rounds.append(Round(action, ranking.runs.n_points, self._loop.used, *best, *errors))

    def _stop(
        self,
        assessment: Assessment,
        stopped: str,
        fresh: RunNumbers | None = None,
        test: FreshRuns | None = None,
    ) -> Outcome:
        loop = self._loop
        if stopped == "budget":
            opening = f"Stopped at the budget, after {loop.used:,} of {loop.budget:,} runs"
        else:
            opening = f"Stopped with a verdict after {counted(loop.used, 'run')}"
        summary = f"{opening}: {_finding(assessment, fresh, test)}"
        barren = [
            f"({self._judge.region.place(self._inputs.part(point), exact=True)})"
            for point, replications in sorted({**(fresh or {}), **loop.plan}.items())
            if all((point, replication) in loop.campaign.failures for replication in replications)
        ]
        if barren:
            summary += f"; nothing is known at {listed(barren, 3)}, where every run failed"
        ranking, warnings = assessment.ranking, assessment.ranking.runs.warnings
        if fresh:
            warnings += tuple(w for w in self._experiment(fresh).warnings if w not in warnings)
        rounds = tuple(self._rounds)
        return Outcome(ranking, stopped, f"{summary}.", test, warnings, rounds, self._inputs.held)


def _finding(assessment: Assessment, fresh: RunNumbers | None, test: FreshRuns | None) -> str:
    name, verdict = assessment.ranking.best.curve.name, assessment.ranking.verdict
    design = counted(assessment.ranking.runs.n_points, "design point")
    if not assessment.accepted:
        finding = f"the best curve, {name}, is {verdict}, and "
        if assessment.near_zero.any() and not assessment.tolerance.absolute:
            place = assessment.ranking.runs.where(int(assessment.near_zero.argmax()))
            return f"{finding}the mean at {place} may be zero, so give an absolute tolerance"
        if assessment.hopeless:
            return f"{finding}more runs at the {design} cannot bring it within the tolerance"
        if assessment.sure:
            return (
                f"{finding}is within the tolerance over the region if the response is smooth, but "
                f"the runs are too few to show that at each of the {design}"
            )
        return f"{finding}is not shown to be within the tolerance"
    opening = f"the model shows no noise to test against, but {name} is"
    if assessment.ranking.recommended:
        opening = f"{name} is {verdict},"
    finding = f"{opening} within the tolerance at {design}"
    if not fresh:
        return f"{finding}, but it is not confirmed on fresh runs"
    checked = f"fresh runs at {counted(len(test.points if test else fresh), 'point')}"
    if test and not test.passed:
        return f"{finding}, and {checked} show a misfit that is within it too"
    return f"{finding}, and {checked} confirm it"
