"""The scales of a response, and the origin that its log is measured from."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import metamodel as mm
from metamodel.estimation.kriging.scales import scales_of
from metamodel.estimation.noise.noise_model import Settings, settle
from metamodel.support.links import IDENTITY, Link, Log, Root


class Logit(Link):
    """All that a further scale has to give."""

    _forward, _back = staticmethod(special.logit), staticmethod(special.expit)

    def _stretch(self, u):
        return u * (1 - u)

    def _bend(self, u):
        return 1 - 2 * u


@pytest.mark.parametrize("kind", [Link, Log, Root, Logit])
@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (5, -2)])
def test_a_link_knows_its_way_back_its_slope_and_its_bias(kind, origin, unit):
    link, y = kind(origin, unit), origin + unit * np.array([0.2, 0.4, 0.9])
    z = link(y)
    assert_allclose(link.inverse(z), y)
    behind, ahead = link.inverse(z - 1e-3), link.inverse(z + 1e-3)
    assert_allclose(link.stretch(y), (ahead - behind) / 2e-3, rtol=1e-5)
    assert_allclose(link.bias(y, 1e-6), link((ahead + behind) / 2) - z, rtol=1e-3, atol=1e-12)


def links_for(response):
    rng = np.random.default_rng(0)
    x = rng.random((40, 2))
    y = response(x[:, :1], x[:, 1:], rng.standard_normal((40, 8)))
    return [each.link for each in scales_of(settle(mm.Experiment(x, y), Settings()))]


@pytest.mark.parametrize(("origin", "sign"), [(0, 1), (0, -1), (1e6, 1), (-5, 1), (100, -1)])
def test_the_origin_of_a_response_that_multiplies_is_found(origin, sign):
    links = links_for(lambda a, b, e: origin + sign * np.exp(3 * a + b) * (1 + 0.05 * e))
    assert links == [IDENTITY, Log(pytest.approx(origin, abs=0.5 * bool(origin)), sign)]


def test_a_plane_through_zero_gets_no_log():
    assert links_for(lambda a, b, e: a - b + 0.05 * e) == [IDENTITY]
