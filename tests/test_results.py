"""Every kind of result is immutable, can be pickled, and prints."""

import contextlib
import inspect
import pickle
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pytest

import metamodel as mm
from tests import interface
from tests.test_reference_page import NAMED

# The documented attributes of each kind of result.
ATTRIBUTES = {
    entry.thing: {name.strip() for names, _, _ in entry.attributes for name in names.split(",")}
    for entry in NAMED
    if inspect.isclass(entry.thing) and not issubclass(entry.thing, Exception)
}


@pytest.fixture(scope="module")
def examples():
    made = interface.made_results().values()
    return {kind: each for each in made for kind in ATTRIBUTES if isinstance(each, kind)}


def vandalise(value):
    """Change all that will let itself be changed."""
    with contextlib.suppress(ValueError, TypeError):
        if isinstance(value, pd.DataFrame | pd.Series):
            value.index.name = "changed"
            value["added"] = 0
        elif isinstance(value, np.ndarray):
            value[...] = value == 0
        elif isinstance(value, Mapping | list | tuple):
            for item in value.values() if isinstance(value, Mapping) else value:
                vandalise(item)
            getattr(value, "clear", tuple)()


def test_every_kind_of_result_has_an_example_here(examples):
    assert [kind.__name__ for kind in ATTRIBUTES if kind not in examples] == []


@pytest.mark.parametrize("kind", ATTRIBUTES, ids=lambda kind: kind.__name__)
def test_a_result_cannot_be_changed(examples, kind):
    original = examples[kind]
    for result in (original, pickle.loads(pickle.dumps(original))):
        assert str(result) == str(original) and "object at 0x" not in repr(result)
        for name in ATTRIBUTES[kind]:
            before = repr(getattr(result, name))
            vandalise(getattr(result, name))
            assert repr(getattr(result, name)) == before, name
            with pytest.raises(AttributeError):
                setattr(result, name, None)


def test_a_table_is_the_callers_own(examples):
    table = examples[mm.DoubleCrossValidation].params
    table["first"] = 0.0
    assert (table["first"] == 0).all() and examples[mm.DoubleCrossValidation].params["first"].all()
