"""The metamodel against what it was not fitted to: fresh runs, the real system, exact values."""

from dataclasses import dataclass
from typing import Any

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
from metamodel.support.formatting import counted, number, p_value, percent
from metamodel.support.immutable import Result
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

    def __str__(self) -> str:
        share, known = self.mean_relative_error, counted(len(self.points), "known value")
        size = number(self.mean_absolute_error, 3) + f", or {percent(share)}," * bool(
            share < np.inf
        )
        return f"Against {known}, the curve is off by {size} on average. {self.finding}"


def against(estimate: Estimate, x: Any, values: Any, alpha: float) -> Agreement:
    points, _ = as_points(estimate, x)
    points, actual = _observations(points, values)
    predicted = estimate.values(points)
    error = predicted - actual
    relative = np.where(actual != 0, np.abs(error / actual), np.inf)
    columns = {"actual": actual, "prediction": predicted, "error": error}
    columns["relative_error"] = relative
    table = estimate.runs.space.table(points, columns)
    test, finding = _test_observations(estimate, points, actual, alpha)
    means = float(relative.mean()), float(np.abs(error).mean())
    return Agreement(table, *means, test, test.pvalue >= alpha if test else None, finding)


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


def _test_observations(
    estimate: Estimate, points: Array, actual: Array, alpha: float
) -> tuple[TestResult | None, str]:
    """At each point, the t between the curve and the mean of what was observed there."""
    x, point, count = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    point, df = point.ravel(), np.maximum(count - 1, 1)
    mean = np.bincount(point, actual) / count
    observed = np.bincount(point, (actual - mean[point]) ** 2) / df / count
    error, values = estimate.uncertainty((x, 1.0)), estimate.values(x)
    fitted, rounding = (error.stderr * error.widening) ** 2, 1e-9 * np.abs(estimate.fitted).max()
    t = np.where(np.isfinite(values), (mean - values) / np.sqrt(fitted + observed), np.inf)
    share = np.nan_to_num(fitted / (fitted + observed), nan=1.0)
    noiseless = (fitted + observed <= rounding**2) & (np.abs(mean - values) <= rounding)
    # Where other points show that observations vary, a lone one is not exact, and has no variance.
    lone = (count == 1) & observed.any()
    tested = np.flatnonzero(~noiseless & ~lone & ~(np.isinf(fitted) & np.isfinite(values)))
    if not len(tested):
        cause = "both agree to rounding" if noiseless.all() else "its uncertainty there is unknown"
        return None, f"It is not tested against them, as {cause}."
    taken = "Allowing for their scatter" if observed.any() else "Taking them as exact"
    pvalues = _cochran_cox(t[tested], share[tested], error.df[tested], df[tested])
    worst, pvalue = tested[pvalues.argmin()], min(1.0, len(tested) * float(pvalues.min()))
    freedom = (float(error.df[worst]), float(df[worst]))[: 2 if observed[worst] else 1]
    test = TestResult("t against known values", float(t[worst]), freedom, pvalue)
    outcome = "chance can explain the difference"
    if test.pvalue < alpha:
        outcome = f"the difference is real, most clearly at {estimate.runs.space.place(x[worst])}"
    skipped = len(count) - len(tested) - int(noiseless.sum())
    left_out = f" The test leaves out {counted(skipped, 'point')} of unknown variance."
    return test, f"{taken}, {outcome} ({p_value(test.pvalue)})." + left_out * bool(skipped)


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
