"""What a predictor knows of the true response, at places all over the region."""

import math
from dataclasses import dataclass, replace

import numpy as np

from curves.operations import Array
from metamodel.data import Experiment
from metamodel.estimation.predictor import Predictor
from metamodel.region import spread_rows
from metamodel.region.gaps import DesignGap
from metamodel.support.numerics import quietly
from metamodel.support.possible import ANYTHING, Possible

_PLACES, _DRAWS = 1024, 400
# A response nears zero if it is within a standard error of that in this share of the region.
_NEAR_ZERO = 0.02


@dataclass(frozen=True, eq=False)
class Posterior:
    """What is known of the true response at places all over the region.

    The places marked `even` fill it evenly. The others are on its faces and corners, or were run.
    """

    runs: Experiment
    x: Array
    even: Array
    values: Array
    stderr: Array
    draws: Array
    gap: DesignGap | None
    # The standard deviation of a run that was taken for noise, where no replicates measure it.
    scatter: float
    # At the even places, about how much of the surface's variance more runs would remove.
    noise_shares: Array
    of_chance: bool = False
    possible: Possible = ANYTHING

    def at(self, chosen: Array) -> "Posterior":
        by_place = {name: getattr(self, name)[chosen] for name in ("x", "even", "values", "stderr")}
        return replace(self, draws=self.draws[:, chosen], **by_place)

    @property
    def nears_zero(self) -> bool:
        """Whether a relative error has no meaning."""
        signs = np.sign(np.append(self.values, self.runs.mean))
        unsure = np.abs(self.values) < self.stderr
        return bool(np.ptp(signs) or not signs[0] or unsure[self.even].mean() > _NEAR_ZERO)

    @property
    def sizes(self) -> Array:
        """What relative errors are shares of. The truth may lie lower, where they count most."""
        return np.maximum(np.abs(self.values) - self.stderr, np.abs(self.values) / 2)

    @quietly
    def typical(self, values: Array, relative: bool) -> float:
        squares = (self.stderr**2 + (values - self.values) ** 2) / self.sizes ** (2 * relative)
        return math.sqrt(np.nan_to_num(squares[self.even], nan=np.inf).mean())

    @quietly
    def multiplier(self, values: Array, level: float) -> float:
        """How many root mean square errors hold a plausible truth at every place.

        Kriging takes the response to be equally rough everywhere. With several inputs it seldom
        is: somewhere a kink or a steep corner lies between the runs. So each draw is taken to be
        rougher by a random factor, the more so as the surface there is inferred and not measured.
        """
        apart, inputs = self.values - values, max(int(self.runs.space.numeric.sum()), 1)
        inferred = (1 - 1 / inputs) * (1 - np.quantile(self.noise_shares, 0.1))
        rougher = np.random.default_rng(0).exponential(inferred, (len(self.draws), 1))
        ratios = np.abs(self.draws * (1 + rougher) + apart) / np.hypot(self.stderr, apart)
        return float(np.quantile(np.nan_to_num(ratios, posinf=0).max(axis=1), level))


@quietly
def posterior_of(truth: Predictor) -> Posterior:
    runs, space, gap = truth.runs, truth.runs.space, truth.runs.region.gap
    design = runs.inputs[spread_rows(runs.inputs, _PLACES // 4)]
    x = np.vstack([runs.region.survey(_PLACES), design])
    even = np.arange(len(x)) < _PLACES
    if gap and gap.two_level:
        ends = np.where(space.scaled(x) < 0.5, space.low, space.high)
        x = np.where(np.isin(np.arange(len(space)), gap.two_level), ends, x)
        x = np.unique(x[even], axis=0)
        even = np.ones(len(x), bool)
    elif gap and gap.everywhere:
        x = runs.inputs[:: 1 + runs.n_points // _PLACES]
        even = np.ones(len(x), bool)
    stderr, noise = truth.uncertainty((x, 1.0)).stderr, truth.run_noise(x[even])
    lone = runs.n_runs == runs.n_points and runs.sigma is None and not noise.trials
    values = truth.values(x)
    of_means = noise.variance / np.median(runs.count) * noise.link.stretch(values[even]) ** 2
    draws = truth.draws(x, _DRAWS, np.random.default_rng(0))
    scatter = math.sqrt(noise.variance.mean()) if lone else 0.0
    shares = np.nan_to_num(of_means / (of_means + stderr[even] ** 2))
    kind = runs.feature.is_chance or noise.trials > 0, truth.possible
    posterior = Posterior(runs, x, even, values, stderr, draws, gap, scatter, shares, *kind)
    return _with_means(posterior) if gap and gap.everywhere else posterior


def _with_means(posterior: Posterior) -> Posterior:
    """At a design point, the mean itself may say more than a smooth surface does."""
    runs = posterior.runs
    distance, point = runs.region.nearest_runs(posterior.x)
    own = (runs.sd / np.sqrt(runs.count))[point]
    known = (distance == 0) & (own < posterior.stderr) & (runs.count[point] >= 4)
    known &= (own > 0) | (not posterior.of_chance)
    return replace(
        posterior,
        values=np.where(known, runs.mean[point], posterior.values),
        stderr=np.where(known, own, posterior.stderr),
        draws=posterior.draws * np.where(known, own / posterior.stderr, 1.0),
    )
