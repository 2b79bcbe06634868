"""Results as a tree of plain blocks, which plain text, HTML and Markdown each know how to write.

Every string in it is text, never markup.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

# From the best news to the worst, each tone with its sign and the words that are shown in it.
_TONES = {
    "good": (
        "✓",
        "within tolerance, accurate, valid, passed, measured on fresh runs, limits met, "
        "calibrated, answered",
    ),
    "near": ("≈", "approximate"),
    "open": (
        "!",
        "needs attention, rough in places, unchecked between points, tolerance unproven, rough, "
        "inconclusive, a limit is in doubt, partly determined",
    ),
    "bad": (
        "✕",
        "tolerance not met, poor, rejected, failed, limits not met, no setting agrees, no answer",
    ),
}
_TONE_OF = {word: tone for tone, (_, words) in _TONES.items() for word in words.split(", ")}
_MOST_ROWS_OPEN = 24


@dataclass(frozen=True)
class Status:
    """One that is not `weighty` has no bearing on the verdict, and so gets no colour."""

    word: str
    weighty: bool = True
    # Worse news, and the status whose tone that takes.
    but: str = ""
    like: "Status | None" = None

    def __str__(self) -> str:
        return self.word + f", but {self.but}" * bool(self.but)

    @property
    def _own_tone(self) -> str:
        return _TONE_OF.get((self.like or self).word, "plain")

    @property
    def tone(self) -> str:
        return self._own_tone if self.weighty else "plain"

    @property
    def sign(self) -> str:
        return _TONES.get(self._own_tone, "–")[0]

    @property
    def gravity(self) -> int:
        return list(_TONES).index(self._own_tone)


class Line(NamedTuple):
    topic: str
    text: str
    status: Status | None = None


@dataclass(frozen=True)
class Answer:
    """The `body` is what the headline speaks of, such as a formula."""

    status: Status
    headline: str
    body: Sequence["Block"] = ()
    lines: Sequence[Line] = ()


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Bullets:
    """With a `title`, they are set apart as a warning."""

    items: Sequence[str]
    title: str = ""


@dataclass(frozen=True)
class Facts:
    """Values by name. `prominent` ones are set large, side by side."""

    items: Sequence[tuple[str, str]]
    prominent: bool = False


@dataclass(frozen=True)
class Formula:
    """`copies` are the same formula in other languages, by their names."""

    label: str
    text: str
    latex: str | None
    note: str = ""
    copies: Mapping[str, "Code"] = field(default_factory=dict)
    status: Status | None = None


@dataclass(frozen=True)
class Code:
    label: str
    text: str
    # The lines of a program that goes on after its first.
    more: Sequence[str] = ()


@dataclass(frozen=True)
class Tabular:
    """The first `left` columns hold words, and the rest numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str | Status]]
    caption: str = ""
    left: int = 1

    def folded_if_long(self, title: str) -> "Block":
        return Folded(title, [self]) if len(self.rows) > _MOST_ROWS_OPEN else self


@dataclass(frozen=True)
class Question:
    name: str
    question: str
    status: Status
    figures: str
    detail: str


@dataclass(frozen=True)
class Figure:
    """`draw` takes the keyword `ax`. It is called only when the report is written."""

    name: str
    caption: str
    draw: Callable[..., Any]


@dataclass(frozen=True)
class Figures:
    """Side by side where there is room. One alone takes the full width.

    `compact` ones all share one row on a wide screen.
    """

    items: Sequence[Figure]
    compact: bool = False

    @classmethod
    def one(cls, name: str, caption: str, plot: Callable[..., Any], result: Any) -> "Figures":
        return cls([Figure(name, caption, partial(plot, result))])


@dataclass(frozen=True)
class WhatIf:
    """A panel of sliders. Where no script runs, `still` stands in its place."""

    data: Mapping[str, Any]
    caption: str
    still: Sequence["Block"]


@dataclass(frozen=True)
class Folded:
    """Detail that is hidden until it is asked for."""

    title: str
    blocks: Sequence["Block"]


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence["Block"]


_Words = Answer | Paragraph | Bullets | Facts | Formula | Code | Question
Block = _Words | Tabular | Figures | WhatIf | Folded | Section


@dataclass(frozen=True)
class Document:
    """The `sections` are the evidence, which a page folds away below the `opening`."""

    title: str
    subtitle: str
    opening: Sequence[Block]
    sections: Sequence[Section]


def visible(text: str) -> str:
    """On one line, with each control character as a space."""
    if text.isprintable():  # The images of a page pass through here, and are long.
        return text
    return "".join(letter if letter.isprintable() else " " for letter in text)


def shortened(text: str, most: int, among: Iterable[str] = ()) -> str:
    """Its start and its end, or in place of the end the part that tells it from the others."""
    if len(text) <= most:
        return text
    tail = (most - 1) // 2
    head, start = most - 1 - tail, len(text) - tail
    rivals = [each for each in among if each != text]
    shared = max(k for k in range(len(text)) if not k or any(e[:k] == text[:k] for e in rivals))
    if head <= shared < start:
        return f"{text[:head]}…{text[shared : shared + tail - 1]}…"
    return f"{text[:head]}…{text[start:]}"
