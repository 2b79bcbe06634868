"""The InputSpace: the region of a study, with each input's name, range and kind.

Points are rows, with a column for each input. A category is held as the place of its label.
"""

import math
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from curves.errors import InputError, suggestion
from curves.operations import Array
from metamodel.support.floats import floats
from metamodel.support.formatting import listed
from metamodel.support.numerics import ROUNDING

Label = str | bool | int | float

# The labels of a true/false input, even where the runs have only one, so that true is always 1.
SWITCH = (False, True)
_SHORT_LEVEL = 8


@dataclass(frozen=True, eq=False)
class InputSpace:
    """A box of inputs, each of which is continuous, whole or a category."""

    names: tuple[str, ...]
    low: Array
    high: Array
    integers: tuple[str, ...] = ()
    # By input, its labels. They are empty for an input that is a number.
    labels: tuple[tuple[Label, ...], ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "labels", self.labels or ((),) * len(self.names))
        self.low.flags.writeable = self.high.flags.writeable = False

    @classmethod
    def around(
        cls,
        points: Array,
        names: tuple[str, ...],
        integers: tuple[str, ...] = (),
        labels: tuple[tuple[Label, ...], ...] = (),
    ) -> "InputSpace":
        """The smallest box that holds the points."""
        return cls(names, points.min(axis=0), points.max(axis=0), integers, labels)

    def fitted_to(self, points: Array) -> "InputSpace":
        """The same inputs, in the smallest box that holds the points."""
        return self.around(points, self.names, self.integers, self.labels)

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def categorical(self) -> Array:
        return np.array([bool(labels) for labels in self.labels])

    @cached_property
    def discrete(self) -> Array:
        """Which inputs have nothing between their levels: the whole ones and the categories."""
        return self.categorical | np.array([name in self.integers for name in self.names])

    @cached_property
    def span(self) -> Array:
        """The length of each side, with 1 for an input that does not vary."""
        return np.where(self.high > self.low, self.high - self.low, 1.0)

    def index(self, name: str) -> int:
        """Of an input given by its name, or as x, x1, x2, ..."""
        known = {f"x{j + 1}": j for j in range(len(self))} | ({"x": 0} if len(self) == 1 else {})
        known |= {column: j for j, column in enumerate(self.names)}
        if name not in known:
            raise InputError(
                f"{name!r} is not an input.{suggestion(str(name), self.names)} "
                f"The inputs are: {', '.join(self.names)}."
            )
        return known[name]

    def scaled(self, points: Any) -> Array:
        """In the unit cube, where distances weigh all inputs alike."""
        return (np.asarray(points) - self.low) / self.span

    def embedded(self, points: Array) -> Array:
        """As `scaled`, but with a column for each level of a category, all equally far apart."""
        scaled = self.scaled(points)
        levels = [
            (points[:, j, None] == np.arange(len(self.labels[j]))) * math.sqrt(0.5)
            for j in np.flatnonzero(self.categorical)
        ]
        return np.hstack([scaled[:, ~self.categorical], *levels])

    def at(self, shares: Array) -> Array:
        """From the unit cube. Uniform shares make the levels of a discrete input equally likely."""
        side, shares = self.high - self.low, np.clip(shares, 0, 1)
        levels = np.minimum(np.floor(shares * (side + 1)), side)
        return self.low + np.where(self.discrete, levels, shares * side)

    def sample(self, count: int, seed: int = 0) -> Array:
        """Points that fill the region evenly. `count` should be a power of two."""
        from scipy.stats import qmc  # It takes long to load, and a plain fit needs none of it.

        return self.at(qmc.Sobol(len(self), seed=seed).random(count))

    def survey_points(self, count: int) -> Array:
        """About `count` even points, and then a quarter as many on the faces and corners."""
        even = self.sample(2 ** math.ceil(math.log2(count)))[:count]
        shares = np.random.default_rng(0).random((count // 4, len(self)))
        reach = np.geomspace(1.2, 30, len(shares))[:, None]
        return np.vstack([even, np.unique(self.at(0.5 + reach * (shares - 0.5)), axis=0)])

    def nearest(self, points: Array) -> Array:
        """The settings of the region that are nearest to some points."""
        return np.clip(np.where(self.discrete, np.round(points), points), self.low, self.high)

    def holding(self, values: Mapping[int, float]) -> "InputSpace":
        """The slice in which the inputs of these indices have these values."""
        low, high = self.low.copy(), self.high.copy()
        low[list(values)] = high[list(values)] = list(values.values())
        return replace(self, low=low, high=high)

    def outside(self, points: Array) -> Array:
        slack = 1e-9 * (self.high - self.low)
        return np.asarray(((points < self.low - slack) | (points > self.high + slack)).any(axis=1))

    def encode(self, index: int, values: Any) -> Array:
        """A user's values of one input as numbers. Those of a category are its labels."""
        name, labels = self.names[index], self.labels[index]
        if not labels:
            return floats(values, name)
        given = np.asarray(values, dtype=object)
        texts = [label_text(value) for value in given.flat]
        codes = {label_text(label): code for code, label in enumerate(labels)}
        if list(codes) == ["false", "true"]:
            texts = [{"0": "false", "1": "true"}.get(text, text.lower()) for text in texts]
        if unknown := [text for text in texts if text not in codes]:
            raise InputError(
                f"{unknown[0]!r} is not a level of {name}.{suggestion(unknown[0], codes)} "
                f"Its levels are {listed(map(repr, codes), 30)}."
            )
        return np.array([codes[text] for text in texts], dtype=float).reshape(given.shape)

    def decode(self, index: int, values: Array) -> Any:
        """The reverse of `encode`."""
        labels = self.labels[index]
        return np.array(labels, dtype=object)[np.asarray(values, int)] if labels else values

    def texts(self, point: Iterable[float]) -> list[str]:
        return [
            label_text(labels[round(level)]) if labels else level_text(level)
            for level, labels in zip(point, self.labels, strict=True)
        ]

    def rounded(self, point: Iterable[float]) -> list[float]:
        """A point's levels: as they are if that is short, else as finely as the region needs."""
        levels = []
        for level, side in zip(point, self.high - self.low, strict=True):
            if len(level_text(level)) > _SHORT_LEVEL and side:
                level = round(level, 3 - math.floor(math.log10(min(side, abs(level)))))
            levels.append(level)
        return levels

    def place(self, point: Iterable[float], exact: bool = False) -> str:
        """A point in words, such as "load = 0.9, policy = fifo"."""
        pairs = zip(self.names, self.texts(point if exact else self.rounded(point)), strict=True)
        return ", ".join(f"{name} = {text}" for name, text in pairs)

    def __str__(self) -> str:
        return ", ".join(
            f"{name} among {listed(map(label_text, labels))}"
            if labels
            else f"{name} from {level_text(low)} to {level_text(high)}"
            for name, low, high, labels in zip(
                self.names, self.low, self.high, self.labels, strict=True
            )
        )


def level_text(level: float) -> str:
    return f"{level:.0f}" if level % 1 == 0 and abs(level) < 1e16 else f"{level:.12g}"


def describe_point(names: Iterable[str], levels: Iterable[float]) -> str:
    pairs = zip(names, levels, strict=True)
    return ", ".join(f"{name} = {level_text(level)}" for name, level in pairs)


def label_text(cell: Any) -> str:
    if isinstance(cell, bool | np.bool_):
        return str(cell).lower()
    if isinstance(cell, float | np.floating):
        if not np.isfinite(cell):
            return ""
        level = float(cell)
        short = level_text(level)
        return short if abs(float(short) - level) <= ROUNDING * abs(level) else repr(level)
    return unicodedata.normalize("NFC", str(cell).strip())
