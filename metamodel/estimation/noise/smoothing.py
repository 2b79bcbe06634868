"""A smooth of the variances over the design.

log s², less its expected shortfall, is regressed on a quadratic in the rank of each input. The
means play no part: in skewed output they move with the variances and would bias the weights.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import special

from curves.operations import Array
from metamodel.data.levels import sorted_codes


@dataclass(frozen=True, eq=False)
class Smooth:
    variance: Array
    # How much of each point's smooth comes from its own sample variance.
    leverage: Array
    df: Array
    # The χ² test that the variance is level, against this smooth.
    trend: float
    terms: int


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


def smooth(inputs: Array, variance: Array, df: Array, usable: Array) -> Smooth:
    """Fit where `usable`, and give a variance for every point."""
    half = df[usable] / 2
    logs = np.log(variance[usable] * half) - special.digamma(half)
    weight = special.zeta(2, half) ** -0.5
    basis = rank_basis(inputs, (int(usable.sum()) + 1) // 2)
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
    )
