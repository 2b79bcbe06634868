"""Results as the command prints them. Notes and warnings are left to standard error."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from metamodel.estimation.formula.control_summary import control_blocks
from metamodel.estimation.formula.derived import derived_blocks
from metamodel.estimation.formula.parameter_table import estimator_in_words, parameter_table
from metamodel.questions import BestSetting, Calibration
from metamodel.region import label_text, level_text
from metamodel.reporting import grading
from metamodel.reporting.contents import Contents, Reply, contents_of
from metamodel.reporting.findings import FitFindings
from metamodel.reporting.sections import answer
from metamodel.reporting.sections.lead import lead, leading_reply, of_reply
from metamodel.reporting.sections.standings import of_metamodel
from metamodel.selection.ranking import leaders
from metamodel.simulation.warmup.grid import extent
from metamodel.studies.asking import blocks_of
from metamodel.support.document import Block, Bullets, Facts, Paragraph, Section, Tabular
from metamodel.support.formatting import counted, listed, number, percent, supported
from metamodel.support.plain_text import plain, text_table
from metamodel.validation.checks import as_question

# The rest of a screen of 25 lines is left for the warnings.
_MOST_LINES = 20
_MOST_FORMULA_LINES, _MOST_ROWS = 8, 8


def describe(result: Any, full: bool = True) -> str:
    """Unless `full`, the answer comes with as much of the rest as fits, the most wanted first."""
    contents = contents_of(result)
    fits, box, first = contents.fits, lead(contents), leading_reply(contents)
    formulas: list[Block] = [_formula(each, full, len(fits) > 1 and not full) for each in fits]
    alone = len(fits) == 1
    if alone and not first:
        box, formulas = replace(box, body=formulas), []
    if full:
        opening = plain([_data(fits[0])] * alone + [box])
        return "\n\n".join(filter(None, [opening, *_in_full(contents, first, formulas)]))
    opening = plain([_data(fits[0])] * alone + [replace(box, body=[*map(_cut, box.body)])])
    asked = [
        *(_in_a_line(each) for each in contents.replies if each is not first),
        *_comparisons(contents, False),
        *(plain(_asked(each, not alone)) for each in fits),
        *(_leading_inputs(each) for each in fits if each.indices is not None),
    ]
    front = blocks_of(first.answer)[1:] if first and isinstance(first.answer, pd.DataFrame) else []
    worst_first = sorted(fits, key=lambda each: -grading.standing(each).gravity)
    rest = [
        plain(front),
        plain([_cut(answer.overview(worst_first))] * (not alone)),
        plain(formulas),
    ]
    room, kept = _MOST_LINES - opening.count("\n") - 4, list[str]()
    for text in filter(None, [*asked, *rest]):
        if (size := text.count("\n") + 1) <= room:
            room, kept = room - size, [*kept, text]
    closing = _closing(fits, sum(text not in kept for text in asked if text))
    return "\n\n".join(filter(None, [opening, "\n".join(kept), closing]))


def _cut(block: Block) -> Block:
    if not isinstance(block, Tabular) or (more := len(block.rows) - _MOST_ROWS) < 2:
        return block
    return replace(block, rows=block.rows[:_MOST_ROWS], caption=f"And {more} more. {block.caption}")


def _data(findings: FitFindings) -> Facts:
    runs = findings.runs
    controls = f", with the controls {listed(runs.control_names)}" if runs.control_names else ""
    data = f"{runs.y_name} against {listed(runs.x_names)}{controls}: {runs.size_text}"
    return Facts([("Data" + f" for {findings.label}" * (findings.label not in data), data)])


def _formula(findings: FitFindings, full: bool, named: bool) -> Block:
    formula = answer.formula(findings, copies=False)
    if not full and plain([formula]).count("\n") >= _MOST_FORMULA_LINES:
        size = counted(len(findings.fit.curve.parameters), "parameter")
        return Paragraph(f"The formula for {findings.runs.y_name} has {size}: --full prints it.")
    grouped = named and findings.label != findings.runs.y_name
    return Section(f"For {findings.label}:" * grouped, [formula])


def _asked(findings: FitFindings, named: bool) -> list[Block]:
    """What the user asked of this one formula. The answer of a lone one has its real values."""
    real = Facts(
        [(k, str(e)) for k, e in findings.real.items() if k not in findings.at_odds] * named
    )
    blocks = [*derived_blocks(findings.derived), real]
    return [Section(f"For {findings.label}:" * named, blocks)] * bool(plain(blocks))


def _in_a_line(reply: Reply) -> str:
    return plain([replace(of_reply(reply), body=(), lines=())])


def _leading_inputs(findings: FitFindings) -> str:
    assert findings.indices is not None
    shares = (f"{name} ({percent(e)})" for name, e in findings.indices.total.nlargest(3).items())
    return f"{findings.label} depends most on {listed(shares)}."


def _comparisons(contents: Contents, full: bool) -> list[str]:
    found = contents.study.comparisons if contents.study else {}
    brief = {True: "The groups differ.", False: "The runs show no difference between the groups."}
    return [f"{name}: {each if full else brief[each.differ]}" for name, each in found.items()]


def _closing(fits: Sequence[FitFindings], unsaid: int) -> str:
    ranking, chosen = fits[0].ranking, ""
    if len(fits) == 1 and ranking and len(ranking) > 1:
        chosen = f"It ranks first of {len(ranking)}, under the name {fits[0].name}. "
    chosen += "Add --full for " + f"{counted(unsaid, 'more answer')}, " * bool(unsaid)
    chosen += "all the formulas, " * (len(fits) > 1)
    return f"{chosen}the ranking, the parameters and the tests."


def _in_full(contents: Contents, first: Reply | None, formulas: Sequence[Block]) -> list[str]:
    fits, study = contents.fits, contents.study
    blocks: list[Block] = [*formulas] if len(fits) == 1 else [answer.overview(fits)]
    for findings, formula in zip(fits, formulas, strict=False) if len(fits) > 1 else ():
        blocks += [Section(findings.label, [_data(findings), of_metamodel(findings, [formula])])]
        blocks += _evidence(findings)
    blocks += _evidence(fits[0]) if len(fits) == 1 else []
    answered = study.answers.found if study else ()
    others = [each.text for each in answered if not (first and each.answer is first.answer)]
    # The lead has all of a best setting, and all but the last table of a calibration.
    rest = (
        blocks_of(first.answer)[1:] if first and not isinstance(first.answer, BestSetting) else []
    )
    own = plain(rest[-1:] if first and isinstance(first.answer, Calibration) else rest)
    closing = [study.summary, *study.notes] if study and len(fits) > 1 else contents.failures[1:]
    return [own, *others, plain(blocks, "\n\n"), *_comparisons(contents, True), "\n".join(closing)]


def _evidence(findings: FitFindings) -> list[Block]:
    fit, validation, ranking = findings.fit, findings.validation, findings.ranking
    trades = answer.tradeoff_table(findings)
    for each in answer.shorter_one(findings):
        shorter = answer.traded(findings, each, copies=False)
        trades.append(Section(f"{shorter.label}:", [shorter]))
    trades.append(Facts(grading.surface_beside(findings)))
    parameters: list[Block] = [parameter_table(fit.estimate), estimator_in_words(fit.estimate)]
    outcome = (
        [Paragraph(findings.headline), findings.outcome.rounds_table] if findings.outcome else []
    )
    alike = [str(ranking.finding)] if ranking and ranking.finding and ranking.finding.others else []
    return [
        Section("", outcome),
        Section("Size against error" * (len(trades) > 1), trades),
        Section("", leaders(ranking) if ranking else []),
        Section(f"The parameters of {findings.name}", parameters),
        *derived_blocks(findings.derived),
        Section("", control_blocks(fit.control_summary)),
        Section("", [*map(as_question, validation.checks), Bullets(validation.reasons)]),
        Bullets([*alike, *ranking.notes] if ranking else []),
    ]


def predictions(band: pd.DataFrame) -> str:
    rows = [
        [level_text(cell) if isinstance(cell, float) else label_text(cell) for cell in inputs]
        + [supported(value, error), number(error, 2), *(supported(end, error) for end in ends)]
        for inputs, (value, error, *ends) in ((row[:-4], row[-4:]) for row in band.to_numpy())
    ]
    return text_table(list(band.columns), rows, left=0)


def solutions(table: pd.DataFrame, name: str) -> str:
    rows = [[supported(v, (row[2] - row[1]) / 4) for v in row[:3]] for row in table.to_numpy()]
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
        return f"{first.summary}\n{first.advice}".strip()
    rows = [
        [e.method, *([e.cut_text, number(e.mean)] if e.settled else ["unsettled", ""])]
        for e in results
    ]
    size = extent(len(first.series), first.interval), counted(first.replications, "replication")
    table = text_table(["method", "drop", "mean of the rest"], rows)
    return f"{', '.join(size)}\n{table}" + f"\nBy {first.method}: {first.advice}" * bool(
        first.advice
    )
