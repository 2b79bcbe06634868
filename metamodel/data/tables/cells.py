"""Numbers as people spell them: decimal commas, thousands marks, percent signs, error cells."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from curves.labels import NUMBER, TRUTH
from metamodel.data.levels import Floats
from metamodel.data.options import Options
from metamodel.data.tables import names

_MISSING = re.compile(
    r"|n\.?/?a\.?|<na>|[+-]?nan(?:\(\w*\))?|null|none|nil|missing|undefined|-+|[.?]"
    r"|[+-]?(?:inf|infinity|∞)|#[^\W\d][\w/¡]*[!?]|#[¡¿][\w/]+[!?]|#n/?[abdv]|#error|#{3,}"
    r"|err:\d+|[+-]?1\.#\w+|<[\w$.]*(?:exception|error|halt)\w*>",
    re.IGNORECASE,
)
_SAME_MEANING = str.maketrans(
    dict.fromkeys("−–—‐‑‒﹣－", "-")
    | dict.fromkeys("\u00a0\u202f\u2009\u2007", " ")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff", "")
    | dict(zip("’．，＋％", "'.,+%", strict=True))
)
_DRESSED = re.compile(
    r"(?P<open>\()?(?P<sign>[+-]?) ?[$€£¥]? ?(?P<inner>[+-]?)(?P<digits>[\d.,][\d.,' ]*?)"
    r"(?:[eEdD](?P<power>[+-]?\d{1,4}))? ?(?:(?P<percent>%)|[$€£¥])?(?(open)\)|(?P<after>-?))"
    r"(?: ?\[(?P<unit>[^\W\d_][\w/$ ]*|[/$][\w/$]*)\])?"
)
_DIGITS = {
    ".": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:([, '])\d{2,3})*[, ']\d{3})(?:\.\d*)?"),
    ",": re.compile(r"(?:\d*|[1-9]\d{0,2}([. '])\d{3}(?:\1\d{3})*)(?:,\d+)?"),
}
_LONGEST = 400


@dataclass(frozen=True)
class Notation:
    """How a file is written. Its decimal mark settles cells such as 1,234 that read either way."""

    stated: str | None = None
    seen: str | None = None
    delimiter: str = ","
    # Columns whose cells are labels, though they may look like numbers.
    categorical: tuple[str, ...] = ()
    # Those of groups, whose numbers are labels only if two spellings would merge.
    groups: tuple[str, ...] = ()
    encoding: str = "utf-8"

    @classmethod
    def of(cls, options: Options, delimiter: str = ",") -> "Notation":
        return cls(options.decimal, None, delimiter, options.categorical, options.by)

    def labelled(self, header: Iterable[Any] | None, width: int) -> list[int]:
        """The places of the columns whose cells must be seen as they were typed."""
        titles = [names.tidy(cell) for cell in header or ()]
        titles += [f"column {place + 1}" for place in range(len(titles), width)]
        meant = {t for name in self.categorical + self.groups for t in names.meant(name, titles)}
        return [place for place, title in enumerate(titles) if title in meant]

    @property
    def customary(self) -> str:
        """Semicolons go with decimal commas, and other separators with points."""
        return "," if self.delimiter == ";" else "."

    @property
    def mark(self) -> str:
        return self.stated or self.seen or self.customary


class CellError(Exception):
    """The cell at `position` cannot be read. The message goes on from "which"."""

    def __init__(self, position: int, reason: str) -> None:
        super().__init__(reason)
        self.position = position


def is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    absent = cell is None or cell is pd.NA or cell is pd.NaT
    return absent or (isinstance(cell, float) and cell != cell)


def is_missing(cell: Any) -> bool:
    """Blank, or a mark for a missing, infinite or failed value."""
    return bool(_MISSING.fullmatch(_bare(cell))) if isinstance(cell, str) else is_blank(cell)


def is_error(cell: Any) -> bool:
    """A spreadsheet's mark for a formula that failed."""
    return isinstance(cell, str) and cell.strip().startswith(("#", "Err:")) and is_missing(cell)


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return len(cell) <= _LONGEST and bool(NUMBER.fullmatch(cell) or readings(cell))
    return isinstance(cell, Real | Decimal) and not isinstance(cell, bool) and not is_blank(cell)


def is_text(cell: Any) -> bool:
    return not is_number(cell) and not is_missing(cell)


def _bare(text: str) -> str:
    text = (text if text.isascii() else text.translate(_SAME_MEANING)).strip()
    if text.startswith(("'", '="')):  # a spreadsheet's ways to keep digits as text
        text = text.lstrip("=").strip("'\"")
    return text


def readings(text: str) -> dict[str, float]:
    """The value of a cell under each decimal mark that can spell it."""
    if len(text) > _LONGEST:
        return {}
    text = _bare(text)
    parts = _DRESSED.fullmatch(text)
    if not parts or not parts["digits"].strip(".,' "):
        return {}
    signs = parts["sign"] + parts["inner"] + (parts["after"] or "") + ("-" if parts["open"] else "")
    if len(signs) > 1:
        return {}
    power = int(parts["power"] or 0) - 2 * bool(parts["percent"])
    values = {}
    for mark, pattern in _DIGITS.items():
        whole, _, fraction = parts["digits"].partition(mark)
        grouped = bool(whole) and not whole.isdecimal()
        if pattern.fullmatch(parts["digits"]) and not (grouped and parts["power"]):
            whole = "".join(filter(str.isdecimal, whole)) if grouped else whole
            values[mark] = float(f"{signs}{whole}.{fraction}e{power}")
    return values


def decimal_mark(cells: Iterable[Any]) -> str | None:
    """The decimal mark that the cells prove, if they prove just one."""
    options = (readings(cell) for cell in cells if isinstance(cell, str))
    proved = {next(iter(option)) for option in options if len(option) == 1}
    return proved.pop() if len(proved) == 1 else None


def is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def factorize(column: pd.Series) -> tuple[Any, list[Any]]:
    """Each cell's code (-1 if empty) and the distinct cells, in order of appearance."""
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:  # lists and other unhashable cells
        codes, distinct = pd.factorize(column.map(str, na_action="ignore"))
    return codes, distinct.tolist()


def mostly_numbers(column: pd.Series) -> bool:
    """Whether this is a column of numbers, though perhaps with stray text."""
    if is_numeric(column):
        return bool(column.notna().any())
    sample = column.iloc[:: len(column) // 200 + 1].tolist()
    return sum(map(is_number, sample)) >= max(sum(map(is_text, sample)), 1)


def to_numbers(column: pd.Series, notation: Notation) -> tuple[Floats, list[str]]:
    """The cells as numbers, NaN where missing, and phrases that say how they were read."""
    if column.dtype.kind in "iufb":
        return column.to_numpy(np.float64, na_value=np.nan), []
    codes, distinct = factorize(column)
    try:
        values, remarks = _distinct_numbers(distinct, notation)
    except CellError as error:
        error.position = int(np.argmax(codes == error.position))
        raise
    return np.append(values, np.nan)[codes], remarks


def _distinct_numbers(cells: list[Any], notation: Notation) -> tuple[Floats, list[str]]:
    if all(str(cell).strip().lower() in TRUTH or is_missing(cell) for cell in cells):
        return np.array([TRUTH.get(str(cell).strip().lower(), np.nan) for cell in cells]), []
    values = np.full(len(cells), np.nan)
    proof: dict[str, int] = {}
    doubtful: dict[int, dict[str, float]] = {}
    units: dict[str, int] = {}
    for place, cell in enumerate(cells):
        if not isinstance(cell, str):
            values[place] = cell if type(cell) is float else _typed_number(cell, place)
            continue
        # The usual cell, once the column is known to use points, needs no further thought.
        if "." in proof and "" in units and len(cell) < _LONGEST and NUMBER.fullmatch(cell):
            values[place] = float(cell)
            continue
        options = readings(cell)
        if notation.stated and options:
            if notation.stated not in options:
                raise CellError(place, f"is not a number under --decimal '{notation.stated}'")
            options = {notation.stated: options[notation.stated]}
        if not options:
            if is_missing(cell):
                continue
            raise CellError(place, "is not a number")
        if len(options) == 1:
            proof.setdefault(next(iter(options)), place)
        elif options["."] != options[","]:
            doubtful[place] = options
        values[place] = next(iter(options.values()))
        if values[place]:
            unit = "%" if "%" in cell else cell.partition("[")[2].strip("] ")
            units.setdefault(unit, place)
    for found, what in ((proof, "its decimal mark"), (units, "its unit or percent sign")):
        if len(found) > 1:
            first, second = sorted(found.values())[:2]
            raise CellError(second, f"differs from {cells[first]!r} above it in {what}")

    remarks = ["percentages as fractions (50% is 0.5)"] if "%" in units else []
    remarks += [f"numbers in the unit [{unit}]" for unit in units if unit not in "%"]
    mark = next(iter(proof), notation.seen)
    if doubtful:
        first = next(iter(doubtful))
        mark = mark or _customary_mark(cells, doubtful, notation)
        values[list(doubtful)] = [options[mark] for options in doubtful.values()]
        if not proof and (mark == "," or "," in cells[first]):
            remarks.append(f"{cells[first]!r} as {values[first]:g} (--decimal sets the mark)")
    if "," in proof and not notation.stated:
        remarks.append("the comma as the decimal mark")
    return values, remarks


def _customary_mark(
    cells: list[Any], doubtful: dict[int, dict[str, float]], notation: Notation
) -> str:
    """A guess against the custom is unsafe."""
    custom = notation.customary
    for place, options in doubtful.items():
        if custom not in cells[place]:
            raise CellError(
                place,
                f"is {options['.']:g} with --decimal '.' and {options[',']:g} with --decimal ','; "
                "say which",
            )
    return custom


def _typed_number(cell: Any, place: int) -> float:
    if is_blank(cell):
        return math.nan
    if not is_number(cell):
        raise CellError(place, "is not a number")
    try:
        return float(cell)
    except (OverflowError, ValueError):
        return math.nan
