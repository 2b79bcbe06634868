"""Numbers as tables show them."""

import math
from collections.abc import Iterable

from metamodel.support import formatting

MISSING = "–"


def _typeset(value: float, text: str) -> str:
    if math.isnan(value):
        return MISSING
    return signed(text.replace("inf", "∞"))


def signed(text: str) -> str:
    return f"−{text[1:]}" if text.startswith("-") else text


def number(value: float, digits: int = 3) -> str:
    """With its trailing zeros, so that a column shows one precision."""
    if not math.isfinite(value) or value == 0:
        return _typeset(value, formatting.number(value))
    value = float(f"{value:.{digits}g}")
    size = math.floor(math.log10(abs(value)))
    plain = f"{value:,.{max(digits - 1 - size, 0)}f}"
    return _typeset(value, plain if -5 < size < 7 else f"{value:.{digits - 1}e}")


def fixed(value: float, decimals: int = 2) -> str:
    if not abs(value) < 1e7:
        return number(value)
    return _typeset(value, f"{round(value, decimals) + 0.0:,.{decimals}f}")


def score(value: float, digits: int = 3) -> str:
    """A figure that is only compared with its neighbours, and may be vast."""
    if abs(value) < 100 and digits == 3:
        return fixed(value, 1)
    for unit, word in ((1e9, "billion"), (1e6, "million")):
        if 0.9995 * unit <= abs(value) < 999.5 * unit:
            return f"{number(value / unit)}\N{NO-BREAK SPACE}{word}"
    return number(value, digits)


def supported(value: float, uncertainty: float) -> str:
    return _typeset(value, formatting.supported(value, uncertainty))


def percent(share: float) -> str:
    return f"{number(100 * share, 2)}%" if math.isfinite(share) else MISSING


def p_value(p: float) -> str:
    return "<0.0001" if p < 1e-4 else number(p, 2)


def between(ends: Iterable[float], uncertainty: float) -> str:
    return " to ".join(supported(end, uncertainty) for end in ends)
