"""The Welch–James test of lack of fit, for weights from each point's own sample variance.

With A = Σ (1 − h)²/ν, Johansen's form refers Q/(k + 2A − 6A/(k + 2)) to F(k, k(k + 2)/(3A)). That
fails with few runs or many points; there Q is simulated with the Jacobian held fixed.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from curves.operations import Array
from metamodel.estimation.distributions import TestResult, f_test
from metamodel.solver.levenberg import solve_each
from metamodel.solver.optimum import Optimum
from metamodel.support.numerics import dot

_DRAWS = 1999
_LEAST_DRAWS = 199
_FEWEST_REACHING = 5
_MOST_CELLS = 500_000
_BATCH_CELLS = 200_000
_MOST_PRODUCTS = 2_000_000
# A fall in Q of this many times √n is far below its spread from draw to draw.
_NEGLIGIBLE = 0.01


@dataclass(frozen=True, eq=False)
class WelchJames:
    df: Array

    def test(self, optimum: Optimum) -> TestResult:
        points = len(self.df)
        k = max(points - optimum.rank, 1)
        spread = float((1 - optimum.leverage) ** 2 @ (1 / self.df))
        statistic = optimum.cost / (k + 2 * spread - 6 * spread / (k + 2))
        test = f_test("Welch–James F", statistic, k, k * (k + 2) / (3 * spread))
        runs = self.df.min() + 1
        if runs >= 10 and points <= 2 * runs:
            return test
        pvalue = _tail(self._simulate(optimum.basis), optimum.cost)
        return TestResult("Welch–James, simulated", statistic, test.df, pvalue)

    def _simulate(self, basis: Array) -> Array:
        rank, costs = basis.shape[1], []
        direct = basis.size * rank <= _MOST_PRODUCTS
        products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1) if direct else 0
        for stored in _draws(self.df.astype(float).tobytes()):
            means, weights = (values.astype(float) for values in stored)
            if direct:
                normal = (weights @ products).reshape(len(weights), rank, rank)
                residuals = means - solve_each(normal, (weights * means) @ basis) @ basis.T
            else:
                residuals = _by_conjugate_gradients(basis, weights, means)
            costs.append(dot(weights * residuals, residuals))
        return np.concatenate(costs)


@lru_cache(maxsize=1)
def _draws(packed: bytes) -> list[tuple[Array, Array]]:
    """Standard normal means and the weights of χ² variances, the same for every curve."""
    df = np.frombuffer(packed)
    rng, points = np.random.default_rng(0), len(df)
    count = int(np.clip(_MOST_CELLS // points, _LEAST_DRAWS, _DRAWS))
    size = max(_BATCH_CELLS // points, 1)
    shapes = [(min(size, count - first), points) for first in range(0, count, size)]
    # Single precision halves what a large design holds in memory.
    return [
        (
            rng.standard_normal(shape, np.float32),
            (df / rng.chisquare(df, shape)).astype(np.float32),
        )
        for shape in shapes
    ]


def _by_conjugate_gradients(basis: Array, weights: Array, means: Array) -> Array:
    """The residuals of each row's weighted regression, where its normal matrix costs too much."""
    residuals, pull = means, (weights * means) @ basis
    direction = pull
    for _ in range(basis.shape[1]):
        change, size = direction @ basis.T, dot(pull, pull)
        step = size / dot(weights * change, change)
        residuals = residuals - step[:, None] * change
        if np.mean(step * size) < _NEGLIGIBLE * np.sqrt(len(basis)):
            break
        pull = (weights * residuals) @ basis
        direction = pull + (dot(pull, pull) / size)[:, None] * direction
    return residuals


def _tail(simulated: Array, observed: float) -> float:
    """The share of draws that reach `observed`, continued past the largest few as a power law.

    Without that, no misfit could have a p-value below one over the draws, nor fail a strict level.
    Hill's index, from the top twentieth, errs towards large p where the true tail is lighter.
    """
    reaching = int((simulated >= observed).sum())
    if reaching >= _FEWEST_REACHING:
        return (1 + reaching) / (1 + len(simulated))
    centre = np.median(simulated)
    top = np.sort(simulated - centre)[::-1][: len(simulated) // 20 + 1]
    index = 1 / np.mean(np.log(top[:-1] / top[-1]))
    share = _FEWEST_REACHING / (1 + len(simulated))
    return float(share * ((observed - centre) / top[_FEWEST_REACHING - 1]) ** -index)
