"""Samples of a density that may be narrow, ridged or in several parts: sequential Monte Carlo.

A place is z, whose prior is standard normal. A crowd that follows the prior times exp(a) is led to
the prior times exp(b) through the mixtures a + β(b − a). Each rise in β is as large as leaves the
weights usable. The crowd is then resampled, and spread out again by Metropolis steps.
"""

import contextlib
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from curves.errors import FitError
from curves.operations import Array

# At each stage the weights are worth this share of the crowd, and this share of it then moves.
_EFFECTIVE, _MOVED = 0.35, 0.8
_MOST_STAGES, _MOST_STEPS, _MOST_CLUSTERS = 100, 12, 12
# A cluster needs this many places an input, and proposes from a t on so many degrees of freedom.
_PLACES_AN_INPUT, _TAILS = 30, 8


class Crowd(NamedTuple):
    """Places of one `family` have not leapt since they were copies. `reached` is the last β."""

    z: Array
    family: Array
    reached: float = 0.0

    @property
    def worth(self) -> float:
        """In independent samples."""
        return float(len(self.z) ** 2 / (np.unique(self.family, return_counts=True)[1] ** 2).sum())


def tempered(
    crowd: Crowd, logs: Callable[[Array], Array], rng: np.random.Generator, hopeless: float = np.inf
) -> Crowd:
    """`logs` gives a and b as columns, with −∞ or NaN where a place is impossible.

    It stops short once even the best place has lost `hopeless` of its log-density.
    """
    count, known, reached = len(crowd.z), logs(crowd.z), 0.0
    for _ in range(_MOST_STAGES):
        rises = np.nan_to_num(known[:, 1] - known[:, 0], nan=-np.inf, neginf=-np.inf)
        if reached == 1 or (reached and reached * rises.max() < -hopeless):
            return crowd
        rise = _largest_rise(rises, 1 - reached)
        reached = 1.0 if rise == 1 - reached else reached + rise
        ends = special.softmax(rise * rises).cumsum()
        picks = ends.searchsorted(ends[-1] * (rng.random() + np.arange(count)) / count)
        crowd, known = Crowd(crowd.z[picks], crowd.family[picks], reached), known[picks]
        _spread(crowd, known, logs, rng)
    raise FitError("The measurements are too precise to sample. Give them larger standard errors.")


def _largest_rise(rises: Array, left: float) -> float:
    rises = rises[np.isfinite(rises)]
    if not len(rises):
        raise FitError("The metamodels are undefined, or undetermined, at all the settings tried.")
    for rise in left * 0.8 ** np.arange(400):
        if 1 / (special.softmax(rise * rises) ** 2).sum() >= _EFFECTIVE * len(rises):
            break
    return float(rise)


def _spread(
    crowd: Crowd, known: Array, logs: Callable[[Array], Array], rng: np.random.Generator
) -> None:
    """In place, by leaps from a mixture like the crowd, with short steps between if few succeed."""
    z, family, share = crowd

    def density(z: Array, known: Array) -> Array:
        return np.nan_to_num(known @ [1 - share, share], nan=-np.inf) - (z**2).sum(axis=1) / 2

    leap, stuck, leaping = _mixture_like(z, rng), np.ones(len(z), bool), True
    for _ in range(_MOST_STEPS):
        if leaping:
            trials, odds = leap(z)
        else:
            sizes = 10 ** rng.uniform(-2, 0, (len(z), 1))
            trials, odds = z + sizes * (rng.permutation(z) - rng.permutation(z)), np.zeros(len(z))
        found = logs(trials)
        taken = np.log(rng.random(len(z))) < density(trials, found) - density(z, known) + odds
        z[taken], known[taken] = trials[taken], found[taken]
        family[taken & leaping] = rng.random((taken & leaping).sum())
        stuck &= ~taken
        if 1 - stuck.mean() > _MOVED:
            break
        leaping = not leaping or taken.mean() > 0.15


def _mixture_like(z: Array, rng: np.random.Generator) -> Callable[[Array], tuple[Array, Array]]:
    """It gives a trial for each place, and the log of the odds of proposing the way back."""
    distinct, size = np.unique(z, axis=0), z.shape[1]
    wanted = int(np.clip(len(distinct) // (_PLACES_AN_INPUT * size), 1, _MOST_CLUSTERS))
    with warnings.catch_warnings(action="ignore"):
        starts = rng.choice(distinct, wanted, replace=False)
        labels = scipy.cluster.vq.kmeans2(z, starts, minit="matrix")[1]
    parts, weights = [], []
    # The whole crowd is one part too, so that no place between the clusters is out of reach.
    for members in [z, *(z[labels == k] for k in range(wanted))]:
        if len(members) > 3 * size:
            shape = np.atleast_2d(np.cov(members.T))
            shape += np.diag(1e-9 * np.diag(shape) + 1e-24)
            with contextlib.suppress(np.linalg.LinAlgError):
                parts.append((members.mean(axis=0), np.linalg.cholesky(shape)))
                weights.append(len(members) / (6 if members is z else 1))
    chances = np.divide(weights, sum(weights))
    centres, roots = map(np.array, zip(*parts, strict=True))
    inverses = np.linalg.inv(roots).swapaxes(1, 2)
    heights = np.log(chances) - np.linalg.slogdet(roots)[1]

    def density(z: Array) -> Array:
        squares = (((z - centres[:, None]) @ inverses) ** 2).sum(axis=2).T
        return special.logsumexp(heights - (_TAILS + size) / 2 * np.log1p(squares / _TAILS), axis=1)

    def leap(z: Array) -> tuple[Array, Array]:
        picks = rng.choice(len(parts), len(z), p=chances)
        steps = rng.standard_normal(z.shape) * np.sqrt(_TAILS / rng.chisquare(_TAILS, (len(z), 1)))
        trials = centres[picks] + np.einsum("nij,nj->ni", roots[picks], steps)
        return trials, density(z) - density(trials)

    return leap
