"""The parts of a report on what else there was to choose: shorter formulas, and the surface."""

from functools import partial

import pandas as pd

from metamodel.estimation.formula.formula_text import rounded_formula
from metamodel.reporting import grading, plots
from metamodel.reporting.document import (
    Block,
    Bullets,
    Figure,
    Figures,
    Folded,
    Formula,
    Paragraph,
    Section,
    Status,
    Tabular,
)
from metamodel.reporting.findings import Findings, FitFindings
from metamodel.reporting.plots.slices import held_in_words
from metamodel.reporting.sections import opening, table_cells
from metamodel.selection import Ranking
from metamodel.support.formatting import counted, listed

_LEADERS = 8


def accuracy(findings: Findings, with_figures: bool) -> Section:
    by_name = {"The formula": findings.accuracy} if isinstance(findings, FitFindings) else {}
    by_name |= {"The surface": findings.surface.accuracy} if findings.surface else {}
    as_share = grading.is_relative(findings.accuracy)
    rows = [
        [
            name,
            grading.typical_text(each, findings.accuracy),
            grading.error_text(each.typical_bound, each.absolute_typical_bound, as_share),
            grading.worst_text(each, findings.accuracy),
        ]
        for name, each in by_name.items()
    ]
    caption = (
        "Errors against the simulator's true mean, over the whole region. The typical error is a "
        "root mean square, and both bounds have 95% confidence. They rest on the response being "
        "smooth between the design points."
    )
    blocks: list[Block] = [Tabular(["", "Typical error", "Its bound", "At worst"], rows, caption)]
    if all(cell == "unknown" for row in rows for cell in row[1:]):
        blocks = [Paragraph(" ".join([findings.accuracy.summary, *findings.accuracy.notes]))]
    if isinstance(findings, FitFindings):
        blocks += _tradeoff(findings, with_figures)
    if findings.surface:
        parts = [
            [trend, scale, table_cells.percent(weight)]
            for trend, scale, weight in findings.surface.members.to_numpy()
        ]
        caption = (
            "The surface has no short formula. It is a weighted mean of these parts, each a trend "
            "that kriging corrects on the original or the log scale."
        )
        table = Tabular(["Trend", "Scale", "Weight"], parts, caption, left=2)
        blocks.append(Folded("What the surface is made of", [table]))
    return Section("Accuracy", blocks)


def _tradeoff(findings: FitFindings, with_figures: bool) -> list[Block]:
    trades = grading.tradeoff_rows(findings)
    if not trades or findings.ranking is None:
        return []
    rows: list[list[str | Status]] = [
        [name + " (above)" * (name == findings.name), str(size), error, _verdict(findings, verdict)]
        for name, size, error, verdict in trades
    ]
    caption = "Size counts parameters."
    if findings.accuracy.absolute_typical == float("inf"):
        caption += " Here the errors are those at the levels that were run."
    blocks: list[Block] = [
        Paragraph("A shorter formula is easier to read, and a longer one can be more accurate."),
        Tabular(["Formula", "Size", "Typical error", "Verdict"], rows, caption),
    ]
    if with_figures and len(rows) > 2:
        caption = "Typical error against size."
        blocks.append(Figures([Figure("tradeoff", caption, partial(plots.tradeoff, findings))]))
    others = [
        Formula(
            f"{name}: {counted(size, 'parameter')}, typically within {error}",
            rounded_formula(fit.estimate, "text"),
            None,
            copies=opening.for_copying(fit) if fit.curve.has_formula else {},
        )
        for name, size, error, _ in trades
        if name != findings.name
        for fit in [findings.ranking[name]]
    ]
    return [*blocks, Folded("The other formulas in this table", others)]


def _verdict(findings: FitFindings, verdict: str) -> Status:
    """Where the runs reject even the best formula and it is good, a column of red says nothing."""
    return Status(verdict, findings.recommended or grading.is_bad(findings))


def ranking(findings: FitFindings, with_figures: bool) -> Section | None:
    found = findings.ranking
    if found is None or len(found) == 1:
        return None
    table = found.table
    fitted, unfitted = table[table.criterion.notna()], table[table.criterion.isna()]
    counts = listed(
        f"{'all' if count == len(table) else count} {verdict}"
        for verdict, count in table.verdict.value_counts(sort=False).items()
    )
    caption = (
        "The error bound holds at the design points. Size counts parameters. The score weighs "
        "misfit against size, from 0 for the first curve, and lower is better. p is that of the "
        "lack-of-fit test. The left-out error is that of each mean predicted from the others."
    )
    blocks: list[Block] = [
        Paragraph(
            f"{found.summary} {len(table)} candidates competed: {counts}. They are ranked by "
            "verdict, then clean fits before those with problems, and then by score. Where all "
            "misfit, or a grown formula contends, they go by their error over the region."
        ),
        _candidates(findings, found, fitted.head(_LEADERS), caption),
        *map(Paragraph, found.notes),
    ]
    if with_figures and len(fitted) > 1:
        along = _leading_input(findings)
        held = held_in_words(findings.runs, along)
        overlaid = partial(plots.candidates, findings, input=along)
        figures = [
            Figure("candidates", f"The leading curves over the means{held}.", overlaid),
            Figure(
                "differences",
                "The same curves and means, less the leading curve.",
                partial(overlaid, difference=True),
            ),
        ]
        blocks.append(Figures(figures))
    if len(fitted) > _LEADERS:
        rest = _candidates(findings, found, fitted.iloc[_LEADERS:], "")
        blocks.append(Folded(f"The other {counted(len(rest.rows), 'fitted curve')}", [rest]))
    blocks.append(Folded("SSE, PRESS and Rao's F of each curve", [_sums(fitted)]))
    if len(unfitted):
        why = Bullets(
            [f"{row.curve} ({row.verdict}). {row.reason}" for row in unfitted.itertuples()]
        )
        blocks.append(Folded(f"{counted(len(unfitted), 'curve')} not fitted", [why]))
    return Section("Ranking", blocks)


def _leading_input(findings: FitFindings) -> str:
    names = findings.runs.x_names
    if len(names) == 1 or isinstance(table := findings.sensitivity, str):
        return names[0]
    return str(table.total.idxmax())


def _candidates(
    findings: FitFindings, found: Ranking, table: pd.DataFrame, caption: str
) -> Tabular:
    judged = {each.curve.name: each.validation for each in found.candidates if each.validation}
    rows: list[list[str | Status]] = []
    for row in table.itertuples():
        remarks = [row.problems.replace("_", " "), row.same_as and f"also {row.same_as}"]
        remark = "; ".join(filter(None, remarks))
        rows.append(
            [
                f"{row.curve} ({remark})" if remark else row.curve,
                _verdict(findings, row.verdict),
                table_cells.bound(judged[row.curve], like=found.validation),
                str(row.parameters),
                table_cells.score(row.criterion),
                table_cells.p_value(row.pvalue),
                table_cells.number(row.leave_one_out_error),
            ]
        )
    header = ["Curve", "Verdict", "Error bound", "Size", "Score", "p", "Left-out error"]
    return Tabular(header, rows, caption, left=2)


def _sums(table: pd.DataFrame) -> Tabular:
    rows = [
        [row.curve, *(table_cells.score(each, 4) for each in (row.sse, row.press, row.rao_f))]
        for row in table.itertuples()
    ]
    caption = (
        "SSE is the weighted sum of squared residuals, and PRESS is the same with each point "
        "predicted from the others. Rao's F tests lack of fit. Each is on its curve's own weights, "
        "which a grown formula chooses unless the estimator is named."
    )
    return Tabular(["Curve", "SSE", "PRESS", "Rao's F"], rows, caption)
