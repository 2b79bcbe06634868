"""`help()` is enough to use a public call, and the Python reference says the same."""

import doctest
import inspect
import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

import curves
import metamodel as mm
from tests import interface

ROOT = Path(__file__).parents[1]
GENERATOR = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))
NAMED = GENERATOR["entries"]()
# A method that several classes share counts once.
ENTRIES = {e.thing: e for entry in NAMED for e in [entry, *entry.methods]}.values()


def every(entries):
    return pytest.mark.parametrize("entry", entries, ids=lambda entry: entry.name)


def is_error(entry):
    return inspect.isclass(entry.thing) and issubclass(entry.thing, Exception)


def test_the_page_is_current():
    current = GENERATOR["page"]() == (ROOT / "docs" / "python.md").read_text("utf-8")
    assert current, "Run: python docs/make_reference.py"


@every(ENTRIES)
def test_the_docstring_names_every_argument_and_attribute(entry):
    assert entry.sections[""]
    assert [name for name, _, description in entry.attributes if not description] == []
    if entry.signature:
        arguments = entry.signature.parameters
        assert [name for name in arguments if name.startswith("_")] == []
        # Each of the arguments behind **options is named too, if only in its description.
        wanted = [word.partition("=")[0].strip("*") for word in interface.arguments(entry.thing)]
        named = {"", "self", *entry.named("Parameters")}
        if any(each.kind is each.VAR_KEYWORD for each in arguments.values()):
            named |= set(re.findall(r"\w+", entry.sections.get("Parameters", "")))
        else:
            assert named - {"", "self"} <= set(arguments), "It names an argument that is gone."
        assert [name for name in wanted if name not in named] == []
        assert inspect.isclass(entry.thing) or "Returns" in entry.sections


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Examples read the checkout's case studies, and what they write must not land there."""
    made = tmp_path_factory.mktemp("examples")
    shutil.copytree(ROOT / "case_studies", made / "case_studies")
    return made


@every([entry for entry in ENTRIES if not is_error(entry)])
def test_the_example_runs(entry, folder, monkeypatch):
    monkeypatch.chdir(folder)
    names = {"mm": mm, "np": np, "curves": curves}
    text = entry.sections.get("Examples", "")
    example = doctest.DocTestParser().get_doctest(text, names, entry.name, None, None)
    assert example.examples, "It has no example."
    failures = []
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    runner.run(example, out=failures.append)
    assert not failures, "".join(failures)


def test_the_types_that_calls_return_are_exported():
    exported = tuple(entry.thing for entry in NAMED if inspect.isclass(entry.thing))
    kinds = {type(result) for result in interface.made_results().values()}
    ours = [kind for kind in kinds if kind.__module__.startswith(("metamodel", "curves"))]
    assert [kind.__name__ for kind in ours if not issubclass(kind, exported)] == []
