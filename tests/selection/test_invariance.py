"""A surface does not depend on how its runs were written down."""

import numpy as np
import pytest

import metamodel as mm
from tests.responses import HARSH, TUNING

RESPONSES = {each.name: each for each in TUNING + HARSH}
# The factor on the response, what is added to it, and the step through the inputs.
SAME = {"negated": (-1, 0, 1), "rescaled": (0.0037, 0, 1), "reordered": (1, 0, -1)}


def error(name, factor=1, shift=0, step=1):
    response, rng = RESPONSES[name], np.random.default_rng(0)
    runs, x = response.runs(rng, 24), response.design(500, rng)
    inputs, y = runs.inputs[runs.point, ::step], factor * runs.y + shift
    surface = mm.surface(mm.Experiment(inputs, y, x_names=runs.x_names[::step]))
    with pytest.warns(mm.MetamodelWarning, match="extrapolation"):
        return np.sqrt(np.mean(((surface(x[:, ::step]) - shift) / factor - response(x)) ** 2))


@pytest.fixture(scope="module", params=["branin", "cases"])
def case(request):
    return request.param, error(request.param)


@pytest.mark.parametrize("change", SAME)
def test_the_error_is_the_same(case, change):
    name, expected = case
    assert error(name, *SAME[change]) == pytest.approx(expected, rel=0.01)


def test_a_shift_costs_little(case):
    name, expected = case
    assert error(name, shift=1e6) < 1.5 * expected
