"""A short cut for the commonest large file: a line of names, then numbers between commas.

Such a file needs no decoding and has no comments or quotes, so it is checked as it streams past
and left for pandas to read, without ever being held in memory as text.
"""

import os
import re
from typing import IO, Any

from metamodel.data.formats.parsing import LARGE, Body, count_lines, pandas_is_exact
from metamodel.data.limits import check_shape, check_size
from metamodel.data.options import Options
from metamodel.data.tables.cells import Notation
from metamodel.data.tables.cleaning import named_table
from metamodel.data.tables.header import find_header
from metamodel.data.tables.table import Table

_OPENING = re.compile(rb"[A-Za-z][\w .()\[\]/#-]*(?:,[\w .()\[\]/#-]+)+\r?\n[-+\d.,eE\r\n]+")
_NEEDS_CARE = b'\0\x1a"#/%;\t '
_CHUNK = 2**18


def read_plain(path: Any, source: str, options: Options) -> Table | None:
    """The table, or None if the file has to go the long way."""
    stated = options.encoding or options.decimal or options.sheet is not None
    if stated or not isinstance(path, str | os.PathLike) or path == "-" or not os.path.isfile(path):
        return None
    if (size := os.path.getsize(path)) <= 2 * LARGE or not pandas_is_exact():
        return None
    try:
        with open(path, "rb") as stream:
            head = stream.read(2 * LARGE)
            if not _OPENING.fullmatch(head[: _CHUNK // 4]):
                return None
            check_size(source, size, "bytes")
            stream.seek(offset := head.index(b"\n") + 1)
            lines = _plain_lines(stream)
    except OSError:
        return None
    rows = [line.rstrip().split(",") for line in head[:_CHUNK].decode("latin-1").split("\n", 20)]
    del rows[-1]
    if lines is None or len(rows) < 2 or any(len(row) != len(rows[0]) for row in rows):
        return None
    header = find_header(rows, source, options)
    if header.cells is None or header.body != 1:
        return None
    check_shape(source, lines, len(rows[0]))
    body = Body(head, offset, 1, ",", len(rows[0]), source, os.path.realpath(path))
    notation = Notation.of(options)
    frame = body.parse(notation, notation.labelled(header.cells, body.width))
    frame.index += 2
    return named_table(frame, header, source, notation)


def _plain_lines(stream: IO[bytes]) -> int | None:
    lines = 0
    while chunk := stream.read(_CHUNK):
        if not chunk.isascii() or any(mark in chunk for mark in _NEEDS_CARE):
            return None
        lines += count_lines(chunk)
    return lines
