"""Simulators that write ordinary tables, known by their headers or names, and what those imply."""

import re
from collections import Counter
from dataclasses import replace

from curves.errors import InputError
from metamodel.data.formats import jaamsim, netlogo, omnetpp_tables
from metamodel.data.formats.bundles import File
from metamodel.data.formats.joining import joined
from metamodel.data.levels import first_rows, joint_codes
from metamodel.data.options import Options
from metamodel.data.tables import names
from metamodel.data.tables.categories import holds_labels
from metamodel.data.tables.table import Table

_SIMIO = re.compile(r"(?i)(.+)[_ ]Experiment ?([a-z]+)")


def recognised(table: Table, options: Options) -> Table:
    columns = set(table.columns)
    if netlogo.is_statistics(table):
        return netlogo.statistics(table, options)
    if {"[run number]", "[step]"} <= columns:
        table = netlogo.unquoted(netlogo.without_opening_text(table))
        return _inputs_between(table, "[run number]", "[step]", "NetLogo BehaviorSpace")
    if {"DesignPt#", "MacroRep#"} <= columns:
        return _inputs_between(table, "DesignPt#", "MacroRep#", "SimOpt")
    if {"RunId", "iteration", "Step"} <= columns:
        # Mesa writes a run only once it has ended.
        table = replace(table, inputs=_mesa_inputs(table), inferred=True, finished=True)
        return _with_none_as_label(table).noting("Read as Mesa batch_run output.")
    if {"Statistic Name", "Statistic Type", "Database Identifier"} <= columns:
        return replace(table, inputs=()).noting("Read as Arena's summary statistics.")
    if any((m := _SIMIO.fullmatch(name)) and m[2].lower() == "response" for name in columns):
        return _simio(table, options)
    if jaamsim.is_jaamsim(table):
        return jaamsim.jaamsim_runs(table)
    return omnetpp_tables.recognised(table, options)


def without_descriptions(files: list[File]) -> list[File]:
    """Beside its tables, AgentPy saves JSON that describes the experiment."""
    folders = tuple(
        file.title.removesuffix("info.json")
        for file in files
        if file.title.endswith("info.json") and b'"agentpy_version"' in file.data
    )
    kept = [f for f in files if not (f.title.startswith(folders) and f.title.endswith(".json"))]
    return kept or files


def parameter_tables(titles: tuple[str, ...]) -> dict[int, int]:
    """By the place of a file of AgentPy's or Repast's results, that of its own parameters."""
    places, found = {title: i for i, title in enumerate(titles)}, {}
    for i, title in enumerate(titles):
        agentpy = re.sub(r"(?:reporters|variables_\w+)\.csv", "parameters_sample.csv", title)
        repast = re.sub(r"(\.\w+(?:\.gz)?)$", r".batch_param_map\1", title)
        for own in {agentpy, repast} - {title}:
            if own in places:
                found[i] = places[own]
    return found


def with_parameters(results: Table, parameters: Table) -> Table:
    # Only the key is shared: a model may report a value under the name of its parameter.
    clashing = [
        n for n in results.columns if n in parameters.columns and n not in ("run", "sample_id")
    ]
    own = results.frame.rename(columns={name: f"{name} (reported)" for name in clashing})
    if "seed" in clashing:  # AgentPy's parameter only seeds the seeds of the runs.
        own = own.rename(columns={"seed (reported)": "seed"})
        parameters = replace(parameters, frame=parameters.frame.drop(columns="seed"))
    table = joined(replace(results, frame=own, inputs=()), parameters, of_settings=True)
    if table is None:
        raise InputError(f"No run of {results.source} is listed in {parameters.source}.")
    return table


def _simio(table: Table, options: Options) -> Table:
    """An experiment's grid: a row for each scenario, with the means of its replications."""
    marked = {n: m for n in table.columns if (m := _SIMIO.fullmatch(n))}
    uses = Counter([*table.columns, *(found[1] for found in marked.values())])
    asked = table.named(*options.x, *options.responses, *options.by, *options.where)
    asked |= table.named(*options.categorical, *options.integers)
    short = {n: n if n in asked or uses[m[1]] > 1 else m[1] for n, m in marked.items()}
    inputs = tuple(short[name] for name, found in marked.items() if found[2].lower() == "control")
    aside = frozenset(table.columns) - marked.keys()
    table = replace(table, frame=table.frame.rename(columns=short), inputs=inputs, aside=aside)
    counts = ""
    if "ReplicationsCompleted" in aside:
        made = table.frame["ReplicationsCompleted"].astype(str).str.extract(r"(\d{1,9})")[0]
        idle, made = (made == "0").to_numpy(bool), made.dropna().astype(int)
        if idle.any() and not idle.all():
            table = table.take(~idle).warning(
                f"Left out the scenarios with no replication completed: {table.rows(idle)}."
            )
        if len(made := made[made > 0]):
            counts = f"{made.min():,} to " * int(made.min() < made.max()) + f"{made.max():,} "
    return table.noting("Read as a Simio experiment.").warning(
        f"Simio gives only the mean of each scenario's {counts}replications, with no spread, so it "
        "counts as one run and 'ReplicationsCompleted' is not used."
    )


def _inputs_between(table: Table, before: str, after: str, simulator: str) -> Table:
    start, stop = map(table.columns.index, (before, after))
    inputs = tuple(table.columns[start + 1 : stop]) if start < stop else None
    return replace(table, inputs=inputs).noting(f"Read as {simulator} output.")


def _with_none_as_label(table: Table) -> Table:
    """A parameter that is None in some runs is saved as an empty cell."""
    for name in table.inputs or ():
        column, given = table.frame[name], table.present(name)
        if not given.all() and holds_labels(column):
            table = table.with_column(name, column.where(given, "None"))
    return table


def _mesa_inputs(table: Table) -> tuple[str, ...] | None:
    """The parameters follow Step, and each iteration runs every combination of them once.

    So they end where they tell all runs apart. None if the file does not bear that out.
    """
    keys = [name for name in table.columns if name in ("RunId", "Step", "AgentID")]
    if keys[:2] != ["RunId", "Step"] or table.distinct(keys) < len(table):
        return None  # rearranged, or several batches end to end
    run = table.codes("RunId")
    first = first_rows(run)
    setting = table.codes("iteration")[first]
    inputs: list[str] = []
    for name in table.columns[table.columns.index("Step") + 1 :]:
        if setting.max() + 1 == len(first):
            break
        codes = table.codes(name)
        finer = joint_codes([setting, codes[first]])
        crossed = finer.max() + 1 > 0.6 * (setting.max() + 1) * (codes.max() + 1)
        is_label = names.means(name, names.LABEL)
        if (codes != codes[first][run]).any() or not (crossed or is_label):
            return None
        setting, inputs = finer, inputs + [name] * (not is_label)
    return tuple(inputs) if setting.max() + 1 == len(first) > 1 else None
