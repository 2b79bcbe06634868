"""Curves of several inputs, built for any number of them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import combinations, combinations_with_replacement
from typing import Any

from curves import calculus, notation
from curves.curve import DOMAINS, CatalogueCurve, Curve, generic_inputs
from curves.entries.one_input import BY_NAME
from curves.errors import InputError
from curves.expression import ONE, ZERO, Node, node, substitute, symbol
from curves.parser import parse

FAMILY = "several_inputs"
# These never leave 0 to 1, so a comparison tries them only on a response that does not either.
FOR_CHANCES = ("logit", "logit_second_order")
_POLE = Curve("scale*x^exponent/(capacity - x)", name="pole", domain="nonnegative")


def _built(build: Callable[[Callable[[Curve], Node]], Node], **options: Any) -> Curve:
    """A curve made by `build` from its parts' shown formulas, and likewise their computed ones."""
    shown = notation.write(build(lambda part: part.expression))
    computed = notation.write(build(lambda part: parse(part.computed_as or part.formula)))
    computed = "" if computed == shown else computed
    return Curve(shown, family=FAMILY, computed_as=computed, **options)


def _check_one_input(curve: Curve) -> None:
    if len(curve.inputs) != 1:
        raise InputError(f"{curve.name} must be a curve of one input.")


def product(factors: Sequence[Curve]) -> Curve:
    """One curve for each input, multiplied. Parameters get the number of their input."""
    inputs = generic_inputs(len(factors))
    renamings: list[dict[str, Node]] = []
    scaled = False
    for place, factor in enumerate(factors):
        _check_one_input(factor)
        renaming = {name: symbol(f"{name}{place + 1}") for name in factor.parameters}
        linear = [factor.parameters[j] for j in factor.model.linear]
        if linear and calculus.without(factor.expression, linear) is ZERO:
            # A product has room for one scale only.
            if scaled:
                renaming[linear[0]] = ONE
            scaled = True
        renamings.append(renaming | {factor.inputs[0]: symbol(inputs[place])})
    pairs = list(zip(factors, renamings, strict=True))
    return _built(
        lambda form: reduce(partial(node, "*"), (substitute(form(f), new) for f, new in pairs)),
        name="*".join(factor.name for factor in factors),
        inputs=inputs,
        positive=tuple(new[name].value for factor, new in pairs for name in factor.positive),
        domain=min((factor.domain for factor in factors), key=list(DOMAINS).index),
    )


def of_combination(curve: Curve, inputs: int) -> Curve:
    """The curve of x1 + weight2·x2 + ... in place of its one input."""
    _check_one_input(curve)
    names = generic_inputs(inputs)
    weights = [f"weight{j}" for j in range(2, inputs + 1)]
    terms = [names[0], *(f"{weight}*{x}" for weight, x in zip(weights, names[1:], strict=True))]
    combination = {curve.inputs[0]: parse(_sum(terms))}
    return _built(
        lambda form: substitute(form(curve), combination, simplify=False),
        name=f"{curve.name}_combination",
        inputs=names,
        parameters=(*curve.parameters, *weights),
        positive=curve.positive,
    )


def _sum(terms: Iterable[str]) -> str:
    """Long sums are bracketed in groups, to stay within the limit on a formula's depth."""
    every = list(terms)
    groups = [" + ".join(every[first : first + 30]) for first in range(0, len(every), 30)]
    return " + ".join([groups[0], *(f"({group})" for group in groups[1:])])


def builders(count: int) -> dict[str, Callable[[], Curve]]:
    """By name, how to build each catalogue curve of `count` inputs."""
    numbers = range(1, count + 1)
    powers = "*".join(f"x{j}^exponent{j}" for j in numbers)
    first_order = ["intercept", *(f"slope{j}*x{j}" for j in numbers)]
    made: dict[str, Callable[[], Curve]] = {}

    def add(name: str, description: str, formula: str, **options: Any) -> None:
        options |= {"name": name, "description": description, "family": FAMILY}
        made[name] = partial(CatalogueCurve, formula, inputs=generic_inputs(count), **options)

    def compose(name: str, description: str, build: Callable[..., Curve], *parts: object) -> None:
        made[name] = lambda: replace(build(*parts), name=name, description=description)

    def polynomial(pairs: Iterable[tuple[int, int]]) -> str:
        terms = ["c0", *(f"c{j}*x{j}" for j in numbers)]
        terms += [f"c{j}_{k}*" + (f"x{j}^2" if j == k else f"x{j}*x{k}") for j, k in pairs]
        return _sum(terms)

    def surface(name: str, description: str, pairs: Iterable[tuple[int, int]]) -> None:
        add(name, description, polynomial(pairs), centred=True)

    add_power = partial(add, domain="nonnegative")
    add("constant", "The inputs have no effect.", "level")
    add("first_order", "A plane: each input has its own steady effect.", _sum(first_order))
    surface(
        "interactions",
        "A plane with a term for each pair of inputs, centred and scaled to the data.",
        combinations(numbers, 2),
    )
    surface(
        "second_order",
        "The quadratic response surface, in inputs centred and scaled to the data.",
        combinations_with_replacement(numbers, 2),
    )
    add_power("power_law", "A constant elasticity in each input.", f"scale*{powers}")
    add_power("power_law_offset", "A power law on a baseline.", f"offset + scale*{powers}")
    rates = _sum(f"rate{j}*x{j}" for j in numbers)
    add("log_linear", "A fixed share of change for a unit of each input.", f"scale*exp({rates})")
    for name in ("exponential_offset", "hyperbola_offset", "logistic", "ricker", "gaussian"):
        description = f"The inputs act through one weighted sum, in the shape of {name}."
        compose(f"{name}_combination", description, of_combination, BY_NAME[name], count)
    for name in ("linear", "hyperbola", "saturation", "power_exponential"):
        description = f"Each input scales the response in the shape of {name}."
        compose(f"{name}_product", description, product, [BY_NAME[name]] * count)
    for j in numbers:
        description = f"A power law that saturates as input {j} nears a capacity."
        factors = [_POLE if k == j else BY_NAME["power"] for k in numbers]
        compose(f"pole_in_x{j}", description, product, factors)
    for j in numbers:
        others = "*".join(f"x{k}^bend{k}" for k in numbers if k != j)
        rest = "*".join(f"x{k}^exponent{k}" for k in numbers if k != j)
        add_power(
            f"queue_in_x{j}",
            f"Input {j} is a load, and the others, such as servers, set how late waiting starts.",
            f"scale*{rest}*x{j}^(exponent{j}*{others})/(capacity - x{j})",
        )
    logs = [f"c{j}*log(x{j})" for j in numbers]
    logs += [f"c{j}_{k}*log(x{j})*log(x{k})" for j, k in combinations_with_replacement(numbers, 2)]
    translog = f"scale*exp({_sum(logs)})"
    add("translog", "A power law whose elasticities change steadily.", translog, domain="positive")
    add_power(
        "power_law_ricker",
        "Throughput that collapses under a load, which is a power law of the inputs.",
        f"scale*{powers}*exp(-rate*{powers})",
    )
    add("logit", "A chance whose log odds are a plane.", f"1/(1 + exp(-({_sum(first_order)})))")
    add(
        "logit_second_order",
        "A chance whose log odds are a quadratic, in inputs centred and scaled to the data.",
        f"1/(1 + exp(-({polynomial(combinations_with_replacement(numbers, 2))})))",
        centred=True,
    )
    return made
