"""A blend of members, as a Predictor.

With weights w, the mean is μ = Σ w μₖ, and the variance c Σ w (vₖ + (μₖ − μ)²) plus what shared
noise adds. The factor c makes the variance agree with the errors at points that were left out.

Its error is Σ √wₖ (eₖ + zₖ (μₖ − μ)), with independent members' errors eₖ and standard normal zₖ.
That has the same variance, and gives both the draws and the uncertainty of any sum of values.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from curves.operations import Array
from metamodel.data import Experiment
from metamodel.estimation.kriging.member import SAME_PLACE, Member
from metamodel.estimation.kriging.observations import Observations
from metamodel.estimation.kriging.weighting import Weighting
from metamodel.estimation.noise.noise_model import Noise
from metamodel.estimation.noise.run_noise import run_variance, trials_of_run
from metamodel.estimation.posterior import Posterior, posterior_of
from metamodel.estimation.predictor import RunNoise, Soundness, Term, Uncertainty
from metamodel.support.numerics import quietly
from metamodel.support.possible import ANYTHING, Possible

_NO_SAY = 1e-20
# The runs cannot show that a formula holds beyond them. So from about this share of a side outside
# the region, the variance gives plain kriging this much of the weight, whatever was found inside.
_JUST_BEYOND, _DOUBT_BEYOND = 0.03, 0.5


def weighted(weights: Array, rows: Array) -> Array:
    return _times(weights * (weights > _NO_SAY), rows).sum(axis=0)


def _times(factors: ArrayLike, values: ArrayLike) -> Array:
    """With zero times an undefined value as zero."""
    product = np.multiply(factors, values)
    return product if np.all(factors) else np.where(factors, product, 0.0)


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
    possible: Possible = ANYTHING
    # The standard deviation of noise that the members cannot tell from the response.
    hidden_noise: float = 0.0

    step = 1e-3

    @property
    def runs(self) -> Experiment:
        return self.noise.runs

    @property
    def data(self) -> Observations:
        """The response at the design points, in its own units."""
        return self.members[0].data

    @property
    def cost(self) -> int:
        return sum(len(member.process.knots) for member in self.members)

    @cached_property
    def soundness(self) -> Soundness:
        caveat = "The runs fill only part of the region. Use the surface only where they are."
        cuts = self.runs.region.firm_cuts
        return Soundness(caveat=caveat * bool(cuts), cuts=cuts)

    @property
    def trust(self) -> float:
        """The chance that some short formula is exactly right."""
        return float(self.weighting.weights @ [member.is_bare for member in self.members])

    @cached_property
    def posterior(self) -> Posterior:
        return posterior_of(self)

    def _each(self, x: Array) -> Array:
        return self.possible.clip(np.array([member.values(x) for member in self.members]))

    @quietly
    def values(self, x: Array) -> Array:
        each = self._each(x)
        return self.possible.clip(weighted(self.weighting.at(each), each))

    def slopes(self, x: Array, index: int) -> Array:
        step = self.runs.region.space.step(x, index, self.step / 10)
        return (self.values(x + step) - self.values(x - step)) / (2 * step[:, index])

    @property
    def shared_df(self) -> float:
        return max(self.members[0].data.common_df, 1.0)

    @cached_property
    def alias_forms(self) -> list[Array]:
        """The region's aliases, each scaled by what the means show of it, and any hidden noise."""
        centred = (y := self.members[0].data.y) - y.mean()
        forms = [each.form * np.mean(each.contrast * centred) for each in self.runs.region.aliases]
        level = np.arange(len(self.runs.region.space.owners) + 1) == 0
        return forms + [self.hidden_noise * np.outer(level, level)] * bool(self.hidden_noise)

    @cached_property
    def _plain(self) -> Array:
        plain = np.array([member.trend is None for member in self.members])
        return plain / max(plain.sum(), 1)

    def _beyond(self, x: Array) -> Array:
        """The share of the weights in the variance that passes to plain kriging."""
        space = self.runs.region.space
        past = (np.abs(space.scaled(x) - 0.5) - 0.5).max(axis=1, initial=0, where=space.numeric)
        return _DOUBT_BEYOND * (1 - 1 / (1 + (past / _JUST_BEYOND) ** 4))

    def _parts(self, x: Array) -> tuple[Array, Array, Array]:
        """As rows: each √wₖ, each √wₖ (μₖ − μ), and the doubt that each alias leaves."""
        each, features = self._each(x), self.runs.region.space.features(x)
        weights = self.weighting.at(each)
        doubting = weights + self._beyond(x) * (self._plain[:, None] - weights)
        roots = np.sqrt(doubting) * (doubting > _NO_SAY)
        aliased = [(features @ form * features).sum(axis=1) for form in self.alias_forms]
        apart = _times(roots, each - weighted(weights, each))
        return roots, apart, np.reshape(aliased, (-1, len(x)))

    @quietly
    def uncertainty(self, *terms: Term) -> Uncertainty:
        parts = [[rows * weight for rows in self._parts(x)] for x, weight in terms]
        roots, apart, aliased = (np.array(each) for each in zip(*parts, strict=True))
        variances = np.zeros((2, len(terms[0][0])))
        for member, weights in zip(self.members, roots.swapaxes(0, 1), strict=True):
            rooted = [(x, w) for (x, _), w in zip(terms, weights, strict=True)]
            variances += _times(weights.any(axis=0), member.variances(rooted))
        own, shared = variances
        own = self.inflation * (own + (apart.sum(axis=0) ** 2).sum(axis=0))
        own += (aliased.sum(axis=0) ** 2).sum(axis=0)
        part = np.nan_to_num(shared / (own + shared))
        df = 1 / ((1 - part) ** 2 / self.df + part**2 / self.shared_df)
        silent = np.any([self.runs.region.silent(x) for x, _ in terms], axis=0)
        return Uncertainty(np.where(silent, np.inf, np.sqrt(own + shared)), df)

    def simultaneous(self, level: float) -> float:
        return self.posterior.multiplier(self.posterior.values, level)

    @quietly
    def draws(self, x: Array, count: int, rng: np.random.Generator) -> Array:
        roots, apart, aliased = self._parts(x)
        own, shared = rng.standard_normal((count, len(apart))) @ apart, np.zeros((count, len(x)))
        rough = np.zeros(len(x))
        for root, member in zip(roots, self.members, strict=True):
            if root.any():
                drawn, common, left = member.draws(x, count, rng)
                own += _times(root, drawn)
                shared += _times(root, common) if member.data.common.size else 0.0
                rough += _times(root**2, left)
        own += self.rough_draws(x, rough, count, rng)
        own = np.sqrt(self.inflation) * own + rng.standard_normal((count, len(aliased))) @ aliased
        dfs = np.array([self.df, self.shared_df])[:, None, None]
        tails = np.sqrt(dfs / rng.chisquare(dfs, (2, count, 1)))
        errors = np.where(self.runs.region.silent(x), np.inf, tails[0] * own + tails[1] * shared)
        return self.possible.errors_within(self.values(x), errors) if self.possible else errors

    def rough_draws(self, x: Array, variance: Array, count: int, rng: np.random.Generator) -> Array:
        """Errors that are independent from place to place."""
        grid = (self.runs.region.space.embedded(x) / SAME_PLACE).round()
        cells = np.unique(grid, axis=0, return_inverse=True)[1].ravel()
        return rng.standard_normal((count, cells.max() + 1))[:, cells] * np.sqrt(variance)

    @quietly
    def run_noise(self, x: Array) -> RunNoise:
        if self.noise.plain.noise_measured:
            link, trials = self.noise.settings.link, trials_of_run(self.noise)
            return RunNoise(*run_variance(self.noise, x), link, trials=trials)
        each = self._each(x)
        scatter = np.array([m.scatter(row) for m, row in zip(self.members, each, strict=True)])
        df = np.full(len(x), max(self.runs.n_points / 2, 1.0))
        return RunNoise(weighted(self.weighting.at(each), scatter), df)
