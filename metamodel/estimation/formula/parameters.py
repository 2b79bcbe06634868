"""From users' curves, starts, bounds and fixed values to the solver's problem."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from curves.curve import Curve
from curves.errors import InputError, suggestion
from curves.levels import plain_name
from curves.lookup import Calling, CurveLike, resolve
from curves.operations import Array
from metamodel.data import Experiment
from metamodel.estimation.noise.noise_model import Noise
from metamodel.region import InputSpace, label_text
from metamodel.solver.problem import Limits, Problem
from metamodel.support.arguments import finite_number

Values = Mapping[str, float]
Bounds = Mapping[str, tuple[float | None, float | None]]


def label_texts(space: InputSpace) -> tuple[tuple[str, ...], ...]:
    return tuple(tuple(map(label_text, labels)) for labels in space.labels)


def curve_for(
    runs: Experiment,
    given: CurveLike,
    per_level: Sequence[str] | str | None = None,
    calling: Calling = Calling(),  # noqa: B008 - it is frozen
) -> Curve:
    """The curve with an input for each of the runs' inputs, categories included."""
    if not isinstance(per_level, str | Iterable | None):
        raise InputError(f"per_level must be names of parameters, not {per_level!r}.")
    names = [per_level] if isinstance(per_level, str) else [] if per_level is None else [*per_level]
    return resolve(given, runs.x_names, runs.inputs.T, label_texts(runs.space), names, calling)


def calling_for(start: Any, bounds: Bounds | None, fixed: Values | None) -> Calling:
    def limits(parameters: tuple[str, ...]) -> tuple[Array, Array]:
        names = _Names("the function", parameters)
        found = limits_for(names, _plain(bounds), _plain(fixed))
        hints = start_values(names, found, _plain(start))
        values = [hints.get(j, np.nan) for j in range(len(parameters))]
        return np.array([found.lower, found.upper]), np.where(found.free, values, found.fixed)

    listed = isinstance(start, list | tuple) or (isinstance(start, np.ndarray) and start.ndim == 1)
    return Calling(len(start) if listed else None, limits)


def _plain(given: Any) -> Any:
    """Without what is meant for single levels."""
    if not isinstance(given, Mapping):
        return given
    return {name: value for name, value in given.items() if "[" not in str(name)}


class _Names(NamedTuple):
    """What is known of a Python function's parameters before it is a curve."""

    name: str
    parameters: tuple[str, ...]
    positive: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()


def by_index(curve: Curve | _Names, what: str, given: Any, pooled: bool = False) -> dict[int, Any]:
    """From a mapping by name or, as in `curve_fit`, a sequence of all the parameters in order.

    With `pooled`, as for a start, bound or fixed value, `rate` stands for each `rate[level]`
    that is not given too.
    """
    if isinstance(given, list | tuple | np.ndarray):
        if len(given) == len(curve.parameters):
            return dict(enumerate(given))
        if len(given) == len(plain := _plain_names(curve) if pooled else []):
            given = dict(zip(plain, given, strict=True))
    return _from_mapping(curve, what, given, pooled)


def _from_mapping(curve: Curve | _Names, what: str, given: Any, pooled: bool) -> dict[int, Any]:
    if given is None:
        return {}
    names, plain = curve.parameters, _plain_names(curve) if pooled else []
    if not hasattr(given, "items"):
        raise InputError(
            f"{what} must map names to values. The parameters are: {', '.join(names)}."
        )
    general: dict[int, Any] = {}
    for name, value in given.items():
        if name not in names and name not in plain:
            raise InputError(
                f"{what} names {name!r}, which is no parameter of {curve.name}."
                f"{suggestion(str(name), names)} Its parameters are: {', '.join(names)}."
            )
        if name not in names:
            general |= {j: value for j, each in enumerate(names) if plain_name(each) == name}
    return general | {names.index(name): value for name, value in given.items() if name in names}


def indices_of(curve: Curve, what: str, names: Any, pooled: bool = False) -> list[int]:
    """Of one name or several, each once. None stands for all the parameters."""
    names = curve.parameters if names is None else names
    several = list(names) if np.iterable(names) and not isinstance(names, str) else [names]
    if not several:
        raise InputError(f"{what} names no parameter.")
    return list(_from_mapping(curve, what, dict.fromkeys(map(str, several)), pooled))


def limits_for(curve: Curve | _Names, bounds: Bounds | None, fixed: Values | None) -> Limits:
    size = len(curve.parameters)
    lower, upper, held = np.full(size, -np.inf), np.full(size, np.inf), np.full(size, np.nan)
    positive = np.array([name in curve.positive for name in curve.parameters])
    for j, pair in _from_mapping(curve, "bounds", _by_name(curve, bounds), pooled=True).items():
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


def _by_name(curve: Curve | _Names, bounds: Any) -> Any:
    """`curve_fit`'s bounds are (lower, upper), each a number or a value for every parameter."""
    ends = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    if not isinstance(ends, list | tuple):
        return bounds
    names = _plain_names(curve)
    try:
        # A list of pairs is another convention, and with two parameters would be misread.
        if isinstance(ends, list) and any(isinstance(end, tuple) for end in ends):
            raise ValueError
        lower, upper = (np.broadcast_to(np.array(end, dtype=object), len(names)) for end in ends)
    except ValueError:
        raise InputError(
            "bounds must map names to pairs (lower, upper), or be one such pair with a value for "
            f"each parameter. The parameters are: {', '.join(names)}."
        ) from None
    return dict(zip(names, zip(lower, upper, strict=True), strict=True))


def _plain_names(curve: Curve | _Names) -> list[str]:
    return list(
        dict.fromkeys(map(plain_name, curve.parameters) if curve.labels else curve.parameters)
    )


def start_values(curve: Curve | _Names, limits: Limits, start: Any) -> dict[int, float]:
    values = _numbers(curve, "start", start, limits.lower, limits.upper)
    for j, value in values.items():
        if limits.positive[j] and value <= 0:
            raise InputError(f"The start of {curve.parameters[j]} must be positive, not {value}.")
    return values


def _numbers(
    curve: Curve | _Names, what: str, given: Any, lower: Array, upper: Array
) -> dict[int, float]:
    values = {}
    for j, value in by_index(curve, what, given, pooled=True).items():
        values[j] = finite_number(f"The {what} value of {curve.parameters[j]}", value)
        if not lower[j] <= values[j] <= upper[j]:
            raise InputError(f"The {what} value of {curve.parameters[j]} is outside its bounds.")
    return values


def problem_for(noise: Noise, curve: Curve, limits: Limits | None = None) -> Problem:
    errors, link = noise.errors, noise.settings.link
    limits = limits or limits_for(curve, None, None)
    x = np.ascontiguousarray(errors.moments.runs.inputs.T)
    return Problem(curve.model, x, errors.moments.mean, errors.whitening, limits, link)
