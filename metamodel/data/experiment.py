"""The Experiment: runs of a simulation, grouped by design point."""

import hashlib
import os
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import InputError
from metamodel.data.arrays import (
    ResponseLayout,
    Runs,
    flatten,
    is_whole,
    names_for,
    stderr_of_means,
)
from metamodel.data.grouping import (
    GroupedRuns,
    by_point,
    feature_by_point,
    last_label,
    of_runs,
    of_summary,
    stated_range,
)
from metamodel.data.levels import Codes, Floats
from metamodel.data.options import Names
from metamodel.data.pipeline import read_runs
from metamodel.data.tables.given import given_inputs
from metamodel.region import InputSpace, Region
from metamodel.region.space import SWITCH, label_text
from metamodel.support.floats import floats
from metamodel.support.formatting import Printable, counted, listed, number
from metamodel.support.frames import as_pandas
from metamodel.support.plain_text import text_table
from metamodel.support.possible import Ends, checked_range
from metamodel.support.warnings import announce

_POINTS_SHOWN = 20


class Experiment(GroupedRuns, Printable):
    """Runs of a simulation, grouped by design point. It never changes once made.

    Runs with a missing response are left out with a warning. A wild value, or runs that look like
    copies, draw a warning and are kept.

    Parameters
    ----------
    x : array_like, dict, DataFrame or tuple of arrays
        The inputs. A flat `x` is one input. Several inputs are columns, or a tuple with an array
        for each, as `scipy.optimize.curve_fit` takes them.
    y : array_like
        One value a run, or a row of replications for each row of `x`. Rows may differ in length.
    replication : array_like, optional
        A label for each run. Runs with the same label share their random numbers.
    controls : array_like or dict, optional
        Outputs of each run whose means are known.
    sigma : float or array_like, optional
        The known standard deviation of a run.
    control_means : float, list or dict, optional
        The known means of the controls, which are zero unless given.
    control_stderr : float, list or dict, optional
        The standard errors of those means, if they are estimates, as from a pilot.
    x_names : str or list of str, optional
        The names of the inputs. By default those that `x` carries, else x, or x1, x2 and so on.
    y_name : str, optional
        The name of the response.
    control_names : str or list of str, optional
        The names of the controls.
    categorical : str or list of str, optional
        Inputs whose numbers are codes of a category. An input of text, or of true and false, is a
        category without being named here.
    integers : str or list of str, optional
        Inputs that take whole values only.
    trials : int or array_like, optional
        The trials of which each `y` counts the successes. The response is then a chance.
    y_range : pair of float, optional
        The least and the greatest value that the response can take, with None for no limit.

    Attributes
    ----------
    inputs : ndarray of shape (points, inputs)
        The design points, in increasing order. A category is held as the place of its label.
    x : ndarray
        The same, but flat for one input.
    points : DataFrame
        The same, with labels. Give this to `predict`.
    mean, sd, count : ndarray of shape (points,)
        Of the runs at each point. `sd` is NaN with one run. For a chance, a percentile or a spread,
        `mean` is that feature, and `sd` over the root of `count` its standard error. With trials,
        `count` counts those.
    warmup : ndarray of shape (points,) or None
        The observations dropped from the start of each run.
    space : InputSpace
        Each input's name, range and kind. `space.labels` holds the labels of the categories.
    x_names, y_name, control_names : tuple of str, str, tuple of str
        The names of the inputs, the response and the controls.
    y, point, replication, controls, sigma, rows : ndarray or None
        By run, in the order given, and None for a summary: the response, the index of the design
        point, the label as a code from 0, the centred controls, the known standard deviation, and
        the row of the source, from 1.
    control_stderr : ndarray or None
        By control, the standard error of its stated mean. None if all are exact.
    trials : ndarray or None
        By run, its trials. `y` is then the share of them that succeeded.
    feature : RunFeature
        Its `kind` is what is modelled: mean, chance, percentile or sd. It is `within` the runs if
        it was taken of each one's trace.
    y_range : pair or None
        The values that the response can take, if they were given or follow from its kind.
    notes, warnings : tuple of str
        What was guessed, and what was left out or needs attention.
    source : str or None
        The name of the file that was read.
    last_label : int or None
        The greatest replication label, where labels are numbers, for further runs to follow.

    Examples
    --------
    >>> runs = mm.Experiment({"rule": ["fifo", "lifo"]}, [[4.0, 6.0], [7.0, 11.0]])
    >>> runs.mean.tolist(), runs.where(1)
    ([5.0, 9.0], 'rule = lifo')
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
        trials: Any = None,
        y_range: Ends | None = None,
        control_stderr: Any = None,
    ) -> None:
        x, y, controls = map(as_pandas, (x, y, controls))
        shape = ResponseLayout(y)
        inputs, kinds = given_inputs(x, shape.n_rows, x_names, categorical, integers)
        runs, named = flatten(
            inputs, shape, replication, controls, sigma, control_means, control_names
        )
        (response,) = names_for(y, y_name, 1, "y", "y_name")
        if trials is not None:
            runs = replace(runs, trials=shape.per_run(trials, "trials"))
        grouped = of_runs(runs, kinds, response, named)
        y_range = stated_range(grouped, checked_range(y_range))
        more: dict[str, Any] = {"last_label": last_label(replication), "y_range": y_range}
        more["control_stderr"] = stderr_of_means(control_stderr, control_means, named)
        self.__setstate__(vars(grouped) | more)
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
        y_range: Ends | None = None,
    ) -> "Experiment":
        """An Experiment from each design point's mean, standard deviation and count of runs.

        Parameters
        ----------
        x : array_like, dict, DataFrame or tuple of arrays
            The inputs, with a row for each design point. Rows at one point are pooled.
        mean : array_like
            The mean of the runs at each point.
        sd : float or array_like
            The standard deviation of a run, not the standard error of the mean.
        count : int or array_like
            The number of runs.
        x_names : str or list of str, optional
            The names of the inputs.
        y_name : str, optional
            The name of the response.
        categorical : str or list of str, optional
            Inputs whose numbers are codes of a category. An input of text, or of true and false,
            is a category without being named here.
        integers : str or list of str, optional
            Inputs that take whole values only.
        y_range : pair of float, optional
            The least and the greatest value that the response can take, with None for no limit.

        Returns
        -------
        Experiment
            With nothing by run, so that its `y` is None.

        Examples
        --------
        >>> mm.Experiment.from_summary([0.5, 0.8], mean=[1.0, 4.1], sd=[0.2, 1.1], count=10).n_runs
        20
        """
        x = as_pandas(x)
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
        grouped = of_summary(inputs, np.column_stack(columns), rows, kinds, response)
        return announced(replace(grouped, y_range=stated_range(grouped, checked_range(y_range))))

    @classmethod
    def from_frame(
        cls, frame: Any, *, x: Any = None, y: Any = None, **options: Any
    ) -> "Experiment":
        """An Experiment from a data frame of pandas, polars or Arrow.

        Parameters
        ----------
        frame : DataFrame
            In any layout that `read` knows.
        x, y : str or list of str, optional
            The columns of the inputs and of the response.
        **options
            Those of `read`: `replication`, `controls`, `sigma`, `control_means`, `where`, `layout`,
            `step`, `steps`, `warmup`, `from_step`, `count`, `decimal`, `categorical`, `integers`,
            `trials`, `y_range`, `control_stderr`, `time` and `warmup_time`.
            `sheet` and `encoding` have no effect on a frame.

        Returns
        -------
        Experiment

        Examples
        --------
        >>> import pandas as pd
        >>> frame = pd.DataFrame({"servers": [1, 1, 2, 2], "wait": [4.2, 3.8, 1.1, 0.9]})
        >>> mm.Experiment.from_frame(frame, integers="servers").space.integers
        ('servers',)
        """
        if not isinstance(frame := as_pandas(frame), pd.DataFrame):
            raise InputError(f"from_frame needs a data frame, not {type(frame).__name__}.")
        return announced(read_runs(frame, x=x, y=y, **options))

    @property
    def x(self) -> Floats:
        """The design points: flat for one input, else with a column for each."""
        return self.inputs[:, 0] if self.inputs.shape[1] == 1 else self.inputs

    @property
    def points(self) -> pd.DataFrame:
        """The design points as a table, with the labels of categories, which `predict` takes."""
        return self.space.table(self.inputs, {}).infer_objects()

    @property
    def size_text(self) -> str:
        """Internal: such as "240 runs at 12 design points"."""
        unit = "run" if self.trials is None else "trial"
        return f"{counted(self.n_runs, unit)} at {counted(self.n_points, 'design point')}"

    @property
    def n_points(self) -> int:
        """The number of design points."""
        return len(self.mean)

    @property
    def n_runs(self) -> int:
        """The number of runs, or of trials, over all design points."""
        return int(self.count.sum())

    @property
    def rows_a_point(self) -> Codes:
        """Internal: the runs at each point, also where `count` counts their trials."""
        return self.count if self.trials is None or self.point is None else np.bincount(self.point)

    @property
    def trials_a_run(self) -> float:
        """Internal: how many of `count` a usual run makes."""
        return 1.0 if self.trials is None else float(np.median(self.trials))

    @property
    def heterogeneity(self) -> float:
        """The largest standard deviation at a design point over the smallest.

        Only points with several runs count. It is infinite where some have no spread, and NaN
        where none has any.
        """
        sd = self.sd[self.count > 1]
        with np.errstate(all="ignore"):
            return float(sd.max() / sd.min()) if len(sd) else np.nan

    @cached_property
    def region(self) -> Region:
        """Internal: the inputs' scales, and the part of `space` that the runs fill."""
        return Region.of(self.space, self.inputs)

    def where(self, i: int) -> str:
        """A design point in words.

        Parameters
        ----------
        i : int
            The index of the point.

        Returns
        -------
        str

        Examples
        --------
        >>> mm.Experiment({"load": [0.5, 0.8]}, [1.0, 4.0]).where(1)
        'load = 0.8'
        """
        return self.space.place(self.inputs[i])

    def subset(self, mask: Any) -> "Experiment":
        """Some of the runs, or for a summary some of the design points.

        Parameters
        ----------
        mask : array_like of bool
            True for each run to keep, in the order of `y`.

        Returns
        -------
        Experiment
            With the same kinds of input. A category keeps all its labels, and their places.

        Examples
        --------
        >>> runs = mm.Experiment([1, 1, 2, 2], [3.0, 4.0, 5.0, 8.0])
        >>> runs.subset(runs.y < 8).count.tolist()
        [2, 1]
        """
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
            by_run = self.replication, self.controls, self.sigma, self.trials
            changes = by_point(Runs(self.inputs[self.point], self.y, self.rows, *by_run).take(keep))
            changes |= feature_by_point(changes, self.feature)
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
        """A copy that says more of where its runs came from.

        Parameters
        ----------
        notes, warnings : list of str, optional
            Sentences to add to those that it has.
        source : str, optional
            The name of the source.
        warmup : int or array_like, optional
            The observations that were dropped from each run, for all points or for each.

        Returns
        -------
        Experiment

        Examples
        --------
        >>> mm.Experiment([1, 2], [3.0, 5.0]).annotated(notes=["A pilot."]).notes
        ('A pilot.',)
        """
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
        """A fingerprint of the numbers and labels, whatever the order of the rows.

        Returns
        -------
        str
            A SHA-256 digest in hexadecimal.

        Examples
        --------
        >>> mm.Experiment([1, 2], [3, 5]).digest() == mm.Experiment([2, 1], [5, 3]).digest()
        True
        """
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
        for name in ("point", "y", "replication", "controls", "sigma", "trials"):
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
            f"Experiment: {self.y_name} against {listed(self.x_names)}, {self.size_text}"
            + (f", from {self.source}" if self.source else "")
        ]
        plain = self.feature.kind == "mean" or self.feature.within
        spread = self.sd if plain else self.sd / np.sqrt(self.count)
        headings = ["mean", "sd"] if plain else [self.feature.noun, "stderr"]
        headings.append("runs" if self.trials is None else "trials")
        rows = [
            [*self.space.texts(self.inputs[i]), *map(number, (self.mean[i], spread[i])), f"{r:,}"]
            for i, r in enumerate(self.count[:_POINTS_SHOWN])
        ]
        lines.append(text_table([*self.x_names, *headings], rows, left=0))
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
    fields = {name: value for name, value in fields.items() if name != "region"}
    experiment.__setstate__({**fields, "space": fields["space"].fitted_to(fields["inputs"])})
    return experiment


def in_space(runs: Experiment, space: InputSpace) -> Experiment:
    """With the inputs of `space` alone, in its order and its codes. Any others must be constant."""
    own = [runs.x_names.index(name) for name in space.names]
    columns = [space.encode(j, runs.space.decode(k, runs.inputs[:, k])) for j, k in enumerate(own)]
    fields = {"space": space, "inputs": np.column_stack(columns), "x_names": space.names}
    return with_fields(vars(runs) | fields)


def announced(runs: GroupedRuns) -> Experiment:
    announce(runs.warnings)
    return with_fields(vars(runs))


def _sentences(sentences: Iterable[str]) -> tuple[str, ...]:
    return (sentences,) if isinstance(sentences, str) else tuple(sentences)


def _bits(values: Any) -> Any:
    """Floats as integers, with one spelling of zero and of NaN."""
    plain = np.nan_to_num(np.asarray(values, "<f8") + 0.0, nan=-np.inf)
    return np.ascontiguousarray(plain, "<f8").view("<u8")
