"""Statements about some parameters, and about functions of them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import metamodel as mm
from tests.synthetic import EXPONENTIAL, HYPERBOLA, interval_pvalues, level_holds


@pytest.fixture
def cubic(rng):
    """A fit, and the same regression by statsmodels."""
    x = np.repeat(np.linspace(-1, 2, 8), 3)
    y = rng.normal(3 + 2 * x + x**2 + x**3, 0.1)
    fit = mm.fit(mm.Experiment(x, y), "a + b*x + c*x^2 + d*x^3", estimator="ols")
    return fit, sm.OLS(y, np.vander(x, 4, increasing=True)).fit()


def test_the_level_is_shared_among_the_named_parameters_only(cubic):
    fit, peer = cubic
    assert_allclose(fit.conf_int(parameters=["d", "b"]), peer.conf_int(0.025)[[3, 1]])
    assert_allclose(fit.conf_int(parameters="c"), peer.conf_int(0.05)[[2]])
    scheffe = fit.conf_int(method="scheffe", parameters=["a", "b"])
    assert_allclose(
        scheffe.upper, (peer.params + (2 * stats.f.isf(0.05, 2, 20)) ** 0.5 * peer.bse)[:2]
    )
    for bad in ("e", [], 3):
        with pytest.raises(mm.InputError, match="no parameter"):
            fit.conf_int(parameters=bad)


def test_a_fixed_parameter_takes_no_share_of_the_level(rng):
    fit = mm.fit(EXPONENTIAL.runs(rng, 8), EXPONENTIAL.curve, fixed={"offset": 2})
    for method, alone in (("bonferroni", "individual"), ("profile", "profile")):
        some = fit.conf_int(method=method, parameters=["offset", "rate"])
        assert_allclose(some, fit.conf_int(method=alone).loc[some.index], rtol=1e-6)


def test_a_linear_hypothesis_agrees_with_statsmodels(cubic):
    fit, peer = cubic
    matrix, stated = np.array([[0, 0, 1, -1], [1, -2, 0, 0]]), [0, -1]
    expected = peer.f_test((matrix, stated))
    for test in (
        fit.test(stated, matrix),
        fit.test(stated, [{"c": 1, "d": -1}, {"a": 1, "b": -2}]),
        fit.test(stated, pd.DataFrame(matrix, columns=list("abcd"))[list("dcba")]),
        fit.test({"c - d": 0, "a - 2*b": -1}),
    ):
        assert_allclose([test.statistic, test.pvalue], [expected.fvalue, expected.pvalue])
        assert test.df == (2, 20)
    assert fit.test(0, matrix[0]).pvalue == pytest.approx(peer.t_test(matrix[0]).pvalue)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"a - b": 0, "2*b - 2*a": 0},), "follow from the others"),
        (({"a = b": 0},), "with a value"),
        (({"a - bb": 0},), "'bb', which is no parameter"),
        (([0], np.eye(4)), "one number for each of the 4"),
        (([0], [[0, 0, 0, 0]]), "a parameter that is fitted"),
        (([0], [[1, 2]]), "The parameters are"),
        (({"a - b": "0"},), "finite number"),
    ],
)
def test_a_hypothesis_that_makes_no_sense(cubic, arguments, message):
    with pytest.raises(mm.InputError, match=message):
        cubic[0].test(*arguments)


def test_a_derived_quantity_agrees_with_statsmodels(cubic):
    from statsmodels.stats._delta_method import NonlinearDeltaCov

    fit, peer = cubic
    delta = NonlinearDeltaCov(lambda p: np.log(p[:1]) / p[1:2], peer.params, peer.cov_params())
    ends = delta.conf_int(0.1, use_t=True, df=20)[0]
    found = fit.derived("log(a)/b", 0.9)
    assert list(found.index) == ["estimate", "stderr", "lower", "upper"]
    assert_allclose(found, [*delta.predicted(), *delta.se_vectorized(), *ends], rtol=1e-6)


@pytest.mark.parametrize("correlation", [0, 0.7])
def test_derived_intervals_and_joint_tests_hold_their_level(rng, correlation):
    made = (EXPONENTIAL.runs(rng, 10, correlation=correlation) for _ in range(260))
    fits = [mm.fit(runs, EXPONENTIAL.curve, start=EXPONENTIAL.params) for runs in made]
    *_, lower, upper = np.array([fit.derived("-log(2)/rate") for fit in fits]).T
    df = np.array([fit.df.rate for fit in fits])
    assert level_holds(interval_pvalues(lower, upper, 2 * np.log(2), df))
    assert level_holds([fit.test({"offset + scale": 12, "scale*rate": -5}).pvalue for fit in fits])


def test_what_cannot_be_derived(cubic, rng):
    fit, _ = cubic
    for text in ("x", "2", "__import__('os')", "", 3):
        with pytest.raises(mm.InputError):
            fit.derived(text)
    for text, message in {"log(-a)": "no finite value", "max(a, 100)": "flat"}.items():
        with pytest.raises(mm.FitError, match=message):
            fit.derived(text)
    with pytest.warns(mm.MetamodelWarning, match="only rough"):
        fit.derived("1/(c - d)")
    product = mm.fit(fit.runs, "a*b*x", estimator="ols")
    assert np.isinf(product.derived("a/b").stderr)
    plain = mm.fit(fit.runs, "a*x", estimator="ols")
    assert_allclose(product.derived("a*b"), plain.derived("a"), rtol=1e-6)


def test_a_classical_box_that_is_far_too_wide_says_so(rng):
    def classical(runs):
        return mm.fit(runs, "hyperbola", estimator="ewls", inference="classical")

    fit = classical(HYPERBOLA.runs(rng, 20))
    calibrated = mm.fit(fit.runs, "hyperbola", estimator="ewls")
    ratio = np.median(np.ptp(fit.conf_int().values, 1) / np.ptp(calibrated.conf_int().values, 1))
    assert f"are {ratio:.2g} times as wide" in fit.notes[-1] and fit.notes[-1] in str(fit)
    alike = [classical(HYPERBOLA.runs(rng, r, correlation=c)) for r, c in [(400, 0), (20, 0.7)]]
    assert not any("as wide" in str(each) for each in [calibrated, *alike])


def test_parameters_by_level_are_written_as_they_are_shown():
    x = {"load": [1, 2, 1, 2], "rule": ["first in"] * 2 + ["spt"] * 2}
    fit = mm.fit(mm.Experiment(x, [3.1, 5.95, 0.9, 2.05]), "b*load", per_level="b")
    for text in ("b[first in]/b[spt]", "`b[first in]` / b[spt]"):
        assert fit.derived(text)["estimate"] == pytest.approx(3)
    with pytest.raises(mm.InputError, match=r"Did you mean 'b\[spt\]'"):
        fit.derived("b[sptt]")
