"""The Experiment: runs of a simulation, grouped by design point."""

import hashlib
import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import InputError
from metamodel.data.arrays import Runs, Shape, flatten, floats, is_whole, names_for
from metamodel.data.grouping import GroupedRuns, by_point, of_runs, of_summary
from metamodel.data.levels import Floats
from metamodel.data.options import Names
from metamodel.data.pipeline import read_runs
from metamodel.data.space import SWITCH, label_text
from metamodel.data.tables.given import given_inputs
from metamodel.support.formatting import Printable, counted, listed, number, text_table
from metamodel.support.warnings import announce

_POINTS_SHOWN = 20


class Experiment(GroupedRuns, Printable):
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
        categorical: Names = None,
        integers: Names = None,
    ) -> None:
        shape = Shape(y)
        inputs, kinds = given_inputs(x, shape.n_rows, x_names, categorical, integers)
        runs, named = flatten(
            inputs, shape, replication, controls, sigma, control_means, control_names
        )
        (response,) = names_for(y, y_name, 1, "y", "y_name")
        self.__setstate__(vars(of_runs(runs, kinds, response, named)))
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
        categorical: Names = None,
        integers: Names = None,
    ) -> "Experiment":
        """From each design point's mean, standard deviation of a run, and count of runs."""
        inputs, kinds = given_inputs(x, floats(mean, "mean").size, x_names, categorical, integers)
        columns = []
        for name, values in {"mean": mean, "sd": sd, "count": count}.items():
            column = floats(values, name)
            if column.shape != (len(inputs),) and (name == "mean" or column.ndim):
                raise InputError(
                    f"x has {counted(len(inputs), 'row')}, but {name} has shape {column.shape}."
                )
            columns.append(np.broadcast_to(column, len(inputs)))
        (response,) = names_for(mean, y_name, 1, "y", "y_name")
        rows = np.arange(1, len(inputs) + 1)
        return announced(of_summary(inputs, np.column_stack(columns), rows, kinds, response))

    @classmethod
    def from_frame(
        cls, frame: Any, *, x: Any = None, y: Any = None, **options: Any
    ) -> "Experiment":
        """From a pandas data frame, with the options of `read`."""
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"from_frame needs a pandas DataFrame, not {type(frame).__name__}.")
        return announced(read_runs(frame, x=x, y=y, **options))

    @property
    def x(self) -> Floats:
        return self.inputs[:, 0] if self.inputs.shape[1] == 1 else self.inputs

    @property
    def n_points(self) -> int:
        return len(self.mean)

    @property
    def n_runs(self) -> int:
        return int(self.count.sum())

    @property
    def heterogeneity(self) -> float:
        """The largest standard deviation at a design point over the smallest.

        Only points with several runs count. It is infinite where some have no spread, and NaN
        where none has any.
        """
        sd = self.sd[self.count > 1]
        with np.errstate(all="ignore"):
            return float(sd.max() / sd.min()) if len(sd) else np.nan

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
            changes = by_point(runs.take(keep))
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
            if cuts.shape not in ((), (self.n_points,)) or not is_whole(cuts, 0).all():
                raise InputError("warmup needs a count of observations for each design point.")
            changes["warmup"] = np.broadcast_to(cuts, self.n_points).astype(np.intp)
        return with_fields({**vars(self), **changes})

    def digest(self) -> str:
        """A SHA-256 fingerprint of the numbers, whatever the order of the rows."""
        sha = hashlib.sha256(repr(self.inputs.shape).encode())
        sha.update(_bits(self.inputs).tobytes())
        for j, labels in enumerate(self.space.labels):
            if labels and list(map(label_text, labels)) != list(map(label_text, SWITCH)):
                sha.update(repr((j, [*map(label_text, labels)])).encode())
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


def with_fields(fields: dict[str, Any]) -> Experiment:
    experiment = Experiment.__new__(Experiment)
    experiment.__setstate__({**fields, "space": fields["space"].fitted_to(fields["inputs"])})
    return experiment


def announced(runs: GroupedRuns) -> Experiment:
    announce(runs.warnings)
    return with_fields(vars(runs))


def _sentences(sentences: Iterable[str]) -> tuple[str, ...]:
    return (sentences,) if isinstance(sentences, str) else tuple(sentences)


def _bits(values: Any) -> Any:
    """Floats as integers, with one spelling of zero and of NaN."""
    plain = np.nan_to_num(np.asarray(values, "<f8") + 0.0, nan=-np.inf)
    return np.ascontiguousarray(plain, "<f8").view("<u8")
