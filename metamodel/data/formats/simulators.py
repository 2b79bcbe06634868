"""Simulators that write an ordinary table, known by its header, and what that header implies."""

from dataclasses import replace

from metamodel.data.formats import jaamsim, netlogo, omnetpp_tables
from metamodel.data.levels import first_rows, joint_codes
from metamodel.data.options import Options
from metamodel.data.tables import names
from metamodel.data.tables.categories import holds_labels
from metamodel.data.tables.table import Table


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
    if jaamsim.is_jaamsim(table):
        return jaamsim.jaamsim_runs(table)
    return omnetpp_tables.recognised(table, options)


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
