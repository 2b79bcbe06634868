"""Kinds of formula and data on which a search for starts can go wrong without a sign."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import metamodel as mm
from curves import Curve
from metamodel.estimation.formula.parameters import limits_for
from metamodel.solver.optimum import examine
from metamodel.solver.problem import Problem, Whitening
from tests.solver import sciences

FAULTS = Path(__file__).parent / "faults"


@pytest.mark.parametrize("name", sciences.LAWS)
def test_a_fit_does_not_depend_on_units_over_thirty_decades(name):
    law, rng = sciences.LAWS[name], np.random.default_rng(0)
    formula, runs, at_truth = sciences.in_units(law, rng, decades=0)
    best = mm.fit(runs, formula).sse
    assert best <= at_truth
    for seed in range(4):
        formula, runs, _ = sciences.in_units(law, rng)
        fit = mm.fit(runs, formula, seed=seed)
        assert fit.sse == pytest.approx(best, rel=1e-6, abs=0) and not fit.problems, formula


def test_a_temperature_in_both_a_factor_and_an_exponent():
    fit = mm.fit(mm.read(FAULTS / "speeds.csv"), sciences.LAWS["maxwell"][0])
    assert not fit.problems and fit.params["T"] == pytest.approx(300.1, abs=0.05)


@pytest.mark.parametrize(
    ("curve", "name", "value"),
    [
        ("sinusoid", "frequency", 2 * np.pi / 24),
        ("m + a*sin(2*pi*(x - start)/period)", "period", 24),
        ("m + b*x + a*cos(2*pi*f*x + p)", "f", 1 / 24),
        ("m + a*sin(pi*x/period + p)^2", "period", 24),
    ],
)
@pytest.mark.parametrize("noise", [0.2, 8])
def test_a_long_periodic_series(curve, name, value, noise):
    x = np.arange(5000.0)
    y = 10 + 2 * np.sin(2 * np.pi * x / 24) + np.random.default_rng(0).normal(0, noise, x.size)
    fit = mm.fit(mm.Experiment(x, y), curve)
    assert not fit.problems and fit.params[name] == pytest.approx(value, rel=1e-3)


def test_a_daily_and_a_weekly_cycle_at_uneven_times():
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 4000, 1500)
    y = 5 * np.sin(2 * np.pi * x / 24 + 1) + 0.5 * np.cos(2 * np.pi * x / 168)
    runs = mm.Experiment(x, y + rng.normal(0, 0.3, x.size))
    fit = mm.fit(runs, "a*sin(2*pi*x/s + p) + b*sin(2*pi*x/t + q)")
    assert_allclose(sorted(fit.params[["s", "t"]]), [24, 168], rtol=1e-3)


@pytest.mark.parametrize(
    ("formula", "truth"),
    [
        ("a*sin(w*x + p)", (2, 4.4, -2.5)),
        ("a*cos(2*pi*x/T - p)", (2, 1.3, 3)),
        ("a*sin(2*pi*(x - c)/T)", (2, 0.4, 1.5)),
        ("a*sin(w*x + p)^2", (2, 2.3, 0.6)),
        ("a*sin(w*x + p) + b*sin(2*w*x + q)", (2, 2.6, 1, 0.7, -1)),
    ],
)
def test_the_slowest_alias_and_a_phase_within_a_turn(formula, truth):

    x = 3 + np.arange(24) / 2
    runs = mm.Experiment(x, Curve(formula)(x, *truth))
    for seed in range(4):
        assert_allclose(mm.fit(runs, formula, seed=seed).params, truth, rtol=1e-6)


def test_bounds_can_ask_for_a_faster_alias():
    x = np.arange(20.0)
    fit = mm.fit(mm.Experiment(x, np.sin(x + 1)), "a*sin(w*x + p)", bounds={"w": (6, 40)})
    assert_allclose(fit.params, [1, 1 + 2 * np.pi, 1], rtol=1e-6)


def stick(x, y0, k1, x0, k2):
    return y0 + np.array([(k1 if each < x0 else k2) * (each - x0) for each in x])


@pytest.mark.parametrize(
    "curve",
    [
        "y0+k1*min(x-x0,0)+k2*max(x-x0,0)",
        "y0 + k1*(x - x0) + k2*abs(x - x0)",
        "y0 + ifelse(x < x0, k1, k2)*(x - x0)",
        stick,
    ],
)
def test_a_minimum_on_a_kink_has_converged(curve):
    fit = mm.fit(mm.read(FAULTS / "broken_stick.csv"), curve)
    assert not fit.problems and fit.params["x0"] == pytest.approx(5, abs=1e-5)


def test_kinks_that_several_parameters_place():
    rng, x, on_kink = np.random.default_rng(2), np.arange(1.0, 11), 0
    for _ in range(12):
        y = np.minimum(1 + 2 * x, 11 + 0.2 * (x - 5)) + (x == 5) + rng.normal(0, 0.3, x.size)
        fit = mm.fit(mm.Experiment(x, y), "min(a + b*x, c + d*x)")
        a, b, c, d = fit.params

        def cost(t, y=y):
            return np.sum((y - np.minimum(t[0] + t[1] * x, t[2] + t[3] * x)) ** 2)

        peer = minimize(cost, fit.params, method="Nelder-Mead", options={"fatol": 1e-12})
        assert not fit.problems and fit.sse <= peer.fun * (1 + 1e-7)
        on_kink += abs((c - a) / (b - d) - 5) < 1e-5
    assert on_kink


def test_a_kink_that_is_no_minimum_is_not_taken_for_one():

    x, curve = np.arange(1.0, 11), Curve("a*abs(x - c)")
    y, limits = np.abs(x - 5.3), limits_for(curve, None, None)
    problem = Problem(curve.model, x[None], y, Whitening(np.ones(10)), limits)
    (theta,), _ = problem.solve_linear(np.array([[1.0, 5]]), (0,))
    assert not examine(problem, theta).stationary


def test_a_plateau_written_with_a_conditional():
    fit = mm.fit(mm.read(FAULTS / "plateau.csv"), "ifelse(rate < c, a + b*rate, a + b*c)")
    assert not fit.problems
    assert_allclose(fit.params[["a", "b", "c"]], [3.010, 0.0810, 69.75], rtol=5e-4)
