"""Simulators that write an ordinary table, known by its header, and what that header implies."""

from dataclasses import replace

from metamodel.data.tables.table import Table
from metamodel.support.formatting import counted

# The columns on either side of the inputs.
_AROUND_INPUTS = {
    "NetLogo BehaviorSpace": ("[run number]", "[step]"),
    "SimOpt": ("DesignPt#", "MacroRep#"),
}


def recognised(table: Table) -> Table:
    columns = table.columns
    for simulator, (before, after) in _AROUND_INPUTS.items():
        if before in columns and after in columns:
            inputs = tuple(columns[columns.index(before) + 1 : columns.index(after)])
            return replace(table, inputs=inputs).noting(f"Read as {simulator} output.")
    if {"RunId", "iteration", "Step"} <= set(columns):
        return table.noting("Read as Mesa batch_run output.")
    if columns[:2] == ["Scenario", "Replication"] and table.aside:
        return _jaamsim(table)
    return table


def _jaamsim(table: Table) -> Table:
    """Each scenario ends in a row of means, with their intervals in the unnamed columns."""
    summary = ~table.present("Replication")
    if summary.all() or not summary.any():
        return table
    note = (
        f"Read as JaamSim output, without its {counted(int(summary.sum()), 'summary row')} "
        f"({table.rows(summary)})."
    )
    frame = table.frame.loc[~summary].dropna(axis=1, how="all")
    return replace(table, frame=frame).noting(note)
