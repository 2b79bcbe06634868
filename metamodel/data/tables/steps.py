"""Files with a row for every step of a run: finding the runs, and reducing each to one row."""

from dataclasses import dataclass

import numpy as np

from curves.errors import InputError
from metamodel.data.levels import Codes, Floats, first_rows, joint_codes
from metamodel.data.options import Options
from metamodel.data.tables import names
from metamodel.data.tables.cells import is_numeric
from metamodel.data.tables.table import Table
from metamodel.support.formatting import counted


@dataclass(frozen=True)
class Traces:
    """`rows` lists the table's rows run by run, in order of step; `starts` index into it."""

    rows: Codes
    starts: Codes
    step: str | None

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
    stated = options.step is not None or options.steps != "auto"
    if options.step is not None:
        step: str | None = table.find(options.step, "--step")
    else:
        free = [n for n in table.columns if n not in (*x, *labels) and is_numeric(table.frame[n])]
        free = [name for name in free if name != y or (labels and names.means(y, names.STEP))]
        timed = [name for name in free if names.means(name, names.STEP + names.CLOCK)]
        step = names.first_meaning(filter(table.varies, timed), names.STEP + names.CLOCK)
    if step is None and not stated:
        return None
    if step and not stated and not labels and not names.means(step, names.STEP):
        return None

    keys = [table.codes(name) for name in (*x, *labels)]
    if table.files:
        keys.append(table.file_codes())
    run = joint_codes(keys, len(table))
    traces = _by_step(table, run, step, y, labels, options) if step else None
    if traces is None and options.steps != "auto":
        if not labels and not table.files and x:
            raise InputError(
                f"--steps needs to know which rows of {table.source} make one run. Pass "
                "--replication NAME for the column that labels runs, or --step NAME."
            )
        return _in_order(run, np.arange(len(run)), None)
    return traces


def _in_order(run: Codes, step: Codes, name: str | None) -> Traces:
    rows = np.argsort(run * (int(step.max()) + 1) + step, kind="stable")
    return Traces(rows, np.flatnonzero(np.diff(run[rows], prepend=-1)), name)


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

    cell = joint_codes([run, step], len(run))
    values = table.frame[y].to_numpy()
    repeats = cell.max() + 1 < len(run)
    if repeats and not (labels and _same(values, values[first_rows(cell)[cell]])):
        run = _split_by_other_inputs(table, run, step, {name, y})
        if not labels and (restarted := _split_at_restarts(run, step)) is not None:
            run = restarted
        cell = joint_codes([run, step], len(run))
    kept = first_rows(cell)  # in order of run and step, without the repeats
    traces = Traces(kept, np.flatnonzero(np.diff(run[kept], prepend=-1)), name)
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


def _same(a: Floats, b: Floats) -> bool:
    return bool(np.array_equal(a, b, equal_nan=True))


def _split_by_other_inputs(table: Table, run: Codes, step: Codes, used: set[str]) -> Codes:
    """An input splits the rows into runs that all start at the first step. An output does not."""
    for name in table.columns:
        if name in used or name in table.aside or not table.varies(name):
            continue
        finer = joint_codes([run, table.codes(name)], len(run))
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


def reduce_steps(table: Table, traces: Traces, outputs: list[str], options: Options) -> Table:
    """One row for each run: its last, or one that holds its means after the warm-up."""
    lengths = traces.lengths
    last = traces.rows[traces.starts + lengths - 1]
    reduced = table.take(last)
    span = f"{lengths.min():,} to " * int(lengths.min() < lengths.max()) + f"{lengths.max():,}"
    found = (
        f"The rows are steps{f' ({traces.step!r})' if traces.step else ''} of "
        f"{counted(len(lengths), 'run')}, {span} for each."
    )
    keep = np.ones(len(last), bool)
    if options.steps != "mean":
        told = f"{found} Took each run's last value (--steps mean and --warmup N take its mean)."
    else:
        warmup = options.warmup or 0
        keep = lengths > warmup
        if not keep.any():
            raise InputError(
                f"--warmup {warmup} leaves nothing: the longest run has {lengths.max():,} steps."
            )
        if not keep.all():
            reduced = reduced.warning(
                f"Left out {counted(int((~keep).sum()), 'run')} no longer than the warm-up, "
                f"ending in {reduced.rows(~keep)}."
            )
        reduced = _with_means(reduced, table, traces, outputs, warmup)
        after = f"after its first {counted(warmup, 'step')}" if warmup else "with no warm-up"
        told = f"{found} Took each run's mean {after}."
    certain = options.step or options.steps != "auto" or names.means(traces.step or "", names.STEP)
    if certain:
        reduced = reduced.noting(told)
    else:
        reduced = reduced.warning(
            f"{told} If {traces.step!r} is an input, pass it as a further --x."
        )
    kept = np.flatnonzero(keep)
    return reduced.take(kept[np.argsort(last[kept])])


def _with_means(
    reduced: Table, table: Table, traces: Traces, outputs: list[str], warmup: int
) -> Table:
    run = traces.run
    settled = np.arange(len(run)) - traces.starts[run] >= warmup
    rows, run = traces.rows[settled], run[settled]
    for name in outputs:
        values = table.frame[name].to_numpy(np.float64)[rows]
        usable = np.isfinite(values)
        if not usable.all():
            reduced = reduced.warning(
                f"Left {counted(int((~usable).sum()), 'step')} out of the means, where {name!r} is "
                f"missing or infinite: {table.rows(np.sort(rows[~usable]))}."
            )
        count = np.bincount(run[usable], minlength=len(reduced))
        total = np.bincount(run[usable], values[usable], len(reduced))
        reduced = reduced.with_column(name, total / np.where(count > 0, count, np.nan))
    return reduced
