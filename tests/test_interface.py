"""All that was released stays: later work may add to the interface, and never take from it."""

import tomllib
from itertools import takewhile
from pathlib import Path

import pytest

from tests import interface

RELEASED = tomllib.loads(Path(__file__).with_name("released_interface.toml").read_text("utf-8"))


@pytest.fixture(scope="module")
def results():
    return interface.made_results()


def lost(released, now):
    gone = {key: [w for w in words if w not in now.get(key, [])] for key, words in released.items()}
    return {key: words for key, words in gone.items() if words or key not in now}


def still_callable(released, now):
    """Whether each call that suited the released arguments suits these, and means the same."""
    old, new = (list(takewhile("*".__ne__, words)) for words in (released, now))
    # A required argument may gain a default.
    required = {word for word in released if "=" not in word}
    new, now = (
        [w.split("=")[0] if w.split("=")[0] in required else w for w in ws] for ws in (new, now)
    )
    added = set(now) - set(released)
    return (
        new[: len(old)] == old
        and set(released) - {"*"} <= set(now)
        and all("=" in word or word.startswith("*") for word in added)
    )


def test_names_and_import_paths():
    assert lost(RELEASED["names"], interface.names()) == {}
    for home, names in RELEASED["names"].items():
        assert [name for name in names if not hasattr(interface.package(home), name)] == []
    assert interface.mm.__version__


def test_signatures(results):
    now = interface.signatures(results)
    assert {
        name: now.get(name)
        for name, words in RELEASED["signatures"].items()
        if name not in now or not still_callable(words, now[name])
    } == {}


@pytest.mark.parametrize(
    ("now", "kept"),
    [
        ("x level=0.95 kind='a' * hold=None seed=0", True),
        ("x=None level=0.95 hold=None", True),
        ("x kind='a' level=0.95 * hold=None", False),
        ("x * level=0.95 hold=None", False),
        ("x level=0.9 * hold=None", False),
        ("at level=0.95 * hold=None", False),
        ("x level=0.95", False),
        ("x level=0.95 * hold=None seed", False),
    ],
)
def test_which_changes_to_a_signature_are_allowed(now, kept):
    assert still_callable(["x", "level=0.95", "*", "hold=None"], now.split()) == kept


def test_attributes_and_columns_of_results(results):
    assert lost(RELEASED["members"], interface.members(results)) == {}


def test_flags():
    # A flag that can now be repeated can still be given once.
    now = {name: [*w, *(f.removesuffix("...") for f in w)] for name, w in interface.flags().items()}
    assert lost(RELEASED["flags"], now) == {}


def test_json_keys():
    now = interface.json_keys()
    gone = {line: lost(keys, now[line]) for line, keys in RELEASED.items() if "--json" in line}
    assert {line: keys for line, keys in gone.items() if keys} == {}
