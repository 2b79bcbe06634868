import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import metamodel as mm
from metamodel.simulation.warmup import detectors
from metamodel.simulation.warmup.detection import METHODS

every_method = pytest.mark.parametrize("method", METHODS)


def transient(seed, replications=10, length=2000):
    """Autocorrelated noise about 10, after a start at 5 that has faded by observation 150."""
    noise = np.random.default_rng(seed).normal(size=(replications, length))
    return 10 - 5 * np.exp(-np.arange(length) / 30) + signal.lfilter([1], [1, -0.5], noise)


@pytest.mark.parametrize(("method", "size"), [("mser", 1), ("mser5", 5), ("mser12", 12)])
@pytest.mark.parametrize("seed", range(10))
def test_mser_minimises_its_definition(method, size, seed):
    series = transient(seed, replications=1, length=603)[0]
    means = series[: 603 // size * size].reshape(-1, size).mean(axis=1)
    statistic = [means[d:].var() / len(means[d:]) for d in range(len(means) // 2 + 1)]
    assert mm.detect_warmup(series, method).cut == size * np.argmin(statistic)


def test_mser_keeps_its_digits_after_a_huge_start():
    series = transient(0)[0]
    assert (
        mm.detect_warmup(np.r_[1e12, series], "mser").cut
        == mm.detect_warmup(series, "mser").cut + 1
    )


def test_crossing_by_hand():
    series = [-3, -2, 1, 2, 0, -1, 2, -1, 1, -1, 1, 1, -1, 1]  # The mean is 0.
    assert [mm.detect_warmup(series, "crossing", crossings=k).cut for k in (1, 2, 3)] == [2, 5, 6]


def test_iterated_crossing_by_hand():
    # Below 8.3 lie 0, 0, 0; above 10.1 lie 12, 11; below 9.9 lies only the 9.
    series = [0, 0, 0, 12, 11] + [9, 11] * 5 + [9, 10]
    assert mm.detect_warmup(series, "iterated_crossing").cut == 6


def test_moving_averages_are_centred_and_narrower_at_the_start():
    series = transient(1).mean(axis=0)
    averages = mm.detect_warmup(series, "welch", window=40).moving_averages
    assert list(averages) == [10, 20, 40]
    for w, smooth in averages.items():
        spans = [(i - min(i, w), i + min(i, w) + 1) for i in range(len(series) - w)]
        np.testing.assert_allclose(smooth, [series[a:b].mean() for a, b in spans])


def test_a_list_of_windows_up_to_half_the_series():
    series = transient(1).mean(axis=0)
    result = mm.detect_warmup(series, "welch", window=[1000, 10, 100])
    assert list(result.moving_averages) == [10, 100, 1000]
    assert result.moving_averages[1000][-1] == pytest.approx(series[:1999].mean())
    assert result.settled and 100 < result.cut <= 1000
    assert result.cut == mm.detect_warmup(series, "welch", window=1000).cut
    drawn = {line.get_label(): line.get_ydata() for line in mm.plots.warmup(result).lines}
    for window, smooth in result.moving_averages.items():
        np.testing.assert_array_equal(drawn[f"moving average (±{window:,})"], smooth)


@pytest.mark.parametrize(
    ("pattern", "signals"),
    [
        ([3.1], [0]),
        ([-2.1, 0.5, -2.1], [2]),
        ([2.1, -2.1, 0.5], []),
        ([1.1, 1.1, -0.5, 1.1, 1.1], [4]),
        ([0.5] * 7, []),
        ([0.5] * 9, [7, 8]),
    ],
)
def test_chart_rules(pattern, signals):
    chart = np.array([0.1, -0.1, *pattern, -0.1])
    assert list(np.flatnonzero(detectors._chart_signals(chart, 1.0)) - 2) == signals


def test_an_opening_stretch_on_one_side_is_out_of_control():
    chart = np.array([0.2, 0.2, 0.2, -0.2, 0.2])
    assert list(detectors._chart_signals(chart, 1.0)) == [True, True, True, False, False]


def test_randomisation_by_hand():
    # With one odd batch among 50, a first group of k has the p-value k/50, which passes 5% at 3.
    series = np.r_[np.full(4, 9.0), np.zeros(196)]
    assert mm.detect_warmup(series, "randomisation").cut == 3 * 4


def test_randomisation_overshoots_a_long_warmup():
    # Its first group keeps the whole warm-up, which only many steady batches can dilute.
    assert all(detectors.randomisation(transient(seed).mean(axis=0)) > 150 for seed in range(8))


def test_the_permutation_test_holds_its_level_on_steady_noise():
    # Each of 50 values comes first in turn. At 5% just the two most extreme may be cut.
    values = np.random.default_rng(0).normal(size=50)
    cut = [first for first in range(50) if detectors.randomisation(np.roll(values, -first))]
    assert cut == sorted(np.argsort(np.abs(values - values.mean()))[-2:])


@pytest.mark.parametrize("method", [name for name in METHODS if name != "randomisation"])
def test_most_of_the_bias_goes_and_most_of_the_data_stays(method):
    results = [mm.detect_warmup(transient(seed), method) for seed in range(8)]
    assert all(result.settled for result in results)
    assert 60 <= np.median([result.cut for result in results]) <= 500  # e^-2 of the bias is left.


@every_method
@pytest.mark.parametrize(("scale", "shift"), [(-3, 0), (1e-200, 0), (1e200, 0), (1, 1e9)])
def test_units_do_not_move_the_cut(method, scale, shift):
    series = transient(3)
    assert (
        mm.detect_warmup(scale * series + shift, method).cut == mm.detect_warmup(series, method).cut
    )


@every_method
def test_a_constant_needs_no_cut(method):
    result = mm.detect_warmup([0.1] * 100, method)
    assert (result.cut, result.settled) == (0, True)
    assert "constant" in str(result)


@pytest.mark.parametrize("method", ["mser", "mser5", "iterated_crossing", "spc"])
def test_a_step_to_a_constant_is_cut_at_the_step(method):
    assert mm.detect_warmup([5.0] * 20 + [0.1] * 180, method).cut == 20


@every_method
@pytest.mark.parametrize("noise", [0, 30])
def test_endless_growth_is_not_called_settled(method, noise):
    series = np.arange(1000) + noise * np.random.default_rng(0).normal(size=1000)
    with pytest.warns(mm.MetamodelWarning, match="too short"):
        result = mm.detect_warmup(series, method)
    assert not result.settled
    assert np.isnan(result.mean)


def test_unequal_lengths_ragged_or_padded():
    full = transient(2, replications=3)
    ragged = [full[0], full[1, :1500], list(full[2, :1800])]
    for layout in (ragged, pd.DataFrame([pd.Series(row) for row in ragged])):
        result = mm.detect_warmup(layout)
        np.testing.assert_allclose(result.series, full[:, :1500].mean(axis=0))
        assert "1,500 to 2,000" in str(result)


def test_the_result_pickles_and_the_input_is_untouched():
    series = transient(0)[0]
    result = mm.detect_warmup(series)
    assert series.flags.writeable and not result.series.flags.writeable
    copy = pickle.loads(pickle.dumps(result))
    assert str(copy) == str(result) and not copy.series.flags.writeable
    assert result.mean == pytest.approx(series[result.cut :].mean())


@pytest.mark.parametrize(
    ("series", "options", "cause"),
    [
        ([], {}, "no observations"),
        ("runs.csv", {}, "not str"),
        (["1", "2"], {}, "only real numbers"),
        ([1.0, 2.0, 3.0], {}, "at least 20"),
        (np.ones((500, 5)), {}, "transpose"),
        (np.ones((2, 2, 50)), {}, "flat series"),
        ([1, np.nan, *range(50)], {}, "Observation 2 of replication 1"),
        ([range(50), []], {}, "Replication 2 has no"),
        (range(50), {"method": "mser-5"}, "Did you mean 'mser5'"),
        (range(50), {"method": "welch", "window": [5, 26]}, "at most half"),
        (range(50), {"window": []}, "whole number"),
        (range(50), {"method": "mser0"}, "Unknown method"),
        (range(50), {"method": "mser20"}, "mser20 needs at least 80"),
        (range(50), {"crossings": 0}, "crossings"),
    ],
)
def test_bad_input(series, options, cause):
    with pytest.raises(mm.InputError, match=cause):
        mm.detect_warmup(series, **options)


def test_from_traces_with_given_cuts_in_the_order_of_the_design():
    traces = [[[9, 9, 1, 3], [9, 9, 4]], [[9, 5, 7], [9, 8, 8]]]
    runs = mm.from_traces({"load": [0.9, 0.5]}, traces, warmup=[2, 1], response="wait")
    assert (runs.x_names, runs.y_name) == (("load",), "wait")
    assert (list(runs.x), list(runs.mean), list(runs.warmup)) == ([0.5, 0.9], [7, 3], [1, 2])


def test_from_traces_cuts_each_point_on_its_own_average():
    traces = [transient(0), transient(1)[:, 300:]]
    runs = mm.from_traces([1, 2], traces)
    cuts = [mm.detect_warmup(point).cut for point in traces]
    assert list(runs.warmup) == cuts
    np.testing.assert_allclose(runs.y[:10], traces[0][:, cuts[0] :].mean(axis=1))


def test_from_traces_names_the_point_in_trouble():
    with pytest.warns(mm.MetamodelWarning, match="x = 2 the traces have not settled"):
        runs = mm.from_traces([1, 2], [transient(0), transient(1) + np.arange(2000)])
    assert runs.warmup[1] == 1000
    with pytest.raises(mm.InputError, match=r"x = 2, replication 1 .* leaves none"):
        mm.from_traces([1, 2], [[[1, 2, 3]], [[1, 2]]], warmup=2)
    with pytest.raises(mm.InputError, match="2 points, but traces has 1"):
        mm.from_traces([1, 2], [transient(0)])
