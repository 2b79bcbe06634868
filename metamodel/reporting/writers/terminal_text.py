"""Results as the command prints them. Notes and warnings are left to standard error."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from metamodel.data import Experiment
from metamodel.data.space import label_text, level_text
from metamodel.estimation.formula import formula_text
from metamodel.estimation.formula.derived import derived_text
from metamodel.reporting import standing
from metamodel.reporting.document import shortened
from metamodel.reporting.subject import Subject, subject_of, subjects_of
from metamodel.reporting.writers.line_breaks import broken_by_term
from metamodel.selection import Study
from metamodel.selection.ranking import leaders
from metamodel.support.formatting import counted, listed, number, supported, text_table

_WIDTH = 92
# After more lines than this the opening has scrolled away, so the accuracy is given again.
_SCREEN = 40


def describe(result: Any) -> str:
    if not isinstance(result, Study):
        return _subject(subject_of(result))
    subjects = subjects_of(result)
    if len(subjects) == 1:
        answers = result.answers
        return "\n\n".join(filter(None, [_subject(subjects[0]), answers.text, *answers.failures]))
    return "\n\n".join([*map(_in_brief, subjects), str(result)])


def columns_taken(runs: Experiment) -> str:
    controls = f", with the controls {listed(runs.control_names)}" if runs.control_names else ""
    return (
        f"{runs.y_name} against {listed(runs.x_names)}{controls}: "
        f"{counted(runs.n_runs, 'run')} at {counted(runs.n_points, 'design point')}"
    )


def _subject(subject: Subject) -> str:
    fit, validation, ranking = subject.fit, subject.validation, subject.ranking
    parts = [_opening(subject), "\n".join(_formula(subject)), "\n".join(_answer(subject))]
    if subject.outcome:
        parts.append(subject.outcome.rounds_text)
    if ranking:
        parts += [_tradeoff(subject), leaders(ranking)]
    parts += [
        formula_text.describe(fit.estimate, with_formula=False),
        derived_text(subject.derived),
        str(fit.control_summary or ""),
    ]
    if ranking:
        parts.append("\n".join(ranking.notes))
    else:
        rows = [
            [each.name, each.outcome, str(each.test or each.detail)] for each in validation.checks
        ]
        parts.append(text_table(["test", "result", ""], rows, left=3))
    parts.append("\n".join([*_real(subject), subject.headline, *validation.reasons]))
    text = "\n\n".join(filter(None, parts))
    return f"{text}\n\n{_graded(subject)}" if text.count("\n") > _SCREEN else text


def _opening(subject: Subject) -> str:
    named = subject.label not in ("", subject.runs.y_name)
    return f"{subject.label}\n" * named + f"Data: {columns_taken(subject.runs)}"


def _formula(subject: Subject) -> list[str]:
    return broken_by_term(formula_text.rounded_formula(subject.fit.estimate, "text"), _WIDTH)


def _graded(subject: Subject) -> str:
    return f"{standing.grade(subject).capitalize()}. {subject.accuracy.summary}"


def _answer(subject: Subject) -> list[str]:
    accuracy = subject.accuracy
    lines = [
        _graded(subject),
        *accuracy.notes,
        standing.left_out(subject),
        f"Verdict: {subject.verdict}. {standing.verdict_in_words(subject)}",
        accuracy.advice and f"To improve it: {accuracy.advice}",
        standing.beside(subject),
    ]
    return [line for line in lines if line]


def _tradeoff(subject: Subject) -> str:
    rows = [
        [shortened(name, 40), verdict, str(size), error, "<- above" * (name == subject.name)]
        for name, size, error, verdict in standing.tradeoff_rows(subject)
    ]
    if not rows:
        return ""
    table = text_table(["curve", "verdict", "size", "typical error", ""], rows, left=2)
    return f"Size against error\n{table}"


def _real(subject: Subject) -> list[str]:
    return [f"{label}: {agreement}" for label, agreement in subject.real.items()]


def _in_brief(subject: Subject) -> str:
    lines = [
        columns_taken(subject.runs),
        *_formula(subject),
        *_answer(subject),
        *derived_text(subject.derived).splitlines(),
        *_real(subject),
    ]
    return "\n  ".join([subject.label, *lines])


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
