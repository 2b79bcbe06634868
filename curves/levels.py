"""A curve of the numeric inputs, as a curve of all inputs whose parameters may go by level."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from curves import notation
from curves.curve import SHIFTED, Curve, FunctionCurve
from curves.errors import InputError, suggestion
from curves.expression import Node, label, node, substitute, symbol, total
from curves.operations import Array
from curves.parser import parse

_times = partial(node, "*")


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class LevelCurve(Curve):
    """`pooled`, with some of its parameters taking a value for each combination of labels."""

    pooled: Curve
    # By combination, its labels, and the name that each of the pooled parameters has there.
    combinations: tuple[tuple[str, ...], ...]
    names_by_level: tuple[tuple[str, ...], ...]


def over_all_inputs(curve: Curve, columns: Sequence[str], labels: Sequence[Sequence[str]]) -> Curve:
    """`curve` has an input for each column with no labels, and gains one for each of the others."""
    numeric, taken = iter(curve.inputs), {*curve.inputs, *curve.parameters}
    inputs = tuple(
        notation.distinct(column, taken) if known else next(numeric)
        for column, known in zip(columns, labels, strict=True)
    )
    widened = replace(curve, inputs=inputs, labels=tuple(map(tuple, labels)))
    if isinstance(widened, FunctionCurve):
        rows = tuple(j for j, known in enumerate(labels) if not known)
        return replace(widened, black_box=widened.black_box.reading(rows))
    return widened


def by_level(curve: Curve, per_level: Sequence[str], x: Array) -> Curve:
    """With a value of these parameters for each combination of labels that occurs in `x`."""
    _check(curve, per_level)
    categories = curve.categories
    codes = np.unique(x[[curve.inputs.index(name) for name in categories]].T.astype(int), axis=0)
    combinations = tuple(
        tuple(known[code] for known, code in zip(categories.values(), row, strict=True))
        for row in codes.tolist()
    )
    taken = {*curve.inputs, *curve.parameters}
    names = tuple(
        tuple(
            notation.distinct(f"{name}[{', '.join(texts)}]", taken) if name in per_level else name
            for name in curve.parameters
        )
        for texts in combinations
    )
    tests = [[*map(_is_level, categories, texts)] for texts in combinations]
    columns = dict(zip(curve.parameters, zip(*names, strict=True), strict=True))
    values = {
        name: total([reduce(_times, t, symbol(n)) for n, t in zip(column, tests, strict=True)])
        for name, column in columns.items()
        if name in per_level
    }

    def written(formula: str) -> str:
        root = substitute(parse(formula), values, simplify=False)
        if len(combinations) < np.prod([float(len(known)) for known in categories.values()]):
            # The root is 1 where the combination was run, and is undefined elsewhere.
            parts = {"value": root, "run": total([reduce(_times, test) for test in tests])}
            root = substitute(parse("value*sqrt(2*run - 1)"), parts, simplify=False)
        return notation.write(root)

    return LevelCurve(
        written(curve.formula),
        name=curve.name,
        family=curve.family,
        description=curve.description,
        domain=curve.domain,
        inputs=curve.inputs,
        parameters=tuple(dict.fromkeys(name for column in columns.values() for name in column)),
        positive=tuple(dict.fromkeys(name for each in curve.positive for name in columns[each])),
        computed_as=curve.computed_as and written(curve.computed_as),
        labels=curve.labels,
        pooled=curve,
        combinations=combinations,
        names_by_level=names,
    )


def shifted(curve: Curve, x: Array) -> Curve:
    """Plus an effect for each label that occurs in `x`, but for the first of each category."""
    taken, terms = {*curve.inputs, *curve.parameters}, {}
    for name, known in curve.categories.items():
        for code in np.unique(x[curve.inputs.index(name)]).astype(int)[1:]:
            which = f"{name} " * (len(curve.categories) > 1) + known[code]
            effect = notation.distinct(f"effect[{which}]", taken)
            terms[effect] = _times(symbol(effect), _is_level(name, known[code]))
    if not terms:
        raise InputError(f"{curve.name}{SHIFTED} needs an input that is a category.")

    def written(formula: str) -> str:
        return notation.write(node("+", parse(formula), total(list(terms.values()))))

    return Curve(
        written(curve.formula),
        name=curve.name + SHIFTED,
        family=curve.family,
        description=f"{curve.description} Each label shifts it by an effect of its own.",
        domain=curve.domain,
        inputs=curve.inputs,
        parameters=(*curve.parameters, *terms),
        positive=curve.positive,
        same_as=curve.same_as and curve.same_as + SHIFTED,
        computed_as=curve.computed_as and written(curve.computed_as),
        labels=curve.labels,
    )


def _is_level(name: str, text: str) -> Node:
    return node("==", symbol(name), label(text))


def _check(curve: Curve, per_level: Sequence[str]) -> None:
    if not curve.categories:
        raise InputError(
            "per_level needs an input that is a category, and these runs have none. If an input's "
            "numbers are codes, name it in categorical (--categorical)."
        )
    if not curve.has_formula:
        raise InputError(
            f"per_level needs a formula, and the function {curve.name} does more than arithmetic. "
            "Give the curve as a formula instead."
        )
    for name in per_level:
        if name not in curve.parameters:
            raise InputError(
                f"per_level names {name!r}, which is no parameter of {curve.name}."
                f"{suggestion(str(name), curve.parameters)} "
                f"Its parameters are: {', '.join(curve.parameters)}."
            )


def plain_name(parameter: str) -> str:
    """`rate` for `rate[fifo]`."""
    return parameter.partition("[")[0]
