"""Results as the command prints them. Notes and warnings are left to standard error."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from metamodel.estimation.formula.control_summary import control_blocks
from metamodel.estimation.formula.derived import derived_blocks
from metamodel.estimation.formula.parameter_table import estimator_in_words, parameter_table
from metamodel.region import label_text, level_text
from metamodel.reporting import grading
from metamodel.reporting.findings import FitFindings, all_findings_of
from metamodel.reporting.sections import answer
from metamodel.selection.ranking import leaders
from metamodel.studies import Study
from metamodel.support.document import Block, Bullets, Facts, Section
from metamodel.support.formatting import counted, listed, number, supported
from metamodel.support.plain_text import plain, text_table
from metamodel.validation.checks import as_question

# After more lines than this the opening has scrolled away, so the grade is given again.
_SCREEN = 40


def describe(result: Any) -> str:
    reported = all_findings_of(result)
    if len(reported) > 1:
        briefs = [plain(_in_brief(each)).replace("\n", "\n  ") for each in reported]
        return "\n\n".join([*briefs, str(result)])
    text = plain(_in_full(reported[0]), "\n\n")
    if text.count("\n") > _SCREEN:
        text += "\n\n" + plain([replace(answer.graded(reported[0]), notes=(), lines=())])
    answers = [result.answers.text, *result.answers.failures] if isinstance(result, Study) else []
    return "\n\n".join(filter(None, [text, *answers]))


def _opening(findings: FitFindings) -> list[Block]:
    runs, label = findings.runs, findings.label
    controls = f", with the controls {listed(runs.control_names)}" if runs.control_names else ""
    data = f"{runs.y_name} against {listed(runs.x_names)}{controls}: {runs.size_text}"
    return [
        Section(label, [Facts([("Data", data)])]),
        answer.formula(findings, copies=False),
        Section("", [answer.graded(findings), Facts(grading.surface_beside(findings))]),
    ]


def _real(findings: FitFindings) -> Facts:
    return Facts([(label, str(agreement)) for label, agreement in findings.real.items()])


def _in_brief(findings: FitFindings) -> list[Block]:
    return [*_opening(findings), *derived_blocks(findings.derived), _real(findings)]


def _in_full(findings: FitFindings) -> list[Block]:
    fit, validation, ranking = findings.fit, findings.validation, findings.ranking
    trades = answer.tradeoff_table(findings)
    for each in answer.shorter_one(findings):
        shorter = answer.traded(findings, each, copies=False)
        trades.append(Section(f"{shorter.label}:", [shorter]))
    parameters: list[Block] = [parameter_table(fit.estimate), estimator_in_words(fit.estimate)]
    return [
        *_opening(findings),
        *([findings.outcome.rounds_table] if findings.outcome else []),
        Section("Size against error" * bool(trades), trades),
        Section("", leaders(ranking) if ranking else []),
        Section(f"The parameters of {findings.name}", parameters),
        *derived_blocks(findings.derived),
        Section("", control_blocks(fit.control_summary)),
        Bullets(ranking.notes) if ranking else Section("", [*map(as_question, validation.checks)]),
        Section("", [_real(findings), Bullets([findings.headline, *validation.reasons])]),
    ]


def predictions(band: pd.DataFrame) -> str:
    rows = [
        [level_text(cell) if isinstance(cell, float) else label_text(cell) for cell in inputs]
        + [supported(value, error), number(error, 2), *(supported(end, error) for end in ends)]
        for inputs, (value, error, *ends) in ((row[:-4], row[-4:]) for row in band.to_numpy())
    ]
    return text_table(list(band.columns), rows, left=0)


def solutions(table: pd.DataFrame, name: str) -> str:
    rows = [[supported(value, (row[2] - row[1]) / 4) for value in row] for row in table.to_numpy()]
    return text_table([name, "lower", "upper"], rows, left=0)


def extreme(table: pd.DataFrame) -> str:
    rows = [
        [name, label_text(value), "", ""]
        if math.isnan(lower)
        else [name, *(supported(each, (upper - lower) / 4) for each in (value, lower, upper))]
        for name, value, lower, upper in table.itertuples()
    ]
    return text_table(["", *table.columns], rows)


def warmups(results: Sequence[Any]) -> str:
    first = results[0]
    if len(results) == 1:
        return str(first.summary)
    rows = [
        [e.method, f"{e.cut:,}", number(e.mean)] if e.settled else [e.method, "unsettled", ""]
        for e in results
    ]
    size = counted(len(first.series), "observation"), counted(first.replications, "replication")
    return f"{', '.join(size)}\n{text_table(['method', 'drop', 'mean of the rest'], rows)}"
