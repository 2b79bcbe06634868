"""The arithmetic that a formula may use: how each operation is computed, derived and written."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

Array = NDArray[Any]


@dataclass(frozen=True)
class Operation:
    """`partials` are formulas in the arguments u and v and the result r.

    The templates are for operations that a language does not write as name(arguments).
    """

    compute: Callable[..., Any]
    partials: tuple[str, ...]
    latex: str = ""
    excel: str = ""
    # A sentence for readers who may not know it.
    meaning: str = ""


def _exprel_slope(u: Array) -> Array:
    series = 1 / 2 + u * (1 / 3 + u * (1 / 8 + u * (1 / 30 + u / 144)))
    return np.where(np.abs(u) < 1e-2, series, (np.exp(u) * (u - 1) + 1) / u**2)


def _indicator(holds: Callable[[Any, Any], Any], u: Any, v: Any) -> Any:
    return np.where(np.isnan(u) | np.isnan(v), np.nan, holds(u, v))


def _choose(condition: Any, yes: Any, no: Any) -> Any:
    return np.where(condition == 0, no, np.where(np.isnan(condition), np.nan, yes))


_INDICATOR = "A test in brackets is worth 1 where it holds, and 0 elsewhere."
# Their templates are the signs alone.
COMPARISONS = {
    sign: Operation(partial(_indicator, holds), ("0", "0"), latex, excel, _INDICATOR)
    for sign, holds, latex, excel in [
        ("<", operator.lt, "<", "<"),
        ("<=", operator.le, r"\leq", "<="),
        (">", operator.gt, ">", ">"),
        (">=", operator.ge, r"\geq", ">="),
        ("==", operator.eq, "=", "="),
        ("!=", operator.ne, r"\neq", "<>"),
    ]
}

# It is derived branch by branch, so that the branch not taken may be undefined.
CONDITIONAL = {"ifelse": Operation(_choose, ("0", "0", "0"))}

OPERATORS = {
    "+": Operation(operator.add, ("1", "1")),
    "-": Operation(operator.sub, ("1", "-1")),
    "*": Operation(operator.mul, ("v", "u")),
    "/": Operation(operator.truediv, ("1/v", "-(r/v)")),
    "^": Operation(operator.pow, ("v*u^(v - 1)", "r*log(u)")),
    "neg": Operation(operator.neg, ("-1",)),
}

# GAMMALN takes no negative number.
_EXCEL_LGAMMA = "IF({0} > 0, GAMMALN({0}), LN(ABS(GAMMA({0}))))"

FUNCTIONS = {
    "exp": Operation(np.exp, ("r",), r"\exp"),
    "expm1": Operation(np.expm1, ("exp(u)",), meaning="expm1(u) is exp(u) - 1."),
    "exprel": Operation(
        special.exprel, ("exprel_slope(u)",), meaning="exprel(u) is (exp(u) - 1)/u."
    ),
    "log": Operation(np.log, ("1/u",), r"\ln", "LN({0})"),
    "log10": Operation(np.log10, ("1/(u*log(10))",), r"\log_{10}"),
    "log2": Operation(np.log2, ("1/(u*log(2))",), r"\log_{2}", "LOG({0},2)"),
    "log1p": Operation(np.log1p, ("1/(1 + u)",), meaning="log1p(u) is log(1 + u)."),
    "softplus": Operation(
        lambda u: np.logaddexp(0.0, u),
        ("exp(u - r)",),
        meaning="softplus(u) is log(1 + exp(u)), which bends smoothly from 0 to u.",
    ),
    "sqrt": Operation(np.sqrt, ("0.5/r",)),
    "cbrt": Operation(np.cbrt, ("1/(3*r^2)",), excel="(SIGN({0})*ABS({0})^(1/3))"),
    "abs": Operation(np.abs, ("sign(u)",)),
    "min": Operation(np.minimum, ("(1 - sign(u - v))/2", "(1 + sign(u - v))/2"), r"\min"),
    "max": Operation(np.maximum, ("(1 + sign(u - v))/2", "(1 - sign(u - v))/2"), r"\max"),
    "sin": Operation(np.sin, ("cos(u)",), r"\sin"),
    "cos": Operation(np.cos, ("-sin(u)",), r"\cos"),
    "tan": Operation(np.tan, ("1 + r^2",), r"\tan"),
    "asin": Operation(np.arcsin, ("1/sqrt(1 - u^2)",), r"\arcsin"),
    "acos": Operation(np.arccos, ("-1/sqrt(1 - u^2)",), r"\arccos"),
    "atan": Operation(np.arctan, ("1/(1 + u^2)",), r"\arctan"),
    "sinh": Operation(np.sinh, ("cosh(u)",), r"\sinh"),
    "cosh": Operation(np.cosh, ("sinh(u)",), r"\cosh"),
    "tanh": Operation(np.tanh, ("1/cosh(u)^2",), r"\tanh"),
    "asinh": Operation(np.arcsinh, ("1/sqrt(u^2 + 1)",)),
    "acosh": Operation(np.arccosh, ("1/sqrt(u^2 - 1)",)),
    "atanh": Operation(np.arctanh, ("1/(1 - u^2)",)),
    "erf": Operation(special.erf, ("2/sqrt(pi)*exp(-u^2)",)),
    "erfc": Operation(special.erfc, ("-2/sqrt(pi)*exp(-u^2)",)),
    "gamma": Operation(special.gamma, ("r*digamma(u)",), r"\Gamma"),
    "lgamma": Operation(special.gammaln, ("digamma(u)",), r"\ln\Gamma", _EXCEL_LGAMMA),
}

# These occur only in derivatives, which are never derived again.
DERIVED = {
    "sign": Operation(np.sign, ("0",)),
    "digamma": Operation(special.digamma, ("0",)),
    "exprel_slope": Operation(_exprel_slope, ("0",)),
}

OPERATIONS = OPERATORS | COMPARISONS | CONDITIONAL | FUNCTIONS | DERIVED

ALIASES = {
    "ln": "log",
    "where": "ifelse",
    "if": "ifelse",
    "pow": "^",
    "power": "^",
    "fabs": "abs",
    "absolute": "abs",
    "minimum": "min",
    "maximum": "max",
    "gammaln": "lgamma",
} | {f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}
