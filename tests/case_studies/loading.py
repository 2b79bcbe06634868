"""The case studies' scripts as modules. Each folder has its own `simulator` and `study`."""

import functools
import importlib.util
import sys
from pathlib import Path

import pytest

STUDIES = Path(__file__).resolve().parents[2] / "case_studies"


def _load(folder, name):
    spec = importlib.util.spec_from_file_location(folder, STUDIES / folder / f"{name}.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@functools.cache
def simulator(folder):
    if folder == "car_centre":
        pytest.importorskip("simpy")
    return _load(folder, "simulator")


@functools.cache
def study(folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "simulator", simulator(folder))
        return _load(folder, "study")
