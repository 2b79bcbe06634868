"""Checks of what the intervals assume about the noise: normal, of equal variance, independent."""

import math

import numpy as np

from curves.operations import Array
from metamodel.estimation.distributions import TestResult, chi_square_test
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.noise import noise_tests
from metamodel.estimation.noise.noise_model import Noise
from metamodel.validation.checks import Check, check

_MOST_POINTS = 100
# The Shapiro–Wilk p-value holds up to this size.
_MOST_VALUES = 5000
_LEAST_RESIDUALS = 8


def standardised_runs(estimate: Estimate) -> Array | None:
    """Each run's distance from the curve, in standard deviations. None for a summary."""
    errors, optimum = estimate.noise.errors, estimate.optimum
    moments, point = errors.moments, estimate.runs.point
    if moments.deviations is None or point is None or not moments.are_plain_runs:
        return None
    variance = errors.unit_variance(optimum) if errors.pools else moments.steady(False)[0][point]
    return (moments.deviations + (moments.mean - optimum.fitted)[point]) / np.sqrt(variance)


def standardised_about(noise: Noise, fitted: Array) -> Array | None:
    """The same about any values at the design points. None unless replicates measure the noise."""
    moments, point = noise.original, noise.runs.point
    if (
        moments.deviations is None
        or point is None
        or not (moments.noise_measured and moments.are_plain_runs)
    ):
        return None
    distances = moments.deviations + (moments.mean - fitted)[point]
    return distances / np.sqrt(moments.steady(False)[0][point])


def check_assumptions(estimate: Estimate, alpha: float) -> tuple[Check, ...]:
    errors, moments = estimate.noise.errors, estimate.noise.plain
    residuals = _lone_residuals(estimate)
    variances = noise_tests.unequal_variances(moments)
    correlation, _ = noise_tests.common_numbers(moments)
    if residuals is not None:
        variances, correlation = _tests_on_residuals(residuals, estimate.optimum.fitted)
    normal, why_not = _normality(estimate, residuals), "there are too few replicates or residuals"
    few = "it needs single runs, three or more at a point or eight residuals in all"
    if not moments.are_plain_runs:
        variances = None
        few = why_not = "a chance, a percentile or a spread is estimated without that assumption"
    enough = "Means of ten or more runs are near enough to normal unless the runs are very skewed."
    equal = "Is the noise of one size at all design points?"
    apart = "Are the runs at different design points uncorrelated?"
    unlinked = "no replication labels link the runs at different points"
    needs = {True: "The estimator assumes so.", False: "The estimator does not need this."}
    return (
        check("Normality", "Is the noise in the runs normal?", normal, alpha, few, enough),
        check("Equal variance", equal, variances, alpha, why_not, needs[errors.pools]),
        check("Independence", apart, correlation, alpha, unlinked, needs[not errors.correlated]),
    )


def _lone_residuals(estimate: Estimate) -> Array | None:
    """The curve's residuals, where there are too few replicates to judge the noise from."""
    optimum = estimate.optimum
    spare = len(optimum.fitted) - optimum.rank
    plain = estimate.noise.plain
    if (
        plain.dispersion
        or plain.measured.mean() >= 0.5
        or spare < _LEAST_RESIDUALS
        or optimum.exact
    ):
        return None
    variances = optimum.cost / spare * np.maximum(1 - optimum.leverage, 1e-8)
    return optimum.residuals / np.sqrt(variances)


def _tests_on_residuals(residuals: Array, fitted: Array) -> tuple[TestResult | None, TestResult]:
    from statsmodels.stats.diagnostic import het_breuschpagan
    from statsmodels.tsa.stattools import acf

    variances = None
    if np.ptp(fitted) > 0:
        design = np.column_stack([np.ones(len(fitted)), (fitted - fitted.mean()) / fitted.std()])
        variances = chi_square_test("Breusch–Pagan χ²", het_breuschpagan(residuals, design)[0], 1)
    neighbours = len(residuals) * float(acf(residuals, nlags=1)[1]) ** 2
    return variances, chi_square_test("χ² for neighbouring residuals", neighbours, 1)


def _normality(estimate: Estimate, residuals: Array | None) -> TestResult | None:
    """Shapiro–Wilk at each point, combined: pooled residuals of unequal variance are not normal."""
    from scipy.stats import shapiro

    errors, point = estimate.noise.errors, estimate.runs.point
    moments = errors.moments
    if not estimate.noise.plain.are_plain_runs:
        return None
    if residuals is not None:
        result = shapiro(residuals[:: 1 + len(residuals) // _MOST_VALUES])
        return TestResult("Shapiro–Wilk W", float(result.statistic), (), float(result.pvalue))
    usable = np.flatnonzero(moments.measured & (moments.count >= 3))
    if moments.deviations is None or not len(usable):
        return None
    usable = usable[:: 1 + len(usable) // _MOST_POINTS]
    samples = [moments.deviations[point == i][:_MOST_VALUES] for i in usable]
    results = [shapiro(sample / sample.std()) for sample in samples if np.ptp(sample) > 0]
    if not results:
        return None
    pvalues = np.array([max(result.pvalue, 1e-300) for result in results])
    if errors.correlated:
        least = float(min(result.statistic for result in results))
        return TestResult("Least Shapiro–Wilk W", least, (), min(1.0, len(pvalues) * pvalues.min()))
    combined = -2 * math.fsum(np.log(pvalues))
    return chi_square_test("Shapiro–Wilk by point, combined χ²", combined, 2 * len(pvalues))
