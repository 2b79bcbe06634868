"""The steps of growth, apart from the comparison that uses them."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import metamodel as mm
from metamodel.estimation.kriging.member import CurveTrend
from metamodel.estimation.kriging.observations import observe
from metamodel.selection.growth.formulas import as_formula
from metamodel.selection.growth.restarts import bettered
from metamodel.selection.growth.shapes import Places, shapes_for
from metamodel.selection.growth.stepwise import Grower
from metamodel.support.links import IDENTITY, LOG
from metamodel.support.numerics import quietly

X = 1 + stats.qmc.LatinHypercube(3, seed=0).random(40)
NEW = 1 + np.random.default_rng(1).random((200, 3))


def noise_of(truth, x=X, seed=0):
    y = truth(x)[:, None] * np.random.default_rng(seed).normal(1, 0.01, (len(x), 5))
    return mm.fit(mm.Experiment(x, y, x_names=list("abc")), "constant").estimate.noise


@quietly
def grown(noise, link=IDENTITY, base=None):
    region, data = noise.runs.region, observe(noise, link)

    def grow(base, shapes):
        return Grower(region.space, shapes, data, region.survey(64)).grow(base, 6)

    shapes = shapes_for(region, data.x, np.arange(3))
    return bettered(grow(base, shapes), partial(grow, base), shapes)


def inputs_of(stage):
    return {name for shape in stage.sum.shapes for name in shape.feature.expression.names}


def product(x):
    return 2 + 3 * x[:, 0] * x[:, 1]


def test_a_product_is_found_and_nothing_more():
    noise = noise_of(product)
    path = grown(noise)
    assert (np.diff([stage.criterion for stage in path]) < 0).all()
    assert path[0].sum.size == 1 and path[-1].sum.size == 2
    assert inputs_of(path[-1]) == {"a", "b"}
    formula = quietly(as_formula)(path[-1], noise, True, 0)
    assert_allclose(formula.estimate.values(NEW), product(NEW), rtol=0.004)


def test_noise_seldom_grows_a_term():
    noises = [noise_of(lambda x: np.full(len(x), 5.0), seed=seed) for seed in range(10)]
    assert sum(grown(noise)[-1].sum.size > 1 for noise in noises) <= 2


def test_criteria_compare_across_scales():
    def powers(x):
        return x[:, 0] ** 3 * x[:, 1] ** -2.5 * np.exp(2 * x[:, 2])

    def plane(x):
        return 0.1 + (x - 1) @ [1, 2, 3]

    for truth, better, worse in ((powers, LOG, IDENTITY), (plane, IDENTITY, LOG)):
        noise = noise_of(truth)
        assert grown(noise, better)[-1].criterion < grown(noise, worse)[-1].criterion - 5


def test_a_curve_that_is_nearly_right_gets_only_what_it_lacks():
    noise = noise_of(lambda x: 10 * x[:, 0] ** 2 / (1 + x[:, 1]) + 2 * x[:, 2])
    near = mm.fit(noise.runs, "k*a^2/(1 + b)").estimate
    last = grown(noise, base=CurveTrend(near.curve, near.theta))[-1]
    assert inputs_of(last) == {"c"} and last.sum.size <= 3


def test_a_small_design_keeps_points_to_spare():
    noise = noise_of(lambda x: 9 + np.sin(9 * x).sum(axis=1), X[:10])
    assert grown(noise)[-1].sum.size <= 6


@pytest.mark.parametrize("end", [0, 1])
def test_every_shape_is_finite_in_the_region_at_both_its_limits(end):
    region = noise_of(product).runs.region
    places = region.survey(256)
    for shape in shapes_for(region, X, np.arange(3)):
        z = Places(region.space.names, places)[shape.feature]
        assert np.isfinite(quietly(shape.values)(z, shape.limits[end])[0]).all(), shape.template
