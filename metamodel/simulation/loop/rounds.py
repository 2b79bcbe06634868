"""The loop from a simulator to a verdict: run, compare, add what is missing, and confirm.

Every choice follows from the runs so far, so a second call retraces the first through its store.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import count, islice
from operator import attrgetter
from typing import Any

from curves.errors import InputError
from curves.lookup import CurveLike
from metamodel.data.experiment import Experiment
from metamodel.data.store import Point
from metamodel.designs.given_region import as_region
from metamodel.designs.planning import Request
from metamodel.estimation.noise.moments import FEW_RUNS, least_runs
from metamodel.estimation.noise.noise_model import Settings
from metamodel.region.space import describe_point
from metamodel.selection import Ranking
from metamodel.selection.candidates import Comparison, Pool
from metamodel.simulation.execution.campaign import Campaign, RunNumbers
from metamodel.simulation.execution.run_options import RunOptions
from metamodel.simulation.execution.single_run import Model
from metamodel.simulation.loop.outcome import Outcome, Round
from metamodel.simulation.loop.pilot import LEAST_POINTS, pilot_points
from metamodel.simulation.loop.steering import Assessment, Judge
from metamodel.simulation.warmup.deletion import Rule, warmup_rules
from metamodel.support.arguments import check_whole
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
    response: str | None = None,
    controls: str | Sequence[str] | None = None,
    warmup: str | int = "mser5",
    common_random_numbers: bool = False,
    settings: Mapping[str, Any] | None = None,
    same_model: bool = False,
    progress: bool | None = None,
    grow: bool | str = "auto",
    y_range: Ends | None = None,
) -> Outcome:
    """Run a simulator where it is needed, until a curve is shown to be within the tolerance.

    Parameters
    ----------
    model : callable or Program
        `model(x, rng)`, as in `simulate`.
    region : tuple or dict
        (low, high), or a dict of those by input.
    tolerance, absolute_tolerance : float, optional
        The error that is allowed, as a share (0.1 or "10%") or in the units of the response.
        One of them is needed.
    budget : int
        The most runs to use, counting stored, failed and confirming ones.
    seed : int
        With a run's point and replication number, it fixes the run's random numbers.
    candidates, families, extra : optional
        The curves to compare, as in `compare`.
    alpha : float
        The significance level of the tests and of the error bound.
    integers : str or list of str, optional
        The inputs that take whole numbers only.
    estimator, inference, transform, control_method : str
        How each curve is fitted, as in `fit`. The estimators `wls` and `gls` cannot be used.
    executor : Executor, Dask client or str, optional
        Where the runs take place; text is the address of a Dask scheduler.
    store : path, optional
        A file that keeps each run as it finishes, so that a later call repeats none.
    workers : int, optional
        How many local processes to start, or how many workers `executor` has.
    response : str, optional
        The output to study, if the model names several, or a feature of one, as in `simulate`.
    controls : str or list of str, optional
        Outputs of mean zero, to use as control variates.
    warmup : str or int
        For traces: a method of `detect_warmup`, or the observations to drop at every point.
    common_random_numbers : bool
        Whether a replication has the same random numbers at every point.
    settings : dict, optional
        Values that the model depends on. A store made with other values is refused.
    same_model : bool
        Vouches that a change to the model or to `settings` alters no stored run.
    progress : bool, optional
        Whether to report progress on standard error. By default only long work does.
    grow : bool or "auto"
        Whether formulas are grown. By default they are, unless `candidates` or `families` is given.
    y_range : pair of float, optional
        The values that the response can take, as in `compare`.

    Returns
    -------
    Outcome
        The last ranking with its accuracy, why the loop stopped, and the history of its rounds.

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
    check_whole("budget", budget, 1)
    if not isinstance(response, str | None):
        raise InputError(f"response must be one name, not {response!r}.")
    if not isinstance(warmup, str):
        check_whole("warmup, unless it names a detector,", warmup, 0)
    box = as_region(region, integers)
    if box.categorical.any():
        raise InputError(
            f"A model gets numbers, but {box.names[box.categorical.argmax()]} is a category. "
            "Run each of its levels on its own, or use design and next_runs, which take categories."
        )
    fitting = Settings(estimator, inference, transform, control_method, y_range=y_range)
    if estimator in _UNUSABLE:
        raise InputError(f"The loop cannot use {estimator}, which needs {_UNUSABLE[estimator]}.")
    pool = Pool(candidates, families, extra)
    asked = Comparison(pool, standard, fitting, grow=grow, progress=False)
    pilot = pilot_points(box, pool, budget)
    rule = warmup_rules(warmup, pilot)[pilot[0]]
    with Campaign(model, box.names, execution) as campaign:
        judge = Judge(box, int(budget), asked, _MOST_REFINEMENT * len(pilot))
        outcome = _Loop(campaign, rule, judge, pilot).finish()
    announce([*outcome.warnings, *outcome.ranking.best.estimate.noise.alerts])
    return outcome


class _Loop:
    def __init__(self, campaign: Campaign, rule: Rule, judge: Judge, pilot: list[Point]) -> None:
        self._campaign, self._rule, self._judge, self._pilot = campaign, rule, judge, pilot
        self._budget, self._used = judge.budget, 0
        self._plan: dict[Point, list[int]] = {}
        self._earlier: Ranking | None = None
        self._rounds: list[Round] = []

    def finish(self) -> Outcome:
        self._run_pilot()
        action = "pilot"
        while True:
            assessment, request = self._assess()
            self._record(action, assessment)
            if request:
                if not (granted := self._grant(request)):
                    return self._stop(assessment, "budget")
                new = granted.keys() - self._plan.keys()
                kinds = ["points"] * bool(new) + ["runs"] * (len(new) < len(granted))
                action = f"more {listed(kinds)}"
                self._join(self._perform(granted))
            elif not (assessment.accepted and self._affords(assessment.fresh_runs)):
                # A confirmation that was cut short would pass too easily.
                return self._stop(assessment, "verdict" if assessment.hopeless else "budget")
            else:
                fresh = self._perform(assessment.fresh_runs, fresh=True)
                confirmed, test = self._confront(assessment, fresh)
                if confirmed:
                    self._record("confirmation", assessment)
                    return self._stop(assessment, "verdict", fresh, test)
                action = "failed confirmation"
                self._join(fresh)

    def _run_pilot(self) -> None:
        """A percentile needs more runs than a mean, and a chance needs both outcomes to occur."""
        self._join(self._perform(dict.fromkeys(self._pilot, FEW_RUNS)))
        feature, points = self._campaign.feature, len(self._pilot)
        if more := least_runs(feature) - FEW_RUNS:
            if not self._affords(request := dict.fromkeys(self._pilot, more)):
                raise InputError(
                    f"A budget of {counted(self._budget, 'run')} does not cover the pilot, which "
                    f"for a {feature.noun} takes {self._used + more * points:,}: "
                    f"{more + FEW_RUNS:,} at each of {points} points."
                )
            self._join(self._perform(request))
        while feature.counts_events and self._experiment(self._plan).mean.mean() in (0, 1):
            if not (more := min(self._used, self._budget - self._used) // points):
                return
            self._join(self._perform(dict.fromkeys(self._pilot, more)))

    def _wanted(self, assessment: Assessment) -> Request:
        request = assessment.wanted(self._budget - self._used)
        # Improving on an accepted curve must leave enough to confirm it.
        if request and assessment.accepted and not self._affords(request, assessment.fresh_runs):
            return {}
        return request

    def _assess(self) -> tuple[Assessment, Request]:
        """The leading curves are enough to steer by, but any stop rests on all candidates."""
        runs = self._experiment(self._plan)
        if runs.n_points < LEAST_POINTS:
            problem = f"The model gave results at only {counted(runs.n_points, 'design point')}."
            raise InputError("\n".join([problem, *runs.warnings]))
        if self._earlier is not None and self._used < self._budget:
            assessment = self._judge.assess(runs, self._plan, self._earlier)
            # Where formulas are grown anyway, a rejection is no reason to try the whole catalogue.
            if assessment.ranking.verdict != "rejected" or assessment.ranking.ensemble.asked.grows:
                request = self._wanted(assessment)
                if self._grant(request):
                    return assessment, request
        assessment = self._judge.assess(runs, self._plan)
        if len(assessment.ranking) > _MANY_CANDIDATES:
            self._earlier = assessment.ranking
        return assessment, self._wanted(assessment)

    def _grant(self, request: Request) -> Request:
        """As much as the budget allows, in order. A new point gets all its runs or none."""
        granted, left = {}, self._budget - self._used
        for point, runs in request.items():
            if left >= (1 if point in self._plan else runs):
                granted[point] = min(runs, left)
                left -= granted[point]
        return granted

    def _affords(self, *requests: Request) -> bool:
        return self._used + sum(sum(each.values()) for each in requests) <= self._budget

    def _perform(self, request: Request, fresh: bool = False) -> RunNumbers:
        """Fresh runs get numbers that no point has used, so they share no random numbers."""
        first = 1 + max(map(max, self._plan.values())) if fresh else 1
        plan = {}
        for point, runs in request.items():
            taken = set(self._plan.get(point, ()))
            plan[point] = list(islice((n for n in count(first) if n not in taken), runs))
        self._campaign.fix_cuts(dict.fromkeys(plan, self._rule))
        self._campaign.run(plan)
        self._used += sum(request.values())
        return plan

    def _join(self, plan: RunNumbers) -> None:
        for point, replications in plan.items():
            self._plan[point] = sorted([*self._plan.get(point, ()), *replications])

    def _experiment(self, plan: RunNumbers) -> Experiment:
        return self._campaign.experiment(plan, dict.fromkeys(plan, self._rule))

    def _confront(self, assessment: Assessment, fresh: RunNumbers) -> tuple[bool, FreshRuns | None]:
        try:
            return assessment.confront(self._experiment(fresh))
        except InputError:  # Runs that all failed, or that cannot be tested, confirm nothing.
            return False, None

    def _record(self, action: str, assessment: Assessment) -> None:
        ranking = assessment.ranking
        best = (ranking.best.curve.name, ranking.verdict, *assessment.error_bounds)
        errors = _ERRORS(ranking.accuracy)
        self._rounds.append(Round(action, ranking.runs.n_points, self._used, *best, *errors))

    def _stop(
        self,
        assessment: Assessment,
        stopped: str,
        fresh: RunNumbers | None = None,
        test: FreshRuns | None = None,
    ) -> Outcome:
        if stopped == "budget":
            opening = f"Stopped at the budget, after {self._used:,} of {self._budget:,} runs"
        else:
            opening = f"Stopped with a verdict after {counted(self._used, 'run')}"
        summary = f"{opening}: {_finding(assessment, fresh, test)}"
        failures = self._campaign.failures
        barren = [
            f"({describe_point(self._campaign.inputs, point)})"
            for point, replications in sorted({**(fresh or {}), **self._plan}.items())
            if all((point, replication) in failures for replication in replications)
        ]
        if barren:
            summary += f"; nothing is known at {listed(barren, 3)}, where every run failed"
        warnings = assessment.ranking.runs.warnings
        if fresh:
            warnings += tuple(w for w in self._experiment(fresh).warnings if w not in warnings)
        return Outcome(
            assessment.ranking, stopped, f"{summary}.", test, warnings, tuple(self._rounds)
        )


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
