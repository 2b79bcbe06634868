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
from metamodel.estimation.formula.groups import test_agreement
from metamodel.support.formatting import Printable, number, text_table

SPLITS = ("points", "replications")
_HALVES = ["first", "second"]


@dataclass(frozen=True, eq=False, repr=False)
class DoubleCrossValidation(Printable):
    split: str
    # A column for each half.
    params: pd.DataFrame
    # That the halves have the same parameters; None if one of them does not identify them all.
    test: TestResult | None
    # By fitting half, unweighted and in the units of y: r_squared, r_squared_held_out, mse, and
    # mspe (the mean squared prediction error of a held-out run).
    halves: pd.DataFrame

    def __str__(self) -> str:
        tables = [
            text_table(["", *_HALVES], [[str(name), *map(number, row)] for name, row in rows])
            for rows in (self.params.iterrows(), self.halves.T.iterrows())
        ]
        test = self.test or "The halves' parameters cannot be compared."
        return "\n".join([f"Double cross-validation by {self.split}", *tables, str(test)])


def default_split(estimate: Estimate) -> str:
    """Correlated points would make halves by points depend on each other."""
    ample = estimate.runs.n_points // 2 >= estimate.free.sum() + 2
    wanted = estimate.noise.errors.correlated or not ample
    return "replications" if wanted and _replicated(estimate.runs) else "points"


def _replicated(runs: Experiment) -> bool:
    return runs.y is not None and runs.count.min() >= 2


def double_cross_validate(estimate: Estimate, split: str) -> DoubleCrossValidation:
    runs = estimate.runs
    first = _first_half(estimate, split)
    halves = [runs.subset(first), runs.subset(~first)]
    fits = [fit_again(estimate, half) for half in halves]
    rows = []
    for fitted, own, other in zip(fits, halves, halves[::-1], strict=True):
        (error, r_squared), (missed, held_out) = _errors(fitted, own), _errors(fitted, other)
        spare = own.n_runs - fitted.optimum.rank
        rows.append(
            (r_squared, held_out, error / spare if spare else np.nan, missed / other.n_runs)
        )
    try:
        test = test_agreement(fits, list(np.flatnonzero(estimate.free)))
    except FitError:
        test = None
    return DoubleCrossValidation(
        split,
        pd.DataFrame(
            np.column_stack([f.theta for f in fits]), list(estimate.curve.parameters), _HALVES
        ),
        test,
        pd.DataFrame(rows, _HALVES, ["r_squared", "r_squared_held_out", "mse", "mspe"]),
    )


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
        return chosen if runs.point is None else chosen[runs.point]
    if not _replicated(runs) or runs.point is None:
        raise InputError("A split by replications needs two or more single runs at every point.")
    if estimate.noise.errors.correlated and runs.replication is not None:
        return runs.replication % 2 == 0
    order = np.lexsort(
        (runs.point,) if runs.replication is None else (runs.replication, runs.point)
    )
    first = np.empty(len(order), bool)
    first[order] = np.arange(len(order)) % 2 == 0
    return first


def _errors(fitted: Estimate, runs: Experiment) -> tuple[float, float]:
    """The sum of squared errors over the runs, and R²."""
    within = float(np.nansum((runs.count - 1) * runs.sd**2))
    error = within + runs.count @ (runs.mean - fitted.values(runs.inputs.T)) ** 2
    total = within + runs.count @ (runs.mean - np.average(runs.mean, weights=runs.count)) ** 2
    return float(error), float(1 - error / total)
