"""Random parameter values at which every part of a formula matters.

The whole formula should be of the size of y, and from that target follow targets for its parts. The
argument of a function should be of order one; the terms of a sum should be of like size, or cancel
somewhere in or near the range of the inputs, which places midpoints, peaks and poles. A parameter
takes whatever value meets its target. One with no target is drawn around the size that dimensional
analysis gives it. So the guesses carry the units of the data, whatever those are.

Every array here holds one value for each guess. `at` is the input at which a target should hold.
"""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from curves import calculus
from curves.expression import Node, evaluate, walk
from curves.operations import COMPARISONS, Array
from curves.starts.magnitudes import is_exponential, magnitudes
from curves.starts.waves import PERIODIC, draw_cycles

_INVERSES: dict[str, Callable[[Array], Array]] = {
    "neg": np.negative,
    "abs": np.positive,
    "sqrt": np.square,
    "cbrt": lambda target: target**3,
    "log": np.exp,
    "log10": lambda target: 10.0**target,
    "log2": np.exp2,
}


class Guesser:
    def __init__(
        self, inputs: tuple[str, ...], x: Array, count: int, rng: np.random.Generator
    ) -> None:
        self.inputs = inputs
        self.x = x
        self.count = count
        self.rng = rng
        self.low = x.min(axis=1, keepdims=True)
        self.span = np.ptp(x, axis=1, keepdims=True)
        self.values: dict[str, Any] = {}
        self.linear: set[str] = set()

    def fill(
        self, root: Node, y: Array, known: Mapping[str, float], linear: set[str]
    ) -> dict[str, Any]:
        """Values by name. Linear parameters get none, as they can be solved for."""
        self.values = {name: np.float64(value) for name, value in known.items()}
        self.linear, self.y = linear, y
        columns = dict(zip(self.inputs, self.x, strict=True))
        self._magnitudes = cache(partial(magnitudes, root, columns, dict(self.values), y))
        points = self._points()
        self._meet(root, y[points], self.x[:, points])
        return self.values

    def _meet(self, part: Node, target: Array | None, at: Array) -> None:
        """Give values to the open parameters of `part`. With no target, any natural size does."""
        if not self._open(part):
            return
        has_size = part.op == "name" or is_exponential(part)
        if target is None and has_size and not self._varies(part):
            target = self._magnitudes().get(part, 1.0) * self.sizes(0.03, 30, 0.75)
        if part.op == "name":
            self.values[part.value] = target
        elif part.op in COMPARISONS:
            self._threshold(part)
        elif part.op == "ifelse":
            for arg, wanted in zip(part.args, (None, target, target), strict=True):
                self._meet(arg, wanted, at)
        elif not part.names.isdisjoint(self.linear):
            for arg in part.args:
                keeps_size = target is not None and part.op in ("+", "-", "neg")
                self._meet(arg, target * self.sizes(0.1, 3) if keeps_size else None, at)
        elif part.op in ("+", "-", "min", "max"):
            self._sum(part, target, at)
        elif part.op in ("*", "/"):
            self._product(part, target, at)
        elif part.op == "^":
            self._power(part, target, at)
        elif part.op in PERIODIC and self._varies(part):
            self._wave(part.args[0], self.x[:, self._points()])
        elif part.op in _INVERSES:
            self._meet(part.args[0], None if target is None else _INVERSES[part.op](target), at)
        else:
            self._function(part, target, at)

    def _sum(self, part: Node, target: Array | None, at: Array) -> None:
        first, second, swapped = self._order(part)
        sign = 1 if part.op == "+" else -1
        if swapped and target is not None:
            target = sign * target
        share = self._either(0.6, self.rng.random(self.count), self.sizes(0.1, 10))
        self._meet(first, None if target is None else target * share, at)
        cancels = self.rng.random(self.count) < (0.6 if target is None else 0.4)
        at = np.where(cancels, self.locations(), at)
        given = self._value(first, at)
        wanted = given * self.sizes(0.02, 50, 0.7)
        if target is not None:
            wanted = self._either(0.7, target - given, wanted)
        self._meet(second, sign * np.where(cancels, -given, wanted), at)

    def _threshold(self, part: Node) -> None:
        """The two sides are equal somewhere among the inputs."""
        first, second, _ = self._order(part)
        at = self._between()
        self._meet(first, None, at)
        self._meet(second, self._value(first, at), at)

    def _product(self, part: Node, target: Array | None, at: Array) -> None:
        first, second, swapped = self._order(part)
        self._meet(first, None, at)
        if target is None:
            self._meet(second, None, at)
            return
        given = self._value(first, at)
        if any(each.op in COMPARISONS for each in walk([first])):
            given = np.where(given == 0, 1.0, given)
        if part.op == "*":
            self._meet(second, target / given, at)
        else:
            self._meet(second, target * given if swapped else given / target, at)

    def _power(self, part: Node, target: Array | None, at: Array) -> None:
        base, exponent = part.args
        wanted = self.sizes(0.15, 10, 0.7)
        if target is not None and is_exponential(part):
            exact = np.log(np.abs(target)) / np.log(self._value(base, at))
            wanted = self._either(0.3 if self._varies(part) else 0.7, exact, wanted)
        self._meet(exponent, wanted, at)
        if not self._open(base):
            return
        power = self._value(exponent, at)
        if self._varies(exponent) and not self._varies(base):
            target = np.exp(self._argument(exponent, at) / power)
        elif target is not None:
            target = np.abs(target) ** (1 / power)
            if exponent.op == "number" and exponent.value % 1 == 0:
                target = self._either(0.7, target, -target)
        self._meet(base, target, at)

    def _function(self, part: Node, target: Array | None, at: Array) -> None:
        (argument,) = part.args
        fresh = self.x[:, self._points()]
        wanted = self._argument(argument, fresh)
        if part.op == "exp" and target is not None:
            exact = self.rng.random(self.count) < (0.3 if self._varies(part) else 0.7)
            wanted = np.where(exact, np.log(np.abs(target)), wanted)
            fresh = np.where(exact, at, fresh)
        self._meet(argument, wanted, fresh)

    def _wave(self, angle: Node, at: Array) -> None:
        """The frequency is the angle's slope, and whatever is then left open is a phase."""
        for index, slope in enumerate(calculus.gradient(angle, self.inputs)):
            if self._open(slope):
                cycles = draw_cycles(self.x[index], self.y, self.count, self.rng)
                if len(angle.names.intersection(self.inputs)) > 1:
                    cycles = self._either(0.5, cycles, -cycles)
                self._meet(slope, 2 * np.pi * cycles / self.span[index], at)
        self._meet(angle, self.rng.uniform(-np.pi, np.pi, self.count), at)

    def _argument(self, part: Node, at: Array) -> Array:
        """Of order one in itself, or in its change across the range of the input."""
        size = self.sizes(0.03, 30)
        return self._either(0.6, size, size * self._reach(part, at)) if self._varies(part) else size

    def _reach(self, part: Node, at: Array) -> Array:
        index = next(place for place, name in enumerate(self.inputs) if name in part.names)
        return np.abs(at[index]) / self.span[index]

    def _order(self, part: Node) -> tuple[Node, Node, bool]:
        """First the side that is settled, else the side that the inputs give a size to."""
        left, right = part.args
        swapped = self._open(left) and (
            not self._open(right) or (self._varies(right) and not self._varies(left))
        )
        return (right, left, True) if swapped else (left, right, False)

    def _open(self, part: Node) -> bool:
        return bool(part.names.difference(self.inputs, self.values, self.linear))

    def _varies(self, part: Node) -> bool:
        return not part.names.isdisjoint(self.inputs)

    def _value(self, part: Node, at: Array) -> Array:
        return evaluate(part, self.values | dict(zip(self.inputs, at, strict=True)))

    def _points(self) -> Array:
        return self.rng.integers(self.x.shape[1], size=self.count)

    def _either(self, chance: float, first: Array, second: Array) -> Array:
        return np.where(self.rng.random(self.count) < chance, first, second)

    def sizes(self, low: float, high: float, positive: float = 0.5) -> Array:
        """Log-uniform sizes, of which the share `positive` is positive."""
        size = low * np.exp(np.log(high / low) * self.rng.random(self.count))
        return self._either(positive, size, -size)

    def _between(self) -> Array:
        points = self._points()
        neighbour = self.x[:, np.maximum(points - 1, 0)]
        return neighbour + (self.x[:, points] - neighbour) * self.rng.random(self.count)

    def locations(self) -> Array:
        """Inputs between neighbouring points, anywhere in the range, or just outside it."""
        between = self._between()
        gap = self.sizes(1e-3, 5)
        place = self._either(0.4, self.rng.random(self.count), gap + (gap > 0))
        return self._either(0.3, between, self.low + self.span * place)
