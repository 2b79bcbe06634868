"""Which of many inputs matter, from single runs all over the region.

Terms join a regression one at a time, while the best that is left is evident. They are each input's
first three polynomials or its labels, and products with the inputs that are already in.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from curves.operations import Array
from metamodel.region import InputSpace
from metamodel.support.links import IDENTITY, LOG
from metamodel.support.numerics import quietly
from metamodel.support.tolerance import Tolerance

# The t value at which a term joins. It is higher for kinds that are many and seldom needed.
_USUAL, _RARE = 2.7, 3.5
# The inputs that are left out may together move the response by this share of the tolerance.
_NEGLIGIBLE = 0.25


class _Selection(NamedTuple):
    """By input, the variance that it has a part in; and what the regression leaves."""

    variances: Array
    misses: Array


@quietly
def matters(space: InputSpace, x: Array, y: Array, tolerance: Tolerance, of_spread: bool) -> Array:
    """Whether each input moves the mean of the runs, or with `of_spread` their mean or spread."""
    links = [IDENTITY, *[LOG] * bool(y.min() > 0)]
    trials = [(_selected(space, x, link(y)), link.stretch(y)) for link in links]
    found, stretch = min(trials, key=lambda t: np.log(t[0].misses.std() * t[1]).sum())
    squares = found.variances * np.median(stretch / tolerance.allowed(y)) ** 2
    order = np.argsort(squares)
    kept = (found.variances > 0) & ~(np.cumsum(squares[order])[np.argsort(order)] < _NEGLIGIBLE**2)
    return kept | (_selected(space, x, np.abs(found.misses)).variances > 0) if of_spread else kept


def _selected(space: InputSpace, x: Array, y: Array) -> _Selection:
    places, owners, numbers = 2 * space.embedded(x) - 1, space.owners, (~space.categorical).sum()
    _, _, squares, cubes = np.moveaxis(legendre.legvander(places[:, :numbers], 3), 2, 0)
    terms = np.hstack([places, squares, cubes])
    # Each term has two inputs, which are the same unless it is a product.
    pairs = np.repeat(np.concatenate([owners, owners[:numbers], owners[:numbers]])[:, None], 2, 1)
    needed = np.repeat([_USUAL, _RARE], [len(owners) + numbers, numbers])
    basis, variances = np.full((len(y), 1), len(y) ** -0.5), np.zeros(len(space))
    misses = y - y.mean()
    while (df := len(y) - basis.shape[1] - 1) > len(y) / 2 and misses.std() > 1e-9 * y.std():
        terms = terms - basis @ (basis.T @ terms)
        sizes = (terms**2).sum(axis=0)
        gains = np.where(sizes > 1e-9, (misses @ terms) ** 2 / sizes, 0.0)
        evidence = gains * df / np.maximum(misses @ misses - gains, 1e-300) / needed**2
        if not evidence[best := int(evidence.argmax())] > 1:
            break
        basis = np.column_stack([basis, terms[:, best] / np.sqrt(sizes[best])])
        misses = misses - basis[:, -1] * (misses @ basis[:, -1])
        for column in np.flatnonzero(np.isin(owners, pairs[best]) & (variances[owners] == 0)):
            terms = np.hstack([terms, places * places[:, [column]]])
            partner = owners[column].repeat(len(owners))
            pairs = np.vstack([pairs, np.column_stack([owners, partner])])
            needed = np.append(needed, np.full(len(owners), _RARE))
        variances[pairs[best]] += gains[best] / len(y)
    return _Selection(variances, misses)
