"""Results as the command prints them. Notes and warnings are left to standard error."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from metamodel.data import Experiment
from metamodel.estimation.formula import formula_text
from metamodel.estimation.formula.derived import derived_text
from metamodel.region import label_text, level_text
from metamodel.reporting import grading
from metamodel.reporting.document import shortened
from metamodel.reporting.findings import FitFindings, all_findings_of, fit_findings_of
from metamodel.reporting.writers.line_breaks import broken_by_term
from metamodel.selection.ranking import leaders
from metamodel.studies import Study
from metamodel.support.formatting import counted, listed, number, supported, text_table

_WIDTH = 92
# After more lines than this the opening has scrolled away, so the accuracy is given again.
_SCREEN = 40


def describe(result: Any) -> str:
    if not isinstance(result, Study):
        return _of_fit(fit_findings_of(result))
    reported = all_findings_of(result)
    if len(reported) == 1:
        answers = result.answers
        return "\n\n".join(filter(None, [_of_fit(reported[0]), answers.text, *answers.failures]))
    return "\n\n".join([*map(_in_brief, reported), str(result)])


def columns_taken(runs: Experiment) -> str:
    controls = f", with the controls {listed(runs.control_names)}" if runs.control_names else ""
    return (
        f"{runs.y_name} against {listed(runs.x_names)}{controls}: "
        f"{counted(runs.n_runs, 'run')} at {counted(runs.n_points, 'design point')}"
    )


def _of_fit(findings: FitFindings) -> str:
    fit, validation, ranking = findings.fit, findings.validation, findings.ranking
    parts = [_opening(findings), "\n".join(_formula(findings)), "\n".join(_answer(findings))]
    if findings.outcome:
        parts.append(findings.outcome.rounds_text)
    if ranking:
        parts += [_tradeoff(findings), leaders(ranking)]
    parts += [
        formula_text.describe(fit.estimate, with_formula=False),
        derived_text(findings.derived),
        str(fit.control_summary or ""),
    ]
    if ranking:
        parts.append("\n".join(ranking.notes))
    else:
        rows = [
            [each.name, each.outcome, str(each.test or each.detail)] for each in validation.checks
        ]
        parts.append(text_table(["test", "result", ""], rows, left=3))
    parts.append("\n".join([*_real(findings), findings.headline, *validation.reasons]))
    text = "\n\n".join(filter(None, parts))
    return f"{text}\n\n{_graded(findings)}" if text.count("\n") > _SCREEN else text


def _opening(findings: FitFindings) -> str:
    named = findings.label not in ("", findings.runs.y_name)
    return f"{findings.label}\n" * named + f"Data: {columns_taken(findings.runs)}"


def _formula(findings: FitFindings) -> list[str]:
    return broken_by_term(formula_text.rounded_formula(findings.fit.estimate, "text"), _WIDTH)


def _graded(findings: FitFindings) -> str:
    return f"{grading.grade(findings).capitalize()}. {findings.accuracy.summary}"


def _answer(findings: FitFindings) -> list[str]:
    accuracy = findings.accuracy
    lines = [
        _graded(findings),
        *accuracy.notes,
        grading.left_out(findings),
        f"Verdict: {findings.verdict}. {grading.verdict_in_words(findings)}",
        accuracy.advice and f"To improve it: {accuracy.advice}",
        grading.beside(findings),
    ]
    return [line for line in lines if line]


def _tradeoff(findings: FitFindings) -> str:
    rows = [
        [shortened(name, 40), verdict, str(size), error, "<- above" * (name == findings.name)]
        for name, size, error, verdict in grading.tradeoff_rows(findings)
    ]
    if not rows:
        return ""
    table = text_table(["curve", "verdict", "size", "typical error", ""], rows, left=2)
    return f"Size against error\n{table}"


def _real(findings: FitFindings) -> list[str]:
    return [f"{label}: {agreement}" for label, agreement in findings.real.items()]


def _in_brief(findings: FitFindings) -> str:
    lines = [
        columns_taken(findings.runs),
        *_formula(findings),
        *_answer(findings),
        *derived_text(findings.derived).splitlines(),
        *_real(findings),
    ]
    return "\n  ".join([findings.label, *lines])


def predictions(band: pd.DataFrame) -> str:
    rows = [
        [
            *(level_text(cell) if isinstance(cell, float) else label_text(cell) for cell in inputs),
            supported(value, error),
            number(error, 2),
            supported(lower, error),
            supported(upper, error),
        ]
        for *inputs, value, error, lower, upper in band.to_numpy()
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
        return str(first).split("\n")[0]
    rows = [
        [
            each.method,
            *([f"{each.cut:,}", number(each.mean)] if each.settled else ["unsettled", ""]),
        ]
        for each in results
    ]
    size = (
        f"{counted(len(first.series), 'observation')}, {counted(first.replications, 'replication')}"
    )
    return f"{size}\n{text_table(['method', 'drop', 'mean of the rest'], rows)}"
