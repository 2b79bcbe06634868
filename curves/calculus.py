"""What follows from an expression: its derivatives, its linear parameters and its poles."""

from collections.abc import Collection, Sequence
from functools import lru_cache
from itertools import zip_longest

from curves.expression import ONE, ZERO, Node, node, simplified, substitute, symbol, walk
from curves.operations import COMPARISONS, OPERATIONS
from curves.parser import parse


def _adjoints(root: Node, names: Collection[str]) -> dict[Node, Node]:
    """The derivative in each part that holds one of the names, by one reverse sweep.

    The sweep stops at conditionals.
    """
    adjoint = {root: ONE}
    for part in reversed(walk([root])):
        if part not in adjoint or part.op == "ifelse":
            continue
        for place, arg in enumerate(part.args):
            if not arg.names.isdisjoint(names):
                term = simplified("*", adjoint[part], _partial(part, place))
                adjoint[arg] = simplified("+", adjoint.get(arg, ZERO), term)
    return adjoint


@lru_cache(maxsize=256)
def gradient(root: Node, names: tuple[str, ...]) -> tuple[Node, ...]:
    adjoint = _adjoints(root, names)
    total = [adjoint.get(symbol(name), ZERO) for name in names]
    for part, weight in adjoint.items():
        if part.op == "ifelse":
            condition, yes, no = part.args
            for j, pair in enumerate(zip(gradient(yes, names), gradient(no, names), strict=True)):
                term = simplified("*", weight, simplified("ifelse", condition, *pair))
                total[j] = simplified("+", total[j], term)
    return tuple(total)


def rounding_terms(root: Node) -> list[Node]:
    """For each operation, the error in the result that a relative error of 1 in it would cause."""
    terms = []
    for part, weight in _adjoints(root, root.names).items():
        if part.op == "ifelse":
            condition, yes, no = part.args
            pairs = zip_longest(rounding_terms(yes), rounding_terms(no), fillvalue=ZERO)
            terms += [simplified("*", weight, simplified("ifelse", condition, *p)) for p in pairs]
        elif part.args:
            terms.append(simplified("*", weight, part))
    return terms


def names_in_conditions(root: Node) -> set[str]:
    """The expression may jump with these, whatever its derivatives say."""
    jumps = [part for part in walk([root]) if part.op == "ifelse" or part.op in COMPARISONS]
    tests = [part.args[0] if part.op == "ifelse" else part for part in jumps]
    return {name for test in tests for name in test.names}


def switches(root: Node) -> list[Node]:
    """The parts at whose zeros the expression changes branch."""
    two_sided = ("min", "max", *COMPARISONS)
    return [
        part.args[0] if part.op == "abs" else simplified("-", *part.args)
        for part in walk([root])
        if part.op == "abs" or part.op in two_sided
    ]


def _partial(part: Node, place: int) -> Node:
    rule = parse(OPERATIONS[part.op].partials[place], derived=True)
    return _fill(rule, {"u": part.args[0], "v": part.args[-1], "r": part})


def _fill(rule: Node, given: dict[str, Node]) -> Node:
    if not rule.args:
        return given.get(rule.value, rule)
    return simplified(rule.op, *(_fill(arg, given) for arg in rule.args))


def linear_subset(depends_on: Sequence[set[int]]) -> tuple[int, ...]:
    """A large set of jointly linear parameters, given those on which each derivative depends."""
    alone = {index for index, others in enumerate(depends_on) if index not in others}
    chosen: list[int] = []
    for index in sorted(alone, key=lambda each: (len(depends_on[each] & alone), each)):
        if depends_on[index].isdisjoint(chosen):
            chosen.append(index)
    return tuple(sorted(chosen))


def without(root: Node, names: Sequence[str]) -> Node:
    return substitute(root, dict.fromkeys(names, ZERO))


def singular_factors(root: Node) -> list[Node]:
    """The parts at whose zeros the expression may be infinite."""
    stack, parts = [], walk([root])
    branched = set(walk(arg for part in parts if part.op == "ifelse" for arg in part.args[1:]))
    for part in parts:
        if part.op == "^" and part in branched and part.args[1].op != "number":
            # A branch such as (x − c)^n is meant to start at its zero, which is no pole for n > 0.
            stack.append(node("ifelse", node("<", part.args[1], ZERO), part.args[0], ONE))
        elif part.op == "/":
            stack.append(part.args[1])
        elif part.op == "tan":
            stack.append(simplified("cos", *part.args))
        elif part.op in ("log", "log10", "log2") or (part.op == "^" and not _is_power(part)):
            stack.append(part.args[0])
    factors = []
    while stack:
        part = stack.pop()
        # A square or an absolute value hides the change of sign at its zero.
        if part.op == "*":
            stack.extend(part.args)
        elif part.op in ("^", "/", "neg", "abs", "sqrt"):
            stack.append(part.args[0])
        else:
            factors.append(part)
    return list(dict.fromkeys(factors))


def _is_power(part: Node) -> bool:
    exponent = part.args[1]
    return exponent.op == "number" and exponent.value >= 0
