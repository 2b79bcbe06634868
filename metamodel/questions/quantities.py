"""Metamodels and formulas as functions on the one region that they share."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from curves.errors import InputError
from curves.expression import Node, evaluate
from curves.operations import Array
from metamodel.estimation.predictor import Predictor, Uncertainty
from metamodel.questions.points import doubts_at
from metamodel.region import InputSpace, label_text, level_text
from metamodel.region.limits import input_formula
from metamodel.region.restrictions import Restriction
from metamodel.support.formatting import listed
from metamodel.support.possible import ANYTHING, Possible


def shared_space(spaces: Sequence[InputSpace]) -> InputSpace:
    """Every input of any of the spaces, over the range or the labels common to all that have it."""
    names = tuple(dict.fromkeys(name for space in spaces for name in space.names))
    ends, labels = [], []
    for name in names:
        own = [(space, space.names.index(name)) for space in spaces if name in space.names]
        if len({bool(space.labels[j]) for space, j in own}) > 1:
            raise InputError(
                f"{name} is a category in one metamodel and a number in another. Read the runs "
                "of both with the same `categorical`."
            )
        run = [space.labels[j][int(space.low[j]) : int(space.high[j]) + 1] for space, j in own]
        common = set.intersection(*({*map(label_text, each)} for each in run))
        labels.append(tuple(label for label in run[0] if label_text(label) in common))
        if run[0]:
            low, high = 0, len(common) - 1
            reaches = [f"among {listed(map(label_text, each))}" for each in run]
        else:
            lows, highs = zip(*((space.low[j], space.high[j]) for space, j in own), strict=True)
            low, high = max(lows), min(highs)
            if any(name in space.integers for space in spaces):
                low, high = np.ceil(low), np.floor(high)
            sides = zip(map(level_text, lows), map(level_text, highs), strict=True)
            reaches = [f"from {a} to {b}" for a, b in sides]
        if low > high:
            raise InputError(
                f"The metamodels share no value of {name}: it is {listed(reaches)} in their runs. "
                "Simulate them over a common region."
            )
        ends.append((low, high, own[0][0].origins[own[0][1]]))
    integers = tuple(name for name in names if any(name in space.integers for space in spaces))
    lowest, highest, origins = np.array(ends, float).T
    return InputSpace(names, lowest.copy(), highest.copy(), integers, tuple(labels), origins)


class Valued(Protocol):
    """What a search can aim at, or keep within limits."""

    @property
    def name(self) -> str: ...

    @property
    def possible(self) -> Possible: ...

    @property
    def exact(self) -> bool: ...

    def values(self, points: Array) -> Array: ...

    def uncertainty(self, points: Array) -> Uncertainty: ...


@dataclass(frozen=True, eq=False)
class Modelled:
    """A metamodel of a response."""

    name: str
    predictor: Predictor
    # For each of its inputs, the column in the shared space, and its own codes of those labels.
    columns: list[int]
    codes: dict[int, Array]
    exact = False

    @classmethod
    def on(cls, space: InputSpace, name: str, predictor: Predictor) -> "Modelled":
        own = predictor.runs.space
        columns = [space.names.index(each) for each in own.names]
        labels = [space.labels[column] for column in columns]
        codes = {j: own.encode(j, each) for j, each in enumerate(labels) if each}
        return cls(name, predictor, columns, codes)

    @property
    def inputs(self) -> set[str]:
        return set(self.predictor.runs.x_names)

    @property
    def possible(self) -> Possible:
        return self.predictor.possible

    def own(self, points: Array) -> Array:
        """The settings as the metamodel knows them."""
        points = points[:, self.columns]
        for j, codes in self.codes.items():
            points[:, j] = codes[points[:, j].astype(int)]
        return points

    def speaks(self, points: Array) -> Array:
        """Where it is sound, and its runs say something."""
        own = self.own(points)
        return self.predictor.soundness.allows(own) & ~self.predictor.runs.region.silent(own)

    def slack(self, restrictions: Sequence[Restriction], points: Array) -> Array:
        own = self.own(points)
        return np.hstack([each.slack(own) for each in restrictions])

    def onto_runs(self, points: Array, box: InputSpace) -> Array:
        """With the inputs that the box leaves free moved to meet the ties among the runs."""
        region, moved = self.predictor.runs.region, points.copy()
        own = region.onto(self.own(points), np.flatnonzero(~box.numeric[self.columns]).tolist())
        moved[:, self.columns] = np.where(region.space.categorical, points[:, self.columns], own)
        return moved

    def design_in(self, box: InputSpace, most: int) -> Array:
        design = self.predictor.runs.inputs[:most]
        points = np.tile(box.low, (len(design), 1))
        points[:, self.columns] = design
        for j, codes in self.codes.items():
            points[:, self.columns[j]] = (design[:, j, None] == codes).argmax(axis=1)
        return points

    def values(self, points: Array) -> Array:
        return self.predictor.values(self.own(points))

    def uncertainty(self, points: Array) -> Uncertainty:
        return self.predictor.uncertainty((self.own(points), 1.0))


@dataclass(frozen=True, eq=False)
class Exact:
    """A formula in the inputs, such as a cost, about which nothing is uncertain."""

    name: str
    root: Node
    space: InputSpace
    possible = ANYTHING
    exact = True

    @classmethod
    def on(cls, space: InputSpace, text: str, spaces: Sequence[InputSpace]) -> "Exact":
        """`spaces` are those of the metamodels, which may know labels that they do not share."""
        return cls(text.strip(), input_formula(text, space, spaces), space)

    @property
    def inputs(self) -> set[str]:
        return set(self.root.names)

    def speaks(self, points: Array) -> Array:
        return np.ones(len(points), bool)

    def values(self, points: Array) -> Array:
        columns = dict(zip(self.space.names, points.T, strict=True))
        return evaluate(self.root, columns) + np.zeros(len(points))

    def uncertainty(self, points: Array) -> Uncertainty:
        return Uncertainty(np.zeros(len(points)), np.full(len(points), np.inf))


Quantity = Modelled | Exact


def mismatches(space: InputSpace, quantities: Sequence[Quantity]) -> list[str]:
    """One input under two names would be taken for two, so inputs that differ are pointed out."""
    if any(len(each.inputs) == len(space) for each in quantities):
        return []
    modelled = [each for each in quantities if isinstance(each, Modelled)]
    phrases = [f"{each.name} has {', '.join(each.predictor.runs.x_names)}" for each in modelled]
    own = listed(dict.fromkeys(phrases))
    linked = next(each.inputs for each in quantities if each.inputs)
    for _ in quantities:
        linked = linked.union(*(each.inputs for each in quantities if each.inputs & linked))
    if len(linked) < len(space):
        raise InputError(
            f"Inputs are matched by name, and these metamodels have none in common: {own}. "
            "Give the same input the same name in all the runs."
        )
    return [f"The metamodels differ in their inputs, which are matched by name: {own}."]


def doubts(modelled: Iterable[Modelled], settings: Array, kind: str = "held") -> Iterator[str]:
    for each in modelled:
        runs, soundness, at = each.predictor.runs, each.predictor.soundness, each.own(settings)
        if soundness.swing:
            yield f"For {each.name}: {soundness.swing}"
        if runs.space.outside(at).any():
            yield (
                f"A {kind} value is outside the experimental region of {each.name}, {runs.space}. "
                "Nothing has checked this extrapolation."
            )
        else:
            yield from (f"For {each.name}: {doubt}" for doubt in doubts_at(each.predictor, at))
