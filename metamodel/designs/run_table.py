"""Runs to make as a table with a row for each, numbered to follow those already made."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from curves.errors import InputError
from curves.operations import Array
from metamodel.data import Experiment
from metamodel.data.store import Point
from metamodel.designs.given_region import REPLICATION
from metamodel.region import InputSpace

_MOST_ROWS = 1_000_000


def check_rows(runs: int) -> None:
    if runs > _MOST_ROWS:
        raise InputError(f"That is {runs:,} runs, and a table may hold {_MOST_ROWS:,}.")


def run_table(space: InputSpace, points: Array, counts: Array, first: Array) -> pd.DataFrame:
    """`counts` runs at each point, whose replications are numbered from `first`."""
    columns = {}
    for j, (name, levels) in enumerate(zip(space.names, points.repeat(counts, 0).T, strict=True)):
        whole = name in space.integers and np.abs(levels).max() < 2**53
        columns[name] = levels.astype(int) if whole else space.decode(j, levels)
    label = REPLICATION
    while label in columns:
        label += "_number"
    columns[label] = np.arange(counts.sum()) + (first - counts.cumsum() + counts).repeat(counts)
    return pd.DataFrame(columns).infer_objects()


def continued(runs: Experiment, space: InputSpace, wanted: Mapping[Point, int]) -> pd.DataFrame:
    """Further runs, under labels that their points do not have yet."""
    points, counts = np.array(list(wanted)), np.array(list(wanted.values()))
    if runs.replication is None and runs.last_label is not None:
        # The runs are numbered through the whole file.
        return run_table(space, points, counts, runs.last_label + 1 + counts.cumsum() - counts)
    used, start = runs.rows_a_point, 1
    if runs.replication is not None and runs.point is not None:
        used = np.zeros(runs.n_points, int)
        np.maximum.at(used, runs.point, runs.replication + 1)
        if runs.last_label is not None:
            # The labels may start anywhere or skip numbers, but none is beyond this sequence.
            start = runs.last_label + 1 - int(used.max())
    by_point = dict(zip(map(tuple, runs.inputs.tolist()), used.tolist(), strict=True))
    return run_table(space, points, counts, start + np.array([by_point.get(p, 0) for p in wanted]))
