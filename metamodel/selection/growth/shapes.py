"""The pieces that formulas are grown from: simple shapes of an input, or of a pair of them.

A shape has at most one parameter, whose range keeps it finite on the whole region. Each is a
formula in the user's own units, from which its value and its derivative both come.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import combinations, permutations

import numpy as np

from curves import calculus
from curves.expression import Node, evaluate, number, substitute, symbol
from curves.operations import Array
from curves.parser import parse
from curves.tape import Tape
from metamodel.region import Region

_MOST_INPUTS_IN_PAIRS = 5
# The starts of a shape's parameter, and its limits, for a feature whose range is 1. Towards one
# limit the shape is nearly straight, and towards the other it moves only the outermost run.
_RATES = (1.5, 4.0, 9.0), (0.3, 25.0)
_POLES = (0.03, 0.15, 0.6), (0.005, 5.0)
_POWERS = (0.5, 2.0, 4.0), (0.15, 12.0)
# How many places a knee or step starts from, and its width as a share of the bulk of the levels.
_BROAD, _SHARP = (3, 0.12), (6, 0.04)
# With fewer levels than these, the runs cannot place a broad step, or a sharp one or a bump.
_LEVELS_FOR_BROAD, _LEVELS_FOR_SHARP = 4, 8
# Within this many ranges of zero, an input's logarithm and powers differ from a line.
_NEAR_ZERO = 4
# It keeps the exponential in a step from overflowing, in a spreadsheet too.
_NARROWEST_BULK = 0.1


@dataclass(frozen=True, eq=False)
class Feature:
    """An input, or a combination of two, with its range in the region and its values as run."""

    expression: Node
    low: float
    high: float
    levels: Array

    @property
    def span(self) -> float:
        return self.high - self.low

    @property
    def paired(self) -> bool:
        return len(self.expression.names) > 1


@dataclass(frozen=True, eq=False)
class Shape:
    """`template` is a formula in the feature z, the parameter p, and the constants a and w.

    The parameter is `origin` + `unit`·t, or + `unit`·eᵗ if `geometric`, for t within `limits`.
    """

    feature: Feature
    template: str
    a: float = 0.0
    w: float = 1.0
    # What the parameter is called; empty if there is none.
    role: str = ""
    t: float = 0.0
    limits: tuple[float, float] = (0.0, 0.0)
    origin: float = 0.0
    unit: float = 1.0
    geometric: bool = False

    def parameter(self, t: float) -> float:
        return self.origin + self.unit * (math.exp(t) if self.geometric else t)

    def expression(self, parameter: Node) -> Node:
        given = {"z": self.feature.expression, "a": number(self.a), "w": number(self.w)}
        return substitute(parse(self.template), given | {"p": parameter})

    def values(self, z: Array, t: float) -> tuple[Array, Array]:
        """At these values of the feature: the shape, and its derivative in t."""
        value, slope = _tape(self.template)([z, np.float64(self.parameter(t)), self.a, self.w])
        slope = slope * (self.unit * (math.exp(t) if self.geometric else 1.0))
        return value, np.where(np.isfinite(slope), slope, 0.0)


@cache
def _tape(template: str) -> Tape:
    root = parse(template)
    return Tape([root, *calculus.gradient(root, ("p",))], ("z", "p", "a", "w"), "^p" in template)


class Places(dict[Feature, Array]):
    """The features at some rows of inputs, each worked out once."""

    def __init__(self, names: tuple[str, ...], x: Array) -> None:
        self.names, self.x = names, x
        self._columns = dict(zip(names, np.ascontiguousarray(x.T), strict=True))
        # Most trials differ from the sum before them in one shape.
        self.shape = lru_cache(256)(lambda shape, t: shape.values(self[shape.feature], t))

    def __missing__(self, feature: Feature) -> Array:
        self[feature] = evaluate(feature.expression, self._columns)
        return self[feature]


def table_of(shapes: Sequence[Shape], places: Places, t: Sequence[float]) -> Array:
    """A row of values for each shape, at its t. Those of one template are worked out together."""
    rows = np.array([places[shape.feature] for shape in shapes]).reshape(-1, len(places.x))
    given = np.array([(s.parameter(at), s.a, s.w) for s, at in zip(shapes, t, strict=True)])
    templates = np.array([shape.template for shape in shapes])
    for template in set(templates.tolist()):
        same = templates == template
        known = dict(zip("paw", given[same].T[:, :, None], strict=True))
        rows[same] = evaluate(parse(template), known | {"z": rows[same]})
    return rows


def tidy(value: float, size: float, digits: int = 2) -> float:
    """Rounded at the last of some digits of `size`, so that the formula stays short."""
    return round(float(value), digits - 1 - math.floor(math.log10(size))) + 0.0


def shapes_for(region: Region, x: Array, strongest: Array) -> list[Shape]:
    """Every shape at every start. With many inputs only the `strongest` few are paired."""
    space, shapes = region.space, []
    for j in region.order[space.categorical[region.order]]:
        levels = np.unique(x[:, j])
        feature = Feature(symbol(space.names[j]), levels[0], levels[-1], levels)
        shapes += [Shape(feature, "z == a", a=level) for level in levels if len(levels) > 1]
    for feature in _features(region, x, strongest):
        shapes += _shapes_of(feature)
    return shapes


def _features(region: Region, x: Array, strongest: Array) -> Iterator[Feature]:
    space = region.space
    numeric = [j for j in region.order if space.numeric[j]]
    paired = [
        j for j in numeric if j in strongest[space.numeric[strongest]][:_MOST_INPUTS_IN_PAIRS]
    ]
    forms = [("u", j, j) for j in numeric]
    forms += [("log(u)", j, j) for j in numeric if space.origins[j] == 0]
    positive = [j for j in paired if space.low[j] > 0]
    forms += [("u*v", *pair) for pair in combinations(positive, 2)]
    forms += [("u/v", j, k) for j, k in permutations(positive, 2)]
    for j, k in combinations(paired, 2):
        # Inputs of like size may well share their units, as the two sides of a slack do.
        ratio = space.span[j] / space.span[k]
        weight = 1.0 if 0.2 < ratio < 5 else tidy(ratio, ratio)
        forms += [(f"u {sign} {weight!r}*v", j, k) for sign in "-+"]
    inside = np.vstack([x, region.survey(1024)]) if region.firm_cuts else None
    for template, j, k in forms:
        expression = substitute(
            parse(template), {"u": symbol(space.names[j]), "v": symbol(space.names[k])}
        )
        places = np.tile(space.low, (4, 1))
        places[1::2, j], places[2:, k] = space.high[j], space.high[k]
        places = places if inside is None else inside
        ends, levels = (
            evaluate(expression, dict(zip(space.names, rows.T, strict=True)))
            for rows in (places, x)
        )
        if np.ptp(levels) > 1e-9 * np.abs(levels).max():
            yield Feature(expression, float(ends.min()), float(ends.max()), np.unique(levels))


def _shapes_of(feature: Feature) -> Iterator[Shape]:
    low, high, span, levels = feature.low, feature.high, feature.span, feature.levels
    bottom, top, width = tidy(low, span), tidy(high, span), tidy(span, span)
    near_zero = max(abs(low), abs(high)) <= _NEAR_ZERO * span
    yield Shape(feature, "z - a", a=0.0 if near_zero else bottom)
    if len(levels) < 3:
        return
    if low > 0 and near_zero and feature.expression.op != "log":
        yield Shape(feature, "log(z/w)", w=tidy(high, high))
        yield Shape(feature, "1/z")

    def graded(
        template: str, role: str, starts: tuple[float, ...], ends: tuple[float, ...], **more: float
    ) -> Iterator[Shape]:
        limits = math.log(ends[0]), math.log(ends[1])
        for start in starts[:: 1 + feature.paired]:  # Pairs are many, so they get fewer.
            yield Shape(feature, template, role=role, t=math.log(start), limits=limits,
                        geometric=True, **more)  # fmt: skip

    for sign, end, anchor in ((1, high, top), (-1, low, bottom)):
        yield from graded("exp(p*(z - a))", "rate", *_RATES, unit=sign / span, a=anchor)
        distance = "(p - z)" if sign > 0 else "(z - p)"
        for template in (f"1/{distance}", f"log({distance}/w)"):
            yield from graded(template, "pole", *_POLES, origin=end, unit=sign * span, w=width)
    if low >= 0 and near_zero and feature.expression.op != "log":
        yield from graded("(z/w)^p", "power", *_POWERS, w=tidy(high, high))

    def placed(template: str, role: str, count: int, share: float, room: float) -> Iterator[Shape]:
        starts = (np.quantile(levels, (np.arange(count) + 0.5) / count) - low) / span
        limits = (levels[0] - low) / span - room, (levels[-1] - low) / span + room
        w = tidy(share * span, share * span, 1)
        for t in starts.tolist():
            yield Shape(
                feature, template, w=w, role=role, t=t, limits=limits, origin=low, unit=span
            )

    yield from placed("(z - p)^2", "centre", 3, 1.0, 1.0)
    if len(levels) < _LEVELS_FOR_BROAD:
        return
    # Widths go by the bulk of the levels, as a ratio's are crowded at one end of its range.
    bulk = 2 * float(np.subtract(*np.quantile(levels, [0.75, 0.25]))) / span
    bulk = min(max(bulk, _NARROWEST_BULK), 1.0)
    sharp = len(levels) >= _LEVELS_FOR_SHARP
    for count, share in (_BROAD, _SHARP)[: 1 + sharp]:
        share *= bulk
        for distance in ("(z - p)/w", "(p - z)/w"):
            yield from placed(f"softplus({distance})", "knee", count, share, 0.0)
            yield from placed(f"1/(1 + exp({distance}))", "midpoint", count, share, 0.0)
        if sharp and not feature.paired:
            yield from placed("exp(-((z - p)/w)^2)", "centre", count, 3 * share, 0.1)
