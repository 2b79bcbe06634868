"""Files with a row for every agent or every step: reducing each run to one row."""

from dataclasses import replace

import numpy as np

from curves.errors import InputError
from metamodel.data.extraction.roles import Roles
from metamodel.data.extraction.steps import Traces, run_codes, step_column, with_doubt_of_weights
from metamodel.data.features import MEAN, RunFeature
from metamodel.data.levels import Codes, Floats, Mask, first_rows, joint_codes
from metamodel.data.options import Options
from metamodel.data.tables import names
from metamodel.data.tables.cells import is_numeric
from metamodel.data.tables.table import Table
from metamodel.data.timed import timed_rows
from metamodel.region import label_text
from metamodel.support.formatting import counted, listed, number


def mean_over_agents(table: Table, roles: Roles, options: Options) -> Table:
    """The table as it is, unless a column tells apart several rows of one run and step."""
    free = [name for name in table.columns if name not in (*roles.x, *roles.labels, roles.y)]
    agent = names.first_meaning(free, names.AGENT)
    if agent is None or options.steps == "none" or options.step == agent:
        return table
    if not roles.labels:
        if table.distinct([*roles.x, agent]) == table.distinct(roles.x):
            return table
        return table.warning(
            f"The rows seem to be agents ({agent!r}), but no column labels the runs, so the agents "
            "count as replications. To take each run's mean, pass --replication NAME."
        )
    step = step_column(table, roles.x, roles.y, roles.labels, options)
    if step and not options.step and not names.means(step, names.STEP):
        # A clock that differs among the agents of one run can be an output of theirs.
        step = step if 2 * (table.codes(step).max() + 1) <= len(table) else None
    keys = [*roles.x, *roles.labels, *(table.inputs or ()), *([step] if step else [])]
    group = run_codes(table, [name for name in keys if name in table.frame.columns])
    first = first_rows(group)
    own = joint_codes([group, table.codes(agent)])
    y = table.numbers(roles.y)
    if len(first) == len(group) or not np.array_equal(y, y[first_rows(own)[own]], equal_nan=True):
        return table

    # What differs among the agents says nothing of the run.
    shared = [
        name
        for name in table.columns
        if name in roles.outputs or ((codes := table.codes(name)) == codes[first][group]).all()
    ]
    feature = _left_to_take(table, options)
    reduced = replace(table, frame=table.frame[shared], taken_within=feature != MEAN).take(first)
    for name in roles.outputs:
        values = table.numbers(name)
        usable = np.isfinite(values)
        means = _of_each(feature if name == roles.y else MEAN, values, group, len(first))
        reduced = reduced.with_column(name, means)
        if (gaps := ~usable & np.isfinite(means)[group]).any():
            reduced = reduced.warning(
                f"Left the agents that have no {name!r} out of its means: {table.rows(gaps)}."
            )
    return reduced.take(np.argsort(first)).noting(
        f"The rows are agents ({agent!r}). Took the {feature.noun} of {roles.y!r} over the agents "
        f"of each run{' and step' if step else ''}."
    )


def _left_to_take(table: Table, options: Options) -> RunFeature:
    return options.asked.feature if options.asked and not table.taken_within else MEAN


def _of_each(feature: RunFeature, values: Floats, run: Codes, runs: int) -> Floats:
    """Each run's feature, from those of its values that are there."""
    usable = np.isfinite(values)
    if (most := np.bincount(run[usable], minlength=1).max()) and most < feature.fewest:
        raise InputError(
            f"The {feature.noun} within a run needs at least {feature.fewest:,} of its values, "
            f"and the longest run has {most:,}."
        )
    return feature.of_traces(values[usable], run[usable], runs)


def reduce_steps(table: Table, traces: Traces, roles: Roles, options: Options) -> tuple[Table, int]:
    """One row for each run: its last, or one that holds its means after the warm-up.

    The count is of the rows that the warm-up took from a run.
    """
    lengths = traces.lengths
    last = traces.rows[traces.starts + lengths - 1]
    reduced = _tell_short_runs(table.take(last), traces, roles)
    span = f"{lengths.min():,} to " * int(lengths.min() < lengths.max()) + f"{lengths.max():,}"
    told = (
        f"The rows are steps{f' ({traces.step!r})' if traces.step else ''} of "
        f"{counted(len(lengths), 'run')}, {span} for each. Took each run's "
    )
    keep, cut = np.ones(len(last), bool), 0
    if options.steps != "mean":
        told += "last value (--steps mean and --warmup N take its mean)."
    else:
        settled = _after_warmup(table, traces, options)
        left = np.bincount(traces.run, settled)
        keep, cut = left > 0, int((lengths - left).max())
        if not keep.all():
            reduced = reduced.warning(
                f"Left out {counted(int((~keep).sum()), 'run')} no longer than the warm-up, "
                f"ending in {reduced.rows(~keep)}."
            )
        feature = _left_to_take(table, options)
        features = dict.fromkeys(roles.outputs, MEAN) | {roles.y: feature}
        if roles.trials is not None:
            raise InputError("--trials goes with a row for each run, or with --steps last.")
        if options.time:
            reduced = _over_time(reduced, table, traces, features, options.from_step)
        else:
            reduced = _with_features(reduced, table, traces, features, settled)
            reduced = with_doubt_of_weights(reduced, table, traces, options)
        reduced = replace(reduced, taken_within=bool(options.asked))
        unit = "time" if options.time else "steps"
        told += f"share of {unit} in which it holds," if feature.is_chance else feature.noun
        if options.time:
            ends = np.unique(np.quantile(reduced.numbers(traces.step or ""), [0, 1]))
            start = "its start" if options.from_step is None else number(options.from_step, 10)
            told += f" weighted by time, from {start} to its last row, at "
            told += f"{' to '.join(number(end, 6) for end in ends)}."
        elif not cut:
            told += " with no warm-up."
        elif traces.step is None or not is_numeric(table.frame[traces.step]):
            told += f" after its first {counted(cut, 'row')}."
        else:
            steps = table.numbers(traces.step)[traces.rows]
            start = label_text(steps[settled].min())
            told += f" from step {start} on, after its first {counted(cut, 'row')}."
            if options.warmup and np.median(np.diff(steps)[np.diff(traces.run) == 0]) != 1:
                reduced = reduced.warning(
                    f"--warmup {cut} counts rows, and here a row is not one step: the means start "
                    f"at step {start}. To start them at step {cut}, pass --from-step {cut} instead."
                )
        if feature != MEAN and not options.time:
            told += f" For the {feature.noun} among the runs' last values, pass --steps last."
    certain = options.step or options.steps != "auto" or names.means(traces.step or "", names.STEP)
    if certain or (table.keyed and table.inputs is not None):
        reduced = reduced.noting(told)
    else:
        reduced = reduced.warning(
            f"{told} If {traces.step!r} is an input, pass it as a further --x."
        )
    kept = np.flatnonzero(keep)
    return reduced.take(kept[np.argsort(last[kept])]), cut


def _after_warmup(table: Table, traces: Traces, options: Options) -> Mask:
    """Which of `traces.rows` count towards the means."""
    if options.from_step is None:
        settled = np.arange(len(traces.rows)) - traces.starts[traces.run] >= (options.warmup or 0)
        failure = (
            f"--warmup {options.warmup} leaves nothing: it counts rows, and the longest run has "
            f"{traces.lengths.max():,}. To cut by the number of the step, pass --from-step."
        )
    elif traces.step is None:
        raise InputError(
            f"--from-step needs the column of {table.source} that counts steps: pass --step NAME."
        )
    else:
        steps = table.numbers(traces.step)[traces.rows]
        settled = steps > options.from_step if options.time else steps >= options.from_step
        flag, unit = ("--warmup-time", "time") if options.time else ("--from-step", "step")
        failure = f"{flag} leaves nothing: the last {unit} is {label_text(steps.max())}."
    if not settled.any():
        raise InputError(failure)
    return settled


def _tell_short_runs(ends: Table, traces: Traces, roles: Roles) -> Table:
    """Name the runs that end before the step at which most runs end. `ends` are their last rows.

    A model can stop by itself in any run and at any step. But when an experiment is aborted, the
    runs cut off are the last to start or the last to write a row, or they stop early together.
    """
    if traces.step is None or not is_numeric(ends.frame[traces.step]):
        return ends
    steps = ends.numbers(traces.step)
    short = steps < steps.max()
    if not short.any() or 2 * short.sum() >= len(short):
        return ends
    started = traces.rows[traces.starts]
    in_order = np.flatnonzero(short)[np.argsort(started[short])]
    which = ends.rows(in_order)
    if roles.run:
        labels = map(label_text, ends.frame[roles.run].iloc[in_order])
        which = f"{roles.run} {listed(labels)}; {which}"
    reached = listed(map(label_text, np.unique(steps[short])), 4)
    told = (
        f"{counted(int(short.sum()), 'run')} ended at step {reached}, where the others reach "
        f"step {label_text(steps.max())} ({which})."
    )
    early = steps[short]
    stopped_together = len(early) > 1 and early.min() == early.max() <= steps.max() / 2
    came_last = any(_came_last(ends, rows, short) for rows in (started, ends.frame.index.values))
    if ends.finished or not (stopped_together or came_last):
        return ends.noting(told)
    return ends.warning(
        f"{told} If the experiment was aborted, they were cut off and should be removed; for now "
        "they count as finished."
    )


def _came_last(ends: Table, rows: Codes, short: Mask) -> bool:
    """Whether, in some file, no full run's row comes after a short one's."""
    files = ends.file_codes()
    return any(
        rows[short & (files == file)].min() > rows[~short & (files == file)].max(initial=-1)
        for file in np.unique(files[short])
        if (files == file).sum() > 1
    )


def _over_time(
    reduced: Table,
    table: Table,
    traces: Traces,
    features: dict[str, RunFeature],
    start: float | None,
) -> Table:
    times, runs = table.numbers(traces.step or ""), np.split(traces.rows, traces.starts[1:])
    for name, feature in features.items():
        values, found = table.numbers(name), np.full(len(runs), np.nan)
        for run, rows in enumerate(runs):
            trace = timed_rows(times[rows], values[rows])
            if trace and (start is None or start < trace.edges[-1]):
                found[run] = trace.feature(feature, start)
        if (gaps := ~np.isfinite(values)).any():
            reduced = reduced.warning(
                f"Where {name!r} is not finite, the value before holds: {table.rows(gaps)}."
            )
        reduced = reduced.with_column(name, found)
    return reduced


def _with_features(
    reduced: Table, table: Table, traces: Traces, features: dict[str, RunFeature], settled: Mask
) -> Table:
    rows, run = traces.rows[settled], traces.run[settled]
    for name, feature in features.items():
        values = table.frame[name].to_numpy(np.float64)[rows]
        usable = np.isfinite(values)
        if not usable.all():
            reduced = reduced.warning(
                f"Left {counted(int((~usable).sum()), 'step')} out of the means, where {name!r} is "
                f"missing or infinite: {table.rows(np.sort(rows[~usable]))}."
            )
        reduced = reduced.with_column(name, _of_each(feature, values, run, len(reduced)))
    return reduced
