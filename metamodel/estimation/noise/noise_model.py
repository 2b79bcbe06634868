"""From the runs and the user's settings to an error model, with the reasons for each choice."""

import statistics
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from curves.errors import InputError
from curves.operations import Array
from metamodel.data import Experiment
from metamodel.data.grouping import stated_range
from metamodel.estimation.distributions import TestResult
from metamodel.estimation.noise import controls, noise_tests
from metamodel.estimation.noise.binomial import Binomial, as_chances
from metamodel.estimation.noise.controls import Controlled
from metamodel.estimation.noise.error_models import (
    Clustered,
    ErrorModel,
    Generalised,
    Independent,
    KnownVariance,
    Pooled,
    Reweighted,
    Sandwich,
)
from metamodel.estimation.noise.moments import Moments, reduce_runs, weighted_by_sigma
from metamodel.estimation.noise.ranges import is_yes_or_no, presumed_range
from metamodel.support.arguments import check_choice
from metamodel.support.formatting import counted, listed, number, p_value, percent
from metamodel.support.links import IDENTITY, LINKS, Link
from metamodel.support.numerics import quietly
from metamodel.support.possible import Ends, Possible, checked_range
from metamodel.support.warnings import announce

ESTIMATORS = {
    "ols": "ordinary least squares",
    "wls": "weights from the known standard deviations",
    "ewls": "weights from each point's sample variance",
    "smoothed": "weights from smoothed sample variances",
    "gls": "generalised least squares for common random numbers",
    "sandwich": "smoothed weights, with errors that allow for correlated runs",
    "binomial": "the likelihood of successes among trials",
}
CONTROL_METHODS = ("auto", "per_point", "smoothed", "shared", "none")

# With this many runs a point, sample variances are steady enough to be weights unsmoothed.
_MANY_RUNS = 100
_CLEARLY_LESS = 0.75
_SMOOTHABLE = 10
_SUGGESTIVE = 0.1


class NoEvents(InputError):
    """Every trial ended the same way."""


@dataclass(frozen=True)
class Settings:
    estimator: str = "auto"
    inference: str = "calibrated"
    transform: str | None = None
    control_method: str = "auto"
    control_covariance: Any = None
    y_range: Ends | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "y_range", checked_range(self.y_range))
        check_choice("estimator", self.estimator, ("auto", *ESTIMATORS))
        check_choice("inference", self.inference, ("calibrated", "classical"))
        check_choice("control method", self.control_method, CONTROL_METHODS)
        if self.transform is not None:
            check_choice("transform", self.transform, ("log", "sqrt"))

    @property
    def link(self) -> Link:
        return LINKS[self.transform or IDENTITY.name]


@dataclass(frozen=True, eq=False)
class Noise:
    """An error model and how it came about. `settings` hold no "auto"."""

    errors: ErrorModel
    settings: Settings
    reason: str
    # The moments before any controls.
    plain: Moments
    controlled: Controlled | None
    remarks: tuple[str, ...] = ()
    alerts: tuple[str, ...] = ()
    # Whether the weights are a grown formula's, which add its misfit to the noise.
    allows_for_misfit: bool = False

    @property
    def runs(self) -> Experiment:
        return self.plain.runs

    @property
    def is_chance(self) -> bool:
        """Whether its errors read best in percentage points."""
        return self.runs.feature.is_chance or self.plain.dispersion is not None

    @property
    def possible(self) -> Possible:
        return Possible.of(self.settings.y_range)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        return (*self.remarks, *_data_notes(self))

    @cached_property
    @quietly
    def warnings(self) -> tuple[str, ...]:
        return (*self.alerts, *_data_warnings(self))

    @cached_property
    @quietly
    def original(self) -> Moments:
        """The moments in the units of y, whatever the transform."""
        if not self.settings.transform:
            return self.errors.moments
        # Known covariances are those of the transformed response, so they do not carry over.
        if self.settings.control_covariance is None:
            with suppress(InputError):
                return settle(
                    self.plain.runs, replace(self.settings, transform=None)
                ).errors.moments
        return reduce_runs(self.plain.runs)


def choose_noise(runs: Experiment, settings: Settings, presume: bool = False) -> Noise:
    """As `settle`, for a user's call: what may bias the fit is issued as a warning."""
    noise = settle(runs, settings, presume)
    announce(noise.alerts)
    return noise


@quietly
def settle(runs: Experiment, settings: Settings, presume: bool = False) -> Noise:
    """With `presume`, runs of 0 and 1 are a chance, and the runs may show their possible values."""
    if not isinstance(runs, Experiment):
        raise InputError(
            f"The runs must be an Experiment, not {type(runs).__name__}. "
            "Make one with Experiment(x, y) or read(path)."
        )
    y_range, remarks = stated_range(runs, settings.y_range), list[str]()
    if presume and y_range is None:
        y_range, remarks = presumed_range(runs)
    settings = replace(settings, y_range=y_range)
    if _is_binomial(runs, settings, presume):
        return _for_chances(runs, settings, remarks)
    if settings.estimator == "auto" and is_yes_or_no(runs):
        remarks.append(
            f"Every run of {runs.y_name} is 0 or 1. To fit its chance by the likelihood, and keep "
            'it between 0 and 1, give estimator="binomial" (--estimator binomial).'
        )
    plain = reduce_runs(runs, settings.link)
    estimator, reason = _choose_estimator(plain, settings)
    classical = settings.inference == "classical"
    pooled = estimator == "ols" and (classical or not _unequal(plain))
    alerts: list[str] = []
    controlled = _choose_controls(plain, settings, estimator, pooled, remarks, alerts)
    free = settings.estimator == "auto" and estimator not in ("wls", "gls", "sandwich")
    if free and controlled and (hidden := _hidden_correlation(controlled.moments)):
        estimator, reason, pooled = "sandwich", f"after the controls, {hidden}", False
        controlled = _choose_controls(plain, settings, estimator, pooled, remarks, [])
    if controlled and estimator == "sandwich":
        controlled = _across_points(controlled, settings, remarks, alerts)
    moments = controlled.moments if controlled else plain
    if estimator == "wls" and not controlled:
        moments = weighted_by_sigma(moments)
    errors = _build(estimator, moments, classical, pooled)
    if isinstance(errors, Generalised) and errors.singular:
        estimator, errors = "sandwich", _build("sandwich", moments, classical, pooled)
        reason = "the covariance of the replications is singular, so gls cannot invert it"
    if estimator == "ols" and not pooled:
        remarks.append("The variances are clearly unequal; the standard errors allow for that.")
    method = controlled.method.replace("known", "shared") if controlled else "none"
    settled = replace(settings, estimator=estimator, control_method=method)
    return Noise(errors, settled, reason, plain, controlled, tuple(remarks), tuple(alerts))


def _is_binomial(runs: Experiment, settings: Settings, presume: bool) -> bool:
    plain = settings.transform is None and settings.control_covariance is None
    events = runs.feature.counts_events or (presume and is_yes_or_no(runs) and runs.sigma is None)
    return settings.estimator == "binomial" or (settings.estimator == "auto" and plain and events)


def _for_chances(runs: Experiment, settings: Settings, remarks: list[str]) -> Noise:
    name, alone = runs.y_name, not np.ptp(runs.mean) and runs.mean[0] in (0, 1)
    if alone and runs.y is not None and (runs.feature.counts_events or not np.ptp(runs.y)):
        side = "below" if runs.mean[0] == 0 else "within"
        raise NoEvents(
            f"{name} is {runs.mean[0]:.0f} in all {runs.size_text}, so there is nothing to fit. "
            f"Averaged over those points, the chance is {side} "
            f"{percent(1 - 0.05 ** (1 / runs.n_runs))}{' of certainty' * int(runs.mean[0])}, with "
            "95% confidence. Add runs, or choose another threshold."
        )
    if not (runs.feature.counts_events or is_yes_or_no(runs)):
        raise InputError(
            f"binomial needs runs of 0 and 1, and those of {name} are not. Give trials= for counts "
            "of successes, ask for chance(...), or give y_range=(0, 1) for shares."
        )
    if settings.transform or settings.control_covariance is not None:
        raise InputError("binomial takes no transform and no control_covariance.")
    moments = as_chances(reduce_runs(runs))
    assert moments.dispersion is not None
    test, correlation = noise_tests.common_numbers(moments)
    errors = Binomial(moments, moments.known_variance, correlated=noise_tests.is_clear(test))
    reason = "as asked" if settings.estimator == "binomial" else "the response is a chance"
    if test and errors.correlated:
        reason += f", and its errors allow that {_correlated(moments, test, correlation)}"
    if (factor := moments.dispersion.factor) > 1:
        remarks.append(
            f"The runs of a point differ more than their trials explain, so the variances have a "
            f"dispersion of {number(factor, 3)} times the binomial ones."
        )
    remarks += _unused_controls(runs, settings)
    stated = Possible.of(settings.y_range)
    y_range = max(stated.low, 0.0), min(stated.high, 1.0)
    settled = replace(settings, estimator="binomial", control_method="none", y_range=y_range)
    return Noise(errors, settled, reason, moments, None, tuple(remarks))


def _correlated(moments: Moments, test: TestResult, correlation: float) -> str:
    if moments.course:
        return (
            f"the steps of a run along {moments.course.name} are correlated "
            f"({number(correlation, 2)} between neighbours, {p_value(test.pvalue)})"
        )
    return (
        "runs that share a replication label are correlated (mean correlation "
        f"{number(correlation, 2)}, {p_value(test.pvalue)})"
    )


def _unused_controls(runs: Experiment, settings: Settings) -> list[str]:
    cause = "they adjust means, and the response is no plain mean"
    if settings.control_method not in ("auto", "none") or settings.control_covariance is not None:
        raise InputError(f"Controls cannot be used: {cause}.")
    unused = runs.controls is not None and settings.control_method == "auto"
    return [f"No controls were used: {cause}."] * unused


def reweighted(noise: Noise, run_variance: Array) -> Noise:
    """The same runs, weighted as if a run had these variances. The tests stay as they are."""
    moments = noise.errors.moments
    errors: ErrorModel
    if moments.variance_known:
        estimator, errors = "wls", Reweighted(moments, run_variance)
    elif noise.errors.correlated:
        estimator, errors = "sandwich", Sandwich(moments, run_variance)
    else:
        own_share = moments.smooth.leverage
        estimator, errors = "smoothed", Independent(moments, run_variance, own_share=own_share)
    steps = errors.correlated and moments.course is not None
    return replace(
        noise,
        errors=errors,
        settings=replace(noise.settings, estimator=estimator),
        reason="any misfit is added to the variances, so that the most precise points do not "
        "dictate the fit" + ", and the steps of a run are correlated" * steps,
        allows_for_misfit=True,
    )


def _unequal(moments: Moments, level: float = noise_tests.CLEAR) -> bool:
    test = noise_tests.unequal_variances(moments) if moments.measured.mean() >= 0.5 else None
    return test is not None and test.pvalue < level


def _choose_estimator(moments: Moments, settings: Settings) -> tuple[str, str]:
    asked, points = settings.estimator, len(moments.mean)
    if settings.control_covariance is not None:
        if asked not in ("auto", "wls"):
            raise InputError(
                f"With control_covariance the variance is known: {asked} cannot apply."
            )
        return "wls", "the covariances of the response and the controls are known"
    if moments.noiseless and asked != "wls":
        return "ols", "the replications at each point are identical, so they give no weights"
    if asked != "auto":
        _check_usable(asked, moments)
        return asked, "as asked"
    if moments.variance_known:
        return "wls", "the runs have a known standard deviation"
    if not moments.pure_df:
        return "ols", "there are no replicates to estimate variances from"
    runs = statistics.median(moments.count.tolist())
    test, correlation = noise_tests.common_numbers(moments)
    if test and noise_tests.is_clear(test):
        ample = moments.equal_count and runs >= 4 * points and moments.blocks == 1
        ample = ample and moments.are_plain_runs
        return "gls" if ample else "sandwich", _correlated(moments, test, correlation)
    if runs < 4:
        # The test is weak here, and with enough points to smooth over a false alarm costs little.
        if _unequal(moments, _SUGGESTIVE if points >= _SMOOTHABLE else noise_tests.CLEAR):
            return "smoothed", "the variances look unequal, though each rests on few runs"
        return "ols", "there are only a few replicates, with no clear sign of unequal variance"
    if moments.df.min() + 1 >= _MANY_RUNS:
        return "ewls", "every point has enough runs for a steady variance of its own"
    return "smoothed", "the replicates give variances, and smoothing them steadies the weights"


def _check_usable(estimator: str, moments: Moments) -> None:
    runs, points = moments.runs, len(moments.mean)
    if estimator == "wls" and not moments.variance_known:
        raise InputError("wls needs the known standard deviation of a run: give sigma (--sigma).")
    if estimator not in ("ols", "wls") and not moments.measured.any():
        raise InputError(f"{estimator} needs replicates that differ, and there are none. Use ols.")
    if estimator in ("gls", "sandwich") and not noise_tests.has_shared_labels(moments):
        raise InputError(
            f"{estimator} needs replication labels that recur across the design points "
            "(--replication)."
        )
    if estimator == "gls":
        r = moments.equal_count
        if r is None or runs.replication is None or len(np.unique(runs.replication)) != r:
            raise InputError("gls needs the same replications at every point. Use sandwich.")
        if r <= points:
            raise InputError(
                f"gls needs more replications ({r}) than design points ({points}). "
                "Use sandwich, which allows for common random numbers with any number."
            )


def _build(estimator: str, moments: Moments, classical: bool, pooled: bool) -> ErrorModel:
    if estimator == "ols":
        if moments.course and not moments.pure_df and not classical:
            return Clustered(moments, None)
        return Pooled(moments, None) if pooled else Independent(moments, None)
    if estimator == "wls":
        return KnownVariance(moments, moments.known_variance)
    if estimator == "ewls":
        return Independent(moments, moments.variance, classical, moments.measured * 1.0, True)
    if estimator == "gls":
        return Generalised(moments, moments.variance, classical)
    smooth = moments.smooth
    if estimator == "sandwich":
        return Sandwich(moments, smooth.variance)
    return Independent(moments, smooth.variance, classical, smooth.leverage)


def _choose_controls(
    plain: Moments,
    settings: Settings,
    estimator: str,
    pooled: bool,
    remarks: list[str],
    alerts: list[str],
) -> Controlled | None:
    if not plain.are_plain_runs:
        remarks += _unused_controls(plain.runs, settings)
        return None
    method, stated = settings.control_method, settings.control_covariance is not None
    if plain.runs.controls is None and (stated or method not in ("auto", "none")):
        raise InputError("That control method needs controls, and the runs have none (--control).")
    if stated and method not in ("auto", "shared"):
        raise InputError("control_covariance goes with the control method 'shared'.")
    if plain.runs.controls is None or method == "none":
        return None
    if not stated and (estimator == "wls" or not plain.measured.any()):
        cause = (
            "sigma is the noise without them; give control_covariance instead"
            if estimator == "wls"
            else "there are too few runs, as their coefficients need replicates that differ"
        )
        if method != "auto":
            raise InputError(f"The controls cannot be used: {cause}.")
        remarks.append(f"No controls were used: {cause}.")
        return None
    correlated = noise_tests.is_clear(noise_tests.common_numbers(plain)[0])
    alerts += controls.biased_controls(plain, correlated)

    def control(moments: Moments) -> Controlled | None:
        if stated:
            controlled = controls.known(moments, settings.control_covariance)
            alerts.extend(controls.contradicted(moments, settings.control_covariance))
            return controlled
        controls.check_controls(moments)
        if method == "shared":
            return controls.shared(moments, None if pooled else plain.smooth.variance)
        if method != "auto":
            return (controls.per_point if method == "per_point" else controls.smoothed)(moments)
        if alerts:
            remarks.append("No controls were used, as a stated mean is in doubt.")
            return None
        return _controls_if_they_pay(moments, remarks)

    return controls.with_stated_errors(plain, correlated or estimator == "sandwich", control)


def _hidden_correlation(adjusted: Moments) -> str | None:
    """What the controls leave may be correlated across points, though the runs hardly are."""
    test, correlation = noise_tests.common_numbers(adjusted)
    # This is a second look at the same runs, so it takes stronger evidence.
    if test and test.pvalue < noise_tests.CLEAR / 10:
        return _correlated(adjusted, test, correlation)
    return None


def _across_points(
    controlled: Controlled, settings: Settings, remarks: list[str], alerts: list[str]
) -> Controlled | None:
    if allowed := controls.across_points(controlled):
        return allowed
    cause = "the points share too few replications to show the error of the controls' coefficients"
    if settings.control_method == "auto":
        remarks.append(f"No controls were used: {cause}.")
        return None
    alerts.append(f"The intervals are too narrow, as {cause}. Add runs, or use fewer controls.")
    return controlled


def _controls_if_they_pay(plain: Moments, remarks: list[str]) -> Controlled | None:
    forms, cause = [], ""
    for form in (controls.smoothed, controls.per_point):
        try:
            forms.append(form(plain))
        except InputError as error:
            cause = cause or str(error)
    if not forms:
        remarks.append(f"No controls were used. {cause}")
        return None
    # Per-point coefficients often look a little better by luck, and then do worse.
    ratios = [form.remaining * form.loss_factor(1) for form in forms]
    best = forms[-1] if ratios[-1] < _CLEARLY_LESS * ratios[0] else forms[0]
    loss = best.loss_factor(1)
    if best.remaining * loss < 1 and best.pvalue < noise_tests.CLEAR:
        return best
    remarks.append(
        f"No controls were used: they explain {max(1 - best.remaining, 0):.0%} of the variance, "
        f"which does not clearly outweigh a loss factor of {loss:.2f}."
    )
    return None


def _data_notes(noise: Noise) -> list[str]:
    moments, settings, notes = noise.plain, noise.settings, []
    if moments.noiseless:
        notes.append(
            "The replications at each point are identical (zero variance): the simulator is not "
            "random, or they share a seed. Each point counts as one run."
        )
    elif not noise.errors.pools and settings.estimator not in ("wls", "binomial"):
        single = moments.count == 1
        for mask, what in ((single, "one run"), (~moments.measured & ~single, "zero variance")):
            if mask.any():
                places = [*map(moments.runs.where, np.flatnonzero(mask)[:3])]
                places += ["others"] if mask.sum() > 3 else []
                notes.append(
                    f"At {counted(int(mask.sum()), 'point')} with {what} ({listed(places)}), "
                    "a smoothed variance stands in."
                )
    if isinstance(noise.errors, Clustered) and moments.course:
        notes.append(
            f"Each setting has one run along {moments.course.name}. Its steps may be correlated, "
            "so the standard errors come from how whole runs differ from the curve."
        )
    if settings.transform and moments.are_plain_runs:
        notes.append(
            f"The fit is to the mean of {settings.transform}({moments.runs.y_name}), so the curve "
            f"lies somewhat below the mean of {moments.runs.y_name}."
        )
    if settings.inference == "classical" and settings.estimator in ("ewls", "smoothed"):
        notes.append("Classical intervals for estimated weights do not hold their stated level.")
    return notes


def _data_warnings(noise: Noise) -> list[str]:
    errors, warnings = noise.errors, []
    if not errors.correlated and (
        noise_tests.is_clear(noise_tests.common_numbers(noise.plain)[0])
        or (noise.controlled and _hidden_correlation(errors.moments))
    ):
        what = "Runs that share a replication label are correlated (common random numbers)"
        if course := noise.plain.course:
            what = f"The steps of a run along {course.name} are correlated"
        warnings.append(
            f"{what}, which {noise.settings.estimator} ignores, so its intervals and tests are "
            "off. The estimator sandwich allows for it."
        )
    if skewness := noise_tests.harmful_skewness(errors.moments):
        warnings.append(
            f"The runs are strongly skewed (skewness {number(skewness, 2)}) for their number, so "
            "the intervals and the error bound cover less than they state. Add runs, or make "
            "each run longer."
        )
    return warnings
