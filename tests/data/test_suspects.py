"""Runs that are not what they seem are named and kept, and clean runs are left in peace."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest

import metamodel as mm
from tests.benchmarks.suspects import NOISES, clean, fired

X = np.linspace(0.1, 0.9, 8)


def told(x, y):
    with pytest.warns(mm.MetamodelWarning):
        runs = mm.Experiment(x, y)
    assert runs.n_runs == np.size(y)
    (warning,) = runs.warnings
    return warning


def noisy(runs, seed=0):
    return np.random.default_rng(seed).normal(1, 0.1, (8, runs)) / (1 - X[:, None])


@pytest.mark.parametrize("runs", [1, 2, 4, 30, 4000])
@pytest.mark.parametrize("change", [lambda y: -999, lambda y: 100 * y, lambda y: -50 * y])
def test_a_wild_value_is_named_in_any_unit(runs, change):
    for seed, unit in enumerate([1e-9, 1, 30]):
        y = unit * noisy(runs, seed)
        y[3, -1] = change(y[3, -1])
        assert "1 wild value" in (warning := told(X, y)) and "row 4 (x = 0.4429)" in warning


def test_a_wild_value_among_skewed_runs():
    for seed in range(5):
        y = np.random.default_rng(seed).exponential(1 / (1 - X[:, None]), (8, 25))
        y[seed, 3] = 100 * y[seed].mean()
        assert f"row {seed + 1} " in told(X, y)


def test_wild_values_do_not_hide_each_other(parse):
    y = noisy(6)
    y[1, :2] *= 100
    y[5, 0] = 0
    frame = pd.DataFrame({"rule": list("abcdefgh") * 6, "wait": y.T.ravel()})
    frame.loc[5, "wait"] = -300
    (warning,) = parse(frame.to_csv(index=False), x="rule").warnings
    assert all(f"row {place}" in warning for place in ("3 (rule = b)", "11 ", "7 (rule = f)"))


def test_a_wild_value_in_an_unreplicated_design_of_several_inputs():
    x = np.random.default_rng(0).uniform(size=(40, 3))
    y = 5 + x.sum(axis=1)
    y[17] *= 100
    assert "row 18" in told(x, y)


@pytest.mark.parametrize("digits", [0, 2, 15])
@pytest.mark.parametrize(
    "copy",
    [
        lambda y: np.tile(y, 5),
        lambda y: y.repeat(5, axis=1),
        lambda y: np.tile(y, 5)[:, :18],
        lambda y: np.random.default_rng(0).permuted(np.tile(y, 5), axis=1),
    ],
)
def test_copies_under_new_labels(copy, digits):
    assert "like copies" in told(X, copy((10 * noisy(4)).round(digits)))


def test_two_seeds_used_in_turn():
    assert "like copies" in told(X, np.tile(noisy(2), 3))


def test_one_seed_used_twice_and_copies_at_one_point():
    y = noisy(10)
    assert "rows 1, 2, 3" in told(X, np.column_stack([y, y[:, 2]]))
    y[2, 5:] = y[2, :5]
    assert "them: row 3." in told(X, y)


@pytest.mark.parametrize("summary", [np.mean, np.sum])
def test_an_unmarked_summary_among_the_runs(summary):
    y = noisy(5)
    assert "mean or the total" in told(X, np.column_stack([y, summary(y, axis=1)]).round(3))


def test_clean_runs_seldom_draw_a_warning():
    rng = np.random.default_rng(5)
    cases = list(itertools.product(NOISES, (5, 12), (1, 2, 4, 10, 30), (False, True)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mm.MetamodelWarning)
        alarms = sum(bool(fired(mm.Experiment(*clean(*case, rng)))) for case in cases)
    assert alarms < 0.01 * len(cases)
