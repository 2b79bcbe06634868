import json
import math
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import metamodel as mm
from tests.synthetic import EXPONENTIAL, HYPERBOLA, SIGMOID, level_holds


@pytest.fixture(scope="module")
def sigmoid():
    return mm.fit(SIGMOID.runs(np.random.default_rng(0), 20), "mmf")


def hill_top(rng):
    x = np.linspace(0, 10, 11)
    y = 30 - (x[:, None] - 4) ** 2 + rng.normal(0, 3, (11, 6))
    return mm.fit(mm.Experiment(x, y), "a + b*x + c*x^2")


@pytest.fixture(scope="module")
def surface():
    x = np.array([(a, b) for a in range(1, 6) for b in range(1, 6)], dtype=float)
    y = (x[:, :1] - 2) ** 2 + 3 * x[:, 1:] + np.random.default_rng(0).normal(0, 0.1, (25, 5))
    return mm.fit(mm.Experiment(x, y, x_names=["load", "size"]), "second_order")


def test_predictions_take_the_shape_of_their_input(sigmoid, surface):
    assert isinstance(sigmoid(22), float) and sigmoid([22, 24]).shape == (2,)
    assert sigmoid(sigmoid(30)) == pytest.approx(SIGMOID(SIGMOID(30)), rel=0.02)
    expected = surface([[2, 3], [4, 3]])
    assert_allclose(expected, [9, 13], atol=0.1)
    assert surface([2, 3]) == expected[0]
    assert_allclose(surface({"size": 3, "load": [2, 4]}), expected)
    assert_allclose(surface(pd.DataFrame({"size": [3, 3], "load": [2, 4]})), expected)
    for bad in ([1, 2, 3], {"load": 1}, [np.nan, 1], "text"):
        with pytest.raises(mm.InputError):
            surface(bad)


def test_extrapolation_warns_at_the_callers_line(sigmoid):
    for ask in (sigmoid.predict, sigmoid.band, sigmoid.slope):
        with pytest.warns(mm.MetamodelWarning, match="x = 200 is outside") as caught:
            ask([20, 200])
        assert caught[0].filename == __file__


def test_bands_nest_and_new_runs_fall_inside(sigmoid, rng):
    kinds = ("pointwise", "simultaneous", "new_run")
    point, whole, run = (sigmoid.band(SIGMOID.x, kind=kind) for kind in kinds)
    assert (point.upper < whole.upper).all() and (point.upper < run.upper).all()
    assert_allclose(whole.upper - whole.prediction, sigmoid.region().critical ** 0.5 * whole.stderr)
    fresh = SIGMOID.runs(rng, 500).y.reshape(-1, 500).T
    assert 0.92 < np.mean((fresh > run.lower.values) & (fresh < run.upper.values)) < 0.98


def test_solve_finds_every_solution_or_none(sigmoid, rng):
    ((x, lower, upper),) = sigmoid.solve(60).to_numpy()
    assert sigmoid(x) == pytest.approx(60)
    assert_allclose([sigmoid.band(lower).lower[0], sigmoid.band(upper).upper[0]], 60)
    assert_allclose(hill_top(rng).solve(21).x, [1, 7], atol=0.3)
    assert sigmoid.solve(500).empty and list(sigmoid.solve(500)) == ["x", "lower", "upper"]


def test_a_pole_is_no_solution():
    x = np.arange(8.0)
    assert mm.fit(mm.Experiment(x, 1 / (x - 3.4)), "a/(x - c)").solve(0.01).empty


def test_solve_with_inputs_held(surface):
    assert surface.solve(10, hold={"load": 3}).x[0] == pytest.approx(3, abs=0.03)
    with pytest.raises(mm.InputError, match="Hold all but one"):
        surface.solve(10)


def test_slopes_and_elasticities(rng):
    x = np.geomspace(0.01, 100, 9)
    fit = mm.fit(mm.Experiment(x, 2 * x[:, None] ** 0.7 * rng.normal(1, 0.05, (9, 6))), "power")
    ends = fit.conf_int(method="individual").loc["exponent"]
    assert_allclose(fit.elasticity([0.02, 50])[["lower", "upper"]], [ends, ends], rtol=1e-6)
    assert fit.slope(3).slope[0] == pytest.approx((fit(3.001) - fit(2.999)) / 0.002)


def test_the_best_input(rng, surface):
    ratios = []
    for _ in range(5):
        fit = hill_top(rng)
        best = fit.maximum().loc["x"]
        assert best.estimate == pytest.approx(-fit.params.b / (2 * fit.params.c), rel=1e-5)
        # Fieller's interval is exact: it ends where the slope is just significant.
        ends = fit.slope([best.lower, best.upper])
        ratios += list([1, -1] * ends.slope / (ends.upper - ends.slope))
    assert np.mean(ratios) == pytest.approx(1, abs=0.06)
    assert list(fit.minimum().loc["x"]) == [10, 10, 10]
    assert_allclose(surface.minimum().estimate, [2, 1, 3], atol=0.05)
    assert_allclose(surface.minimum(hold={"size": 4}).estimate, [2, 4, 12], atol=0.05)


def test_the_region_and_the_test_agree(sigmoid):
    region = sigmoid.region()
    outline, scheffe = region.outline("rate", "shape", 2000), sigmoid.conf_int(method="scheffe")
    assert_allclose(outline.agg(["min", "max"]).T, scheffe.loc[["rate", "shape"]], rtol=1e-5)
    edge = sigmoid.cov["rate"] / sigmoid.stderr["rate"] * np.sqrt(region.critical)
    assert region.contains(sigmoid.params + 0.999 * edge)
    assert not region.contains(sigmoid.params + 1.001 * edge)
    assert sigmoid.test(sigmoid.params + edge).pvalue == pytest.approx(0.05)


@pytest.mark.parametrize("correlation", [0, 0.8])
@pytest.mark.parametrize("method", ["profile", "bootstrap"])
def test_other_intervals_match_where_the_curve_is_nearly_linear(rng, method, correlation):
    fit = mm.fit(SIGMOID.runs(rng, 20, correlation=correlation), "mmf")
    difference = fit.conf_int(method=method) - fit.conf_int(method="individual")
    assert fit.curvature().acceptable and (difference.abs().max(axis=1) < 0.35 * fit.stderr).all()


def test_a_profile_that_never_rises_is_open(rng):
    x = np.linspace(0.2, 2, 10)
    fit = mm.fit(
        mm.Experiment(x, 9 * x / (12 + x) + 0.08 * (-1) ** np.arange(10)), "michaelis_menten"
    )
    lower, upper = fit.conf_int(method="profile").loc["half"]
    assert 0 < lower < fit.params.half and upper == np.inf and not fit.curvature().acceptable


def test_curvature_is_bates_and_watts(shared):
    runs = mm.read(shared / "published" / "puromycin_treated.csv", x="conc", y="rate")
    curvature = mm.fit(runs, "michaelis_menten").curvature()
    assert_allclose([curvature.intrinsic, curvature.parameter_effects], [0.092, 0.2121], atol=5e-4)


@pytest.mark.parametrize("name", ["mmf", "normal_cdf", "polynomial_6", "arctangent", "gaussian"])
def test_the_python_formula_is_the_fit(sigmoid, name):
    fit = mm.fit(sigmoid.runs, name)
    assert eval(fit.formula(), vars(math) | {"x": 27.5}) == pytest.approx(fit(27.5), rel=1e-13)


def test_excel_and_latex_formulas():
    fit = mm.fit(mm.Experiment([1, 2, 3], [2, 4, 6], x_names="load"), "a*x^b", fixed={"b": -0.5})
    a = repr(float(fit.params.a))
    assert fit.formula("excel") == f"={a}/SQRT(A2)"
    assert fit.formula("excel", {"load": "C7"}) == f"={a}/SQRT(C7)"
    assert fit.formula("latex") == rf"\frac{{{a}}}{{\sqrt{{x}}}}"


def test_groups(rng):
    def group(lift):
        runs = EXPONENTIAL.runs(rng, 10)
        return mm.Experiment(runs.x, runs.y.reshape(-1, 10) + lift)

    groups = {"old": group(0), "new": group(0.5)}
    comparison = mm.compare_groups(groups, EXPONENTIAL.curve)
    assert comparison.differ and comparison.table.pvalue.idxmin() == "offset"
    assert not mm.compare_groups(groups, EXPONENTIAL.curve, shared=["scale", "rate"]).differ
    alike = ({label: group(0) for label in "abc"} for _ in range(260))
    assert level_holds([mm.compare_groups(each, "a + b*exp(-x/2)").test.pvalue for each in alike])


def test_two_constant_groups_give_welchs_t_test(rng):
    samples = [rng.normal(0, 1, 8), rng.normal(1, 3, 12)]
    groups = {k: mm.Experiment(np.ones(len(y)), y) for k, y in enumerate(samples)}
    test = mm.compare_groups(groups, "constant", estimator="ols").test
    assert test.pvalue == pytest.approx(stats.ttest_ind(*samples, equal_var=False).pvalue)


def saved_cases():
    rng = np.random.default_rng(0)
    runs = HYPERBOLA.runs(rng, 10)
    y, control = runs.y.reshape(-1, 10), rng.normal(size=(12, 10))
    controlled = mm.Experiment(runs.x, y * (1 + 0.1 * control), controls={"c": control})
    return [
        (runs, "hyperbola", {"transform": "log", "bounds": {"slope": (0, None)}}),
        (runs, "polynomial_4", {"estimator": "ewls", "inference": "classical"}),
        (runs, lambda x, a, b, c: a * b * x / (c - x), {}),
        (HYPERBOLA.runs(rng, 50, correlation=0.7), "hyperbola", {"fixed": {"slope": 1}}),
        (mm.Experiment.from_summary(runs.x, runs.mean, runs.sd, runs.count), "queue", {}),
        (mm.Experiment(runs.x, runs.mean, sigma=runs.sd), "hyperbola", {}),
        (controlled, "hyperbola", {}),
        (controlled, "hyperbola", {"control_covariance": [[1, 0.1], [0.1, 1]]}),
    ]


@pytest.mark.filterwarnings("ignore:The runs have")
@pytest.mark.parametrize(("runs", "curve", "options"), saved_cases())
def test_a_saved_or_pickled_fit_is_whole(tmp_path, runs, curve, options):
    fit = mm.fit(runs, curve, **options)
    path = fit.save(tmp_path / "fit.json")
    json.loads(path.read_text(), parse_constant=pytest.fail)
    validation = mm.validate(fit)
    assert str(pickle.loads(pickle.dumps(validation))) == str(validation)
    for copy in (mm.load(path), pickle.loads(pickle.dumps(fit))):
        assert copy.params.equals(fit.params) and copy.problems == fit.problems
        for kind in ("simultaneous", "new_run"):
            assert_allclose(copy.band([0.3, 0.8], kind=kind), fit.band([0.3, 0.8], kind=kind))
        assert str(copy) == str(fit) and str(mm.validate(copy)) == str(validation)


VERSION_1 = Path(__file__).with_name("fit_format_1.json")


def test_format_1_keeps_opening():
    fit, stored = mm.load(VERSION_1), json.loads(VERSION_1.read_text())
    assert dict(fit.params) == stored["params"] and fit.runs.n_runs == 48
    assert_allclose(fit.cov, stored["cov"], rtol=1e-8)
    assert fit.control_summary.method == "per_point"


def test_format_5_keeps_the_errors_of_the_controls_means(tmp_path):
    path = VERSION_1.with_name("fit_format_5.json")
    fit, stored = mm.load(path), json.loads(path.read_text())
    assert dict(fit.params) == stored["params"] and list(fit.runs.control_stderr) == [0.1]
    assert_allclose(fit.cov, stored["cov"], rtol=1e-8)
    saved = (each.save(tmp_path / "fit.json") for each in (fit, mm.load(VERSION_1)))
    assert [json.loads(each.read_text())["version"] for each in saved] == [5, 4]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:-40], "not valid JSON"),
        (lambda text: "[1]", "not a saved fit"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "newer"),
        (lambda text: text.replace('"slope": ', '"slope": -', 1), "damaged"),
    ],
)
def test_a_damaged_file(tmp_path, change, message):
    (path := tmp_path / "fit.json").write_text(change(VERSION_1.read_text()))
    with pytest.raises(mm.InputError, match=message):
        mm.load(path)


def test_a_failed_save_keeps_the_old_file(tmp_path, sigmoid):
    (path := tmp_path / "fit.json").write_text("old")
    with pytest.raises(mm.InputError, match="no formula"):
        mm.fit(sigmoid.runs, lambda x, a, b: np.where(x < 24, a, b)).save(path)
    with pytest.raises(mm.InputError, match="Cannot write"):
        sigmoid.save(tmp_path / "missing" / "fit.json")
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_a_fit_cannot_be_changed(sigmoid):
    params = sigmoid.params
    params["rate"] = 0
    assert sigmoid.params["rate"] > 0
    with pytest.raises(AttributeError):
        sigmoid.problems = ("none",)


def test_the_bootstrap_with_bounds_and_with_two_runs(rng):
    fit = mm.fit(EXPONENTIAL.runs(rng, 10), EXPONENTIAL.curve, bounds={"offset": (None, 1.5)})
    lower, upper = fit.conf_int(method="bootstrap").loc["offset"]
    assert lower < upper == 1.5
    # Two runs have no tails to resample. The t interval is exact here, so it must come back.
    fits = [mm.fit(mm.Experiment(np.arange(4), y), "linear") for y in rng.normal(size=(4, 4, 2))]
    for fit in fits:
        resampled, exact = (fit.conf_int(method=m) for m in ("bootstrap", "individual"))
        assert_allclose(resampled.upper - resampled.lower, exact.upper - exact.lower, rtol=0.08)


def test_formula_text_at_the_edge_of_its_domain():
    x = np.linspace(0, 2, 9)
    runs = mm.Experiment(x, x**3 / (1 + x + x**2 + x**3))
    for name in ("hill", "log_logistic", "bent_line"):
        fit = mm.fit(runs, name)
        assert eval(fit.formula(), vars(math) | {"x": 0.0}) == pytest.approx(fit(0))
    assert eval(mm.fit(runs, "mm1k_loss").formula(), vars(math) | {"x": 1}) == pytest.approx(0.25)
