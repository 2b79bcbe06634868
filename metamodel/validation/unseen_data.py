"""The metamodel against what it was not fitted to: fresh runs, the real system, exact values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import InputError
from metamodel.data import Experiment
from metamodel.data.arrays import floats
from metamodel.estimation.distributions import TestResult
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.noise.moments import FEW_RUNS, reduce_runs, weighted_by_sigma
from metamodel.estimation.questions.points import as_points, by_point
from metamodel.support.formatting import Printable, counted, number, percent
from metamodel.validation.evidence import largest_t


@dataclass(frozen=True, eq=False, repr=False)
class FreshRuns(Printable):
    """`points` has the inputs, `mean`, `prediction` and `t`."""

    points: pd.DataFrame
    test: TestResult
    passed: bool

    def __str__(self) -> str:
        finding = "agree with" if self.passed else "contradict"
        return (
            f"Fresh runs at {counted(len(self.points), 'point')} {finding} the curve. {self.test}."
        )


def test_fresh(estimate: Estimate, runs: Experiment, alpha: float) -> FreshRuns:
    if not isinstance(runs, Experiment) or len(runs.x_names) != len(estimate.runs.x_names):
        raise InputError("The fresh runs must be an Experiment with the same inputs as the fit's.")
    transform = estimate.optimum.problem.transform
    fresh = reduce_runs(runs, estimate.noise.settings.transform)
    x, _ = as_points(estimate, runs.inputs)
    predicted = values = estimate.values(x)
    stderr = estimate.stderr_of(estimate.gradients(x))
    if transform:
        values, stderr = transform.apply(values), stderr * transform.slope(values)
    # A few fresh runs borrow the variance that the experiment shows nearby.
    own = fresh.measured & (fresh.count >= FEW_RUNS)
    nearby = estimate.run_noise(x)
    variance, df = np.where(own, [fresh.sample_variance, fresh.df], [nearby.variance, nearby.df])
    if fresh.known_variance is not None:
        fresh = weighted_by_sigma(fresh)
        variance, df = fresh.steady(pool=False)
    t = (fresh.mean - values) / np.sqrt(variance / fresh.count + stderr**2)
    t = np.where(np.isfinite(values), np.where(np.isinf(stderr), np.nan, t), np.inf)
    test = largest_t("Kleijnen's t", t, df)
    if test is None:
        raise InputError("The fresh runs cannot be tested: the fit gives no usable variance there.")
    columns = {"mean": runs.mean, "prediction": predicted, "t": t}
    return FreshRuns(by_point(estimate.runs.space, x, columns), test, test.pvalue >= alpha)


@dataclass(frozen=True, eq=False, repr=False)
class Agreement(Printable):
    """`points` has the inputs, `actual`, `prediction`, `error` and `relative_error`."""

    points: pd.DataFrame
    # Infinite if an actual value is zero.
    mean_relative_error: float
    mean_absolute_error: float

    def __str__(self) -> str:
        share = self.mean_relative_error
        return (
            f"Against {counted(len(self.points), 'known value')}, the curve is off by "
            f"{number(self.mean_absolute_error, 3)}"
            + (f", or {percent(share)}," if np.isfinite(share) else "")
            + " on average."
        )


def against(estimate: Estimate, x: Any, values: Any) -> Agreement:
    points, _ = as_points(estimate, x)
    actual = floats(values, "values").ravel()
    if len(actual) != points.shape[1] or not len(actual) or not np.isfinite(actual).all():
        raise InputError(f"values must be {points.shape[1]} finite numbers, one for each x.")
    predicted = estimate.values(points)
    error = predicted - actual
    relative = np.where(actual != 0, np.abs(error / actual), np.inf)
    columns = {
        "actual": actual,
        "prediction": predicted,
        "error": error,
        "relative_error": relative,
    }
    table = by_point(estimate.runs.space, points, columns)
    return Agreement(table, float(relative.mean()), float(np.abs(error).mean()))
