"""Files with a row for every step of a run: finding the rows of each run."""

from dataclasses import dataclass

import numpy as np

from curves.errors import InputError
from metamodel.data.levels import Codes, Floats, first_rows, joint_codes
from metamodel.data.options import Options
from metamodel.data.tables import names
from metamodel.data.tables.cells import is_numeric
from metamodel.data.tables.table import Table


@dataclass(frozen=True)
class Traces:
    """`rows` lists the table's rows run by run, in order of step; `starts` index into it."""

    rows: Codes
    starts: Codes
    step: str | None

    @classmethod
    def of(cls, rows: Codes, run: Codes, step: str | None) -> "Traces":
        return cls(rows, np.flatnonzero(np.diff(run[rows], prepend=-1)), step)

    @property
    def lengths(self) -> Codes:
        return np.diff(self.starts, append=len(self.rows))

    @property
    def run(self) -> Codes:
        return np.arange(len(self.starts)).repeat(self.lengths)


def find_traces(
    table: Table, x: tuple[str, ...], y: str, labels: list[str], options: Options
) -> Traces | None:
    """The rows of each run, or None if every row is a run of its own."""
    if options.steps == "none":
        return None
    if options.time:
        return _by_time(table, table.find(options.time, "--time"), x, y, labels)
    stated = options.step is not None or options.steps != "auto"
    step = step_column(table, x, y, labels, options)
    if not stated and not (step and (labels or names.means(step, names.STEP))):
        return None

    run = run_codes(table, [*x, *labels])
    traces = _by_step(table, run, step, y, labels, options) if step else None
    if traces is None and options.steps != "auto":
        if not labels and not table.files and x:
            raise InputError(
                f"--steps needs to know which rows of {table.source} make one run. Pass "
                "--replication NAME for the column that labels runs, or --step NAME."
            )
        return Traces.of(np.argsort(run, kind="stable"), run, None)
    return traces


def step_column(
    table: Table, x: tuple[str, ...], y: str, labels: list[str], options: Options
) -> str | None:
    """The column that the user named, or one that varies and is named like a step or a clock."""
    if options.step is not None:
        return table.find(options.step, "--step")
    free = [n for n in table.columns if n not in (*x, *labels) and is_numeric(table.frame[n])]
    free = [name for name in free if name != y or (labels and names.means(y, names.STEP))]
    timed = [name for name in free if names.means(name, names.STEP + names.CLOCK)]
    return names.first_meaning(filter(table.varies, timed), names.STEP + names.CLOCK)


def run_codes(table: Table, columns: list[str]) -> Codes:
    """The groups of rows that agree in these columns and come from one file."""
    keys = [*map(table.codes, columns), *([table.file_codes()] if table.files else [])]
    return joint_codes(keys, len(table))


def _by_step(
    table: Table, run: Codes, name: str, y: str, labels: list[str], options: Options
) -> Traces | None:
    if run.max() + 1 == len(run):
        return None
    sure = options.step is not None
    if sure and not is_numeric(table.frame[name]):
        step = table.codes(name)  # such as dates
    else:
        step = table.levels(name)[1]
    if step.min() < 0:
        if sure or names.means(name, names.STEP):
            raise InputError(
                f"{table.source}: the step {name!r} is missing in {table.rows(step < 0)}. If it is "
                "no step, pass --steps none."
            )
        return None

    cell = joint_codes([run, step])
    values = table.frame[y].to_numpy()
    repeats = cell.max() + 1 < len(run)
    if repeats and not (labels and _same(values, values[first_rows(cell)[cell]])):
        run = _split_by_other_inputs(table, run, step, {name, y})
        if not labels and (restarted := _split_at_restarts(run, step)) is not None:
            run = restarted
        cell = joint_codes([run, step])
    kept = first_rows(cell)  # in order of run and step, without the repeats
    traces = Traces.of(kept, run, name)
    if not sure and not _looks_stepped(traces, step, bool(labels)):
        return None
    if len(kept) < len(run) and not (labels and _same(values, values[kept[cell]])):
        if not sure and not names.means(name, names.STEP):
            return None
        repeated = kept[cell] != np.arange(len(run))
        raise InputError(
            f"{table.source} has several values of {y!r} for one run and one {name!r} "
            f"({table.rows(repeated)}), as when each agent has a row. Choose among them with "
            "--where NAME=VALUE, label the runs with --replication NAME, or pass --steps none."
        )
    return traces


def _by_time(table: Table, name: str, x: tuple[str, ...], y: str, labels: list[str]) -> Traces:
    """Rows stay in their order, which alone says which of several events at one time came last."""
    times = times_of(table, name)
    run = run_codes(table, [*x, *labels])
    run = _split_by_other_inputs(table, run, np.unique(times, return_inverse=True)[1], {name, y})
    rows = np.argsort(run, kind="stable")
    begins, back = np.diff(run[rows], prepend=-1) != 0, np.diff(times[rows], prepend=np.inf) < 0
    begins |= back & (times[rows] == times.min()) & (not labels)
    if (back := back & ~begins).any():
        raise InputError(
            f"{table.source}: {name!r} goes back within a run ({table.rows(rows[back][:1])}). "
            "Sort each run by time, and name what tells the runs apart with --replication, --x "
            "or --where."
        )
    if not np.diff(times[rows])[~begins[1:]].any():
        raise InputError(f"{table.source}: no run has two values of {name!r}. Is it an input too?")
    return Traces(rows, np.flatnonzero(begins), name)


def times_of(table: Table, name: str) -> Floats:
    if (missing := ~np.isfinite(times := table.numbers(name))).any():
        raise InputError(f"{table.source}: the time {name!r} is missing in {table.rows(missing)}.")
    return times


def with_doubt_of_weights(told: Table, table: Table, traces: Traces, options: Options) -> Table:
    """Rows at uneven times may be customers, who count alike, or levels, which do not."""
    name = names.first_meaning(table.columns, names.CLOCK[:1])
    if not name or not is_numeric(table.frame[name]):
        return told
    gaps = np.diff(table.numbers(name)[traces.rows])[np.diff(traces.run) == 0]
    if not (len(gaps) and gaps.min() >= 0 and gaps.std() > 0.1 * gaps.mean()):
        return told
    return (told.noting if options.step else told.warning)(
        f"The rows are unevenly spaced in {name!r}, and each counts once. If a value holds until "
        f"the next row, as a queue's length does, pass --time {names.typed(name)} to weight it."
    )


def _same(a: Floats, b: Floats) -> bool:
    return bool(np.array_equal(a, b, equal_nan=True))


def _split_by_other_inputs(table: Table, run: Codes, step: Codes, used: set[str]) -> Codes:
    """An input splits the rows into runs that all start at the first step. An output does not."""
    for name in table.columns:
        if name in used or name in table.aside or not table.varies(name):
            continue
        finer = joint_codes([run, table.codes(name)])
        if _same(_earliest(finer, step)[finer], _earliest(run, step)[run]):
            run = finer
    return run


def _earliest(run: Codes, step: Codes) -> Floats:
    earliest = np.full(run.max() + 1, step.max())
    np.minimum.at(earliest, run, step)
    return earliest


def _split_at_restarts(group: Codes, step: Codes) -> Codes | None:
    """With no labels, a new run begins wherever the steps start again."""
    order = np.argsort(group, kind="stable")
    steps = step[order]
    begins = (np.diff(group[order], prepend=-1) != 0) | (np.diff(steps, prepend=0) <= 0)
    if steps[begins].any():
        return None
    run = np.empty_like(group)
    run[order] = np.cumsum(begins) - 1
    return run


def _looks_stepped(traces: Traces, step: Codes, labelled: bool) -> bool:
    """Tells steps from an output of the same name, such as how many ticks a run lasted."""
    lengths = traces.lengths
    openings = np.bincount(step[traces.rows[traces.starts]])
    if lengths.max() < 2:
        return False
    if not labelled:
        in_step = 2 * len(np.unique(step)) <= len(step) or len(lengths) == 1
        return bool(openings[0] == len(lengths) and in_step and np.median(lengths) > 1)
    in_file_order = (np.diff(traces.rows) > 0) | (np.diff(traces.run) > 0)
    shared_start = 2 * openings.max() > len(lengths)
    return bool(shared_start or (in_file_order.all() and lengths.mean() >= 4))
