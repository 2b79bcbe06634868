"""The Experiment: runs of a simulation, grouped by design point."""

import hashlib
import os
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import InputError
from metamodel.data.arrays import Runs, flatten, floats, input_matrix, names_for, row_list
from metamodel.data.levels import (
    Codes,
    Floats,
    design_points,
    find_copies,
    first_rows,
    joint_codes,
    moments,
    sorted_codes,
)
from metamodel.data.space import InputSpace, describe_point
from metamodel.support.formatting import Printable, counted, listed, number, text_table
from metamodel.support.warnings import announce

_POINTS_SHOWN = 20


class Experiment(Printable):
    """Runs of a simulation, grouped by design point. It never changes once made.

    `y` is one value a run, or a row of replications for each row of `x` (rows may differ in
    length). A flat `x` is one input; several inputs are columns. `replication` labels runs that
    share random numbers. `controls` are outputs whose means, `control_means`, are known (zero
    unless given). `sigma` is the known standard deviation of a run.

    By design point, in increasing order: `x` (flat for one input), `inputs` (always a column an
    input), `mean`, `sd` (NaN with one run), `count` and `warmup` (observations dropped).

    By run, in the order given, and None for a summary: `y`, `point` (the index of its design
    point), `replication` (codes from 0, none twice at a point), `controls` (centred), `sigma`
    and `rows` (where the run stands in its source, from 1).

    `notes` say what was guessed, and `warnings` what was left out or needs attention.
    """

    inputs: Floats
    mean: Floats
    sd: Floats
    count: Codes
    x_names: tuple[str, ...]
    y_name: str
    warmup: Codes | None = None
    y: Floats | None = None
    point: Codes | None = None
    replication: Codes | None = None
    controls: Floats | None = None
    sigma: Floats | None = None
    rows: Codes | None = None
    control_names: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    source: str | None = None
    space: InputSpace

    def __init__(
        self,
        x: Any,
        y: Any,
        *,
        replication: Any = None,
        controls: Any = None,
        sigma: Any = None,
        control_means: Any = None,
        x_names: Iterable[str] | str | None = None,
        y_name: str | None = None,
        control_names: Iterable[str] | str | None = None,
    ) -> None:
        runs, named = flatten(x, y, replication, controls, sigma, control_means, control_names)
        inputs = names_for(x, x_names, runs.inputs.shape[1], "x", "x_names")
        (response,) = names_for(y, y_name, 1, "y", "y_name")
        self.__setstate__(vars(of_runs(runs, inputs, response, named)))
        announce(self.warnings)

    @classmethod
    def from_summary(
        cls,
        x: Any,
        mean: Any,
        sd: Any,
        count: Any,
        *,
        x_names: Iterable[str] | str | None = None,
        y_name: str | None = None,
    ) -> "Experiment":
        """From each design point's mean, standard deviation of a run, and count of runs."""
        inputs = input_matrix(x)
        columns = []
        for name, values in {"mean": mean, "sd": sd, "count": count}.items():
            column = floats(values, name)
            if column.shape != (len(inputs),) and (name == "mean" or column.ndim):
                raise InputError(
                    f"x has {counted(len(inputs), 'row')}, but {name} has shape {column.shape}."
                )
            columns.append(np.broadcast_to(column, len(inputs)))
        experiment = of_summary(
            inputs,
            np.column_stack(columns),
            np.arange(1, len(inputs) + 1),
            names_for(x, x_names, inputs.shape[1], "x", "x_names"),
            names_for(mean, y_name, 1, "y", "y_name")[0],
        )
        announce(experiment.warnings)
        return experiment

    @classmethod
    def from_frame(
        cls, frame: Any, *, x: Any = None, y: Any = None, **options: Any
    ) -> "Experiment":
        """From a pandas data frame, with the options of `read`."""
        # The readers are built on this module.
        from metamodel.data.reading import read_quietly

        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"from_frame needs a pandas DataFrame, not {type(frame).__name__}.")
        experiment = read_quietly(frame, x=x, y=y, **options)
        announce(experiment.warnings)
        return experiment

    @property
    def x(self) -> Floats:
        return self.inputs[:, 0] if self.inputs.shape[1] == 1 else self.inputs

    @property
    def n_points(self) -> int:
        return len(self.mean)

    @property
    def n_runs(self) -> int:
        return int(self.count.sum())

    def where(self, i: int) -> str:
        """Design point `i` in words, such as "interarrival = 20"."""
        return self.space.place(self.inputs[i])

    def subset(self, mask: Any) -> "Experiment":
        """The runs where `mask` is true; for a summary, the design points."""
        keep = np.asarray(mask)
        size, unit = (self.n_points, "design point") if self.y is None else (len(self.y), "run")
        if keep.dtype != bool or keep.shape != (size,):
            raise InputError(f"A subset needs one True or False for each of {counted(size, unit)}.")
        if not keep.any():
            raise InputError("The subset is empty: the mask is False everywhere.")
        if self.y is None or self.point is None or self.rows is None:
            changes = {
                name: getattr(self, name)[keep] for name in ("inputs", "mean", "sd", "count")
            }
        else:
            inputs = self.inputs[self.point]
            runs = Runs(inputs, self.y, self.rows, self.replication, self.controls, self.sigma)
            changes = _grouped(runs.take(keep))
            keep = np.bincount(self.point[keep], minlength=self.n_points) > 0
        warmup = None if self.warmup is None else self.warmup[keep]
        return with_fields({**vars(self), **changes, "warmup": warmup})

    def annotated(
        self,
        *,
        notes: Iterable[str] = (),
        warnings: Iterable[str] = (),
        source: str | None = None,
        warmup: Any = None,
    ) -> "Experiment":
        """A copy with further notes and warnings, a source, or the warm-up at each point."""
        changes: dict[str, Any] = {
            "notes": self.notes + _sentences(notes),
            "warnings": self.warnings + _sentences(warnings),
            "source": self.source if source is None else os.fspath(source),
        }
        if warmup is not None:
            cuts = floats(warmup, "warmup")
            if cuts.shape not in ((), (self.n_points,)) or not _whole(cuts, 0).all():
                raise InputError("warmup needs a count of observations for each design point.")
            changes["warmup"] = np.broadcast_to(cuts, self.n_points).astype(np.intp)
        return with_fields({**vars(self), **changes})

    def digest(self) -> str:
        """A SHA-256 fingerprint of the numbers, whatever the order of the rows."""
        sha = hashlib.sha256(repr(self.inputs.shape).encode())
        sha.update(_bits(self.inputs).tobytes())
        if self.y is None:
            sha.update(_bits(np.stack([self.mean, self.sd, self.count])).tobytes())
            return sha.hexdigest()
        # Sorting one word a run is many times faster than sorting by every column.
        words = np.zeros(len(self.y), "<u8")
        for name in ("point", "y", "replication", "controls", "sigma"):
            if (values := getattr(self, name)) is not None:
                sha.update(name.encode())
                for column in values.reshape(len(words), -1).T:
                    words ^= _bits(column)
                    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # SplitMix64
                        words ^= words >> np.uint64(31)
                        words *= np.uint64(multiplier)
        sha.update(np.sort(words).tobytes())
        return sha.hexdigest()

    def __str__(self) -> str:
        lines = [
            f"Experiment: {self.y_name} against {listed(self.x_names)}, "
            f"{counted(self.n_runs, 'run')} at {counted(self.n_points, 'design point')}"
            + (f", from {self.source}" if self.source else "")
        ]
        rows = [
            [*self.space.texts(self.inputs[i]), *map(number, (self.mean[i], self.sd[i])), f"{r:,}"]
            for i, r in enumerate(self.count[:_POINTS_SHOWN])
        ]
        lines.append(text_table([*self.x_names, "mean", "sd", "runs"], rows, left=0))
        if self.n_points > _POINTS_SHOWN:
            lines.append(f"and {counted(self.n_points - _POINTS_SHOWN, 'more design point')}")
        if self.control_names:
            lines.append(f"Controls: {listed(self.control_names)}.")
        return "\n".join([*lines, *self.notes, *(f"Warning: {text}" for text in self.warnings)])

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("An Experiment cannot be changed; use subset() or make a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __setstate__(self, fields: dict[str, Any]) -> None:
        for value in fields.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        vars(self).update(fields)


def of_runs(
    runs: Runs,
    x_names: tuple[str, ...],
    y_name: str,
    control_names: tuple[str, ...],
    locate: Callable[[Codes], str] = row_list,
) -> Experiment:
    """An Experiment of the usable runs. Its warnings are recorded, but not yet issued."""
    runs, warnings = _usable(runs, y_name, locate)
    fields = _grouped(runs)
    if runs.replication is not None:
        copies, clashes = find_copies(fields["point"], runs.replication, runs.y)
        if copies.any():
            warnings.append(
                f"Left out {counted(int(copies.sum()), 'run')} ({locate(runs.rows[copies])}) "
                "with the same design point, replication label and value as an earlier one: "
                "copies are not new replications."
            )
            fields = _grouped(runs.take(~copies))
        if clashes.any():
            warnings.append(
                "Replication labels repeat with other values at "
                f"{describe_point(x_names, runs.inputs[clashes.argmax()])} "
                f"({locate(runs.rows[clashes])}), so the labels are not used and every run "
                "counts as independent."
            )
            fields["replication"] = None
    labels = fields["replication"]
    unpaired = labels is not None and len(fields["mean"]) > 1 and labels.max() + 1 == len(labels)
    notes = ("No two runs share a label, so they count as independent.",) if unpaired else ()
    fields["replication"] = None if unpaired else labels
    names = {"x_names": x_names, "y_name": y_name, "control_names": control_names}
    return with_fields({**fields, **names, "notes": notes, "warnings": tuple(warnings)})


def of_summary(
    inputs: Floats,
    summary: Floats,
    rows: Codes,
    x_names: tuple[str, ...],
    y_name: str,
    locate: Callable[[Codes], str] = row_list,
) -> Experiment:
    """An Experiment from columns of mean, sd and count. Rows at one design point are pooled."""
    warnings = []
    keep = np.isfinite(summary[:, 0])
    if not keep.any():
        raise InputError(f"Every mean of {y_name} is missing or infinite.")
    if not keep.all():
        warnings.append(f"Left out {locate(rows[~keep])}, where the mean is missing or infinite.")
    inputs, rows, (mean, sd, count) = inputs[keep], rows[keep], summary[keep].T
    if (bad := ~_whole(count, 1)).any():
        raise InputError(f"A count must be a whole number of at least 1: {locate(rows[bad])}.")
    sd = np.where(count == 1, 0.0, sd)
    if (bad := ~(np.isfinite(sd) & (sd >= 0))).any():
        raise InputError(f"A standard deviation is missing or negative: {locate(rows[bad])}.")

    levels, point = design_points(inputs)
    same = joint_codes([point, *(sorted_codes(v)[1] for v in (mean, sd, count))], len(mean))
    # With no spread, equal rows can well be separate runs.
    copies = (first_rows(same)[same] != np.arange(len(mean))) & (sd > 0)
    if copies.any():
        warnings.append(f"Left out {locate(rows[copies])}: an exact copy of an earlier row.")
        point, mean, sd, count = (values[~copies] for values in (point, mean, sd, count))
    total = np.bincount(point, count)
    if len(levels) == len(point):
        centre, spread = np.bincount(point, mean), np.bincount(point, sd)
    else:
        with np.errstate(over="ignore", invalid="ignore"):
            centre = np.bincount(point, mean * (count / total[point]))
            squares = (count - 1) * sd**2 + count * (mean - centre[point]) ** 2
            spread = np.sqrt(np.bincount(point, squares) / np.maximum(total - 1, 1))
    return with_fields(
        {
            "inputs": levels,
            "mean": centre,
            "sd": np.where(total > 1, spread, np.nan),
            "count": total.astype(np.intp),
            "x_names": x_names,
            "y_name": y_name,
            "warnings": tuple(warnings),
        }
    )


def _usable(runs: Runs, y_name: str, locate: Callable[[Codes], str]) -> tuple[Runs, list[str]]:
    warnings = []
    for what, field in ((y_name, "y"), ("a control", "controls")):
        values = getattr(runs, field)
        if values is None or np.isfinite(values).all():
            continue
        keep = np.isfinite(values).reshape(len(values), -1).all(axis=1)
        if not keep.any():
            raise InputError(f"There are no usable runs: {what} is missing or infinite in all.")
        warnings.append(
            f"Left out {counted(int((~keep).sum()), 'run')} where {what} is missing or "
            f"infinite: {locate(runs.rows[~keep])}."
        )
        runs = runs.take(keep)
    if runs.sigma is not None and (bad := ~(np.isfinite(runs.sigma) & (runs.sigma > 0))).any():
        raise InputError(
            f"sigma must be a positive number, but is {runs.sigma[bad][0]:g} in "
            f"{locate(runs.rows[bad][:1])}."
        )
    return runs, warnings


def _grouped(runs: Runs) -> dict[str, Any]:
    inputs, point = design_points(runs.inputs)
    mean, sd, count = moments(runs.y, point)
    by_point = {"inputs": inputs, "mean": mean, "sd": sd, "count": count}
    return {**vars(runs), **by_point, "point": point}


def with_fields(fields: dict[str, Any]) -> Experiment:
    experiment = Experiment.__new__(Experiment)
    known = fields.get("space")
    kinds = (known.integers, known.labels) if known else ()
    space = InputSpace.around(fields["inputs"], fields["x_names"], *kinds)
    experiment.__setstate__({**fields, "space": space})
    return experiment


def _sentences(sentences: Iterable[str]) -> tuple[str, ...]:
    return (sentences,) if isinstance(sentences, str) else tuple(sentences)


def _whole(values: Floats, least: int) -> Any:
    return (values >= least) & (values < 1e15) & (values == np.floor(values))


def _bits(values: Any) -> Any:
    """Floats as integers, with one spelling of zero and of NaN."""
    plain = np.nan_to_num(np.asarray(values, "<f8") + 0.0, nan=-np.inf)
    return np.ascontiguousarray(plain, "<f8").view("<u8")
