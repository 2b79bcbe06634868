"""A fit in words: its formula with the numbers in, and its table of parameters.

Each text is computed as its language would compute it, over the region, and is held against the
fit. The plainest form that agrees is the one written.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from curves import notation, portable
from curves.curve import generic_inputs
from curves.expression import Node, node, number, symbol
from curves.operations import Array
from curves.tape import Tape
from metamodel.data import Experiment
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.formula.parameters import label_texts
from metamodel.support import formatting
from metamodel.support.formatting import supported
from metamodel.support.numerics import EPSILON, quietly
from metamodel.support.warnings import announce

_EXCEL_LENGTH = 8192
_EXCEL_NESTING = 64
_EXCEL_DIGITS = 15
_MOST_DESIGN_POINTS = 1000
_MOST_EXCEPTIONS = 3


def _probes(runs: Experiment) -> Array:
    """The design, and places in the region: at random, at its corners and at round numbers."""
    space = runs.space
    inner = space.scattered(192, np.random.default_rng(0))
    unit = 10.0 ** np.floor(np.log10(space.span / 5))
    rounded = space.nearest(np.round(inner[:64] / unit) / (1 / unit))
    design = runs.inputs[:: 1 + runs.n_points // _MOST_DESIGN_POINTS]
    return np.vstack([design, inner, space.at(space.scaled(inner[:32]).round()), rounded])


@dataclass(frozen=True, eq=False)
class _Check:
    """The fit at the probes where it is defined, for texts to be held against."""

    estimate: Estimate

    @cached_property
    def x(self) -> Array:
        x = _probes(self.estimate.runs)
        return x[np.isfinite(self.estimate.values(x))]

    @cached_property
    def values(self) -> Array:
        return self.estimate.values(self.x)

    @cached_property
    def size(self) -> float:
        return float(np.abs(self.estimate.fitted).max())

    @cached_property
    def allowed(self) -> Array:
        own_rounding = EPSILON * self.estimate.curve.model.magnitude(self.x.T, self.estimate.theta)
        return 1e-8 * np.abs(self.values) + 1e-15 * self.size + 200 * own_rounding

    def given(self, theta: Any) -> dict[str, Any]:
        curve = self.estimate.curve
        return dict(zip(curve.inputs + curve.parameters, [*self.x.T, *theta], strict=True))

    def computed(self, language: str, form: Node, theta: Array) -> Array:
        given = self.given(theta)
        if language in portable.SPELLINGS:
            return portable.computed_in(language, form, given)
        return Tape([form], [*given])([*given.values()])[0]

    def missed(self, language: str, form: Node, theta: Array) -> Array:
        return ~(np.abs(self.computed(language, form, theta) - self.values) <= self.allowed)

    def forms(self, language: str) -> Iterator[Node]:
        """From the plainest to the most guarded."""
        curve, theta = self.estimate.curve, self.estimate.theta
        roots = dict.fromkeys([curve.expression, curve.computed_expression])
        if language not in portable.SPELLINGS:
            yield from roots
            return
        spellings = portable.SPELLINGS[language]
        forms = [*dict.fromkeys(portable.respelt(r, each) for r in roots for each in spellings)]
        yield from forms
        yield from (portable.guarded(language, form, self.given(theta)) for form in forms)
        if len(curve.inputs) == 1:
            yield from (self._with_exceptions(language, form) for form in forms)

    def _with_exceptions(self, language: str, form: Node) -> Node:
        """With the fit's own value at a few lone inputs, where the form is 0/0."""
        missed = self.missed(language, form, self.estimate.theta)
        places = dict(zip(self.x[missed, 0].tolist(), self.values[missed].tolist(), strict=True))
        for place, value in places.items() if len(places) <= _MOST_EXCEPTIONS else ():
            there = node("==", symbol(self.estimate.curve.inputs[0]), number(place))
            form = node("ifelse", there, number(value), form)
        return form

    def best_form(self, language: str, theta: Array) -> tuple[Node, Array]:
        """The first form that agrees, or else the nearest, and where it misses."""
        tried = []
        for form in self.forms(language):
            tried.append((form, self.missed(language, form, theta)))
            if not tried[-1][1].any():
                break
        return min(tried, key=lambda each: each[1].sum())


def _cell(index: int) -> str:
    letter = chr(ord("A") + index % 26)
    return f"{_cell(index // 26 - 1)[:-1]}{letter}2" if index >= 26 else f"{letter}2"


def _column_symbols(columns: Sequence[str], language: str) -> list[str]:
    """Distinct even where two names are spelt alike. A name that needs no change keeps it."""
    if language != "python":
        taken: set[str] = set()
        return [notation.spell(notation.distinct(name, taken), language) for name in columns]
    spelt = {name: notation.spell(name, language) for name in columns}
    taken = {name for name in columns if spelt[name] == name}
    return [n if spelt[n] == n else notation.distinct(spelt[n], taken) for n in columns]


def input_symbols(estimate: Estimate, language: str) -> list[str]:
    """What stands for each input in an exported formula, unless the user says otherwise."""
    columns = estimate.runs.x_names
    if language == "excel":
        return [_cell(index) for index in range(len(columns))]
    if estimate.curve.from_runs:
        return _column_symbols(columns, language)
    return [notation.spell(name, language) for name in generic_inputs(len(columns))]


def _written(
    estimate: Estimate, form: Node, language: str, inputs: list[str], numbers: list[str]
) -> str:
    curve, space = estimate.curve, estimate.runs.space
    given = dict(zip(curve.inputs + curve.parameters, inputs + numbers, strict=True))
    # Python and Excel hold a label that is a number or a truth value as just that.
    labels = space.labels if language in portable.SPELLINGS else label_texts(space)
    by_input = {name: known for name, known in zip(curve.inputs, labels, strict=True) if known}
    return notation.write(form, language, given, by_input)


def _to_digits(theta: Array, digits: int) -> Array:
    return np.array([float(f"{value:.{digits}g}") for value in theta])


@quietly
def exact_formula(estimate: Estimate, language: str, renamed: Mapping[str, str]) -> str:
    estimate.curve.expression  # noqa: B018 - refuses a function that has no formula
    check, theta = _Check(estimate), estimate.theta
    usual = zip(estimate.runs.x_names, input_symbols(estimate, language), strict=True)
    inputs = [renamed.get(column, name) for column, name in usual]
    kept = _to_digits(theta, _EXCEL_DIGITS) if language == "excel" else theta
    form, missed = check.best_form(language, kept)
    if missed.any():
        first = int(missed.argmax())
        found = np.broadcast_to(check.computed(language, form, kept), missed.shape)[first]
        what = "overflows or divides by zero" if np.isnan(found) else "loses its digits"
        announce(
            f"The formula's text {what} at {estimate.runs.space.place(check.x[first])}, "
            f"where the fit gives {formatting.number(check.values[first])}. "
            "Use predict there, or a simpler curve."
        )
    text = _written(estimate, form, language, inputs, [*map(repr, theta.tolist())])
    return _within_excel(check, f"={text}", inputs) if language == "excel" else text


def _within_excel(check: _Check, text: str, inputs: list[str]) -> str:
    """A text that is too long loses its spaces, and such digits and guards as it can spare."""
    estimate = check.estimate
    for digits in (_EXCEL_DIGITS, 12, 10):
        if len(text) <= _EXCEL_LENGTH:
            break
        theta = _to_digits(estimate.theta, digits)
        for form in dict.fromkeys(check.forms("excel")):
            if not check.missed("excel", form, theta).any():
                spaced = _written(estimate, form, "excel", inputs, [*map(repr, theta.tolist())])
                tight = re.sub(r"""("[^"]*"|'[^']*')| """, lambda found: found[1] or "", spaced)
                text = min(text, f"={tight}", key=len)
    if len(text) > _EXCEL_LENGTH:
        announce(
            f"The formula has {len(text):,} characters, and Excel takes at most "
            f"{_EXCEL_LENGTH:,} in a cell. Share its terms among several cells, or use a "
            "curve with fewer parameters."
        )
    elif _nesting(text) > _EXCEL_NESTING:
        announce(f"The formula nests more functions than the {_EXCEL_NESTING} that Excel takes.")
    return text


def _nesting(text: str) -> int:
    """The depth of calls within calls."""
    calls: list[bool] = []
    deepest = 0
    for token in re.findall(r'"[^"]*"|\w?\(|\)', text):
        if token == ")":
            calls = calls[:-1]
        elif not token.startswith('"'):
            calls.append(len(token) > 1)
            deepest = max(deepest, sum(calls))
    return deepest


@quietly
def rounded_formula(estimate: Estimate, language: str) -> str:
    """With the digits that the errors support, and more if the curve would shift without them."""
    runs, theta = estimate.runs, estimate.theta
    response = notation.spell(runs.y_name, language)
    if not estimate.curve.has_formula:
        return f"{response} = {notation.spell(estimate.curve.name, language)}(x)"
    check = _Check(estimate)
    form, _ = check.best_form(language, theta)
    errors = estimate.stderr_of(estimate.gradients(check.x))
    allowed = np.fmin(0.2 * errors, 1e-3 * np.maximum(np.abs(check.values), check.size))
    allowed += 1e-10 * check.size
    precision = np.where(np.isfinite(estimate.stderr), estimate.stderr, 0.01 * np.abs(theta))
    for extra in range(12):
        numbers = [supported(v, p / 10**extra) for v, p in zip(theta, precision, strict=True)]
        rounded = check.computed(language, form, np.array(numbers, dtype=float))
        if (np.abs(rounded - check.values) <= allowed).all():
            break
    else:
        numbers = [repr(float(value)) for value in theta]
    inputs = _column_symbols(runs.x_names, language)
    return f"{response} = {_written(estimate, form, language, inputs, numbers)}"
