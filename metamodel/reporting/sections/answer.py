"""The parts of a report that give the answer: the verdict, the choice, the parameters, the use."""

import math
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from metamodel.estimation import Fit
from metamodel.estimation.formula.formula_text import input_symbols, rounded_formula
from metamodel.estimation.formula.parameter_intervals import classical_box_note
from metamodel.estimation.noise.noise_model import ESTIMATORS
from metamodel.reporting import plots
from metamodel.reporting.document import (
    Block,
    Bullets,
    Code,
    Facts,
    Figure,
    Figures,
    Folded,
    Formula,
    Paragraph,
    Section,
    Status,
    Table,
    Verdict,
)
from metamodel.reporting.plots.responses import held_in_words, is_grid
from metamodel.reporting.sections import table_cells
from metamodel.reporting.subject import Subject
from metamodel.selection import Ranking
from metamodel.support.formatting import counted, listed, number

_LEADERS = 8
_MOST_SLICES = 8
# A standard error below this share of the estimates is only rounding.
_ROUNDING = 1e-12
_MOST_POINTS_PROFILED = 2000


def opening(subject: Subject) -> list[Block]:
    validation, fit = subject.validation, subject.fit
    reasons = [reason for reason in validation.reasons if reason not in fit.problems]
    blocks: list[Block] = [Verdict(Status(subject.verdict), subject.headline, reasons)]
    if problems := [each for each in fit.problems if not any(each in r for r in reasons)]:
        blocks.append(Bullets(problems, "Problems with the fit"))
    blocks += [formula(subject), _key_facts(subject), Figures(_pictures(subject))]
    if subject.warnings:
        blocks.append(Bullets(subject.warnings, "Needs attention"))
    return blocks


def formula(subject: Subject) -> Formula:
    fit, label = subject.fit, "The fitted curve"
    if subject.recommended:
        label = "The metamodel"
    elif subject.ranking and len(subject.ranking) > 1:
        label = "The nearest curve, which is not a recommendation"
    latex = None if not fit.curve.has_formula else rounded_formula(fit.estimate, "latex")
    return Formula(label, rounded_formula(fit.estimate, "text"), latex)


def _key_facts(subject: Subject) -> Facts:
    validation, runs = subject.validation, subject.runs
    bound = table_cells.bound(validation)
    confidence = f"{number(100 * (1 - validation.alpha))}% confidence"
    return Facts(
        [
            (
                "Where it holds" if subject.recommended else "Region of the runs",
                table_cells.region(runs),
            ),
            ("Error bound", "none can be given")
            if bound == table_cells.MISSING
            else (f"Error bound, {confidence}", f"{bound} at the design points"),
            ("Evidence", f"{counted(runs.n_runs, 'run')} at {counted(runs.n_points, 'point')}"),
        ],
        prominent=True,
    )


def _pictures(subject: Subject) -> list[Figure]:
    runs = subject.runs
    if len(runs.x_names) == 1:
        caption = (
            "The curve over the data. The band covers the whole curve with 95% confidence, "
            "provided that the formula is right."
        )
        return [Figure("curve", caption, partial(plots.curve, subject))]
    figures = []
    for index, name in enumerate(runs.x_names[:_MOST_SLICES]):
        caption = (
            f"Slices along {name}, with their 95% bands and the means."
            if is_grid(runs, index)
            else f"The slice along {name}{held_in_words(runs, name)}."
        )
        figures.append(Figure("slice", caption, partial(plots.curve, subject, input=name)))
    if len(runs.x_names) == 2:
        caption = f"Contours of {runs.y_name}."
        figures.insert(0, Figure("contour", caption, partial(plots.contour, subject)))
    return figures


def ranking(subject: Subject, with_figures: bool) -> Section | None:
    found = subject.ranking
    if found is None or len(found) == 1:
        return None
    table = found.table
    fitted, unfitted = table[table.criterion.notna()], table[table.criterion.isna()]
    counts = listed(
        f"{'all' if count == len(table) else count} {verdict}"
        for verdict, count in table.verdict.value_counts(sort=False).items()
    )
    caption = (
        "Size counts parameters. The score weighs misfit against size, from 0 for the first curve, "
        "and lower is better. "
        "p is that of the lack-of-fit test. The left-out error is that of each mean predicted "
        "from the others."
    )
    blocks: list[Block] = [
        Paragraph(
            f"{len(table)} candidates competed on the same weights: {counts}. They are ranked by "
            "verdict, then clean fits before those with problems, and then by score."
        ),
        _candidates(found, fitted.head(_LEADERS), caption),
        *map(Paragraph, found.notes),
    ]
    if with_figures and len(fitted) > 1:
        held = held_in_words(subject.runs)
        overlaid = partial(plots.candidates, subject)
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
        rest = _candidates(found, fitted.iloc[_LEADERS:], "")
        blocks.append(Folded(f"The other {counted(len(rest.rows), 'fitted curve')}", [rest]))
    if len(unfitted):
        why = Bullets(
            [f"{row.curve} ({row.verdict}). {row.reason}" for row in unfitted.itertuples()]
        )
        blocks.append(Folded(f"{counted(len(unfitted), 'curve')} not fitted", [why]))
    return Section("Ranking", blocks)


def _candidates(found: Ranking, table: pd.DataFrame, caption: str) -> Table:
    rows: list[list[str | Status]] = []
    for row in table.itertuples():
        remarks = [row.problems.replace("_", " "), row.same_as and f"also {row.same_as}"]
        remark = "; ".join(filter(None, remarks))
        rows.append(
            [
                f"{row.curve} ({remark})" if remark else row.curve,
                Status(row.verdict),
                table_cells.bound(found.validation_of(row.curve), like=found.validation),
                str(row.parameters),
                table_cells.fixed(row.criterion, 1),
                table_cells.p_value(row.pvalue),
                table_cells.number(row.leave_one_out_error),
            ]
        )
    header = ["Curve", "Verdict", "Error bound", "Size", "Score", "p", "Left-out error"]
    return Table(header, rows, caption, left=2)


def parameters(subject: Subject, with_figures: bool) -> Section:
    fit = subject.fit
    curve, free = fit.curve, fit.estimate.free
    box, scheffe = fit.conf_int().to_numpy(), fit.conf_int(method="scheffe").to_numpy()
    rows = []
    for place, name in enumerate(curve.parameters):
        value, error = fit.params.iloc[place], fit.stderr.iloc[place]
        figures = [
            table_cells.number(error, 2),
            *(_between(e[place], error) for e in (box, scheffe)),
        ]
        if not free[place]:
            figures = ["fixed", table_cells.MISSING, table_cells.MISSING]
        elif math.isinf(error):
            figures = ["undetermined", table_cells.MISSING, table_cells.MISSING]
        elif fit.estimate.optimum.exact and error <= _ROUNDING * fit.params.abs().max():
            figures, error = ["exact", table_cells.MISSING, table_cells.MISSING], 0
        rows.append([name, table_cells.supported(value, error), *figures])
    blocks: list[Block] = []
    if curve.has_formula:
        pairs = zip(curve.inputs, fit.runs.x_names, strict=True)
        renamed = listed(f"{symbol} is {name}" for symbol, name in pairs if symbol != name)
        named = curve.name if curve.name != curve.formula else "The formula"
        label = f"{named}, where {renamed}" if renamed else named
        blocks.append(Formula(label, f"y = {curve.formula}", f"y = {curve.latex}"))
    blocks += [Paragraph(curve.description)] if curve.description else []
    blocks += [
        Table(
            ["Parameter", "Estimate", "Std. error", "Bonferroni interval", "Scheffé interval"],
            rows,
            "Each set of intervals covers all parameters at once with 95% confidence. Scheffé's "
            "covers every linear combination of them too.",
        ),
        *map(Paragraph, classical_box_note(fit.estimate)),
        Paragraph(f"The estimator is {fit.estimator} ({ESTIMATORS[fit.estimator]}): {fit.reason}."),
    ]
    if len(subject.derived):
        rows = [
            [
                label,
                table_cells.supported(value, error),
                table_cells.number(error, 2),
                _between(np.array(ends), error),
            ]
            for label, value, error, *ends in subject.derived.itertuples()
        ]
        header = ["Derived quantity", "Estimate", "Std. error", "Interval"]
        blocks.append(
            Table(header, rows, "Each interval covers its own quantity with 95% confidence.")
        )
    if np.isfinite(box).all() and not fit.estimate.optimum.exact and not fit.curvature().acceptable:
        blocks += [Paragraph(str(fit.curvature())), *_profiles(fit)]
    if with_figures and (regions := _regions(subject)):
        blocks.append(Figures(regions))
    return Section("Parameters", blocks)


def _profiles(fit: Fit) -> list[Block]:
    if fit.runs.n_points > _MOST_POINTS_PROFILED:
        return []
    rows = [
        [name, *(table_cells.supported(end, fit.stderr[name]) for end in ends)]
        for name, *ends in fit.conf_int(method="profile")[fit.estimate.free].itertuples()
    ]
    caption = "Each covers its own parameter with 95% confidence, and follows the curvature."
    return [Folded("Profile intervals", [Table(["Parameter", "Lower", "Upper"], rows, caption)])]


def _between(ends: np.ndarray, error: float) -> str:
    return f"({', '.join(table_cells.supported(end, error) for end in ends)})"


def _regions(subject: Subject) -> list[Figure]:
    """For the two pairs of parameters that are most entangled, where a box misleads most."""
    fit = subject.fit
    errors, cov = fit.stderr, fit.cov
    if fit.estimate.optimum.exact or math.isinf(fit.region().critical):
        return []
    names = errors.index[np.isfinite(errors) & (errors > 0)]
    pairs = sorted(
        combinations(names, 2), key=lambda p: -abs(cov.loc[p] / errors[p[0]] / errors[p[1]])
    )
    return [
        Figure(
            "region",
            f"The 95% regions for {first} and {second}. A slanted ellipse means that a change in "
            "one can make up for a change in the other."
            if not place
            else f"The same for {first} and {second}.",
            partial(plots.region, subject, first, second),
        )
        for place, (first, second) in enumerate(pairs[:2])
    ]


def next_steps(subject: Subject) -> Section:
    blocks: list[Block] = [Bullets(_advice(subject))]
    if subject.fit.curve.has_formula:
        blocks.append(Folded("The formula at full precision", _for_copying(subject.fit)))
    return Section("What to do next", blocks)


def _advice(subject: Subject) -> list[str]:
    validation = subject.validation
    has_tolerance = validation.tolerance or validation.absolute_tolerance
    state_one = "State the error that you can accept (--tolerance or --absolute-tolerance)"
    if subject.recommended:
        confirmed = subject.outcome and subject.outcome.confirmation
        steps = [
            f"Use the formula in place of the simulator for {table_cells.region(subject.runs)}. "
            "Nothing has checked it outside that region.",
            ""
            if confirmed
            else "The error bound speaks for the design points. Before a costly decision, confirm "
            "the curve with fresh runs at the inputs that you mean to use.",
            "" if has_tolerance else f"{state_one}, so that the verdict answers to your purpose.",
        ]
    elif subject.verdict == "rejected":
        bounded = table_cells.bound(validation) != table_cells.MISSING
        steps = [
            f"{state_one}. With enough runs the tests reject every curve, and what matters is "
            "whether the error is small enough."
            if bounded and not has_tolerance
            else "",
            "Try a formula from what you know of the system (--extra)."
            if subject.ranking
            else "Let the whole catalogue compete (metamodel compare).",
            "Narrow the region, or split it where the system changes its behaviour.",
            "Check the runs where the curve misses most: a warm-up that is too short biases them.",
        ]
    else:
        steps = [
            "Do not rely on the formula yet: the runs can neither confirm nor refute it.",
            *[reason for reason in validation.reasons if reason not in subject.fit.problems][2:3],
        ]
    if subject.outcome and subject.outcome.stopped == "budget":
        steps.insert(0, "Raise the budget and run again. With a store, no run is repeated.")
    if subject.fit.problems:
        steps.append("Settle the problems named at the top before you interpret the parameters.")
    return [step for step in steps if step]


def _for_copying(fit: Fit) -> list[Block]:
    names = fit.runs.x_names
    symbols = listed(input_symbols(fit.estimate, "python"), len(names))
    places = "A2" if len(names) == 1 else "A2, B2, …"
    return [
        Code(f"Python, with {listed(names)} as {symbols}", fit.formula("python")),
        Code(f"Excel, with {listed(names)} in {places}", fit.formula("excel")),
        Code("LaTeX", fit.formula("latex")),
    ]
