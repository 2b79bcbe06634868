"""NetLogo's BehaviorSpace: its spreadsheet in the layout of its table, and its statistics."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import InputError
from metamodel.data.options import Options
from metamodel.data.tables import names
from metamodel.data.tables.cells import (
    Notation,
    is_blank,
    is_number,
    is_numeric,
    is_text,
    mostly_numbers,
)
from metamodel.data.tables.cleaning import named_table
from metamodel.data.tables.header import Header, Row
from metamodel.data.tables.table import Table
from metamodel.region import label_text

_VALUES = ("[all run data]", "[initial & final values]", "[final value]")
_LENGTHS = ("[steps]", "[total steps]")
_AFTER_INPUTS = ("[reporter]", *_LENGTHS, *_VALUES)


def is_spreadsheet(run_numbers: Row) -> bool:
    return len(run_numbers) > 1 and "[step]" not in run_numbers and is_number(run_numbers[1])


def read_spreadsheet(rows: Sequence[Row], start: int, source: str, notation: Notation) -> Table:
    """Each run is a block of columns: its inputs at the top, and its reporters below."""
    titles = [str(row[0]).strip() if row else "" for row in rows]
    values = next((i for i in range(start, len(rows)) if titles[i] in _VALUES), None)
    if values is None:
        raise InputError(f"{source} is a BehaviorSpace spreadsheet with no reporters' values.")
    stop = next(i for i in range(start, len(rows)) if titles[i] in _AFTER_INPUTS)
    inputs = [i for i in range(start + 1, stop) if titles[i]]
    lengths = next((i for i in range(stop, values) if titles[i] in _LENGTHS), None)

    def cell(row: int, column: int) -> Any:
        return rows[row][column] if column < len(rows[row]) else ""

    numbered = [j for j in range(1, len(rows[start])) if not is_blank(rows[start][j])]
    blocks = [list(block) for _, block in groupby(numbered, lambda j: rows[start][j])]
    reporters = [label_text(cell(values, j)) for j in blocks[0]]
    order = list(range(len(reporters)))
    if "[step]" in reporters:
        order.insert(0, order.pop(reporters.index("[step]")))
    records, places = [], []
    for block in blocks:
        if [label_text(cell(values, j)) for j in block] != reporters:
            raise InputError(
                f"{source}, row {values + 1}: run {cell(start, block[0])} has other reporters than "
                "the first run. The file may be cut short."
            )
        settings = [cell(row, block[0]) for row in (start, *inputs)]
        steps = [
            (row, [cell(row, block[k]) for k in order]) for row in range(values + 1, len(rows))
        ]
        # A run with no values at all is kept, so that it is reported as missing.
        steps = [step for step in steps if not all(map(is_blank, step[1]))] or steps[:1]
        for row, measured in steps:
            counter: list[Any] = [] if "[step]" in reporters else [row - values - 1]
            if counter and lengths and titles[values] != _VALUES[0] and row == steps[-1][0]:
                counter = [cell(lengths, block[0])]
            records.append([*settings, *counter, *measured])
            places.append(row + 1)
    outputs = [reporters[k] for k in order if reporters[k] != "[step]"]
    header = ["[run number]", *(titles[i] for i in inputs), "[step]", *outputs]
    if not records:
        raise InputError(f"{source} ends before the values of its reporters.")
    frame = pd.DataFrame(records, dtype=object)
    table = named_table(frame, Header(header, 0), source, notation)
    table.frame.index = pd.Index(places)[table.frame.index]
    return table


def unquoted(table: Table) -> Table:
    """NetLogo writes a string with its own quotation marks, inside those of the cell."""
    for name, column in table.frame.items():
        if not is_numeric(column):
            cells = {cell: cell[1:-1] for cell in column.unique() if _is_quoted(cell)}
            table = table.with_column(name, column.replace(cells)) if cells else table
    return table.with_numbers()


def without_opening_text(table: Table) -> Table:
    """Before the first step, a reporter with no number to give may say "nobody" or the like."""
    if not is_numeric(table.frame["[step]"]) or not table.varies("[step]"):
        return table
    opening = table.frame["[step]"] == 0
    for name in table.columns[table.columns.index("[step]") + 1 :]:
        column = table.frame[name]
        if not is_numeric(column) and mostly_numbers(column[~opening]):
            words = [cell for cell in column[opening].unique() if is_text(cell)]
            table = table.with_column(name, column.mask(opening & column.isin(words)))
    return table


def _is_quoted(cell: Any) -> bool:
    return isinstance(cell, str) and len(cell) > 2 and cell[0] == cell[-1] == '"'


def is_statistics(table: Table) -> bool:
    columns = table.columns
    spreads = any(name.startswith("(std)") for name in columns)
    return spreads and "[step]" in columns and "[run number]" not in columns


def statistics(table: Table, options: Options) -> Table:
    """A summary of each design point at its last step, or at the steps that the user names."""
    if options.count is None:
        raise InputError(
            f"{table.source} is the statistics output of BehaviorSpace, which does not say how "
            "many runs each mean is of. Pass --count with the experiment's repetitions, or read "
            "its table output."
        )
    inputs = tuple(table.columns[: table.columns.index("[step]")])
    table = replace(unquoted(table), inputs=inputs)
    # NetLogo divides by the count of runs, where a sample's variance divides by one less.
    factor = np.sqrt(options.count / max(options.count - 1, 1))
    for name in table.columns:
        if name.startswith("(std)") and is_numeric(table.frame[name]):
            table = table.with_column(name, table.numbers(name) * factor)
    if "[step]" in table.named(*options.x, *options.by, *options.where):
        return table.noting("Read as NetLogo BehaviorSpace statistics.")
    steps = table.numbers("[step]")
    last = steps == steps.max()
    if last.sum() < table.distinct(inputs):
        raise InputError(
            f"The runs in {table.source} end at different steps, so a row need not cover them "
            f"all. Choose a step that all reached with --where {names.typed('[step]=N')}, or read "
            "the experiment's table output."
        )
    return table.take(last).noting(
        f"Read as NetLogo BehaviorSpace statistics at step {label_text(steps.max())}, which all "
        f"{options.count} runs of each point are taken to have reached."
    )
