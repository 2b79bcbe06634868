"""Formula text to an expression. The grammar is the allow-list: nothing else is ever evaluated.

formula = [name ("=" | "~")] test
test    = sum {("<" | "<=" | ">" | ">=" | "==" | "!=") sum}
sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom [("^" | "**") signed]
atom    = number | name | `any name` | "label" | function "(" test {"," test} ")" | "(" test ")"
"""

import math
import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, NoReturn

import numpy as np

from curves.errors import InputError, suggestion
from curves.expression import Node, evaluate, label, node, number, symbol
from curves.operations import ALIASES, COMPARISONS, CONDITIONAL, DERIVED, FUNCTIONS, OPERATIONS

MAX_LENGTH = 100_000
MAX_DEPTH = 100

NAME = re.compile(r"[^\W\d²³][^\W²³]*")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})|`(?P<quoted>[^`]+)`"
    r"""|(?P<label>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')|(?P<mark>\*\*|[<>=!]=|<>|\S)"""
)
_SPELLINGS = {"**": "^", "−": "-", "×": "*", "·": "*", "÷": "/"}
_SPELLINGS |= {"≤": "<=", "≥": ">=", "≠": "!=", "<>": "!="}
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t", "b": "\b", "f": "\f"}
_SUPERSCRIPTS = {"²": 2, "³": 3}


class _Token(NamedTuple):
    kind: str
    text: str
    place: int


@lru_cache(maxsize=1024)
def parse(text: str, *, derived: bool = False) -> Node:
    """`derived` also admits the functions that only derivatives need."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"The formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    if not text.strip():
        raise InputError("The formula is empty.")
    return _Parser(text, derived).formula()


def _unquoted(text: str) -> str:
    """A backslash escapes as in JSON."""

    def meant(escape: re.Match[str]) -> str:
        code = escape[1]
        return chr(int(code[1:], 16)) if len(code) > 1 else _ESCAPES.get(code, code)

    return re.sub(r"""\\(u[0-9a-fA-F]{4}|[nrtbf"'\\])""", meant, text[1:-1])


class _Parser:
    def __init__(self, text: str, derived: bool) -> None:
        self.text = text
        known = FUNCTIONS | CONDITIONAL | (DERIVED if derived else {})
        self.functions = {name: name for name in known} | ALIASES
        self.tokens = [
            _Token(kind, _SPELLINGS.get(match[kind], match[kind]), match.start())
            for match in _TOKEN.finditer(text)
            if (kind := match.lastgroup)
        ] + [_Token("end", "", len(text))]
        self.index = 0
        self.nesting = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.index]

    def take(self, *marks: str) -> _Token | None:
        token = self.next
        if token.kind != "mark" or token.text not in marks:
            return None
        self.index += 1
        return token

    def formula(self) -> Node:
        if self.next.kind in ("name", "quoted"):
            self.index = 1
            if not self.take("=", "~"):
                self.index = 0
        root = self.test()
        if self.next.kind != "end":
            self.unexpected("an operator")
        if root.op == "label":
            self.fail(self.tokens[0], "a label in quotes is no formula")
        return root

    def test(self) -> Node:
        """As in mathematics, a < x < b says that both comparisons hold."""
        left, result = self.sum(), None
        while mark := self.take(*COMPARISONS):
            right = self.sum()
            holds = self.build(mark, mark.text, left, right)
            left, result = right, self.build(mark, "*", result, holds) if result else holds
        return result or left

    def sum(self) -> Node:
        return self.chain(self.product, "+", "-")

    def product(self) -> Node:
        return self.chain(self.signed, "*", "/")

    def chain(self, operand: Callable[[], Node], *marks: str) -> Node:
        left = operand()
        while mark := self.take(*marks):
            left = self.build(mark, mark.text, left, operand())
        return left

    def signed(self) -> Node:
        self.nesting += 1
        self.check_depth(self.nesting, self.next)
        if sign := self.take("+", "-"):
            result = self.signed() if sign.text == "+" else self.build(sign, "neg", self.signed())
        else:
            result = self.atom()
            if mark := self.take(*_SUPERSCRIPTS):
                result = self.build(mark, "^", result, number(_SUPERSCRIPTS[mark.text]))
            elif mark := self.take("^"):
                result = self.build(mark, "^", result, self.signed())
        self.nesting -= 1
        return result

    def atom(self) -> Node:
        token = self.next
        if self.take("("):
            return self.closed(self.test())
        if token.kind in ("mark", "end"):
            self.unexpected("a number, a name or '('")
        self.index += 1
        if token.kind == "number":
            if math.isinf(float(token.text)):
                self.fail(token, "this number is too large")
            return number(float(token.text))
        if token.kind == "label":
            return label(_unquoted(token.text))
        if token.kind == "name" and self.take("("):
            return self.call(token)
        if token.kind == "name" and token.text in ("pi", "π"):
            return number(math.pi)
        return symbol(token.text)

    def call(self, name: _Token) -> Node:
        op = self.functions.get(name.text.lower())
        if op is None:
            hint = suggestion(name.text, self.functions) or " To multiply, write '*'."
            self.fail(name, f"{name.text!r} is not a known function", hint)
        args = [self.test()]
        while self.take(","):
            args.append(self.test())
        wanted = len(OPERATIONS[op].partials)
        if len(args) != wanted:
            self.fail(name, f"{name.text} takes {wanted} argument{'s' * (wanted > 1)}")
        return self.closed(self.build(name, op, *args))

    def closed(self, inner: Node) -> Node:
        if not self.take(")"):
            self.unexpected("')'")
        return inner

    def build(self, token: _Token, op: str, *args: Node) -> Node:
        result = node(op, *args)
        self.check_depth(result.depth, token)
        kinds = {arg.op for arg in args}
        if "label" in kinds and (op not in ("==", "!=") or "name" not in kinds):
            self.fail(token, "a label in quotes can only be compared with an input, by == or !=")
        if not result.names:
            with np.errstate(all="ignore"):
                if not np.isfinite(evaluate(result, {})):
                    self.fail(token, "these constants do not give a finite number")
        return result

    def check_depth(self, depth: int, token: _Token) -> None:
        if depth > MAX_DEPTH:
            self.fail(token, f"it passes the limit of {MAX_DEPTH} on the depth of operations")

    def unexpected(self, wanted: str) -> NoReturn:
        token = self.next
        if token.kind == "end":
            self.fail(token, f"it ends where {wanted} should follow")
        hint = ""
        if token.text == "=" and self.nesting:
            hint = " To compare, write '=='."
        elif token.text in ("&", "|", "and", "or"):
            hint = " Multiply comparisons for 'and', and take their max for 'or'."
        elif token.text in ("if", "?"):
            hint = " Write ifelse(condition, value, other value)."
        elif token.text in ("=", "~"):
            hint = " Only the response's name may stand on the left; use a transform for its log."
        elif token.text == ".":
            hint = " Write functions with no prefix, as in exp(x)."
        elif token.kind != "mark" or token.text == "(":
            hint = " To multiply, write '*'."
        self.fail(token, f"expected {wanted} but found {token.text[:40]!r}", hint)

    def fail(self, token: _Token, cause: str, hint: str = "") -> NoReturn:
        first = max(0, token.place - 50)
        shown = "".join(c if c.isprintable() else " " for c in self.text[first : token.place + 25])
        raise InputError(
            f"Cannot read the formula at character {token.place + 1}: {cause}.{hint}\n"
            f"  {shown}\n  {' ' * (token.place - first)}^"
        )
