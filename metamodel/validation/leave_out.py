"""Leaving out one design point at a time, on diagonal weights.

From the single regression, with leverage h and whitened residual e, the deleted residual is
(ȳ − f)/(1 − h) and the deleted estimate θ̂ − Φ g e/(1 − h). Points of high leverage are refitted.
"""

from dataclasses import dataclass, replace

import numpy as np

from curves.operations import Array
from metamodel.estimation.noise.error_models import MeanCovariance
from metamodel.solver.levenberg import levenberg_marquardt
from metamodel.solver.optimum import Optimum
from metamodel.support.numerics import dot

# Above this leverage the single regression is a poor stand-in for a refit.
_REFIT_ABOVE = 0.9
# Within this of a leverage of 1, the other points say nothing about a point.
_ALONE = 1e-8
_BATCH_CELLS = 200_000


@dataclass(frozen=True, eq=False)
class LeftOut:
    """By point, on the scale of the fit. NaN where the point cannot be left out."""

    optimum: Optimum
    # ȳ less its prediction from the other points.
    residuals: Array
    # θ̂ less the estimate without the point, as points × parameters.
    shifts: Array
    refitted: Array

    def batches(self) -> list[Array]:
        return _batches(self.refitted, len(self.residuals))

    def t_statistics(self, means: MeanCovariance) -> Array:
        """Each deleted residual over its standard deviation, for means with this covariance."""
        optimum = self.optimum
        scale, residuals = optimum.problem.whiten.scale, optimum.residuals.copy()
        means = means.scaled(scale)
        spread = np.sqrt(np.maximum(means.outside(optimum.basis), 0))
        for rows in self.batches():
            spread[rows] = self._refitted_spread(rows, means)
            residuals[rows] = (self.residuals * scale)[rows]
        # With no noise left, a miss is either rounding or decisive.
        silent = (spread <= optimum.rounding) & (np.abs(residuals) <= 30 * optimum.rounding)
        return np.where(silent | np.isnan(self.residuals), np.nan, residuals / spread)

    def _refitted_spread(self, rows: Array, means: MeanCovariance) -> Array:
        problem, each = self.optimum.problem, np.arange(len(rows))
        jacobians = problem.jacobian(self.optimum.theta - self.shifts[rows])[:, problem.limits.free]
        jacobians = jacobians / (np.abs(jacobians).max(axis=2, keepdims=True) + 1e-300)
        left_out = jacobians[each, :, rows].copy()
        jacobians[each, :, rows] = 0.0
        weights = -dot(np.linalg.pinv(jacobians, rcond=1e-14), left_out[:, None, :])
        weights[each, rows] = 1.0
        return np.sqrt(weights**2 @ means.own + ((weights @ means.common) ** 2).sum(axis=1))


def _batches(rows: Array, points: int) -> list[Array]:
    size = max(_BATCH_CELLS // points, 1)
    return [rows[first : first + size] for first in range(0, len(rows), size)]


def leave_out(optimum: Optimum, refit: bool) -> LeftOut:
    problem, leverage = optimum.problem, optimum.leverage
    spare = np.where(leverage < 1 - _ALONE, 1 - leverage, np.nan)
    residuals = (problem.y - optimum.fitted) / spare
    shifts = optimum.basis @ optimum.root.T * (optimum.residuals / spare)[:, None]
    wanted = (refit or leverage > _REFIT_ABOVE) & ~np.isnan(spare) & (not problem.is_linear)
    refitted = np.flatnonzero(wanted)
    for rows in _batches(refitted, len(leverage)):
        without = replace(problem, keep=np.arange(len(leverage)) != rows[:, None])
        ends = levenberg_marquardt(
            without,
            np.tile(optimum.theta, (len(rows), 1)),
            iterations=100 if refit else 12 if optimum.regular else 4,
            tolerance=1e-14 if refit else 1e-5,
            eliminate=True,
        )
        shifts[rows] = optimum.theta - ends.theta
        missed = problem.y[rows] - problem.predict(ends.theta)[np.arange(len(rows)), rows]
        residuals[rows] = np.where(np.isfinite(missed), missed, np.nan)
    return LeftOut(optimum, residuals, shifts, refitted)
