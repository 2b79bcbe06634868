"""Grown formulas: when they win, when they must not, and that they are ordinary curves."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import metamodel as mm

pytestmark = pytest.mark.filterwarnings("ignore::curves.errors.MetamodelWarning")
NAMES = ["arrival rate", "lambda", "idle"]


def truth(x):
    return 3 + 0.02 * x[:, 0] / (1.5 - x[:, 1]) + np.tanh((x[:, 0] - 140) / 8)


@pytest.fixture(scope="module")
def ranking():
    x = stats.qmc.scale(stats.qmc.LatinHypercube(3, seed=0).random(90), [100, 0, 5], [200, 1, 9])
    y = truth(x)[:, None] * np.random.default_rng(0).normal(1, 0.03, (90, 4))
    return mm.compare(mm.Experiment(x, y, x_names=NAMES))


@pytest.fixture(scope="module")
def places(ranking):
    return ranking.runs.space.at(np.random.default_rng(1).random((400, 3)))


def test_a_formula_is_grown_where_no_curve_fits(ranking, places):
    assert ranking.table.family[0] == "grown" and ranking.verdict == "valid"
    error = np.sqrt(np.mean((ranking.best(places) / truth(places) - 1) ** 2))
    assert error < 0.012
    assert 0.5 * error < ranking.accuracy.typical < 2.5 * error < 5 * ranking.accuracy.typical_bound
    assert np.abs(ranking.best(places) / truth(places) - 1).max() < ranking.accuracy.worst < 0.15


def test_an_input_with_no_effect_is_left_out_and_named(ranking):
    assert "idle" not in ranking.best.formula()
    assert any("no effect of idle" in note for note in ranking.notes)


def test_it_is_an_ordinary_curve(ranking, places, tmp_path):
    best = ranking.best
    assert np.isfinite(best.conf_int().to_numpy()).all() and not best.problems
    loaded = mm.load(best.save(tmp_path / "fit.json"))
    pd.testing.assert_frame_equal(loaded.band(places), best.band(places))
    assert str(loaded.accuracy) == str(ranking.accuracy)
    again = mm.fit(ranking.runs, best.curve, start=best.params.to_dict())
    assert_allclose(again(places), best(places), rtol=0.03)


def test_size_is_traded_against_error(ranking, places):
    trade = ranking.tradeoff
    assert len(trade) >= 4 and trade.parameters.is_monotonic_increasing
    errors = [np.sqrt(np.mean((ranking[n](places) / truth(places) - 1) ** 2)) for n in trade.curve]
    assert_allclose(np.log(trade.typical), np.log(errors), atol=0.7)


def test_growth_follows_the_argument(ranking):
    assert list(mm.compare(ranking.runs, "constant")) == ["constant"]
    assert "grown" in mm.compare(ranking.runs, "constant", grow=True).best.curve.name
    with pytest.raises(mm.InputError, match="grow must be"):
        mm.compare(ranking.runs, grow="yes")


def test_a_plane_stays_a_plane():
    x = stats.qmc.LatinHypercube(2, seed=0).random(30)
    y = (5 + x @ [2, -3])[:, None] + np.random.default_rng(0).normal(0, 0.3, (30, 6))
    assert mm.compare(mm.Experiment(x, y)).best.curve.is_straight


def test_a_curve_that_meets_the_tolerance_stays_first():
    runs = mm.read("case_studies/car_centre/runs.csv")
    free, tolerant = (mm.compare(runs, "mmf", grow=True, tolerance=t) for t in (None, 0.15))
    assert (free.table.family[0], free.verdict) == ("grown", "valid")
    assert (tolerant.best.curve.name, tolerant.verdict) == ("mmf", "approximate")


def test_categories_alone():
    frame = pd.DataFrame(
        [(a, b) for a in ("fifo", "lifo", "edd") for b in ("on", "off")] * 5,
        columns=["rule", "aid"],
    )
    mean = 10 + 3 * (frame.rule == "lifo") - 2 * (frame.aid == "on")
    frame["y"] = np.random.default_rng(0).normal(mean, 0.1)
    ranking = mm.compare(mm.Experiment.from_frame(frame, x=["rule", "aid"], y="y"))
    for each in (ranking.best, ranking.surface):
        assert_allclose(each(frame[["rule", "aid"]]), mean, atol=0.15)


def test_each_label_of_one_category_can_have_its_own_value():
    means = pd.Series([3.0, 5, 4, 9, 7], list("abcde"))
    frame = pd.DataFrame({"rule": list(means.index) * 5})
    frame["y"] = np.random.default_rng(0).normal(means[frame.rule], 0.2)
    ranking = mm.compare(mm.Experiment.from_frame(frame, x="rule", y="y"))
    assert_allclose(ranking.best({"rule": means.index}), means, atol=0.3)
    assert ranking.accuracy.typical < 0.05
