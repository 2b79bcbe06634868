"""The bound on a curve's error at the design points, and the runs that would tighten it.

With d the half-width of a mean's Bonferroni interval, the true mean is within |ȳ − f| + d of the
curve, and at least |ȳ| − d from zero. Nothing here depends on how the curve was chosen.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from curves.operations import Array
from metamodel.estimation.distributions import t_upper
from metamodel.estimation.noise.moments import FEW_RUNS, Moments
from metamodel.support.possible import ANYTHING, Possible
from metamodel.support.tolerance import Tolerance


@dataclass(frozen=True, eq=False)
class Bound:
    """By point, in the units of y. `margin` is d, and is infinite without replicates."""

    mean: Array
    fitted: Array
    margin: Array
    count: Array
    # How much nearer than `margin` the interval ends below the mean, and above it.
    spared: tuple[Array | float, Array | float] = (0.0, 0.0)

    @cached_property
    def miss(self) -> Array:
        return np.abs(self.mean - self.fitted)

    @cached_property
    def absolute(self) -> Array:
        low, high = self.spared
        return self.margin + np.maximum(
            self.fitted - self.mean - low, self.mean - self.fitted - high
        )

    @cached_property
    def relative(self) -> Array:
        least = np.abs(self.mean) - self.margin + self.spared[0]
        return np.where(least > 0, self.absolute / least, np.where(self.absolute, np.inf, 0.0))

    def meets(self, tolerance: Tolerance) -> Array:
        return tolerance.met_by(self.relative, self.absolute)

    def runs_needed(self, tolerance: Tolerance) -> Array:
        """If the curve is right, both the miss and the margin shrink as the root of the runs."""
        shrink = tolerance.shrinkage(np.abs(self.mean), self.absolute, self.margin)
        return np.where(self.meets(tolerance), self.count, np.ceil(self.count / shrink**2))


def error_bound(
    moments: Moments,
    fitted: Array,
    alpha: float,
    *,
    pool: bool,
    exact: bool,
    possible: Possible = ANYTHING,
) -> Bound:
    """`exact` says that the curve meets every mean to within rounding."""
    variance, df = moments.steady(pool)
    stderr = np.sqrt(variance / moments.count + moments.shared_variance)
    margin = np.where(df > 0, t_upper(df, alpha / (2 * len(df))) * stderr, np.inf)
    if moments.dispersion:
        return _of_shares(moments, moments.count / moments.dispersion.most, fitted, alpha)
    # Runs that all rest at a limit vary no more than those of the quietest other point.
    resting = np.isin(moments.mean, (possible.low, possible.high)) & (moments.count >= FEW_RUNS)
    if resting.any() and moments.measured.any():
        quietest = (margin * np.sqrt(moments.count))[moments.measured].min()
        margin = np.where(resting, np.minimum(margin, quietest / np.sqrt(moments.count)), margin)
    if moments.noiseless and exact:
        margin, fitted = np.zeros(len(df)), np.where(moments.mean == 0, 0.0, fitted)
    return Bound(moments.mean, fitted, margin, moments.runs.count)


def _of_shares(moments: Moments, trials: Array, fitted: Array, alpha: float) -> Bound:
    """By Clopper and Pearson's interval, which has a width even at 0 and 1."""
    tail, shares = alpha / (2 * len(trials)), np.array([1 - moments.mean, moments.mean])
    ends = special.betaincinv(trials * shares + 1, trials * (1 - shares), 1 - tail)
    reach = np.where(shares < 1, ends - shares, 0.0)
    margin = reach.max(axis=0)
    return Bound(moments.mean, fitted, margin, moments.runs.count, tuple(margin - reach))
