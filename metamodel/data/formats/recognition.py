"""From whatever `read` is given to one Table. The content decides the format, never the name."""

import hashlib
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import InputError
from metamodel.data.features import sound_feature
from metamodel.data.formats import arena, ema, omnetpp, omnetpp_tables
from metamodel.data.formats.bundles import File, files_of
from metamodel.data.formats.delimited import read_delimited
from metamodel.data.formats.joining import as_one
from metamodel.data.formats.plain import read_plain
from metamodel.data.formats.records import is_json, read_json, read_parquet
from metamodel.data.formats.simulators import (
    parameter_tables,
    recognised,
    with_parameters,
    without_descriptions,
)
from metamodel.data.formats.sources import SQLITE, as_utf8, source_name
from metamodel.data.formats.workbooks import is_workbook, read_workbook
from metamodel.data.options import Options
from metamodel.data.store import read_store
from metamodel.data.tables import names
from metamodel.data.tables.cells import Notation
from metamodel.data.tables.cleaning import frame_table
from metamodel.data.tables.table import FILE_STRIDE, Table
from metamodel.support.frames import as_pandas

_SCAVETOOL = "Export it with opp_scavetool as CSV-R."
_CSV_S_SECTION = re.compile(rb'\n"?\*{4} [A-Z]+ \*{4}')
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
    if isinstance(source := as_pandas(source), pd.DataFrame):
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
    files, notes = files_of(items, name)
    if ema.is_archive(files):
        return ema.read_archive(files, name, options).noting(*notes)
    return _read_files(without_descriptions(files), name, options).noting(*notes)


def _read_files(files: list[File], name: str, options: Options) -> Table:
    titles = tuple(file.title for file in files) if len(files) > 1 else ()
    parameters = parameter_tables(titles)
    paired = {*parameters, *parameters.values()}
    tables: dict[int, Table] = {}
    runs: list[omnetpp.ScalarRun] = []
    originals: dict[bytes, int] = {}
    warnings = []
    for i, file in enumerate(files):
        if titles and file.data != SQLITE and i not in paired:
            original = originals.setdefault(hashlib.sha256(file.data).digest(), i)
            is_same = original != i and file.path is not None and file.path == files[original].path
            # Runs of a model with few outcomes can agree to the byte, but not at any length.
            if is_same or (original != i and file.data.count(b"\n") > 3):
                copy = f"an exact copy of {titles[original]}"
                if is_same or original not in tables or tables[original].inputs != ():
                    warnings.append(f"Left out {file.title}: {copy}.")
                    continue
                warnings.append(f"{file.title} is {copy}. It is kept, as its inputs may differ.")
        content = _read_content(file.data, file.path, file.title, options)
        if not isinstance(content, Table):
            runs += [replace(run, place=run.place + i * FILE_STRIDE) for run in content]
        elif titles:
            table = recognised(content, options)
            places = table.frame.index.to_numpy(np.int64) + i * FILE_STRIDE
            told = tuple(f"{file.title}: {text}" for text in table.warnings)
            frame = table.frame.set_axis(places)
            tables[i] = replace(table, frame=frame, files=titles, warnings=told)
        else:
            return recognised(content, options)
    if runs and tables:
        raise InputError(f"{name} mixes OMNeT++ results with {titles[min(tables)]}.")
    if runs or not tables:
        return replace(omnetpp.runs_table(runs, name), files=titles).warning(*warnings)
    for i, own in parameters.items():
        tables[i] = with_parameters(tables[i], tables[own])
    results = [table for i, table in tables.items() if i in parameters or i not in paired]
    return as_one(results, name, options).warning(*warnings)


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
    data, encoding, notes = as_utf8(data, options.encoding, name)
    if not data or data.isspace():
        raise InputError(f"{name} is empty.")
    for opening, reason in _REFUSED.items():
        if re.match(opening, data[:20_000]):
            raise InputError(f"{name} is {reason}")
    if b"**** " in data[:30] and len(_CSV_S_SECTION.findall(b"\n" + data)) > 1:
        raise InputError(
            f"{name} is an OMNeT++ CSV-S export of several kinds of result. Export the scalars "
            "alone, or use the CSV-R format."
        )
    if omnetpp.is_sca(data):
        return omnetpp.sca_runs(data, name)
    if arena.is_report(data):
        table = arena.read_report(data, name, options)
    elif is_json(data):
        table = read_json(data, name, options)
    else:
        table = read_delimited(data, name, options, path if data is saved else None)
    if omnetpp_tables.is_csv_r(table):
        return omnetpp_tables.csv_r_runs(table)
    return replace(table, notation=replace(table.notation, encoding=encoding)).noting(*notes)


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
