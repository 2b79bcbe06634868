"""First designs, and the further runs that a ranking asks for."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc

import metamodel as mm

REGION = {"load": (0.3, 0.9), "servers": (1, 6), "rule": ["lifo", "fifo", "=sum"]}


def points_of(table):
    return table.drop(columns="replication").drop_duplicates()


def test_a_first_design_is_balanced_and_reaches_the_ends():
    table = mm.design(REGION, 30, integers="servers", replications=3)
    points = points_of(table)
    assert list(table.replication) == [1, 2, 3] * 30 and len(points) == 30
    np.testing.assert_allclose(np.sort(points.load), np.linspace(0.3, 0.9, 30), atol=0.001)
    assert points.servers.value_counts().to_dict() == dict.fromkeys(range(1, 7), 5)
    assert points.rule.value_counts().to_dict() == dict.fromkeys(REGION["rule"], 10)
    assert table.equals(mm.design(REGION, 30, integers="servers", replications=3))
    assert not table.equals(mm.design(REGION, 30, integers="servers", replications=3, seed=1))


def test_it_is_more_even_than_plain_hypercubes():
    ours = points_of(mm.design(dict.fromkeys("abcd", (0, 1)), 40)).to_numpy()
    plain = [qmc.discrepancy(qmc.LatinHypercube(4, seed=k).random(40)) for k in range(30)]
    assert qmc.discrepancy(ours) < min(plain)


@pytest.mark.parametrize(("servers", "points"), [(2, 20), (3, 12), (3, 30)])
def test_a_few_whole_levels_do_not_make_it_a_grid_with_empty_corners(servers, points):
    table = mm.design({"servers": (1, servers), "work": (20, 34)}, points, integers="servers")
    runs = mm.Experiment(table[["servers", "work"]], np.sqrt(np.arange(len(table))))
    assert not runs.region.restrictions


def test_a_small_grid_has_no_point_twice():
    region = {"lanes": (1, 4), "open": [False, True], "size": [10, 20]}
    kinds = {"integers": "lanes", "categorical": "size"}
    assert len(points_of(mm.design(region, 15, **kinds))) == 15
    with pytest.warns(mm.MetamodelWarning, match="only 16 points"):
        assert len(mm.design(region, 20, replications=1, **kinds)) == 16


@pytest.mark.parametrize(
    ("region", "options", "message"),
    [
        ({"rule": ["fifo"]}, {}, "two or more"),
        ({"rule": ["fifo", "fifo "]}, {}, "two or more different"),
        ({"rule": ["fifo", "NA"]}, {}, "missing value"),
        ({"rule": ["fifo", 3]}, {}, "name it in categorical"),
        ({"rule": list("abcde")}, {"points": 4}, "all 5 levels"),
        (REGION, {"integers": "rule"}, "is a category"),
        (REGION, {"categorical": "rul"}, "Did you mean 'rule'"),
        ({"replication": (0, 1)}, {}, "numbers the runs"),
        ((0, 1), {"points": 2.5}, "whole number"),
        ((0, 1), {"replications": 10**7}, "may hold"),
    ],
)
def test_a_bad_region_is_refused(region, options, message):
    with pytest.raises(mm.InputError, match=message):
        mm.design(region, **{"points": 10} | options)


def runs_at(x, sd, r=5, truth=lambda x: 20 + x, **options):
    x = np.asarray(x, float)
    noise = np.random.default_rng(0).normal(size=(len(x), r)) * np.reshape(sd, (-1, 1))
    return mm.Experiment(x, truth(x)[:, None] + noise, **options)


def test_new_points_go_into_a_hole():
    runs = runs_at([*np.arange(0, 3.1, 0.5), 8.5, 9, 9.5, 10], 0.02, truth=lambda x: 5 + np.sin(x))
    table = mm.compare(runs, "cubic").next_runs(15)
    assert table.x.between(3.5, 8).all() and list(table.replication) == [1, 2, 3, 4, 5] * 3


def test_runs_go_where_the_relative_error_is_largest():
    runs = runs_at(np.linspace(0.5, 10, 9), 0.3, truth=lambda x: 2 * x)
    assert (mm.compare(runs, "linear").next_runs(40).x < 3).mean() > 0.7
    evenly = mm.compare(runs, "linear", absolute_tolerance=0.1).next_runs(40)
    assert (evenly.x < 3).mean() < 0.55


def test_replications_are_shared_as_neyman_would():
    """With nothing in common between levels, the counts should be in proportion to the sds."""
    sd, rule = np.array([1, 1, 3, 3]), ["a", "b", "c", "d"]
    summary = mm.Experiment.from_summary({"rule": rule}, [100, 300, 150, 220], sd, 10)
    table = mm.compare(summary, absolute_tolerance=1).next_runs(760)
    counts = 10 + table.rule.value_counts()[rule]
    np.testing.assert_allclose(counts, 800 * sd / sd.sum(), rtol=0.3)


@pytest.mark.parametrize(
    ("labels", "following"),
    [
        (np.tile([1, 2, 3], 4), 4),
        (np.tile([0, 1, 2], 4), 3),
        (np.tile([101, 102, 110], 4), 111),
        (np.arange(1, 13), 13),
        (None, 4),
    ],
)
def test_labels_follow_those_in_use(labels, following):
    x = np.repeat([1, 2, 3, 4], 3)
    frame = pd.DataFrame({"x": x, "y": x + np.random.default_rng(0).normal(9, 1, 12)})
    frame = frame if labels is None else frame.assign(replication=labels)
    given = mm.Experiment(frame.x, frame.y, replication=labels)
    for runs in (mm.Experiment.from_frame(frame), given):
        table = mm.compare(runs, "linear").next_runs(11)
        assert len(table) == 11 and set(table.x) <= {1, 2, 3, 4}
        assert table.replication.min() == following and not table.duplicated().any()


@pytest.mark.parametrize("count", [7, 500])
def test_a_model_without_noise_is_not_replicated(count):
    with pytest.warns(mm.MetamodelWarning, match="same value"):
        x = np.repeat(np.linspace(0, 1, 6), 2)
        runs = mm.Experiment.from_frame(pd.DataFrame({"x": x, "y": np.exp(x)}))
    table = mm.compare(runs, "quadratic").next_runs(count)
    assert len(set(table.x) - set(runs.x)) == count and table.x.between(0, 1).all()


def test_single_runs_are_followed_by_single_runs_at_new_points():
    runs = runs_at(np.linspace(0.5, 3, 8), 0.1, r=1)
    assert len(set(mm.compare(runs, "linear").next_runs(20).x) - set(runs.x)) == 20


def test_common_random_numbers_call_for_whole_replications():
    x, rng = np.linspace(1, 2, 9), np.random.default_rng(0)
    y = 10 + x[:, None] + rng.normal(0, 1, 10) + rng.normal(0, 0.05, (9, 10))
    table = mm.compare(mm.Experiment(x, y), "linear").next_runs(90)
    assert (table.groupby("x").size()[x] >= 8).all()


def test_no_run_is_asked_for_on_a_side_that_the_design_avoids():
    grid = np.array([(a, s) for a in np.arange(1, 9) / 10 for s in np.arange(2, 10) / 10 if a < s])
    runs = runs_at(grid, 0.01, truth=lambda x: 1 / (x[:, 1] - x[:, 0]))
    table = mm.compare(runs, "second_order").next_runs(100)
    assert len(table) == 100 and (table.x2 - table.x1 > 0.05).all()


@pytest.mark.parametrize("count", [0, 2.5, "ten", 10**8])
def test_a_bad_count_is_refused(count):
    with pytest.raises(mm.InputError, match="runs"):
        mm.compare(runs_at(range(5), 1), "linear").next_runs(count)
