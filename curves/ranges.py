"""Keeping a formula within a range of values, whatever its inputs are."""

import math
from collections.abc import Mapping

import numpy as np

from curves.expression import Node, node, number, walk
from curves.operations import COMPARISONS, OPERATIONS

Span = tuple[float, float]
_ENDLESS = (-math.inf, math.inf)
# These are greatest and least at the ends of their arguments.
_MONOTONE = ("+", "-", "*", "neg", "exp", "softplus", "min", "max", "tanh", "erf", "erfc", "atan")


def span_of(root: Node, known: Mapping[str, float]) -> Span:
    """Ends that it cannot pass, by interval arithmetic. Names that are not `known` are free."""
    spans: dict[Node, Span] = {}
    for part in walk([root]):
        if part.args:
            spans[part] = _span(part.op, [spans[arg] for arg in part.args])
        else:
            value = part.value if part.op == "number" else known.get(part.value)
            spans[part] = _ENDLESS if value is None else (value, value)
    return spans[root]


def _span(op: str, args: list[Span]) -> Span:
    if op in COMPARISONS:
        return 0.0, 1.0
    if op not in _MONOTONE and not (op == "/" and (args[1][0] > 0 or args[1][1] < 0)):
        return (0.0, math.inf) if op in ("sqrt", "abs") else _ENDLESS
    with np.errstate(all="ignore"):
        ends = OPERATIONS[op].compute(*np.meshgrid(*args))
    # Zero times infinity, and the like, lie between the other corners or are zero.
    ends = np.where(np.isnan(ends), 0.0, ends)
    return float(ends.min()), float(ends.max())


def kept_within(root: Node, low: float, high: float, span: Span = _ENDLESS) -> Node:
    """Cut off at each end that `span` does not rule out."""
    if span[0] < low:
        root = node("max", number(low), root)
    return node("min", number(high), root) if span[1] > high else root
