import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import metamodel as mm
from curves import Curve
from tests.synthetic import EXPONENTIAL, HYPERBOLA, SIGMOID, level_holds, rate_within

MEASURES = ["leverage", "t", "dffits", "cooks_distance", "fitted_change"]


def test_influence_agrees_with_statsmodels(rng):
    x = np.sort(rng.uniform(0, 5, 15))
    y = x + rng.normal(size=15) + 6 * (x == x.max())
    validation = mm.validate(mm.fit(mm.Experiment(x, y), "linear"))
    model = sm.OLS(y, sm.add_constant(x)).fit()
    peer, points = model.get_influence(), validation.points
    assert_allclose(points.leverage, peer.hat_matrix_diag)
    assert_allclose(points.t, peer.resid_studentized_external)
    assert_allclose(points.dffits, peer.dffits_internal[0])
    assert_allclose(points.cooks_distance, peer.cooks_distance[0])
    assert_allclose(validation.dfthetas, peer.dfbeta / model.bse)
    assert_allclose(validation.press, peer.ess_press)
    assert validation.influential[0] == f"x = {x[-1]:.4g}"


@pytest.mark.parametrize("estimator", ["ols", "ewls", "smoothed", "sandwich", "gls"])
def test_for_a_linear_curve_the_single_regression_equals_the_refits(rng, estimator):
    runs = EXPONENTIAL.runs(rng, 15, correlation=0.5)
    # Bounds that never bind keep the solver from taking the linear shortcut.
    fit = mm.fit(runs, "a + b*x + c*x^2", estimator=estimator, bounds={"a": (-1e9, 1e9)})
    single, refits = mm.validate(fit), mm.validate(fit, refit=True)
    assert len(refits.evidence.left_out.refitted) == 10
    assert_allclose(refits.points[MEASURES], single.points[MEASURES], rtol=1e-5)
    assert_allclose(refits.press, single.press)


def test_the_four_verdicts(rng):
    runs = SIGMOID.runs(rng, 100)

    def judged(curve, runs=runs, **options):
        return mm.validate(mm.fit(runs, curve), **options)

    assert judged("mmf").verdict == judged("mmf", tolerance=0.1).verdict == "valid"
    assert judged("mmf", absolute_tolerance=10).verdict == "valid"
    strict = judged("mmf", tolerance=0.03)
    assert strict.verdict == "inconclusive" and "more runs" in strict.reasons[2]
    more = SIGMOID.runs(rng, int(1.5 * strict.points.runs_needed.max()))
    assert judged("mmf", more).error_bound < 0.03
    wrong = judged("weibull")
    assert wrong.verdict == "rejected" and "misses most clearly at x =" in wrong.reasons[1]
    offered = float(wrong.reasons[2].split("tolerance of ")[1].split("%")[0]) / 100
    assert judged("weibull", tolerance=offered).verdict == "approximate"
    assert judged("weibull", tolerance=0.9 * offered).verdict == "rejected"


def test_the_error_bound_rests_on_bonferroni_intervals_for_the_means(rng):
    runs = SIGMOID.runs(rng, 10)
    fit = mm.fit(runs, "mmf")
    margin = stats.t.isf(0.05 / (2 * runs.n_points), 9) * runs.sd / np.sqrt(10)
    worst = (np.abs(runs.mean - fit(runs.x)) + margin) / (runs.mean - margin)
    assert mm.validate(fit).error_bound == pytest.approx(worst.max())


def test_each_point_may_meet_either_tolerance(rng):
    x = np.array([0, 1, 10, 100.0])
    runs = mm.Experiment(x, rng.normal(x, 0.01 + 0.02 * x, (30, 4)).T)
    validation = mm.validate(mm.fit(runs, "linear"), tolerance=0.1, absolute_tolerance=0.05)
    assert validation.verdict == "valid" and validation.absolute_error_bound > 0.05
    assert "within the tolerance of 10% or ±0.05 at every" in validation.reasons[0]


def test_noisy_runs_pass_the_tests_but_prove_nothing(rng):
    runs = mm.Experiment(np.arange(6), 1 + np.arange(6)[:, None] + rng.normal(0, 4, (6, 4)))
    validation = mm.validate(mm.fit(runs, "linear"))
    assert validation.lack_of_fit.pvalue > 0.05 and validation.verdict == "inconclusive"
    assert validation.error_bound == np.inf and np.isfinite(validation.absolute_error_bound)


def test_tests_that_do_not_apply_say_why(rng):
    lone = mm.validate(mm.fit(EXPONENTIAL.runs(rng, 1), EXPONENTIAL.curve))
    assert lone.verdict == "inconclusive" and lone.error_bound == np.inf
    assert lone.lack_of_fit is lone.classical_f is lone.rao is lone.cross_validation is None
    assert all(c.outcome == "not applicable" and "no replicates" in c.detail for c in lone.checks)
    few = mm.validate(mm.fit(EXPONENTIAL.runs(rng, 10), EXPONENTIAL.curve))
    assert few.rao is None and "more runs than points" in few.checks[3].detail
    saturated = mm.validate(mm.fit(mm.Experiment([1, 2], rng.normal(size=(2, 9))), "linear"))
    assert saturated.verdict == "inconclusive" and "as many parameters" in saturated.reasons[0]


def test_a_point_that_alone_sets_a_parameter(rng):
    x = np.arange(6.0)
    runs = mm.Experiment(x, x[:, None] + rng.normal(10, 0.1, (6, 10)))
    validation = mm.validate(mm.fit(runs, "a + b*x + c*max(x - 4.5, 0)"))
    assert list(validation.points.t.isna()) == [False] * 5 + [True] and np.isnan(validation.press)
    assert "rests wholly on x = 5" in validation.reasons[-1]


def test_an_exact_fit_runs_no_test():
    runs = mm.Experiment(HYPERBOLA.x, np.tile(HYPERBOLA(HYPERBOLA.x), (3, 1)).T)
    validation = mm.validate(mm.fit(runs, "hyperbola"), tolerance=1e-6)
    assert validation.verdict == "valid" and validation.lack_of_fit is None


def test_a_wild_swing_is_rejected_and_a_true_peak_is_not(rng):
    wild = mm.validate(mm.fit(SIGMOID.runs(rng, 10), "polynomial_10"), tolerance=0.9)
    assert wild.verdict == "rejected" and "swings" in wild.reasons[0]
    x = np.arange(10.0)
    y = 1 + 5 * np.exp(-((x[:, None] - 4.5) ** 2) / 1.2) + rng.normal(0, 0.05, (10, 10))
    assert mm.validate(mm.fit(mm.Experiment(x, y), "gaussian")).verdict == "valid"


def test_bounds_stay_in_the_units_of_y_under_a_transform(rng):
    runs = HYPERBOLA.runs(rng, 20)
    fit = mm.fit(runs, "hyperbola", transform="log")
    validation, plain = mm.validate(fit), mm.validate(mm.fit(runs, "hyperbola"))
    assert_allclose(validation.points.margin, plain.points.margin)
    assert validation.absolute_error_bound == pytest.approx(
        (np.abs(fit(runs.x) - runs.mean) + plain.points.margin).max()
    )


def lack_of_fit_pvalues(rng, r, points):
    made = (EXPONENTIAL.at(points).runs(rng, r) for _ in range(260))
    fits = (mm.fit(runs, "a + b*exp(-x/2)", estimator="smoothed") for runs in made)
    return [mm.validate(fit).lack_of_fit.pvalue for fit in fits]


def test_the_level_holds_with_few_runs_at_many_points(rng):
    assert level_holds(lack_of_fit_pvalues(rng, 5, 50))


def test_with_two_runs_a_point_the_test_is_conservative_but_not_blind(rng):
    # The mean is 1 ± 0.06 for an exact test, and 0.7 for this one.
    assert 0.5 < -np.mean(np.log(lack_of_fit_pvalues(rng, 2, 21))) < 1.19


def test_double_cross_validation(rng):
    runs = EXPONENTIAL.runs(rng, 20, spread="equal")
    validation = mm.validate(mm.fit(runs, EXPONENTIAL.curve, estimator="ols"))
    assert validation.double_cv.split == "points"
    even = mm.fit(runs.subset(runs.point % 2 == 0), EXPONENTIAL.curve, estimator="ols")
    assert_allclose(validation.double_cv.params["first"], even.params, rtol=1e-6)
    odd = runs.point % 2 == 1
    missed = np.mean((runs.y[odd] - even.curve(runs.x[runs.point[odd]], *even.params)) ** 2)
    assert validation.double_cv.halves.mspe["first"] == pytest.approx(missed)
    halves = validation.double_cross_validate("replications")
    assert_allclose(halves.halves[["mse", "mspe"]], 0.09, rtol=0.35)
    assert halves.test.pvalue > 0.01 and "replications" in str(halves)
    assert mm.validate(mm.fit(runs, "linear")).double_cv.test.pvalue < 1e-4
    assert mm.validate(mm.fit(mm.Experiment([1, 2, 3], [1, 3, 4]), "linear")).double_cv is None


def test_assumptions(rng):
    def outcomes(runs, curve=EXPONENTIAL.curve):
        return [check.outcome for check in mm.validate(mm.fit(runs, curve), alpha=0.01).assumptions]

    assert outcomes(EXPONENTIAL.runs(rng, 20, spread="equal")) == ["passed"] * 3
    assert outcomes(EXPONENTIAL.runs(rng, 20, "exponential", correlation=0.3)) == ["failed"] * 3
    assert outcomes(EXPONENTIAL.at(150).runs(rng, 1, spread="equal")) == ["passed"] * 3
    assert outcomes(EXPONENTIAL.at(150).runs(rng, 1), "linear")[1:] == ["failed"] * 2


def test_fresh_runs_and_the_real_system(rng):
    runs, between = EXPONENTIAL.runs(rng, 20), EXPONENTIAL.at(7)
    right, wrong = (mm.validate(mm.fit(runs, curve)) for curve in (EXPONENTIAL.curve, "cubic"))
    for r in (1, 20):
        assert right.test_fresh(between.runs(rng, r)).passed
    assert not wrong.test_fresh(between.runs(rng, 200)).passed
    actual = right.fit([1, 2]) / [1.1, 0.7]
    assert right.against([1, 2], actual).mean_relative_error == pytest.approx(0.2)
    assert right.against([1], [0]).mean_absolute_error == pytest.approx(right.fit(1))


@pytest.mark.parametrize("options", [{"alpha": 5}, {"tolerance": -1}, {"absolute_tolerance": "1"}])
def test_bad_options(options):
    with pytest.raises(mm.InputError, match=next(iter(options))):
        mm.validate(mm.fit(mm.Experiment([1, 2, 3], [1, 3, 4]), "linear"), **options)


def test_fresh_runs_bring_their_own_known_sigma(rng):
    x = np.arange(8.0)
    validation = mm.validate(mm.fit(mm.Experiment(x, rng.normal(x, 0.01), sigma=0.01), "linear"))
    fresh = (mm.Experiment(x, rng.normal(x, 0.5), sigma=0.5) for _ in range(700))
    assert rate_within([validation.test_fresh(runs).passed for runs in fresh], 0.95, 0.95)


def test_a_simulated_p_value_can_fail_a_strict_level(rng):
    x = np.arange(1.0, 21)
    runs = mm.Experiment(x, rng.normal(10 + x + 0.02 * (x - 10) ** 2, 0.3, (4, 20)).T)
    validation = mm.validate(mm.fit(runs, "linear"), alpha=0.001)
    assert "simulated" in validation.lack_of_fit.name and validation.lack_of_fit.pvalue < 0.0005


def test_a_tolerance_as_a_percentage(rng):
    fit = mm.fit(SIGMOID.runs(rng, 10), "mmf")
    assert mm.validate(fit, tolerance="10%").tolerance == 0.1
    with pytest.warns(mm.MetamodelWarning, match="is 1000%"):
        mm.validate(fit, tolerance=10)


def test_a_grown_formula_is_refitted_to_half_the_runs_without_a_search(monkeypatch):
    monkeypatch.setattr("metamodel.estimation.formula.fitting.search", None)
    x = np.arange(1.0, 11)
    runs = mm.Experiment(x, 2 * x[:, None] + np.random.default_rng(0).normal(1, 0.1, (10, 6)))
    curve = Curve("a*b*x + c", family="grown")
    halves = mm.validate(mm.fit(runs, curve, start=[1, 2, 1])).double_cv.params
    np.testing.assert_allclose(halves.loc["a"] * halves.loc["b"], 2, atol=0.05)
