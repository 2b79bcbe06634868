"""The box of inputs that the loop explores: a first design in it, and the gaps in a design."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from curves.errors import InputError, suggestion
from curves.operations import Array
from metamodel.data.space import InputSpace
from metamodel.data.store import Point
from metamodel.simulation.conversion import as_design, as_floats, as_names
from metamodel.support.formatting import listed

# With more inputs, the corners alone would outnumber the rest of the first design.
_MOST_INPUTS_WITH_CORNERS = 4
_POOL = 1024


class Gap(NamedTuple):
    """Two neighbouring design points, by index. `width` is in sides of the region."""

    first: int
    second: int
    middle: Point
    width: float


class DesignSpace(InputSpace):
    """A region, with the ways of placing new points in it."""

    def spread(self, count: int) -> list[Point]:
        """Space-filling points that reach the ends of every input; fewer if there are no more."""
        dimensions = len(self)
        if dimensions == 1:
            return list(dict.fromkeys(map(self._at, np.linspace(0, 1, count)[:, None])))
        ends = np.array([0.0, 1.0])
        if dimensions <= _MOST_INPUTS_WITH_CORNERS:
            corners = np.array(list(product(ends, repeat=dimensions)))
        else:
            corners = np.outer(ends, np.ones(dimensions))
        sobol = qmc.Sobol(dimensions, scramble=False).random(_POOL)
        # Skipping those that are too near an earlier one keeps the sequence's even margins,
        # where taking the farthest would put every point on the boundary.
        pool = list(dict.fromkeys(map(self._at, np.vstack([corners, sobol]))))
        scaled, chosen = self.scaled(pool), list(range(len(corners)))
        apart = math.sqrt(dimensions) / 2
        while len(chosen) < min(count, len(pool)):
            far = np.flatnonzero(cdist(scaled, scaled[chosen]).min(axis=1) >= apart)
            if len(far):
                chosen.append(int(far[0]))
            else:
                apart *= 0.8
        return [pool[i] for i in chosen]

    def gaps(self, points: Array) -> list[Gap]:
        """The pairs with no point nearer to their middle than they are (the Gabriel graph).

        For one input those are consecutive points. Only a point on the same face of the region
        comes between two on that face, or the faces would never be refined.
        """
        scaled = self.scaled(points)
        squares = cdist(scaled, scaled, "sqeuclidean")
        faces = np.hstack([scaled == 0, scaled == 1])
        gaps = []
        for first, second in combinations(range(len(points)), 2):
            beside = faces[:, faces[first] & faces[second]].all(axis=1)
            length = squares[first, second]
            if (squares[first] + squares[second])[beside].min() >= length * (1 - 1e-9):
                one, other = points[first], points[second]
                middle, scales = (one + other) / 2, np.abs(one - other)
                # Half-way between two whole numbers, take the side with more room.
                sides = [self._tidy(middle + way * self.discrete / 4, scales) for way in (-1, 1)]
                room = cdist(self.scaled(sides), scaled).min(axis=1)
                gaps.append(Gap(first, second, sides[room.argmax()], math.sqrt(length)))
        return gaps

    def apart(self, gaps: Iterable[Gap], points: Collection[Point]) -> Iterator[Gap]:
        """The gaps whose middle is well clear of `points`, and of the middles before it."""
        taken = list(points)
        for gap in gaps:
            if cdist(self.scaled([gap.middle]), self.scaled(taken)).min() > gap.width / 4:
                taken.append(gap.middle)
                yield gap

    def _at(self, shares: Array) -> Point:
        side = self.high - self.low
        inside = self._tidy(self.low + shares * side, side / 2)
        ends = np.where(shares == 0, self.low, self.high)
        return tuple(np.where(shares % 1 == 0, ends, inside).tolist())

    def _tidy(self, values: Array, scales: Array) -> Point:
        """Rounded to the second digit of its scale, as a person would choose and type it."""
        rounded = [
            round(value, 1 - math.floor(math.log10(scale))) if scale else value
            for value, scale in zip(values.tolist(), scales, strict=True)
        ]
        tidy = np.where(self.discrete, np.round(values), rounded)
        return tuple((np.clip(tidy, self.low, self.high) + 0.0).tolist())


def as_region(region: Any, integers: str | Sequence[str] | None) -> DesignSpace:
    """From (low, high), or from a mapping of names to those."""
    sides = region if isinstance(region, Mapping) else {"x": region}
    if not sides:
        raise InputError("The region has no input. Give (low, high), or a dict of those by name.")
    for name, side in sides.items():
        if isinstance(side, range):
            raise InputError(f"Give the range of {name} as (low, high), and name it in integers.")
        ends = as_floats(side, f"The range of {name}")
        if ends.shape != (2,) or not np.isfinite(ends).all() or not ends[0] < ends[1]:
            raise InputError(
                f"The range of {name} must be (low, high), two finite numbers in increasing "
                f"order, not {side!r:.60}. For several inputs, give a dict of those by name."
            )
    inputs, (low, high) = as_design(sides)
    whole = as_names("integers", integers)
    for name in whole:
        if name not in inputs:
            raise InputError(
                f"integers names {name!r}, which is not an input.{suggestion(name, inputs)} "
                f"The region has {listed(map(repr, inputs))}."
            )
        if low[inputs.index(name)] % 1 or high[inputs.index(name)] % 1:
            raise InputError(f"{name} takes whole numbers, so the ends of its range must be whole.")
    return DesignSpace(inputs, np.array(low), np.array(high), tuple(whole))
