"""Questions as a study file's tables or a command's flags put them, checked before any fitting."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from curves.errors import InputError
from metamodel.data.formats.recognition import read_table
from metamodel.data.options import Options
from metamodel.data.tables import names
from metamodel.questions import BestSetting, requirements
from metamodel.questions.best_setting import setting_blocks
from metamodel.questions.calibration.calibrating import calibration_of, checked_prior
from metamodel.questions.calibration.measurements import measurements_of
from metamodel.questions.metamodel import Metamodel
from metamodel.questions.optimising import best_setting
from metamodel.questions.quantities import shared_space
from metamodel.questions.requirements import Requirement, SearchOptions
from metamodel.questions.sensitivity import sensitivity_blocks
from metamodel.questions.trade_offs import POINTS, check_front, front_blocks, front_of
from metamodel.region import InputSpace, label_text
from metamodel.region.uncertain import Uncertain
from metamodel.studies.study_file import as_list
from metamodel.support.arguments import check_probability
from metamodel.support.document import Block
from metamodel.support.warnings import announce

# Under this key a table may have the columns that make the groups, and the label of one group.
GROUP = "group"

Asked = Mapping[str, Any]
Spaces = Mapping[str, InputSpace]
Metamodels = Mapping[str, Metamodel]


class Query(NamedTuple):
    """`answer` takes the metamodels of the `responses`, and any samples of a calibration."""

    responses: Sequence[str]
    answer: Callable[[Metamodels, Asked], Any]
    # The response, for a question that is put to each on its own.
    about: str | None = None


def questions_of(verb: str, asked: Asked, spaces: Spaces) -> list[Query]:
    """`spaces` are those of the responses, by each name that they are known by."""
    check_probability("level", asked.get("level", 0.95))
    of_all = {"calibrate": _calibrate, "optimise": _optimise, "frontier": _frontier}
    if verb in of_all:
        return [of_all[verb](asked, spaces)]
    wanted = [name for name in as_list(asked.get("responses", list(spaces))) if name in spaces]
    return [_of_one(verb, asked, name, spaces) for name in wanted]


def blocks_of(answer: Any, label: str = "") -> list[Block]:
    if isinstance(answer, pd.DataFrame):
        is_front = "goals" in answer.attrs
        return front_blocks(answer) if is_front else sensitivity_blocks(answer, label)
    return setting_blocks(answer) if isinstance(answer, BestSetting) else answer.blocks


def warnings_of(answer: Any) -> Sequence[str]:
    return answer.attrs["warnings"] if isinstance(answer, pd.DataFrame) else answer.warnings


def _of_one(verb: str, asked: Asked, name: str, spaces: Spaces) -> Query:
    hold = requirements.hold_in_words(asked.get("hold", {}), [Requirement(name, name)], spaces)
    given = distributions(asked.get("uncertain"), spaces[name], hold, asked.get(GROUP))
    level = asked.get("level", 0.95)

    def answer(by_name: Metamodels, samples: Asked) -> Any:
        uncertain = _with_samples(given, samples, spaces[name])
        if verb == "sensitivity":
            return by_name[name].sensitivity(level, uncertain=uncertain)
        return by_name[name].propagate(uncertain, hold=hold, level=level)

    return Query([name], answer, name)


def _searched(
    goals: Sequence[str], asked: Asked, spaces: Spaces
) -> tuple[list[Requirement], list[str], SearchOptions]:
    """The goals and limits, the responses that they name, and the options of the search."""
    wanted = requirements.requirements_in_words(goals, as_list(asked.get("subject_to", [])), spaces)
    hold = requirements.hold_in_words(asked.get("hold", {}), wanted, spaces)
    stated = {key: asked[key] for key in ("level", "chance", "together") if key in asked}
    options = SearchOptions("", hold, **stated)
    return wanted, [each.name for each in wanted if each.name in spaces], options


def _optimise(asked: Asked, spaces: Spaces) -> Query:
    goal, objective = requirements.goal_of(asked.get("minimise"), asked.get("maximise"))
    wanted, used, options = _searched([objective], asked, spaces)
    space, hold = shared_space([spaces[name] for name in used]), options.hold or {}
    given = distributions(asked.get("uncertain"), space, hold, asked.get(GROUP))

    def answer(by_name: Metamodels, samples: Asked) -> BestSetting:
        chosen = replace(options, goal=goal, uncertain=_with_samples(given, samples, space))
        return best_setting(requirements.with_metamodels(wanted, by_name), chosen)

    return Query(used, answer)


def _frontier(asked: Asked, spaces: Spaces) -> Query:
    pairs = [
        (goal, text) for goal in ("minimise", "maximise") for text in as_list(asked.get(goal) or [])
    ]
    goals, count = [goal for goal, _ in pairs], asked.get("points", POINTS)
    check_front(goals, count)
    wanted, used, options = _searched([text for _, text in pairs], asked, spaces)

    def answer(by_name: Metamodels, _: Asked) -> pd.DataFrame:
        return front_of(requirements.with_metamodels(wanted, by_name), goals, options, count)

    return Query(used, answer)


def _calibrate(asked: Asked, spaces: Spaces) -> Query:
    if not (observed := asked.get("observed")):
        raise InputError(
            "To calibrate, give the measurements: --observed, or observed in [calibrate]."
        )
    space = shared_space(list(spaces.values()))
    if not isinstance(observed, Mapping):
        numbers = [*spaces, *(f"{name}_stderr" for name in spaces)]
        observed = table_in(observed, space, asked.get(GROUP), numbers)
    used = measurements_of(observed, list(spaces), space).responses
    space = shared_space([spaces[name] for name in used])
    measured = [Requirement(name, name) for name in used]
    hold = requirements.hold_in_words(asked.get("hold", {}), measured, spaces)
    prior = distributions(asked.get("prior"), space, hold, asked.get(GROUP))
    checked_prior(measurements_of(observed, used, space), space, prior, hold)

    def answer(by_name: Metamodels, _: Asked) -> Any:
        metamodels = {name: by_name[name] for name in used}
        return calibration_of(metamodels, observed, prior, hold, asked.get("level", 0.95))

    return Query(used, answer)


def distributions(given: Any, space: InputSpace, hold: Asked, group: Any = None) -> dict[str, Any]:
    """From tables of distributions, and files of samples. A later one replaces an earlier."""
    found: dict[str, Any] = {}
    for each in as_list(given or []):
        found |= each if isinstance(each, Mapping) else {**table_in(each, space, group)}
    Uncertain.of(space, found, hold)
    return found


def _with_samples(given: Asked, samples: Asked, space: InputSpace) -> Asked:
    """What a question states of an input comes before what was calibrated."""
    return {**{name: samples[name] for name in space.names if name in samples}, **given}


def table_in(
    path: str | os.PathLike[str], space: InputSpace, group: Any, numbers: Sequence[str] = ()
) -> pd.DataFrame:
    """A file whose columns may be inputs, or other `numbers`. Of several groups, one is kept."""
    labelled = space.only(space.categorical).names
    table = read_table(path, Options(categorical=labelled))
    announce(table.warnings)
    frame = table.frame.reset_index(drop=True)
    for name in [*space.names, *numbers]:
        for own in names.matches(name, table.columns):
            frame[own] = frame[own].map(names.unguarded) if name in labelled else table.numbers(own)
    by, label = group or ([], None)
    for columns in (by, [GROUP]) if by else ():
        if {*columns} <= {*frame}:
            labels = frame[columns].map(label_text).agg(", ".join, axis=1)
            labels = labels.str.removeprefix(f"{', '.join(by)} = ")
            if not (labels == label).any():
                raise InputError(f"{os.fspath(path)} has no row for the group {label}.")
            return frame[labels == label].drop(columns=columns)
    return frame
