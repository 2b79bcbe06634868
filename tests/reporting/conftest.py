from functools import cache

import pytest

import metamodel as mm
from tests.reporting.cases import result


@pytest.fixture(scope="session")
def page(tmp_path_factory):
    """The path of a case's HTML report, which is written once."""
    folder = tmp_path_factory.mktemp("reports")
    return cache(lambda name: mm.report(result(name), folder / f"{name}.html"))
