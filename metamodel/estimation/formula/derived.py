"""Intervals and tests for functions of the parameters, by the delta method.

With gradient g at the estimates, a function has the variance gᵀ Cov g. Several, with their
gradients as the rows of A, have the covariance A Cov Aᵀ. For linear functions both are exact.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import FitError, InputError, suggestion
from curves.expression import Node
from curves.model import Model, formula_model
from curves.operations import Array
from curves.parser import NAME, parse
from metamodel.estimation.distributions import TestResult
from metamodel.estimation.formula.ellipsoid import require_identified, stated_values
from metamodel.estimation.formula.estimate import Estimate
from metamodel.support import cells
from metamodel.support.arguments import check_choice, check_probability, finite_number
from metamodel.support.document import Block, Tabular
from metamodel.support.formatting import listed, number
from metamodel.support.frames import as_pandas
from metamodel.support.numerics import norms, quietly
from metamodel.support.warnings import announce

_NO_INPUTS = np.empty((0, 1))
_NAMED = re.compile(rf"\s*(?:({NAME.pattern})|`([^`]+)`)\s*[=~](?!=)")
_BY_LEVEL = re.compile(rf"`[^`]*`|(?P<name>(?:{NAME.pattern})\[[^]`]+\])")
# An interval misleads if the function strays from its tangent by this share of the half-width.
_BENT = 0.3


def _parsed(text: str) -> Node:
    """A parameter by level, such as slope[fifo], needs no backticks here."""
    return parse(_BY_LEVEL.sub(lambda found: f"`{found[0]}`" if found["name"] else found[0], text))


def labelled(expressions: Iterable[str]) -> dict[str, str]:
    """Each expression under the name before its equals sign, or else under its own text."""
    found: dict[str, str] = {}
    for text in expressions:
        _parsed(text)
        named = _NAMED.match(text)
        label = (named[1] or named[2]) if named else text.strip()
        if found.setdefault(label, text) != text:
            raise InputError(f"Two derived quantities are both called {label!r}.")
    return found


def derived_table(rows: Mapping[str, pd.Series]) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), list(rows), ["estimate", "stderr", "lower", "upper"])


def derived_blocks(table: pd.DataFrame, level: float = 0.95) -> list[Block]:
    rows = [
        [str(name), cells.supported(value, se), cells.number(se, 2), cells.between(ends, se)]
        for name, value, se, *ends in table.itertuples()
    ]
    header = ["Derived quantity", "Estimate", "Std. error", "Interval"]
    caption = f"Each interval covers its own quantity with {number(100 * level)}% confidence."
    return [Tabular(header, rows, caption)] if rows else []


@quietly
def derived(estimate: Estimate, expression: str, level: float) -> pd.Series:
    check_probability("level", level)
    model, value, gradient = _linearised(estimate, expression)
    found = _interval(estimate, value, gradient, level)
    half, root = found.upper - value, estimate.covariance.root
    if 1e-9 * abs(value) < half < np.inf:
        # The likeliest parameters at which the tangent reaches each end of the interval.
        shift = root @ (gradient @ root) * half / found.stderr**2
        ends = model.value(_NO_INPUTS, estimate.theta + np.outer([-1, 1], shift))[:, 0]
        if not (np.abs(ends - [found.lower, found.upper]) <= _BENT * half).all():
            announce(
                f"The interval for {expression.strip()} is only rough: the function is far "
                "from linear over the values that the parameters may have. More runs would "
                "narrow those."
            )
    return found


def combination(estimate: Estimate, weights: Any, level: float, method: str) -> pd.Series:
    check_probability("level", level)
    check_choice("method", method, ("individual", "scheffe"))
    gradient = _weights(estimate, weights)
    value = float(gradient @ estimate.theta)
    return _interval(estimate, value, gradient, level, method == "scheffe")


def _weights(estimate: Estimate, given: Any) -> Array:
    chosen, stated = stated_values(estimate, "weights", given)
    return np.bincount(chosen, stated, len(estimate.theta))


def _linearised(estimate: Estimate, expression: Any) -> tuple[Model, float, Array]:
    """The expression as a function of the parameters, with its value and gradient."""
    names = estimate.curve.parameters
    if not isinstance(expression, str):
        raise InputError(f'An expression is text, such as "2*{names[0]}", not {expression!r:.60}.')
    root = _parsed(expression)
    unknown = sorted(root.names - set(names))
    if unknown or not root.names:
        cause = f"{unknown[0]!r}, which is " if unknown else ""
        raise InputError(
            f"{expression!r} names {cause}no parameter of {estimate.curve.name}."
            f"{suggestion(unknown[0], names) if unknown else ''} "
            f"Its parameters are: {', '.join(names)}."
        )
    model = formula_model(root, (), names)
    value = float(model.value(_NO_INPUTS, estimate.theta)[0])
    gradient = np.where(estimate.free, model.jacobian(_NO_INPUTS, estimate.theta)[:, 0], 0.0)
    used = [j for j, name in enumerate(names) if name in root.names]
    place = listed(f"{names[j]} = {number(estimate.theta[j])}" for j in used)
    if not np.isfinite([value, *gradient]).all():
        raise FitError(f"{expression!r} has no finite value and slope at the estimates, {place}.")
    if estimate.free[used].any() and not gradient.any():
        raise FitError(f"{expression!r} is flat at {place}, so it has no standard error there.")
    return model, value, gradient


def _left_open(estimate: Estimate, gradients: Array) -> Array:
    """A combination of unidentified parameters can be known, unless they run off to infinity."""
    runaway = any(fault.kind == "at_infinity" for fault in estimate.search_faults)
    involved = gradients[:, estimate.unidentified].any(axis=1)
    return np.isinf(estimate.stderr_of(gradients)) | (involved & runaway)


def _interval(
    estimate: Estimate, value: float, gradient: Array, level: float, scheffe: bool = False
) -> pd.Series:
    row, stderr, half = gradient[None], np.inf, np.inf
    if not _left_open(estimate, row)[0]:
        error = estimate.uncertainty_of(row)
        reach = error.reach(estimate.simultaneous(level)) if scheffe else error.half_width(level)
        stderr, half = error.stderr[0], reach[0]
    ends = {"lower": value - half, "upper": value + half}
    return pd.Series({"estimate": value, "stderr": stderr, **ends})


@quietly
def test_values(estimate: Estimate, values: Any, weights: Any) -> TestResult:
    names, covariance = estimate.curve.parameters, estimate.covariance
    if weights is None and not (hasattr(values, "items") and set(dict(values)) - set(names)):
        chosen, stated = stated_values(estimate, "values", values)
        require_identified(estimate, chosen)
        if fixed := [names[j] for j in chosen if not estimate.free[j]]:
            raise InputError(f"A fixed parameter cannot be tested: {listed(fixed)}.")
        differences = estimate.theta[chosen] - stated
    else:
        gradients, differences = _constraints(estimate, values, weights)
        covariance = replace(covariance, influence=gradients @ covariance.influence)
        chosen = np.arange(len(gradients))
    test = covariance.test(chosen, differences)
    if test is None:
        raise FitError(f"There are too few replications to test {len(chosen)} values at once.")
    return test


def _constraints(estimate: Estimate, values: Any, weights: Any) -> tuple[Array, Array]:
    """A, and Aθ̂ − c."""
    if weights is None:
        texts, stated = zip(*values.items(), strict=True)
        if equations := [text for text in texts if _NAMED.match(str(text))]:
            raise InputError(f'Write {equations[0]!r} with a value, as in {{"a - b": 0}}.')
        _, found, rows = zip(*(_linearised(estimate, text) for text in texts), strict=True)
        gradients = np.array(rows)
    else:
        gradients = np.array([_weights(estimate, row) for row in _rows(weights)])
        found = tuple(gradients @ estimate.theta)
        stated = tuple(values) if np.ndim(values) == 1 else (values,) * len(found)
        if len(stated) != len(found):
            raise InputError(f"values needs one number for each of the {len(found)} combinations.")
    differences = np.subtract(found, [finite_number("A stated value", each) for each in stated])
    gradients = gradients * estimate.free
    if not gradients.any(axis=1).all():
        raise InputError("Each combination must hold a parameter that is fitted.")
    if _left_open(estimate, gradients).any():
        raise FitError("The data do not identify one of these combinations.")
    # In standard errors, so that the units of the parameters do not matter.
    scaled = gradients @ estimate.optimum.root
    if np.linalg.matrix_rank(scaled / norms(scaled)[:, None], 1e-10) < len(scaled):
        raise InputError("Some of these combinations follow from the others. Leave those out.")
    return gradients, differences


def _rows(weights: Any) -> list[Any]:
    if isinstance(weights := as_pandas(weights), pd.DataFrame):
        rows = [row for _, row in weights.iterrows()]
    elif isinstance(weights, list | tuple | np.ndarray) and not any(map(np.isscalar, weights)):
        rows = list(weights)
    else:
        rows = [weights]
    if not rows:
        raise InputError("weights has no rows.")
    return rows
