"""The cells in which a reader sets the inputs, and the formulas that say where the runs were."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from curves.expression import ZERO, Node, node, number, substitute, symbol, total
from curves.parser import parse
from metamodel.fitting import Fit
from metamodel.region import InputSpace, Label, label_text
from metamodel.region.restrictions import ROUNDING, Restriction
from metamodel.reporting.workbook.book import Book, Live

INSIDE = "inside the range"


@dataclass
class Choice:
    """A cell with a drop-down list. Formulas use the place of its label, from 0."""

    book: Book
    name: str
    value: Label
    _codes: dict[tuple[str, ...], tuple[str, str]] = field(default_factory=dict)

    def offer(self, row: int, labels: Sequence[Label]) -> None:
        main = self.book.main
        main.put(row, 1, self.value, "label" if isinstance(self.value, str) else "input")
        main.define(self.name, row)
        main.cells.data_validation(
            row, 1, row, 1, {"validate": "list", "source": self.listed(labels)}
        )

    def listed(self, labels: Sequence[Label]) -> str:
        return self._coded(labels)[1]

    def code(self, labels: Sequence[Label]) -> str:
        """The name of a cell with the place among these labels, or an error for any other."""
        return self._coded(labels)[0]

    def _coded(self, labels: Sequence[Label]) -> tuple[str, str]:
        texts, sheet = tuple(map(label_text, labels)), self.book.workings
        if texts not in self._codes:
            first = sheet.line(f"The labels of {self.name}", styles=("header",)) + 1
            for code, label in enumerate(labels):
                sheet.line(label, code)
            cells, codes = (sheet.place(first, column, len(labels)) for column in (0, 1))
            # EXACT heeds case and knows no wildcards, but how it spells a number varies.
            same, own = f"EXACT({self.name},{cells})", label_text(self.value)
            if not all(isinstance(label, str) for label in labels):
                same = f"(ISTEXT({cells})*{same}+(1-ISTEXT({cells}))*({cells}={self.name}))"
            value = float(texts.index(own)) if own in texts else math.nan
            formula = f"IF(SUMPRODUCT(1*{same})=1,SUMPRODUCT({same}*{codes}),NA())"
            name = self.book.name(f"{self.name}_code", value)
            sheet.define(name, sheet.line(name, Live(formula, value), styles=("result",)))
            sheet.line()
            self._codes[texts] = name, cells
        return self._codes[texts]


class Inputs:
    """Those of all the responses, each over the widest range that any was run at."""

    def __init__(self, book: Book, spaces: Sequence[InputSpace], start: Mapping[str, Any]) -> None:
        self.book = book
        self.numbers: dict[str, str] = {}
        self.choices: dict[str, Choice] = {}
        self.labels: dict[str, tuple[Label, ...]] = {}
        for name in dict.fromkeys(name for space in spaces for name in space.names):
            owners = [(each, each.names.index(name)) for each in spaces if name in each.names]
            if found := {label_text(x): x for each, j in owners for x in each.labels[j]}:
                self.labels[name] = tuple(found.values())
                self._category(name, found.get(label_text(start[name]), self.labels[name][0]))
            if plain := [(each, j) for each, j in owners if not each.labels[j]]:
                low, high = min(s.low[j] for s, j in plain), max(s.high[j] for s, j in plain)
                value = low if isinstance(start[name], str) else float(start[name])
                self._number(name, value, low, high, any(s.discrete[j] for s, j in plain))

    def _category(self, name: str, value: Label) -> None:
        main, labels = self.book.main, self.labels[name]
        choice = self.choices[name] = Choice(self.book, self.book.name(name), value)
        check = f'IF(ISNUMBER({choice.code(labels)}),"one of the labels","NOT A LABEL OF THE RUNS")'
        row = main.line(name, None, None, None, Live(check, "one of the labels"), styles=_STYLES)
        choice.offer(row, labels)
        main.alert(row, 4, "one of the labels")

    def _number(self, name: str, value: float, low: float, high: float, whole: bool) -> None:
        main, cell = self.book.main, self.book.name(name, value)
        self.numbers[name], ends = cell, [f"${column}${main.row + 1}" for column in "CD"]
        fine = f'IF({cell}=ROUND({cell},0),"{INSIDE}","NOT WHOLE")' if whole else f'"{INSIDE}"'
        check = f'IF(OR({cell}<{ends[0]},{cell}>{ends[1]}),"OUTSIDE THE RANGE",{fine})'
        told = INSIDE if low <= value <= high else "OUTSIDE THE RANGE"
        flag = Live(f'IF(ISNUMBER({cell}),{check},"NOT A NUMBER")', told)
        shown = [
            self.book.to_digits(abs(each), 5, style) if float(f"{each:.8g}") != each else style
            for each, style in zip((value, low, high), _STYLES[1:], strict=False)
        ]
        row = main.line(name, value, low, high, flag, styles=("plain", *shown, "note"))
        main.define(cell, row)
        main.alert(row, 4, INSIDE)
        rule = {"validate": "integer" if whole else "decimal", "criteria": "between"}
        rule |= {"minimum": f"={ends[0]}", "maximum": f"={ends[1]}", "error_type": "warning"}
        rule["error_message"] = "No run had such a value, so nothing has checked the formula there."
        main.cells.data_validation(row, 1, row, 1, rule)

    def symbols(self, space: InputSpace) -> list[Node]:
        """For each input of one response, the cell with its number or the place of its label."""
        return [
            symbol(self.choices[name].code(labels) if labels else self.numbers[name])
            for name, labels in zip(space.names, space.labels, strict=True)
        ]

    def outside(self, fit: Fit) -> Node:
        """Zero where the runs speak, by the box and the restrictions that `predict` warns of."""
        space, tests = fit.runs.space, []
        for j, x in enumerate(self.symbols(space)):
            slack = 1e-9 * (space.high[j] - space.low[j])
            tests += [node("<", x, number(space.low[j] - slack))]
            tests += [node(">", x, number(space.high[j] + slack))]
        for each in fit.runs.region.restrictions:
            tests += self._beyond(each, each.margin)
        return total([*tests, self.unsound(fit)])

    def unsound(self, fit: Fit) -> Node:
        """Zero but in an empty part of the box, where the formula has a pole or swings."""
        cuts = fit.predictor.soundness.cuts
        return total([ZERO, *(test for each in cuts for test in self._beyond(each, ROUNDING))])

    def _beyond(self, restriction: Restriction, margin: float) -> list[Node]:
        space = restriction.space
        inputs = self.symbols(space)
        features = [_share(space, j, inputs[j]) for j, own in enumerate(space.labels) if not own]
        features += [
            _times(number(math.sqrt(0.5)), node("==", inputs[j], number(code)))
            for j in np.flatnonzero(space.categorical)
            for code in range(len(space.labels[j]))
        ]
        return [
            node("<", total([number(constant), *terms]), number(-margin))
            for constant, *weights in restriction.normals.tolist()
            for terms in [
                [_times(number(w), f) for w, f in zip(weights, features, strict=True) if w]
            ]
        ]


_STYLES = ("plain", "input", "plain", "plain", "note")
_times = partial(node, "*")


def _share(space: InputSpace, j: int, x: Node) -> Node:
    """As `InputSpace.scaled` within the box."""
    ends = {"low": space.low[j], "span": space.span[j], "origin": np.nan_to_num(space.origins[j])}
    logs = "log((max(x, low) - origin)/(low - origin))/log(1 + span/(low - origin))"
    formula = parse("(x - low)/span" if np.isnan(space.origins[j]) else logs)
    return substitute(formula, {"x": x} | {name: number(value) for name, value in ends.items()})
