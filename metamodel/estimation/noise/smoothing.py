"""The variances of the runs, smoothed over the design and carried to other places.

log s², less its expected shortfall, is regressed on a quadratic in the rank of each input. Only
precise means may play a part: in skewed output they move with the variances, and bias the weights.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from curves.operations import Array
from metamodel.data.levels import sorted_codes
from metamodel.region import InputSpace

# What a term of a steadied smooth must take off its deviance, and the most that it may have.
_TERM, _MOST_TERMS = 3.0, 60


@dataclass(frozen=True, eq=False)
class Smooth:
    variance: Array
    # How much of each point's smooth comes from its own sample variance.
    leverage: Array
    df: Array
    # The χ² test that the variance is level, against this smooth.
    trend: float
    terms: int
    # Of the log variances, at the points that have one.
    misses: Array


def rank_basis(inputs: Array, most: int) -> Array:
    """The richest of a constant, a plane and a quadratic in ranks that has at most `most` terms."""
    ranks = []
    for column in inputs.T:
        # The points of one input are distinct and in order already.
        rank = np.arange(len(column)) if inputs.shape[1] == 1 else sorted_codes(column)[1]
        if top := int(rank.max()):
            ranks.append((2 * rank / top - 1, top + 1))
    columns = [np.ones(len(inputs))]
    for block in (
        [rank for rank, _ in ranks],
        [rank**2 for rank, levels in ranks if levels > 2],
        [first * second for (first, _), (second, _) in combinations(ranks[:8], 2)],
    ):
        if len(columns) + len(block) > most:
            break
        columns += block
    return np.array(columns).T


def smooth(inputs: Array, variance: Array, df: Array) -> Smooth:
    """Fit where there is a variance, and give one for every point."""
    return _regressed(rank_basis(inputs, (int((variance > 0).sum()) + 1) // 2), variance, df)


def steadied(inputs: Array, variance: Array, df: Array, level: Array | None) -> Array:
    """Each variance drawn towards the best smooth, as far as its own noise explains its miss.

    `level` is a function of the means that the smooth may follow.
    """
    usable, most = variance > 0, max(int((variance > 0).sum()) // 3, 1)
    chance = special.zeta(2, df[usable] / 2)
    bases = [
        rank_basis(inputs, min(terms, most)) for terms in (1, inputs.shape[1] + 1, _MOST_TERMS)
    ]
    if level is not None and most > 1:
        bases += [np.column_stack([basis, level]) for basis in bases]
    trials = []
    for found in (_regressed(basis, variance, df) for basis in bases):
        excess = found.misses**2 @ (1 / chance) - (len(chance) - found.terms)
        real = max(excess / (1 / chance).sum(), 0.0)
        deviance = (found.misses**2 / (chance + real) + np.log(chance + real)).sum()
        trials.append((deviance + _TERM * found.terms, found, real))
    _, found, real = min(trials, key=lambda trial: trial[0])
    steady = found.variance.copy()
    steady[usable] *= np.exp(real / (real + chance) * found.misses)
    steady *= np.average(variance[usable] / steady[usable], weights=df[usable])
    # Several runs that agree exactly show that there is little noise at their point.
    return np.where(~usable & (df >= 3), np.minimum(steady, steady[usable].min()), steady)


def _regressed(basis: Array, variance: Array, df: Array) -> Smooth:
    usable = variance > 0
    half = df[usable] / 2
    logs = np.log(variance[usable] * half) - special.digamma(half)
    weight = special.zeta(2, half) ** -0.5
    left, singular, right = np.linalg.svd(basis[usable] * weight[:, None], full_matrices=False)
    kept = singular > 1e-8 * singular[0]
    spread = basis @ (right[kept].T / singular[kept])
    fitted = spread @ ((weight * logs) @ left[:, kept])
    inside = fitted[usable]
    values = np.exp(np.minimum(np.maximum(fitted, inside.min()), inside.max()))
    values *= half @ (variance[usable] / values[usable]) / half.sum()
    uncertainty = np.einsum("ij,ij->i", spread, spread)
    leverage = np.zeros(len(df))
    leverage[usable] = uncertainty[usable] * weight**2
    centred = weight * (inside - weight**2 @ inside / (weight @ weight))
    return Smooth(
        variance=values,
        leverage=leverage,
        # The log of a variance on ν degrees of freedom has a variance near 2/(ν − 1).
        df=np.minimum(1 + 2 / uncertainty, df[usable].sum()),
        trend=float(centred @ centred),
        terms=int(kept.sum()),
        misses=logs - inside,
    )


def interpolated(space: InputSpace, design: Array, rows: Array, x: Array) -> Array:
    """Rows of values at the design points, at other places: by a line, or by inverse distances."""
    if len(space) == 1:
        return np.array([np.interp(x[:, 0], design[:, 0], row) for row in rows])
    nearest = [*range(1, min(2 * len(space), len(design)) + 1)]
    distance, index = KDTree(space.embedded(design)).query(space.embedded(x), nearest)
    weight = 1 / (distance**2 + 1e-24)
    return (rows[:, index] * weight).sum(axis=2) / weight.sum(axis=1)
