"""From users' starts, bounds and fixed values, given by name, to the solver's problem."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from curves.curve import Curve
from curves.errors import InputError, suggestion
from curves.operations import Array
from metamodel.estimation.noise.noise_model import Noise
from metamodel.solver.problem import TRANSFORMS, Limits, Problem
from metamodel.support.arguments import finite_number

Values = Mapping[str, float]
Bounds = Mapping[str, tuple[float | None, float | None]]


def by_index(curve: Curve, what: str, given: Any) -> dict[int, Any]:
    """From a mapping by name or, as in `curve_fit`, a sequence of all the parameters in order."""
    names = curve.parameters
    if given is None:
        return {}
    if (
        what != "bounds"
        and isinstance(given, list | tuple | np.ndarray)
        and len(given) == len(names)
    ):
        return dict(enumerate(given))
    if not hasattr(given, "items"):
        raise InputError(
            f"{what} must map names to values. The parameters are: {', '.join(names)}."
        )
    for name, _ in given.items():
        if name not in names:
            raise InputError(
                f"{what} names {name!r}, which is no parameter of {curve.name}."
                f"{suggestion(str(name), names)} Its parameters are: {', '.join(names)}."
            )
    return {names.index(name): value for name, value in given.items()}


def indices_of(curve: Curve, what: str, names: Any) -> list[int]:
    """Of one name or several, each once. None stands for all the parameters."""
    names = curve.parameters if names is None else names
    several = list(names) if np.iterable(names) and not isinstance(names, str) else [names]
    if not several:
        raise InputError(f"{what} names no parameter.")
    return list(by_index(curve, what, dict.fromkeys(map(str, several))))


def limits_for(curve: Curve, bounds: Bounds | None, fixed: Values | None) -> Limits:
    size = len(curve.parameters)
    lower, upper, held = np.full(size, -np.inf), np.full(size, np.inf), np.full(size, np.nan)
    positive = np.array([name in curve.positive for name in curve.parameters])
    for j, pair in by_index(curve, "bounds", bounds).items():
        try:
            low, high = pair
            lower[j] = -math.inf if low is None else float(low)
            upper[j] = math.inf if high is None else float(high)
        except (TypeError, ValueError):
            lower[j] = math.nan
        if not lower[j] <= upper[j] or (positive[j] and upper[j] <= 0):
            raise InputError(
                f"The bounds of {curve.parameters[j]} must be a pair (lower, upper), in that order"
                f"{' and reaching above zero' * int(positive[j])}, not {pair!r}."
            )
        if lower[j] == upper[j]:
            held[j] = lower[j]
    for j, value in _numbers(curve, "fixed", fixed, lower, upper).items():
        held[j] = value
    return Limits(lower, upper, positive & np.isnan(held), held)


def start_values(curve: Curve, limits: Limits, start: Any) -> dict[int, float]:
    values = _numbers(curve, "start", start, limits.lower, limits.upper)
    for j, value in values.items():
        if limits.positive[j] and value <= 0:
            raise InputError(f"The start of {curve.parameters[j]} must be positive, not {value}.")
    return values


def _numbers(curve: Curve, what: str, given: Any, lower: Array, upper: Array) -> dict[int, float]:
    values = {}
    for j, value in by_index(curve, what, given).items():
        values[j] = finite_number(f"The {what} value of {curve.parameters[j]}", value)
        if not lower[j] <= values[j] <= upper[j]:
            raise InputError(f"The {what} value of {curve.parameters[j]} is outside its bounds.")
    return values


def problem_for(noise: Noise, curve: Curve, limits: Limits) -> Problem:
    errors, transform = noise.errors, TRANSFORMS.get(noise.settings.transform or "")
    x = np.ascontiguousarray(errors.moments.runs.inputs.T)
    return Problem(curve.model, x, errors.moments.mean, errors.whitening, limits, transform)
