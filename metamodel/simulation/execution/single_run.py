"""One run of a model: its random stream, the call, and what comes back."""

import dataclasses
import hashlib
import json
import struct
import traceback
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from curves.errors import InputError, MetamodelError
from metamodel.data.store import Output, Outputs, Point
from metamodel.data.timed import TimedTrace
from metamodel.simulation.conversion import as_floats
from metamodel.simulation.execution.calling_off import Caller, current_caller
from metamodel.simulation.execution.global_generators import seeded
from metamodel.simulation.execution.program import Program
from metamodel.support.frames import as_pandas

Model = Callable[[Any, np.random.Generator], Any]

UNNAMED_OUTPUT = ""


class Run(NamedTuple):
    point: Point
    replication: int
    stream: int
    # What the model gets in place of the point, if that has labels.
    labelled: tuple[Any, ...] | None = None


class RunSeed(np.random.SeedSequence):
    """Marks a run's generator and those that it spawns, in case the model keeps hold of one."""


class Failure(NamedTuple):
    """Why a run gave no result. It is text, because not every exception survives pickling."""

    reason: str


class DisturbedOutputs(Outputs):
    """Those of a run that had to share the global generators with a run of another call."""


RunResult = Outputs | Failure


def stream_seed(seed: int, replication: int, point: Sequence[float | str]) -> int:
    """The seed of one run's generator. Common random numbers pass an empty point.

    Stores hold runs made with these seeds, so the recipe can never change.
    """
    parts = (json.dumps(v).encode() if isinstance(v, str) else struct.pack("<d", v) for v in point)
    identity = f"{seed},{replication},".encode() + b"".join(parts)
    return int.from_bytes(hashlib.sha256(identity).digest()[:8], "big")


def perform(model: Model, run: Run, caller: Caller) -> RunResult:
    token = current_caller.set(caller)
    try:
        if isinstance(model, Program):
            return _attempt(model, run)
        result, disturbed = seeded(lambda: _attempt(model, run), run.stream, caller)
        return DisturbedOutputs(result) if disturbed and isinstance(result, dict) else result
    finally:
        current_caller.reset(token)


def _attempt(model: Model, run: Run) -> RunResult:
    x = run.labelled or (run.point[0] if len(run.point) == 1 else np.array(run.point))
    try:
        return _as_outputs(model(x, np.random.default_rng(RunSeed(run.stream))))
    except MetamodelError as error:
        return Failure(str(error).rstrip("."))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)[1:]
        place = f" in {Path(frames[-1].filename).name}, line {frames[-1].lineno}" if frames else ""
        return Failure(f"{type(error).__name__}{place}: {error!s:.500}".rstrip(": ."))


def _as_outputs(result: Any) -> Outputs:
    if dataclasses.is_dataclass(result) and not isinstance(result, type | TimedTrace):
        result = dataclasses.asdict(result)
    elif hasattr(result, "_asdict"):
        result = result._asdict()
    elif isinstance(result := as_pandas(result), pd.DataFrame) or (
        isinstance(result, pd.Series) and result.index.inferred_type == "string"
    ):
        result = dict(result.items())
    if isinstance(result, tuple):
        raise InputError(
            "the model returned a tuple; return a dict for several outputs, or a list for a trace"
        )
    if not isinstance(result, Mapping):
        return {UNNAMED_OUTPUT: _as_output(result, "the model's result")}
    if not result or not all(isinstance(name, str) and name for name in result):
        raise InputError(f"the model's outputs need names in text, not {list(result)!r:.60}")
    return {name: _as_output(value, f"the output {name!r}") for name, value in result.items()}


def _as_output(value: Any, subject: str) -> Output:
    if value is None:
        raise InputError(f"{subject} is None")
    array = as_floats(value, subject)
    if array.ndim > 1:
        raise InputError(f"{subject} must be a number or a flat trace, not of shape {array.shape}")
    # A copy, since a model may fill the same buffer in its next run.
    return float(array) if array.ndim == 0 else array.copy()
