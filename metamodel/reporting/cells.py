"""Numbers as a report's tables show them."""

import math
from collections.abc import Sequence

from metamodel import formatting
from metamodel.data import Experiment
from metamodel.data.experiment import level_text
from metamodel.selection.study import bound_text
from metamodel.validation import Validation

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
    size = math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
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


def levels(values: Sequence[float]) -> list[str]:
    return [_typeset(value, level_text(float(f"{value:.7g}"))) for value in values]


def bound(validation: Validation) -> str:
    return bound_text(validation, MISSING)


def region(runs: Experiment) -> str:
    ends = (levels([column.min(), column.max()]) for column in runs.inputs.T)
    return "; ".join(
        f"{name} from {low} to {high}" for name, (low, high) in zip(runs.x_names, ends, strict=True)
    )


def first_rows(count: int) -> str:
    """What a caption adds when a table is cut short."""
    return f" The first {MOST_ROWS} of {count:,} are shown." if count > MOST_ROWS else ""
