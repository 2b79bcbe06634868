"""The binomial likelihood as a least-squares problem, in the signed roots of the deviance.

For a share y of trials with the chance p, the deviance of a trial is D = 2 ∫ (y − t)/V(t) dt from p
to y, where V(t) = t(1 − t). With V kept above a floor, D is finite and smooth where a curve passes
0 or 1. There it is drawn back, unless the share is at that limit too.
"""

from dataclasses import dataclass

import numpy as np

from curves.operations import Array
from metamodel.solver.problem import Problem

# A root this small has lost its digits, and is as good as the plain standardised residual.
_NEAR = 1e-5


def _chances(shares: Array, values: Array) -> Array:
    beyond = ((shares == 0) & (values < 0)) | ((shares == 1) & (values > 1))
    return np.where(beyond, shares, values)


def _integral(shares: Array, end: Array, floor: float) -> Array:
    inside = np.minimum(np.maximum(end, floor), 1 - floor)
    beyond = (end - inside) * (shares - (end + inside) / 2) / floor
    return shares * np.log(inside) + (1 - shares) * np.log1p(-inside) + beyond


def share_deviance(shares: Array, values: Array, floor: float) -> Array:
    gain = _integral(shares, shares, floor) - _integral(shares, _chances(shares, values), floor)
    return np.maximum(2 * gain, 0)


@dataclass(frozen=True, eq=False)
class ShareProblem(Problem):
    """The whitening's scale is the root of the trials."""

    floor: float = 1e-12

    @property
    def solvable(self) -> tuple[int, ...]:
        return ()

    def _roots(self, values: Array) -> Array:
        return np.sign(self.y - values) * np.sqrt(share_deviance(self.y, values, self.floor))

    def residuals(self, theta: Array) -> Array:
        return self.whiten(self._roots(self.predict(theta)))

    def jacobian(self, theta: Array, *, rough: bool = False) -> Array:
        values = self.predict(theta)
        roots, chances = self._roots(values), _chances(self.y, values)
        variance = np.maximum(chances * (1 - chances), self.floor)
        near = np.where(self.y % 1, variance**-0.5, 0.0)
        slope = np.where(np.abs(roots) > _NEAR, (self.y - chances) / roots / variance, near)
        return self.whiten(self.gradient(theta, rough=rough) * slope[..., None, :])
