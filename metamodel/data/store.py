"""The SQLite file that keeps each run of a simulator as it finishes.

A point is a JSON list of its inputs, which keeps every bit of them. A label is text in that list,
and makes the store one of format 2. A trace is kept whole, as little-endian doubles, so that
another warm-up needs no new run. Nothing in the file is executed.
"""

import json
import math
import os
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from curves.errors import InputError
from metamodel.data.batches import Batching
from metamodel.data.features import MEAN, Asked, RunFeature
from metamodel.data.tables import names as column_names
from metamodel.region.space import Label, describe_point, label_text
from metamodel.support.formatting import counted, listed

APPLICATION_ID = int.from_bytes(b"MMrs")
FORMAT_VERSION = 2
SCHEMA = (
    "CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
    """CREATE TABLE outputs (
        point TEXT NOT NULL, replication INTEGER NOT NULL, name TEXT NOT NULL,
        number REAL, trace BLOB, PRIMARY KEY (point, replication, name))""",
    """CREATE TABLE failures (
        point TEXT NOT NULL, replication INTEGER NOT NULL, reason TEXT NOT NULL,
        PRIMARY KEY (point, replication))""",
    "CREATE TABLE cuts (point TEXT PRIMARY KEY, cut INTEGER NOT NULL, warning TEXT)",
    f"PRAGMA application_id = {APPLICATION_ID}",
    "PRAGMA user_version = 1",
)
SECONDS_TO_WAIT_FOR_A_LOCK = 60

Point = tuple[float, ...]
Output = float | NDArray[np.float64]
Outputs = dict[str, Output]


@dataclass(frozen=True, eq=False)
class StoredRuns:
    """A store as a table: a row for each run or batch, with inputs, `replication`, then outputs."""

    frame: pd.DataFrame
    inputs: tuple[str, ...]
    responses: tuple[str, ...]
    controls: tuple[str, ...]
    notes: tuple[str, ...]
    batching: tuple[str, ...] = ()
    # Whether a feature was taken within the traces of its output, whose column then holds it.
    taken_within: bool = False


class Store:
    """An open store. Without a path it is private, and vanishes when closed.

    Points hold the codes of `labels`, which go by input. Any others in the file follow them.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | None = None,
        labels: Sequence[Sequence[Label]] = (),
        *,
        create: bool = True,
    ) -> None:
        self._labels = {j: [*map(label_text, own)] for j, own in enumerate(labels) if own}
        self.name = "the temporary store" if path is None else os.fspath(path)
        path = None if path is None else os.path.expanduser(path)
        if path is not None and os.path.exists(path) and not os.path.isfile(path):
            raise InputError(f"Cannot use {self.name} as a store: it is not an ordinary file.")
        if not create and not os.path.exists(path or ""):
            raise InputError(f"Cannot use {self.name} as a store: there is no such file.")
        # A path and not a URI, in which SQLite would refuse the host of a Windows share. Even a
        # reader opens it for writing, so that SQLite can undo a run left half-written by a kill.
        file = "" if path is None else Path(path).absolute()
        with self._explained():
            self._db = sqlite3.connect(
                file, timeout=SECONDS_TO_WAIT_FOR_A_LOCK, isolation_level=None
            )
        try:
            self._check_format(create)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Keep all that is written inside, or none of it. An inner one joins the outer."""
        if self._db.in_transaction:
            yield
            return
        with self._explained(), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield

    def facts(self) -> dict[str, Any]:
        """How the runs were made, and what their outputs are for."""
        with self._explained():
            return {name: json.loads(value) for name, value in self._rows("* FROM facts")}

    def set_facts(self, **facts: Any) -> None:
        rows = [(name, json.dumps(value)) for name, value in facts.items()]
        with self.transaction():
            self._db.executemany("INSERT OR REPLACE INTO facts VALUES (?, ?)", rows)
            if self._labels:
                self._db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")

    def points(self) -> list[Point]:
        """The points with a finished run, in increasing order."""
        with self._explained():
            rows = self._rows("DISTINCT point FROM outputs")
            return sorted(self._point(text) for (text,) in rows)

    def finished(self, point: Point, first: int = 1) -> list[int]:
        """The replications from `first` on that have finished at a point, in order."""
        query = "DISTINCT replication FROM outputs WHERE point = ? AND replication >= ? ORDER BY 1"
        rows = self._rows(query, self._key(point), first)
        return [replication for (replication,) in rows]

    def outputs(self, point: Point, replication: int) -> Outputs:
        """What a run gave, in the model's order; nothing if it has not finished."""
        query = "name, number, trace FROM outputs WHERE point = ? AND replication = ?"
        rows = self._rows(f"{query} ORDER BY rowid", self._key(point), replication)
        with self._explained():
            return {name: _decoded(number, trace) for name, number, trace in rows}

    def add_run(self, point: Point, replication: int, outputs: Outputs) -> None:
        run = (self._key(point), replication)
        rows = [(*run, name, *_encoded(value)) for name, value in outputs.items()]
        with self.transaction():
            self._db.executemany("INSERT OR IGNORE INTO outputs VALUES (?, ?, ?, ?, ?)", rows)
            self._db.execute("DELETE FROM failures WHERE point = ? AND replication = ?", run)

    def add_failure(self, point: Point, replication: int, reason: str) -> None:
        row = (self._key(point), replication, reason.encode(errors="backslashreplace").decode())
        with self.transaction():
            self._db.execute("INSERT OR REPLACE INTO failures VALUES (?, ?, ?)", row)

    def failures(self) -> list[tuple[Point, int, str]]:
        with self._explained():
            rows = self._rows("* FROM failures")
            return sorted((self._point(text), int(run), str(why)) for text, run, why in rows)

    def set_cut(self, point: Point, cut: int, warning: str | None = None) -> None:
        row = (self._key(point), cut, warning)
        with self.transaction():
            self._db.execute("INSERT OR REPLACE INTO cuts VALUES (?, ?, ?)", row)

    def cut(self, point: Point) -> tuple[int | None, str | None]:
        """The warm-up last used at a point, if any, and what was doubtful about it."""
        rows = self._rows("cut, warning FROM cuts WHERE point = ?", self._key(point))
        return rows[0] if rows else (None, None)

    def spelt(self, point: Point) -> list[Any]:
        """With each label as its text, which unlike its code is the same in every call."""
        return [self._labels[j][int(v)] if j in self._labels else v for j, v in enumerate(point)]

    def _key(self, point: Point) -> str:
        return json.dumps(self.spelt(point))

    def _point(self, text: str) -> Point:
        point = json.loads(text)
        for j, level in enumerate(point):
            if isinstance(level, str):
                if level not in (known := self._labels.setdefault(j, [])):
                    known.append(level)
                point[j] = known.index(level)
            elif j in self._labels:
                raise ValueError(f"input {j + 1} is a number in some runs and a label in others")
        return tuple(map(float, point))

    def _rows(self, selection: str, *values: object) -> list[Any]:
        with self._explained():
            return self._db.execute(f"SELECT {selection}", values).fetchall()

    def _check_format(self, create: bool) -> None:
        with self._explained():
            self._db.execute("PRAGMA trusted_schema = OFF")
            if create and self._is_blank():
                with self.transaction():
                    # Another process may have been first to the lock.
                    for statement in SCHEMA if self._is_blank() else ():
                        self._db.execute(statement)
        [(application,)] = self._rows("* FROM pragma_application_id")
        [(version,)] = self._rows("* FROM pragma_user_version")
        if application != APPLICATION_ID:
            raise InputError(f"{self.name} is not a store of runs made by simulate.")
        if not 1 <= version <= FORMAT_VERSION:
            raise InputError(
                f"{self.name} is a store of format {version}, and this version of metamodel "
                f"reads up to format {FORMAT_VERSION}. Upgrade metamodel."
            )

    def _is_blank(self) -> bool:
        return not self._rows("1 FROM sqlite_master LIMIT 1")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (sqlite3.Error, ValueError, TypeError) as error:
            raise InputError(f"Cannot use {self.name} as a store: {error}.") from error


def after_warmup(output: Output, cut: int | None, feature: RunFeature = MEAN) -> float:
    """A number as it is, and of a trace the feature of what the cut leaves, if enough, or NaN."""
    if isinstance(output, float):
        return output
    if cut is None or cut >= len(output) or not np.isfinite(output).all():
        return math.nan
    return feature.of_trace(output[cut:])


def values_asked(asked: Asked, outputs: Mapping[str, Output]) -> Output:
    """The output of one run that a feature is taken of: for a chance, its events."""
    if asked.labels:
        raise InputError(f"{asked.text} compares with a label, but a model's outputs are numbers.")
    if len({np.size(outputs[name]) for name in asked.columns} - {1}) > 1:
        raise InputError(f"The traces that {asked.text} compares differ in length.")
    values = asked.values(outputs.__getitem__)
    if asked.feature.is_chance and (np.isfinite(values) & ~np.isin(values, (0, 1))).any():
        raise InputError(
            f"{asked.text} needs 0 and 1, or true and false. Give a comparison, as in "
            f"chance({asked.columns[0]} > 0)."
        )
    return values if np.ndim(values) else float(values)


def read_store(path: str | os.PathLike[str], asked: Asked | None = None) -> StoredRuns:
    """Every finished run in a store, with traces cut and split as the last call had them.

    `responses` names every output that is not a control, the one last asked for first. If the
    output of the feature that is `asked` is a trace, its column holds that feature of each run.
    """
    with closing(Store(path, create=False)) as store:
        facts, points = store.facts(), store.points()
        if not points:
            raise InputError(f"{store.name} holds no finished run.")
        inputs = tuple(facts.get("inputs", ()))
        if any(len(point) != len(inputs) for point in points):
            raise InputError(f"{store.name} is damaged: its points do not match its inputs.")
        rows: list[dict[str, float]] = []
        notes = []
        uncut = 0
        batches, common = facts.get("batches"), bool(facts.get("common_random_numbers"))
        batching = Batching(batches, common) if isinstance(batches, int) and batches > 1 else None
        first = store.outputs(points[0], store.finished(points[0])[0])
        asked = _of_traces(asked, first)
        features = {asked.columns[0]: asked.feature} if asked else {}
        for point in points:
            cut, warning = store.cut(point)
            notes += [warning] if warning else []
            runs = ((run, _with(asked, store.outputs(point, run))) for run in store.finished(point))
            if batching and cut is not None:
                where = describe_point(inputs, store.spelt(point))
                means = _batch_rows(batching, where, dict(runs), cut, facts, features)
            else:
                means = {}
                for run, outputs in runs:
                    uncut += cut is None and not all(isinstance(v, float) for v in outputs.values())
                    means[run] = {
                        name: after_warmup(value, cut, features.get(name, MEAN))
                        for name, value in outputs.items()
                    }
            place = dict(zip(inputs, store.spelt(point), strict=True))
            rows += [{**place, "replication": label, **row} for label, row in means.items()]
        notes += batching.warnings if batching else []
        notes += _failure_notes(inputs, store)

    if not rows:
        raise InputError(
            f"No run in {store.name} is long enough for {batches:,} batches. Call simulate again "
            "with fewer; no run is repeated."
        )
    frame = pd.DataFrame(rows)
    names = list(frame.columns[len(inputs) + 1 :])
    if uncut:
        remedy = "Call simulate again with this store to settle it; no run is repeated."
        if frame[names].isna().all(axis=None):
            raise InputError(f"The traces in {store.name} have no warm-up yet. {remedy}")
        notes.append(f"The traces of {counted(uncut, 'run')} have no warm-up, so no mean. {remedy}")
    controls = tuple(name for name in facts.get("controls", ()) if name in names)
    responses = [name for name in names if name not in controls]
    responses.sort(key=lambda name: name not in facts.get("responses", ()))
    told = tuple(batching.notes) if batching else ()
    return StoredRuns(frame, inputs, tuple(responses), controls, tuple(notes), told, bool(asked))


def _of_traces(asked: Asked | None, outputs: Outputs) -> Asked | None:
    """The feature in the outputs' own names, if it is one of traces and no output itself."""
    if asked is None or column_names.matches(asked.text, [*outputs]):
        return None
    own = {name: column_names.matches(name, [*outputs]) for name in asked.columns}
    if not all(own.values()) or not any(np.ndim(outputs[each[0]]) for each in own.values()):
        return None
    return asked.renamed({name: each[0] for name, each in own.items()})


def _with(asked: Asked | None, outputs: Outputs) -> Outputs:
    if asked is None or not set(asked.columns) <= set(outputs):
        return outputs
    return outputs | {asked.columns[0]: values_asked(asked, outputs)}


def _batch_rows(
    batching: Batching,
    where: str,
    runs: dict[int, Outputs],
    cut: int,
    facts: dict[str, Any],
    features: dict[str, RunFeature],
) -> dict[int, dict[str, float]]:
    """Only the outputs last asked for, which are known to be traces."""
    names = [*facts.get("responses", ()), *facts.get("controls", ())]
    kept = {
        run: [np.atleast_1d(outputs.get(name, math.nan))[cut:] for name in names]
        for run, outputs in runs.items()
    }
    usable = {
        run: traces
        for run, traces in kept.items()
        if min(map(len, traces), default=0) >= batching.count
    }
    rows = batching.split(where, usable, features.get(names[0], MEAN) if names else MEAN)
    return {label: dict(zip(names, row, strict=True)) for label, row in rows.items()}


def _failure_notes(inputs: Sequence[str], store: Store) -> list[str]:
    if not (failures := store.failures()):
        return []
    runs = (
        f"{describe_point(inputs, store.spelt(at))}, replication {run} ({why})"
        for at, run, why in failures
    )
    return [f"{counted(len(failures), 'run')} failed: {listed(runs, most=3)}."]


def _encoded(output: Output) -> tuple[float | None, bytes | None]:
    return (output, None) if isinstance(output, float) else (None, output.astype("<f8").tobytes())


def _decoded(number: float | None, trace: bytes | None) -> Output:
    if trace is not None:
        return np.frombuffer(trace, dtype="<f8")
    return math.nan if number is None else float(number)  # SQLite holds NaN as NULL.
