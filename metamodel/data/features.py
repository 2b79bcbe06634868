"""What is modelled of the runs: their mean, a chance, a percentile or their spread.

A feature is named by a text such as p90(wait), which is split into its parts and never evaluated.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import InputError
from curves.labels import NUMBER, TRUTH
from curves.operations import COMPARISONS
from metamodel.data.levels import Codes, Floats
from metamodel.support.possible import Ends

_CALL = re.compile(r"(?is)\s*(chance|median|sd|p\s*(-?\d+(?:\.\d+)?))\s*\((.*)\)\s*")
_QUOTED_OR_SIGN = re.compile(r"""`[^`]*`|'[^']*'|"[^"]*"|(<=|>=|==|!=|<|>|=|≤|≥|≠)""")
_SPELLINGS = {"=": "==", "≤": "<=", "≥": ">=", "≠": "!="}


@dataclass(frozen=True)
class RunFeature:
    """`kind` is mean, chance, percentile or sd. A percentile has `share` of the values below it.

    One that is taken `within` each run, from its trace, leaves a number a run, of which the mean is
    modelled. Any other is taken across the runs of a design point.
    """

    kind: str = "mean"
    share: float = 0.5
    within: bool = False

    @property
    def is_chance(self) -> bool:
        return self.kind == "chance"

    @property
    def counts_events(self) -> bool:
        """Whether every trial is an independent yes or no."""
        return self.is_chance and not self.within

    @property
    def averages(self) -> bool:
        """Whether the value at a design point is the mean of its runs."""
        return self.within or self.kind in ("mean", "chance")

    @property
    def y_range(self) -> Ends | None:
        return {"chance": (0.0, 1.0), "sd": (0.0, None)}.get(self.kind)

    @property
    def fewest(self) -> int:
        """The values that it needs. A percentile needs one to be expected beyond it."""
        if self.kind == "percentile":
            return math.ceil(1 / min(self.share, 1 - self.share) - 1e-6)
        return 2 if self.kind == "sd" else 1

    @property
    def noun(self) -> str:
        """What it is called in a sentence."""
        if self.kind != "percentile":
            return {"sd": "standard deviation"}.get(self.kind, self.kind)
        rank = f"{100 * self.share:.10g}"
        ending = "th" if rank[-2:-1] == "1" else {"1": "st", "2": "nd", "3": "rd"}.get(rank[-1])
        return "median" if self.share == 0.5 else f"{rank}{ending or 'th'} percentile"

    @property
    def point_noun(self) -> str:
        """What the value at a design point is called."""
        return "share" if self.is_chance else "mean" if self.within else self.noun

    def of_trace(self, values: Floats) -> float:
        """Of one run's values, which for a chance are its events. NaN if they are too few."""
        if len(values) < self.fewest:
            return math.nan
        if self.kind == "percentile":
            return float(np.quantile(values, self.share))
        return float(values.std(ddof=1) if self.kind == "sd" else values.mean())

    def of_traces(self, values: Floats, run: Codes, runs: int) -> Floats:
        """The same for many runs at once."""
        count = np.bincount(run, minlength=runs)
        if self.kind in ("percentile", "sd"):
            groups = pd.Series(values).groupby(run)
            found = groups.std() if self.kind == "sd" else groups.quantile(self.share)
            found = found.reindex(range(runs)).to_numpy()
        else:
            found = np.bincount(run, values, runs) / np.maximum(count, 1)
        return np.where(count >= self.fewest, found, np.nan)


MEAN, CHANCE = RunFeature(), RunFeature("chance")


class Quoted(str):
    """A label in a comparison, as opposed to the name of a column."""


Operand = float | str


@dataclass(frozen=True)
class Asked:
    """A feature's text in its parts. `signs` stand between the `operands` of a chance."""

    text: str
    feature: RunFeature
    operands: tuple[Operand, ...]
    signs: tuple[str, ...] = ()

    @property
    def columns(self) -> list[str]:
        """The names in the brackets. The first is that of the values."""
        return [each for each in self.operands if type(each) is str]

    @property
    def labels(self) -> list[str]:
        return [each for each in self.operands if isinstance(each, Quoted)]

    def renamed(self, names: Mapping[str, str]) -> "Asked":
        operands = (names[each] if type(each) is str else each for each in self.operands)
        return replace(self, operands=tuple(operands))

    def values(self, column: Callable[[str], Any]) -> Any:
        """From each named column, or output, the values; for a chance, 1 where it holds, else 0."""
        if not self.signs:
            return column(self.columns[0])
        sides = [column(each) if isinstance(each, str) else each for each in self.operands]
        sides = [np.where(np.isfinite(each), each, np.nan) for each in sides]
        tests = zip(self.signs, sides, sides[1:], strict=False)
        return math.prod(COMPARISONS[sign].compute(left, right) for sign, left, right in tests)


def looks_like_feature(text: str) -> bool:
    return bool(_CALL.fullmatch(text))


def asked_in(text: str) -> Asked | None:
    """None for a plain name."""
    if not (call := _CALL.fullmatch(text)):
        return None
    name, rank, inside, text = call[1].lower(), call[2], call[3].strip(), text.strip()
    if name == "chance":
        return _chance(text, inside)
    if rank and not 0 < float(rank) < 100:
        raise InputError(
            f"{text!r:.80} is no percentile: the number must lie between 0 and 100. The least and "
            "the greatest run have no true value to model, as they grow with the count of runs."
        )
    if not inside:
        raise InputError(f"{text!r} needs a name in its brackets, as in {call[1]}(wait).")
    feature = RunFeature("sd" if name == "sd" else "percentile", float(rank or 50) / 100)
    return Asked(text, feature, (inside.strip("`"),))


def sound_feature(texts: Sequence[str]) -> Asked | None:
    """For a reader that has no table yet, in which a faulty text may prove to name a column."""
    try:
        return asked_in(texts[0]) if len(texts) == 1 else None
    except InputError:
        return None


def names_inside(texts: Sequence[str]) -> list[str]:
    return asked.columns if (asked := sound_feature(texts)) else []


def _chance(text: str, inside: str) -> Asked:
    signs = [found for found in _QUOTED_OR_SIGN.finditer(inside) if found[1]]
    edges = [0, *(edge for found in signs for edge in found.span()), len(inside)]
    parts = [inside[a:b].strip() for a, b in zip(edges[::2], edges[1::2], strict=True)]
    spelt = tuple(_SPELLINGS.get(found[1], found[1]) for found in signs)
    asked = Asked(text, CHANCE, tuple(map(_operand, parts)), spelt)
    if not (all(parts) and asked.columns) or len(signs) > 2:
        raise InputError(
            f"Cannot read {text!r:.80}. Write a comparison in its brackets, as in "
            "chance(wait > 20), chance(5 < wait <= 20) or chance(outcome == 'late')."
        )
    if asked.labels and spelt not in (("==",), ("!=",)):
        raise InputError(f"In {text!r:.80}, a label can be compared only by == or !=.")
    return asked


def _operand(text: str) -> Operand:
    if NUMBER.fullmatch(text):
        return float(text)
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return Quoted(text[1:-1])
    return TRUTH.get(text.lower(), text.strip("`"))
