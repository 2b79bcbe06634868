"""Guessing the inputs and the response, and the flags to suggest where no guess is safe."""

import re

import numpy as np

from curves.errors import InputError
from metamodel.data.extraction.layouts import numbered_columns
from metamodel.data.levels import first_rows, joint_codes
from metamodel.data.tables import names
from metamodel.data.tables.categories import holds_labels
from metamodel.data.tables.cells import is_numeric, mostly_numbers
from metamodel.data.tables.table import Table
from metamodel.support.formatting import counted, number

_BOOKKEEPING = names.LABEL + names.STEP + names.SCENARIO + names.AGENT


class UnclearColumns(InputError):
    """`x` and `y` are the likeliest columns for the roles that the user left open.

    Once the source is known, the message ends in `command`, whose last words are `flags`.
    """

    x: tuple[str, ...] = ()
    y: tuple[str, ...] = ()
    command: tuple[str, ...] = ()
    flags: tuple[str, ...] = ()


def candidates(table: Table, free: list[str], wanted: int) -> list[str]:
    """The columns of numbers that vary. Counters and constants come in only if too few do."""
    numeric = [name for name in free if mostly_numbers(table.frame[name])]
    named = [name for name in numeric if name not in table.aside]
    varying = [name for name in named if table.varies(name)]
    plain = [name for name in varying if not names.means(name, names.STEP + names.SCENARIO)]
    unnamed = [name for name in numeric if name in varying or not table.is_counter(name)]
    choices = (plain, varying, named, unnamed)
    return next((choice for choice in choices if len(choice) >= wanted), [])


def guess_columns(
    table: Table, free: list[str], x: list[str], y: list[str]
) -> tuple[list[str], list[str]]:
    """The inputs and the response, each empty if it cannot be told."""
    if table.inputs is not None:
        return _as_the_format_says(table, free, x, y)
    free = [name for name in free if not _is_numbering(table, name)]
    keys = {name: names.key(names.without_unit(name)) for name in free}
    if not y and len(literal := [name for name in free if keys[name] == "y"]) == 1:
        y = literal
    if not x:
        others = [name for name in free if name not in y]
        x = [name for name in others if y and re.fullmatch(r"x\d*", keys[name])]
        x = x or _design_columns(table, others)
        stated = stated_inputs(table, others, by_scenario=not x)
        x = [name for name in others if name in (*x, *stated)]
    if x and y:
        return x, y
    rest = candidates(table, [name for name in free if name not in x + y], 2 - bool(x or y))
    if x:
        return x, y or (rest if len(rest) == 1 else [])
    if y:
        designed = [name for name in rest if _is_replicated(table, name)]
        x = rest if len(rest) == 1 else designed if len(designed) == 1 else []
    elif len(rest) == 2:
        x, y = _input_and_response(table, *rest)
    return [name for name in x if not _is_drawn_anew(table, name)], y


def _is_drawn_anew(table: Table, name: str) -> bool:
    """An output differs among the runs of a scenario, and is not swept alike in each."""
    for key in table.columns:
        if _is_numbering(table, key) and not names.means(key, names.LABEL + names.AGENT):
            scenarios, pairs = table.distinct([key]), table.distinct([key, name])
            swept = 2 * pairs > scenarios * table.distinct([name])
            if 1 < scenarios <= len(table) / 2 < pairs and not swept:
                return True
    return False


def stated_inputs(table: Table, free: list[str], by_scenario: bool = True) -> list[str]:
    """Those that a table of settings or the files' names give, or else that a scenario fixes."""
    inputs = [name for name in free if name in table.settings]
    scenario = next(
        (n for n in table.columns if names.means(n, names.SCENARIO) or _is_numbering(table, n)),
        None,
    )
    if by_scenario and scenario and not inputs and 1 < table.distinct([scenario]) <= len(table) / 2:
        inputs = table.fixed_within(scenario, free)
    return _separating(table, inputs)


def _is_numbering(table: Table, name: str) -> bool:
    """Words can name the levels of an input, and a data frame's index can hold its values."""
    column = table.frame[name]
    if not names.is_identifier(name) or name in table.settings or not is_numeric(column):
        return False
    return not (name == "index" and table.borrowed) and not (column.dropna() % 1).any()


def _as_the_format_says(
    table: Table, free: list[str], x: list[str], y: list[str]
) -> tuple[list[str], list[str]]:
    inputs = [name for name in free if name in (table.inputs or ())]
    x = x or _separating(table, inputs) or (inputs if len(inputs) == 1 else [])
    if not x:
        raise _one_design_point(table, y)
    others = [
        n
        for n in free
        if n not in inputs and not names.means(n, names.AGENT) and not names.is_identifier(n)
    ]
    # How long a run lasts can be its only output.
    outputs = candidates(
        table, [n for n in others if not names.means(n, names.STEP) or table.varies(n)], 1
    )
    outputs = [table.response] if table.response in free else outputs
    return x, y or (outputs if len(outputs) == 1 else [])


def _one_design_point(table: Table, y: list[str]) -> InputError:
    others = [n for n in table.columns if n in table.aside or names.means(n, names.SCENARIO)]
    if others := [name for name in others if table.varies(name) and table.inputs == ()]:
        return InputError(
            f"{table.source} does not say what its inputs are. Put them in the names of the files, "
            "as in clerks=2_load=0.5.csv, or in a table beside them with a row for each scenario. "
            f"Or pass --x with a statistic that is an input, or with one of {names.quoted(others)}."
        )
    held = "one design point"
    if y and table.inputs == () and is_numeric(runs := table.frame[y[0]].dropna()) and len(runs):
        held += f", {counted(len(runs), 'run')} with a mean of {number(runs.mean(), 6)}"
    folder = ", and give the folder of their files" * (table.inputs == ())
    return InputError(
        f"No input varies in {table.source}: it holds {held}. Run the model at several settings"
        f"{folder}, or, if one of its columns is an input after all, pass --x NAME."
    )


def _separating(table: Table, inputs: list[str]) -> list[str]:
    """The inputs that vary, without labels that only name the settings of the others."""
    varying = [name for name in inputs if table.varies(name)]
    chosen = [name for name in varying if mostly_numbers(table.frame[name])]
    labels = [name for name in varying if name not in chosen]
    for name in sorted(labels, key=lambda name: table.distinct([name])):
        if not _restates(table, name, chosen):
            chosen.append(name)
    return [name for name in varying if name in chosen]


def _restates(table: Table, label: str, inputs: list[str]) -> bool:
    """In a space-filling design each point has numbers of its own, and yet a label is an input."""
    points = table.distinct(inputs)
    if table.distinct([*inputs, label]) > points:
        return False
    if 2 * table.distinct([label]) > points:
        return True
    recurring = [name for name in inputs if 1.5 * table.distinct([name]) <= points]
    if table.distinct([*recurring, label]) == table.distinct(recurring) < points / 1.5:
        return True
    # Labels such as "low" and "high" follow one input in unbroken stretches.
    labels = table.codes(label)
    stretches = (np.diff(labels[np.argsort(table.codes(name))]) for name in inputs)
    return any(np.count_nonzero(changes) == labels.max() for changes in stretches)


def _design_columns(table: Table, free: list[str]) -> list[str]:
    """The columns before one that numbers the replications of each of their combinations."""
    label = names.first_meaning(table.columns, names.REPLICATION[:1])
    if label is None or not is_numeric(table.frame[label]) or label == table.columns[-1]:
        return []
    before = [name for name in table.columns[: table.columns.index(label)] if name in free]
    before = [n for n in before if n not in table.aside and not names.means(n, names.SCENARIO)]
    if any(names.means(name, names.STEP + names.CLOCK) for name in before):
        return []
    inputs = _separating(table, [name for name in before if not _is_identifier(table, name)])
    if len(inputs) < 2 and all(mostly_numbers(table.frame[name]) for name in inputs):
        return []  # a single number is told more simply
    point, labels = table.groups(inputs), table.codes(label)
    runs = first_rows(joint_codes([point, labels]))  # by point, then by label
    counted_from_first = np.ones(point.max() + 1, bool)
    place = np.arange(len(runs)) - point[runs].searchsorted(point[runs])
    counted_from_first[point[runs][labels[runs] != place]] = False
    # Where labels run on from point to point, the runs of a point stand together instead.
    together = np.count_nonzero(np.diff(point)) < 1.2 * point.max() and len(runs) == len(table)
    replicated = together and (np.bincount(point) > 1).mean() > 0.8
    return inputs if replicated or counted_from_first.mean() > 0.8 else []


def _is_identifier(table: Table, name: str) -> bool:
    return holds_labels(table.frame[name]) and table.frame[name].is_unique


def _is_replicated(table: Table, name: str) -> bool:
    """Whether a column has levels with several runs each, in blocks or in equal numbers."""
    codes = table.codes(name)
    counts = np.bincount(codes)
    blocks = 1 + np.count_nonzero(codes[1:] != codes[:-1])
    return bool(counts.min() > 1 and (blocks == len(counts) or counts.min() == counts.max()))


def _input_and_response(table: Table, first: str, second: str) -> tuple[list[str], list[str]]:
    """The input comes first, unless it is the second column that repeats its levels."""
    sample = table.take(np.arange(min(len(table), 20_000)))
    distinct = [sample.frame[name].nunique() for name in (first, second)]
    column = sample.frame[first].dropna()
    in_order = column.is_monotonic_increasing or column.is_monotonic_decreasing
    if 3 * distinct[1] >= 2 * distinct[0] or in_order or _is_replicated(table, first):
        return [first], [second]
    if distinct[1] > 2 and _is_replicated(table, second):
        return [second], [first]
    return [], []


def unsafe_guess(table: Table, free: list[str], x: list[str], y: list[str]) -> UnclearColumns:
    """The error for when `x` or `y` is still empty. `free` are the columns with no role yet."""
    missing = {"--x": "the input"} if not x else {}
    missing |= {"--y": "the response"} if not y else {}
    message = (
        f"Cannot tell which column of {table.source} is {' and which '.join(missing.values())}. "
        f"Pass {' and '.join(f'{flag} NAME' for flag in missing)}. "
    )
    free = [n for n in free if n not in (*x, *y, *table.aside) and not names.means(n, _BOOKKEEPING)]
    free = [name for name in free if not _is_numbering(table, name)]
    if inputs := table.inputs or (x if table.inputs == () else stated_inputs(table, [*x, *free])):
        free = [n for n in free if n not in inputs and not holds_labels(table.frame[n])]
        message += (
            f"Its inputs are {names.quoted(inputs, 30)}, and its outputs are "
            f"{names.quoted(free, 30) or 'missing'}."
        )
    elif table.headless:
        message += "It has no header, so its columns go by number, as in --x 1 --y 2."
    else:
        message += f"Its columns are {names.quoted(table.columns, 30)}."
    if not x and (numbers := [name for name in table.columns if _is_numbering(table, name)]):
        message += (
            f" {numbers[0]!r} is an identifier, and no input. If another file gives the settings "
            "for it, give the folder that holds both."
        )
    if empty := [name for name in table.columns[:30] if not table.present(name).any()]:
        message += f" There are no values in {names.quoted(empty)}."
    if not table.inputs and len(table.columns) > 2 and numbered_columns(table):
        message += (
            " If each column is a replication, pass --layout replication-columns; if each is a "
            "design point, --layout point-columns."
        )
    error = UnclearColumns(message)
    error.x, error.y = map(tuple, _likeliest(table, free[:200], x, y))
    return error


def _likeliest(
    table: Table, free: list[str], x: list[str], y: list[str]
) -> tuple[list[str], list[str]]:
    """Inputs come first and recur together. With no replications, all but the last are inputs."""
    table = table.take(np.arange(min(len(table), 100_000)))
    free = [name for name in free if table.varies(name)]
    numeric = [name for name in free if mostly_numbers(table.frame[name])]
    if not x:
        usable = [
            name
            for name in free
            if (name in numeric and (y or name != numeric[-1]))
            or (holds_labels(table.frame[name]) and 2 * table.distinct([name]) <= len(table))
        ]
        for name in usable:
            if 1.5 * table.distinct([*x, name]) <= len(table) and _recurs(table, x, name):
                x = [*x, name]
        x = _separating(table, x or usable)
    return x, y or [name for name in numeric if name not in x][:1]


def _recurs(table: Table, inputs: list[str], name: str) -> bool:
    """Whether a column stays the same over a point's runs, as an output with few values won't."""
    point = table.groups([*inputs, name])
    in_blocks = 1 + np.count_nonzero(np.diff(point)) <= 2 * (point.max() + 1)
    return bool(in_blocks or np.bincount(np.bincount(point)).max() >= 0.8 * (point.max() + 1))
