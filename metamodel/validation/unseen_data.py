"""The metamodel against what it was not fitted to: fresh runs, the real system, exact values."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from curves.errors import InputError
from curves.operations import Array
from metamodel.data import Experiment
from metamodel.data.matching import translated
from metamodel.estimation.distributions import TestResult, t_two_sided, t_upper
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.noise.binomial import reduce_like, tail_scores
from metamodel.estimation.noise.moments import FEW_RUNS, weighted_by_sigma
from metamodel.questions.points import as_points, warn_of_extrapolation
from metamodel.support.floats import floats
from metamodel.support.formatting import counted, error_size, number, p_value, percent
from metamodel.support.immutable import Result
from metamodel.support.numerics import quietly
from metamodel.support.tolerance import Standard
from metamodel.validation.evidence import largest_t


@dataclass(frozen=True, eq=False, repr=False)
class FreshRuns(Result):
    """A curve against runs that it was not fitted to, from `Validation.test_fresh`.

    Attributes
    ----------
    passed : bool
        Whether the runs agree with the curve, at the validation's level.
    test : TestResult
        The most surprising of Kleijnen's t statistics, with Bonferroni's p-value.
    points : data frame
        By fresh point: the inputs, `mean`, `prediction` and `t`.

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> old, new = runs.subset(runs.replication < 10), runs.subset(runs.replication >= 10)
    >>> fresh = mm.validate(mm.fit(old, "hyperbola")).test_fresh(new)
    >>> list(fresh.points)
    ['utilisation', 'mean', 'prediction', 't']
    """

    points: pd.DataFrame
    test: TestResult
    passed: bool

    def __str__(self) -> str:
        finding = "agree with" if self.passed else "contradict"
        return (
            f"Fresh runs at {counted(len(self.points), 'point')} {finding} the curve. {self.test}."
        )


def test_fresh(estimate: Estimate, runs: Experiment, alpha: float) -> FreshRuns:
    if not isinstance(runs, Experiment):
        raise InputError("The fresh runs must be an Experiment with the same inputs as the fit's.")
    link = estimate.noise.settings.link
    fresh = reduce_like(estimate.noise.plain, runs, link)
    x = translated(runs.inputs, runs.space, estimate.runs.space)
    warn_of_extrapolation(estimate, x)
    predicted, stderr = estimate.values(x), estimate.stderr_of(estimate.gradients(x))
    values, stderr = link(predicted), stderr / link.stretch(predicted)
    # A few fresh runs borrow the variance that the experiment shows nearby.
    own = fresh.measured & (fresh.count >= FEW_RUNS)
    nearby = estimate.run_noise(x)
    variance, df = np.where(own, [fresh.sample_variance, fresh.df], [nearby.variance, nearby.df])
    if runs.sigma is not None:
        fresh = weighted_by_sigma(fresh)
        variance, df = fresh.steady(pool=False)
    t = (fresh.mean - values) / np.sqrt(variance / fresh.count + stderr**2)
    if fresh.dispersion:
        # The curve's own error counts as if there had been fewer trials.
        chances = values.clip(1 / estimate.runs.n_runs / 10, 1 - 1 / estimate.runs.n_runs / 10)
        trials = 1 / (fresh.dispersion.most / fresh.count + stderr**2 / chances / (1 - chances))
        t = tail_scores(fresh.mean, trials, chances)
    t = np.where(np.isfinite(values), np.where(np.isinf(stderr), np.nan, t), np.inf)
    test = largest_t("Kleijnen's t", t, df)
    if test is None:
        raise InputError("The fresh runs cannot be tested: the fit gives no usable variance there.")
    columns = {"mean": runs.mean, "prediction": predicted, "t": t}
    return FreshRuns(estimate.runs.space.table(x, columns), test, test.pvalue >= alpha)


@dataclass(frozen=True, eq=False, repr=False)
class Agreement(Result):
    """A curve against the real system or an exact solution, from `Validation.against`.

    Attributes
    ----------
    mean_relative_error, mean_absolute_error : float
        The mean size of the errors. The first is infinite if an actual value is zero.
    passed : bool or None
        Whether chance can explain the differences, at the validation's level. None with no test.
        A few noisy observations pass almost any curve.
    equivalent : bool or None
        Whether the difference is shown to be within the tolerance at every point, by two one-sided
        tests at the validation's level. None with no tolerance.
    error_bound, absolute_error_bound : float
        The least tolerance, relative or absolute, at which `equivalent` would be true.
    equivalence : str
        The outcome of that test in words. It says when there is too little data to tell.
    test : TestResult or None
        The most surprising point's t, with Bonferroni's p-value. It allows for the uncertainty of
        the curve, and for the scatter of repeated observations.
    finding : str
        The outcome of the test in words, or why there is none.
    points : data frame
        By value: the inputs, `actual`, `prediction`, `error` and `relative_error`.

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> validation = mm.validate(mm.fit(runs, "hyperbola"))
    >>> round(validation.against([0.5, 0.8], [1, 4]).mean_relative_error, 2)
    0.01
    """

    points: pd.DataFrame
    mean_relative_error: float
    mean_absolute_error: float
    test: TestResult | None
    passed: bool | None
    finding: str
    equivalent: bool | None
    error_bound: float
    absolute_error_bound: float
    equivalence: str

    def __str__(self) -> str:
        share, known = self.mean_relative_error, counted(len(self.points), "known value")
        size = number(self.mean_absolute_error, 3) + f", or {percent(share)}," * bool(
            share < np.inf
        )
        opening = f"Against {known}, the curve is off by {size} on average."
        return f"{opening} {self.finding} {self.equivalence}"


class _Sides(NamedTuple):
    """By point, the curve and the mean of the observations, with their variances and df."""

    x: Array
    values: Array
    fitted: Array
    fitted_df: Array
    mean: Array
    observed: Array
    observed_df: Array
    # Where other points show that observations vary, a lone one is not exact, and has no variance.
    lone: Array


def against(estimate: Estimate, x: Any, values: Any, standard: Standard) -> Agreement:
    points, _ = as_points(estimate, x)
    points, actual = _observations(points, values)
    predicted = estimate.values(points)
    error = predicted - actual
    relative = np.where(actual != 0, np.abs(error / actual), np.inf)
    columns = {"actual": actual, "prediction": predicted, "error": error}
    columns["relative_error"] = relative
    table = estimate.runs.space.table(points, columns)
    sides = _sides(estimate, points, actual)
    test, finding = _test_observations(estimate, sides, standard.alpha)
    passed = test.pvalue >= standard.alpha if test else None
    found = float(relative.mean()), float(np.abs(error).mean()), test, passed, finding
    return Agreement(table, *(found + _equivalence(sides, standard, passed)))


def _observations(points: Array, values: Any) -> tuple[Array, Array]:
    """A point for each value, where `values` may hold a row of observations for each point."""
    count = len(points)
    if isinstance(values, list | tuple) and len(values) == count:
        rows = [floats(row, "values").ravel() for row in values]
    else:
        given = floats(values, "values")
        rows = list(given if given.ndim == 2 and len(given) == count else given.reshape(-1, 1))
    sizes = [len(row) for row in rows]
    if len(rows) != count or not min(sizes, default=0) or not np.isfinite(np.hstack(rows)).all():
        raise InputError(f"values must be {count} finite numbers, or rows of them, one for each x.")
    return np.repeat(points, sizes, axis=0), np.hstack(rows)


def _sides(estimate: Estimate, points: Array, actual: Array) -> _Sides:
    x, point, count = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    point, df = point.ravel(), np.maximum(count - 1, 1)
    mean = np.bincount(point, actual) / count
    observed = np.bincount(point, (actual - mean[point]) ** 2) / df / count
    error, lone = estimate.uncertainty((x, 1.0)), (count == 1) & observed.any()
    fitted = (error.stderr * error.widening) ** 2
    return _Sides(x, estimate.values(x), fitted, error.df, mean, observed, df, lone)


def _test_observations(
    estimate: Estimate, sides: _Sides, alpha: float
) -> tuple[TestResult | None, str]:
    """At each point, the t between the curve and the mean of what was observed there."""
    x, values, fitted, fitted_df, mean, observed, df, lone = sides
    rounding = 1e-9 * np.abs(estimate.fitted).max()
    t = np.where(np.isfinite(values), (mean - values) / np.sqrt(fitted + observed), np.inf)
    share = np.nan_to_num(fitted / (fitted + observed), nan=1.0)
    noiseless = (fitted + observed <= rounding**2) & (np.abs(mean - values) <= rounding)
    tested = np.flatnonzero(~noiseless & ~lone & ~(np.isinf(fitted) & np.isfinite(values)))
    if not len(tested):
        cause = "both agree to rounding" if noiseless.all() else "its uncertainty there is unknown"
        return None, f"It is not tested against them, as {cause}."
    taken = "Allowing for their scatter" if observed.any() else "Taking them as exact"
    pvalues = _cochran_cox(t[tested], share[tested], fitted_df[tested], df[tested])
    worst, pvalue = tested[pvalues.argmin()], min(1.0, len(tested) * float(pvalues.min()))
    freedom = (float(fitted_df[worst]), float(df[worst]))[: 2 if observed[worst] else 1]
    test = TestResult("t against known values", float(t[worst]), freedom, pvalue)
    outcome = "chance can explain the difference"
    if test.pvalue < alpha:
        outcome = f"the difference is real, most clearly at {estimate.runs.space.place(x[worst])}"
    skipped = len(x) - len(tested) - int(noiseless.sum())
    left_out = f" The test leaves out {counted(skipped, 'point')} of unknown variance."
    return test, f"{taken}, {outcome} ({p_value(test.pvalue)})." + left_out * bool(skipped)


@quietly
def _errors(sides: _Sides, tail: float) -> Array:
    """The least and the greatest error that each point allows, as a share and as an amount.

    Each side's margin has its own t quantile (Banerjee). The share is from Fieller's interval for
    the ratio of the curve to the true mean, which has no end if that mean could be zero.
    """
    f, w = sides.values, sides.mean
    a = np.where(sides.fitted == 0, 0.0, sides.fitted * t_upper(sides.fitted_df, tail) ** 2)
    b = np.where(sides.lone, np.inf, sides.observed * t_upper(sides.observed_df, tail) ** 2)
    clear = np.where(w**2 > b, w**2 - b, np.nan)
    centre = np.abs([f * w / clear - 1, f - w])
    reach = np.sqrt([(a + b * f**2 / clear) / clear, a + b])
    least = np.fmax(centre - reach, 0.0)
    least[0] = np.fmax(least[0], least[1] / (np.abs(w) + np.sqrt(b)))
    return np.array([least, np.fmin(centre + reach, np.inf)])


def _equivalence(
    sides: _Sides, standard: Standard, passed: bool | None
) -> tuple[bool | None, float, float, str]:
    """Equivalence needs every point, so each has the whole level. An excess needs only one."""
    tolerance, most = standard.tolerance, _errors(sides, standard.alpha)[1]
    share, amount = map(float, most.max(axis=1))
    relative = share < np.inf and (tolerance.relative or not tolerance)
    bound = f"could be as large as {error_size(share if relative else amount, bool(relative))}"
    if amount == np.inf:
        bound = "has no bound, as a variance or a prediction is unknown"
    if not tolerance:
        return None, share, amount, f"The true difference {bound}; give a tolerance to test that."
    if tolerance.met_by(*most).all():
        return True, share, amount, f"They are equivalent: the difference is within {tolerance}."
    least = _errors(sides, standard.alpha / len(sides.x))[0]
    text = f"They are not equivalent: the difference exceeds {tolerance}."
    if tolerance.met_by(*least).all():
        text = f"There is too little data to show equivalence within {tolerance}: the difference "
        text += f"{bound}." + " Passing the test is thus no sign of agreement." * bool(passed)
    return False, share, amount, text


def _cochran_cox(t: Array, share: Array, first_df: Array, second_df: Array) -> Array:
    """The p at which the two variances' t quantiles, weighted by their shares, reach `t`.

    Welch's degrees of freedom would reject several times too often on two or three observations.
    """
    low, high = np.sort([t_two_sided(t, df) for df in (first_df, second_df)], axis=0) + 1e-100
    for _ in range(40):
        middle = np.sqrt(low * high)
        first, second = (t_upper(df, middle / 2) for df in (first_df, second_df))
        short = share * first + (1 - share) * second > np.abs(t)
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return high
