"""A curve as numbers: values and derivatives for one parameter vector or for a batch.

Shapes: `x` is (inputs, n). `theta` is (m,) or (batch, m). Values are (n,) or (batch, n), and
derivatives (m, n) or (batch, m, n). An undefined value is NaN; callers silence the warnings.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from curves import calculus
from curves.errors import InputError
from curves.expression import Node, substitute, walk
from curves.operations import Array
from curves.starts.guesses import Guesser
from curves.starts.waves import Wave, find_waves
from curves.tape import Tape

# A tape keeps every intermediate array, and a long formula has thousands.
_MOST_POINTS_AT_ONCE = 8192


class Model(ABC):
    size: int
    # The relative accuracy of the derivatives, below which a direction counts as undetermined.
    precision: float
    linear: tuple[int, ...]
    # Whether `switches` may hold any.
    has_kinks: bool
    waves: Sequence[Wave] = ()

    @abstractmethod
    def value(self, x: Array, theta: Array) -> Array: ...

    @abstractmethod
    def jacobian(self, x: Array, theta: Array, *, rough: bool = False) -> Array:
        """The derivatives in the parameters. `rough` may leave NaN where a limit exists."""

    @abstractmethod
    def slopes(self, x: Array, theta: Array) -> Array:
        """The derivatives in the inputs, as (inputs, n)."""

    @abstractmethod
    def basis(self, x: Array, theta: Array, linear: tuple[int, ...]) -> Array:
        """The derivatives in some linear parameters, and last the value with those at zero."""

    @abstractmethod
    def magnitude(self, x: Array, theta: Array) -> Array:
        """The size of the terms behind each value. Its rounding error is ε times this."""

    @abstractmethod
    def singular_factors(self, x: Array, theta: Array) -> Array | None:
        """Rows that change sign at every pole, or None where these are not known."""

    @abstractmethod
    def switches(self, x: Array, theta: Array) -> tuple[Array, Array]:
        """Values that are zero where the curve changes branch at a point, and their gradients.

        The shapes are (k,) and (k, m), for one parameter vector.
        """

    @abstractmethod
    def guess(
        self, x: Array, y: Array, known: Mapping[int, float], count: int, rng: np.random.Generator
    ) -> Array:
        """`count` parameter vectors of sizes that suit these inputs and responses."""


class FormulaModel(Model):
    precision = 1e-13

    def __init__(self, root: Node, inputs: tuple[str, ...], parameters: tuple[str, ...]) -> None:
        if labels := [part.value for part in walk([root]) if part.op == "label"]:
            raise InputError(
                f"The label {labels[0]!r} is not compared with a category of any runs."
            )
        self.root = substitute(root, {})
        self.inputs = inputs
        self.parameters = parameters
        self.size = len(parameters)
        self._names = inputs + parameters
        self._gradient = calculus.gradient(self.root, parameters)
        tested = calculus.names_in_conditions(self.root)
        needs = [d.names | ({p} & tested) for p, d in zip(parameters, self._gradient, strict=True)]
        self.linear = calculus.linear_subset(
            [{j for j, name in enumerate(parameters) if name in names} for names in needs]
        )
        self._value = Tape([self.root], self._names)
        self._jacobian = Tape(self._gradient, self._names)
        self._switches = [s for s in calculus.switches(self.root) if s.names.difference(inputs)]
        self.has_kinks = bool(self._switches)
        self.waves = find_waves(self.root, inputs, parameters)
        self._bases: dict[tuple[int, ...], Tape] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return formula_model, (self.root, self.inputs, self.parameters)

    @cached_property
    def _jacobian_limits(self) -> Tape:
        return Tape(self._gradient, self._names, limits=True)

    @cached_property
    def _slopes(self) -> Tape:
        return Tape(calculus.gradient(self.root, self.inputs), self._names, limits=True)

    @cached_property
    def _terms(self) -> Tape:
        return Tape(calculus.rounding_terms(self.root), self._names)

    @cached_property
    def _factors(self) -> Tape:
        factors = calculus.singular_factors(self.root)
        return Tape([f for f in factors if not f.names.isdisjoint(self.inputs)], self._names)

    @cached_property
    def _switch_rows(self) -> Tape:
        rows = [(switch, *calculus.gradient(switch, self.parameters)) for switch in self._switches]
        return Tape([part for row in rows for part in row], self._names, limits=True)

    def value(self, x: Array, theta: Array) -> Array:
        (result,) = self._value(_arguments(x, theta))
        shape = (*theta.shape[:-1], x.shape[-1])
        return result if result.shape == shape else np.full(shape, result)

    def jacobian(self, x: Array, theta: Array, *, rough: bool = False) -> Array:
        result = _stacked(self._jacobian, x, theta)
        if rough or not np.isnan(result).any():
            return result
        return _stacked(self._jacobian_limits, x, theta)

    def slopes(self, x: Array, theta: Array) -> Array:
        return _stacked(self._slopes, x, theta)

    def basis(self, x: Array, theta: Array, linear: tuple[int, ...]) -> Array:
        if linear not in self._bases:
            rest = calculus.without(self.root, [self.parameters[j] for j in linear])
            self._bases[linear] = Tape([*(self._gradient[j] for j in linear), rest], self._names)
        return _stacked(self._bases[linear], x, theta)

    def magnitude(self, x: Array, theta: Array) -> Array:
        terms = np.abs(_stacked(self._terms, x, theta))
        return terms.sum(axis=-2, where=np.isfinite(terms))

    def singular_factors(self, x: Array, theta: Array) -> Array:
        return _stacked(self._factors, x, theta)

    def switches(self, x: Array, theta: Array) -> tuple[Array, Array]:
        rows = _stacked(self._switch_rows, x, theta).T.reshape(-1, 1 + self.size)
        return rows[:, 0], rows[:, 1:]

    def guess(
        self, x: Array, y: Array, known: Mapping[int, float], count: int, rng: np.random.Generator
    ) -> Array:
        values = Guesser(self.inputs, x, count, rng).fill(
            self.root,
            y,
            known={self.parameters[j]: value for j, value in known.items()},
            linear={self.parameters[j] for j in self.linear if j not in known},
        )
        return np.stack([np.full(count, values.get(name, 1.0)) for name in self.parameters], axis=1)


@lru_cache(maxsize=512)
def formula_model(root: Node, inputs: tuple[str, ...], parameters: tuple[str, ...]) -> Model:
    return FormulaModel(root, inputs, parameters)


def _arguments(x: Array, theta: Array) -> Sequence[Any]:
    # Iterating over an array is slow, so the rows are taken by index.
    columns = theta if theta.ndim == 1 else theta.T[:, :, None]
    return [x[j] for j in range(len(x))] + [columns[j] for j in range(len(columns))]


def _stacked(tape: Tape, x: Array, theta: Array) -> Array:
    if x.shape[-1] > _MOST_POINTS_AT_ONCE:
        parts = np.array_split(x, -(-x.shape[-1] // _MOST_POINTS_AT_ONCE), axis=-1)
        return np.concatenate([_stacked(tape, part, theta) for part in parts], axis=-1)
    outputs = tape(_arguments(x, theta))
    result = np.empty((len(outputs), *theta.shape[:-1], x.shape[-1]))
    for place, output in enumerate(outputs):
        result[place] = output
    return result.swapaxes(0, -2)
