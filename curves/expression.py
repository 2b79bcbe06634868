"""Expressions as shared, immutable nodes. Equal expressions are one object."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial, reduce
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from curves.operations import OPERATIONS


class Node:
    """A leaf, whose `op` is "number", "name" or "label", or an operation on `args`."""

    __slots__ = ("__weakref__", "args", "depth", "names", "op", "value")

    def __init__(self, op: str, args: tuple["Node", ...], value: Any) -> None:
        self.op = op
        self.args = args
        self.value = value
        self.depth: int = 1 + max((arg.depth for arg in args), default=0)
        self.names: frozenset[str] = (
            frozenset([value]) if op == "name" else frozenset().union(*(a.names for a in args))
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(node, value=self.value), (self.op, *self.args)


_NODES: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()


def node(op: str, *args: Node, value: Any = None) -> Node:
    """The node exactly as given, with nothing simplified."""
    key = (op, args, value)
    found = _NODES.get(key)
    if found is None:
        found = _NODES[key] = Node(op, args, value)
    return found


def number(value: float) -> Node:
    return node("number", value=float(value) + 0.0)


def symbol(name: str) -> Node:
    return node("name", value=name)


def label(text: str) -> Node:
    return node("label", value=text)


def total(terms: Sequence[Node]) -> Node:
    """Long sums are bracketed in groups, to stay within the limit on a formula's depth."""
    add = partial(node, "+")
    return reduce(add, (reduce(add, terms[i : i + 30]) for i in range(0, len(terms), 30)))


ZERO, ONE, MINUS_ONE = number(0), number(1), number(-1)


def simplified(op: str, *args: Node) -> Node:
    """The operation, with constants folded and with zeros and ones taken out."""
    if all(arg.op == "number" for arg in args):
        with np.errstate(all="ignore"):
            return number(OPERATIONS[op].compute(*(np.float64(arg.value) for arg in args)))
    left, right = args[0], args[-1]
    if op == "ifelse":
        if left.op == "number" or args[1] is right:
            return right if left is ZERO else args[1]
        return node(op, *args)
    if op == "neg" and left.op == "neg":
        return left.args[0]
    if (op in "+-" and right is ZERO) or (op in "*/^" and right is ONE):
        return left
    if (op == "+" and left is ZERO) or (op == "*" and left is ONE):
        return right
    if (op in "*/" and left is ZERO) or (op == "*" and right is ZERO):
        return ZERO
    if (op == "-" and left is ZERO) or (op == "*" and left is MINUS_ONE):
        return simplified("neg", right)
    if op == "*" and right is MINUS_ONE:
        return simplified("neg", left)
    if op in "+-" and right.op == "neg":
        return simplified("-" if op == "+" else "+", left, right.args[0])
    if op == "*" and right.op == "/" and right.args[0] is ONE:
        return simplified("/", left, right.args[1])
    if op == "^" and right is ZERO:
        return ONE
    return node(op, *args)


def walk(roots: Iterable[Node]) -> list[Node]:
    """Every node once, each after its arguments, left to right."""
    done: dict[Node, None] = {}
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        current, expanded = stack.pop()
        if expanded:
            done[current] = None
        elif current not in done:
            stack.append((current, True))
            stack.extend((arg, False) for arg in reversed(current.args))
    return list(done)


def names_in_order(root: Node) -> list[str]:
    return [part.value for part in walk([root]) if part.op == "name"]


def substitute(root: Node, replacements: Mapping[str, Node], *, simplify: bool = True) -> Node:
    build = simplified if simplify else node
    new: dict[Node, Node] = {}
    for part in walk([root]):
        if part.args:
            new[part] = build(part.op, *(new[arg] for arg in part.args))
        else:
            new[part] = replacements.get(part.value, part) if part.op == "name" else part
    return new[root]


def rewritten(root: Node, change: Callable[[Node], Node]) -> Node:
    """With `change` applied to each operation, after it was applied to the arguments."""
    new: dict[Node, Node] = {}
    for part in walk([root]):
        new[part] = change(node(part.op, *(new[arg] for arg in part.args))) if part.args else part
    return new[root]


def evaluate(root: Node, values: Mapping[str, Any]) -> Any:
    """Compute an expression once. The caller decides about floating-point warnings."""
    if root.op == "name":
        return values[root.value]
    if root.op == "number":
        return np.float64(root.value)
    return OPERATIONS[root.op].compute(*(evaluate(arg, values) for arg in root.args))
