"""An optimum together with its uncertainty: the Predictor behind a Fit, by the delta method."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from curves.curve import Curve
from curves.operations import Array
from curves.ranges import span_of
from metamodel.data import Experiment
from metamodel.estimation.formula.faults import Fault, faults_of, separation
from metamodel.estimation.formula.per_level import on_known_levels
from metamodel.estimation.formula.soundness import soundness_of
from metamodel.estimation.noise.binomial import Binomial
from metamodel.estimation.noise.covariance import Covariance
from metamodel.estimation.noise.noise_model import Noise
from metamodel.estimation.noise.run_noise import run_variance, trials_of_run
from metamodel.estimation.predictor import RunNoise, Soundness, Term, Uncertainty
from metamodel.solver.optimum import Optimum
from metamodel.support.formatting import number
from metamodel.support.numerics import quietly
from metamodel.support.possible import Possible

# In Pearson's χ², far less than one stray success would give.
_NO_MISFIT = 1e-3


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

    @cached_property
    def possible(self) -> Possible:
        """A chance whose curve never reaches 0 or 1 has the logit's own intervals."""
        possible = self.noise.possible
        exact = self.noise.plain.dispersion and is_natural(self.curve, self.theta, possible)
        return replace(possible, exact=bool(exact))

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
        if self.separates:
            return (separation(self.curve.parameters),)
        if self.known_faults is None:
            return faults_of(self.optimum, self.curve.parameters)
        return tuple(fault for fault in self.known_faults if fault.kind != "pole")

    @cached_property
    def separates(self) -> bool:
        """Whether a chance leaps from 0 to 1 where too few points lie to say how steeply."""
        optimum = self.optimum
        if not self.noise.plain.dispersion or optimum.cost > _NO_MISFIT:
            return False
        return bool(np.count_nonzero(optimum.problem.y % 1) < self.free.sum())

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
        if isinstance(errors, Binomial):
            return _chance_notes(errors, self.optimum)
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
        return np.where(self.separates, np.inf, np.where(gradients.any(axis=1), stderr, 0.0))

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
        errors = np.concatenate([normal, -normal])[:count] @ (gradients @ covariance.root).T
        return self.possible.errors_within(self.values(x), errors) if self.possible else errors

    def run_noise(self, x: Array) -> RunNoise:
        noise, errors, optimum = self.noise, self.noise.errors, self.optimum
        if not errors.pools:
            return RunNoise(
                *run_variance(noise, x), optimum.problem.link, trials=trials_of_run(noise)
            )
        pooled = noise.plain.pooled if noise.controlled else errors.unit_variance(optimum)
        variance, df = (np.full(len(x), each) for each in (pooled, errors.residual_df(optimum)))
        return RunNoise(variance, df, optimum.problem.link, shared=not noise.controlled)

    def values(self, x: Array) -> Array:
        return self.possible.clip(self.curve.model.value(x.T, self.theta))

    def slopes(self, x: Array, index: int) -> Array:
        slopes = self.curve.model.slopes(x.T, self.theta)[index]
        if not self.possible:
            return slopes
        return np.where(self.possible.excludes(self.curve.model.value(x.T, self.theta)), 0, slopes)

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


def is_natural(curve: Curve, theta: Array, possible: Possible) -> bool:
    """Whether a curve keeps within the possible values by its shape, and is nowhere cut off."""
    if not curve.has_formula or curve.model.has_kinks:
        return False
    span = span_of(curve.computed_expression, dict(zip(curve.parameters, theta, strict=True)))
    return not possible.excludes(np.array(span)).any()


def _chance_notes(errors: Binomial, optimum: Optimum) -> tuple[str, ...]:
    if excess := errors.unexplained(optimum):
        return (
            f"The shares scatter about the curve with {number(excess[0], 3)} times the binomial "
            "variance, and the intervals allow for that dispersion. With one run at each point it "
            "cannot be told from a misfit.",
        )
    return ()


@lru_cache(maxsize=256)
def _index(names: tuple[str, ...]) -> pd.Index:
    """Making an index of text takes longer than a small fit does."""
    return pd.Index(names)
