import pytest

from tests.reporting.cases import result


@pytest.mark.parametrize("name", ["valid", "grown", "markup"])
def test_a_report_opens_offline_and_fits_a_phone(name, browser, page):
    address, requests, complaints = page(name).as_uri(), [], []
    tab = browser.new_page(viewport={"width": 390, "height": 800}, offline=True)
    tab.on("request", lambda request: requests.append(request.url))
    for event in ("console", "pageerror", "dialog"):
        tab.on(event, lambda what: complaints.append(what))
    tab.goto(address)
    tab.wait_for_selector(".inputs[aria-busy=false]")
    tab.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")

    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert complaints == []
    assert tab.evaluate("document.documentElement.scrollWidth") <= 390
    assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert tab.evaluate("[...document.links].every(link => document.querySelector(link.hash))")
    assert tab.locator(".verdict").bounding_box()["y"] < 400
    tab.close()


def test_still_slices_stand_in_for_the_panel_in_print_and_without_scripts(browser, page):
    def showing(tab):
        return [tab.locator(each).first.is_visible() for each in (".what-if", ".still", ".copies")]

    tab = browser.new_page(offline=True)
    tab.goto(page("grown").as_uri())
    tab.wait_for_selector(".inputs[aria-busy=false]")
    assert showing(tab) == [True, False, True]
    tab.emulate_media(media="print")
    assert showing(tab) == [False, True, False]
    tab.close()
    tab = browser.new_page(offline=True, java_script_enabled=False)
    tab.goto(page("grown").as_uri())
    assert showing(tab) == [False, True, False]
    assert tab.locator(".still figure").count() == 3
    tab.close()


def test_the_buttons_copy_the_formula_at_full_precision(browser, page):
    tab = browser.new_page(offline=True, permissions=["clipboard-read", "clipboard-write"])
    tab.goto(page("grown").as_uri())
    for language in ("Python", "Excel"):
        tab.get_by_role("button", name=f"Copy for {language}").first.click()
        tab.get_by_text(f"Copied. {language}").wait_for()
        copied = tab.evaluate("navigator.clipboard.readText()")
        assert copied == result("grown").best.formula(language.lower())
    tab.close()
