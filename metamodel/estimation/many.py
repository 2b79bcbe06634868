"""One curve fitted to many responses at once."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from curves.curve import generic_inputs
from curves.errors import InputError
from curves.lookup import CurveLike, resolve
from curves.operations import Array
from metamodel.arguments import check_whole
from metamodel.data.arrays import floats, input_matrix
from metamodel.estimation.fitting import check_fittable
from metamodel.estimation.parameters import Bounds, Values, limits_for, start_values
from metamodel.formatting import Printable, counted, listed
from metamodel.solver.levenberg import Batch, levenberg_marquardt
from metamodel.solver.problem import Problem, Whitening, dot, quietly
from metamodel.solver.search import search

# Batches of about this many values stay in the processor's cache.
_BATCH_CELLS = 15_000
# A row that misses by this many times the typical squared error may be in a false minimum.
_SUSPECT = 6
# So many searches in a row that find nothing better clear the remaining suspects.
_PATIENCE = 3


@dataclass(frozen=True, eq=False, repr=False)
class Fits(Printable):
    """A row for each response. `params` is NaN in a row with missing values or with no fit."""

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
    """Fit each row of `ys`, with one `sigma` for each `x`. Rows need not resemble each other."""
    check_whole("seed", seed, 0)
    inputs, responses, scale = _checked(x, ys, sigma)
    order = np.lexsort(inputs.T[::-1])
    points = np.ascontiguousarray(inputs[order].T)
    resolved = resolve(curve, generic_inputs(len(points)), points)
    limits = limits_for(resolved, bounds, fixed)
    usable = np.asarray(np.isfinite(responses).all(axis=1))
    problem = Problem(
        resolved._model, points, responses[usable][:, order], Whitening(scale[order]), limits
    )
    check_fittable(resolved, problem)
    size = len(resolved.parameters)
    params, sse = np.full((len(usable), size), np.nan), np.full(len(usable), np.nan)
    converged = np.zeros(len(usable), bool)
    if usable.any():
        hints = start_values(resolved, limits, start)
        found = _Rows(problem, seed, resolved.family == "custom", hints).solve()
        fitted = np.isfinite(found.cost)
        rows = np.flatnonzero(usable)[fitted]
        theta = found.theta[fitted]
        if resolved._standard and not bounds and not fixed and len(theta):
            theta = np.array([resolved._standard(row) for row in theta])
        params[rows], sse[rows], converged[rows] = (
            theta,
            found.cost[fitted],
            found.converged[fitted],
        )
    for values in (params, converged, sse):
        values.flags.writeable = False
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
    """Each search for one row's optimum gives a start from which the doubtful rows try again."""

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
            typical = int((self.shapes @ self.shapes.mean(axis=0)).argmax())
            self._search(typical)
            start = found.theta[typical]
        self._descend(np.flatnonzero(~self.searched), start)
        idle = 0
        while not problem.is_linear and len(doubtful := self._doubtful(idle < _PATIENCE)):
            row = int(doubtful[(found.cost / self.variation)[doubtful].argmax()])
            if self._search(row):
                idle = 0
                self._descend(self._doubtful(True), found.theta[row])
            else:
                idle += 1
        return found

    def _doubtful(self, with_poor_fits: bool) -> Array:
        doubtful = ~self.found.converged
        if with_poor_fits:
            share = self.found.cost / self.variation
            # Searched rows show what a true optimum leaves, even if most rows are stuck.
            usual = np.median(share[self.searched]) if self.searched.any() else np.inf
            doubtful |= share > _SUSPECT * min(usual * 2, np.median(share), 0.01) + 1e-20
        return np.flatnonzero(doubtful & ~self.searched)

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
        return optimum.cost < before * (1 - 1e-6)

    def _descend(self, rows: Array, start: Array) -> None:
        found = self.found
        for part in np.array_split(rows, 1 + len(rows) * self.problem.y.shape[1] // _BATCH_CELLS):
            if not len(part):
                continue
            starts = np.tile(start, (len(part), 1))
            problem = self.problem.rows(part)
            starts, _ = problem.solve_linear(starts, problem.eliminable)
            ends = levenberg_marquardt(problem, starts, iterations=60, tolerance=1e-8)
            better = ends.cost < found.cost[part]
            found.theta[part[better]], found.cost[part[better]] = (
                ends.theta[better],
                ends.cost[better],
            )
            found.converged[part[better]] = ends.converged[better]
