"""The part of a report on the formula's parameters."""

import math
from functools import partial
from itertools import combinations

import numpy as np

from metamodel.estimation.formula.parameter_intervals import classical_box_note
from metamodel.estimation.formula.parameter_table import estimator_in_words, parameter_table
from metamodel.fitting import Fit
from metamodel.reporting import plots
from metamodel.reporting.findings import FitFindings
from metamodel.reporting.sections.answer import LONG_FORMULA
from metamodel.support import cells
from metamodel.support import document as doc
from metamodel.support.formatting import listed

# Profiling refits the curve many times for each parameter: the cost goes as points × parameters³.
_MOST_PROFILED = 2000 * 4**3


def parameters(findings: FitFindings, with_figures: bool) -> doc.Section:
    fit = findings.fit
    curve, box = fit.curve, fit.conf_int().to_numpy()
    blocks: list[doc.Block] = []
    if curve.has_formula:
        pairs = zip(curve.inputs, fit.runs.x_names, strict=True)
        renamed = listed(f"{symbol} is {name}" for symbol, name in pairs if symbol != name)
        named = curve.name if curve.name != curve.formula else "The formula"
        label = f"{named}, where {renamed}" if renamed else named
        latex = None if len(curve.parameters) > LONG_FORMULA else f"y = {curve.latex}"
        blocks.append(doc.Formula(label, f"y = {curve.formula}", latex))
    blocks += [doc.Paragraph(curve.description)] if curve.description else []
    blocks += [
        parameter_table(fit.estimate, True).folded_if_long(f"The {len(box)} parameters"),
        *map(doc.Paragraph, classical_box_note(fit.estimate)),
        estimator_in_words(fit.estimate),
    ]
    if np.isfinite(box).all() and not fit.estimate.optimum.exact and not fit.curvature().acceptable:
        blocks += [doc.Paragraph(str(fit.curvature())), *_profiles(fit)]
    if with_figures and (regions := _regions(findings)):
        blocks.append(doc.Figures(regions))
    return doc.Section("Parameters", blocks)


def _profiles(fit: Fit) -> list[doc.Block]:
    if fit.runs.n_points * len(fit.curve.parameters) ** 3 > _MOST_PROFILED:
        return []
    rows = [
        [name, *(cells.supported(end, fit.stderr[name]) for end in ends)]
        for name, *ends in fit.conf_int(method="profile")[fit.estimate.free].itertuples()
    ]
    caption = "Each covers its own parameter with 95% confidence, and follows the curvature."
    table = doc.Tabular(["Parameter", "Lower", "Upper"], rows, caption)
    return [doc.Folded("Profile intervals", [table])]


def _regions(findings: FitFindings) -> list[doc.Figure]:
    """For the two pairs of parameters that are most entangled, where a box misleads most."""
    fit = findings.fit
    errors, cov = fit.stderr, fit.cov
    if fit.estimate.optimum.exact or math.isinf(fit.region().critical):
        return []
    names = errors.index[np.isfinite(errors) & (errors > 0)]
    correlation = cov.div(errors, axis=0).div(errors).abs()
    pairs = sorted(combinations(names, 2), key=lambda pair: -correlation.loc[pair])
    captions = [
        "The 95% regions for {} and {}. A slanted ellipse means that a change in one can make up "
        "for a change in the other.",
        "The same for {} and {}.",
    ]
    return [
        doc.Figure("region", caption.format(*pair), partial(plots.region, findings, *pair))
        for caption, pair in zip(captions, pairs, strict=False)
    ]
