"""Sheets that are written line by line, with named cells, and formulas that know their values."""

import io
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np
import xlsxwriter
from xlsxwriter.utility import xl_range_abs

from curves import notation, portable
from curves.expression import Node, node, symbol, walk
from metamodel.estimation.formula.formula_text import fits_a_cell

_BLUE = "#1F4E79"
_STYLES: dict[str, dict[str, Any]] = {
    "plain": {},
    "title": {"bold": True, "font_size": 16, "font_color": _BLUE},
    "heading": {"bold": True, "font_size": 12, "font_color": _BLUE},
    "header": {"bold": True, "bottom": 1},
    "right header": {"bold": True, "bottom": 1, "align": "right"},
    "input": {"bg_color": "#FFF2CC", "border": 1, "border_color": "#BFBFBF", "align": "right"},
    "result": {"bold": True},
    "right": {"align": "right"},
    "note": {"indent": 1},
    "note header": {"bold": True, "bottom": 1, "indent": 1},
    "wrapped": {"text_wrap": True},
    "prose": {"text_wrap": True, "valign": "top"},
}
# In a cell of this format, what is typed stays as it is typed: 06:00 does not become a time.
_STYLES["label"] = _STYLES["input"] | {"num_format": "@"}
# What some language of Excel would take for a cell, a row, a column or a truth value.
_RESERVED = re.compile(r"(?i)[a-z]{1,3}\d+|(?:[cfklrswz]\d*){1,2}|true|false")
_LONGEST_TEXT, _LONGEST_NAME, _TALLEST_ROW = 32_767, 120, 409


@dataclass(frozen=True)
class Live:
    """A formula, and the value that a preview shows before anything is calculated."""

    formula: str
    value: Any


class Book:
    def __init__(self, title: str) -> None:
        self._stream = io.BytesIO()
        options = {"in_memory": True, "use_future_functions": True}
        self.workbook = xlsxwriter.Workbook(self._stream, options)
        # A fixed date, so that the same result gives the same file.
        self.workbook.set_properties({"title": title[:250], "created": datetime(1980, 1, 1)})
        self.styles = {name: self.workbook.add_format(style) for name, style in _STYLES.items()}
        self.main = Page(self, "Model")
        # By the name of a cell, the number that it holds.
        self.values: dict[str, Any] = {}
        self._taken: set[str] = set()
        self._parts: dict[Node, list[tuple[str, Node]]] = {}

    @cached_property
    def workings(self) -> "Page":
        return Page(self, "Workings")

    def to_digits(self, size: float, digits: int, style: str = "plain") -> str:
        """A style that shows a number of this size to so many digits. The cell keeps them all."""
        power = math.floor(math.log10(size)) if 0 < size < math.inf else 0
        plain = ("#,##0." + "0" * (digits - 1 - power)).rstrip(".")
        shown = plain if -5 < power < 10 else f"0.{'0' * (digits - 1)}E+00"
        if shown + style not in self.styles:
            self.styles[shown + style] = self.workbook.add_format(
                _STYLES[style] | {"num_format": shown}
            )
        return shown + style

    def name(self, wanted: str, value: Any = math.nan) -> str:
        """A free name for a cell, as near as can be to the one wanted."""
        words = re.findall(r"[0-9A-Za-z_À-ÖØ-öø-žΑ-Ωα-ωА-я]+", wanted[:_LONGEST_NAME])
        name = "_".join(words) or "value"
        name = "_" * (name[0].isdigit() or name.lower().startswith("_xl")) + name
        while name.casefold() in self._taken or _RESERVED.fullmatch(name):
            name += "_"
        self._taken.add(name.casefold())
        self.values[name] = value
        return name

    def live(self, root: Node, instead: Mapping[str, Live] | None = None) -> Live:
        """Of an expression in the names of cells. `instead` has other cells for some of them."""
        instead = instead or {}
        texts = {name: instead[name].formula if name in instead else name for name in root.names}
        values = self.values | {name: cell.value for name, cell in instead.items()}
        if root not in self._parts:
            self._parts[root] = _in_parts(root)
        for name, part in self._parts[root]:
            values[name] = float(portable.computed_in("excel", part, values))
            found = Live(notation.write(part, "excel", texts), values[name])
            if name:
                texts[name] = self.workings.place(self.workings.line("Part of a formula", found), 1)
        return found

    def closed(self) -> bytes:
        self.workbook.close()
        return self._stream.getvalue()


def _in_parts(root: Node) -> list[tuple[str, Node]]:
    """In parts that use one another, if it is too long for a cell. The last has no name."""

    def fits(part: Node, share: float) -> bool:
        """Any name may give way to the address of a cell."""
        longest = {name: name.ljust(len("Workings!$AA$10000"), "_") for name in part.names}
        return fits_a_cell(notation.write(part, "excel", longest), share)

    if fits(root, 0.9):
        return [("", root)]
    parts, new = list[tuple[str, Node]](), dict[Node, Node]()
    for part in walk([root]):
        new[part] = node(part.op, *(new[arg] for arg in part.args)) if part.args else part
        if part.args and not fits(new[part], 0.2):
            parts.append((f"`part {len(parts):04}", new[part]))
            new[part] = symbol(parts[-1][0])
    return [*parts, ("", new[root])]


class Page:
    def __init__(self, book: Book, title: str) -> None:
        self.book, self.title, self.row = book, title, 0
        self.cells = book.workbook.add_worksheet(title)

    def put(self, row: int, column: int, value: Any, style: str = "plain") -> None:
        """Text is never taken for a formula, a number or a link."""
        at, look = (row, column), self.book.styles.get(style)
        if isinstance(value, Live):
            undefined = isinstance(value.value, float) and not math.isfinite(value.value)
            self.cells.write_formula(
                *at, value.formula, look, "#NUM!" if undefined else value.value
            )
        elif isinstance(value, str) and value.startswith("<r>"):
            # Older versions of the writer would pass this on as their own markup.
            self.cells.write_rich_string(*at, "<", "r", value[2:_LONGEST_TEXT], look)
        elif value == "":
            self.cells.write_blank(*at, None, look)
        elif isinstance(value, str):
            self.cells.write_string(*at, value[:_LONGEST_TEXT], look)
        elif isinstance(value, bool | np.bool_):
            self.cells.write_boolean(*at, bool(value), look)
        elif value is not None and math.isfinite(value):
            self.cells.write_number(*at, value, look)

    def line(self, *values: Any, styles: tuple[str, ...] = ("plain",)) -> int:
        """The next row, whose place it gives. The last style serves for the cells beyond it."""
        for column, value in enumerate(values):
            self.put(self.row, column, value, styles[min(column, len(styles) - 1)])
        self.row += 1
        return self.row - 1

    def heading(self, text: str) -> None:
        self.line()
        self.line(text, styles=("heading",))

    def paragraph(self, text: str, columns: int, letters: int) -> None:
        """Across `columns` that have room for `letters`. Merged cells never find their height."""
        self.cells.merge_range(self.row, 0, self.row, columns - 1, "", self.book.styles["prose"])
        self.cells.set_row(self.row, min(15 * math.ceil(len(text) / letters) + 2, _TALLEST_ROW))
        self.line(text, styles=("prose",))

    def place(self, row: int, column: int, rows: int = 1, columns: int = 1) -> str:
        area = xl_range_abs(row, column, row + rows - 1, column + columns - 1)
        return f"{self.title}!{area}"

    def define(self, name: str, row: int, column: int = 1) -> None:
        self.book.workbook.define_name(name, f"={self.place(row, column)}")

    def alert(self, row: int, column: int, unless: str) -> None:
        """In red, whenever the cell holds anything but this text."""
        red = self.book.workbook.add_format({"font_color": "#9C0006", "bg_color": "#FFC7CE"})
        rule = {"type": "cell", "criteria": "!=", "value": f'"{unless}"', "format": red}
        self.cells.conditional_format(row, column, row, column, rule)
