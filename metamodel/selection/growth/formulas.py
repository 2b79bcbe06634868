"""From a grown sum to an ordinary fitted curve, in the user's own names and units."""

from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import chain, count
from typing import Any

import numpy as np

from curves import notation
from curves.curve import Curve, relabelled
from curves.errors import InputError
from curves.expression import Node, node, number, simplified, substitute, symbol
from curves.operations import Array
from curves.parser import parse
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.formula.finishing import finished
from metamodel.estimation.formula.parameters import label_texts, problem_for
from metamodel.estimation.kriging.member import CurveTrend
from metamodel.estimation.kriging.observations import Observations
from metamodel.estimation.noise.noise_model import Noise, reweighted
from metamodel.selection.growth.shapes import tidy
from metamodel.selection.growth.stepwise import Stage
from metamodel.selection.growth.terms import Sum
from metamodel.solver.local import descend
from metamodel.solver.optimum import Optimum, examine
from metamodel.support.links import Link

_EVALUATIONS = 60


@dataclass(frozen=True, eq=False)
class Grown:
    estimate: Estimate
    # The parameters that it took from the data, those written in as constants too.
    size: int
    # The length of the description of a law, or of the law that it was grown from.
    nats: float = 0.0


def as_formula(stage: Stage, noise: Noise, own_weights: bool, seed: int) -> Grown | None:
    """Where the shapes' parameters make no clean fit, they are written in as constants."""
    found, link = stage.sum, _tidied(stage.data)
    if own_weights:
        noise = _weighted_like(stage, noise)
    for free in [True, False][: 1 + bool(len(found.free))]:
        try:
            curve, theta = _written(found, link, free)
            curve = relabelled(curve, label_texts(noise.runs.space))
        except InputError:  # It is longer than a formula may be.
            return None
        problem = problem_for(noise, curve)
        # The weights of a chance are only a guess, and the likelihood starts better from here.
        chance = noise.plain.dispersion is not None
        optimum = examine(problem, theta) if chance else descend(problem, theta, _EVALUATIONS)
        estimate = optimum and finished(noise, curve, optimum, seed)
        if estimate and estimate.optimum.regular and _within_limits(estimate.optimum, found, free):
            has_origin = bool(link.one_sided and link.origin and found.products)
            return Grown(estimate, found.size + has_origin)
    return None


def _tidied(data: Observations) -> Link:
    """The link with a short origin, no farther from the means, so that its log stays defined."""
    link = data.link
    if not (link.origin and link.one_sided):
        return link
    gap = float(link.inverse(data.y.min()) - link.origin)
    return replace(link, origin=tidy(link.origin + gap / 200, abs(gap), 3))


def _weighted_like(stage: Stage, noise: Noise) -> Noise:
    """The error model that weights the means as the growth did."""
    errors, data = noise.errors, stage.data
    if errors.pools or noise.plain.dispersion or len(data) != noise.runs.n_points:
        return noise
    stretch = data.link.stretch(data.link.inverse(data.y - stage.solved.residuals))
    variance = (data.own + stage.misfit) * stretch**2
    return reweighted(noise, variance * errors.moments.count)


def _within_limits(optimum: Optimum, found: Sum, free: bool) -> bool:
    shapes = [found.shapes[k] for k in found.free if free]
    values = optimum.theta[len(optimum.theta) - len(shapes) :]
    ends = [sorted(map(shape.parameter, shape.limits)) for shape in shapes]
    return all(low <= value <= high for value, (low, high) in zip(values, ends, strict=True))


class Naming:
    """The names in a formula that is being written for some inputs, and its parameters' values."""

    def __init__(self, columns: tuple[str, ...]) -> None:
        self._taken = {name for name in columns if "`" not in name}
        self.inputs = tuple(notation.distinct(n, self._taken) if "`" in n else n for n in columns)
        self._spelt = dict(zip(columns, map(symbol, self.inputs), strict=True))
        self._values: dict[str, float] = {}

    def parameter(self, name: str, value: float) -> Node:
        """A name that is taken gets the next free number."""
        stem = name.rstrip("0123456789")
        names = chain([name], (f"{stem}{k}" for k in count(1 + (stem == name))))
        name = notation.distinct(next(n for n in names if n not in self._taken), self._taken)
        self._values[name] = float(value)
        return symbol(name)

    def in_inputs(self, root: Node) -> Node:
        return substitute(root, self._spelt, simplify=False)

    @property
    def theta(self) -> Array:
        return np.array(list(self._values.values()))

    def curve(self, formula: str, base: str, family: str, description: str, **more: Any) -> Curve:
        name = "_".join(filter(None, [base, family, str(len(self._values))]))
        more |= {"inputs": self.inputs, "parameters": tuple(self._values)}
        return Curve(formula, name=name, family=family, description=description, **more)


def _origin(base: CurveTrend | None) -> str:
    if base is None:
        return "A sum of"
    return "A law plus" if base.curve.from_runs else f"The curve {base.curve.name} plus"


def _written(found: Sum, link: Link, free: bool) -> tuple[Curve, Array]:
    """The curve and its parameters: the base's, the coefficients, and last the shapes'."""
    naming, base, renamed = Naming(found.names), found.base, {}
    if base and not found.products:
        return base.curve, base.theta
    if base:
        renamed = dict(zip(base.curve.inputs, map(symbol, naming.inputs), strict=True))
        for name, value in zip(base.curve.parameters, base.theta, strict=True):
            renamed[name] = naming.parameter(name, value)
    coefficients = [
        naming.parameter("c1" if product else "c0", value)
        for product, value in zip(found.products, found.coefficients, strict=True)
    ]
    factors = []
    for k, (shape, t) in enumerate(zip(found.shapes, found.t.tolist(), strict=True)):
        value = shape.parameter(t)
        if free and k in found.free:
            factors.append(shape.expression(naming.parameter(f"{shape.role}1", value)))
        else:
            step = abs(shape.parameter(t + 0.01) - value)
            factors.append(shape.expression(number(tidy(value, step, 1))))
    factors = [*map(naming.in_inputs, factors)]
    terms = [
        reduce(partial(simplified, "*"), [factors[k] for k in product], coefficient)
        for product, coefficient in zip(found.products, coefficients, strict=True)
    ]

    def whole(text: str) -> str:
        """The link's origin, plus the base's distance from it as the terms move that."""
        start = number(link.inverse(np.zeros(1)).item() - link.origin)
        if text:
            start = simplified("-", substitute(parse(text), renamed, simplify=False), origin)
        moved = substitute(parse(link.moved), {"u": start, "z": reduce(partial(node, "+"), terms)})
        return notation.write(simplified("+", origin, moved))

    origin = number(link.origin)
    curve = naming.curve(
        whole(base.curve.formula if base else ""),
        base.curve.name if base else "",
        "grown",
        f"{_origin(base)} terms grown from the runs, with {len(naming.theta)} parameters in all.",
        positive=tuple(renamed[name].value for name in base.curve.positive) if base else (),
        computed_as=whole(base.curve.computed_as) if base and base.curve.computed_as else "",
    )
    return curve, naming.theta
