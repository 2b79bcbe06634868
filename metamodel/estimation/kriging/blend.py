"""A blend of members, as a Predictor.

With weights w, the mean is μ = Σ w μₖ, and the variance c Σ w (vₖ + (μₖ − μ)²) plus what shared
noise adds. The factor c makes the variance agree with the errors at points that were left out.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from curves.operations import Array
from metamodel.data import Experiment
from metamodel.data.footprint import footprint_of
from metamodel.estimation.kriging.member import Member
from metamodel.estimation.noise.noise_model import Noise
from metamodel.estimation.noise.run_noise import run_variance
from metamodel.estimation.posterior import Posterior, posterior_of
from metamodel.estimation.predictor import RunNoise, Soundness, Term, Uncertainty
from metamodel.support.numerics import quietly


@dataclass(frozen=True, eq=False)
class Weighting:
    """Where the response is below `small`, members on the scale of y give way to `anchor`.

    That is a member on the log scale, whose errors shrink with the response as theirs do not.
    """

    weights: Array
    logarithmic: Array
    anchor: int = 0
    small: float = 0.0

    def at(self, values: Array) -> Array:
        """For the members' values as rows. A member that is undefined at a place has no say."""
        weights = np.outer(self.weights, np.ones(values.shape[1]))
        if self.small:
            ceded = np.nan_to_num(1 / (1 + (values[self.anchor] / self.small) ** 2))
            given = weights * ~self.logarithmic[:, None] * ceded
            weights -= given
            weights[self.anchor] += given.sum(axis=0)
        weights = np.where(np.isfinite(values), weights + 1e-30, 0.0)
        return weights / weights.sum(axis=0)


def weighted(weights: Array, rows: Array) -> Array:
    return np.where(weights > 1e-20, weights * rows, 0.0).sum(axis=0)


@dataclass(frozen=True, eq=False)
class Blend:
    noise: Noise
    members: tuple[Member, ...]
    weighting: Weighting
    # The factor c, and the degrees of freedom on which it is known.
    inflation: float
    df: float
    # By design point, its prediction from the other points; NaN where none was made.
    left_out: Array

    step = 1e-3

    @property
    def runs(self) -> Experiment:
        return self.noise.runs

    @property
    def cost(self) -> int:
        return sum(len(member.process.knots) for member in self.members)

    @cached_property
    def soundness(self) -> Soundness:
        footprint = footprint_of(self.runs)
        if not footprint.lopsided:
            return Soundness()
        caveat = "The runs fill only part of the region. Use the surface only where they are."
        return Soundness(caveat=caveat, usable=footprint)

    @cached_property
    def posterior(self) -> Posterior:
        return posterior_of(self)

    def _each(self, x: Array) -> Array:
        return np.array([member.values(x) for member in self.members])

    @quietly
    def values(self, x: Array) -> Array:
        each = self._each(x)
        return weighted(self.weighting.at(each), each)

    def slopes(self, x: Array, index: int) -> Array:
        step = np.zeros((len(x), 1))
        step[index] = 1e-4 * self.runs.space.span[index]
        return (self.values(x + step) - self.values(x - step)) / (2 * step[index])

    @quietly
    def uncertainty(self, *terms: Term) -> Uncertainty:
        each = [self._each(x) for x, _ in terms]
        weights = self.weighting.at(np.mean(each, axis=0))
        sums = np.sum([rows * weight for rows, (_, weight) in zip(each, terms, strict=True)], 0)
        own, shared = np.array([member.variances(terms) for member in self.members]).swapaxes(0, 1)
        own = self.inflation * weighted(weights, own + (sums - weighted(weights, sums)) ** 2)
        shared, shared_df = weighted(weights, shared), max(self.members[0].data.common_df, 1.0)
        part = np.nan_to_num(shared / (own + shared))
        df = 1 / ((1 - part) ** 2 / self.df + part**2 / shared_df)
        return Uncertainty(np.sqrt(own + shared), df)

    def simultaneous(self, level: float) -> float:
        return self.posterior.multiplier(self.posterior.values, level)

    @quietly
    def draws(self, x: Array, count: int, rng: np.random.Generator) -> Array:
        """Each is of one member, chosen by its weight."""
        each = self._each(x)
        weights = self.weighting.at(each)
        apart, upper = each - weighted(weights, each), weights.cumsum(axis=0)
        picks = rng.permutation(np.arange(count) + 0.5) / count
        own, shared = np.zeros((2, count, x.shape[1]))
        for k, member in enumerate(self.members):
            chosen = (picks[:, None] <= upper[k]) & (picks[:, None] > upper[k] - weights[k])
            if len(rows := np.flatnonzero(chosen.any(axis=1))):
                drawn, common = member.draws(x, len(rows), rng)
                own[rows] += np.where(chosen[rows], drawn + apart[k], 0.0)
                shared[rows] += np.where(chosen[rows], common, 0.0)
        dfs = np.array([self.df, max(self.members[0].data.common_df, 1.0)])[:, None, None]
        tails = np.sqrt(dfs / rng.chisquare(dfs, (2, count, 1)))
        return np.sqrt(self.inflation) * tails[0] * own + tails[1] * shared

    @quietly
    def run_noise(self, x: Array) -> RunNoise:
        if self.noise.plain.noise_measured:
            return RunNoise(*run_variance(self.noise, x), self.noise.settings.link)
        each = self._each(x)
        scatter = np.array([m.scatter(row) for m, row in zip(self.members, each, strict=True)])
        df = np.full(x.shape[1], max(self.runs.n_points / 2, 1.0))
        return RunNoise(weighted(self.weighting.at(each), scatter), df)
