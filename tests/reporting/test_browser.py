import pytest

from tests.reporting.cases import result


@pytest.mark.parametrize("name", ["valid", "grown", "markup"])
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
    assert tab.evaluate("[...document.links].every(link => document.querySelector(link.hash))")
    assert tab.locator(".verdict").bounding_box()["y"] < 400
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


def test_the_buttons_copy_the_formula_at_full_precision(tab, page):
    tab.goto(page("grown").as_uri())
    for language in ("Python", "Excel"):
        tab.get_by_role("button", name=f"Copy for {language}").first.click()
        tab.get_by_text(f"Copied. {language}").wait_for()
        copied = tab.evaluate("navigator.clipboard.readText()")
        assert copied == result("grown").best.formula(language.lower())
