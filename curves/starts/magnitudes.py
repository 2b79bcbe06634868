"""The order of magnitude of each parameter, by dimensional analysis of a formula.

The log of a product's size is linear in the logs of its factors' sizes. The terms of a sum are of
like size, the argument of a function is of order one, and the whole is of the size of y. These are
linear equations in the logs of the parameters' sizes, and are solved by least squares.
"""

from collections.abc import Mapping

import numpy as np

from curves.expression import Node, evaluate, walk
from curves.operations import COMPARISONS, Array

_POWERS = {"neg": 1.0, "abs": 1.0, "sqrt": 1 / 2, "cbrt": 1 / 3}
# A logarithm takes any size, and a parameter that nothing else settles is of order one.
_FAINT = 1e-3


def is_exponential(part: Node) -> bool:
    return part.op == "exp" or (part.op == "^" and not part.args[0].names)


def typical(values: Array) -> float:
    """The geometric mean of the sizes, leaving out those that are as good as zero."""
    sizes = np.abs(values[np.isfinite(values)])
    sizes = sizes[sizes > 1e-6 * sizes.max(initial=0.0)]
    return float(np.exp(np.log(sizes).mean())) if len(sizes) else 1.0


def magnitudes(
    root: Node, inputs: Mapping[str, Array], known: Mapping[str, float], y: Array
) -> dict[Node, float]:
    """For each open parameter, and each exponential of parameters alone, such as 10^pK."""
    parts, given = walk([root]), {**inputs, **known}
    unknowns = [
        part
        for part in parts
        if (part.op == "name" or is_exponential(part))
        and part.names.isdisjoint(inputs)
        and not part.names <= given.keys()
    ]
    # A log size is a row: its coefficients on the unknowns, and last a constant.
    *units, constant = np.eye(len(unknowns) + 1)
    logs = dict(zip(unknowns, units, strict=True))
    one, equations = 0 * constant, [_FAINT**2 * unit for unit in units]
    for part in parts:
        args = [logs[arg] for arg in part.args]
        if part in logs:
            equations += [_FAINT * args[-1]] if args else []
        elif not part.args or (not part.names.difference(known)):
            logs[part] = np.log(typical(np.atleast_1d(evaluate(part, given)))) * constant
        elif part.op in ("*", "/"):
            logs[part] = args[0] + args[1] if part.op == "*" else args[0] - args[1]
        elif part.op in _POWERS:
            logs[part] = _POWERS[part.op] * args[0]
        elif part.op in ("+", "-", "min", "max", "ifelse", *COMPARISONS):
            sides = [logs[arg] for arg in part.args[-2:] if arg.value != 0] or [one]
            equations.append(sides[0] - sides[-1])
            logs[part] = one if part.op in COMPARISONS else (sides[0] + sides[-1]) / 2
        elif part.op == "^" and part.args[1].names <= known.keys():
            logs[part] = evaluate(part.args[1], known) * args[0]
        elif part.op == "^":
            # An open exponent counts as 1, which puts K beside x in x^n/(K^n + x^n).
            equations.append(args[1])
            logs[part] = args[0] if part.args[1].names.isdisjoint(inputs) else one
        else:
            equations.append(args[0] * (_FAINT if part.op in ("log", "log10", "log2") else 1))
            logs[part] = one
    # An exponential or a power may be of any size, so the size of y says least.
    equations.append(0.03 * (logs[root] - np.log(typical(y)) * constant))
    system = np.nan_to_num(np.array(equations), posinf=0, neginf=0)
    solution = np.linalg.lstsq(system[:, :-1], -system[:, -1], rcond=None)[0]
    return dict(zip(unknowns, np.exp(np.clip(solution, -600, 600)).tolist(), strict=True))
