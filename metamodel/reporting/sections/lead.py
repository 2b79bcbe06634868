"""The answer that a report and the terminal open with. Its status is that of the worst news."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from metamodel.questions import BestSetting, Calibration, Propagation
from metamodel.questions.best_setting import setting_table
from metamodel.questions.calibration.determination import DETERMINED
from metamodel.reporting import grading
from metamodel.reporting.contents import Contents, Reply
from metamodel.reporting.findings import Findings, SurfaceFindings, was_sought
from metamodel.reporting.sections import next_steps, standings
from metamodel.reporting.sections.standings import NEXT, TRUST
from metamodel.support.document import Answer, Block, Line, Status
from metamodel.support.formatting import listed, number

_DOUBT = Status("needs attention")


def lead(contents: Contents) -> Answer:
    first = leading_reply(contents)
    found = _beside(of_reply(first), contents) if first else standings.of_several(contents.reported)
    if contents.failures and not first:
        headline = f"A question could not be answered. {found.headline}"
        lines = [*found.lines[:-1], Line(NEXT, "Mend the cause, and ask again.")]
        found = Answer(Status("no answer"), headline, lines=lines)
    unanswered = [Line("Not answered", each) for each in contents.failures[:1]]
    return replace(found, lines=[*unanswered, *found.lines])


def leading_reply(contents: Contents) -> Reply | None:
    """Bad news comes first, and then what is nearest to a decision, for its least sure group."""
    kinds = (BestSetting, pd.DataFrame, Calibration, Propagation)

    def rank(reply: Reply) -> tuple[bool, int, int]:
        kind = [isinstance(reply.answer, each) for each in kinds].index(True)
        return _outcome(reply.answer)[0].tone != "bad", kind, -of_reply(reply).status.gravity

    return min(contents.replies, key=rank, default=None)


def _beside(found: Answer, contents: Contents) -> Answer:
    """A good answer is not shown as good if there is worse news below it."""
    used = [each for reply in contents.replies for each in reply.used.values()]
    poor = [each.label for each in contents.fits if grading.is_bad(each) and each not in used]
    lines = [Line("Not used", f"The formula for {listed(poor, 3)}, which is poor.")] * bool(poor)
    *trust, step = found.lines
    status = found.status
    if status.tone == "good":
        if contents.warnings:
            status, step = _DOUBT, Line(NEXT, standings.READ_DOUBTS)
        elif contents.failures or any(of_reply(e).status.gravity for e in contents.replies):
            status = replace(status, but="another answer is in doubt", like=_DOUBT)
        elif poor:
            status = replace(status, but="a formula is poor", like=_DOUBT)
    return replace(found, status=status, lines=[*trust, *lines, step])


def of_reply(reply: Reply) -> Answer:
    found, used = reply.answer, [*reply.used.values()]
    status, headline, step = _outcome(found)
    trust: list[str] = []
    body: Sequence[Block] = found.blocks[1:-1] if isinstance(found, Calibration) else []
    if isinstance(found, BestSetting):
        goal, *limits = found.readings
        # The headline has the objective, and so the table has only the limits.
        body = [setting_table(found, with_goal=not found.feasible)]
        if goal.stderr and found.feasible and all(each.name != goal.name for each in limits):
            ends = " and ".join(goal.value_texts[1:])
            sure = f"With {number(100 * found.level)}% confidence"
            trust.append(f"{sure}, the true {found.titles[0]} there is between {ends}.")
    trust += [found.basis] if was_sought(found) else []
    if used:
        trust += [_basis(used), standings.errors_in_words(used)]
        weakest = standings.weakest_of(used, with_doubts=False)
        if (fit := grading.standing(weakest, with_doubts=False)).gravity > status.gravity:
            but = fit.word.replace("tolerance", "the tolerance is")
            status = replace(status, but=but if but != fit.word else f"the fit is {but}", like=fit)
            if not fit.word.startswith("rough"):
                step = f"Improve the fit for {weakest.label}. {next_steps.steps(weakest)[0]}"
    lines = [Line(TRUST, " ".join(trust))] * bool(trust) + [Line(NEXT, step)]
    return Answer(status, reply.named(headline), body, lines)


def _basis(used: Sequence[Findings]) -> str:
    surfaces = [isinstance(each, SurfaceFindings) for each in used]
    kind = "surface" if all(surfaces) else "metamodel" if any(surfaces) else "formula"
    what = f"{kind}{'s' * (len(used) > 1)} for {listed(each.label for each in used)}"
    meaning = f" A surface is {standings.SURFACE}." * any(surfaces)
    return f"This answer allows for the error of the {what}.{meaning}"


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
        step = "To decide with these inputs, use calibrated = true in a study file, or --save them."
        return Status("calibrated"), found.summary, step
    ease = "Ease the limits, or make runs over a wider region."
    if isinstance(found, pd.DataFrame):
        step = "Choose among these settings, and confirm your choice with runs of the simulator."
        word, step = ("answered", step) if len(found) else ("limits not met", ease)
        return Status(word), found.attrs["summary"], step
    if was_sought(found):
        word = "measured on fresh runs" if found.feasible else "limits not met"
        return Status(word), found.summary, found.advice
    if not found.feasible:
        settle = "Make more runs near this setting: they may show that the limits can be met."
        return Status("limits not met"), found.summary, settle if found.within_doubt else ease
    if found.required_chance is None and not all(e.chance >= grading.SAFE for e in found.readings):
        step = (
            f"A limit may not hold there. For a margin, ask for chance = {grading.SAFE} (--chance)."
        )
        return Status("a limit is in doubt"), found.summary, step
    step = "Run the simulator at this setting to confirm it, before you adopt it."
    return Status("limits met" if found.readings[1:] else "answered"), found.summary, step
