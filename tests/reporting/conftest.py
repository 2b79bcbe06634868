import os
import shutil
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
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        if os.environ.get("CI") == "true":
            pytest.fail("chromium is not on PATH")
        pytest.skip("chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        yield browser
        browser.close()


@pytest.fixture(scope="session")
def page(tmp_path_factory):
    """The path of a case's HTML report, which is written once."""
    folder = tmp_path_factory.mktemp("reports")
    return cache(lambda name: mm.report(result(name), folder / f"{name}.html"))
