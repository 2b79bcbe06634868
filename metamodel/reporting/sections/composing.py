"""Which parts a report has, and in what order."""

from dataclasses import replace
from functools import partial

from metamodel.estimation.formula.several.groups import GroupComparison
from metamodel.reporting import plots
from metamodel.reporting.document import (
    Block,
    Bullets,
    Code,
    Document,
    Figure,
    Figures,
    Paragraph,
    Section,
    Status,
    Table,
    Verdict,
)
from metamodel.reporting.drawing import SERIES
from metamodel.reporting.plots.responses import held_in_words
from metamodel.reporting.sections import answer, provenance, statistical_tests, table_cells
from metamodel.reporting.subject import Subject, subjects_of
from metamodel.selection import Study
from metamodel.support.formatting import listed

# A study of more analyses than this gives each only its main parts.
_MOST_IN_FULL = 6


def compose(result: Subject | Study, title: str | None, command: str | None) -> Document:
    if isinstance(result, Subject):
        return _single(result, title, command)
    subjects, title = subjects_of(result), title or result.title
    if len(subjects) > 1:
        return _study(result, subjects, title or "Metamodel study", command)
    document = _single(subjects[0], title, command)
    return replace(document, subtitle=result.plan.description or document.subtitle)


def _single(subject: Subject, title: str | None, command: str | None) -> Document:
    runs = subject.runs
    topic = f"{runs.y_name} against {listed(runs.x_names, 4)}"
    source = f", from {runs.source}" if runs.source else ""
    subtitle = f"A metamodel of {topic}{source}" if title else f"Metamodel report{source}"
    sections = _sections(subject, True, command)
    return Document(title or topic, subtitle, answer.opening(subject), sections)


def _sections(subject: Subject, in_full: bool, command: str | None) -> list[Section]:
    sections = [
        answer.ranking(subject, in_full),
        answer.parameters(subject, in_full),
        statistical_tests.tests(subject, in_full),
    ]
    if in_full:
        sections += [
            statistical_tests.cross_validation(subject),
            statistical_tests.double_cross_validation(subject),
            statistical_tests.assumptions(subject),
        ]
    sections += [
        provenance.controls(subject),
        provenance.warmup(subject),
        *provenance.real_system(subject),
        provenance.loop(subject),
        answer.next_steps(subject),
        provenance.provenance(subject, command),
    ]
    return [section for section in sections if section]


def _study(study: Study, subjects: list[Subject], title: str, command: str | None) -> Document:
    rows: list[list[str | Status]] = [
        [
            each.label,
            each.fit.curve.name,
            Status(each.verdict),
            table_cells.bound(each.validation),
            f"{each.runs.n_points:,}",
            f"{each.runs.n_runs:,}",
        ]
        for each in subjects
    ]
    in_full = len(subjects) <= _MOST_IN_FULL
    opening: list[Block] = [
        Verdict(Status(study.verdict), study.summary, study.notes),
        Table(["Response", "Curve", "Verdict", "Error bound", "Points", "Runs"], rows, left=3),
    ]
    if in_full:
        opening += [
            replace(formula := answer.formula(each), label=f"{formula.label}: {each.label}")
            for each in subjects
        ]
    if warnings := dict.fromkeys(text for each in subjects for text in each.runs.warnings):
        opening.append(Bullets(list(warnings), "Needs attention"))
    sections = [_groups(study, name, found) for name, found in study.comparisons.items()]
    sections += [
        Section(each.label, [*answer.opening(each), *_sections(each, in_full, None)])
        for each in subjects
    ]
    sections += [Section("Reproduction", [Code("The command", command)])] if command else []
    return Document(title, study.plan.description or "Metamodel report", opening, sections)


def _groups(study: Study, response: str, found: GroupComparison) -> Section:
    fits = {study.plan.group_in_words(group): fit for group, fit in found.fits.items()}
    first = next(iter(fits.values()))
    finding = "The groups differ" if found.differ else "The runs show no difference between groups"
    rows = [
        [str(label), *map(table_cells.supported, fit.params, fit.stderr)]
        for label, fit in fits.items()
    ]
    rows.append(["p-value for equal values", *map(table_cells.p_value, found.table.iloc[:, -1])])
    blocks: list[Block] = [
        Paragraph(
            f"{finding}, judged on {first.curve.name}, the curve that suits them best together. "
            f"{found.test}."
        ),
        Table(["Group", *first.curve.parameters], rows),
    ]
    if len(fits) <= SERIES:
        held = held_in_words(first.runs)
        caption = f"Each group's means, curve and 95% band{held}."
        blocks.append(Figures([Figure("groups", caption, partial(plots.groups, fits))]))
    return Section(f"Do the groups share a curve for {response}?", blocks)
