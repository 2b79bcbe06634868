"""Columns of labels: telling them from numbers, and coding each label by its place."""

import re
from typing import Any

import numpy as np
import pandas as pd

from metamodel.data.levels import Floats, first_rows, level_codes
from metamodel.data.tables.cells import factorize, is_blank, is_missing, is_number, is_numeric
from metamodel.data.tables.names import unguarded
from metamodel.region.space import SWITCH, Label, label_text

# These mark a missing number, but among labels they are as likely the name of a policy.
_ALSO_LABELS = re.compile(r"none|nil|missing|undefined|[+-]?(?:inf|infinity|∞)|-+", re.IGNORECASE)
_SWITCHES = ({"true"}, {"false"}, {"true", "false"})


def holds_labels(column: pd.Series) -> bool:
    """Whether every value is a word, or true or false. One number makes the words strays."""
    if is_numeric(column):
        return False
    cells = [cell for cell in factorize(column)[1] if not is_missing(cell)]
    return bool(cells) and all(
        isinstance(cell, str | bool | np.bool_) and not is_number(cell) for cell in cells
    )


def loses_labels(column: pd.Series, values: Floats) -> bool:
    """Whether a label such as 01, 1.10 or "none" would not be written again as it was typed."""
    codes, cells = factorize(column)
    for cell, value in zip(cells, values[first_rows(codes + 1)[1:]].tolist(), strict=True):
        text = unguarded(cell.strip()).replace(",", ".") if isinstance(cell, str) else None
        if text is None or value != value:
            if text and _ALSO_LABELS.fullmatch(text):
                return True
        elif text != label_text(value) and (text != repr(value) or text.endswith(".0")):
            return True
    return False


def coded(column: pd.Series) -> tuple[Floats, tuple[Label, ...]]:
    """Each cell's place among the labels, NaN where it is missing, and the labels in order."""
    codes, cells = factorize(column)
    found = [_label(cell) for cell in cells]
    labels: tuple[Label, ...]
    words = {str(label).lower() for label in found if not is_missing(label)}
    if words in _SWITCHES and not any(label and is_missing(label) for label in found):
        labels = SWITCH
        found = [None if label is None else str(label).lower() == "true" for label in found]
    else:
        numbers = [i for i, label in enumerate(found) if isinstance(label, float)]
        levels, merged = level_codes(np.array([found[i] for i in numbers], float))
        for i, level in zip(numbers, levels[merged].tolist(), strict=True):
            found[i] = level
        distinct = {label_text(label): label for label in found if label is not None}
        labels = tuple(sorted(distinct.values(), key=natural_order))
    place = {label_text(label): code for code, label in enumerate(labels)}
    places = [np.nan if label is None else place[label_text(label)] for label in found]
    return np.array([*places, np.nan])[codes], labels


def _label(cell: Any) -> Label | None:
    cell = cell.item() if isinstance(cell, np.generic) else cell
    if isinstance(cell, float):
        if not np.isfinite(cell):
            return "inf" if cell > 0 else None
        return int(cell) if cell % 1 == 0 else cell
    if isinstance(cell, bool | int):
        return cell
    text = unguarded(str(cell).strip())
    absent = is_blank(cell) or (is_missing(text) and not _ALSO_LABELS.fullmatch(text))
    return None if absent else text


def natural_order(label: Label) -> tuple[Any, ...]:
    """Numbers come first, and "run 2" before "run 10"."""
    if not isinstance(label, str):
        return (0, label)
    parts = re.split(r"(\d+)", label)
    return (1, [(len(part) if part.isdecimal() else 0, part) for part in parts])
