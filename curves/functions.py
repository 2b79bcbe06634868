"""Python functions in the style of `curve_fit` as curves.

A function made of arithmetic and NumPy's elementary functions is called once on symbols, which
gives its formula. Any other is used as a black box, with numerical derivatives.
"""

import inspect
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from curves import calculus
from curves.errors import FitError, InputError
from curves.expression import Node, node, number, symbol
from curves.guesses import Guesser
from curves.model import Model
from curves.operations import ALIASES, FUNCTIONS, Array
from curves.parser import MAX_DEPTH

Function = Callable[..., Any]

_UFUNCS = (
    {name: name for name in FUNCTIONS}
    | ALIASES
    | {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "negative": "neg"}
)


def parameter_names(function: Function) -> tuple[str, ...]:
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        arguments = {}.values()  # type: ignore[assignment]
    names = [a.name for a in arguments if a.kind in (a.POSITIONAL_ONLY, a.POSITIONAL_OR_KEYWORD)]
    if len(names) < 2 or any(a.kind is a.VAR_POSITIONAL for a in arguments):
        raise InputError("A function must name its input and each parameter, as in f(x, a, b).")
    return tuple(names[1:])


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


class FunctionModel(Model):
    precision = 1e-8
    has_kinks = True

    def __init__(self, function: Function, size: int, sample: Array) -> None:
        """`sample` is inputs on which to try the function."""
        self.function = function
        self.size = size
        self._spans = np.where(np.ptp(sample, axis=1) > 0, np.ptp(sample, axis=1), 1.0)
        self._style = ""
        self._failure: Exception | None = None
        with np.errstate(all="ignore"):
            self._find_calling_style(sample)
            self.linear = () if self._failure else self._find_linear(sample)

    def _find_calling_style(self, x: Array) -> None:
        """On whole arrays if the function takes them, else one point at a time."""
        for self._style in ("rows", "columns", "points"):
            try:
                self._call(x, np.linspace(0.5, 1.5, self.size))
            except Exception as error:
                self._failure = self._failure or error
            else:
                self._failure = None
                return

    def _call(self, x: Array, theta: Array) -> Array:
        given = x[0] if len(x) == 1 else x
        if self._style != "points":
            result = self.function((given if self._style == "rows" else given.T).copy(), *theta)
            return np.broadcast_to(np.asarray(result, dtype=float), x.shape[-1])
        return np.array([self._call_one(point, theta) for point in given.T])

    def _call_one(self, point: Any, theta: Array) -> float:
        try:
            return float(self.function(point, *theta))
        except (ArithmeticError, ValueError):  # How the math module says "undefined".
            return np.nan

    def _find_linear(self, x: Array) -> tuple[int, ...]:
        """Parameters with zero second differences at every trial where the function is finite."""
        rng = np.random.default_rng(0)
        trials = self.guess(x, np.ones(x.shape[1]), {}, 60, rng)
        steps = np.eye(self.size)[:, None, :] * trials * 0.7
        centre = self.value(x, trials)
        moved = [self.value(x, trials + step) for step in steps]

        def curved(j: int, k: int) -> bool:
            both = self.value(x, trials + steps[j] + steps[k])
            size = np.abs(both) + np.abs(moved[j]) + np.abs(moved[k]) + np.abs(centre)
            return bool((np.abs(both - moved[j] - moved[k] + centre) > 1e-9 * size).any())

        every = range(self.size)
        still = [not (np.abs(values - centre) > 0).any() for values in moved]
        return calculus.linear_subset(
            [{k for k in every if still[j] or curved(j, k)} for j in every]
        )

    def value(self, x: Array, theta: Array) -> Array:
        if theta.ndim > 1:
            return np.array([self.value(x, row) for row in theta]).reshape(-1, x.shape[-1])
        if self._failure:
            raise FitError(f"The function cannot be called: {self._failure!r}") from self._failure
        try:
            return self._call(x, theta)
        except Exception:  # It works elsewhere, so these parameters are outside its domain.
            return np.full(x.shape[-1], np.nan)

    def jacobian(self, x: Array, theta: Array, *, rough: bool = False) -> Array:
        if theta.ndim > 1:
            rows = [self.jacobian(x, row) for row in theta]
            return np.array(rows).reshape(len(theta), self.size, x.shape[-1])
        here = self.value(x, theta)
        return np.array([self._derivative(x, theta, j, here) for j in range(self.size)])

    def _derivative(self, x: Array, theta: Array, j: int, here: Array) -> Array:
        """A central difference, with a step that moves the function by about 1e-5 of its size.

        The parameter's own size is a poor guide: a midpoint may be 0, or a Unix time.
        """
        step = (1.0 if j in self.linear else 2e-6) * (abs(theta[j]) or 1.0)
        slopes = []
        for _ in range(6):
            ahead, behind = theta.copy(), theta.copy()
            ahead[j], behind[j] = theta[j] + step, theta[j] - step
            above, below = self.value(x, ahead), self.value(x, behind)
            slopes.append((above - below) / (ahead[j] - behind[j]))
            share = np.abs([above - here, below - here]).max() / np.abs(here).max()
            if j in self.linear or not (share < 1e-7 or 2e-4 < share < np.inf):
                return slopes[-1]
            step *= min(1e-5 / share, 1e6)
        return slopes[0]

    def slopes(self, x: Array, theta: Array) -> Array:
        rows = []
        for values, span, unit in zip(x, self._spans, np.eye(len(x))[:, :, None], strict=True):
            step = 2e-6 * np.where(values != 0, np.minimum(np.abs(values), span), span)
            ahead, behind = x + step * unit, x - step * unit
            rise = self.value(ahead, theta) - self.value(behind, theta)
            rows.append(rise / (ahead - behind).sum(axis=0))
        return np.stack(rows, axis=-2)

    def basis(self, x: Array, theta: Array, linear: tuple[int, ...]) -> Array:
        zeroed = theta.copy()
        zeroed[..., linear] = 0.0
        rest = self.value(x, zeroed)
        columns = [self.value(x, zeroed + np.eye(self.size)[j]) - rest for j in linear]
        return np.stack([*columns, rest], axis=-2)

    def magnitude(self, x: Array, theta: Array) -> Array:
        """Only the linear terms can be seen from outside."""
        terms = self.basis(x, theta, self.linear)[..., :-1, :] * theta[..., self.linear, None]
        return np.abs(terms).sum(axis=-2)

    def singular_factors(self, x: Array, theta: Array) -> None:
        return None

    def switches(self, x: Array, theta: Array) -> tuple[Array, Array]:
        """A function that has branches mostly changes them where an input passes a parameter."""
        others = [j for j in range(self.size) if j not in self.linear]
        gaps = theta[others, None] - np.unique(x)
        return gaps.ravel(), np.repeat(np.eye(self.size)[others], gaps.shape[1], axis=0)

    def guess(
        self, x: Array, y: Array, known: Mapping[int, float], count: int, rng: np.random.Generator
    ) -> Array:
        """With no formula to read, each parameter may be any kind of quantity."""
        draw = Guesser((), x, count, rng)
        rows = np.arange(count)
        theta = np.empty((count, self.size))
        for j in range(self.size):
            which = rng.integers(len(x), size=count)
            place, size = draw.locations()[which, rows], draw.sizes(0.03, 30, 0.7)
            span, level = draw.span[which, 0], np.abs(y).max()
            kinds = [size, place, place, -1 / place, size * span / 10, size / span, size / span]
            kinds += [size * level, size / level, size * level / span, size / span**2]
            drawn = np.array(kinds)[rng.integers(len(kinds), size=count), rows]
            theta[:, j] = known.get(j, drawn)
        return theta
