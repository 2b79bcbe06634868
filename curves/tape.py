"""Expressions as a flat list of NumPy calls, each shared part computed once."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from curves.expression import Node, walk
from curves.operations import OPERATIONS


def _vanishing(compute: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Read 0·∞, 0/0 and ∞/∞ as zero."""

    def limit(left: Any, right: Any) -> Any:
        result = compute(left, right)
        return np.where(np.isnan(result) & ~np.isnan(left) & ~np.isnan(right), 0.0, result)

    return limit


_LIMITS = {"*": _vanishing(operator.mul), "/": _vanishing(operator.truediv)}


class Tape:
    """Computes `outputs` from values for `names`. The caller silences floating-point warnings.

    With `limits`, a vanishing factor beats an infinite one. That is the limit of the chain rule
    wherever a curve flattens: x^b at x = 0, or a sigmoid far from its midpoint.
    """

    def __init__(self, outputs: Sequence[Node], names: Sequence[str], limits: bool = False) -> None:
        parts = walk(outputs)
        numbers = [part for part in parts if part.op == "number"]
        slot = {part: names.index(part.value) for part in parts if part.op == "name"}
        slot |= {part: len(names) + place for place, part in enumerate(numbers)}
        self._numbers = [np.float64(part.value) for part in numbers]
        self._steps: list[tuple[Callable[..., Any], int, int, int]] = []
        for part in parts:
            if part.args:
                slot[part] = len(names) + len(numbers) + len(self._steps)
                compute = (limits and _LIMITS.get(part.op)) or OPERATIONS[part.op].compute
                first, second, third, *_ = [slot[arg] for arg in part.args] + [-1, -1]
                self._steps.append((compute, first, second, third))
        self._outputs = [slot[output] for output in outputs]

    def __call__(self, values: Sequence[Any]) -> list[Any]:
        slots = [*values, *self._numbers]
        push = slots.append
        for compute, first, second, third in self._steps:
            if second < 0:
                push(compute(slots[first]))
            elif third < 0:
                push(compute(slots[first], slots[second]))
            else:
                push(compute(slots[first], slots[second], slots[third]))
        return [slots[output] for output in self._outputs]
