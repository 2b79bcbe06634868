"""Where a long formula in plain text may be broken: before a term, and never within a name."""

import re

_TOKEN = re.compile(r"""`[^`]*`|"(?:[^"\\]|\\.)*"|[()]| [-+] """)
_INDENT = "    "


def broken_by_term(text: str, width: int) -> list[str]:
    """Each line ends at the outermost sign that it has room for."""
    signs, depth = [], 0
    for token in _TOKEN.finditer(text):
        depth += (token[0] == "(") - (token[0] == ")")
        if token[0].startswith(" "):
            signs.append((token.start(), depth))
    lines, start = [], 0
    while len(text) - start > width and (ahead := [each for each in signs if each[0] > start]):
        fitting = [each for each in ahead if each[0] - start <= width] or ahead[:1]
        cut = min(fitting, key=lambda sign: (sign[1], -sign[0]))[0]
        lines.append(text[start:cut])
        start = cut + 1
    first, *rest = [*lines, text[start:]]
    return [first, *(_INDENT + line for line in rest)]
