"""The Region: the inputs on their scales, the part that the runs fill, and what they cannot show.

Places are rows, with a column for each input, here and in every Predictor.
"""

import itertools
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy

from curves.operations import Array
from metamodel.region.aliasing import Alias, aliases_in_words, find_aliases
from metamodel.region.cuts import find_cuts
from metamodel.region.gaps import DesignGap, find_gap
from metamodel.region.restrictions import FINDERS, Restriction, onto, within
from metamodel.region.space import InputSpace

_PROBES = 4096
# Steps of this share fall in with no grid and no cycle.
_GOLDEN = (math.sqrt(5) - 1) / 2
# Rounding to this many levels leaves a tie met, and clears what arithmetic leaves in the digits.
_FINE = 1e10
# Enough for a random walk from a design point to forget where it began.
_STEPS = 25
# A correlation counts from the first of these if chance cannot explain it, and from the second
# whatever its cause.
_CORRELATIONS, _BEYOND_CHANCE = (0.3, 0.7), 3.5


@dataclass(frozen=True, eq=False)
class Region:
    """With no restrictions it is the whole box of `space`."""

    space: InputSpace
    design: Array
    ties: tuple[Restriction, ...] = ()
    label_pairs: tuple[Restriction, ...] = ()
    label_ranges: tuple[Restriction, ...] = ()
    cuts: tuple[Restriction, ...] = ()
    # By count, as each candidate of a comparison asks for the same ones.
    _surveys: dict[int, Array] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, space: InputSpace, design: Array) -> "Region":
        """All that these design points show of themselves."""
        space = space.spaced_like(design)
        if len(space) == 1:
            return cls(space, design)
        uncut = cls(space, design, *(tuple(find(space, design)) for find in FINDERS))
        return replace(uncut, cuts=find_cuts(space, design, uncut._probes))

    @property
    def restrictions(self) -> tuple[Restriction, ...]:
        return self.ties + self.label_pairs + self.label_ranges + self.cuts

    @property
    def firm_cuts(self) -> tuple[Restriction, ...]:
        return tuple(cut for cut in self.cuts if cut.firm)

    def covers(self, points: Array) -> Array:
        """Whether each point keeps to the restrictions. It may yet be outside the box."""
        return within(self.restrictions, points)

    def silent(self, points: Array) -> Array:
        """Where the runs say nothing at all."""
        beyond = [each.distance(points) > each.margin for each in self.restrictions if each.firm]
        return np.any([np.zeros(len(points), bool), *beyond], axis=0)

    def doubts(self, points: Array) -> dict[str, Array]:
        """By the reason in words, the points of which the runs cannot speak."""
        found: dict[str, Array] = {}
        for each in self.restrictions:
            beyond = each.distance(points) > each.margin
            found[each.sentence] = found.get(each.sentence, beyond) | beyond
        if confused := [each for each in self.aliases if each.effects]:
            spread = sum(each.at(self.space.features(points)) ** 2 for each in confused)
            found[aliases_in_words(confused)] = np.greater(spread, 0.5)
        return {reason: where for reason, where in found.items() if where.any()}

    @property
    def warnings(self) -> tuple[str, ...]:
        """The effects that the design cannot tell apart, and the combinations that it lacks."""
        sentences = [each.sentence for each in self.ties + self.label_pairs + self.label_ranges]
        return tuple(filter(None, [*sentences, aliases_in_words(self.aliases)]))

    @cached_property
    def aliases(self) -> list[Alias]:
        return find_aliases(self.space, self.design, self._probes)

    @cached_property
    def gap(self) -> DesignGap | None:
        return find_gap(self.space, self.design, self.sample(512))

    @cached_property
    def linked(self) -> Array:
        """Whether each two inputs can be varied only together, as (inputs, inputs)."""
        linked = np.eye(len(self.space), dtype=bool)
        for each in self.ties + self.label_pairs:
            group = linked[list(each.inputs)].any(axis=0)
            linked |= np.outer(group, group)
        return linked

    @property
    def correlated(self) -> list[str]:
        """In words, the pairs of inputs that move together in the runs, though they need not."""
        space, embedded = self.space, self.space.embedded(self.design)
        varying = np.ptp(embedded, axis=0) > 0
        sizes, owners = np.abs(np.corrcoef(embedded[:, varying].T)), space.owners[varying]
        least = np.clip(_BEYOND_CHANCE / math.sqrt(len(self.design)), *_CORRELATIONS)
        found = [
            (sizes[owners == j][:, owners == k].max(), space.names[j], space.names[k])
            for j, k in itertools.combinations(np.unique(owners), 2)
            if not self.linked[j, k]
        ]
        return [
            f"{first} with {second} (a correlation of size {size:.2f})"
            for size, first, second in sorted(found, reverse=True)
            if size >= least
        ]

    @cached_property
    def order(self) -> Array:
        """An order of the inputs that does not depend on that in which they were given."""
        shares = self.space.scaled(self.design)
        return np.lexsort((self.space.names, (shares.sum(axis=1) ** 3 @ shares).astype(np.float32)))

    @cached_property
    def centre(self) -> Array:
        """Each input at the middle one of its levels, or else the design point nearest to that."""
        middle = np.array([[each[(len(each) - 1) // 2] for each in map(np.unique, self.design.T)]])
        if self.covers(middle)[0]:
            return middle[0]
        return self.design[self.nearest_runs(middle)[1][0]]

    def nearest_runs(self, points: Array) -> tuple[Array, Array]:
        """For each point, how far the nearest design point is in the unit cube, and its row."""
        tree = scipy.spatial.KDTree(self.space.embedded(self.design))
        return tree.query(self.space.embedded(points))

    def sample(self, count: int) -> Array:
        """Places that fill the region evenly, on the scales of the inputs."""
        sobol = scipy.stats.qmc.Sobol(len(self.space), seed=0)
        shares = sobol.random_base2(math.ceil(math.log2(count)))
        return self.filled(self.space.at(shares[:count, np.argsort(self.order)]))

    def survey(self, count: int) -> Array:
        """`sample`, and then about a quarter as many places on the faces and corners."""
        if count not in self._surveys:
            shares = np.random.default_rng(0).random((count // 4, len(self.space)))
            reach = np.geomspace(1.2, 30, len(shares))[:, None]
            edges = self.space.at(0.5 + reach * (shares[:, np.argsort(self.order)] - 0.5))
            self._surveys[count] = np.vstack([self.sample(count), distinct(self.filled(edges))])
        return self._surveys[count].copy(order="K")

    def filled(self, points: Array, seed: int = 0) -> Array:
        """The points, with another place of the region for each that the runs do not fill."""
        if not self.restrictions:
            return points
        points, rng = self.onto(points), np.random.default_rng(seed)
        lost = np.flatnonzero(~self._holds(points))
        walkers = self.onto(rng.choice(self.design, len(lost)))
        sites = self.space.scaled(self.design)
        for _ in range(_STEPS):
            # Steps between design points keep to the shape of the design, however thin it is.
            steps = np.subtract(*rng.choice(sites, (2, len(lost)))) * rng.random((len(lost), 1))
            trials = self.space.unscaled(self.space.scaled(walkers) + steps * self.space.numeric)
            trials = self.onto(np.where(self.space.discrete, trials.round(), trials))
            walkers = np.where(self._holds(trials)[:, None], trials, walkers)
        inputs = [j for each in self.restrictions for j in each.inputs]
        concerned = np.isin(range(len(self.space)), inputs)
        points[lost] = np.where(concerned, self.space.nearest(walkers), points[lost])
        return points

    def onto(self, points: Array, fixed: Collection[int] = ()) -> Array:
        """A copy in which tied inputs follow the others, and labels keep to their ranges."""
        return onto(self.ties + self.label_ranges, points.copy(), fixed)

    def tidied(self, points: Array, steps: float) -> Array:
        """Those of the points that are in the region once `space.tidied` has rounded them."""
        points = self.space.tidied(points, steps)
        moved = self.space.tidied(self.onto(points), _FINE) if self.restrictions else points
        return moved[self.covers(moved)]

    def _holds(self, points: Array) -> Array:
        return self.covers(points) & ~self.space.outside(points)

    @cached_property
    def _probes(self) -> Array:
        shares = np.random.default_rng(0).random((_PROBES, len(self.space)))
        return self.filled(self.space.at(shares[:, np.argsort(self.order)]))


def distinct(points: Array) -> Array:
    """Each row once, in the order of first appearance."""
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]


def changes_by_input(function: Callable[[Array], Array], x: Array) -> Array:
    """A row for each input: how the values change when it alone moves to another of its levels."""
    given, changes = function(x), []
    for j, column in enumerate(x.T):
        levels, place = np.unique(column, return_inverse=True)
        moved = x.copy()
        moved[:, j] = np.roll(levels, round(_GOLDEN * len(levels)))[place]
        changes.append(function(moved) - given)
    return np.array(changes)


def spread_rows(points: Array, most: int) -> Array:
    """All rows or about `most`, by steps that fall in with no grid, with each input's ends."""
    if len(points) <= most:
        return np.arange(len(points))
    rows = (np.arange(most) * _GOLDEN % 1 * len(points)).astype(int)
    if len(points) < 3 * most:
        rows = np.random.default_rng(0).permutation(len(points))[:most]
    return np.union1d(rows, [*points.argmin(axis=0), *points.argmax(axis=0)])


def path_through(points: Array, steps: int = 16, most: int = 200) -> Array:
    """Straight lines from each point to the next, in `steps` steps each.

    More than `most` points are thinned, keeping the extremes of each input.
    """
    if len(points) > most:
        even = np.linspace(0, len(points) - 1, most).astype(int)
        points = points[np.union1d(even, [*points.argmin(axis=0), *points.argmax(axis=0)])]
    shares = (np.arange(steps) / steps)[:, None]
    lines = points[:-1, None] + np.diff(points, axis=0)[:, None] * shares
    return np.vstack([lines.reshape(-1, points.shape[1]), points[-1:]])
