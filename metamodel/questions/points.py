"""The places that a user names as arrays, with a warning of any that the runs cannot speak of."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import InputError
from curves.operations import Array
from metamodel.data import Experiment
from metamodel.estimation.predictor import Predictor
from metamodel.region import InputSpace, level_text
from metamodel.support.arguments import finite_number
from metamodel.support.floats import floats
from metamodel.support.formatting import counted
from metamodel.support.frames import as_pandas
from metamodel.support.warnings import announce

Held = Mapping[str, Any]


def as_points(predictor: Predictor, x: Any) -> tuple[Array, tuple[int, ...]]:
    """`x` as rows, and the shape that an answer for it has."""
    runs, x = predictor.runs, as_pandas(x)
    doubt = _mistaken_codes(runs, x)
    try:
        values = _encoded(runs.space, x)
    except InputError as error:
        raise InputError(f"{error} {doubt}".strip()) from None
    announce([doubt] * bool(doubt))
    if not np.isfinite(values).all():
        raise InputError("x holds a missing or infinite value.")
    points = values.reshape(-1, values.shape[-1])
    warn_of_extrapolation(predictor, points)
    return points, values.shape[:-1]


def _mistaken_codes(runs: Experiment, x: Any) -> str:
    """Where labels are numbers, the codes that `Experiment.x` holds can pass for other labels."""
    space = runs.space
    if not (isinstance(x, np.ndarray) and x.dtype.kind == "f" and space.categorical.any()):
        return ""
    if not x.size or x.size % len(space) or x.size > runs.n_runs * len(space):
        return ""
    rows = x.reshape(-1, len(space))
    if not {*map(tuple, rows.tolist())} <= {*map(tuple, runs.inputs.tolist())}:
        return ""
    for j in np.flatnonzero(space.categorical):
        if any(space.labels[j][int(code)] != code for code in np.unique(rows[:, j])):
            return (
                f"x looks like rows of runs.x, which holds each label of {space.names[j]} as its "
                "place from 0, but it is read as the labels. Give runs.points instead."
            )
    return ""


def _encoded(space: InputSpace, x: Any) -> Array:
    names = space.names
    if isinstance(x, Mapping | pd.DataFrame) or (isinstance(x, pd.Series) and names[0] in x.index):
        if missing := [name for name in names if name not in x]:
            raise InputError(f"x lacks {missing[0]!r}. The inputs are: {', '.join(names)}.")
        columns = [space.encode(index, x[name]) for index, name in enumerate(names)]
        try:
            return np.stack(np.broadcast_arrays(*columns), axis=-1)
        except ValueError:
            raise InputError("The inputs in x differ in length.") from None
    labelled = space.categorical.any()
    values = np.asarray(x, dtype=object) if labelled else floats(x, "x")
    if len(names) == 1 and (values.ndim < 2 or values.shape[-1] != 1):
        values = values[..., None]
    if values.shape[-1:] != (len(names),):
        raise InputError(f"x needs a column for each input: {', '.join(names)}.")
    if not labelled:
        return values
    return np.stack([space.encode(j, values[..., j]) for j in range(len(names))], axis=-1)


def warn_of_extrapolation(predictor: Predictor, x: Array) -> None:
    announce(doubts_at(predictor, x))


def doubts_at(predictor: Predictor, x: Array) -> Iterator[str]:
    space = predictor.runs.space

    def named(mask: Array) -> str:
        more = int(mask.sum()) - 1
        others = f" (like {counted(more, 'other point')})" if more else ""
        return space.place(x[mask.argmax()], exact=True) + others

    if (told := space.outside(x)).any():
        yield (
            f"{named(told)} is outside the experimental region, {space}. "
            "Nothing has checked this extrapolation."
        )
    if len(space) == 1:
        return
    reasons, soundness = predictor.runs.region.doubts(x), predictor.soundness
    for reason, where in [*reasons.items(), (soundness.caveat, ~soundness.allows(x))]:
        if (where & ~told).any():
            yield f"{named(where & ~told)} is outside the runs. {reason}"
        told = told | where


def from_text(space: InputSpace, name: str, value: Any, source: str) -> Any:
    """Typed text as a label or a number, whichever the input takes."""
    labels = space.labels[space.index(name)]
    if not isinstance(value, str) or value in labels:
        return value
    try:
        return float(value)
    except ValueError:
        if labels:
            return value
        raise InputError(f"{source} needs a number, not {value!r}, for {name}.") from None


def held_in(space: InputSpace, hold: Held | None) -> dict[int, float]:
    """By the index of each input that is held, its value."""
    if hold is not None and not hasattr(hold, "items"):
        raise InputError("hold must map the names of inputs to values.")
    held = {}
    for name, value in ({} if hold is None else hold).items():
        index = space.index(name)
        if space.categorical[index] and np.ndim(value) == 0:
            value = float(space.encode(index, value))
        held[index] = finite_number(f"The held value of {name}", value)
    return held


def held_box(space: InputSpace, hold: Held | None) -> InputSpace:
    """The settings that a search may choose among."""
    held = held_in(space, hold)
    for index, value in held.items():
        if space.discrete[index] and value % 1:
            raise InputError(
                f"{space.names[index]} is whole, so it cannot be held at {level_text(value)}."
            )
    return space.holding(held)
