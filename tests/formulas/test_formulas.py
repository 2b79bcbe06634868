import math
import pickle
import random

import numpy as np
import pytest
from numpy.testing import assert_allclose

import curves
import metamodel as mm
from curves import Curve, notation
from curves.operations import FUNCTIONS
from curves.parser import parse


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("y = a*x^2", 12),
        ("wait ~ a*x**2", 12),
        ("-x^2*a", -12),
        ("a*x^-1", 1.5),
        ("a^x^3", 3**8),
        ("a - x - 1", 0),
        ("a/x/2", 0.75),
        ("a × x² − 1e1", 2),
        ("a*ln(x) + log10(100) + LOG(1)", 3 * math.log(2) + 2),
        ("a*arctan(x) - atan(x) + erf(0) + pi", 2 * math.atan(2) + math.pi),
        ("pow(a, x) + max(a, x)\n + .5", 12.5),
    ],
)
def test_formulas_as_people_write_them(formula, expected):
    assert Curve(formula)(2, 3) == pytest.approx(expected)


def test_every_other_name_is_a_parameter_in_order_of_appearance():
    curve = Curve("lambda*x + e*E^I - beta/gamma + gamma(x0)*λ")
    assert curve.parameters == ("lambda", "e", "E", "I", "beta", "gamma", "x0", "λ")


def test_inputs_by_number_or_by_column():
    x = np.random.default_rng(0).uniform(1, 2, (9, 2))
    runs = mm.Experiment(x, 2 * x[:, 0] + 3 * x[:, 1], x_names=["load", "no. of-tellers"])
    for formula in ("a*x1 + b*x2", "a*load + b*`no. of-tellers`", "a*load + b*x2"):
        assert_allclose(mm.fit(runs, formula).params, [2, 3])
    assert_allclose(mm.fit(runs, lambda x, a, b: a * x[0] + b * x[1]).params, [2, 3])
    for columns in (lambda x, a, b: a * x[:, 0] + b * x[:, 1], lambda x, a, b: x @ [a, b]):
        assert_allclose(mm.fit(runs, columns).params, [2, 3])
    assert_allclose(mm.fit(runs, "linear").params, [0, 2, 3], atol=1e-9)
    for formula, message in [
        ("a*Load + b*x2", "spelt load"),
        ("a*x", "uses x,"),
        ("a*x1 + b*x3", "uses x3"),
        ("a*lod", "no input"),
    ]:
        with pytest.raises(mm.InputError, match=message):
            mm.fit(runs, formula)


def test_a_column_may_share_its_name_with_a_parameter():
    runs = mm.Experiment([1, 2, 3], np.exp([0.5, 1, 1.5]), x_names="rate")
    for curve in ("exponential", "scale*exp(rate*x)"):
        assert mm.fit(runs, curve).params["rate"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("formula", "place"), [("a*x +* 2", 6), ("a*(x + 1", 9), ("2x", 2), ("a*expp(x)", 3), ("a)", 2)]
)
def test_a_syntax_error_points_at_its_place(formula, place):
    with pytest.raises(mm.InputError, match=f"character {place}:") as caught:
        Curve(formula)
    assert str(caught.value).endswith("\n" + " " * (place + 1) + "^")


@pytest.mark.parametrize(
    "formula",
    [
        "",
        "__import__('os').getcwd()",
        "x.real",
        "x[0]",
        "a if x else b",
        "lambda: 1",
        "a*x; b",
        "a < < x",
        "'a'*x",
        "exp(a, x)",
        "a*9^9^9^9",
        "1e999*x",
        "a*x + 1/0",
        "log(y) = a*x",
        pytest.param("(" * 3000 + "x" + ")" * 3000, id="deep"),
        pytest.param("-" * 3000 + "x", id="signs"),
        pytest.param("x" + "+x" * 3000, id="chain"),
        pytest.param("a" * 1_000_000, id="long"),
    ],
)
def test_what_is_not_arithmetic_is_refused(formula):
    with pytest.raises(mm.InputError):
        Curve(formula)


def random_formula(rng, depth):
    if depth == 0:
        return rng.choice(["x", "a", "b", "2", "0.5", "pi"])
    first, second = random_formula(rng, depth - 1), random_formula(rng, rng.randrange(depth))
    name = rng.choice([name for name in FUNCTIONS if name not in ("min", "max")])
    forms = [f"({first}){op}({second})" for op in "+-*/^"]
    return rng.choice([*forms, f"-{first}", f"{name}({first})", f"max({first},{second})"])


def test_fuzzed_text_gives_a_curve_or_a_clear_error():
    rng, outcomes = random.Random(0), set()
    pieces = [*"xab+-*/^(),.=~`'[]09e ²\\\0\n", "**", "exp(", "log(", "1e308", "x1", "٣", "½"]
    for _ in range(5000):
        text = "".join(rng.choices(pieces, k=rng.randrange(1, 9)))
        try:
            curve = Curve(text)
            curve(np.ones((2, len(curve.inputs))), *[0.7] * len(curve.parameters))
            outcomes.add("curve" if curve.latex else "blank")
        except mm.InputError:
            outcomes.add("error")
    assert outcomes == {"curve", "error"}


def test_fuzzed_formulas_give_a_fit_or_a_clear_error():
    rng, fitted = random.Random(1), 0
    runs = mm.Experiment(np.arange(8) / 4, np.random.default_rng(0).normal(2, 0.3, (8, 5)))
    for _ in range(60):
        try:
            fit = mm.fit(runs, f"a*x + {random_formula(rng, 3)}")
        except mm.MetamodelError:
            continue
        assert np.isfinite(fit.params).all() and "Verdict" in str(mm.validate(fit)) + str(fit)
        fitted += 1
    assert fitted > 20


def test_random_formulas_are_derived_and_written_correctly():
    rng, checked = random.Random(2), 0
    x, theta = np.array([[0.37]]), np.array([0.61, 1.3])
    for _ in range(1500):
        try:
            curve = Curve(f"a*b*0 + {random_formula(rng, 3)}")
        except mm.InputError:
            continue
        model = curve.model
        with np.errstate(all="ignore"):
            value = model.value(x, theta)[0]
            exact = model.jacobian(x, theta)[:, 0]
            steps = 1e-6 * np.eye(2)
            rough = (model.value(x, theta + steps) - model.value(x, theta - steps))[:, 0] / 2e-6
        if not (abs(value) < 50 and np.abs(rough).max() < 50 and np.isfinite(exact).all()):
            continue
        assert_allclose(exact, rough, rtol=1e-4, atol=1e-6, err_msg=curve.formula)
        assert Curve(notation.write(parse(curve.formula)))(0.37, *theta) == pytest.approx(value)
        checked += 1
    assert checked > 800


def test_excel_text_keeps_the_meaning_of_a_leading_minus():
    written = notation.write(parse("exp(-x^2) - a^x + ln(x)"), "excel", {"x": "A2", "a": "-2.0"})
    assert written == "EXP(-(A2^2)) - (-2.0)^A2 + LN(A2)"


def test_names_stay_text_in_latex():
    assert Curve(r"`\input{a}$`*x").latex == r"\mathrm{\backslash{}input\{a\}\$}\,x"


def test_curves_are_immutable_and_picklable():
    for curve in (curves.get("biexponential"), Curve("a*x^b")):
        curve(1, *[1] * len(curve.parameters))
        assert pickle.loads(pickle.dumps(curve)) == curve
        with pytest.raises(AttributeError):
            curve.name = "other"


def test_derivatives_at_many_points_are_put_together_in_order():
    x, theta = np.linspace(0, 1, 20_001), np.array([[2.0, 3.0], [1.0, -1.0]])
    found = curves.Curve("a*exp(b*x)").model.jacobian(x[None], theta)
    for (a, b), rows in zip(theta, found, strict=True):
        assert np.allclose(rows, [np.exp(b * x), a * x * np.exp(b * x)])
