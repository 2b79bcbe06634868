"""Numbers, lists and tables as plain text, for messages and for printing results."""

import html
import math
from collections.abc import Iterable


class Printable:
    """A result that shows its `__str__` in a terminal and in a notebook."""

    def __repr__(self) -> str:
        return self.__str__()

    def __str__(self) -> str:
        return type(self).__name__

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def number(value: float, digits: int = 4) -> str:
    """A number to a few significant digits, with no exponent at everyday sizes."""
    if math.isnan(value):
        return "n/a"
    if 10**digits <= abs(value) < 1e7:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def supported(value: float, uncertainty: float) -> str:
    """A number down to the second significant digit of its uncertainty."""
    if not math.isfinite(value) or value == 0 or not math.isfinite(uncertainty):
        return number(value)
    if uncertainty <= 1e-11 * abs(value):
        return number(value, 12)
    size = math.floor(math.log10(abs(value)))
    digits = min(max(size - math.floor(math.log10(uncertainty)) + 2, 1), 13)
    if -5 < size < 7:
        decimals = digits - 1 - size
        return f"{round(value, decimals):.{max(decimals, 0)}f}"
    return f"{value:.{digits - 1}e}"


def rounded_up(bound: float) -> float:
    """To two digits, so that a tolerance copied from a printed bound is met."""
    unit = 10.0 ** (math.floor(math.log10(bound)) - 1) if 0 < bound < math.inf else 0.0
    return math.ceil(bound / unit - 1e-9) * unit if unit else bound


def percent(share: float) -> str:
    digits = 3 if 0.995 <= abs(share) < 1 else 2
    return f"{number(100 * share, digits)}%" if math.isfinite(share) else "n/a"


def p_value(p: float) -> str:
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.2g}"


def counted(count: int, noun: str) -> str:
    """Such as "1 run" or "1,200 runs"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[object], most: int = 8) -> str:
    """Such as "a, b and c", or "a, b and 7 more" past `most` items."""
    every = list(items)
    words = [str(item) for item in every[:most]]
    if len(every) > most:
        words.append(f"{len(every) - most:,} more")
    return " and ".join([", ".join(words[:-1]), words[-1]]) if len(words) > 1 else "".join(words)


def error_size(error: float, relative: bool, chance: bool = False) -> str:
    """An error or a bound on one, rounded up: a percentage, or ± so much."""
    if not math.isfinite(error):
        return "unknown"
    if chance and not relative:
        return (
            f"{(points := number(100 * rounded_up(error)))} percentage point{'s' * (points != '1')}"
        )
    return f"{number(100 * rounded_up(error))}%" if relative else f"±{number(rounded_up(error))}"
