"""The blocks that answer the analyst's question. The pages open with them, and draw around them."""

import math

from metamodel.estimation.formula.formula_text import input_symbols
from metamodel.estimation.formula.shown import glossary, rounded_formula
from metamodel.fitting import Fit
from metamodel.reporting import grading
from metamodel.reporting.findings import Findings, FitFindings
from metamodel.selection.ranking import SHORTEST, names_in_words
from metamodel.support.document import GRADES, Answer, Block, Code, Formula, Status, Tabular
from metamodel.support.formatting import counted, listed


def graded(findings: Findings) -> Answer:
    accuracy = findings.accuracy
    lines: list[tuple[str, Status | None, str]] = []
    advice = accuracy.advice
    if isinstance(findings, FitFindings):
        lines.append(("Verdict", verdict(findings), grading.verdict_in_words(findings)))
        if findings.ranking and findings.ranking.finding:
            lines.append(("Its form", None, findings.ranking.finding.summary))
    if advice:
        lines.append(("To improve it", None, advice))
    return Answer(Status(grading.grade(findings)), accuracy.summary, accuracy.notes, lines)


def verdict(findings: FitFindings) -> Status:
    """It is coloured only where it points the same way as the size of the error."""
    tone = GRADES[grading.grade(findings)]
    if findings.verdict == "inconclusive":
        return Status(findings.verdict, tone == "open")
    return Status(findings.verdict, tone == ("good" if findings.recommended else "bad"))


def formula(findings: FitFindings, copies: bool = True) -> Formula:
    fit, chosen = findings.fit, bool(findings.ranking and len(findings.ranking) > 1)
    label = "The best formula found" if chosen else "The fitted curve"
    if grading.is_bad(findings):
        label = "The nearest curve, which is not a recommendation" if chosen else label
    elif findings.recommended:
        label = "The metamodel"
    text = rounded_formula(fit.estimate, "text")
    note = " ".join(filter(None, [*glossary(fit.curve), grading.left_out(findings)]))
    if not (copies and fit.curve.has_formula):
        return Formula(label, text, None, note)
    return Formula(
        label, text, rounded_formula(fit.estimate, "latex"), note, for_copying(fit, findings.digits)
    )


def for_copying(fit: Fit, digits: int | None) -> dict[str, Code]:
    names = fit.runs.x_names
    symbols = input_symbols(fit.estimate, "python")
    renamed = f", with {listed(names)} as {listed(symbols, len(names))}"
    places = "A2" if len(names) == 1 else "A2, B2, …"
    return {
        "Python": Code(
            "Python" + renamed * (tuple(symbols) != names), fit.formula("python", digits=digits)
        ),
        "Excel": Code(
            f"Excel, with {listed(names)} in {places}", fit.formula("excel", digits=digits)
        ),
    }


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
    fit, name = findings.ranking[trade.name], ", ".join(filter(None, [trade.name, trade.role]))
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
