"""An expression as a person would write it: constants folded, common factors drawn out, and
quotients as fractions.

It is taken as a sum of terms, each a number times other expressions to numeric powers. Brackets
are never multiplied out, as that loses digits. The result is defined wherever the original is.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import starmap
from operator import mul

from curves import notation
from curves.expression import ONE, Node, node, number, simplified, total, walk

# A factor of only some terms is drawn out if that saves this many characters.
_WORTH_DRAWING = 14
# exp(c + u) becomes exp(c)·exp(u) only while exp(c) is an everyday number.
_LARGEST_EXPONENT = 12


@dataclass(frozen=True)
class _Term:
    """`above`/`below` times the factors. The two are kept apart so that x/3 can stay as it is."""

    above: float
    factors: Mapping[Node, float] = field(default_factory=dict)
    below: float = 1.0

    @property
    def coefficient(self) -> float:
        return self.above / self.below

    def __mul__(self, other: "_Term") -> "_Term":
        powers = dict(self.factors)
        for base, power in other.factors.items():
            powers[base] = powers.get(base, 0) + power
        factors = {base: power for base, power in powers.items() if power}
        return _Term(self.above * other.above, factors, self.below * other.below)

    def __pow__(self, power: int) -> "_Term":
        above, below = (self.above, self.below)[:: 1 if power > 0 else -1]
        factors = {base: each * power for base, each in self.factors.items()}
        return _Term(above ** abs(power), factors, below ** abs(power))


def simplify(root: Node) -> Node:
    """The expression as it is, if folding its numbers would overflow or divide by zero."""
    sums: dict[Node, list[_Term]] = {}
    try:
        for part in walk([root]):
            sums[part] = _terms(part, [sums[arg] for arg in part.args])
        found = _sum(sums[root], outermost=True)
    except ArithmeticError:
        return root
    finite = all(math.isfinite(part.value) for part in walk([found]) if part.op == "number")
    return found if finite else root


def _terms(part: Node, args: list[list[_Term]]) -> list[_Term]:
    if part.op in ("+", "-", "neg"):
        signed = [_Term(1 if part.op == "+" else -1) * term for term in args[-1]]
        return _collected(signed if part.op == "neg" else args[0] + signed)
    if part.op in ("*", "/"):
        for one, other in (args, args[::-1]) if part.op == "*" else ():
            if len(one) == 1 and not one[0].factors and abs(one[0].coefficient) == 1:
                return [one[0] * term for term in other]
        return [_product(args[0]) * _product(args[1]) ** (1 if part.op == "*" else -1)]
    if part.op == "exp":
        return [_exponential(args[0])]
    written = [_sum(each) for each in args]
    if part.op == "sqrt" or (part.op == "^" and written[1].op == "number"):
        power = 0.5 if part.op == "sqrt" else written[1].value
        return args[0] if power == 1 else [_raised(args[0], power)]
    return [_whole(simplified(part.op, *written) if args else part)]


def _whole(part: Node) -> _Term:
    return _Term(part.value) if part.op == "number" else _Term(1.0, {part: 1})


def _collected(terms: Iterable[_Term]) -> list[_Term]:
    """With like terms added up."""
    found: dict[frozenset[tuple[Node, float]], _Term] = {}
    for term in terms:
        if like := found.get(key := frozenset(term.factors.items())):
            term = _Term(like.coefficient + term.coefficient, like.factors)
        found[key] = term
    return [term for term in found.values() if term.above] or [_Term(0.0)]


def _raised(terms: list[_Term], power: float) -> _Term:
    if power % 1 == 0 and 0 < abs(power) <= 4:
        return _product(terms) ** int(power)
    base = _sum(terms)
    if base.op == "number" or not power:
        return _whole(simplified("^", base, number(power)))
    return _Term(1.0, {base: power})


def _exponential(terms: list[_Term]) -> _Term:
    """A constant in the exponent is a factor, and a multiple of a logarithm is a power."""
    outside, inside = _Term(1.0), []
    for term in terms:
        (base, power), *more = term.factors.items() or [(ONE, 1)]
        if base is ONE and abs(term.coefficient) < _LARGEST_EXPONENT:
            outside *= _Term(math.exp(term.coefficient))
        elif base.op == "log" and power == 1 and not more:
            outside *= _Term(1.0, {base.args[0]: term.coefficient})
        else:
            inside.append(term)
    return outside * _whole(simplified("exp", _sum(inside))) if inside else outside


def _product(terms: list[_Term]) -> _Term:
    """A sum as one term, with the factors of all its terms drawn out."""
    if len(terms) == 1:
        return terms[0]
    common = {}
    for base in terms[0].factors:
        powers = [term.factors.get(base, 0) for term in terms]
        if min(powers) * max(powers) > 0:
            common[base] = min(powers, key=abs)
    drawn = _Term(-1.0 if all(term.coefficient < 0 for term in terms) else 1.0, common)
    return drawn * _whole(_added(_grouped([term * drawn**-1 for term in terms])))


def _grouped(terms: list[_Term]) -> list[_Term]:
    """With each long factor that several terms share written once."""
    sharing: dict[tuple[Node, float], list[int]] = {}
    for k, term in enumerate(terms):
        for factor in term.factors.items():
            sharing.setdefault(factor, []).append(k)
    saved = {f: (len(k) - 1) * len(notation.write(f[0])) for f, k in sharing.items() if len(k) > 1}
    if not saved or saved[best := max(saved, key=lambda each: saved[each])] < _WORTH_DRAWING:
        return terms
    first, *others = group = sharing[best]
    joined = _product([terms[k] for k in group])
    return _grouped([joined if k == first else t for k, t in enumerate(terms) if k not in others])


def _sum(terms: list[_Term], outermost: bool = False) -> Node:
    shared = set.intersection(*(set(term.factors) for term in terms))
    if len(terms) == 1 or (shared and set((whole := _product(terms)).factors) & shared):
        return _fraction(terms[0] if len(terms) == 1 else whole)
    return _added(_grouped(terms), outermost)


def _added(terms: list[_Term], in_order: bool = False) -> Node:
    """In brackets b − a reads better than −a + b."""
    first = 0 if in_order else next((k for k, t in enumerate(terms) if t.coefficient > 0), 0)
    return total([*map(_fraction, [terms[first], *terms[:first], *terms[first + 1 :]])])


def _fraction(term: _Term) -> Node:
    """Factors with the same size of power share it, as in sqrt(d·k/h)."""
    by_size: dict[float, dict[Node, float]] = {}
    term = reduce(
        mul, starmap(_in_exponent, term.factors.items()), _Term(term.above, {}, term.below)
    )
    for base, power in term.factors.items():
        by_size.setdefault(abs(power), {})[base] = power
    factors: dict[Node, float] = {}
    for base, power in term.factors.items():
        size, group = abs(power), by_size[abs(power)]
        # A whole power of a single letter is plain enough, and a square is on its own too.
        if size in (1, 2) or len(group) == 1:
            factors[_power(base, size)] = power
        else:
            sign = 1 if max(group.values()) > 0 else -1
            factors[_power(_quotient({b: p * sign for b, p in group.items()}), size)] = sign
    divisor = abs(term.below) if abs(term.above) == 1 and factors else 1.0
    coefficient = math.copysign(1, term.coefficient) if divisor != 1 else term.coefficient
    return _quotient(factors, coefficient, divisor)


def _in_exponent(base: Node, power: float) -> _Term:
    """A power of exp(u) is written inside it."""
    if base.op != "exp" or power == 1:
        return _Term(1.0, {base: power})
    factor = node("/", number(2 * power), number(2)) if abs(power) == 0.5 else number(power)
    return _whole(node("exp", simplify(node("*", factor, base.args[0]))))


def _power(base: Node, size: float) -> Node:
    return node("sqrt", base) if size == 0.5 else simplified("^", base, number(size))


def _quotient(signs: Mapping[Node, float], coefficient: float = 1.0, divisor: float = 1.0) -> Node:
    def side(first: float, upper: bool) -> Node:
        parts = [base for base, sign in signs.items() if (sign > 0) == upper]
        parts.sort(key=lambda each: each.op in ("+", "-"))
        return reduce(partial(simplified, "*"), parts, number(first))

    return simplified("/", side(coefficient, True), side(divisor, False))
