"""A fit's formula as it is shown to a reader: with only the digits that the fit supports."""

import re
from collections.abc import Mapping

import numpy as np

from curves import notation
from curves.curve import Curve
from curves.expression import Node, number, substitute, symbol, walk
from curves.operations import OPERATIONS, Array
from curves.parser import parse
from curves.simplify import simplify
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.formula.formula_text import (
    TextCheck,
    column_symbols,
    with_numbers,
    written,
)
from metamodel.support.formatting import supported
from metamodel.support.numerics import quietly

# Rounding may move a formula by this share of its standard error, and of its size.
_OF_STDERR, _OF_SIZE = 0.4, 0.0015
# A number may be rounded to the second digit of this many times the change that it can bear.
_SECOND_DIGIT = 30
_NUDGE = 1e-7


def rounded_formula(
    estimate: Estimate, language: str, round_numbers: Mapping[str, str] | None = None
) -> str:
    response = notation.spell(estimate.runs.y_name, language)
    return f"{response} = {right_side(estimate, language, round_numbers)}"


@quietly
def right_side(
    estimate: Estimate, language: str, round_numbers: Mapping[str, str] | None = None
) -> str:
    """`round_numbers` are texts such as 1/2, written for the parameters that have those values."""
    curve = estimate.curve
    if not curve.has_formula:
        return f"{notation.spell(curve.name, language)}(x)"
    check = TextCheck(estimate)
    irrational: dict[str, Node] = {}
    if round_numbers:
        given = dict(zip(curve.parameters, map(number, estimate.theta), strict=True))
        for name, text in round_numbers.items():
            given[name] = parse(text)
            if not re.fullmatch(r"[-\d/]+", text):  # It must not be folded into a decimal.
                irrational[_slot(text)], given[name] = given[name], symbol(_slot(text))
        form = simplify(substitute(curve.expression, given, simplify=False))
    else:
        form = check.best_form(language)[0]
    texts = _supported(check, substitute(form, irrational, simplify=False))
    if estimate.optimum.exact:  # 1.0000000000 is 1, and is no factor.
        form = simplify(with_numbers(form, lambda value: number(float(texts.get(value, value)))))
        texts = {}
    form = substitute(_with_slots(form, list(texts)), irrational, simplify=False)
    numbers = {_slot(value): text for value, text in texts.items()}
    return written(
        estimate, form, language, column_symbols(estimate.runs.x_names, language), numbers
    )


def _slot(value: object) -> str:
    """A name for a number, which no name of the user's can be."""
    return f"`{value}"


def _with_slots(form: Node, values: list[float]) -> Node:
    return with_numbers(form, lambda v: symbol(_slot(v)) if v in values else number(v))


def _numbers_in(form: Node) -> list[float]:
    return [part.value for part in walk([form]) if part.op == "number"]


def _supported(check: TextCheck, form: Node) -> dict[float, str]:
    """A text for each long number that was not typed, as short as its effect allows."""
    typed = {np.pi, *_numbers_in(check.estimate.curve.expression)}
    values = [v for v in _numbers_in(form) if abs(v) not in typed and float(f"{v:.3g}") != v]
    form, theta = _with_slots(form, values), np.array(values)

    def computed(numbers: Array) -> Array:
        return check.computed("text", form, dict(zip(map(_slot, values), numbers, strict=True)))

    sizes, exact = np.maximum(np.abs(check.values), check.size), computed(theta)
    allowed = np.fmin(_OF_STDERR * check.stderr, _OF_SIZE * sizes) + 1e-10 * check.size
    moved = computed((theta[:, None] * (1 + _NUDGE * np.eye(len(theta))))[:, :, None])
    effects = np.nan_to_num(np.abs(moved - exact) / allowed).reshape(-1, len(allowed)).max(axis=1)
    steps = np.abs(theta) * np.fmin(_NUDGE / effects[: len(theta)], 0.01)
    # Each may bear its step alone, and yet not all of them together.
    for finer in np.geomspace(1, 1e-10, 21):
        texts = [supported(v, _SECOND_DIGIT * s * finer) for v, s in zip(theta, steps, strict=True)]
        if not (np.abs(computed(np.array(texts, dtype=float)) - exact) > allowed).any():
            return dict(zip(values, texts, strict=True))
    return {}


def glossary(curve: Curve) -> list[str]:
    """Sentences on a formula's rarer functions."""
    used = [part.op for part in walk([curve.expression])] if curve.has_formula else []
    meanings = [OPERATIONS[op].meaning for op in used if op in OPERATIONS]
    return [each for each in dict.fromkeys(meanings) if each]
