"""What the runs say of the other settings, once one has been chosen."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from curves.operations import Array
from metamodel.designs.seeking.proposals import LEVELS, Proposer
from metamodel.region import InputSpace, distinct
from metamodel.support.numerics import quietly

_STEPS, _DRAWS, _MOST_TIES = 41, 400, 4
# A setting is as good as the winner if it is the better one with this chance.
_TIED = 0.1
# Ties are listed if they differ by this share of some input's range.
_APART = 0.03
# An input hardly matters if it moves a quantity by less than this share of what the strongest does.
_SLIGHT = 0.1


class Slice(NamedTuple):
    """One input's `levels`, and as (aims, levels) what is believed there; NaN where barred."""

    levels: Array
    estimate: Array
    stderr: Array


@dataclass(frozen=True, eq=False)
class Surroundings:
    """`ties` are settings, and `gaps` how much worse than the winner each is believed to be.

    `room` is how much better the best setting is expected to be, and `gain` how much better the
    winner is than a usual one.
    """

    space: InputSpace
    # The places of the aims that rest on runs.
    estimated: list[int]
    slices: tuple[Slice, ...]
    ties: Array
    gaps: Array
    slight: tuple[str, ...]
    room: float
    gain: float

    @classmethod
    @quietly
    def of(cls, proposer: Proposer, winner: Array, noise: Array) -> "Surroundings":
        """`noise` is the change in each aim that would go unnoticed."""
        belief, space = proposer.belief, proposer.belief.aims.space
        x = distinct(np.vstack([winner, proposer.candidates]))
        draws = belief.drawn(x, _DRAWS, proposer.rng)
        gaps = draws.heights - draws.heights[:, :1]
        best = gaps[np.arange(_DRAWS), draws.best]
        shortfall = belief.standing(x)[0]
        safe = shortfall <= shortfall[0]
        exact = 0 not in belief.aims.estimated
        tied = safe & ((gaps <= 0).mean(axis=0) >= _TIED if not exact else gaps[0] <= 0)
        slices = tuple(_slice(proposer, winner, j) for j in range(len(space)))
        slight = _slight(proposer, slices, noise)
        telling = np.where(np.isin(space.names, slight), winner, x)
        ties = _far_apart(space, telling, np.flatnonzero(tied))
        usual = belief.summary(proposer.anywhere)[0][0] - belief.summary(winner[None])[0][0]
        return cls(
            space,
            belief.aims.estimated,
            slices,
            x[ties],
            gaps[:, ties].mean(axis=0),
            slight,
            float(np.nan_to_num(-best).clip(0).mean()),
            float(belief.aims.sign * np.nanmedian(usual)),
        )


def _far_apart(space: InputSpace, x: Array, rows: Array) -> list[int]:
    """Those that differ most from the winner, which is the first, and from each other."""
    seen, chosen = space.embedded(x), [0]
    while len(rows) and len(chosen) <= _MOST_TIES:
        apart = np.abs(seen[rows, None] - seen[chosen]).max(axis=2).min(axis=1)
        if apart.max() < _APART:
            break
        chosen.append(int(rows[apart.argmax()]))
    return chosen[1:]


def _slice(proposer: Proposer, winner: Array, index: int) -> Slice:
    belief, space = proposer.belief, proposer.belief.aims.space
    steps = max(_STEPS, len(space.labels[index]))
    along = space.tidied(space.low + np.linspace(0, 1, steps)[:, None] * space.span, LEVELS)
    levels = np.unique([*along[:, index], winner[index]])
    points = np.where(np.arange(len(space)) == index, levels[:, None], winner)
    open_ = belief.aims.allowed.holds(points) & (belief.risk(points) == 0)
    return Slice(
        levels, *np.where(open_ | (levels == winner[index]), belief.summary(points), np.nan)
    )


def _slight(proposer: Proposer, slices: tuple[Slice, ...], noise: Array) -> tuple[str, ...]:
    """An input that a limit on the inputs concerns is not free to move, and so is never named."""
    aims = proposer.belief.aims
    judged = [0, *aims.uncertain]
    estimates = [each.estimate for each in slices]
    changes = np.array([np.nanmax(each, axis=1) - np.nanmin(each, axis=1) for each in estimates])
    most = np.clip(_SLIGHT * changes.max(axis=0), 1e-3 * noise, noise)
    barred = np.array([np.isnan(each).any() for each in estimates])
    small = (changes <= most)[:, judged].all(axis=1) & ~barred
    pairs = zip(aims.space.names, small, strict=True)
    return tuple(name for name, slight in pairs if slight and name not in aims.allowed.inputs)
