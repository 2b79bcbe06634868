"""Finding curves: by name, by family, or from whatever a user gives as a curve."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from curves import several_inputs
from curves.curve import Curve, for_columns, from_function
from curves.errors import InputError, suggestion
from curves.functions import Function
from curves.one_input import CURVES
from curves.operations import Array
from curves.parser import NAME

CurveLike = str | Curve | Function

_BY_NAME = {curve.name: curve for curve in CURVES}
FAMILIES = (*dict.fromkeys(curve.family for curve in CURVES), several_inputs.FAMILY)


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
    found = list(CURVES) if inputs == 1 else []
    for build in several_inputs.builders(inputs).values() if inputs > 1 else ():
        with suppress(InputError):  # With dozens of inputs some formulas pass the length limit.
            found.append(build())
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
    if key in _BY_NAME and inputs in (None, 1):
        return _BY_NAME[key]
    builders = several_inputs.builders(max(inputs or 2, 2))
    if key == "linear":
        key = "first_order"
    if key in builders and inputs != 1:
        return builders[key]()
    if key in builders or key in _BY_NAME:
        raise InputError(
            f"The curve {key} is not for data with {inputs} input(s). "
            f"`metamodel curves --inputs {inputs}` lists those that are."
        )
    raise InputError(
        f"Unknown curve {name!r}.{suggestion(key, [*_BY_NAME, *builders])} "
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
    is_name = (NAME.fullmatch(word) and len(word) > 2) or _key(word) in _BY_NAME
    return get(word, inputs) if is_name else Curve(given)


def resolve(given: CurveLike, columns: Sequence[str], x: Array) -> Curve:
    """The curve, ready for the data `x` (inputs, points) with these column names."""
    if callable(given) and not isinstance(given, Curve):
        return from_function(given, x)
    return for_columns(_curve(given, len(columns)), columns, x)
