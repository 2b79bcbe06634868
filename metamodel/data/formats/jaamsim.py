"""JaamSim's .dat output: the runs of each scenario, then a row of their means.

The columns Scenario and Replication, the rows of the runs, and an unnamed column of confidence
intervals after each output can each be switched off.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from metamodel.data.levels import Codes, Mask
from metamodel.data.tables.cells import is_numeric, is_text, readings
from metamodel.data.tables.table import Table
from metamodel.support.formatting import counted

_OUTPUT = re.compile(r"\[[^\[\]]+\]\.\w")
_LABELS = ["Scenario", "Replication"]


def is_jaamsim(table: Table) -> bool:
    labelled = table.columns[:2] == _LABELS and bool(table.aside)
    if labelled or any(_OUTPUT.search(name) for name in table.columns):
        return True
    intervals = [name for name in table.columns[1:] if name in table.aside]
    if not intervals or (closing := _closing_rows(table)).sum() < 2:
        return False
    return any((table.present(name) == closing).all() for name in intervals)


def jaamsim_runs(table: Table) -> Table:
    if table.columns[:2] != _LABELS:
        if table.columns[0] == "Scenario" or not (means := _rows_of_means(table)).any():
            return _without_runs(table)
        table = _labelled(table, means)
    means = ~table.present("Replication")
    if means.all() or not (means.any() or any(map(_OUTPUT.search, table.columns))):
        return table
    note = "Read as JaamSim output"
    if means.any():
        note += f", without its {counted(int(means.sum()), 'summary row')} ({table.rows(means)})"
    outputs = _before_intervals(table)
    frame = table.frame.loc[~means].dropna(axis=1, how="all")
    table = _without_failures(replace(table, frame=frame).noting(f"{note}."))
    return replace(table, inputs=_inputs(table, outputs), inferred=True)


def _before_intervals(table: Table) -> list[str]:
    pairs = zip(table.columns, table.columns[1:], strict=False)
    return [name for name, following in pairs if following in table.aside]


def _scenarios(table: Table) -> Codes:
    """With no labels, an empty line parts the scenarios."""
    return np.append(0, np.cumsum(np.diff(table.frame.index) > 1))


def _closing_rows(table: Table) -> Mask:
    scenario = _scenarios(table)
    return (np.diff(scenario, append=-1) != 0) & (np.bincount(scenario)[scenario] > 2)


def _rows_of_means(table: Table) -> Mask:
    """The last row of each scenario, if some column shows that it holds their means."""
    closing = _closing_rows(table)
    if not closing.any():
        return closing
    for name in table.columns:
        if name in table.aside:
            if (filled := table.present(name)).any() and not filled[~closing].any():
                return closing
        elif not is_numeric(table.frame[name]):
            cells = table.frame[name].astype(str)
            with_unit = (cells.str.endswith("]") & cells.map(readings).map(bool)).to_numpy()
            if with_unit.any() and not with_unit[closing].any():
                return closing
        else:
            values = table.frame[name].groupby(_scenarios(table))
            is_mean = np.isclose(table.numbers(name), values.transform("mean"), rtol=1e-8, atol=0)
            if is_mean[closing].all() and (values.nunique() > 1).any():
                return closing
    return np.zeros(len(table), bool)


def _labelled(table: Table, means: Mask) -> Table:
    scenario = _scenarios(table) + 1
    place = np.arange(len(table)) - scenario.searchsorted(scenario) + 1
    labels = {"Scenario": scenario, "Replication": np.where(means, np.nan, place)}
    rest = table.frame.drop(columns=_LABELS, errors="ignore")
    return replace(table, frame=pd.concat([pd.DataFrame(labels, rest.index), rest], axis=1))


def _without_runs(table: Table) -> Table:
    """A run that failed then has a row of its own, with the message in the second cell."""
    cells = table.frame.iloc[:, min(1, len(table.columns) - 1)].astype(str)
    if (failed := cells.str.startswith("Error in replication").to_numpy(bool)).any():
        table = _with_error(table, cells, failed).take(~failed).with_numbers()
    if not _before_intervals(table):
        return table
    return table.warning(
        "JaamSim wrote only the mean of each scenario, which counts as one run here. To use the "
        "spread of the replications, set PrintReplications to TRUE."
    )


def _without_failures(table: Table) -> Table:
    """A run that failed has an error message in place of its outputs."""
    for name in table.columns:
        if is_numeric(column := table.frame[name]):
            continue
        failed = column.map(lambda cell: is_text(cell) and " " in str(cell)).to_numpy(bool)
        if failed.any() and not column[~failed].map(is_text).any() and not failed.all():
            table = _with_error(table, column, failed).with_column(name, column.mask(failed))
    return table.with_numbers()


def _with_error(table: Table, cells: pd.Series, failed: Mask) -> Table:
    return table.warning(
        f"JaamSim reports an error in {table.rows(failed)}: {cells[failed].iloc[0]!r:.80}."
    )


def _inputs(table: Table, outputs: list[str]) -> tuple[str, ...] | None:
    """What a scenario sets is the same in all its runs. Run parameters have no interval."""
    scenario = table.codes("Scenario")
    if scenario.max() + 1 == len(table):
        return None
    fixed = table.fixed_within("Scenario", table.columns[2:])
    parameters = [name for name in fixed if name not in outputs]
    enough = parameters and table.distinct(parameters) >= table.distinct(fixed)
    return tuple(parameters if enough else fixed or ["Scenario"] * bool(scenario.any()))
