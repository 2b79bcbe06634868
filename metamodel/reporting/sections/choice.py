"""The parts of a report on what else there was to choose: shorter formulas, and the surface."""

import math
from functools import partial

import pandas as pd

from metamodel.fitting.surface import members_table
from metamodel.reporting import grading, plots
from metamodel.reporting.findings import Findings, FitFindings
from metamodel.reporting.plots.slices import held_in_words
from metamodel.reporting.sections import answer
from metamodel.selection.ranking import LEADERS, candidate_table, counts_in_words
from metamodel.support import cells
from metamodel.support import document as doc
from metamodel.support.formatting import counted


def accuracy(findings: Findings, with_figures: bool) -> doc.Section:
    by_name = {"The formula": findings.accuracy} if isinstance(findings, FitFindings) else {}
    by_name |= {"The surface": findings.surface.accuracy} if findings.surface else {}
    own, figures = findings.accuracy, ("typical", "typical_bound", "worst")
    rows = [
        [name, *(grading.error_text(each, figure, own) for figure in figures)]
        for name, each in by_name.items()
    ]
    caption = (
        "Errors against the simulator's true value, over the whole region. The typical error is a "
        "root mean square, and both bounds have 95% confidence. They rest on the response being "
        "smooth between the design points. The surface is a blend of formulas, each corrected by "
        "kriging."
    )
    caption += f" The worst is likeliest near {grading.worst_place(own)}." * bool(own.where)
    header = ["", "Typical error", "Its bound", "At worst"]
    blocks: list[doc.Block] = [doc.Tabular(header, rows, caption)]
    errors = [grading.error(each, figure, own) for each in by_name.values() for figure in figures]
    if not any(map(math.isfinite, errors)):
        blocks = [doc.Paragraph(" ".join([own.summary, *own.notes]))]
    if isinstance(findings, FitFindings):
        blocks += _tradeoff(findings, with_figures)
    if findings.surface:
        blocks.append(doc.Folded("What the surface is made of", [members_table(findings.surface)]))
    return doc.Section("Accuracy", blocks)


def _tradeoff(findings: FitFindings, with_figures: bool) -> list[doc.Block]:
    trades = grading.trades(findings)
    if not trades or findings.ranking is None:
        return []
    opening = "A shorter formula is easier to read, and a longer one can be more accurate."
    blocks: list[doc.Block] = [doc.Paragraph(opening), *answer.tradeoff_table(findings)]
    if with_figures and len(trades) > 2:
        caption = "Typical error against size."
        blocks.append(doc.Figures.one("tradeoff", caption, plots.tradeoff, findings))
    others = [answer.traded(findings, each) for each in trades if each.name != findings.name]
    return [*blocks, doc.Folded("The other formulas in this table", others)]


def ranking(findings: FitFindings, with_figures: bool) -> doc.Section | None:
    found = findings.ranking
    if found is None or len(found) == 1:
        return None
    table = found.table
    fitted, unfitted = table[table.criterion.notna()], table[table.criterion.isna()]
    weighty = answer.verdicts_matter(findings)
    blocks: list[doc.Block] = [
        doc.Paragraph(
            f"{found.summary} {counts_in_words(found)} They are ranked by "
            "verdict, then clean fits before those with problems, and then by score. Where all "
            "misfit, or a law or a grown formula contends, they go by their error over the region."
        ),
        candidate_table(found, slice(LEADERS), weighty),
        *map(doc.Paragraph, found.notes),
        *[doc.Paragraph(str(found.finding))] * bool(found.finding and found.finding.others),
    ]
    if with_figures and len(fitted) > 1:
        along = _leading_input(findings)
        held = held_in_words(findings.runs, along)
        overlaid = partial(plots.candidates, findings, input=along)
        first = doc.Figure(
            "candidates", f"The leading curves over the design points{held}.", overlaid
        )
        caption = "The same curves and points, less the leading curve."
        second = doc.Figure("differences", caption, partial(overlaid, difference=True))
        blocks.append(doc.Figures([first, second]))
    if len(fitted) > LEADERS:
        rest = candidate_table(found, slice(LEADERS, None), weighty)
        blocks.append(doc.Folded(f"The other {counted(len(rest.rows), 'fitted curve')}", [rest]))
    blocks.append(doc.Folded("SSE, PRESS and Rao's F of each curve", [_sums(fitted)]))
    if len(unfitted):
        why = [f"{row.curve} ({row.verdict}). {row.reason}" for row in unfitted.itertuples()]
        blocks.append(
            doc.Folded(f"{counted(len(unfitted), 'curve')} not fitted", [doc.Bullets(why)])
        )
    return doc.Section("Ranking", blocks)


def _leading_input(findings: FitFindings) -> str:
    names = findings.runs.x_names
    if len(names) == 1 or isinstance(table := findings.sensitivity, str):
        return names[0]
    return str(table.total.idxmax())


def _sums(table: pd.DataFrame) -> doc.Tabular:
    rows = [
        [row.curve, *(cells.score(each, 4) for each in (row.sse, row.press, row.rao_f))]
        for row in table.itertuples()
    ]
    caption = (
        "SSE is the weighted sum of squared residuals, and PRESS is the same with each point "
        "predicted from the others. Rao's F tests lack of fit. Each is on its curve's own weights, "
        "which a grown formula chooses unless the estimator is named."
    )
    return doc.Tabular(["Curve", "SSE", "PRESS", "Rao's F"], rows, caption)
