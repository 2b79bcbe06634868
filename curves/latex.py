"""Names and labels in LaTeX."""

import re
import unicodedata
from collections.abc import Iterable

_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|kappa|lambda|mu|nu|xi|rho|sigma|tau|phi|chi|psi"
    "|omega"
)
_ESCAPES = {c: "\\" + c for c in "#$%&_{} "} | {c: rf"\text{{{c}}}" for c in '-"`'}
_ESCAPES |= {"\\": r"\backslash{}", "^": r"\wedge{}", "~": r"\sim{}"}

_SIGNS = (
    "αalpha βbeta γgamma δdelta εvarepsilon ζzeta ηeta θtheta ιiota κkappa λlambda μmu νnu ξxi πpi "
    "ρrho ςvarsigma σsigma τtau υupsilon φvarphi χchi ψpsi ωomega ΓGamma ΔDelta ΘTheta ΛLambda ΞXi "
    "ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega ×times ·cdot ±pm ≤leq ≥geq ∞infty"
)
_LETTERS = "ßss øo ØO æae ÆAE œoe ŒOE łl ŁL ıi €texteuro °textdegree £pounds –textendash"
_SPELT = {each[0]: rf"\{each[1:]}{{}}" for each in _SIGNS.split()}
_SPELT |= {each[0]: rf"\text{{\{each[1:]}}}" for each in _LETTERS.split()}
_SPELT |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο−", "ABEZHIKMNOPTXo-", strict=True))
_MARKS = "\u0300grave \u0301acute \u0302hat \u0303tilde \u0304bar \u0306breve \u0307dot \u0308ddot"
_ACCENTS = {each[0]: rf"\{each[1:]}{{%s}}" for each in _MARKS.split()}
_ACCENTS |= {"\u030a": r"\mathring{%s}", "\u030c": r"\check{%s}", "\u0327": r"\text{\c{%s}}"}
UNSPELT = "[U+"


def name(text: str) -> str:
    if _GREEK.fullmatch(text):
        return f"\\{text} "
    if indexed := re.fullmatch(r"([A-Za-z])([0-9]*|[0-9]+_[0-9]+)", text):
        return f"{indexed[1]}_{{{indexed[2].replace('_', ',')}}}" if indexed[2] else text
    return upright(text)


def upright(text: str) -> str:
    escaped = "".join(_ESCAPES.get(c, c) for c in text if c.isprintable())
    return rf"\mathrm{{{escaped}}}"


def in_ascii(formula: str, kept: Iterable[str] = ()) -> str:
    """So that pdfLaTeX compiles it. A letter that has no command becomes its code point."""
    own = sorted(filter(None, kept), key=len, reverse=True)
    pattern = "|".join([*map(re.escape, own), r"([^\0-\x7f])"])
    return re.sub(pattern, lambda found: _spelt(found[1]) if found[1] else found[0], formula)


def _spelt(letter: str) -> str:
    parts: list[str] = []
    for part in unicodedata.normalize("NFKD", letter):
        if part in _ACCENTS and parts and parts[-1].isalpha():
            parts[-1] = _ACCENTS[part] % parts[-1]
        elif part in _SPELT or part.isascii():
            parts.append(_SPELT.get(part) or _ESCAPES.get(part, part))
        elif not (unicodedata.combining(part) and parts):
            return rf"\text{{{UNSPELT}{ord(letter):04X}]}}"
    return "".join(parts)
