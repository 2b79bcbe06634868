"""What the workbook reader does not tell of a sheet: its extent, merged cells and error cells."""

import html
import io
import posixpath
import re
import zipfile
from dataclasses import dataclass, field

from curves.errors import InputError
from metamodel.data.limits import check_size

# A sheet is held as a full rectangle, so one far cell can ask for any amount of memory.
_MOST_EMPTY = 20_000_000
_XLSX_CELL = re.compile(rb"<(?:\w+:)?c( [^>]*)?(?<!/)>(?:<(?:\w+:)?[fvi])")
_XLSX_MERGE = re.compile(rb'mergeCell [^>]*?ref="([A-Z]{1,3})(\d+):[A-Z]{1,3}(\d+)"')
_XLSX_PLACE = re.compile(rb' r="([A-Z]{1,3})(\d{1,10})"')
_ODS_TAG = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)((?: [^>]*)?/?)>")


@dataclass
class Sheet:
    """Rows and columns count from 0. A merge is its column, its first row and its last."""

    height: int = 0
    width: int = 0
    filled: int = 0
    merges: list[tuple[int, int, int]] = field(default_factory=list)
    errors: list[tuple[int, int]] = field(default_factory=list)

    def reach(self, height: int, width: int, cells: int) -> None:
        self.height, self.width = max(self.height, height), max(self.width, width)
        self.filled += cells


def surveyed_sheets(data: bytes, source: str) -> dict[str, Sheet]:
    """The sheets of an .xlsx or .ods file by title, once it is known that they fit in memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.namelist()
        size = sum(part.file_size for part in archive.infolist())
        check_size(source, size, "bytes of workbook or JSON")
        if "content.xml" in parts:
            sheets = _ods_sheets(archive.read("content.xml"))
        else:
            titles = _xlsx_titles(archive)
            sheets = {
                titles.get(posixpath.basename(part), part): _xlsx_sheet(archive.read(part))
                for part in parts
                if re.fullmatch(r"xl/worksheets/[^/]+\.xml", part)
            }
    for title, sheet in sheets.items():
        if (cells := sheet.height * sheet.width) - sheet.filled > max(_MOST_EMPTY, cells * 0.9):
            raise InputError(
                f"{source} is too large: the sheet {title!r} reaches row {sheet.height:,} and "
                f"column {sheet.width:,}, which makes {cells:,} workbook cells, nearly all empty. "
                "Delete what stands far from the table, or save the table as CSV."
            )
        check_size(source, cells, "workbook cells")
    return sheets


def _attribute(tag: bytes, name: str) -> str:
    found = re.search(rf'[ :]{name}="([^"]*)"'.encode(), tag)
    return html.unescape(found[1].decode(errors="replace")) if found else ""


def _xlsx_titles(archive: zipfile.ZipFile) -> dict[str, str]:
    """By the name of each sheet's part."""
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(archive.namelist()):
        return {}
    links = re.findall(rb"<Relationship [^>]*", archive.read("xl/_rels/workbook.xml.rels"))
    parts = {_attribute(tag, "Id"): posixpath.basename(_attribute(tag, "Target")) for tag in links}
    sheets = re.findall(rb'<(?:\w+:)?sheet(?: +[\w:]+="[^"]*")+', archive.read("xl/workbook.xml"))
    return {parts.get(_attribute(tag, "id"), ""): _attribute(tag, "name") for tag in sheets}


def _xlsx_sheet(xml: bytes) -> Sheet:
    sheet = Sheet()
    for tag in _XLSX_CELL.findall(xml):
        if place := _XLSX_PLACE.search(tag):
            row, column = int(place[2]), _column_number(place[1])
            sheet.reach(row, column, 1)
            if b' t="e"' in tag:
                sheet.errors.append((row - 1, column - 1))
    for letters, top, bottom in _XLSX_MERGE.findall(xml):
        sheet.merges.append((_column_number(letters) - 1, int(top) - 1, int(bottom) - 1))
    return sheet


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _ods_sheets(xml: bytes) -> dict[str, Sheet]:
    """Cells have no addresses here: a tag can stand for any number of equal rows or cells."""

    def count(tag: bytes, name: str) -> int:
        return int(_attribute(tag, f"number-{name}") or 1) if b"number-" in tag else 1

    sheets: dict[str, Sheet] = {}
    sheet, row, rows, column = Sheet(), 0, 0, 0
    for kind, tag in (found.groups() for found in _ODS_TAG.finditer(xml)):
        if kind == b"table":
            sheet, row, rows = sheets.setdefault(_attribute(tag, "name"), Sheet()), 0, 0
        elif kind == b"table-row":
            row, rows, column = row + rows, count(tag, "rows-repeated"), 0
        else:
            columns = count(tag, "columns-repeated")
            if b"value" in tag or b":formula" in tag:
                sheet.reach(row + rows, column + columns, rows * columns)
            if b'value-type="error"' in tag:
                sheet.errors.append((row, column))
            if (spanned := count(tag, "rows-spanned")) > 1:
                sheet.merges.append((column, row, row + spanned - 1))
            column += columns
    return sheets
