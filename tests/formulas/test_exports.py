"""Whatever is printed or exported computes what the fit computes."""

import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import curves
import metamodel as mm
from curves import Curve
from tests import shapes
from tests.formulas.languages import excel, python

pytestmark = pytest.mark.filterwarnings("error::metamodel.MetamodelWarning")


def check_texts(fit, x, rtol=1e-7):
    expected = fit(x)
    close = {"desired": expected, "rtol": rtol, "atol": 1e-13 * np.abs(expected).max()}
    in_python, in_excel = fit.formula("python"), excel(fit.formula("excel"))
    assert_allclose([python(in_python, x=each) for each in x.tolist()], **close)
    assert_allclose([in_excel(each) for each in x.tolist()], **close)
    assert_allclose(Curve(fit.formula("text"))(x), **close)
    printed = Curve(str(fit).splitlines()[1], inputs=fit.runs.x_names)
    assert_allclose(printed(x), expected, atol=2e-3 * np.abs(expected).max())


def held_at(curve, x, theta):
    """A fit with these very parameters."""
    curve = curves.get(curve) if curve.isidentifier() else Curve(curve)
    fixed = dict(zip(curve.parameters[1:], theta[1:], strict=True))
    return mm.fit(mm.Experiment(x, curve(x, *theta)), curve, fixed=fixed, start=theta)


def test_richards_at_its_gompertz_limit():
    fit = mm.fit(mm.read(Path(__file__).with_name("gompertz_like.csv")), "richards")
    found = [python(fit.formula(), x=x) for x in (1, 4, 10)]
    assert_allclose(found, [0.026, 3.673, 9.734], atol=6e-4)
    check_texts(fit, np.linspace(1, 10, 19))


def test_every_catalogue_curve():
    rng = np.random.default_rng(0)
    for curve in curves.catalogue():
        curve, x, y, theta = shapes.sample(curve, rng, noise=1e-4)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*wild value")  # the end of a steep curve
            runs = mm.Experiment(x, y)
        check_texts(mm.fit(runs, curve, start=theta), np.linspace(x.min(), x.max(), 7))


@pytest.mark.parametrize(
    ("curve", "theta"),
    [
        ("logistic", (1, 2, 900, 2.1)),
        ("logit", (-900, 400)),
        ("gompertz", (3, 900, 2.1)),
        ("richards_offset", (1, 2, 1.5, 2, 1e-19)),
        ("richards", (2, 900, 2.1, 40)),
        ("mmf", (1, 2, 0.45, 2000)),
        ("weibull", (1, 2, 0.45, 2000)),
        ("log_logistic_5", (1, 2, 0.5, 2, 1e-2)),
        ("saturation", (1e14, 1e-14)),
        ("chapman_richards", (0, 1e20, 1e-13, 1.5)),
        ("two_stage", (0.5, 0.5)),
        ("mm1k_loss", (4,)),
        ("bent_line", (1, 0, 2, 2.1, 1e-4)),
        ("a*log1p(b*x)", (1e13, 1e-13)),
        ("a*softplus(x - b)", (1e17, 40)),
        ("a/cosh(b*(x - 2))", (1, 900)),
        ("a*exp(-b/x)", (1, 2)),
        ("a*x^b + -x^2 + cbrt(x - 2) + log2(1 + x)", (1, 0)),
        ("a*(x > 1) + (x > 2) - (x > 3)*(x < b) + ifelse(x > 0, log(x), 0)", (1, 3.7)),
    ],
)
def test_steep_steps_limits_and_tiny_arguments(curve, theta):
    fit = held_at(curve, np.linspace(0, 4, 9), theta)
    check_texts(fit, np.linspace(0, 4, 41))


def test_a_text_that_cannot_be_mended_comes_with_a_warning():
    fit = held_at("a + b/gamma(x)", np.linspace(1, 400, 9), (1, 2))
    with pytest.warns(mm.MetamodelWarning, match="overflows or divides by zero at x = 200.5"):
        fit.formula("python")


@pytest.mark.parametrize(("inputs", "fits"), [(22, True), (26, False)])
def test_the_length_of_a_cell_in_excel(inputs, fits):
    rng = np.random.default_rng(1)
    x = rng.uniform(1, 3, (500, inputs)) + 1000.37 * (not fits)
    fit = mm.fit(mm.Experiment(x, 100 + rng.normal(size=500)), "second_order")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        text = fit.formula("excel")
    assert len(fit.formula("python")) > 8192
    assert (len(text) <= 8192) == fits == (not any("8,192" in str(w.message) for w in caught))
    assert excel(text)(*x[0]) == pytest.approx(fit(x[0]), rel=1e-8)


def test_a_grown_formula_keeps_the_names_of_its_columns():
    names = ["a b", "a_b", "exp", "2nd", "λ", "class", "idle"]
    x = np.random.default_rng(2).uniform(1, 2, (30, 7))
    formula = "exp(p*`a b` + q*softplus(a_b - exp) + r*log(`2nd`)/λ + s*tanh(class))"
    curve = Curve(formula, family="grown", inputs=names)
    fit = mm.fit(mm.Experiment(x, curve(x, 1, 2, 3, -1), x_names=names), curve)
    symbols = ["a_b_", "a_b", "exp_", "_2nd", "λ", "class_"]
    assert python(fit.formula(), **dict(zip(symbols, x[0], strict=False))) == pytest.approx(
        fit(x[0])
    )
    assert Curve(fit.formula("text"), inputs=names)(x[0]) == pytest.approx(fit(x[0]))
    assert excel(fit.formula("excel"))(*x[0]) == pytest.approx(fit(x[0]))
    assert r"\mathrm{a\ b}" in fit.formula("latex")
    own = mm.fit(fit.runs, formula)
    assert "x1" in own.formula() and "a_b" not in own.formula()


def test_a_grown_formula_with_awkward_names_and_labels():
    rng, names = np.random.default_rng(0), ["lambda", "exp", "rule `x`"]
    labels = np.array(['say "hi"', "it's", "a\\b"])
    load, speed, rule = rng.uniform(0, 1, 30), rng.uniform(1, 5, 30), np.arange(30) % 3
    x = dict(zip(names, [load, speed, labels[rule]], strict=True))
    y = np.exp(2 * load) + speed + 3 * rule
    fit = mm.compare(mm.Experiment(x, rng.normal(y, 0.05)), "constant", grow=True).best
    assert_allclose(fit(x), y, atol=0.2)
    rows = list(zip(load.tolist(), speed.tolist(), labels[rule].tolist(), strict=True))
    in_python, in_excel = fit.formula(), excel(fit.formula("excel"))
    assert_allclose([python(in_python, lambda_=u, exp_=v, rule__x_=w) for u, v, w in rows], fit(x))
    assert_allclose([in_excel(*row) for row in rows], fit(x))


def test_python_matches_true_and_false_however_they_are_held():
    x = {"load": [1, 2, 3] * 2, "fast": ["TRUE"] * 3 + ["FALSE"] * 3}
    fit = mm.fit(mm.Experiment(x, [11, 12, 13, 1, 2, 3]), "a + b*load", per_level="a")
    text = fit.formula("python")
    for yes, no in [("TRUE", "FALSE"), ("true", "false"), ("True", "False"), (True, False), (1, 0)]:
        found = [python(text, x1=2, x2=each) for each in (yes, no, np.array([yes, no]))]
        assert np.hstack(found) == pytest.approx([12, 2, 12, 2])


def test_latex_compiles_whatever_the_names_and_labels(program, tmp_path):
    names = ["λ", "Größe µs", "façade Ångström", "łódź ąę", "Δt²", "°C ≥ 5 €", "нагрузка", "负载 ₫"]
    x = {"u": [1, 2, 3] * len(names), "v": np.repeat(names, 3)}
    fit = mm.fit(mm.Experiment(x, np.arange(3.0 * len(names)) ** 2), "linear_shifted")
    with pytest.warns(mm.MetamodelWarning, match="code points"):
        texts = [fit.formula("latex"), fit.curve.latex, curves.Curve("`λ`*`é x`*x").latex]
    assert all(map(str.isascii, texts)) and r"\lambda" in texts[0] and r"\ddot{o}" in texts[0]
    with pytest.warns(mm.MetamodelWarning, match="code points"):
        assert r"\text{ü}" in fit.formula("latex", {"u": r"\text{ü}"})
    body = "\n\n".join(f"${text}$" for text in texts)
    (tmp_path / "a.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{body}\end{{document}}"
    )
    command = [program("pdflatex"), "-interaction=nonstopmode", "-draftmode", "a.tex"]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout[-1000:]
