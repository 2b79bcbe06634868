"""The settings that a decision chooses among, and the best of them, for any question that asks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from curves.errors import InputError
from curves.operations import Array
from metamodel.questions.limits import Limit
from metamodel.questions.quantities import Modelled, Quantity, Valued
from metamodel.region import InputSpace
from metamodel.region.search import Constraint, Heights, lowest, violation

_CLOUD, _ROUGH, _FEW = 2000, 300, 100


@dataclass(frozen=True, eq=False)
class Choices:
    """The part of a box that the runs fill, and where all the quantities are sound and defined.

    If held values leave nothing that is `filled`, it is the part where they are sound.
    """

    box: InputSpace
    quantities: Sequence[Quantity]
    filled: bool = True
    # Of the cloud of settings that a search starts from.
    size: int = _CLOUD

    @classmethod
    def for_all(
        cls, box: InputSpace, quantities: Sequence[Quantity], rough: bool = False
    ) -> "Choices":
        """A `rough` cloud is smaller, for a search in which each setting is dear."""
        for filled in (True, False):
            if len((choices := cls(box, quantities, filled, _ROUGH if rough else _CLOUD)).cloud):
                return choices
        caveats = [each.predictor.soundness.caveat for each in choices.modelled]
        raise InputError(
            f"There is no usable setting, with {box}, at which the metamodels are sound and the "
            f"formulas are defined. Check the formulas and any held values. {max(caveats)}".strip()
        )

    @property
    def modelled(self) -> list[Modelled]:
        return [each for each in self.quantities if isinstance(each, Modelled)]

    @cached_property
    def constraints(self) -> list[Constraint]:
        found: list[Constraint] = []
        for each in self.modelled:
            runs, soundness = each.predictor.runs, each.predictor.soundness
            if kept := [*dict.fromkeys(runs.region.restrictions * self.filled + soundness.cuts)]:
                found.append(partial(each.slack, kept))
        return found

    @cached_property
    def cloud(self) -> Array:
        """Settings all over, and the design points, which are there however thin the part is."""
        designs = [each.design_in(self.box, self.size // 4) for each in self.modelled]
        points = np.vstack([self.box.scattered(self.size, np.random.default_rng(0)), *designs])
        return np.unique(self.among(points), axis=0)

    def among(self, points: Array) -> Array:
        """Those of the points that are choices, once they are moved into the box and onto ties."""
        points = self.box.nearest(points)
        for each in self.modelled * self.filled:
            points = self.box.nearest(each.onto_runs(points, self.box))
        points = points[violation(self.constraints, points) == 0]
        return points[np.isfinite([each.values(points) for each in self.quantities]).all(axis=0)]

    def relief(self, quantity: Valued) -> float:
        """How much a quantity varies, whatever it does in a steep corner."""
        low, high = np.quantile(values := quantity.values(self.cloud), [0.1, 0.9])
        return float(max(high - low or np.ptp(values), 1e-6 * abs(high)) or 1.0)

    def best(
        self,
        objective: Valued,
        sign: int,
        limits: Sequence[Limit] = (),
        starts: Array | None = None,
    ) -> Array:
        """Where `sign` times the objective is least. If nothing meets the limits, the nearest."""
        scale = sign * self.relief(getattr(objective, "inner", objective))

        def heights(points: Array) -> Array:
            found = objective.values(points) / scale
            return np.where(np.isfinite(found), found, np.inf)

        constraints = [*self.constraints, *(each.slack for each in limits)]
        cloud = self._starts(heights, limits) if starts is None else starts
        best = lowest(self.box, heights, constraints, cloud)
        if violation(constraints, best[None])[0]:
            return self._nearest(
                heights, limits, np.vstack([best, self.cloud if starts is None else starts])
            )
        return best

    def _starts(self, heights: Heights, limits: Sequence[Limit]) -> Array:
        """A chance is dear to compute, so it is asked of the likeliest settings and a few more."""
        cloud, plain = self.cloud, [replace(each, required=None).slack for each in limits]
        if len(cloud) <= 2 * _FEW or all(each.required is None for each in limits):
            return cloud
        order = np.lexsort((heights(cloud), violation(plain, cloud)))
        return cloud[np.append(order[:_FEW], order[_FEW :: len(cloud) // _FEW])]

    def _nearest(self, heights: Heights, limits: Sequence[Limit], cloud: Array) -> Array:
        """The best of the nearest settings. An exact limit, such as a budget, comes first."""
        box, kept = self.box, self.constraints
        for exact in (True, False):
            if group := [each for each in limits if each.quantity.exact == exact]:

                def distances(points: Array, group: list[Limit] = group) -> Array:
                    squares = sum((each.shortfall(points) ** 2).sum(axis=1) for each in group)
                    return np.where(np.isinf(heights(points)), np.inf, np.sqrt(squares))

                nearest = lowest(box, distances, kept, cloud)
                kept = [*kept, *(each.eased_to(nearest).slack for each in group)]
                cloud = np.vstack([nearest, cloud])
        steps = np.diag(np.where(box.discrete, 1, box.span / 100))
        rivals = np.vstack([box.nearest(cloud[0] + np.vstack([steps, -steps])), cloud[1:]])
        rivals = rivals[(np.abs(rivals - cloud[0]) > 1e-3 * box.span).any(axis=1)]
        alone = not len(rivals) or violation(kept, rivals).all()
        return cloud[0] if alone else lowest(box, heights, kept, cloud[:1])
