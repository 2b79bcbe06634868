"""The stages of reading: from a source to a table, and from the table to grouped runs."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from curves.errors import InputError
from metamodel.data.extraction.guessing import UnclearColumns
from metamodel.data.extraction.layouts import filled_down, to_long
from metamodel.data.extraction.responses import with_feature
from metamodel.data.extraction.roles import choose_roles
from metamodel.data.extraction.runs import grouped_runs
from metamodel.data.extraction.statistic_rows import with_statistics_as_columns
from metamodel.data.extraction.summaries import find_summary, grouped_summary
from metamodel.data.formats.recognition import read_table
from metamodel.data.grouping import GroupedRuns
from metamodel.data.levels import joint_codes
from metamodel.data.limits import check_size
from metamodel.data.options import Options, as_flags, checked_options
from metamodel.data.tables import names
from metamodel.data.tables.table import Table
from metamodel.region import label_text
from metamodel.support.commands import command_line


def read_runs_by(path: Any, by: Any, **options: Any) -> dict[str, GroupedRuns]:
    checked = checked_options(by=by, **options)
    if not checked.by:
        raise InputError("--by needs the name of a column.")
    groups = {}
    with guarded(), _with_command(path, {"by": by, **options}):
        table, checked, build = _prepared(path, checked)
        columns = [table.find(name, "--by") for name in checked.by]
        for label, rows in _groups(table.without_missing(columns, "row"), columns):
            try:
                groups[label] = build(rows)
            except InputError as error:
                raise InputError(f"Where {names.quoted(columns)} is {label!r}: {error}") from None
    return groups


def read_runs(path: Any, **options: Any) -> GroupedRuns:
    if options.get("by") is not None:
        raise InputError("For an Experiment for each group, use read_groups.")
    with guarded(), _with_command(path, options):
        table, _, build = _prepared(path, checked_options(**options))
        return build(table)


@contextmanager
def guarded() -> Iterator[None]:
    """Running out of memory is an InputError. Overflow is quiet, as infinity is left out aloud."""
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            yield
    except MemoryError:
        raise InputError(
            "There is not enough memory to read these runs. Keep only the columns that you need, "
            "or give a summary of each design point."
        ) from None


@contextmanager
def _with_command(source: Any, options: dict[str, Any]) -> Iterator[None]:
    """Where the columns are unclear, the message ends in a call that names the likeliest."""
    try:
        yield
    except UnclearColumns as error:
        found = {"x": list(error.x), "y": "".join(error.y)}
        if not all(found.values()):
            raise
        added = {name: columns for name, columns in found.items() if not options.get(name)}
        paths = source if isinstance(source, list | tuple) else [source]
        if all(isinstance(path, str | os.PathLike) for path in paths):
            error.flags = tuple(as_flags(added))
            words = [*map(os.fspath, paths), *as_flags(options), *error.flags]
            error.command = ("metamodel", "report", *words)
        call = command_line(error.command) or ", ".join(f"{k}={v!r}" for k, v in added.items())
        error.args = (f"{error} If these are the columns that you mean, use:\n  {call}",)
        raise


def selected(table: Table, where: Mapping[str, Any]) -> Table:
    """The rows that meet every condition."""
    for name, wanted in where.items():
        column = table.find(str(name), "--where")
        values = list(wanted) if np.iterable(wanted) and not isinstance(wanted, str) else [wanted]
        keep = table.equals(column, values)
        if not keep.any():
            raise InputError(f"--where gives no value for {column!r}.")
        table = table.take(keep).noting(
            f"Kept the {int(keep.sum()):,} of {len(keep):,} rows where {column!r} is "
            f"{' or '.join(map(label_text, values))}."
        )
    return table


def _prepared(path: Any, options: Options) -> tuple[Table, Options, Callable[[Table], GroupedRuns]]:
    """The long table of the selected rows, and what groups the runs of any part of it."""
    table = with_statistics_as_columns(filled_down(read_table(path, options), options), options)
    table, options = with_feature(table, options)
    # A condition on the levels in a wide table's header must wait until they are a column.
    early = {n: v for n, v in options.where.items() if names.matches(str(n), table.columns)}
    late = {name: value for name, value in options.where.items() if name not in early}
    table, options = to_long(selected(table, early), options)
    table = selected(table, late)
    reserved = [table.find(name, "--by") for name in options.by]
    reserved += [table.find(options.time, "--time")] if options.time else []
    if options.asked:
        reserved += [table.find(name, options.asked.text) for name in options.asked.columns[1:]]
    if summary := find_summary(table, options, reserved):
        return table, options, partial(grouped_summary, columns=summary, options=options)
    roles = choose_roles(table, options, reserved)
    return table, options, partial(grouped_runs, roles=roles, options=options)


def _groups(table: Table, columns: list[str]) -> Iterator[tuple[str, Table]]:
    coded = [table.levels(name) for name in columns]
    group = joint_codes((codes for _, codes in coded), len(table))
    check_size(f"{table.source}, split by {names.quoted(columns)},", group.max() + 1, "groups")
    order = np.argsort(group, kind="stable")
    seen = set()
    for rows in np.split(order, np.cumsum(np.bincount(group))[:-1]):
        label = ", ".join(label_text(levels[codes[rows[0]]]) for levels, codes in coded)
        if label in seen:
            raise InputError(f"Two groups would both have the label {label!r}.")
        seen.add(label)
        yield label, table.take(rows)
