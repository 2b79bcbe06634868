"""The end of a search: the rest of the budget measures the winner."""

from collections.abc import Mapping, Sequence

import numpy as np

from curves.errors import FitError
from curves.operations import Array
from metamodel.data.features import Asked
from metamodel.designs.seeking.proposals import Proposer
from metamodel.designs.seeking.surroundings import Surroundings
from metamodel.simulation.execution.responses import mean_of
from metamodel.simulation.loop.driving import Loop, Results
from metamodel.simulation.loop.measuring import fewest_runs, readings
from metamodel.simulation.loop.rare_values import rare_values
from metamodel.simulation.loop.sought import SoughtSetting, Step

# A change of this share goes unnoticed, however precise the runs.
_UNNOTICED = 0.01


def concluded(
    loop: Loop, proposer: Proposer, winner: Array, steps: Sequence[Step], level: float
) -> SoughtSetting:
    belief, campaign, point = proposer.belief, loop.campaign, tuple(winner.tolist())
    aims, space = belief.aims, belief.aims.space
    means = {name: each for name in aims.measures if (each := belief.asked[name]).feature.averages}
    least = max(fewest_runs(each.feature, level) for each in belief.asked.values())
    rare = rare_values(loop, space, means, winner, (loop.left - least) // 4) if means else {}
    wanted = loop.left
    controls = {name: mean_of(name) for name in campaign.responses.controls}
    asked = {**belief.asked, **controls}
    earlier = loop.runs(loop.plan, asked)
    loop.join(numbers := loop.perform(loop.numbered({point: wanted}, fresh=True)))
    fresh, every = loop.runs(numbers, asked), loop.runs(loop.plan, asked)
    if len(fresh.x) < 2:
        raise FitError(f"The best setting, {space.place(winner)}, gave only one fresh result.")
    controlled = _controlled(fresh, earlier, belief.asked, [*controls])
    found = readings(belief, winner, controlled, rare, level)
    if lacking := [each.name for each in found if not np.isfinite(each.estimate)]:
        raise FitError(
            f"{lacking[0]} has no value on the fresh runs at the best setting, "
            f"{space.place(winner)}. Give a limit that keeps its formula defined."
        )
    warnings = [*campaign.warnings(loop.plan, len(every.x)), *campaign.responses.remarks]
    warnings += [each.warning(name) for name, each in rare.items()]
    if lost := wanted - len(fresh.x):
        warnings.append(f"At the chosen setting, {lost:,} of the {wanted:,} fresh runs failed.")
    if (cut := loop.cuts.get(point)) and cut.warning:
        warnings.append(cut.warning)
    first = next(iter(asked.values()))
    shown = first if first.feature.averages else mean_of(first.columns[0])
    outputs = {a.text: every.values[name] for name, a in asked.items() if a.feature.averages}
    noise = np.array([max((r.upper - r.lower) / 2, _UNNOTICED * abs(r.estimate)) for r in found])
    return SoughtSetting(
        goal=aims.goal,
        level=level,
        required_chance=aims.chance if aims.uncertain else None,
        warnings=tuple(warnings),
        setting=tuple(space.plain(winner).items()),
        place=space.place(winner),
        readings=tuple(found),
        formula_goal=found[0].name.strip("`") not in (*space.names, *aims.measures.values()),
        runs=loop.experiment(loop.plan, shown),
        table=space.table(every.x, {"replication": every.replication, **outputs}),
        runs_used=loop.used,
        fresh_runs=len(fresh.x),
        steps=(*steps, Step("measurement", loop.used, *found[0][1:3], winner)),
        around=Surroundings.of(proposer, winner, noise),
    )


def _controlled(
    fresh: Results, earlier: Results, asked: Mapping[str, Asked], controls: Sequence[str]
) -> dict[str, Array]:
    """The controls' slopes come from the earlier runs, so the fresh ones stay independent."""
    values = dict(fresh.values)
    if not controls:
        return values
    misses = {name: s.y - s.mean[s.point] for name, s in earlier.samples(common=False).items()}
    known, new = (np.transpose([each[name] for name in controls]) for each in (misses, values))
    for name, each in asked.items():
        if each.feature.averages and not each.feature.counts_events:
            slopes = np.linalg.lstsq(known, misses[name], rcond=None)[0]
            values[name] = values[name] - new @ slopes
    return values
