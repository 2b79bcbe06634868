"""Against figures computed with R."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import metamodel as mm

CONTROLS = ["control_arrivals", "control_service"]


@pytest.fixture(scope="module")
def reference(shared):
    expected = json.loads((shared / "reference" / "expected.json").read_text())

    def load(name, entry, **options):
        frame = pd.read_csv(shared / "reference" / f"{name}.csv")
        runs = mm.Experiment(
            frame.iloc[:, 0],
            frame.iloc[:, 2],
            replication=frame.replication,
            controls=frame[CONTROLS] if "controls" in entry else None,
        )
        return mm.fit(runs, expected[name]["curve"], **options), expected[name][entry]

    return load


def close(actual, expected, rtol=2e-6):
    assert_allclose(actual, expected, rtol=rtol)


def half_width(fit, method):
    return fit.conf_int(method=method).upper - fit.params


def same_test(test, expected):
    close([test.statistic, *test.df], [expected["statistic"], *expected["df"]])
    close(test.pvalue, expected["pvalue"], 1e-5)


studies = pytest.mark.parametrize("name", ["car_centre", "mm1"])


@studies
def test_ols(reference, name):
    fit, expected = reference(name, "ols", estimator="ols", inference="classical")
    close(fit.params, expected["params"])
    close(fit.stderr, expected["stderr"])
    close(fit.sse, expected["sse"])
    close(half_width(fit, "bonferroni"), expected["bonferroni_halfwidth"])
    close(half_width(fit, "scheffe"), expected["scheffe_halfwidth"])
    validation = mm.validate(fit, refit=True)
    same_test(validation.lack_of_fit, expected["lack_of_fit"])
    same_test(validation.classical_f, expected["lack_of_fit"])
    close(validation.r_squared, expected["r_squared"])
    close(validation.press, expected["press_refit"])


@studies
def test_classical_ewls(reference, name):
    fit, expected = reference(name, "ewls", estimator="ewls", inference="classical")
    close(fit.params, expected["params"])
    close(fit.sse, expected["sse"])
    close(fit.stderr, expected["classical"]["stderr"])
    close(half_width(fit, "bonferroni"), expected["classical"]["bonferroni_halfwidth"])
    close(half_width(fit, "scheffe"), expected["classical"]["scheffe_halfwidth"])
    close(fit.runs.sd.max() / fit.runs.sd.min(), expected["het"])


@studies
def test_calibrated_ewls(reference, name):
    fit, expected = reference(name, "ewls", estimator="ewls")
    close(fit.stderr, expected["calibrated"]["stderr"])
    close(fit.df, expected["calibrated"]["df"])
    close(half_width(fit, "bonferroni"), expected["calibrated"]["bonferroni_halfwidth"])


@studies
def test_validation_of_ewls(reference, name):
    fit, expected = reference(name, "ewls", estimator="ewls")
    single, refits = mm.validate(fit), mm.validate(fit, refit=True)
    for test in ("lack_of_fit", "classical_f", "rao"):
        same_test(getattr(single, test), expected[test])
    for column in ("leverage", "dffits", "cooks_distance"):
        close(single.points[column], expected[column], 2e-5)
    close(single.points.t, expected["kleijnen_t_single"], 2e-5)
    # The verdict gives this test half of alpha.
    close(mm.validate(fit, alpha=0.1).points.t_critical, expected["kleijnen_critical"])
    close(refits.points.t, expected["kleijnen_t_refit"], 2e-5)
    close(refits.press, expected["press_refit"])
    close(single.error_bound, expected["error_bound"])
    close(single.sums_of_squares.sum_of_squares["lack of fit"], expected["q"])


@studies
def test_smoothed_weights_are_tested_at_the_ewls_minimum(reference, name):
    fit, expected = reference(name, "ewls")
    assert fit.estimator == "smoothed"
    same_test(mm.validate(fit).lack_of_fit, expected["lack_of_fit"])


def test_gls(reference):
    fit, expected = reference("common_numbers", "gls", estimator="gls", inference="classical")
    calibrated, _ = reference("common_numbers", "gls", estimator="gls")
    close(fit.params, expected["params"])
    close(fit.stderr, expected["classical"]["stderr"])
    for each in (fit, calibrated):
        close(half_width(each, "bonferroni"), expected["bonferroni_halfwidth"])
        same_test(mm.validate(each).lack_of_fit, expected["rao"])


def test_auto_notices_common_random_numbers(reference):
    fit, _ = reference("common_numbers", "gls")
    assert fit.estimator == "sandwich" and "correlated" in fit.reason
    ignoring, _ = reference("common_numbers", "gls", estimator="ewls")
    assert "common random numbers" in ignoring.warnings[0]


LOG = {"estimator": "ols", "inference": "classical", "transform": "log"}


def test_log_scale(reference):
    fit, expected = reference("mm1", "ols_log", **LOG)
    for key in ("params", "stderr", "sse"):
        close(getattr(fit, key), expected[key], 1e-4)
    assert any("below the mean" in note for note in fit.notes)


def test_shared_controls(reference):
    fit, expected = reference("mm1", "ols_log_shared_controls", control_method="shared", **LOG)
    close(fit.params, expected["params"], 1e-4)
    close(fit.stderr, expected["stderr"], 1e-4)
    for key in ("coefficients", "residual_variance", "loss_factor"):
        close(getattr(fit.control_summary, key), expected[key], 1e-4)


def test_per_point_controls(reference):
    entry = "ewls_per_point_controls"
    fit, expected = reference("mm1", entry, estimator="ewls", control_method="per_point")
    close(fit.params, expected["params"])
    close(fit.control_summary.points["mean"], expected["adjusted_mean"])
    close(fit.control_summary.points["stderr"], expected["adjusted_stderr"])
    close(fit.control_summary.loss_factor, 18 / 16)


@pytest.mark.parametrize("index", range(7))
def test_published_data(shared, index):
    case = json.loads((shared / "published" / "expected.json").read_text())[index]
    frame = pd.read_csv(shared / "published" / case["file"])
    runs = mm.Experiment(frame[case["x"]], frame[case["y"]])
    fit = mm.fit(runs, case["formula"], estimator="ols", inference="classical")
    names = list(case["params"])
    stderr = np.array(list(case["stderr"].values()))
    assert not fit.problems
    assert (np.abs(fit.params[names] - list(case["params"].values())) < 1e-3 * stderr).all()
    close(fit.stderr[names], stderr, 1e-3)
    close(fit.sse, case["sse"], 1e-7)
    profile = fit.conf_int(method="profile").loc[names]
    assert (
        np.abs(profile.values - list(case["profile_95"].values())) < 0.02 * stderr[:, None]
    ).all()
    validation, expected = mm.validate(fit), case["lack_of_fit"]
    test = validation.lack_of_fit
    close([test.statistic, test.pvalue], [expected["F"], expected["p"]], 1e-5)
    assert test.df == (expected["df_lack_of_fit"], expected["df_pure_error"])
    close(validation.sums_of_squares.sum_of_squares["pure error"], expected["ss_pure_error"])
    assert mm.fit(runs, case["formula"]).estimator == "ols"
