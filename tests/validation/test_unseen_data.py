"""The curve against runs and values that it was not fitted to, and its projected residuals."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import metamodel as mm
from tests.synthetic import EXPONENTIAL, controlled_line, rate_within

MM1 = Path(__file__).parents[2] / "case_studies" / "mm1" / "runs.csv"


@pytest.fixture
def line(rng):
    """A validation, and the same regression by statsmodels."""
    x = np.arange(12.0)
    y = rng.normal(5 + x)
    return mm.validate(mm.fit(mm.Experiment(x, y), "linear")), sm.OLS(y, sm.add_constant(x)).fit()


def test_exact_values_are_tested_against_the_fits_own_uncertainty(line):
    validation, peer = line
    pvalues = [float(peer.t_test(([1, x], value)).pvalue) for x, value in [(2, 7), (9, 15.5)]]
    found = validation.against([2, 9], [7, 15.5])
    assert found.test.pvalue == pytest.approx(2 * min(pvalues)) and found.passed is False
    assert "Taking them as exact, the difference is real, most clearly at x = 9" in str(found)


def test_repeated_observations_give_cochran_and_coxs_test(rng):
    simulated, observed = rng.normal(5, 1, 9), rng.normal(6, 3, 6)
    fit = mm.fit(mm.Experiment(np.ones(9), simulated), "constant", estimator="ols")
    expected = stats.ttest_ind(observed, simulated, equal_var=False)
    for x, values in ((np.ones(6), observed), ([1], [observed]), (1, observed[None])):
        found = mm.validate(fit).against(x, values)
        assert found.test.statistic == pytest.approx(expected.statistic) and found.test.df == (8, 5)
        quantiles = stats.t.isf(found.test.pvalue / 2, [8, 5])
        critical = np.average(
            quantiles, weights=[stats.sem(simulated) ** 2, stats.sem(observed) ** 2]
        )
        assert critical == pytest.approx(abs(expected.statistic))
        assert len(found.points) == 6


def test_the_test_against_the_real_system_holds_its_level(rng):
    x, passed = np.array([0.5, 2, 4, 8]), []
    for _ in range(140):
        validation = mm.validate(mm.fit(EXPONENTIAL.runs(rng, 10), "a + b*exp(-x/2)"))
        observed = rng.normal(EXPONENTIAL(x)[:, None], 1, (5, 4, 3))
        passed += [validation.against(x, each).passed for each in observed]
    assert rate_within(passed, 0.95, 0.95)


def test_values_that_cannot_be_tested(line):
    mixed = line[0].against([2, 9], [[6, 7, 8], 100])
    assert mixed.passed and "leaves out 1 point" in mixed.finding
    exact = mm.validate(mm.fit(mm.Experiment([1, 2, 3], [0.1, 0.2, 0.3]), "linear"))
    assert exact.against(2.5, 0.25).passed is None and exact.against(2.5, 0.26).passed is False
    saturated = mm.validate(mm.fit(mm.Experiment([1, 2], [3, 5]), "linear"))
    assert "uncertainty there is unknown" in str(saturated.against(1.5, 9))
    for values in ([1], [1, np.nan], [[1, 2], []], ["a", "b"]):
        with pytest.raises(mm.InputError, match="values"):
            line[0].against([2, 9], values)


def sweep(rng, order=("load", "size"), policies=None):
    """Runs of load + 10·size, where a policy stands in for the size if there are any."""
    sizes = {"fifo": 1, "lifo": 2, "random": 3} if policies else {1: 1, 2: 2, 3: 3}
    rows = [(load, level) for load in range(1, 5) for level in policies or sizes] * 5
    table = pd.DataFrame(rows, columns=["load", "size"])
    y = rng.normal(table.load + 10 * table["size"].map(sizes), 0.1)
    return mm.Experiment(table[list(order)], y)


def test_inputs_are_matched_by_name(rng):
    runs, turned = sweep(rng), sweep(rng, ["size", "load"])
    validation = mm.validate(mm.fit(runs, "first_order"))
    bare = mm.Experiment(turned.inputs[turned.point, ::-1], turned.y)
    fresh = validation.test_fresh(turned)
    assert fresh.passed and fresh.test.pvalue == pytest.approx(
        validation.test_fresh(bare).test.pvalue
    )
    found, expected = (mm.compare_groups([runs, each], "first_order") for each in (turned, bare))
    assert_allclose(found.table, expected.table)
    assert found.fits[2].runs.digest() == bare.digest()
    fits = {"a": validation.fit, "b": mm.fit(turned, "first_order")}
    drawn = mm.plots.groups(fits, input="load")
    assert np.ptp(drawn.get_ylim()) < 10
    for names in (["size", "speed"], ["load"]):
        other = mm.Experiment(turned.inputs[:, : len(names)], turned.mean, x_names=names)
        with pytest.raises(mm.InputError, match="same inputs"):
            validation.test_fresh(other)
        with pytest.raises(mm.InputError, match="same inputs"):
            mm.compare_groups([runs, other], "first_order")


def test_categories_are_matched_by_label(rng):
    every, some = (sweep(rng, policies=p) for p in (["fifo", "lifo", "random"], ["lifo", "random"]))
    whole, part = (
        f'a + b*load + c*(size == "random"){more}' for more in (' + d*(size == "fifo")', "")
    )
    fresh = mm.validate(mm.fit(every, whole)).test_fresh(some)
    assert fresh.passed and set(fresh.points["size"]) == {"lifo", "random"}
    reordered = sweep(rng, policies=["random", "lifo"])
    assert not mm.compare_groups([some, reordered], part).differ
    with pytest.raises(mm.InputError, match="'fifo' is not a level"):
        mm.validate(mm.fit(some, part)).test_fresh(every)
    with pytest.raises(mm.InputError, match="a category in some"):
        mm.compare_groups([every, sweep(rng)], "a + b*load")


def test_double_cross_validation_is_on_the_fits_weights():
    runs = mm.read(MM1, x="utilisation", y="wait")
    halves = mm.validate(mm.fit(runs, "hyperbola", estimator="ewls")).double_cv.halves
    assert_allclose(halves.loc["first", ["mse", "mspe"]], [1.04, 1.03], atol=0.005)
    summary = mm.Experiment.from_summary(runs.x, runs.mean, runs.sd, runs.count)
    same = mm.validate(mm.fit(summary, "hyperbola", estimator="ewls")).double_cv.halves
    assert_allclose(same, halves, rtol=1e-6)


def test_double_cross_validation_agrees_with_weighted_least_squares(rng):
    x, sigma = np.repeat(np.arange(10.0), 3), rng.uniform(0.5, 3, 30)
    y, even = rng.normal(x, sigma), x % 2 == 0
    found = mm.validate(mm.fit(mm.Experiment(x, y, sigma=sigma), "linear")).double_cv.halves
    peer = sm.WLS(y[even], sm.add_constant(x[even]), sigma[even] ** -2).fit()
    missed = (y - peer.predict(sm.add_constant(x)))[~even] / sigma[~even]
    expected = [peer.rsquared, peer.scale, np.mean(missed**2)]
    assert_allclose(found.loc["first", ["r_squared", "mse", "mspe"]], expected)


@pytest.mark.parametrize("options", [{"transform": "log"}, {"control_method": "per_point"}])
def test_double_cross_validation_follows_the_transform_and_the_controls(rng, options):
    runs = controlled_line(rng, 8, 60, 1, 0.8)
    runs = mm.Experiment(runs.x[runs.point], runs.y + 50, controls=runs.controls)
    validation = mm.validate(mm.fit(runs, "linear", **options))
    for split in ("points", "replications"):
        assert_allclose(
            validation.double_cross_validate(split).halves[["mse", "mspe"]], 1, atol=0.2
        )


def test_the_projected_residuals_of_a_linear_curve_are_the_ordinary_ones(line):
    validation, peer = line
    found = validation.projected_residuals
    assert_allclose(found.residual, peer.resid)
    assert_allclose(found.standardised, peer.get_influence().resid_studentized_internal)


@pytest.mark.parametrize("sigma", [None, np.linspace(0.1, 0.5, 10)])
def test_projected_residuals_are_clear_of_the_second_derivatives(rng, sigma):
    x = EXPONENTIAL.x
    y, scale = rng.normal(EXPONENTIAL(x), 0.3), np.ones(10) if sigma is None else 1 / sigma
    fit = mm.fit(mm.Experiment(x, y, sigma=sigma), EXPONENTIAL.curve)
    # The first and second derivatives of a + b·exp(c·x) span these.
    columns = [np.ones(10), *(x**power * np.exp(fit.params.rate * x) for power in range(3))]
    peer = sm.OLS((y - fit(x)) * scale, np.transpose(columns * scale)).fit()
    found, influence = mm.validate(fit).projected_residuals, peer.get_influence()
    assert_allclose(found.residual * scale, peer.resid, atol=1e-6)
    spread = np.sqrt((1 - influence.hat_matrix_diag) * (peer.scale if sigma is None else 1))
    assert_allclose(found.standardised, peer.resid / spread, atol=1e-5)


def test_projected_residuals_with_no_freedom_left(rng):
    validation = mm.validate(mm.fit(EXPONENTIAL.at(4).runs(rng, 5), EXPONENTIAL.curve))
    assert validation.projected_residuals.standardised.isna().all()


def test_equivalence_to_an_exact_value_is_two_one_sided_tests(line):
    validation, peer = line
    reach = np.abs(peer.t_test([1, 4]).conf_int(alpha=0.1) - 9).max()
    found = validation.against(4, [9])
    assert found.equivalent is None and "give a tolerance" in str(found)
    assert (found.absolute_error_bound, found.error_bound) == pytest.approx((reach, reach / 9))
    assert validation.against(4, [9], absolute_tolerance=1.01 * reach).equivalent is True
    assert validation.against(4, [9], tolerance=0.99 * reach / 9).equivalent is False


def test_a_small_sample_passes_but_is_not_equivalent(rng):
    x = np.arange(12.0)
    fit = mm.fit(mm.Experiment(x, rng.normal(5 + x, 0.01)), "linear")
    validation = mm.validate(fit, tolerance="10%")
    few = validation.against([5], [[9, 13, 14]])
    assert few.passed and few.equivalent is False and "no sign of agreement" in str(few)
    near, far = (validation.against([5], [rng.normal(mean, 1, 400)]) for mean in (10.5, 12))
    assert not near.passed and near.equivalent
    assert far.equivalent is False and "exceeds 10%" in str(far)
    assert "exceeds 10%" in str(validation.against([5], [0]))
    lone = validation.against([5, 6], [rng.normal(10, 1, 400), [11]])
    assert lone.equivalent is False and lone.error_bound == np.inf
    with pytest.raises(mm.InputError, match="absolute_tolerance must be"):
        validation.against([5], [10], absolute_tolerance=-1)
