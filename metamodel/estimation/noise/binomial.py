"""The error model of a chance: of n trials at a point, a share with the variance φ p(1 − p)/n.

The dispersion φ is 1 unless runs of several trials differ more than that allows. The variances
follow the curve, so each fit has its own: on those, least squares stands still where the likelihood
is greatest, and its covariance is the inverse of Fisher's information.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from curves.errors import InputError
from curves.operations import Array
from metamodel.data import Experiment
from metamodel.estimation.distributions import TestResult, f_test
from metamodel.estimation.noise.covariance import Covariance
from metamodel.estimation.noise.error_models import KnownVariance, MeanCovariance, sandwich_test
from metamodel.estimation.noise.moments import Dispersion, Moments, reduce_runs
from metamodel.estimation.noise.noise_tests import is_clear
from metamodel.solver.optimum import Optimum
from metamodel.solver.shares import share_deviance
from metamodel.support.links import IDENTITY, Link
from metamodel.support.possible import SHARES

# The variance of the count in a group of points at which its residual is near enough to normal.
_GROUP = 4.0
# A pattern among the groups is not tested if the parameters can take up more of it than this.
_ABSORBED = 0.9
_EVIDENT = 0.05
LEAST_VARIANCE = 1e-12


def as_chances(moments: Moments, dispersion: Dispersion | None = None) -> Moments:
    """With variances to search by, from shares that are drawn in from 0 and 1."""
    count = moments.runs.count.astype(float)
    overall = float(moments.mean @ count + 0.5) / (count.sum() + 1)
    pull = 1 / min(overall, 1 - overall)
    chance = (count * moments.mean + pull * overall) / (count + pull)
    dispersion = dispersion or _dispersion(moments)
    variance = dispersion.factor * chance * (1 - chance)
    changes = {"count": count, "df": count - 1, "noiseless": False}
    return replace(moments, known_variance=variance, dispersion=dispersion, **changes)


def reduce_like(earlier: Moments, runs: Experiment, link: Link = IDENTITY) -> Moments:
    """Fresh runs, as trials with the same dispersion if the earlier ones were."""
    if earlier.runs.feature != runs.feature and not (earlier.dispersion and runs.feature.averages):
        raise InputError(
            f"The fresh runs must be of the same response, {earlier.runs.y_name}, and are of "
            f"{runs.y_name}. Read them as the first were read."
        )
    moments = reduce_runs(runs, link)
    if not earlier.dispersion:
        return moments
    if SHARES.excludes(moments.mean).any():
        raise InputError(
            f"The fresh runs of {runs.y_name} are no chance. Read them as the first were read."
        )
    return as_chances(moments, earlier.dispersion)


def _dispersion(moments: Moments) -> Dispersion:
    """From Pearson's χ² among the runs of each point, so that no curve's misfit enters it."""
    runs, mixed = moments.runs, moments.mean % 1 > 0
    if runs.trials is None or runs.point is None or runs.trials.max() == 1:
        return Dispersion()
    assert moments.deviations is not None
    if not (df := float((runs.rows_a_point - 1)[mixed].sum())):
        return Dispersion(measured=False)
    squares = np.bincount(runs.point, moments.deviations**2)
    ratio = float((squares / moments.sample_variance)[mixed].sum()) / df
    evident = special.chdtrc(df, ratio * df) < _EVIDENT
    return Dispersion(ratio if evident else 1.0, max(ratio, 1.0), df)


def tail_scores(shares: Array, trials: Array, chances: Array) -> Array:
    """The normal score of the exact chance of a share so far out on its own side."""
    successes, failures = trials * shares, trials * (1 - shares)
    above = np.where(successes > 0, special.betainc(successes, failures + 1, chances), 1.0)
    below = np.where(failures > 0, special.betainc(failures, successes + 1, 1 - chances), 1.0)
    tail = np.clip(np.minimum(above, below), 1e-300, 0.5)
    return -special.ndtri(tail) * np.sign(shares - chances)


@dataclass(frozen=True, eq=False)
class Binomial(KnownVariance):
    # Where runs that share a label are correlated, they give the correlations, and p the variances.
    correlated: bool = False

    @property
    def dispersion(self) -> Dispersion:
        assert self.moments.dispersion is not None
        return self.moments.dispersion

    def at(self, chances: Array, floor: float) -> "Binomial":
        variance = np.fmax(chances * (1 - chances), floor)
        return replace(self, run_variance=self.dispersion.factor * variance)

    @cached_property
    def mean_covariance(self) -> MeanCovariance:
        moments, variance = self.moments, 1 / self.weights
        if not self.correlated:
            return MeanCovariance(variance, self._shared, np.full(len(variance), self._df))
        size = np.linalg.norm(moments.by_replication, axis=1)
        common = moments.by_replication * np.where(size > 0, np.sqrt(variance) / size, 0)[:, None]
        return MeanCovariance(variance * (size == 0), common, np.full(len(variance), np.inf))

    @property
    def _df(self) -> float:
        return self.dispersion.df if self.dispersion.factor > 1 else math.inf

    def covariance(self, optimum: Optimum) -> Covariance:
        if self.correlated:
            return Covariance(self.influence(optimum), self.moments.shared_df, hotelling=True)
        if excess := self.unexplained(optimum):
            return Covariance(optimum.root * math.sqrt(excess[0]), excess[1])
        return Covariance(optimum.root, self._df)

    def unexplained(self, optimum: Optimum) -> tuple[float, float] | None:
        """Where no replicates measure it, the dispersion that a clear misfit shows, with its df."""
        test = None if self.dispersion.measured else self.lack_of_fit(optimum, optimum)
        return (test.statistic / test.df[0], test.df[0]) if test and is_clear(test) else None

    def deviance(self, optimum: Optimum) -> float:
        moments = self.moments
        each = share_deviance(moments.mean, optimum.fitted, LEAST_VARIANCE)
        return float(moments.count @ each) / self.dispersion.factor / moments.memory

    def surprises(self, t: Array, optimum: Optimum) -> Array:
        """A count that is seldom above zero is far from normal, so its exact tail is taken."""
        trials = self.moments.count / self.dispersion.most
        scores = tail_scores(self.moments.mean, trials, optimum.fitted.clip(1e-300, 1))
        return t * np.where(optimum.residuals, scores / optimum.residuals, 0.0)

    def lack_of_fit(self, optimum: Optimum, tested: Optimum) -> TestResult | None:
        """Pearson's χ², with points of few successes or few failures pooled with their like.

        The parameters then take up only a part of the groups' residuals, which Rao and Robson's
        form allows for. Where no point needs pooling it is the plain χ².
        """
        group, weight = self._groups(optimum.fitted)

        def pooled(rows: Array) -> Array:
            totals = np.zeros((group.max() + 1, rows.shape[1]))
            np.add.at(totals, group, rows * weight[:, None])
            return totals

        residuals = pooled(optimum.residuals[:, None])[:, 0]
        directions, taken, _ = np.linalg.svd(pooled(optimum.basis), full_matrices=False)
        free = taken**2 < _ABSORBED
        if (df := len(residuals) - int((~free).sum())) < 1:
            return None
        if self.correlated:
            means = self.mean_covariance.scaled(self.whitening.scale)
            sources = pooled(means.common).T
            own = np.diag(np.sqrt(pooled((means.own * weight)[:, None])[:, 0]))
            sources = np.vstack([sources, own])
            left = residuals - directions @ (residuals @ directions)
            if (df := len(residuals) - directions.shape[1]) < 1:
                return None
            sources = sources - sources @ directions @ directions.T
            return sandwich_test(float(left @ left), sources, df, self.moments)
        along = (residuals @ directions) ** 2
        statistic = (
            residuals @ residuals - along.sum() + (along[free] / (1 - taken[free] ** 2)).sum()
        )
        statistic *= self.dispersion.factor / self.dispersion.most
        name = "Pearson's χ²" if math.isinf(self.dispersion.df) else "Pearson's χ², as an F"
        return f_test(name, max(statistic, 0.0) / df, df, self.dispersion.df)

    def _groups(self, chances: Array) -> tuple[Array, Array]:
        """Each point's group, and its weight in the group's standardised residual."""
        assert self.run_variance is not None
        variance = self.moments.count * self.run_variance / self.dispersion.factor**2
        group = np.arange(len(variance))
        sparse = np.flatnonzero(variance < _GROUP)
        sparse = sparse[np.argsort(chances[sparse], kind="stable")]
        total = np.cumsum(variance[sparse])
        if len(sparse):
            count = max(total[-1] // _GROUP, 1)
            group[sparse] = len(group) + (total - variance[sparse] / 2) * count // total[-1]
            if total[-1] < _GROUP / 2 and len(sparse) < len(group):
                group[sparse] = np.where(variance < _GROUP, np.inf, variance).argmin()
        group = np.unique(group, return_inverse=True)[1]
        return group, np.sqrt(variance / np.bincount(group, variance)[group])

    def classical_f(self, optimum: Optimum, tested: Optimum) -> None:
        return None
