"""The parts of a report on a search: the slices around its answer, and the path to it."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from metamodel.reporting import plots
from metamodel.reporting.sections.provenance import SOFTWARE
from metamodel.support import cells
from metamodel.support import document as doc
from metamodel.support.formatting import listed, supported

if TYPE_CHECKING:
    from metamodel.simulation import SoughtSetting

_MOST_SLICES = 12


def main_part(best: "SoughtSetting") -> list[doc.Block]:
    slight = [doc.Paragraph(best.slight_text)] * bool(best.slight_text)
    ties = [doc.Section("What else is as good", [*slight, *best.ties_blocks])] * best.feasible
    return [*ties, _slices(best)]


def evidence(best: "SoughtSetting", command: str | None) -> list[doc.Section]:
    return [_path(best), _reproduction(best, command)]


def _slices(best: "SoughtSetting") -> doc.Section:
    slices = dict(zip(best.inputs, best.around.slices, strict=True))
    movable = [name for name, each in slices.items() if np.isfinite(each.estimate[0]).sum() > 1]
    names = ([name for name in movable if name not in best.hardly_matter] or movable)[:_MOST_SLICES]
    words = (
        "Each plot moves one input and holds the others at the chosen setting. The line is the "
        "search's model, within two standard errors. It is dotted where few runs are near, and "
        "there even its shape may be wrong. A gap is where a limit on the inputs is broken, or "
        "where the simulator fails."
    )
    if left_out := [name for name in movable if name not in names]:
        words += f" There is no plot for {listed(left_out)}."
    if stuck := [name for name in slices if name not in movable]:
        words += f" The limits leave no room for {listed(stuck)} to move alone."
    blocks: list[doc.Block] = [doc.Paragraph(words)]
    for k in best.around.estimated:
        reading, title = best.readings[k], best.titles[k]
        if not k or reading.name != best.readings[0].name:
            figures = [
                doc.Figure(
                    f"slice-{k + 1}-{j + 1}",
                    f"How {title} changes with {name}.",
                    partial(plots.around, best, input=name, of=reading.name),
                )
                for j, name in enumerate(names)
            ]
            blocks += [doc.Figures(figures, compact=True)] * bool(figures)
    return doc.Section("Around the chosen setting", blocks)


def _path(best: "SoughtSetting") -> doc.Section:
    space, name = best.around.space, best.titles[0]
    rows = [
        [
            step.action,
            f"{step.runs_used:,}",
            cells.signed(supported(step.estimate, max(step.stderr, 1e-4 * abs(step.estimate)))),
            *space.texts(space.rounded(step.leader)),
        ]
        for step in best.steps
    ]
    caption = f"How {name} stood at the setting that seemed best after each batch."
    if 0 in best.around.estimated:
        caption += " The band is two standard errors."
    if best.readings[1:]:
        caption += " Early settings keep further from the limits, as less is known."
    table = doc.Tabular(["Batch", "Runs", name, *space.names], rows)
    figure = doc.Figures.one("path", caption, plots.history, best)
    return doc.Section(
        "The path to it", [figure, doc.Folded("The best setting after each batch", [table])]
    )


def _reproduction(best: "SoughtSetting", command: str | None) -> doc.Section:
    facts = [
        ("Region", str(best.around.space)),
        ("Runs", f"{best.runs_used:,}, at {best.runs.n_points:,} settings"),
        ("Software", SOFTWARE),
    ]
    blocks: list[doc.Block] = [doc.Bullets(best.runs.notes), doc.Facts(facts)]
    return doc.Section(
        "Reproduction", blocks + [doc.Code("The command", command or "")] * bool(command)
    )
