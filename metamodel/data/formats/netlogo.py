"""NetLogo's BehaviorSpace spreadsheet, turned into the layout of its table."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import pandas as pd

from curves.errors import InputError
from metamodel.data.space import label_text
from metamodel.data.tables.cells import Notation, is_blank, is_number
from metamodel.data.tables.cleaning import named_table
from metamodel.data.tables.header import Header, Row
from metamodel.data.tables.table import Table

_VALUES = ("[all run data]", "[initial & final values]", "[final value]")
_AFTER_INPUTS = ("[reporter]", "[steps]", "[total steps]", *_VALUES)


def is_spreadsheet(run_numbers: Row) -> bool:
    return len(run_numbers) > 1 and is_number(run_numbers[1])


def read_spreadsheet(rows: Sequence[Row], start: int, source: str, notation: Notation) -> Table:
    """Each run is a block of columns: its inputs at the top, and its reporters below."""
    titles = [str(row[0]).strip() if row else "" for row in rows]
    values = next((i for i in range(start, len(rows)) if titles[i] in _VALUES), None)
    if values is None:
        raise InputError(f"{source} is a BehaviorSpace spreadsheet with no reporters' values.")
    stop = next(i for i in range(start, len(rows)) if titles[i] in _AFTER_INPUTS)
    inputs = [i for i in range(start + 1, stop) if titles[i]]

    def cell(row: int, column: int) -> Any:
        return rows[row][column] if column < len(rows[row]) else ""

    numbered = [j for j in range(1, len(rows[start])) if not is_blank(rows[start][j])]
    blocks = [list(block) for _, block in groupby(numbered, lambda j: rows[start][j])]
    reporters = [label_text(cell(values, j)) for j in blocks[0]]
    if "[step]" in reporters:
        own_step = reporters.index("[step]")
        order = [own_step, *(k for k in range(len(reporters)) if k != own_step)]
    else:
        order = list(range(len(reporters)))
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
            counter = [] if "[step]" in reporters else [row - values - 1]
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
