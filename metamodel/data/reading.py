"""`read` and `read_groups`: from files to Experiments."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from curves.errors import InputError
from metamodel.data.experiment import Experiment
from metamodel.data.formats.recognition import read_table
from metamodel.data.levels import joint_codes
from metamodel.data.limits import check_size
from metamodel.data.options import Options, checked_options
from metamodel.data.space import label_text
from metamodel.data.tables import names
from metamodel.data.tables.layouts import filled_down, to_long
from metamodel.data.tables.roles import choose_roles
from metamodel.data.tables.runs import runs_experiment
from metamodel.data.tables.summaries import find_summary, summary_experiment
from metamodel.data.tables.table import Table
from metamodel.support.warnings import announce

Names = str | Sequence[str] | None


def read(
    path: Any,
    *,
    x: Names = None,
    y: Names = None,
    replication: str | None = None,
    controls: Names = None,
    sigma: str | float | None = None,
    control_means: Any = None,
    where: Mapping[str, Any] | None = None,
    layout: str = "auto",
    step: str | None = None,
    steps: str = "auto",
    warmup: int | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Experiment:
    """Read runs from a file, a folder, a list of files, a stream, a data frame or "-".

    The format is recognised from the content. Columns that are not named are guessed where that
    is safe; the result's `notes` say what was guessed, and its `warnings` what was left out.

    x, y, replication, controls
        Column names, in any case or spacing. Several `y` are a column for each replication.
    sigma
        The known standard deviation of a run: a number or a column.
    control_means
        The controls' known means, each a number or a column: one, a list, or a mapping by name.
    where
        Keeps only the rows where each named column has a value, or one of a list of values.
    layout
        "long", "replication-columns", "point-columns" or "summary", if it cannot be told.
    step, steps, warmup
        For a file with a row for every step of a run: the column that counts steps; whether to
        take each run's "last" value, its "mean", or "none" if each row is a run; and how many
        steps to drop before the mean.
    sheet
        A workbook's sheet, by name or by number from 1.
    decimal, encoding
        "." or ",", and the text's encoding, where the file leaves them open.
    """
    experiment = read_quietly(**locals())
    announce(experiment.warnings)
    return experiment


def read_groups(path: Any, by: str | Sequence[str], **options: Any) -> dict[str, Experiment]:
    """An Experiment for each value of the column `by`, in order. The options are `read`'s.

    Labels are text. With several columns, a label joins their values with ", ".
    """
    checked = checked_options(by=by, **options)
    if not checked.by:
        raise InputError("--by needs the name of a column.")
    groups = {}
    with guarded():
        table, checked, build = _prepared(path, checked)
        columns = [table.find(name, "--by") for name in checked.by]
        for label, rows in _groups(table.without_missing(columns, "row"), columns):
            try:
                groups[label] = build(rows)
            except InputError as error:
                raise InputError(f"Where {names.quoted(columns)} is {label!r}: {error}") from None
    announce(dict.fromkeys(text for group in groups.values() for text in group.warnings))
    return groups


def read_quietly(path: Any, **options: Any) -> Experiment:
    """As `read`, leaving it to the caller to issue the warnings."""
    if options.get("by") is not None:
        raise InputError("For an Experiment for each group, use read_groups.")
    with guarded():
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


def _prepared(path: Any, options: Options) -> tuple[Table, Options, Callable[[Table], Experiment]]:
    """The long table of the selected rows, and what makes an Experiment of any part of it."""
    table = filled_down(read_table(path, options), options)
    # A condition on the levels in a wide table's header must wait until they are a column.
    early = {n: v for n, v in options.where.items() if names.matches(str(n), table.columns)}
    late = {name: value for name, value in options.where.items() if name not in early}
    table, options = to_long(selected(table, early), options)
    table = selected(table, late)
    reserved = [table.find(name, "--by") for name in options.by]
    if summary := find_summary(table, options, reserved):
        return table, options, partial(summary_experiment, columns=summary, options=options)
    roles = choose_roles(table, options, reserved)
    return table, options, partial(runs_experiment, roles=roles, options=options)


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
