"""The runs to make next, for an experiment whose simulator is out of reach."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import InputError, suggestion
from metamodel.data.experiment import Experiment, in_space
from metamodel.data.features import MEAN, Asked, asked_in
from metamodel.designs.planning import Planner
from metamodel.designs.run_table import check_rows, continued, run_table
from metamodel.designs.seeking.aims import Aims
from metamodel.designs.seeking.belief import Belief
from metamodel.designs.seeking.proposals import Proposer, in_blocks, runs_a_point
from metamodel.estimation.kriging.blend import Blend
from metamodel.estimation.landscape.sample import Sample
from metamodel.estimation.predictor import Predictor
from metamodel.questions import Calibration
from metamodel.questions.scenarios import within_reach
from metamodel.region import InputSpace, Region
from metamodel.region.limits import Allowed, limits_in
from metamodel.region.uncertain import Uncertain
from metamodel.support.arguments import check_whole
from metamodel.support.formatting import listed, supported
from metamodel.support.tolerance import Tolerance
from metamodel.support.warnings import announce

_FOCUSED = 1024


def check_count(count: int) -> None:
    check_whole("The count of runs", count, 1)
    check_rows(int(count))


def next_runs(
    surface: Blend,
    tolerance: Tolerance,
    count: int,
    rivals: Sequence[Predictor] = (),
    subject_to: Any = (),
    near: Any = None,
) -> pd.DataFrame:
    check_count(count)
    region = _to_fill(surface.runs)
    if surface.runs.y_name in [each.name for each in limits_in(subject_to)]:
        raise InputError(f"A limit on {surface.runs.y_name} needs a goal: minimise or maximise.")
    allowed, focus = Allowed.of(region.space, subject_to), None
    if near is not None:
        given = near.places.filter(region.space.names) if isinstance(near, Calibration) else near
        places = Uncertain.of(region.space, given).sample(_FOCUSED)[0]
        announce(within_reach(region.space, places, [], "Their runs go to its edge.")[1])
        focus, rivals = region.filled(region.space.nearest(places)), ()
    planner = Planner(surface, region, tolerance, (), rivals, allowed, focus)
    return continued(surface.runs, region.space, planner.plan(int(count)))


def aims_on(responses: Sequence[Experiment], **asked: Any) -> Aims:
    """The goal and the limits, from the arguments of `Aims.of`, on the inputs of the first runs."""
    if not all(isinstance(each, Experiment) for each in responses):
        raise InputError("others must be a list of Experiments, such as `read` gives.")
    return Aims.of(steppable(responses[0]), **asked, known=[each.y_name for each in responses])


def runs_towards(
    aims: Aims, responses: Sequence[Experiment], count: int
) -> tuple[pd.DataFrame, str]:
    """The runs that `seek` would make next, and in words the best setting so far."""
    check_count(count)
    first, space = responses[0], aims.space
    samples = {each.y_name: Sample.of(_recoded(each, space)) for each in responses}
    asked = {name: _asked(text, responses) for name, text in aims.measures.items()}
    samples |= {name: _taken(each, samples[each.text]) for name, each in asked.items()}
    belief, rng = Belief.fitted(aims, asked, samples), np.random.default_rng(first.n_runs)
    proposer = Proposer(belief, rng, first.inputs[:0], thorough=True, region=_to_fill(first))
    used = first.last_label or int(first.rows_a_point.max())
    request = proposer.plan(int(count), runs_a_point(first.n_points + int(count)))
    numbers = in_blocks(request, used + 1)
    counts, starts = np.array([(len(each), each[0]) for each in numbers.values()]).T
    table = run_table(space, np.array(list(numbers)), counts, starts)
    best = proposer.leaders[0]
    estimate, stderr = belief.objective_at(best)
    kind = "nearest to meeting the limits" if belief.standing(best[None])[0][0] else "best"
    outputs = listed(dict.fromkeys(each.text for each in asked.values()), 30)
    return table, (
        f"Going by {outputs} against {listed(space.names, 30)}, the {kind} so far is "
        f"{space.place(best)}, where {aims.stated[0].name} is about "
        f"{supported(estimate, stderr or abs(estimate) / 1e4)}."
    )


def _asked(text: str, responses: Sequence[Experiment]) -> Asked:
    """A response, the first as y, or a feature of the runs of one. Its text is the response's."""
    by_name = {"y": responses[0]} | {"".join(each.y_name.split()): each for each in responses}
    if runs := by_name.get("".join(text.split())):
        own = MEAN if runs.feature.averages else runs.feature
        return Asked(runs.y_name, own, (runs.y_name,))
    asked = asked_in(text)
    if asked and len(asked.columns) == 1 and not asked.labels:
        runs = by_name.get("".join(asked.columns[0].split()))
        if runs and runs.y is not None and runs.feature == MEAN:
            return replace(asked.renamed({asked.columns[0]: runs.y_name}), text=runs.y_name)
    names = [each.y_name for each in responses]
    raise InputError(
        f"{text!r:.80} is neither an input nor a response whose runs are given."
        f"{suggestion(text, [*names, *responses[0].x_names])} The responses are {listed(names)}, "
        "and `others` takes the runs of more."
    )


def _taken(asked: Asked, sample: Sample) -> Sample:
    """For a chance, its events."""
    if not asked.feature.is_chance:
        return sample
    return Sample.of_runs(sample.x[sample.point], asked.values(lambda _: sample.y), sample.labels)


def _recoded(runs: Experiment, space: InputSpace) -> Experiment:
    if {*runs.x_names} != {*space.names}:
        raise InputError(f"The runs of {runs.y_name} need the inputs {listed(space.names, 30)}.")
    return in_space(runs, space)


def _to_fill(runs: Experiment) -> Region:
    """A small empty corner may be a lost run, and is worth filling."""
    return replace(runs.region, space=steppable(runs), cuts=runs.region.firm_cuts)


def steppable(runs: Experiment) -> InputSpace:
    """The runs' region, where an input that has only had whole values is to keep to those.

    A simulator may refuse 2.5 servers, though nobody said that servers are whole.
    """
    space = runs.region.space
    whole = ~space.categorical & (runs.inputs % 1 == 0).all(axis=0) & (space.high - space.low > 1)
    chosen = [name for j, name in enumerate(space.names) if whole[j] or name in space.integers]
    return replace(space, integers=tuple(chosen))
