"""Arena's text report, as a row for each statistic of each replication."""

import re
from dataclasses import replace

import pandas as pd

from curves.errors import InputError
from metamodel.data.options import Options
from metamodel.data.tables.cells import Notation, is_text
from metamodel.data.tables.table import Table

_REPLICATION = re.compile(r"Summary for Replication +(\d{1,9}) +of +(\d{1,9})")
# The cells that follow a name in each section. The first is the statistic itself.
_CELLS = {"TALLY VARIABLES": 5, "DISCRETE-CHANGE VARIABLES": 5, "COUNTERS": 2, "OUTPUTS": 1}
_WORDS = ("(Insuf)", "(Corr)", "(Correlated)", "(Insufficient)", "Infinite")
_CLOSING = ("Beginning replication", "Simulation run", "Output Summary for")


def is_report(data: bytes) -> bool:
    return bool(
        re.search(rb"(?im)^\s*(?:ARENA|SIMAN)\b.* Results\s*$", data[:2000].replace(b"\r", b"\n"))
    )


def read_report(data: bytes, source: str, options: Options) -> Table:
    lines, records, units = data.decode().splitlines(), {}, set()
    replication = planned = cells = 0
    done: set[int] = set()
    for row, line in enumerate(map(str.strip, lines), 1):
        if found := _REPLICATION.match(line):
            replication, planned, cells = int(found[1]), int(found[2]), 0
        elif line.startswith(_CLOSING) or re.match(r"(?i)(?:ARENA|SIMAN)\b.* Results$", line):
            done.add(replication)
            replication = 0
        elif line.startswith("Base Time Units"):
            units.add(line.partition(":")[2].strip())
        elif line in _CELLS or line == "FREQUENCIES":
            cells = _CELLS.get(line, 0)
        elif replication and cells and line.strip("_") and not re.match(r"Identifier\s\s", line):
            if row == len(lines) and data[-1:] not in b"\r\n":
                break  # It may have been cut within a number.
            name, *values = line.rsplit(None, cells)
            if len(values) < cells or any(is_text(v) and v not in _WORDS for v in values):
                raise InputError(f"{source}, row {row}: {line[:80]!r} is no row of Arena's report.")
            records[row] = (replication, " ".join(name.split()), values[0])
    if not records:
        raise InputError(f"{source} is a report of Arena with no results of single replications.")
    frame = pd.DataFrame(records.values(), list(records), ["replication", "statistic", "value"])
    table = Table(frame, source, notation=Notation.of(options), inputs=())
    if len(units) == 1:
        table = replace(table.with_column("time unit", units.pop()), aside=frozenset(["time unit"]))
    if len(done - {0}) < planned:
        table = table.warning(
            f"The report has {len(done - {0}):,} whole replications of {planned:,}, so the run was "
            "stopped or the file is cut short."
        )
    return table.noting("Read as Arena's report.")
