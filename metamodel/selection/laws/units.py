"""The units that column names give, such as `rate [1/h]`, so that unlike ones are never added.

Nothing is converted: minutes and hours are unlike.
"""

import re
from collections.abc import Sequence

import numpy as np

from curves.operations import Array

_BRACKETS = re.compile(r"\S\s*(?:\[([^\[\]]*)\]|\((.*)\))$")
_FACTOR = re.compile(r"\s*(/|per\b)?\s*(\(|\)|[^\W\d_²³]+|[$€£¥%°])(?:\^?(-?\d)|([²³]))?")
_SPELLINGS = {"hr": "h", "hour": "h", "minute": "min", "sec": "s", "second": "s", "d": "day"}
_SPELLINGS |= {"wk": "week", "yr": "year", "metre": "m", "meter": "m", "dollar": "$", "euro": "€"}
# Any other word in the plural counts things, as do these.
_MEASURES = re.compile(
    "h|min|s|day|week|month|year|tick|step|m|mile|[$€]|pound|.*(bit|byte|gram|lit[er]+|met[er]+"
    "|second|watt|volt|joule)|ton(ne)?|degree|amp|ohm|newton|.bp|celsiu"
)
_THINGS = re.compile("job|customer|call|unit|item|part|order|packet|person|people|count|staff")
_NUMBERS = ("fraction", "share", "ratio", "probability", "dimensionless", "rad")


class Units:
    """`powers` has a row for each input, and a column for each unit that any of them uses."""

    def __init__(self, names: Sequence[str]) -> None:
        parsed = [*map(_parsed, names)]
        units = sorted({unit for each in parsed for unit in each})
        table = [[each.get(unit, 0) for unit in units] for each in parsed]
        self.powers = np.reshape(table, (len(names), len(units)))
        self._measured = np.array([not unit.startswith("#") for unit in units], dtype=bool)

    def alike(self, first: Array, second: Array) -> Array:
        """Whether two products may be added. Each is a row of its inputs' exponents."""
        return ~((first - second) @ self.powers).any(axis=-1)

    def pure(self, product: Array) -> Array:
        """Whether it may be added to 1. A count may, as a load is jobs an hour times hours."""
        return ~(product @ self.powers[:, self._measured]).any(axis=-1)


def _parsed(name: str) -> dict[str, int]:
    found = _BRACKETS.search(name)
    text = found[1] or found[2] or "" if found else ""
    powers: dict[str, int] = {}
    signs = [1]
    for divided, word, power, raised in _FACTOR.findall(text):
        sign = signs[-1] * (-1 if divided else 1)
        if word in "()":
            signs = [*signs, sign] if word == "(" else signs[:-1] or [1]
        elif word.lower() not in _NUMBERS:
            unit, size = _unit(word), int(power or {"²": 2, "³": 3}.get(raised, 1))
            powers[unit] = powers.get(unit, 0) + sign * size
    return powers


def _unit(word: str) -> str:
    """One spelling for each unit. A count of things is marked by #."""
    plural = len(word) > 2 and word.endswith("s")
    stem = word.lower()[: -1 if plural else None] if len(word) > 2 else word
    stem = _SPELLINGS.get(stem, stem)
    counts = _THINGS.fullmatch(stem) or (plural and len(stem) > 2 and not _MEASURES.fullmatch(stem))
    return "#" * bool(counts) + stem
