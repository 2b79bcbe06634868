"""A study: a ranking for each response and group, at a level that they share."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import pandas as pd

from curves.errors import FitError, InputError, MetamodelError
from metamodel.data import Experiment, read, read_groups
from metamodel.estimation.formula.derived import derived_blocks, derived_table
from metamodel.fitting.groups import GroupComparison, compare_groups
from metamodel.questions import BestSetting, Calibration, Propagation
from metamodel.region import label_text
from metamodel.selection.comparing import compare
from metamodel.selection.ranking import Ranking
from metamodel.studies.study_file import FIT_OPTIONS, RealValues, Response, StudyPlan, read_plan
from metamodel.studies.study_questions import Answers, Group, Questions
from metamodel.support.formatting import listed, number
from metamodel.support.immutable import Result
from metamodel.support.plain_text import plain, text_table
from metamodel.support.warnings import merged
from metamodel.validation.result import bound_text
from metamodel.validation.unseen_data import Agreement
from metamodel.validation.verdict import VERDICTS

_COMMON_CURVES_TRIED = 5


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Result):
    """One response in one group, from `Study.analyses`.

    Attributes
    ----------
    response : str
        The name of the response.
    group : str or None
        The label of the group, if the study has groups.
    label : str
        Both in words, such as "wait (servers = 2)".
    ranking : Ranking
        The candidates on these runs.
    real : dict
        The best curve's `Agreement` with each set of real values, by their label.
    derived : data frame
        `estimate`, `stderr`, `lower` and `upper` of each quantity derived from the best curve.

    Examples
    --------
    >>> text = '''version = 1
    ... data = { file = "case_studies/mm1/runs.csv", x = "utilisation" }
    ... response = { y = "wait", candidates = "hyperbola", derived = "capacity = -1/bend" }'''
    >>> from pathlib import Path
    >>> _ = Path("queue.toml").write_text(text)
    >>> study = mm.compare_study("queue.toml")
    >>> study.analyses[0].derived["estimate"].round(2).to_dict()
    {'capacity': 1.0}
    """

    response: str
    group: str | None
    ranking: Ranking
    real: dict[str, Agreement]
    label: str
    derived: pd.DataFrame

    def __str__(self) -> str:
        real = [f"{label}: {agreement}" for label, agreement in self.real.items()]
        parts = [self.label, str(self.ranking), plain(derived_blocks(self.derived)), *real]
        return "\n".join(filter(None, parts))


@dataclass(frozen=True, eq=False, repr=False)
class Study(Result):
    """The outcome of a study file. `study[response]`, or `study[response, group]`, is a `Ranking`.

    Attributes
    ----------
    analyses : tuple of Analysis
        One for each response and group.
    comparisons : dict
        By response, the `GroupComparison` that says whether its groups share one curve.
    notes : tuple of str
        How the level was shared, and what could not be done.
    title : str
        As the file gives it.

    Examples
    --------
    >>> text = '''version = 1
    ... data = { file = "case_studies/mm1/runs.csv", x = "utilisation" }
    ... response = { y = "wait", candidates = "hyperbola", derived = "capacity = -1/bend" }'''
    >>> from pathlib import Path
    >>> _ = Path("queue.toml").write_text(text)
    >>> study = mm.compare_study("queue.toml")
    >>> study["wait"].best.curve.name
    'hyperbola'
    """

    analyses: tuple[Analysis, ...]
    comparisons: dict[str, GroupComparison]
    notes: tuple[str, ...]
    plan: StudyPlan
    """Internal: what the study file asks for."""
    answers: Answers = field(default_factory=Answers)
    """Internal: to the questions that it asks."""

    @property
    def sensitivities(self) -> dict[str, pd.DataFrame]:
        """What `[sensitivity]` asks for, by the label of each analysis."""
        return {each.label: each.answer.copy() for each in self.answers.to("sensitivity")}

    @property
    def best_settings(self) -> dict[str | None, BestSetting]:
        """What `[optimise]` asks for, by group. A study without groups has it under None."""
        return {each.group: each.answer for each in self.answers.to("optimise")}

    @property
    def frontiers(self) -> dict[str | None, pd.DataFrame]:
        """What `[frontier]` asks for, by group."""
        return {each.group: each.answer.copy() for each in self.answers.to("frontier")}

    @property
    def calibrations(self) -> dict[str | None, Calibration]:
        """What `[calibrate]` asks for, by group."""
        return {each.group: each.answer for each in self.answers.to("calibrate")}

    @property
    def propagations(self) -> dict[str, Propagation]:
        """What `[propagate]` asks for, by the label of each analysis."""
        return {each.label: each.answer for each in self.answers.to("propagate")}

    @property
    def title(self) -> str:
        return self.plan.title

    @property
    def alpha(self) -> float:
        """The level for all responses together."""
        return self.plan.alpha

    @property
    def recommended(self) -> bool:
        """Whether every ranking has a recommendation."""
        return all(each.ranking.recommended for each in self.analyses)

    @property
    def verdict(self) -> str:
        """The worst of the verdicts."""
        return max((each.ranking.verdict for each in self.analyses), key=VERDICTS.index)

    @property
    def summary(self) -> str:
        """The outcome in a sentence."""
        total = len(self.analyses)
        lacking = [each.label for each in self.analyses if not each.ranking.recommended]
        if total == 1:
            return self.analyses[0].ranking.summary
        if not lacking:
            kind = "valid" if self.verdict == "valid" else "valid or approximate"
            return f"{'Both' if total == 2 else f'All {total}'} metamodels are {kind}."
        if len(lacking) == total:
            none = "Neither metamodel" if total == 2 else f"None of the {total} metamodels"
            return f"{none} is shown to be valid."
        return (
            f"No curve is shown to be valid for {listed(lacking, 4)}. "
            f"There is a recommendation for {total - len(lacking)} of the {total}."
        )

    @property
    def table(self) -> pd.DataFrame:
        """A row for each response and group."""
        return pd.DataFrame(
            {
                "response": each.response,
                "group": each.group,
                "curve": each.ranking.best.curve.name,
                "verdict": each.ranking.verdict,
                "error_bound": each.ranking.validation.error_bound,
                "absolute_error_bound": each.ranking.validation.absolute_error_bound,
                "points": each.ranking.runs.n_points,
                "runs": each.ranking.runs.n_runs,
            }
            for each in self.analyses
        )

    def __getitem__(self, key: str | tuple[str, str | float]) -> Ranking:
        wanted = (key[0], label_text(key[1])) if isinstance(key, tuple) else (key, None)
        for each in self.analyses:
            if (each.response, each.group) == wanted:
                return each.ranking
        labels = listed(each.label for each in self.analyses)
        raise InputError(f"The study has no {key!r}. It has {labels}.")

    def __str__(self) -> str:
        judged = [(each.label, each.ranking.validation) for each in self.analyses]
        rows = [[label, v.fit.curve.name, v.verdict, bound_text(v)] for label, v in judged]
        table = text_table(["response", "curve", "verdict", "bound"], rows, left=3)
        compared = [f"{name}: {found}" for name, found in self.comparisons.items()]
        parts = [self.title, self.summary, table, *compared, self.answers.text]
        parts += merged(self.notes)
        return "\n\n".join(filter(None, parts))


def compare_study(path: str | os.PathLike[str], *, grow: bool | str | None = None) -> Study:
    """Read a study file and its runs, and rank curves for each response and group.

    A simulator that the file names is never imported or run: its store is read.

    Parameters
    ----------
    path : path
        The study file, in TOML.
    grow : bool or "auto", optional
        Whether formulas are grown, as in `compare`. It overrides the file for every response.

    Returns
    -------
    Study

    Examples
    --------
    >>> text = '''version = 1
    ... data = { file = "case_studies/mm1/runs.csv", x = "utilisation" }
    ... response = { y = "wait", candidates = "hyperbola", derived = "capacity = -1/bend" }'''
    >>> from pathlib import Path
    >>> _ = Path("queue.toml").write_text(text)
    >>> study = mm.compare_study("queue.toml")
    >>> study.verdict
    'valid'
    """
    plan = read_plan(path)
    return carry_out(plan if grow is None else plan.overridden({}, {"grow": grow}))


def carry_out(plan: StudyPlan) -> Study:
    _require_runs(plan)
    # All the reading comes first, so that a misspelt column costs no fitting.
    by_name: dict[str, tuple[Response, Mapping[Group, Experiment]]] = {}
    for response in plan.responses:
        groups = _read(plan, response)
        name = response.name or next(iter(groups.values())).y_name
        if name in by_name:
            raise InputError(f"Two responses are both called {name!r}. Give each its own name.")
        by_name[name] = response, groups

    questions = Questions(plan, {name: groups for name, (_, groups) in by_name.items()})

    analyses, comparisons, notes = [], {}, []
    levels = {name: plan.alpha_of(response) for name, (response, _) in by_name.items()}
    if len(levels) > 1:
        shares = listed(f"{name} is judged at {number(level)}" for name, level in levels.items())
        if len(set(levels.values())) == 1:
            shares = f"each is judged at {number(max(levels.values()))}"
        notes.append(
            f"The {len(levels)} responses share the level {number(plan.alpha)}: {shares} "
            "(Bonferroni), so that the verdicts hold together."
        )
    for name, (response, groups) in by_name.items():
        rankings = []
        for group, runs in groups.items():
            label = plan.label(name, group)
            try:
                ranking = compare(runs, alpha=levels[name], seed=plan.seed, **response.comparing)
                derived, lacking = derived_from(ranking, response)
                real = agreements(ranking, response, group)
            except (InputError, FitError) as error:
                raise type(error)(f"For {label}: {error}") from None
            analyses.append(Analysis(name, group, ranking, real, label, derived))
            notes += [f"For {label}: {sentence}" for sentence in lacking]
            rankings.append(ranking)
        if len(groups) > 1:
            if found := _compare_groups(groups, rankings, response, plan):
                comparisons[name] = found
            else:
                notes.append(
                    f"The groups of {name} are not compared: no curve is determined in them all."
                )
    answers = questions.answered({(each.response, each.group): each.ranking for each in analyses})
    return Study(tuple(analyses), comparisons, (*notes, *answers.failures), plan, answers)


def agreements(ranking: Ranking, response: Response, group: Group = None) -> dict[str, Agreement]:
    real = [each for each in response.real if _group_of(each) == group]
    if len({each.label for each in real}) < len(real):
        raise InputError("Each set of real values needs a label of its own.")
    return {
        each.label: ranking.validation.against(each.x, each.values, **each.tolerances)
        for each in real
    }


def derived_from(ranking: Ranking, response: Response) -> tuple[pd.DataFrame, list[str]]:
    """The quantities that the best curve gives, and why it does not give the others.

    Nobody knew which curve would win, so one that lacks a parameter must not cost the whole study.
    """
    rows, lacking = {}, []
    for label, text in response.derived.items():
        try:
            rows[label] = ranking.best.derived(text)
        except MetamodelError as error:
            lacking.append(
                f"{label} is not derived. {error} Name one curve in candidates to be sure of it."
            )
    return derived_table(rows), lacking


def _require_runs(plan: StudyPlan) -> None:
    store = plan.simulator.store if plan.simulator else None
    if plan.data is None:
        raise InputError(
            f"{plan.path} names no runs to read. Give [simulator] a store and use "
            "`metamodel run`, or give [data] a file."
        )
    if store and plan.data == store and not store.exists():
        raise InputError(f"There are no runs in {store} yet. `metamodel run` makes them.")


def _group_of(real: RealValues) -> str | None:
    return None if real.group is None else label_text(real.group)


def _read(plan: StudyPlan, response: Response) -> Mapping[Group, Experiment]:
    groups: dict[Group, Experiment] = {}
    if plan.by:
        groups.update(read_groups(plan.data, plan.by, **response.reading).items())
    else:
        groups[None] = read(plan.data, **response.reading)
    for real in response.real:
        if _group_of(real) not in groups:
            remedy = f"Set group to one of {listed(groups)}." if plan.by else "Leave group out."
            raise InputError(f"The real values {real.label!r} match no group. {remedy}")
    return groups


def _compare_groups(
    groups: Mapping[Group, Experiment], rankings: list[Ranking], response: Response, plan: StudyPlan
) -> GroupComparison | None:
    """On the curve whose worst verdict is best, and then whose summed criterion is least."""
    rows = pd.concat([ranking.table for ranking in rankings])
    shared = rows.curve.isin([curve.name for curve in rankings[0].curves])
    # A grown formula belongs to one group, though another group's may have the same name.
    rows = rows[rows.criterion.notna() & (rows.problems == "") & shared]
    scores = (
        rows.assign(place=rows.verdict.map(VERDICTS.index))
        .groupby("curve", sort=False)
        .agg(groups=("place", "size"), worst=("place", "max"), total=("criterion", "sum"))
    )
    common = scores[scores.groups == len(groups)].sort_values(["worst", "total"], kind="stable")
    options = {key: value for key, value in response.comparing.items() if key in FIT_OPTIONS}
    for name in common.index[:_COMMON_CURVES_TRIED]:
        with suppress(MetamodelError):
            curve = rankings[0][name].curve
            return compare_groups(
                groups, curve, alpha=plan.alpha_of(response), seed=plan.seed, **options
            )
    return None
