"""Fitting one curve to one experiment."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from curves.curve import DOMAINS, Curve, outside_domain, relabelled, standard_form
from curves.errors import FitError, InputError
from metamodel.data import Experiment
from metamodel.estimation.formula import parameters
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.formula.finishing import finished
from metamodel.estimation.formula.parameters import Bounds, Values
from metamodel.estimation.formula.per_level import search_by_level, shared_notes
from metamodel.estimation.noise.noise_model import NoEvents, Noise, reweighted, settle
from metamodel.solver.local import descend
from metamodel.solver.optimum import Optimum, examine
from metamodel.solver.problem import Problem
from metamodel.solver.search import is_noisy, search
from metamodel.support.arguments import check_whole
from metamodel.support.formatting import counted, number
from metamodel.support.numerics import quietly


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
    curve = relabelled(curve, parameters.label_texts(noise.runs.space))
    problem = parameters.problem_for(noise, curve, parameters.limits_for(curve, bounds, fixed))
    check_fittable(curve, problem)
    hints = parameters.start_values(curve, problem.limits, start)
    optimum: Optimum | None = None
    notes: tuple[str, ...] = ()
    theta = problem.limits.start(hints)
    if theta is not None:
        optimum = descend(problem, theta, 100) if curve.from_runs else descend(problem, theta)
    # A formula that was built for the runs is too large for the search, which would find no better.
    if optimum is None or not (optimum.regular or problem.is_linear or curve.from_runs):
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
            + (", or cannot be transformed there." if noise.settings.transform else ".")
        )
    if not bounds and not fixed:
        standard = standard_form(curve, optimum.theta)
        if not np.array_equal(standard, optimum.theta):
            optimum = examine(optimum.problem, standard)
    return finished(noise, curve, optimum, seed, notes + shared_notes(curve, noise.runs))


def fit_again(estimate: Estimate, runs: Experiment) -> Estimate:
    """The same curve, limits and choices on other runs, as far as those allow the choices."""
    names, limits = estimate.curve.parameters, estimate.optimum.problem.limits
    settings = estimate.noise.settings
    try:
        noise = settle(runs, settings)
    except NoEvents:
        raise
    except InputError:
        noise = settle(
            runs,
            replace(settings, estimator="auto", control_method="none", control_covariance=None),
        )
    if estimate.noise.allows_for_misfit and noise.errors.moments.noise_measured:
        whole, errors = estimate.runs, estimate.noise.errors
        nearest = whole.region.nearest_runs(runs.inputs)[1]
        noise = reweighted(noise, (errors.moments.count / errors.weights)[nearest])
    return fit_curve(
        noise,
        estimate.curve,
        start=dict(zip(names, estimate.theta, strict=True)),
        bounds=dict(zip(names, zip(limits.lower, limits.upper, strict=True), strict=True)),
        fixed={names[j]: estimate.theta[j] for j in np.flatnonzero(~limits.free)},
    )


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
