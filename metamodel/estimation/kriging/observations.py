"""The means and their noise, as kriging and the growth of formulas take them.

The covariance of the means is diag(own) + common · commonᵀ. Only `own` sets the weights. The
common part moves neighbouring means together, so no smoothing removes it; it is carried through
to the predictions as uncertainty.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from curves.operations import Array
from metamodel.estimation.noise.noise_model import Noise
from metamodel.estimation.noise.smoothing import rank_basis

# Means this precise, relative to their size, can predict their own variances without bias.
_PRECISE = 0.1
# A log needs positive runs, or means that are well clear of zero.
_NOISIEST_LOG = 0.6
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
    logarithmic: bool = False

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: Array) -> "Observations":
        by_point = ("x", "y", "own", "common", "count")
        return replace(self, **{name: getattr(self, name)[rows] for name in by_point})

    def thinned(self, most: int) -> "Observations":
        return self if len(self) <= most else self.take(spread_rows(self.x, most))

    @property
    def spread(self) -> float:
        """The size of the variation in the means, or of the means if they are all equal."""
        size = 1.0 if self.logarithmic else float(np.abs(self.y).max()) or 1.0
        return max(float(self.y.std()), float(np.sqrt(np.median(self.own))), 1e-9 * size)

    @property
    def log_jacobian(self) -> float:
        """What a deviance on this scale lacks of one in the units of y."""
        return 2 * float(self.y.sum()) if self.logarithmic else 0.0


def spread_rows(x: Array, most: int) -> Array:
    """About `most` rows, by steps that cannot fall in with a grid, and the ends of each input."""
    places = (np.arange(most) * (np.sqrt(5) - 1) / 2 % 1 * len(x)).astype(int)
    if len(x) < 3 * most:
        places = np.random.default_rng(0).permutation(len(x))[:most]
    return np.union1d(places, [*x.argmin(axis=0), *x.argmax(axis=0)])


def observe(noise: Noise) -> list[Observations]:
    """On the scale of y, and on the log scale too if the means allow it."""
    moments = noise.original
    x, mean, count = moments.runs.inputs, moments.mean, moments.count
    common = np.zeros((len(mean), 0)) if moments.shared is None else moments.shared
    independent, common_df = np.ones(len(mean)), moments.pure_df
    if noise.errors.correlated and moments.measured.any():
        factors, independent = _shared_noise(moments.by_replication)
        common, common_df = np.hstack([factors, common]), moments.median_df
    unreplicated = not (moments.noise_measured or moments.noiseless)
    relative = np.sqrt(moments.sample_variance / count) / np.abs(mean)
    every_run = moments.runs.y is not None and (moments.runs.y > 0).all()
    clear = every_run or np.quantile(relative, 0.9) < _NOISIEST_LOG
    positive = bool((mean > 0).all() and clear)
    by_level = np.log(mean) if positive and np.median(relative) < _PRECISE else None

    def variance(unit: Array | float) -> Array:
        if moments.known_variance is not None:
            return moments.known_variance / count / unit
        if not moments.measured.any():
            return np.zeros(len(mean))
        own = moments.sample_variance * independent / unit
        return _steadied(x, own, moments.df, by_level) / count

    found = [Observations(x, mean, variance(1.0), common, common_df, count, unreplicated)]
    if positive and np.ptp(mean):
        own = variance(mean**2)
        logs = np.log(mean) + own / 2  # The log of a mean lies below the log of its expectation.
        found.append(
            replace(found[0], y=logs, own=own, common=common / mean[:, None], logarithmic=True)
        )
    return found


def _shared_noise(table: Array) -> tuple[Array, Array]:
    """The components that stand out from chance, and the share of each variance that they leave."""
    size = np.sqrt((table**2).sum(axis=1))
    unit = table / np.where(size > 0, size, 1.0)[:, None]
    left, singular, _ = np.linalg.svd(unit, full_matrices=False)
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
    return loadings * size[:, None], left_over


def _steadied(x: Array, variance: Array, df: Array, by_level: Array | None) -> Array:
    """Log variances, each drawn towards a smooth by as much as its own noise explains its miss."""
    usable = variance > 0
    half, count = df[usable] / 2, int(usable.sum())
    logs = np.log(variance[usable] * half) - special.digamma(half)
    chance = special.polygamma(1, half)
    bases = [rank_basis(x, min(most, max(count // 3, 1))) for most in (1, x.shape[1] + 1, 60)]
    if by_level is not None and count > 5:
        bases += [np.column_stack([basis, by_level]) for basis in bases]
    trials = []
    for basis in bases:
        weighted = basis[usable] / np.sqrt(chance)[:, None]
        fitted = basis @ np.linalg.lstsq(weighted, logs / np.sqrt(chance), rcond=1e-9)[0]
        misses, terms = (logs - fitted[usable]) ** 2, basis.shape[1]
        excess = (misses / chance).sum() - (count - terms)
        real = max(excess / (1 / chance).sum(), 0.0)
        deviance = (misses / (chance + real) + np.log(chance + real)).sum()
        trials.append((deviance + 3 * terms, fitted, real))
    _, fitted, real = min(trials, key=lambda trial: trial[0])
    steady = np.clip(fitted, fitted[usable].min(), fitted[usable].max())
    steady[usable] += real / (real + chance) * (logs - fitted[usable])
    steady = np.exp(steady)
    steady *= half @ (variance[usable] / steady[usable]) / half.sum()
    # Several runs that agree exactly show that there is little noise at their point.
    return np.where(~usable & (df >= 3), np.minimum(steady, steady[usable].min()), steady)
