"""The InputSpace: the box of a study, with each input's name, range, kind and scale.

Points are rows, with a column for each input. A category is held as the place of its label.
"""

import math
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import InputError, suggestion
from curves.operations import Array
from metamodel.support.floats import floats
from metamodel.support.formatting import listed
from metamodel.support.numerics import ROUNDING

Label = str | bool | int | float

# The labels of a true/false input, even where the runs have only one, so that true is always 1.
SWITCH = (False, True)
_SHORT_LEVEL = 8
# Levels are spaced in the log if they span this ratio, and their logs are this much more even.
_WIDE_RATIO, _MORE_EVEN = 8, 0.7


@dataclass(frozen=True, eq=False)
class InputSpace:
    """A box of inputs, each of which is continuous, whole or a category."""

    names: tuple[str, ...]
    low: Array
    high: Array
    integers: tuple[str, ...] = ()
    # By input, its labels. They are empty for an input that is a number.
    labels: tuple[tuple[Label, ...], ...] = ()
    # By input, the origin if its scale is log(x − origin), and otherwise NaN. `Experiment.space`
    # is even in the user's units, and that of a Region is spaced as the runs are.
    origins: Array = field(default_factory=lambda: np.array(np.nan))

    def __post_init__(self) -> None:
        object.__setattr__(self, "labels", self.labels or ((),) * len(self.names))
        object.__setattr__(self, "origins", np.where(self.high > self.low, self.origins, np.nan))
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

    def spaced_like(self, points: Array) -> "InputSpace":
        """With each number on the scale on which these points are more even."""
        return replace(self, origins=np.where(self.numeric, [*map(log_origin, points.T)], np.nan))

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def categorical(self) -> Array:
        return np.array([bool(labels) for labels in self.labels], bool)

    @cached_property
    def numeric(self) -> Array:
        """Which inputs are numbers that vary."""
        return ~self.categorical & (self.high > self.low)

    @cached_property
    def discrete(self) -> Array:
        """Which inputs have nothing between their levels: the whole ones and the categories."""
        return self.categorical | np.array([name in self.integers for name in self.names], bool)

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

    @cached_property
    def _growth(self) -> Array:
        """For an input that is spaced in the log, the log of the ratio of its ends; else NaN."""
        return np.log1p(self.span / (self.low - self.origins))

    def scaled(self, points: Any) -> Array:
        """In the unit cube, where distances weigh all inputs alike."""
        shares = (np.asarray(points) - self.low) / self.span
        if np.isnan(self._growth).all():
            return shares
        # Below the region the log gives way to its tangent, so that zero is no special place.
        rise = shares * np.expm1(self._growth)
        logs = (np.log1p(np.maximum(rise, 0)) + np.minimum(rise, 0)) / self._growth
        return np.where(np.isnan(self._growth), shares, logs)

    def unscaled(self, shares: Array) -> Array:
        """The reverse of `scaled`."""
        logs = shares * self._growth
        rise = (np.expm1(np.maximum(logs, 0)) + np.minimum(logs, 0)) / np.expm1(self._growth)
        return self.low + self.span * np.where(np.isnan(self._growth), shares, rise)

    def side_at(self, points: Array) -> Array:
        """How long each side would be, if the scale were everywhere as it is at these points."""
        stretched = (np.maximum(points, self.low) - self.origins) * self._growth
        return np.where(np.isnan(stretched), self.span, stretched)

    def step(self, points: Array, index: int, share: float) -> Array:
        """A small move along one input, for a difference. It shrinks near zero, to a limit."""
        side = self.side_at(points)
        size = share * np.minimum(np.maximum(np.abs(points), 100 * share * side), side)
        return size * (np.arange(len(self)) == index)

    @cached_property
    def owners(self) -> Array:
        """For each column of `embedded`, its input."""
        levels = [[j] * len(self.labels[j]) for j in np.flatnonzero(self.categorical)]
        return np.concatenate([np.flatnonzero(~self.categorical), *levels]).astype(int)

    def embedded(self, points: Array) -> Array:
        """As `scaled`, but with a column for each level of a category, all equally far apart."""
        levels = [
            (points[:, j, None] == np.arange(len(self.labels[j]))) * math.sqrt(0.5)
            for j in np.flatnonzero(self.categorical)
        ]
        return np.hstack([self.scaled(points)[:, ~self.categorical], *levels])

    def features(self, points: Array) -> Array:
        """1, and then the columns of `embedded`."""
        return np.column_stack([np.ones(len(points)), self.embedded(points)])

    def feature_of(self, index: int) -> int:
        """The place among the features of a number, or of a category's first label."""
        return 1 + int((self.owners == index).argmax())

    def indicator(self, index: int, code: int) -> Array:
        """The weights on the features that give 1 for one label, and 0 for the others."""
        return math.sqrt(2) * (np.arange(len(self.owners) + 1) == self.feature_of(index) + code)

    def at(self, shares: Array) -> Array:
        """From the unit cube. Uniform shares make the levels of a discrete input equally likely."""
        levels = self.low + np.floor(shares * (self.span + 1))
        even = self.discrete & np.isnan(self.origins)
        return self.nearest(np.where(even, levels, self.unscaled(np.clip(shares, 0, 1))))

    def scattered(self, count: int, rng: np.random.Generator) -> Array:
        """Random settings, some of them on the faces, where an optimum often is."""
        return self.at(rng.uniform(-0.05, 1.05, (count, len(self))))

    def nearest(self, points: Array) -> Array:
        """The settings of the region that are nearest to some points."""
        return np.clip(np.where(self.discrete, np.round(points), points), self.low, self.high)

    def tidied(self, points: Array, steps: float) -> Array:
        """Rounded as a person would type them, leaving each input at least `steps` levels."""
        units = 10 ** np.floor(np.log10(self.side_at(points) / steps))
        ends = (points <= self.low) | (points >= self.high) | self.discrete
        rounded = np.where(ends, points, np.round(points / units) * units)
        rounded[~ends] = [float(f"{value:.15g}") for value in rounded[~ends].tolist()]
        return self.nearest(rounded) + 0.0

    def holding(self, values: Mapping[int, float]) -> "InputSpace":
        """The slice in which the inputs of these indices have these values."""
        low, high = self.low.copy(), self.high.copy()
        low[list(values)] = high[list(values)] = list(values.values())
        return replace(self, low=low, high=high)

    def only(self, kept: Array) -> "InputSpace":
        """Without the inputs that the mask leaves out."""
        names, labels = tuple(compress(self.names, kept)), tuple(compress(self.labels, kept))
        whole = tuple(name for name in self.integers if name in names)
        return InputSpace(names, self.low[kept], self.high[kept], whole, labels, self.origins[kept])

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
        for value, text in zip(given.flat, texts, strict=True):
            if text not in codes and len(same := _same_number(value, labels)) == 1:
                codes[text] = same[0]
        if unknown := [text for text in texts if text not in codes]:
            raise InputError(
                f"{unknown[0]!r} is not a level of {name}.{suggestion(unknown[0], codes)} "
                f"Its levels are {listed((repr(label_text(label)) for label in labels), 30)}."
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

    def plain(self, point: Iterable[float]) -> dict[str, Any]:
        """By name: a float, an int for a whole input, or a category's label."""
        sides = zip(self.names, point, self.labels, self.discrete, strict=True)
        return {
            name: labels[int(level)] if labels else int(level) if whole else float(level)
            for name, level, labels, whole in sides
        }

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
        return describe_point(self.names, self.texts(point if exact else self.rounded(point)))

    def table(self, points: Array, columns: Mapping[str, Any]) -> pd.DataFrame:
        """A table that starts with the inputs, none of which may hide a column of results."""
        inputs = {
            f"{name} (input)" if name in columns else name: self.decode(index, points[:, index])
            for index, name in enumerate(self.names)
        }
        return pd.DataFrame({**inputs, **columns})

    def typed(self, points: Array, columns: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """As `table`, with whole inputs as integers."""
        table = self.table(points, columns or {}).infer_objects()
        titles = zip(table.columns, self.names, strict=False)
        return table.astype({title: int for title, name in titles if name in self.integers})

    def __str__(self) -> str:
        sides = zip(self.names, self.low, self.high, self.labels, strict=True)
        return ", ".join(
            f"{name} among {listed(map(label_text, labels))}"
            if labels
            else f"{name} from {level_text(low)} to {level_text(high)}"
            for name, low, high, labels in sides
        )


def _same_number(value: Any, labels: tuple[Label, ...]) -> list[int]:
    """A program that reads the label 01 or 2.0 from a file may hold it as a number."""
    numbers = pd.to_numeric(pd.Series([*map(label_text, (value, *labels))]), errors="coerce")
    return np.flatnonzero(numbers[1:] == numbers[0]).tolist()


def log_origin(values: Array) -> float:
    """Zero for values that are more even in their logs, and NaN for those that are not.

    Values that start at zero and then multiply have minus the next of them for an origin.
    """
    levels = np.unique(values)
    if len(levels) < 3 or levels[0] < 0:
        return math.nan
    origin = 0.0 if levels[0] else -float(levels[1])
    levels, even = levels - origin, np.linspace(0, 1, len(levels))
    in_logs, plain = (
        np.abs((v - v[0]) / np.ptp(v) - even).mean() for v in (np.log(levels), levels)
    )
    wide = levels[-1] > _WIDE_RATIO * levels[0]
    return origin if wide and in_logs < _MORE_EVEN * plain else math.nan


def level_text(level: float) -> str:
    return f"{level:.0f}" if level % 1 == 0 and abs(level) < 1e16 else f"{level:.12g}"


def describe_point(names: Iterable[str], levels: Iterable[float | str]) -> str:
    texts = (level if isinstance(level, str) else level_text(level) for level in levels)
    return ", ".join(f"{name} = {text}" for name, text in zip(names, texts, strict=True))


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
