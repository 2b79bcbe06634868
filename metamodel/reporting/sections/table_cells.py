"""Numbers as a report's tables show them."""

import math
from collections.abc import Iterable

from metamodel.data import Experiment
from metamodel.data.space import level_text
from metamodel.support import formatting
from metamodel.validation import Validation
from metamodel.validation.result import bound_text

MISSING = "–"
# No table lists more design points than this. JSON has them all.
MOST_ROWS = 200


def _typeset(value: float, text: str) -> str:
    if math.isnan(value):
        return MISSING
    text = text.replace("inf", "∞")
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


def supported(value: float, uncertainty: float) -> str:
    return _typeset(value, formatting.supported(value, uncertainty))


def percent(share: float) -> str:
    return f"{number(100 * share, 2)}%" if math.isfinite(share) else MISSING


def p_value(p: float) -> str:
    return "<0.0001" if p < 1e-4 else number(p, 2)


def levels(runs: Experiment, point: Iterable[float]) -> list[str]:
    return [_typeset(level, level_text(level)) for level in runs.space.rounded(point)]


def bound(validation: Validation, like: Validation | None = None) -> str:
    return bound_text(validation, MISSING, like)


def region(runs: Experiment) -> str:
    lows, highs = levels(runs, runs.space.low), levels(runs, runs.space.high)
    ends = zip(runs.x_names, lows, highs, strict=True)
    return "; ".join(f"{name} from {low} to {high}" for name, low, high in ends)


def first_rows(count: int) -> str:
    """What a caption adds when a table is cut short."""
    return f" The first {MOST_ROWS} of {count:,} are shown." if count > MOST_ROWS else ""
