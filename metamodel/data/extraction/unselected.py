"""Inputs that vary in a table but were not selected, and would pass for noise.

Few formats say which columns are inputs. Elsewhere an input shows by its pattern: it was set, so
its levels recur in blocks or in equal numbers, where an output's values fall as they may.
"""

from collections.abc import Collection

import numpy as np

from metamodel.data.levels import Codes, combinations, design_points, first_rows, joint_codes
from metamodel.data.tables import names
from metamodel.data.tables.cells import is_numeric, mostly_numbers
from metamodel.data.tables.table import Table
from metamodel.region import label_text
from metamodel.support.formatting import listed


def check_unselected(
    table: Table, x: tuple[str, ...], y: str, label: Codes | None, used: Collection[str]
) -> tuple[Table, list[str]]:
    """The table with a warning for each such input, and those that vary within a design point."""
    others = [
        name
        for name in (table.columns if table.inputs is None else table.inputs)
        if name in table.frame.columns
        and name not in used
        and name not in table.aside
        and not names.means(name, names.LABEL)
        and (
            table.distinct([name]) > 1  # an input that is left unset in some runs varies too
            if table.inputs is not None
            else not _is_continuous(table, name) and table.varies(name)
        )
    ]
    if not others:
        return table, []
    known = [*table.settings, *(name for name in others if names.means(name, names.BLOCK))]
    inputs, point = design_points(table.frame[list(x)].to_numpy(np.float64))
    replicated = len(inputs) < len(point)
    pooled, resolving = [], []
    for name in others:
        codes = table.codes(name)
        cell = joint_codes([point, codes])
        if cell.max() + 1 == len(inputs):
            if names.means(name, names.BLOCK):
                table = table.warning(pooling_warning(table, name))
            elif (table.inputs is not None or replicated) and not names.is_identifier(name):
                table = _tell_tied(table, name, x, codes[first_rows(point)])
        elif (
            table.inputs is not None
            or name in known
            or _was_set(table, name, y, point, cell, label)
        ):
            pooled.append(name)
        elif 2 * (cell.max() + 1) <= len(cell) and _resolves_labels(point, cell, label):
            resolving.append(name)
    pooled = pooled or resolving
    for name in [name for name in pooled if not names.is_identifier(name)] or pooled:
        table = table.warning(pooling_warning(table, name))
    return table, pooled


def pooling_warning(table: Table, name: str) -> str:
    levels = [label_text(level) for level in table.levels(name)[0][:1000]]
    typed, condition = names.typed(name), names.typed(f"{name}={levels[0]}")
    if names.means(name, names.BLOCK):
        return (
            f"{name!r} ({listed(levels, 4)}) is not used, so what differs between the blocks is "
            f"pooled into the noise. To let each block shift the response, pass a further --x "
            f"{typed}{f' --categorical {typed}' * is_numeric(table.frame[name])}."
        )
    counts = any(levels == [str(k + i) for i in range(len(levels))] for k in (0, 1))
    advice = "Pass" if table.inputs is not None else "If it is an input, pass"
    warning = (
        f"{name!r} ({listed(levels, 4)}) varies within design points but is not selected, so its "
        f"effect is pooled into the noise. {advice} --where {condition}, --by {typed} or a further "
        f"--x {typed}."
    )
    if counts and table.inputs is None:
        warning += f" If it labels replications, pass --replication {typed}."
    return warning


def _is_continuous(table: Table, name: str) -> bool:
    """A quick look that spares a long column of outputs from being grouped."""
    column = table.frame[name]
    return len(column) > 50_000 and column.iloc[:: len(column) // 10_000].nunique() > 9_000


def _tell_tied(table: Table, name: str, x: tuple[str, ...], by_point: Codes) -> Table:
    """A column that changes from one design point to the next, but never within one."""
    changes = np.diff(by_point)
    if len(x) > 1 or (changes >= 0).all() or (changes <= 0).all():
        return table.noting(f"{name!r} changes along with {names.quoted(x)}, and is not used.")
    return table.warning(
        f"{name!r} differs between design points but is not selected, so any effect of it is put "
        f"down to {names.quoted(x)}. If it is an input, pass a further --x {names.typed(name)}."
    )


def _was_set(
    table: Table, name: str, y: str, point: Codes, cell: Codes, label: Codes | None
) -> bool:
    sizes = np.bincount(cell)
    levels_at_point = np.bincount(point[first_rows(cell)])
    if 2 * np.count_nonzero(levels_at_point > 1) < len(levels_at_point):
        return False
    codes = table.codes(name)
    is_words = not is_numeric(table.frame[name]) and not mostly_numbers(table.frame[name])
    if np.median(sizes) < 2:
        # With one run for each combination, only a full crossing shows a design.
        points = len(levels_at_point)
        crossed = points > 2 and len(sizes) >= 0.8 * (codes.max() + 1) * points
        by_label = label is not None and combinations(label, codes) == label.max() + 1 < len(cell)
        leads = table.columns.index(name) < table.columns.index(y)
        set_apart = leads or is_words or _resolves_labels(point, cell, label)
        return bool(crossed and not by_label and sizes.max() == 1 and set_apart)
    equal = np.bincount(sizes).max() >= 0.8 * len(sizes)
    in_blocks = 1 + np.count_nonzero(cell[1:] != cell[:-1]) == len(sizes) and sizes.min() > 1
    return bool(equal or in_blocks)


def _resolves_labels(point: Codes, cell: Codes, label: Codes | None) -> bool:
    """Whether labels that repeat at a design point are distinct within each level."""
    if label is None:
        return False
    return combinations(point, label) < len(point) == combinations(cell, label)
