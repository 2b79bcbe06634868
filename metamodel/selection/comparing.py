"""Fit, validate and rank many curves, all on one error model."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from curves.curve import Curve
from curves.errors import FitError, InputError
from curves.lookup import CurveLike
from metamodel.data import Experiment
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.formula.finishing import finished
from metamodel.estimation.formula.parameters import Values, problem_for
from metamodel.estimation.kriging.percentiles import middle_of
from metamodel.estimation.noise.noise_model import Noise, Settings, choose_noise, settle
from metamodel.fitting import Surface
from metamodel.selection.candidates import Candidate, Comparison, Pool, gather_curves
from metamodel.selection.ensemble import Ensemble
from metamodel.selection.growth.paths import MOST_GROWN_POINTS
from metamodel.selection.ordering import in_order, without_twins
from metamodel.selection.ranking import Ranking
from metamodel.selection.scoring import fitted, judged, score
from metamodel.selection.screening import QuickFit, finalists, quick_fits
from metamodel.solver.local import descend
from metamodel.solver.search import is_noisy
from metamodel.support.numerics import quietly
from metamodel.support.possible import SHARES, Ends
from metamodel.support.progress import Progress
from metamodel.support.tolerance import Standard, checked_standard

_LEAST_POINTS = 3
# Up to this many inputs, a quick fit that has no chance is still validated and listed.
_FEW_INPUTS = 4
# How many sound fits are offered to growth and the surface.
_LEADERS = 14
# Scores nearer than this are of the same minimum.
_CLEARLY_LESS = 0.01

Starts = Mapping[str, Values]
Attempts = dict[str, Estimate | Candidate]


def compare(
    runs: Experiment,
    candidates: Iterable[CurveLike] | CurveLike | None = None,
    *,
    tolerance: float | str | None = None,
    absolute_tolerance: float | None = None,
    alpha: float = 0.05,
    families: Iterable[str] | str | None = None,
    extra: Iterable[CurveLike] | CurveLike | None = None,
    estimator: str = "auto",
    inference: str = "calibrated",
    transform: str | None = None,
    control_method: str = "auto",
    control_covariance: ArrayLike | None = None,
    seed: int = 0,
    grow: bool | str = "auto",
    progress: bool | None = None,
    y_range: Ends | None = None,
) -> Ranking:
    """Fit many curves, grow formulas from the data, validate them all, and recommend one.

    Parameters
    ----------
    runs : Experiment
        The runs.
    candidates : curve, list or dict of curves, optional
        The curves to compare; a dict names them. By default, the whole catalogue.
    tolerance, absolute_tolerance, alpha
        What a curve is judged by, as in `validate`.
    families : str or list of str, optional
        Families of the catalogue to compare.
    extra : curve, list or dict of curves, optional
        Curves of your own, beside the others.
    estimator, inference, transform, control_method, control_covariance, seed
        How each curve is fitted, as in `fit`.
    grow : bool or "auto"
        Whether formulas are grown. By default they are, unless `candidates` or `families` is given.
    progress : bool, optional
        Whether to report progress on standard error. By default only long work does.
    y_range : pair of float, optional
        The least and the greatest value that the response can take, with None for no limit.
        Unless you name the curves, it is (0, 1) for runs of 0 and 1, and (0, None) for runs that
        are never negative and are whole or reach zero.

    Returns
    -------
    Ranking
        The candidates in order, with the recommended formula, its accuracy, and the surface.

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> ranking = mm.compare(runs, ["linear", "power", "hyperbola"])
    >>> ranking.best.curve.name, ranking.verdict
    ('hyperbola', 'valid')
    """
    standard = checked_standard(alpha, tolerance, absolute_tolerance)
    settings = Settings(
        estimator, inference, transform, control_method, control_covariance, y_range
    )
    pool = Pool(candidates, families, extra)
    return rank(runs, Comparison(pool, standard, settings, seed, grow, progress))


@quietly
def surface(
    runs: Experiment,
    *,
    estimator: str = "auto",
    control_method: str = "auto",
    control_covariance: ArrayLike | None = None,
    seed: int = 0,
    progress: bool | None = None,
    y_range: Ends | None = None,
) -> Surface:
    """The most accurate metamodel of the runs: kriging, blended with formulas that it corrects.

    Parameters
    ----------
    runs : Experiment
        The runs.
    estimator, control_method, control_covariance, seed
        How the noise is treated, as in `fit`.
    progress, y_range : optional
        Whether to report progress, and the values that the response can take, as in `compare`.

    Returns
    -------
    Surface
        The same as that of `compare(runs)`.

    Examples
    --------
    >>> x = np.linspace(0, 3, 12)
    >>> round(mm.surface(mm.Experiment(x, np.sin(x))).predict(1.5), 3)
    0.997
    """
    settings = Settings(estimator, "calibrated", None, control_method, control_covariance, y_range)
    asked = Comparison(Pool(), Standard(), settings, seed, progress=progress)
    noise = _noise_of(runs, asked)
    middle = _middle_for(noise, asked)
    curves = [] if middle else _distinct(_curves(noise, asked))
    leaders = _leaders(_attempts(noise, curves, asked)[0])
    return Surface(Ensemble(noise, asked, leaders, middle).surface(), seed)


@quietly
def rank(runs: Experiment, asked: Comparison, starts: Starts = MappingProxyType({})) -> Ranking:
    """`starts` are warm starts, by the curve's name."""
    noise = _noise_of(runs, asked)
    for name, levels in zip(runs.x_names, runs.inputs.T, strict=True):
        if not np.ptp(levels):
            raise InputError(f"The input {name} has one value in all runs. Leave it out.")
    curves = _curves(noise, asked)
    attempts, screened = _attempts(noise, _distinct(curves), asked, starts)
    ensemble = Ensemble(noise, asked, _leaders(attempts), _middle_for(noise, asked))
    listed = []
    for name, each in attempts.items():
        if isinstance(each, Estimate):
            each = judged(each, noise, asked.standard, ensemble.surface)
        key = each.curve.same_as or name
        also = [c.name for c in curves if (c.same_as or c.name) == key and c.name != name]
        listed.append(replace(each, also=tuple(also), screened=name in screened))
    grown = [
        judged(each.estimate, noise, asked.standard, ensemble.surface, each.size, each.nats)
        for each in ensemble.formulas
    ]
    ranked = in_order(listed, grown, ensemble.surface, bool(asked.standard.tolerance))
    if ranked[0].validation is None:
        failure = FitError if any(each.status == "failed" for each in ranked) else InputError
        raise failure(f"No candidate can be fitted. {ranked[0].curve.name}: {ranked[0].reason}")
    return Ranking(tuple(without_twins(ranked, runs)), tuple(curves), ensemble)


def _noise_of(runs: Experiment, asked: Comparison) -> Noise:
    noise = choose_noise(runs, asked.settings, asked.presumes)
    if runs.n_points < _LEAST_POINTS:
        raise InputError(
            f"Too few design points: comparing curves needs at least {_LEAST_POINTS}, and the data "
            f"has {runs.n_points}."
        )
    return noise


def _curves(noise: Noise, asked: Comparison) -> list[Curve]:
    return gather_curves(noise.runs, asked.pool, noise.possible == SHARES)


def _middle_for(noise: Noise, asked: Comparison) -> Callable[[], Ensemble] | None:
    feature = noise.runs.feature
    lifts = feature.kind == "percentile" and not feature.within
    return partial(_middle, noise.runs, asked) if lifts and middle_of(noise.runs).sd.any() else None


def _middle(runs: Experiment, asked: Comparison) -> Ensemble:
    """Nothing in it may depend on which percentile is asked for."""
    noise = settle(middle_of(runs), Settings())
    curves = _distinct(_curves(noise, asked))
    return Ensemble(noise, asked, _leaders(_attempts(noise, curves, asked, rough=True)[0]))


def _distinct(curves: list[Curve]) -> list[Curve]:
    """One spelling of each set of functions."""
    first: dict[str, Curve] = {}
    for curve in sorted(curves, key=lambda each: bool(each.same_as)):
        first.setdefault(curve.same_as or curve.name, curve)
    return list(first.values())


def _attempts(
    noise: Noise,
    curves: list[Curve],
    asked: Comparison,
    starts: Starts = MappingProxyType({}),
    rough: bool = False,
) -> tuple[Attempts, set[str]]:
    """By name, each curve's fit or why it has none; and the names of those screened out.

    `rough` is for when only the leaders are wanted.
    """
    inputs, large = len(noise.runs.space), noise.runs.n_points > MOST_GROWN_POINTS
    quick: dict[str, QuickFit] = {}
    if asked.pool.whole_catalogue and (inputs > 1 or large or rough):
        ours = [c for c in curves if not c.user_defined and c.name not in starts]
        quick = quick_fits(noise, ours, asked.standard.tolerance, asked.seed)
    few = inputs <= _FEW_INPUTS and not (large or rough)
    chosen = finalists(list(quick.values()), 6 if few or inputs == 1 or rough else 3)
    chosen |= {name for name, fit in quick.items() if _is_yardstick(fit.curve)}
    attempts: Attempts = {}
    with Progress(asked.progress, "curves") as progress:
        progress.expected = len(curves)
        for curve in curves:
            name, fit = curve.name, quick.get(curve.name)
            # A curve with an effect for each label costs too much to take far without a chance.
            thorough = few and not curve.is_shifted
            if fit is None:
                attempts[name] = fitted(noise, curve, asked.seed, starts.get(name))
            elif name in chosen:
                attempts[name] = _finished(noise, fit, asked.seed, search=thorough)
            elif thorough:
                attempts[name] = _finished(noise, fit, asked.seed, search=False)
            else:
                reason = (
                    "Screened out: in a quick fit other curves came closer. Ask the ranking for "
                    "it by name to have it fitted in full."
                )
                attempts[name] = Candidate(curve, status="skipped", reason=reason)
            progress.advance()
    return attempts, quick.keys() - chosen


def _is_yardstick(curve: Curve) -> bool:
    return curve.is_straight or curve.is_logit or len(curve.parameters) == 1


def _finished(noise: Noise, fit: QuickFit, seed: int, search: bool) -> Estimate | Candidate:
    """The minimum nearest to a quick fit, or with `search` the better of that and a full search."""
    curve = fit.curve
    optimum = descend(problem_for(noise, curve), fit.theta, 50)
    if optimum and (not search or optimum.problem.is_linear):
        return finished(noise, curve, optimum, seed)
    full = fitted(noise, curve, seed)
    if optimum and isinstance(full, Estimate):
        nearest = finished(noise, curve, optimum, seed)
        return nearest if score(nearest) < score(full) - _CLEARLY_LESS else full
    return full


def _leaders(attempts: Attempts) -> list[Estimate]:
    """The best few sound fits."""
    leaders: list[Estimate] = []
    for each in sorted((e for e in attempts.values() if isinstance(e, Estimate)), key=score):
        if len(leaders) < _LEADERS and not (each.soundness.flaw or is_noisy(each.optimum)):
            leaders.append(each)
    return leaders
