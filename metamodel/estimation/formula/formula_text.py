"""A fit's formula as text, simplified and with the numbers in.

Each text is computed as its language would compute it, over the region, and is held against the
fit. The plainest form that agrees is the one written.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from curves import notation, portable
from curves.curve import Curve, generic_inputs
from curves.expression import Node, node, number, rewritten, substitute, symbol, walk
from curves.operations import COMPARISONS, OPERATIONS, Array
from curves.parser import parse
from curves.simplify import simplify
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
# Rounding may move a shown formula by this share of its standard error, and of its size.
_OF_STDERR, _OF_SIZE = 0.4, 0.0015
# A number may be rounded to the second digit of this many times the change that it can bear.
_SECOND_DIGIT = 30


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

    @cached_property
    def stderr(self) -> Array:
        return self.estimate.stderr_of(self.estimate.gradients(self.x))

    @cached_property
    def given(self) -> dict[str, Any]:
        return dict(zip(self.estimate.curve.inputs, self.x.T, strict=True))

    def computed(self, language: str, form: Node, more: Mapping[str, Any] | None = None) -> Array:
        given = self.given | dict(more or {})
        if language in portable.SPELLINGS:
            return portable.computed_in(language, form, given)
        return Tape([form], [*given])([*given.values()])[0]

    def missed(self, language: str, form: Node) -> Array:
        return ~(np.abs(self.computed(language, form) - self.values) <= self.allowed)

    def forms(self, language: str) -> Iterator[Node]:
        """From the plainest to the most guarded."""
        curve = self.estimate.curve
        numbers = dict(zip(curve.parameters, map(number, self.estimate.theta), strict=True))
        filled = [
            substitute(root, numbers, simplify=False)
            for root in dict.fromkeys([curve.expression, curve.computed_expression])
        ]
        roots = dict.fromkeys(each for root in filled for each in (simplify(root), root))
        if language not in portable.SPELLINGS:
            yield from roots
            return
        spellings = portable.SPELLINGS[language]
        forms = [*dict.fromkeys(portable.respelt(r, each) for r in roots for each in spellings)]
        yield from forms
        yield from (portable.guarded(language, form, self.given) for form in forms)
        if len(curve.inputs) == 1:
            yield from (self._with_exceptions(language, form) for form in forms)

    def _with_exceptions(self, language: str, form: Node) -> Node:
        """With the fit's own value at a few lone inputs, where the form is 0/0."""
        missed = self.missed(language, form)
        places = dict(zip(self.x[missed, 0].tolist(), self.values[missed].tolist(), strict=True))
        for place, value in places.items() if len(places) <= _MOST_EXCEPTIONS else ():
            there = node("==", symbol(self.estimate.curve.inputs[0]), number(place))
            form = node("ifelse", there, number(value), form)
        return form

    def best_form(self, language: str) -> tuple[Node, Array]:
        """The first form that agrees, or else the nearest, and where it misses."""
        tried = []
        for form in self.forms(language):
            kept = _to_digits(form, _EXCEL_DIGITS) if language == "excel" else form
            tried.append((form, self.missed(language, kept)))
            if not tried[-1][1].any():
                break
        return min(tried, key=lambda each: each[1].sum())


def _with_numbers(form: Node, change: Callable[[float], Node]) -> Node:
    """With each number changed, but for those that an input is tested against."""

    def changed(part: Node) -> Node:
        if part.op in COMPARISONS and any(arg.op == "name" for arg in part.args):
            return part
        return node(part.op, *(change(a.value) if a.op == "number" else a for a in part.args))

    return change(form.value) if form.op == "number" else rewritten(form, changed)


def _to_digits(form: Node, digits: int) -> Node:
    return _with_numbers(form, lambda value: number(float(f"{value:.{digits}g}")))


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
    estimate: Estimate,
    form: Node,
    language: str,
    inputs: list[str],
    numbers: Mapping[str, str] | None = None,
) -> str:
    curve, space = estimate.curve, estimate.runs.space
    given = dict(zip(curve.inputs, inputs, strict=True)) | dict(numbers or {})
    # Python and Excel hold a label that is a number or a truth value as just that.
    labels = space.labels if language in portable.SPELLINGS else label_texts(space)
    by_input = {name: known for name, known in zip(curve.inputs, labels, strict=True) if known}
    return notation.write(form, language, given, by_input)


@quietly
def exact_formula(
    estimate: Estimate, language: str, renamed: Mapping[str, str], digits: int | None = None
) -> str:
    estimate.curve.expression  # noqa: B018 - refuses a function that has no formula
    check = _Check(estimate)
    usual = zip(estimate.runs.x_names, input_symbols(estimate, language), strict=True)
    inputs = [renamed.get(column, name) for column, name in usual]
    form, missed = check.best_form(language)
    if missed.any():
        first = int(missed.argmax())
        found = np.broadcast_to(check.computed(language, form), missed.shape)[first]
        what = "overflows or divides by zero" if np.isnan(found) else "loses its digits"
        announce(
            f"The formula's text {what} at {estimate.runs.space.place(check.x[first])}, "
            f"where the fit gives {formatting.number(check.values[first])}. "
            "Use predict there, or a simpler curve."
        )
    if digits is not None:
        form = _to_digits(form, digits)
        _check_rounding(
            check, np.where(missed, check.values, check.computed(language, form)), digits
        )
    text = _written(estimate, form, language, inputs)
    return _within_excel(check, f"={text}", inputs) if language == "excel" else text


def _check_rounding(check: _Check, found: Array, digits: int) -> None:
    """Numbers that nearly cancel, or that stand in a power, move a formula by more than they do."""
    expected = 10.0 ** (1 - digits) * np.clip(5 * np.abs(check.values), 0.05 * check.size, None)
    allowed = (
        np.fmax(np.where(np.isfinite(check.stderr), check.stderr, 0), expected) + check.allowed
    )
    excess = np.nan_to_num(np.abs(found - check.values) / allowed, nan=np.inf)
    if excess[worst := excess.argmax()] > 1:
        place = check.estimate.runs.space.place(check.x[worst])
        announce(
            f"With {formatting.counted(digits, 'digit')} the formula gives "
            f"{formatting.number(found[worst])} at {place}, "
            f"where the fit gives {formatting.number(check.values[worst])}. Ask for more digits."
        )


def _within_excel(check: _Check, text: str, inputs: list[str]) -> str:
    """A text that is too long loses its spaces, and such digits and guards as it can spare."""
    for digits in (_EXCEL_DIGITS, 12, 10):
        if len(text) <= _EXCEL_LENGTH:
            break
        for form in dict.fromkeys(_to_digits(each, digits) for each in check.forms("excel")):
            if not check.missed("excel", form).any():
                spaced = _written(check.estimate, form, "excel", inputs)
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


def rounded_formula(estimate: Estimate, language: str) -> str:
    return f"{notation.spell(estimate.runs.y_name, language)} = {right_side(estimate, language)}"


@quietly
def right_side(
    estimate: Estimate, language: str, round_numbers: Mapping[str, str] | None = None
) -> str:
    """With the digits that the errors support, and more if the curve would shift without them.

    `round_numbers` are texts such as 1/2, which are written for parameters that have those values.
    """
    runs, curve = estimate.runs, estimate.curve
    if not curve.has_formula:
        return f"{notation.spell(curve.name, language)}(x)"
    check = _Check(estimate)
    form, irrational = check.best_form(language)[0], {}
    if round_numbers:
        given = dict(zip(curve.parameters, map(number, estimate.theta), strict=True))
        for name, text in round_numbers.items():
            given[name] = parse(text)
            if not re.fullmatch(r"[-\d/]+", text):  # It must not be folded into a decimal.
                irrational[f"`{text}"], given[name] = given[name], symbol(f"`{text}")
        form = simplify(substitute(curve.expression, given, simplify=False))
    numbers = _supported(
        check, substitute(form, irrational, simplify=False), {*_numbers_in(curve.expression)}
    )
    if estimate.optimum.exact:  # 1.0000000000 is 1, and is no factor.
        form, numbers = (
            simplify(_with_numbers(form, lambda v: number(float(numbers.get(v, v))))),
            {},
        )
    form = _with_numbers(form, lambda v: symbol(f"`{v!r}") if v in numbers else number(v))
    form = substitute(form, irrational, simplify=False)
    texts = {f"`{value!r}": text for value, text in numbers.items()}
    inputs = _column_symbols(runs.x_names, language)
    return _written(estimate, form, language, inputs, texts)


def _numbers_in(form: Node) -> list[float]:
    return [part.value for part in walk([form]) if part.op == "number"]


def _supported(check: _Check, form: Node, typed: set[float]) -> dict[float, str]:
    """A text for each number that was not typed, as short as its effect on the values allows."""
    values = [
        v for v in _numbers_in(form) if abs(v) not in typed and float(f"{v:.3g}") != v != np.pi
    ]
    names, theta = [f"`{value!r}" for value in values], np.array(values)
    form = _with_numbers(form, lambda v: symbol(f"`{v!r}") if v in values else number(v))

    def computed(numbers: Array) -> Array:
        return check.computed("text", form, dict(zip(names, numbers, strict=True)))

    allowed = np.fmin(
        _OF_STDERR * check.stderr, _OF_SIZE * np.maximum(abs(check.values), check.size)
    )
    allowed, exact = allowed + 1e-10 * check.size, computed(theta)
    moved = computed((theta[:, None] * (1 + 1e-7 * np.eye(len(theta))))[:, :, None])
    effects = np.nan_to_num(np.abs(moved - exact) / allowed).reshape(-1, len(allowed)).max(axis=1)
    steps = np.abs(theta) * np.fmin(1e-7 / effects[: len(theta)], 0.01)
    for finer in np.geomspace(1, 1e-10, 21):
        texts = [supported(v, _SECOND_DIGIT * s * finer) for v, s in zip(theta, steps, strict=True)]
        if not (np.abs(computed(np.array(texts, dtype=float)) - exact) > allowed).any():
            return dict(zip(values, texts, strict=True))
    return {}


def glossary(curve: Curve) -> list[str]:
    """Sentences on the name of a curve that the user did not write, and on its rarer functions."""
    used = dict.fromkeys(part.op for part in walk([curve.expression])) if curve.has_formula else {}
    meanings = [OPERATIONS[op].meaning for op in used if op in OPERATIONS]
    named = f"{curve.name}: {curve.description}" * bool(curve.description)
    return [each for each in dict.fromkeys([named, *meanings]) if each]
