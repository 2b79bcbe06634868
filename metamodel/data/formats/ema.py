"""The EMA Workbench's archive: a table of experiments, and a file for each outcome, row by row."""

import json
import re
from dataclasses import replace

import numpy as np

from curves.errors import InputError
from metamodel.data.formats.bundles import File
from metamodel.data.formats.delimited import read_delimited
from metamodel.data.formats.parsing import Body
from metamodel.data.formats.sources import as_utf8
from metamodel.data.limits import check_shape
from metamodel.data.options import Options
from metamodel.data.tables import names
from metamodel.data.tables.cells import Notation, is_numeric
from metamodel.data.tables.table import Table

_EXPERIMENTS, _INDEX, _OLD_INDEX = "experiments.csv", "metadata.json", "outcomes metadata.csv"


def is_archive(files: list[File]) -> bool:
    held = {file.title: file.data for file in files}
    return _EXPERIMENTS in held and (_OLD_INDEX in held or b'"outcomes"' in held.get(_INDEX, b""))


def read_archive(files: list[File], source: str, options: Options) -> Table:
    held = {file.title: as_utf8(file.data, options.encoding, file.title)[0] for file in files}
    table = read_delimited(held[_EXPERIMENTS], f"{_EXPERIMENTS} of {source}", options)
    # A policy that has a name of its own may be all that tells two experiments apart.
    labels = [name for name in table.named("policy", "model") if is_numeric(table.frame[name])]
    inputs = [n for n in table.columns if n not in labels and not names.is_identifier(n)]
    table = replace(table, source=source, inputs=tuple(inputs), aside=table.aside | {*labels})
    outcomes = _outcomes(held, source)
    asked = [found for y in options.responses for found in names.matches(y, list(outcomes))]
    scalars = [name for name, (_, kind) in outcomes.items() if kind == "ScalarOutcome"]
    if not asked and not table.named(*options.responses) and (options.y or len(outcomes) > 1):
        raise InputError(f"Pass --y with an outcome of {source}: {names.quoted(outcomes, 30)}.")
    count = len(table)
    for name in dict.fromkeys([*scalars, *(asked if options.y else list(outcomes))[:1]]):
        title, kind = outcomes[name]
        if title not in held:
            raise InputError(
                f"{source} has no table {title!r} for {name!r}. An outcome of more than two "
                "dimensions must be reduced before it is saved."
            )
        width = held[title].lstrip().split(b"\n", 1)[0].count(b",") + 1
        if width > 1 and name in scalars:
            raise InputError(f"{title} of {source} has {width} values in its first row, not one.")
        check_shape(title, count * width, len(table.columns) + 3)
        cells = Body(held[title].strip(), 0, 0, ",", width, title, None).parse(Notation("."))
        if kind == "TimeSeriesOutcome" and len(cells) == count + 1:
            cells = cells.iloc[1:]  # Its steps are numbered in a header.
        if len(cells) != count:
            raise InputError(f"{source} has {count:,} experiments, but {len(cells):,} of {name!r}.")
        values, name = cells.to_numpy(), table.spare_name(names.tidy(name))
        if width == 1:
            table = table.with_column(name, values[:, 0])
        else:
            table = _with_series(table, name, values, kind, options)
    return table.with_numbers().noting("Read as results of the EMA Workbench.")


def _outcomes(held: dict[str, bytes], source: str) -> dict[str, tuple[str, str]]:
    """By name, each outcome's file and class."""
    try:
        if _INDEX in held:
            listed = json.loads(held[_INDEX])["outcomes"]
            return {str(name): (str(title), kind) for kind, name, title in listed}
        shapes = re.findall(r"(?m)^(.+),\((\d+L?),(.*)\)", held[_OLD_INDEX].decode())
        return {
            n: (f"{n}.csv", "Array" if rest.strip() else "ScalarOutcome") for n, _, rest in shapes
        }
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise InputError(f"The list of outcomes in {source} is damaged: {error}") from None


def _with_series(table: Table, name: str, values: np.ndarray, kind: str, options: Options) -> Table:
    count, width = values.shape
    long = table.take(np.arange(count).repeat(width)).with_column(name, values.ravel())
    if options.steps == "none":
        return long
    long = long.with_column(long.spare_name("run"), np.arange(count).repeat(width))
    long = long.with_column(long.spare_name("step"), np.tile(np.arange(width), count))
    doubt = (
        f"{name!r} has {width:,} values for each experiment, which are taken as steps. If they "
        "are replications, pass --steps none."
    )
    return long.warning(doubt) if kind != "TimeSeriesOutcome" and options.steps == "auto" else long
