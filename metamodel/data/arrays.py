"""A caller's arrays, lists and pandas objects, checked and flattened to one row a run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import InputError, suggestion
from metamodel.data.levels import Codes, Floats, Mask, dense_codes, sorted_codes
from metamodel.support.arguments import finite_number
from metamodel.support.floats import floats
from metamodel.support.formatting import counted, listed


@dataclass(frozen=True)
class Runs:
    """Arrays with one row a run, before they are grouped by design point."""

    inputs: Floats
    y: Floats
    rows: Codes
    replication: Codes | None = None
    controls: Floats | None = None
    sigma: Floats | None = None
    # Where a run is several trials, how many. Once they are checked, `y` is the share of successes.
    trials: Floats | None = None

    def take(self, keep: Mask) -> "Runs":
        kept = {name: array[keep] for name, array in vars(self).items() if array is not None}
        if self.replication is not None:
            kept["replication"] = dense_codes(kept["replication"])
        return replace(self, **kept)


def input_matrix(x: Any) -> Floats:
    """`x` with a row for each point or run and a column for each input."""
    inputs = floats(list(x.values()), "x").T if isinstance(x, Mapping) else floats(x, "x")
    if inputs.ndim not in (1, 2):
        raise InputError(f"x must be flat or have a column an input, not shape {inputs.shape}.")
    if inputs.size == 0:
        raise InputError("x is empty: there are no runs.")
    inputs = inputs.reshape(len(inputs), -1)
    if not np.isfinite(inputs).all():
        rows = np.flatnonzero(~np.isfinite(inputs).all(axis=1)) + 1
        raise InputError(f"x is missing or infinite in {row_list(rows)}.")
    return inputs


def is_whole(values: Floats, least: int) -> Mask:
    return (values >= least) & (values < 1e15) & (values == np.floor(values))


def row_list(rows: Any) -> str:
    """Such as "row 4" or "rows 4, 9 and 12"."""
    distinct = pd.unique(np.asarray(rows))
    more = [f"{len(distinct) - 8:,} more"] if len(distinct) > 8 else []
    return f"row{'s' * (len(distinct) > 1)} {listed([*distinct[:8], *more], 9)}"


def names_for(values: Any, given: Any, count: int, stem: str, what: str) -> tuple[str, ...]:
    """The names given, else those that `values` carries, else x or x1, x2 and so on."""
    if given is None:
        if isinstance(values, Mapping):
            given = list(values)
        elif isinstance(values, pd.DataFrame) and stem != "y":
            given = None if isinstance(values.columns, pd.RangeIndex) else list(values.columns)
        elif isinstance(values, pd.Series) and isinstance(values.name, str):
            given = values.name
    if given is None:
        numbered = count > 1 or stem == "c"
        return tuple(f"{stem}{i + 1}" for i in range(count)) if numbered else (stem,)
    names = tuple(map(str, given)) if np.iterable(given) and not isinstance(given, str) else None
    names = (str(given),) if names is None else names
    if len(names) != count or len(set(names)) != count:
        raise InputError(f"{what} needs {counted(count, 'distinct name')}, not {list(names)}.")
    return names


def _unravel(values: Any) -> tuple[Any, Codes | None]:
    """Rows of unequal length end to end, with their lengths; anything else as it is."""
    holds_rows = isinstance(values, list | tuple) or (
        isinstance(values, np.ndarray | pd.Series) and values.dtype == object and values.ndim == 1
    )
    if not holds_rows or not len(values):
        return values, None
    if not all(map(_is_row, values)):
        return values, None
    lengths = np.array([len(row) for row in values])
    if lengths.min() == lengths.max():
        return list(values), None
    return [item for row in values for item in row], lengths


def _is_row(row: Any) -> bool:
    return (
        row.ndim > 0 if isinstance(row, np.ndarray) else isinstance(row, list | tuple | pd.Series)
    )


class ResponseLayout:
    """How `y` was laid out, so that the other arguments can be flattened to match."""

    def __init__(self, y: Any) -> None:
        y, lengths = _unravel(y)
        values = floats(y, "y")
        if values.ndim not in ((1, 2) if lengths is None else (1,)):
            raise InputError(
                f"y must be flat or shaped (points, replications), not shape {values.shape}."
            )
        if values.size == 0:
            raise InputError("y is empty: there are no runs.")
        self.y = values.ravel()
        self.shape = values.shape
        self.n_rows = len(values) if lengths is None else len(lengths)
        self.lengths = lengths
        self.row = np.arange(self.n_rows)
        self.column: Codes | None = None
        if lengths is not None or len(self.y) > self.n_rows:
            widths = np.full(self.n_rows, values.shape[-1]) if lengths is None else lengths
            self.row = self.row.repeat(widths)
            self.column = np.arange(len(self.y)) - (np.cumsum(widths) - widths)[self.row]

    def _flat(self, values: Any, what: str) -> Any:
        values, lengths = _unravel(values)
        if lengths is not None and not np.array_equal(lengths, self.lengths):  # type: ignore[arg-type]
            raise InputError(f"The rows of {what} differ in length from those of y.")
        return values

    def _mismatch(self, what: str, shape: tuple[int, ...], wanted: str) -> InputError:
        return InputError(f"{what} has shape {shape} and y has shape {self.shape}: give {wanted}.")

    def per_run(self, values: Any, what: str) -> Floats:
        """One number for all, one for each row of `y`, or one for each run."""
        array = floats(self._flat(values, what), what)
        if array.ndim == 0:
            return np.full(len(self.y), array)
        if array.shape in ((self.n_rows,), (self.n_rows, 1)):
            return array.ravel()[self.row]
        if array.shape in (self.shape, self.y.shape):
            return array.ravel()
        raise self._mismatch(what, array.shape, "a number, or one for each row of y or each run")

    def controls(self, values: Any) -> Floats:
        """A row for each run and a column for each control."""
        if isinstance(values, Mapping):
            columns = [self.controls(column) for column in values.values()]
            if any(column.shape[1] != 1 for column in columns):
                raise InputError("Each named control needs one value for each run.")
            return np.hstack(columns) if columns else np.empty((len(self.y), 0))
        array = floats(self._flat(values, "controls"), "controls")
        if array.shape in (self.shape, self.y.shape) or (
            array.ndim > 1 and array.shape[:-1] in (self.shape, self.y.shape)
        ):
            return array.reshape(len(self.y), array.size // len(self.y))
        raise self._mismatch("controls", array.shape, "one value of each control for each run")

    def labels(self, replication: Any) -> Codes | None:
        if replication is None:
            return self.column
        try:
            labels = np.asarray(self._flat(replication, "replication"))
        except ValueError as error:
            raise InputError("The rows of replication differ in length from y's.") from error
        if len(self.shape) == 2 and labels.shape == self.shape[1:]:
            labels = np.broadcast_to(labels, self.shape)
        if labels.shape not in (self.shape, self.y.shape):
            raise self._mismatch("replication", labels.shape, "one label for each run")
        labels = labels.ravel()
        if (missing := pd.isna(labels)).any():
            raise InputError(f"replication is missing in {row_list(self.row[missing] + 1)}.")
        return sorted_codes(_sortable(labels) if labels.dtype == object else labels)[1]


def _sortable(labels: Any) -> Any:
    try:
        return floats(labels, "replication")
    except InputError:
        return np.array([str(label) for label in labels])


def means_by_name(
    means: Any, names: Sequence[str], option: str = "control_means"
) -> dict[str, Any]:
    """The known mean of each control, from a number, a sequence or a mapping."""
    if means is None:
        return {}
    if not names:
        raise InputError(f"{option} is given, but there are no controls.")
    if isinstance(means, pd.Series) and all(isinstance(key, str) for key in means.index):
        means = means.to_dict()
    if isinstance(means, Mapping):
        for name in map(str, means):
            if name not in names:
                raise InputError(
                    f"{option} names {name!r}, which is not a control."
                    f"{suggestion(name, names)} The controls are {listed(map(repr, names))}."
                )
        return {str(name): mean for name, mean in means.items() if mean is not None}
    if isinstance(means, str) or not np.iterable(means):
        return dict.fromkeys(names, means)
    means = list(means)
    if len(means) == len(names):
        return dict(zip(names, means, strict=True))
    if len(names) == 1:
        return {names[0]: means}
    raise InputError(
        f"{option} has {counted(len(means), 'value')} for {counted(len(names), 'control')}."
    )


def stderr_of_means(given: Any, means: Any, names: Sequence[str]) -> Floats | None:
    """By control, the standard error of its stated mean. None if all the means are exact."""
    errors = means_by_name(given, names, "control_stderr")
    for name, error in errors.items():
        if finite_number(f"control_stderr of {name}", error) < 0:
            raise InputError(f"control_stderr of {name} cannot be negative.")
        if error and len(np.unique(means_by_name(means, names).get(name, 0))) > 1:
            raise InputError(
                f"The stated mean of {name} differs between runs, so its errors there may or may "
                "not be the same. control_stderr is for one estimate that serves all runs: rescale "
                "the control to have one mean."
            )
    found = np.array([errors.get(name, 0) for name in names], dtype=float)
    return found if found.any() else None


def flatten(
    inputs: Floats,
    shape: ResponseLayout,
    replication: Any,
    controls: Any,
    sigma: Any,
    means: Any,
    control_names: Any,
) -> tuple[Runs, tuple[str, ...]]:
    """The runs, and the names of their controls."""
    if len(inputs) != shape.n_rows:
        raise InputError(
            f"x has {counted(len(inputs), 'row')} and y has {shape.n_rows:,}: x needs a row for "
            "each row of y. Several inputs are columns of x, and replications are columns of y."
        )
    centred = None if controls is None else shape.controls(controls)
    count = 0 if centred is None else centred.shape[1]
    if isinstance(controls, pd.DataFrame) and controls.shape[1] != count:
        controls = None  # its columns are replications, and name nothing
    names = names_for(controls, control_names, count, "c", "control_names")
    for name, mean in means_by_name(means, names).items():
        known = shape.per_run(mean, f"the mean of {name}")
        if not np.isfinite(known[np.isfinite(shape.y)]).all():
            raise InputError(f"The known mean of {name} is missing or infinite.")
        assert centred is not None
        with np.errstate(over="ignore", invalid="ignore"):
            centred[:, names.index(name)] -= known
    runs = Runs(
        inputs=inputs if shape.column is None else inputs[shape.row],
        y=shape.y,
        rows=shape.row + 1,
        replication=shape.labels(replication),
        controls=centred if count else None,
        sigma=None if sigma is None else shape.per_run(sigma, "sigma"),
    )
    return runs, names
