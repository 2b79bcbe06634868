"""Run a simulator over a design."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from curves.errors import InputError
from metamodel.data.experiment import Experiment
from metamodel.simulation.conversion import as_design, by_point
from metamodel.simulation.execution.campaign import Campaign, check_run_count
from metamodel.simulation.execution.run_options import RunOptions
from metamodel.simulation.execution.single_run import Model
from metamodel.simulation.warmup.deletion import warmup_rules
from metamodel.support.warnings import announce


def simulate(
    model: Model,
    design: Any,
    *,
    replications: Any,
    seed: int,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    response: str | None = None,
    controls: str | Sequence[str] | None = None,
    warmup: Any = "mser5",
    batches: int | None = None,
    common_random_numbers: bool = False,
    settings: Mapping[str, Any] | None = None,
    same_model: bool = False,
    progress: bool | None = None,
) -> Experiment:
    """Run a simulator for each replication at each design point.

    A run's random numbers depend only on `seed`, its replication number and its point, so the
    result is the same on any number of workers. A run that fails is left out, with a warning.

    Parameters
    ----------
    model : callable or Program
        `model(x, rng)`, where `x` is a float for one input and an array for several, and `rng`
        is a NumPy `Generator`. It returns a number, a trace of observations, or a dict of those.
    design : list, array, dict or DataFrame
        A list of values, a row of inputs for each point, or named columns.
    replications : int or list of int
        The count of runs, or one count for each point.
    seed : int
        A whole number of at least 0.
    executor : Executor, Dask client or str, optional
        Where the runs take place; text is the address of a Dask scheduler.
    store : path, optional
        A file that keeps each run as it finishes, so that a later call repeats none. It is
        refused if the seed, the model or `settings` have changed.
    workers : int, optional
        How many local processes to start, or how many workers `executor` has.
    response : str, optional
        The output to study, if the model names several, or a feature of one, such as
        `"p90(wait)"` or `"chance(wait > 20)"`. A model that returns one number has the output `y`.
    controls : str or list of str, optional
        Outputs of mean zero, to use as control variates.
    warmup : str, int or list of int
        For traces: a method of `detect_warmup`, the count of observations to drop, or one count
        for each point.
    batches : int, optional
        Splits each trace, after its warm-up, into this many batches, whose means count as
        replications. One long run at each point is then enough; 10 to 30 is usual. A warning
        says where the batches are too short to be uncorrelated.
    common_random_numbers : bool
        Whether a replication has the same random numbers at every point.
    settings : dict, optional
        Values that the model depends on and that a store cannot see, such as a file's version.
    same_model : bool
        Vouches that a change to the model or to `settings` alters no stored run.
    progress : bool, optional
        Whether to report progress on standard error. By default only long work does.

    Returns
    -------
    Experiment
        The runs that were asked for, without those that failed.

    Examples
    --------
    >>> runs = mm.simulate(lambda x, rng: rng.exponential(x), [1, 2, 4], replications=5, seed=1)
    >>> runs.n_points, runs.n_runs
    (3, 15)
    """
    options = RunOptions.among(locals())
    inputs, points = as_design(design)
    counts = by_point("replications", replications, points, least=1)
    check_run_count("replications", sum(counts.values()))
    rules = warmup_rules(warmup, points)
    if not isinstance(response, str | None):
        raise InputError(
            f"response must be one name, not {response!r}. With a store, a call for another "
            "response repeats no run."
        )
    wanted = {point: range(1, count + 1) for point, count in counts.items()}
    with Campaign(model, inputs, options) as campaign:
        campaign.fix_cuts(rules)
        campaign.run(wanted)
        experiment = campaign.experiment(wanted, rules)
    announce(experiment.warnings)
    return experiment
