"""The search for laws, against formulas that are known."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import metamodel as mm
from curves import notation
from metamodel.estimation.kriging.scales import scales_of
from metamodel.estimation.noise.noise_model import Settings, choose_noise
from metamodel.reporting.writers.terminal_text import describe
from metamodel.selection.laws.atoms import atoms_for
from metamodel.selection.laws.found import Laws
from metamodel.selection.laws.units import Units
from metamodel.support.numerics import quietly
from tests.laws import TUNING, bumpy, is_exact, law, wider
from tests.responses import Response, erlang_b, erlang_wait
from tests.synthetic import at_least

LAWS = {each.name: each for each in TUNING}
ORDER_COST = LAWS["order cost"]


@quietly
def best_law(runs):
    """The search alone, as a fit."""
    data = scales_of(choose_noise(runs, Settings("auto", "calibrated", None, "auto", None)))[0]
    laws = Laws(runs.region, data, data.y, np.arange(len(runs.space)))
    found = laws.written(laws.ranked[0])
    return mm.fit(runs, found.curve, start=found.theta)


@pytest.fixture(scope="module")
def orders():
    return mm.compare(ORDER_COST.runs(np.random.default_rng(0)))


def test_the_order_cost_is_found_and_stated(orders):
    assert orders.best.curve.family == "law" and is_exact(orders.best, ORDER_COST)
    np.testing.assert_allclose(sorted(orders.best.params), [0.5, 1], rtol=0.03)
    assert orders.finding.kind == "law" and not orders.finding.others
    assert orders.finding.rounded in ("y = d*k/q + q*h/2", "y = q*h/2 + d*k/q")
    assert "for 1/2" in orders.finding.summary and orders.finding.summary in describe(orders)


def test_a_law_holds_outside_but_its_band_does_not_vouch_for_that(orders, rng):
    x, inside = wider(ORDER_COST, rng, 300), ORDER_COST.design(100, rng)
    with pytest.warns(mm.MetamodelWarning, match="outside the experimental region"):
        band = orders.best.band(x)
        without_laws = mm.compare(orders.runs, grow=False).best.band(x)
    assert np.quantile(np.abs(band.prediction / ORDER_COST(x) - 1), 0.9) < 0.03
    within = orders.best.band(inside)
    assert np.median(within.stderr / within.prediction) < 0.01
    assert np.median(band.stderr / band.prediction) > 0.05
    assert np.median(band.stderr / without_laws.stderr) > 0.5


def test_a_law_is_an_ordinary_curve(orders, tmp_path, rng):
    x = ORDER_COST.design(20, rng)
    loaded = mm.load(orders.best.save(tmp_path / "law.json"))
    pd.testing.assert_frame_equal(loaded.band(x), orders.best.band(x))
    assert pickle.loads(pickle.dumps(orders)).finding.summary == orders.finding.summary
    again = mm.fit(orders.runs, orders.best.curve)
    np.testing.assert_allclose(again(x), orders.best(x), rtol=0.01)
    assert orders.surface.members.trend[0] == f"{orders.best.curve.name}, uncorrected"
    record = json.loads(mm.report(orders, tmp_path / "law.json").read_text())
    assert record["finding"]["kind"] == "law"
    assert "ranked first" in record["tradeoff_formulas"][orders.best.curve.name]["roles"]


def test_most_textbook_laws_are_found_exactly(rng):
    assert at_least(9, (is_exact(best_law(each.runs(rng)), each) for each in TUNING))


@pytest.mark.parametrize(
    "truth",
    [
        law("a constant inside an atom", "s/(1.37 - x)", s=(1, 4), x=(0.2, 1.25)),
        law("a rate", "s*exp(-0.37*t)", s=(5, 20), t=(0, 8)),
        law("free powers", "2*a^0.37*b^-1.21*c", a=(1, 20), b=(1, 9), c=(1, 4)),
        law("signs and zeros", "20 + 3*a*b - 2*c", "c", a=(-2, 2), b=(-1, 2), c=(0, 5)),
        law("a negative response", "-1/(1/a + 1/b + 1/c)", a=(1, 10), b=(2, 20), c=(1, 8)),
        law("a root of a sum", "sqrt(a*b^2 + 3*c^2)", a=(1, 9), b=(1, 5), c=(1, 6)),
        law("one input", "40/q + q/7", q=(2, 60)),
    ],
    ids=lambda each: each.name,
)
def test_beyond_round_powers_of_positive_inputs(truth, rng):
    assert is_exact(best_law(truth.runs(rng, share=0.03)), truth)


def test_three_inputs_among_twenty(rng):
    truth = law("wide", "x3*x17/(1 - x11)", **{f"x{j}": (0.1, 0.9) for j in range(20)})
    ranking = mm.compare(truth.runs(rng, 70, r=5), "first_order", grow=True)
    assert is_exact(ranking.best, truth) and ranking.best.curve.inputs_used == [3, 11, 17]


def test_a_coefficient_for_each_level(rng):
    speed = {"fifo": 1.0, "by `size`": 0.7, "lifo": 1.6}
    frame = pd.DataFrame({"load": rng.uniform(0.2, 0.9, 45), "time": rng.uniform(1, 4, 45)})
    frame = frame.assign(rule=[*speed] * 15).loc[lambda f: f.index.repeat(5)]
    truth = frame.rule.map(speed) * frame.time * frame.load / (1 - frame.load)
    frame["wait"] = truth * rng.normal(1, 0.05, len(frame))
    ranking = mm.compare(mm.Experiment.from_frame(frame, x=["load", "time", "rule"], y="wait"))
    params = ranking.best.params
    assert ranking.finding.kind == "law"
    assert params["c1[fifo]"] == pytest.approx(1, rel=0.03)
    np.testing.assert_allclose(sorted(params), sorted(speed.values()), rtol=0.03)


@pytest.mark.parametrize(
    ("runs", "options"),
    [
        ({"correlation": 0.8}, {}),
        ({"r": 1, "share": 0.02}, {}),
        ({"r": 2, "share": 0}, {}),
        ({"noise": "exponential", "r": 20}, {}),
        ({}, {"estimator": "ols", "transform": "log"}),
    ],
    ids=["common numbers", "one run a point", "no noise", "skewed", "a named estimator"],
)
def test_every_error_model(runs, options, rng):
    truth = LAWS["TCP throughput"]
    ranking = mm.compare(truth.runs(rng, 30, **runs), "first_order", grow=True, **options)
    assert is_exact(ranking.best, truth) and ranking.best.transform == options.get("transform")
    assert ranking.finding.kind == "law" or runs.get("r") == 1
    assert ranking.best.params.tolist() == [pytest.approx(1.22, rel=0.1)]


@pytest.mark.parametrize(
    ("first", "second", "alike", "product_is_pure"),
    [
        ("rate [1/h]", "time [hours]", False, True),
        ("arrivals (jobs per hour)", "service [h]", False, True),
        ("rate [1/h]", "time [min]", False, False),
        ("a [m/s]", "b (m/s)", True, False),
        ("a [kg/(m s)]", "b [kg/m/s]", True, False),
        ("area [m²]", "density [1/m^2]", False, True),
        ("a [ms]", "b [m]", False, False),
        ("load", "share [-]", True, True),
        ("staff [servers]", "room [jobs]", False, True),
    ],
)
def test_units_are_read_from_the_names(first, second, alike, product_is_pure):
    units = Units([first, second])
    assert units.alike(*np.eye(2)) == alike and units.pure(np.ones(2)) == product_is_pure


def test_unlike_units_are_never_added(rng):
    names = ["mu [1/h]", "lam [1/h]", "t [h]"]
    x = rng.uniform([1, 0.2, 0.3], [2, 0.9, 0.9], (30, 3))
    region = mm.Experiment(x, x.sum(axis=1), x_names=names).region
    atoms, _ = atoms_for(region, x, np.arange(3))
    texts = {notation.write(a.shape.feature.expression).replace("`", "") for a in atoms}
    assert {"mu [1/h] - lam [1/h]", "1 - lam [1/h]*t [h]"} <= texts
    assert not {"mu [1/h] - t [h]", "1 - t [h]", "lam [1/h] + t [h]", "exp(t [h])"} & texts


def test_a_catalogue_curve_keeps_its_name_and_is_offered_round_numbers(rng):
    ranking = mm.compare(LAWS["M/M/1 wait"].runs(rng, 12, r=20, share=0.05))
    assert ranking.best.curve.name == "hyperbola"
    assert ranking.finding.rounded == "y = load/(1 - load)"
    x = np.linspace(0.25, 0.85, 9)
    exact = mm.fit(ranking.runs, "hyperbola").band(x)
    assert np.median(ranking.best.band(x).stderr / exact.stderr) < 1.5


def test_pure_noise_gets_the_constant_and_bumps_get_no_law(rng):
    for inputs in (1, 2, 3):
        x = 1 + rng.random((12 * inputs, inputs))
        noise = mm.compare(mm.Experiment(x, rng.normal(10, 1, (len(x), 6))))
        assert noise.best.curve.name == "constant" == noise.finding.kind
        assert mm.compare(bumpy(rng, inputs, 0.25).runs(rng)).finding.kind != "law"


def test_next_runs_go_where_forms_that_fit_alike_differ(rng):
    x = np.array([[1, 1.1, 1.2, 1.3, 3.7, 3.8, 3.9, 4]]).T
    ranking = mm.compare(mm.Experiment(x, (2 + 3 * x**2) * rng.normal(1, 0.1, (8, 8))))
    finding = ranking.finding
    assert finding.kind == "alike" and all(name in finding.summary for name in finding.others)
    assert "differ" in finding.summary

    def gaps(places):
        return np.max(
            [abs(ranking[n](places) / ranking.best(places) - 1) for n in finding.others], 0
        )

    proposed = ranking.next_runs(20).x.to_numpy()
    assert gaps(proposed).mean() > 3 * gaps(x[:, 0]).mean()


def test_two_levels_single_out_no_power(rng):
    x = np.array([(a, b) for a in (1, 2) for b in range(1, 9)], dtype=float)
    y = (x[:, 1] * (3 + 2 * x[:, 0]))[:, None] * rng.normal(1, 0.02, (16, 8))
    assert mm.compare(mm.Experiment(x, y)).finding.kind != "law"


def test_growth_goes_on_from_a_law_that_is_nearly_right(rng):
    formula = "a*b/(1 - c)*(1 + 0.1*tanh(8*(a - 1.5)) - 0.1*exp(-((b - 3)/0.5)^2))"
    truth = law("nearly", formula, a=(1, 3), b=(1, 4), c=(0.2, 0.9))
    ranking = mm.compare(truth.runs(rng, share=0.02), "first_order", grow=True)
    errors = {name: ranking[name].accuracy.typical for name in ranking if name.startswith("law_")}
    assert "grown" in min(errors, key=errors.get)
    assert ranking.finding.kind == "approximation" and ranking.finding.rounded is None


def test_a_close_approximation_is_not_trusted_as_a_law(rng):
    """Erlang's waiting time has no short formula, but many come within the noise of it."""
    ranges = {"servers": (1, 5), "load": (0.5, 0.92), "time": (1, 4)}
    truth = Response("wait", lambda s, load, t: t * erlang_wait(s, load), ranges, ("servers",))
    held = []
    for _ in range(3):
        ranking = mm.compare(truth.runs(rng), "first_order", grow=True)
        x = ranking.runs.space.at(rng.random((200, 3)))
        band = ranking.best.band(x)
        held.append(np.mean((band.lower <= truth(x)) & (truth(x) <= band.upper)))
        assert ranking.finding.kind != "law"
    assert np.mean(held) > 0.88


def test_a_law_that_all_but_interpolates_noiseless_runs_is_not_trusted():
    x, places = np.linspace(1, 12, 12), np.linspace(1, 12, 100)
    ranking = mm.compare(mm.Experiment(x, np.tile(erlang_b(8, x)[:, None], 2)))
    band, truth = ranking.best.band(places, kind="simultaneous"), erlang_b(8, places)
    assert ((band.lower <= truth) & (truth <= band.upper)).all()
    assert not ranking.surface.members.trend.str.contains("uncorrected").any()


def test_a_law_displaces_a_longer_curve_that_meets_the_tolerance(orders):
    ranking = mm.compare(orders.runs, "translog", grow=True, tolerance=0.5)
    assert ranking.validation_of("translog").verdict in ("valid", "approximate")
    assert is_exact(ranking.best, ORDER_COST)


def test_named_curves_are_not_searched(orders):
    ranking = mm.compare(orders.runs, "first_order")
    assert list(ranking) == ["first_order"] and ranking.finding is None
