"""The best inputs for one quantity, under limits on others."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from curves.operations import Array
from metamodel.questions import requirements as asking
from metamodel.questions.best_setting import BestSetting, Reading
from metamodel.questions.choices import Choices
from metamodel.questions.metamodel import Metamodel
from metamodel.questions.points import Held, held_box
from metamodel.questions.quantities import Modelled, Valued, doubts, mismatches
from metamodel.questions.requirements import Requirement, SearchOptions
from metamodel.questions.risks import Demands, best_at_risk
from metamodel.questions.scenarios import Averaged, Scenarios, within_reach
from metamodel.questions.together import error_correlation
from metamodel.region.uncertain import Uncertain
from metamodel.support.correlation import level_of_each
from metamodel.support.formatting import number
from metamodel.support.numerics import quietly
from metamodel.support.warnings import announce

# As a share of what the best design point gains on the middle one.
_NOTABLE = 0.05


def optimise(
    *,
    minimise: Metamodel | str | None = None,
    maximise: Metamodel | str | None = None,
    subject_to: Iterable[tuple[Metamodel | str, float | None, float | None]] = (),
    hold: Held | None = None,
    level: float = 0.95,
    chance: float | None = None,
    uncertain: Any = None,
    together: bool = False,
) -> BestSetting:
    """The best inputs for one metamodel, or for a known formula, under limits on others.

    Inputs are matched by name, and the levels of a category by label. The search keeps to the
    region that the metamodels share, to the part that their runs fill, and to where all are sound.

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
    uncertain : dict or data frame, optional
        Distributions of the inputs that are not chosen, as for `propagate`. The objective and the
        limits are then means over them, and a chance is over them as well as the metamodel's error.
    together : bool
        Whether `chance` and `level` are for all the limits, and all the intervals, at once. They
        then allow for the correlation between responses of the same runs.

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
    goal, objective = asking.goal_of(minimise, maximise)
    options = SearchOptions(goal, hold, level, chance, uncertain, together)
    best = best_setting(asking.requirements_of([objective], subject_to), options)
    announce(best.warnings)
    return best


@quietly
def best_setting(requirements: Sequence[Requirement], options: SearchOptions) -> BestSetting:
    """The first of the requirements is the objective."""
    space, quantities = asking.on_one_space(requirements)
    box, correlation = held_box(space, options.hold), error_correlation(space, quantities)
    uncertain = Uncertain.of(box, options.uncertain, options.hold or ())
    scenarios, varied = Scenarios.of(uncertain, correlation[1:, 1:]), bool(uncertain.parts)
    # Distributions that are mostly outside the region are refused before the search.
    within_reach(box, scenarios.points, [])
    choices = Choices.for_all(box.holding(scenarios.middle), quantities, rough=varied)
    means = [*map(scenarios.mean_of, quantities)]
    limits = asking.limits_on(choices, requirements, 1, options.chance)
    demands = Demands(limits, means[1:], scenarios, options.chance, options.together)
    best = best_at_risk(
        choices, means[0], 1 if options.goal == "minimise" else -1, demands.searched
    )

    places = {id(each.predictor): quantities.index(each) for each in choices.modelled}.values()
    between = pd.DataFrame(correlation, *[[each.name for each in quantities]] * 2).iloc[
        [*places], [*places]
    ]
    level = level_of_each(between.to_numpy(), options.level) if options.together else options.level
    readings = [_reading(means[0], best, level)] + [
        _reading(mean, best, level, limit.low, limit.high, *judged)
        for mean, limit, judged in zip(means[1:], limits, demands.judged(best), strict=True)
    ]
    warnings = [*mismatches(space, quantities), *doubts(choices.modelled, best[None])]
    warnings += within_reach(box, scenarios.around(best), quantities)[1] if varied else ()
    warnings += _beyond_the_runs(means[0], readings[0], options.goal)
    warnings += ["Every input is uncertain, so nothing is left to choose."] * bool(
        uncertain.varied.all()
    )
    open_ = [each.name for each in readings if math.isinf(each.upper + each.stderr)]
    warnings += [f"The runs do not determine {name} at this setting." for name in open_]
    chosen = space.only(~uncertain.varied)
    return BestSetting(
        options.goal,
        options.level,
        options.chance,
        tuple(dict.fromkeys(warnings)),
        tuple(chosen.plain(best[~uncertain.varied]).items()),
        chosen.place(best[~uncertain.varied]) or "the only setting",
        tuple(readings),
        together=bool(options.together),
        uncertain=uncertain.texts,
        middle=space.plain(best),
        held=tuple(map(str, options.hold or ())),
        cases=scenarios.cases(means, best),
        formula_goal=quantities[0].exact and quantities[0].name.strip("`") not in space.names,
        averaged=isinstance(means[0], Averaged),
        sampled_chance=demands.joint.chance(best[None]).item() if demands.joint else math.nan,
        correlation=between,
    )


def _reading(quantity: Valued, best: Array, level: float, *limit: Any) -> Reading:
    values, error = quantity.values(best[None]), quantity.uncertainty(best[None])
    lower, upper = error.ends(quantity.possible, values, error.half_width(level))
    figures = np.concatenate([values, error.stderr, lower, upper]).tolist()
    return Reading._make([quantity.name, *figures, *(limit or Reading._field_defaults.values())])


def _beyond_the_runs(objective: Valued, reading: Reading, goal: str) -> Iterable[str]:
    """A search finds where a metamodel errs in its favour, and that is where no run checks it."""
    if not isinstance(objective, Modelled):
        return
    runs, sign = objective.predictor.runs, 1 if goal == "minimise" else -1
    heights = sign * runs.mean
    record = int(heights.argmin())
    noise = np.nan_to_num(runs.sd[record] / np.sqrt(runs.count[record]))
    if heights[record] - sign * reading.estimate > max(
        2 * noise, _NOTABLE * np.subtract(*np.quantile(heights, [0.5, 0]))
    ):
        yield (
            f"The optimum lies beyond anything that was run: {reading.name} is put at "
            f"{reading.value_texts[0]}, and the best at a design point was "
            f"{number(runs.mean[record])}. To confirm it, make some runs at this setting, or let "
            f"seek or `metamodel next --{goal}` choose further runs."
        )
