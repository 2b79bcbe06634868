from functools import cache

import pytest

import metamodel as mm
from tests.reporting.cases import result

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="session")
def browser(program):
    chromium = program("chromium", "chromium-browser")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        yield browser
        browser.close()


@pytest.fixture(scope="session")
def only_tab(browser):
    """Opening a tab takes longer than loading a report, so the tests take turns in one."""
    return browser.new_page(offline=True, permissions=["clipboard-read", "clipboard-write"])


@pytest.fixture
def tab(only_tab):
    """As on a laptop's screen. No page in it may log a message, fail or raise a dialog."""
    complaints, events = [], ("console", "pageerror", "dialog")

    def complain(what):
        complaints.append(what)

    only_tab.set_viewport_size({"width": 1280, "height": 720})
    only_tab.emulate_media(media="screen")
    for event in events:
        only_tab.on(event, complain)
    yield only_tab
    for event in events:
        only_tab.remove_listener(event, complain)
    assert complaints == []


@pytest.fixture(scope="session")
def page(tmp_path_factory):
    """The path of a case's HTML report, which is written once."""
    folder = tmp_path_factory.mktemp("reports")
    return cache(lambda name: mm.report(result(name), folder / f"{name}.html"))
