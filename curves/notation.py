"""An expression written out: as a formula that reads back, or as Python, Excel or LaTeX."""

import json
import keyword
import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from curves import latex
from curves.expression import ZERO, Node, node
from curves.labels import NUMBER, Labels, compared
from curves.operations import COMPARISONS, OPERATIONS
from curves.parser import NAME
from curves.portable import SPELLINGS, respelt

LANGUAGES = ("text", "python", "excel", "latex")

# How tightly a piece of text binds.
_SUM, _SIGNED, _PRODUCT, _POWER, _ATOM = range(5)


def write(
    root: Node,
    language: str = "text",
    given: Mapping[str, str] | None = None,
    labels: Mapping[str, Sequence[Any]] | None = None,
) -> str:
    """`given` maps names to text that stands for them as it is, such as a number or a cell.

    Where an input that has `labels` is compared with a code, the label is written for the code.
    """
    if language in SPELLINGS:
        root = respelt(root, SPELLINGS[language][0])
    return _Writer(language, given or {}, labels or {}).write(root)[0]


def spell(name: str, language: str) -> str:
    """A name in a form that the language takes as a name and as nothing more."""
    if language == "text":
        plain = NAME.fullmatch(name) and name not in ("pi", "π")
        return name if plain else f"`{name.replace('`', chr(39))}`"
    if language == "latex":
        return latex.name(name)
    safe = "".join(
        c if f"_{c}".isidentifier() else "_" for c in unicodedata.normalize("NFKC", name)
    )
    safe = safe if safe.isidentifier() else f"_{safe}"
    return f"{safe}_" if keyword.iskeyword(safe) or safe in OPERATIONS else safe


def distinct(name: str, taken: set[str]) -> str:
    """A name that formulas can hold and that is not yet taken. It is then taken."""
    name = name.replace("`", "'")
    while name in taken or not name:
        name += "_"
    taken.add(name)
    return name


def _misleads_excel(text: Any, known: Sequence[Any]) -> bool:
    """Its = ignores case, and a cell that reads as a number is no longer text."""
    if not isinstance(text, str):
        return False
    twins = sum(str(other).casefold() == text.casefold() for other in known)
    return twins > 1 or text.lower() in ("true", "false") or bool(_as_entered(text))


def _as_entered(label: Any) -> str:
    """The number that Excel makes of a label that is typed into a cell, if it makes one."""
    text = str(label)
    if NUMBER.fullmatch(bare := text.removesuffix("%")) and math.isfinite(float(bare)):
        return f"{float(bare) / (100 if bare != text else 1):.15g}"
    if clock := re.fullmatch(r"(\d{1,4}):([0-5]\d)(?::([0-5]\d))?", text):
        return f"{3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3] or 0)}/86400"
    return ""


class _Writer:
    def __init__(self, language: str, given: Mapping[str, str], labels: Labels) -> None:
        self.labels = labels
        self.language = language
        self.latex = language == "latex"
        self.given = given

    def write(self, part: Node) -> tuple[str, int]:
        if part.op == "name":
            if part.value in self.given:
                return self._literal(self.given[part.value])
            return spell(part.value, self.language), _ATOM
        if part.op == "label":
            return self._quoted(part.value), _ATOM
        if part.op == "number":
            if part.value == math.pi and self.language in ("text", "latex"):
                return (r"\pi " if self.latex else "pi"), _ATOM
            return self._literal(repr(part.value).removesuffix(".0"))
        writers: dict[str, Callable[[Node], tuple[str, int]]] = {
            "+": self._sum,
            "-": self._sum,
            "*": self._product,
            "/": self._product,
            "^": self._power,
            "neg": self._negative,
            "ifelse": self._conditional,
        } | dict.fromkeys(COMPARISONS, self._indicator)
        return writers.get(part.op, self._call)(part)

    def _literal(self, text: str) -> tuple[str, int]:
        binding = _ATOM
        if self.latex and (scientific := re.fullmatch(r"(-?[\d.]+)e([-+]\d+)", text)):
            text, binding = rf"{scientific[1]} \times 10^{{{int(scientific[2])}}}", _PRODUCT
        return text, _SIGNED if text.startswith("-") else binding

    def _bracket(self, text: str) -> str:
        return rf"\left({text}\right)" if self.latex else f"({text})"

    def _operand(self, part: Node, least: int) -> str:
        text, binding = self.write(part)
        return text if binding >= least else self._bracket(text)

    def _sum(self, part: Node) -> tuple[str, int]:
        sign = part.op
        right, binding = self.write(part.args[1])
        if binding == _SIGNED:
            sign, right = "+" if sign == "-" else "-", right[1:]
        elif binding == _SUM:
            right = self._bracket(right)
        return f"{self.write(part.args[0])[0]} {sign} {right}", _SUM

    def _product(self, part: Node) -> tuple[str, int]:
        first, second = part.args
        if self.latex and part.op == "/":
            while first.op == "/":  # One fraction, and not a tower of them.
                first, second = first.args[0], node("*", first.args[1], second)
            (above, binding), below = self.write(first), self.write(second)[0]
            if binding == _SIGNED:
                return rf"-\frac{{{above[1:]}}}{{{below}}}", _SIGNED
            return rf"\frac{{{above}}}{{{below}}}", _POWER
        left, right = self._operand(first, _SIGNED), self._operand(second, _POWER)
        mark = part.op
        if not self.latex and (first.op in COMPARISONS) != (second.op in COMPARISONS):
            # Beside a number, a truth value counts as 1 or 0 in every language.
            left = f"({self._condition(first)})" if first.op in COMPARISONS else left
            right = f"({self._condition(second)})" if second.op in COMPARISONS else right
        if self.latex:
            mark = r" \cdot " if right[0].isdigit() or right.startswith(r"\frac") else r"\,"
        return left + mark + right, _SIGNED if left.startswith("-") else _PRODUCT

    def _power(self, part: Node) -> tuple[str, int]:
        base = self._operand(part.args[0], _ATOM)
        if self.latex:
            return f"{base}^{{{self.write(part.args[1])[0]}}}", _POWER
        mark = "**" if self.language == "python" else "^"
        return base + mark + self._operand(part.args[1], _ATOM), _POWER

    def _negative(self, part: Node) -> tuple[str, int]:
        text, binding = self.write(part.args[0])
        if binding == _SIGNED:
            text = text[1:]
            return text, _PRODUCT
        # Excel reads -x^2 as (-x)^2.
        if binding == _SUM or (self.language == "excel" and "^" in text):
            text = self._bracket(text)
        return f"-{text}", _SIGNED

    def _quoted(self, text: Any) -> str:
        if self.latex:
            return latex.upright(f'"{text}"')
        if self.language == "excel":
            return (
                '"' + text.replace('"', '""') + '"' if isinstance(text, str) else str(text).upper()
            )
        return json.dumps(text, ensure_ascii=False) if isinstance(text, str) else str(text)

    def _condition(self, part: Node) -> str:
        if part.op not in COMPARISONS:
            return self._condition(node("!=", part, ZERO))
        sign = getattr(COMPARISONS[part.op], self.language, "") or part.op
        if found := compared(part, self.labels):
            equals = "=" if self.language == "excel" else "=="
            known, code = self.labels[found[0].value], found[1].value
            if code in range(len(known)):
                name, label = self.write(found[0])[0], known[int(code)]
                if special := self._is_label(name, label, known):
                    return (
                        special if part.op == "==" else f"{special} {equals} {self._quoted(False)}"
                    )
                return f"{name} {sign} {self._quoted(label)}"
        return f" {sign} ".join(self.write(arg)[0] for arg in part.args)

    def _is_label(self, name: str, label: Any, known: Sequence[Any]) -> str:
        """A test that also meets the label in the other forms that it takes in this language."""
        if self.language == "python" and isinstance(label, bool):
            forms = (label, *(f'"{case(str(label))}"' for case in (str.upper, str.lower, str)))
            return f"({' | '.join(f'({name} == {form})' for form in forms)})"
        if self.language != "excel" or not _misleads_excel(label, known):
            return ""
        exact, entered = f"EXACT({name}, {self._quoted(label)})", _as_entered(label)
        # Labels such as 1.1 and 1.10 become one number, which says nothing of which was meant.
        if not entered or sum(_as_entered(other) == entered for other in known) > 1:
            return exact
        return f"({exact} + ({name} = {entered}) > 0)"

    def _indicator(self, part: Node) -> tuple[str, int]:
        condition = self._condition(part)
        if self.latex:
            return rf"\mathbf{{1}}\left[{condition}\right]", _POWER
        # NumPy adds truth values as "or", and Excel ranks them above all numbers.
        return (
            (f"({condition})", _ATOM) if self.language == "text" else (f"1*({condition})", _PRODUCT)
        )

    def _conditional(self, part: Node) -> tuple[str, int]:
        template = {
            "text": "ifelse({0}, {1}, {2})",
            "python": "({1} if {0} else {2})",
            "excel": "IF({0}, {1}, {2})",
            "latex": r"\left({1}\;\mathrm{{if}}\;{0}\;\mathrm{{else}}\;{2}\right)",
        }[self.language]
        condition, yes, no = part.args
        return template.format(
            self._condition(condition), self.write(yes)[0], self.write(no)[0]
        ), _ATOM

    def _call(self, part: Node) -> tuple[str, int]:
        operation = OPERATIONS[part.op]
        args = [self.write(arg)[0] for arg in part.args]
        if self.latex:
            if part.op == "sqrt":
                return rf"\sqrt{{{args[0]}}}", _POWER
            name = operation.latex or rf"\mathrm{{{part.op}}}"
            return name + self._bracket(", ".join(args)), _ATOM
        if template := getattr(operation, self.language, ""):
            return template.format(*args), _ATOM
        name = part.op.upper() if self.language == "excel" else part.op
        return f"{name}({', '.join(args)})", _ATOM
