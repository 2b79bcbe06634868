"""The weights of a blend and its calibration, against cases whose answers are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import metamodel as mm
from curves.curve import Curve
from metamodel.estimation.kriging import blending
from metamodel.estimation.kriging.blend import weighted
from metamodel.estimation.kriging.member import CurveTrend
from metamodel.estimation.kriging.scales import scales_of
from metamodel.estimation.kriging.weighting import Weighting
from metamodel.support.links import IDENTITY, LOG
from metamodel.support.numerics import quietly


@quietly
def shares(values, weights, links=(IDENTITY,) * 3, errors=(1, 1, 1), low=(0, 0, 0), small=0.0):
    arrays = (np.array(each, float) for each in (weights, low, errors))
    weighting = Weighting(links, next(arrays), next(arrays), 2, small, next(arrays), 2.0, 100.0)
    return weighting.at(np.array(values, float)[:, None])[:, 0]


def test_members_that_agree_keep_their_weights():
    assert_allclose(shares([5, 5, 5], [0.5, 0.3, 0.2]), [0.5, 0.3, 0.2])


@pytest.mark.parametrize("wild", [1e3, -1e6, 1e200])
def test_a_member_far_from_its_fellows_cannot_move_the_blend(wild):
    values = np.array([5, 6, wild])
    assert 4.9 < weighted(shares(values, [0.1, 0.1, 0.8]), values) < 6.1


def test_a_member_that_is_undefined_has_no_say():
    assert_allclose(shares([5, 5, np.nan], [0.3, 0.1, 0.6]), [0.75, 0.25, 0])


def test_a_member_on_the_log_scale_is_less_sure_where_it_is_high():
    links, errors, weights = (IDENTITY, IDENTITY, LOG), (1, 1, 0.2), [0.25, 0.25, 0.5]
    assert shares([1, 1, 1], weights, links, errors)[2] > 0.5
    assert shares([100, 100, 100], weights, links, errors)[2] < 0.01


def test_members_that_run_away_together_do_not_support_each_other():
    links, values = (IDENTITY, LOG, LOG), np.array([90, 7000, 7000])
    assert weighted(shares(values, [0.2, 0.4, 0.4], links, (2, 0.2, 0.2)), values) < 100


def test_low_values_are_left_to_the_log_scale():
    given = [0.5, 0.5, 0], (IDENTITY, IDENTITY, LOG), (1, 1, 0.01), (0, 0, 1), 1.0
    assert shares([0.3, -0.2, 0.001], *given)[2] > 0.99
    assert shares([50, 50, 50], *given)[2] < 0.01


def test_independent_errors_are_weighted_by_their_precisions(rng):
    errors = np.array([[1], [2], [4]]) * rng.standard_normal((3, 20_000))
    assert_allclose(blending._stacked(errors, np.ones(3)), np.array([16, 4, 1]) / 21, atol=0.02)


def test_a_member_that_only_magnifies_anothers_errors_gets_no_weight(rng):
    errors = np.array([[1], [3]]) * rng.standard_normal(100)
    assert_allclose(blending._stacked(errors, np.ones(2)), [1, 0], atol=1e-6)


@pytest.mark.parametrize("factor", [0.5, 1, 30])
def test_the_variance_is_scaled_to_the_left_out_errors(factor, rng):
    noise, variance = np.full(3000, 0.2), rng.uniform(0.5, 2, 3000)
    squares = (noise + factor * variance) * rng.standard_normal(3000) ** 2
    assert blending._calibration(squares, noise, variance)[0] == pytest.approx(factor, rel=0.2)


@pytest.mark.parametrize(("inputs", "points"), [(1, 12), (2, 24)], ids=["likelihood", "folds"])
def test_the_true_trend_takes_most_of_the_weight(inputs, points, rng):
    x = stats.qmc.LatinHypercube(inputs, seed=0).random(points)
    runs = mm.Experiment(x, rng.normal(np.sin(14 * x.sum(axis=1)), 0.05, (5, points)).T)
    noise, total = mm.fit(runs, "constant").estimate.noise, "x1 + x2" if inputs > 1 else "x"
    plain = blending.kriging_entrants(runs.region.space, scales_of(noise)[:1])
    trends = [CurveTrend(Curve(f"k*sin({rate}*({total}))"), np.ones(1)) for rate in (14, 3)]
    entrants = [*plain, *(blending.corrected(trend, plain, runs.region) for trend in trends)]
    blend = quietly(blending.blend)(noise, entrants, 0)
    assert blend.members[blend.weighting.weights.argmax()].trend is trends[0]
    new = rng.random((200, inputs))
    assert_allclose(blend.values(new), np.sin(14 * new.sum(axis=1)), atol=0.1)
