"""Python functions as curves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import odeint, solve_ivp
from scipy.optimize import Bounds, curve_fit

import metamodel as mm

T = np.linspace(0, 10, 21)
NOISE = 0.01 * np.random.default_rng(0).normal(size=21)
TANK = mm.Experiment(T, 10 - 9 * np.exp(-0.5 * T) + NOISE)


def tank(t, k, q):
    return odeint(lambda h, _: q - k * h, 1.0, t)[:, 0]


@pytest.mark.filterwarnings("ignore")
def test_an_integrator_that_starts_at_the_first_input():
    fit = mm.fit(TANK, tank, start=[1, 1], bounds=(0, 20))
    assert fit(4.0) == pytest.approx(8.78, abs=0.01) and not fit.problems
    assert_allclose(
        fit([7.3, 0.2, 12]), 10 - 9 * np.exp(-0.5 * np.array([7.3, 0.2, 12])), atol=0.02
    )
    assert_allclose(fit.slope([0, 4]).slope, 4.5 * np.exp([0, -2]), atol=0.02)
    assert np.isnan(fit(-1.0))


@pytest.mark.parametrize(
    "function",
    [
        lambda x, a, b: a + b * np.cumsum(x),
        lambda x, a, b: a + b * (x - x.mean()) ** 2,
        lambda x, a, b: a * x + b * NOISE,
    ],
)
def test_a_function_whose_values_move_with_the_other_points_is_refused(function):
    with pytest.raises(mm.InputError, match="depends on the other values of x"):
        mm.fit(TANK, function)


def test_a_function_that_scales_by_the_largest_input():
    fit = mm.fit(mm.Experiment(T, 1 + 3 * T), lambda x, a, b: a + b * x / x.max())
    assert fit(2.2) == pytest.approx(7.6)


def test_a_traced_formula_must_have_the_functions_values():
    def doubled(x, a, b):
        u = 2 * x
        return a * u[0] + b * u[1]

    x = np.random.default_rng(1).uniform(1, 2, (12, 2))
    assert_allclose(mm.fit(mm.Experiment(x, x @ [6, 2]), doubled).params, [3, 1])
    two_faced = mm.fit(TANK, lambda x, a: a * x * (2 if isinstance(x, np.ndarray) else 1))
    assert two_faced.params.a == pytest.approx(mm.fit(TANK, "2*a*x").params.a)


@pytest.mark.parametrize("rate", [(0.1, 3), (0.6, 0.7), (0.2, None)])
def test_no_call_is_outside_the_bounds(rate):
    calls = []

    def recorded(x, level, gap, k):
        calls.append([float(level), float(gap), float(k)])
        return level + gap * np.exp(-k * x)

    bounds = {"level": (5, 20), "gap": (None, -2), "k": rate}
    fit = mm.fit(TANK, recorded, bounds=bounds)
    mm.validate(fit), fit.band(3), fit.conf_int(method="profile")
    mm.fit_many(T, [TANK.mean], recorded, bounds=bounds)
    assert (np.min(calls, axis=0) >= [5, -np.inf, rate[0]]).all()
    assert (np.max(calls, axis=0) <= [20, -2, rate[1] or np.inf]).all()
    exact = mm.fit(TANK, "level + gap*exp(-k*x)", bounds=bounds)
    assert_allclose(fit.params, exact.params, rtol=1e-6)
    assert_allclose(fit.stderr, exact.stderr, rtol=1e-3)


def with_default(x, a, b, k=0.5):
    return a + b * np.exp(-k * x)


@pytest.mark.parametrize(
    ("function", "start", "bounds"),
    [
        (lambda x, *c: c[0] + c[1] * np.exp(-c[2] * x), [5, -5, 1], (-np.inf, np.inf)),
        (lambda x, a, *c: a + x * np.polyval(c, x), np.ones(3), (-np.inf, np.inf)),
        (with_default, (1, 1), (-np.inf, np.inf)),
        (with_default, [5, -5, 1], ([0, -8, 0], [20, 0, np.inf])),
        (with_default, [5, -5, 1], Bounds([-8] * 3, [9] * 3)),
    ],
)
def test_the_calling_forms_of_curve_fit(function, start, bounds):
    expected, _ = curve_fit(function, T, TANK.mean, start, bounds=bounds)
    assert_allclose(mm.fit(TANK, function, start=start, bounds=bounds).params, expected, rtol=1e-4)


def test_forms_that_could_be_misread_are_refused():
    with pytest.raises(mm.InputError, match="give start as a list"):
        mm.fit(TANK, lambda x, *c: c[0] * x)
    with pytest.raises(mm.InputError, match="bounds must map names"):
        mm.fit(TANK, "a + b*x", bounds=[(0, 1), (2, 5)])


def test_an_explicit_integrator_is_not_tried_at_rates_that_would_stall_it():
    rates = []

    def level(t, k, q):
        rates.append(abs(float(k)))
        if rates[-1] > 100:
            raise ValueError("This would take too long.")
        return solve_ivp(lambda _, h: q - k * h, t[[0, -1]], [1.0], t_eval=t, rtol=1e-6).y[0]

    t = np.linspace(0, 4, 9)
    fit = mm.fit(mm.Experiment(t, 10 - 9 * np.exp(-t / 2)), level, start=[0.3, 1])
    assert fit(3.3) == pytest.approx(10 - 9 * np.exp(-1.65), rel=1e-4) and max(rates) < 10
