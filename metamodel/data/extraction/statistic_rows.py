"""Tables with a row for each statistic, brought to a row for each run and a column for each."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from curves.errors import InputError
from metamodel.data.extraction.layouts import counting_columns, is_statistic, replication_columns
from metamodel.data.levels import combinations, first_rows, joint_codes
from metamodel.data.limits import check_shape
from metamodel.data.options import Options
from metamodel.data.tables import names
from metamodel.data.tables.cells import factorize, is_numeric, mostly_numbers
from metamodel.data.tables.table import Table
from metamodel.region import label_text

_NAMING = (
    "(?:statistic|stat|metric|(?:performance)?measure|kpi|indicator|out(?:put|come)"
    "|response|variable)(?:name)?",
)
_DESCRIBING = ("stat(?:istic)?type|units?|database.*",)


def with_statistics_as_columns(table: Table, options: Options) -> Table:
    """The table as it is, unless one of its columns says what the numbers of each row are."""
    values = replication_columns(table, ()) or [n for n in table.columns if names.key(n) == "value"]
    values = values or counting_columns(table)
    asked = table.named(*options.x, *options.by, *options.where)
    naming = _naming_column(table, options, asked) if values else None
    if naming is None:
        return table
    table = table.without_missing([naming], "row")
    if "time unit" in table.aside and table.varies("time unit"):
        units = names.quoted(table.levels("time unit")[0])
        raise InputError(f"The reports in {table.source} differ in their unit of time: {units}.")
    others = [name for name in table.columns if name not in (naming, *values)]
    keys = [name for name in others if name in asked or _describes_runs(table, name, naming)]
    group = joint_codes([table.groups(keys), table.file_codes()])
    statistic, titles = factorize(_distinct_names(table, naming, group, set(others) - {*keys}))
    # Rows that still cannot be told apart are further runs.
    repeat = pd.Series(group).groupby([group, statistic]).cumcount().to_numpy()
    group = pd.factorize(joint_codes([group, repeat]))[0]
    rows, width = first_rows(group), len(values)
    check_shape(table.source, len(rows) * width, len(titles))
    cells = np.full((len(rows), width, len(titles)), None, object)
    cells[group, :, statistic] = table.frame[values].to_numpy(object)
    runs = replace(table, frame=table.frame[keys]).take(rows.repeat(width))
    if width > 1:
        numbers = [int(re.findall(r"\d{1,15}", names.without_unit(name))[-1]) for name in values]
        runs = runs.with_column(runs.spare_name("replication"), np.tile(numbers, len(rows)))
    # Messages give the row of the statistic that was asked for.
    for found in names.matches("".join(options.responses[-1:]), titles)[:1]:
        own = np.flatnonzero(statistic == titles.index(found))
        rows[group[own]] = own
    index = table.frame.index[rows.repeat(width)]
    outputs = pd.DataFrame(cells.reshape(len(index), -1), index, [*map(runs.spare_name, titles)])
    frame = pd.concat([runs.frame.set_axis(index), outputs], axis=1)
    inputs = tuple(n for n in keys if n not in table.aside and not names.is_key(n))
    runs = replace(runs, frame=frame, inputs=inputs, settings=()).with_numbers()
    # A file with fewer replications than another has no runs in the columns that it lacks.
    made = outputs.notna().any(axis=1).to_numpy()
    return (runs.take(made) if table.files and made.any() else runs).noting(
        f"Read each row as the statistic that {naming!r} names"
        + (f", and each of {names.quoted(values, 3)} as a replication." if width > 1 else ".")
    )


def _naming_column(table: Table, options: Options, asked: set[str]) -> str | None:
    if options.layout not in ("auto", "replication-columns") or table.named(*options.responses):
        return None
    texts = [
        n for n in table.columns if n not in table.aside and not mostly_numbers(table.frame[n])
    ]
    holding = [
        name
        for name in texts
        if any(names.matches(y, [*map(str, table.levels(name)[0])]) for y in options.responses)
    ]
    naming = names.first_meaning(holding or texts, _NAMING) or next(iter(holding), None)
    if naming is None or naming in asked:
        return None
    # With one statistic, --y can give it any name.
    return naming if holding or not options.y or table.varies(naming) else None


def _describes_runs(table: Table, name: str, naming: str) -> bool:
    """Each setting has all the statistics, where a unit or a mean goes with one."""
    if name in (*(table.inputs or ()), *table.settings):
        return True
    if is_statistic(name) or names.means(name, _DESCRIBING):
        return False
    levels = table.distinct([name])
    by_file = len(np.unique(table.file_codes())) == combinations(
        table.file_codes(), table.codes(name)
    )
    crossed = 2 * table.distinct([name, naming]) > levels * table.distinct([naming])
    return crossed or by_file or names.means(name, names.LABEL + names.SCENARIO)


def _distinct_names(table: Table, naming: str, group: np.ndarray, described: set[str]) -> pd.Series:
    """Where a statistic has a row for its average and one for its maximum, a word tells which."""
    titles = table.frame[naming].map(lambda cell: names.tidy(label_text(cell)))
    for name in table.columns:
        if name in described and not is_numeric(table.frame[name]):
            words = table.frame[name].map(label_text)
            by_name = words.groupby([group, titles.to_numpy()]).transform("nunique")
            clashing = titles.isin(titles[by_name > 1])
            plain = words.str.contains(r"(?i)\b(?:average|mean|avg|value)\b")
            titles = titles.mask(clashing & ~plain, titles + " (" + words + ")")
    return titles
