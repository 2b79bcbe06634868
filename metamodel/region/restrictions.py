"""What keeps the runs to a part of their box: inputs that are tied, and labels that are confined.

Every restriction is a set of half-spaces in the features of a place, which are 1 and the columns
of `InputSpace.embedded`. So one product of matrices says how far inside each of them a place is.
"""

import itertools
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from curves.operations import Array
from metamodel.region.space import InputSpace, label_text
from metamodel.support.formatting import listed, number

# A place this far outside, in the unit cube, is inside but for rounding.
ROUNDING = 1e-9
# An input is tied if the others give it to this share of its spread, as shares typed to two
# decimals do. A place may miss the tie by `_TIE_MARGIN` of the range, for the same reason.
_TIED, _TIE_MARGIN = 0.03, 0.02
# A pattern that chance gives less often than this was made on purpose.
_BY_CHANCE = 1e-4
# A label is confined if its runs span less than this share of an input's range, and nothing is
# known of it from `_RANGE_MARGIN` beyond them.
_CONFINED, _RANGE_MARGIN = 0.5, 0.05
# Where chance leaves out a pair of labels, it also leaves others with fewer points than this.
_USUAL_PAIR = 3
# A half-space that is for one label lies this far off for the others.
_FAR = 1e3


@dataclass(frozen=True, eq=False)
class Restriction:
    """The places whose features have no negative product with any of the `normals`."""

    space: InputSpace
    normals: Array
    sentence: str
    # How far outside it the runs still speak.
    margin: float
    # The inputs that it concerns. Those that can be moved to meet it are `followers`, best first.
    inputs: tuple[int, ...]
    followers: tuple[int, ...] = ()
    # False for a corner too small to show that the model breaks down there.
    firm: bool = True

    def slack(self, points: Array) -> Array:
        """How far inside each half-space each point is, as (points, half-spaces)."""
        return self.space.features(points) @ self.normals.T

    def distance(self, points: Array) -> Array:
        return -self.slack(points).min(axis=1, initial=0)

    def met_by_moving(self, points: Array, index: int) -> Array:
        shares, column = self.space.scaled(points), self.space.feature_of(index)
        for normal, slack in zip(self.normals, self.slack(points).T, strict=True):
            shares[:, index] -= np.minimum(slack, 0) / normal[column]
        moved = self.space.unscaled(shares)
        moved = np.where(self.space.discrete, moved.round(), moved)
        return np.where(np.arange(len(self.space)) == index, moved, points)


def within(restrictions: Iterable[Restriction], points: Array) -> Array:
    inside = [each.distance(points) <= ROUNDING for each in restrictions]
    return np.all([np.ones(len(points), bool), *inside], axis=0)


def followers(
    restrictions: Iterable[Restriction], fixed: Collection[int]
) -> list[tuple[Restriction, int]]:
    """In turn, each restriction with the input that is moved to meet it. Those `fixed` stay."""
    taken, found = set(fixed), []
    for each in sorted(restrictions, key=lambda each: len(set(each.followers) - set(fixed))):
        if free := [j for j in each.followers if j not in taken]:
            found.append((each, free[0]))
            taken.update(free[: len(each.followers) > 1])
    return found


def onto(restrictions: Iterable[Restriction], points: Array, fixed: Collection[int] = ()) -> Array:
    for each, index in followers(restrictions, fixed):
        points = each.met_by_moving(points, index)
    return points


def find_ties(space: InputSpace, design: Array) -> Iterator[Restriction]:
    """Each input that is a linear function of others, or a product of their powers."""
    views = [replace(space, origins=np.where(space.low > 0, at, np.nan)) for at in (np.nan, 0.0)]
    free: list[int] = []
    # A continuous input can follow a whole one exactly, but not the reverse.
    for j in sorted(np.flatnonzero(space.numeric).tolist(), key=lambda j: not space.discrete[j]):
        among = [free, [k for k in free if space.low[k] > 0 and space.low[j] > 0]]
        found = filter(None, map(_tie, views, [design] * 2, among, [j] * 2))
        if tie := min(found, key=lambda each: round(each[0], 6), default=None):
            yield tie[1]
        else:
            free.append(j)


def _tie(
    space: InputSpace, design: Array, others: list[int], j: int
) -> tuple[float, Restriction] | None:
    """How closely the other inputs give input j, and their tie, on the scales of `space`."""
    shares, spare = space.scaled(design), len(design) - len(others) - 1

    def regressed(inputs: list[int]) -> tuple[Array, Array]:
        terms = np.column_stack([np.ones(len(design)), shares[:, inputs]])
        weights = np.linalg.lstsq(terms, shares[:, j], rcond=1e-9)[0]
        return weights, shares[:, j] - terms @ weights

    weights, misses = regressed(others)
    others = [k for k, weight in zip(others, weights[1:], strict=True) if abs(weight) > _TIE_MARGIN]
    spread = np.median(np.abs(shares[:, j] - np.median(shares[:, j]))) or shares[:, j].std()
    looseness = float(regressed(others)[1].std() / spread)
    if not others or looseness > _TIED or looseness**spare > _BY_CHANCE:
        return None
    # In the user's units the tie is Σ weight·value = constant, and those are often round numbers.
    inputs, logs = [*others, j], np.isfinite(space.origins[j])
    values = np.log(design[:, inputs]) if logs else design[:, inputs]
    sides = np.ptp(values, axis=0)
    exact = np.append(-regressed(others)[0][1:], 1) / sides * sides[-1]
    for digits in (1, 2, 3, 6, 15):
        weights = np.array([float(f"{each:.{digits}g}") for each in exact])
        constant = round(float(np.mean(values @ weights)), digits - int(np.log10(sides[-1]) // 1))
        misses = (values @ weights - constant) / sides[-1]
        if np.sqrt(np.mean(misses**2)) < 1.5 * (values @ exact).std() / sides[-1] + 1e-12:
            break
    normal = np.zeros(len(space.owners) + 1)
    normal[[space.feature_of(k) for k in inputs]] = weights * sides / sides[-1]
    normal[0] = (values.min(axis=0) @ weights - constant) / sides[-1]
    normals, largest = np.array([normal, -normal]), float(np.abs(misses).max())
    normals[:, 0] += ROUNDING / 100 + largest * space.discrete[j]  # A whole input may be rounded.
    equation = _equation([space.names[k] for k in inputs], weights, constant, logs)
    sentence = (
        f"In all the runs {equation}, so these inputs move together, and their effects cannot be "
        "told apart."
    )
    margin = max(_TIE_MARGIN, 2 * largest)
    return looseness, Restriction(space, normals, sentence, margin, (*inputs,), (*inputs[::-1],))


def _equation(names: list[str], weights: Array, constant: float, logs: bool) -> str:
    sides: tuple[list[str], list[str]] = ([], [])
    for name, weight in zip(names, weights.tolist(), strict=True):
        size = number(abs(weight))
        term = f"{name}^{size}" if logs else f"{size}*{name}"
        sides[weight < 0].append(name if size == "1" else term)
    if constant or not sides[1]:
        if logs:
            sides[1].insert(0, number(np.exp(constant)))
        else:
            sides[1].append(number(constant))
    return " = ".join(("*" if logs else " + ").join(side) for side in sides).replace("+ -", "- ")


def find_label_ranges(space: InputSpace, design: Array) -> Iterator[Restriction]:
    """For each category and number, the labels that were run over only a part of its range."""
    features = space.features(design)
    for category, j in np.argwhere(np.outer(space.categorical, space.numeric)).tolist():
        codes, counts = np.unique(design[:, category], return_counts=True)
        shares, normals, phrases = features[:, space.feature_of(j)], [], []
        for code, count in zip(codes.astype(int), counts, strict=True):
            own = design[:, category] == code
            low, high = shares[own].min(), shares[own].max()
            if high - low >= _CONFINED:
                continue
            alike = np.mean((low <= shares[~own]) & (shares[~own] <= high))
            if count < counts.max() / 2 or count * alike ** max(count - 1, 1) < _BY_CHANCE:
                for way, end in ((1, low), (-1, high)):
                    normal = -_FAR * space.indicator(category, code)
                    normal[[0, space.feature_of(j)]] = _FAR - way * end, way
                    normals.append(normal)
                ends = dict.fromkeys(map(number, (design[own, j].min(), design[own, j].max())))
                label = label_text(space.labels[category][code])
                phrases.append(f"{label} at {' to '.join(ends)}")
        if normals:
            sentence = (
                f"Some labels of {space.names[category]} were run at only a few values of "
                f"{space.names[j]} ({listed(phrases, 4)}), so their slope is unknown elsewhere."
            )
            inputs = (category, j)
            yield Restriction(space, np.array(normals), sentence, _RANGE_MARGIN, inputs, (j,))


def find_label_pairs(space: InputSpace, design: Array) -> Iterator[Restriction]:
    """For each two categories, the pairs of labels that were left out on purpose."""
    for first, second in itertools.combinations(np.flatnonzero(space.categorical).tolist(), 2):
        codes = design[:, [first, second]].astype(int)
        pairs, counts = np.unique(codes, axis=0, return_counts=True)
        rows, columns = (np.unique(column).tolist() for column in pairs.T)
        nested, possible = len(pairs) == max(len(rows), len(columns)), len(rows) * len(columns)
        if len(pairs) < possible and (nested or counts.min() >= _USUAL_PAIR):
            # With each label of the first goes one of its own partners.
            normals = [
                sum(space.indicator(second, code) for code in pairs[pairs[:, 0] == row, 1])
                - space.indicator(first, row)
                for row in rows
            ]
            sentence = (
                f"Only {len(pairs)} of the {possible} pairs of {space.names[first]} and "
                f"{space.names[second]} were run, and nothing is known of the others."
            )
            yield Restriction(space, np.array(normals), sentence, ROUNDING, (first, second))


FINDERS = (find_ties, find_label_pairs, find_label_ranges)
