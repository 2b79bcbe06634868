"""An expression in the functions that another language has, and what that language makes of it.

Python's math module and Excel stop at an overflow or a division by zero, where NumPy goes on with
infinities. Excel also lacks expm1 and log1p, whose plain forms lose the digits of a small argument.
"""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from curves.expression import Node, node, rewritten, substitute, walk
from curves.operations import OPERATIONS, Array
from curves.parser import parse

# Formulas in the arguments u and v, for each language and operation.
_PYTHON = {"exprel": "ifelse(u == 0, 1, expm1(u)/u)", "softplus": "max(u, 0) + log1p(exp(-abs(u)))"}
_EXCEL = {
    "expm1": "exp(u) - 1",
    "exprel": "ifelse(u == 0, 1, (exp(u) - 1)/u)",
    "log1p": "log(1 + u)",
    "softplus": "max(u, 0) + log(1 + exp(-abs(u)))",
}
_CAREFUL_EXCEL = {
    "expm1": "ifelse(abs(u) < 1e-5, u*(1 + u/2), exp(u) - 1)",
    "exprel": "ifelse(abs(u) < 1e-5, 1 + u/2, (exp(u) - 1)/u)",
    "log1p": "ifelse(abs(u) < 1e-5, u*(1 - u/2), log(1 + u))",
    "softplus": "ifelse(u < -12, exp(u)/(1 + exp(u)/2), max(u, 0) + log(1 + exp(-abs(u))))",
}
_BRIEF_EXCEL = _EXCEL | {"softplus": "log(1 + exp(u))"}
# In the order in which they are tried.
SPELLINGS = {"python": [_PYTHON], "excel": [_EXCEL, _CAREFUL_EXCEL, _BRIEF_EXCEL]}

# A huge number stands in for infinity, with room to be multiplied.
_GUARDS = {
    "exp": "exp(min(u, 300))",
    "expm1": "expm1(min(u, 300))",
    "cosh": "cosh(min(abs(u), 300))",
    "sinh": "sinh(max(min(u, 300), -300))",
    "^": "exp(min(v*log(max(u, 1e-300)), 300))",
    "/": "u/ifelse(v == 0, 1e-150, v)",
} | {name: f"{name}(max(u, 1e-300))" for name in ("log", "log10", "log2")}


def _filled(template: str, part: Node) -> Node:
    return substitute(parse(template), {"u": part.args[0], "v": part.args[-1]}, simplify=False)


def respelt(root: Node, spelling: Mapping[str, str]) -> Node:
    return rewritten(root, lambda p: _filled(spelling[p.op], p) if p.op in spelling else p)


def _strict_values(root: Node, given: Mapping[str, Any], language: str) -> dict[Node, Any]:
    values: dict[Node, Any] = {}
    for part in walk([root]):
        args = [values[arg] for arg in part.args]
        if not args:
            values[part] = given[part.value] if part.op == "name" else np.float64(part.value)
            continue
        result = OPERATIONS[part.op].compute(*args)
        # A conditional computes only the branch that it takes.
        needed = [result] if part.op == "ifelse" else [result, *args]
        sound = reduce(np.logical_and, map(np.isfinite, needed))
        if part.op == "^" and language == "excel":
            sound &= (args[0] != 0) | (args[1] != 0)
        values[part] = np.where(sound, result, np.nan)
    return values


def computed_in(language: str, root: Node, given: Mapping[str, Any]) -> Array:
    """NaN wherever Python or Excel would stop with an error."""
    return _strict_values(root, given, language)[root]


def guarded(language: str, root: Node, given: Mapping[str, Any]) -> Node:
    """With a cap on each operation that gives an infinity for some of these values."""
    for _ in range(3):
        values = _strict_values(root, given, language)
        new: dict[Node, Node] = {}
        for part in values:
            new[part] = node(part.op, *(new[arg] for arg in part.args)) if part.args else part
            if part.op in _GUARDS:
                sound = reduce(np.logical_and, (np.isfinite(values[arg]) for arg in part.args))
                if (sound & np.isnan(values[part])).any():
                    new[part] = _filled(_GUARDS[part.op], new[part])
        root = new[root]
    return root
