"""An optimum together with its uncertainty: the Predictor behind a Fit, by the delta method."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from curves.curve import Curve
from curves.operations import Array
from metamodel.data import Experiment
from metamodel.estimation.formula.faults import Fault, faults_of
from metamodel.estimation.formula.per_level import on_known_levels
from metamodel.estimation.formula.soundness import soundness_of
from metamodel.estimation.noise.covariance import Covariance
from metamodel.estimation.noise.noise_model import Noise
from metamodel.estimation.noise.run_noise import run_variance
from metamodel.estimation.predictor import RunNoise, Soundness, Term, Uncertainty
from metamodel.solver.optimum import Optimum
from metamodel.support.numerics import quietly


@dataclass(frozen=True, eq=False)
class Estimate:
    curve: Curve
    optimum: Optimum
    noise: Noise
    seed: int = 0
    remarks: tuple[str, ...] = ()
    # What was diagnosed before, as in a saved fit.
    known_faults: tuple[Fault, ...] | None = None

    step = 1e-5
    cost = 1

    @property
    def runs(self) -> Experiment:
        return self.noise.runs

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

    @cached_property
    @quietly
    def soundness(self) -> Soundness:
        model = on_known_levels(self.curve, self.runs)
        return soundness_of(model, self.theta, self.runs, self.noise.original.mean)

    @cached_property
    @quietly
    def search_faults(self) -> tuple[Fault, ...]:
        if self.known_faults is None:
            return faults_of(self.optimum, self.curve.parameters)
        return tuple(fault for fault in self.known_faults if fault.kind != "pole")

    @property
    def faults(self) -> tuple[Fault, ...]:
        pole = self.soundness.pole
        return self.search_faults + ((Fault("pole", pole),) if pole else ())

    @cached_property
    def unidentified(self) -> Array:
        kinds, faults = ("not_identified", "at_infinity"), self.search_faults
        names = {name for fault in faults if fault.kind in kinds for name in fault.parameters}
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
        if not errors.residual_df(self.optimum) and errors.unweighted:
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
    def uncertainty_of(self, gradients: Array) -> Uncertainty:
        df = self.covariance.df_of(np.where(self.free, gradients, 0.0))
        return Uncertainty(self.stderr_of(gradients), df, self.covariance.interval_factor)

    def uncertainty(self, *terms: Term) -> Uncertainty:
        parts = [self.gradients(x) * np.reshape(weight, (-1, 1)) for x, weight in terms]
        return self.uncertainty_of(np.sum(parts, axis=0))

    def simultaneous(self, level: float) -> float:
        """Scheffé's."""
        return math.sqrt(self.covariance.critical(max(self.optimum.rank, 1), level))

    def draws(self, x: Array, count: int, rng: np.random.Generator) -> Array:
        """From a multivariate t, in pairs of opposite sign."""
        gradients, covariance = np.nan_to_num(self.gradients(x)), self.covariance
        differences = gradients - gradients[0]
        if np.isinf(self.stderr_of(differences)).any():
            return np.full((count, len(gradients)), np.inf)
        df = min(float(np.median(covariance.df_of(differences[:3000][1::30]))), 1e9)
        df, half = (df if df > 0 else covariance.least_df), (count + 1) // 2
        normal = rng.standard_normal((half, covariance.root.shape[1]))
        normal *= covariance.interval_factor * np.sqrt(df / rng.chisquare(df, (half, 1)))
        return np.concatenate([normal, -normal])[:count] @ (gradients @ covariance.root).T

    def run_noise(self, x: Array) -> RunNoise:
        noise, errors, optimum = self.noise, self.noise.errors, self.optimum
        if not errors.pools:
            return RunNoise(*run_variance(noise, x), optimum.problem.link)
        pooled = noise.plain.pooled if noise.controlled else errors.unit_variance(optimum)
        variance, df = (np.full(len(x), each) for each in (pooled, errors.residual_df(optimum)))
        return RunNoise(variance, df, optimum.problem.link, shared=not noise.controlled)

    def values(self, x: Array) -> Array:
        return self.curve.model.value(x.T, self.theta)

    def slopes(self, x: Array, index: int) -> Array:
        return self.curve.model.slopes(x.T, self.theta)[index]

    @cached_property
    @quietly
    def fitted(self) -> Array:
        """The curve at the design points, in the units of y."""
        return self.values(self.runs.inputs)

    def gradients(self, x: Array) -> Array:
        """Of the curve at each of the points `x`, as rows."""
        return self.curve.model.jacobian(x.T, self.theta).T

    def series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values.copy(), _index(self.curve.parameters).view(), name=name, copy=False)


@lru_cache(maxsize=256)
def _index(names: tuple[str, ...]) -> pd.Index:
    """Making an index of text takes longer than a small fit does."""
    return pd.Index(names)
