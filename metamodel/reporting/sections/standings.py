"""How metamodels stand: whether they can be used, how far to trust them, and what to do next."""

import math
from collections.abc import Sequence

from metamodel.reporting import grading
from metamodel.reporting.findings import Findings, FitFindings
from metamodel.reporting.sections import answer, next_steps
from metamodel.support.document import Answer, Block, Line
from metamodel.support.formatting import listed

# More metamodels than this are not each spoken of, nor a place of more inputs spelt out.
MOST_NAMED = 6
TRUST, NEXT = "How far to trust it", "What to do next"
READ_DOUBTS = "Read what needs attention, and settle it before you use this."
SURFACE = "a smooth fit to the runs that has no short formula"
_HEADLINES = {
    "within tolerance": "{} can stand in for the simulator, within your tolerance.",
    "accurate": "{} can stand in for the simulator.",
    "needs attention": "{} is close to the runs, but something needs your attention.",
    "rough in places": "{} is close to the simulator in most of the region, but may not be in all.",
    "unchecked between points": "{} can be relied on only near the settings that were run.",
    "tolerance unproven": "{} is not yet shown to meet your tolerance.",
    "rough": "{} is only a rough guide to the simulator.",
    "tolerance not met": "{} does not meet your tolerance.",
    "poor": "{} is too far from the simulator to be relied on.",
}


def of_metamodel(findings: Findings, body: Sequence[Block] = ()) -> Answer:
    status, subject = grading.standing(findings), f"The surface, {SURFACE},"
    lines = [Line(TRUST, errors_in_words([findings]))]
    if isinstance(findings, FitFindings):
        chosen = status.tone == "bad" and findings.ranking and len(findings.ranking) > 1
        subject = "Even the best formula found" if chosen else "The formula"
        lines.append(Line("Verdict", grading.verdict_in_words(findings), answer.verdict(findings)))
        lines += [Line("Its form", form) for form in [_form(findings)] if form]
        agreeing = {k: each for k, each in findings.real.items() if k not in findings.at_odds}
        lines += [Line(k[:1].upper() + k[1:], str(each)) for k, each in agreeing.items()]
    doubted = status.word == "needs attention" or findings.runs.warnings
    lines.append(Line(NEXT, READ_DOUBTS if doubted else next_steps.steps(findings)[0]))
    return Answer(status, _HEADLINES[status.word].format(subject), body, lines)


def _form(findings: FitFindings) -> str:
    finding = findings.ranking.finding if findings.ranking else None
    if finding is None or finding.kind != "alike":
        return finding.summary if finding else ""
    rounded = f" With round numbers it is {finding.rounded}." * bool(finding.rounded)
    return f"One of several short formulas that fit alike, so the runs single out no law.{rounded}"


def weakest_of(reported: Sequence[Findings], with_doubts: bool = True) -> Findings:
    def weakness(each: Findings) -> tuple[int, float]:
        return grading.standing(each, with_doubts).gravity, grading.shares(each)[1]

    return max(reported, key=weakness)


def of_several(reported: Sequence[Findings]) -> Answer:
    """They are only as good as the weakest."""
    own = of_metamodel(weakest := weakest_of(reported))
    if len(reported) == 1:
        return own
    alike = sum(grading.standing(each) == own.status for each in reported)
    subject, step = f"Each of the {len(reported)} formulas", own.lines[-1].text
    if alike < len(reported) and own.status.tone != "good":
        others = f", like {alike - 1} more of the {len(reported)}," * (alike > 1)
        subject, step = f"The formula for {weakest.label}{others}", f"Start with that one. {step}"
    lines = [Line(TRUST, errors_in_words(reported)), Line(NEXT, step)]
    return Answer(own.status, _HEADLINES[own.status.word].format(subject), lines=lines)


def errors_in_words(reported: Sequence[Findings]) -> str:
    worst = max(reported, key=lambda each: grading.shares(each)[1])
    accuracy = worst.accuracy
    words = f"For {worst.label}: " * (len(reported) > 1) + accuracy.summary
    if 1 < len(reported) <= MOST_NAMED and math.isfinite(accuracy.absolute_worst):
        typical = (f"{grading.error_text(e.accuracy, 'typical')} for {e.label}" for e in reported)
        words = (
            f"The typical error is {listed(typical)}. At worst, {worst.label} is off by "
            f"{grading.error_text(accuracy, 'worst')}, near {grading.worst_place(accuracy)}."
        )
    if len(accuracy.where) > MOST_NAMED and ", near " in words:
        words = f"{words.partition(', near ')[0]}."
    return " ".join([words, *accuracy.notes])
