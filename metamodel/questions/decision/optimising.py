"""The best inputs for one quantity, under limits on others."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from curves.errors import FitError, InputError
from curves.operations import Array
from metamodel.data.footprint import footprint_of
from metamodel.questions.decision.best_setting import BestSetting, Reading
from metamodel.questions.decision.limits import Limit, Walls
from metamodel.questions.decision.quantities import (
    Exact,
    Quantity,
    Simulated,
    shared_space,
)
from metamodel.questions.decision.requirements import (
    Requirement,
    SearchOptions,
    goal_of,
    requirements_of,
)
from metamodel.questions.metamodel import Metamodel
from metamodel.questions.points import Held, held_in
from metamodel.region.search import FencedSearch, scattered
from metamodel.region.space import InputSpace, level_text
from metamodel.support.formatting import listed
from metamodel.support.numerics import quietly
from metamodel.support.warnings import announce

_CLOUD = 2000


def optimise(
    *,
    minimise: Metamodel | str | None = None,
    maximise: Metamodel | str | None = None,
    subject_to: Iterable[tuple[Metamodel | str, float | None, float | None]] = (),
    hold: Held | None = None,
    level: float = 0.95,
    chance: float | None = None,
) -> BestSetting:
    """The best inputs for one metamodel, or for a known formula, under limits on others.

    Inputs are matched by name, and the levels of a category by label. The search keeps to the
    region that the metamodels share, and to where all are sound.

    Parameters
    ----------
    minimise, maximise : Fit, Surface or str
        Give one of the two. Text is a formula in the inputs' names, such as
        ``"40*servers + 5*(policy == 'priority')"``.
    subject_to : list of (Fit or Surface or str, low, high)
        The limits, with None for an end that has none.
    hold : mapping, optional
        Values at which some inputs stay.
    level : float
        The confidence of the intervals.
    chance : float, optional
        Require each limit to hold for the simulator's true mean with at least this chance.
        Without it a limit is met by the prediction, and one that binds holds about half the time.

    Returns
    -------
    BestSetting
        If no setting meets the limits, it is not `feasible`, and its `inputs` are the nearest.

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> wait = mm.fit(runs, "hyperbola")
    >>> best = mm.optimise(maximise="utilisation", subject_to=[(wait, None, 1)], chance=0.95)
    >>> round(best.inputs["utilisation"], 1), best.limits["chance"].round(2).item()
    (0.5, 0.95)
    """
    goal, objective = goal_of(minimise, maximise)
    best = best_setting(
        requirements_of(objective, subject_to), SearchOptions(goal, hold, level, chance)
    )
    announce(best.warnings)
    return best


@quietly
def best_setting(requirements: Sequence[Requirement], options: SearchOptions) -> BestSetting:
    """The first of the requirements is the objective."""
    space, quantities = _on_one_space(requirements)
    simulated = [each for each in quantities if isinstance(each, Simulated)]
    box, rng = _held_box(space, options.hold), np.random.default_rng(0)
    partly_sound = {each.predictor: each for each in simulated if each.predictor.soundness.usable}
    sound = Walls(tuple(partly_sound.values()))
    cloud = np.unique(np.vstack([scattered(box, _CLOUD, rng), *_designs(box, simulated)]), axis=0)
    cloud = cloud[sound.covers(cloud)]
    values = np.array([each.values(cloud) for each in quantities])
    if not (defined := np.isfinite(values).all(axis=0)).any():
        raise InputError(
            f"There is no setting, with {box}, at which the metamodels are sound and the formulas "
            "are defined. Check the formulas and any held values."
        )
    cloud, (relief, *reliefs) = cloud[defined], map(_relief, values[:, defined])
    limits = tuple(
        Limit(quantity, required.low, required.high, size, options.chance)
        for quantity, required, size in zip(quantities[1:], requirements[1:], reliefs, strict=True)
    )
    scale = relief if options.goal == "minimise" else -relief

    def heights(points: Array) -> Array:
        found = quantities[0].values(points) / scale
        return np.where(np.isfinite(found), found, np.inf)

    walls = replace(sound, limits=limits)
    search = FencedSearch(box, heights, walls or None, rng)
    best = search.lowest(cloud)
    if not walls.covers(best[None])[0]:
        best = _nearest(search, walls, np.vstack([best, cloud]))
    best = box.nearest(best)

    readings = [_reading(quantities[0], best, options.level)]
    readings += [_reading(limit.quantity, best, options.level, limit) for limit in limits]
    warnings = [*_mismatches(space, quantities), *_doubts(simulated, best)]
    warnings += [
        f"The runs do not determine {each.name} at this setting."
        for each in readings
        if math.isinf(each.upper)
    ]
    setting = tuple((name, _plain(box, j, best[j])) for j, name in enumerate(box.names))
    once = tuple(dict.fromkeys(warnings))
    return BestSetting(
        options.goal,
        options.level,
        options.chance,
        once,
        setting,
        space.place(best),
        tuple(readings),
    )


def _nearest(search: FencedSearch, walls: Walls, cloud: Array) -> Array:
    """The best of the settings that come nearest. A known limit, such as a budget, goes first."""
    kept = replace(walls, limits=())
    for kind in (Exact, Simulated):
        limits = [each for each in walls.limits if isinstance(each.quantity, kind)]

        def distances(points: Array, limits: list[Limit] = limits) -> Array:
            squares = sum((each.shortfall(points) ** 2).sum(axis=1) for each in limits)
            return np.where(np.isinf(search.heights(points)), np.inf, np.sqrt(squares))

        if limits:
            nearest = FencedSearch(search.box, distances, kept or None, search.rng).lowest(cloud)
            kept = replace(
                kept, limits=(*kept.limits, *(each.eased_to(nearest) for each in limits))
            )
            cloud = np.vstack([nearest, cloud])
    box, steps = search.box, np.diag(np.where(search.box.discrete, 1, search.box.span / 100))
    around = box.nearest(cloud[0] + np.vstack([steps, -steps]))
    rivals = np.vstack([around[(around != cloud[0]).any(axis=1)], cloud[1:]])
    if not (kept.covers(rivals) & (np.abs(rivals - cloud[0]) > 1e-3 * box.span).any(axis=1)).any():
        return cloud[0]
    return FencedSearch(box, search.heights, kept, search.rng).lowest(cloud[:1])


def _on_one_space(requirements: Sequence[Requirement]) -> tuple[InputSpace, list[Quantity]]:
    spaces = [each.source.runs.space for each in requirements if isinstance(each.source, Metamodel)]
    if not spaces:
        raise InputError(
            "optimise needs a metamodel, as the objective or in a limit, since its runs give the "
            "inputs and their ranges."
        )
    space = shared_space(spaces)
    quantities: list[Quantity] = []
    for required in requirements:
        if isinstance(required.source, str):
            quantities.append(Exact.on(space, required.source, spaces))
        elif pole := required.source.predictor.soundness.pole:
            raise FitError(f"For {required.name}: {pole} Choose another curve to optimise with.")
        else:
            quantities.append(Simulated.on(space, required.name, required.source.predictor))
    return space, quantities


def _held_box(space: InputSpace, hold: Held | None) -> InputSpace:
    held = held_in(space, hold)
    for index, value in held.items():
        if space.discrete[index] and value % 1:
            raise InputError(
                f"{space.names[index]} is whole, so it cannot be held at {level_text(value)}."
            )
    return space.holding(held)


def _designs(box: InputSpace, simulated: list[Simulated]) -> Iterable[Array]:
    """The design points, which are sound however thin the part of the region that they fill."""
    for each in simulated:
        design = each.predictor.runs.inputs[: _CLOUD // 4]
        points = np.tile(box.low, (len(design), 1))
        points[:, each.columns] = design
        yield box.nearest(points)


def _relief(values: Array) -> float:
    """How much a quantity varies, whatever it does in a steep corner."""
    low, high = np.quantile(values, [0.1, 0.9])
    return float(max(high - low or np.ptp(values), 1e-6 * abs(high)) or 1.0)


def _reading(quantity: Quantity, best: Array, level: float, limit: Limit | None = None) -> Reading:
    at = best[None]
    value, error = quantity.values(at).item(), quantity.uncertainty(at)
    half = error.half_width(level).item()
    plain = (quantity.name, value, error.stderr.item(), value - half, value + half)
    if limit is None:
        return Reading(*plain)
    return Reading(*plain, limit.low, limit.high, limit.chance(at).item(), limit.holds(at).item())


def _plain(box: InputSpace, index: int, level: float) -> Any:
    if box.categorical[index]:
        return box.labels[index][int(level)]
    return int(level) if box.discrete[index] else float(level)


def _mismatches(space: InputSpace, quantities: list[Quantity]) -> list[str]:
    """One input under two names would be taken for two, so inputs that differ are pointed out."""
    if any(len(each.inputs) == len(space) for each in quantities):
        return []
    own = listed(
        dict.fromkeys(
            f"{each.name} has {', '.join(each.predictor.runs.x_names)}"
            for each in quantities
            if isinstance(each, Simulated)
        )
    )
    linked = next(each.inputs for each in quantities if each.inputs)
    for _ in quantities:
        linked = linked.union(*(each.inputs for each in quantities if each.inputs & linked))
    if len(linked) < len(space):
        raise InputError(
            f"Inputs are matched by name, and these metamodels have none in common: {own}. "
            "Give the same input the same name in all the runs."
        )
    return [f"The metamodels differ in their inputs, which are matched by name: {own}."]


def _doubts(simulated: list[Simulated], best: Array) -> Iterable[str]:
    for each in simulated:
        runs, soundness, at = each.predictor.runs, each.predictor.soundness, each.own(best[None])
        if soundness.swing:
            yield f"For {each.name}: {soundness.swing}"
        if runs.space.outside(at)[0]:
            yield (
                f"A held value is outside the experimental region of {each.name}, {runs.space}. "
                "Nothing has checked this extrapolation."
            )
        elif not footprint_of(runs).covers(at)[0]:
            yield (
                f"This setting is in a part of the region that the runs of {each.name} leave "
                "empty. Simulate it before relying on it."
            )
