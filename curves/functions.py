"""Python functions in the style of `curve_fit` as curves.

A function made of arithmetic and NumPy's elementary functions is called once on symbols, which
gives its formula. Any other, or one whose values are not that formula's, is used as a black box.
"""

import inspect
from numbers import Real
from typing import Any

import numpy as np

from curves import notation
from curves.black_box import Function, FunctionModel
from curves.curve import Curve, FunctionCurve, generic_inputs
from curves.errors import InputError
from curves.expression import Node, node, number, symbol
from curves.operations import ALIASES, FUNCTIONS, Array
from curves.parser import MAX_DEPTH

_UFUNCS = {name: name for name in FUNCTIONS} | ALIASES
_UFUNCS |= {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "negative": "neg"}


def parameter_names(function: Function, count: int | None = None) -> tuple[str, ...]:
    """`count` is the length of a list of starts. Those behind *c are named c0, c1, ..."""
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        arguments = []
    named = [a for a in arguments if a.kind in (a.POSITIONAL_ONLY, a.POSITIONAL_OR_KEYWORD)][1:]
    names = [each.name for each in named]
    rest = next((each.name for each in arguments if each.kind is each.VAR_POSITIONAL), None)
    if not (count if rest else names):
        raise InputError(
            "A function must name its input and each parameter, as in f(x, a, b). "
            "For f(x, *c), give start as a list with a value for each parameter."
        )
    if count and rest:
        taken = set(names)
        names += [notation.distinct(f"{rest}{j}", taken) for j in range(count - len(names))]
    # As in curve_fit, parameters beyond the starts keep their defaults.
    if count and all(each.default is not each.empty for each in named[count:]):
        return tuple(names[:count])
    return tuple(names)


def from_function(
    function: Function, parameters: tuple[str, ...], x: Array, bounds: Array, start: Array
) -> Curve:
    """A curve for the inputs `x`, shaped (inputs, points). See `FunctionModel` for the rest."""
    name = getattr(function, "__name__", "function").replace("<lambda>", "")
    inputs = tuple(each + "_" * (each in parameters) for each in generic_inputs(len(x)))
    described: dict[str, Any] = {"name": name, "inputs": inputs, "parameters": parameters}
    black_box = FunctionModel(function, x, bounds, start)
    root = trace(function, inputs, parameters)
    if root is not None and root.names >= set(parameters):
        traced = Curve(notation.write(root), **described)
        if black_box.agrees_with(traced.model):
            return traced
    black_box.check_points_stand_alone(name or "given")
    formula = f"{name or 'f'}(x, {', '.join(parameters)})"
    return FunctionCurve(formula, black_box=black_box, **described)


class _Symbolic(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, expression: Node) -> None:
        self.expression = expression

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, out: Any = None) -> Any:
        if ufunc.__name__ == "square":
            return args[0] ** 2
        if ufunc.__name__ == "expit":
            return 1 / (1 + np.exp(-args[0]))
        op = _UFUNCS[ufunc.__name__]
        result = node(op, *map(_expression, args))
        # An update in place would also change the arrays that alias it.
        if method != "__call__" or out is not None or result.depth >= MAX_DEPTH // 2:
            raise TypeError("not a plain formula")
        return _Symbolic(result)

    def __bool__(self) -> bool:
        raise TypeError("not a plain formula")

    def __array__(self, *args: Any, **options: Any) -> Array:
        raise TypeError("not a plain formula")


def _expression(value: Any) -> Node:
    if isinstance(value, Real) and np.isfinite(float(value)):
        return number(float(value))
    return value.expression


class _Inputs(tuple[_Symbolic, ...]):
    """Several inputs, taken as x[0] in the way of `curve_fit`, or as columns, x[:, 0]."""

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple):
            first, second = key
            whole = (slice(None), ...)
            if first not in whole and second not in whole:
                raise TypeError("not a plain formula")
            key = second if first in whole else first
        return super().__getitem__(key)

    @property
    def T(self) -> "_Inputs":
        return self


def trace(function: Function, inputs: tuple[str, ...], parameters: tuple[str, ...]) -> Node | None:
    """The function's formula, or None if it has none."""
    x = [_Symbolic(symbol(name)) for name in inputs]
    try:
        result = function(
            x[0] if len(x) == 1 else _Inputs(x), *(_Symbolic(symbol(name)) for name in parameters)
        )
        return _expression(result)
    except Exception:  # Whatever it does with symbols, it may still work on numbers.
        return None
