"""All that a report or a screen of output covers: metamodels, and answers that rest on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from metamodel.questions import BestSetting
from metamodel.reporting.findings import (
    Decision,
    Findings,
    FitFindings,
    SurfaceFindings,
    all_findings_of,
    findings_of,
    was_sought,
)
from metamodel.studies import Study
from metamodel.studies.asking import warnings_of


@dataclass(frozen=True, eq=False)
class Reply:
    """The answer to a question. `label` tells it from other answers to the same one."""

    answer: Any
    label: str = ""
    # By response, the metamodels that the answer used, and those of its group that it did not.
    used: Mapping[str, Findings] = field(default_factory=dict)
    unused: Mapping[str, Findings] = field(default_factory=dict)

    def named(self, sentence: str) -> str:
        return f"For {self.label}: " * (self.label not in sentence) + sentence


@dataclass(frozen=True, eq=False)
class Contents:
    reported: Sequence[Findings]
    replies: Sequence[Reply] = ()
    study: Study | None = None

    @property
    def fits(self) -> list[FitFindings]:
        return [each for each in self.reported if isinstance(each, FitFindings)]

    @property
    def failures(self) -> Sequence[str]:
        """Sentences on the questions that could not be answered."""
        return self.study.answers.failures if self.study else ()

    @property
    def settings(self) -> dict[str, BestSetting]:
        return {e.label: e.answer for e in self.replies if isinstance(e.answer, BestSetting)}

    @property
    def warnings(self) -> list[str]:
        """One that does not hold for every metamodel names those that it is for."""
        shared = [text for each in self.reported[:1] for text in each.doubts]
        shared = [text for text in shared if all(text in e.doubts for e in self.reported)]
        own: list[tuple[str, Sequence[str]]] = [(e.label, e.doubts) for e in self.reported]
        own += [(each.label, warnings_of(each.answer)) for each in self.replies]
        named = [
            f"For {label}: {text}" if label and not text.startswith(("For ", f"{label} ")) else text
            for label, texts in own
            for text in texts
            if text not in shared
        ]
        return [*dict.fromkeys([*shared, *named])]


def contents_of(result: Any) -> Contents:
    if was_sought(result):
        return Contents([], [Reply(result)])
    if isinstance(result, Decision):
        used = {each.label: each for each in result.reported}
        return Contents(result.reported, [Reply(result.answer, used=used)])
    if not isinstance(result, Study):
        return Contents([findings_of(result)])
    reported, replies = all_findings_of(result), []
    for answered in result.answers.found:
        pairs = zip(result.analyses, reported, strict=True)
        own: dict[str, Any] = {
            each.response: found for each, found in pairs if each.group == answered.group
        }
        if any(each is not own[name].metamodel for name, each in answered.used.items()):
            own = {name: SurfaceFindings(e.surface, label=e.label) for name, e in own.items()}
        used = {name: own.pop(name) for name in answered.used}
        # The indices stand with their metamodel.
        if answered.verb != "sensitivity":
            replies.append(Reply(answered.answer, answered.label, used, own))
    return Contents(reported, replies, result)
