"""From a long table whose columns have their roles to grouped runs."""

from dataclasses import replace
from typing import Any

import numpy as np

from curves.errors import InputError
from metamodel.data.arrays import Runs, stderr_of_means
from metamodel.data.extraction.reduction import mean_over_agents, reduce_steps
from metamodel.data.extraction.responses import with_events
from metamodel.data.extraction.roles import Roles
from metamodel.data.extraction.steps import find_traces, run_codes, step_column
from metamodel.data.extraction.summaries import unused_statistics
from metamodel.data.extraction.unselected import check_unselected
from metamodel.data.features import MEAN
from metamodel.data.grouping import GroupedRuns, last_label, of_runs, stated_range
from metamodel.data.kinds import Kinds
from metamodel.data.levels import Codes, Floats, combinations, design_points, first_rows
from metamodel.data.options import Options
from metamodel.data.tables import names
from metamodel.data.tables.table import Table
from metamodel.region import InputSpace
from metamodel.support.formatting import counted, listed, number

# With this many rows under each label, they are not runs whose labels happen to clash.
_ROWS_A_RUN = 3


def grouped_runs(table: Table, roles: Roles, options: Options) -> GroupedRuns:
    table, kinds = table.as_inputs(roles.x, options)
    table = with_events(table, options.asked, roles.y).as_numbers(roles.outputs)
    if roles.replication and table.present(roles.replication).any():
        table = table.without_missing([roles.replication], "row")
    table = mean_over_agents(_without_answered_rows(table, roles), roles, options)
    used = {*roles.x, *roles.outputs, *roles.labels}

    options = _for_feature(table, roles, options)
    traces = find_traces(table, roles.x, roles.y, roles.labels, options)
    if traces is not None:
        table, warmup = reduce_steps(table, traces, roles, options)
        used.add(traces.step or "")
    # Before runs are left out, which would spoil the balance that marks an input.
    label = table.codes(roles.replication) if roles.replication else None
    table, pooled = check_unselected(table, roles.x, roles.y, label, used)
    complete = table.without_missing([roles.y, *roles.controls], "run")
    if len(complete) < len(table):
        complete = _name_lost_points(table, complete, kinds)
    if roles.replication and (pooled or len(complete) < len(table)):
        label = complete.groups([roles.replication, *pooled])
    table = complete

    runs = Runs(
        inputs=_inputs(table, roles.x),
        y=table.numbers(roles.y).copy() if table.borrowed else table.numbers(roles.y),
        rows=table.frame.index.to_numpy(np.intp),
        replication=label,
        controls=_centred_controls(table, roles),
        sigma=None if roles.sigma is None else _column_or_number(table, roles.sigma),
        trials=None if roles.trials is None else _column_or_number(table, roles.trials),
    )
    name, feature = roles.y, MEAN
    if options.asked:
        name, feature = (
            options.asked.text,
            replace(options.asked.feature, within=table.taken_within),
        )
    experiment = of_runs(runs, kinds, name, tuple(roles.controls), table.places, feature)
    experiment = replace(
        experiment,
        y_range=stated_range(experiment, options.y_range, table.places),
        control_stderr=_control_stderr(table, roles, options.control_stderr),
    )
    if label is not None and experiment.replication is None and options.steps == "auto":
        _check_rows_are_runs(table, roles, experiment, label)
    if roles.replication:
        experiment = replace(experiment, last_label=last_label(table.frame[roles.replication]))
    table = table.noting(*roles.guesses(experiment.replication is not None))
    table = table.warning(*_identical_runs(experiment), *_uncentred(experiment, roles))
    table = table.warning(*unused_statistics(table, roles.y, {*used, roles.unused_trials}))
    if roles.unused_trials:
        table = table.warning(
            f"{roles.unused_trials!r} is not used, so {roles.y!r} is fitted as a count. If it "
            f"holds the trials, pass --trials {names.typed(roles.unused_trials)} (trials=) to "
            "fit a chance."
        )
    if traces is not None and (options.warmup is not None or options.from_step is not None):
        experiment = replace(experiment, warmup=np.full(len(experiment.mean), warmup))
    return table.described(experiment)


def _for_feature(table: Table, roles: Roles, options: Options) -> Options:
    """Where the rows are the steps or the observations of runs, a feature is taken over them."""
    if not options.asked or table.taken_within or options.steps != "auto":
        return options
    within = find_traces(table, roles.x, roles.y, roles.labels, options) is not None
    keys = [*roles.x, *roles.labels]
    if not within and roles.replication and len(table) >= _ROWS_A_RUN * table.distinct(keys):
        # An input that was not selected makes labels recur too.
        label = table.codes(roles.replication)
        within = not check_unselected(table, roles.x, roles.y, label, {*keys, *roles.outputs})[1]
    return replace(options, steps="mean") if within else options


def _without_answered_rows(table: Table, roles: Roles) -> Table:
    """A row of a design that has no response is no failed run once a later row gives one."""
    if not roles.replication or (filled := table.present(roles.y)).all():
        return table
    run = run_codes(table, [*roles.x, roles.replication])
    half_filled = (np.bincount(run) == 2) & (np.bincount(run, filled) == 1)
    answered = ~filled & half_filled[run] & (first_rows(run)[run] == np.arange(len(run)))
    if not answered.any() or step_column(table, roles.x, roles.y, roles.labels, Options()):
        return table
    return table.take(~answered).noting(
        f"Passed over {counted(int(answered.sum()), 'row')} of the design whose results follow."
    )


def _inputs(table: Table, x: tuple[str, ...]) -> Floats:
    columns = [table.numbers(name) for name in x]
    return columns[0][:, None] if len(columns) == 1 else np.column_stack(columns)


def _column_or_number(table: Table, value: str | float) -> Floats:
    return table.numbers(value).copy() if isinstance(value, str) else np.full(len(table), value)


def _centred_controls(table: Table, roles: Roles) -> Floats | None:
    columns = [
        table.numbers(name) - _column_or_number(table, mean or 0.0)
        for name, mean in roles.controls.items()
    ]
    return np.column_stack(columns) if columns else None


def _control_stderr(table: Table, roles: Roles, given: Any) -> Floats | None:
    if hasattr(given, "items"):
        given = {table.find(str(name), "--control-stderr"): each for name, each in given.items()}
    means = {name: _column_or_number(table, mean or 0.0) for name, mean in roles.controls.items()}
    return stderr_of_means(given, means, list(means))


def _name_lost_points(before: Table, after: Table, kinds: Kinds) -> Table:
    points, point = design_points(
        np.vstack([_inputs(after, kinds.names), _inputs(before, kinds.names)])
    )
    lost = points[np.bincount(point[: len(after)], minlength=len(points)) == 0]
    if not len(lost):
        return after
    space = InputSpace.around(points, kinds.names, labels=kinds.labels)
    places = [space.place(levels) for levels in lost[:1000]]
    return after.warning(f"No run is left at {listed(places, 4)}.")


def _check_rows_are_runs(table: Table, roles: Roles, experiment: GroupedRuns, label: Codes) -> None:
    """Many rows under one label are more likely the observations of one run than several runs."""
    labelled_runs = combinations(run_codes(table, list(roles.x)), label)
    if experiment.y is not None and len(experiment.y) >= _ROWS_A_RUN * labelled_runs:
        raise InputError(
            f"{table.source} has about {number(len(table) / labelled_runs, 3)} rows for each "
            f"design point and value of {roles.replication!r}, and the rows of one run are not "
            "replications. Pass --steps mean if they are agents or observations (with --warmup N "
            "to drop the first), --steps last if they are steps and the last one counts, "
            "--time NAME if they are events at the times in that column, --where NAME=VALUE to "
            "select rows, or --steps none if each row is a run."
        )


def _identical_runs(experiment: GroupedRuns) -> list[str]:
    replicated = experiment.count > 1
    known = experiment.sigma is not None or experiment.feature.counts_events
    if known or not replicated.any() or experiment.sd[replicated].any():
        return []
    return [
        "At every design point all replications have the same value. If the model is random, its "
        "seed was probably fixed, and the runs say nothing about its noise."
    ]


def _uncentred(experiment: GroupedRuns, roles: Roles) -> list[str]:
    if experiment.controls is None or experiment.count.sum() < 20:
        return []
    centre, spread = experiment.controls.mean(axis=0), experiment.controls.std(axis=0)
    return [
        f"The control {name!r} has no known mean, so zero is taken, but its values average "
        f"{number(average)}. Pass --control {names.typed(f'{name}=MEAN')}."
        for (name, mean), average, sd in zip(roles.controls.items(), centre, spread, strict=True)
        if mean is None and abs(average) > sd
    ]
