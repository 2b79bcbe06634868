"""Growing a sum: add the term that pays most, polish, and drop the terms that no longer pay."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np
from scipy.spatial.distance import cdist

from curves.operations import Array
from metamodel.estimation.kriging.member import CurveTrend
from metamodel.estimation.kriging.observations import Observations
from metamodel.region import InputSpace
from metamodel.selection.growth.shapes import Places, Shape, table_of
from metamodel.selection.growth.terms import MOST_FACTORS, Fitter, Product, Solved, Sum
from metamodel.support.numerics import in_single_precision, least
from metamodel.support.price import price_of_parameter, small_sample_price

# The prices of a factor and of a pair of inputs, in parameters. The more pieces there are to
# choose from, the more one of them gains by luck.
_FACTOR, _PAIR = 0.15, 0.3
# Growth ends after this many terms in a row that do not gain this much.
_PATIENCE, _LEAST_GAIN = 3, 0.5
# Of equal terms the first is taken, so that rounding and the response's units do not decide.
_TIE, _TIE_IN_DEVIANCE = 1e-6, 1e-3
# For speed: the products that are projected in full, and the worth of a term, in prices, above
# which it is not tried without.
_SCORED, _SURELY_PAYS = 300, 4
# A formula may have this many points a parameter. A small design needs most of its points.
_POINTS_A_PARAMETER, _SMALL_SHARE, _SMALL_SIZE = 2.5, 0.6, 16
_MOST_PARAMETERS, _MOST_TERMS = 90, 55


@dataclass(frozen=True, eq=False)
class Stage:
    """A sum on the way, with τ² and a criterion that compares across scales. Less is better."""

    solved: Solved
    data: Observations
    misfit: float
    criterion: float

    @property
    def sum(self) -> Sum:
        return self.solved.sum


def _first_least(values: Array) -> int:
    return int(np.argmax(values <= values.min() + _TIE_IN_DEVIANCE))


class Grower:
    def __init__(
        self, space: InputSpace, shapes: Sequence[Shape], data: Observations, probes: Array
    ) -> None:
        """`probes` are settings all over the region, at which a sum must stay well determined."""
        names = space.names
        self._names, self._shapes, self._data = names, shapes, data
        self._probes = Places(names, probes)
        self._neighbours = cdist(space.embedded(probes), space.embedded(data.x)).argmin(axis=1)
        self._fitter = Fitter(data, Places(names, data.x))
        table = table_of(shapes, self._fitter.places, [shape.t for shape in shapes])
        self._table = np.nan_to_num(table, posinf=0, neginf=0)
        self._rough = in_single_precision(self._table)
        self._squares = self._rough**2
        self._costs = np.array([bool(each.role) + _PAIR * each.feature.paired for each in shapes])
        self._price, points = price_of_parameter(len(data)), len(data)
        most = max(points / _POINTS_A_PARAMETER, min(_SMALL_SHARE * points, _SMALL_SIZE))
        self._most = min(most, points - 2, _MOST_PARAMETERS)
        self._patience = _PATIENCE
        if space.categorical.all() and data.own.all():
            # Nothing lies between labels, so each may have a value of its own.
            self._most = self._patience = min(points, _MOST_PARAMETERS)

    def grow(self, base: CurveTrend | None, breadth: int) -> list[Stage]:
        """Each stage that bettered all before it, from a constant or a curve. The best is last.

        `breadth` is how many of the most promising terms are fitted at each step.
        """
        empty = Sum(self._names, (), np.zeros(0), () if base else ((),), np.zeros(0), base)
        scale = np.full(len(self._data), 1 / self._data.spread)
        if not (solved := self._fitter.solve(empty, scale)):
            return []
        stage = self._reweighted(self._stage(solved), steps=6)
        path, idle = [stage], 0
        for _ in range(2 * _MOST_TERMS):
            promising = islice(self._extensions(stage), breadth)
            options = [self._tried(found, stage, 2) for found in promising]
            if not any(options):
                break
            fitted = list(filter(None, options))
            stage = fitted[_first_least(np.array([each.criterion for each in fitted]))]
            pruned = self._pruned(stage := self._reweighted(stage, steps=3))
            idle = 0 if pruned.criterion < path[-1].criterion - _LEAST_GAIN else idle + 1
            # Terms that do not pay yet stay for a while, as they may pay together.
            if not idle:
                path.append(stage := pruned)
            elif idle == self._patience:
                break
        path[-1] = self._pruned(self._reweighted(path[-1], steps=12), newest=True)
        return path

    def _stage(self, solved: Solved) -> Stage:
        misfit, deviance = self._fitter.misfit(solved)
        found, points = solved.sum, len(self._data)
        pieces = _FACTOR * sum(map(len, found.products))
        pieces += _PAIR * sum(shape.feature.paired for shape in found.shapes)
        fitted = float(np.mean(misfit / (misfit + self._fitter.noise)))
        luck = fitted * small_sample_price(found.size, points)
        criterion = deviance + self._price * (found.size + pieces) + luck
        criterion += self._straying(solved)
        return Stage(solved, self._data, misfit, criterion + self._data.log_jacobian)

    def _straying(self, solved: Solved) -> float:
        """How much less certain the terms are over the region than at the runs, in parameters."""
        found = solved.sum
        terms = found.tables(self._probes)[0][found.factors].prod(axis=1)
        spread = np.linalg.solve(solved.triangle.T, terms * solved.scale[self._neighbours])
        excess = len(self._data) * float((spread**2).sum(axis=0).mean()) - len(found.products)
        return max(excess, 0.0) if math.isfinite(excess) else math.inf

    def _tried(self, found: Sum, before: Stage, steps: int) -> Stage | None:
        solved = self._fitter.solve(found, before.solved.scale)
        return self._stage(self._fitter.polish(solved, steps)) if solved else None

    def _reweighted(self, stage: Stage, steps: int) -> Stage:
        solved = self._fitter.solve(stage.sum, (self._fitter.noise + stage.misfit) ** -0.5)
        return self._stage(self._fitter.polish(solved, steps)) if solved else stage

    def _pruned(self, stage: Stage, newest: bool = False) -> Stage:
        """The term just added is spared unless `newest`: it may pay once another has joined it."""
        while (count := len(stage.sum.products) - (not newest)) > 0:
            found, inverse = stage.sum, np.linalg.inv(stage.solved.triangle)
            loss = found.coefficients**2 / (inverse**2).sum(axis=1)
            uses = np.bincount(found.factors.ravel(), minlength=len(found.shapes) + 1)
            own = np.isin(found.factors, found.free[uses[found.free] == 1]).sum(axis=1)
            worth = (loss / (self._price * (1 + own)))[:count]
            if not found.base:
                worth[found.products.index(())] = np.inf
            if worth.min() > _SURELY_PAYS:
                break
            trial = self._tried(found.without(_first_least(worth)), stage, 3)
            if not trial or trial.criterion >= stage.criterion:
                break
            stage = trial
        return stage

    def _extensions(self, stage: Stage) -> Iterator[Sum]:
        """Products of a part of some term and one more shape, the most promising first."""
        solved, found = stage.solved, stage.sum
        if found.size + 1 > self._most or len(found.products) >= _MOST_TERMS:
            return
        parts = (
            combinations(each, size) for each in found.products for size in range(MOST_FACTORS)
        )
        parents: list[Product] = sorted({()}.union(*parts))
        rows = np.array([solved.values[list(each)].prod(axis=0) for each in parents]) * solved.scale
        # The shapes in use come after the fresh ones, and the last of those is the constant 1.
        costs = np.append(self._costs, np.zeros(len(solved.values)))
        costs = np.where(found.size + 1 + np.floor(costs) > self._most, np.inf, costs)
        depth = _FACTOR * np.array([len(each) + 1 for each in parents])
        prices = self._price * (1 + costs + depth[:, None])
        parent, shape, gain = self._gains(solved, rows, prices)
        points, share = len(self._data), np.minimum(gain / solved.cost, 1 - 1e-12)
        worth = -points * np.log1p(-share) if stage.misfit else gain
        worth = worth * (1 - _TIE * (shape + parent / len(parents)))
        seen: set[object] = set()
        for best in np.argsort(prices[parent, shape] - worth)[:40]:
            product, k = parents[parent[best]], int(shape[best]) - len(self._shapes)
            new = self._shapes[shape[best]] if k < 0 else None
            kind = (product, new.feature, new.template) if new else (product, k)
            if kind in seen or not gain[best] > 0 or np.isinf(costs[shape[best]]):
                continue
            seen.add(kind)
            yield found.plus((*product, k) if 0 <= k < len(found.shapes) else product, new)

    def _gains(self, solved: Solved, parents: Array, prices: Array) -> tuple[Array, Array, Array]:
        """Places among `parents` and the shapes, and how much of the cost each product removes.

        A rough gain, which allows only for the parent, picks the products to project in full.
        """
        basis, fresh = self._fitter.tangent(solved), len(self._table)
        residuals = solved.residuals * solved.scale
        residuals = residuals - basis @ (residuals @ basis)
        rows, (misses,) = in_single_precision(parents), in_single_precision(residuals[None])
        squares, in_use = rows**2, in_single_precision(solved.values)
        against = np.vstack([rows * misses, squares, basis.T.astype(np.float32) * rows[0]])
        products = np.hstack([against @ self._rough.T, against @ in_use.T])
        pull, overlap, known = np.split(products, [len(rows), 2 * len(rows)])
        size = np.hstack([squares @ self._squares.T, squares @ in_use.T**2])
        share = overlap / squares.sum(axis=1)[:, None]
        centred = (pull - share * (rows @ misses)[:, None]) ** 2
        rough = np.fmax(pull**2 / size, centred / (size * (1 + 1e-5) - overlap * share))
        # Most of each single shape is in the sum already, so those allow for all of it.
        alone = pull[0] ** 2 / (size[0] * (1 + 1e-5) - (known**2).sum(axis=0))
        leaders = [
            least(-alone / prices[0], _SCORED),
            len(alone) + least(-(rough / prices)[1:].ravel(), _SCORED),
        ]
        parent, shape = np.divmod(np.concatenate(leaders), len(alone))
        columns = np.empty((len(shape), len(residuals)))
        columns[shape < fresh] = self._table[shape[shape < fresh]]
        columns[shape >= fresh] = solved.values[shape[shape >= fresh] - fresh]
        columns *= parents[parent]
        whole = np.einsum("ij,ij->i", columns, columns)
        new = whole - ((columns @ basis) ** 2).sum(axis=1)
        return parent, shape, np.where(new > 1e-9 * whole, (columns @ residuals) ** 2 / new, 0.0)
