"""`seek`: from a simulator to its best setting."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from metamodel.designs.seeking.aims import Aims
from metamodel.simulation.execution.campaign import Campaign, check_run_count
from metamodel.simulation.execution.run_options import RunOptions
from metamodel.simulation.execution.single_run import Model
from metamodel.simulation.loop.driving import Loop, Start
from metamodel.simulation.loop.search import Search, check_budget
from metamodel.simulation.loop.sought import SoughtSetting
from metamodel.support.arguments import check_probability
from metamodel.support.warnings import announce


def seek(
    model: Model,
    region: Any,
    *,
    minimise: str | None = None,
    maximise: str | None = None,
    subject_to: str | Sequence[str] = (),
    chance: float = 0.9,
    budget: int,
    seed: int,
    integers: str | Sequence[str] | None = None,
    categorical: str | Sequence[str] | None = None,
    alpha: float = 0.05,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    controls: str | Sequence[str] | None = None,
    warmup: str | int = "mser5",
    common_random_numbers: bool = False,
    settings: Mapping[str, Any] | None = None,
    same_model: bool = False,
    progress: bool | None = None,
) -> SoughtSetting:
    """Drive a simulator to its best setting, and measure that on fresh runs.

    Parameters
    ----------
    model : callable or Program
        `model(x, rng)`, as in `simulate`. One that returns a single number has the output `y`.
    region : tuple, dict or DataFrame
        As in `run`.
    minimise, maximise : str
        Give one of the two: a formula in the inputs and outputs, such as `"40*servers + 9*wait"`.
        An output stands for its mean. `p90(wait)`, `sd(wait)` and `chance(wait > 20)` may be used.
    subject_to : str or list of str, optional
        Limits on such formulas, as in `"wait <= 1"`. A setting that breaks one on the inputs alone
        is never run.
    chance : float
        How sure it must be that the simulator's true value keeps each limit.
    budget : int
        The runs to use, counting stored, failed and fresh ones.
    seed : int
        It fixes the search and the random numbers of every run.
    integers, categorical : str or list of str, optional
        The inputs that take whole numbers only, and the categories whose labels are numbers.
    alpha : float
        The intervals have the level 1 − `alpha`.
    executor, workers, warmup, common_random_numbers, settings, same_model, progress
        As in `simulate`. `warmup` is a detector, or one count for all points.
    store : path, optional
        A file that keeps each run as it finishes. The same call then repeats none, and one with a
        larger budget goes on from all that the store holds.
    controls : str or list of str, optional
        Outputs of mean zero, which make the winner's means more precise.

    Returns
    -------
    SoughtSetting
        If no setting was shown to meet the limits, it is not `feasible`, and is the nearest.

    Examples
    --------
    >>> def shop(x, rng):
    ...     return {"wait": rng.gamma(100, 0.01) * 12 / x[0] / x[1]}
    >>> region = {"tills": (1, 8), "speed": (1, 2)}
    >>> best = mm.seek(shop, region, minimise="tills*(1 + speed)", subject_to="wait <= 2.1",
    ...                integers="tills", budget=100, seed=1)
    >>> best.feasible, best.inputs["tills"] <= 4
    (True, True)
    """
    options = RunOptions.among(locals())
    start = Start.of(region, integers, categorical, budget, warmup)
    aims = Aims.of(start.inputs.space, minimise, maximise, subject_to, chance)
    check_probability("alpha", alpha)
    check_run_count("budget", budget)
    check_budget(aims, budget - sum(map(len, start.table.values())))
    start.check(aims.allowed)
    options = replace(options, response=[*aims.measures.values()])
    with Campaign(model, start.inputs, options) as campaign:
        loop = Loop(campaign, start.rule, budget)
        [best] = loop.drive([Search(loop, aims, options, 1 - alpha).rounds(start.table)])
    announce(best.warnings)
    return best
