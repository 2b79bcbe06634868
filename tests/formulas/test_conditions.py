import dataclasses
import inspect
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import curves
import metamodel as mm
from curves import Curve, notation
from curves.parser import parse


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("a*(x < 2)", [3, 0, 0]),
        ("a*(x <= 2)", [3, 3, 0]),
        ("y = a*(x == 2) + (x != 2)", [1, 3, 1]),
        ("x + 1 >= a", [0, 1, 1]),
        ("1 < x < a", [0, 1, 0]),
        ("-(x > 1) - (x ≥ a)", [0, -1, -2]),
        ("(x > 1)*(x < a) + (x <> 1)*(x < 9)", [0, 2, 1]),
        ("a^(x > 1)/2^(x > 2)", [1, 3, 1.5]),
        ("ifelse(x > 2, a*sqrt(x - 2), -x)", [-1, -2, 3]),
        ("where(x - 2, a, IF(x < a, 7, 8))", [3, 7, 3]),
    ],
)
def test_comparisons_and_conditionals_in_text_and_python(formula, expected):
    x = np.array([1.0, 2, 3])
    assert_array_equal(Curve(formula)(x, 3), expected)
    assert_array_equal(Curve(notation.write(parse(formula)))(x, 3), expected)
    python = notation.write(parse(formula), "python")
    assert [eval(python, {"x": each, "a": 3, "sqrt": np.sqrt}) for each in x] == expected


def test_a_branch_that_is_not_taken_may_be_undefined():
    model = Curve("a + ifelse(x > c, b*(x - c)^k, 0)").model
    x, theta = np.array([[1.0, 6]]), np.array([1, 2, 3, 0.5])
    with np.errstate(all="ignore"):
        assert_allclose(model.jacobian(x, theta, rough=True).T[0], [1, 0, 0, 0])
        assert_allclose(model.jacobian(x, theta).T[1], [1, -0.75, 2, 6 * np.log(4)])
        assert_allclose(model.slopes(x, theta), [[0, 0.75]])
    assert model.linear == (0, 2)
    assert np.isnan(Curve("ifelse(log(x) > 0, a, 2)")(-1, 1))


def test_a_threshold_is_not_linear_and_is_found():
    x = np.arange(20.0) * 1e6
    fit = mm.fit(mm.Experiment(x, 1 + 2 * (x > 6.5e6)), "a + b*(x > c)")
    assert_allclose(fit.params[:2], [1, 2])
    assert 6e6 <= fit.params["c"] < 7e6


def test_indicators_inside_a_function():
    x = np.array([(u, v) for u in range(6) for v in range(3)], dtype=float)
    y = np.exp(0.5 - 0.3 * x[:, 0] + 0.8 * (x[:, 1] == 1))
    fit = mm.fit(mm.Experiment(x, y), "exp(a + b*x1 + c*(x2 == 1))")
    assert_allclose(fit.params, [0.5, -0.3, 0.8])


def test_copies_of_a_curve_keep_all_that_it_knows():
    assert not [name for name in inspect.signature(Curve).parameters if name.startswith("_")]
    x = np.linspace(1, 8, 20)
    runs = mm.Experiment(x, 3 * np.exp(-2 * x) + np.exp(-0.2 * x), x_names="load")
    black_box = mm.fit(runs, lambda x, a, b: a * np.interp(x, [0, 9], [1, b])).curve
    for curve in (curves.get("biexponential"), curves.get("cubic"), Curve("a*load^b"), black_box):
        copy = dataclasses.replace(curve, name="other")
        assert copy != curve == dataclasses.replace(copy, name=curve.name)
        if curve.has_formula:
            copy = pickle.loads(pickle.dumps(copy))
        assert_array_equal(mm.fit(runs, copy).params, mm.fit(runs, curve).params)


@pytest.mark.parametrize("power", [0.3, 0.7, -0.7])
def test_a_branch_that_starts_at_its_threshold_is_a_pole_only_if_it_is_infinite(power):
    x, curve = np.arange(1.0, 13), Curve("ifelse(x > c, a*(x - c)^n, 0)")
    fit = mm.fit(mm.Experiment(x, curve(x, 3.31, 2, power)), curve)
    assert_allclose(fit.params, [3.31, 2, power])
    assert [problem.kind for problem in fit.problems] == ["pole"] * (power < 0)
