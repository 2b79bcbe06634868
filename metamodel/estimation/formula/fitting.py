"""Fitting one curve to one experiment."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from curves.curve import DOMAINS, Curve, outside_domain, relabelled, standard_form
from curves.errors import FitError, InputError
from curves.lookup import CurveLike
from curves.operations import Array
from metamodel.data import Experiment
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.formula.fitted import Fit
from metamodel.estimation.formula.parameters import (
    Bounds,
    Values,
    calling_for,
    curve_for,
    label_texts,
    limits_for,
    problem_for,
    start_values,
)
from metamodel.estimation.formula.per_level import search_by_level, shared_notes
from metamodel.estimation.noise.noise_model import Noise, Settings, choose_noise, reweighted, settle
from metamodel.solver.local import descend
from metamodel.solver.optimum import Optimum, examine
from metamodel.solver.problem import Problem
from metamodel.solver.search import is_noisy, search
from metamodel.support.arguments import check_whole
from metamodel.support.formatting import counted, number
from metamodel.support.numerics import quietly


def fit(
    runs: Experiment,
    curve: CurveLike,
    *,
    estimator: str = "auto",
    inference: str = "calibrated",
    transform: str | None = None,
    control_method: str = "auto",
    control_covariance: ArrayLike | None = None,
    start: Values | None = None,
    bounds: Bounds | None = None,
    fixed: Values | None = None,
    per_level: Sequence[str] | str | None = None,
    seed: int = 0,
) -> Fit:
    """Fit one curve to the runs. No starting values are needed.

    Parameters
    ----------
    runs : Experiment
        The simulator's output.
    curve : str, Curve or callable
        A catalogue name, a formula, a curve or a function ``f(x, a, b, ...)``.
    estimator : {"auto", "ols", "wls", "ewls", "smoothed", "gls", "sandwich"}
        How the runs are weighted. `auto` chooses from their noise, and `Fit.reason` says why.
    inference : {"calibrated", "classical"}
        Calibrated intervals allow for the weights being estimated. Classical ones are the
        textbook's.
    transform : {"log", "sqrt"}, optional
        Applied to both the runs and the curve, so the parameters keep their meaning.
    control_method : {"auto", "per_point", "smoothed", "shared", "none"}
        How the coefficients of any control variates are estimated.
    control_covariance : array_like, optional
        For `shared`, the known covariance matrix of the response and then the controls.
    start : mapping or sequence, optional
        Starting values, by name or in order. A full start means a local fit from there, and a
        partial one guides the search.
    bounds : mapping, optional
        ``(lower, upper)`` by name, with None for an open side. `curve_fit`'s form works too.
    fixed : mapping, optional
        Values by name, for parameters that are not to be fitted.
    per_level : str or list of str, optional
        The parameters that take a value for each level of the categories. The others are shared.
    seed : int, default 0
        Seeds the search for starts, and any later draws.

    Returns
    -------
    Fit
        Look at its `problems` before you use it, and test it with `validate`.

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> mm.fit(runs, "a*x/(c - x)").params.round(1).to_dict()
    {'a': 1.0, 'c': 1.0}
    """
    settings = Settings(estimator, inference, transform, control_method, control_covariance)
    noise = choose_noise(runs, settings)
    resolved = curve_for(runs, curve, per_level, calling_for(start, bounds, fixed))
    return Fit(fit_curve(noise, resolved, start=start, bounds=bounds, fixed=fixed, seed=seed))


@quietly
def fit_curve(
    noise: Noise,
    curve: Curve,
    *,
    start: Values | None = None,
    bounds: Bounds | None = None,
    fixed: Values | None = None,
    seed: int = 0,
) -> Estimate:
    check_whole("seed", seed, 0)
    curve = relabelled(curve, label_texts(noise.runs.space))
    problem = problem_for(noise, curve, limits_for(curve, bounds, fixed))
    check_fittable(curve, problem)
    hints = start_values(curve, problem.limits, start)
    optimum: Optimum | None = None
    notes: tuple[str, ...] = ()
    theta = problem.limits.start(hints)
    # A grown formula is too large for the search, which would take minutes and find no better.
    grown = curve.family == "grown"
    if theta is not None:
        optimum = descend(problem, theta, 100) if grown else descend(problem, theta)
    if optimum is None or not (optimum.regular or problem.is_linear or grown):
        local = optimum

        def find(problem: Problem, hints: Mapping[int, float]) -> Optimum | None:
            return search(problem, seed, thorough=curve.user_defined, hints=hints)

        optimum = search_by_level(curve, problem, hints, find)
        if local and (optimum is None or (local.cost < optimum.cost and not is_noisy(local))):
            optimum = local
        if theta is not None:
            notes = ("The fit from the given start failed, so the search for starts was run.",)
    if optimum is None:
        raise FitError(
            f"{curve.name} is undefined at some design point for all the parameter values tried"
            + (", or cannot be transformed there." if problem.transform else ".")
        )
    if not bounds and not fixed:
        optimum = _in_standard_form(optimum, standard_form(curve, optimum.theta))
    return Estimate(curve, optimum, noise, seed, notes + shared_notes(curve, noise.runs))


def fit_again(estimate: Estimate, runs: Experiment) -> Estimate:
    """The same curve, limits and choices on other runs, as far as those allow the choices."""
    names, limits = estimate.curve.parameters, estimate.optimum.problem.limits
    settings = estimate.noise.settings
    try:
        noise = settle(runs, settings)
    except InputError:
        noise = settle(runs, Settings("auto", settings.inference, settings.transform, "none"))
    if estimate.noise.allows_for_misfit and noise.errors.moments.noise_measured:
        whole, errors = estimate.runs, estimate.noise.errors
        nearest = KDTree(whole.space.scaled(whole.inputs)).query(whole.space.scaled(runs.inputs))[1]
        noise = reweighted(noise, (errors.moments.count / errors.weights)[nearest])
    return fit_curve(
        noise,
        estimate.curve,
        start=dict(zip(names, estimate.theta, strict=True)),
        bounds=dict(zip(names, zip(limits.lower, limits.upper, strict=True), strict=True)),
        fixed={names[j]: estimate.theta[j] for j in np.flatnonzero(~limits.free)},
    )


def _in_standard_form(optimum: Optimum, theta: Array) -> Optimum:
    return optimum if np.array_equal(theta, optimum.theta) else examine(optimum.problem, theta)


def check_fittable(curve: Curve, problem: Problem) -> None:
    points, free = problem.x.shape[1], int(problem.limits.free.sum())
    if not free:
        raise InputError("Every parameter is fixed, so there is nothing to fit.")
    if points < free:
        raise InputError(
            f"Too few design points: {curve.name} has {counted(free, 'parameter')} to fit, and "
            f"the data has {counted(points, 'design point')}."
        )
    if outside_domain(curve, problem.x):
        raise InputError(
            f"{curve.name} is defined only for {DOMAINS[curve.domain]}, and the data goes down to "
            f"{number(problem.x.min())}."
        )
