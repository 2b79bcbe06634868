"""The part of a report that says what to do with the answer."""

from metamodel.reporting import grading
from metamodel.reporting.findings import FitFindings
from metamodel.reporting.sections import answer, table_cells
from metamodel.support.document import Block, Bullets, Code, Folded, Section
from metamodel.support.formatting import counted

_CONFIRM = "Before a costly decision, confirm it with fresh runs at the inputs you mean to use."
_STATE_ONE = "State the error that you can accept (--tolerance or --absolute-tolerance)"


def next_steps(findings: FitFindings) -> Section:
    fit, digits = findings.fit, findings.digits
    blocks: list[Block] = [Bullets(_advice(findings))]
    if fit.curve.has_formula:
        texts = [*answer.for_copying(fit, digits).values()]
        texts.append(Code("LaTeX", fit.formula("latex", digits=digits)))
        precision = f"to {counted(digits, 'digit')}" if digits else "at full precision"
        blocks.append(Folded(f"The formula {precision}", texts))
    return Section("What to do next", blocks)


def _advice(findings: FitFindings) -> list[str]:
    steps = _to_mend(findings) if grading.is_bad(findings) else _to_use(findings)
    if findings.verdict == "inconclusive":
        steps.append(f"No test has confirmed the formula. {findings.validation.explanation.remedy}")
    if findings.outcome and findings.outcome.stopped == "budget":
        steps.insert(0, "Raise the budget and run again. With a store, no run is repeated.")
    if findings.fit.problems:
        steps.append("Settle the problems named at the top before you interpret the parameters.")
    return [step for step in steps if step]


def _to_use(findings: FitFindings) -> list[str]:
    grade = grading.grade(findings)
    use = "If that accuracy serves your purpose, use the formula in place of the simulator"
    if grade == "within tolerance":
        use = "Use the formula in place of the simulator"
    first = f"{use} for {table_cells.region(findings.runs)}. Nothing has checked it outside that."
    if grade == "unchecked between points":
        first = "Rely on the formula only near the design points."
    elif grade == "tolerance unproven":
        first = "Do not count on the tolerance yet: the runs do not show that it is met everywhere."
    steps = [first, findings.accuracy.advice]
    if not (findings.outcome and findings.outcome.confirmation):
        steps.append(_CONFIRM)
    if not grading.has_tolerance(findings):
        steps.append(f"{_STATE_ONE}, so that the verdict answers to your purpose.")
    return steps


def _to_mend(findings: FitFindings) -> list[str]:
    steps = ["Do not rely on the formula.", findings.accuracy.advice]
    if findings.verdict != "rejected":
        return steps
    return [
        *steps,
        "Try a formula from what you know of the system (--extra)."
        if findings.ranking
        else "Let the whole catalogue compete (metamodel compare).",
        "Narrow the region, or split it where the system changes its behaviour.",
        "Check the runs where the curve misses most: a warm-up that is too short biases them.",
    ]
