"""An optimum together with its uncertainty: what every question to a Fit starts from."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from curves.curve import Curve
from curves.operations import Array
from metamodel.data import Experiment
from metamodel.estimation.formula.faults import Fault
from metamodel.estimation.noise.covariance import Covariance
from metamodel.estimation.noise.noise_model import Noise
from metamodel.solver.optimum import Optimum
from metamodel.support.numerics import quietly


@dataclass(frozen=True, eq=False)
class Estimate:
    curve: Curve
    optimum: Optimum
    noise: Noise
    faults: tuple[Fault, ...]

    @property
    def runs(self) -> Experiment:
        return self.noise.plain.runs

    @property
    def theta(self) -> Array:
        return self.optimum.theta

    @property
    def free(self) -> Array:
        return self.optimum.problem.limits.free

    @cached_property
    @quietly
    def covariance(self) -> Covariance:
        return self.noise.errors.covariance(self.optimum)

    @property
    def pole(self) -> Fault | None:
        return next((fault for fault in self.faults if fault.kind == "pole"), None)

    @cached_property
    def unidentified(self) -> Array:
        kinds = ("not_identified", "at_infinity")
        names = {name for fault in self.faults if fault.kind in kinds for name in fault.parameters}
        return np.array([name in names for name in self.curve.parameters])

    @cached_property
    def stderr(self) -> Array:
        return np.where(self.unidentified, np.inf, self.stderr_of(np.eye(len(self.theta))))

    @cached_property
    @quietly
    def df(self) -> Array:
        return self.covariance.df_of(np.eye(len(self.theta)))

    @property
    @quietly
    def matrix(self) -> Array:
        matrix, unknown = self.covariance.matrix, np.isinf(self.stderr)
        matrix[unknown] = matrix[:, unknown] = np.nan
        matrix[unknown, unknown] = np.inf
        return matrix

    @property
    def notes(self) -> tuple[str, ...]:
        errors = self.noise.errors
        if not errors.residual_df(self.optimum) and errors.run_variance is None:
            return ("There are as many parameters as runs, so nothing measures the noise.",)
        if self.optimum.exact and len(self.optimum.fitted) > self.optimum.rank:
            return ("The fit is exact: the curve meets every mean to within rounding.",)
        if errors.correlated and self.covariance.least_df < self.optimum.rank:
            return ("There are too few replications for an ellipsoid or a simultaneous band.",)
        return ()

    @quietly
    def stderr_of(self, gradients: Array) -> Array:
        """Of quantities with these gradients in the parameters; infinite if they are left open."""
        gradients = np.where(self.free, gradients, 0.0)
        stderr = self.covariance.stderr(gradients)
        stderr[np.isnan(stderr) | self.optimum.undetermined(gradients)] = np.inf
        return np.where(gradients.any(axis=1), stderr, 0.0)

    @quietly
    def multiplier(self, gradients: Array, level: float, simultaneous: bool = False) -> Array:
        """How many standard errors an interval reaches on each side."""
        if simultaneous:
            critical = self.covariance.critical(max(self.optimum.rank, 1), level)
            return np.full(len(gradients), np.sqrt(critical))
        return self.covariance.t_multiplier(np.where(self.free, gradients, 0.0), (1 - level) / 2)

    @quietly
    def half_width(self, gradients: Array, level: float, simultaneous: bool = False) -> Array:
        stderr = self.stderr_of(gradients)
        reach = stderr * self.multiplier(gradients, level, simultaneous)
        return np.where(stderr == 0, 0.0, np.where(np.isnan(reach), np.inf, reach))

    def values(self, x: Array) -> Array:
        return self.curve.model.value(x, self.theta)

    def gradients(self, x: Array) -> Array:
        """Of the curve at each of the points `x`, shaped (inputs, points), as rows."""
        return self.curve.model.jacobian(x, self.theta).T

    def series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values.copy(), _index(self.curve.parameters).view(), name=name, copy=False)


@lru_cache(maxsize=256)
def _index(names: tuple[str, ...]) -> pd.Index:
    """Making an index of text takes longer than a small fit does."""
    return pd.Index(names)
