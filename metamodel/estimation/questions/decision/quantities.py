"""Metamodels and formulas as functions on the one region that they share. Settings are rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from curves.errors import InputError, suggestion
from curves.expression import Node, evaluate, names_in_order, node, number, symbol
from curves.operations import Array
from curves.parser import parse
from metamodel.data.space import InputSpace, Label, label_text, level_text
from metamodel.estimation.predictor import Predictor, Uncertainty
from metamodel.support.formatting import listed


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
            reaches = [
                f"from {level_text(a)} to {level_text(b)}" for a, b in zip(lows, highs, strict=True)
            ]
        if low > high:
            raise InputError(
                f"The metamodels share no value of {name}: it is {listed(reaches)} in their runs. "
                "Simulate them over a common region."
            )
        ends.append((low, high))
    integers = tuple(name for name in names if any(name in space.integers for space in spaces))
    lowest, highest = np.array(ends, float).T
    return InputSpace(names, lowest.copy(), highest.copy(), integers, tuple(labels))


@dataclass(frozen=True, eq=False)
class Simulated:
    """A metamodel of a response."""

    name: str
    predictor: Predictor
    # For each of its inputs, the column in the shared space, and its own codes of those labels.
    columns: list[int]
    codes: dict[int, Array]

    @classmethod
    def on(cls, space: InputSpace, name: str, predictor: Predictor) -> "Simulated":
        own = predictor.runs.space
        columns = [space.names.index(each) for each in own.names]
        codes = {
            j: own.encode(j, space.labels[column])
            for j, column in enumerate(columns)
            if own.categorical[j]
        }
        return cls(name, predictor, columns, codes)

    @property
    def inputs(self) -> set[str]:
        return set(self.predictor.runs.x_names)

    def own(self, points: Array) -> Array:
        """The settings as the metamodel knows them."""
        points = points[:, self.columns]
        for j, codes in self.codes.items():
            points[:, j] = codes[points[:, j].astype(int)]
        return points

    def values(self, points: Array) -> Array:
        return self.predictor.values(self.own(points).T)

    def uncertainty(self, points: Array) -> Uncertainty:
        return self.predictor.uncertainty((self.own(points).T, 1.0))


@dataclass(frozen=True, eq=False)
class Known:
    """A formula in the inputs, such as a cost, about which nothing is uncertain."""

    name: str
    root: Node
    space: InputSpace

    @classmethod
    def on(cls, space: InputSpace, text: str, spaces: Sequence[InputSpace]) -> "Known":
        """`spaces` are those of the metamodels, which may know labels that they do not share."""

        def resolved(part: Node) -> Node:
            if part.op in ("==", "!="):
                for subject, label in (part.args, part.args[::-1]):
                    if (
                        _labels(space, subject)
                        and not label.args
                        and label.value not in space.names
                    ):
                        code = _code(space, spaces, subject.value, label.value)
                        return node(part.op, subject, number(code))
            if part.op == "name":
                return _as_number(space, part.value, text)
            return node(part.op, *map(resolved, part.args), value=part.value)

        return cls(text.strip(), resolved(parse(text)), space)

    @property
    def inputs(self) -> set[str]:
        return {name.removesuffix(_VALUE) for name in names_in_order(self.root)}

    def values(self, points: Array) -> Array:
        columns = dict(zip(self.space.names, points.T, strict=True))
        for j, name in enumerate(self.space.names):
            if name + _VALUE in self.root.names:
                columns[name + _VALUE] = self.space.decode(j, points[:, j]).astype(float)
        return evaluate(self.root, columns) + np.zeros(len(points))

    def uncertainty(self, points: Array) -> Uncertainty:
        return Uncertainty(np.zeros(len(points)), np.full(len(points), np.inf))


Quantity = Simulated | Known

# Marks a category that stands for its label's own number. No name in a formula can hold it.
_VALUE = "`"


def _labels(space: InputSpace, part: Node) -> tuple[Label, ...]:
    return space.labels[space.names.index(part.value)] if part.value in space.names else ()


def _code(space: InputSpace, spaces: Sequence[InputSpace], name: str, label: Any) -> float:
    """-1, which matches nothing, for a label that only some of the metamodels have."""
    refusals = []
    for each in (each for each in spaces if name in each.names):
        index = each.names.index(name)
        try:
            text = label_text(each.decode(index, each.encode(index, label)))
        except InputError as error:
            refusals.append(error)
        else:
            shared = list(map(label_text, space.labels[space.names.index(name)]))
            return shared.index(text) if text in shared else -1
    raise refusals[0]


def _as_number(space: InputSpace, name: str, text: str) -> Node:
    if name not in space.names:
        raise InputError(
            f"{name!r} in {text!r:.80} is not an input.{suggestion(name, space.names)} A formula "
            f"holds numbers and the inputs: {', '.join(space.names)}. Put a name that has spaces "
            "or signs between backticks."
        )
    labels = space.labels[space.names.index(name)]
    if any(isinstance(label, str) for label in labels):
        raise InputError(
            f"{name} is a category, so a formula can only compare it with a label, as in "
            f"({name} == `{label_text(labels[0])}`)."
        )
    return symbol(name + _VALUE * bool(labels))
