import code
import io
import re

import numpy as np
import pytest

from tests.reporting.cases import LABELS, result


@pytest.mark.parametrize("name", ["grown", "markup", "decision"])
def test_a_report_opens_offline_and_fits_a_phone(name, tab, page):
    address, requests = page(name).as_uri(), []

    def note(request):
        requests.append(request.url)

    tab.set_viewport_size({"width": 390, "height": 800})
    tab.on("request", note)
    tab.goto(address)
    tab.wait_for_selector(".inputs[aria-busy=false]")
    tab.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")

    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert tab.evaluate("document.documentElement.scrollWidth") <= 390
    assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert tab.locator(".verdict").first.bounding_box()["y"] < 400
    tab.remove_listener("request", note)


def test_still_slices_stand_in_for_the_panel_in_print_and_without_scripts(tab, page):
    def showing():
        return [tab.locator(each).first.is_visible() for each in (".what-if", ".still", ".copies")]

    tab.goto(page("grown").as_uri())
    tab.wait_for_selector(".inputs[aria-busy=false]")
    assert showing() == [True, False, True]
    tab.emulate_media(media="print")
    assert showing() == [False, True, False]
    tab.emulate_media(media="screen")
    # This is how Playwright turns scripts off, though it offers that only for a new tab.
    session = tab.context.new_cdp_session(tab)
    session.send("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        tab.reload()
        assert showing() == [False, True, False]
        assert tab.locator(".still figure").count() == 3
    finally:
        session.send("Emulation.setScriptExecutionDisabled", {"value": False})


def opened(tab, path):
    tab.goto(path.as_uri())
    tab.wait_for_selector(".inputs[aria-busy=false]")


def copied(tab, language):
    tab.get_by_role("button", name=f"Copy for {language}").first.click()
    tab.get_by_text(f"Copied. {language}").wait_for()
    return tab.evaluate("navigator.clipboard.readText()")


def test_the_copies_run_as_they_are_pasted_and_their_note_covers_nothing(tab, page):
    fit = result("grown").best
    opened(tab, page("grown"))
    assert copied(tab, "Excel") == fit.formula("excel")
    prompt = code.InteractiveConsole()
    assert not [*map(prompt.push, copied(tab, "Python").splitlines())][-1]
    wait, at = prompt.locals["wait"], {"load": [0.3, 0.8], "servers": 2, "policy": list(LABELS)}
    assert wait(**at) == pytest.approx(fit(at), rel=1e-12)
    assert isinstance(wait(0.3, 2, "fifo"), float)
    formula, note = (tab.locator(e).first.bounding_box() for e in (".typeset", "[role=status]"))
    assert note["y"] >= formula["y"] + formula["height"]


def test_the_first_screen_has_the_decision_and_says_each_thing_once(tab, page):
    best = result("decision").best_settings[None]
    opened(tab, page("decision"))
    box = tab.locator(".verdict").first
    assert sum(box.bounding_box()[key] for key in ("y", "height")) < 720
    text = box.inner_text()
    assert best.summary.startswith("The least cost") and best.summary in text
    assert all(text.count(each.value_texts[0]) == 1 for each in best.readings)
    assert text.lower().count("worst") == 1
    assert "A surface is a smooth fit" in text and "What to do next" in text
    assert not re.search(r"law_\d|grown_\d", tab.locator("main").inner_text())
    assert tab.locator(".what-if").count() == 1
    assert tab.locator("details[open]").count() == 0


def test_the_main_part_prints_on_a_few_pages(tab, page):
    for name in ("decision", "grown"):
        opened(tab, page(name))
        tab.emulate_media(media="print")
        assert 1 <= len(re.findall(rb"/Type /Page\b", tab.pdf(format="A4"))) <= 3
        tab.emulate_media(media="screen")


@pytest.mark.parametrize(
    "colours",
    [
        {"color_scheme": "dark"},
        {"color_scheme": "dark", "forced_colors": "active"},
        {"forced_colors": "active"},
    ],
)
def test_every_part_shows_in_other_colours(colours, tab, page):
    from matplotlib.image import imread

    opened(tab, page("grown"))
    tab.emulate_media(**colours)
    try:
        for part in (".verdict > .status", ".typeset", ".input .curve", ".figures img"):
            shot = imread(io.BytesIO(tab.locator(part).first.screenshot()))[..., :3].mean(axis=2)
            assert np.ptp(shot) > 0.3, part
        dark = imread(io.BytesIO(tab.screenshot()))[0, 0, :3].mean() < 0.5
        assert dark == ("color_scheme" in colours)
    finally:
        tab.emulate_media(color_scheme="light", forced_colors="none")
