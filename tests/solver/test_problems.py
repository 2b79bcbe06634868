import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

import metamodel as mm

X = np.linspace(0.5, 10, 20)
NOISE = np.random.default_rng(1).normal(size=20)
DECAY = mm.Experiment(X, 1 + 5 * np.exp(-0.4 * X) + 0.05 * NOISE)


def kinds(fit):
    return {problem.kind: problem.parameters for problem in fit.problems}


def test_a_redundant_pair_is_named_and_predictions_keep_their_bands():
    fit, plain = mm.fit(DECAY, "c + a*b*exp(-k*x)"), mm.fit(DECAY, "c + a*exp(-k*x)")
    assert kinds(fit) == {"not_identified": ("a", "b")}
    assert np.isinf(fit.stderr[["a", "b"]]).all()
    assert_allclose(fit.stderr[["c", "k"]], plain.stderr[["c", "k"]], rtol=1e-5)
    assert_allclose(fit.band([2, 5]), plain.band([2, 5]), rtol=1e-5)
    for method in ("bonferroni", "scheffe", "profile"):
        assert list(fit.conf_int(method=method).loc["a"]) == [-np.inf, np.inf]


def test_a_prediction_that_the_design_leaves_open_has_no_finite_band():
    x = np.column_stack([X, 2 * X])
    fit = mm.fit(mm.Experiment(x, X + NOISE), "a + b*x1 + c*x2")
    band = fit.band([[3, 6], [3, 9]])
    assert np.isfinite(band.upper[0]) and np.isinf(band.upper[1])


@pytest.mark.parametrize("formula", ["limit*x/(half + x)", "limit*tanh(x/half)"])
def test_an_optimum_at_infinity(formula):
    runs = mm.Experiment(X, X + 0.005 * X**2 + 0.02 * NOISE if "tanh" in formula else 2 * X)
    fit = mm.fit(runs, formula)
    assert "not_identified" in kinds(fit) and np.isinf(fit.stderr).all()
    assert "tanh" not in formula or "half" in kinds(fit)["at_infinity"]
    assert np.isfinite(fit.band(5).upper[0])


def test_a_line_is_the_limit_of_a_saturation():
    fit = mm.fit(mm.Experiment(X, 2 * X), "saturation")
    assert fit.problems and np.isinf(fit.stderr).all()
    assert fit.predict(4) == pytest.approx(8, rel=1e-5)


def test_flat_data_leaves_a_rate_unidentified():
    fit = mm.fit(mm.Experiment(X, np.full(20, 3.0)), "exponential_offset")
    assert "rate" in kinds(fit)["not_identified"]
    assert fit.predict(3.3) == pytest.approx(3)


def test_a_parameter_that_is_truly_zero_is_no_problem():
    x = np.linspace(-3, 3, 13)
    fit = mm.fit(mm.Experiment(x, 1 + 4 / (1 + np.exp(-2 * x))), "logistic")
    assert not fit.problems
    assert_allclose(fit.params, [1, 5, 2, 0], atol=1e-10)


def branching(x, a, c):
    return np.where(x < 1e9, a / (x - c), 0)


@pytest.mark.parametrize(
    ("curve", "power"), [("a/(x - c)", 1), ("a/(x - c)^2", 2), ("a*(x - c)^-2", 2), (branching, 1)]
)
def test_a_pole_between_the_points(curve, power):
    fit = mm.fit(mm.Experiment(X, 1 / (X - 4.27) ** power + 0.01 * NOISE), curve)
    assert list(kinds(fit)) == ["pole"] and "4.2" in fit.problems[0]
    assert mm.validate(fit).verdict == "rejected"


def test_a_pole_just_outside_and_a_removable_one_are_no_problem():
    outside = mm.fit(mm.Experiment(X, 1 / (10.01 - X) * (1 + 0.01 * NOISE)), "a/(c - x)")
    assert not outside.problems and outside.params.c == pytest.approx(10.01, abs=2e-3)
    runs = mm.Experiment(X, np.sinc((X - 4.27) / np.pi) + 0.01 * NOISE)
    assert not mm.fit(runs, "a*sin(x - c)/(x - c)").problems


def test_a_fit_cut_short_is_not_converged(monkeypatch):
    from metamodel.estimation.formula import fitting
    from metamodel.solver.optimum import examine

    monkeypatch.setattr(
        fitting, "search", lambda p, *_, **__: examine(p, np.array([1, 4.5, -0.37]))
    )
    assert list(kinds(mm.fit(DECAY, "exponential_offset"))) == ["not_converged"]


def plain_function(x, c, a, k):
    return c + a * np.exp(-k * x)


def scalar_function(x, c, a, k):
    return c + a * math.exp(-k * x)


def array_function(x, c, a, k):
    return np.where(x > 0, c + a * np.exp(-k * x), c + a)


CURVES = ["c + a*exp(-k*x)", plain_function, scalar_function, array_function]


@pytest.mark.parametrize("curve", CURVES)
def test_formulas_and_functions_agree_with_curve_fit(curve):
    expected, covariance = curve_fit(plain_function, X, DECAY.mean, [1, 5, 0.4])
    fit = mm.fit(DECAY, curve)
    assert not fit.problems
    assert_allclose(fit.params, expected, rtol=1e-5)
    assert_allclose(fit.cov, covariance, rtol=1e-4)


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize(
    ("name", "bound", "value"), [("k", (0.5, 2), 0.5), ("c", (None, 0.7), 0.7)]
)
def test_a_bound_that_binds_equals_fixing_there(curve, name, bound, value):
    bounded, fixed = (
        mm.fit(DECAY, curve, bounds={name: bound}),
        mm.fit(DECAY, curve, fixed={name: value}),
    )
    assert kinds(bounded) == {"on_bound": (name,)} and not fixed.problems
    assert_allclose(bounded.params, fixed.params, rtol=1e-6)
    assert fixed.stderr[name] == 0 and list(fixed.conf_int().loc[name]) == [value, value]


def test_a_sign_that_makes_no_difference_is_positive():
    runs = mm.Experiment(X, 1 + 3 / (1 + (X / 4) ** 3) + 0.02 * NOISE)
    for seed in range(6):
        assert (mm.fit(runs, "c + (d - c)/(1 + (x/e)^b)", seed=seed).params > 0).all()
        assert mm.fit(runs, "c + a*exp(-(x - m)^2/s^2)", seed=seed).params.s > 0


def test_idle_bounds_change_nothing():
    bounds = dict.fromkeys("cak", (0, 100))
    assert_allclose(mm.fit(DECAY, CURVES[0], bounds=bounds).params, mm.fit(DECAY, CURVES[0]).params)


def test_a_full_start_stays_local_and_a_failed_one_is_rescued():
    runs = mm.Experiment(X, np.sin(2 * X) + 0.05 * NOISE)
    local = mm.fit(runs, "a*sin(w*x)", start={"a": 0.1, "w": 0.6})
    assert local.sse > 5 and not local.notes
    assert abs(mm.fit(runs, "a*sin(w*x)", start={"w": 0.6}).params.w) == pytest.approx(2, 0.01)
    for start in ({"c": 1, "a": 1, "k": 1e4}, {"c": 1, "a": 1, "k": -1e4}):
        rescued = mm.fit(DECAY, CURVES[0], start=start)
        assert "search" in rescued.notes[0] and rescued.params.k == pytest.approx(0.4, 0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": {"rat": 1}}, "Did you mean 'rate'"),
        ({"start": {"rate": np.nan}}, "finite"),
        ({"bounds": {"rate": (2, 1)}}, "in that order"),
        ({"bounds": {"rate": 3}}, "pair"),
        ({"bounds": {"rate": (0, 1)}, "start": {"rate": 2}}, "outside its bounds"),
        ({"fixed": {"rate": 1, "scale": 1}}, "nothing to fit"),
        ({"estimator": "wsl"}, "Did you mean 'wls'"),
        ({"estimator": "wls"}, "sigma"),
        ({"estimator": "ewls"}, "replicates"),
        ({"control_method": "shared"}, "needs controls"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(mm.InputError, match=message):
        mm.fit(DECAY, "exponential", **options)


def test_curves_that_cannot_be_fitted():
    with pytest.raises(mm.InputError, match="Too few design points"):
        mm.fit(mm.Experiment([1, 2, 3], [1, 2, 4]), "mmf")
    with pytest.raises(mm.InputError, match="x > 0"):
        mm.fit(mm.Experiment([0, 2, 3], [1, 2, 4]), "logarithm")
    with pytest.raises(mm.FitError, match="undefined"):
        mm.fit(DECAY, "a*log(-x) + sqrt(b)")


def test_a_large_design_is_searched_on_a_sample():
    rng = np.random.default_rng(2)
    x = rng.uniform(0, 10, 20_000)
    fit = mm.fit(
        mm.Experiment(x, 2 + 3 * np.exp(-((x - 7) ** 2) / 0.08) + rng.normal(0, 0.3, x.size)),
        "gaussian",
    )
    assert (np.abs(fit.params - [2, 3, 7, 0.2]) < 4 * fit.stderr).all()


class TestManyFits:
    def test_rows_equal_single_fits(self):
        ys = DECAY.mean + 0.05 * np.random.default_rng(3).normal(size=(300, 20))
        sigma = np.linspace(0.03, 0.1, 20)
        for start in (None, {"c": 0, "a": 1, "k": 1}):
            fits = mm.fit_many(X, ys, CURVES[0], sigma=sigma, start=start)
            assert fits.converged.all() and fits.params.shape == (300, 3)
            for row in (0, 150, 299):
                single = mm.fit(mm.Experiment(X, ys[row], sigma=sigma), CURVES[0])
                assert_allclose(fits.params[row], single.params, rtol=1e-5)

    def test_rows_need_not_resemble_each_other(self):
        rng = np.random.default_rng(4)
        centres, heights = (
            rng.uniform(1, 9, (60, 1)),
            rng.choice([-1, 1], (60, 1)) * 10 ** rng.uniform(-2, 3, (60, 1)),
        )
        ys = heights * (np.exp(-((X - centres) ** 2) / 0.8) + 0.02 * rng.normal(size=(60, 20)))
        fits = mm.fit_many(X, ys, "gaussian")
        assert fits.converged.all()
        assert_allclose(fits.params[:, 2], centres[:, 0], atol=0.1)

    def test_a_bad_row_stops_no_other(self):
        ys = np.array([DECAY.mean, np.where(X > 9, np.nan, DECAY.mean), 2 * DECAY.mean])
        fits = mm.fit_many(X[::-1], ys[:, ::-1], "exponential_offset")
        assert list(fits.converged) == [True, False, True] and np.isnan(fits.params[1]).all()
        assert_allclose(fits.params[2], fits.params[0] * [2, 2, 1], rtol=1e-5)

    def test_shapes_are_checked(self):
        with pytest.raises(mm.InputError, match="one value for each"):
            mm.fit_many(X, np.ones((20, 3)), "linear")

    @pytest.mark.parametrize("wave", [False, True])
    def test_rows_that_differ_in_a_small_feature(self, wave):
        rng, x = np.random.default_rng(5), np.linspace(0, 10, 40)
        place = rng.uniform(1, 9, (25, 1))
        truths = 3 * x + (np.sin(place * x / 2) if wave else np.exp(-(((x - place) / 0.6) ** 2)))
        ys = truths + rng.normal(0, 0.2, truths.shape)
        formula = "b*x + a*sin(w*x + p)" if wave else "b*x + a*exp(-((x - m)/s)^2)"
        assert (mm.fit_many(x, ys, formula).sse <= ((ys - truths) ** 2).sum(axis=1)).all()


@pytest.mark.parametrize("curve", ["mmf", "weibull", "exponential_difference"])
def test_a_fit_that_runs_to_a_limit_stays_smooth(curve):
    x, close = np.linspace(1, 10, 10), np.linspace(5, 5.01, 50)
    for seed in range(4):
        y = (2 * x + 0.02 * x**2)[:, None] + np.random.default_rng(seed).normal(0, 0.2, (10, 6))
        fit = mm.fit(mm.Experiment(x, y), curve)
        assert_allclose(np.diff(fit(close)) / np.diff(close), fit.slope(5).slope[0], rtol=0.03)


@pytest.mark.parametrize("origin", [-5.25, 1e6, 1.7e9])
def test_a_black_box_with_a_parameter_at_zero_or_far_from_it(origin):
    def peak(x, a, m, s):
        return a * np.exp(-(((np.asarray(x) - m) / s) ** 2))

    runs = mm.Experiment(X + origin, np.exp(-((X - 5.25) ** 2)) + 0.01 * (NOISE + NOISE[::-1]))
    fit, exact = mm.fit(runs, peak), mm.fit(runs, "a*exp(-((x - m)/s)^2)")
    assert not fit.problems
    assert_allclose(fit.stderr, exact.stderr, rtol=1e-3)
    assert_allclose(fit.slope(origin + 5).slope, exact.slope(origin + 5).slope, rtol=1e-3)


@pytest.mark.parametrize("formula", ["a/(x^2 - 2*c*x + c^2)", "a/(1 - cos((x - c)/5))"])
def test_a_pole_where_the_denominator_only_touches_zero(formula):
    x = np.arange(1.0, 11)
    assert "pole" in kinds(mm.fit(mm.Experiment(x, (x - 5.41) ** -2), formula))


@pytest.mark.parametrize("rate", [0.2, -0.2])
def test_an_exponential_in_calendar_years(rate):
    x = np.arange(1.0, 11)
    y = 2 * np.exp(rate * x)[:, None] + np.random.default_rng(0).normal(0, 0.02, (10, 8))
    near, far = (mm.fit(mm.Experiment(x + origin, y), "exponential") for origin in (0, 2020))
    assert not far.problems and 0 < far.stderr.scale < np.inf
    assert_allclose(far.band(2025).iloc[:, 1:], near.band(5).iloc[:, 1:], rtol=1e-5)


def test_a_pole_far_from_zero_is_placed_within_the_data():
    fit = mm.fit(mm.Experiment(X + 1e6, 1 / (X - 4.27)), "a/(x - c)")
    assert "near x = 1000004.27." in fit.problems[0]
