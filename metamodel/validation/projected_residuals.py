"""Cook and Tsai's projected residuals.

The residuals of a nonlinear curve are biased, to second order, along its second derivatives in the
parameters. With P the projection on the first and second derivatives together, (I − P)e is free
of that bias, and behaves as the residuals of a linear model do.
"""

import numpy as np
import pandas as pd

from curves.operations import Array
from metamodel.estimation.formula.ellipsoid import second_derivatives
from metamodel.solver.optimum import Optimum
from metamodel.support.numerics import dot
from metamodel.validation.evidence import Evidence


def projected_residuals(evidence: Evidence) -> pd.DataFrame:
    estimate, optimum = evidence.estimate, evidence.left_out.optimum
    errors, scale = estimate.noise.errors, optimum.problem.whiten.scale
    basis = np.hstack([optimum.basis, _bends(optimum)])
    projected = optimum.residuals - basis @ (optimum.residuals @ basis)
    leverage, spare = dot(basis, basis), len(basis) - basis.shape[1]
    if errors.moments.noise_measured:
        variance = errors.mean_covariance.scaled(scale).outside(basis)
    else:
        variance = (1 - leverage) * (projected @ projected) / spare
    nothing_left = (leverage > 1 - 1e-8) | (variance <= optimum.rounding**2)
    columns = {
        "residual": projected / scale,
        "standardised": np.where(nothing_left, np.nan, projected / np.sqrt(variance)),
    }
    return estimate.runs.space.table(estimate.runs.inputs, columns)


def _bends(optimum: Optimum) -> Array:
    """An orthonormal basis of the second derivatives, outside the tangent plane."""
    points, problem = len(optimum.fitted), optimum.problem
    if problem.is_linear or optimum.exact or points <= optimum.rank:
        return np.empty((points, 0))
    noise = np.sqrt(optimum.cost / (points - optimum.rank))
    second = second_derivatives(optimum, noise)[np.triu_indices(optimum.rank)]
    second = second - second @ optimum.basis @ optimum.basis.T
    _, sizes, directions = np.linalg.svd(second, full_matrices=False)
    # The rest is the error of the differences.
    return directions[sizes > max(1e-5 * sizes[0], 1e-8, 1e4 * problem.model.precision)].T
