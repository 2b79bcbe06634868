import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import metamodel as mm
from metamodel.estimation.noise.controls import across_points, shared
from metamodel.estimation.noise.moments import reduce_runs
from tests.output_analysis import shared_line
from tests.queues import mm1_experiment
from tests.synthetic import controlled_line, level_holds

POOLED = {"estimator": "ols", "inference": "classical", "control_method": "shared"}


def test_shared_coefficients_are_one_regression_on_curve_and_controls(rng):
    runs = controlled_line(rng, 5, 4, 3, 0.7)
    fit = mm.fit(runs, "linear", **POOLED)
    peer = sm.OLS(
        runs.y, sm.add_constant(np.column_stack([runs.x[runs.point], runs.controls]))
    ).fit()
    assert_allclose(fit.conf_int(method="individual"), peer.conf_int()[:2])
    assert_allclose(fit.control_summary.coefficients, peer.params[2:])
    assert_allclose(fit.sse, peer.ssr)
    assert fit.control_summary.loss_factor == pytest.approx(17 / 14)
    assert mm.validate(fit).lack_of_fit.df == (3, 12)


def test_known_covariances(rng):
    runs = controlled_line(rng, 5, 4, 1, 0.64)
    fit = mm.fit(runs, "linear", control_covariance=[[1, 0.8], [0.8, 1]])
    adjusted = mm.Experiment(runs.x[runs.point], runs.y - 0.8 * runs.controls[:, 0], sigma=0.6)
    assert_allclose(fit.conf_int(), mm.fit(adjusted, "linear").conf_int())
    assert fit.control_summary.predicted_ratio == pytest.approx(0.36)
    with pytest.raises(mm.InputError, match="positive definite"):
        mm.fit(runs, "linear", control_covariance=[[1, 2], [2, 1]])


@pytest.mark.filterwarnings("ignore::curves.errors.MetamodelWarning")
def test_the_observed_loss_factor_agrees_with_theory(rng):
    repeats = (controlled_line(rng, 5, 4, 4, 0.8) for _ in range(700))
    table = mm.meta_experiment(repeats, "linear", level=0.99, **POOLED)
    loss = table.loc["observed_loss_factor"]
    assert 1 < loss.lower < 17 / 13 < loss.upper
    assert table.lower["observed_ratio"] < 0.2 * 17 / 13 < table.upper["observed_ratio"]


@pytest.mark.filterwarnings("ignore::curves.errors.MetamodelWarning")
@pytest.mark.parametrize("method", ["auto", "per_point", "shared"])
def test_controlled_intervals_and_tests_hold_their_level(rng, method):
    fits = [
        mm.fit(controlled_line(rng, 8, 12, 2, 0.7), "linear", control_method=method)
        for _ in range(260)
    ]
    assert level_holds([fit.test([1, 2]).pvalue for fit in fits])
    assert level_holds([mm.validate(fit).lack_of_fit.pvalue for fit in fits])
    assert np.std([fit.params.slope for fit in fits]) < 0.7 / np.sqrt(12 * 42)


def test_everything_downstream_uses_the_controls(rng):
    runs = mm1_experiment(rng, 20, controls=True)
    ranking = mm.compare(runs, ["hyperbola", "power"])
    fit, plain = ranking.best, mm.fit(runs, "hyperbola", control_method="none")
    summary = fit.control_summary
    assert plain.control_summary is None and "worth about" in str(fit)
    assert_allclose(summary.estimates.estimate_without, plain.params, rtol=1e-6)
    assert summary.equivalent_runs > 280 and (fit.stderr < plain.stderr).all()
    assert ranking.validation.points.margin.sum() < mm.validate(plain).points.margin.sum()


def test_auto_declines_controls_that_do_not_pay(rng):
    fit = mm.fit(controlled_line(rng, 8, 8, 4, 0.0), "linear")
    assert fit.control_summary is None and "loss factor" in fit.notes[0]


@pytest.mark.parametrize("offset", [np.full(8, 0.6), np.linspace(-2, 2, 8)])
def test_a_wrong_mean_is_warned_of_by_name(rng, offset):
    runs = controlled_line(rng, 8, 12, 2, 0.7)
    controls = {"good": runs.controls[:, 0], "off": runs.controls[:, 1] + offset[runs.point]}
    shifted = mm.Experiment(runs.x[runs.point], runs.y, controls=controls)
    with pytest.warns(mm.MetamodelWarning, match="control off"):
        fit = mm.fit(shifted, "linear")
    assert len(fit.warnings) == 1 and fit.control_summary is None


def test_useless_controls_and_too_few_runs(rng):
    runs = controlled_line(rng, 6, 4, 3, 0.7)
    x, control = runs.x[runs.point], runs.controls[:, 0]
    for controls, message in [
        ({"a": control, "flat": 0 * control}, "flat is constant"),
        (
            {"a": control, "b": runs.controls[:, 1], "twice": 2 * control},
            "a and twice are collinear",
        ),
    ]:
        with pytest.raises(mm.InputError, match=message):
            mm.fit(mm.Experiment(x, runs.y, controls=controls), "linear")
    with pytest.raises(mm.InputError, match="at least 6 runs"):
        mm.fit(runs, "linear", control_method="per_point")
    with pytest.raises(mm.InputError, match="Too few runs"):
        mm.fit(controlled_line(rng, 3, 2, 4, 0.7), "linear", control_method="shared")
    assert "too few runs" in mm.fit(controlled_line(rng, 9, 1, 2, 0.7), "linear").notes[0]


def test_known_covariances_by_point_and_on_the_wrong_scale(rng):
    runs = controlled_line(rng, 5, 20, 1, 0.64)
    matrix = [[1, 0.8], [0.8, 1]]
    one, each = (mm.fit(runs, "linear", control_covariance=m) for m in (matrix, [matrix] * 5))
    assert_allclose(each.band(2, kind="new_run"), one.band(2, kind="new_run"))
    lifted = mm.Experiment(runs.x[runs.point], runs.y + 50, controls=runs.controls)
    with pytest.warns(mm.MetamodelWarning, match="transformed response"):
        mm.fit(lifted, "linear", transform="log", control_covariance=matrix)


def test_the_error_bound_keeps_the_controls_under_a_transform(rng):
    runs = controlled_line(rng, 8, 20, 1, 0.98)
    lifted = mm.Experiment(runs.x[runs.point], runs.y + 50, controls=runs.controls)
    plain, logged = (mm.validate(mm.fit(lifted, "linear", transform=t)) for t in (None, "log"))
    assert_allclose(logged.points.margin, plain.points.margin)


def test_the_error_of_a_stated_mean_reaches_the_band_and_the_saved_fit(rng, tmp_path):
    x, c = np.repeat(np.arange(4.0), 100), rng.normal(size=400)
    frame = {"x": x, "y": x + 3 * c + rng.normal(0, 0.1, 400), "c": c + 5}

    def fitted(mean, error):
        given = {"controls": "c", "control_means": mean, "control_stderr": {"C": error}}
        return mm.fit(mm.read(pd.DataFrame(frame), x="x", y="y", **given), "a + x")

    # The stated mean and the runs' own, of standard error 0.05, are blended.
    fit, rough = fitted(5, 0.05), fitted(9, 1000)
    assert fit.stderr["a"] == pytest.approx(3 * 0.05 / np.sqrt(2), rel=0.05)
    assert fitted(5, 0).stderr["a"] < 0.01 and fit.control_summary.loss_factor > 100
    assert abs(rough.params["a"] - np.mean(frame["y"] - x)) < rough.stderr["a"] / 5
    assert rough.stderr["a"] == pytest.approx(3 * 0.05, rel=0.1) and not rough.warnings
    fit.save(tmp_path / "fit.json")
    assert mm.load(tmp_path / "fit.json").stderr["a"] == pytest.approx(fit.stderr["a"])
    with pytest.warns(mm.MetamodelWarning, match="away from its stated mean"):
        fitted(6, 0.05)
    for mean, error, cause in [(5, -1, "negative"), (5, "c", "finite"), ("x", 1, "differs")]:
        with pytest.raises(mm.InputError, match=cause):
            fitted(mean, error)


def test_under_common_numbers_the_covariance_is_that_of_leaving_out_replications(rng):
    runs = shared_line(rng, 7, 2, 0.9, 0.8)

    def controlled(runs):
        return shared(reduce_runs(runs), np.arange(1.0, 9))

    table = across_points(controlled(runs)).moments.by_replication
    means = [controlled(runs.subset(runs.replication != left)).moments.mean for left in range(7)]
    assert table @ table.T == pytest.approx(np.cov(np.transpose(means)) * 6**2 / 7)
    assert mm.fit(runs, "linear").estimate.noise.errors.moments.jackknifed is not None
    few = shared_line(rng, 4, 3, 1, 0.8)
    assert mm.fit(few, "linear", estimator="sandwich").control_summary is None
    with pytest.warns(mm.MetamodelWarning, match="too few replications"):
        mm.fit(few, "linear", estimator="sandwich", control_method="shared")


def test_correlation_that_only_the_controls_lay_bare_is_allowed_for(rng):
    c = rng.normal(size=(8, 12))
    y = 30 * c + rng.normal(size=12) + rng.normal(0, 0.3, (8, 12))
    runs = mm.Experiment(np.arange(8), y, controls=c)
    assert mm.fit(runs, "linear", control_method="none").estimator == "smoothed"
    assert mm.fit(runs, "linear").estimator == "sandwich"
    assert "are correlated" in " ".join(mm.fit(runs, "linear", estimator="smoothed").warnings)
