"""A formula as small vector images, one for each term, so that a long one can wrap."""

import io
import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import matplotlib
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser

from metamodel.reporting.drawing import INK, NO_METADATA, house_style

# Beyond this, plain text is easier to scan, and far smaller.
_LONGEST = 3500
# In characters of LaTeX: what a phone has room for, and what a page has.
_LONG_PRODUCT, _LONG_GROUP, _LONG_ROW = 55, 110, 220
_POINTS = 20
_MARGIN = 1.5
_TOKEN = re.compile(r"\\left|\\right|\\cdot|\\.|[{}]| [-+=] ")


class Piece(NamedTuple):
    """`width`, and `depth` below the baseline, are in ems."""

    svg: bytes
    width: float
    depth: float


def typeset(latex: str | None) -> list[list[Piece]]:
    """Each term's pieces. Nothing if it cannot be set faithfully: then the plain formula serves."""
    # The mathematical font has Latin and Greek letters only.
    if latex is None or len(latex) > _LONGEST or re.search("[^ -~À-ſΑ-ω]", latex):
        return []
    latex = _dotted(latex).replace(":", "{:}")  # It is part of a name, and no relation.
    try:
        with house_style():
            return [[_drawn(piece) for piece in _factors(term)] for term in _terms(latex)]
    except (ValueError, RecursionError):
        return []


def in_rows(latex: str) -> list[str]:
    """A long formula as an aligned block, with as many terms to a row as fit."""
    rows, latex = [""], _dotted(latex)
    for term in _terms(latex):
        if rows[-1] and len(rows[-1]) + len(term) > _LONG_ROW:
            rows.append("")
        rows[-1] += term
    if len(rows) == 1:
        return [latex]
    body = [rf"&{row} \\" for row in [rows[0], *(rf"\quad{{}}{row}" for row in rows[1:])]]
    return [r"\begin{aligned}", *body, r"\end{aligned}"]


def _dotted(latex: str) -> str:
    """Words side by side would read as one."""
    return latex.replace(r"\,", r"\cdot ") if r"\mathrm" in latex else latex


def _outermost(latex: str) -> Iterator[re.Match[str]]:
    """The tokens that are outside all brackets and braces, and those that open or close one."""
    depth = 0
    for token in _TOKEN.finditer(latex):
        depth -= token[0] in ("}", r"\right")
        if not depth:
            yield token
        depth += token[0] in ("{", r"\left")


def _cut(latex: str, places: list[int]) -> list[str]:
    return [latex[start:end] for start, end in pairwise([0, *places, len(latex)])]


def _terms(latex: str) -> list[str]:
    """Cut before each +, − and = that is outside all brackets, or within a long pair of them."""
    while (opened := _opened(latex)) != latex:
        latex = opened
    return _cut(latex, [token.start() for token in _outermost(latex) if token[0][0] == " "])


def _opened(latex: str) -> str:
    """With one long sum freed of its fraction, or of brackets that must stretch in one piece."""
    marks = [token for token in _outermost(latex) if token[0] in ("{", "}", r"\left", r"\right")]
    groups = [
        (a, b, latex[a.end() : b.start()]) for a, b in zip(marks[::2], marks[1::2], strict=True)
    ]

    def is_long(inner: str) -> bool:
        if len(inner) <= _LONG_GROUP:
            return False
        return any(each[0][0] == " " for each in _outermost(inner)) or _opened(inner) != inner

    for place, (start, end, inner) in enumerate(groups):
        before = latex[: start.start()]
        if start[0] == r"\left" and is_long(inner):
            return before + inner + latex[end.end() :]
        if before.endswith(r"\frac"):
            _, end, below = groups[place + 1]
            if is_long(inner) or is_long(below):
                above = inner if inner.isdecimal() else f"({inner})"
                return f"{before[:-5]}{above} / ({below}){latex[end.end() :]}"
    return latex


def _factors(term: str) -> list[str]:
    places = [0]
    for token in _outermost(term):
        if token[0] in (r"\cdot", r"\,") and token.start() - places[-1] > _LONG_PRODUCT:
            places.append(token.start())
    # A factor that starts a line needs its dot.
    return [re.sub(r"^\\,", r"\\cdot ", piece) for piece in _cut(term, places[1:])]


@lru_cache(maxsize=256)  # A study shows each formula twice.
def _drawn(term: str) -> Piece:
    # An operator is spaced as one only if something stands before it.
    text = "$" + r"\hspace{0}" * term.startswith((" ", r"\cdot")) + _full_size_fractions(term) + "$"
    font = FontProperties(size=_POINTS, math_fontfamily="stix")
    width, height, depth, *_ = MathTextParser("path").parse(text, dpi=72, prop=font)
    width, height, depth = width + _MARGIN, height + 2 * _MARGIN, depth + _MARGIN
    figure, stream = Figure((width / 72, height / 72)), io.BytesIO()
    figure.text(0, depth / height, text, fontproperties=font, color=INK)
    with matplotlib.rc_context({"svg.fonttype": "path"}):
        figure.savefig(stream, format="svg", transparent=True, metadata=NO_METADATA["svg"])
    return Piece(stream.getvalue(), width / _POINTS, depth / _POINTS)


def _full_size_fractions(term: str) -> str:
    """Only those outside all braces: one within a fraction or an exponent stays small."""

    def enlarged(found: re.Match[str]) -> str:
        before = re.sub(r"\\.", "", term[: found.start()])
        return r"\dfrac" if before.count("{") == before.count("}") else found[0]

    return re.sub(r"\\frac", enlarged, term)
