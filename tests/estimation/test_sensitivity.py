import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import metamodel as mm
from tests.known_indices import G_FUNCTION, ISHIGAMI

pytestmark = pytest.mark.filterwarnings("error::metamodel.MetamodelWarning")
GRID = np.array([*itertools.product(np.linspace(1, 2, 4), repeat=2)])


def covers(table, kind, truth):
    return (table[f"{kind}_lower"] <= truth + 1e-12) & (truth - 1e-12 <= table[f"{kind}_upper"])


@pytest.mark.parametrize("known", [ISHIGAMI, G_FUNCTION], ids=lambda known: known.name)
def test_exact_indices(known, rng):
    fit = known.fit(known.runs(rng, 40))
    table = fit.sensitivity()
    assert list(table.index) == list(fit.runs.x_names)
    assert_allclose(table[["main", "total"]].T, [known.main, known.total], atol=0.004)
    assert (table.total_upper - table.total_lower).max() < 0.015
    assert table.equals(fit.sensitivity())
    assert len(pd.concat([table, table])) == 2 * len(table)
    leading = table.attrs["interactions"][0]
    if known is ISHIGAMI:
        assert (leading["first"], leading["second"]) == ("x1", "x3")
        assert leading["share"] == pytest.approx(known.total[2], abs=0.004)
        assert len(table.attrs["interactions"]) == 1
    else:
        assert (leading["first"], leading["second"]) == ("x1", "x2")
        assert leading["share"] == pytest.approx(known.main[0] / 12, abs=0.004)


def test_intervals_cover_and_are_not_idle(rng):
    """x3 is inert, and its index at the very end of its range must be covered too."""
    truth, hits, errors, halves = np.array([0.2, 0.8, 0]), [], [], []
    x = np.array([*itertools.product([0, 0.5, 1], repeat=3)])
    for _ in range(30):
        runs = mm.Experiment(x, x @ [1, 2, 0] + rng.normal(0, 0.4, len(x)))
        table = mm.fit(runs, "a + b*x1 + c*x2 + d*x3").sensitivity(0.8)
        hits.append(covers(table, "main", truth) & covers(table, "total", truth))
        errors.append(table.main["x2"] - 0.8)
        halves.append((table.main_upper - table.main_lower)["x2"] / 2)
    assert (np.mean(hits, axis=0) > 0.65).all()
    assert np.mean(halves) / np.quantile(np.abs(errors), 0.8) == pytest.approx(1, abs=0.35)


def test_whole_inputs_and_categories_are_sampled_as_such():
    rows = itertools.product([1, 2, 3], ["a", "b", "c"], [0.0, 0.5, 1.0])
    frame = pd.DataFrame(rows, columns=["servers", "rule", "load"])
    frame["y"] = frame.servers + 2 * (frame.rule == "b") + 3 * frame.load
    runs = mm.read(frame, x=["servers", "rule", "load"], y="y", integers="servers")
    table = mm.fit(runs, "a*x1 + b*(x2 == 'b') + c*x3").sensitivity()
    variances = np.array([2 / 3, 4 * 2 / 9, 9 / 12])
    assert_allclose(table.main, variances / variances.sum(), atol=0.003)
    assert list(table.index) == ["servers", "rule", "load"] and not table.attrs["interactions"]


def test_the_interacting_pairs_are_found_among_many_inputs(rng):
    x = rng.choice([-1.0, 1.0], (150, 10))
    runs = mm.Experiment(x, x[:, 0] * x[:, 7] + 2 * x[:, 3] * x[:, 9] + x[:, 1:3].sum(axis=1))
    table = mm.fit(runs, "a*x1*x8 + b*x4*x10 + c*(x2 + x3) + 0*(x5 + x6 + x7 + x9)").sensitivity()
    pairs = pd.DataFrame(table.attrs["interactions"])
    assert pairs[["first", "second"]].to_numpy().tolist() == [["x4", "x10"], ["x1", "x8"]]
    assert (pairs.lower < [4 / 11, 1 / 11]).all() and (pairs.upper > [4 / 11, 1 / 11]).all()
    assert (pairs.upper - pairs.lower).max() < 0.1


@pytest.mark.parametrize("size", [1e-160, 1e150])
def test_units_do_not_matter(size):
    fit = mm.fit(mm.Experiment(GRID, size * (1000 + GRID @ [1, 2])), "a + b*x1 + c*x2")
    assert_allclose(fit.sensitivity().total, [0.2, 0.8], atol=0.002)


def test_inputs_that_move_together_are_pointed_out(rng):
    first = rng.random(40)
    x = np.column_stack([first, rng.random(40), first + 0.3 * rng.random(40)])
    fit = mm.fit(mm.Experiment(x, x.sum(axis=1)), "a*x1 + b*x2 + c*x3")
    with pytest.warns(mm.MetamodelWarning, match="move together in the runs: x1 with x3"):
        assert fit.sensitivity().attrs["warnings"]


def test_a_metamodel_is_sampled_only_where_it_is_sound():
    x = np.array([(a, s) for a in range(1, 9) for s in range(2, 11) if s > a], float)
    fit = mm.fit(mm.Experiment(x, 1 / (x[:, 1] - x[:, 0])), "a/(x2 - b*x1)", start={"a": 1, "b": 1})
    with pytest.warns(mm.MetamodelWarning, match="x1 from 1 to 5, x2 from 6 to 10"):
        table = fit.sensitivity()
    waits = 1 / np.add.outer(*[0.5 + (np.arange(500) + 0.5) / 125] * 2)
    assert_allclose(table.main, waits.mean(axis=0).var() / waits.var(), atol=0.005)


def test_a_pole_is_an_error():
    x = np.array([1, 2, 3, 4, 6, 7, 8.0])
    fit = mm.fit(mm.Experiment(x, 1 / (x - 5)), "a/(x - b)", start={"a": 1, "b": 5})
    with pytest.raises(mm.FitError, match="pole"):
        fit.sensitivity()


@pytest.mark.parametrize("constant", [0.0, 7.0])
def test_a_constant_response(constant):
    fit = mm.fit(mm.Experiment(GRID, np.full(len(GRID), constant)), "a + b*x1 + c*x2")
    with pytest.warns(mm.MetamodelWarning, match="constant"):
        assert not fit.sensitivity().to_numpy().any()


def test_one_input_explains_everything():
    fit = mm.fit(mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]), "linear")
    assert fit.sensitivity().to_numpy().tolist() == [[1] * 6]
    with pytest.raises(mm.InputError, match="level"):
        fit.sensitivity(95)


def test_what_the_runs_leave_open_has_the_widest_interval(rng):
    x = np.array([*itertools.product([0.0, 1], repeat=2)] * 3)
    fit = mm.fit(mm.Experiment(x, x @ [1, 2] + rng.normal(0, 0.1, 12)), "a*x1 + b*x1^2 + c*x2")
    with pytest.warns(mm.MetamodelWarning, match="do not determine"):
        table = fit.sensitivity()
    assert (table.main_lower == 0).all() and (table.total_upper == 1).all()
