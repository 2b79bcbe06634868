"""The parts of a report that serve a decision: which inputs matter, and the best setting."""

from metamodel.questions import BestSetting
from metamodel.region import label_text
from metamodel.reporting.document import Block, Bullets, Facts, Paragraph, Section, Tabular
from metamodel.reporting.findings import Findings
from metamodel.reporting.sections import table_cells
from metamodel.support.formatting import number


def sensitivity(findings: Findings) -> Section | None:
    if len(findings.runs.x_names) == 1 and findings.indices is None:
        return None
    title, table = "Which inputs matter", findings.sensitivity
    if isinstance(table, str):
        return Section(title, [Paragraph(table)])
    interval = f"{number(100 * table.attrs['level'])}% interval"
    ordered = table.sort_values("total", ascending=False, kind="stable")
    rows = [[name, *_share(*row[:3]), *_share(*row[3:])] for name, *row in ordered.itertuples()]
    caption = (
        f"Sobol's shares of the variance of {findings.runs.y_name}, with each input uniform over its "
        "range or its levels. The main share is what an input explains alone, and the total adds "
        "its interactions. The intervals carry the metamodel's own uncertainty."
    )
    blocks: list[Block] = [Tabular(["Input", "Main", interval, "Total", interval], rows, caption)]
    if pairs := table.attrs["interactions"]:
        rows = [
            [f"{e['first']} with {e['second']}", *_share(e["share"], e["lower"], e["upper"])]
            for e in pairs
        ]
        blocks.append(Tabular(["Interaction", "Share", interval], rows))
    if doubts := table.attrs["warnings"]:
        blocks.insert(0, Bullets(doubts, "Needs attention"))
    return Section(title, blocks)


def _share(share: float, lower: float, upper: float) -> list[str]:
    return [f"{100 * share:.1f}%", f"{100 * lower:.1f} to {100 * upper:.1f}"]


def best_setting(best: BestSetting, group: str = "") -> Section:
    objective, *limits = best.readings
    aims = [best.goal, *(each.bounds_text for each in limits)]
    rows = [
        [
            each.name,
            aim,
            table_cells.signed(value),
            f"{table_cells.signed(lower)} to {table_cells.signed(upper)}" if lower else "exact",
            *[table_cells.MISSING if each is objective else each.chance_text] * bool(limits),
        ]
        for each, aim in zip(best.readings, aims, strict=True)
        for value, lower, upper in [each.value_texts]
    ]
    header = ["Quantity", "Aim", "Estimate", f"{number(100 * best.level)}% interval"]
    caption = "The chance is that of the simulator's true mean being within the limit."
    inputs = [
        (name, number(value, 6) if isinstance(value, float) else label_text(value))
        for name, value in best.inputs.items()
    ]
    blocks: list[Block] = [
        Paragraph(best.summary),
        Facts(inputs, prominent=True),
        Tabular([*header, *["Chance"] * bool(limits)], rows, caption * bool(limits), left=2),
    ]
    blocks += [Bullets(best.warnings, "Needs attention")] if best.warnings else []
    title = "The best setting" if best.feasible else "No setting meets the limits"
    return Section(title + f" for {group}" * bool(group), blocks)
