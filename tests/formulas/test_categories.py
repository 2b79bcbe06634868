"""Named curves and formulas on runs with categories."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

import metamodel as mm
from curves import Curve
from metamodel.reporting.writers.typesetting import typeset
from tests.formulas.languages import excel, python

LOADS = np.linspace(0.5, 6, 8)
RATES = {"fifo": 0.3, "lifo": 0.9, "spt": 2.0}


def table(rates=RATES):
    frame = pd.DataFrame(
        [(p, x) for p in rates for x in LOADS for _ in range(3)], columns=["policy", "load"]
    )
    noise = np.random.default_rng(0).normal(0, 0.02, len(frame))
    return frame.assign(wait=1 + 5 * np.exp(-frame.policy.map(rates) * frame.load) + noise)


def runs_of(frame, **options):
    return mm.Experiment.from_frame(frame, x=list(frame.columns[:-1]), y="wait", **options)


RUNS = runs_of(table())


def test_a_rate_for_each_policy_agrees_with_curve_fit(tmp_path):
    frame = table()
    codes = frame.policy.map(list(RATES).index).to_numpy()
    expected, covariance = curve_fit(
        lambda x, c, a, *k: c + a * np.exp(np.array(k)[codes] * x),
        frame.load,
        frame.wait,
        [1, 5, -1, -1, -1],
    )
    fit = mm.fit(
        RUNS, "exponential_offset", per_level="rate", estimator="ols", inference="classical"
    )
    assert list(fit.params.index) == ["offset", "scale", "rate[fifo]", "rate[lifo]", "rate[spt]"]
    assert_allclose(fit.params, expected, rtol=1e-5)
    assert_allclose(fit.stderr, np.sqrt(np.diag(covariance)), rtol=0.15)
    assert mm.validate(fit).verdict == "valid" and not any("share" in note for note in fit.notes)
    point = {"policy": "lifo", "load": 1}
    for copy in (mm.load(fit.save(tmp_path / "fit.json")), pickle.loads(pickle.dumps(fit))):
        assert copy.curve == fit.curve
        assert copy.sse == pytest.approx(fit.sse)
    assert fit(point) == pytest.approx(1 + 5 * np.exp(-0.9), abs=0.02)


def test_levels_far_apart_are_each_found():
    x = np.linspace(0, 100, 41)
    centres = {"a": 12, "b": 47, "c": 88, "d": 30}
    frame = pd.DataFrame(
        [(g, v, 2 + 3 * np.exp(-((v - c) ** 2) / 18)) for g, c in centres.items() for v in x],
        columns=["g", "x", "wait"],
    )
    assert_allclose(
        mm.fit(runs_of(frame), "gaussian", per_level=["centre"]).params, [2, 3, 12, 47, 88, 30, 3]
    )


def test_limits_by_the_plain_name_hold_at_every_level():
    def rates(**options):
        return mm.fit(RUNS, "c + a*exp(-k*x)", per_level=["k"], **options).params[2:]

    assert_allclose(rates(bounds={"k": (0.5, 1)}).iloc[[0, 2]], [0.5, 1])
    assert_allclose(rates(fixed={"k": 1, "k[spt]": 3}), [1, 1, 3])
    assert_allclose(rates(start=[1, 5, 1]), rates(), rtol=1e-5)


@pytest.mark.parametrize(
    "curve",
    ["linear", "logarithm", "cubic", "a + b*load", "a + b*x", lambda x, a, b: a + b * np.array(x)],
)
def test_with_no_per_level_all_is_shared_and_codes_do_no_arithmetic(curve):
    fit = mm.fit(RUNS, curve, estimator="ols")
    pooled = mm.fit(runs_of(table().drop(columns="policy")), curve, estimator="ols")
    assert_allclose(fit.params, pooled.params, rtol=1e-6)
    assert any("All levels of policy share" in note for note in fit.notes)


def test_a_formula_compares_with_labels():
    fit = mm.fit(RUNS, "c + a*exp(-ifelse(policy == 'fifo', f, l + s*(\"spt\" == policy))*load)")
    assert_allclose(fit.params[["f", "l", "s"]], [0.3, 0.9, 1.1], atol=0.05)
    # With fifo gone, the other labels have other codes.
    fewer = runs_of(table({"lifo": 0.9, "spt": 2.0}))
    first = mm.fit(RUNS, "c + a*exp(-(l + s*(policy == 'spt'))*x)")
    assert_allclose(mm.fit(fewer, first.curve).params[["l", "s"]], [0.9, 1.1], atol=0.05)


@pytest.mark.parametrize(
    ("curve", "per_level", "message"),
    [
        ("a + b*(policy == 'fifi')", None, "Its levels are 'fifo', 'lifo', 'spt'"),
        ("a + b*(policy == 1)", None, "'1' is not a level of policy"),
        ("a*load + b*policy", None, "policy is a category"),
        ("a*x1 + b*x2", None, "policy is a category"),
        ("a*load + b*(policy > 0)", None, "policy is a category"),
        ("a*load + b*(policy == fifo)", None, "label in quotes"),
        ("a*load + b*(polcy == 'fifo')", None, "Did you mean 'policy'"),
        ("a + b*(load == 'fifo')", None, "load is no category"),
        ("power", "exponant", "Did you mean 'exponent'"),
        (lambda x, a: a * np.array(x), "a", "needs a formula"),
    ],
)
def test_what_is_refused(curve, per_level, message):
    with pytest.raises(mm.InputError, match=message):
        mm.fit(RUNS, curve, per_level=per_level)


def test_per_level_needs_a_category_and_a_constant_needs_no_number():
    with pytest.raises(mm.InputError, match="needs an input that is a category"):
        mm.fit(runs_of(table().drop(columns="policy")), "linear", per_level="slope")
    only = runs_of(table().drop(columns="load"))
    assert_allclose(mm.fit(only, "constant", per_level="level").params, only.mean)
    with pytest.raises(mm.InputError, match="needs an input that is a number"):
        mm.fit(only, "linear")


def test_a_combination_that_was_not_run_has_no_prediction():
    frame = table()
    frame.insert(0, "site", np.where((frame.policy == "spt") | (frame.index % 3 == 0), "n", "s"))
    fit = mm.fit(runs_of(frame), "exponential_offset", per_level="rate")
    assert len(fit.params) == 7 and "rate[n, spt]" in fit.params and not fit.problems
    assert fit.maximum().iloc[-1, 0] == pytest.approx(1 + 5 * np.exp(-0.15), abs=0.05)
    with pytest.raises(ValueError, match=r"domain|nonnegative"):
        python(fit.formula(), x1="s", x2="spt", x3=1)
    with pytest.warns(mm.MetamodelWarning):
        assert np.isnan(fit({"site": "s", "policy": "spt", "load": 1}))


@pytest.mark.parametrize(
    "labels",
    [
        ['say "hi"', "back\\slash'", "a`b] {x}$"],
        ["Fifo", "fifo", "12"],
        [10, 2, 35],
        [True, False],
    ],
)
def test_exports_show_labels(labels):
    frame = table(dict(zip(labels, RATES.values(), strict=False)))
    fit = mm.fit(runs_of(frame, categorical=["policy"]), "exponential_offset", per_level="rate")
    again = mm.fit(fit.runs, "one*(" + fit.formula("text") + ")")
    assert again.params["one"] == pytest.approx(1) and again.sse == pytest.approx(fit.sse)
    for label, rate in zip(labels, RATES.values(), strict=False):
        expected = fit({"policy": label, "load": 1})
        assert expected == pytest.approx(1 + 5 * np.exp(-rate), abs=0.03)
        assert python(fit.formula(), x1=label, x2=1) == pytest.approx(expected)
        cell = 12 if label == "12" else label
        assert excel(fit.formula("excel"))(cell, 1) == pytest.approx(expected)
    assert typeset(fit.formula("latex")) and typeset(fit.curve.latex)


def test_the_codes_of_a_grown_formula_are_shown_as_labels():
    curve = Curve("a*load + b*(policy == 1)", family="grown", inputs=["policy", "load"])
    fit = mm.fit(RUNS, curve)
    for text in (fit.formula(), fit.formula("text"), fit.curve.formula, str(fit)):
        assert '(policy == "lifo")' in text


def test_true_and_false_are_one_and_zero_to_a_curve_that_takes_them():
    frame = table({False: 0.3, True: 0.9})
    numbers = runs_of(frame.astype({"policy": float}))
    for curve in ("linear", "a*policy + b*load", lambda x, a, b: a * x[0] + b * x[1]):
        assert_allclose(mm.fit(runs_of(frame), curve).params, mm.fit(numbers, curve).params)


def test_blocks_shift_a_curve_as_in_the_textbook():
    import statsmodels.formula.api as smf

    frame = pd.read_csv(Path(__file__).parents[1] / "data" / "faults" / "ccd_two_blocks.csv")
    runs = mm.read(frame, x=["Speed", "Feed", "Block"], y="Strength")
    best = mm.compare(runs).best
    peer = smf.ols("Strength ~ Block + Speed*Feed + I(Speed**2) + I(Feed**2)", frame).fit()
    assert best.curve.name == "second_order_shifted"
    assert best.params["effect[B2]"] == pytest.approx(peer.params["Block[T.B2]"])
    assert best.stderr["effect[B2]"] == pytest.approx(peer.bse["Block[T.B2]"], rel=0.35)
    assert best.maximum().estimate.iloc[:2].tolist() == pytest.approx([124.094, 46.476], abs=1e-3)


def test_any_catalogue_curve_can_be_shifted_by_name():
    x = pd.DataFrame(
        [(u, d, m) for u in range(1, 7) for d in "abc" for m in "pq"], columns=[*"udm"]
    )
    y = 5 * np.exp(-0.4 * x.u) + x.d.map({"a": 0, "b": 1, "c": -2}) + 3 * (x.m == "q")
    fit = mm.fit(mm.Experiment(x, y), "exponential_shifted")
    assert fit.params.tolist()[1:] == pytest.approx([-0.4, 1, -2, 3])
    with pytest.raises(mm.InputError, match="needs an input that is a category"):
        mm.fit(mm.Experiment(x.u, y), "exponential_shifted")
