"""What to do with a metamodel, the most pressing step first."""

from metamodel.reporting import grading
from metamodel.reporting.findings import Findings, FitFindings

_CONFIRM = "Before a costly decision, confirm it with fresh runs at the inputs you mean to use."
_STATE_ONE = "State the error that you can accept (--tolerance or --absolute-tolerance)"
_IF_REJECTED = (
    "Narrow the region, or split it where the system changes its behaviour.",
    "Check the runs where the curve misses most: a warm-up that is too short biases them.",
)


def steps(findings: Findings) -> list[str]:
    tone, advice = grading.standing(findings, with_doubts=False).tone, findings.accuracy.advice
    use = "Use it within the region of the runs. Nothing has checked it outside that."
    found = [use, advice] if tone == "good" else [advice]
    if isinstance(findings, FitFindings):
        found = _of_formula(findings, found, tone)
    return [*filter(None, found), *[_CONFIRM] * (tone != "bad" or not any(found))]


def _of_formula(findings: FitFindings, found: list[str], tone: str) -> list[str]:
    if findings.verdict == "inconclusive":
        pressing = grading.grade(findings) == "tolerance unproven"
        found.insert(0 if pressing else len(found), findings.validation.explanation.remedy)
    if findings.outcome and findings.outcome.stopped == "budget":
        found.insert(0, "Raise the budget and run again. With a store, no run is repeated.")
    if findings.verdict == "rejected" and tone != "good":
        own = "Try a formula from what you know of the system (--extra)."
        every = "Let the whole catalogue compete (metamodel compare)."
        found = [*found, own, *_IF_REJECTED] if findings.ranking else [every, *found, *_IF_REJECTED]
    if findings.fit.problems:
        found.append("Settle the problems with the fit before you interpret its parameters.")
    if tone != "bad" and not grading.has_tolerance(findings):
        found.append(f"{_STATE_ONE}, so that the verdict answers to your purpose.")
    return found
