"""The Validation: a verdict on one fit, and all that stands behind it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import InputError, MetamodelError
from metamodel.data import Experiment
from metamodel.estimation.distributions import TestResult, t_upper
from metamodel.estimation.noise.error_models import ErrorModel
from metamodel.fitting import Fit
from metamodel.solver.optimum import Optimum
from metamodel.support import cells
from metamodel.support.arguments import check_choice
from metamodel.support.formatting import listed, number
from metamodel.support.immutable import Result
from metamodel.support.numerics import quietly
from metamodel.support.plain_text import plain
from metamodel.support.tolerance import Standard, checked_standard
from metamodel.validation import double_cv as halving
from metamodel.validation import unseen_data, verdict
from metamodel.validation.assumptions import check_assumptions
from metamodel.validation.checks import Check, as_question, checks_of_fit
from metamodel.validation.double_cv import DoubleCrossValidation
from metamodel.validation.evidence import Evidence, gather
from metamodel.validation.influence import Influence, influence
from metamodel.validation.projected_residuals import projected_residuals
from metamodel.validation.verdict import Explanation


def validate(
    fit: Fit,
    *,
    alpha: float = 0.05,
    tolerance: float | str | None = None,
    absolute_tolerance: float | None = None,
    refit: bool = False,
) -> "Validation":
    """Judge a fit: is its misfit real, and how large can its error be?

    Parameters
    ----------
    fit : Fit
        The curve to judge.
    alpha : float
        The level of the tests. The error bound holds with confidence 1 − `alpha`.
    tolerance : float or str, optional
        The relative error that you can accept, as 0.1 or "10%".
    absolute_tolerance : float, optional
        The same in the units of y. Given both, each design point may meet either.
    refit : bool
        Whether to leave each point out by a refit, in place of the single-regression shortcut.

    Returns
    -------
    Validation

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> mm.validate(mm.fit(runs, "hyperbola")).verdict
    'valid'
    >>> mm.validate(mm.fit(runs, "linear"), tolerance="10%").verdict
    'rejected'
    """
    if not isinstance(fit, Fit):
        raise InputError(
            f"validate needs a Fit, not {type(fit).__name__}. For a ranking, use .best."
        )
    return judge(fit, checked_standard(alpha, tolerance, absolute_tolerance), bool(refit))


@quietly
def judge(fit: Fit, standard: Standard, refit: bool = False) -> "Validation":
    evidence = gather(fit.estimate, standard.alpha, refit)
    if standard.tolerance and evidence.lacks_noise and not fit.estimate.soundness.flaw:
        evidence = replace(evidence, accuracy=fit.accuracy)
    return Validation(fit, standard, evidence)


def bound_text(validation: "Validation", like: "Validation | None" = None) -> str:
    """As the verdict gives it. In a table, all are relative or absolute `like` the first."""
    if np.isinf(validation.absolute_error_bound):
        return cells.MISSING
    first = like or validation
    absolute = verdict.reads_as_absolute(first.evidence, validation.standard.tolerance)
    return verdict.bound_in_words(validation.evidence, absolute)


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Result):
    """The verdict on one fit, and all that stands behind it.

    A test that does not apply is None, and `checks` says why.

    Attributes
    ----------
    fit : Fit
        What was judged.

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> validation = mm.validate(mm.fit(runs, "hyperbola"))
    >>> validation.verdict, round(validation.r_squared, 2)
    ('valid', 0.99)
    """

    fit: Fit
    standard: Standard
    """Internal: the level and the tolerance."""
    evidence: Evidence
    """Internal: the tests and measures behind the verdict."""

    @property
    def _errors(self) -> ErrorModel:
        return self.fit.estimate.noise.errors

    @property
    def _optimum(self) -> Optimum:
        return self.fit.estimate.optimum

    @cached_property
    @quietly
    def verdict(self) -> str:
        """One of valid, approximate, inconclusive and rejected."""
        return verdict.decide(self.evidence, self.alpha, self.standard.tolerance)

    @property
    def alpha(self) -> float:
        """The level of the tests, as given."""
        return self.standard.alpha

    @property
    def tolerance(self) -> float | None:
        """The relative tolerance, as a share."""
        return self.standard.tolerance.relative or None

    @property
    def absolute_tolerance(self) -> float | None:
        """The tolerance in the units of y."""
        return self.standard.tolerance.absolute or None

    @property
    def reasons(self) -> tuple[str, ...]:
        """Sentences, of which the first is the summary."""
        return (*self.explanation.sentences, *map(str, self.fit.estimate.search_faults))

    @cached_property
    @quietly
    def explanation(self) -> Explanation:
        """Internal: the reasons, apart from the problems of the fit."""
        return verdict.explain(self.evidence, self.alpha, self.standard.tolerance)

    @property
    def lack_of_fit(self) -> TestResult | None:
        """The test of lack of fit that holds its level for this error model."""
        return self.evidence.lack_of_fit

    @property
    def cross_validation(self) -> TestResult | None:
        """The most surprising of Kleijnen's t statistics, with Bonferroni's p-value."""
        return self.evidence.cross_validation

    @cached_property
    @quietly
    def classical_f(self) -> TestResult | None:
        """The commonly printed F test of lack of fit. It does not decide the verdict."""
        tested, obstacle = self.evidence.tested, self.evidence.obstacle
        return None if obstacle else self._errors.classical_f(self._optimum, tested)

    @cached_property
    @quietly
    def rao(self) -> TestResult | None:
        """Rao's F test of lack of fit. It decides the verdict only for the estimator gls."""
        tested, obstacle = self.evidence.tested, self.evidence.obstacle
        return None if obstacle else self._errors.rao(self._optimum, tested)

    @cached_property
    def checks(self) -> tuple[Check, ...]:
        """The four tests of fit, each as a `Check` with its question and its outcome."""
        return checks_of_fit(self.evidence, self.classical_f, self.rao, self.alpha)

    @cached_property
    @quietly
    def assumptions(self) -> tuple[Check, ...]:
        """A `Check` each for normality, equal variance and independence of the noise."""
        return check_assumptions(self.fit.estimate, self.alpha)

    @property
    @quietly
    def sums_of_squares(self) -> pd.DataFrame:
        """The table behind the classical F: `sum_of_squares`, `df` and `mean_square`."""
        misfit, pure = self._errors.sums_of_squares(self._optimum, self.evidence.tested)
        k, pure_df = self.fit.runs.n_points - self._optimum.rank, self._errors.moments.pure_df
        sums, df = np.array([misfit, pure, misfit + pure]), np.array([k, pure_df, k + pure_df])
        means = np.where(df > 0, sums / df, np.nan)
        columns = {"sum_of_squares": sums, "df": df, "mean_square": means}
        return pd.DataFrame(columns, ["lack of fit", "pure error", "residual"])

    @property
    @quietly
    def r_squared(self) -> float:
        """The share of the variation among the runs that the curve explains, on its weights."""
        errors, means = self._errors, self._errors.moments.mean
        mean, ones = errors.whitening(np.stack([means, np.ones(len(means))]))
        spread = mean - ones * (mean @ ones) / (ones @ ones)
        total = spread @ spread + errors.pure_error
        return float(1 - self.fit.sse / total) if total > self._optimum.rounding**2 else np.nan

    @property
    def adjusted_r_squared(self) -> float:
        """`r_squared`, adjusted for the number of parameters."""
        spare, rank = self._errors.residual_df(self._optimum), self._optimum.rank
        return 1 - (1 - self.r_squared) * (spare + rank - 1) / spare if spare else np.nan

    @property
    @quietly
    def press(self) -> float:
        """`Fit.sse` with each point predicted from the others. NaN if some point cannot be."""
        whitened = self._errors.whitening(self.evidence.left_out.residuals)
        return float(whitened @ whitened) + self._errors.pure_error

    @property
    @quietly
    def leave_one_out_error(self) -> float:
        """The root mean square error, in the units of y, of each mean predicted from the others."""
        problem = self._optimum.problem
        missed = problem.link.inverse(problem.y) - self.left_out
        return float(np.sqrt(missed @ missed / len(missed)))

    @property
    @quietly
    def left_out(self) -> np.ndarray:
        """Internal: each mean as the others predict it, in the units of y. NaN if they cannot."""
        problem = self._optimum.problem
        return problem.link.inverse(problem.y - self.evidence.left_out.residuals)

    @property
    @quietly
    def error_bound(self) -> float:
        """A bound on the relative error at all design points, with confidence 1 − alpha."""
        return float(self.evidence.bound.relative.max())

    @property
    def absolute_error_bound(self) -> float:
        """The same bound in the units of y."""
        return float(self.evidence.bound.absolute.max())

    @cached_property
    @quietly
    def _influence(self) -> Influence:
        return influence(self.evidence.left_out, self._errors.unit_variance(self._optimum))

    @property
    @quietly
    def points(self) -> pd.DataFrame:
        """A table with a row for each design point.

        After the inputs come `runs`, `mean`, `fitted` and `residual`; the `margin` of the mean,
        `error_bound` and `runs_needed`; Kleijnen's `t` and `t_critical`; and the measures of
        influence `leverage`, `dffits`, `cooks_distance`, `fitted_change` and `influential`.
        """
        evidence, runs, measures = self.evidence, self.fit.runs, self._influence
        bound = evidence.bound
        df = np.nan if evidence.obstacle else self._errors.mean_covariance.df
        columns = {
            "runs": runs.count,
            "mean": bound.mean,
            "fitted": bound.fitted,
            "residual": bound.mean - bound.fitted,
            "margin": bound.margin,
            "error_bound": bound.relative,
            "runs_needed": verdict.runs_needed(evidence, self.standard.tolerance),
            "leverage": evidence.left_out.optimum.leverage,
            "t": evidence.t,
            "t_critical": t_upper(df, self.alpha / (4 * runs.n_points)),
            "dffits": measures.dffits,
            "cooks_distance": measures.cooks_distance,
            "fitted_change": measures.fitted_change,
            "influential": measures.influential,
        }
        return runs.space.table(runs.inputs, columns)

    @property
    @quietly
    def projected_residuals(self) -> pd.DataFrame:
        """Cook and Tsai's residuals, which the curve's own curvature does not bias.

        A row for each design point has the inputs, the `residual` on the scale of the fit, and the
        same `standardised`. The last is NaN where no degree of freedom is left.
        """
        return projected_residuals(self.evidence)

    @property
    def dfthetas(self) -> pd.DataFrame:
        """How many standard errors each design point (row) moves each parameter."""
        names = list(self.fit.curve.parameters)
        return pd.DataFrame(self._influence.dfthetas, columns=names, copy=True)

    @property
    def influential(self) -> tuple[str, ...]:
        """The points with a large DFFITS, named by their inputs, the most influential first."""
        measures = self._influence
        chosen = np.flatnonzero(measures.influential)
        return tuple(map(self.fit.runs.where, chosen[np.argsort(-np.abs(measures.dffits[chosen]))]))

    @cached_property
    def double_cv(self) -> DoubleCrossValidation | None:
        """`double_cross_validate` on the split that suits the runs, or None if none does."""
        try:
            return self.double_cross_validate(halving.default_split(self.fit.estimate))
        except MetamodelError:
            return None

    @quietly
    def double_cross_validate(self, split: str) -> DoubleCrossValidation:
        """Fit the curve to each half of the runs, and predict the other half.

        Parameters
        ----------
        split : {"points", "replications"}
            Whether the halves are alternate design points, or alternate runs at every point.

        Returns
        -------
        DoubleCrossValidation

        Examples
        --------
        >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
        >>> validation = mm.validate(mm.fit(runs, "hyperbola"))
        >>> validation.double_cross_validate("replications").test.pvalue > 0.05
        True
        """
        check_choice("split", split, halving.SPLITS)
        return halving.double_cross_validate(self.fit.estimate, split)

    @quietly
    def test_fresh(self, runs: Experiment) -> unseen_data.FreshRuns:
        """Test the curve on runs that it has not seen, at old or new design points.

        Parameters
        ----------
        runs : Experiment
            The fresh runs. Their inputs are matched by name, and the levels of a category by label.

        Returns
        -------
        FreshRuns

        Examples
        --------
        >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
        >>> old, new = runs.subset(runs.replication < 10), runs.subset(runs.replication >= 10)
        >>> fresh = mm.validate(mm.fit(old, "hyperbola")).test_fresh(new)
        >>> fresh.passed
        True
        """
        return unseen_data.test_fresh(self.fit.estimate, runs, self.alpha)

    @quietly
    def against(
        self,
        x: Any,
        values: Any,
        *,
        tolerance: float | str | None = None,
        absolute_tolerance: float | None = None,
    ) -> unseen_data.Agreement:
        """Compare the curve with observations of the real system, or with an exact solution.

        Parameters
        ----------
        x : number, array, mapping or data frame
            The inputs, as for `Fit.predict`.
        values : array
            A value for each point, or a row of independent observations. Repeating a point in `x`
            does the same. If no point has several values, they are all taken as exact.
        tolerance, absolute_tolerance : optional
            The difference that you can accept, as in `validate`. By default the validation's.

        Returns
        -------
        Agreement
            The errors, whether chance can explain them, and whether they are within the tolerance.

        Examples
        --------
        >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
        >>> validation = mm.validate(mm.fit(runs, "hyperbola"))
        >>> validation.against([0.5, 0.8], [[0.9, 1.0, 1.2], [3.6, 4.3, 4.2]]).passed
        True
        """
        own = checked_standard(self.alpha, tolerance, absolute_tolerance)
        return unseen_data.against(
            self.fit.estimate, x, values, own if own.tolerance else self.standard
        )

    def __str__(self) -> str:
        lines = [f"Verdict on {self.fit.curve.name}: {self.verdict}.", *self.reasons]
        lines += [f"  {plain([as_question(check)])}" for check in self.checks]
        lines.append(
            f"  R² {number(self.r_squared)}, adjusted {number(self.adjusted_r_squared)}; "
            f"SSE/PRESS {number(self.fit.sse / self.press if self.press else np.nan, 3)}."
        )
        if named := listed([f"({place})" for place in self.influential], 4):
            lines.append(f"  Influential points: {named}.")
        return "\n".join(lines)
