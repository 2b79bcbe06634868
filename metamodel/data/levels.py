"""Grouping runs: which share a level, a design point or a label, and each group's moments."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from metamodel.support.numerics import ROUNDING

Floats = NDArray[np.float64]
Codes = NDArray[np.intp]
Mask = NDArray[np.bool_]

# From this length on, methods that take longer to set up pay off.
_LONG = 2000


def sorted_codes(values: NDArray[Any]) -> tuple[NDArray[Any], Codes]:
    """The distinct values in order, and each value's place among them."""
    if len(values) < _LONG:
        distinct = np.unique(values)
        return distinct, distinct.searchsorted(values)
    if values.dtype.kind in "iuf":
        starts = _block_starts(values)
        if starts is not None:
            distinct, codes = sorted_codes(values[starts])
            return distinct, codes.repeat(np.diff(starts, append=len(values)))
    if values.dtype == np.intp and int(values.max()) - int(least := values.min()) < len(values):
        used = np.zeros(len(values), bool)
        used[codes := values - least] = True
        distinct = np.flatnonzero(used)
        gapless = distinct[-1] + 1 == len(distinct)
        return distinct + least, codes if gapless else (np.cumsum(used) - 1)[codes]
    # Hashing is linear where sorting every run is not.
    codes, distinct = pd.factorize(values, sort=True, use_na_sentinel=False)
    return distinct, codes


def _block_starts(values: NDArray[Any]) -> Codes | None:
    """Where each block of equal values starts, if the blocks are long, as in most designs."""
    changes = values[1:] != values[:-1]
    if 16 * np.count_nonzero(changes) > len(values):
        return None
    return np.append(0, np.flatnonzero(changes) + 1)


def level_codes(values: Floats) -> tuple[Floats, Codes]:
    """As `sorted_codes`, but values that differ only by rounding are one level."""
    distinct, codes = sorted_codes(values)
    distinct = distinct + 0.0  # no negative zero
    half_gaps = distinct[1:] / 2 - distinct[:-1] / 2
    size = np.abs(distinct[1:])
    # Whole numbers, such as timestamps, are exact however close they are.
    joins = (half_gaps <= size * (ROUNDING / 2)) & ((half_gaps < 0.5) | (size > 2.0**53))
    if not joins.any():
        return distinct, codes
    edges = np.flatnonzero(np.diff(joins, prepend=False, append=False))
    for first, last in zip(edges[::2], edges[1::2], strict=True):
        cluster = distinct[first : last + 1]
        # A long chain of close neighbours is a fine grid, not one level.
        if cluster[-1] - cluster[0] <= 2 * ROUNDING * abs(cluster[0]):
            cluster[:] = min(cluster.tolist(), key=lambda level: len(repr(level)))
    levels, merged = sorted_codes(distinct)
    return levels, merged[codes]


def joint_codes(columns: Iterable[Codes], length: int = 0) -> Codes:
    """One code for each combination of codes, in lexicographic order.

    `length` is for when there may be no columns.
    """
    joint = None
    for codes in columns:
        width = int(codes.max(initial=0)) + 1
        joint = dense_codes(codes if joint is None else joint * width + codes)
    return np.zeros(length, np.intp) if joint is None else joint


def combinations(*columns: Codes) -> int:
    """How many different combinations of codes occur."""
    return int(joint_codes(columns).max()) + 1


def dense_codes(codes: Codes) -> Codes:
    """The same groups in the same order, numbered without gaps."""
    top = int(codes.max(initial=0))
    if top > 4 * len(codes):
        return sorted_codes(codes)[1]
    used = np.zeros(top + 1, bool)
    used[codes] = True
    return codes if used.all() else (np.cumsum(used) - 1)[codes]


def first_rows(codes: Codes) -> Codes:
    """The first row of each group, for codes without gaps."""
    first = np.full(int(codes.max(initial=-1)) + 1, len(codes), np.intp)
    np.minimum.at(first, codes, np.arange(len(codes)))
    return first


def design_points(inputs: Floats) -> tuple[Floats, Codes]:
    """The distinct rows of `inputs` in lexicographic order, and each row's place among them."""
    coded = [level_codes(column) for column in inputs.T]
    if len(coded) == 1:
        return coded[0][0][:, None], coded[0][1]
    point = joint_codes((codes for _, codes in coded), len(inputs))
    first = first_rows(point)
    return np.column_stack([levels[codes[first]] for levels, codes in coded]), point


def moments(y: Floats, point: Codes) -> tuple[Floats, Floats, Codes]:
    """The mean, standard deviation and count of each group."""
    largest = max(y.max(), -y.min())
    # A power of two scales exactly, and keeps squares from overflowing or vanishing.
    scale = 1.0 if 1e-100 < largest < 1e100 else 2.0 ** (math.frexp(largest)[1] - 1)
    scaled = y if scale == 1 else y / scale
    groups = int(point.max()) + 1
    # Pieces that fit in the cache spare a long experiment its temporary arrays.
    size = max(2**13, 8 * groups)
    pieces = [(scaled[i : i + size], point[i : i + size]) for i in range(0, len(y), size)]
    alone = [bool(len(at) >= _LONG and at[0] == at[-1] and (at == at[0]).all()) for _, at in pieces]

    def totals(centre: Floats, power: int) -> Floats:
        """Each group's sum of (value - centre) ** power."""
        sums = np.zeros(groups)
        for (values, at), one_group in zip(pieces, alone, strict=True):
            if one_group:
                sums[at[0]] += ((values - centre[at[0]]) ** power).sum()
            else:
                sums += np.bincount(at, (values - centre[at]) ** power, groups)
        return sums

    count = np.bincount(point)
    mean = totals(np.zeros(groups), 1) / count
    # The correction makes the spread of identical runs exactly zero.
    mean += totals(mean, 1) / count
    squares = totals(mean, 2)
    sd = np.sqrt(squares / np.where(count > 1, count - 1, np.nan))
    with np.errstate(over="ignore"):
        return mean * scale, sd * scale, count


def find_copies(point: Codes, label: Codes, y: Floats) -> tuple[Mask, Mask]:
    """Among runs that repeat a label at their design point, the copies and the others.

    One equal value can be chance, so a repeat is a copy only if every repeat at its design
    point equals its original.
    """
    in_order = (point[1:] > point[:-1]) | ((point[1:] == point[:-1]) & (label[1:] > label[:-1]))
    if in_order.all() or (cell := joint_codes([point, label])).max() + 1 == len(y):
        return np.zeros(len(y), bool), np.zeros(len(y), bool)
    original = first_rows(cell)[cell]
    repeats = original != np.arange(len(y))
    differs = np.zeros(int(point.max()) + 1, bool)
    differs[point[np.abs(y / 2 - y[original] / 2) > ROUNDING * np.abs(y)]] = True
    return repeats & ~differs[point], repeats & differs[point]


def counts_up(values: np.ndarray) -> bool:
    """Whether they go up one by one, from 0 or 1."""
    return len(values) > 0 and values[0] in (0, 1) and bool((values[1:] == values[:-1] + 1).all())
