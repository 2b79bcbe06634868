"""`read` and `read_groups`: from files to Experiments."""

from collections.abc import Mapping, Sequence
from typing import Any

from metamodel.data.experiment import Experiment, announced, with_fields
from metamodel.data.options import Names
from metamodel.data.pipeline import read_runs, read_runs_by
from metamodel.support.warnings import announce


def read(
    path: Any,
    *,
    x: Names = None,
    y: Names = None,
    replication: str | None = None,
    controls: Names = None,
    sigma: str | float | None = None,
    control_means: Any = None,
    where: Mapping[str, Any] | None = None,
    layout: str = "auto",
    step: str | None = None,
    steps: str = "auto",
    warmup: int | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    categorical: Names = None,
    integers: Names = None,
    from_step: float | None = None,
    count: int | None = None,
) -> Experiment:
    """Read runs from a file, a folder, a list of files, a stream, a data frame or "-".

    The format is recognised from the content. Columns that are not named are guessed where that
    is safe; the result's `notes` say what was guessed, and its `warnings` what was left out.

    x, y, replication, controls
        Column names, in any case or spacing. Several `y` are a column for each replication.
    sigma
        The known standard deviation of a run: a number or a column.
    control_means
        The controls' known means, each a number or a column: one, a list, or a mapping by name.
    where
        Keeps only the rows where each named column has a value, or one of a list of values.
    layout
        "long", "replication-columns", "point-columns" or "summary", if it cannot be told.
    step, steps, warmup
        For a file with a row for every step of a run: the column that counts steps; whether to
        take each run's "last" value, its "mean", or "none" if each row is a run; and how many
        steps to drop before the mean.
    sheet
        A workbook's sheet, by name or by number from 1.
    decimal, encoding
        "." or ",", and the text's encoding, where the file leaves them open.
    """
    return announced(read_runs(**locals()))


def read_groups(path: Any, by: str | Sequence[str], **options: Any) -> dict[str, Experiment]:
    """An Experiment for each value of the column `by`, in order. The options are `read`'s.

    Labels are text. With several columns, a label joins their values with ", ".
    """
    groups = read_runs_by(path, by, **options)
    announce(dict.fromkeys(text for group in groups.values() for text in group.warnings))
    return {label: with_fields(vars(group)) for label, group in groups.items()}
