import numpy as np
import pytest
from numpy.testing import assert_allclose

import curves
import metamodel as mm
from tests import shapes
from tests.synthetic import SIGMOID

EVERY = (*curves.catalogue(), *curves.catalogue(2), *curves.catalogue(3)[-3:])
every_curve = pytest.mark.parametrize("curve", EVERY, ids=lambda c: f"{c.name}-{len(c.inputs)}")


def test_the_catalogue_is_large_and_described():
    assert sum(not curve.same_as for curve in curves.catalogue()) >= 70
    assert all(curve.description and curve.family != "custom" for curve in EVERY)
    assert {"mmf", "weibull"} < {curve.name for curve in curves.catalogue(family="sigmoid")}


@pytest.mark.parametrize(
    ("name", "parameters", "expected"),
    [
        ("constant", "level", 2),
        ("linear", "intercept slope", 2 + 3 * 0.5),
        ("power", "scale exponent", 2 * 0.5**3),
        ("hyperbola", "slope bend", 2 * 0.5 / 2.5),
        ("arctangent", "centre amplitude rate shift", 2 + 3 * np.arctan(7)),
        ("mmf", "initial final rate shape", 3 - 1 / 33),
        ("weibull", "initial final rate shape", 3 - np.exp(-32)),
        ("logistic", "initial final rate midpoint", 2 + 1 / (1 + np.exp(18))),
    ],
)
def test_the_fixed_names(name, parameters, expected):
    curve = curves.get(name)
    assert curve.parameters == tuple(parameters.split())
    assert curve(0.5, *range(2, 2 + len(curve.parameters))) == pytest.approx(expected, rel=1e-15)


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(mm.InputError, match="Did you mean 'weibull'"):
        curves.get("wiebull")
    with pytest.raises(mm.InputError, match="Did you mean 'sigmoid'"):
        curves.catalogue(family="sigmoids")


@every_curve
def test_derivatives_and_the_shown_formula(curve):
    curve, x, _, theta = shapes.sample(curve, np.random.default_rng(0))
    steps = 1e-6 * np.diag(theta)
    numerical = [(curve(x, *(theta + s)) - curve(x, *(theta - s))) / (2 * s.sum()) for s in steps]
    exact = curve.model.jacobian(x.reshape(len(x), -1).T, theta)
    assert_allclose(exact, numerical, rtol=1e-5, atol=1e-7 * np.abs(exact).max())
    shown = curves.Curve(curve.formula, inputs=curve.inputs, parameters=curve.parameters)
    assert_allclose(shown(x, *theta), curve(x, *theta), rtol=1e-7, atol=1e-12)


def test_curves_fit_their_own_shapes_as_well_as_the_truth():
    rng = np.random.default_rng(1)
    fitted = [shapes.fits_as_well_as_the_truth(curve, rng) for curve in EVERY for _ in range(4)]
    assert np.mean(fitted) >= 0.99


@pytest.mark.parametrize("curve", [c for c in EVERY if c.same_as], ids=lambda curve: curve.name)
def test_equivalent_curves_hold_the_same_functions(curve):
    _, x, _, theta = shapes.sample(curve, np.random.default_rng(2))
    y = curve(x, *theta)
    assert_allclose(mm.fit(mm.Experiment(x, y), curve.same_as)(x), y, rtol=1e-7)


@pytest.mark.parametrize("curve", curves.catalogue(family="sigmoid"), ids=lambda curve: curve.name)
@pytest.mark.parametrize("sign", [1, -1])
def test_sigmoids_rise_and_fall(curve, sign):
    x = np.linspace(0.5, 10, 14)
    ends = mm.fit(mm.Experiment(x, 0.5 + sign * 0.4 * np.tanh((x - 4) / 3)), curve)([0.5, 10])
    assert sign * np.diff(ends)[0] > 0.5


@pytest.mark.parametrize(
    ("name", "x", "theta", "value"),
    [
        ("power", 0, (2, 0.5), 0),
        ("mmf", 0, (3, 1, 2, 0.5), 3),
        ("hill", 0, (3, 1, 2, 0.5), 3),
        ("log_logistic_5", 0, (3, 1, 2, 0.5, 2), 3),
        ("two_stage", 2, (0.5, 0.5), np.exp(-1)),
        ("mm1k_loss", 1, (4,), 0.2),
        ("mm1k_loss", 0, (4,), 0),
        ("logistic", -1e4, (1, 2, 50, 0), 1),
        ("logit", 1e4, (0, 50), 1),
        ("gompertz", -1e4, (1, 50, 0), 0),
        ("richards", -1e4, (1, 50, 0, 2), 0),
        ("bent_line", 1e4, (0, 1, 2, 0, 0.01), 2e4),
    ],
)
def test_limits_and_steep_curves(name, x, theta, value):
    curve, theta = curves.get(name), np.array(theta, dtype=float)
    assert curve(x, *theta) == pytest.approx(value)
    steps = 1e-5 * np.eye(len(theta))
    numerical = [(curve(x, *(theta + s)) - curve(x, *(theta - s))) / 2e-5 for s in steps]
    with np.errstate(all="ignore"):
        exact = curve.model.jacobian(np.array([[x]], dtype=float), theta)[:, 0]
    assert_allclose(exact, numerical, rtol=1e-5, atol=1e-5)


def test_one_standard_form_for_every_seed():
    x = np.linspace(0, 8, 20)
    runs = mm.Experiment(x, 3 * np.exp(-2 * x) + np.exp(-0.2 * x))
    for seed in range(5):
        assert_allclose(mm.fit(runs, "biexponential", seed=seed).params, [1, 0.2, 3, 2])


def test_a_high_polynomial_on_calendar_years():
    x = np.linspace(1900, 2020, 25)
    y = np.random.default_rng(3).normal(size=25)
    fit = mm.fit(mm.Experiment(x, y), "polynomial_10")
    assert not fit.problems
    assert_allclose(fit(x), np.polynomial.Chebyshev.fit(x, y, 10)(x), atol=1e-9)


@pytest.mark.parametrize(
    "name",
    "mmf logistic weibull arctangent gompertz_offset holliday gaussian cubic".split(),  # noqa: SIM905
)
def test_units_and_order_of_rows_change_nothing(name):
    rng = np.random.default_rng(4)
    runs = SIGMOID.runs(rng, 10)
    x, y, grid = runs.x[runs.point], runs.y, np.array([3, 24, 70.0])
    expected = mm.fit(mm.Experiment(x, y), name).band(grid).iloc[:, 1:]
    for x_unit, y_unit in [(1e-6, 1e6), (1e6, 1e-6), (1e6, 1e6), (1, 1)]:
        order = rng.permutation(len(x))
        fit = mm.fit(mm.Experiment(x[order] * x_unit, y[order] * y_unit), name)
        assert not fit.problems
        assert_allclose(fit.band(grid * x_unit).iloc[:, 1:] / y_unit, expected, rtol=1e-4)


def test_products_and_combinations():
    x = np.random.default_rng(5).uniform(0.5, 3, (25, 3))
    product = curves.product("power", "hyperbola", "a + b*x")
    y = 2 * x[:, 0] ** 1.5 * x[:, 1] / (1 + 0.7 * x[:, 1]) * (1 + 0.3 * x[:, 2])
    assert_allclose(mm.fit(mm.Experiment(x, y), product).params, [2, 1.5, 0.7, 0.3])
    y = 5 * (1 - np.exp(-0.4 * (x @ [1, 2, -0.5])))
    fit = mm.fit(mm.Experiment(x, y), curves.of_combination("saturation", 3))
    assert_allclose(fit.params, [5, 0.4, 2, -0.5])


def test_any_number_of_inputs():
    assert len(curves.get("second_order", 20).parameters) == 231
    x = np.random.default_rng(6).uniform(1, 2, (30, 7))
    fit = mm.fit(mm.Experiment(x, 3 * (x ** np.arange(-3, 4)).prod(axis=1)), "power_law")
    assert_allclose(fit.params, [3, *range(-3, 4)], atol=1e-9)
