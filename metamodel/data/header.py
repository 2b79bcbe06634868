"""Finding the header among the first rows of a grid, below titles and above units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from curves.errors import InputError
from metamodel.data import names
from metamodel.data.cells import is_blank, is_missing, is_number

Row = Sequence[Any]

ROWS_SEARCHED = 300
_UNIT = re.compile(
    r"\(.*\)|\[.*\]|[-=_+:]*|[%#$€£]|(?:1?/|per )?(?:[mµun]?s|sec(?:ond)?s?|min(?:ute)?s?|h|hrs?"
    r"|hours?|days?|[kcm]?m|k?g|units?)(?:/\w+)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Header:
    """`cells` is None for a grid with no header. `body` is the index of the first row of data."""

    cells: Row | None
    body: int
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def is_netlogo(rows: Sequence[Row]) -> int | None:
    """The row at which the results of a BehaviorSpace file start, if this is one."""
    starts = (i for i, row in enumerate(rows[:30]) if row and str(row[0]) == "[run number]")
    return next(starts, None)


def find_header(rows: Sequence[Row], source: str, numbers_are_names: bool = False) -> Header:
    """The header is the row with the most text above columns of numbers."""
    if (start := is_netlogo(rows)) is not None:
        return Header(rows[start], start + 1)
    kinds = ["".join(map(_kind, row)) for row in rows]
    filled = [len(row) - row.count(" ") for row in kinds]
    with_numbers = [i for i, row in enumerate(kinds) if "9" in row]
    if not with_numbers:
        if not any(filled):
            raise InputError(f"{source} is empty.")
        start = filled.index(max(filled))
        return Header(rows[start], start + 1)
    usual = max(Counter(filled[i] for i in with_numbers).items(), key=lambda n: n[0] * n[1])[0]
    full = [i for i in with_numbers if 2 * filled[i] > usual]
    numeric = [
        column.count("9") >= max(column.count("a"), 1)
        for column in zip_longest(*(kinds[i] for i in full))
    ]
    words = [
        sum(kind == "a" and number for kind, number in zip(row, numeric, strict=False))
        for row in kinds
    ]
    data = [i for i in full if not words[i]] or full[-1:]

    def can_head(i: int) -> bool:
        above = sum(row < i for row in data)
        if not words[i] or 2 * filled[i] < usual or (filled[i] == 1 and usual > 1):
            return False
        return not above if "9" in kinds[i] else above < len(data) - above

    candidates = [i for i in range(data[-1] + 1) if can_head(i)]
    named = [i for i in candidates if not _is_units(rows[i])] or candidates
    if named:
        # Of equals, the last before the data: a title comes earlier, and a repeat later.
        widest = max(len(kinds[i]) for i in with_numbers)
        merit = {i: (words[i], min(filled[i], widest)) for i in named}
        first = max(named, key=lambda i: merit[i])
        stop = next((i for i in data if i > first), len(rows))
        start = max(i for i in named if i < stop and merit[i] == merit[first])
        # A row of numbered columns beats a title, though it has fewer words.
        numbered = [i for i in named if start < i < stop and filled[i] > filled[start]]
        start = numbered[0] if numbered and filled[start] < usual - 1 else start
    elif numbers_are_names or _heads_numbered_columns(rows, kinds, data):
        start = data[0]
    else:
        start = min(i for i in with_numbers if i >= data[0] or "a" not in kinds[i])
        return Header(None, start, _skipped(filled[:start], "the data"))

    cells, body = list(rows[start]), start + 1
    if body < len(rows) and _names_the_gaps(kinds[start], kinds[body]):
        cells = [b if is_blank(a) else a for a, b in zip_longest(cells, rows[body], fillvalue="")]
        body += 1
    while body < len(rows) and "9" not in kinds[body] and _is_units(rows[body]):
        body += 1
    lost = [i + 1 for i in data if i < start and filled[i] >= usual and "a" not in kinds[i]]
    return Header(
        cells,
        body,
        _skipped(filled[:start], f"the header in row {start + 1}"),
        (f"Left out the numbers above the header, from row {lost[0]}.",) if lost else (),
    )


def _kind(cell: Any) -> str:
    if is_blank(cell):
        return " "
    return "9" if is_number(cell) else "?" if is_missing(cell) else "a"


def _names_the_gaps(header: str, below: str) -> bool:
    """Whether the next row names the index, as pandas does below a header of two rows."""
    named = below.rstrip()
    return set(named) == {"a"} and header.startswith(" " * len(named))


def _is_units(row: Row) -> bool:
    return all(is_blank(cell) or _UNIT.fullmatch(str(cell).strip()) for cell in row)


def _heads_numbered_columns(rows: Sequence[Row], kinds: list[str], data: list[int]) -> bool:
    """Whether the first row of numbers has a corner cell that no row of data would have."""
    top, *below = data
    if not below or kinds[top].count("9") < 2:
        return False
    corner = next((j for j, kind in enumerate(kinds[below[0]]) if kind != " "), 0)
    if corner >= len(kinds[top]) or len(set(rows[top][corner:])) < kinds[top].count("9"):
        return False
    if kinds[top][corner] == " ":
        return all(kinds[i][corner : corner + 1].strip() for i in below)
    return kinds[top][corner] == "a" and names.means(str(rows[top][corner]), names.LABEL)


def _skipped(filled: list[int], what: str) -> tuple[str, ...]:
    return (f"Passed over the text above {what}.",) if any(filled) else ()
