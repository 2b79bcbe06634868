"""Tables that give each design point's mean, spread and count in place of its runs."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from curves.errors import InputError
from metamodel.data.arrays import is_whole
from metamodel.data.extraction.guessing import (
    candidates,
    guess_columns,
    stated_inputs,
    unsafe_guess,
)
from metamodel.data.extraction.unselected import pooling_warning
from metamodel.data.grouping import GroupedRuns, of_summary, stated_range
from metamodel.data.levels import combinations, design_points
from metamodel.data.options import Options
from metamodel.data.tables import names
from metamodel.data.tables.cells import is_number, is_numeric
from metamodel.data.tables.table import Table


@dataclass(frozen=True)
class Summary:
    x: tuple[str, ...]
    mean: str
    spread: str
    count: str | None
    response: str


def find_summary(table: Table, options: Options, reserved: list[str]) -> Summary | None:
    """The columns of a summary, or None for a table of runs."""
    stated = options.layout == "summary" or options.count is not None
    by_run = options.replication or options.controls or options.sigma is not None or options.step
    if by_run or options.steps != "auto" or options.trials is not None:
        if stated:
            raise InputError("A summary has no runs, so it takes no option that describes them.")
        return None
    if not stated and (options.layout != "auto" or table.inputs is not None):
        return None
    x = [table.find(name, "--x") for name in options.x]
    free = [name for name in table.columns if name not in (*x, *reserved)]
    # A run can well report the mean, spread and count of its own customers.
    if not stated and names.first_meaning(free, names.LABEL):
        return None
    spreads, counts = _by_subject(free, names.SPREAD), _by_subject(free, names.COUNT)
    means = _by_subject(free, names.MEAN)
    counts = {} if options.count else counts
    if options.y:
        named = names.matches(options.y[0], free)
        wanted = names.key(options.y[0])
        means = {s: n for s, n in means.items() if n in named or (not named and s in (wanted, ""))}
        if not means and named and (stated or wanted in spreads or _leads(table, x, named[0])):
            means = {wanted: named[0]}
    elif not means:  # such as wait, wait_sd and n
        means = {names.key(name): name for name in free if names.key(name) in spreads}
    complete = {
        subject: (mean, spread, count)
        for subject, mean in means.items()
        if (spread := spreads.get(subject, spreads.get("")))
        and ((count := counts.get(subject, counts.get(""))) or options.count)
    }
    if not complete and (stated or (not options.y and means.keys() & spreads.keys())):
        raise InputError(
            "A summary needs columns named mean, sd (or variance, or se) and count (or n), or "
            "--count in place of the last. "
            f"Those of {table.source} are {names.quoted(table.columns)}. To fit one column as it "
            "stands, pass --layout long and --y NAME."
        )
    if not complete:
        return None
    if options.asked:
        raise InputError(
            f"{options.asked.text} needs the single runs, and {table.source} is a summary of them. "
            "If each of its rows is a run, pass --layout long."
        )
    if len(complete) > 1:
        raise InputError(
            f"{table.source} summarises several responses. Pass --y with one of "
            f"{names.quoted(columns[0] for columns in complete.values())}."
        )
    ((subject, columns),) = complete.items()
    if not x and table.inputs is not None:
        x = guess_columns(table, free, [], [columns[0]])[0]
    x = x or stated_inputs(table, [name for name in free if name not in columns], by_scenario=False)
    if not x:
        statistics = (*names.MEAN, *names.SPREAD, "min|max|median|lower|upper|ci|halfwidth")
        rest = [n for n in free if n not in columns and not _by_subject([n], statistics)]
        rest = [n for n in rest if n not in counts.values() and not is_number(n)]
        x = candidates(table, [name for name in rest if not names.is_identifier(name)], 1)
        if len(x) != 1:
            raise unsafe_guess(table, rest, [], [columns[0]])
    response = options.y[0] if options.y and not subject else columns[0]
    return Summary(tuple(x), *columns, response)


def _leads(table: Table, x: list[str], y: str) -> bool:
    """Whether the response is followed by a bare spread and count, with a row for each point."""
    following = table.columns[table.columns.index(y) + 1 :][:2]
    spread, count = (names.first_meaning(following, kind) for kind in (names.SPREAD, names.COUNT))
    if not spread or not count or not all(is_numeric(table.frame[n]) for n in following):
        return False
    is_plausible = table.varies(spread) and table.frame[spread].min() >= 0
    is_plausible &= bool(is_whole(table.numbers(count)[table.present(y)], 1).all())
    return is_plausible and table.distinct(x or table.columns[: table.columns.index(y)]) == len(
        table
    )


def unused_statistics(table: Table, y: str, used: Collection[str | float | None]) -> list[str]:
    """A warning of the spreads and counts that stand beside runs, and go unused."""
    free = [n for n in table.columns if n not in (*used, *(table.inputs or ()), *table.settings)]
    by_kind = [_by_subject(free, kind) for kind in (names.SPREAD, names.OTHER_SPREAD, names.COUNT)]
    found = [kind[subject] for kind in by_kind for subject in ("", names.key(y)) if subject in kind]
    if not (found := [n for n in found if n not in table.aside and is_numeric(table.frame[n])]):
        return []
    return [
        f"{names.quoted(found)} {'is' if len(found) == 1 else 'are'} not used, so each row counts "
        f"as one run. If {y!r} is a mean of several runs, pass --layout summary, which takes their "
        "standard deviation or error and their count (or --count N)."
    ]


def _by_subject(columns: list[str], patterns: tuple[str, ...]) -> dict[str, str]:
    """Columns such as "sd", "wait_sd" or "sd of wait", by what they are a statistic of."""
    found: dict[str, str] = {}
    for pattern in patterns:
        for name in columns:
            if names.means(name, [pattern]):
                found.setdefault("", name)
                continue
            spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
            words = [word for word in re.findall(r"[^\W_]+", spaced.casefold()) if word != "of"]
            for size in (2, 1):
                for part, rest in ((words[:size], words[size:]), (words[-size:], words[:-size])):
                    if name not in found.values() and re.fullmatch(pattern, "".join(part)):
                        found.setdefault("".join(rest), name)
    return found


def grouped_summary(table: Table, columns: Summary, options: Options) -> GroupedRuns:
    counted = columns.count or table.spare_name("count")
    if columns.count is None:
        table = table.with_column(counted, options.count)
    used = [*columns.x, columns.mean, columns.spread, counted]
    table, kinds = table.as_inputs(columns.x, options)
    table = table.as_numbers(used).without_missing([columns.mean], "row")
    inputs = table.frame[list(columns.x)].to_numpy(np.float64)
    mean, spread, count = (table.numbers(name) for name in used[-3:])
    kind = "standard deviation"
    if _by_subject([columns.spread], names.VARIANCE):
        spread, kind = np.sqrt(spread), "variance"
    elif _by_subject([columns.spread], names.STANDARD_ERROR):
        spread, kind = spread * np.sqrt(count), "standard error of the mean"
    table = _check_repeats(table, design_points(inputs)[1], used, options)
    rows = table.frame.index.to_numpy()
    summary = np.column_stack([mean, spread, count])
    experiment = of_summary(inputs, summary, rows, kinds, columns.response, table.places)
    experiment = replace(experiment, y_range=stated_range(experiment, options.y_range))
    note = (
        f"Read as a summary against {names.quoted(columns.x)}: {columns.mean!r} is the mean, "
        f"{columns.spread!r} the {kind} and {columns.count or options.count!r} the count of runs."
    )
    return table.noting(note).described(experiment)


def _check_repeats(table: Table, point: np.ndarray, used: list[str], options: Options) -> Table:
    """Several rows at a design point: another input, further batches, or runs after all."""
    if point.max() + 1 == len(point):
        return table
    others = [
        name
        for name in table.columns
        if name not in used
        and name not in table.aside
        and name in (table.inputs or table.columns)
        and combinations(point, codes := table.codes(name)) > point.max() + 1
        and 2 * (codes.max() + 1) <= len(point)
    ]
    if not others and not table.files and options.layout != "summary":
        raise InputError(
            f"{table.source} has a mean, a spread and a count, but several rows at one design "
            "point. Pass --layout summary to pool the rows, or --layout long with --y NAME if each "
            "row is a run."
        )
    return table.warning(*(pooling_warning(table, name) for name in others))
