"""Fit, validate and rank many curves, all on one error model."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from curves.curve import Curve
from curves.errors import FitError, InputError
from curves.lookup import CurveLike
from metamodel.data import Experiment
from metamodel.estimation.noise.noise_model import Settings, choose_noise
from metamodel.selection.candidates import Candidate, Comparison, Pool, gather_curves
from metamodel.selection.ranking import Ranking
from metamodel.selection.scoring import fitted, judged
from metamodel.solver.poles import path_through
from metamodel.support.arguments import check_whole
from metamodel.support.numerics import quietly
from metamodel.validation.result import checked_standard
from metamodel.validation.verdict import VERDICTS

_LEAST_POINTS = 3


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
) -> Ranking:
    """Rank `candidates` and the curves of `families`, or with neither the whole catalogue.

    `extra` adds curves of your own to those. Either may be a mapping from names to curves. The
    other options are those of `fit` and `validate`.
    """
    standard = checked_standard(alpha, tolerance, absolute_tolerance)
    check_whole("seed", seed, 0)
    settings = Settings(estimator, inference, transform, control_method, control_covariance)
    return rank(runs, Comparison(Pool(candidates, families, extra), standard, settings, seed))


@quietly
def rank(runs: Experiment, asked: Comparison) -> Ranking:
    noise = choose_noise(runs, asked.settings)
    if runs.n_points < _LEAST_POINTS:
        raise InputError(
            f"Too few design points: comparing curves needs at least {_LEAST_POINTS}, and the data "
            f"has {runs.n_points}."
        )
    for name, levels in zip(runs.x_names, runs.inputs.T, strict=True):
        if not np.ptp(levels):
            raise InputError(f"The input {name} has one value in all runs. Leave it out.")

    curves = gather_curves(runs, asked.pool)
    spellings: dict[str, list[Curve]] = {}
    for curve in sorted(curves, key=lambda each: bool(each.same_as)):
        spellings.setdefault(curve.same_as or curve.name, []).append(curve)
    candidates = [
        replace(
            judged(fitted(noise, first, asked.seed), asked.standard),
            also=tuple(other.name for other in others),
        )
        for first, *others in spellings.values()
    ]
    ranked = _without_twins(sorted(candidates, key=_place), runs)
    if ranked[0].validation is None:
        failure = FitError if any(each.status == "failed" for each in ranked) else InputError
        raise failure(f"No candidate can be fitted. {ranked[0].curve.name}: {ranked[0].reason}")
    return Ranking(tuple(ranked), tuple(curves))


def _place(candidate: Candidate) -> tuple[float, ...]:
    validation = candidate.validation
    if validation is None:
        return (len(VERDICTS), candidate.status == "skipped")
    unsound, flawed = not candidate.sound, bool(validation.fit.problems)
    # Rounding must not decide between curves that fit alike: the earlier one wins.
    return (VERDICTS.index(validation.verdict), unsound, flawed, round(candidate.criterion, 4))


def _without_twins(ranked: list[Candidate], runs: Experiment) -> list[Candidate]:
    """Fold together clean fits of equal size that are the same function of the inputs."""
    path = path_through(runs.inputs.T, 4)
    closeness = 1e-6 * (np.ptp(runs.mean) or 1.0)
    kept: list[Candidate] = []
    for candidate in ranked:
        twin = next(
            (i for i, other in enumerate(kept) if _twins(candidate, other, path, closeness)), None
        )
        if twin is None:
            kept.append(candidate)
        else:
            also = (*kept[twin].also, candidate.curve.name, *candidate.also)
            kept[twin] = replace(kept[twin], also=also)
    return kept


def _twins(first: Candidate, second: Candidate, path: np.ndarray, closeness: float) -> bool:
    if not (
        first.validation and second.validation and abs(first.criterion - second.criterion) < 1e-4
    ):
        return False
    one, other = first.validation.fit, second.validation.fit
    if one.problems or other.problems:
        return False
    return bool(np.abs(one.estimate.values(path) - other.estimate.values(path)).max() <= closeness)
