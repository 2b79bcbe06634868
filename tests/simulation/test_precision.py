import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

import metamodel as mm
from tests.simulation.models import noisy, settling

SAMPLE = np.random.default_rng(0).normal(10, 2, size=(12, 3))


def scipy_interval(values, level):
    return tuple(stats.ttest_1samp(values, 0).confidence_interval(level))


def test_mean_interval_agrees_with_scipy():
    interval = mm.mean_interval(SAMPLE[:, 0], level=0.9)
    assert (interval.lower, interval.upper) == pytest.approx(scipy_interval(SAMPLE[:, 0], 0.9))
    assert "90% interval" in str(interval)


@pytest.mark.parametrize("layout", [SAMPLE, pd.DataFrame(SAMPLE), dict(enumerate(SAMPLE.T))])
def test_responses_share_the_level(layout):
    joint = pickle.loads(pickle.dumps(mm.mean_interval(layout, level=0.91)))
    assert list(joint) == [0, 1, 2]
    assert (joint[2].lower, joint[2].upper) == pytest.approx(scipy_interval(SAMPLE[:, 2], 0.97))
    assert "together at 91%" in str(joint)


def test_masked_values_are_left_out():
    values = np.ma.masked_equal([1, 2, -999, 6], -999)
    expected = mm.mean_interval([1, 2, 6])
    assert mm.mean_interval(values) == expected
    assert mm.mean_interval(np.ma.masked_invalid([1, np.nan, 2, 6])) == expected
    assert mm.mean_interval({"wait": values})["wait"] == expected
    assert mm.runs_needed(values, half_width=1) == mm.runs_needed([1, 2, 6], half_width=1)
    table = np.ma.column_stack([values, [1, 2, 3, 4]])
    for layout in (table, list(table)):
        assert [one.estimate for one in mm.mean_interval(layout).values()] == [3, 2.5]
    assert mm.check_littles_law(values, 1, [1, 2, 50, 6], tolerance=0).difference.count == 3
    padded = np.ma.masked_equal([[5, 1, 3, -1], [5, 2, 4, 6]], -1)
    assert list(mm.from_traces([1], [padded], warmup=1).y) == [2, 4]
    with pytest.raises(mm.InputError, match="at least 2 runs"):
        mm.mean_interval(values[1:3])


@pytest.mark.parametrize(("method", "theirs"), [("wilson", "wilson"), ("exact", "beta")])
@pytest.mark.parametrize("successes", [0, 3, 40])
def test_proportions_agree_with_statsmodels(method, theirs, successes):
    one = mm.proportion_interval(successes, 40, method=method)
    assert (one.lower, one.upper) == pytest.approx(proportion_confint(successes, 40, 0.05, theirs))
    two = mm.proportion_interval({"late": successes, "lost": 1}, 40, method=method)["late"]
    assert (two.lower, two.upper) == pytest.approx(proportion_confint(successes, 40, 0.025, theirs))


@pytest.mark.parametrize("target", [{"half_width": 0.2}, {"relative_error": 0.03}])
def test_runs_needed_is_the_least_count_that_serves(target):
    pilot = SAMPLE[:, 0]
    allowed = target.get("half_width") or pilot.mean() * 0.03 / 1.03
    counts = np.arange(12, 2000)
    widths = stats.t.ppf(0.975, counts - 1) * pilot.std(ddof=1) / np.sqrt(counts)
    assert mm.runs_needed(pilot, **target) == counts[widths <= allowed][0]


def test_runs_needed_for_a_loose_target_and_for_several_responses():
    assert mm.runs_needed(SAMPLE[:, 0], half_width=100) == 12
    each = [mm.runs_needed(column, half_width=0.2, level=1 - 0.05 / 3) for column in SAMPLE.T]
    assert mm.runs_needed(SAMPLE, half_width=0.2) == max(each)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: mm.mean_interval([1.0]), "at least 2 runs"),
        (lambda: mm.mean_interval({"a": [1, None, 2]}), "'a' has nan for run 2"),
        (lambda: mm.mean_interval({}), "no response"),
        (lambda: mm.mean_interval([1, 2], level=95), "between 0 and 1"),
        (lambda: mm.proportion_interval(5, 4), "5 successes in 4"),
        (lambda: mm.proportion_interval(0.5, 4), "whole number"),
        (lambda: mm.runs_needed([1, 2]), "either half_width or"),
        (lambda: mm.runs_needed([-1, 1], relative_error=0.1), "about zero"),
        (lambda: mm.run_until_precise(noisy, 1, seed=0, half_width=1, min_runs=3), "at least 10"),
        (lambda: mm.check_littles_law([1, 2], [1, 2, 3], 1), "numbers of runs differ"),
        (lambda: mm.check_utilisation(-0.5, 1, 1), "utilisation must be"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(mm.InputError, match=cause):
        call()


def test_the_sequential_rule_stops_at_the_first_count_that_serves():
    result = mm.run_until_precise(noisy, 5, seed=1, relative_error=0.05)
    y = mm.simulate(noisy, [5], replications=result.runs, seed=1).y
    np.testing.assert_array_equal(result.values, y)
    serves = [
        np.ptp(scipy_interval(y[:n], 0.95)) / 2 <= y[:n].mean() * 0.05 / 1.05
        for n in range(10, len(y) + 1)
    ]
    assert result.reached and serves[-1] and not any(serves[:-1])
    with ThreadPoolExecutor(7) as threads:
        ahead = mm.run_until_precise(noisy, 5, seed=1, relative_error=0.05, executor=threads)
    copy = pickle.loads(pickle.dumps(ahead))
    assert copy.interval == result.interval
    assert not (copy.values.flags.writeable or result.values.flags.writeable)


def test_the_long_side_of_a_skewed_interval_solves_halls_equation():
    sample = np.random.default_rng(0).lognormal(size=40)
    interval, (lower, upper) = mm.mean_interval(sample), scipy_interval(sample, 0.95)
    assert interval.skewness == pytest.approx(stats.skew(sample, bias=False))
    assert interval.lower == pytest.approx(lower) and interval.upper > upper
    # Hall's own form, in u = T / √n.
    g, u = interval.skewness, (sample.mean() - interval.upper) / sample.std(ddof=1)
    cubic = u + g * u**2 / 3 + g**2 * u**3 / 27 + g / (6 * 40)
    assert np.sqrt(40) * cubic == pytest.approx(stats.t.ppf(0.025, 39))
    mirrored = mm.mean_interval(-1e120 * sample)
    assert mirrored.lower == pytest.approx(-1e120 * interval.upper)
    assert "of skewness -" in str(mirrored)
    assert mm.runs_needed(sample, half_width=interval.half_width * 1.001) == 40
    assert mm.runs_needed(sample, half_width=interval.half_width * 0.999) == 41
    assert mm.runs_needed([0, 1, 0, 1, 0, 1, 0, 30], half_width=1000) == 30


def test_skewed_runs_are_covered_and_normal_ones_keep_their_t_interval():
    rng = np.random.default_rng(0)
    skewed = [mm.mean_interval(runs) for runs in rng.exponential(size=(3000, 30))]
    assert 0.935 < np.mean([one.lower <= 1 <= one.upper for one in skewed]) < 0.965  # t has 0.92.
    assert np.mean([mm.mean_interval(r).skewness != 0 for r in rng.normal(size=(1000, 20))]) < 0.03


@pytest.mark.parametrize("scale", [1, -1e-120])
@pytest.mark.parametrize("seed", range(8))
def test_the_sequential_rule_goes_on_while_runs_look_skewed(seed, scale):
    def model(x, rng):
        return scale * rng.exponential()

    def serves(y):
        n = len(y)
        error = np.sqrt(6 * n * (n - 1) / ((n - 2) * (n + 1) * (n + 3)))
        hinted = n < 30 and abs(stats.skew(y / scale, bias=False)) > error
        return not hinted and mm.mean_interval(y).half_width <= 0.45 * abs(scale)

    y = mm.run_until_precise(model, 1, seed=seed, half_width=0.45 * abs(scale)).values
    assert [n for n in range(10, len(y) + 1) if serves(y[:n])] == [len(y)]
    assert mm.run_until_precise(model, 1, seed=seed, half_width=100, max_runs=12).reached


def test_the_sequential_rule_nearly_holds_its_level():
    results = [mm.run_until_precise(noisy, 5, seed=s, half_width=0.4) for s in range(150)]
    assert np.mean([r.interval.lower <= 5 <= r.interval.upper for r in results]) > 0.88


def test_the_sequential_rule_with_traces_and_several_responses():
    def model(x, rng):
        return {"wait": settling(x[0], rng), "cost": rng.normal(x[1])}

    at = {"a": 2, "b": 7}
    result = mm.run_until_precise(model, at, seed=0, half_width=0.5, response=["wait", "cost"])
    assert 15 <= result.warmup <= 100
    assert result.interval["wait"].estimate == pytest.approx(2, abs=0.05)
    assert result.interval["cost"].half_width <= 0.5
    assert result.interval["cost"].level == 0.975


def test_the_sequential_rule_says_when_it_cannot_be_trusted():
    with pytest.warns(mm.MetamodelWarning, match="not reached"):
        result = mm.run_until_precise(noisy, 5, seed=0, half_width=0.01, max_runs=15)
    assert (result.reached, result.runs) == (False, 15)
    with pytest.warns(mm.MetamodelWarning, match="same value"):
        mm.run_until_precise(lambda x, rng: 0, 5, seed=0, half_width=0.01)


def test_the_checks_pass_a_sound_queue_and_fail_a_wrong_one():
    rng = np.random.default_rng(0)
    measured = []
    for _ in range(10):
        arrivals, services = np.cumsum(rng.exponential(2, 5000)), rng.exponential(1, 5000)
        work = np.cumsum(services)
        leaving = work + np.maximum.accumulate(arrivals - work + services)
        looks = rng.uniform(0, arrivals[-1], 20_000)
        present = np.searchsorted(arrivals, looks) - np.searchsorted(leaving, looks)
        measured.append([np.mean(present > 0), present.mean(), np.mean(leaving - arrivals)])
    busy, present, time = np.transpose(measured)

    assert mm.check_utilisation(busy, 0.5, 1).passed
    assert mm.check_littles_law(present, 0.5, time).passed
    assert not mm.check_utilisation(busy, 0.5, 1, servers=2).passed
    without_service = mm.check_littles_law(present, 0.5, time - 1)
    assert "fails" in str(without_service)
    assert without_service.difference.estimate == pytest.approx(0.5, abs=0.03)


def test_a_check_of_one_run_has_only_its_tolerance():
    assert mm.check_utilisation(0.497, 0.5, 1).passed
    assert not mm.check_utilisation(0.497, 0.5, 1, tolerance=0).passed
