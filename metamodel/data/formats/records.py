"""JSON, JSON Lines and Parquet."""

import io
import json
import re
from collections import Counter
from typing import Any

import pandas as pd

from curves.errors import InputError
from metamodel.data.limits import check_shape, check_size
from metamodel.data.options import Options
from metamodel.data.tables import names
from metamodel.data.tables.cells import Notation
from metamodel.data.tables.cleaning import frame_table, grid_table, named_table
from metamodel.data.tables.header import ROWS_SEARCHED, Header, find_header
from metamodel.data.tables.table import Table

# Space, with the comments and code fences that people leave between values.
_SPACE = re.compile(r"(?:\s+|(?:#|//|```).*)*+")


def is_json(data: bytes) -> bool:
    # A header such as [step] also opens with a bracket.
    opening = rb'(?:\s*(?:#|//|```)[^\n]*\n)*+\s*(?:\{\s*["}]|\[\s*(?:[\[\]{"]|-?[\d.]+\s*,))'
    return bool(re.match(opening, data))


def read_json(data: bytes, source: str, options: Options) -> Table:
    check_size(source, len(data), "bytes of workbook or JSON")
    try:
        documents = _documents(data.decode(), source)
        value = documents[0] if len(documents) == 1 else documents
        return _table(value, source, options)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source}, line {error.lineno}, character {error.colno}: not valid JSON ({error.msg})."
        ) from None
    except RecursionError:
        raise InputError(f"{source} is nested too deeply to be a table of runs.") from None


def _documents(text: str, source: str) -> list[Any]:
    """One value for JSON, and one a line for JSON Lines."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        record = dict(pairs)
        if len(record) < len(pairs):
            twice = Counter(name for name, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{source} has an object with the key {twice!r} twice.")
        return record

    def whole(digits: str) -> int | float:
        return int(digits) if len(digits) < 40 else float(digits)

    decoder = json.JSONDecoder(object_pairs_hook=unique, parse_int=whole)
    documents, position = [], 0
    while (position := _SPACE.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        document, position = decoder.raw_decode(text, position)
        documents.append(document)
    return documents


def _table(value: Any, source: str, options: Options) -> Table:
    notation = Notation.of(options)
    if _all(value, dict):
        return _records_table(value, source, notation)
    if _all(value, list):
        rows = [[_scalar(cell) for cell in row] for row in value]
        header = find_header(rows[:ROWS_SEARCHED], source, options)
        return grid_table(rows, header, source, notation)
    if isinstance(value, list) and value:
        return grid_table([[_scalar(cell)] for cell in value], Header(None, 0), source, notation)
    if not isinstance(value, dict) or not value:
        raise InputError(f"{source} is empty.")
    if isinstance(value.get("columns"), list) and _all(value.get("data"), list):
        return grid_table(value["data"], Header(value["columns"], 0), source, notation)

    tables = [name for name, part in value.items() if _all(part, dict)]
    if len(tables) > 1:
        raise InputError(
            f"{source} holds several lists of records, {names.quoted(tables)}. Keep one."
        )
    if tables:
        return _table(value[tables[0]], source, options)
    if len(value) == 1 and isinstance(inner := next(iter(value.values())), dict):
        return _table(inner, source, options)
    if _all(list(value.values()), dict):  # as pandas writes them: by row or by column
        by_row = all(name.isdecimal() for name in value)
        check_shape(source, len({name for part in value.values() for name in part}), 1)
        records = list(value.values()) if by_row else _transposed(value)
        return _records_table(records, source, notation)
    lists = {name: part for name, part in value.items() if isinstance(part, list)}
    numbered = all(name[-1:].isdigit() for name in lists)  # a wide table can be ragged
    if len({len(part) for part in lists.values()}) > 1 and not numbered:
        raise InputError(f"The lists {names.quoted(lists)} in {source} differ in length.")
    if not lists:
        return _records_table([value], source, notation)
    columns = {name: dict(enumerate(part)) for name, part in lists.items()}
    return _records_table(_transposed(columns), source, notation)


def _all(values: Any, kind: type) -> bool:
    return isinstance(values, list) and bool(values) and all(isinstance(v, kind) for v in values)


def _scalar(cell: Any) -> Any:
    return json.dumps(cell) if isinstance(cell, list | dict) else cell


def _transposed(columns: dict[str, dict[Any, Any]]) -> list[dict[str, Any]]:
    records: dict[Any, dict[str, Any]] = {}
    for name, column in columns.items():
        for row, cell in column.items():
            records.setdefault(row, {})[name] = cell
    return list(records.values())


def _flattened(record: dict[str, Any], path: tuple[str, ...] = ()) -> dict[tuple[str, ...], Any]:
    flat: dict[tuple[str, ...], Any] = {}
    for name, value in record.items():
        if isinstance(value, dict):
            flat |= _flattened(value, (*path, name))
        else:
            flat[*path, name] = value
    return flat


def _records_table(records: list[dict[str, Any]], source: str, notation: Notation) -> Table:
    """A row for each record; a list under one key becomes a column for each replication."""
    flat = [_flattened(record) for record in records]
    paths = list(dict.fromkeys(path for record in flat for path in record))
    check_shape(source, len(flat), len(paths))
    lists = [path for path in paths if all(isinstance(row.get(path), list) for row in flat)]
    lists = [p for p in lists if any(isinstance(v, int | float) for row in flat for v in row[p])]
    leaves = pd.Series([path[-1] for path in paths], dtype=object)
    # In a record that is itself a replication, a list is a trace.
    labelled = names.first_meaning(leaves, names.LABEL)
    titles, columns, notes = [], [], []
    for path, shared in zip(paths, leaves.duplicated(keep=False), strict=True):
        title = ".".join(path) if shared else path[-1]
        if lists == [path]:
            width = max(len(row[path]) for row in flat)
            check_shape(source, len(flat), width)
            titles += [f"{title}{'' if labelled else ' rep'} {k + 1}" for k in range(width)]
            columns += [[(row[path][k : k + 1] or [None])[0] for row in flat] for k in range(width)]
            notes.append(f"Read the list {title!r} as a column for each of its values.")
        else:
            titles.append(title)
            columns.append([row.get(path) for row in flat])
    cells = {i: [_scalar(cell) for cell in column] for i, column in enumerate(columns)}
    frame = pd.DataFrame(cells, index=pd.RangeIndex(1, len(flat) + 1), dtype=object)
    return named_table(frame, Header(titles, 0), source, notation).noting(*notes)


def read_parquet(data: bytes, source: str, options: Options) -> Table:
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            f"{source} is a Parquet file, which needs pyarrow: pip install pyarrow."
        ) from None
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        check_shape(source, file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas()
    except (InputError, MemoryError):
        raise
    except Exception as error:  # damage shows as many kinds of error, some from pandas
        raise InputError(f"{source} cannot be read as Parquet: {error}") from error
    return frame_table(frame, source, Notation.of(options))
