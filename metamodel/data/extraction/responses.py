"""A response that is more than a column: a feature of one, or successes among trials."""

from dataclasses import replace

import numpy as np

from curves.errors import InputError
from metamodel.data.arrays import is_whole
from metamodel.data.features import Asked, Quoted, asked_in, looks_like_feature
from metamodel.data.levels import Floats
from metamodel.data.options import Options
from metamodel.data.tables import names
from metamodel.data.tables.cells import is_numeric
from metamodel.data.tables.table import Table


def with_feature(table: Table, options: Options) -> tuple[Table, Options]:
    """Where a feature is asked for, the options name its column as the response."""
    if len(options.y) != 1 or not looks_like_feature(text := options.y[0]):
        return table, options
    if found := names.matches(text, table.columns):
        note = f"{text} is read from the column {found[0]!r}, and not worked out from the runs."
        return table.noting(note), options
    asked = asked_in(text)
    assert asked is not None
    if options.trials is not None or options.sigma is not None:
        given = "trials" if options.sigma is None else "sigma"
        raise InputError(f"{text} is worked out from single runs, so it takes no --{given}.")
    return table, replace(options, y=(asked.columns[0],), asked=asked)


def with_events(table: Table, asked: Asked | None, y: str) -> Table:
    """For a chance, with 1 in the column `y` where its comparison holds, and 0 elsewhere."""
    if asked is None or not asked.feature.is_chance or table.taken_within:
        return table

    def column(name: str) -> Floats | float:
        if isinstance(name, Quoted):
            return 1.0
        own = table.find(name, asked.text)
        if not asked.labels:
            return table.numbers(own)
        return np.where(table.present(own), table.equals(own, asked.labels, asked.text), np.nan)

    events = asked.values(column)
    if (odd := np.isfinite(events) & (events != 0) & (events != 1)).any():
        raise InputError(
            f"{asked.text} needs 0 and 1, or true and false, but {y!r} is {events[odd][0]:g} in "
            f"{table.rows(np.flatnonzero(odd)[:1])}. Give a comparison, as in chance({y} > 0)."
        )
    return table.with_column(y, events)


def likely_trials(table: Table, free: list[str], y: str) -> str | None:
    """A column that is named like a count of trials, of which `y` could count the successes."""
    named = [name for name in free if names.means(name, names.TRIALS)]
    if not named or not all(is_numeric(table.frame[name]) for name in (y, *named)):
        return None
    successes = table.numbers(y)
    for name in named:
        trials, known = table.numbers(name), table.present(name) & table.present(y)
        fitting = is_whole(successes, 0) & is_whole(trials, 0) & (successes <= trials)
        if known.any() and fitting[known].all() and trials[known].max() > 1:
            return name
    return None
