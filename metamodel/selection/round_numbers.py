"""The round numbers that a fit's intervals hold, and its formula with those in."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from curves.expression import evaluate
from curves.parser import parse
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.formula.parameters import limits_for
from metamodel.estimation.formula.shown import rounded_formula
from metamodel.solver.local import descend
from metamodel.solver.optimum import examine
from metamodel.support.formatting import listed, supported

_ROUND = ("1", "2", "1/2", "3", "4", "1/3", "1/4", "3/2", "sqrt(2)", "pi", "2*pi")
_VALUES = {text: float(evaluate(parse(text), {})) for text in _ROUND}
# An interval that reaches further than this share of the estimate would hold one by chance.
# The rarer numbers, after the first three, need a narrower one.
_WIDEST = dict.fromkeys(_ROUND, 0.05) | dict.fromkeys(_ROUND[:3], 0.15)
_MOST_PARAMETERS = 6


class Offer(NamedTuple):
    formula: str
    sentence: str


def round_offer(estimate: Estimate) -> Offer | None:
    """The other parameters are fitted again. There is none unless the runs allow all together."""
    names, theta = estimate.curve.parameters, estimate.theta
    if len(names) > _MOST_PARAMETERS or estimate.faults or not estimate.curve.has_formula:
        return None
    half = estimate.uncertainty_of(np.eye(len(names))).half_width(0.95) + 1e-9 * np.abs(theta)
    texts, values = {}, theta.copy()
    for j, (name, value) in enumerate(zip(names, theta.tolist(), strict=True)):
        if text := _held(abs(value), half[j]):
            texts[name], values[j] = "-" * (value < 0) + text, math.copysign(_VALUES[text], value)
    held = np.isin(names, list(texts))
    if not texts or not (estimate.optimum.exact or _allowed(estimate, values, held)):
        return None
    problem = estimate.optimum.problem
    if not held.all():
        limits = limits_for(estimate.curve, None, {n: values[names.index(n)] for n in texts})
        if not (rest := descend(replace(problem, limits=limits), values)):
            return None
        values = rest.theta
    rounded = replace(estimate, optimum=examine(problem, values))
    if not np.isfinite(rounded.optimum.cost) or rounded.soundness.flaw:
        return None
    formula = rounded_formula(rounded, "text", texts)
    estimates = [
        f"{supported(theta[j], half[j])} ± {supported(half[j], half[j])} for {texts[names[j]]}"
        for j in np.flatnonzero(held)
    ]
    given = "" if estimate.optimum.exact else f" The runs give {listed(estimates)}."
    return Offer(formula, f"With round numbers: {formula}.{given}")


def _held(value: float, half_width: float) -> str:
    """The plainest round number in an interval, or none."""
    near = (t for t, each in _VALUES.items() if abs(each - value) <= half_width < _WIDEST[t] * each)
    return next(near, "")


def _allowed(estimate: Estimate, values: np.ndarray, held: np.ndarray) -> bool:
    """By Wald's test, at 1% as each has passed at 5% already."""
    errors = estimate.stderr[held]
    miss = (values - estimate.theta)[held] / errors
    correlation = estimate.matrix[held][:, held] / np.outer(errors, errors)
    statistic = miss @ np.linalg.pinv(correlation) @ miss
    return bool(statistic <= estimate.covariance.critical(len(miss), 0.99))
