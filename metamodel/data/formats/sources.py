"""From a path or a stream to bytes, and from bytes in any encoding to UTF-8."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zlib
from pathlib import Path
from typing import IO, Any

from curves.errors import InputError, suggestion
from metamodel.data.limits import check_size

SQLITE = b"SQLite format 3\0"
_PACKED: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_CHUNK = 2**24
_HELD_UNMEASURED = 2**28
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{page}" for page in (1250, 1251, 1253, 1254, 1255, 1256, 932, 936, 949, 950)]


def source_name(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else Path(source).name or os.fspath(source)
    name = getattr(source, "name", None)
    return Path(name).name if isinstance(name, str) else "the stream"


def load(source: Any) -> tuple[bytes, str | None]:
    """The content of a file or stream, and the path of a file that holds it as it is.

    Gzip and its like are unpacked. Of a run store, only the opening mark is read.
    """
    name, path = source_name(source), None
    try:
        if isinstance(source, str) and source == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("Nothing is piped to standard input. Give the name of a file.")
            data = _drain(getattr(sys.stdin, "buffer", sys.stdin), name)
        elif isinstance(source, str | os.PathLike):
            path = os.path.join(os.getcwd(), os.path.expanduser(source))
            data = _read_file(path, name)
            path = path if os.path.isfile(path) and not path.startswith("/dev/") else None
        elif hasattr(source, "read"):
            data = _drain(source, name)
        else:
            raise InputError(
                f"Cannot read runs from {type(source).__name__}: give a file, a folder, a list "
                "of files, a stream or a data frame. For arrays, use Experiment(x, y)."
            )
        unpacked = inflated(data, name)
        return unpacked, path if unpacked is data else None
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"There is no file {source}.{_nearby(Path(source))}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {name}: {reason}.") from error


def _nearby(path: Path) -> str:
    try:
        return suggestion(path.name, os.listdir(path.parent)[:2000])
    except OSError:
        return ""


def _read_file(path: str, name: str) -> bytes:
    with open(path, "rb", buffering=0) as stream:
        size = os.fstat(stream.fileno()).st_size
        if not size or not stream.seekable():
            return _drain(stream, name)
        if stream.read(len(SQLITE)) == SQLITE:
            return SQLITE
        check_size(name, size, "bytes")
        stream.seek(0)
        return stream.read()


def _drain(stream: IO[Any], name: str) -> bytes:
    held = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        if isinstance(chunk, str):
            # The mark says that this is decoded already, whatever encoding was asked for.
            chunk = chunk.encode("utf-8" if held.tell() else "utf-8-sig", "replace")
        if len(chunk) > 2**15 and not chunk.strip(b"\0") and not held.tell():
            raise InputError(f"{name} holds only zero bytes.")
        held.write(chunk)
        check_size(name, held.tell(), "bytes")
    return held.getvalue()


def inflated(data: bytes, name: str) -> bytes:
    """The data itself, unless it is compressed."""
    for mark, opened in _PACKED.items():
        if re.match(mark, data):
            try:
                return _inflate(opened(io.BytesIO(data)), name)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"Cannot read {name}: {error}.") from error
    return data


def _inflate(stream: Any, name: str) -> bytes:
    with stream:
        held = io.BytesIO()
        while held.tell() < _HELD_UNMEASURED:
            if not held.write(stream.read(_CHUNK)):
                return held.getvalue()
        # Measure the rest before holding it: a small file can unpack to any size.
        size = held.tell()
        while chunk := stream.read(_CHUNK):
            size += len(chunk)
            check_size(f"{name}, unpacked,", size, "bytes")
        stream.seek(held.tell())
        while chunk := stream.read(_CHUNK):
            held.write(chunk)
        return held.getvalue()


def as_utf8(data: bytes, encoding: str | None, name: str) -> tuple[bytes, str, list[str]]:
    """The text in UTF-8 with no mark, the encoding that it had, and a note if that is a guess."""
    marked = next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data[:2000])
    notes = []
    if encoding is None and not data.isascii() and not _is_utf8(data):
        encoding = _code_page(data)
        notes.append(f"The text is not UTF-8; read it as {encoding} (--encoding sets another).")
    if encoding is not None:
        try:
            # Only names and labels can suffer from a wrong guess; digits are the same in all.
            text = data.decode(encoding, "replace" if notes else "strict")
            data = text.replace("\ufeff", "").encode()
        except (UnicodeError, LookupError) as error:
            raise InputError(
                f"{name} is not {encoding} text ({error}). Pass the right --encoding."
            ) from None
    data = data.rstrip(b"\0\x1a")
    if b"\0" in data:
        raise InputError(
            f"{name} is not text, a workbook, Parquet or an archive. Save it as CSV, or pass "
            "--encoding."
        )
    return data, encoding or "utf-8", notes


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_utf8(data: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _CHUNK):
            decoder.decode(data[start : start + _CHUNK], start + _CHUNK >= len(data))
    except UnicodeDecodeError:
        return False
    return True


def _code_page(data: bytes) -> str:
    # Western text has its accents one or two at a time, too few for statistics to judge.
    if not re.search(rb"[\x80-\xff]{4}", data[:100_000]):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*", data[:4000])[:200])
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
