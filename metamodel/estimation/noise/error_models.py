"""Error models: all that sets one estimator apart from another.

Each gives a whitening of the means, a covariance of the estimates, and the lack-of-fit test that
holds its level. It depends on the runs and never on the curve. With n points and a Jacobian of
rank m, k = n − m, Q is the whitened sum of squares of the means, and Φ = (GᵀG)⁻¹.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from curves.operations import Array
from metamodel.estimation.distributions import TestResult, chi_square_test, f_test
from metamodel.estimation.noise.covariance import Covariance
from metamodel.estimation.noise.moments import Moments
from metamodel.estimation.noise.welch_james import WelchJames
from metamodel.solver.levenberg import solve_each
from metamodel.solver.local import descend
from metamodel.solver.optimum import Optimum
from metamodel.solver.problem import Whitening
from metamodel.support.numerics import dot


@dataclass(frozen=True, eq=False)
class MeanCovariance:
    """diag(own) + common · commonᵀ, with the degrees of freedom of each point's variance."""

    own: Array
    common: Array
    df: Array

    def scaled(self, scale: Array) -> "MeanCovariance":
        return MeanCovariance(self.own * scale**2, self.common * scale[:, None], self.df)

    def outside(self, basis: Array) -> Array:
        """The diagonal of (I − H) Σ (I − H)ᵀ, with H = U Uᵀ for this basis U never formed."""
        left = self.common - basis @ (basis.T @ self.common)
        variance = self.own * (1 - 2 * dot(basis, basis)) + dot(left, left)
        return variance + dot(basis @ (basis.T * self.own @ basis), basis)


@dataclass(frozen=True, eq=False)
class ErrorModel(ABC):
    moments: Moments
    # The variance that the estimator gives a run at each point. None is OLS, which gives 1.
    run_variance: Array | None
    classical: bool = False

    # Whether runs that share a replication label are treated as correlated.
    correlated = False
    # Whether all points are taken to have one variance.
    pools = False

    @abstractmethod
    def covariance(self, optimum: Optimum) -> Covariance: ...

    @abstractmethod
    def lack_of_fit(self, optimum: Optimum, tested: Optimum) -> TestResult | None:
        """`tested` is the optimum on `test_whitening`. Called only where k > 0."""

    @property
    def unweighted(self) -> bool:
        """Whether every run has the same weight, so that the scale of the noise is fitted too."""
        return self.run_variance is None

    @cached_property
    def weights(self) -> Array:
        return self.moments.count / (1.0 if self.run_variance is None else self.run_variance)

    @cached_property
    def whitening(self) -> Whitening:
        scale, shared = np.sqrt(self.weights), self.moments.shared
        if shared is None:
            return Whitening(scale)
        unit = math.sqrt(self.moments.pooled) if self.unweighted else 1.0
        basis, singular, _ = np.linalg.svd(shared * scale[:, None] / unit, full_matrices=False)
        return Whitening(scale, basis, (1 + singular**2) ** -0.5 - 1)

    @cached_property
    def test_whitening(self) -> Whitening:
        """Diagonal weights from each point's own variance, on which the curve is tested."""
        return _own_weights(self.moments)

    @cached_property
    def mean_covariance(self) -> MeanCovariance:
        moments = self.moments
        return MeanCovariance(moments.variance / moments.count, self._shared, moments.variance_df)

    @property
    def _shared(self) -> Array:
        shared = self.moments.shared
        return np.zeros((len(self.moments.mean), 0)) if shared is None else shared

    @cached_property
    def pure_error(self) -> float:
        """The part of the sum of squares that lies within the points."""
        moments = self.moments
        return float(moments.df * moments.sample_variance @ (self.weights / moments.count))

    def residual_df(self, optimum: Optimum) -> float:
        return self.moments.pure_df + len(self.moments.mean) - optimum.rank

    def unit_variance(self, optimum: Optimum) -> float:
        """The variance of a whitened mean."""
        if not self.unweighted:
            return 1.0
        df = self.residual_df(optimum)
        return (optimum.cost + self.pure_error) / df if df else math.nan

    def deviance(self, optimum: Optimum) -> float:
        """Minus twice the log-likelihood, up to a constant: the misfit in a ranking."""
        if not self.unweighted:
            return optimum.cost
        level = 1e-26 * float(self.weights @ self.moments.mean**2) + 1e-300
        cost = 0.0 if optimum.exact else optimum.cost
        return float(self.moments.count.sum()) * math.log(cost + self.pure_error + level)

    @property
    def _weights_estimated(self) -> bool:
        return not self.unweighted and not self.moments.variance_known

    def sums_of_squares(self, optimum: Optimum, tested: Optimum) -> tuple[float, float]:
        """Lack of fit and pure error, as the classical F takes them."""
        if self._weights_estimated:
            return tested.cost, self.moments.pure_df
        return optimum.cost, self.pure_error

    def classical_f(self, optimum: Optimum, tested: Optimum) -> TestResult | None:
        """With estimated weights, in the commonly printed form, which rejects too often."""
        misfit, pure = self.sums_of_squares(optimum, tested)
        k, pure_df = _misfit_df(optimum), self.moments.pure_df
        df = pure_df - self._weights_estimated * len(self.moments.mean)
        if df <= 0 or not pure:
            return None
        return f_test("Classical F", misfit / k / (pure / pure_df), k, df)

    def rao(self, optimum: Optimum, tested: Optimum) -> TestResult | None:
        return _rao(self.moments, tested)

    def surprises(self, t: Array, optimum: Optimum) -> Array:
        """Standardised residuals, on the scale on which their tails are those of Student's t."""
        return t

    def influence(self, optimum: Optimum) -> Array:
        """The change in θ for a unit of each source of noise in the means."""
        response = self.whitening.transposed(optimum.root @ optimum.basis.T)
        means = self.mean_covariance
        return np.hstack([response * np.sqrt(means.own), response @ means.common])


def refit(optimum: Optimum, whitening: Whitening) -> Optimum:
    """The same curve on other weights."""
    if whitening is optimum.problem.whiten:
        return optimum
    problem = replace(optimum.problem, whiten=whitening)
    found = descend(problem, optimum.theta, evaluations=200 if optimum.regular else 8)
    assert found is not None
    return found


def _own_weights(moments: Moments) -> Whitening:
    return Whitening((moments.variance / moments.count + moments.shared_variance) ** -0.5)


def _misfit_df(optimum: Optimum) -> int:
    return max(len(optimum.fitted) - optimum.rank, 1)


def _rao(moments: Moments, optimum: Optimum) -> TestResult | None:
    if moments.equal_count is None or not moments.measured.any():
        return None
    r, k = float(moments.df.min()) + 1, _misfit_df(optimum)
    if r <= len(moments.mean):
        return None
    return f_test("Rao's F", optimum.cost * (r - k) / (k * (r - 1)), k, r - k)


def _rao_widening(moments: Moments, optimum: Optimum) -> tuple[float, float]:
    """The factor c of the classical box, and its degrees of freedom r − k − 1."""
    sample_df = float(moments.df.min())
    df = sample_df - (len(moments.mean) - optimum.rank)
    if moments.equal_count is None or df <= 0:
        return 1.0, math.inf
    return math.sqrt((sample_df + optimum.cost) / df), df


class Pooled(ErrorModel):
    """Ordinary least squares: one variance, estimated from all the residuals."""

    pools = True

    def covariance(self, optimum: Optimum) -> Covariance:
        root = optimum.root * math.sqrt(self.unit_variance(optimum))
        return Covariance(root, self.residual_df(optimum))

    def lack_of_fit(self, optimum: Optimum, tested: Optimum) -> TestResult | None:
        return self.classical_f(optimum, tested)

    def rao(self, optimum: Optimum, tested: Optimum) -> TestResult | None:
        if _rao(self.moments, optimum) is None:
            return None
        return _rao(self.moments, refit(optimum, _own_weights(self.moments)))

    @cached_property
    def test_whitening(self) -> Whitening:
        return self.whitening if self.whitening.basis is None else Whitening(self.whitening.scale)

    @cached_property
    def mean_covariance(self) -> MeanCovariance:
        moments = self.moments
        df = np.full(len(moments.mean), moments.pure_df)
        return MeanCovariance(moments.pooled / moments.count, self._shared, df)


class Clustered(Pooled):
    """One time course at each setting. Its residuals, summed as a whole, measure its noise."""

    def covariance(self, optimum: Optimum) -> Covariance:
        course = self.moments.course
        assert course is not None
        pulls = np.zeros((course.settings, optimum.rank))
        np.add.at(pulls, course.setting, optimum.basis * optimum.residuals[:, None])
        # As in the jackknife, each pull is that on the fit without its own run.
        blocks = np.split(
            optimum.basis[course.setting.argsort()], np.cumsum(np.bincount(course.setting))[:-1]
        )
        own = np.array([np.eye(optimum.rank) * (1 + 1e-6) - each.T @ each for each in blocks])
        return Covariance(
            optimum.root @ solve_each(own, pulls).T, course.settings - 1.0, hotelling=True
        )


class KnownVariance(ErrorModel):
    """Weighted least squares with known variances."""

    def covariance(self, optimum: Optimum) -> Covariance:
        return Covariance(optimum.root, math.inf)

    def lack_of_fit(self, optimum: Optimum, tested: Optimum) -> TestResult | None:
        return chi_square_test("χ² on the known variances", optimum.cost, _misfit_df(optimum))

    def rao(self, optimum: Optimum, tested: Optimum) -> None:
        return None

    @cached_property
    def test_whitening(self) -> Whitening:
        return self.whitening

    @cached_property
    def mean_covariance(self) -> MeanCovariance:
        return MeanCovariance(1 / self.weights, self._shared, np.full(len(self.weights), np.inf))


class Reweighted(KnownVariance):
    """Known variances, with a fit on other weights."""

    def covariance(self, optimum: Optimum) -> Covariance:
        return Covariance(self.influence(optimum), math.inf)

    def lack_of_fit(self, optimum: Optimum, tested: Optimum) -> TestResult | None:
        return super().lack_of_fit(tested, tested)

    @cached_property
    def _known(self) -> KnownVariance:
        return KnownVariance(self.moments, self.moments.known_variance)

    @cached_property
    def test_whitening(self) -> Whitening:
        return self._known.whitening

    @cached_property
    def mean_covariance(self) -> MeanCovariance:
        return self._known.mean_covariance


@dataclass(frozen=True, eq=False)
class Independent(ErrorModel):
    """Independent runs of unequal variance, on constant, smoothed or estimated weights."""

    # How much of each weight comes from that point's own sample variance: 1 in EWLS.
    own_share: Array | float = 0.0
    # Whether the weights are the points' own sample variances, unsmoothed.
    own_variances: bool = False

    def covariance(self, optimum: Optimum) -> Covariance:
        if self.classical:
            if not self.own_variances:
                return Covariance(optimum.root, math.inf)
            widening, df = _rao_widening(self.moments, optimum)
            return Covariance(optimum.root, df, interval_factor=widening, region_df=math.inf)
        means = self.mean_covariance
        # Weights that follow their own points' noise make the plain sandwich too small.
        inflation = 1 + 4 * self.own_share * (1 - optimum.leverage) / means.df
        common = np.ones(means.common.shape[1])
        dfs = np.append(means.df, common * self.moments.pure_df)
        return Covariance(self.influence(optimum), dfs, np.append(inflation, common))

    def lack_of_fit(self, optimum: Optimum, tested: Optimum) -> TestResult | None:
        return self._welch_james.test(tested)

    @cached_property
    def test_whitening(self) -> Whitening:
        if self.own_variances and self.whitening.basis is None:
            return self.whitening
        return _own_weights(self.moments)

    @cached_property
    def _welch_james(self) -> WelchJames:
        return WelchJames(self.moments.variance_df)


class _CommonNumbers(ErrorModel):
    correlated = True

    @cached_property
    def mean_covariance(self) -> MeanCovariance:
        moments = self.moments
        own = np.where(moments.measured, 0.0, moments.variance / moments.count)
        common = np.hstack([moments.by_replication, self._shared])
        return MeanCovariance(own, common, moments.variance_df)


class Generalised(_CommonNumbers):
    """Generalised least squares on the sample covariance of the replications."""

    @cached_property
    def whitening(self) -> Whitening:
        scale = self.test_whitening.scale
        common = self.mean_covariance.common * scale[:, None]
        basis, singular, _ = np.linalg.svd(common, full_matrices=False)
        return Whitening(scale, basis, 1 / singular - 1)

    @property
    def singular(self) -> bool:
        gain = self.whitening.gain
        return gain is None or not self.moments.measured.all() or not gain.max() < 1e5

    @cached_property
    def pure_error(self) -> float:
        return self.moments.pure_df

    def covariance(self, optimum: Optimum) -> Covariance:
        widening, df = _rao_widening(self.moments, optimum)
        if self.classical:
            factors = {"interval_factor": widening, "region_factor": widening}
            return Covariance(optimum.root, df, hotelling=True, **factors)
        return Covariance(optimum.root * widening, df, hotelling=True)

    def lack_of_fit(self, optimum: Optimum, tested: Optimum) -> TestResult | None:
        return _rao(self.moments, optimum)

    rao = lack_of_fit


def _directions(sources: Array, k: int, moments: Moments) -> tuple[float, float]:
    """The trace of M = sourcesᵀ · sources, the covariance of k residuals, and how many equal
    directions its noise is worth. That is Huynh and Feldt's figure, for each block of runs.
    """
    gram = sources @ sources.T if len(sources) < sources.shape[1] else sources.T @ sources
    trace, df, blocks = float(np.trace(gram)), moments.median_df, moments.blocks
    rough = trace**2 / (float((gram**2).sum()) + 1e-300) / blocks
    each = ((df + 1) * rough - 2) / (df - rough) if df > rough + 1e-9 else k
    return trace, float(np.clip(blocks * (each if df > 1 else rough), 1, k))


def sandwich_test(cost: float, sources: Array, k: int, moments: Moments) -> TestResult:
    """Q/tr M, as an F."""
    name = "F for correlated steps" if moments.course else "F for common random numbers"
    trace, d = _directions(sources, k, moments)
    return f_test(name, cost / trace if trace else math.inf, d, d * moments.median_df)


class Sandwich(_CommonNumbers):
    """Diagonal weights, with the sample covariance of the replications in the middle."""

    def covariance(self, optimum: Optimum) -> Covariance:
        return Covariance(self.influence(optimum), self.moments.shared_df, hotelling=True)

    def lack_of_fit(self, optimum: Optimum, tested: Optimum) -> TestResult | None:
        sources = self._sources(optimum.basis)
        if (sources**2).sum() <= optimum.rounding**2:
            if optimum.exact:
                return None
            sources = 0 * sources
        return sandwich_test(optimum.cost, sources, _misfit_df(optimum), self.moments)

    def _sources(self, basis: Array) -> Array:
        """Each source of noise as a row, whitened and with a basis projected out."""
        means = self.mean_covariance
        alone = np.flatnonzero(means.own)
        sources = np.zeros((len(alone), len(means.own)))
        sources[np.arange(len(alone)), alone] = np.sqrt(means.own[alone])
        whitened = self.whitening(np.vstack([means.common.T, sources]))
        return whitened - whitened @ basis @ basis.T

    @cached_property
    def _uncommon_share(self) -> float:
        """The whitened variance that is left when a smooth trend takes up the common noise."""
        points = len(self.weights)
        trend = self.whitening(np.stack([np.ones(points), self.moments.mean]))
        trend = np.linalg.qr(trend.T)[0][:, : max(1, min(2, points - 1))]
        trace, directions = _directions(self._sources(trend), points, self.moments)
        # Along a time course it lies in few directions, each of which a parameter could follow.
        spare = directions if self.moments.course else max(points - trend.shape[1], 1)
        return max(trace / spare, 1e-16)

    def deviance(self, optimum: Optimum) -> float:
        return 0.0 if optimum.exact else optimum.cost / self._uncommon_share
