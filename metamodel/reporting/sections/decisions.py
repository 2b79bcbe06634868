"""The parts of a report that serve a decision: which inputs matter, and each question's answer."""

from functools import partial
from itertools import combinations
from typing import Any

from metamodel.questions import BestSetting, Calibration, Propagation
from metamodel.questions.sensitivity import sensitivity_blocks
from metamodel.region import label_text
from metamodel.reporting import plots
from metamodel.reporting.findings import Findings
from metamodel.studies.asking import blocks_of, warnings_of
from metamodel.support.document import (
    Block,
    Bullets,
    Facts,
    Figure,
    Figures,
    Folded,
    Paragraph,
    Section,
)
from metamodel.support.formatting import number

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


def setting_facts(best: BestSetting) -> Facts:
    inputs = [
        (name, number(value, 6) if isinstance(value, float) else label_text(value))
        for name, value in best.inputs.items()
    ]
    return Facts(inputs, prominent=True)


def answer(found: Any, label: str = "") -> Section:
    """`label` tells it from the other answers to the same question."""
    first, *rest = blocks_of(found)
    stem = "".join(filter(str.isalnum, label))
    shown: list[Block]
    if isinstance(found, BestSetting):
        title = "The best setting" if found.feasible else "No setting meets the limits"
        shown = [setting_facts(found)]
    elif isinstance(found, Propagation):
        title, label = f"The distribution of {label or found.response}", ""
        caption = (
            f"Plausible values of {found.response}, from the inputs and the metamodel's error."
        )
        shown = [Figures.one(f"distribution{stem}", caption, plots.propagation, found)]
    elif isinstance(found, Calibration):
        title = "The calibrated inputs" if found.plausible else "No setting agrees"
        shown, rest = rest[:-1], [*_samples(found, stem), rest[-1], Bullets(found.notes)]
    else:
        title, pairs = "The trade-offs", [*combinations(found.attrs["goals"], 2)] * bool(len(found))
        figures = [
            Figure(
                f"front{stem}-{k}",
                f"The unbeaten settings: {y} against {x}.",
                partial(plots.frontier, found, goals=(x, y)),
            )
            for k, (x, y) in enumerate(pairs, 1)
        ]
        shown = [Figures(figures, compact=len(figures) == 3)] * bool(figures)
        rest = [Folded("The settings", rest)] * bool(rest)
    doubts = [each for each in warnings_of(found) if Paragraph(each) != first]
    rest += [Bullets(doubts, "Needs attention")] * bool(doubts)
    return Section(title + f" for {label}" * bool(label), [first, *shown, *rest])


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
    return [Figures(figures, compact=len(figures) == 3)] * bool(figures)
