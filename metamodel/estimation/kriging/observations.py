"""The means and their noise, as kriging and the growth of formulas take them.

The covariance of the means is diag(own) + common · commonᵀ. Only `own` sets the weights. The
common part moves neighbouring means together, so no smoothing removes it; it is carried through
to the predictions as uncertainty. Along a time course, what is left is still alike at near steps,
so `own` is raised until each stretch counts for no more than it tells.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from curves.operations import Array
from metamodel.estimation.noise.noise_model import Noise
from metamodel.estimation.noise.smoothing import steadied
from metamodel.region import spread_rows
from metamodel.support.links import IDENTITY, Link

# Means this precise, on the scale of a link, can predict their own variances without bias.
_PRECISE = 0.1
_MOST_FACTORS = 10


@dataclass(frozen=True, eq=False)
class Observations:
    """A row for each design point. `own` is zero where nothing measures the noise."""

    x: Array
    y: Array
    own: Array
    common: Array
    common_df: float
    count: Array
    # Whether there are no replicates, so that scatter about a smooth response counts as noise.
    unreplicated: bool
    link: Link = IDENTITY
    # For shares of trials, the smooth chances about which they were taken to this scale.
    about: Array | None = None

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: Array) -> "Observations":
        by_point = ["x", "y", "own", "common", "count", *["about"] * (self.about is not None)]
        return replace(self, **{name: getattr(self, name)[rows] for name in by_point})

    def thinned(self, most: int) -> "Observations":
        return self.take(spread_rows(self.x, most))

    @property
    def spread(self) -> float:
        """The size of the variation in the means, or of the means if they are all equal."""
        size = self.link.floor or float(np.abs(self.y).max()) or 1.0
        return max(float(self.y.std()), float(np.sqrt(np.median(self.own))), 1e-9 * size)

    @cached_property
    def log_jacobian(self) -> float:
        """What a deviance on this scale lacks of one in the units of y."""
        about = self.link.inverse(self.y) if self.about is None else self.about
        return 2 * float(np.log(np.abs(self.link.stretch(about))).sum())


def observe(
    noise: Noise, link: Link = IDENTITY, levels: Link = IDENTITY, about: Array | None = None
) -> Observations:
    """On the scale of `link`. The variances may follow the means on the scale of `levels`.

    Binomial shares are taken `about` smooth chances, which give their variances too.
    """
    moments = noise.original
    x, mean, count = moments.runs.inputs, moments.mean, moments.count
    common = np.zeros((len(mean), 0)) if moments.shared is None else moments.shared
    independent, common_df = np.ones(len(mean)), moments.pure_df
    memory = moments.memory
    if noise.errors.correlated and moments.measured.any() and moments.blocks == 1:
        factors, independent, left = _shared_noise(moments.by_replication)
        common, common_df = np.hstack([factors, common]), moments.median_df
        if course := moments.course:
            memory = course.memory(left[course.point, course.source])
    if about is not None and moments.dispersion:
        stretch, variance = link.stretch(about), moments.dispersion.factor * about * (1 - about)
        ratio = np.nan_to_num(np.sqrt(variance / moments.sample_variance), posinf=0)
        common = common * ratio[:, None] / stretch[:, None]
        y = link(about) + (mean - about) / stretch
        own = variance * independent * memory / count / stretch**2
        return Observations(x, y, own, common, common_df, count, False, link, about)
    own, stretch = np.zeros(len(mean)), link.stretch(mean)
    if moments.known_variance is not None:
        own = moments.known_variance / stretch**2
    elif moments.measured.any():
        errors = np.sqrt(moments.sample_variance / count) / np.abs(levels.stretch(mean))
        level = levels(mean) if levels != IDENTITY and np.median(errors) < _PRECISE else None
        own = steadied(x, moments.sample_variance * independent / stretch**2, moments.df, level)
    unreplicated, own = not (moments.noise_measured or moments.noiseless), own / count
    y, common = link(mean) + link.bias(mean, own), common / stretch[:, None]
    return Observations(x, y, own * memory, common, common_df, count, unreplicated, link)


def _shared_noise(table: Array) -> tuple[Array, Array, Array]:
    """The components that stand out from chance, the share of each variance that they leave, and
    what they leave of the standardised table.
    """
    size = np.sqrt((table**2).sum(axis=1))
    unit = table / np.where(size > 0, size, 1.0)[:, None]
    left, singular, right = np.linalg.svd(unit, full_matrices=False)
    points, df, squares = len(table), table.shape[1] - 1, singular**2
    kept = 1
    while kept < min(_MOST_FACTORS, df // 2, points // 2):
        rows, columns = points - kept, df - kept
        # The largest that independent noise would give, by Marchenko and Pastur.
        edge = squares[kept:].sum() / (rows * columns) * (rows**0.5 + columns**0.5) ** 2
        if squares[kept] < max(1.2 * edge, 1e-12):
            break
        kept += 1
    loadings = left[:, :kept] * singular[:kept]
    spent = df * points / max((df - kept) * (points - kept), 0.5)
    left_over = np.clip((1 - (loadings**2).sum(axis=1)) * spent, 1e-8, 1.0)
    return loadings * size[:, None], left_over, unit - loadings @ right[:kept]
