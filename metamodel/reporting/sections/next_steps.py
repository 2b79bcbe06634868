"""The part of a report that says what to do with the answer."""

from metamodel.reporting import standing
from metamodel.reporting.document import Block, Bullets, Code, Folded, Section
from metamodel.reporting.sections import opening, table_cells
from metamodel.reporting.subject import Subject

_STATE_ONE = "State the error that you can accept (--tolerance or --absolute-tolerance)"


def next_steps(subject: Subject) -> Section:
    fit = subject.fit
    blocks: list[Block] = [Bullets(_advice(subject))]
    if fit.curve.has_formula:
        texts = [*opening.for_copying(fit).values(), Code("LaTeX", fit.formula("latex"))]
        blocks.append(Folded("The formula at full precision", texts))
    return Section("What to do next", blocks)


def _advice(subject: Subject) -> list[str]:
    steps = _to_mend(subject) if standing.is_bad(subject) else _to_use(subject)
    if subject.verdict == "inconclusive":
        reasons = [each for each in subject.validation.reasons if each not in subject.fit.problems]
        steps += [f"No test has confirmed the formula. {each}" for each in reasons[2:3]]
    if subject.outcome and subject.outcome.stopped == "budget":
        steps.insert(0, "Raise the budget and run again. With a store, no run is repeated.")
    if subject.fit.problems:
        steps.append("Settle the problems named at the top before you interpret the parameters.")
    return [step for step in steps if step]


def _to_use(subject: Subject) -> list[str]:
    grade = standing.grade(subject)
    use = "If that accuracy serves your purpose, use the formula in place of the simulator"
    if grade == "within tolerance":
        use = "Use the formula in place of the simulator"
    first = f"{use} for {table_cells.region(subject.runs)}. Nothing has checked it outside that."
    if grade == "unchecked between points":
        first = "Rely on the formula only near the design points."
    elif grade == "tolerance unproven":
        first = "Do not count on the tolerance yet: the runs do not show that it is met everywhere."
    confirmed = subject.outcome and subject.outcome.confirmation
    return [
        first,
        subject.accuracy.advice,
        ""
        if confirmed
        else "Before a costly decision, confirm it with fresh runs at the inputs you mean to use.",
        ""
        if standing.has_tolerance(subject)
        else f"{_STATE_ONE}, so that the verdict answers to your purpose.",
    ]


def _to_mend(subject: Subject) -> list[str]:
    steps = ["Do not rely on the formula.", subject.accuracy.advice]
    if subject.verdict != "rejected":
        return steps
    return [
        *steps,
        "Try a formula from what you know of the system (--extra)."
        if subject.ranking
        else "Let the whole catalogue compete (metamodel compare).",
        "Narrow the region, or split it where the system changes its behaviour.",
        "Check the runs where the curve misses most: a warm-up that is too short biases them.",
    ]
