"""The laws and grown formulas of one experiment, and the surface that is blended from them.

Each is made when it is first asked for, and then kept.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice

import numpy as np

from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.kriging import blending
from metamodel.estimation.kriging.blend import Blend
from metamodel.estimation.kriging.member import CurveTrend, Entrant, Member
from metamodel.estimation.kriging.observations import Observations
from metamodel.estimation.kriging.percentiles import lifted
from metamodel.estimation.kriging.scales import scales_of
from metamodel.estimation.kriging.trust import trusted
from metamodel.estimation.noise.noise_model import Noise
from metamodel.region import Region
from metamodel.selection.candidates import Comparison
from metamodel.selection.growth.formulas import Grown, as_formula
from metamodel.selection.growth.paths import FEW_INPUTS, Growth, shorter_stages
from metamodel.selection.growth.stepwise import Stage
from metamodel.selection.laws.forms import Law
from metamodel.selection.laws.found import Laws, shorter
from metamodel.support.numerics import quietly
from metamodel.support.progress import Progress

# How many of the leading curves enter the surface, with folds and without.
_CURVES_IN_FOLDS, _CURVES_BY_LIKELIHOOD = 2, 12
_LEADING_LAWS, _SHORTER_LAWS = 4, 2
# Up to this many means are smoothed before they weight the search for laws.
_MOST_SMOOTHED = 400
_POINTS_A_PARAMETER = 3


@dataclass(frozen=True, eq=False)
class Ensemble:
    """`leaders` are the sound fits of the other candidates, the best first.

    The surface of a percentile is lifted from that of the `middle` of its runs.
    """

    noise: Noise
    asked: Comparison
    leaders: Sequence[Estimate]
    middle: "Callable[[], Ensemble] | None" = None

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
    def _growth(self) -> Growth:
        lengths = np.prod([each.member.kernel.lengths for each in self._kriging], 0)
        return Growth(self._region, self._scales, np.argsort(lengths))

    @cached_property
    def _search(self) -> Laws:
        data, like = self._scales[0], self.evenest
        if data.about is not None:  # The law of a chance is one of its logit.
            return Laws(self._region, like.data, np.ones(len(data)), self._growth.strongest)
        # Weights that followed the means themselves would favour the low ones.
        level = like.values(data.x) if len(data) <= _MOST_SMOOTHED else data.y
        unit = like.data.link.stretch(level)
        data = replace(data, own=like.data.own * unit**2)
        return Laws(self._region, data, unit, self._growth.strongest)

    @property
    def _grows(self) -> bool:
        return self.asked.grows and bool(np.ptp(self._scales[0].y))

    @cached_property
    @quietly
    def _laws(self) -> list[Grown]:
        """The leading laws that make a clean fit, and then some shorter ones."""
        ranked = self._search.ranked if self._grows and self._region.space.numeric.any() else []
        leading = islice(filter(None, map(self._law, ranked[: 3 * _LEADING_LAWS])), _LEADING_LAWS)
        return self._named([*leading, *map(self._law, shorter(ranked)[:_SHORTER_LAWS])])

    def _law(self, law: Law) -> Grown | None:
        if law.size == 1 and not law.form.atoms:  # The catalogue has the constant.
            return None
        trend = self._search.written(law)
        stage = self._growth.alone(
            trend, blending.scale_for(trend, self._kriging, self._region).data
        )
        grown = self._formula(stage) if stage else None
        return grown and replace(grown, nats=law.nats)

    @cached_property
    @quietly
    def _paths(self) -> list[list[Stage]]:
        """Growth also starts from the leading curve that is no polynomial, and the leading law."""
        if not self._grows:
            return []
        curved = [e for e in self._written if e.optimum.regular and not e.optimum.problem.is_linear]
        # A curve of the catalogue has a parameter for every input, however idle.
        curved = curved[: len(self._region.space) <= FEW_INPUTS]
        bases = [*curved, *(law.estimate for law in self._laws[:1])]
        # Terms added to the logit of a curve would make a formula that nobody could read.
        bases = [] if self.noise.possible.two_sided else bases
        with Progress(self.asked.progress, "formulas grown") as progress:
            return self._growth.paths([*map(_trend, bases)], progress)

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
        settings, found = self.asked.settings, stage.sum
        own_weights = settings.estimator == "auto" and not settings.transform
        grown = as_formula(stage, self.noise, own_weights, self.asked.seed)
        if grown is None or grown.estimate.soundness.flaw:
            return None
        from_law = found.products and found.base and found.base.curve.is_law
        return replace(grown, nats=self._laws[0].nats) if from_law else grown

    @cached_property
    @quietly
    def formulas(self) -> list[Grown]:
        """The laws, the best of each path, and some shorter ones that trade accuracy for size."""
        longest = [grown for _, grown in self._longest]
        return self._named(
            [*self._laws, *longest, *map(self._formula, shorter_stages(self._paths))]
        )

    def _named(self, found: Sequence[Grown | None]) -> list[Grown]:
        """Each formula once, with a letter after a name that is taken."""
        named, taken = dict[str, Grown](), {each.curve.name for each in self.leaders}
        for grown in filter(None, found):
            if (curve := grown.estimate.curve).formula not in named:
                names = [curve.name, *(curve.name + letter for letter in "bcdefghijklmnop")]
                taken.add(name := next(each for each in names if each not in taken))
                if name != curve.name:
                    estimate = replace(grown.estimate, curve=replace(curve, name=name))
                    grown = replace(grown, estimate=estimate)
                named[curve.formula] = grown
        return list(named.values())

    def surface(self) -> Blend:
        return self._blend

    @cached_property
    @quietly
    def trust(self) -> float:
        """The chance that some short formula is exactly right."""
        return float(trusted(self._entrants)[1].sum()) if self.middle else self._blend.trust

    @cached_property
    def _entrants(self) -> list[Entrant]:
        entrants = [*self._kriging, *self._curve_entrants(), *self._law_entrants()]
        return [*entrants, *self._grown_entrants()]

    @property
    def evenest(self) -> Member:
        return blending.evenest([each.member for each in self._kriging])

    @cached_property
    @quietly
    def _blend(self) -> Blend:
        if self.middle:
            middle = self.middle()
            possible = blending.possible_for(self.noise)
            blend = replace(middle.surface(), possible=possible)
            return lifted(self.noise, blend, middle.evenest.data.link)
        entrants = self._entrants
        with Progress(self.asked.progress, "steps of the surface") as progress:
            return blending.blend(self.noise, entrants, self.asked.seed, progress)

    def _disproved(self, estimate: Estimate) -> bool:
        """Where the runs have no noise, any miss shows that a formula is not exact."""
        return self.noise.plain.noiseless and not estimate.optimum.exact

    def _curve_entrants(self) -> Iterator[Entrant]:
        # A curve that meets every run without being determined by them would claim certainty.
        curves = [e for e in self._written if e.optimum.regular or not e.optimum.exact]
        most = _CURVES_IN_FOLDS if blending.uses_folds(self.noise) else _CURVES_BY_LIKELIHOOD
        for each in curves[:most]:
            entrant = blending.corrected(_trend(each), self._kriging, self._region)
            yield replace(entrant, short=each.curve.is_short and not self._disproved(each))

    def _law_entrants(self) -> Iterator[Entrant]:
        first = None
        for place, law in enumerate(self._laws[:_LEADING_LAWS]):
            trend, disproved = _trend(law.estimate), self._disproved(law.estimate)
            # With no noise to stop it, the search all but interpolates a few points.
            if disproved and law.size * _POINTS_A_PARAMETER > self.noise.runs.n_points:
                continue
            like = blending.scale_for(trend, self._kriging, self._region)
            # The leading laws leave much the same misfit, so one kernel serves them all.
            if first and first.data is like.data:
                member = replace(first, trend=trend)
            else:
                member = first = Member.fitted(like.space, like.data, trend, like.kernel)
            remake = partial(self._search.chosen_on, place)
            yield Entrant(
                member, law.size, remake, law.nats, not disproved, self._search.distinctness
            )

    def _grown_entrants(self) -> Iterator[Entrant]:
        for stage, grown in self._longest:
            if stage.sum.base and blending.uses_folds(self.noise):
                continue
            like = next(e.member for e in self._kriging if e.member.data.link == stage.data.link)
            member = Member.fitted(like.space, like.data, _trend(grown.estimate), like.kernel)
            # Its terms were picked from many, which costs about as much as a parameter each.
            size = grown.size + len(stage.sum.shapes)
            yield Entrant(member, size, partial(self._growth.again, stage, like.data), grown.nats)


def _trend(estimate: Estimate) -> CurveTrend:
    return CurveTrend(estimate.curve, estimate.theta)
