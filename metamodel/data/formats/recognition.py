"""From whatever `read` is given to one Table. The content decides the format, never the name."""

import hashlib
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import InputError
from metamodel.data.features import sound_feature
from metamodel.data.formats import omnetpp, omnetpp_tables
from metamodel.data.formats.delimited import read_delimited
from metamodel.data.formats.plain import read_plain
from metamodel.data.formats.records import is_json, read_json, read_parquet
from metamodel.data.formats.simulators import recognised
from metamodel.data.formats.sources import SQLITE, as_utf8, files_in, load, source_name
from metamodel.data.formats.workbooks import is_workbook, read_workbook
from metamodel.data.limits import check_shape, check_size
from metamodel.data.options import Options
from metamodel.data.store import read_store
from metamodel.data.tables import names
from metamodel.data.tables.cells import Notation
from metamodel.data.tables.cleaning import frame_table
from metamodel.data.tables.table import FILE_STRIDE, Table

_SETTING = re.compile(r"([^\W\d_]+(?:_[^\W\d_]+)*)(=|[-_ ]?)((?<==)-)?(\d+(?:\.\d+)?(?:e-?\d+)?)")
_SCAVETOOL = "Export it with opp_scavetool as CSV-R."
_REFUSED = {
    rb"(?i)\s*<(?:!doctype|html|\?xml|table)": (
        "a web page or XML, not a table. Save the runs as CSV."
    ),
    rb'(?s)[^{]{0,500}\{\s*"[^"]*"\s*:\s*\{\s*"attributes".*"itervars"': (
        f"an OMNeT++ JSON export. {_SCAVETOOL}"
    ),
    rb"""['"]?run['"]?:.*repetition|'run'.*'repetition'""": (
        f"an OMNeT++ CSV-S export with colons or single quotes. {_SCAVETOOL}"
    ),
    rb".{0,500}[( ]#\d+ - \S+-\d+-\d{8}-[\d:]+-\d+\)": (
        "an OMNeT++ export of vectors. Record each run's result as a scalar, and export those."
    ),
    rb'"?export-(?:world|plot|all-plots|plots) data \(NetLogo': (
        "a NetLogo world or plot, from a single run. Read the table output of BehaviorSpace."
    ),
    rb"(?:.*\n){0,6}Simulation\tSoftwareName\t": (
        "a JaamSim report. Name the outputs in RunOutputList, and read the .dat file."
    ),
}


def read_table(source: Any, options: Options) -> Table:
    if isinstance(source, pd.DataFrame):
        table = frame_table(source, "the data frame", Notation.of(options))
        return replace(recognised(table, options), borrowed=True)
    if not isinstance(source, list | tuple):
        items, name = [source], source_name(source)
        if (plain := read_plain(source, name, options)) is not None:
            return recognised(plain, options)
    elif not source:
        raise InputError("The list of files is empty.")
    elif len(source) == 1:
        return read_table(source[0], options)
    else:
        items, name = list(source), f"the set of {len(source):,} files"
    files, notes = [], []
    for item in items:
        inside, passed_over = files_in(Path(item)) if _is_folder(item) else ([item], [])
        files += inside
        notes += passed_over
    check_size(name, len(files), "files")
    return _read_files(files, name, options).noting(*notes)


def _is_folder(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and source != "-" and os.path.isdir(source)


def _read_files(files: list[Any], name: str, options: Options) -> Table:
    titles = [source_name(file) for file in files]
    if len(set(titles)) < len(titles):
        titles = [
            os.fspath(file) if isinstance(file, str | os.PathLike) else f"stream {i + 1}"
            for i, file in enumerate(files)
        ]
    tables: dict[int, Table] = {}
    runs: list[omnetpp.ScalarRun] = []
    originals: dict[bytes, int] = {}
    warnings, total = [], 0
    for i, (file, title) in enumerate(zip(files, titles, strict=True)):
        data, path = load(file)
        check_size(name, total := total + len(data), "bytes")
        if len(files) > 1 and data != SQLITE:
            original = originals.setdefault(hashlib.sha256(data).digest(), i)
            # Runs of a model with few outcomes can agree to the byte, but not at any length.
            if original != i and (data.count(b"\n") > 3 or file == files[original]):
                warnings.append(f"Left out {title}: an exact copy of {titles[original]}.")
                continue
        content = _read_content(data, path, title, options)
        if isinstance(content, Table):
            tables[i] = recognised(content, options)
        else:
            runs += [replace(run, place=run.place + i * FILE_STRIDE) for run in content]
    if runs and tables:
        raise InputError(f"{name} mixes OMNeT++ results with {titles[min(tables)]}.")
    if not tables:
        table = omnetpp.runs_table(runs, name)
    elif len(files) > 1:
        table = _combined(tables, titles, name)
    else:
        table = tables[0]
    return replace(table, files=tuple(titles) if len(files) > 1 else ()).warning(*warnings)


def _read_content(
    data: bytes, path: str | None, name: str, options: Options
) -> Table | list[omnetpp.ScalarRun]:
    if is_workbook(data):
        return read_workbook(data, name, options)
    if options.sheet is not None:
        raise InputError(f"--sheet is given, but {name} is not a workbook.")
    if data.startswith(SQLITE):
        return _read_store(path, name, options)
    if data.startswith(b"PAR1") and b"\0" in data:
        return read_parquet(data, name, options)
    saved = data
    data, notes = as_utf8(data, options.encoding, name)
    if not data or data.isspace():
        raise InputError(f"{name} is empty.")
    for opening, reason in _REFUSED.items():
        if re.match(opening, data[:20_000]):
            raise InputError(f"{name} is {reason}")
    if (
        data.count(b"**** ", 0, 30)
        and len(re.findall(rb'\n"?\*{4} [A-Z]+ \*{4}', b"\n" + data)) > 1
    ):
        raise InputError(
            f"{name} is an OMNeT++ CSV-S export of several kinds of result. Export the scalars "
            "alone, or use the CSV-R format."
        )
    if omnetpp.is_sca(data):
        return omnetpp.sca_runs(data, name)
    if is_json(data):
        table = read_json(data, name, options)
    else:
        table = read_delimited(data, name, options, path if data is saved else None)
    if omnetpp_tables.is_csv_r(table):
        return omnetpp_tables.csv_r_runs(table)
    return table.noting(*notes)


def _read_store(path: str | None, name: str, options: Options) -> Table:
    if path is None:
        raise InputError(f"{name} holds a database, which can be read only from its own file.")
    with open(path, "rb") as stream:
        if re.search(rb"(?i)CREATE TABLE (?:IF NOT EXISTS )?runAttr", stream.read(2**17)):
            raise InputError(f"{name} holds OMNeT++ results in SQLite. {_SCAVETOOL}")
    stored = read_store(path, sound_feature(options.y))
    table = frame_table(stored.frame, name, Notation("."))
    inputs, controls = (tuple(map(names.tidy, part)) for part in (stored.inputs, stored.controls))
    response = names.tidy(stored.responses[0]) if stored.responses else None
    table = replace(table, inputs=inputs, response=response, controls=controls, aside=frozenset())
    table = replace(table, taken_within=stored.taken_within)
    return table.noting(*stored.batching).warning(*stored.notes)


def _combined(tables: dict[int, Table], titles: list[str], name: str) -> Table:
    """The files end to end, with a column `file` and the settings that their names carry."""
    first = next(iter(tables.values()))
    frames = []
    for i, table in tables.items():
        same = {column: names.matches(column, first.columns) for column in table.columns}
        frame = table.frame.rename(
            columns={old: new[0] for old, new in same.items() if len(new) == 1}
        )
        differing = set(frame.columns).symmetric_difference(first.columns)
        differing -= first.aside | table.aside
        numbered = all(column[-1].isdigit() for column in differing)
        if (differing and not numbered) or frame.columns.has_duplicates:
            raise InputError(
                f"{table.source} has the columns {names.quoted(table.columns)}, but {first.source} "
                f"has {names.quoted(first.columns)}. Files read together need the same columns."
            )
        frames.append(frame.set_axis(frame.index.to_numpy(np.int64) + i * FILE_STRIDE))
    check_shape(name, sum(map(len, frames)), first.frame.shape[1])
    whole = replace(
        first,
        frame=pd.concat(frames),
        source=name,
        inputs=_all_inputs(list(tables.values())),
        aside=frozenset().union(*(table.aside for table in tables.values())),
        notes=tuple(dict.fromkeys(note for table in tables.values() for note in table.notes)),
        warnings=tuple(f"{t.source}: {text}" for t in tables.values() for text in t.warnings),
    )
    lengths = [len(frame) for frame in frames]
    used = [titles[i] for i in tables]
    for setting, (values, explicit) in _settings_in_names(used).items():
        if not names.matches(setting, whole.columns):
            whole = whole.with_column(setting, np.repeat(values, lengths))
            if not explicit:
                whole = replace(whole, aside=whole.aside | {setting})
            elif whole.inputs is not None:
                whole = replace(whole, inputs=(*whole.inputs, setting))
    column = whole.spare_name("file")
    whole = whole.with_column(column, np.repeat(np.array(used, object), lengths))
    return replace(whole, aside=whole.aside | {column}).noting(
        f"Read {len(tables):,} files as one experiment (--by {column} keeps them apart)."
    )


def _all_inputs(tables: list[Table]) -> tuple[str, ...] | None:
    """Where inputs are told from the rows, one that is fixed within each file goes unseen."""
    stated = all(table.inputs is not None and not table.inferred for table in tables)
    return tables[0].inputs if stated else None


def _settings_in_names(titles: list[str]) -> dict[str, tuple[list[float], bool]]:
    """Numbers that differ among names such as load=0.5.csv, and whether each has an "="."""
    found = [{m[1]: m for m in _SETTING.finditer(title)} for title in titles]
    settings = {}
    for name in found[0]:
        if all(name in parts for parts in found):
            values = [float((parts[name][3] or "") + parts[name][4]) for parts in found]
            if len(set(values)) > 1:
                settings[name] = (values, found[0][name][2] == "=")
    return settings
