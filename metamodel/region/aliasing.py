"""The effects that a factorial design cannot tell apart.

Two effects are aliased if a function g₁ of one equals a function g₂ of the other at every design
point. Whatever the response shows along g₁ could then be g₂'s, so elsewhere it is in doubt by that
contrast times g₁ − g₂. No leaving out of points can reveal this, as all of them agree on it.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy

from curves.operations import Array
from metamodel.region.space import InputSpace
from metamodel.support.formatting import listed

# A number with more levels than this is aliased only if it is tied.
_MOST_LEVELS = 3
# Larger designs, and inputs with more labels, leave no two-factor effects aliased in practice.
_MOST_COMBINATIONS, _MOST_COLUMNS = 1024, 64
_EXACT = 1e-6


@dataclass(frozen=True, eq=False)
class Alias:
    """The function f(x)ᵀ `form` f(x) of the features is zero at the design points.

    It is scaled so that, times the response's mean product with `contrast`, it is a standard
    error. `effects` are empty for the curvature of an input that has only two levels.
    """

    form: Array
    contrast: Array
    effects: tuple[str, ...] = ()

    def at(self, features: Array) -> Array:
        return (features @ self.form * features).sum(axis=1)


def find_aliases(space: InputSpace, design: Array, probes: Array) -> list[Alias]:
    """`probes` fill the part of the box that the runs do. What is zero there too is no doubt."""
    levels = np.array([len(np.unique(column)) for column in design.T])
    features = space.features(design)
    unit, found = np.eye(features.shape[1]), []
    for j in np.flatnonzero(space.numeric & (levels == 2)).tolist():
        # Midway, the response may be anywhere between its values at the two levels.
        own, column = unit[space.feature_of(j)], features[:, space.feature_of(j)]
        contrast = (column - column.mean()) / column.std()
        found.append(Alias(2 * np.outer(own, unit[0] - own), contrast))
    few = np.flatnonzero((levels > 1) & (space.categorical | (levels <= _MOST_LEVELS)))
    combinations = len(np.unique(design[:, few], axis=0)) if len(few) > 2 else np.inf
    fraction = combinations <= min(levels[few].prod(dtype=float) - 1, _MOST_COMBINATIONS)
    if fraction and np.isin(space.owners, few).sum() <= _MOST_COLUMNS:
        found += _between_effects(space, design, few.tolist())
    filled = space.features(probes)
    return [each for each in found if np.abs(each.at(filled)).max() > _EXACT]


def _between_effects(space: InputSpace, design: Array, inputs: list[int]) -> list[Alias]:
    rows, which = np.unique(design[:, inputs], axis=0, return_index=True, return_inverse=True)[1:]
    features = space.features(design[rows])
    effects = [*itertools.combinations(inputs, 1), *itertools.combinations(inputs, 2)]
    names = [" × ".join(space.names[j] for j in effect) for effect in effects]
    bases = [_basis(space, features, effect) for effect in effects]
    owners = np.repeat(np.arange(len(effects)), [values.shape[1] for values, _, _ in bases])
    stacked = np.hstack([values for values, _, _ in bases])
    overlaps, by_effect = stacked.T @ stacked, owners[:, None] == np.arange(len(effects))
    near = np.triu(by_effect.T @ overlaps**2 @ by_effect > 1 - _EXACT, 1)
    groups: dict[int, list[Alias]] = {}
    for later in np.flatnonzero(near.any(axis=0)):
        # Each effect is set against the simplest one that it is aliased with.
        for first in np.flatnonzero(near[:, later]).tolist():
            left, sizes, right = np.linalg.svd(overlaps[owners == first][:, owners == later])
            both, pair = (bases[first], bases[later]), (names[first], names[later])
            for k in np.flatnonzero(sizes > 1 - _EXACT):
                form, root = np.zeros((features.shape[1],) * 2), np.sqrt(len(rows))
                for (_, cells, weights), mix in zip(both, (left[:, k], -right[k]), strict=True):
                    np.add.at(form, tuple(cells.T), root * weights @ mix)
                contrast = root * (bases[first][0] @ left[:, k])[which.ravel()]
                groups.setdefault(first, []).append(Alias(form, contrast, pair))
            if sizes[0] > 1 - _EXACT:
                break
    # One contrast is shared among all the effects of its group, so their doubts do not add up.
    return [
        Alias(each.form / np.sqrt(2 * len({e.effects for e in group})), each.contrast, each.effects)
        for group in groups.values()
        for each in group
    ]


def _basis(
    space: InputSpace, features: Array, effect: tuple[int, ...]
) -> tuple[Array, Array, Array]:
    """Orthonormal functions of an effect, less its simpler parts: values, products and weights."""
    columns = [[0, *(1 + np.flatnonzero(space.owners == j))] for j in effect]
    cells = np.array(list(itertools.product(*columns, *[[0]] * (2 - len(effect)))))
    products = features[:, cells[:, 0]] * features[:, cells[:, 1]]
    simpler = products[:, np.count_nonzero(cells, axis=1) < len(effect)]
    span = scipy.linalg.orth(simpler, _EXACT)
    left, sizes, _ = np.linalg.svd(products - span @ (span.T @ products), full_matrices=False)
    values = left[:, sizes > _EXACT]
    return values, cells, np.linalg.pinv(products, _EXACT) @ values


def aliases_in_words(aliases: list[Alias]) -> str:
    pairs = dict.fromkeys(" from ".join(each.effects) for each in aliases if each.effects)
    if not pairs:
        return ""
    return (
        f"The design cannot tell apart some effects: {listed(pairs, 6)}. They agree in the runs, "
        "but not at the combinations that were left out."
    )
