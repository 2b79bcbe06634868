"""The questions that a study file asks of its metamodels, and their answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from curves.errors import FitError, InputError
from metamodel.data import Experiment
from metamodel.questions import requirements
from metamodel.questions.best_setting import BestSetting, setting_blocks
from metamodel.questions.metamodel import Metamodel
from metamodel.questions.optimising import best_setting
from metamodel.questions.requirements import Requirement, SearchOptions
from metamodel.questions.sensitivity import sensitivity_blocks
from metamodel.selection.ranking import Ranking
from metamodel.studies.study_file import StudyPlan, as_list
from metamodel.support.arguments import check_choice, check_probability
from metamodel.support.plain_text import plain
from metamodel.support.warnings import announce

Group = str | None
USES = ("formula", "surface")


@dataclass(frozen=True, eq=False)
class Answers:
    """`failures` are sentences on the questions that a metamodel could not answer."""

    sensitivities: dict[str, pd.DataFrame] = field(default_factory=dict)
    best_settings: dict[Group, BestSetting] = field(default_factory=dict)
    failures: tuple[str, ...] = ()
    text: str = ""


class Questions:
    def __init__(self, plan: StudyPlan, runs: Mapping[str, Mapping[Group, Experiment]]) -> None:
        """Checked against each response's runs, so that a misspelt name costs no fitting."""
        for table in filter(None, (plan.sensitivity, plan.optimise)):
            check_choice("value of use", table.get("use", USES[0]), USES)
            check_probability("level", table.get("level", 0.95))
        self.plan = plan
        # The responses whose sensitivity is wanted, and by group what is to be optimised.
        self.responses: list[str] = []
        self.requirements: dict[Group, tuple[list[Requirement], SearchOptions]] = {}
        if plan.sensitivity is not None:
            self.responses = as_list(plan.sensitivity.get("responses", list(runs)))
            for name in self.responses:
                check_choice("response", name, runs)
        if (asked := plan.optimise) is not None:
            goal, objective = requirements.goal_of(asked.get("minimise"), asked.get("maximise"))
            options = {key: asked[key] for key in ("level", "chance") if key in asked}
            limits = as_list(asked.get("subject_to", []))
            for group in dict.fromkeys(group for groups in runs.values() for group in groups):
                spaces = {name: own[group].space for name, own in runs.items() if group in own}
                found = requirements.requirements_in_words([objective], limits, spaces)
                hold = requirements.hold_in_words(asked.get("hold", {}), found, spaces)
                self.requirements[group] = found, SearchOptions(goal, hold, **options)

    def answered(self, rankings: Mapping[tuple[str, Group], Ranking]) -> Answers:
        """A question that fails does not take the rankings with it."""
        plan, tables, settings, failures, texts = self.plan, {}, {}, [], []

        def metamodel(name: str, group: Group, asked: Mapping | None) -> Metamodel:
            ranking = rankings[name, group]
            if asked and asked.get("use") == "surface":
                return ranking.surface
            if not ranking.recommended:
                announce(
                    f"The answers for {plan.label(name, group)} rest on a formula that is "
                    f'{ranking.verdict}. With use = "surface" they may be more accurate.'
                )
            return ranking.best

        for name, group in (key for key in rankings if key[0] in self.responses):
            label, level = plan.label(name, group), (plan.sensitivity or {}).get("level", 0.95)
            try:
                tables[label] = metamodel(name, group, plan.sensitivity).sensitivity(level)
                texts.append(plain(sensitivity_blocks(tables[label], label)))
            except FitError as error:
                failures.append(f"There are no sensitivity indices for {label}. {error}")
        for group, (wanted, options) in self.requirements.items():
            within = "" if group is None else f" for {plan.group_in_words(group)}"
            names = [each.name for each in wanted if (each.name, group) in rankings]
            try:
                by_name = {name: metamodel(name, group, plan.optimise) for name in names}
                best = settings[group] = best_setting(
                    requirements.with_metamodels(wanted, by_name), options
                )
            except (FitError, InputError) as error:
                failures.append(f"There is no best setting{within}. {error}")
            else:
                announce(best.warnings)
                heading = f"The best setting{within}\n" * bool(within)
                texts.append(heading + plain(setting_blocks(best)))
        return Answers(tables, settings, tuple(failures), "\n\n".join(texts))
