"""All the growth for one experiment: on which scales, from what, and how broadly."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from curves.operations import Array
from metamodel.estimation.kriging.member import CurveTrend
from metamodel.estimation.kriging.observations import Observations
from metamodel.region import Region
from metamodel.selection.growth.restarts import bettered, shapes_like
from metamodel.selection.growth.shapes import Shape, shapes_for
from metamodel.selection.growth.stepwise import Grower, Stage
from metamodel.selection.growth.terms import Sum
from metamodel.support.progress import Progress

# Formulas are grown on at most this many points, and then fitted to all.
MOST_GROWN_POINTS = 2000
# Each shorter formula that is shown has at most this share of the parameters of the one before.
_SHORTER, _MOST_SHORTER = 0.62, 4
# The settings at which a grown sum must stay well determined.
_PROBES = 192
# How many terms are tried at each step. Pairs among many inputs or points get fewer.
_BROAD, _NARROW, _IN_FOLDS = 6, 3, 1
_MANY_POINTS, FEW_INPUTS = 400, 6


@dataclass(frozen=True, eq=False)
class Growth:
    """`strongest` lists the inputs by their effect."""

    region: Region
    scales: Sequence[Observations]
    strongest: Array

    @cached_property
    def _shapes(self) -> list[Shape]:
        x = self.scales[0].thinned(MOST_GROWN_POINTS).x
        return shapes_for(self.region, x, self.strongest)

    def _grower(self, data: Observations, shapes: Sequence[Shape]) -> Grower:
        probes = self.region.survey(_PROBES)
        return Grower(self.region.space, shapes, data.thinned(MOST_GROWN_POINTS), probes)

    def _grown(
        self, data: Observations, base: CurveTrend | None, shapes: Sequence[Shape]
    ) -> list[Stage]:
        inputs, pairs = len(self.region.space), any(shape.feature.paired for shape in shapes)
        broad = inputs > 1 and not (pairs and (inputs > FEW_INPUTS or len(data) > _MANY_POINTS))
        return self._grower(data, shapes).grow(base, _BROAD if broad else _NARROW)

    def alone(self, curve: CurveTrend, data: Observations) -> Stage | None:
        """A curve with no terms, weighted as growth would weight it."""
        return next(iter(self._grower(data, []).grow(curve, 0)), None)

    def paths(self, bases: Sequence[CurveTrend], progress: Progress) -> list[list[Stage]]:
        """From nothing on each scale, and from each of the bases."""
        # With several inputs, only the better scale is worth more work, and with many a place.
        further = 1 if len(self.region.space) > 1 else len(self.scales)
        progress.expected = len(self.scales) + further * len(bases)
        paths = []
        for data in self.scales:
            paths.append(self._grown(data, None, self._shapes))
            progress.advance()
        ends = {k: path[-1].criterion for k, path in enumerate(paths) if path}
        for k in sorted(ends, key=ends.__getitem__)[:further]:
            data = self.scales[k]
            paths[k] = bettered(paths[k], partial(self._grown, data, None), self._shapes)
            for base in bases:
                paths.append(self._grown(data, base, shapes_like(paths[k][-1], self._shapes)))
                progress.advance()
        if len(self.region.space) > FEW_INPUTS and len(ends) > 1:
            del paths[max(ends, key=ends.__getitem__)]
        paths = [[stage for stage in path if any(stage.sum.products)] for path in paths]
        return [path for path in paths if path]

    def again(self, like: Stage, data: Observations, rows: Array) -> Sum | None:
        """What these design points alone would grow, from the same kinds of shape."""
        path = self._grower(data.take(rows), shapes_like(like, self._shapes)).grow(None, _IN_FOLDS)
        return path[-1].sum if path else None


def shorter_stages(paths: Sequence[list[Stage]]) -> list[Stage]:
    """A few stages on the way, each much shorter than the one before."""
    stages, found = [stage for path in paths for stage in path], list[Stage]()
    while stages and len(found) <= _MOST_SHORTER:
        found.append(min(stages, key=lambda each: each.criterion))
        stages = [each for each in stages if each.sum.size <= _SHORTER * found[-1].sum.size]
    return [stage for stage in found[1:] if all(stage is not path[-1] for path in paths)]
