"""OMNeT++ results, from .sca files or a CSV-R export, as a row for each run."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from curves.errors import InputError
from metamodel.data.limits import check_shape
from metamodel.data.space import label_text
from metamodel.data.tables.cells import Notation, is_blank
from metamodel.data.tables.cleaning import named_table
from metamodel.data.tables.header import Header
from metamodel.data.tables.table import Table

_TOKEN = re.compile(r'"((?:[^"\\]|\\.)*)"|(\S+)')
_ITERATION = re.compile(r'\$(\w+)=("[^"]*"|.*?)(?=, \$|$)')
_QUANTITY = re.compile(r"([-+]?\d*\.?\d+(?:[eE][-+]?\d+)?) ?([A-Za-z]+)")
_FIELDS = ("count", "mean", "stddev", "min", "max")


@dataclass
class Run:
    """`place` is the row at which the run starts. Results go by module and name."""

    place: int
    attributes: dict[str, str] = field(default_factory=dict)
    variables: dict[str, Any] = field(default_factory=dict)
    results: dict[tuple[str, str], Any] = field(default_factory=dict)

    def inputs(self) -> dict[str, Any]:
        # Before version 5, the variables are only listed in an attribute.
        listed = dict(_ITERATION.findall(self.attributes.get("iterationvars", "")))
        return {name: str(value).strip('"') for name, value in (listed | self.variables).items()}


def is_sca(data: bytes) -> bool:
    return bool(re.match(rb"\s*version \d\s+run\s", data))


def is_csv_r(table: Table) -> bool:
    return {"run", "type", "module", "name", "attrname", "attrvalue"} <= set(table.columns)


def sca_runs(data: bytes, source: str) -> list[Run]:
    runs: list[Run] = []
    statistic, in_preamble = None, False
    for number, line in enumerate(data.decode().splitlines(), 1):
        if not line.lstrip().startswith(("run", "attr", "itervar", "scalar", "statistic", "field")):
            if line.lstrip().startswith(("vector", "par ")):
                statistic, in_preamble = None, False
            continue
        kind, *words = [b or re.sub(r"\\(.)", r"\1", a) for a, b in _TOKEN.findall(line)]
        if len(words) < {"run": 1, "scalar": 3}.get(kind, 2):
            raise InputError(f"{source}, row {number}: {line[:60]!r} is cut short.")
        if kind == "run":
            runs.append(Run(number))
            statistic, in_preamble = None, True
        elif not runs:
            raise InputError(f"{source}, row {number}: a result comes before any run.")
        elif kind == "attr" and in_preamble:
            runs[-1].attributes[words[0]] = words[1]
        elif kind == "itervar":
            runs[-1].variables[words[0]] = words[1]
        elif kind == "scalar":
            runs[-1].results[words[0], words[1]] = words[2]
            statistic, in_preamble = None, False
        elif kind == "statistic":
            statistic, in_preamble = words[:2], False
        elif kind == "field" and statistic and words[0] in _FIELDS:
            runs[-1].results[statistic[0], f"{statistic[1]}:{words[0]}"] = words[1]
    return runs


def csv_r_runs(table: Table) -> list[Run]:
    runs: dict[str, Run] = {}
    wanted = ["run", "type", "module", "name", "attrname", "attrvalue", "value", *_FIELDS]
    frame = table.frame.reindex(columns=wanted)
    for place, run_id, kind, module, name, attribute, setting, value, *fields in frame.itertuples():
        run = runs.setdefault(str(run_id), Run(place))
        if kind == "runattr":
            run.attributes[str(attribute)] = label_text(setting)
        elif kind == "itervar":
            run.variables[str(attribute)] = label_text(setting)
        elif kind == "scalar":
            run.results[str(module), str(name)] = value
        elif kind in ("statistic", "histogram"):
            for title, cell in zip(_FIELDS, fields, strict=True):
                if not is_blank(cell):
                    run.results[str(module), f"{name}:{title}"] = cell
    return list(runs.values())


def runs_table(runs: list[Run], source: str) -> Table:
    """A result goes by its name alone, unless several modules record it."""
    settings = [run.inputs() for run in runs]
    inputs = _in_order(name for setting in settings for name in setting if name != "repetition")
    columns: dict[str, list[Any]] = {}
    for name in inputs:
        columns[name] = _without_common_unit([setting.get(name) for setting in settings])
    configurations = [run.attributes.get("configname") for run in runs]
    if len(set(configurations)) > 1:
        inputs.append("configname")
        columns["configname"] = configurations
    columns["repetition"] = [run.attributes.get("repetition") for run in runs]

    # The modules "." and "_runattrs_" only repeat the iteration variables.
    results = _in_order(
        result for run in runs for result in run.results if result[0] not in (".", "_runattrs_")
    )
    if not results:
        raise InputError(f"{source} holds no OMNeT++ scalars or statistics. Export its scalars.")
    check_shape(source, len(runs), len(results))
    uses = Counter([*columns, *(name for _, name in results)])
    for module, name in results:
        title = name if uses[name] == 1 else f"{name} ({module})"
        columns[title] = [run.results.get((module, name)) for run in runs]
    frame = pd.DataFrame(columns, index=[run.place for run in runs], dtype=object)
    table = named_table(frame, Header(list(columns), 0), source, Notation(stated="."))
    return replace(table, inputs=tuple(inputs)).noting("Read as OMNeT++ results.")


def _in_order(items: Iterable[Any]) -> list[Any]:
    return list(dict.fromkeys(items))


def _without_common_unit(values: list[Any]) -> list[Any]:
    """10ms and 20ms are the numbers 10 and 20; with mixed units they stay text."""
    parts = [_QUANTITY.fullmatch(str(value)) for value in values]
    units = {part[2] if part else None for part in parts}
    return [part[1] for part in parts if part] if len(units) == 1 and None not in units else values
