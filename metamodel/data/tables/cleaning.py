"""From a grid of cells to a Table: naming columns, and setting aside rows that are not runs."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import InputError
from metamodel.data.levels import Mask
from metamodel.data.limits import check_shape
from metamodel.data.tables import names
from metamodel.data.tables.cells import (
    Notation,
    factorize,
    is_blank,
    is_missing,
    is_number,
    is_numeric,
    is_text,
    readings,
)
from metamodel.data.tables.header import Header
from metamodel.data.tables.table import Table
from metamodel.region import label_text
from metamodel.support.formatting import counted

_TOTAL = r"(?:grand |sub-? ?)?totals?|summary|gesamt|summe"
_STATISTIC = (
    r"(?:grand |overall )?(?:mean|average)|avg|overall|all|sum|count|n|median|min(?:imum)?"
    r"|max(?:imum)?|var(?:iance)?|s\.?d|se|sem|std?\.? ?(?:dev|err(?:or)?)?|half[- ]?width"
    r"|standard (?:deviation|error)|(?:\d+ ?% )?ci|mittelwert|moyenne|media|promedio"
)
_SUMMARY = re.compile(
    rf"(?:[-\d.,]+ )?(?:(?P<total>{_TOTAL})|{_STATISTIC})(?: (?:of|for) .*| ?\(.*\))?[.:]?",
    re.IGNORECASE,
)


def named_table(frame: pd.DataFrame, header: Header, source: str, notation: Notation) -> Table:
    """A Table from the rows below a header, whose index holds their row numbers."""
    check_shape(source, *frame.shape)
    cells = [] if header.cells is None else list(header.cells)
    cells += [""] * (frame.shape[1] - len(cells))
    titles = [
        "" if is_blank(cell) else names.unguarded(names.tidy(label_text(cell))) for cell in cells
    ]
    columns, unnamed = _named_columns(frame, titles)
    table = Table(
        pd.DataFrame(columns, index=frame.index, copy=False),
        source,
        notation=notation,
        headless=header.cells is None,
        notes=header.notes,
        warnings=header.warnings,
    )
    table = _without_other_rows(table).with_numbers()
    if table.frame.empty:
        raise InputError(f"{source} has no rows of numbers.")
    indexes = {name for name in table.columns if names.means(name, names.INDEX)}
    return replace(table, aside=frozenset(() if table.headless else unnamed | indexes))


def grid_table(
    rows: Sequence[Sequence[Any]], header: Header, source: str, notation: Notation
) -> Table:
    body = rows[header.body :]
    width = max([len(header.cells or ()), *map(len, body)])
    check_shape(source, len(body), width)
    frame = pd.DataFrame([[*row, *[None] * (width - len(row))] for row in body], dtype=object)
    frame.index = pd.RangeIndex(header.body + 1, len(rows) + 1)
    return named_table(frame, header, source, notation)


def frame_table(frame: pd.DataFrame, source: str, notation: Notation) -> Table:
    """A Table from a data frame. Its rows are numbered from 1, whatever its index."""
    if any(name is not None for name in frame.index.names):
        kept = [name for name in frame.index.names if name not in (None, *frame.columns)]
        frame = frame.reset_index(kept, allow_duplicates=True) if kept else frame
    elif frame.index.dtype.kind in "if" and not isinstance(frame.index, pd.RangeIndex):
        # Perhaps the input of a wide table.
        frame = frame.reset_index(names="index", allow_duplicates=True)
    cells = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame]
    body = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(pd.RangeIndex(1, len(frame) + 1))
    return named_table(body, Header(cells, 0), source, notation)


def _named_columns(frame: pd.DataFrame, titles: list[str]) -> tuple[dict[str, Any], set[str]]:
    kept: list[tuple[int, str, pd.Series]] = []
    first: dict[str, pd.Series] = {}
    for position, (title, (_, raw)) in enumerate(zip(titles, frame.items(), strict=False), 1):
        column = _plain(raw)
        if not title and _blanks(column).all():
            continue
        if title and title in first and first[title].equals(column):
            continue
        first.setdefault(title, column)
        kept.append((position, title, column))
    uses = Counter(title for _, title, _ in kept)
    columns, unnamed = {}, set()
    for position, title, column in kept:
        name = title or f"column {position}"
        if uses[name] > bool(title):
            name = f"{name} (column {position})"
        columns[name] = column
        if not title:
            unnamed.add(name)
    return columns, unnamed


def _plain(column: pd.Series) -> pd.Series:
    """A column of NumPy numbers, or else of whatever it holds."""
    if is_numeric(column):
        if isinstance(column.dtype, np.dtype) and column.dtype.itemsize == 8:
            return column
        if column.dtype.kind == "f" and np.dtype(column.dtype.type).itemsize < 8:
            # By way of its digits, so that a level of 0.1 is not 0.10000000149.
            codes, distinct = pd.factorize(column.to_numpy(column.dtype.type, na_value=np.nan))
            values = np.append(distinct.astype(str).astype(float), np.nan)[codes]
        else:
            values = column.to_numpy(np.float64, na_value=np.nan)
        return pd.Series(values, index=column.index)
    return column if isinstance(column.dtype, pd.StringDtype) else column.astype(object)


def _blanks(column: pd.Series) -> Mask:
    if is_numeric(column):
        return column.isna().to_numpy()
    codes, cells = factorize(column)
    return np.array([*map(is_blank, cells), True])[codes]


def _without_other_rows(table: Table) -> Table:
    """Drop empty rows, rules, repeats of the header, summary rows and closing text."""
    frame = table.frame
    kinds = {dtype.kind for dtype in frame.dtypes}
    if kinds & set("iu") and kinds <= set("iuf"):
        return table
    blanks = np.zeros(len(frame), np.int32)
    decoration = np.ones(len(frame), bool)
    texts = {}
    for name, column in frame.items():
        if is_numeric(column):
            empty = idle = column.isna().to_numpy()
        else:
            codes, cells = texts[name] = factorize(column)
            empty = np.array([*map(is_blank, cells), True])[codes]
            idle = empty | np.array([*(_is_decoration(cell, name) for cell in cells), True])[codes]
        blanks += empty
        decoration &= idle
    decoration |= _repeats_numbered_header(frame, texts)
    if decoration.all():
        return table.take(~decoration)

    if (restated := decoration & (blanks < frame.shape[1])).any():
        table = table.noting(f"Passed over a rule or a repeated header in {table.rows(restated)}.")
    gappy = blanks > np.median(blanks[~decoration][:10_000])
    summary = np.zeros(len(frame), bool)
    for name, (codes, cells) in texts.items():
        summary |= _summary_rows(table, name, codes, cells, gappy) & ~decoration
    if summary.any():
        table = table.warning(
            f"Left out {counted(int(summary.sum()), 'summary row')}, such as a total or a mean: "
            f"{table.rows(summary)}."
        )
    drop = decoration | summary
    closing = []
    for row in np.flatnonzero(~drop)[:-21:-1] if texts and frame.shape[1] > 1 else ():
        filled = [cell for cell in frame.iloc[row] if not is_blank(cell)]
        if any(map(is_number, filled)) or all(map(is_missing, filled)) or not gappy[row]:
            break
        closing.append(row)
    if closing:
        lines = {int(frame.index[row]): frame.iloc[row].tolist() for row in closing}
        check_not_pasted(lines, frame.iloc[int(np.argmin(drop))].tolist(), table.source, 1)
        table = table.noting(
            f"Passed over the text below the data, in {table.rows(closing[::-1])}."
        )
        drop[closing] = True
    return table.take(~drop) if drop.any() else table


def check_not_pasted(
    rows: dict[int, Sequence[Any]], usual: Sequence[Any], source: str, least: int
) -> None:
    """Lines that pass for text may be runs with another separator, if there are `least` of them.

    Such a line is as long as a `usual` row, with no more words in it, where "seed;42" has one.
    """
    words = sum(map(is_text, usual))
    lines = {n: ",".join(str(c) for c in row if not is_blank(c)) for n, row in rows.items()}
    for mark in (",", ";", "\t", "|", None):
        split = {n: line.split(mark) for n, line in lines.items()}
        found = [
            n
            for n, cells in split.items()
            if len(cells) > max(sum(not is_blank(cell) for cell in rows[n]), 1 if mark else 2)
            and len(usual) - 1 <= len(cells) <= len(usual)
            and any(map(is_number, cells))
            and sum(map(is_text, cells)) <= (words if mark else min(words, 1))
        ]
        if len(found) >= least:
            raise InputError(
                f"{source}, row {min(found)}: {lines[min(found)][:60]!r} has {mark or ' '!r} "
                "between its cells, unlike the other rows. Write all rows alike, as `metamodel "
                "next --same-format` does."
            )


def _repeats_numbered_header(frame: pd.DataFrame, texts: dict[str, Any]) -> Mask:
    """A repeat of a header such as "replication,0.5,1" would pass for a row of runs."""
    repeats = np.zeros(len(frame), bool)
    name = frame.columns[0] if len(frame.columns) else None
    if name in texts and name in texts[name][1] and not is_number(name):
        for row in np.flatnonzero(texts[name][0] == texts[name][1].index(name))[:10_000]:
            repeats[row] = all(
                text == title or not {*readings(text).values()}.isdisjoint(readings(title).values())
                for title, text in frame.iloc[row].map(label_text).items()
            )
    return repeats


def _is_decoration(cell: Any, name: str) -> bool:
    if not isinstance(cell, str):
        return False
    text = names.unguarded(cell.strip().lstrip("\ufeff"))
    return (len(text) > 2 and not text.strip("-=_+:")) or (text == name and not is_number(text))


def _is_replicated(rows: pd.DataFrame) -> bool:
    """Whether two rows in succession differ in their last cell alone, as no summaries do."""
    text, adjacent = rows.iloc[:1000].astype(str).to_numpy(), np.diff(rows.index[:1000]) == 1
    same = text[1:] == text[:-1]
    return bool((adjacent & same[:, :-1].all(axis=1) & ~same[:, -1]).any())


def _summary_rows(table: Table, name: str, codes: Any, cells: list[Any], gappy: Mask) -> Mask:
    found = [isinstance(cell, str) and _SUMMARY.fullmatch(cell.strip()[:200]) for cell in cells]
    marked = np.array([*map(bool, found), False])[codes]
    if marked.all() or not marked.any():
        return np.zeros(len(codes), bool)
    others = [cell for cell, word in zip(cells, found, strict=True) if not word][:200]
    others = [cell for cell in others if not is_blank(cell) and cell != name]
    numbered = sum(str(cell).strip()[-1].isdigit() or is_number(cell) for cell in others)
    leads = not others and name == table.columns[0]
    # A row that names its own run is no summary of runs.
    label = names.first_meaning([n for n in table.columns if n != name], names.LABEL)
    labelled = np.zeros(len(codes), bool)
    among_words = bool(others) and 2 * sum(map(is_number, others)) <= len(others)
    if label and among_words:
        runs = table.codes(label)
        known = np.isin(runs, runs[~marked]) | table.frame[label].map(is_number).to_numpy(bool)
        labelled = table.present(label) & known
    elif among_words and not gappy[marked].any() and not names.means(name, names.LABEL):
        labelled |= _is_replicated(table.frame[marked])
    if 2 * numbered > len(others) or leads or names.means(name, names.LABEL):
        return marked & ~labelled
    # Among other words, "max" or "mean" can well be the name of a policy.
    total = np.array([*(bool(word and word["total"]) for word in found), False])[codes]
    return (total | (marked & gappy)) & ~labelled
