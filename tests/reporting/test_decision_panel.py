"""The panel of a decision, and the controls of any panel, as a reader uses them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metamodel as mm
from metamodel.questions.limits import Limit
from metamodel.questions.quantities import Modelled
from metamodel.reporting.contents import contents_of
from metamodel.reporting.findings import Decision, SurfaceFindings, findings_of
from metamodel.reporting.sections.lead import lead, leading_reply
from metamodel.reporting.what_if.panel import what_if
from metamodel.reporting.writers import html_page
from metamodel.reporting.writers.terminal_text import describe
from metamodel.support.document import Document, shortened
from tests.reporting.cases import GOAL, X, noisy, result, study

pytestmark = pytest.mark.filterwarnings("ignore::curves.errors.MetamodelWarning")


@pytest.fixture
def opened(tab, tmp_path):
    """Opens a page that holds the answer and the panel, without the slow pictures."""

    def opening(found):
        contents, path = contents_of(found), tmp_path / "panel.html"
        blocks = [lead(contents), *what_if(contents.reported, leading_reply(contents))]
        path.write_text(html_page.render(Document("", "", blocks, [])), "utf-8")
        tab.goto(path.as_uri())
        tab.wait_for_selector(".inputs[aria-busy=false]")
        return tab

    return opening


def decided(surface, high, **asked):
    best = mm.optimise(subject_to=[(surface, None, high)], **asked)
    return best, Decision(best, (SurfaceFindings(surface, label=surface.runs.y_name),))


def readings(tab):
    rows = tab.evaluate("[...document.querySelectorAll('output')].map(e => ({...e.dataset}))")
    return pd.DataFrame(rows, tab.locator("output .label").all_inner_texts()).astype(float)


def enter(tab, name, text):
    box = tab.get_by_role("spinbutton", name=name)
    box.fill(text)
    box.press("Enter")
    return box


def chance_of(surface, high, at):
    space = surface.runs.space
    point = np.array([[space.encode(j, [at[name]])[0] for j, name in enumerate(space.names)]])
    return Limit(Modelled.on(space, "", surface.predictor), -np.inf, high, 1.0).chance(point).item()


def test_the_panel_has_the_decisions_own_numbers_and_all_move_together(opened):
    found = result("decision")
    best, surface, tab = found.best_settings[None], found["wait"].surface, opened(found)
    expected = [each.estimate for each in best.readings]
    assert found["wait"].best(best.inputs) != pytest.approx(expected[1], rel=1e-3)
    assert list(readings(tab).index) == ["cost", "wait", "spend"]
    assert [*readings(tab).prediction[:2]] == pytest.approx(expected, rel=1e-8)
    assert readings(tab).chance["wait"] == pytest.approx(best.readings[1].chance, abs=2e-3)
    shown = tab.locator("output strong").all_inner_texts()[:2]
    assert shown == [each.value_texts[0] for each in best.readings]

    near = best.inputs | {"load": round(best.inputs["load"] + 0.02, 3)}
    enter(tab, "load", str(near["load"]))
    moved = readings(tab)
    assert moved.prediction["cost"] == pytest.approx(3 * near["servers"] + 4 / near["load"])
    assert moved.chance["wait"] == pytest.approx(chance_of(surface, 1.8, near), abs=2e-3)
    assert tab.locator("output .status.bad").count() == 1

    tab.get_by_role("button", name="Go to the best setting").press("Enter")
    assert [*readings(tab).prediction[:2]] == pytest.approx(expected, rel=1e-8)
    tab.keyboard.press("Enter")
    pd.testing.assert_frame_equal(readings(tab), moved)


@pytest.mark.parametrize(("name", "high"), [("chance", 0.3), ("percentile", 9)])
def test_it_serves_chances_and_percentiles(opened, name, high):
    surface = result(name).surface
    best, decision = decided(surface, high, maximise="load", chance=0.8)
    tab = opened(decision)
    for load in (best.inputs["load"] - 0.7, best.inputs["load"] + 0.4):
        enter(tab, "load", f"{load:.2f}")
        expected = chance_of(surface, high, best.inputs | {"load": round(load, 2)})
        assert readings(tab).chance.iloc[1] == pytest.approx(expected, abs=3e-3)


def test_uncertain_inputs_are_averaged_over_as_the_decision_does(opened):
    surface = result("decision")["wait"].surface
    asked = {
        "minimise": "servers",
        "chance": 0.9,
        "uncertain": {"load": stats.beta(2, 4, 0.2, 0.7)},
    }
    best, decision = decided(surface, 1.6, hold={"policy": "fifo"}, **asked)
    tab = opened(decision)
    assert tab.get_by_role("spinbutton").count() == 1
    other, _ = decided(surface, 1.6, hold={"policy": "fifo", "servers": 1}, **asked)
    assert best.inputs["servers"] > 1
    for each in (best, other):
        enter(tab, "servers", str(each.inputs["servers"]))
        assert readings(tab).prediction["wait"] == pytest.approx(
            each.readings[1].estimate, rel=5e-3
        )
        assert readings(tab).chance["wait"] == pytest.approx(each.readings[1].chance, abs=0.015)


def test_a_decision_that_cannot_be_met_opens_with_that_fact(opened):
    tab = opened(decided(result("grown").surface, 0.5, minimise="servers")[1])
    assert tab.locator(".verdict.bad .headline").inner_text().startswith("No setting")
    assert tab.get_by_role("button", name="Go to the nearest setting").is_visible()


def test_a_limit_that_holds_half_the_time_is_not_shown_as_good(opened):
    tab = opened(decided(result("valid").surface, 15, maximise="load")[1])
    assert "a limit is in doubt" in tab.locator(".verdict.open").text_content()
    assert tab.locator("output .status.open").inner_text() == "! chance 50%"


def test_no_groups_decision_is_lost_when_another_question_fails():
    failing = '[propagate]\nresponses = "wait"\nuncertain.load = "normal(5, 1)"\nhold.servers = 2'
    found = study(GOAL, 'subject_to = "wait <= 1.8"', "chance = 0.9", failing, by=True)
    assert len(found.best_settings) == len(found.answers.failures) == 2
    for text in (describe(found), describe(found, full=False)):
        assert all(best.summary in text for best in found.best_settings.values())
        assert "Not answered: [propagate]" in text
    assert lead(contents_of(found)).status.tone != "good"


def line_over(low, high):
    return findings_of(mm.fit(mm.Experiment(np.linspace(low, high, 10), noisy(X)), "a + b*x"))


def test_what_is_typed_is_taken_as_it_is_meant_or_refused_with_a_reason(opened):
    tab = opened(line_over(1, 9000))
    for text, value in {"22,5": 22.5, "1,200": 1200, " 1e3": 1000, "2,500.5": 2500.5}.items():
        assert float(enter(tab, "x", text).get_attribute("aria-valuenow")) == value
        assert tab.locator(".mistake").inner_text() == ""
    before = readings(tab)
    for text in ("9001", "0", "many", ""):
        assert enter(tab, "x", text).get_attribute("aria-invalid") == "true"
        assert "from 1 to 9000" in tab.get_by_role("alert").inner_text()
        pd.testing.assert_frame_equal(readings(tab), before)


@pytest.mark.parametrize(("low", "high", "step"), [(0.0123, 0.0871, 0.0005), (137, 91_234, 500)])
def test_keys_and_the_slider_move_in_round_steps(opened, low, high, step):
    tab = opened(line_over(low, high))
    slider, box, seen = tab.get_by_role("slider"), tab.get_by_role("spinbutton"), []
    for control, key in [(slider, "ArrowRight"), (box, "ArrowUp"), (slider, "PageDown")]:
        control.press(key)
        seen.append(float(box.input_value()) / step)
    slider.click(position={"x": 123, "y": 10})
    seen.append(float(box.input_value()) / step)
    assert seen == pytest.approx(np.round(seen)) and np.diff(seen[:3]) == pytest.approx([1, -10])
    slider.press("End")
    assert float(box.input_value()) == high


def test_long_names_that_differ_only_at_the_end_are_told_apart(opened):
    names = [f"mean_time_between_the_arrivals_of_customers_of_class_{end}" for end in "ab"]
    labels = [f"serve_the_customer_who_has_waited_{end}" for end in ("longest", "least")]
    rows = [(u, v, label) for u in (1, 2, 3) for v in (1, 2, 3) for label in labels]
    x = pd.DataFrame(rows, columns=[*names, "rule"])
    fit = mm.fit(mm.Experiment(x, noisy(x[names].sum(axis=1).to_numpy())), "first_order")
    tab = opened(findings_of(fit))
    assert tab.evaluate(
        "[...document.querySelectorAll('label')].every(e => e.scrollWidth <= e.clientWidth)"
    )
    ticks = tab.locator(".input").last.locator("text[text-anchor=middle]").all_text_contents()
    assert len(set(ticks)) == 2
    assert len({each.get_text() for each in mm.plots.sensitivity(fit).get_yticklabels()}) == 3
    inside = [f"{'a' * 30}{k}{'z' * 30}" for k in (1, 2)]
    assert len({shortened(each, 16, inside) for each in inside}) == 2
