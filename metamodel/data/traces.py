"""`read_traces`: the observations of each replication, for finding the warm-up."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import InputError
from metamodel.data.extraction import layouts
from metamodel.data.extraction.roles import guess_label
from metamodel.data.extraction.steps import Traces, find_traces, times_of, with_doubt_of_weights
from metamodel.data.formats.recognition import read_table
from metamodel.data.levels import Floats
from metamodel.data.options import Options, checked_options
from metamodel.data.pipeline import guarded, selected
from metamodel.data.tables import names
from metamodel.data.tables.cells import is_numeric, mostly_numbers
from metamodel.data.tables.table import Table
from metamodel.data.timed import timed_rows
from metamodel.region import label_text
from metamodel.support.formatting import counted
from metamodel.support.warnings import announce


def read_traces(
    path: Any,
    *,
    y: str | Sequence[str] | None = None,
    replication: str | None = None,
    step: str | None = None,
    where: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    time: str | None = None,
) -> list[Any]:
    """Read the observations of each replication of one design point, for finding the warm-up.

    The file has a row for each observation, or a column or a row for each replication.

    Parameters
    ----------
    path : str, path, list of paths, stream or DataFrame
        The source, as for `read`.
    y : str or list of str, optional
        The column of the observations. Several are a column for each replication.
    replication : str, optional
        The column that labels the runs.
    step : str, optional
        The column that counts the steps of a run.
    where : dict, optional
        Keeps only the rows where each named column has a value, or one of a list of values.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1.
    decimal : {".", ","}, optional
        The decimal mark, where the file leaves it open.
    encoding : str, optional
        The encoding of the text, where the file leaves it open.
    time : str, optional
        The column of time stamps, where each value holds until the next, as a queue's length does.

    Returns
    -------
    list of ndarray or of TimedTrace
        One for each replication, in order of step. With `time`, each is a `TimedTrace`.

    Examples
    --------
    >>> import io
    >>> from metamodel.data import read_traces
    >>> [trace.tolist() for trace in read_traces(io.StringIO("rep1,rep2\\n5,7\\n3,6\\n4,"))]
    [[5.0, 3.0, 4.0], [7.0, 6.0]]
    """
    given = dict(locals())
    del given["path"]
    options = checked_options(**given, steps="mean" if time else "last")
    with guarded():
        table = selected(read_table(path, options), options.where)
        table, traces = _wide(table, options) or _long(table, options)
    usable: list[Any] = []
    if time:
        times = pd.Series(times_of(table, table.find(time, "--time")), table.frame.index)
    for places, values in traces:
        present = np.isfinite(values)
        if not present.all():
            table = table.warning(
                f"Left out {counted(int((~present).sum()), 'missing or infinite observation')}: "
                f"{table.places(places[~present])}."
            )
        if time and present.any():
            if not (trace := timed_rows(times[places].to_numpy(), values)):
                raise InputError(f"The run in {table.places(places)} covers no time.")
            usable.append(trace)
        elif present.any():
            usable.append(values[present])
    if not usable:
        raise InputError(f"{table.source} holds no observations.")
    announce(table.warnings[:20])
    return usable


Found = tuple[Table, list[tuple[Any, Floats]]]


def _observed(table: Table, options: Options) -> list[str]:
    """The columns of numbers that are no label, counter or clock."""
    given = [names.matches(n, table.columns) for n in (options.replication, options.step) if n]
    taken = table.aside.union(table.inputs or (), *given)
    numeric = [
        name
        for name in table.columns
        if mostly_numbers(table.frame[name])
        and name not in taken
        and not names.means(name, names.LABEL + names.STEP + names.SCENARIO)
    ]
    varying = [name for name in numeric if table.varies(name)] or numeric
    return [name for name in varying if not _is_clock(table, name)] or varying


def _is_clock(table: Table, name: str) -> bool:
    column = table.frame[name]
    if names.means(name, names.CLOCK):
        rises = np.diff(column.to_numpy()) >= 0 if is_numeric(column) else np.empty(0)
        return bool(rises.sum() > 0.75 * len(rises))
    return name == table.columns[0] and (table.is_counter(name) or _is_even_grid(table, name))


def _is_even_grid(table: Table, name: str) -> bool:
    gaps = np.diff(table.numbers(name)) if is_numeric(table.frame[name]) else np.empty(0)
    return len(gaps) > 2 and gaps[0] > 0 and bool(np.allclose(gaps, gaps[0], rtol=1e-6, atol=0))


def _wide(table: Table, options: Options) -> Found | None:
    if options.replication or (len(options.y) == 1 and table.named(options.y[0])):
        return None
    observed = [name for name in _observed(table, options) if not layouts.is_statistic(name)]
    numbered = layouts.numbered_columns(table)
    if len(options.y) > 1:
        columns = [table.find(name, "--y") for name in options.y]
    elif not (columns := layouts.replication_columns(table, options.y)):
        group = next(iter(numbered.values()), [])
        if options.y or len(numbered) != 1 or not set(observed) <= set(group):
            return None
        columns = [name for name in group if name != table.columns[0] or name in observed]
        label = names.first_meaning(table.columns, names.LABEL)
        if (label and table.frame[label].is_unique) or len(columns) > max(2 * len(table), 20):
            values = np.column_stack([table.numbers(name) for name in group])
            rows = zip(table.frame.index, values, strict=True)
            return table, [_trimmed(np.full(len(group), row), trace) for row, trace in rows]
        if label or (table.headless and _has_blocks(table, table.columns[0])):
            return None
    if options.time:
        clock = table.find(options.time, "--time")
        return table, [(table.frame.index, table.numbers(n)) for n in columns if n != clock]
    step = table.find(options.step, "--step") if options.step else None
    if step := step or names.first_meaning(table.columns, names.STEP):
        if not table.frame[step].is_unique:
            raise InputError(
                f"{table.source} repeats values of {step!r}, as if it held several design points. "
                "Choose one with --where NAME=VALUE."
            )
        table = table.take(np.argsort(table.codes(step)))
    return table, [_trimmed(table.frame.index, table.numbers(name)) for name in columns]


def _has_blocks(table: Table, name: str) -> bool:
    """Whether a column runs 1, 1, 1, 2, 2, 2, as a label with no name would."""
    column = table.frame[name]
    return column.is_monotonic_increasing and 1 < column.nunique() <= len(column) / 3


def _trimmed(places: Any, values: Floats) -> tuple[Any, Floats]:
    """Without the empty cells after the end of a replication that is shorter than the rest."""
    end = np.flatnonzero(~np.isnan(values)).max(initial=-1) + 1 or len(values)
    return places[:end], values[:end]


def _long(table: Table, options: Options) -> Found:
    found = [table.find(name, "--y") for name in options.y] or _observed(table, options)
    if len(found) != 1:
        raise InputError(
            f"Cannot tell which column of {table.source} holds the observations. Pass --y NAME, "
            "with --replication NAME if a column labels the runs, or one --y for each column that "
            f"is a replication. Its columns are {names.quoted(table.columns, 30)}."
        )
    y = found[0]
    free = [name for name in table.columns if name != y]
    run = names.first_meaning(free, names.RUN)
    if options.replication:
        label: str | None = table.find(options.replication, "--replication")
    else:
        label = guess_label(table, free, run)
    labels = [name for name in dict.fromkeys([label, run]) if name]
    if not options.replication:  # a label that never repeats is counting the observations
        labels = [name for name in labels if not table.frame[name].is_unique]
    table = table.as_numbers([y]).without_missing(labels[:1], "row")
    traces = find_traces(table, (), y, labels, options)
    assert traces is not None
    _check_one_design_point(table, traces, {y, *labels})
    table = table if options.time else with_doubt_of_weights(table, table, traces, options)
    places, values = table.frame.index.to_numpy(), table.numbers(y)
    return table, [
        (places[rows], values[rows]) for rows in np.split(traces.rows, traces.starts[1:])
    ]


def _check_one_design_point(table: Table, traces: Traces, used: set[str]) -> None:
    """A setting that changes only between runs, or in a few long stretches, is an input."""
    for name in table.inputs or table.columns:
        if name in used or name in table.aside or name not in table.columns:
            continue
        if names.means(name, names.LABEL + names.STEP) or not table.varies(name):
            continue
        levels, codes = table.levels(name)
        changes = (np.diff(codes[traces.rows]) != 0) & (np.diff(traces.run) == 0)
        counts = np.bincount(codes[codes >= 0])
        in_stretches = changes.sum() == (len(levels) - 1) * len(traces.starts) and (
            counts.min() == counts.max() > 4 * len(traces.starts)
        )
        if table.inputs or not changes.any() or (in_stretches and traces.step is None):
            raise InputError(
                f"{table.source} holds runs at several values of {name!r}, and a warm-up belongs "
                f"to one design point. Choose one, as in --where "
                f"{names.typed(f'{name}={label_text(levels[0])}')}; if {name!r} labels the runs, "
                f"pass --replication {names.typed(name)}."
            )
