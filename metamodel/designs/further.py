"""The runs to make next, for an experiment whose simulator is out of reach."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from metamodel.data import Experiment
from metamodel.designs.planning import Planner
from metamodel.designs.run_table import check_rows, continued
from metamodel.estimation.kriging.blend import Blend
from metamodel.estimation.predictor import Predictor
from metamodel.region import InputSpace
from metamodel.support.arguments import check_whole
from metamodel.support.tolerance import Tolerance


def check_count(count: int) -> None:
    check_whole("The count of runs", count, 1)
    check_rows(int(count))


def next_runs(
    surface: Blend, tolerance: Tolerance, count: int, rivals: Sequence[Predictor] = ()
) -> pd.DataFrame:
    check_count(count)
    runs = surface.runs
    # A small empty corner may be a lost run, and is worth filling.
    region = replace(runs.region, space=steppable(runs), cuts=runs.region.firm_cuts)
    return continued(
        runs, region.space, Planner(surface, region, tolerance, rivals=rivals).plan(int(count))
    )


def steppable(runs: Experiment) -> InputSpace:
    """The runs' region, where an input that has only had whole values is to keep to those.

    A simulator may refuse 2.5 servers, though nobody said that servers are whole.
    """
    space = runs.region.space
    whole = ~space.categorical & (runs.inputs % 1 == 0).all(axis=0) & (space.high - space.low > 1)
    chosen = [name for j, name in enumerate(space.names) if whole[j] or name in space.integers]
    return replace(space, integers=tuple(chosen))
