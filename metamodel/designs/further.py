"""The runs to make next, for an experiment whose simulator is out of reach."""

from dataclasses import replace

import pandas as pd

from metamodel.data import Experiment
from metamodel.designs.planning import Planner
from metamodel.designs.run_table import check_rows, continued
from metamodel.region.space import InputSpace
from metamodel.selection.ensemble import Ensemble
from metamodel.support.arguments import check_whole


def check_count(count: int) -> None:
    check_whole("The count of runs", count, 1)
    check_rows(int(count))


def next_runs(ensemble: Ensemble, count: int) -> pd.DataFrame:
    check_count(count)
    runs = ensemble.noise.runs
    space = steppable(runs)
    planner = Planner(ensemble.surface(), ensemble.noise, space, ensemble.asked.standard.tolerance)
    return continued(runs, space, planner.plan(int(count)))


def steppable(runs: Experiment) -> InputSpace:
    """The runs' region, where an input that has only had whole values is to keep to those.

    A simulator may refuse 2.5 servers, though nobody said that servers are whole.
    """
    space = runs.space
    whole = ~space.categorical & (runs.inputs % 1 == 0).all(axis=0) & (space.high - space.low > 1)
    chosen = [name for j, name in enumerate(space.names) if whole[j] or name in space.integers]
    return replace(space, integers=tuple(chosen))
