"""Pictures of a metamodel, for the main part of a report."""

from functools import partial

import numpy as np

from metamodel.reporting import plots
from metamodel.reporting.findings import Findings, FitFindings
from metamodel.reporting.plots.overview import left_out_values
from metamodel.reporting.plots.slices import held_in_words, is_grid
from metamodel.support.document import Figure, Figures
from metamodel.support.formatting import listed

_MOST_SLICES = 12
_NOTABLE_INTERACTION = 0.05


def overview(findings: Findings) -> Figures:
    runs = findings.runs
    if len(runs.x_names) == 1:
        caption = (
            "The metamodel over the data. The band covers the whole of the true response with 95% "
            f"confidence, and {findings.band_in_words}."
        )
        return Figures.one("curve", caption, plots.curve, findings)
    figures = []
    if predictions := left_out_values(findings):
        caption = "Each setting that was run, as the other settings predict it."
        if lacking := int(np.isnan(predictions.get("formula", 0.0)).sum()):
            caption += f" The formula cannot do without {lacking:,} of them."
        if isinstance(findings, FitFindings) and findings.surface:
            caption += " The formula's terms were chosen from all, which flatters it."
            caption += " The surface is a smooth fit that has no short formula."
        figures.append(Figure("left-out", caption, partial(plots.left_out, findings)))
    figures += filter(None, [sensitivity(findings)])
    pair = _strongest_pair(findings)
    labelled = runs.space.categorical[[*map(runs.space.index, pair)]].any()
    kind = "Values" if labelled else "Contours"
    caption = f"{kind} of {runs.y_name} over {listed(pair)}{held_in_words(runs, *pair)}."
    figures.append(Figure("contour", caption, partial(plots.contour, findings, inputs=pair)))
    return Figures(figures, compact=True)


def sensitivity(findings: Findings) -> Figure | None:
    if isinstance(findings.sensitivity, str):
        return None
    caption = (
        f"How much of the variation in {findings.label or findings.runs.y_name} each input causes."
    )
    return Figure("sensitivity", caption, partial(plots.sensitivity, findings))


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


def slices(findings: Findings) -> list[Figure]:
    runs, names = findings.runs, list(findings.runs.x_names)
    figures: list[Figure] = []
    if len(names) > _MOST_SLICES and not isinstance(table := findings.sensitivity, str):
        names = list(table.total.nlargest(_MOST_SLICES).index)
    for name in names[:_MOST_SLICES]:
        caption = f"The slice along {name}{held_in_words(runs, name)}."
        if is_grid(runs, runs.space.index(name)):
            caption = f"Slices along {name}, with the {runs.feature.point_noun}s."
        if not figures:
            caption += f" Each band holds at all inputs at once, and {findings.band_in_words}."
        figures.append(Figure("slice", caption, partial(plots.curve, findings, input=name)))
    return figures
