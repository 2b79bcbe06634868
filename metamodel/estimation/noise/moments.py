"""The runs reduced to what every estimator needs: means, variances and counts by design point."""

import math
import statistics
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from curves.errors import InputError
from curves.operations import Array
from metamodel.data import Experiment
from metamodel.data.estimates import estimates
from metamodel.data.features import RunFeature
from metamodel.data.levels import moments as group_moments
from metamodel.estimation.noise.courses import Course, course_of
from metamodel.estimation.noise.smoothing import Smooth, smooth, steadied
from metamodel.support.formatting import listed
from metamodel.support.links import IDENTITY, Link

# Below this many runs a point's own variance is too rough to set its interval.
FEW_RUNS = 5
# A feature's variance is drawn towards the others' as if it were this many times rougher than it
# is, and then counts as this many times steadier.
_BORROWED = 3


def least_runs(feature: RunFeature) -> int:
    """The runs that a new design point should get."""
    return FEW_RUNS if feature.averages else max(FEW_RUNS, feature.fewest)


class Dispersion(NamedTuple):
    """How many times the binomial variance the runs have.

    Estimates allow for a `factor` only if it is evident. Tests allow for the `most` that the runs
    suggest, or an unnoticed one would pass for misfit. With one run of several trials at each
    point it cannot be `measured`.
    """

    factor: float = 1.0
    most: float = 1.0
    df: float = math.inf
    measured: bool = True


@dataclass(frozen=True, eq=False)
class Moments:
    """The variance of mean i is `sample_variance[i] / count[i]`, plus what `shared` adds."""

    runs: Experiment
    mean: Array
    count: Array
    df: Array
    # Zero where there is one run or no spread.
    sample_variance: Array
    # By run, its distance from its point's mean. None for a summary.
    deviations: Array | None
    # K, such that estimated control coefficients add K Kᵀ to the covariance of the means.
    shared: Array | None = None
    # The variance of a run, where it is known.
    known_variance: Array | None = None
    # Whether the replications were all copies, and so count as one run a point.
    noiseless: bool = False
    # None unless the means are binomial shares, for which `known_variance` is only a first guess.
    dispersion: Dispersion | None = None
    # In place of `by_replication`, where that would miss the error of control coefficients.
    jackknifed: Array | None = None

    @property
    def variance_known(self) -> bool:
        return self.known_variance is not None

    @property
    def noise_measured(self) -> bool:
        """Whether replicates or a known sigma say how large the noise is."""
        return self.variance_known or bool(self.measured.any())

    @property
    def are_plain_runs(self) -> bool:
        """Whether the deviations are measurements whose shape could matter, or be checked."""
        return self.runs.feature.averages and not (self.dispersion or self.runs.trials is not None)

    @cached_property
    def pure_df(self) -> float:
        return float(round(self.df.sum()))

    @cached_property
    def pooled(self) -> float:
        return float(self.df @ self.sample_variance) / self.pure_df if self.pure_df else np.nan

    @cached_property
    def measured(self) -> Array:
        return self.sample_variance > 0

    @cached_property
    def equal_count(self) -> int | None:
        return int(self.count[0]) if (self.count == self.count[0]).all() else None

    @cached_property
    def median_df(self) -> float:
        """Of the points that have a variance."""
        df = self.df if self.runs.trials is None else self.runs.rows_a_point - 1
        return statistics.median(df[self.measured & (df > 0)].tolist() or [0.0])

    @property
    def standardised(self) -> Array | None:
        """By run, its deviation in standard deviations of its point. None without replicates."""
        if self.deviations is None or not self.measured.any():
            return None
        scale = np.sqrt(np.where(self.measured, self.sample_variance, np.inf))
        return self.deviations / scale[self.runs.point]

    @cached_property
    def course(self) -> Course | None:
        return None if self.noiseless else course_of(self.runs, self.standardised)

    @cached_property
    def memory(self) -> float:
        """How many design points along a time course tell as much as one independent point."""
        deviations = self.standardised if self.course else None
        return self.course.memory(deviations) if self.course and deviations is not None else 1.0

    @property
    def blocks(self) -> int:
        """How many independent parts the correlated runs fall into."""
        return self.course.settings if self.course and self.course.separate else 1

    @property
    def shared_df(self) -> float:
        """Of what is estimated from correlated runs. It seldom rests on all blocks alike."""
        return self.median_df * max(self.blocks / 3, 1)

    @cached_property
    def smooth(self) -> Smooth:
        return smooth(self.runs.inputs, self.sample_variance, self.df)

    @cached_property
    def variance(self) -> Array:
        """The sample variances, with smoothed ones where there is one run or no spread."""
        if self.measured.all():
            return self.sample_variance
        return np.where(self.measured, self.sample_variance, self.smooth.variance)

    @cached_property
    def variance_df(self) -> Array:
        return self.df if self.measured.all() else np.where(self.measured, self.df, self.smooth.df)

    def steady(self, pool: bool) -> tuple[Array, Array]:
        """Variances and degrees of freedom, pooled or smoothed at points with few runs."""
        if self.known_variance is not None:
            return self.known_variance, np.full(len(self.mean), np.inf)
        own = self.measured & (self.count >= FEW_RUNS)
        if own.all() or not self.measured.any():
            return self.sample_variance, self.df
        variance, df = (
            (self.pooled, self.pure_df) if pool else (self.smooth.variance, self.smooth.df)
        )
        return np.where(own, self.sample_variance, variance), np.where(own, self.df, df)

    @property
    def shared_variance(self) -> Array | float:
        shared = 0.0 if self.shared is None else (self.shared**2).sum(axis=1)
        if self.jackknifed is None:
            return shared
        return shared + np.fmax((self.jackknifed**2).sum(axis=1) - self.variance / self.count, 0)

    @property
    def sources(self) -> Array:
        """By run, a code that it shares with those that it may be correlated with."""
        labels = self.course.source if self.course else self.runs.replication
        assert labels is not None
        return labels

    @cached_property
    def by_replication(self) -> Array:
        """D, as points × replications, with D Dᵀ the covariance of the means: S/r if balanced."""
        if self.jackknifed is not None:
            return self.jackknifed
        point, labels = self.runs.point, self.sources
        assert self.deviations is not None and point is not None
        table = np.zeros((len(self.mean), labels.max() + 1))
        table[point, labels] = self.deviations
        squares = np.einsum("ij,ij->i", table, table)
        squares = np.where(self.measured & (squares > 0), squares, np.inf)
        return table * np.sqrt(self.sample_variance / self.count / squares)[:, None]


def reduce_runs(runs: Experiment, link: Link = IDENTITY) -> Moments:
    if not runs.feature.averages:
        return _of_feature(runs, link)
    if runs.trials is not None and link != IDENTITY:
        raise InputError("A chance from trials takes no transform.")
    count, deviations, known = runs.count.astype(float), None, None
    mean, variance = runs.mean, np.where(count > 1, runs.sd, 0.0) ** 2
    if link != IDENTITY:
        mean, sd, _ = group_moments(*_transformed(runs, link))
        variance = np.where(count > 1, sd, 0.0) ** 2
    if runs.y is not None and runs.point is not None:
        deviations = link(runs.y) - mean[runs.point]
        if runs.trials is not None:
            deviations *= np.sqrt(runs.trials)
        if runs.sigma is not None:
            known = count / np.bincount(runs.point, runs.sigma**-2.0) / link.stretch(runs.mean) ** 2
    if not np.isfinite(variance + mean**2).all():
        raise InputError(f"The values of {runs.y_name} are too large to square. Rescale them.")
    variance = np.where(variance > (1e-14 * (np.abs(mean) + link.floor)) ** 2, variance, 0.0)
    return _checked(Moments(runs, mean, count, count - 1, variance, deviations, None, known))


def _checked(moments: Moments) -> Moments:
    if moments.pure_df and not moments.noise_measured:
        ones = np.ones(len(moments.mean))
        return replace(moments, count=ones, df=ones - 1, noiseless=True)
    return moments


def _of_feature(runs: Experiment, link: Link) -> Moments:
    """A transform applies to the percentile or the spread, and not to the single runs."""
    assert runs.y is not None and runs.point is not None
    value, sd, df, deviations = estimates(runs.feature, runs.y, runs.point)
    if not (defined := np.isfinite(link(value) + 1 / link.stretch(value))).all():
        raise InputError(
            f"The {link.name} transform cannot be used: {runs.y_name} is not positive at "
            f"{runs.where(int(defined.argmin()))}."
        )
    stretch, count = link.stretch(value), runs.count.astype(float)
    variance = np.nan_to_num(sd / stretch) ** 2
    if variance.any():
        # In skewed runs a point's own variance rises and falls with its value, which biases tests.
        variance = steadied(runs.inputs, variance, np.maximum(df / _BORROWED, 1), None)
        df = np.minimum(_BORROWED * df, count - 1)
    return _checked(
        Moments(runs, link(value), count, df, variance, deviations / stretch[runs.point])
    )


def relative_precision(runs: Experiment) -> Array:
    """By run, its known precision over the mean of those at its point."""
    assert runs.point is not None and runs.sigma is not None
    precision = runs.sigma**-2.0
    return precision / (np.bincount(runs.point, precision) / runs.count)[runs.point]


def weighted_by_sigma(moments: Moments) -> Moments:
    """Where the runs of a point differ in known precision, the precise ones count for more."""
    runs, deviations = moments.runs, moments.deviations
    assert runs.point is not None and deviations is not None
    weight = relative_precision(runs)
    shift = np.bincount(runs.point, weight * deviations) / moments.count
    deviations = deviations - shift[runs.point]
    variance = np.bincount(runs.point, weight * deviations**2) / np.maximum(moments.df, 1)
    return replace(
        moments, mean=moments.mean + shift, deviations=deviations, sample_variance=variance
    )


def _transformed(runs: Experiment, link: Link) -> tuple[Array, Array]:
    """Each run on the scale of the link, and its design point."""
    if runs.y is None or runs.rows is None or runs.point is None:
        raise InputError(
            f"The {link.name} transform needs the single runs; means and standard deviations "
            "do not determine it."
        )
    values = link(runs.y)
    if len(rows := np.unique(runs.rows[~np.isfinite(values)])):
        raise InputError(
            f"The {link.name} transform cannot be used: {runs.y_name} is "
            f"{'negative' if np.isfinite(link(np.zeros(1))) else 'not positive'} in "
            f"row{'s' * (len(rows) > 1)} {listed(rows)}."
        )
    return values, runs.point
