"""Where output may go, and tables as CSV."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from curves.errors import InputError
from metamodel.data.tables.cells import Notation
from metamodel.support.files import write_atomically

PathLike = str | os.PathLike[str]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_PLAIN = Notation()


def check_target(path: PathLike, inputs: Iterable[Any], extensions: Sequence[str] = ()) -> None:
    """Refuse, before any work, a path that cannot be written or that would replace an input."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The output must be a path, not {type(path).__name__}.")
    target = Path(path)
    if any(_is_read_from(source, target) for source in inputs):
        raise InputError(f"{target} is an input, and is not overwritten. Choose another path.")
    if extensions and target.suffix.lower() not in extensions:
        raise InputError(
            f"Cannot tell the format of {target}: its name must end in {', '.join(extensions)}."
        )
    if not os.path.isdir(target.parent):
        raise InputError(f"Cannot write {target}: there is no folder {target.parent}.")
    if os.path.isdir(target):
        raise InputError(f"Cannot write {target}: it is a folder.")


def _is_read_from(source: Any, target: Path) -> bool:
    """Whether the target is this input, or a file of data in this folder of inputs."""
    try:
        if os.path.isdir(source) and target.suffix.lower() in (".csv", ".json"):
            return target.exists() and os.path.samefile(source, target.parent)
        return os.path.samefile(source, target)
    except (OSError, TypeError, ValueError):
        return False  # What is missing, or is no file at all, cannot be lost.


def write_csv(table: pd.DataFrame, path: PathLike, like: Notation = _PLAIN) -> Path:
    try:
        return write_atomically(path, csv_text(table, like).encode(like.encoding))
    except UnicodeError as error:
        raise InputError(f"Cannot write {path} as {like.encoding}: {error}.") from None


def csv_text(table: pd.DataFrame, like: Notation = _PLAIN) -> str:
    """At full precision. Text that a spreadsheet would run as a formula gets an apostrophe."""

    def inert(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
        return f"'{cell}" if risky else cell

    safe = table.map(inert).rename(columns=inert)
    return str(safe.to_csv(index=False, lineterminator="\n", sep=like.delimiter, decimal=like.mark))
