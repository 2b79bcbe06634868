"""The Table: what every file format is read into, before its columns are given roles."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import InputError
from metamodel.data.arrays import row_list
from metamodel.data.grouping import GroupedRuns
from metamodel.data.kinds import Kinds
from metamodel.data.levels import (
    Codes,
    Floats,
    Mask,
    counts_up,
    joint_codes,
    level_codes,
    sorted_codes,
)
from metamodel.data.options import Options
from metamodel.data.tables import names
from metamodel.data.tables.categories import coded, holds_labels, loses_labels, natural_order
from metamodel.data.tables.cells import (
    CellError,
    Notation,
    decimal_mark,
    factorize,
    is_error,
    is_number,
    is_numeric,
    mostly_numbers,
    readings,
    to_numbers,
)
from metamodel.region import Label, label_text
from metamodel.support.formatting import counted, listed

# A row's place is its number plus this much for each file before its own.
FILE_STRIDE = 2**32


@dataclass(frozen=True)
class Table:
    """Named columns, indexed by each row's place in its source.

    `inputs` is None unless the format says which columns are inputs, or they can be `inferred`
    from the order that it gives its runs. Otherwise `settings` are known to be inputs, and others
    may be too. A `keyed` table was joined with another. `aside` holds columns that
    can be asked for by name but are never guessed, such as an index. A `borrowed` table shares
    its memory with the caller's data frame. A `finished` one cannot hold a run that was cut off.
    If the response's feature was `taken_within` each run, its column already holds that.
    """

    frame: pd.DataFrame
    source: str
    files: tuple[str, ...] = ()
    notation: Notation = field(default_factory=Notation)
    headless: bool = False
    borrowed: bool = False
    finished: bool = False
    taken_within: bool = False
    inferred: bool = False
    keyed: bool = False
    inputs: tuple[str, ...] | None = None
    settings: tuple[str, ...] = ()
    response: str | None = None
    controls: tuple[str, ...] = ()
    aside: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def columns(self) -> list[str]:
        return self.frame.columns.tolist()

    def __len__(self) -> int:
        return len(self.frame)

    def noting(self, *notes: str) -> "Table":
        return replace(self, notes=self.notes + notes)

    def warning(self, *warnings: str) -> "Table":
        return replace(self, warnings=self.warnings + warnings)

    def take(self, rows: Mask | Codes) -> "Table":
        return replace(self, frame=self.frame.iloc[rows])

    def with_column(self, name: str, values: Any) -> "Table":
        frame = self.frame.copy(deep=False)
        frame[name] = values
        return replace(self, frame=frame)

    def with_settings(self, columns: Iterable[str]) -> "Table":
        """With these columns known to be inputs, and put first, as in a design."""
        new = [n for n in columns if not names.means(n, names.LABEL + names.SCENARIO + names.INDEX)]
        frame = self.frame[[*new, *(name for name in self.columns if name not in new)]]
        if self.inputs is None:
            return replace(self, frame=frame, settings=(*self.settings, *new))
        return replace(self, frame=frame, inputs=(*self.inputs, *new))

    def find(self, name: str, flag: str) -> str:
        return names.find(name, self.columns, flag, self.source)

    def named(self, *asked: object) -> set[str]:
        """The columns that these names can mean."""
        return {found for name in asked for found in names.meant(str(name), self.columns)}

    def spare_name(self, name: str) -> str:
        while name in self.frame.columns:
            name += "_"
        return name

    def places(self, places: Any) -> str:
        """Such as "rows 4 and 9", with the names of the files when there are several."""
        file, row = np.divmod(np.asarray(places), FILE_STRIDE)
        if not self.files:
            return row_list(row)
        used = pd.unique(file)
        shown = [f"{row_list(row[file == i])} of {self.files[i]}" for i in used[:3]]
        return listed(shown + [f"rows of {len(used) - 3:,} more files"] * (len(used) > 3))

    def rows(self, which: Any) -> str:
        return self.places(self.frame.index[which])

    def file_codes(self) -> Codes:
        return self.frame.index.to_numpy() // FILE_STRIDE

    def described(self, runs: GroupedRuns) -> GroupedRuns:
        """The runs with this table's source and remarks, which come before their own."""
        return replace(
            runs,
            source=self.source,
            notes=self.notes + runs.notes,
            warnings=self.warnings + runs.warnings,
            rows=runs.rows % FILE_STRIDE if self.files and runs.rows is not None else runs.rows,
        )

    def as_inputs(self, x: tuple[str, ...], options: Options) -> tuple["Table", Kinds]:
        """The table with these columns as numbers. A category becomes the places of its labels."""
        categorical = tuple(self.find(name, "--categorical") for name in options.categorical)
        integers = tuple(self.find(name, "--integer") for name in options.integers)
        table = self
        labels: dict[str, tuple[Label, ...]] = dict.fromkeys(x, ())
        for name in x:
            if name in categorical or holds_labels(self.frame[name]):
                codes, labels[name] = coded(self.frame[name])
                table = table.with_column(name, codes)
        kinds = Kinds(x, tuple(labels.values()), categorical, integers)
        return table.as_numbers(x, "--categorical").without_missing(x, "row"), kinds

    def as_numbers(self, columns: Iterable[str], remedy: str = "") -> "Table":
        table = self
        for name in columns:
            if not is_numeric(self.frame[name]):
                table = table.with_column(name, self.numbers(name, remedy))
        return table

    def with_numbers(self) -> "Table":
        """Convert the text columns that hold only numbers; the others wait until needed."""
        texts = {name: column for name, column in self.frame.items() if not is_numeric(column)}
        texts = {name: column for name, column in texts.items() if mostly_numbers(column)}
        if not texts:
            return self
        notation = self.notation
        if notation.seen is None:
            sample = (cell for column in texts.values() for cell in column.iloc[:5000])
            notation = replace(notation, seen=decimal_mark(sample))
        declared, groups = self.named(*notation.categorical), self.named(*notation.groups)
        columns, remarked = dict(self.frame.items()), defaultdict(list)
        for name, column in texts.items():
            try:
                values, remarks = to_numbers(column, notation)
            except CellError:
                continue
            absent = column[np.isnan(values)].dropna()
            if name in declared and loses_labels(column, values):
                continue
            if name in groups and column.nunique() - absent.nunique() > pd.Series(values).nunique():
                continue
            if errors := [cell for cell in absent.unique() if is_error(cell)]:
                # Missing as well, but no blank that the cell above could fill.
                values = np.where(column.isin(errors), -np.inf, values)
            # Long seeds would merge as floats.
            is_label = names.means(name, names.LABEL)
            if not (is_label and (np.abs(values[~np.isinf(values)]) > 2**53).any()):
                columns[name] = values
            for remark in remarks:
                remarked[remark].append(name)
        notes = [f"In {names.quoted(found)}, read {remark}." for remark, found in remarked.items()]
        frame = pd.DataFrame(columns, index=self.frame.index)
        return replace(self, frame=frame, notation=notation).noting(*notes)

    def present(self, name: str) -> Mask:
        column = self.frame[name]
        return np.isfinite(column.to_numpy()) if is_numeric(column) else self.levels(name)[1] >= 0

    def without_missing(self, columns: Iterable[str], noun: str) -> "Table":
        """Leave out, with a warning, the rows where any of these columns has no usable value."""
        table = self
        for name in columns:
            keep = table.present(name)
            if not keep.any():
                raise InputError(f"In {self.source}, {name!r} is missing or infinite in every row.")
            if not keep.all():
                table = table.take(keep).warning(
                    f"Left out {counted(int((~keep).sum()), noun)} where {name!r} is missing or "
                    f"infinite: {table.rows(~keep)}."
                )
        return table

    def numbers(self, name: str, remedy: str = "") -> Floats:
        """A column as numbers, NaN where missing. Other text is an error.

        `remedy` is the flag that would make a category of the column.
        """
        column = self.frame[name]
        try:
            return to_numbers(column, self.notation)[0]
        except CellError as error:
            cell = column.iloc[error.position]
            groups = f" If it names groups to compare, pass --by {names.typed(name)}."
            advice = "" if mostly_numbers(column) else groups
            if remedy and (advice or not is_number(cell)):
                advice += f" If its values are labels, pass {remedy} {names.typed(name)}."
            raise InputError(
                f"{self.source}, {self.rows([error.position])}: column {name!r} holds "
                f"{str(cell)[:60]!r}, which {error}." + advice
            ) from None

    def levels(self, name: str) -> tuple[Any, Codes]:
        """A column's distinct values in order, and each row's code. Empty cells get -1."""
        column = self.frame[name]
        if is_numeric(column):
            values = column.to_numpy()
            if values.dtype.kind != "f":
                return sorted_codes(values)
            present = np.isfinite(values)
            if present.all():
                return level_codes(values)
            codes = np.full(len(values), -1, np.intp)
            distinct, codes[present] = level_codes(values[present])
            return distinct, codes
        codes, cells = factorize(column)
        texts = ["" if is_error(cell) else label_text(cell) for cell in cells]
        ordered = sorted(set(texts) - {""}, key=natural_order)
        place = {text: i for i, text in enumerate(ordered)}
        return ordered, np.array([*(place.get(text, -1) for text in texts), -1], np.intp)[codes]

    def codes(self, name: str) -> Codes:
        """As `levels`, with empty cells as one more level."""
        distinct, codes = self.levels(name)
        return np.where(codes < 0, len(distinct), codes) if codes.min(initial=0) < 0 else codes

    def groups(self, columns: Iterable[str]) -> Codes:
        """One code for each combination of these columns' values."""
        return joint_codes(map(self.codes, columns), len(self))

    def distinct(self, columns: Iterable[str]) -> int:
        return int(self.groups(columns).max()) + 1

    def fixed_within(self, group: str, columns: Iterable[str]) -> list[str]:
        """Those that vary, but never within a group. Empty cells do not count."""
        return [
            name
            for name in columns
            if name not in self.aside
            and not names.means(name, names.SCENARIO)
            and self.varies(name)
            and (known := self.take(self.present(name))).distinct([group, name])
            == known.distinct([group])
        ]

    def is_counter(self, name: str) -> bool:
        """Whether a column just counts the rows."""
        return is_numeric(column := self.frame[name]) and counts_up(column.to_numpy())

    def varies(self, name: str) -> bool:
        column = self.frame[name]
        if is_numeric(column):
            for part in (column.iloc[:64].to_numpy(), column.to_numpy()):
                if len(finite := part[np.isfinite(part)]) and finite.max() > finite.min():
                    return True
            return False
        return len(self.levels(name)[0]) > 1

    def equals(self, name: str, wanted: Iterable[Any], flag: str = "--where") -> Mask:
        """The rows where a column has one of the wanted values, as a number or as text."""
        distinct, codes = self.levels(name)
        chosen = np.zeros(len(distinct) + 1, bool)
        for value in wanted:
            found = _same_levels(distinct, label_text(value))
            if not found.any():
                raise InputError(
                    f"No row of {self.source} has {name!r} = {label_text(value)!r} (for {flag}). "
                    f"Its values are {names.quoted(map(label_text, distinct), 12) or 'missing'}."
                )
            chosen[:-1] |= found
        return chosen[codes]


def _same_levels(distinct: Any, text: str) -> Mask:
    if isinstance(distinct, np.ndarray):
        if distinct.dtype.kind != "f" and text.isdecimal() and len(text) < 19:
            return distinct == int(text)
        value = next(iter(readings(text).values()), np.nan)
        if value % 1 == 0 and (distinct == value).any():
            return distinct == value
        return np.isclose(distinct, value, rtol=1e-13, atol=0)
    exact = np.array([level == text for level in distinct], bool)
    if exact.any():
        return exact
    number = readings(text).get(".", np.nan)
    word = text.strip('"').casefold()
    same = [level.casefold() == word or readings(level).get(".") == number for level in distinct]
    return np.array(same, bool)
