"""Where the runs cannot speak, the metamodel says so, and searches keep to where they can."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import metamodel as mm
from tests.responses import HARSH

pytestmark = pytest.mark.filterwarnings("ignore::metamodel.MetamodelWarning")


def runs_at(points, truth, sd=0.1, r=5, seed=0, **options):
    frame = pd.concat([pd.DataFrame(points)] * r, ignore_index=True)
    y = truth(frame) + np.random.default_rng(seed).normal(0, sd, len(frame))
    return mm.Experiment.from_frame(frame.assign(y=y), x=list(frame), y="y", **options)


def both(ranking):
    return ranking.best, ranking.surface


def holds(band, truth):
    return ((band.lower <= truth) & (truth <= band.upper)).all()


def test_one_member_that_runs_away_does_not_take_the_surface_with_it():
    runs = mm.read(Path(__file__).with_name("threshold.csv"), x=["contacts", "immune"], y="cases")
    surface = mm.surface(runs)
    assert surface({"contacts": 1.25, "immune": 0.579}) == pytest.approx(58.7, abs=40)
    assert surface(runs.region.survey(4096)).max() < 1.2 * runs.mean.max()


def test_a_jump_at_the_last_level_is_not_carried_on_without_end():
    means = {50: [0, 0, 0, 0, 0, 0, 0, 0, 60], 90: [0, 0, 0, 0, 0.5, 0.5, 2.5, 35]}
    x = [(first, 40 + 5 * k) for first, row in means.items() for k in range(len(row))]
    y = np.outer([*means[50], *means[90]], np.random.default_rng(0).normal(1, 0.1, 10))
    assert 35 < mm.surface(mm.Experiment(x, y))([90, 80]) < 400


def test_the_stated_error_is_near_the_true_one_on_a_threshold():
    outbreak, ratios = HARSH[0], []
    for rng in map(np.random.default_rng, range(3)):
        surface, x = mm.surface(outbreak.runs(rng)), outbreak.design(2000, rng)
        ratios.append(
            surface.accuracy.typical / np.sqrt(np.mean((surface(x) / outbreak(x) - 1) ** 2))
        )
    assert np.isfinite(ratios).all() and 0.6 < np.median(ratios) < 1.7


def test_half_a_factorial_does_not_vouch_for_the_other_half():
    def truth(f):
        return 10 + (2 * f.a - 1) + (2 * f.b - 1) + (2 * f.c - 1) * (2 * f.d - 1)

    full = pd.DataFrame(itertools.product([False, True], repeat=4), columns=list("abcd"))
    run = full.sum(axis=1) % 2 == 0
    ranking = mm.compare(runs_at(full[run], truth))
    for model in both(ranking):
        with pytest.warns(mm.MetamodelWarning, match="cannot tell apart.*a × b from c × d"):
            band = model.band(full)
        assert holds(band[~run], truth(full)[~run])
        assert band.stderr[~run].min() > 10 * band.stderr[run].max()
        assert model.accuracy.worst > 0.25 and "cannot tell apart" in str(model.accuracy)
    assert (ranking.next_runs(10)[list("abcd")].sum(axis=1) % 2 == 1).all()


def test_a_label_that_was_run_at_one_place_has_no_slope():
    rows = [*itertools.product(range(1, 11), "ab"), (5, "c")]
    points = pd.DataFrame(rows, columns=["x", "rule"])
    for model in both(mm.compare(runs_at(points, lambda f: f.x * (1 + 0.5 * (f.rule == "b"))))):
        with pytest.warns(mm.MetamodelWarning, match="rule = c"):
            band = model.band({"x": [1, 5, 1], "rule": ["c", "c", "a"]})
        assert np.isinf(band.stderr).tolist() == [True, False, False]
        slopes = model.slope({"x": 5, "rule": ["c", "a"]}, "x")
        assert np.isinf(slopes.stderr).tolist() == [True, False]
        assert model.minimum(hold={"rule": "c"}).estimate.x == pytest.approx(5)


def test_a_mixture_stays_on_its_simplex():
    shares = np.random.default_rng(0).dirichlet([1, 1, 1], 30).round(3)
    points = pd.DataFrame(shares, columns=list("abc"))
    ranking = mm.compare(runs_at(points, lambda f: 5 + 2 * f.a + 3 * f.b + f.c + 8 * f.a * f.b))
    for model in both(ranking):
        best = model.maximum().estimate
        assert best[:3].sum() == pytest.approx(1, abs=0.005)
        assert best[:2].tolist() == pytest.approx([7 / 16, 9 / 16], abs=0.1)
        assert model.maximum(hold={"c": 0.3}).estimate[:3].sum() == pytest.approx(1, abs=0.005)
        assert np.isinf(model.band([[0.6, 0.6, 0.5], [0.3, 0.3, 0.4]]).stderr).tolist() == [1, 0]
    assert_allclose(ranking.next_runs(20)[list("abc")].sum(axis=1), 1, atol=0.005)


def test_a_machine_stays_at_its_site():
    rows = [(site, site + n, x) for site in "NSE" for n in "12" for x in range(1, 6)]
    points = pd.DataFrame(rows, columns=["site", "machine", "x"])
    runs = runs_at(points, lambda f: f.x + 3 * (f.site == "N") + 2 * (f.machine == "S2"))
    ranking = mm.compare(runs)
    for model in both(ranking):
        best = mm.optimise(maximise=model).inputs
        assert best["site"] == best["machine"][0] == "N"
        assert np.isinf(model.band({"site": "N", "machine": "S2", "x": 3}).stderr).all()
    further = ranking.next_runs(40)
    assert (further.site == further.machine.str[0]).all()


def test_inputs_that_are_always_equal_move_together():
    x = np.linspace(1, 10, 12)
    for model in both(mm.compare(runs_at({"a": x, "b": x}, lambda f: 5 + 2 * f.a))):
        assert model.maximum().estimate[:2].tolist() == pytest.approx([10, 10])
        table = model.sensitivity()
        assert table.total.tolist() == [1, 1] and table.total_lower.tolist() == [0, 0]
        assert any("move together" in each for each in model.warnings)


def test_pure_noise_shows_no_input_to_matter():
    rng, clear = np.random.default_rng(0), []
    for _ in range(4):
        runs = mm.Experiment(rng.random((16, 2)), rng.normal(10, 1, (16, 4)))
        clear.append(mm.surface(runs).sensitivity().total_lower.any())
    assert sum(clear) <= 1


DECADES = np.geomspace(0.01, 100, 25)


def test_a_slope_is_taken_on_the_scale_of_the_design():
    runs = runs_at({"x": DECADES}, lambda f: 10 + np.log(f.x) + np.sin(np.log(f.x)) / 2, 0.002)
    surface, x = mm.surface(runs), 0.0105
    slope = surface.slope(x).slope[0]
    assert slope == pytest.approx((surface(1.001 * x) - surface(0.999 * x)) / (0.002 * x), 1e-3)
    assert slope == pytest.approx((1 + np.cos(np.log(x)) / 2) / x, rel=0.1)


def test_the_worst_error_is_sought_in_every_decade():
    runs = runs_at({"x": DECADES}, lambda f: 10 + f.x / 10 + 3 * np.exp(-2 * np.log(50 * f.x) ** 2))
    line = mm.fit(runs, "linear")
    assert line.accuracy.worst > np.abs(line(runs.x) / runs.mean - 1).max() > 0.15
    assert line.accuracy.where["x"] < 0.05


def test_a_narrow_valley_of_whole_numbers_has_one_minimum():
    points = pd.DataFrame(
        itertools.product(range(50, 151, 20), range(30, 131, 20)), columns=[*"mn"]
    )
    y = 100 + 50 * (2 * points.m - 3 * points.n) ** 2 + 0.05 * (points.m + points.n - 190) ** 2
    fit = mm.fit(mm.Experiment(points, y, integers=["m", "n"]), "second_order")
    assert fit.minimum().estimate[:2].tolist() == [114, 76]
    assert mm.optimise(minimise=fit).inputs == {"m": 114, "n": 76}
    with pytest.raises(mm.InputError, match="n is whole"):
        fit.minimum(hold={"n": 2.5})
