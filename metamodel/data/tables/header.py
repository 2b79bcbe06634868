"""Finding the header among the first rows of a grid, below titles and above units."""

import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress, zip_longest
from typing import Any

from curves.errors import InputError
from metamodel.data.features import names_inside
from metamodel.data.options import Options
from metamodel.data.tables import names
from metamodel.data.tables.cells import is_blank, is_missing, is_number

Row = Sequence[Any]

ROWS_SEARCHED = 200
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


def netlogo_start(rows: Sequence[Row]) -> int | None:
    """The row at which the results of a BehaviorSpace file start, if this is one."""
    for i, row in enumerate(rows[:30]):
        if "[step]" in row or (row and names.tidy(row[0]) == "[run number]"):
            return i
    return None


class _Survey:
    """Each row as a string with a letter a cell: 9 a number, a text, ? missing, space blank."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.kinds = ["".join(map(_kind, row)) for row in rows]
        self.filled = [len(row) - row.count(" ") for row in self.kinds]
        self.with_numbers = [i for i, row in enumerate(self.kinds) if "9" in row]
        sizes = Counter(self.filled[i] for i in self.with_numbers)
        self.usual = max(sizes, key=lambda size: size * sizes[size], default=0)
        full = [i for i in self.with_numbers if 2 * self.filled[i] > self.usual]
        numeric = [
            column.count("9") >= max(column.count("a"), 1)
            for column in zip_longest(*(self.kinds[i] for i in full))
        ]
        # How much text each row has in the columns of numbers. Rows of data have none.
        self.words = [list(compress(row, numeric)).count("a") for row in self.kinds]
        self.data = [i for i in full if not self.words[i]] or full[-1:]

    def possible_headers(self) -> list[int]:
        found: list[int] = []
        for i in range(self.data[-1] + 1):
            short = 2 * self.filled[i] < self.usual or self.filled[i] == 1 < self.usual
            if short or not self.words[i]:
                continue
            above = bisect_left(self.data, i)
            if "9" in self.kinds[i]:  # numbered columns, unless it is a row of data with a fault
                fits = not above and all(self.filled[j] < self.filled[i] for j in found)
            else:
                fits = 2 * above < len(self.data)
            found += [i] * fits
        return found

    def best(self, candidates: list[int]) -> int:
        widest = max(len(self.kinds[i]) for i in self.with_numbers)
        merit = {i: (self.words[i], min(self.filled[i], widest)) for i in candidates}
        first = max(candidates, key=lambda i: merit[i])
        # Of equals, the last before the data: a title comes earlier, and a repeat later.
        stop = next((i for i in self.data if i > first), len(self.kinds))
        best = max(i for i in candidates if i < stop and merit[i] == merit[first])
        # A full row of numbered columns beats a short title, though it has fewer words.
        fuller = [i for i in candidates if best < i < stop and self.filled[i] >= self.usual]
        return fuller[0] if fuller and self.filled[best] < self.usual else best


def find_header(rows: Sequence[Row], source: str, options: Options) -> Header:
    """The header is the row with the most text above columns of numbers."""
    if (start := netlogo_start(rows)) is not None:
        if list(rows[start][:2]) == ["[reporter]", "[run number]"]:
            raise InputError(
                f"{source} is the lists output of BehaviorSpace, with a column for each item of a "
                "list. Read the experiment's table or spreadsheet output instead."
            )
        return Header(rows[start], start + 1)
    if rows and rows[0] and str(rows[0][0]).startswith("BehaviorSpace results"):
        raise InputError(
            f"{source} is BehaviorSpace output with no [run number]. Export the experiment as a "
            "table or a spreadsheet."
        )
    survey = _Survey(rows)
    kinds, filled, data = survey.kinds, survey.filled, survey.data
    if not any(filled):
        raise InputError(f"{source} is empty.")
    if not data:
        start = filled.index(max(filled))
        return Header(rows[start], start + 1)

    if candidates := survey.possible_headers():
        # A first row of data with a stray word shares its labels with the rows below.
        labels = {(j, rows[i][j]) for i in data for j, kind in enumerate(kinds[i]) if kind == "a"}
        later = [i for i in candidates[1:] if labels.isdisjoint(enumerate(rows[i]))]
        candidates = [candidates[0], *later]
        asked = [i for i in candidates if has_names(rows[i], options)]
        worded = [i for i in candidates if not _is_units(rows[i])]
        start = survey.best(asked or worded or candidates)
    elif options.layout == "point-columns" or _heads_numbered_columns(rows, kinds, data):
        start = data[0]
    else:
        start = min(i for i in survey.with_numbers if i >= data[0] or "a" not in kinds[i])
        return Header(None, start, _skipped(filled[:start], "the data"))

    cells, body = list(rows[start]), start + 1
    if body < len(rows) and _names_the_gaps(kinds[start], kinds[body]):
        cells = [b if is_blank(a) else a for a, b in zip_longest(cells, rows[body], fillvalue="")]
        body += 1
    while body < len(rows) and "9" not in kinds[body] and _is_units(rows[body]):
        body += 1
    notes = _skipped(filled[:start], f"the header in row {start + 1}")
    if body < data[0] and set(kinds[body]) <= set("a? ") and survey.words[body] > 1:
        notes += (f"Passed over the second row of the header, row {body + 1}.",)
        body += 1
    lost = [i + 1 for i in data if i < start and filled[i] >= survey.usual and "a" not in kinds[i]]
    warnings = (f"Left out the numbers above the header, from row {lost[0]}.",) if lost else ()
    return Header(cells, body, notes, warnings)


def has_names(cells: Row, options: Options) -> bool:
    """Whether columns were asked for, and all are named among these cells."""
    titles, wanted = [cell for cell in cells if isinstance(cell, str)], options.x + options.y
    spellings = ([name, *names_inside([name])] for name in wanted)
    return bool(wanted) and all(any(names.matches(n, titles) for n in each) for each in spellings)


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
