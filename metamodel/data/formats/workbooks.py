"""Excel and OpenDocument workbooks."""

import io
from typing import Any

from curves.errors import InputError, suggestion
from metamodel.data.formats import netlogo
from metamodel.data.formats.delimited import read_delimited
from metamodel.data.formats.sheets import Sheet, surveyed_sheets
from metamodel.data.options import Options
from metamodel.data.tables import names
from metamodel.data.tables.cells import Notation, is_blank, is_number
from metamodel.data.tables.cleaning import grid_table
from metamodel.data.tables.header import ROWS_SEARCHED, find_header, has_names, netlogo_start
from metamodel.data.tables.table import Table

Grid = list[list[Any]]

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_EXCEL))


def read_workbook(data: bytes, source: str, options: Options) -> Table:
    import python_calamine as calamine

    # The survey finds merged cells. Where the library can look for them too, it wants to be told.
    flags = {"load_merged_cells": False} if hasattr(calamine, "MergedCellsNotLoaded") else {}
    try:
        sheets = surveyed_sheets(data, source) if data.startswith(_ZIP) else {}
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = book.sheet_names
        wanted = titles if options.sheet is None else [_named_sheet(options.sheet, titles, source)]
        grids = {
            title: book.get_sheet_by_name(title, **flags).to_python(skip_empty_area=False)
            for title in wanted
        }
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust reader is no Exception
        raise InputError(
            f"{source} cannot be read as a workbook ({error}). If it has a password, save it "
            "without."
        ) from error
    title = _sheet_with_runs(grids, source, options)
    table = _sheet_table(grids[title], sheets.get(title, Sheet()), source, options)
    return table.noting(f"Read the sheet {title!r}.") if len(wanted) > 1 else table


def _named_sheet(sheet: str | int, titles: list[str], source: str) -> str:
    text = str(sheet)
    if len(found := names.matches(text, titles)) == 1:
        return found[0]
    if text.isdecimal() and 1 <= int(text) <= len(titles):
        return titles[int(text) - 1]
    raise InputError(
        f"{source} has no sheet {text!r}.{suggestion(text, titles)} "
        f"Its sheets, numbered from 1, are {names.quoted(titles, 20)}."
    )


def _sheet_with_runs(grids: dict[str, Grid], source: str, options: Options) -> str:
    """The one sheet that has a table of numbers, or the one that has the columns asked for."""
    tops = {title: grid[:ROWS_SEARCHED] for title, grid in grids.items()}

    def has_numbers(top: Grid, least: int) -> bool:
        return sum(sum(map(is_number, row)) >= least for row in top) >= least

    titles = (
        [title for title, top in tops.items() if has_numbers(top, 2)]
        or [title for title, top in tops.items() if has_numbers(top, 1)]
        or [title for title, top in tops.items() if top]
    )
    if not titles:
        raise InputError(f"{source} is empty.")
    heads = {title: [cell for row in tops[title][:30] for cell in row] for title in titles}
    titles = [title for title in titles if has_names(heads[title], options)] or titles
    if len(titles) > 1:
        raise InputError(
            f"{source} has data on the sheets {names.quoted(titles, 20)}. "
            f"Choose one, as in --sheet {names.typed(titles[0])}."
        )
    return titles[0]


def _sheet_table(grid: Grid, sheet: Sheet, source: str, options: Options) -> Table:
    top = grid[:ROWS_SEARCHED]
    if grid and len(grid[0]) == 1 and all(isinstance(row[0], str) for row in grid):
        # Delimited text that was pasted into the first column.
        return read_delimited("\n".join(row[0] for row in grid).encode(), source, options)
    notation = Notation.of(options)
    if (start := netlogo_start(top)) is not None and netlogo.is_spreadsheet(top[start]):
        return netlogo.read_spreadsheet(grid, start, source, notation)
    if all(is_blank(cell) for row in grid for cell in row):
        raise InputError(f"The sheet of {source} is empty.")
    header = find_header(top, source, options)
    width = len(grid[0])
    for row, column in sheet.errors:
        if header.body <= row < len(grid) and column < width:
            grid[row][column] = "#ERROR"
    titles = [str(cell) for cell in header.cells or ()]
    # A response that is merged over several rows is still one run.
    responses = {
        titles.index(found) for y in options.responses for found in names.matches(y, titles)
    }
    for column, first, last in sheet.merges:
        if header.body <= first < len(grid) and column < width and column not in responses:
            for cells in grid[first + 1 : last + 1]:
                cells[column] = grid[first][column]
    return grid_table(grid, header, source, notation)
