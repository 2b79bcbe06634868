"""One curve fitted to many responses at once."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from curves.curve import generic_inputs, standard_form
from curves.errors import InputError
from curves.lookup import CurveLike, resolve
from curves.operations import Array
from metamodel.data.arrays import input_matrix
from metamodel.estimation.formula import parameters
from metamodel.estimation.formula.fitting import check_fittable
from metamodel.estimation.formula.parameters import Bounds, Values
from metamodel.solver.levenberg import Batch, levenberg_marquardt
from metamodel.solver.problem import Problem, Whitening
from metamodel.solver.search import search
from metamodel.support.arguments import check_whole
from metamodel.support.floats import floats
from metamodel.support.formatting import counted, listed
from metamodel.support.immutable import Result
from metamodel.support.numerics import dot, quietly

# Batches of about this many values stay in the processor's cache.
_BATCH_CELLS = 15_000
# So many searches that find nothing better clear the rows that fit suspiciously badly.
_PATIENCE = 4


@dataclass(frozen=True, eq=False, repr=False)
class Fits(Result):
    """The result of `fit_many`, with a row for each response. Its arrays are read-only.

    Attributes
    ----------
    names : tuple of str
        The parameters, in the order of the columns of `params`.
    params : ndarray
        The estimates. A row with missing values, or with no fit, holds NaN.
    converged : ndarray of bool
        Whether each fit ended in a minimum.
    sse : ndarray
        Each sum of squared residuals, after division by `sigma`.

    Examples
    --------
    >>> print(mm.fit_many([1, 2, 3], [[2, 4, 6], [3, 6, 9]], "a*x"))
    2 fits of a; 2 converged.
    """

    names: tuple[str, ...]
    params: Array
    converged: Array
    sse: Array

    def __str__(self) -> str:
        return (
            f"{counted(len(self.sse), 'fit')} of {listed(self.names)}; "
            f"{int(self.converged.sum()):,} converged."
        )


@quietly
def fit_many(
    x: ArrayLike,
    ys: ArrayLike,
    curve: CurveLike,
    *,
    sigma: ArrayLike | None = None,
    start: Values | None = None,
    bounds: Bounds | None = None,
    fixed: Values | None = None,
    seed: int = 0,
) -> Fits:
    """Fit one curve to many responses at once.

    It is fastest for rows that are alike, such as repeats of one experiment, but they need not be.

    Parameters
    ----------
    x : array_like
        The inputs: a value for each point, or a column for each input.
    ys : array_like
        A row for each response, with a value for each point.
    curve : str, Curve or callable
        A catalogue name, a formula, a curve or a function ``f(x, a, b, ...)``.
    sigma : float or array_like, optional
        The standard deviation at each point, the same for every row.
    start : mapping or sequence, optional
        Starting values, by name or in order. None are needed.
    bounds : mapping, optional
        ``(lower, upper)`` by name, with None for an open side.
    fixed : mapping, optional
        Values by name, for parameters that are not to be fitted.
    seed : int, default 0
        Seeds the search for starts.

    Returns
    -------
    Fits

    Examples
    --------
    >>> x = np.arange(1.0, 6)
    >>> mm.fit_many(x, [2 * x**0.5, 3 * x**2], "power").params.round(6).tolist()
    [[2.0, 0.5], [3.0, 2.0]]
    """
    check_whole("seed", seed, 0)
    inputs, responses, scale = _checked(x, ys, sigma)
    order = np.lexsort(inputs.T[::-1])
    points = np.ascontiguousarray(inputs[order].T)
    calling = parameters.calling_for(start, bounds, fixed)
    resolved = resolve(curve, generic_inputs(len(points)), points, calling=calling)
    limits = parameters.limits_for(resolved, bounds, fixed)
    usable = np.asarray(np.isfinite(responses).all(axis=1))
    whiten = Whitening(scale[order])
    problem = Problem(resolved.model, points, responses[usable][:, order], whiten, limits)
    check_fittable(resolved, problem)
    size = len(resolved.parameters)
    params, sse = np.full((len(usable), size), np.nan), np.full(len(usable), np.nan)
    converged = np.zeros(len(usable), bool)
    if usable.any():
        hints = parameters.start_values(resolved, limits, start)
        found = _Rows(problem, seed, resolved.user_defined, hints).solve()
        fitted = np.isfinite(found.cost)
        rows = np.flatnonzero(usable)[fitted]
        theta = found.theta[fitted]
        if not limits.bounded and not fixed and len(theta):
            theta = np.array([standard_form(resolved, row) for row in theta])
        params[rows] = theta
        sse[rows], converged[rows] = found.cost[fitted], found.converged[fitted]
    return Fits(resolved.parameters, params, converged, sse)


def _checked(x: Any, ys: Any, sigma: Any) -> tuple[Array, Array, Array]:
    inputs, responses = input_matrix(x), np.atleast_2d(floats(ys, "ys"))
    if responses.ndim != 2 or responses.shape[1] != len(inputs):
        raise InputError(
            f"Each row of ys needs one value for each of the {len(inputs)} rows of x, but ys has "
            f"shape {responses.shape}."
        )
    noise = floats(1.0 if sigma is None else sigma, "sigma")
    if noise.shape not in ((), (len(inputs),)) or not (np.isfinite(noise) & (noise > 0)).all():
        raise InputError("sigma must be a positive number, or one for each x.")
    return inputs, responses, np.broadcast_to(1 / noise, len(inputs))


class _Rows:
    """Rows that are alike share one start. Once one proves to differ, each gets its own search."""

    def __init__(
        self, problem: Problem, seed: int, thorough: bool, hints: dict[int, float]
    ) -> None:
        self.problem, self.seed, self.thorough, self.hints = problem, seed, thorough, hints
        count, size = len(problem.y), problem.model.size
        self.found = Batch(np.zeros((count, size)), np.full(count, np.inf), np.zeros(count, bool))
        self.searched = np.zeros(count, bool)
        whitened = problem.whiten(problem.y - problem.y.mean(axis=1, keepdims=True))
        self.variation = dot(whitened, whitened) + 1e-300
        self.shapes = whitened / np.sqrt(self.variation)[:, None]

    def solve(self) -> Batch:
        problem, found = self.problem, self.found
        start = problem.limits.start(self.hints)
        if start is None:
            typical = int(np.argsort(self.shapes @ self.shapes.mean(axis=0))[len(found.cost) // 2])
            self._search(typical)
            start = found.theta[typical]
        self._descend(np.flatnonzero(~self.searched), start)
        if problem.is_linear:
            return found
        audited = self._suspects()[:_PATIENCE]
        differ = any(self._search(row) for row in audited)
        for row in np.flatnonzero((differ | ~found.converged) & ~self.searched).tolist():
            self._search(row)
        return found

    def _suspects(self) -> list[int]:
        """Rows that miss by more than noise of one size would explain, the worst first."""
        cost, spare = self.found.cost, self.problem.y.shape[1] - self.problem.limits.free.sum()
        settled = self.found.converged & ~self.searched
        if spare < 1 or not settled.any():
            return []
        # The best rows show the noise if a tenth of them are right; searched rows, if none is.
        least = cost[self.searched].min(initial=np.quantile(cost[settled], 0.1))
        noise = least / special.chdtri(spare, 0.9)
        limit = 1.3 * noise * special.chdtri(spare, 0.01 / len(cost)) + 1e-20 * self.variation
        rows = np.flatnonzero(settled & (cost > limit))
        # Rows may differ in size, or in how much of them the curve explains.
        by_size, by_share = (rows[np.argsort(-key[rows])] for key in (cost, cost / self.variation))
        return list(dict.fromkeys(np.column_stack([by_share, by_size]).ravel().tolist()))

    def _search(self, row: int) -> bool:
        """Whether the search did better than the row had done."""
        self.searched[row] = True
        single = replace(self.problem, y=self.problem.y[row])
        optimum = search(single, self.seed, thorough=self.thorough, hints=self.hints)
        found, before = self.found, self.found.cost[row]
        if optimum is None or optimum.cost > before * (1 + 1e-6):
            return False
        found.theta[row], found.cost[row] = optimum.theta, optimum.cost
        found.converged[row] = optimum.stationary
        return optimum.cost < before * (1 - 1e-3) and optimum.regular

    def _descend(self, rows: Array, start: Array) -> None:
        found = self.found
        for part in np.array_split(rows, 1 + len(rows) * self.problem.y.shape[1] // _BATCH_CELLS):
            if not len(part):
                continue
            starts = np.tile(start, (len(part), 1))
            problem = self.problem.rows(part)
            starts, _ = problem.solve_linear(starts, problem.eliminable)
            ends = levenberg_marquardt(problem, starts, iterations=60, tolerance=1e-8)
            found.theta[part], found.cost[part] = ends.theta, ends.cost
            found.converged[part] = ends.converged
