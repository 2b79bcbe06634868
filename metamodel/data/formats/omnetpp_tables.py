"""OMNeT++ results as tables: the CSV-R and CSV-S exports, and what the IDE copies."""

import re
from dataclasses import replace

import pandas as pd

from curves.errors import InputError
from metamodel.data.formats.omnetpp import FIELDS, ITERATION, ScalarRun, runs_table, without_units
from metamodel.data.options import Options
from metamodel.data.tables import names
from metamodel.data.tables.cells import is_blank, is_numeric
from metamodel.data.tables.table import Table
from metamodel.region import label_text

_RUN_NAME = re.compile(r".+-\d+-\d{8}-[\d:]+-\d+")


def is_csv_r(table: Table) -> bool:
    return {"run", "type", "module", "name", "attrname", "attrvalue"} <= set(table.columns)


def csv_r_runs(table: Table) -> list[ScalarRun]:
    runs: dict[str, ScalarRun] = {}
    wanted = ["run", "type", "module", "name", "attrname", "attrvalue", "value", *FIELDS]
    frame = table.frame.reindex(columns=wanted)
    for place, run_id, kind, module, name, attribute, setting, value, *fields in frame.itertuples():
        run = runs.setdefault(str(run_id), ScalarRun(place))
        if kind == "runattr":
            run.attributes[str(attribute)] = label_text(setting)
        elif kind == "itervar":
            run.variables[str(attribute)] = label_text(setting)
        elif kind == "scalar":
            run.record(str(module), str(name), value)
        elif kind in ("statistic", "histogram"):
            for title, cell in zip(FIELDS, fields, strict=True):
                if not is_blank(cell):
                    run.record(str(module), f"{name}:{title}", cell)
    return list(runs.values())


def recognised(table: Table, options: Options) -> Table:
    """The table as it is, unless it lists iteration variables beside a result on each row."""
    columns = table.columns
    if _is_csv_s(table):
        if "rowtype" in columns:
            raise InputError(
                f"{table.source} is an OMNeT++ CSV-S export of vectors or histograms. Export "
                "scalars or statistics, or use the CSV-R format."
            )
        inputs = columns[1 : columns.index("repetition")]
    else:
        table, inputs = _unpacked(table)
        if not inputs:
            return table
    for name in inputs:
        table = table.with_column(name, without_units(table.frame[name].tolist()))
    table = table.with_numbers()
    own = {name.lower(): name for name in table.columns if name not in inputs}
    results = [own[name] for name in ("module", "name") if name in own]
    measures = [own[name] for name in ("value", *FIELDS) if name in own]
    asked = table.named(*options.responses, *options.where, *options.by)
    if "name" in own and measures and asked.isdisjoint(results + measures):
        return _row_for_each_run(table, inputs, own, measures)
    # With several results in one column, the user has to choose among the rows.
    several = any(table.varies(name) and name not in asked for name in results)
    return table if several else replace(table, inputs=tuple(inputs))


def _is_csv_s(table: Table) -> bool:
    """Results can be spread over columns by module or by name, and then the run's name tells."""
    if table.columns[0] != "run" or "repetition" not in table.columns:
        return False
    listed = {"module", "name"} <= set(table.columns)
    return listed or bool(_RUN_NAME.fullmatch(str(table.frame["run"].iloc[0])))


def _unpacked(table: Table) -> tuple[Table, list[str]]:
    """With a column for each variable in cells such as "$load=0.3, $buffer=2"."""
    for name in table.columns:
        column = table.frame[name]
        if not is_numeric(column) and ITERATION.match(str(column.iloc[0]).strip()):
            settings = pd.DataFrame([dict(ITERATION.findall(names.tidy(cell))) for cell in column])
            inputs = [variable for variable in settings if variable != "repetition"]
            for variable in settings.columns.difference(table.columns, sort=False):
                table = table.with_column(variable, settings[variable].str.strip('"').to_numpy())
            return replace(table, aside=table.aside | {name}), inputs
    return table, []


def _row_for_each_run(
    table: Table, inputs: list[str], own: dict[str, str], measures: list[str]
) -> Table:
    runs: dict[tuple[str, ...], ScalarRun] = {}
    label = own.get("repetition", own.get("replication"))
    if label is None:
        return table
    keys = [*inputs, label, *(own[name] for name in ("run", "experiment") if name in own)]
    for place, row in zip(table.frame.index, table.frame.to_dict("records"), strict=True):
        run = runs.setdefault(tuple(label_text(row[name]) for name in keys), ScalarRun(place))
        run.variables = {name: label_text(row[name]) for name in inputs}
        run.attributes["repetition"] = label_text(row[label]).lstrip("#")
        run.attributes["configname"] = row.get(own.get("experiment"), "")
        for measure in measures:
            field = "" if measure.lower() == "value" else f":{measure.lower()}"
            run.record(row.get(own.get("module"), ""), f"{row[own['name']]}{field}", row[measure])
    return runs_table(list(runs.values()), table.source).warning(*table.warnings)
