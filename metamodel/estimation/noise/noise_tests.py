"""What the runs show about their own noise, before any curve is fitted."""

import numpy as np
from scipy import special

from metamodel.estimation.distributions import TestResult, chi_square_test, f_test
from metamodel.estimation.noise.moments import Moments
from metamodel.estimation.noise.skewness import pooled

# How strong the evidence must be before it changes the error model.
CLEAR = 0.01


def is_clear(test: TestResult | None) -> bool:
    return test is not None and test.pvalue < CLEAR


def unequal_variances(moments: Moments) -> TestResult | None:
    """Bartlett's test, or that for a smooth trend, whichever is stronger; p allows for both."""
    measured = moments.measured
    points = int(measured.sum())
    if points < 2:
        return None
    df, variance = moments.df[measured], moments.sample_variance[measured]
    correction = 1 + ((1 / df).sum() - 1 / df.sum()) / (3 * (points - 1))
    statistic = max(float(df @ np.log(df @ variance / df.sum() / variance)), 0.0) / correction
    tests = [chi_square_test("Bartlett's χ²", statistic, points - 1)]
    if moments.smooth.terms > 1:
        smooth = moments.smooth
        tests.append(chi_square_test("χ² for a trend in variance", smooth.trend, smooth.terms - 1))
    return _strongest(tests)


def has_shared_labels(moments: Moments) -> bool:
    """Whether replication labels recur across the design points."""
    labels = moments.runs.replication
    if labels is None or moments.measured.sum() < 2 or len(labels) == len(moments.mean):
        return False
    if moments.course:
        return True
    distinct = int(labels.max()) + 1
    return 2 * distinct <= len(labels) and distinct * len(moments.mean) <= 20 * len(labels)


def common_numbers(moments: Moments) -> tuple[TestResult | None, float]:
    """A test for correlation among runs that share a label, and their mean correlation."""
    if not has_shared_labels(moments):
        return None, np.nan
    if course := moments.course:
        pvalue = float(special.ndtr(-course.score))
        return TestResult("z for neighbouring steps", course.score, (), pvalue), course.correlation
    table = moments.by_replication[moments.measured]
    table = table[table.any(axis=1)]
    if len(table) < 2:
        return None, np.nan
    unit = table / np.sqrt(np.einsum("ij,ij->i", table, table))[:, None]
    points, df = len(unit), moments.median_df
    between = float((unit.sum(axis=0) ** 2).sum()) / points
    ratio = between * (points - 1) / max(points - between, 1e-300)
    tests = [f_test("F for a replication effect", ratio, df, df * (points - 1))]
    # Streams that drift apart leave only neighbouring points correlated.
    near = np.einsum("ij,ij->i", unit[1:], unit[:-1])
    score = float(near.sum() * np.sqrt(df / len(near)))
    tests.append(TestResult("z for neighbouring points", score, (), 2 * special.ndtr(-abs(score))))
    return _strongest(tests), (between - 1) / (points - 1)


def _strongest(tests: list[TestResult]) -> TestResult:
    best = min(tests, key=lambda test: test.pvalue)
    return TestResult(best.name, best.statistic, best.df, min(1.0, len(tests) * best.pvalue))


def harmful_skewness(moments: Moments) -> float | None:
    """The runs' skewness, if it is clear and large enough to spoil intervals for their means."""
    usable = moments.measured & (moments.count > 2)
    if moments.deviations is None or moments.runs.point is None or not usable.any():
        return None
    if not moments.are_plain_runs:
        return None
    point, count = moments.runs.point, moments.count[usable]
    standard = moments.deviations / np.sqrt(moments.variance)[point]
    cubes = np.bincount(point, standard * standard * standard)[usable]
    skewness, stderr = pooled(cubes, count)
    # Points that share random numbers repeat each other's chance skewness.
    correlation = np.fmax(common_numbers(moments)[1], 0.0)
    repeats = 1 + (len(count) - 1) * correlation**3
    clear = abs(skewness) > 2.6 * np.sqrt(repeats) * stderr
    return skewness if clear and abs(skewness) > 0.28 * np.sqrt(np.median(count)) else None
