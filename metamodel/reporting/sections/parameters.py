"""The part of a report on the formula's parameters, and on what is derived from them."""

import math
from functools import partial
from itertools import combinations

import numpy as np

from metamodel.estimation.formula.parameter_intervals import classical_box_note
from metamodel.estimation.noise.noise_model import ESTIMATORS
from metamodel.fitting import Fit
from metamodel.reporting import plots
from metamodel.reporting.document import (
    Block,
    Figure,
    Figures,
    Folded,
    Formula,
    Paragraph,
    Section,
    Tabular,
)
from metamodel.reporting.findings import FitFindings
from metamodel.reporting.sections import table_cells
from metamodel.reporting.sections.opening import LONG_FORMULA
from metamodel.support.formatting import listed

# A standard error below this share of the estimates is only rounding.
_ROUNDING = 1e-12
# Profiling refits the curve many times for each parameter: the cost goes as points × parameters³.
_MOST_PROFILED = 2000 * 4**3


def parameters(findings: FitFindings, with_figures: bool) -> Section:
    fit = findings.fit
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
        latex = None if len(curve.parameters) > LONG_FORMULA else f"y = {curve.latex}"
        blocks.append(Formula(label, f"y = {curve.formula}", latex))
    blocks += [Paragraph(curve.description)] if curve.description else []
    blocks += [
        Tabular(
            ["Parameter", "Estimate", "Std. error", "Bonferroni interval", "Scheffé interval"],
            rows,
            "Each set of intervals covers all parameters at once with 95% confidence. Scheffé's "
            "covers every linear combination of them too. Both take the formula to be right.",
        ).folded_if_long(f"The {len(rows)} parameters"),
        *map(Paragraph, classical_box_note(fit.estimate)),
        Paragraph(f"The estimator is {fit.estimator} ({ESTIMATORS[fit.estimator]}): {fit.reason}."),
    ]
    if len(findings.derived):
        rows = [
            [
                label,
                table_cells.supported(value, error),
                table_cells.number(error, 2),
                _between(np.array(ends), error),
            ]
            for label, value, error, *ends in findings.derived.itertuples()
        ]
        header = ["Derived quantity", "Estimate", "Std. error", "Interval"]
        blocks.append(
            Tabular(header, rows, "Each interval covers its own quantity with 95% confidence.")
        )
    if np.isfinite(box).all() and not fit.estimate.optimum.exact and not fit.curvature().acceptable:
        blocks += [Paragraph(str(fit.curvature())), *_profiles(fit)]
    if with_figures and (regions := _regions(findings)):
        blocks.append(Figures(regions))
    return Section("Parameters", blocks)


def _profiles(fit: Fit) -> list[Block]:
    if fit.runs.n_points * len(fit.curve.parameters) ** 3 > _MOST_PROFILED:
        return []
    rows = [
        [name, *(table_cells.supported(end, fit.stderr[name]) for end in ends)]
        for name, *ends in fit.conf_int(method="profile")[fit.estimate.free].itertuples()
    ]
    caption = "Each covers its own parameter with 95% confidence, and follows the curvature."
    return [Folded("Profile intervals", [Tabular(["Parameter", "Lower", "Upper"], rows, caption)])]


def _between(ends: np.ndarray, error: float) -> str:
    return f"({', '.join(table_cells.supported(end, error) for end in ends)})"


def _regions(findings: FitFindings) -> list[Figure]:
    """For the two pairs of parameters that are most entangled, where a box misleads most."""
    fit = findings.fit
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
            partial(plots.region, findings, first, second),
        )
        for place, (first, second) in enumerate(pairs[:2])
    ]
