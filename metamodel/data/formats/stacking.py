"""Files of the same columns, end to end, with the settings that their names carry."""

import os
import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from metamodel.data.limits import check_shape
from metamodel.data.tables import names
from metamodel.data.tables.table import Table

_NAME = r"[^\W\d_]+(?:_[^\W\d_]+)*"
_NUMBER = r"(?:(?<==)-)?\d+(?:\.\d+|(?<==\d),\d+(?![\d=]))?(?:e-?\d+)?"
_SETTING = re.compile(rf"({_NAME})(=|[-_ ]?)({_NUMBER})")


def _aligned(table: Table, first: Table) -> pd.DataFrame:
    same = {column: names.matches(column, first.columns) for column in table.columns}
    return table.frame.rename(columns={old: new[0] for old, new in same.items() if len(new) == 1})


def are_alike(table: Table, first: Table) -> bool:
    """Files of one kind can differ in an index, and in their number of replications."""
    if table.columns == first.columns:
        return True
    columns = _aligned(table, first).columns
    differing = set(columns).symmetric_difference(first.columns) - first.aside - table.aside
    return not columns.has_duplicates and all(column[-1].isdigit() for column in differing)


def stacked(tables: list[Table], name: str) -> Table:
    """With a column `file`, if there are several."""
    first = tables[0]
    if len(tables) == 1:
        return first
    lengths, titles = [*map(len, tables)], [table.source for table in tables]
    check_shape(name, sum(lengths), first.frame.shape[1])
    # Where inputs are told from the rows, one that is fixed within each file goes unseen.
    stated = all(table.inputs is not None and not table.inferred for table in tables)
    whole = replace(
        first,
        frame=pd.concat([_aligned(table, first) for table in tables]),
        source=name,
        inputs=first.inputs if stated else None,
        aside=frozenset().union(*(table.aside for table in tables)),
        notes=tuple(dict.fromkeys(note for table in tables for note in table.notes)),
        warnings=tuple(text for table in tables for text in table.warnings),
    )
    given = []
    for setting, (texts, explicit) in _settings_in_names(titles).items():
        if len(set(texts)) > 1 and not names.matches(setting, whole.columns):
            whole = whole.with_column(setting, np.repeat(np.array(texts, object), lengths))
            whole = whole if explicit else replace(whole, aside=whole.aside | {setting})
            given += [setting] * explicit
    column = whole.spare_name("file")
    whole = whole.with_numbers().with_settings(given)
    whole = whole.with_column(column, np.repeat(np.array(titles, object), lengths))
    return replace(whole, aside=whole.aside | {column}).noting(
        f"Read {len(tables):,} files as one experiment (--by {column} keeps them apart)."
    )


def common_start(texts: Iterable[str]) -> str:
    return os.path.commonprefix(list(texts))  # noqa: RUF071 - these are no paths


def _settings_in_names(titles: list[str]) -> dict[str, tuple[list[str], bool]]:
    """The values in names such as load=0.5_rule=fifo.csv, and whether each has an "="."""
    pieces = [title.split("=") for title in titles]
    labels = {}
    for k in range(1, len(pieces[0])) if len(set(map(len, pieces))) == 1 else ():
        texts, name = [each[k] for each in pieces], re.search(rf"{_NAME}$", pieces[0][k - 1][-99:])
        if name and not all(re.match(rf"-?{_NUMBER}", text) for text in texts):
            # A label ends where the names go on alike: with the next setting, or the suffix.
            alike = common_start(text[:0:-1] for text in texts)[::-1]
            marks = ("[,;/ ]", "[-_.]") if k + 1 < len(pieces[0]) else ("[-_.,;/ ]",)
            found = next(filter(None, (re.search(mark, alike) for mark in marks)), None)
            tail = len(alike) - found.start() if found else 0
            labels[name[0]] = [text[: len(text) - tail] for text in texts]
            for each, label in zip(pieces, labels[name[0]], strict=True):
                each[k] = "0" + each[k][len(label) :]
    parts = [{m[1]: m for m in _SETTING.finditer("=".join(each))} for each in pieces]
    return {
        name: (labels.get(name) or [each[name][3].replace(",", ".") for each in parts], m[2] == "=")
        for name, m in parts[0].items()
        if all(name in each for each in parts)
    }
