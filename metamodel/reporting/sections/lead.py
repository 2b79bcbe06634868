"""The answer that a report and the terminal open with: what was found, how sure it is, what next.

Its status is that of the worst of the news.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from metamodel.questions import BestSetting, Calibration, Propagation
from metamodel.questions.best_setting import setting_table
from metamodel.questions.calibration.determination import DETERMINED
from metamodel.region import label_text
from metamodel.reporting import grading
from metamodel.reporting.contents import Contents, Reply
from metamodel.reporting.findings import Findings, FitFindings, SurfaceFindings, was_sought
from metamodel.reporting.sections import answer, next_steps
from metamodel.support.document import Answer, Block, Line, Status
from metamodel.support.formatting import listed, number

# More metamodels than this are not each spoken of.
MOST_NAMED = 6
# A limit that was given no chance to hold with is in doubt below this one.
_SAFE = 0.9
_TRUST, _NEXT = "How far to trust it", "What to do next"
_READ_WARNINGS = "Read the warnings, and settle any doubt about the runs before you use this."
_SURFACE = "a smooth fit to the runs that has no short formula"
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


def lead(contents: Contents) -> Answer:
    if reply := leading_reply(contents):
        found = _of_reply(reply, contents)
    else:
        found = _of_several(contents.reported)
    if contents.failures and not (reply and found.status.tone == "bad"):
        lines = [Line(_NEXT, "Mend that cause, and ask again. The rest of the study stands.")]
        return Answer(Status("no answer"), contents.failures[0], lines=lines)
    return found


def leading_reply(contents: Contents) -> Reply | None:
    """Bad news comes first, and then what is nearest to a decision."""
    kinds = (BestSetting, pd.DataFrame, Calibration, Propagation)

    def rank(reply: Reply) -> tuple[bool, int, int]:
        status = _outcome(reply.answer)[0]
        kind = [isinstance(reply.answer, each) for each in kinds].index(True)
        return status.tone != "bad", kind, -status.gravity

    return min(contents.replies, key=rank, default=None)


def of_metamodel(findings: Findings, body: Sequence[Block] = ()) -> Answer:
    status, accuracy = grading.standing(findings), findings.accuracy
    subject = f"The surface, {_SURFACE},"
    lines = [Line(_TRUST, " ".join([accuracy.summary, *accuracy.notes]))]
    if isinstance(findings, FitFindings):
        chosen = status.tone == "bad" and findings.ranking and len(findings.ranking) > 1
        subject = "Even the best formula found" if chosen else "The formula"
        lines.append(Line("Verdict", grading.verdict_in_words(findings), answer.verdict(findings)))
        lines += [Line("Its form", form) for form in [_form(findings)] if form]
        lines += [
            Line(name[:1].upper() + name[1:], str(found)) for name, found in findings.real.items()
        ]
    doubted = status.word == "needs attention" or findings.runs.warnings
    step = _READ_WARNINGS if doubted else next_steps.steps(findings)[0]
    return Answer(
        status, _HEADLINES[status.word].format(subject), body, [*lines, Line(_NEXT, step)]
    )


def _form(findings: FitFindings) -> str:
    finding = findings.ranking.finding if findings.ranking else None
    if finding is None or finding.kind != "alike":
        return finding.summary if finding else ""
    rounded = f" With round numbers it is {finding.rounded}." * bool(finding.rounded)
    return f"One of several short formulas that fit alike, so the runs single out no law.{rounded}"


def _weakest(reported: Sequence[Findings]) -> Findings:
    return max(reported, key=lambda each: (grading.standing(each).gravity, grading.shares(each)[1]))


def _of_several(reported: Sequence[Findings]) -> Answer:
    """They are only as good as the weakest."""
    if len(reported) == 1:
        return of_metamodel(reported[0])
    weakest = _weakest(reported)
    own, good = of_metamodel(weakest), [grading.standing(e).tone == "good" for e in reported]
    headline = _HEADLINES[own.status.word].format(f"The formula for {weakest.label}")
    if all(good):
        headline = _HEADLINES[own.status.word].format(f"Each of the {len(reported)} formulas")
    else:
        headline += f" Of the {len(reported)}, {sum(good) or 'none'} can stand in without reserve."
    step = own.lines[-1].text if all(good) else f"Start with {weakest.label}. {own.lines[-1].text}"
    return Answer(own.status, headline, lines=[Line(_TRUST, _errors(reported)), Line(_NEXT, step)])


def _errors(reported: Sequence[Findings]) -> str:
    weakest = _weakest(reported)
    accuracy = weakest.accuracy
    words = f"For {weakest.label}: " * (len(reported) > 1) + accuracy.summary
    if 1 < len(reported) <= MOST_NAMED and math.isfinite(accuracy.absolute_worst):
        typical = (f"{grading.error_text(e.accuracy, 'typical')} for {e.label}" for e in reported)
        place = ", ".join(f"{name} = {label_text(value)}" for name, value in accuracy.where.items())
        words = (
            f"The typical error is {listed(typical)}. At worst, {weakest.label} is off by "
            f"{grading.error_text(accuracy, 'worst')}, near {place}."
        )
    return " ".join([words, *accuracy.notes])


def _of_reply(reply: Reply, contents: Contents) -> Answer:
    found, used = reply.answer, [*reply.used.values()]
    status, headline, step = _outcome(found)
    trust: list[str] = []
    body: Sequence[Block] = []
    if isinstance(found, BestSetting):
        goal = found.readings[0]
        # The headline has the objective, and so the table has only the limits.
        body = [setting_table(found, with_goal=not found.feasible)]
        if goal.stderr and found.feasible:
            ends = " and ".join(goal.value_texts[1:])
            sure = f"With {number(100 * found.level)}% confidence"
            trust.append(f"{sure}, the true {found.titles[0]} there is between {ends}.")
    elif isinstance(found, Calibration):
        body = found.blocks[1:-1]
    trust += [found.basis] if was_sought(found) else [_basis(used), _errors(used)] if used else []
    weakest = grading.standing(_weakest(used), with_doubts=False) if used else status
    poor = [each.label for each in contents.fits if grading.is_bad(each) and each not in used]
    if weakest.gravity > status.gravity:
        fit = "poor" if weakest.tone == "bad" else "rough"
        status = replace(
            status, but=f"the fit is {fit}" + " in places" * ("places" in weakest.word)
        )
    elif status.tone == "good" and (contents.warnings or any(map(grading.doubted, contents.fits))):
        status = Status("needs attention")
    elif status.tone == "good" and poor:
        status = replace(status, but="a formula is poor")
    if poor:
        trust.append(f"It does not use the poor formula for {listed(poor, 3)}.")
    lines = [Line(_TRUST, " ".join(trust))] * bool(trust) + [Line(_NEXT, step)]
    return Answer(status, reply.named(headline), body, lines)


def _basis(used: Sequence[Findings]) -> str:
    surfaces = all(isinstance(each, SurfaceFindings) for each in used)
    kind, names = "surface" if surfaces else "metamodel", [each.label for each in used]
    if not any(isinstance(each, SurfaceFindings) for each in used):
        kind = "formula"
    what = f"{kind}{'s' * (len(used) > 1)} for {listed(names)}"
    return f"It allows for the error of the {what}." + f" A surface is {_SURFACE}." * surfaces


def _outcome(found: Any) -> tuple[Status, str, str]:
    """The status of an answer on its own, the answer in words, and the next step."""
    if isinstance(found, Propagation):
        return Status("answered"), found.summary, found.advice
    if isinstance(found, Calibration):
        if not found.plausible:
            step = "Check the measurements, and whether the region of the runs is wide enough."
            return Status("no setting agrees"), found.summary, step
        if (found.table.status != DETERMINED).any() or len(found.solutions) > 1:
            step = "To learn more, measure another response, or the same under another condition."
            return Status("partly determined"), found.summary, step
        step = "Give the samples to a decision as its uncertain inputs, to carry their doubt along."
        return Status("calibrated"), found.summary, step
    ease = "Ease the limits, or make runs over a wider region."
    if isinstance(found, pd.DataFrame):
        step = "Choose among the settings, and confirm your choice with runs of the simulator."
        word, step = ("answered", step) if len(found) else ("limits not met", ease)
        return Status(word), found.attrs["summary"], step
    if was_sought(found):
        word = "measured on fresh runs" if found.feasible else "limits not met"
        return Status(word), found.summary, found.advice
    if not found.feasible:
        settle = "Make more runs near this setting: they may show that the limits can be met."
        return Status("limits not met"), found.summary, settle if found.within_doubt else ease
    if found.required_chance is None and not all(e.chance >= _SAFE for e in found.readings):
        step = f"A limit may not hold there. Ask for a margin, with a chance such as {_SAFE}."
        return Status("a limit is in doubt"), found.summary, step
    step = "Run the simulator at this setting to confirm it, before you adopt it."
    return Status("limits met" if found.readings[1:] else "answered"), found.summary, step
