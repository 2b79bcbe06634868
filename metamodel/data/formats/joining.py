"""Tables of several kinds as one: the results, with the settings that another table gives them.

The key is the columns that two tables share, or one whose values are the names of the files.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import InputError
from metamodel.data.formats.stacking import are_alike, common_start, stacked
from metamodel.data.levels import Codes, first_rows
from metamodel.data.options import Options
from metamodel.data.tables import names
from metamodel.data.tables.cells import readings
from metamodel.data.tables.table import Table
from metamodel.region import label_text
from metamodel.support.formatting import counted

_OF_SETTINGS = re.compile(
    r"(?i)param|scenario|design|experiment|sample|config|input|factor|setting"
)


def as_one(tables: list[Table], name: str, options: Options) -> Table:
    groups: list[list[Table]] = []
    for table in tables:
        group = next((group for group in groups if are_alike(table, group[0])), None)
        groups.append([table]) if group is None else group.append(table)
        if len(groups) > 50:
            raise _unlike(groups[1][0], groups[0][0])
    kinds = [(stacked(group, name), group[0]) for group in groups]
    asked = [*options.x, *options.by, *options.where, *filter(None, [options.step])]

    def merit(table: Table, first: Table) -> tuple[int, ...]:
        """Of a toolkit's several outputs, the one with a row for each run is the plainest."""
        briefest = table.keyed and options.steps == "auto"
        return (
            bool(table.named(*options.responses)),
            len(table.named(*asked)) * table.keyed,
            table.inputs is not None,
            table.source != first.source or not _OF_SETTINGS.search(first.source),
            -len(table) if briefest else len(table),
        )

    (whole, first), *others = sorted(kinds, key=lambda kind: merit(*kind), reverse=True)
    # A join can bring the key of the next, as from outputs to runs to scenarios.
    while found := next(_joins(whole, others, options), None):
        whole, others = found[1], [kind for kind in others if kind is not found[0]]
    for other, example in others:
        shared = set(other.columns) & set(first.columns) - other.aside
        plain = [n for n in shared if not names.is_key(n) and not names.means(n, names.STEP)]
        if not whole.keyed or (plain and not example.keyed):
            raise _unlike(example, first)
        whole = whole.warning(
            f"Left out {example.source}{' and its like' * (other.source != example.source)}, whose "
            f"columns are {names.quoted(example.columns)}. To read it, name its response with --y."
        )
    return replace(whole, source=name)


def _joins(whole: Table, kinds: list[tuple[Table, Table]], options: Options) -> Iterator[Any]:
    for kind in kinds:
        other, example = kind
        if example.keyed or other.inputs is not None or other.named(*options.responses):
            continue
        if (found := joined(whole, other, bool(_OF_SETTINGS.search(example.source)))) is not None:
            yield kind, found


def _unlike(table: Table, first: Table) -> InputError:
    return InputError(
        f"{table.source} has the columns {names.quoted(table.columns)}, but {first.source} has "
        f"{names.quoted(first.columns)}. Files read together need the same columns, or a key that "
        "joins them: a column that both have, or one that holds the names of the files."
    )


def joined(results: Table, other: Table, of_settings: bool) -> Table | None:
    """Each result with its row of the other table, or None if no key joins the two."""
    for key, own, theirs in _keys(results, other):
        known = set(theirs) - {None}
        matched = np.array([each in known for each in own])
        # Any name will do for a column that only counts the settings of several inputs.
        counts = len(key) == 1 and other.is_counter(key[0]) and _is_a_design(other, key[0])
        is_named = counts or all(map(names.is_key, key)) or not results.named(*key)
        if matched.mean() > (0 if is_named else 0.5):
            break
    else:
        return None
    columns = [name for name in other.columns if not results.named(name)]
    # A row that is given twice says nothing new.
    distinct = np.sort(first_rows(other.groups([*key, *columns])))
    places = pd.Series(distinct, pd.Index([theirs[i] for i in distinct], dtype=object))
    places = places[places.index.notna()]
    if (twice := places.index.duplicated(keep=False)).any():
        if not (of_settings and is_named):
            return None
        raise InputError(
            f"{other.source} gives one {names.quoted(key)} different settings, in "
            f"{other.rows(places[twice].to_numpy())}. Keep one row for each."
        )
    rows = places.reindex(pd.Index(own, dtype=object))[matched].to_numpy(np.intp)
    table = replace(results, aside=results.aside | (other.aside & {*columns}), keyed=True)
    if counts and not names.is_key(key[0]):
        table = replace(table, aside=table.aside | results.named(*key))
    if not matched.all():
        table = table.take(matched).warning(
            f"Left out {counted(int((~matched).sum()), 'row')} whose {names.quoted(key)} is not in "
            f"{other.source}: {results.rows(~matched)}."
        )
    if len(idle := np.setdiff1d(distinct, rows)):
        table = table.warning(f"There are no results for {other.rows(idle)}.")
    added = other.frame[columns].iloc[rows].set_axis(table.frame.index)
    table = replace(table, frame=pd.concat([added, table.frame], axis=1))
    if is_named and (of_settings or len(rows) > len(set(rows))):
        table = table.with_settings([n for n in columns if n not in (*key, *table.aside)])
    note = f"Joined {other.source} to the results by {names.quoted(key)}."
    return _with_agents(table, key).noting(*other.notes, note).warning(*other.warnings)


def _is_a_design(table: Table, key: str) -> bool:
    """Its other columns tell the rows apart, and do not all rise or fall with the key."""
    others = [name for name in table.columns if name != key and name not in table.aside]
    numbers = table.frame[others].select_dtypes("number").diff().iloc[1:]
    turns = (numbers.gt(0).any() & numbers.lt(0).any()).any()
    return len(others) > 1 and bool(turns) and table.distinct(others) == len(table)


def _keys(results: Table, other: Table) -> Iterator[tuple[list[str], list[Any], list[Any]]]:
    """Columns of the other table that may be the key, and the value of it in each row of both."""
    named = [n for n in other.columns if n not in other.aside or names.is_key(n)]
    pairs = {n: found[0] for n in named if (found := names.matches(n, results.columns))}
    if pairs:
        yield list(pairs), _values(results, [*pairs.values()]), _values(other, list(pairs))
    titles, file = results.files or (results.source,), results.file_codes()
    used = {int(i): titles[i] for i in np.unique(file)}
    shared = len(common_start(used.values()))
    for name in named[:20]:
        values = _values(other, [name])
        known = set(values)
        by_file = {i: _named_in(title, shared, known) for i, title in used.items()}
        if names.is_key(name) or other.frame[name].dtype.kind not in "iuf":
            yield [name], [by_file[i] for i in file], values
    numbers = [[n for n in t.columns if names.is_identifier(n)] for t in (results, other)]
    if not pairs and len(numbers[0]) == len(numbers[1]) == 1:
        ends = [names.key(each[0]) for each in numbers]
        if ends[0] in ends[1] or ends[1] in ends[0]:  # Such as id and scenario_id.
            yield numbers[1], _values(results, numbers[0]), _values(other, numbers[1])


def _plain(text: str) -> str:
    number = readings(text).get(".") if len(text) < 16 else None
    if number is not None:
        return label_text(number)
    return unicodedata.normalize("NFKC", names.tidy(text)).casefold()


def _values(table: Table, columns: list[str]) -> list[Any]:
    """Each row's key as one text, or None where a part of it is missing."""
    group: Codes = table.groups(columns)
    first, parts = table.take(first_rows(group)), []
    for name in columns:
        levels, codes = first.levels(name)
        parts.append([_plain(label_text(levels[code])) if code >= 0 else None for code in codes])
    keys = [None if None in key else "\n".join(key) for key in zip(*parts, strict=True)]
    return [keys[code] for code in group]


def _named_in(title: str, shared: int, known: set[Any]) -> str | None:
    """The longest known name that a file's title is, less its suffixes and a common opening."""
    starts = [0, *(m.end() for m in re.finditer(r"[-_ .]", title[:shared]))]
    starts += [m.end() for m in re.finditer("/", title)]
    starts.append(len(title[:shared].rstrip("0123456789.")))
    ends = [*(m.start() for m in re.finditer(r"/|(?<!\d)\.|\.(?!\d)", title)), len(title)]
    spans = sorted((title[a:b] for a in starts for b in ends if a < b), key=len, reverse=True)
    return next((text for text in map(_plain, spans) if text in known), None)


def _with_agents(table: Table, key: list[str]) -> Table:
    """Where the key is the run, several rows at one step can only be its agents."""
    step = names.first_meaning(table.columns, names.STEP)
    run = table.named(*key) if len(key) == 1 and names.means(key[0], names.RUN) else ()
    if not (step and run) or names.first_meaning(table.columns, names.AGENT):
        return table
    if table.distinct([*run, step]) == len(table):
        return table
    table = table.as_numbers([step]).with_column("agent", np.arange(len(table)))
    return replace(table, aside=table.aside | {"agent"})
