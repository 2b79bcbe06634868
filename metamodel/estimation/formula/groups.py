"""Whether groups of runs, such as two policies, share one curve or some of its parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from curves.errors import FitError, InputError
from curves.lookup import CurveLike, resolve
from curves.operations import Array
from metamodel.data import Experiment
from metamodel.estimation.distributions import TestResult, f_test
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.formula.fitted import Fit
from metamodel.estimation.formula.fitting import fit
from metamodel.estimation.formula.parameters import by_index
from metamodel.support.arguments import check_probability
from metamodel.support.formatting import Printable, listed, number, p_value, text_table
from metamodel.support.numerics import quietly


@dataclass(frozen=True, eq=False, repr=False)
class GroupComparison(Printable):
    """`test` is of the hypothesis that the groups agree in all the `shared` parameters."""

    shared: tuple[str, ...]
    test: TestResult
    alpha: float
    # By parameter: each group's estimate, and last the p-value that this one is shared.
    table: pd.DataFrame
    _fits: dict[Any, Fit]

    @property
    def fits(self) -> Mapping[Any, Fit]:
        return MappingProxyType(self._fits)

    @property
    def differ(self) -> bool:
        return self.test.pvalue < self.alpha

    def __str__(self) -> str:
        finding = "differ" if self.differ else "show no difference"
        rows = [[str(name), *map(number, row)] for name, row in self.table.iterrows()]
        return (
            f"The groups {listed(self._fits)} {finding} in {listed(self.shared)}, taken together "
            f"({p_value(self.test.pvalue)}).\n"
            + text_table(["parameter", *map(str, self.table.columns)], rows)
        )


def compare_groups(
    groups: Mapping[Any, Experiment],
    curve: CurveLike,
    *,
    shared: Sequence[str] | str | None = None,
    alpha: float = 0.05,
    **options: Any,
) -> GroupComparison:
    """Fit the curve to each group, and test that they agree in the `shared` parameters (all).

    The groups are taken to be independent of each other. `options` are those of `fit`.
    """
    check_probability("alpha", alpha)
    labelled = dict(groups if isinstance(groups, Mapping) else enumerate(groups, 1))
    if len(labelled) < 2 or not all(isinstance(runs, Experiment) for runs in labelled.values()):
        raise InputError("groups must map two or more labels to Experiments.")
    if len({len(runs.x_names) for runs in labelled.values()}) > 1:
        raise InputError("The groups must have the same inputs.")
    # A polynomial is centred once, on all the groups, so that its coefficients compare.
    every_x = np.concatenate([runs.inputs for runs in labelled.values()]).T
    resolved = resolve(curve, next(iter(labelled.values())).x_names, every_x)
    fits = {label: fit(runs, resolved, **options) for label, runs in labelled.items()}
    estimates = [each.estimate for each in fits.values()]
    names = [shared] if isinstance(shared, str) else shared or resolved.parameters
    chosen = [j for j in by_index(resolved, "shared", dict.fromkeys(names)) if estimates[0].free[j]]
    if not chosen:
        raise InputError("shared names no parameter that is fitted.")
    table = pd.DataFrame({label: each.params for label, each in fits.items()})
    testable = np.all([np.isfinite(each.stderr) & each.free for each in estimates], axis=0)
    pvalues = [
        test_agreement(estimates, [j]).pvalue if ok else np.nan for j, ok in enumerate(testable)
    ]
    table.insert(len(fits), "pvalue", pvalues, allow_duplicates=True)
    tested = tuple(resolved.parameters[j] for j in chosen)
    return GroupComparison(tested, test_agreement(estimates, chosen), alpha, table, fits)


@quietly
def test_agreement(estimates: Sequence[Estimate], chosen: list[int]) -> TestResult:
    """The differences from the first group against their covariance, in Johansen's F form."""
    for each in estimates:
        if names := [each.curve.parameters[j] for j in chosen if np.isinf(each.stderr[j])]:
            raise FitError(f"The runs of one group do not identify {listed(names)}.")
    size, others = len(chosen), len(estimates) - 1
    contrast = np.hstack([-np.tile(np.eye(size), (others, 1)), np.eye(size * others)])
    roots = [each.covariance.root[chosen] * each.covariance.interval_factor for each in estimates]
    spread: Array = contrast @ block_diag(*roots)
    scale = np.linalg.norm(spread, axis=1) + 1e-300
    difference = contrast @ np.concatenate([each.theta[chosen] for each in estimates]) / scale
    left, singular, right = np.linalg.svd(spread / scale[:, None], full_matrices=False)
    q = size * others
    if len(singular) < q or singular[-1] < 1e-12:
        raise FitError("The groups have too little noise, or too few replications, to be tested.")
    statistic = float(((difference @ left / singular) ** 2).sum())
    # Each group's share of the covariance, and how well that share is known.
    roughness, first = 0.0, 0
    for each, root in zip(estimates, roots, strict=True):
        block = right[:, first : first + root.shape[1]]
        share, first = block @ block.T, first + root.shape[1]
        df = each.df[chosen].min()
        roughness += (np.trace(share @ share) + np.trace(share) ** 2) / (2 * df)
    divisor = q + 2 * roughness - 6 * roughness / (q + 2)
    df = q * (q + 2) / (3 * roughness) if roughness else np.inf
    return f_test("F for equal parameters", statistic / divisor, q, df)
