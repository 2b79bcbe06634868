"""The parts of a report that stand behind the verdict: tests, cross-validation, assumptions."""

from functools import partial

import numpy as np
import pandas as pd

from metamodel.reporting import plots
from metamodel.reporting.findings import Findings, FitFindings
from metamodel.reporting.plots.diagnostics import standardised
from metamodel.reporting.sections.table_cells import by_point
from metamodel.support import cells
from metamodel.support import document as doc
from metamodel.support.formatting import listed
from metamodel.validation import Validation
from metamodel.validation.checks import as_question, check
from metamodel.validation.double_cv import halves_table

_MOST_INPUTS_PLOTTED = 4


def tests(findings: FitFindings, with_figures: bool) -> doc.Section:
    validation = findings.validation
    deciding = (validation.lack_of_fit, validation.cross_validation)
    reasons = [f"The verdict is {findings.verdict}.", *validation.explanation.sentences]
    blocks: list[doc.Block] = [doc.Paragraph(" ".join(reasons))]
    blocks += [as_question(c, any(c.test is test for test in deciding)) for c in validation.checks]
    if with_figures:
        caption = f"How far each {findings.runs.feature.point_noun} lies from the curve."
        if np.isfinite(validation.absolute_error_bound):
            caption += (
                " The bars cover all the true values at once, so one that stays clear of zero "
                "marks a real miss. The error bound follows from the farthest end."
            )
        blocks.append(doc.Figures.one("misfit", caption, plots.misfit, findings))
    blocks.append(doc.Folded("The design points", [_points(findings)]))
    if (projected := findings.projected_residuals) is not None:
        blocks.append(doc.Folded("Projected residuals", [_projected(findings, projected)]))
    blocks.append(doc.Folded("Sums of squares and R²", _sums(validation)))
    return doc.Section("Tests", blocks)


def _points(findings: FitFindings) -> doc.Tabular:
    points = findings.validation.points
    margins, needed = points["margin"], points["runs_needed"]
    columns = {
        "Runs": (f"{count:,}" for count in points["runs"]),
        findings.runs.feature.point_noun.capitalize(): map(
            cells.supported, points["mean"], margins
        ),
        "Curve": map(cells.supported, points["fitted"], margins),
        "Margin": (cells.number(each, 2) for each in margins.replace(np.inf, np.nan)),
        "Error bound": map(cells.percent, points["error_bound"]),
    }
    if findings.verdict == "inconclusive" and np.isfinite(needed).all():
        columns["Runs needed"] = (cells.fixed(each, 0) for each in needed)
    return by_point(
        findings.runs, columns, "The margin is the half-width of that value's interval."
    )


def _projected(findings: FitFindings, table: pd.DataFrame) -> doc.Tabular:
    plain, standard = table.iloc[:, -2:].to_numpy().T
    columns = {"Residual": map(cells.number, plain), "Standardised": map(cells.fixed, standard)}
    caption = (
        "Cook and Tsai's residuals, on the scale of the fit. The curve's own curvature does not "
        "bias them, so they can be read like those of a straight line."
    )
    return by_point(findings.runs, columns, caption)


def _sums(validation: Validation) -> list[doc.Block]:
    rows = [
        [name.capitalize(), cells.number(total, 4), cells.fixed(df, 0), cells.number(mean, 4)]
        for name, total, df, mean in validation.sums_of_squares.itertuples()
    ]
    header = ["Source", "Sum of squares", "Degrees of freedom", "Mean square"]
    facts = [("R²", cells.fixed(validation.r_squared, 4))]
    facts += [("Adjusted R²", cells.fixed(validation.adjusted_r_squared, 4))]
    return [doc.Tabular(header, rows, "The table behind the classical F test."), doc.Facts(facts)]


def cross_validation(findings: FitFindings) -> doc.Section:
    validation, fit = findings.validation, findings.fit
    points, figures = validation.points, []
    if np.isfinite(points["t"]).any():
        caption = "How surprising each point is to the curve that is fitted without it."
        figures.append(doc.Figure("left-out", caption, partial(plots.cross_validation, findings)))
    if np.isfinite(points["dffits"]).any():
        caption = "By how many standard errors each point pulls the curve towards itself."
        figures.append(doc.Figure("influence", caption, partial(plots.influence, findings)))
    title = "Cross-validation and influence"
    if not figures:
        return doc.Section(title, [doc.Paragraph("These runs leave nothing to cross-validate.")])
    named = listed([f"({place})" for place in validation.influential], 4)
    finding = f"The curve leans most on {named}." if named else "No point has a large influence."
    ratio = fit.sse / validation.press if validation.press else np.nan
    facts = [
        ("Left-out error, root mean square", cells.number(validation.leave_one_out_error)),
        ("PRESS", cells.number(validation.press, 4)),
        ("SSE/PRESS, ideally near 1", cells.number(ratio)),
    ]
    opening = doc.Paragraph(f"Each design point is left out in turn and predicted. {finding}")
    folded = doc.Folded("The influence of each design point", _influence(findings))
    return doc.Section(title, [opening, doc.Figures(figures), doc.Facts(facts), folded])


def _influence(findings: FitFindings) -> list[doc.Block]:
    def table(figures: pd.DataFrame, caption: str = "") -> doc.Tabular:
        columns = {name: map(cells.fixed, column) for name, column in figures.items()}
        return by_point(findings.runs, columns, caption)

    measures = findings.validation.points[["leverage", "t", "dffits", "cooks_distance"]]
    measures.columns = ["Leverage", "t", "DFFITS", "Cook's distance"]
    caption = "DFTHETAS: by how many standard errors each point moves each parameter."
    return [table(measures), table(findings.validation.dfthetas, caption)]


def double_cross_validation(findings: FitFindings) -> doc.Section:
    validation, title = findings.validation, "Double cross-validation"
    found = validation.double_cv
    if found is None:
        why = "Not applicable: the runs cannot be split into halves that each fit the curve."
        return doc.Section(title, [doc.Paragraph(why)])
    split = "alternate design points" if found.split == "points" else "replications"
    question = "Do the two halves give the same parameters?"
    why_not = "one of the halves does not determine every parameter"
    detail = "It does not count towards the verdict."
    stability = check("Stability", question, found.test, validation.alpha, why_not, detail)
    table = halves_table(found, findings.fit.stderr)
    blocks: list[doc.Block] = [
        doc.Paragraph(f"The runs are split in two by {split}. Each half predicts the other."),
        as_question(stability, False),
        table.folded_if_long("The parameters and errors of each half"),
    ]
    return doc.Section(title, blocks)


def assumptions(findings: Findings) -> doc.Section:
    runs, judged = findings.runs, isinstance(findings, FitFindings)
    blocks: list[doc.Block] = []
    if isinstance(findings, FitFindings):
        opening = "These checks describe the noise. None of them counts towards the verdict."
        checks = [as_question(each, False) for each in findings.validation.assumptions]
        blocks += [doc.Paragraph(opening), *checks]
    if not (np.isnan(ratio := runs.heterogeneity) or findings.accuracy.of_chance):
        size = cells.score(ratio) if ratio < np.inf else "unbounded, as some runs do not vary"
        name = "Heterogeneity, the largest standard deviation over the smallest"
        blocks.append(doc.Facts([(name, size)]))
    residuals, normality = partial(plots.residuals, findings), partial(plots.normality, findings)
    figures = [
        doc.Figure("residuals", f"Residuals against {name}.", partial(residuals, input=name))
        for name in runs.x_names[:_MOST_INPUTS_PLOTTED]
    ]
    caption = "Residuals against the fitted values. They should show no pattern."
    figures.append(doc.Figure("residuals", caption, residuals))
    if standardised(findings) is not None:
        figures.append(doc.Figure("normality", "Normal noise would follow the line.", normality))
        if (runs.count >= 3).any():
            caption = "The same for each design point, about its own mean."
            figures.append(doc.Figure("normality", caption, partial(normality, by_point=True)))
    if (runs.sd > 0).any() and runs.feature.averages and not findings.accuracy.of_chance:
        caption = "With equal variances, the points would lie level."
        figures.append(doc.Figure("spread", caption, partial(plots.spread, findings)))
    if not (isinstance(findings, FitFindings) and findings.fit.estimate.optimum.exact):
        blocks.append(doc.Figures(figures))
    return doc.Section("Assumptions" if judged else "Residuals and noise", blocks)
