"""The formulas that are grown for one experiment, and the surface that is blended from them.

Each is made when it is first asked for, and then kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice

import numpy as np

from curves.operations import Array
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.kriging import blending
from metamodel.estimation.kriging.blend import Blend
from metamodel.estimation.kriging.member import CurveTrend, Entrant, Member
from metamodel.estimation.kriging.observations import Observations
from metamodel.estimation.kriging.scales import scales_of
from metamodel.estimation.noise.noise_model import Noise
from metamodel.region import Region
from metamodel.selection.candidates import Comparison
from metamodel.selection.growth.formulas import Grown, as_formula
from metamodel.selection.growth.restarts import bettered, shapes_like
from metamodel.selection.growth.shapes import MOST_INPUTS_IN_PAIRS, Shape, shapes_for
from metamodel.selection.growth.stepwise import Grower, Stage
from metamodel.selection.growth.terms import Sum
from metamodel.selection.laws.forms import Law
from metamodel.selection.laws.found import Laws, shorter
from metamodel.support.numerics import quietly
from metamodel.support.progress import Progress

# Formulas are grown on at most this many points, and then fitted to all.
MOST_GROWN_POINTS = 2000
# How many of the leading curves enter the surface, with folds and without.
_CURVES_IN_FOLDS, _CURVES_BY_LIKELIHOOD = 2, 12
# Each shorter formula that is shown has at most this share of the parameters of the one before.
_SHORTER = 0.62
_MOST_SHORTER = 4
_LEADING_LAWS = 4
# The settings at which a grown sum must stay well determined.
_PROBES = 192
# How many terms are tried at each step. One input, many inputs and large designs make do with fewer.
_BROAD, _NARROW, _IN_FOLDS = 6, 3, 1
_MANY_POINTS, _FEW_INPUTS = 400, 6


@dataclass(frozen=True, eq=False)
class Ensemble:
    """`leaders` are the sound fits of the other candidates, the best first."""

    noise: Noise
    asked: Comparison
    leaders: Sequence[Estimate]

    @cached_property
    def _scales(self) -> list[Observations]:
        return scales_of(self.noise)

    @property
    def _region(self) -> Region:
        return self.noise.runs.region

    @property
    def _written(self) -> list[Estimate]:
        return [each for each in self.leaders if each.curve.has_formula]

    @cached_property
    def _kriging(self) -> list[Entrant]:
        return blending.kriging_entrants(self._region.space, self._scales)

    @cached_property
    def _strongest(self) -> Array:
        return np.argsort(np.prod([each.member.kernel.lengths for each in self._kriging], 0))

    @cached_property
    def _search(self) -> Laws:
        data, like = self._scales[0], blending.evenest([each.member for each in self._kriging])
        # Weights that followed the means themselves would favour the low ones.
        unit = like.data.link.stretch(like.values(data.x) if len(data) <= _MANY_POINTS else data.y)
        return Laws(self._region, replace(data, own=like.data.own * unit**2), unit, self._strongest)

    @property
    def _grows(self) -> bool:
        return self.asked.grows and bool(np.ptp(self._scales[0].y))

    @cached_property
    @quietly
    def _laws(self) -> list[Grown]:
        """The leading laws that make a clean fit, and then some shorter ones."""
        ranked = self._search.ranked if self._grows else []
        leading = islice(filter(None, map(self._law, ranked[: 3 * _LEADING_LAWS])), _LEADING_LAWS)
        return [*leading, *filter(None, map(self._law, shorter(ranked)[:2]))]

    def _law(self, law: Law) -> Grown | None:
        if law.size == 1 and not law.form.atoms:  # The catalogue has the constant.
            return None
        trend = self._search.written(law)
        data = blending.scale_for(trend, self._kriging, self._region).data
        path = self._grower(data, []).grow(trend, 0)
        grown = self._formula(path[-1]) if path else None
        return grown and replace(grown, nats=law.nats, luck=self._search.luck(law))

    @cached_property
    def _shapes(self) -> list[Shape]:
        order, x = self._strongest, self._scales[0].thinned(MOST_GROWN_POINTS).x
        shapes = shapes_for(self._region, x, order)
        # Many points can afford the terms that a pair would spare, and those grow far faster.
        singly = len(x) > _MANY_POINTS and len(order) > MOST_INPUTS_IN_PAIRS
        return [shape for shape in shapes if not (singly and shape.feature.paired)]

    def _grower(self, data: Observations, shapes: Sequence[Shape]) -> Grower:
        space = self._region.space
        return Grower(space, shapes, data.thinned(MOST_GROWN_POINTS), self._probes)

    @cached_property
    def _probes(self) -> Array:
        return self._region.survey(_PROBES)

    def _regrown(self, shapes: Sequence[Shape], data: Observations, rows: Array) -> Sum | None:
        path = self._grower(data.take(rows), shapes).grow(None, _IN_FOLDS)
        return path[-1].sum if path else None

    def _grown(
        self, data: Observations, base: CurveTrend | None, shapes: Sequence[Shape]
    ) -> list[Stage]:
        costly = len(data) > _MANY_POINTS and any(shape.feature.paired for shape in shapes)
        broad = 1 < len(self._region.space) <= _FEW_INPUTS and not costly
        return self._grower(data, shapes).grow(base, _BROAD if broad else _NARROW)

    @cached_property
    @quietly
    def _paths(self) -> list[list[Stage]]:
        """From nothing on each scale, and from the leading law and curve that is no polynomial."""
        if not self._grows:
            return []
        curved = [e for e in self._written if e.optimum.regular and not e.optimum.problem.is_linear]
        bases = [
            CurveTrend(e.curve, e.theta)
            for e in [*curved[:1], *(x.estimate for x in self._laws[:1])]
        ]
        paths, shapes, several = [], self._shapes, len(self._region.space) > 1
        with Progress(self.asked.progress, "formulas grown") as progress:
            progress.expected = len(self._scales) + len(bases) * (
                1 if several else len(self._scales)
            )
            for data in self._scales:
                paths.append(self._grown(data, None, shapes))
                progress.advance()
            order = sorted(
                (k for k, path in enumerate(paths) if path), key=lambda k: paths[k][-1].criterion
            )
            # With several inputs, only the better scale is worth more work.
            for k in order[: 1 if several else None]:
                data = self._scales[k]
                paths[k] = bettered(paths[k], partial(self._grown, data, None), shapes)
                for base in bases:
                    paths.append(self._grown(data, base, shapes_like(paths[k][-1], shapes)))
                    progress.advance()
        paths = [[stage for stage in path if any(stage.sum.products)] for path in paths]
        return [path for path in paths if path]

    @cached_property
    @quietly
    def _longest(self) -> list[tuple[Stage, Grown]]:
        """Of each path, the last stage that makes a clean fit."""
        found = []
        for path in self._paths:
            fits = ((stage, self._formula(stage)) for stage in path[:-4:-1])
            found += next(([(stage, grown)] for stage, grown in fits if grown), [])
        return found

    def _formula(self, stage: Stage) -> Grown | None:
        settings = self.asked.settings
        own_weights = settings.estimator == "auto" and not settings.transform
        grown = as_formula(stage, self.noise, own_weights, self.asked.seed)
        if grown is None or grown.estimate.soundness.flaw:
            return None
        from_law = stage.sum.products and stage.sum.base and stage.sum.base.curve.from_runs
        return replace(grown, nats=self._laws[0].nats) if from_law else grown

    @cached_property
    @quietly
    def formulas(self) -> list[Grown]:
        """The best of each path, and some shorter ones that trade accuracy for size."""
        found = [*self._laws, *(grown for _, grown in self._longest)]
        stages = [stage for path in self._paths for stage in path]
        most = _SHORTER * min(stages, key=lambda each: each.criterion).sum.size if stages else 0
        for _ in range(_MOST_SHORTER):
            if not (short := [stage for stage in stages if stage.sum.size <= most]):
                break
            stage = min(short, key=lambda each: each.criterion)
            if all(stage is not path[-1] for path in self._paths):
                found += filter(None, [self._formula(stage)])
            most = _SHORTER * stage.sum.size
        return _named_apart(found, {each.curve.name for each in self.leaders})

    def surface(self) -> Blend:
        return self._blend

    @cached_property
    @quietly
    def _blend(self) -> Blend:
        with Progress(self.asked.progress, "steps of the surface") as progress:
            return blending.blend(self.noise, self._entrants(), self.asked.seed, progress)

    def _entrants(self) -> list[Entrant]:
        folds, entrants = blending.uses_folds(self.noise), list(self._kriging)
        # A curve that meets every run without being determined by them would claim certainty.
        curves = [e for e in self._written if e.optimum.regular or not e.optimum.exact]
        for each in curves[: _CURVES_IN_FOLDS if folds else _CURVES_BY_LIKELIHOOD]:
            trend = CurveTrend(each.curve, each.theta)
            entrant = blending.corrected(trend, self._kriging, self._region)
            entrants.append(replace(entrant, short=each.curve.is_short))
        first = None
        for place, law in enumerate(self._laws[:_LEADING_LAWS]):
            trend = CurveTrend(law.estimate.curve, law.estimate.theta)
            like = blending.scale_for(trend, self._kriging, self._region)
            # The leading laws leave much the same misfit, so one kernel serves them all.
            if first and first.data is like.data:
                member = replace(first, trend=trend)
            else:
                member = first = Member.fitted(like.space, like.data, trend, like.kernel)
            remake = partial(self._search.chosen_on, place)
            entrants.append(Entrant(member, law.size, remake, law.nats, True, law.luck))
        for stage, grown in self._longest:
            if folds and stage.sum.base:
                continue
            like = next(e.member for e in self._kriging if e.member.data.link == stage.data.link)
            trend = CurveTrend(grown.estimate.curve, grown.estimate.theta)
            member = Member.fitted(self._region.space, like.data, trend, like.kernel)
            # Its terms were picked from many, which costs about as much as a parameter each.
            size = grown.size + len(stage.sum.shapes)
            remake = partial(self._regrown, shapes_like(stage, self._shapes), like.data)
            entrants.append(Entrant(member, size, remake, grown.nats))
        return entrants


def _named_apart(found: list[Grown], taken: set[str]) -> list[Grown]:
    named, formulas = [], set()
    for grown in found:
        curve = grown.estimate.curve
        if curve.formula not in formulas:
            names = [curve.name, *(curve.name + letter for letter in "bcdefghijklmnop")]
            name = next(each for each in names if each not in taken)
            taken.add(name)
            formulas.add(curve.formula)
            estimate = grown.estimate
            if name != curve.name:
                estimate = replace(estimate, curve=replace(curve, name=name))
            named.append(replace(grown, estimate=estimate))
    return named
