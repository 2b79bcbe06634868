"""The parts of a report that serve a decision: which inputs matter, and each question's answer."""

from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

from metamodel.questions import BestSetting, Calibration, Propagation
from metamodel.questions.sensitivity import sensitivity_blocks
from metamodel.reporting import plots
from metamodel.reporting.contents import Reply
from metamodel.reporting.findings import Findings
from metamodel.reporting.sections.lead import of_reply
from metamodel.studies.asking import blocks_of
from metamodel.support.document import (
    Block,
    Bullets,
    Figure,
    Figures,
    Folded,
    Paragraph,
    Section,
    Status,
)

_MOST_INPUTS = 11


def sensitivity(findings: Findings) -> Section | None:
    if len(findings.runs.x_names) == 1 and findings.indices is None:
        return None
    title, table = "Which inputs matter", findings.sensitivity
    if isinstance(table, str):
        return Section(title, [Paragraph(table)])
    blocks = sensitivity_blocks(table, findings.runs.y_name)
    if doubts := table.attrs["warnings"]:
        blocks.insert(0, Bullets(doubts, "Needs attention"))
    return Section(title, blocks)


def title_of(found: Any) -> str:
    if isinstance(found, BestSetting):
        return "The best setting" if found.feasible else "The setting nearest to the limits"
    if isinstance(found, Propagation):
        return f"The distribution of {found.response}"
    return "The calibrated inputs" if isinstance(found, Calibration) else "The trade-offs"


def section(reply: Reply, folded: bool) -> Section:
    """Of an answer that the report does not open with."""
    found, box = reply.answer, of_reply(replace(reply, label=""))
    title = title_of(found) + f" for {reply.label}" * bool(reply.label)
    if isinstance(found, Propagation):
        title = f"The distribution of {reply.label or found.response}"
    # The top has the accuracy and the one next step, so only a step of this answer's own is kept.
    needed = isinstance(found, Propagation) or Status(box.status.word).gravity
    box = replace(box, lines=box.lines[-1:] if needed else [])
    if folded:
        return Section(
            title, [replace(box, body=[]), Folded("In detail", [*box.body, *support(reply)])]
        )
    return Section(title, [box, *support(reply)])


def support(reply: Reply) -> list[Block]:
    """The pictures and the detail behind an answer's own figures."""
    found, stem = reply.answer, "".join(filter(str.isalnum, reply.label))
    rest = blocks_of(found)[1:]
    if isinstance(found, BestSetting):
        return []
    if isinstance(found, Propagation):
        caption = (
            f"Plausible values of {found.response}, from the inputs and the metamodel's error."
        )
        figure = Figures.one(f"distribution{stem}", caption, plots.propagation, found)
        return [figure, Folded("Its percentiles, and what makes it wide", rest)]
    if isinstance(found, Calibration):
        checks = [rest[-1], Bullets(found.notes)]
        if found.plausible:
            checks = [Folded("The measurements beside the predictions", checks)]
        return [*_samples(found, stem), *checks]
    figures = [
        Figure(
            f"front{stem}-{k}",
            f"The settings that no other beats: {y} against {x}.",
            partial(plots.frontier, found, goals=(x, y)),
        )
        for k, (x, y) in enumerate(combinations(found.attrs["goals"], 2), 1)
    ]
    return [Figures(figures, compact=True), Folded("The settings", rest)] if len(found) else []


def _samples(found: Calibration, stem: str) -> list[Block]:
    names = found.box.names[:_MOST_INPUTS] * found.plausible
    plot = partial(plots.calibration, found)
    figures = [
        Figure(
            f"calibrated{stem}-{k}",
            f"Where {name} may lie in its range.",
            partial(plot, inputs=name),
        )
        for k, name in enumerate(names, 1)
    ]
    if len(names) > 1:
        caption = "Samples of the two inputs that depend on each other most."
        figures.append(Figure(f"calibrated{stem}", caption, plot))
    return [Figures(figures, compact=True)] * bool(figures)
