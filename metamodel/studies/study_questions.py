"""The questions that a study file asks of its metamodels, and their answers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from curves.errors import FitError, InputError
from metamodel.data import Experiment
from metamodel.questions.metamodel import Metamodel
from metamodel.selection.ranking import Ranking
from metamodel.studies.asking import GROUP, Query, blocks_of, questions_of, warnings_of
from metamodel.studies.study_file import QUESTIONS, StudyPlan, as_list
from metamodel.support.arguments import check_choice
from metamodel.support.plain_text import plain
from metamodel.support.warnings import announce

Group = str | None
USES = ("formula", "surface")


class Answered(NamedTuple):
    """`label` is the response and the group in words, as far as the question has them."""

    verb: str
    group: Group
    response: str | None
    label: str
    answer: Any
    used: Mapping[str, Metamodel]

    @property
    def text(self) -> str:
        heading = f"The {QUESTIONS[self.verb]} for {self.label}\n"
        named = self.group is not None and self.verb != "sensitivity"
        return heading * named + plain(blocks_of(self.answer, self.label))


@dataclass(frozen=True, eq=False)
class Answers:
    """`failures` are sentences on the questions that a metamodel could not answer."""

    found: tuple[Answered, ...] = ()
    failures: tuple[str, ...] = ()

    def to(self, verb: str) -> list[Answered]:
        return [each for each in self.found if each.verb == verb]

    @property
    def text(self) -> str:
        return "\n\n".join(each.text for each in self.found)


class Questions:
    def __init__(self, plan: StudyPlan, runs: Mapping[str, Mapping[Group, Experiment]]) -> None:
        """Checked against each response's runs, so that a misspelt name costs no fitting."""
        self.plan, order = plan, [None, *runs]
        self.asked: list[tuple[str, Group, Query]] = []
        for verb in (verb for verb in QUESTIONS if verb in plan.questions):
            table = dict(plan.questions[verb])
            check_choice("value of use", table.get("use", USES[0]), USES)
            for name in as_list(table.get("responses", [])):
                check_choice("response", name, runs)
            if table.get("calibrated") and "calibrate" not in plan.questions:
                raise InputError(f"calibrated in [{verb}] needs a [calibrate] table.")
            for group in dict.fromkeys(group for groups in runs.values() for group in groups):
                spaces = {name: by[group].space for name, by in runs.items() if group in by}
                own = table | {GROUP: (as_list(plan.by), group)} if plan.by else table
                self.asked += [(verb, group, each) for each in questions_of(verb, own, spaces)]
        self.asked.sort(key=lambda each: ([*QUESTIONS].index(each[0]), order.index(each[2].about)))

    def answered(self, rankings: Mapping[tuple[str, Group], Ranking]) -> Answers:
        """A question that fails does not take the rankings with it."""
        plan, failures = self.plan, []
        found: list[Answered] = []
        for verb, group, (names, answer, about) in self.asked:
            table = plan.questions[verb]
            label = plan.label(about, group) if about else plan.group_in_words(group)
            try:
                samples = _calibrated(found, group) if table.get("calibrated") else {}
                by_name = {
                    name: _used(rankings[name, group], table, plan.label(name, group))
                    for name in names
                }
                found.append(Answered(verb, group, about, label, answer(by_name, samples), by_name))
                announce(() if about else warnings_of(found[-1].answer))
            except (FitError, InputError) as error:
                lacking = f"[{verb}] could not give the {QUESTIONS[verb]}"
                failures.append(f"{lacking}{f' for {label}' * bool(label)}. {error}")
        return Answers(tuple(found), tuple(failures))


def _used(ranking: Ranking, table: Mapping[str, Any], label: str) -> Metamodel:
    if table.get("use") == "surface":
        return ranking.surface
    if not ranking.recommended:
        announce(
            f"For {label}: The answers rest on a formula that is {ranking.verdict}. "
            'With use = "surface" they may be more accurate.'
        )
    return ranking.best


def _calibrated(found: list[Answered], group: Group) -> dict[str, Any]:
    for each in found:
        if (each.verb, each.group) == ("calibrate", group) and each.answer.plausible:
            return {**each.answer.samples}
    raise FitError("It rests on the calibration, which found no setting that agrees.")
