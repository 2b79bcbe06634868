"""The rules that order candidates, on fits whose criteria are set by the test."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import metamodel as mm
from metamodel.selection.ordering import in_order, without_twins
from metamodel.support.price import price_of_parameter

CURVES = {
    "true": "k*a^2 + m*b",
    "spare": "k*a^2 + m*b + q*a*b",
    "idle": "k*a^2 + m*b + q*c",
    "nearer": "k*a^2.01 + m*b",
    "near": "k*a^1.85 + m*b",
    "far": "k*a + m*b",
    "pole": "k*a^2 + m*b + q/(a - 1.5)",
}


@pytest.fixture(scope="module")
def ranking():
    x = 1 + stats.qmc.LatinHypercube(3, seed=0).random(30)
    y = (3 * x[:, 0] ** 2 + x[:, 1])[:, None] + np.random.default_rng(0).normal(0, 0.1, (30, 6))
    return mm.compare(mm.Experiment(x, y, x_names=list("abc")), CURVES)


@pytest.fixture(scope="module")
def order(ranking):
    """The names in order, from the criteria of the listed curves and of those taken as grown."""
    by_name = {each.curve.name: each for each in ranking.candidates}

    def names(listed, grown=None, tolerance=False):
        groups = [
            [replace(by_name[name], criterion=value) for name, value in (group or {}).items()]
            for group in (listed, grown)
        ]
        return [each.curve.name for each in in_order(*groups, ranking.ensemble.surface, tolerance)]

    return names


def test_every_parameter_costs_the_one_price(ranking):
    for each in ranking.candidates:
        price = (each.criterion - each.deviance) / each.size
        assert price == pytest.approx(price_of_parameter(180), rel=0.01)


def test_the_verdict_comes_before_the_criterion(order):
    assert order({"far": 0, "true": 20, "spare": 10}) == ["spare", "true", "far"]


def test_a_curve_with_a_pole_comes_after_the_sound_ones(order):
    assert order({"pole": 0, "true": 50}) == ["true", "pole"]


def test_rejected_curves_go_by_their_error(order):
    assert order({"far": 0, "near": 50}) == ["near", "far"]


def test_a_grown_formula_must_gain_more_than_luck_would(order):
    assert order({"nearer": 0}, {"true": -3}) == ["nearer", "true"]
    assert order({"nearer": 0}, {"true": -5}) == ["true", "nearer"]


def test_leaving_out_an_input_needs_no_gain(order):
    assert order({"idle": 0}, {"true": 1}) == ["true", "idle"]


def test_any_grown_formula_contends_with_a_rejected_curve(order):
    assert order({"near": 0}, {"true": 50}) == ["true", "near"]


def test_a_better_verdict_does_not_excuse_far_more_error(ranking):
    by_name = {each.curve.name: each for each in ranking.candidates}
    flattered = replace(by_name["far"].validation)
    vars(flattered)["verdict"] = "valid"
    grown = replace(by_name["far"], validation=flattered)
    assert in_order([by_name["near"]], [grown], ranking.ensemble.surface, False) == [
        by_name["near"]
    ]


def test_with_a_tolerance_the_curve_that_meets_it_stays_first(order):
    assert order({"nearer": 0}, {"true": -50}, tolerance=True) == ["nearer", "true"]


def test_one_function_in_two_spellings_is_listed_once(ranking):
    twins = mm.compare(ranking.runs, {"one": CURVES["true"], "other": "k*(a^2 + m*b)"})
    assert len(twins) == 1 and twins.table.same_as[0] in ("one", "other")
    assert len(without_twins(list(ranking.candidates), ranking.runs)) == len(CURVES)
