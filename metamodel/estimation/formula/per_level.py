"""Fitting a curve whose parameters go by the levels of categories.

The pooled runs, and the two largest levels on their own, each propose values for the shared
parameters. With those held, the levels are searched one by one, and the whole is then polished.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from curves.curve import Curve, FunctionCurve, standard_form
from curves.expression import node, number, substitute, symbol, total
from curves.levels import LevelCurve, plain_name
from curves.model import Model, formula_model
from curves.operations import Array
from metamodel.data import Experiment
from metamodel.solver.local import descend
from metamodel.solver.optimum import Optimum
from metamodel.solver.problem import Limits, Problem
from metamodel.support.formatting import listed

Search = Callable[[Problem, Mapping[int, float]], Optimum | None]


def search_by_level(
    curve: Curve, problem: Problem, hints: Mapping[int, float], search: Search
) -> Optimum | None:
    if not isinstance(curve, LevelCurve):
        return search(problem, hints)
    # By level and pooled parameter, the place in θ.
    places = np.array([[*map(curve.parameters.index, row)] for row in curve.names_by_level])
    shared = (places == places[0]).all(axis=0)
    if set(places[:, ~shared].flat) <= set(problem.untransformed().solvable):
        return search(problem, hints)
    levels = [_runs_of(curve, problem, labels) for labels in curve.combinations]
    pooled = replace(curve.pooled, labels=curve.labels)

    def fit(level: int, rows: Array, held: Array | float = np.nan) -> Array | None:
        own, limits = places[level], problem.limits
        fixed = np.where(limits.free[own], held, limits.fixed[own])
        limits = Limits(limits.lower[own], limits.upper[own], limits.positive[own], fixed)
        part = replace(problem.at_points(rows), model=pooled.model, limits=limits)
        if not 0 < part.limits.free.sum() <= rows.sum():
            return None
        found = search(part, {k: hints[j] for k, j in enumerate(own.tolist()) if j in hints})
        if found is None:
            return None
        plain = part.limits.free.all() and not part.limits.bounded
        return standard_form(pooled, found.theta) if plain else found.theta

    largest = np.argsort([-rows.sum() for rows in levels], kind="stable")[: 2 * shared.any()]
    proposals = [fit(0, np.any(levels, axis=0)), *(fit(j, levels[j]) for j in largest)]
    ends = []
    for proposal in (each for each in proposals if each is not None):
        theta = np.empty(len(curve.parameters))
        for level, rows in enumerate(levels):
            found = fit(level, rows, np.where(shared, proposal, np.nan))
            theta[places[level]] = proposal if found is None else found
        limits = problem.limits
        start = np.where(limits.free, np.clip(theta, limits.lower, limits.upper), limits.fixed)
        ends.append(descend(problem, start))
    # Where the plain curve runs off to a limit, its values are a trap for the levels.
    if not (best := _lowest(ends)) or not best.regular:
        best = _lowest([best, search(problem, hints)])
    return best


def _lowest(ends: list[Optimum | None]) -> Optimum | None:
    return min((end for end in ends if end), key=lambda end: end.cost, default=None)


def _runs_of(curve: LevelCurve, problem: Problem, combination: tuple[str, ...]) -> Array:
    rows = np.ones(len(problem.y), bool)
    for (name, known), text in zip(curve.categories.items(), combination, strict=True):
        rows &= problem.x[curve.inputs.index(name)] == (known.index(text) if text in known else -1)
    return rows


def shared_notes(curve: Curve, runs: Experiment) -> tuple[str, ...]:
    """That a curve takes no notice of some categories."""
    if not curve.labels or curve.from_runs:
        return ()
    if isinstance(curve, FunctionCurve):
        used = set(np.array(curve.inputs)[curve.black_box.rows])
    else:
        used = set(curve.expression.names)
    columns = dict(zip(curve.inputs, runs.x_names, strict=True))
    if ignored := [columns[name] for name in curve.categories if name not in used]:
        return (
            f"All levels of {listed(ignored)} share all the parameters, so the curve is the same "
            "for each. To let a parameter differ, name it in per_level (--per-level).",
        )
    return ()


def on_known_levels(curve: Curve, runs: Experiment) -> Model:
    """The curve, with a combination of labels that was run in place of each one that was not.

    A curve by level is undefined at those on purpose, which must not be taken for a pole.
    """
    if not curve.labels or all(plain_name(name) == name for name in curve.parameters):
        return curve.model
    codes = np.unique(runs.inputs[:, runs.space.categorical], axis=0)
    inputs = [symbol(name) for name in curve.categories]
    tests = [[node("==", s, number(c)) for s, c in zip(inputs, row, strict=True)] for row in codes]
    known = total([reduce(partial(node, "*"), test) for test in tests])
    snapped = {
        s.value: node("ifelse", known, s, number(c)) for s, c in zip(inputs, codes[0], strict=True)
    }
    root = substitute(curve.computed_expression, snapped)
    return formula_model(root, curve.inputs, curve.parameters)
