import pickle
import statistics

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from metamodel import Experiment, InputError, MetamodelWarning


def test_points_are_sorted_and_runs_keep_their_order():
    runs = Experiment([2, 1, 2, 1, 3], [4, 1, 6, 2, 9], replication=list("baaba"))
    assert_array_equal(runs.x, [1, 2, 3])
    assert_allclose(runs.mean, [1.5, 5, 9])
    assert_allclose(runs.sd, [0.5**0.5, 2**0.5, np.nan])
    assert_array_equal(runs.count, [2, 2, 1])
    assert_array_equal(runs.point, [1, 0, 1, 0, 2])
    assert_array_equal(runs.replication, [1, 0, 0, 1, 0])
    assert (runs.n_points, runs.n_runs, runs.where(2)) == (3, 5, "x = 3")


def test_several_inputs_are_in_lexicographic_order():
    runs = Experiment([[2, 1], [1, 5], [1, 3], [2, 1]], [1, 2, 3, 5])
    assert_array_equal(runs.x, [[1, 3], [1, 5], [2, 1]])
    assert_allclose(runs.mean, [3, 2, 3])
    assert runs.where(0) == "x1 = 1, x2 = 3"


def test_a_column_of_y_is_a_replication():
    runs = Experiment([1, 2], [[1, 2, 3], [4, 5, 6]], sigma=[0.1, 0.2])
    assert_array_equal(runs.replication, [0, 1, 2, 0, 1, 2])
    assert_array_equal(runs.sigma, [0.1] * 3 + [0.2] * 3)
    assert_array_equal(runs.rows, [1, 1, 1, 2, 2, 2])


def test_ragged_rows_with_ragged_controls():
    runs = Experiment([1, 2], [[1, 2, 3], [4]], controls=[[5, 6, 7], [8]], control_means=[6, 7])
    assert_array_equal(runs.count, [3, 1])
    assert_array_equal(runs.controls[:, 0], [-1, 0, 1, 1])


def test_names_come_from_pandas_objects(long):
    runs = Experiment(
        long[["load"]],
        long["wait"],
        controls={"arrivals": long["load"]},
        control_means={"arrivals": 1},
    )
    assert (runs.x_names, runs.y_name, runs.control_names) == (("load",), "wait", ("arrivals",))
    assert_allclose(runs.controls[:, 0], long["load"] - 1)


@pytest.mark.parametrize("shape", [(2, 3, 2), (6, 2)])
def test_controls_by_point_or_by_run(shape):
    controls = np.arange(12.0).reshape(shape)
    runs = Experiment([1, 2], np.eye(2, 3), controls=controls, control_means=[0, 1])
    assert_array_equal(runs.controls.T, [np.arange(0, 12, 2)] * 2)
    assert runs.control_names == ("c1", "c2")


@pytest.mark.parametrize("size", [1, 2000])
def test_levels_equal_to_rounding_are_one(size):
    x = np.tile([0.1 + 0.2, 0.3, -0.0, 0.0, 1.7e9, 1.7e9 + 1, 1.7e15, 1.7e15 + 1, 1e-20], size)
    levels = Experiment(x, np.arange(len(x))).x
    assert levels.tolist() == [0, 1e-20, 0.3, 1.7e9, 1.7e9 + 1, 1.7e15, 1.7e15 + 1]


def test_a_fine_grid_is_not_one_level():
    assert Experiment(1 + 5e-15 * np.arange(50), np.arange(50)).n_points == 50


@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1e-3), (0, 1e200), (0, 1e-200)])
def test_spread_is_accurate_at_any_scale(offset, scale):
    y = offset + scale * np.random.default_rng(0).normal(size=50)
    assert Experiment(np.ones(50), y).sd[0] == pytest.approx(statistics.stdev(y), rel=1e-8, abs=0)


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_long_experiment_agrees_with_pandas(shuffled):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": np.repeat([0.7, 0.1, 0.4], 20_000), "y": rng.normal(size=60_000)})
    frame["label"] = np.tile(3 * np.arange(20_000) - 9, 3) // 2
    frame = frame.sample(frac=1, random_state=0) if shuffled else frame
    runs = Experiment(frame["x"], frame["y"], replication=frame["label"])
    expected = frame.groupby("x")["y"].agg(["mean", "std", "count"])
    assert_allclose(np.column_stack([runs.mean, runs.sd, runs.count]), expected, rtol=1e-10)
    assert_array_equal(runs.replication, frame["label"].rank(method="dense") - 1)


def test_a_frame_is_not_shared_with_its_experiment(long):
    runs = Experiment.from_frame(long)
    assert not np.shares_memory(runs.y, long["wait"].to_numpy())


def test_identical_runs_have_no_spread():
    assert Experiment([1], [[0.1] * 3]).sd[0] == 0


@pytest.mark.parametrize(
    "y", [[1, np.nan, 3, np.inf], [1, None, 3, pd.NA], np.ma.masked_equal([1, 0, 3, 0], 0)]
)
def test_missing_responses_are_left_out_with_a_warning(y):
    with pytest.warns(MetamodelWarning, match="2 runs .* rows 2 and 4"):
        runs = Experiment([1, 1, 2, 3], y)
    assert_array_equal(runs.x, [1, 2])
    assert len(runs.warnings) == 1


def test_a_point_listed_twice_with_the_same_runs_holds_copies():
    with pytest.warns(MetamodelWarning, match="copies"):
        assert Experiment([1, 1, 2], [[1, 2], [1, 2], [3, 4]]).count.tolist() == [2, 2]
    with pytest.warns(MetamodelWarning, match="labels repeat"):
        runs = Experiment([1, 1, 2], [[1, 2], [1, 5], [3, 4]])
    assert runs.count.tolist() == [4, 2]
    assert runs.replication is None


def test_it_is_immutable_even_after_pickling():
    y = np.array([1.0, 2.0, 3.0])
    original = Experiment([1, 1, 2], y)
    y[0] = 99
    for runs in (original, pickle.loads(pickle.dumps(original))):
        assert runs.y[0] == 1
        with pytest.raises(AttributeError):
            runs.mean = y
        for array in (runs.x, runs.y, runs.mean, runs.point):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 0


def test_subset_regroups_and_keeps_what_was_known():
    runs = Experiment([1, 2, 3], np.arange(9).reshape(3, 3)).annotated(
        notes=["n"], warmup=[5, 6, 7]
    )
    part = runs.subset((runs.replication > 0) & (runs.point != 1))
    assert_allclose(part.mean, [1.5, 7.5])
    assert_array_equal(part.replication, [0, 1, 0, 1])
    assert_array_equal(part.warmup, [5, 7])
    assert part.notes == ("n",)


def test_digest_depends_on_the_numbers_but_not_their_order(long):
    def digest(frame):
        return Experiment(frame["load"], frame["wait"], replication=frame["replication"]).digest()

    assert digest(long) == digest(long.sample(frac=1, random_state=0))
    assert digest(long) != digest(long.assign(wait=long["wait"].to_numpy()[::-1]))
    assert digest(long) != digest(long.assign(load=long["load"] + 1))


def test_summary_rows_at_one_point_are_pooled_exactly():
    first, second = [1.0, 2.0, 4.0], [3.0, 7.0]
    groups = [[5.0], first, second]
    sd = [np.nan, np.std(first, ddof=1), np.std(second, ddof=1)]
    summary = Experiment.from_summary([2, 1, 1], [np.mean(g) for g in groups], sd, [1, 3, 2])
    runs = Experiment([1, 2], [first + second, [5.0]])
    for name in ("x", "mean", "sd", "count"):
        assert_allclose(getattr(summary, name), getattr(runs, name))
    assert summary.y is None
    assert summary.subset([False, True]).x.tolist() == [2]


def test_printing_escapes_names_in_a_notebook():
    runs = Experiment(np.arange(30), np.arange(30), y_name="<b>")
    assert "30 runs at 30 design points" in repr(runs)
    assert "10 more design points" in str(runs)
    assert "<b>" not in runs._repr_html_()


@pytest.mark.parametrize(
    ("x", "y", "options", "message"),
    [
        ([], [], {}, "empty"),
        ([1, 2], [1, 2, 3], {}, "x has 2 rows and y has 3"),
        ([1, 2], ["1", "2"], {}, "text"),
        ([1, 2], [1j, 2], {}, "complex"),
        (np.array(["2024-01-01"], "datetime64[D]"), [1], {}, "dates"),
        ([[1, 2], [1]], [1, 2], {}, "differ in length"),
        ([1, np.nan], [1, 2], {}, "x is missing or infinite in row 2"),
        ([1, 2], [np.nan, np.nan], {}, "no usable runs"),
        ([1, 2], np.ones((2, 2, 2)), {}, "shape"),
        ([1, 2], [1, 2], {"sigma": [1, 0]}, "positive.*row 2"),
        ([1, 2], [1, 2], {"sigma": [1, 2, 3]}, "sigma has shape"),
        ([1, 2], [1, 2], {"controls": [1, 2, 3]}, "controls has shape"),
        ([1, 2], [1, 2], {"control_means": 1}, "no controls"),
        ([1, 2], [1, 2], {"controls": {"abc": [1, 2]}, "control_means": {"abd": 1}}, "'abc'"),
        ([1, 2], [1, 2], {"replication": [1, None]}, "replication is missing"),
        ([1, 2], [1, 2], {"x_names": ["a", "b"]}, "1 distinct name"),
    ],
)
def test_bad_arguments_name_the_cause(x, y, options, message):
    with pytest.raises(InputError, match=message):
        Experiment(x, y, **options)


@pytest.mark.parametrize(
    ("sd", "count", "message"), [(-1, 3, "negative"), (1, 2.5, "whole"), ([1, 1, 1], 3, "shape")]
)
def test_bad_summaries(sd, count, message):
    with pytest.raises(InputError, match=message):
        Experiment.from_summary([1, 2], [1, 2], sd, count)


def test_from_frame_takes_the_options_of_read(long):
    runs = Experiment.from_frame(long, x="load", y="wait", where={"replication": [1, 2]})
    assert runs.count.tolist() == [2] * 4
    with pytest.raises(InputError, match="Did you mean 'replication'"):
        Experiment.from_frame(long, replications="replication")
