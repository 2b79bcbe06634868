"""Limits as a user writes them, and the part of a box that limits on its inputs leave."""

import math
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from curves.errors import InputError, suggestion
from curves.expression import ZERO, Node, evaluate, names_in_order, node
from curves.labels import NUMBER, as_user_meant, with_codes
from curves.operations import Array
from curves.parser import parse
from metamodel.region.space import InputSpace, label_text
from metamodel.support.formatting import listed
from metamodel.support.numerics import quietly

QUOTED = r"""`[^`]*`|'[^']*'|"[^"]*\""""
_SIGN = r"[<>=!]=|<>|[<>=≤≥≠]"
_PRODUCT = re.compile(r"[\w.*/^]+")
# An equation holds to this share of its size, and a move aims this far inside an inequality.
_HAIR = 1e-11
_NEWTON_STEPS, _STEP = 12, 1e-6
# Rounding to this many levels clears what arithmetic leaves in the digits.
_FINE = 1e8
# If fewer than this share of some settings keep the limits, the others are moved in.
_THIN = 0.1


class Stated(NamedTuple):
    """The text of a quantity, with its ends. An end that is `strict` may not be reached."""

    name: str
    low: float = -math.inf
    high: float = math.inf
    strict: bool = False


def limit_texts(subject_to: Any) -> list[str]:
    several = isinstance(subject_to, Iterable) and not isinstance(subject_to, str)
    texts = list(subject_to) if several else [] if subject_to is None else [subject_to]
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"Each limit is a text, as in ['a + b <= 9'], not {subject_to!r:.60}.")
    return texts


def limits_in(subject_to: Any, names: Collection[str] = ()) -> list[Stated]:
    return [each for text in limit_texts(subject_to) for each in stated_limits(text, names)]


def stated_limits(text: str, names: Collection[str] = ()) -> list[Stated]:
    """A chain such as a <= b <= c gives two. `names` are read whole, whatever signs they hold."""
    sides, signs = _split(" ".join(text.split()), names)
    numbers = [float(side) if NUMBER.fullmatch(side) else None for side in sides]
    rising = {sign[0] in "<≤" for sign in signs}
    if not (signs and all(sides) and None in numbers and len(rising) == 1 and len(signs) < 3):
        raise InputError(
            f"Cannot read the limit {text!r:.80}. Write it as in 'wait <= 2', 'a + b <= c' or "
            "'0.5 <= load <= 0.9'."
        )
    if {"!=", "<>", "≠"} & {*signs} or any(re.fullmatch(r"'.*'|\".*\"", side) for side in sides):
        return [Stated(f"({text.strip()})", 1.0)]
    found: dict[str, Stated] = {}
    for place, sign in enumerate(signs):
        (left, right), (first, second) = sides[place : place + 2], numbers[place : place + 2]
        below, above = sign[0] in "<≤=", sign[0] in ">≥="
        if second is not None:
            name, end = left, second
        elif first is not None:
            name, end, below, above = right, first, above, below
        else:
            name, end = f"{left} - {right if _PRODUCT.fullmatch(right) else f'({right})'}", 0.0
        _, low, high, strict = found.get(name, Stated(name))
        low, high = end if above else low, end if below else high
        if low > high:
            raise InputError(f"The low limit on {name}, {low:g}, is above the high one, {high:g}.")
        found[name] = Stated(name, low, high, strict or sign in "<>")
    return list(found.values())


def _split(text: str, names: Collection[str]) -> tuple[list[str], list[str]]:
    """At the comparisons that stand outside all brackets."""
    whole = [re.escape(name) for name in sorted(names, key=len, reverse=True)]
    depth, edges, signs = 0, [0], []
    for found in re.finditer("|".join([*whole, QUOTED, rf"(?P<sign>{_SIGN})|[()]"]), text):
        depth += {"(": 1, ")": -1}.get(found[0], 0)
        if found["sign"] and not depth:
            edges += found.span()
            signs.append(found[0])
    spans = zip(edges[::2], [*edges[1::2], len(text)], strict=True)
    return [text[start:end].strip() for start, end in spans], signs


def coded_formula(root: Node, space: InputSpace, others: Sequence[InputSpace] = ()) -> Node:
    """With its labels checked, and as their codes. `others` may know further labels."""
    known: dict[str, tuple[str, ...]] = {}
    for each in (*others, space):
        for name, labels in _label_texts(each).items():
            known[name] = tuple(dict.fromkeys([*known.get(name, ()), *labels]))
    # The sum puts even a lone name to the check of how a category is used.
    root = as_user_meant(node("+", root, ZERO), known, {name: name for name in space.names})
    return with_codes(root, _label_texts(space))


def input_formula(text: str, space: InputSpace, others: Sequence[InputSpace] = ()) -> Node:
    root = parse(text)
    if unknown := [name for name in names_in_order(root) if name not in space.names]:
        raise InputError(
            f"{unknown[0]!r} in {text!r:.80} is not an input."
            f"{suggestion(unknown[0], space.names)} The inputs are: {', '.join(space.names)}. "
            "Put a label in quotes, and a name that has spaces or signs between backticks."
        )
    return coded_formula(root, space, others)


def _label_texts(space: InputSpace) -> dict[str, tuple[str, ...]]:
    pairs = zip(space.names, space.labels, strict=True)
    return {name: tuple(map(label_text, labels)) for name, labels in pairs if labels}


@dataclass(frozen=True, eq=False)
class Allowed:
    """The settings of a box that keep some limits on its inputs. Without any, the whole box."""

    space: InputSpace
    limits: tuple[Stated, ...] = ()
    roots: tuple[Node, ...] = ()

    @classmethod
    def of(cls, space: InputSpace, subject_to: Any) -> "Allowed":
        stated = limits_in(subject_to)
        return cls(space, tuple(stated), tuple(input_formula(each.name, space) for each in stated))

    @property
    def inputs(self) -> set[str]:
        """Those that a limit concerns."""
        return {name for root in self.roots for name in root.names}

    @quietly
    def holds(self, points: Array) -> Array:
        values, kept = self._values(points), np.ones(len(points), bool)
        for value, (_, low, high, strict) in zip(values.T, self.limits, strict=True):
            if low == high:
                kept &= np.abs(value - low) <= _HAIR * max(abs(low), 1)
            else:
                kept &= (low < value) & (value < high) if strict else value == value.clip(low, high)
        return kept

    def nearest(self, points: Array, steps: float) -> Array:
        """Allowed settings near these, rounded as by `tidied` where that keeps the limits.

        Those that cannot be moved in are left out.
        """
        space = self.space
        points = space.tidied(points, steps)
        if (beyond := ~self.holds(points)).any():
            moved = space.nearest(self._moved(points[beyond], space.numeric))
            found = moved = self._moved(moved, space.numeric & ~space.discrete)
            for tidy in (space.tidied(moved, _FINE), space.tidied(moved, steps)):
                found = np.where(self.holds(tidy)[:, None], tidy, found)
            points[beyond] = found
        return points[self.holds(points)]

    def among(self, points: Array, steps: float) -> Array:
        """Those of the points that are allowed, which is more even than moving the others in."""
        points = self.space.tidied(points, steps)
        kept = self.holds(points)
        return points[kept] if kept.mean() > _THIN else self.nearest(points, steps)

    def sample(self, count: int, steps: float, rng: np.random.Generator) -> Array:
        """Up to `count` random settings."""
        found = self.among(self.space.at(rng.random((count, len(self.space)))), steps)
        if not len(found):
            raise InputError(
                f"No setting was found, with {self.space}, that keeps the limits on "
                f"{listed(each.name for each in self.limits)}. Ease them, or widen the region."
            )
        return found

    def _values(self, points: Array) -> Array:
        columns = dict(zip(self.space.names, points.T, strict=True))
        found = [evaluate(root, columns) + np.zeros(len(points)) for root in self.roots]
        return np.reshape(found, (len(found), len(points))).T

    @quietly
    def _moved(self, points: Array, free: Array) -> Array:
        """By Newton's shortest steps in the `free` inputs, onto the limits that are broken."""
        space, points = self.space, points.copy()
        low, high = np.array([(each.low, each.high) for each in self.limits]).T
        sizes = np.nan_to_num(np.abs([low, high]), posinf=0).max(axis=0).clip(1)
        inside = _HAIR * sizes * (low < high)
        nudges = _STEP * np.diag(space.span)[free]
        for _ in range(_NEWTON_STEPS if free.any() else 0):
            if not (rows := np.flatnonzero(~self.holds(points))).size:
                break
            at, values = points[rows], self._values(points[rows])
            gaps = np.nan_to_num(values.clip(low + inside, high - inside) - values)
            rises = np.stack([self._values(at + nudge) - values for nudge in nudges], axis=2)
            slopes = np.nan_to_num(rises / _STEP, posinf=0, neginf=0)
            slopes *= ((gaps != 0) | (low == high))[..., None]
            # An input that is at the end towards which it is pushed can do no more.
            rising = (slopes * gaps[..., None]).sum(axis=1) > 0
            slopes *= (at[:, free] != np.where(rising, space.high[free], space.low[free]))[:, None]
            at[:, free] += (np.linalg.pinv(slopes) @ gaps[..., None])[..., 0] * space.span[free]
            points[rows] = np.nan_to_num(at).clip(space.low, space.high)
        return points
