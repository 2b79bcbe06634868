"""Exported text, computed by the rules of its own language."""

import math
import re


def python(text, **inputs):
    names = {name: getattr(math, name) for name in dir(math) if not name.startswith("_")}
    return eval(text, names | inputs)


def _as_text(value):
    return value if isinstance(value, str) else f"{value:g}"


_FUNCTIONS = {
    name.upper(): getattr(math, name)
    for name in "exp sqrt sin cos tan asin acos atan sinh cosh tanh erf erfc gamma log10".split()  # noqa: SIM905
} | {
    "LN": math.log,
    "LOG": math.log,
    "GAMMALN": math.lgamma,
    "ABS": abs,
    "MIN": min,
    "MAX": max,
    "SIGN": lambda u: (u > 0) - (u < 0),
    "NOT": lambda u: not u,
    "EXACT": lambda u, v: _as_text(u) == _as_text(v),
}


def _ranked(value):
    """Numbers rank below text, and text below truth values. Case does not count."""
    if isinstance(value, str):
        return 1, value.casefold()
    return 2 * isinstance(value, bool), value


def _power(base, exponent):
    if base == exponent == 0:
        raise ValueError("#NUM!")
    return math.pow(base, exponent)


# From the loosest to the tightest. All group from the left, and a sign binds tighter than any.
_LEVELS = [
    {
        "=": lambda u, v: _ranked(u) == _ranked(v),
        "<>": lambda u, v: _ranked(u) != _ranked(v),
        "<": lambda u, v: _ranked(u) < _ranked(v),
        "<=": lambda u, v: _ranked(u) <= _ranked(v),
        ">": lambda u, v: _ranked(u) > _ranked(v),
        ">=": lambda u, v: _ranked(u) >= _ranked(v),
    },
    {"+": lambda u, v: u + v, "-": lambda u, v: u - v},
    {"*": lambda u, v: u * v, "/": lambda u, v: u / v},
    {"^": _power},
]


def excel(text):
    """A function of the cells A2, B2, ... It raises wherever Excel shows an error."""
    assert text.startswith("=")
    tokens = re.findall(r'"(?:[^"]|"")*"|[\d.]+(?:e[-+]?\d+)?|\w+|<>|<=|>=|\S', text[1:])[::-1]

    def applied(function, *parts):
        def compute(cells):
            result = function(*[part(cells) for part in parts])
            if not math.isfinite(result):
                raise OverflowError("#NUM!")
            return result

        return compute

    def chain(level=0):
        if level == len(_LEVELS):
            return atom()
        left = chain(level + 1)
        while tokens and tokens[-1] in _LEVELS[level]:
            left = applied(_LEVELS[level][tokens.pop()], left, chain(level + 1))
        return left

    def arguments():
        found = [chain()]
        while (token := tokens.pop()) == ",":
            found.append(chain())
        assert token == ")"
        return found

    def atom():
        token = tokens.pop()
        if token == "-":
            return applied(lambda u: -u, atom())
        if token == "(":
            (inner,) = arguments()
            return inner
        if tokens and tokens[-1] == "(":
            tokens.pop()
            parts = arguments()
            if token == "IF":
                return lambda cells: parts[1 if parts[0](cells) else 2](cells)
            return applied(_FUNCTIONS[token], *parts)
        if re.fullmatch("[A-Z]2", token):
            return lambda cells: cells[ord(token[0]) - ord("A")]
        if token[0] == '"':
            return lambda _: token[1:-1].replace('""', '"')
        value = token == "TRUE" if token in ("TRUE", "FALSE") else float(f"{float(token):.15g}")
        return lambda _: value

    root = chain()
    assert not tokens
    return lambda *cells: root(cells)
