"""Simplified formulas: how they read, and that they are the same functions."""

import numpy as np
import pytest

import metamodel as mm
from curves import catalogue, notation
from curves.expression import evaluate, node, number, substitute, symbol, walk
from curves.parser import parse
from curves.simplify import simplify
from metamodel.estimation.formula.shown import rounded_formula


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("35 - (35 - 135)/(1 + x^9)", "35 + 100/(1 + x^9)"),
        ("3*((x - 5)/2)^2", "0.75*(x - 5)^2"),
        ("2*d*k*q^-1 + h*q/2", "2*d*k/q + h*q/2"),
        ("d^0.5*k^0.5*h^-0.5", "sqrt(d*k/h)"),
        ("a*t + b*t*v^4*c^-4", "t*(a + b*(v/c)^4)"),
        ("1/(1/x)", "x"),
        ("x + 2*x - y + y", "3*x"),
        ("exp(2*log(x) - 0.5*log(y))", "x^2/sqrt(y)"),
        ("a*exp(x/y)^0.5/exp(y)", "a*exp(x/(2*y))*exp(-y)"),
        ("k*(-2*x + 3)", "k*(3 - 2*x)"),
        ("1 + a*softplus(x - 100) + b*y*softplus(x - 100)", "1 + softplus(x - 100)*(a + b*y)"),
        ("1 + 2*x + 3*x^2", "1 + 2*x + 3*x^2"),
        ("sqrt(x^2)", "sqrt(x^2)"),
        ("x/(3 - 3)", "x/(3 - 3)"),
    ],
)
def test_how_it_reads(given, expected):
    assert notation.write(simplify(parse(given))) == expected


def random_expression(rng, depth):
    if not depth or rng.random() < 0.15:
        return rng.choice([symbol("x"), symbol("y"), number(rng.integers(-3, 4) / 2 or 1)])
    op = rng.choice([*"++--***//^", "neg", "exp", "sqrt", "log"])
    first = random_expression(rng, depth - 1)
    if op == "^":
        return node(op, first, number(rng.choice([-2, -1, -0.5, 0, 0.5, 1, 1.5, 2, 3, 6])))
    return node(op, first, *[random_expression(rng, depth - 1)] * (len(op) == 1))


@np.errstate(all="ignore")
def test_random_expressions_keep_their_values(rng):
    places = dict(zip("xy", rng.uniform(-2, 2, (2, 50)), strict=True))
    nudged = {name: values * (1 + 1e-13) for name, values in places.items()}
    compared = 0
    for _ in range(1500):
        root = random_expression(rng, 4)
        before = evaluate(root, places) + np.zeros(50)
        if any(not part.names and not np.isfinite(evaluate(part, {})) for part in walk([root])):
            continue  # The parser refuses such constants.
        after = evaluate(parse(notation.write(simplify(root))), places) + np.zeros(50)
        steady = np.isclose(evaluate(root, nudged), before, rtol=1e-10, atol=0)
        steady &= (np.abs(before) < 1e8) & (np.abs(before) > 1e-8)
        if not np.allclose(after[steady], before[steady], rtol=1e-7):
            # Only a part that is infinite, or that is rounding alone, may be read otherwise.
            assert has_no_value(root, places), notation.write(root)
        compared += steady.sum()
    assert compared > 30_000


def has_no_value(root, places):
    values = np.abs(evaluate(root, places))
    return bool((values < 1e-12).any()) or any(has_no_value(arg, places) for arg in root.args)


@np.errstate(all="ignore")
def test_the_catalogue_keeps_its_values(rng):
    for curve in (*catalogue(), *catalogue(3)):
        theta = dict(zip(curve.parameters, map(number, rng.uniform(0.5, 2, 50)), strict=False))
        root = substitute(curve.expression, theta, simplify=False)
        x = dict(zip(curve.inputs, rng.uniform(0.1, 3, (3, 20)), strict=False))
        np.testing.assert_allclose(evaluate(simplify(root), x), evaluate(root, x), rtol=1e-9)


def line(noise):
    x = np.arange(1.0, 9)
    scatter = noise * np.random.default_rng(0).standard_normal((8, 5))
    return mm.fit(mm.Experiment(x, (12.34567 + 7.654321 * x)[:, None] + scatter), "a + b*x")


def test_the_digits_shown_follow_the_noise():
    texts = [rounded_formula(line(noise).estimate, "text") for noise in (3, 0.003, 0)]
    assert len(texts[0]) <= len("y = 12.3 + 7.65*x") < len(texts[1])
    assert texts[2] == "y = 12.34567 + 7.654321*x"


def test_exports_keep_their_digits_unless_asked():
    fit = line(0)
    assert evaluate(parse(fit.formula("text")), {"x": 3.3}) == pytest.approx(fit(3.3), rel=1e-14)
    assert fit.formula(digits=3) == "12.3 + 7.65*x"
    assert fit.formula("excel", digits=2) == "=12 + 7.7*A2"
    for digits in (0, 2.5, "3"):
        with pytest.raises(mm.InputError, match="digits"):
            fit.formula(digits=digits)


def test_digits_that_ruin_the_formula_draw_a_warning():
    years = np.arange(2001.0, 2011)
    fit = mm.fit(mm.Experiment(years, 1.2345 * (years - 2000)), "a + b*x")
    with pytest.warns(mm.MetamodelWarning, match="With 3 digits the formula gives"):
        fit.formula(digits=3)


def test_rounding_leaves_labels_and_thresholds_alone():
    x = np.linspace(0, 1, 12)
    fit = mm.fit(mm.Experiment(x, 1.111 + 2.222 * (x > 0.4567)), "a + b*(x > 0.4567)")
    assert fit.formula("text", digits=2) == "1.1 + 2.2*(x > 0.4567)"


def test_rare_functions_are_explained():
    x = np.linspace(-3, 3, 9)
    fit = mm.fit(mm.Experiment(x, np.logaddexp(0, x)), "a*softplus(x)")
    assert "softplus(u) is log(1 + exp(u))" in str(fit)
