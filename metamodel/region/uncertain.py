"""Inputs that have distributions, as a map from the unit cube to places.

Whatever samples the cube evenly then samples the inputs as they are distributed.
"""

import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from curves.errors import InputError, suggestion
from curves.labels import NUMBER
from curves.operations import Array
from metamodel.region.space import InputSpace
from metamodel.support.correlation import correlation_of
from metamodel.support.floats import floats
from metamodel.support.formatting import counted, listed, number
from metamodel.support.frames import as_pandas
from metamodel.support.warnings import announce

_CALL = re.compile(r"(?s)\s*(\w+)\s*\((.*)\)\s*")
# A sample's `attrs` may hold, under this key, a sentence for whoever uses it.
CAUTION = "caution"
_EDGE, _SUM_OF_CHANCES, _BEYOND_CHANCE = 1e-12, 0.011, 3.5
_BY_LABEL = "{} is a category, so give each of its labels a chance."
_TEXTS = {
    "normal": "mean, sd",
    "lognormal": "mean, sd",
    "uniform": "low, high",
    "triangular": "low, mode, high",
    "pert": "low, mode, high",
    "exponential": "mean",
    "gamma": "shape, scale",
    "weibull": "shape, scale",
    "beta": "a, b",
    "poisson": "mean",
}


@dataclass(frozen=True, eq=False)
class Distribution:
    """Of one input, or of the columns of one table. `at` takes a share to a row of their values."""

    inputs: list[int]
    at: Callable[[Array], Array]
    text: str
    # The values that it can take, if they were given.
    rows: Array | None = None

    @property
    def dependent(self) -> bool:
        """Whether two columns' ranks, or their distances from the middle, clearly go together."""
        ranks = scipy.stats.rankdata(self.rows, axis=0)
        ranks -= ranks.mean(axis=0)
        sizes, owners = np.abs(ranks), np.tile(self.inputs, 2)
        found = correlation_of(np.hstack([ranks, sizes - sizes.mean(axis=0)]))
        least = min(_BEYOND_CHANCE / math.sqrt(len(ranks)), 0.5)
        return bool(np.abs(found[owners != owners[:, None]]).max() > least)


@dataclass(frozen=True, eq=False)
class Uncertain:
    """An input without a distribution is uniform on its side of the box."""

    box: InputSpace
    parts: tuple[Distribution, ...] = ()

    @classmethod
    def of(cls, box: InputSpace, given: Any, held: Collection[str] = ()) -> "Uncertain":
        box, given = replace(box, origins=np.array(np.nan)), as_pandas(given)
        # A calibration stands for its samples.
        given = given if isinstance(given, pd.DataFrame) else getattr(given, "samples", given)
        if given is None:
            return cls(box)
        if not isinstance(given, Mapping | pd.DataFrame):
            raise InputError(
                "Give the distributions as a dict by input, such as {'load': 'normal(0.7, 0.05)'}, "
                f"or as a data frame of samples, not {type(given).__name__}."
            )
        taken, parts = [*map(box.index, held)], []
        tables: list[list[tuple[int, pd.Series]]] = []
        columns = [name for name, each in given.items() if isinstance(each, pd.Series)]
        # A table may have more columns than this metamodel has inputs.
        has_inputs = not set(columns).isdisjoint(box.names)
        spare = [name for name in columns if name not in box.names and has_inputs]
        announce(
            f"The sample's column {name!r} is not an input, and is not used." for name in spare
        )
        for name, each in given.items():
            if name in spare or (name in columns and box.index(name) in map(box.index, held)):
                continue
            if (index := box.index(name)) in taken:
                raise InputError(f"{name} is given twice. It may be held, or have a distribution.")
            taken.append(index)
            if not isinstance(each, pd.Series) or _holds_chances(box, index, each):
                parts.append(_distribution(box, index, each))
            # Columns with the same index are of one table, as they are to pandas.
            elif kin := [table for table in tables if each.index.equals(table[0][1].index)]:
                kin[0].append((index, each))
            else:
                tables.append([(index, each)])
        announce({*(each.attrs.get(CAUTION) for table in tables for _, each in table)} - {None})
        return cls(box, (*parts, *(_of_samples(box, dict(table)) for table in tables)))

    @property
    def varied(self) -> Array:
        """Which inputs have a distribution."""
        return np.isin(range(len(self.box)), [j for part in self.parts for j in part.inputs])

    @property
    def texts(self) -> dict[str, str]:
        return {self.box.names[j]: part.text for part in self.parts for j in part.inputs}

    def apart(self, table: Distribution) -> "Uncertain":
        """With the columns of this table as independent samples."""
        assert table.rows is not None
        columns = zip(table.inputs, np.sort(table.rows, axis=0).T, strict=True)
        text, even = counted(len(table.rows), "sample"), np.ones(len(table.rows))
        own = [_of_rows([j], column[:, None], even, text) for j, column in columns]
        return replace(self, parts=(*(each for each in self.parts if each is not table), *own))

    def at(self, shares: Array) -> Array:
        """The places may lie outside the box. Whole inputs are rounded."""
        points = self.box.at(shares)
        for part in self.parts:
            points[:, part.inputs] = part.at(shares[:, part.inputs[0]].clip(_EDGE, 1 - _EDGE))
        return np.where(self.box.discrete, points.round(), points)

    def sample(self, count: int, more: int = 0) -> tuple[Array, Array]:
        """Places, and further columns of shares. The first 2ⁿ rows are a good sample too."""
        size = len(self.box)
        shares = scipy.stats.qmc.Sobol(size + more, seed=0).random_base2(int(math.log2(count)))
        # The first columns are the most even, so they go to the inputs that have distributions.
        places = np.argsort(np.argsort(~self.varied, kind="stable"))
        return self.at(shares[:, places]), shares[:, size:].clip(_EDGE, 1 - _EDGE)


def in_words(texts: Mapping[str, str]) -> str:
    """Such as "load as normal(0.7, 0.05), and a and b as 500 samples"."""
    by_text = {text: [name for name in texts if texts[name] == text] for text in texts.values()}
    return ", and ".join(f"{listed(names, 30)} as {text}" for text, names in by_text.items())


def _holds_chances(box: InputSpace, index: int, given: pd.Series) -> bool:
    """As `value_counts(normalize=True)` gives them."""
    shares = given.dtype.kind == "f" and abs(given.sum() - 1) < 1e-9
    return shares and (box.categorical[index] or given.name == "proportion")


def _distribution(box: InputSpace, index: int, given: Any) -> Distribution:
    name = box.names[index]
    if isinstance(given, Mapping | pd.Series):
        chances = floats([chance for _, chance in given.items()], f"The chances of {name}")
        if chances.ndim > 1 or not (chances >= 0).all() or abs(chances.sum() - 1) > _SUM_OF_CHANCES:
            raise InputError(
                f"The chances of {name} must add up to 1, with none below 0, but they are "
                f"{listed(map(number, chances.ravel())) or 'empty'}."
            )
        # A study file or a command can only give a number as text.
        levels = [_as_level(box, index, level) for level in given.keys()]  # noqa: SIM118
        text = listed(f"{level} ({number(100 * chance)}%)" for level, chance in given.items())
        return _of_rows([index], box.encode(index, levels)[:, None], chances, text)
    frozen = _parsed(name, given) if isinstance(given, str) else given
    if not (quantile := getattr(frozen, "ppf", None) or getattr(frozen, "icdf", None)):
        return _of_samples(box, {index: given})
    if box.categorical[index]:
        raise InputError(_BY_LABEL.format(name))
    try:
        sound = np.isfinite(middle := quantile(0.5)) and np.ndim(middle) == 0
    except (TypeError, ValueError):
        sound = False
    if not sound:
        raise InputError(f"The distribution of {name} needs one possible value of each parameter.")
    low, high = map(number, quantile(np.array([0.025, 0.975])))
    text = given.strip() if isinstance(given, str) else f"a distribution mostly in {low} to {high}"
    return Distribution([index], lambda shares: quantile(shares)[:, None], text)


def _as_level(box: InputSpace, index: int, level: Any) -> Any:
    typed = isinstance(level, str) and NUMBER.fullmatch(level) and not box.categorical[index]
    return float(level) if typed else level


def _parsed(name: str, text: str) -> Any:
    call, stats = _CALL.fullmatch(text), scipy.stats
    if not call or (kind := call[1].lower()) not in _TEXTS:
        raise InputError(
            f"Cannot read {text!r:.80} as the distribution of {name}."
            f"{suggestion(call[1], _TEXTS) if call else ''} Write one of "
            f"{', '.join(f'{kind}({parts})' for kind, parts in _TEXTS.items())}, with numbers."
        )
    parts, usage = [part.strip() for part in call[2].split(",")], f"{kind}({_TEXTS[kind]})"
    if len(parts) != usage.count(",") + 1 or not all(map(NUMBER.fullmatch, parts)):
        raise InputError(f"For {name}, write {usage} with a number for each, not {text!r:.80}.")
    with np.errstate(all="ignore"):
        first, second, last = np.array([parts[0], parts[1 % len(parts)], parts[-1]], float)
        width, ratio = last - first, 1 + (second / first) ** 2
        mode = (second - first) / width
        frozen = {
            "normal": lambda: stats.norm(first, second),
            "lognormal": lambda: stats.lognorm(
                np.sign(second) * np.log(ratio) ** 0.5, scale=first / ratio**0.5
            ),
            "uniform": lambda: stats.uniform(first, width),
            "triangular": lambda: stats.triang(mode, first, width),
            "pert": lambda: stats.beta(
                1 + 4 * mode, (5 - 4 * mode) * (0 <= mode <= 1), first, width
            ),
            "exponential": lambda: stats.expon(scale=first),
            "gamma": lambda: stats.gamma(first, scale=second),
            "weibull": lambda: stats.weibull_min(first, scale=second),
            "beta": lambda: stats.beta(first, second),
            "poisson": lambda: stats.poisson(first),
        }[kind]()
        if not np.isfinite(frozen.ppf(0.5)):
            rule = "rise from low to high" if "low" in usage else "be positive"
            subject = "sd" if kind == "normal" else "numbers"
            raise InputError(f"For {name}, the {subject} of {usage} must {rule}: {text!r:.80}.")
    return frozen


def _of_samples(box: InputSpace, columns: Mapping[int, Any]) -> Distribution:
    for index, values in columns.items():
        if np.ndim(values := np.asarray(values, object)) != 1 or len(values) < 3:
            if box.categorical[index]:
                raise InputError(_BY_LABEL.format(box.names[index]))
            raise InputError(
                f"{box.names[index]} needs a distribution, such as 'normal(5, 1)' or "
                "'uniform(4, 6)', or a flat sample of 3 values or more. To fix it, use hold."
            )
        if pd.isna(values).any() or not np.isfinite(box.encode(index, values)).all():
            raise InputError(f"The sample of {box.names[index]} has a missing or infinite value.")
    rows = np.column_stack([box.encode(index, values) for index, values in columns.items()])
    # In this order near rows are neighbours, so even shares pick rows from all over the sample.
    tree = scipy.spatial.KDTree(rows / rows.std(axis=0).clip(1e-300), leafsize=1)
    text = counted(len(rows), "joint sample" if len(columns) > 1 else "sample")
    return _of_rows(list(columns), rows[tree.indices], np.ones(len(rows)), text)


def _of_rows(inputs: list[int], rows: Array, chances: Array, text: str) -> Distribution:
    ends = chances.cumsum()
    return Distribution(
        inputs, lambda shares: rows[ends.searchsorted(shares * ends[-1])], text, rows
    )
