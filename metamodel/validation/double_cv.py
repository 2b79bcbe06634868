"""Double cross-validation: fit each half of the runs, and predict the other."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from curves.errors import FitError, InputError
from curves.operations import Array
from metamodel.data import Experiment
from metamodel.estimation.distributions import TestResult
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.formula.fitting import fit_again
from metamodel.estimation.noise.error_models import KnownVariance
from metamodel.estimation.noise.moments import relative_precision
from metamodel.fitting.groups import test_agreement
from metamodel.support import cells
from metamodel.support.document import Tabular
from metamodel.support.immutable import Result
from metamodel.support.plain_text import plain

SPLITS = ("points", "replications")
_HALVES = ["first", "second"]


@dataclass(frozen=True, eq=False, repr=False)
class DoubleCrossValidation(Result):
    """The curve fitted to each half of the runs, and tried on the other half.

    Attributes
    ----------
    split : {"points", "replications"}
        How the runs were halved.
    params : data frame
        By parameter, the estimates of the `first` and the `second` half.
    test : TestResult or None
        That the halves have the same parameters. None if one does not identify them all.
    halves : data frame
        For each half's curve: `r_squared` and `mse` on its own runs, and `r_squared_held_out` and
        `mspe` on the others. All are on the scale and the weights of the whole fit. Unless the
        estimator is `ols`, a right curve's `mse` and `mspe` are therefore near 1.

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> validation = mm.validate(mm.fit(runs, "hyperbola"))
    >>> validation.double_cv.halves.loc["first", ["mse", "mspe"]].round(2).tolist()
    [1.0, 1.02]
    """

    split: str
    params: pd.DataFrame
    test: TestResult | None
    halves: pd.DataFrame

    def __str__(self) -> str:
        test = self.test or "The halves' parameters cannot be compared."
        return f"Double cross-validation by {self.split}\n{plain([halves_table(self)])}\n{test}"


def halves_table(found: DoubleCrossValidation, stderr: pd.Series | None = None) -> Tabular:
    """The standard errors of the whole fit say how many digits the parameters deserve."""
    rows = [
        [name, *(cells.supported(v, np.inf if stderr is None else stderr[name]) for v in values)]
        for name, *values in found.params.itertuples()
    ]
    halves = found.halves
    rows += [
        ["R² on its own runs", *(cells.fixed(each, 4) for each in halves.r_squared)],
        ["R² on the other half", *(cells.fixed(each, 4) for each in halves.r_squared_held_out)],
        ["Mean squared error on its own runs", *map(cells.number, halves.mse)],
        ["Mean squared error on the other half", *map(cells.number, halves.mspe)],
    ]
    caption = (
        "The errors are on the weights of the whole fit. Unless those are equal, the mean squared "
        "errors of a right curve are near 1."
    )
    return Tabular(["Fitted to", "First half", "Second half"], rows, caption)


def default_split(estimate: Estimate) -> str:
    """Correlated points would make halves by points depend on each other."""
    ample = estimate.runs.n_points // 2 >= estimate.free.sum() + 2
    wanted = estimate.noise.errors.correlated or not ample
    return "replications" if wanted and _replicated(estimate.runs) else "points"


def _replicated(runs: Experiment) -> bool:
    least = 2 * (1 if runs.feature.averages else runs.feature.fewest)
    return runs.point is not None and runs.rows_a_point.min() >= least


def double_cross_validate(estimate: Estimate, split: str) -> DoubleCrossValidation:
    runs = estimate.runs
    first = _first_half(estimate, split)
    fits = [fit_again(estimate, runs.subset(half)) for half in (first, ~first)]
    rows = []
    for fitted, own in zip(fits, (first, ~first), strict=True):
        error, r_squared, count = _errors(estimate, fitted, own)
        missed, held_out, held = _errors(estimate, fitted, ~own)
        spare = count - fitted.optimum.rank
        rows.append((r_squared, held_out, error / spare if spare else np.nan, missed / held))
    try:
        test = test_agreement(fits, list(np.flatnonzero(estimate.free)))
    except FitError:
        test = None
    params = pd.DataFrame([each.theta for each in fits], _HALVES, list(estimate.curve.parameters)).T
    halves = pd.DataFrame(rows, _HALVES, ["r_squared", "r_squared_held_out", "mse", "mspe"])
    return DoubleCrossValidation(split, params, test, halves)


def _first_half(estimate: Estimate, split: str) -> Array:
    runs = estimate.runs
    if split == "points":
        if runs.n_points // 2 <= estimate.free.sum():
            raise InputError("Each half needs more design points than the curve has parameters.")
        chosen = np.arange(runs.n_points) % 2 == 0
        if len(runs.x_names) > 1:
            # On a grid, every other row can hold an input constant; a chessboard does not.
            ranks = sum(np.unique(column, return_inverse=True)[1] for column in runs.inputs.T)
            board = np.asarray(ranks) % 2 == 0
            chosen = board if 0.4 <= board.mean() <= 0.6 else chosen
        if (course := estimate.noise.plain.course) and course.settings > 1:
            chosen = course.setting % 2 == 0
        return chosen if runs.point is None else chosen[runs.point]
    if not _replicated(runs) or runs.point is None:
        raise InputError(
            "A split by replications needs two or more single runs at every point, and a "
            "percentile twice the runs that it needs."
        )
    if estimate.noise.errors.correlated and runs.replication is not None:
        course = estimate.noise.plain.course
        return (course.label if course else runs.replication) % 2 == 0
    labels = () if runs.replication is None else (runs.replication,)
    order = np.lexsort((*labels, runs.point))
    first = np.empty(len(order), bool)
    first[order] = np.arange(len(order)) % 2 == 0
    return first


def _errors(whole: Estimate, half: Estimate, chosen: Array) -> tuple[float, float, float]:
    """The sum of squared errors of the half's curve over the chosen runs, its R², and their count.

    Both halves are measured as `Fit.sse` measures the whole: on its scale and weights, and after
    its controls. Otherwise the half with the noisiest point would always look worse.
    """
    runs, errors = whole.runs, whole.noise.errors
    moments, weight = errors.moments, errors.weights / errors.moments.count
    curve = whole.optimum.problem.predict(half.theta)
    if runs.point is None or moments.deviations is None:
        y, count, within = moments.mean, runs.count, weight * moments.df * moments.sample_variance
    else:
        count = np.ones(len(runs.point), int) if runs.trials is None else runs.trials.astype(int)
        y = moments.mean[runs.point] + moments.deviations / np.sqrt(count)
        curve, weight = curve[runs.point], weight[runs.point]
        within = weight * count * y * (1 - y) * (runs.trials is not None)
        # Known variances are those of sigma, unless they are what known controls leave.
        if (
            isinstance(errors, KnownVariance)
            and runs.sigma is not None
            and not whole.noise.controlled
        ):
            weight *= relative_precision(runs)
    y, curve, weight = y[chosen], curve[chosen], (weight * count)[chosen]
    error, total = (
        within[chosen].sum() + weight @ (y - centre) ** 2
        for centre in (curve, np.average(y, weights=weight))
    )
    return float(error), float(1 - error / total), float(count[chosen].sum())
