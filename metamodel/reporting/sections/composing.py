"""Which parts a report has, and in what order."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from metamodel.data import Experiment
from metamodel.fitting.groups import GroupComparison, groups_table
from metamodel.questions import BestSetting
from metamodel.region import Label
from metamodel.reporting import grading, plots
from metamodel.reporting.drawing import SERIES
from metamodel.reporting.findings import Decision, Findings, FitFindings, all_findings_of
from metamodel.reporting.plots.slices import held_in_words
from metamodel.reporting.sections import answer, choice, decisions, opening, provenance
from metamodel.reporting.sections import statistical_tests as tests
from metamodel.reporting.sections.next_steps import next_steps
from metamodel.reporting.sections.parameters import parameters
from metamodel.studies import Study
from metamodel.support import cells
from metamodel.support import document as doc
from metamodel.support.formatting import listed

# A study of more analyses than this gives each only its main parts.
_MOST_IN_FULL = 6
# And of more than this, a what-if panel of its own.
_MOST_IN_PANEL = 8

# By the group in words.
Settings = Mapping[str, BestSetting]


def compose(
    result: Findings | Study | Decision, title: str | None, command: str | None
) -> doc.Document:
    if isinstance(result, Findings):
        return _single(result, title, command, [], {})
    if isinstance(result, Decision):
        section = decisions.answer(result.answer)
        if not result.reported:
            return doc.Document(title or section.title, "", section.blocks, [])
        document = _several(result.reported, [section], start_of(settings_of(result)), [], command)
        return replace(document, title=title or section.title)
    reported, title, start = (
        all_findings_of(result),
        title or result.title,
        start_of(settings_of(result)),
    )
    found = [each for each in result.answers.found if each.verb != "sensitivity"]
    answers = [decisions.answer(each.answer, each.label) for each in found]
    if len(reported) == 1:
        document = _single(reported[0], title, command, answers, start)
    else:
        words = " ".join([result.summary, *result.notes])
        document = _several(reported, answers, start, [("Verdict", None, words)], command)
        groups = [_groups(result, name, found) for name, found in result.comparisons.items()]
        sections = [*groups, *document.sections]
        document = replace(document, title=title or "Metamodel study", sections=sections)
    return replace(document, subtitle=result.plan.description or document.subtitle)


def settings_of(result: Findings | Study | Decision) -> Settings:
    if isinstance(result, Study):
        return {each.label: each.answer for each in result.answers.to("optimise")}
    best = getattr(result, "answer", None)
    return {"": best} if isinstance(best, BestSetting) else {}


def subject(runs: Experiment, most_named: int) -> str:
    names = runs.x_names
    inputs = listed(names) if len(names) <= most_named else f"{len(names)} inputs"
    return f"{runs.y_name} against {inputs}"


def start_of(settings: Settings) -> Mapping[str, Label]:
    """Inputs that a reader can change begin at the best setting, where there is one."""
    return next(iter(settings.values())).middle if len(settings) == 1 else {}


def _single(
    findings: Findings,
    title: str | None,
    command: str | None,
    answers: list[doc.Section],
    start: Mapping[str, Label],
) -> doc.Document:
    runs = findings.runs
    about = subject(runs, 5)
    source = f", from {runs.source}" if runs.source else ""
    kind = "Metamodel report" if isinstance(findings, FitFindings) else "Report on a surface"
    subtitle = f"A metamodel of {about}{source}" if title else f"{kind}{source}"
    sections = [*answers, *_sections(findings, True, command)]
    blocks = opening.blocks(findings, True, start)
    return doc.Document(title or about, subtitle, blocks, sections)


def _sections(findings: Findings, in_full: bool, command: str | None) -> list[doc.Section]:
    sections = [decisions.sensitivity(findings), choice.accuracy(findings, in_full)]
    if isinstance(findings, FitFindings):
        sections += _of_formula(findings, in_full)
    elif in_full:
        sections.append(tests.assumptions(findings))
    return [*filter(None, sections), provenance.provenance(findings, command)]


def _of_formula(findings: FitFindings, in_full: bool) -> list[doc.Section | None]:
    sections = [choice.ranking(findings, in_full), parameters(findings, in_full)]
    sections.append(tests.tests(findings, in_full))
    if in_full:
        sections += [tests.cross_validation(findings), tests.double_cross_validation(findings)]
        sections.append(tests.assumptions(findings))
    sections += [provenance.controls(findings), provenance.warmup(findings)]
    sections += [provenance.real_system(findings.runs, *each) for each in findings.real.items()]
    return [*sections, provenance.loop(findings), next_steps(findings)]


def _several(
    reported: Sequence[Findings],
    answers: list[doc.Section],
    start: Mapping[str, Label],
    lines: list[tuple[str, doc.Status | None, str]],
    command: str | None,
) -> doc.Document:
    """It is only as good as its weakest metamodel, so that one has the headline."""
    grades = list(doc.GRADES)
    weakest = max(reported, key=lambda t: (grades.index(grading.grade(t)), t.accuracy.typical))
    named = "The least accurate is " * (len(reported) > 1) + weakest.label
    headline = f"{named}. {weakest.accuracy.summary}"
    if advice := weakest.accuracy.advice:
        lines = [*lines, ("To improve it", None, advice)]
    in_full = len(reported) <= _MOST_IN_FULL
    blocks: list[doc.Block] = [
        doc.Answer(doc.Status(grading.grade(weakest)), headline, weakest.accuracy.notes, lines),
        _overview(reported),
    ]
    blocks += [
        replace(formula := answer.formula(each), label=f"{formula.label}: {each.label}")
        for each in reported
        if in_full and isinstance(each, FitFindings)
    ]
    if warnings := dict.fromkeys(text for each in reported for text in each.runs.warnings):
        blocks.append(doc.Bullets(list(warnings), "Needs attention"))
    together = len(reported) <= _MOST_IN_PANEL
    blocks += answers
    blocks += opening.what_if(reported, start) if together else []
    apart = not any(isinstance(block, doc.WhatIf) for block in blocks)
    sections = [
        doc.Section(each.label, [*opening.blocks(each, apart, {}), *_sections(each, in_full, None)])
        for each in reported
    ]
    sections += [doc.Section("Reproduction", [doc.Code("The command", command)])] if command else []
    return doc.Document("", "Metamodel report", blocks, sections)


def _overview(reported: Sequence[Findings]) -> doc.Tabular:
    rows: list[list[str | doc.Status]] = [
        [
            each.label,
            doc.Status(grading.grade(each)),
            *(grading.error_text(each.accuracy, name) for name in ("typical", "worst")),
            answer.verdict(each) if isinstance(each, FitFindings) else cells.MISSING,
            each.name,
            f"{each.runs.n_points:,}",
            f"{each.runs.n_runs:,}",
        ]
        for each in reported
    ]
    header = ["Response", "Grade", "Typical error", "At worst", "Verdict", "Curve"]
    header += ["Points", "Runs"]
    return doc.Tabular(header, rows, left=2)


def _groups(study: Study, response: str, found: GroupComparison) -> doc.Section:
    fits = {study.plan.group_in_words(group): fit for group, fit in found.fits.items()}
    first = next(iter(fits.values()))
    finding = "The groups differ" if found.differ else "The runs show no difference between groups"
    finding += f", judged on {first.curve.name}, the curve that suits them best together"
    table = groups_table(found, study.plan.group_in_words)
    blocks: list[doc.Block] = [doc.Paragraph(f"{finding}. {found.test}."), table]
    if len(fits) <= SERIES:
        caption = f"Each group's means, curve and 95% band{held_in_words(first.runs)}."
        blocks.append(doc.Figures.one("groups", caption, plots.groups, fits))
    return doc.Section(f"Do the groups share a curve for {response}?", blocks)
