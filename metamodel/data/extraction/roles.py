"""Which column is the input, the response, the replication label and so on."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from curves.errors import InputError
from metamodel.data.arrays import means_by_name
from metamodel.data.extraction.guessing import guess_columns, unsafe_guess
from metamodel.data.extraction.responses import likely_trials
from metamodel.data.options import Options
from metamodel.data.tables import names
from metamodel.data.tables.cells import readings
from metamodel.data.tables.table import Table
from metamodel.support.formatting import listed

LABEL_ROLE = "the replication label"


@dataclass(frozen=True)
class Roles:
    """Columns by name. `controls` maps each to its known mean: a number, a column or None."""

    x: tuple[str, ...]
    y: str
    replication: str | None
    run: str | None
    sigma: str | float | None
    controls: dict[str, str | float | None]
    guessed: dict[str, list[str]]
    trials: str | float | None = None
    # A column that looks like the trials of the response, but was not named as that.
    unused_trials: str | None = None

    @property
    def outputs(self) -> list[str]:
        """The columns that must hold a number for a run to count."""
        extras = [*self.controls, *self.controls.values(), self.sigma, self.trials]
        return list(dict.fromkeys([self.y, *(name for name in extras if isinstance(name, str))]))

    def guesses(self, labelled: bool) -> list[str]:
        """What was guessed, as a sentence. A label that proved of no use goes unmentioned."""
        roles = [role for role in self.guessed if labelled or role != LABEL_ROLE]
        phrases = [f"{names.quoted(self.guessed[role])} as {role}" for role in roles]
        return [f"Took {listed(phrases)}."] if phrases else []

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(name for name in (self.replication, self.run) if name))


def choose_roles(table: Table, options: Options, reserved: list[str]) -> Roles:
    """Follow the options, and guess what they leave open wherever the guess is safe."""
    x = [table.find(name, "--x") for name in options.x]
    y = [table.find(name, options.asked.text if options.asked else "--y") for name in options.y]
    trials = _number_or_column(table, options.trials, "--trials")
    controls = _controls(table, options, y)
    sigma = _number_or_column(table, options.sigma, "--sigma")
    label = options.replication and table.find(options.replication, "--replication")
    taken = [*x, *y, *controls, *([label] if label else [])]
    if twice := [name for name in taken if taken.count(name) > 1]:
        raise InputError(f"The column {twice[0]!r} is given twice; a column can have one role.")
    others = (*controls.values(), sigma, trials, *reserved)
    taken += [name for name in others if isinstance(name, str)]
    free = [name for name in table.columns if name not in taken]
    run = names.first_meaning(free, names.RUN)
    guessed = {}
    if not label and (label := guess_label(table, free, run)):
        guessed[LABEL_ROLE] = [label]
    free = [name for name in free if not names.means(name, names.LABEL)]
    if sigma is None and (sigma := _guess_sigma(table, free, y)):
        guessed["the known standard deviation"] = [sigma]
        free.remove(sigma)
    counts = trials is None and sigma is None and not options.asked
    successes = names.first_meaning(y or free, names.SUCCESSES) if counts else None
    if successes and (trials := likely_trials(table, free, successes)):
        guessed |= ({} if y else {"the response": [successes]}) | {"its trials": [trials]}
        y, free = [successes], [name for name in free if name not in (successes, trials)]
    if not x or not y:
        declared = [] if x else [table.find(name, "--categorical") for name in options.categorical]
        found_x, found_y = guess_columns(table, free, x, y)
        if declared and not set(declared) <= set(found_x):
            found_x, found_y = guess_columns(table, [n for n in free if n not in declared], x, y)
            found_x = [name for name in free if found_x and name in (*found_x, *declared)]
        if not found_x or not found_y:
            raise unsafe_guess(table, free, found_x, found_y)
        found = {} if x else {"the inputs" if len(found_x) > 1 else "the input": found_x}
        guessed = found | ({} if y else {"the response": found_y}) | guessed
        x, y = found_x, found_y
    if options.controls is None and controls:
        guessed["controls"] = list(controls)
    spare = [name for name in free if name not in (*x, *y)]
    unused = likely_trials(table, spare, y[0]) if counts and trials is None else None
    return Roles(tuple(x), y[0], label or None, run, sigma, controls, guessed, trials, unused)


def guess_label(table: Table, free: list[str], run: str | None) -> str | None:
    labels = [name for name in free if names.means(name, names.LABEL)]
    label = names.first_meaning([name for name in labels if table.varies(name)], names.LABEL)
    # One replication of many rows must not pass for many replications.
    label = label or names.first_meaning(labels, names.REPLICATION[:1])
    # With several rows a run and nothing else to count them, "iteration" is a step.
    counts_steps = label and names.means(label, names.CLOCK)
    if counts_steps and run and not names.first_meaning(table.columns, names.STEP):
        return label if table.frame[run].is_unique else run
    return label


def _controls(table: Table, options: Options, y: list[str]) -> dict[str, str | float | None]:
    asked = options.controls
    if asked is None:
        asked = tuple(name for name in table.controls if name not in y)
    parts = [_name_and_mean(table, text) for text in asked]
    controls = [table.find(name, "--control") for name, _ in parts]
    if len(set(controls)) < len(controls):
        raise InputError("A control is given twice.")
    given = options.control_means
    if hasattr(given, "items"):
        given = {table.find(str(name), "--control"): mean for name, mean in given.items()}
    means = means_by_name(given, controls)
    for name, (_, mean) in zip(controls, parts, strict=True):
        if mean is not None:
            if means.get(name) is not None:
                raise InputError(f"The mean of the control {name!r} is given twice.")
            means = {**means, name: mean}
    return {name: _number_or_column(table, means.get(name), "--control") for name in controls}


def _name_and_mean(table: Table, text: str) -> tuple[str, str | None]:
    """From NAME=MEAN, unless a column is called just that."""
    name, _, mean = text.rpartition("=")
    return (name, mean) if name and not names.matches(text, table.columns) else (text, None)


def _number_or_column(table: Table, value: Any, flag: str) -> str | float | None:
    if value is None:
        return None
    if isinstance(value, str):
        values = readings(value)
        if value in table.columns or not values:
            return table.find(value, flag)
        value = next(iter(values.values()))
    if not isinstance(value, Real) or not abs(float(value)) < np.inf:
        raise InputError(f"{flag} needs a number or the name of a column, not {value!r:.60}.")
    return float(value)


def _guess_sigma(table: Table, free: list[str], y: list[str]) -> str | None:
    """Only in x, y, sigma: elsewhere, sigma is as likely a parameter of the model."""
    columns = [name for name in table.columns if name not in table.aside]
    if len(columns) != 3 or columns[2] not in free or y not in ([], [columns[1]]):
        return None
    return columns[2] if names.key(names.without_unit(columns[2])) == "sigma" else None
