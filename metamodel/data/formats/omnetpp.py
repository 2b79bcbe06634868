"""OMNeT++ results, from .sca files or any export, as a row for each run."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from curves.errors import InputError
from metamodel.data.limits import check_shape
from metamodel.data.tables.cells import Notation, readings
from metamodel.data.tables.cleaning import named_table
from metamodel.data.tables.header import Header
from metamodel.data.tables.table import Table
from metamodel.support.formatting import listed

_TOKEN = re.compile(r'"((?:[^"\\]|\\.)*)"|(\S+)')
ITERATION = re.compile(r'\$(\w+)=("[^"]*"|.*?)(?=, \$|$)')
_QUANTITY = re.compile(r"([-+]?\d*\.?\d+(?:[eE][-+]?\d+)?) ?([A-Za-z]+)")
_UNITS: tuple[dict[str, float], ...] = (
    {"ps": 1, "ns": 10**3, "us": 10**6, "ms": 10**9, "s": 10**12, "min": 60e12, "h": 3600e12},
    {"b": 1, "B": 8, "kB": 8e3, "MB": 8e6, "GB": 8e9, "KiB": 2**13, "MiB": 2**23, "GiB": 2**33},
    {"mm": 1, "cm": 10, "m": 10**3, "km": 10**6},
    {"uW": 1, "mW": 10**3, "W": 10**6},
    *({f"{p}{unit}": 1000**i for i, p in enumerate(["", *"kMG"])} for unit in ("bps", "Hz")),
)
FIELDS = ("count", "mean", "stddev", "min", "max")


@dataclass
class ScalarRun:
    """`place` is the row at which the run starts. Results go by module, name and repeat."""

    place: int
    attributes: dict[str, str] = field(default_factory=dict)
    variables: dict[str, Any] = field(default_factory=dict)
    results: dict[tuple[str, str, int], Any] = field(default_factory=dict)
    repeats: Counter[tuple[str, str]] = field(default_factory=Counter)

    def record(self, module: str, name: str, value: Any) -> None:
        """A module can record one name twice. A second value that differs is another result."""
        if not _agree(self.results.setdefault((module, name, 0), value), value):
            self.repeats[module, name] += 1
            self.results[module, name, self.repeats[module, name]] = value

    def inputs(self) -> dict[str, Any]:
        # Before version 5, the variables are only listed in an attribute.
        packed = dict(ITERATION.findall(self.attributes.get("iterationvars", "")))
        return {name: str(value).strip('"') for name, value in (packed | self.variables).items()}


def _agree(first: Any, second: Any) -> bool:
    if str(first) == str(second):
        return True
    a, b = (readings(str(value)).get(".", math.nan) for value in (first, second))
    return math.isclose(a, b, rel_tol=1e-10)


def is_sca(data: bytes) -> bool:
    return bool(re.match(rb"\s*version \d\s+run\s", data))


def sca_runs(data: bytes, source: str) -> list[ScalarRun]:
    runs: list[ScalarRun] = []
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
            runs.append(ScalarRun(number))
            statistic, in_preamble = None, True
        elif not runs:
            raise InputError(f"{source}, row {number}: a result comes before any run.")
        elif kind == "attr" and in_preamble:
            runs[-1].attributes[words[0]] = words[1]
        elif kind == "itervar":
            runs[-1].variables[words[0]] = words[1]
        elif kind == "scalar":
            runs[-1].record(*words[:3])
            statistic, in_preamble = None, False
        elif kind == "statistic":
            statistic, in_preamble = words[:2], False
        elif kind == "field" and statistic and words[0] in FIELDS:
            runs[-1].record(statistic[0], f"{statistic[1]}:{words[0]}", words[1])
    return runs


def runs_table(runs: list[ScalarRun], source: str) -> Table:
    """A result goes by its name alone, unless several modules record it."""
    settings = [run.inputs() for run in runs]
    inputs = list(dict.fromkeys(n for setting in settings for n in setting if n != "repetition"))
    columns = {name: without_units([setting.get(name) for setting in settings]) for name in inputs}
    configurations = [run.attributes.get("configname") for run in runs]
    if len(set(configurations)) > 1:
        inputs.append("configname")
        columns["configname"] = configurations
    columns["repetition"] = [run.attributes.get("repetition") for run in runs]

    # The modules "." and "_runattrs_" only repeat the iteration variables.
    recorded = dict.fromkeys(result for run in runs for result in run.results)
    results = [result for result in recorded if result[0] not in (".", "_runattrs_")]
    if not results:
        raise InputError(f"{source} holds no OMNeT++ scalars or statistics. Export its scalars.")
    check_shape(source, len(runs), len(results))
    uses = Counter([*columns, *(name for _, name, repeat in results if not repeat)])
    repeated = {(module, name) for module, name, repeat in results if repeat}
    for module, name, repeat in results:
        details = [module] * (uses[name] > 1) + [f"#{repeat + 1}"] * ((module, name) in repeated)
        title = f"{name} ({' '.join(details)})" if details else name
        columns[title] = [run.results.get((module, name, repeat)) for run in runs]
    frame = pd.DataFrame(columns, index=[run.place for run in runs], dtype=object)
    table = named_table(frame, Header(list(columns), 0), source, Notation(stated="."))
    twice = listed(sorted(f"{name!r} of {module}" for module, name in repeated))
    told = f"A run records {twice} more than once. Each value is an output of its own, by number."
    table = table.warning(told) if repeated else table
    return replace(table, inputs=tuple(inputs)).noting("Read as OMNeT++ results.")


def without_units(values: list[Any]) -> list[Any]:
    """10ms and 20ms are the numbers 10 and 20. Mixed units are brought to the smallest."""
    parts = [part for value in values if (part := _QUANTITY.fullmatch(str(value)))]
    units = {part[2] for part in parts}
    sizes = next((sizes for sizes in _UNITS if units <= sizes.keys()), None)
    if len(parts) < len(values) or (len(units) > 1 and sizes is None):
        return values
    if sizes is None or len(units) == 1:
        return [part[1] for part in parts]
    smallest = min(sizes[unit] for unit in units)
    return [float(part[1]) * (sizes[part[2]] / smallest) for part in parts]
