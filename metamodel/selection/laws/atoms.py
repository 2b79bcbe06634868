"""The atoms of laws, such as x, 1 − x·y, x + y and exp(−x/y), and what it costs to name each.

An atom is a small formula in *products*, each of up to three inputs to the power ±1. It is
offered only where it is defined on the whole region, differs there from a plain product, and adds
like units. Its length, in nats, is that of its kind plus the log of the number of that kind.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np

from curves.expression import ONE, Node, simplified, substitute, symbol
from curves.operations import Array
from curves.parser import parse
from metamodel.region import Region
from metamodel.selection.growth.shapes import Feature, Shape
from metamodel.selection.laws.units import Units

# For speed, only the strongest inputs go into products of two, and of three.
_MOST_IN_PRODUCTS = {1: 12, 2: 7, 3: 5}
_INPUT_NATS, _FURTHER_INPUT_NATS = 0.7, 0.8
POWERS = (1, -1, 2, -2, 0.5, -0.5, 3, -3, 1.5, -1.5, 4, -4)
_SIMPLE, _PLAIN = POWERS[:6], POWERS[:2]


class Product(NamedTuple):
    """`exponents` has one for each input. The other fields describe its values in the region."""

    expression: Node
    exponents: Array
    # The same by each input's place among the atoms.
    factors: tuple[tuple[int, int], ...]
    values: Array
    low: float
    middle: float
    high: float

    @property
    def size(self) -> int:
        return len(self.expression.names)

    @property
    def upright(self) -> bool:
        """Whether it has an input above the line."""
        return bool(self.exponents.max() > 0)


@dataclass(frozen=True, eq=False)
class Atom:
    """`starts` are where the search tries its fitted constant, if it has one."""

    shape: Shape
    nats: float
    powers: tuple[float, ...]
    starts: tuple[float, ...] = (0.0,)

    @cached_property
    def tier(self) -> int:
        """0 for an input, 2 for an atom with a fitted constant, and 1 for any other."""
        return 2 if self.shape.role else int(self.shape.feature.expression.op != "name")

    def place(self, inputs: tuple[str, ...]) -> tuple[bool, int]:
        """Where it is written in a term: the inputs first, and in the user's order."""
        return self.tier > 0, min(map(inputs.index, self.shape.feature.expression.names))


class Pattern(NamedTuple):
    """`suits` takes the products u, v and w. With `pure` they must have no unit, else the same."""

    template: str
    nats: float
    powers: tuple[float, ...]
    suits: Callable[..., bool]
    pure: bool = True


def _share(u: Product) -> bool:
    return u.low >= 0 and 0.25 < u.high <= 1


def _near_one(u: Product) -> bool:
    return u.low >= 0 and u.high > 0.3 and u.middle < 15


def _rate(u: Product) -> bool:
    return 0.3 < u.high - u.low < 40 and abs(u.middle) < 8


def _angle(u: Product) -> bool:
    return u.size == 1 and u.upright and u.high - u.low > 1 and max(-u.low, u.high) <= 6.3


def _like(*parts: Product) -> bool:
    sizes = [max(each.high, -each.low) for each in parts]
    return max(sizes) < 30 * min(sizes)


def _exceeds(u: Product, *others: Product) -> bool:
    rest = sum(each.values for each in others)
    return bool((u.values > rest).all() and (rest > 0.25 * u.values).any())


def _exponent(v: Product) -> bool:
    return v.low >= 0 and 1 < v.high < 200


_OF_ONE = (
    Pattern("1 - u", 1.5, _SIMPLE, lambda u: _share(u) and u.upright),
    Pattern("u - 1", 3.0, _SIMPLE, lambda u: u.size == 1 and u.upright and 1 <= u.low < 4),
    Pattern("1 + u", 2.5, _SIMPLE, lambda u: _near_one(u) and u.upright),
    Pattern("1 + u^2", 3.5, (*_PLAIN, -0.5, 0.5), lambda u: _rate(u) and u.size < 3 and u.upright),
    Pattern("1 - u^2", 4.0, (*_PLAIN, -0.5, 0.5), lambda u: _share(u) and u.size < 3 and u.upright),
    Pattern("exp(u)", 3.0, _SIMPLE, _rate),
    Pattern("exp(u^2)", 5.5, (-1, -0.5), lambda u: _rate(u) and u.size < 3 and u.upright),
    Pattern("1 - exp(-u)", 3.5, _PLAIN, lambda u: _near_one(u) and u.upright),
    Pattern("log(1 + u)", 3.5, _PLAIN, lambda u: u.low >= 0 and u.high > 2 and u.size < 3),
    Pattern("log(u)", 3.0, (*_PLAIN, 0.5), lambda u: u.low > 0 and u.size < 3 and u.upright, False),
    Pattern("sin(u)", 5.0, (1, 2), _angle),
    Pattern("cos(u)", 5.0, (1, 2), _angle),
)
# Of inputs whose order does not matter, and of those whose order does.
_OF_SETS = (
    Pattern("u + v", 2.5, _SIMPLE, _like, False),
    Pattern("u^2 + v^2", 3.0, (*_PLAIN, -0.5, 0.5), _like, False),
    Pattern("u - v", 3.0, (1, 2), lambda u, v: _like(u, v) and _cross(u, v), False),
    Pattern("1 - u - v", 3.0, _PLAIN, lambda u, v: 0.4 < (u.values + v.values).max() <= 1),
    Pattern("u + v + w", 3.5, _PLAIN, _like, False),
)
_OF_PAIRS = (
    Pattern("u - v", 1.5, _SIMPLE, _exceeds, False),
    Pattern("u^v", 3.5, _PLAIN, lambda u, v: 0 < u.low < u.high < 2 and _exponent(v)),
    Pattern("(1 - u)^v", 3.5, (1, 2), lambda u, v: u.low >= 0 and u.high < 1 and _exponent(v)),
    Pattern("(1 + u)^v", 4.5, _PLAIN, lambda u, v: u.low >= 0 and u.high < 0.5 and _exponent(v)),
    Pattern("1 - u^v", 4.0, _PLAIN, lambda u, v: u.low > 0 and u.high < 1 and _exponent(v)),
    Pattern("1 - (1 - u)^v", 4.0, (1,), lambda u, v: u.low >= 0 and u.high < 1 and _exponent(v)),
)
# Of an input and a product of two others, either way round, and of three inputs.
_SLACK = Pattern("u - v", 2.5, _PLAIN, _exceeds, False)
_SHARED_SLACK = Pattern("u - v - w", 3.0, _PLAIN, _exceeds, False)


def _cross(u: Product, v: Product) -> bool:
    return bool((u.values < v.values).any() and (u.values > v.values).any())


def atoms_for(region: Region, x: Array, strongest: Array) -> tuple[list[Atom], list[Product]]:
    """The atoms, with the numeric inputs first, and the products of two or three inputs.

    `x` are places all over the region, and `strongest` lists the inputs by their effect.
    """
    space, units = region.space, Units(region.space.names)
    numeric = [j for j in region.order if space.numeric[j]]
    ranked = [j for j in strongest if space.numeric[j]]
    inputs = [_product(space.names, numeric, x, {j: 1}) for j in numeric]
    atoms = [
        Atom(Shape(_feature(u), "z"), _INPUT_NATS + math.log(len(numeric)), POWERS) for u in inputs
    ]
    kept = {size: [j for j in numeric if j in ranked[:n]] for size, n in _MOST_IN_PRODUCTS.items()}
    products = [
        _product(space.names, numeric, x, dict(zip(chosen, signs, strict=True)))
        for size in kept
        for chosen in combinations(kept[size], size)
        for signs in product((1, -1), repeat=size)
        if all(sign > 0 or space.low[j] > 0 for j, sign in zip(chosen, signs, strict=True))
    ]
    paired = [u for j, u in zip(numeric, inputs, strict=True) if j in kept[2]]
    groups: dict[tuple[object, int], list[Atom]] = {}
    for kind, parts in _offers(products, paired):
        if kind.suits(*parts) and _adds_like_units(kind, parts, units):
            if kind in _OF_SETS:  # In the user's order.
                parts = tuple(sorted(parts, key=lambda each: each.exponents.argmax()))
            given = dict(zip("uvw", (each.expression for each in parts), strict=False))
            whole = substitute(parse(kind.template), given, simplify=False)
            atom = Atom(Shape(Feature(whole, 0, 0, x[:0]), "z"), kind.nats, kind.powers)
            groups.setdefault((kind, len(whole.names)), []).append(atom)
    for u in products:
        for atom in _with_constants(u) if u.size < 3 else ():
            groups.setdefault((atom.shape.template, u.size), []).append(atom)
    for (_, size), group in groups.items():
        # The inputs that were passed over could have been chosen too.
        nats = math.log(len(group)) + size * math.log(len(numeric) / len(kept[min(size, 3)]))
        nats += _FURTHER_INPUT_NATS * (size - 1)
        atoms += [Atom(each.shape, each.nats + nats, each.powers, each.starts) for each in group]
    return atoms, [u for u in products if u.size > 1]


def _product(
    names: tuple[str, ...], numeric: list[int], x: Array, powers: dict[int, int]
) -> Product:
    exponents, chosen = np.zeros(len(names)), sorted(powers)
    exponents[list(powers)] = list(powers.values())
    factors = tuple((numeric.index(j), sign) for j, sign in powers.items())
    above, below = (
        reduce(partial(simplified, "*"), [symbol(names[j]) for j in chosen if powers[j] == s], ONE)
        for s in (1, -1)
    )
    values = (x[:, chosen] ** exponents[chosen]).prod(axis=1)
    low, middle, high = np.sort(values)[[0, len(x) // 2, -1]].tolist()
    return Product(simplified("/", above, below), exponents, factors, values, low, middle, high)


def _feature(u: Product) -> Feature:
    return Feature(u.expression, u.low, u.high, u.values)


def _offers(
    products: list[Product], inputs: list[Product]
) -> Iterator[tuple[Pattern, tuple[Product, ...]]]:
    yield from ((kind, (u,)) for kind in _OF_ONE for u in products)
    for kind in _OF_SETS:
        yield from ((kind, each) for each in combinations(inputs, len(parse(kind.template).names)))
    yield from product(_OF_PAIRS, permutations(inputs, 2))
    for u, v in product(inputs, products):
        if v.size == 2 and v.exponents.min() >= 0 and not u.exponents @ v.exponents:
            yield from ((_SLACK, each) for each in ((u, v), (v, u)))
    for u, (v, w) in product(inputs, combinations(inputs, 2)):
        if u is not v and u is not w:
            yield _SHARED_SLACK, (u, v, w)


def _adds_like_units(kind: Pattern, parts: tuple[Product, ...], units: Units) -> bool:
    exponents = np.array([each.exponents for each in parts])
    fit = units.pure(exponents) if kind.pure else units.alike(exponents, exponents[0])
    return bool(fit.all())


def _with_constants(u: Product) -> Iterator[Atom]:
    """A fitted constant takes whatever unit it needs."""
    # Products of two inputs are many, so they get every second start.
    feature, span, step = _feature(u), u.high - u.low, u.size

    def graded(template: str, role: str, starts: tuple[float, ...], **more: float) -> Atom:
        limits = math.log(starts[0] / 30), math.log(starts[-1] * 30)
        shape = Shape(feature, template, role=role, limits=limits, geometric=True, **more)
        return Atom(shape, 2.0, _PLAIN, tuple(map(math.log, starts[::step])))

    if u.upright:
        yield graded("p - z", "limit", (0.05, 0.15, 0.4), origin=u.high, unit=span)
        yield graded(
            "z + p", "shift", (0.15, 0.5, 1.5), origin=-u.low, unit=u.middle - u.low or span
        )
    if u.upright and u.low >= 0 and u.middle:
        yield graded("1 - exp(-p*z)", "rate", (0.6, 1.3, 2.7), unit=1 / u.middle)
    # The coefficient must make up for the whole exponent, and still be a number.
    most = min(30, 60 * span / max(u.high, -u.low))
    shape = Shape(feature, "exp(p*z)", role="rate", limits=(-most, most), unit=1 / span)
    rates = [sign * t for t in (1.0, 2.0, 3.2, 5.5)[::step] for sign in (1, -1) if t < most]
    yield Atom(shape, 2.0, (1,), tuple(rates))
    if u.low >= 0 and u.factors[0][1] > 0:
        limits = (-12.0 if u.low else 0.05, 12.0)
        starts = (-1.3, -0.7, -0.25, 0.25, 0.7, 1.3, 2.5, 6.0)
        shape = Shape(feature, "z^p", role="power", limits=limits)
        yield Atom(shape, 0.7, (1,), tuple(t for t in starts if t > limits[0]))
