"""Wide tables, and tables with merged cells, brought to a row for each run."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from curves.errors import InputError
from metamodel.data.levels import Codes, Mask, counts_up
from metamodel.data.options import Options
from metamodel.data.tables import names
from metamodel.data.tables.cells import is_error, mostly_numbers, readings
from metamodel.data.tables.table import Table

_NUMBERED = re.compile(r"(?P<stem>.*?)[\s_.#:-]*[(\[]?(?P<number>\d+)[)\]]?")
_LEVEL = re.compile(
    r"(?P<stem>.*?)(?P<sign>\s*=\s*|[\s_]*)(?P<number>[-−+]?\d[\d.,]*(?:e-?\d+)?%?)"
)
_REPLICATION_STEMS = (*names.LABEL, "r|sample")
_STATISTICS = (*names.MEAN, *names.SPREAD, *names.COUNT, "total|sum|min|max|median")


def numbered_columns(table: Table) -> dict[str, list[str]]:
    """The sets of two or more columns whose names differ only by a closing number, by stem."""
    groups = defaultdict(list)
    for name in table.columns:
        bare = name if _NUMBERED.fullmatch(name) else names.without_unit(name)
        if name not in table.aside and (parts := _NUMBERED.fullmatch(bare)):
            groups[parts["stem"].casefold()].append(name)
    return {stem: group for stem, group in groups.items() if len(group) > 1}


def replication_columns(table: Table, y: tuple[str, ...]) -> list[str]:
    """The columns whose names, such as rep1 and rep2, say that each is a replication."""
    found = [
        group
        for stem, group in numbered_columns(table).items()
        if (y and names.key(stem) == names.key(y[0])) or names.means(stem, _REPLICATION_STEMS)
    ] or [
        group
        for stem, group in numbered_columns(table).items()
        if names.means(re.split(r"[\s_.-]", stem)[-1], names.LABEL)
        and (not y or names.key(stem).startswith(names.key(y[0])))
    ]
    return found[0] if len(found) == 1 else []


def counting_columns(table: Table) -> list[str]:
    """Columns headed 1, 2, 3 and so on, which are replications unless another column is."""
    bare = [name for name in table.columns if re.fullmatch("[0-9]{1,9}", name)]
    counts = len(bare) > 1 and counts_up(np.array([*map(int, bare)]))
    return bare if counts and not names.first_meaning(table.columns, names.LABEL) else []


def is_statistic(name: str) -> bool:
    return names.means(name, _STATISTICS)


def to_long(table: Table, options: Options) -> tuple[Table, Options]:
    """A long table, and the options that name its columns."""
    layout = _layout(table, options) if options.layout == "auto" else options.layout
    if layout == "replication-columns":
        return _from_replication_columns(table, options)
    if len(options.y) > 1:
        raise InputError(f"--y takes one column with --layout {layout}.")
    if layout == "point-columns":
        return _from_point_columns(table, options)
    return table, options


def _layout(table: Table, options: Options) -> str:
    if len(options.y) > 1:
        return "replication-columns"
    if table.inputs is not None or table.headless:
        return "long"
    if options.y and names.matches(options.y[0], table.columns):
        return "long"
    if columns := replication_columns(table, options.y):
        # r1 and seed1 can also be inputs, but those do not close the row.
        later = table.columns[table.columns.index(columns[0]) :]
        rest = {name for name in later if not is_statistic(name)} - {*columns, *table.aside}
        asked = table.named(*options.x)
        plain = names.means(_stem(columns[0]), names.REPLICATION[:1] + names.RUN)
        closing = plain or not any(mostly_numbers(table.frame[name]) for name in rest - asked)
        label = names.first_meaning(table.columns, names.REPLICATION[:1])
        if options.y or (closing and not label and asked.isdisjoint(columns)):
            return "replication-columns"
    stem, sign, levels = _point_columns(table, options)
    if len(levels) < 2:
        return "long"
    others = [name for name in table.columns if name not in levels and not is_statistic(name)]
    named = [name for name in others if name not in table.aside]
    labelled = any(names.means(name, names.LABEL) for name in named)
    if not labelled and names.first_meaning(table.columns, names.MEAN) and "%" in "".join(levels):
        return "long"  # a summary with its percentiles
    counting = counts_up(np.array(list(levels.values())))
    if stem:
        given = bool(options.x) and names.key(options.x[0]) == names.key(stem)
        fractional = len(named) == labelled and any(level % 1 for level in levels.values())
        return "point-columns" if given or "=" in sign or fractional else "long"
    if labelled or (not counting and not named and all(table.is_counter(n) for n in others)):
        return "point-columns"
    if counting and (named or not all(table.is_counter(name) for name in others)):
        return "replication-columns"
    raise InputError(
        f"The columns of {table.source} are headed by numbers ({names.quoted(levels, 4)}). Pass "
        "--layout point-columns if each is a design point, --layout replication-columns if each "
        "is a replication, or --x and --y to name two of them."
    )


def _point_columns(table: Table, options: Options) -> tuple[str, str, dict[str, float]]:
    """The largest set of names such as 0.5 or load=0.5: their stem, joining sign and levels."""
    groups: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    mark = table.notation.mark
    for name in table.columns:
        parts = _LEVEL.fullmatch(name)
        stem, sign, text = ("", "", name) if readings(name) or not parts else parts.groups()
        if name not in table.aside and (values := readings(text)):
            groups[stem, sign.strip()][name] = values.get(mark, next(iter(values.values())))
    (stem, sign), levels = max(groups.items(), key=lambda g: len(g[1]), default=(("", ""), {}))
    return stem, sign, levels


def _from_replication_columns(table: Table, options: Options) -> tuple[Table, Options]:
    asked = [*options.x, *options.by, *options.where, options.sigma, options.step]
    kept = table.named(*(name for name in asked if isinstance(name, str)))
    if len(options.y) > 1:
        columns = list(dict.fromkeys(table.find(name, "--y") for name in options.y))
        if options.layout == "auto" and len({re.sub(r"\d+", "", name) for name in columns}) > 1:
            raise InputError(
                f"Several --y are read as replications, but {names.quoted(columns, 4)} look like "
                "different responses. Give one --y, or a study file for several responses. If they "
                "are replications, pass --layout replication-columns."
            )
    else:
        columns = replication_columns(table, options.y)
    if not columns:
        free = [n for n in table.columns if mostly_numbers(table.frame[n]) and not is_statistic(n)]
        named = [name for name in free if name not in table.aside and name not in kept]
        numbered = [g for g in numbered_columns(table).values() if not table.headless]
        if len(numbered) > 1:
            raise InputError(
                f"{table.source} has several sets of numbered columns, such as "
                f"{names.quoted(group[0] for group in numbered)}. Name one set with --y."
            )
        has_input = options.x or (free and free[0] in table.aside and not table.is_counter(free[0]))
        columns = numbered[0] if numbered else named[0 if has_input else 1 :]
    columns = [name for name in columns if name not in kept]
    if not columns:
        raise InputError(f"{table.source} has no columns of replications beside its input.")
    response = options.y[0] if len(options.y) == 1 else _common_stem(columns)
    label = table.spare_name("replication")
    long, response = _stacked(table, columns, response, label, np.arange(len(columns)), kept)
    note = f"Read each of the columns {names.quoted(columns, 3)} as a replication."
    return long.noting(note), replace(options, y=(response,), replication=label, layout="long")


def _stem(name: str) -> str:
    parts = _NUMBERED.fullmatch(name)
    return parts["stem"] if parts else ""


def _common_stem(columns: list[str]) -> str:
    stems = set(map(_stem, columns))
    stem = stems.pop() if len(stems) == 1 else ""
    words = [w for w in re.split(r"(?<=[\s_.-])", stem) if not names.means(w, _REPLICATION_STEMS)]
    stem = "".join(words).strip(" _.-")
    return "y" if stem in ("", "column") else stem


def _from_point_columns(table: Table, options: Options) -> tuple[Table, Options]:
    stem, _, levels = _point_columns(table, options)
    if not levels:
        raise InputError(
            "With --layout point-columns, each design point's column needs its level in its name, "
            f"such as 0.5 or load=0.5. {table.source} has {names.quoted(table.columns)}."
        )
    columns = list(levels)
    others = [name for name in table.columns if name not in levels]
    given = [name for name in options.x if not names.matches(name, others)]
    name = table.spare_name(given[0] if given else stem or "x")
    inputs = tuple(name if given and x == given[0] else x for x in options.x)
    label = options.replication or names.first_meaning(others, names.LABEL)
    if label is None:
        label = table.spare_name("replication")
        table = table.with_column(label, np.arange(len(table)))
    response = options.y[0] if options.y else "y"
    kept = table.named(*options.x, *options.by)
    long, response = _stacked(table, columns, response, name, np.array([*levels.values()]), kept)
    note = f"Read each of the columns {names.quoted(columns, 3)} as a design point."
    x = inputs if given else (name, *inputs)
    return long.noting(note), replace(options, x=x, y=(response,), replication=label, layout="long")


def _stacked(
    table: Table, columns: list[str], response: str, name: str, levels: np.ndarray, kept: set[str]
) -> tuple[Table, str]:
    """The cells of `columns` under one name, beside the level that each column stands for."""
    values = np.column_stack([table.numbers(column) for column in columns])
    stacked = set(columns)
    others = [n for n in table.columns if n not in stacked and (n in kept or not is_statistic(n))]
    frame = table.frame[others].iloc[np.arange(len(table)).repeat(len(columns))]
    long = replace(table, frame=frame).with_column(name, np.tile(levels, len(table)))
    response = long.spare_name(response)
    return long.with_column(response, values.ravel()), response


def filled_down(table: Table, options: Options) -> Table:
    """Repeat a level that is written only on the first row of its group, as merged cells are."""
    if options.layout not in ("auto", "long") or table.inputs is not None:
        return table
    asked, responses = (
        table.named(*options.x, *options.by, *options.where),
        table.named(*options.responses),
    )
    label = names.first_meaning(table.columns, names.LABEL)
    top = table.take(np.arange(min(len(table), 2)))
    leading = True
    for place, name in enumerate(table.columns[:-1]):
        if name in table.aside:
            continue
        told = f"{name!r} is written only on the first row of each group; repeated it below."
        if name in (label, *responses) or top.present(name).all():
            leading = False
            continue
        written = _written(table, name)
        sparse = written[0] and 4 * (written[1:] & written[:-1]).sum() <= written.sum() > 1
        # Gaps in a response must never be filled, so the column has to prove itself an input.
        is_input = leading or name in asked or label in table.columns[place:]
        if sparse and is_input and label and _starts_groups(table.codes(label), written):
            table = table.noting(told)
        elif sparse and leading and name in asked:
            table = table.warning(told)
        else:
            leading = False
            continue
        source = np.maximum.accumulate(np.where(written, np.arange(len(table)), 0))
        table = table.with_column(name, table.frame[name].to_numpy()[source])
    return table


def _written(table: Table, name: str) -> Mask:
    """An error cell is no blank that the cell above could fill."""
    failed = table.frame[name].dropna().map(lambda cell: is_error(cell) or cell == -np.inf)
    written = table.present(name).copy()
    written[table.frame[name].notna().to_numpy()] |= failed.to_numpy(bool)
    return written


def _starts_groups(labels: Codes, written: Mask) -> bool:
    return bool((labels[written] == labels[0]).all())
