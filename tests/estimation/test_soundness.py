"""Poles and swings anywhere in the region, and designs that fill only a part of it."""

import itertools
import warnings

import numpy as np
import pytest
from scipy.stats import qmc

import metamodel as mm


def noisy(x, truth, rng, share=0.02, **options):
    y = truth[:, None] * (1 + share * rng.standard_normal((len(x), 10)))
    return mm.Experiment(x, y, **options)


def pole_in_a_corner(inputs, points, seed):
    x = qmc.LatinHypercube(inputs, seed=seed).random(points)
    truth = 1 / (x.sum(axis=1).max() + 0.15 - x.sum(axis=1))
    return noisy(x, truth, np.random.default_rng(seed))


@pytest.mark.parametrize(("inputs", "points"), [(3, 30), (8, 60), (20, 80)])
@pytest.mark.parametrize("seed", range(3))
def test_a_pole_in_a_corner_is_found(inputs, points, seed):
    runs = pole_in_a_corner(inputs, points, seed)
    total = " - ".join(runs.x_names)
    fit = mm.fit(runs, f"a/(c - {total})", start={"a": 1, "c": runs.inputs.sum(1).max() + 0.15})
    assert fit.params["c"] < runs.space.high.sum()
    assert [problem.kind for problem in fit.problems] == ["pole"]
    assert mm.validate(fit, tolerance=0.1).verdict == "rejected"
    with pytest.raises(mm.FitError, match="pole"):
        fit.maximum()


def test_the_recommendation_is_sound_at_every_corner():
    runs = pole_in_a_corner(3, 30, 0)
    ranking = mm.compare(runs, ["hyperbola_offset_combination", "log_linear"], tolerance=0.1)
    corners = list(itertools.product(*zip(runs.space.low, runs.space.high, strict=True)))
    assert ranking.validation_of("hyperbola_offset_combination").verdict == "rejected"
    assert (ranking.best.predict(corners) > 0).all()


def test_a_product_that_is_large_in_a_corner_is_sound():
    x = qmc.LatinHypercube(12, seed=0).random(100)
    runs = noisy(x, np.exp(1.5 * x.sum(axis=1)), np.random.default_rng(0))
    assert mm.validate(mm.fit(runs, "log_linear"), tolerance=0.1).verdict != "rejected"


def stable_queues(kind):
    rng = np.random.default_rng(1)
    if kind == "grid":
        x = np.array(list(itertools.product([0.2, 0.4, 0.6, 0.8, 1.0], [0.5, 0.7, 0.9, 1.1, 1.3])))
    else:
        x = qmc.scale(qmc.LatinHypercube(2, seed=1).random(60), [0.2, 0.5], [1.4, 1.5])
    x = x[x[:, 0] < x[:, 1] - 0.09]
    return noisy(x, 1 / (x[:, 1] - x[:, 0]), rng, x_names=["arrivals", "service"])


@pytest.mark.parametrize("kind", ["grid", "scattered"])
def test_a_curve_that_is_sound_where_the_runs_are_stays_usable(kind):
    runs = stable_queues(kind)
    fit = mm.fit(runs, "a/(service - b*arrivals)")
    assert not fit.problems
    assert mm.validate(fit, tolerance=0.1).verdict in ("valid", "approximate")
    assert "only part of the region" in fit.warnings[-1]
    with pytest.warns(mm.MetamodelWarning, match="outside the runs"):
        fit.predict({"arrivals": 1.0, "service": 0.7})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit.predict(runs.inputs)
        highest, lowest = fit.maximum()["estimate"], fit.minimum()["estimate"]
    assert highest["arrivals"] < highest["service"]
    assert 0.9 * runs.mean.max() < highest["y"] < 1.6 * runs.mean.max()
    assert lowest["y"] == pytest.approx(1 / (runs.space.high[1] - runs.space.low[0]), rel=0.03)


@pytest.mark.parametrize(("inputs", "points"), [(2, 20), (3, 30), (6, 100)])
def test_space_filling_designs_fill_their_box(inputs, points):
    designs = (qmc.LatinHypercube(inputs, seed=seed).random(points) for seed in range(30))
    assert not any(mm.Experiment(x, x[:, 0]).region.restrictions for x in designs)


def test_whole_inputs_get_whole_optima():
    x = np.array(list(itertools.product([1, 2, 4, 6], [0.0, 0.5, 1.0, 1.5])))
    cost = 10 + (x[:, 0] - 2.6) ** 2 + 8 * (x[:, 1] - 0.25 * x[:, 0]) ** 2
    names = {"x_names": ["servers", "speed"]}
    free, whole = (
        mm.fit(noisy(x, cost, np.random.default_rng(0), 1e-4, **names, **more), "second_order")
        for more in ({}, {"integers": "servers"})
    )
    assert free.minimum()["estimate"]["servers"] == pytest.approx(2.6, abs=0.01)
    assert whole.minimum().loc["servers"].tolist() == [3, 3, 3]
    assert whole.minimum()["estimate"]["speed"] == pytest.approx(0.75, abs=0.01)
