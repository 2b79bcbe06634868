"""Whether groups of runs, such as two policies, share one curve or some of its parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from curves.errors import FitError, InputError
from curves.lookup import CurveLike, resolve
from curves.operations import Array
from metamodel.data import Experiment
from metamodel.data.matching import in_common_terms
from metamodel.estimation.distributions import TestResult, f_test
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.formula.parameters import calling_for, indices_of, label_texts
from metamodel.fitting.fitted import Fit
from metamodel.fitting.named_curve import fit
from metamodel.support import cells
from metamodel.support.arguments import check_probability
from metamodel.support.document import Tabular
from metamodel.support.formatting import listed, p_value
from metamodel.support.immutable import Result
from metamodel.support.numerics import quietly
from metamodel.support.plain_text import plain


@dataclass(frozen=True, eq=False, repr=False)
class GroupComparison(Result):
    """Whether groups of runs share a curve, from `compare_groups`.

    Attributes
    ----------
    differ : bool
        Whether `test` rejects at the level `alpha`.
    test : TestResult
        Of the hypothesis that the groups agree in all the `shared` parameters.
    shared : tuple of str
        The parameters that were tested.
    alpha : float
        The level of the test.
    table : data frame
        By parameter, each group's estimate, and last the p-value that this one is shared.
    fits : dict
        Each group's `Fit`, by its label.

    Examples
    --------
    >>> groups = {
    ...     "old": mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]),
    ...     "new": mm.Experiment([1, 2, 3, 4], [3.1, 5.9, 9.1, 11.9]),
    ... }
    >>> mm.compare_groups(groups, "a + b*x").table.round(2).loc["b"].tolist()
    [1.96, 2.96, 0.0]
    """

    shared: tuple[str, ...]
    test: TestResult
    alpha: float
    table: pd.DataFrame
    fits: dict[Any, Fit]

    @property
    def differ(self) -> bool:
        return self.test.pvalue < self.alpha

    def __str__(self) -> str:
        finding = "differ" if self.differ else "show no difference"
        return (
            f"The groups {listed(self.fits)} {finding} in {listed(self.shared)}, taken together "
            f"({p_value(self.test.pvalue)}).\n{plain([groups_table(self)])}"
        )


def groups_table(found: GroupComparison, in_words: Callable[[Any], str] = str) -> Tabular:
    rows = [
        [in_words(label), *map(cells.supported, each.params, each.stderr)]
        for label, each in found.fits.items()
    ]
    rows.append(["p-value for equal values", *map(cells.p_value, found.table.iloc[:, -1])])
    return Tabular(["Group", *found.table.index], rows)


def compare_groups(
    groups: Mapping[Any, Experiment],
    curve: CurveLike,
    *,
    shared: Sequence[str] | str | None = None,
    alpha: float = 0.05,
    **options: Any,
) -> GroupComparison:
    """Fit one curve to each group of runs, and test whether the groups share its parameters.

    The groups are taken to be independent. Their inputs are matched by name, and the levels of a
    category by label.

    Parameters
    ----------
    groups : mapping
        Two or more Experiments by their labels, as `read_groups` gives them.
    curve : str, Curve or function
        As for `fit`.
    shared : str or list of str, optional
        The parameters to test. All of them by default.
    alpha : float
        The level of the test.
    **options
        Those of `fit`: `estimator`, `inference`, `transform`, `control_method`,
        `control_covariance`, `start`, `bounds`, `fixed`, `per_level`, `seed` and `y_range`.

    Returns
    -------
    GroupComparison

    Examples
    --------
    >>> groups = {
    ...     "old": mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]),
    ...     "new": mm.Experiment([1, 2, 3, 4], [3.1, 5.9, 9.1, 11.9]),
    ... }
    >>> mm.compare_groups(groups, "a + b*x").differ
    True
    >>> mm.compare_groups(groups, "a + b*x", shared="a").differ
    False
    """
    check_probability("alpha", alpha)
    labelled = dict(groups if isinstance(groups, Mapping) else enumerate(groups, 1))
    if len(labelled) < 2 or not all(isinstance(runs, Experiment) for runs in labelled.values()):
        raise InputError("groups must map two or more labels to Experiments.")
    labelled = dict(zip(labelled, in_common_terms(labelled.values()), strict=True))
    # A polynomial is centred once, on all the groups, so that its coefficients compare.
    every_x = np.concatenate([runs.inputs for runs in labelled.values()]).T
    first = next(iter(labelled.values()))
    calling = calling_for(*map(options.get, ("start", "bounds", "fixed")))
    resolved = resolve(curve, first.x_names, every_x, label_texts(first.space), calling=calling)
    fits = {label: fit(runs, resolved, **options) for label, runs in labelled.items()}
    estimates = [each.estimate for each in fits.values()]
    resolved = estimates[0].curve
    if any(each.curve.parameters != resolved.parameters for each in estimates):
        raise InputError("With per_level, every group must have the same levels.")
    named = indices_of(resolved, "shared", shared or None, pooled=True)
    chosen = [j for j in named if estimates[0].free[j]]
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
