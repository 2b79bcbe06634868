"""The tests and measures that a verdict rests on, computed once."""

from dataclasses import dataclass

import numpy as np

from curves.operations import Array
from metamodel.estimation.distributions import TestResult, t_two_sided
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.noise.error_models import refit as reweighted
from metamodel.questions.accuracy import Accuracy
from metamodel.solver.optimum import Optimum
from metamodel.validation.bound import Bound, error_bound
from metamodel.validation.leave_out import LeftOut, leave_out


@dataclass(frozen=True, eq=False)
class Evidence:
    estimate: Estimate
    # The optimum on the weights that the tests use.
    tested: Optimum
    left_out: LeftOut
    t: Array
    lack_of_fit: TestResult | None
    cross_validation: TestResult | None
    # Why the curve cannot be tested, or nothing if it can.
    obstacle: str
    bound: Bound
    # Over the region. It stands in for the tests where a tolerance is given and they lack noise.
    accuracy: Accuracy | None = None

    @property
    def lacks_noise(self) -> bool:
        """Whether the tests could be run, if only something measured the noise."""
        optimum = self.estimate.optimum
        spare = len(optimum.fitted) > optimum.rank
        return spare and not self.estimate.noise.errors.moments.noise_measured and not self.exact

    @property
    def exact(self) -> bool:
        """Whether replicates leave no noise to test against, and the curve no misfit."""
        optimum, noise = self.estimate.optimum, self.estimate.noise
        replicated = noise.plain.noiseless or bool(noise.plain.pure_df)
        spare = len(optimum.fitted) > optimum.rank
        untested = self.lack_of_fit is None and not noise.plain.dispersion
        return optimum.exact and replicated and spare and untested


def gather(estimate: Estimate, alpha: float, refit: bool) -> Evidence:
    optimum, noise = estimate.optimum, estimate.noise
    errors, problem = noise.errors, optimum.problem
    obstacle = _obstacle(estimate)
    diagonal = problem.whiten.basis is None
    on_test_weights = optimum
    if not (obstacle and diagonal):
        on_test_weights = reweighted(optimum, errors.test_whitening)
    tested = optimum if obstacle else on_test_weights
    own = optimum if diagonal else on_test_weights
    left_out = leave_out(own, refit)
    lack_of_fit = cross_validation = None
    if obstacle:
        t = _studentised(left_out)
    else:
        lack_of_fit = errors.lack_of_fit(optimum, tested)
        left_on_test_weights = left_out if own is tested else leave_out(tested, refit)
        t = errors.surprises(left_on_test_weights.t_statistics(errors.mean_covariance), tested)
        cross_validation = largest_t("Kleijnen's t", t, errors.mean_covariance.df)
        if lack_of_fit is None and not errors.moments.dispersion:
            obstacle = "the fit is exact, and no noise is left to test it against"
            cross_validation, t = None, np.full(len(t), np.nan)
    bound = error_bound(
        noise.original,
        estimate.fitted,
        alpha,
        pool=errors.pools,
        exact=optimum.exact,
        possible=noise.possible,
    )
    return Evidence(estimate, tested, left_out, t, lack_of_fit, cross_validation, obstacle, bound)


def _obstacle(estimate: Estimate) -> str:
    moments = estimate.noise.errors.moments
    if len(moments.mean) <= estimate.optimum.rank:
        return "the curve has as many parameters as there are design points"
    if moments.noiseless:
        return "the replications are identical, so they do not measure the noise"
    if not moments.noise_measured:
        return "there are no replicates to measure the noise"
    return ""


def _studentised(left_out: LeftOut) -> Array:
    """With no replicates, the other points' residuals stand in for the noise. It is no test."""
    optimum = left_out.optimum
    df = len(optimum.fitted) - optimum.rank - 1
    if df < 1 or optimum.exact:
        return np.full(len(optimum.fitted), np.nan)
    spare = np.where(np.isnan(left_out.residuals), np.nan, 1 - optimum.leverage)
    others = np.maximum(optimum.cost - optimum.residuals**2 / spare, 0) / df
    return optimum.residuals / np.sqrt(others * spare)


def largest_t(name: str, t: Array, df: Array) -> TestResult | None:
    """The most surprising of several t statistics, with Bonferroni's p-value."""
    if np.isnan(t).all():
        return None
    pvalues = t_two_sided(t, df)
    worst = int(np.nanargmin(pvalues))
    pvalue = min(1.0, len(t) * float(pvalues[worst]))
    return TestResult(name, float(t[worst]), (float(df[worst]),), pvalue)
