"""Delimited text: its first lines settle the dialect, the header and the width."""

import csv
import re
from collections import Counter
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from curves.errors import InputError
from metamodel.data.arrays import row_list
from metamodel.data.formats import netlogo
from metamodel.data.formats.parsing import SPACES, Body, count_lines, too_wide
from metamodel.data.limits import MOST, check_shape, check_size
from metamodel.data.options import Options
from metamodel.data.tables.cells import Notation, decimal_mark, is_number
from metamodel.data.tables.cleaning import check_not_pasted, named_table
from metamodel.data.tables.header import ROWS_SEARCHED, Header, find_header, netlogo_start
from metamodel.data.tables.table import Table
from metamodel.support.formatting import counted

_DELIMITERS = "\t;|,"
_HEAD_BYTES = 2**16
# Numbers in brackets, or in quotes beside a delimiter, make one cell whatever parts them.
_LIST = re.compile(r'\[[^\[\]]* [^\[\]]*\]|(?<=[,;|]")[^",;| ]* [^"]*(?=")')
# A spreadsheet's error cell also starts with "#".
_COMMENT = re.compile(rb"(?:#(?![A-Z/0]+[!?]|N/A|#{2,}[,;\t])|//|% )[^\r\n]*")
_COMMENT_LINE = re.compile(rb"\n[ \t]*" + _COMMENT.pattern)


def read_delimited(data: bytes, source: str, options: Options, path: str | None = None) -> Table:
    """`path` names a file that holds exactly `data`, which pandas can read on several threads."""
    unchanged = data
    if b"\r" in data[:_HEAD_BYTES] and b"\n" not in data[:_HEAD_BYTES]:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    stated = re.match(rb'"?sep=([^\r\n])"?[,;\t]*(?=\r?\n)', data, re.IGNORECASE)
    if stated:
        data = data[stated.end() :]
    data, comments = _without_comments(data)
    data = _with_fullest_header(_unwrapped(data, source))
    lines = _first_lines(data)
    texts = [line.decode() for line in lines]
    delimiter = stated[1].decode("latin-1") if stated else _sniff(texts, options.decimal)
    rows, ends = _split(texts, delimiter)
    notation = Notation.of(options, delimiter)
    if (start := netlogo_start(rows)) is not None and netlogo.is_spreadsheet(rows[start]):
        every_row, _ = _split(data.decode().splitlines(keepends=True), delimiter)
        return netlogo.read_spreadsheet(every_row, start, source, notation)

    check_size(source, max(map(len, rows), default=0), "columns")
    header = find_header(rows, source, options)
    body = [row for row in rows[header.body :] if any(map(str.strip, row))]
    if not body:
        raise InputError(
            f"{source} has no rows of numbers, only {texts[header.body - 1].strip()[:80]!r}."
        )
    check_not_pasted({i + 1: row for i, row in enumerate(rows[: header.body])}, body[0], source, 2)
    first_line = ends[header.body - 1] if header.body else 0
    first_row = next(n for n, text in enumerate(texts[first_line:], first_line + 1) if text.strip())
    above = [text for line, text in comments.items() if line < first_row]
    header = _fitted(header, body, delimiter, texts[: first_line + 1], above)
    width = max(len(header.cells or ()), *map(len, body))
    if len(data) > MOST["rows"] or len(data) * width > MOST["cells"]:
        check_shape(source, count_lines(data), width)

    offset = sum(map(len, lines[:first_line]))
    path = path if data is unchanged and first_line == 1 else None
    text = Body(data, offset, first_line, delimiter, width, source, path)
    if text.may_have_decimal_commas:
        notation = replace(notation, seen=decimal_mark(cell for row in body for cell in row[:50]))
    frame = text.parse(notation, notation.labelled(header.cells, width))
    frame.index = pd.RangeIndex(header.body + 1, header.body + 1 + len(frame))
    if header.cells is None:
        # With no header to go by, the usual row sets the width.
        _check_not_wider(frame, _usual_width(body) if options.layout == "auto" else width, source)
    else:
        _check_not_wider(frame, len(header.cells), source)
    if delimiter == SPACES and options.layout != "replication-columns":
        _check_not_narrower(frame.iloc[:, : _usual_width(body)], data, offset, source)
    table = named_table(frame, header, source, notation)
    below = {line: text for line, text in comments.items() if line > header.body}
    return table.warning(*_commented_rows(below, delimiter, _usual_width(body)))


def _without_comments(data: bytes) -> tuple[bytes, dict[int, str]]:
    """Comment lines emptied, which keeps the numbers of the rows; and the comments by line."""
    head = data[:_HEAD_BYTES].splitlines()[:ROWS_SEARCHED]
    if 2 * sum(bool(re.match(rb"#\d", line)) for line in head) > len(head):
        return data, {}  # labels such as #1 and #2
    second_line = data.find(b"\n") + 1
    suspect = any(data.find(mark, second_line) >= 0 for mark in b"#/%")
    if not _COMMENT.match(data) and not (suspect and _COMMENT_LINE.search(data)):
        return data, {}
    data, comments, line, position = b"\n" + data, {}, 0, 0
    for found in islice(_COMMENT_LINE.finditer(data), 100_000):
        line += data.count(b"\n", position, found.end())
        position = found.end()
        comments[line] = found[0].strip().lstrip(b"#/%").decode()
    return _COMMENT_LINE.sub(b"\n", data)[1:], comments


def _commented_rows(comments: dict[int, str], delimiter: str, width: int) -> list[str]:
    """A comment shaped like a row of data may be a run whose label starts with "#"."""
    rows = {line: _split([text[:10_000]], delimiter)[0][0] for line, text in comments.items()}
    lines = [n for n, row in rows.items() if len(row) == width and any(map(is_number, row[1:]))]
    if not lines:
        return []
    return [
        f"Left out {counted(len(lines), 'row')} of numbers marked as a comment: {row_list(lines)}."
    ]


def _unwrapped(data: bytes, source: str) -> bytes:
    """Undo a trip through a spreadsheet that made each whole line one quoted field."""
    wrapped = re.compile(rb'"((?:[^"]|"")*+)"[,;\t]*\s*')
    lines = [line for line in _first_lines(data)[:40] if line.strip(b",;\t\r\n")]
    insides = [found[1] for line in lines if (found := wrapped.fullmatch(line))]
    # A single column of quoted numbers, such as "1,5", is no such thing.
    rows = [line for line in insides if re.search(rb"[,;\t]", line)]
    if 2 * len(rows) <= len(lines) or all(is_number(line.decode()) for line in rows):
        return data
    check_size(source, count_lines(data), "rows")
    return b"\n".join(
        found[1].replace(b'""', b'"') if (found := wrapped.fullmatch(line)) else line.rstrip(b";")
        for line in data.splitlines()
    )


def _with_fullest_header(data: bytes) -> bytes:
    """Results appended to a design repeat its header, with their own columns at the end."""
    first = re.match(rb"[^\r\n]{0,10000}", data)[0]  # type: ignore[index]
    mark = re.search(rb"[,;\t]", first)
    if not mark or not re.match(rb'"?[^\W\d]', first):
        return data
    start = data.find(b"\n" + first + mark[0]) + 1
    if not start or any(map(is_number, first.decode(errors="replace").split(mark[0].decode()))):
        return data
    return data[start : data.find(b"\n", start)].rstrip(b"\r") + data[len(first) :]


def _first_lines(data: bytes) -> list[bytes]:
    """Enough whole lines to find the header, however long they are or late it comes."""
    start = re.match(rb"[\r\n]{0,100000}", data).end()  # type: ignore[union-attr]
    size = start + _HEAD_BYTES
    while size < min(len(data), 2**23) and data.count(b"\n", start, size) < 12:
        size *= 2
    lines = data[:size].splitlines(keepends=True)
    return (lines if size >= len(data) else lines[:-1])[: start + ROWS_SEARCHED]


def _split(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The rows of cells, and the line on which each ends."""
    if delimiter == SPACES:
        cells = (re.findall(r'"([^"]*)"|([^ \t\r\n]+)', line) for line in lines)
        return [[a or b for a, b in row] for row in cells], list(range(1, len(lines) + 1))
    rows, ends = [], []
    try:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    except (csv.Error, ValueError) as error:
        raise InputError(f"Row {len(rows) + 1} cannot be split into cells: {error}.") from None
    return rows, ends


def _sniff(lines: list[str], decimal: str | None) -> str:
    """The delimiter under which most of the text is numbers."""
    lines = [_LIST.sub("list", line[:100_000])[:1000] for line in lines if line.strip()]
    sample = lines[-20:] if len(lines) > 100 else lines
    present = [mark for mark in _DELIMITERS if any(mark in line for line in sample)]
    if decimal == "," and all(map(is_number, lines[1:])) and "," not in "".join(lines[:1]):
        return ";"  # a single column
    rows = {mark: [_split([line], mark)[0][0] for line in sample] for mark in [*present, SPACES]}
    score = {mark: _length_of_numbers(split) for mark, split in rows.items()}
    best = max(present, key=lambda mark: score[mark], default=",")
    widths = {mark: {len(row) for row in split} for mark, split in rows.items()}
    if best == "\t" and len(widths[SPACES]) == 1 < len(widths["\t"]):
        return SPACES  # aligned with as many tabs as it takes
    if len(widths.get(best, ())) == 1 and not any(map(is_number, rows[best][0])):
        return best if len(rows[best][0]) > 1 else SPACES  # even the header agrees
    numbers_in_labels = best != "," and 2 * sum(len(row) > 1 for row in rows[best]) > len(sample)
    if len(lines) > 1 and not numbers_in_labels and score[SPACES] > 1.5 * score.get(best, 0):
        return SPACES
    return best


def _length_of_numbers(rows: list[list[str]]) -> int:
    cells = (cell for row in rows if len(row) > 1 for cell in row)
    return sum(len(cell.strip()) + 1 for cell in cells if is_number(cell))


def _usual_width(rows: list[list[str]]) -> int:
    return Counter(map(len, rows)).most_common(1)[0][0]


def _fitted(
    header: Header, body: list[list[str]], delimiter: str, lines: list[str], comments: list[str]
) -> Header:
    """The header lined up with the rows, where the two are written differently."""
    width = _usual_width(body)
    if header.cells is None:
        for comment in comments[-1:]:  # as NumPy and gnuplot write it
            for mark in (delimiter, ",", SPACES):
                cells = _split([comment], mark)[0][0]
                if len(cells) == width and not any(map(is_number, cells)):
                    return replace(header, cells=cells)
        return header
    if delimiter == SPACES and len(header.cells) > width:
        line = next(
            line for line in reversed(lines) if _split([line], SPACES)[0][0] == header.cells
        )
        if len(cells := re.split(r"\s{2,}|\t", line.strip())) == width:
            return replace(header, cells=cells)
        raise InputError(
            f"The header {line.strip()[:80]!r} has {len(header.cells)} words above {width} "
            "columns. Put names that hold spaces in double quotes."
        )
    # R names no column of row names. After a bare comma, it could be half of a decimal number.
    if (
        all(len(row) == len(header.cells) + 1 and row[-1].strip() for row in body)
        and len({row[0] for row in body}) == len(body)
        and (lines[-1].startswith('"') or (delimiter != "," and body[0][0] in ("0", "1")))
    ):
        return replace(header, cells=["", *header.cells])
    return header


def _check_not_wider(frame: pd.DataFrame, width: int, source: str) -> None:
    """A number beyond the last column means that the cells before it have shifted."""
    for position in range(width, frame.shape[1]):
        for row, cell in frame[position].dropna().items():
            if is_number(cell):
                raise too_wide(source, row, position + 1, width)


def _check_not_narrower(frame: pd.DataFrame, data: bytes, offset: int, source: str) -> None:
    short = np.flatnonzero(frame.iloc[:, -1].isna() & frame.iloc[:, 0].notna())
    lines = data[offset:].splitlines() if len(short) else []
    for position in short[short < len(lines)]:
        cells = _split([lines[position].decode()], SPACES)[0][0]
        if 0 < len(cells) < frame.shape[1] and is_number(cells[0]):
            raise InputError(
                f"{source}, row {frame.index[position]}: there are {len(cells)} values where "
                f"{frame.shape[1]} are expected, and spaces do not show which is missing. Write NA "
                "in its place, or pass --layout replication-columns if a row is a design point."
            )
