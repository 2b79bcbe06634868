"""The settings that no other beats on every goal: the Pareto front.

A crowd of unbeaten settings breeds in batches, which finds a front of any shape. A few that lie far
apart are then each polished, by a descent on which no goal may get worse.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import InputError
from curves.operations import Array
from metamodel.questions import requirements as asking
from metamodel.questions.choices import Choices
from metamodel.questions.limits import Limit
from metamodel.questions.metamodel import Metamodel
from metamodel.questions.optimising import best_setting
from metamodel.questions.points import Held, held_box
from metamodel.questions.quantities import Exact, Quantity, doubts, mismatches
from metamodel.questions.requirements import Requirement, SearchOptions
from metamodel.region import label_text
from metamodel.region.limits import Allowed, Stated
from metamodel.region.search import polish, violation
from metamodel.support import cells
from metamodel.support.arguments import check_whole
from metamodel.support.document import Block, Paragraph, Tabular
from metamodel.support.formatting import listed, number
from metamodel.support.numerics import quietly
from metamodel.support.warnings import announce

POINTS = 33
_CROWD, _BROOD, _GENERATIONS, _SCOUTS, _STEPS, _FINE = 400, 400, 20, 9, 40, 1e12
# In shares of the goals' ranges: a gain that is no reason to give anything up, settings that count
# as one, and how far a front must bulge to have a knee.
_TRIFLE, _SAME, _BULGE = 1e-7, 1e-5, 0.05


def frontier(
    *,
    minimise: Iterable[Metamodel | str] = (),
    maximise: Iterable[Metamodel | str] = (),
    subject_to: Iterable[tuple[Metamodel | str, float | None, float | None]] = (),
    hold: Held | None = None,
    level: float = 0.95,
    chance: float | None = None,
    points: int = POINTS,
) -> pd.DataFrame:
    """The settings that no other beats on every one of two or three goals, under limits.

    Parameters
    ----------
    minimise, maximise : list of Fit, Surface or str
        The goals, each as in `optimise`.
    subject_to, hold, level, chance
        As in `optimise`.
    points : int
        The most settings to give. They are spread evenly over the front.

    Returns
    -------
    data frame
        A row a setting, from the best on the first goal. It has the inputs, each goal and limit
        under its name, their intervals in `NAME_lower` and `NAME_upper`, a limit's `NAME_chance`,
        and `knee`, which marks the best compromise. It is empty if no setting meets the limits.
        `attrs` holds `summary`, `inputs`, `goals`, `level` and `warnings`.

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> front = mm.frontier(minimise=[mm.fit(runs, "hyperbola")], maximise=["utilisation"])
    >>> len(front), front.loc[front.knee, "utilisation"].round(1).item()
    (33, 0.8)
    """
    low, high = (
        [*each]
        if isinstance(each, Iterable) and not isinstance(each, str)
        else [each] * (each is not None)
        for each in (minimise, maximise)
    )
    options, goals = (
        SearchOptions("", hold, level, chance),
        ["minimise"] * len(low) + ["maximise"] * len(high),
    )
    table = front_of(asking.requirements_of(low + high, subject_to), goals, options, points)
    announce(table.attrs["warnings"])
    return table


def check_front(goals: Sequence[str], points: int) -> None:
    check_whole("points", points, 3)
    if len(goals) not in (2, 3):
        advice = "For one, use optimise." if len(goals) < 2 else "Turn the others into limits."
        raise InputError(f"A frontier needs two or three goals, not {len(goals)}. {advice}")


@quietly
def front_of(
    requirements: Sequence[Requirement], goals: Sequence[str], options: SearchOptions, count: int
) -> pd.DataFrame:
    """The first requirements are the goals, each of which is to "minimise" or "maximise"."""
    check_front(goals, count)
    (space, quantities), size = asking.on_one_space(requirements), len(goals)
    choices = Choices.for_all(held_box(space, options.hold), quantities)
    limits = asking.limits_on(choices, requirements, size, options.chance)
    signs = [1 if goal == "minimise" else -1 for goal in goals]
    scales = np.multiply(signs, [*map(choices.relief, quantities[:size])])
    front = _Front(choices, quantities[:size], scales, limits)
    ends = np.array([choices.best(*each, limits) for each in zip(quantities, signs, strict=False)])
    found = front.sought(front.allowed(np.vstack([ends, choices.cloud])), count)
    names, columns = _columns(quantities, limits, found, options.level, space.names)
    knee, places = np.zeros(len(found), bool), found if len(found) else ends
    warnings = [*mismatches(space, quantities), *doubts(choices.modelled, places)]
    if len(found):
        row, opening = _knee(front.heights(found), listed(names[:size]))
        knee[row], values = True, zip(names, front.heights(found)[row] * scales, strict=False)
        where = listed(f"{name} is {number(value)}" for name, value in values)
        summary = f"{opening} at {space.place(found[row])}, where {where}."
    else:
        first = [requirements[0], *requirements[size:], *requirements[1:size]]
        warnings.append(summary := best_setting(first, replace(options, goal=goals[0])).summary)
    table = space.typed(found, columns | {"knee": knee})
    table.attrs = {
        "summary": summary,
        "inputs": list(table.columns[: len(space)]),
        "goals": dict(zip(names, goals, strict=False)),
        "level": options.level,
        "warnings": list(dict.fromkeys(warnings)),
    }
    return table


@dataclass(frozen=True, eq=False)
class _Front:
    choices: Choices
    goals: Sequence[Quantity]
    scales: Array
    limits: Sequence[Limit]

    def heights(self, points: Array) -> Array:
        """A column a goal, each to be low."""
        return np.column_stack([each.values(points) for each in self.goals]) / self.scales

    def allowed(self, points: Array) -> Array:
        """Limits on formulas may leave a part too thin to hit, so points are moved onto them."""
        exact = [(e, e.quantity.root) for e in self.limits if isinstance(e.quantity, Exact)]
        stated = tuple(Stated("", each.low, each.high) for each, _ in exact)
        if exact:
            moving = Allowed(self.choices.box, stated, tuple(root for _, root in exact))
            points = np.vstack(
                [points[(kept := moving.holds(points))], moving.nearest(points[~kept], _FINE)]
            )
        points = self.choices.among(points)
        return (
            points[violation([each.slack for each in self.limits], points) == 0]
            if len(points)
            else points
        )

    def sought(self, crowd: Array, count: int) -> Array:
        """In order of the first goal."""
        if not len(crowd):
            return crowd
        rng, most = np.random.default_rng(0), max(_CROWD, 2 * count)
        for kept in (_SCOUTS, count):
            for _ in range(_GENERATIONS):
                crowd = self._unbeaten(crowd, most)
                crowd = np.vstack([crowd, self.allowed(self._brood(crowd, rng))])
            best = np.array([*map(self._polished, self._unbeaten(crowd, kept))])
            crowd = np.vstack([best, crowd])
        best = self._unbeaten(best, count)
        return best[np.lexsort(self.heights(best).T[::-1])]

    def _unbeaten(self, points: Array, most: int) -> Array:
        """The best on each goal come first, and then always the one furthest from those so far."""
        heights = self.heights(points)
        totals = heights.sum(axis=1)
        beats = totals[:, None] < totals
        for column in heights.T:
            mixed = column + _TRIFLE * totals
            beats &= mixed[:, None] <= mixed
        rows = np.flatnonzero(~beats.any(axis=0))
        places, room = _in_unit_box(heights[rows]), np.full(len(rows), np.inf)
        chosen: list[int] = []
        ends = [*places.argmin(axis=0)]
        while len(chosen) < most and room.max() > _SAME**2:
            if room[row := ends.pop() if ends else room.argmax()] > _SAME**2:
                chosen.append(int(row))
                room = np.minimum(room, ((places - places[row]) ** 2).sum(axis=1))
        return points[rows[chosen]]

    def _brood(self, crowd: Array, rng: np.random.Generator) -> Array:
        """Steps of all sizes: along the differences within the crowd, or in a few inputs."""
        box = self.choices.box
        parents, first, second = rng.choice(box.scaled(crowd), (3, _BROOD))
        sizes = 10 ** rng.uniform(-2.5, 0, (_BROOD, 1))
        moved = rng.random(parents.shape) < 1.5 / len(box)
        steps = np.where(
            rng.random((_BROOD, 1)) < 0.5, first - second, moved * rng.normal(size=parents.shape)
        )
        brood = box.unscaled((parents + sizes * steps).clip(0, 1))
        redrawn = box.discrete & (rng.random(parents.shape) < 0.4 / len(box))
        return np.where(redrawn, box.at(rng.random(parents.shape)), brood)

    def _polished(self, start: Array) -> Array:
        tops = self.heights(start[None])
        constraints = [*self.choices.constraints, *(each.slack for each in self.limits)]
        constraints.append(lambda points: tops - self.heights(points))
        box, height = self.choices.box, lambda points: self.heights(points).sum(axis=1)
        # A descent may stall a hair beyond a constraint, and a second one then meets it.
        rough = polish(box, height, constraints, start, _STEPS)
        end = (
            polish(box, height, constraints, rough)
            if violation(constraints, rough[None])[0]
            else rough
        )
        return start if violation(constraints, end[None])[0] else end


def _knee(heights: Array, goals: str) -> tuple[int, str]:
    """Where the front bulges furthest beyond its ends, and the start of a sentence on it."""
    if len(heights) == 1:
        return 0, f"There is no conflict: {goals} are all best"
    heights, opening = _in_unit_box(heights), f"These {len(heights):,} settings trade off {goals}."
    if (sums := heights.sum(axis=1)).min() < sums[heights.argmin(axis=0)].min() - _BULGE:
        words = "Past the knee, a gain on one goal costs much on another. That best compromise is"
        return sums.argmin(), f"{opening} {words}"
    evenest = heights.max(axis=1).argmin()
    return evenest, f"{opening} The front has no real knee. The most even compromise is"


def _in_unit_box(heights: Array) -> Array:
    return (heights - heights.min(axis=0)) / np.ptp(heights, axis=0).clip(_SAME**0.5)


def _columns(
    quantities: Sequence[Quantity],
    limits: Sequence[Limit],
    found: Array,
    level: float,
    inputs: Sequence[str],
) -> tuple[list[str], dict[str, Array]]:
    """Each quantity's name in the table, and the columns after the inputs."""
    names, columns = [], {}
    owners: dict[str, int] = {}
    places = found if len(found) else np.zeros((1, len(inputs)))
    for each, limit in zip(
        quantities, [*[None] * (len(quantities) - len(limits)), *limits], strict=True
    ):
        name, owner = each.name, id(getattr(each, "predictor", None))
        while owners.setdefault(name, owner) != owner:
            name += "_2"
        names.append(name)
        values, error = each.values(places), each.uncertainty(places)
        if not (each.exact and name in inputs):
            columns[name] = values
        if not each.exact:
            ends = error.ends(each.possible, values, error.half_width(level))
            columns |= dict(zip([f"{name}_lower", f"{name}_upper"], ends, strict=True))
            columns |= {f"{name}_chance": limit.chance(places)} if limit else {}
    return names, {name: values[: len(found)] for name, values in columns.items()}


def front_blocks(table: pd.DataFrame) -> list[Block]:
    inputs, goals = table.attrs["inputs"], table.attrs["goals"]
    varying = [name for name in inputs if table[name].nunique() > 1 or len(table) == 1]
    shown = [*varying, *(name for name in goals if name not in inputs)]

    def cell(row: Any, name: str) -> str:
        if f"{name}_lower" in row:
            lower, upper = row[f"{name}_lower"], row[f"{name}_upper"]
            error = max((upper - lower) / 2, 1e-4 * abs(row[name]))
            return f"{cells.supported(row[name], error)} ({cells.between([lower, upper], error)})"
        return cells.number(row[name], 4) if isinstance(row[name], float) else label_text(row[name])

    rows = [
        ["knee" * row["knee"], *(cell(row, name) for name in shown)]
        for row in table.to_dict("records")
    ]
    caption = (
        f"In brackets are {number(100 * table.attrs['level'])}% intervals for the true value at "
        "each setting."
    )
    listing = Tabular(["", *shown], rows, caption)
    return [Paragraph(table.attrs["summary"]), *[listing] * bool(rows)]
