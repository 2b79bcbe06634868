"""The covariance of the estimates, with the degrees of freedom of any combination of them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from curves.operations import Array
from metamodel.estimation.distributions import TestResult, f_quantile, f_test
from metamodel.support.numerics import norms

# With more sources of noise than this, every combination has ample degrees of freedom.
_MANY_SOURCES = 2000


@dataclass(frozen=True, eq=False)
class Covariance:
    """Cov = A diag(inflation) Aᵀ, where column i of A, `influence`, is one source of noise.

    `df` is one number, or one for each source, to be combined by Satterthwaite's rule.
    """

    influence: Array
    df: Array | float
    inflation: Array | float = 1.0
    # Classical inference widens intervals, and sometimes regions, beyond its standard errors.
    interval_factor: float = 1.0
    region_factor: float = 1.0
    region_df: float | None = None
    # Whether the whole matrix was estimated from replications, which calls for Hotelling's T².
    hotelling: bool = False

    @property
    def _inflated(self) -> Array:
        return self.influence * np.sqrt(self.inflation)

    @cached_property
    def root(self) -> Array:
        """R with Cov = R Rᵀ and no more columns than rows."""
        wide = self._inflated
        return wide if wide.shape[1] <= len(wide) else np.asarray(np.linalg.qr(wide.T, "r")).T

    @property
    def matrix(self) -> Array:
        return self.root @ self.root.T

    def stderr(self, gradients: Array) -> Array:
        small = self.influence.shape[1] <= 50  # Then compressing it costs more than it saves.
        return norms(gradients @ (self._inflated if small else self.root))

    def df_of(self, gradients: Array) -> Array:
        if not isinstance(self.df, np.ndarray):
            return np.full(len(gradients), self.df)
        if len(self.df) > _MANY_SOURCES and len(gradients) > len(self.influence):
            return np.full(len(gradients), self.least_df)
        shares = gradients @ self.influence
        shares = (shares / norms(shares)[:, None]) ** 2
        return np.nan_to_num(1 / (shares**2 @ (1 / self.df)), nan=np.inf)

    @cached_property
    def least_df(self) -> float:
        return float(self.df_of(np.eye(len(self.influence))).min())

    def _joint(self, dimensions: int) -> tuple[float, float]:
        """The quadratic form is `factor` times an F on `dimensions` and `df`."""
        df = self.least_df if self.region_df is None else self.region_df
        factor = dimensions * self.region_factor**2
        if self.hotelling and df >= dimensions:
            return factor * df / (df - dimensions + 1), df - dimensions + 1
        return factor, 0.0 if self.hotelling else df

    def critical(self, dimensions: int, level: float) -> float:
        """The bound on the quadratic form within the Scheffé ellipsoid."""
        factor, df = self._joint(dimensions)
        return factor * f_quantile(dimensions, df, level)

    def distance(self, chosen: Array, difference: Array) -> float:
        """The quadratic form of a difference in the chosen parameters."""
        root = self.root[chosen]
        scale = norms(root)
        scale[scale == 0] = 1.0
        root, difference = root / scale[:, None], difference / scale
        solution = np.linalg.lstsq(root, difference, rcond=1e-14)[0]
        missed = difference - root @ solution
        # No noise in some direction means that any difference there is decisive.
        outside = missed @ missed > 1e-6 * (difference @ difference)
        return math.inf if outside else float(solution @ solution)

    def test(self, chosen: Array, difference: Array) -> TestResult | None:
        factor, df = self._joint(len(chosen))
        statistic = self.distance(chosen, difference) / factor
        return f_test("Test of the stated values", statistic, len(chosen), df) if df > 0 else None
