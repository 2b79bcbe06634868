"""A formula as small vector images, one for each term, so that a long one can wrap."""

import io
import re
from typing import NamedTuple

import matplotlib
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser

from metamodel.reporting.drawing import INK, NO_METADATA, house_style

_LONGEST = 1500
_LONG_PRODUCT = 55
_POINTS = 20
_MARGIN = 1.5
_TOKEN = re.compile(r"\\left|\\right|\\cdot|\\.|[{}]| [-+=] ")


class Term(NamedTuple):
    """`width`, and `depth` below the baseline, are in ems."""

    svg: bytes
    width: float
    depth: float


def typeset(latex: str | None) -> list[Term]:
    """Nothing if it cannot be set faithfully, and then the plain formula serves."""
    # The mathematical font has Latin and Greek letters only.
    if latex is None or len(latex) > _LONGEST or re.search("[^ -~À-ſΑ-ω]", latex):
        return []
    if r"\mathrm" in latex:  # Words side by side would read as one.
        latex = latex.replace(r"\,", r"\cdot ")
    latex = latex.replace(":", "{:}")  # It is part of a name, and no relation.
    try:
        with house_style():
            return [_drawn(term) for term in _terms(latex)]
    except (ValueError, RecursionError):
        return []


def _terms(latex: str) -> list[str]:
    """Cut before each +, − and = that is outside all brackets, and within a long product."""
    cuts, depth = [0], 0
    for token in _TOKEN.finditer(latex):
        depth += (token[0] in ("{", r"\left")) - (token[0] in ("}", r"\right"))
        long_product = token[0] == r"\cdot" and token.start() - cuts[-1] > _LONG_PRODUCT
        if (token[0].startswith(" ") or long_product) and not depth:
            cuts.append(token.start())
    return [latex[start:end] for start, end in zip(cuts, [*cuts[1:], None], strict=True)]


def _drawn(term: str) -> Term:
    # An operator is spaced as one only if something stands before it.
    text = "$" + r"\hspace{0}" * term.startswith((" ", r"\cdot")) + _full_size_fractions(term) + "$"
    font = FontProperties(size=_POINTS, math_fontfamily="stix")
    width, height, depth, *_ = MathTextParser("path").parse(text, dpi=72, prop=font)
    width, height, depth = width + _MARGIN, height + 2 * _MARGIN, depth + _MARGIN
    figure, stream = Figure((width / 72, height / 72)), io.BytesIO()
    figure.text(0, depth / height, text, fontproperties=font, color=INK)
    with matplotlib.rc_context({"svg.fonttype": "path"}):
        figure.savefig(stream, format="svg", transparent=True, metadata=NO_METADATA["svg"])
    return Term(stream.getvalue(), width / _POINTS, depth / _POINTS)


def _full_size_fractions(term: str) -> str:
    """Only those outside all braces: one within a fraction or an exponent stays small."""

    def enlarged(found: re.Match[str]) -> str:
        before = re.sub(r"\\.", "", term[: found.start()])
        return r"\dfrac" if before.count("{") == before.count("}") else found[0]

    return re.sub(r"\\frac", enlarged, term)
