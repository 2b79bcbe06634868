"""Which parts a report has, and in what order: the answer, what bears on it, then the evidence."""

from dataclasses import replace

from metamodel.data import Experiment
from metamodel.estimation.formula.derived import derived_blocks
from metamodel.fitting.groups import GroupComparison, groups_table
from metamodel.reporting import plots
from metamodel.reporting.contents import Contents, Reply
from metamodel.reporting.drawing import SERIES
from metamodel.reporting.findings import Findings, FitFindings, was_sought
from metamodel.reporting.plots.slices import held_in_words
from metamodel.reporting.sections import answer, choice, decisions, pictures, provenance, search
from metamodel.reporting.sections import statistical_tests as tests
from metamodel.reporting.sections.lead import lead, leading_reply
from metamodel.reporting.sections.next_steps import steps
from metamodel.reporting.sections.parameters import parameters
from metamodel.reporting.sections.standings import MOST_NAMED, of_metamodel
from metamodel.reporting.sections.table_cells import region
from metamodel.reporting.what_if.panel import what_if
from metamodel.studies import Study
from metamodel.support import document as doc
from metamodel.support.formatting import counted, listed
from metamodel.support.warnings import merged


def compose(contents: Contents, title: str | None, command: str | None) -> doc.Document:
    reported, study, first = contents.reported, contents.study, leading_reply(contents)
    single = len(reported) == 1
    opening = _opening(contents, first)
    if first and was_sought(first.answer):
        main, evidence = search.main_part(first.answer), search.evidence(first.answer, command)
    else:
        main = _main_part(contents, first)
        evidence = _evidence(reported[0], True, command) if single else _of_each(contents, command)
        if single and first:
            shown = [of_metamodel(reported[0]), *_of_one(reported[0], False, False)]
            evidence.insert(0, doc.Section("The metamodel over the runs", shown))
    about = subject(reported[0].runs, 5) if single else "Metamodel study"
    if first and not study:
        about = decisions.title_of(first.answer)
    sources = listed(dict.fromkeys(each.runs.source for each in reported if each.runs.source), 3)
    title = title or (study.title if study else "")
    subtitle = f"A metamodel of {about}" if title and single and not first else "Metamodel report"
    subtitle = (study and study.plan.description) or subtitle + f", from {sources}" * bool(sources)
    return doc.Document(title or about, subtitle, [*opening, *main], evidence)


def subject(runs: Experiment, most_named: int) -> str:
    names = runs.x_names
    inputs = listed(names) if len(names) <= most_named else f"{len(names)} inputs"
    return f"{runs.y_name} against {inputs}"


def _opening(contents: Contents, first: Reply | None) -> list[doc.Block]:
    box = lead(contents)
    blocks: list[doc.Block] = [box]
    if len(contents.reported) == len(contents.fits) == 1 and not first:
        formula = answer.formula(contents.fits[0])
        blocks = (
            [box, formula] if answer.is_long(contents.fits[0]) else [replace(box, body=[formula])]
        )
    doubts = [e for e in (*contents.failures[1:], *contents.warnings) if e not in box.headline]
    blocks += [doc.Bullets(merged(doubts), "Needs attention")] * bool(doubts)
    if len(merged(doubts)) < len(doubts):
        blocks.append(doc.Folded(f"All {len(doubts)} of these", [doc.Bullets(doubts)]))
    return blocks


def _main_part(contents: Contents, first: Reply | None) -> list[doc.Block]:
    reported, study = contents.reported, contents.study
    blocks = decisions.support(first) if first else []
    if len(reported) == 1 and not first:
        blocks += _of_one(reported[0], False, True)
    elif reported:
        blocks += what_if(reported, first) if first else []
        others = [each for each in contents.replies if each is not first]
        blocks += [decisions.section(each, len(others) > MOST_NAMED) for each in others]
        blocks += _formulas(contents, first)
        blocks += [] if first else what_if(reported)
    if study and len(reported) > 1:
        blocks += [_groups(study, name, found) for name, found in study.comparisons.items()]
    asked = [each for each in reported if each.indices is not None]
    if (first or len(reported) > 1) and 0 < len(asked) <= MOST_NAMED:
        figures = doc.Figures([*filter(None, map(pictures.sensitivity, asked))], compact=True)
        blocks.append(doc.Section("Which inputs matter", [figures]))
    return blocks


def _of_one(findings: Findings, with_formula: bool, with_panel: bool) -> list[doc.Block]:
    runs = findings.runs
    facts = [("Region of the runs", region(runs)), ("Evidence", runs.size_text)]
    blocks: list[doc.Block] = [doc.Facts(facts, prominent=True), pictures.overview(findings)]
    if isinstance(findings, FitFindings):
        shorter = [answer.traded(findings, each) for each in answer.shorter_one(findings)]
        blocks[:0] = [*[answer.formula(findings)] * with_formula, *derived_blocks(findings.derived)]
        blocks += shorter
    still = [doc.Figures(pictures.slices(findings), compact=True)] * (len(runs.x_names) > 1)
    return [*blocks, *(what_if([findings], None, still) if with_panel else still)]


def _formulas(contents: Contents, first: Reply | None) -> list[doc.Block]:
    """Each with its accuracy, unless the answer at the top has given that."""
    told = [*first.used.values()] if first else contents.reported
    many = len(contents.reported) > MOST_NAMED
    blocks: list[doc.Block] = [answer.overview(contents.reported)] if many else []
    for each in (each for each in contents.fits if not many or (first and each in told)):
        formula, own = answer.formula(each), of_metamodel(each)
        note = " ".join([each.accuracy.summary] * (each not in told) + [formula.note])
        blocks.append(replace(formula, label=each.label, note=note, status=own.status))
        blocks += derived_blocks(each.derived)
    return [doc.Section("The formula" + "s" * (len(contents.fits) > 1), blocks)] * bool(blocks)


def _of_each(contents: Contents, command: str | None) -> list[doc.Section]:
    reported, study = contents.reported, contents.study
    in_full = len(reported) <= MOST_NAMED
    # Metamodels that have no panel in common get one each.
    apart = not any(isinstance(each, doc.WhatIf) for each in what_if(reported))
    sections = []
    for each in reported:
        parts = [doc.Folded(part.title, part.blocks) for part in _evidence(each, in_full, None)]
        blocks: list[doc.Block] = [of_metamodel(each)]
        blocks += [doc.Bullets(each.doubts, "Needs attention")] * bool(each.doubts)
        sections.append(doc.Section(each.label, [*blocks, *_of_one(each, True, apart), *parts]))
    closing: list[doc.Block] = [doc.Bullets([study.summary, *merged(study.notes)])] if study else []
    closing += [doc.Code("The command", command)] if command else []
    return sections + [
        doc.Section("The study as a whole" if study else "Reproduction", closing)
    ] * bool(closing)


def _evidence(findings: Findings, in_full: bool, command: str | None) -> list[doc.Section]:
    sections = [decisions.sensitivity(findings), choice.accuracy(findings, in_full)]
    if isinstance(findings, FitFindings):
        sections += _of_formula(findings, in_full)
    elif in_full:
        sections.append(tests.assumptions(findings))
    if further := steps(findings)[1:]:
        sections.append(doc.Section("Further advice", [doc.Bullets(further)]))
    return [*filter(None, sections), provenance.provenance(findings, command)]


def _of_formula(findings: FitFindings, in_full: bool) -> list[doc.Section | None]:
    sections = [choice.ranking(findings, in_full), parameters(findings, in_full)]
    sections.append(tests.tests(findings, in_full))
    if in_full:
        sections += [tests.cross_validation(findings), tests.double_cross_validation(findings)]
        sections.append(tests.assumptions(findings))
    sections += [provenance.controls(findings), provenance.warmup(findings)]
    sections += [provenance.real_system(findings.runs, *each) for each in findings.real.items()]
    sections.append(provenance.loop(findings))
    if findings.fit.curve.has_formula:
        digits = findings.digits
        texts = [*answer.for_copying(findings.fit, digits).values()]
        texts.append(doc.Code("LaTeX", findings.fit.formula("latex", digits=digits)))
        precision = f"to {counted(digits, 'digit')}" if digits else "at full precision"
        sections.append(doc.Section(f"The formula {precision}", texts))
    return sections


def _groups(study: Study, response: str, found: GroupComparison) -> doc.Section:
    fits = {study.plan.group_in_words(group): fit for group, fit in found.fits.items()}
    first = next(iter(fits.values()))
    finding = "The groups differ" if found.differ else "The runs show no difference between groups"
    finding += f", judged on {first.curve.name}, the curve that suits them best together."
    table = groups_table(found, study.plan.group_in_words)
    blocks: list[doc.Block] = [doc.Paragraph(finding)]
    if len(fits) <= SERIES:
        caption = f"Each group's means, curve and 95% band{held_in_words(first.runs)}."
        blocks.append(doc.Figures.one("groups", caption, plots.groups, fits))
    blocks.append(
        doc.Folded("The test and the parameters", [doc.Paragraph(f"{found.test}."), table])
    )
    return doc.Section(f"Do the groups share a curve for {response}?", blocks)
