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

from curves import latex, notation, portable
from curves.curve import generic_inputs
from curves.expression import Node, node, number, rewritten, substitute, symbol, total
from curves.operations import COMPARISONS, Array
from curves.ranges import kept_within, span_of
from curves.simplify import simplify
from curves.tape import Tape
from metamodel.data import Experiment
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.formula.parameters import label_texts
from metamodel.support import formatting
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
class TextCheck:
    """The fit at the probes where it is defined, for texts to be held against."""

    estimate: Estimate
    # Whether a text must keep to the possible values outside the region too.
    anywhere: bool = False
    # Whether the parameters stay as names.
    symbolic: bool = False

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
        curve = self.estimate.curve
        values = [*self.x.T, *self.estimate.theta]
        return dict(zip([*curve.inputs, *curve.parameters], values, strict=True))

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
            root if self.symbolic else substitute(root, numbers, simplify=False)
            for root in dict.fromkeys([curve.expression, curve.computed_expression])
        ]
        roots = dict.fromkeys(each for root in filled for each in (simplify(root), root))
        if (possible := self.estimate.possible) and self.anywhere:
            span = span_of(filled[-1], {})
            roots = dict.fromkeys(kept_within(r, possible.low, possible.high, span) for r in roots)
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


def with_numbers(form: Node, change: Callable[[float], Node]) -> Node:
    """With each number changed, but for those that an input is tested against."""

    def changed(part: Node) -> Node:
        if part.op in COMPARISONS and any(arg.op == "name" for arg in part.args):
            return part
        return node(part.op, *(change(a.value) if a.op == "number" else a for a in part.args))

    return change(form.value) if form.op == "number" else rewritten(form, changed)


def _to_digits(form: Node, digits: int) -> Node:
    return with_numbers(form, lambda value: number(float(f"{value:.{digits}g}")))


def _cell(index: int) -> str:
    letter = chr(ord("A") + index % 26)
    return f"{_cell(index // 26 - 1)[:-1]}{letter}2" if index >= 26 else f"{letter}2"


def column_symbols(columns: Sequence[str], language: str) -> list[str]:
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
        return column_symbols(columns, language)
    return [notation.spell(name, language) for name in generic_inputs(len(columns))]


def written(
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
    for name in by_input if language == "excel" else ():
        if name in form.names:  # Any other entry must be an error, and not count as the base level.
            tests = [node("==", symbol(name), number(code)) for code in range(len(by_input[name]))]
            form = node("/", form, total(tests))
    return notation.write(form, language, given, by_input)


@quietly
def exact_formula(
    estimate: Estimate, language: str, renamed: Mapping[str, str], digits: int | None = None
) -> str:
    estimate.curve.expression  # noqa: B018 - refuses a function that has no formula
    check = TextCheck(estimate, anywhere=True)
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
        rounded = np.where(missed, check.values, check.computed(language, form))
        _check_rounding(check, rounded, digits)
    text = written(estimate, form, language, inputs)
    if language == "latex" and latex.UNSPELT in (text := latex.in_ascii(text, renamed.values())):
        announce(
            "LaTeX has no command for some letters of the names, so their code points stand for "
            "them. Give the inputs other symbols with `inputs`."
        )
    return _within_excel(check, f"={text}", inputs) if language == "excel" else text


def _check_rounding(check: TextCheck, found: Array, digits: int) -> None:
    """Numbers that nearly cancel, or that stand in a power, move a formula by more than they do."""
    expected = 10.0 ** (1 - digits) * np.maximum(5 * np.abs(check.values), 0.05 * check.size)
    allowed = np.fmax(np.nan_to_num(check.stderr, posinf=0), expected) + check.allowed
    excess = np.nan_to_num(np.abs(found - check.values) / allowed, nan=np.inf)
    if excess[worst := excess.argmax()] > 1:
        place = check.estimate.runs.space.place(check.x[worst])
        announce(
            f"With {formatting.counted(digits, 'digit')} the formula gives "
            f"{formatting.number(found[worst])} at {place}, "
            f"where the fit gives {formatting.number(check.values[worst])}. Ask for more digits."
        )


def _within_excel(check: TextCheck, text: str, inputs: list[str]) -> str:
    """A text that is too long loses its spaces, and such digits and guards as it can spare."""
    for digits in (_EXCEL_DIGITS, 12, 10):
        if len(text) <= _EXCEL_LENGTH:
            break
        for form in dict.fromkeys(_to_digits(each, digits) for each in check.forms("excel")):
            if not check.missed("excel", form).any():
                spaced = written(check.estimate, form, "excel", inputs)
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


def fits_a_cell(text: str, share: float) -> bool:
    """Whether it takes at most this share of the room that Excel has for a formula."""
    return len(text) <= share * _EXCEL_LENGTH and _nesting(text) <= share * _EXCEL_NESTING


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
