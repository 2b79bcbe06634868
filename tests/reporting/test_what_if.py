"""The panel's numbers are Python's, wherever its sliders are moved to."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest

import metamodel as mm
from curves.operations import OPERATIONS
from metamodel.reporting.findings import findings_of
from metamodel.reporting.what_if import model_data
from metamodel.reporting.what_if.panel import what_if
from metamodel.reporting.writers import html_page
from metamodel.support.document import Document
from tests.reporting.cases import LABELS, POLICIES, X, noisy, result


@pytest.fixture
def panel(tab, tmp_path):
    """Opens a page that holds nothing but the panel of some results."""

    def opened(*results):
        blocks = what_if([*map(findings_of, results)])
        path = tmp_path / "panel.html"
        path.write_text(html_page.render(Document("", "", blocks, [])), "utf-8")
        tab.goto(path.as_uri())
        tab.wait_for_selector(".inputs[aria-busy=false]")
        return tab

    return opened


MOVE = """(shares) => {
  const setting = {};
  document.querySelectorAll(".input").forEach((card, j) => {
    const slider = card.querySelector("[type=range]"), menu = card.querySelector("select");
    if (slider) slider.value = +slider.min + shares[j] * (slider.max - slider.min);
    else menu.selectedIndex = Math.round(shares[j] * (menu.length - 1));
    (slider ?? menu).dispatchEvent(new Event(slider ? "input" : "change"));
    const value = menu ? menu.value : +card.querySelector("[role=spinbutton]").ariaValueNow;
    setting[card.querySelector("label").textContent] = value;
  });
  return [setting, [...document.querySelectorAll("output")].map((each) => ({ ...each.dataset }))];
}"""


def assert_agrees(tab, *metamodels, rtol=2e-3, moves=4):
    count = tab.locator(".input").count()
    shares = np.vstack([[0] * count, [1] * count, np.random.default_rng(5).random((moves, count))])
    for setting, readings in tab.evaluate(f"(moves) => moves.map({MOVE})", shares.tolist()):
        for metamodel, reading in zip(metamodels, readings, strict=True):
            band = metamodel.band({name: [setting[name]] for name in metamodel.runs.x_names})
            value, lower, upper = (float(reading[key]) for key in ("prediction", "lower", "upper"))
            assert value == pytest.approx(band.prediction.item(), rel=1e-8, abs=1e-12)
            width = (band.upper - band.lower).item()
            assert upper - lower == pytest.approx(width, rel=rtol, abs=1e-9 * abs(value))
            assert lower == pytest.approx(band.lower.item(), abs=rtol * width + 1e-8 * abs(value))


@pytest.mark.parametrize("name", ["chance", "percentile", "limited"])
def test_features_and_limits(panel, name):
    ranking = result(name)
    named = mm.fit(ranking.runs, ranking.best.curve)
    assert_agrees(panel(ranking, ranking.surface, named), ranking.best, ranking.surface, named)


def _common_numbers():
    shared = np.random.default_rng(0).normal(0, 0.3, 8)
    return mm.compare(mm.Experiment(X, noisy(3 + np.log(X)) + shared), ["linear", "power"]).best


def _over_decades():
    x = np.geomspace(0.01, 100, 9)
    return mm.compare(mm.Experiment(x, x[:, None] * noisy(1 + 0 * x, sd=0.02)), "power").best


def _surface(x, means):
    return mm.compare(mm.Experiment(x, noisy(np.asarray(means, float))), "constant").surface


def _below_a_ceiling():
    x = np.random.default_rng(0).random((30, 2))
    y = 50 - np.exp(6 * x[:, :1] + x[:, 1:]) * noisy(np.ones(30))
    surface = mm.compare(mm.Experiment(x, y), "first_order").surface
    assert surface.blend.weighting.links[1].origin and surface.blend.weighting.small
    return surface


def _half_a_factorial():
    x = pd.DataFrame(itertools.product([False, True], repeat=4), columns=[*"abcd"])
    x = x[x.sum(axis=1) % 2 == 0]
    return _surface(x, 10 + x.a + (x.c == x.d))


def _nested():
    rows = [(site, site + n, x) for site in "NS" for n in "12" for x in range(5)]
    x = pd.DataFrame(rows, columns=["site", "machine", "x"])
    return _surface(x, 5 + x.x + (x.site == "N"))


CASES = {
    "below_a_ceiling": _below_a_ceiling,
    "aliased": _half_a_factorial,
    "catalogue": lambda: mm.fit(mm.Experiment(X, noisy(9 * X / (2 + X))), "michaelis_menten"),
    "chosen": lambda: result("valid").best,
    "grown": lambda: result("grown").best,
    "surface": lambda: result("grown").surface,
    "by_level": lambda: mm.fit(result("grown").runs, "a + b*load/servers", per_level="b"),
    "unidentified": lambda: result("unidentified"),
    "fixed": lambda: result("summary"),
    "saturated": lambda: result("saturated"),
    "common_numbers": _common_numbers,
    "over_decades": _over_decades,
    "noiseless": lambda: mm.compare(mm.Experiment(X, 2 + np.sin(X / 3)), "quadratic").best,
    "power_at_zero": lambda: mm.fit(mm.Experiment(X - 1, noisy(X - 1)), "a*x^b + c"),
}


@pytest.mark.filterwarnings("ignore:.*outside the runs")
@pytest.mark.parametrize("name", CASES)
def test_the_prediction_and_its_interval_are_pythons(name, panel):
    metamodel = CASES[name]()
    assert_agrees(panel(metamodel), metamodel)


def test_a_setting_that_the_runs_lack_has_no_interval_but_a_reason(panel):
    tab = panel(_nested())
    for shares, exists in (([0, 0, 0.5], True), ([0, 1, 0.5], False)):
        _, (reading,) = tab.evaluate(MOVE, shares)
        assert np.isfinite(float(reading["upper"])) == exists
        assert ("machine" in tab.locator("output").inner_text()) != exists


def test_the_shares_of_a_mixture_follow_each_other(panel):
    x = pd.DataFrame([(i, j, 5 - i - j) for i in range(6) for j in range(6 - i)], columns=[*"abc"])
    surface = _surface(x / 5, 5 + x.a * x.b / 5)
    tab = panel(surface)
    box = tab.get_by_role("spinbutton", name="a")
    box.fill("0.3")
    box.press("Enter")
    shares = [float(each.input_value()) for each in tab.get_by_role("spinbutton").all()]
    assert shares[0] == 0.3 and sum(shares) == pytest.approx(1)
    shown = float(tab.locator("output").get_attribute("data-prediction"))
    assert shown == pytest.approx(surface(shares), rel=1e-6)
    for name in "abc":  # No single other share has that much to give.
        tab.get_by_role("spinbutton", name=name).fill("0.9")
        tab.keyboard.press("Enter")
        shares = [float(each.input_value()) for each in tab.get_by_role("spinbutton").all()]
        assert sum(shares) == pytest.approx(1)


def test_the_responses_of_a_study_move_together(panel):
    wait = result("grown").best
    costs = mm.Experiment.from_frame(
        POLICIES.drop(columns="load"), x=["policy", "servers"], y="cost"
    )
    cost = mm.fit(costs, "a + b*servers", per_level="a")
    tab = panel(wait, cost)
    assert tab.locator(".input").count() == 3
    assert_agrees(tab, wait, cost)
    assert set(tab.locator("option").all_text_contents()) == set(LABELS)


def test_a_large_design_keeps_its_prediction_and_says_that_the_interval_is_not_exact(
    panel, monkeypatch
):
    monkeypatch.setattr(model_data, "MOST_EXACT_POINTS", 50)
    monkeypatch.setattr(model_data, "_POINTS_KEPT", 40)
    x = np.linspace(1, 10, 100)
    surface = mm.compare(mm.Experiment(x, noisy(5 + np.sin(x), 3)), "linear").surface
    tab = panel(surface)
    assert_agrees(tab, surface, rtol=0.5)
    assert "approximate" in tab.locator(".what-if .caption").text_content()


def test_the_keyboard_moves_every_slice_and_the_figures_shown(panel):
    fit = result("grown").best
    tab = panel(fit)
    curves = tab.locator(".input").first.locator(".curve")
    before = curves.get_attribute("d")
    tab.get_by_role("slider", name="servers").press("ArrowRight")
    tab.get_by_role("combobox", name="policy").select_option(LABELS[0])
    box = tab.get_by_role("spinbutton", name="load")
    box.fill("0.9")
    box.press("Enter")
    tab.wait_for_selector(".inputs[aria-busy=false]")
    assert box.input_value() == "0.9"
    assert curves.get_attribute("d") != before
    band = fit.band({"load": [0.9], "servers": 3, "policy": LABELS[0]})
    shown = re.findall(r"\d+\.\d+", tab.locator("output").inner_text())[:3]
    for text, name in zip(shown, ("prediction", "lower", "upper"), strict=True):
        assert float(text) == pytest.approx(band[name].item(), abs=6e-4)
    tab.get_by_role("button", name="Reset").press("Enter")
    tab.wait_for_selector(".inputs[aria-busy=false]")
    assert curves.get_attribute("d") == before


def test_the_script_has_every_operation_of_a_formula(panel):
    tab = panel(result("exact"))
    u = np.array([-30.5, -2.5, -1.3, -0.4, -1e-3, 1e-9, 0.3, 1, 1.999, 2.001, 6.5, 25, np.nan])
    for name, operation in OPERATIONS.items():
        arguments = [u, u[::-1], u + 1][: len(operation.partials)]
        rows = np.transpose(arguments).tolist()
        found = tab.evaluate("([op, rows]) => rows.map((r) => OPERATIONS[op](...r))", [name, rows])
        with np.errstate(all="ignore"):
            expected = operation.compute(*arguments)
        atol = 1e-14 * (name == "lgamma")
        np.testing.assert_allclose(found, expected, rtol=1e-11, atol=atol, err_msg=name)


def test_metamodels_with_no_common_region_get_a_sentence():
    far = mm.fit(mm.Experiment(X + 100, noisy(X)), "a + b*x")
    (said,) = what_if([findings_of(far), findings_of(result("exact"))])
    assert "share no value of x" in said.text
