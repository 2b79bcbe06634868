import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import metamodel as mm
from tests.synthetic import (
    EXPONENTIAL,
    HYPERBOLA,
    SIGMOID,
    interval_pvalues,
    level_holds,
    rate_within,
)

QUADRATIC = "a + b*x + c*x^2"


def ragged(rng):
    x = np.repeat(np.arange(8.0), [3, 5, 1, 8, 4, 6, 2, 7])
    return x, 1 + x - 0.1 * x**2 + rng.normal(size=len(x)), np.vander(x, 3, increasing=True)


def test_ols_agrees_with_statsmodels(rng):
    x, y, design = ragged(rng)
    fit, peer = mm.fit(mm.Experiment(x, y), QUADRATIC, estimator="ols"), sm.OLS(y, design).fit()
    assert_allclose(fit.params, peer.params)
    assert_allclose(fit.cov, peer.cov_params())
    assert_allclose(fit.sse, peer.ssr)
    for method in ("individual", "profile"):
        assert_allclose(fit.conf_int(0.9, method), peer.conf_int(0.1))
    frame = peer.get_prediction([1, 2.5, 6.25]).summary_frame().iloc[0].to_numpy()
    assert_allclose(fit.band(2.5).iloc[0, 1:], frame[:4])
    assert_allclose(fit.band(2.5, kind="new_run").iloc[0, 3:], frame[4:])
    assert_allclose(
        fit.combination({"b": 1, "c": 5})[["lower", "upper"]], peer.t_test([0, 1, 5]).conf_int()[0]
    )
    assert_allclose(fit.slope(2.5).iloc[0, 3:], peer.t_test([0, 1, 5]).conf_int()[0])
    assert_allclose(fit.test({"b": 1, "c": 0}).pvalue, peer.f_test("x1 = 1, x2 = 0").pvalue)
    validation = mm.validate(fit)
    assert_allclose(validation.r_squared, peer.rsquared)
    assert_allclose(validation.adjusted_r_squared, peer.rsquared_adj)


def test_known_sigma_that_differs_within_a_point(rng):
    x, y, design = ragged(rng)
    sigma = rng.uniform(0.5, 3, len(x))
    fit = mm.fit(mm.Experiment(x, y, sigma=sigma), QUADRATIC)
    peer = sm.WLS(y, design, sigma**-2).fit(cov_type="fixed scale")
    assert fit.estimator == "wls"
    assert_allclose(fit.conf_int(method="individual"), peer.conf_int())
    assert_allclose(fit.sse, peer.ssr)


def test_the_sandwich_is_the_spread_of_the_replications_own_fits(rng):
    runs = EXPONENTIAL.runs(rng, 8, correlation=0.8)
    fit = mm.fit(runs, QUADRATIC)
    assert fit.estimator == "sandwich" and (fit.df == 7).all()
    root = np.sqrt(fit.estimate.noise.errors.weights)
    each = np.polyfit(runs.x, runs.y.reshape(-1, 8), 2, w=root)[::-1]
    assert_allclose(fit.cov, np.cov(each) / 8)


@pytest.mark.parametrize(
    ("r", "spread", "correlation", "estimator"),
    [
        (1, "equal", 0, "ols"),
        (2, "equal", 0, "ols"),
        (3, "unequal", 0, "smoothed"),
        (20, "unequal", 0, "smoothed"),
        (150, "unequal", 0, "ewls"),
        (13, "unequal", 0.7, "sandwich"),
        (60, "unequal", 0.7, "gls"),
    ],
)
def test_auto_says_what_it_chose(rng, r, spread, correlation, estimator):
    fit = mm.fit(HYPERBOLA.runs(rng, r, spread=spread, correlation=correlation), "hyperbola")
    assert fit.estimator == estimator and fit.reason in str(fit)


@pytest.mark.parametrize("estimator", ["ols", "ewls", "smoothed"])
def test_a_summary_gives_what_its_runs_give(rng, estimator):
    runs = SIGMOID.runs(rng, 12)
    summary = mm.Experiment.from_summary(runs.x, runs.mean, runs.sd, runs.count)
    whole, reduced = (mm.fit(each, "mmf", estimator=estimator) for each in (runs, summary))
    assert_allclose(reduced.conf_int(), whole.conf_int())
    assert_allclose(mm.validate(reduced).points.t, mm.validate(whole).points.t)
    assert_allclose(reduced.conf_int(method="bootstrap"), whole.conf_int(method="bootstrap"), 0.03)
    with pytest.raises(mm.InputError, match="single runs"):
        mm.fit(summary, "mmf", transform="log")


@pytest.mark.parametrize("estimator", ["auto", "ewls", "smoothed", "sandwich"])
def test_one_run_or_no_spread_gets_a_smoothed_variance(rng, estimator):
    y = [list(row) for row in EXPONENTIAL.runs(rng, 8).y.reshape(-1, 8)]
    y[2], y[6] = y[2][:1], [y[6][0]] * 8
    x, labels = np.repeat(EXPONENTIAL.x, [len(row) for row in y]), [range(len(row)) for row in y]
    runs = mm.Experiment(x, np.concatenate(y), replication=np.concatenate(labels))
    fit = mm.fit(runs, EXPONENTIAL.curve, estimator=estimator)
    assert (np.abs(fit.params - list(EXPONENTIAL.theta)) < 5 * fit.stderr).all()
    assert "one run (x = 2)" in fit.notes[0] and "zero variance (x = 6)" in fit.notes[1]
    assert 0 < mm.validate(fit).points.leverage.min() < mm.validate(fit).points.leverage.max() < 1


def test_identical_replications_count_once(rng):
    y = EXPONENTIAL.runs(rng, 1).y
    copies = mm.fit(mm.Experiment(EXPONENTIAL.x, np.tile(y, (6, 1)).T), QUADRATIC, estimator="ewls")
    assert_allclose(
        copies.conf_int(), mm.fit(mm.Experiment(EXPONENTIAL.x, y), QUADRATIC).conf_int()
    )
    assert "share a seed" in copies.notes[0] and mm.validate(copies).verdict == "inconclusive"


def test_a_singular_covariance(shared, rng):
    runs = mm.read(shared / "simulators" / "simopt_newsvendor.csv", x="purchase_price", y="profit")
    fit = mm.fit(runs, "linear")
    assert fit.estimator == "sandwich" and fit.params.slope == pytest.approx(-0.5)
    assert fit.stderr.intercept == pytest.approx(runs.sd[0] / np.sqrt(5))
    validation = mm.validate(fit)
    assert validation.lack_of_fit is None and validation.verdict == "valid"
    assert "exact" in validation.reasons[0] and not fit.warnings
    assert mm.validate(mm.fit(runs, "constant")).verdict == "rejected"
    assert mm.compare(runs).best.curve.name == "linear"
    with pytest.raises(mm.InputError, match="more replications"):
        mm.fit(runs, "linear", estimator="gls")
    common = mm.Experiment(np.arange(4), np.arange(4)[:, None] + rng.normal(size=30))
    assert "singular" in mm.fit(common, "linear", estimator="gls").reason


def test_transforms(rng):
    x, y, _ = ragged(rng)
    fit = mm.fit(mm.Experiment(x, np.exp(y)), f"exp({QUADRATIC})", transform="log", estimator="ols")
    plain = mm.fit(mm.Experiment(x, y), QUADRATIC, estimator="ols")
    assert_allclose(fit.conf_int(), plain.conf_int(), rtol=1e-6)
    ends = [each.band(3, kind="new_run")[["lower", "upper"]] for each in (fit, plain)]
    assert_allclose(ends[0], np.exp(ends[1]), rtol=1e-6)
    root = mm.fit(mm.Experiment(x, (y + 9) ** 2), "(a + b*x)^2", transform="sqrt", estimator="ols")
    assert_allclose(np.abs(root.params), np.polyfit(x, y + 9, 1)[::-1])
    with pytest.raises(mm.InputError, match="not positive in rows 2 and 4"):
        mm.fit(mm.Experiment([1, 2, 3, 4], [1, 0, 2, -1]), "power", transform="log")


def test_no_spare_runs_gives_no_standard_errors():
    fit = mm.fit(mm.Experiment([1, 2], [3, 5]), "linear")
    assert np.isinf(fit.stderr).all() and np.isinf(fit.band(1.5).upper[0])


def test_strong_skewness_is_warned_of(rng):
    warned = {
        noise: np.mean(
            [bool(mm.fit(HYPERBOLA.runs(rng, 10, noise), "linear").warnings) for _ in range(50)]
        )
        for noise in ("normal", "exponential")
    }
    assert warned["normal"] < 0.1 and warned["exponential"] > 0.8


HARD_CASES = {
    "few runs": (SIGMOID, 5, "normal", 0),
    "skewed": (HYPERBOLA, 10, "gamma(4)", 0),
    "common numbers": (EXPONENTIAL, 10, "normal", 0.7),
}


@pytest.fixture(scope="module")
def repeated():
    """For each hard case, its truth and the validations of many experiments."""
    rng = np.random.default_rng(0)

    def validations(truth, r, noise, correlation):
        made = (truth.runs(rng, r, noise, correlation=correlation) for _ in range(260))
        return [mm.validate(mm.fit(runs, truth.curve, start=truth.params)) for runs in made]

    return {name: (case[0], validations(*case)) for name, case in HARD_CASES.items()}


@pytest.mark.parametrize("case", HARD_CASES)
def test_each_interval_and_the_lack_of_fit_test_hold_their_level(repeated, case):
    truth, validations = repeated[case]
    lower, upper = np.array([each.fit.conf_int(method="individual") for each in validations]).T
    df = np.array([each.fit.df for each in validations]).T
    for pvalues in interval_pvalues(lower, upper, np.array(truth.theta)[:, None], df):
        assert level_holds(pvalues)
    assert level_holds([each.lack_of_fit.pvalue for each in validations])


def test_joint_statements_hold_their_level(repeated):
    def held(truth, validation):
        fit, grid = validation.fit, np.linspace(truth.x[0], truth.x[-1], 60)
        box, band = fit.conf_int().to_numpy(), fit.band(grid, kind="simultaneous").to_numpy()
        return (
            ((box[:, 0] <= truth.theta) & (truth.theta <= box[:, 1])).all(),
            fit.region().contains(truth.params),
            ((band[:, -2] <= truth(grid)) & (truth(grid) <= band[:, -1])).all(),
            validation.verdict != "rejected",
        )

    outcomes = [held(truth, each) for truth, many in repeated.values() for each in many]
    box, ellipsoid, band, kept = np.array(outcomes).T
    assert rate_within(box, 0.95, 0.95) and rate_within(ellipsoid, 0.95, 0.95)
    # These two promise no more than a limit. Other tests hold their parts to exact values.
    assert rate_within(band, 0.95) and rate_within(kept, 0.95)
