"""What a design shows of itself: its scales, the part that it fills, and what it cannot tell."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import metamodel as mm
from metamodel.region.region import changes_by_input
from metamodel.region.search import lowest


def region_of(points, **options):
    frame = pd.DataFrame(points).rename(columns=str)
    return mm.Experiment(frame, np.arange(len(frame)), **options).region


@pytest.mark.parametrize(
    ("levels", "middle"),
    [
        (np.linspace(1, 100, 10), 50.5),
        (np.geomspace(0.01, 100, 9), 1),
        ([0, 1, 3, 7, 15, 31, 63], 7),
        ([1, 2, 3, 4], 2.5),
        (np.linspace(-50, 50, 5), 0),
    ],
)
def test_an_input_is_sampled_as_it_was_spaced(levels, middle):
    region = region_of({"x": levels})
    assert np.median(region.sample(1024)) == pytest.approx(middle, rel=0.02, abs=0.2)
    assert_allclose(
        region.space.unscaled(region.space.scaled(region.design)), region.design, 1e-9, 1e-12
    )


@pytest.mark.parametrize("inputs", [2, 4, 8])
def test_a_design_that_fills_its_box_is_seldom_restricted(inputs):
    rng = np.random.default_rng(inputs)
    regions = [region_of(rng.random((10 * inputs, inputs))) for _ in range(10)]
    assert sum(bool(each.restrictions or each.aliases) for each in regions) <= 2


def shapes():
    rng = np.random.default_rng(0)
    a, b, c = rng.uniform(1, 2, (3, 120))
    whole = [(i, j, 12 - i - j) for i in range(1, 11) for j in range(1, 12 - i)]
    return {
        "simplex": (rng.dirichlet([1] * 3, 40).round(2), lambda x: np.abs(x.sum(1) - 1) < 0.03),
        "whole sum": (np.array(whole), lambda x: np.abs(x.sum(1) - 12) < 1e-6),
        "ratio": (
            np.c_[a, b, (a / b).round(3)],
            lambda x: np.abs(x[:, 0] / x[:, 1] - x[:, 2]) < 0.01,
        ),
        "cut box": (np.c_[a, b, c][a < b], lambda x: x[:, 0] < x[:, 1] + 0.1),
    }


@pytest.mark.parametrize("shape", shapes())
def test_samples_keep_to_the_part_that_the_runs_fill(shape):
    points, inside = shapes()[shape]
    region = region_of(points)
    places = region.survey(512)
    assert inside(places).all() and not region.silent(places).any()
    assert not region.silent(region.design).any()
    assert_allclose(places[:512].std(axis=0), points.std(axis=0), rtol=0.3)
    corner = np.where([1, 0, shape != "ratio"], region.space.high, region.space.low)[None]
    assert region.silent(corner).all() and region.doubts(corner)


@pytest.mark.parametrize(
    ("generator", "aliased"),
    [
        (lambda a, b, c, d: a * b * c * d, []),
        (
            lambda a, b, c, d: a * b * c,
            ["a × b from c × e", "a × c from b × e", "a × e from b × c"],
        ),
        (lambda a, b, c, d: a * b, ["a from b × e", "b from a × e", "e from a × b"]),
    ],
)
def test_the_aliases_of_a_fraction_are_those_of_its_generator(generator, aliased):
    points = pd.DataFrame(itertools.product([-1, 1], repeat=4), columns=[*"abcd"])
    region = region_of(points.assign(e=generator(*points.T.to_numpy())) > 0)
    assert sorted(" from ".join(each.effects) for each in region.aliases) == aliased
    for each in region.aliases:
        assert_allclose(each.at(region.space.features(region.design)), 0, atol=1e-9)


def test_samples_do_not_depend_on_the_order_of_the_inputs():
    points = pd.DataFrame(stats.qmc.LatinHypercube(3, seed=0).random(30), columns=[*"abc"])
    assert_allclose(region_of(points[[*"cba"]]).survey(64)[:, ::-1], region_of(points).survey(64))


def test_an_input_changes_only_what_depends_on_it():
    x = np.array([*itertools.product(range(8), [0, 1], range(3))], float)
    changes = changes_by_input(lambda x: np.sin(np.pi * x[:, 0] / 2) + x[:, 1], x)
    assert (np.abs(changes).mean(axis=1) > 0.5).tolist() == [True, True, False]


def test_a_search_over_every_kind_of_input_agrees_with_trying_them_all():
    rows = itertools.product([0.0, 1.0], [0, 20], "pqr")
    box = region_of(pd.DataFrame(rows, columns=["x", "n", "rule"]), integers="n").space

    def heights(p):
        return (p[:, 0] - p[:, 1] / 25) ** 2 + (p[:, 1] - 7 * p[:, 2] - 3.4) ** 2 / 50 - p[:, 0]

    def budget(p):
        return 1.1 - p[:, :1] - p[:, 1:2] / 30

    every = np.array([*itertools.product(np.linspace(0, 1, 2001), range(21), range(3))])
    best = lowest(box, heights, [budget], box.scattered(50, np.random.default_rng(0)))[None]
    assert budget(best).item() > -1e-8
    assert heights(best).item() <= heights(every[budget(every)[:, 0] >= 0]).min() + 1e-8
