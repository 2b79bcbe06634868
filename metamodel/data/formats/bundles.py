"""Folders, archives and lists of files, as the content of each file by its title.

An archive is read in memory. Nothing is written, so the names in it are only titles.
"""

import io
import os
import posixpath
import stat
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from curves.errors import InputError
from metamodel.data.formats.sources import inflated, load, source_name
from metamodel.data.limits import check_size
from metamodel.data.tables.names import quoted

_SUFFIXES = "csv tsv tab txt dat out sca json jsonl ndjson parquet xlsx xlsm xlsb xls ods"
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml", "mimetype", "xl/workbook.xml"}
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError)

# A name in an archive, its size, and what reads it; None for a link or a device.
Entry = tuple[str, int, Callable[[], bytes] | None]


@dataclass(frozen=True)
class File:
    """`path` names a file on disk that holds exactly `data`."""

    title: str
    data: bytes
    path: str | None = None


def files_of(sources: list[Any], name: str) -> tuple[list[File], list[str]]:
    """The data files that these sources are or hold, and notes on what was passed over."""
    places, titles, notes = list[Any](), list[str](), list[str]()
    for source in sources:
        if isinstance(source, str | os.PathLike) and source != "-" and os.path.isdir(source):
            inside, passed_over = _in_folder(source)
            places += [Path(source, title) for title in inside]
            titles += inside
            notes += passed_over
        else:
            places.append(source)
            titles.append(source_name(source))
    check_size(name, len(places), "files")
    if len(set(titles)) < len(titles):
        titles = [
            Path(place).as_posix() if isinstance(place, str | os.PathLike) else f"stream {i + 1}"
            for i, place in enumerate(places)
        ]
    files, total = list[File](), 0
    for place, title in zip(places, titles, strict=True):
        data, path = load(place)
        found, passed_over = _in_archive(data, title, total) or ([File(title, data, path)], [])
        if len(places) > 1 and found[0].data is not data:
            found = [replace(file, title=f"{title}/{file.title}") for file in found]
        check_size(name, total := total + sum(len(file.data) for file in found), "bytes")
        check_size(name, len(files) + len(found), "files")
        files += found
        notes += passed_over
    return files, notes


def _data_files(
    entries: Iterable[str], usable: set[str], where: str
) -> tuple[list[str], list[str]]:
    """Those to read, by their names, and a note on the others."""
    names = sorted(n for n in entries if not any(part[:1] in ".~" for part in n.split("/")))
    plain = {name: Path(name.lower().removesuffix(".gz")) for name in names}
    kinds, wanted = {path.suffix[1:] for path in plain.values()}, _SUFFIXES.split()
    if any(path.name == "experiments.csv" for path in plain.values()):
        wanted.append("cls")  # The EMA Workbench's outcomes.
    # Arena's export holds the same runs as its report, with more digits.
    exports = {str(path).removesuffix(".summarystats.csv") + ".out" for path in plain.values()}
    chosen = {
        name: None
        for name, path in plain.items()
        if path.suffix[1:] in (["sca"] if "sca" in kinds else wanted)
        and name in usable
        and path.stem != "readme"
        and str(path) not in exports
    }
    if not chosen:
        raise InputError(f"The {where} holds no data files ({_SUFFIXES}).")
    others = [name for name in names if name not in chosen]
    return list(chosen), [f"Passed over {quoted(others)} in the {where.split()[0]}."] * bool(others)


def _in_folder(folder: Any) -> tuple[list[str], list[str]]:
    """If it holds no data files itself, those of the folders directly in it."""
    where = f"folder {folder}"
    try:
        own = {path.name: path for path in Path(folder).iterdir()}
        with suppress(InputError):
            return _data_files(own, {name for name in own if own[name].is_file()}, where)
        for name, inner in [*own.items()]:
            if inner.is_dir() and not inner.is_symlink() and name[0] not in ".~":
                own |= {f"{name}/{path.name}": path for path in own.pop(name).iterdir()}
                check_size(where, len(own), "files")
        return _data_files(own, {name for name in own if own[name].is_file()}, where)
    except OSError as error:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from error


def _in_archive(data: bytes, title: str, held: int) -> tuple[list[File], list[str]] | None:
    """None if this is no archive. `held` bytes are in memory already."""
    is_zip = data.startswith(b"PK\x03\x04")
    if not is_zip and not (data[257:262] == b"ustar" and b"\0" in data[:257]):
        return None
    try:
        entries: dict[str, Entry] = {}
        for count, entry in enumerate(_zip_entries(data) if is_zip else _tar_entries(data), 1):
            check_size(title, count, "files")
            name = posixpath.normpath("/" + entry[0].replace("\\", "/")).lstrip("/")
            if name in entries:
                raise InputError(f"{title} holds {name!r:.80} twice. Pack it again with one.")
            entries[name] = entry
        if is_zip and not _WORKBOOK_PARTS.isdisjoint(entries):
            return None
        readers = {name: read for name, (_, _, read) in entries.items() if read}
        chosen, notes = _data_files(entries, set(readers), f"archive {title}")
        check_size(f"{title}, unpacked,", held + sum(entries[name][1] for name in chosen), "bytes")
        top, files = posixpath.commonpath([*map(posixpath.dirname, chosen)]), []
        for name in chosen:
            files.append(File(name[len(top) :].lstrip("/"), inflated(readers[name](), name)))
            check_size(f"{title}, unpacked,", held := held + len(files[-1].data), "bytes")
    except InputError:
        raise
    except (*_DAMAGE, RuntimeError, OverflowError) as error:
        raise InputError(
            f"{title} cannot be read as {'a workbook or ' * is_zip}an archive ({error}). If it has "
            "a password, save it without."
        ) from error
    return files, notes


def _zip_entries(data: bytes) -> Iterator[Entry]:
    archive = zipfile.ZipFile(io.BytesIO(data))

    def read(info: zipfile.ZipInfo) -> bytes:
        # The other methods unpack in steps that have no bound on their size.
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{info.filename} is not packed by the usual method, deflate")
        with archive.open(info) as stream:
            return stream.read(info.file_size)

    for info in archive.infolist():
        if not info.filename.endswith(("/", "\\")):
            is_link = stat.S_ISLNK(info.external_attr >> 16)
            yield info.filename, info.file_size, None if is_link else partial(read, info)


def _tar_entries(data: bytes) -> Iterator[Entry]:
    archive = tarfile.TarFile(fileobj=io.BytesIO(data))

    def read(info: tarfile.TarInfo) -> bytes:
        return archive.extractfile(info).read()  # type: ignore[union-attr]

    end = 0
    for info in archive:
        if info.size < 0 or archive.offset <= end:
            raise ValueError("its entries overlap")
        end = archive.offset
        if not info.isdir():
            yield info.name, info.size, partial(read, info) if info.isreg() else None
    # Python's reader stops without a word at a damaged or missing heading.
    if len(data) < end + 512 or data[end : end + 512].strip(b"\0"):
        raise ValueError("it is damaged or cut short")
