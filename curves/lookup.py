"""Finding curves: by name, by family, or from whatever a user gives as a curve."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from curves.black_box import Function
from curves.curve import (
    SHIFTED,
    Curve,
    FunctionCurve,
    for_columns,
    relabelled,
    takes_any_columns,
    with_parts,
)
from curves.entries import several_inputs
from curves.entries.one_input import BY_NAME
from curves.errors import InputError, suggestion
from curves.functions import from_function, parameter_names
from curves.labels import SWITCH, as_user_meant
from curves.levels import by_level, over_all_inputs, shifted
from curves.operations import Array
from curves.parser import NAME

CurveLike = str | Curve | Function

_LONGEST_LISTED = 10_000
FAMILIES = (*dict.fromkeys(curve.family for curve in BY_NAME.values()), several_inputs.FAMILY)


def _key(name: str) -> str:
    return name.strip().lower().replace("-", "_").replace(" ", "_")


def catalogue(inputs: int = 1, family: str | None = None) -> tuple[Curve, ...]:
    """The curves of the catalogue.

    Parameters
    ----------
    inputs : int, default 1
        The number of inputs that the curves take.
    family : str, optional
        Only the curves of this family, such as ``"sigmoid"`` or ``"queueing"``.

    Returns
    -------
    tuple of Curve

    Examples
    --------
    >>> import curves
    >>> [curve.name for curve in curves.catalogue(family="peak")]
    ['gaussian', 'lorentzian', 'lognormal_peak', 'bent_line']
    """
    if not isinstance(inputs, int) or inputs < 1:
        raise InputError(f"The number of inputs must be 1 or more, not {inputs!r}.")
    if family is not None and _key(family) not in FAMILIES:
        raise InputError(
            f"Unknown family {family!r}.{suggestion(family, FAMILIES)} "
            f"The families are: {', '.join(FAMILIES)}."
        )
    found = list(BY_NAME.values()) if inputs == 1 else []
    for build in several_inputs.builders(inputs).values() if inputs > 1 else ():
        # With dozens of inputs some formulas are too long to be of use, or to be read at all.
        with suppress(InputError):
            if len((curve := build()).formula) <= _LONGEST_LISTED:
                found.append(curve)
    return tuple(curve for curve in found if family is None or curve.family == _key(family))


def get(name: str, inputs: int | None = None) -> Curve:
    """One curve of the catalogue.

    Parameters
    ----------
    name : str
        Its name. A misspelt one gets a suggestion.
    inputs : int, optional
        The number of inputs. A curve of several inputs is built for two by default.

    Returns
    -------
    Curve

    Examples
    --------
    >>> import curves
    >>> curves.get("power_law", inputs=2).formula
    'scale*x1^exponent1*x2^exponent2'
    """
    key = _key(str(name))
    if key in BY_NAME and inputs in (None, 1):
        return BY_NAME[key]
    builders = several_inputs.builders(max(inputs or 2, 2))
    if key == "linear":
        key = "first_order"
    if key in builders and inputs != 1:
        return builders[key]()
    if key in builders or key in BY_NAME:
        raise InputError(
            f"The curve {key} is not for data with {inputs} input(s). "
            f"`metamodel curves --inputs {inputs}` lists those that are."
        )
    raise InputError(
        f"Unknown curve {name!r}.{suggestion(key, [*BY_NAME, *builders])} "
        "`metamodel curves` lists them all."
    )


def product(*factors: str | Curve) -> Curve:
    """The product of curves, one for each input.

    Parameters
    ----------
    *factors : str or Curve
        Two or more curves of one input, as names, formulas or curves.

    Returns
    -------
    Curve
        Each parameter has the number of its input, and only the first scale is kept.

    Examples
    --------
    >>> import curves
    >>> curves.product("power", "hyperbola").parameters
    ('scale1', 'exponent1', 'bend2')
    """
    if len(factors) < 2:
        raise InputError("A product needs a curve for each of two or more inputs.")
    return several_inputs.product([_curve(factor, 1) for factor in factors])


def of_combination(curve: str | Curve, inputs: int) -> Curve:
    """A curve of one input, applied to the weighted sum x1 + weight2·x2 + ...

    Parameters
    ----------
    curve : str or Curve
        A curve of one input, as a name, a formula or a curve.
    inputs : int
        The number of inputs in the sum, two or more.

    Returns
    -------
    Curve

    Examples
    --------
    >>> import curves
    >>> curves.of_combination("exponential", inputs=2).formula
    'scale*exp(rate*(x1 + weight2*x2))'
    """
    if not isinstance(inputs, int) or inputs < 2:
        raise InputError(f"A combination needs two or more inputs, not {inputs!r}.")
    return several_inputs.of_combination(_curve(curve, 1), inputs)


def _curve(given: Any, inputs: int) -> Curve:
    if isinstance(given, Curve):
        return given
    if not isinstance(given, str):
        raise InputError(
            f"A curve is a name, a formula, a Curve or a function, not {type(given).__name__}."
        )
    # A lone word is a misspelt name far more often than a formula for a constant.
    word = given.strip()
    is_name = (NAME.fullmatch(word) and len(word) > 2) or _key(word) in BY_NAME
    return get(word, inputs) if is_name else Curve(given)


def _unlimited(parameters: tuple[str, ...]) -> tuple[Array, Array]:
    return np.outer([-np.inf, np.inf], np.ones(len(parameters))), np.full(len(parameters), np.nan)


@dataclass(frozen=True)
class Calling:
    """What must be known before a Python function is first called."""

    # The length of a list of starts.
    count: int | None = None
    # From the names of the parameters to their bounds and starts, as `FunctionModel` takes them.
    limits: Callable[[tuple[str, ...]], tuple[Array, Array]] = _unlimited


def resolve(
    given: CurveLike,
    columns: Sequence[str],
    x: Array,
    labels: Sequence[Sequence[str]] = (),
    per_level: Sequence[str] = (),
    calling: Calling = Calling(),
) -> Curve:
    """The curve, ready for the data `x` (inputs, points) with these column names.

    `labels` go by column, and are empty for a number. A curve may name the categories itself, or
    else be one of the numeric inputs alone. The parameters in `per_level` get a value a level.
    """
    data = _Data(tuple(columns), x, tuple(map(tuple, labels)) or ((),) * len(columns), calling)
    if isinstance(given, str) and _key(given).endswith(SHIFTED) and NAME.fullmatch(given):
        curve = shifted(data.of_numeric_inputs(_key(given).removesuffix(SHIFTED)), x)
    elif not any(labels):
        curve = data.of_all_inputs(given)
    elif isinstance(given, FunctionCurve):
        read = len(x[given.black_box.rows]) if given.labels else len(given.inputs)
        curve = data.of_numeric_inputs(given) if read < len(x) else data.of_all_inputs(given)
    else:
        curve = data.with_categories(given, bool(per_level))
    return by_level(curve, per_level, x) if per_level else curve


@dataclass(frozen=True, eq=False)
class _Data:
    columns: tuple[str, ...]
    x: Array
    labels: tuple[tuple[str, ...], ...]
    calling: Calling

    def with_categories(self, given: CurveLike, per_level: bool) -> Curve:
        if isinstance(given, str | Curve):
            with suppress(InputError):
                given = curve if takes_any_columns(curve := _curve(given, 1)) else given
        if isinstance(given, Curve):
            whole = takes_any_columns(given) or len(given.inputs) == len(self.columns)
            # With one category and no number, the catalogue's x is not that category.
            if whole and (given.labels or given.inputs != ("x",) or takes_any_columns(given)):
                return self.of_all_inputs(given)
        elif not per_level and set(self.labels) <= {(), SWITCH}:
            # True and false are 1 and 0 to any curve that has an input for them.
            with suppress(InputError):
                curve = self.of_all_inputs(given)
                if not (isinstance(curve, FunctionCurve) and curve.black_box.failure):
                    return curve
        return self.of_numeric_inputs(given)

    def of_all_inputs(self, given: CurveLike) -> Curve:
        categories = [name for name, known in zip(self.columns, self.labels, strict=True) if known]
        if isinstance(given, FunctionCurve):
            curve = self._from_function(given.black_box.function, given.parameters)
            curve = replace(curve, name=given.name)
        elif callable(given) and not isinstance(given, Curve):
            curve = self._from_function(given, parameter_names(given, self.calling.count))
        else:
            curve = for_columns(_curve(given, len(self.columns)), self.columns, self.x, categories)
        if curve.from_runs and not curve.labels:
            return relabelled(curve, self.labels)
        labels = {
            name: known for name, known in zip(curve.inputs, self.labels, strict=True) if known
        }
        if not (labels or curve.labels or {'"', "'"} & set(curve.formula)):
            return curve
        columns = dict(zip(curve.inputs, self.columns, strict=True))
        curve = with_parts(curve, lambda root: as_user_meant(root, labels, columns))
        return replace(curve, labels=self.labels)

    def of_numeric_inputs(self, given: CurveLike) -> Curve:
        rows = [j for j, known in enumerate(self.labels) if not known]
        columns = tuple(self.columns[j] for j in rows) or ("x",)
        x = self.x[rows] if rows else self.x[:1]
        curve = _Data(columns, x, ((),) * len(columns), self.calling).of_all_inputs(given)
        if not rows and (not curve.has_formula or curve.inputs[0] in curve.expression.names):
            raise InputError(
                f"{curve.name} needs an input that is a number, and all of these are categories. "
                'Fit "constant" with per_level="level" for the mean at each level.'
            )
        return over_all_inputs(curve, self.columns, self.labels)

    def _from_function(self, function: Function, parameters: tuple[str, ...]) -> Curve:
        return from_function(function, parameters, self.x, *self.calling.limits(parameters))
