"""Formulas as a reader is shown them, with their verdicts and what else there was to choose."""

import math
from collections.abc import Sequence

from metamodel.estimation.formula.function_text import python_function
from metamodel.estimation.formula.shown import glossary, rounded_formula
from metamodel.fitting import Fit
from metamodel.reporting import grading
from metamodel.reporting.findings import Findings, FitFindings
from metamodel.selection.ranking import SHORTEST, names_in_words
from metamodel.support.document import Block, Code, Formula, Status, Tabular
from metamodel.support.formatting import counted, listed

# A formula with more parameters than this would push the rest off the first screen.
LONG_FORMULA = 12


def is_long(findings: FitFindings) -> bool:
    return len(findings.fit.curve.parameters) > LONG_FORMULA


def verdict(findings: FitFindings) -> Status:
    """It is coloured only where it points the same way as the size of the error."""
    tone = grading.standing(findings).tone
    if findings.verdict == "inconclusive":
        return Status(findings.verdict, tone == "open")
    return Status(findings.verdict, tone == ("good" if findings.recommended else "bad"))


def formula(findings: FitFindings, copies: bool = True) -> Formula:
    fit, text = findings.fit, rounded_formula(findings.fit.estimate, "text")
    note = " ".join(filter(None, [*glossary(fit.curve), grading.left_out(findings)]))
    if not (copies and fit.curve.has_formula):
        return Formula("", text, None, note)
    latex = rounded_formula(fit.estimate, "latex")
    return Formula("", text, latex, note, for_copying(fit, findings.digits))


def for_copying(fit: Fit, digits: int | None) -> dict[str, Code]:
    names = fit.runs.x_names
    first, *more = python_function(fit.estimate, digits)
    places = "A2" if len(names) == 1 else "A2, B2, …"
    return {
        "Python": Code("Python, as a function of numbers or arrays", first, more),
        "Excel": Code(
            f"Excel, with {listed(names)} in {places}", fit.formula("excel", digits=digits)
        ),
    }


def overview(reported: Sequence[Findings]) -> Tabular:
    rows: list[list[str | Status]] = [
        [
            each.label,
            grading.standing(each),
            *(grading.error_text(each.accuracy, name) for name in ("typical", "worst")),
        ]
        for each in reported
    ]
    return Tabular(["Response", "Its formula", "Typical error", "At worst"], rows, left=2)


def verdicts_matter(findings: FitFindings) -> bool:
    """Where the runs reject even the best formula and it is good, a column of red says nothing."""
    return findings.recommended or grading.is_bad(findings)


def tradeoff_table(findings: FitFindings) -> list[Block]:
    weighty = verdicts_matter(findings)
    rows: list[list[str | Status]] = [
        [each.name, each.role, Status(each.verdict, weighty), str(each.size), each.error]
        for each in grading.trades(findings)
    ]
    caption = f"Size counts parameters. {names_in_words(str(row[0]) for row in rows)}".strip()
    if math.isinf(findings.accuracy.absolute_typical):
        caption += " Here the errors are those at the levels that were run."
    header = ["Formula", "Choice", "Verdict", "Size", "Typical error"]
    return [Tabular(header, rows, caption, 3)] * bool(rows)


def traded(findings: FitFindings, trade: grading.Trade, copies: bool = True) -> Formula:
    """Another formula of the trade between size and error."""
    assert findings.ranking is not None
    fit = findings.ranking[trade.name]
    name = "A shorter formula that is nearly as good" if SHORTEST in trade.role else trade.name
    label = f"{name}: {counted(trade.size, 'parameter')}, typically within {trade.error}"
    text, note = rounded_formula(fit.estimate, "text"), " ".join(glossary(fit.curve))
    return Formula(
        label,
        text,
        None,
        note,
        for_copying(fit, findings.digits) if copies and fit.curve.has_formula else {},
    )


def shorter_one(findings: FitFindings) -> list[grading.Trade]:
    """The shortest formula that is nearly as good, unless that is the one above."""
    return [t for t in grading.trades(findings) if SHORTEST in t.role and t.name != findings.name]
