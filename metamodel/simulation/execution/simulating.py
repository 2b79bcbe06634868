"""Run a simulator over a design."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from curves.errors import InputError
from metamodel.data.experiment import Experiment
from metamodel.simulation.conversion import as_design, as_names, by_point
from metamodel.simulation.execution.campaign import Campaign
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
    common_random_numbers: bool = False,
    settings: Mapping[str, Any] | None = None,
    same_model: bool = False,
    progress: bool | None = None,
) -> Experiment:
    """Call `model(x, rng)` for each replication at each design point.

    `design` is a list of values, a row of inputs for each point, or named columns. `x` is a
    float for one input and an array for several. The model returns a number, a trace of
    observations, or a dict of those, from which `response` and `controls` (of mean zero) choose.
    `replications` is a count, or one for each point. So is `warmup`, the observations dropped
    from a trace, unless it names a method of `detect_warmup`.

    A run's `rng` depends only on `seed`, its replication number and its point, and with
    `common_random_numbers` not on its point. A run that fails is left out, with a warning.

    `workers` starts that many local processes. `executor` is a `concurrent.futures.Executor`,
    a Dask client or the address of a Dask scheduler, and `workers` then says how large it is.

    `store` is a file that keeps each run as it finishes; a later call repeats none of them. It
    is refused if the seed, the model or `settings` (any values that the model depends on) have
    changed. `same_model=True` vouches that a change of the last two alters no stored run.

    `progress` turns the report on standard error on or off; by default long work shows it.
    """
    inputs, points = as_design(design)
    counts = by_point("replications", replications, points, least=1)
    rules = warmup_rules(warmup, points)
    if not isinstance(response, str | None):
        raise InputError(
            f"response must be one name, not {response!r}. With a store, a call for another "
            "response repeats no run."
        )
    plan = {point: range(1, count + 1) for point, count in counts.items()}
    with Campaign(
        model,
        inputs,
        seed=seed,
        responses=as_names("response", response),
        controls=as_names("controls", controls),
        common_random_numbers=common_random_numbers,
        executor=executor,
        workers=workers,
        store=store,
        settings=settings,
        same_model=same_model,
        progress=progress,
    ) as campaign:
        campaign.fix_cuts(rules)
        campaign.run(plan)
        experiment = campaign.experiment(plan, rules)
    announce(experiment.warnings)
    return experiment
