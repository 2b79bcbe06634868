"""The first screen of a report: how good the metamodel is, what it is, and pictures of it."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from curves.errors import InputError
from metamodel.region import Label
from metamodel.reporting import grading, plots
from metamodel.reporting.findings import Findings, FitFindings
from metamodel.reporting.plots.overview import left_out_values
from metamodel.reporting.plots.slices import held_in_words, is_grid
from metamodel.reporting.sections import answer, table_cells
from metamodel.reporting.what_if import model_data
from metamodel.support.document import Block, Bullets, Facts, Figure, Figures, Paragraph, WhatIf
from metamodel.support.formatting import listed

_MOST_SLICES = 12
# A formula with more parameters than this would push the pictures off the first screen.
LONG_FORMULA = 12
_NOTABLE_INTERACTION = 0.05


def blocks(findings: Findings, with_panel: bool, start: Mapping[str, Label]) -> list[Block]:
    """`start` is where the panel's sliders begin."""
    several = len(findings.runs.x_names) > 1
    shown: list[Block] = [_key_facts(findings), Figures(_overview(findings), compact=several)]
    if isinstance(findings, FitFindings):
        is_long = len(findings.fit.curve.parameters) > LONG_FORMULA
        shorter = [answer.traded(findings, each) for each in answer.shorter_one(findings)]
        place = len(shown) * is_long
        shown[place:place] = [answer.formula(findings), *shorter]
        # A pole is the verdict's own reason.
        if problems := findings.fit.estimate.search_faults:
            shown.insert(0, Bullets(problems, "Problems with the fit"))
    if findings.warnings:
        shown.append(Bullets(findings.warnings, "Needs attention"))
    still = [Figures(_slices(findings))] if several else []
    panel = what_if([findings], start, still) if with_panel else still
    return [answer.graded(findings), *shown, *panel]


def _key_facts(findings: Findings) -> Facts:
    facts = [("Region of the runs", table_cells.region(findings.runs))]
    facts += [*grading.surface_beside(findings), ("Evidence", findings.runs.size_text)]
    return Facts(facts, prominent=True)


def band_in_words(findings: Findings) -> str:
    if not isinstance(findings, FitFindings):
        return "assumes only that the response is smooth"
    if findings.surface:
        return "allows for the formula being wrong, and for its choice"
    return "takes the formula to be right"


def _overview(findings: Findings) -> list[Figure]:
    runs = findings.runs
    if len(runs.x_names) == 1:
        caption = (
            "The metamodel over the data. The band covers the whole of the true response with 95% "
            f"confidence, and {band_in_words(findings)}."
        )
        return [Figure("curve", caption, partial(plots.curve, findings))]
    figures = []
    if predictions := left_out_values(findings):
        caption = "Design points, as the other points predict them."
        if lacking := int(np.isnan(predictions.get("formula", 0.0)).sum()):
            caption += f" The formula cannot do without {lacking:,} of them."
        if isinstance(findings, FitFindings) and findings.surface:
            caption += " The formula keeps the terms that all points chose, which flatters it."
        figures.append(Figure("left-out", caption, partial(plots.left_out, findings)))
    if not isinstance(findings.sensitivity, str):
        caption = "Which inputs matter, by Sobol's indices."
        figures.append(Figure("sensitivity", caption, partial(plots.sensitivity, findings)))
    pair = _strongest_pair(findings)
    labelled = runs.space.categorical[[*map(runs.space.index, pair)]].any()
    kind = "Values" if labelled else "Contours"
    caption = f"{kind} of {runs.y_name} over {listed(pair)}{held_in_words(runs, *pair)}."
    return [*figures, Figure("contour", caption, partial(plots.contour, findings, inputs=pair))]


def _strongest_pair(findings: Findings) -> tuple[str, str]:
    """The two that interact most, if any two do much; otherwise the two that matter most."""
    names, table = findings.runs.x_names, findings.sensitivity
    if isinstance(table, str):
        return names[0], names[1]
    pair = list(table.total.nlargest(2).index)
    for each in table.attrs["interactions"][:1]:
        if each["share"] >= max(_NOTABLE_INTERACTION, table.main.nlargest(2).iloc[-1]):
            pair = [each["first"], each["second"]]
    first, second = sorted(pair, key=names.index)
    return first, second


def _slices(findings: Findings) -> list[Figure]:
    runs, names = findings.runs, list(findings.runs.x_names)
    figures: list[Figure] = []
    if len(names) > _MOST_SLICES and not isinstance(table := findings.sensitivity, str):
        names = list(table.total.nlargest(_MOST_SLICES).index)
    for name in names[:_MOST_SLICES]:
        caption = f"The slice along {name}{held_in_words(runs, name)}."
        if is_grid(runs, runs.space.index(name)):
            caption = f"Slices along {name}, with the {runs.feature.point_noun}s."
        if not figures:
            caption += f" Each band holds at all inputs at once, and {band_in_words(findings)}."
        figures.append(Figure("slice", caption, partial(plots.curve, findings, input=name)))
    return figures


def what_if(
    reported: Sequence[Findings], start: Mapping[str, Label], still: Sequence[Block] = ()
) -> list[Block]:
    """`still` stands in for the panel without scripts and on paper."""
    if not all(map(model_data.can_be_shown, reported)):
        return list(still)
    try:
        data = model_data.panel_data(reported, start)
    except InputError as error:
        return [Paragraph(f"There is no what-if panel. {error}"), *still]
    bands = {band_in_words(each) for each in reported}
    sentences = [
        "Each slice varies one input and holds the others. Black dots are the design points that "
        "lie in it. The shaded band is the 95% interval for the true value at each setting"
        + (f", and {bands.pop()}." if len(bands) == 1 else ".")
    ]
    if any(each.runs.region.ties for each in reported):
        sentences.append("Where inputs are tied, one of the others moves too, to keep the tie.")
    if any(isinstance(each, FitFindings) and each.surface for each in reported):
        sentences.append("The dashed line is the surface.")
    if any(map(model_data.is_approximate, reported)):
        sentences.append(
            f"With more than {model_data.MOST_EXACT_POINTS:,} design points, the interval here is "
            "approximate, as it rests on a sample of them. The prediction is exact, and "
            "metamodel predict gives the exact interval."
        )
    return [WhatIf(data, " ".join(sentences), still)]
