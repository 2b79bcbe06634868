"""The surface of a percentile, built so that those of the same runs cannot cross.

It is M + U(M)·S·k. M is the blend for the middle of the runs, and U is 1 or the distance from an
origin, whichever leaves the spread S more even. Neither depends on the percentile. The shape k is
kriged for a ladder of percentiles, all with one kernel; at each place the rungs are put in order,
and the percentile is read between them. So what all the runs say of the spread serves each.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from curves.operations import Array
from metamodel.data import Experiment
from metamodel.data.estimates import percentiles, trimmed_runs
from metamodel.data.experiment import with_fields
from metamodel.data.features import MEAN
from metamodel.data.levels import moments
from metamodel.estimation.kriging.blend import Blend
from metamodel.estimation.kriging.kernel import Kernel
from metamodel.estimation.kriging.member import Member
from metamodel.estimation.kriging.observations import Observations, observe
from metamodel.estimation.kriging.process import Process
from metamodel.estimation.noise.noise_model import Noise
from metamodel.estimation.predictor import Term, Uncertainty
from metamodel.support.links import IDENTITY, LOG, Link
from metamodel.support.numerics import quietly

# In normal scores: the distance between rungs, and the rungs on which the shape's kernel is tried.
_RUNG, _TRIED = 0.25, (-1.25, 0.0, 1.25)
# One run adds about this much variance or more to the log of a spread, and to a rung.
_LEAST_NOISE = 0.5
# The factor on the variance for the kernels of S and k, which no cross-validation has checked.
_UNCHECKED = 1.2


def middle_of(runs: Experiment) -> Experiment:
    """Runs whose mean is the trimmed mean of these, which no long tail can unsettle."""
    assert runs.y is not None and runs.point is not None
    y = trimmed_runs(runs.y, runs.point)
    mean, sd, _ = moments(y, runs.point)
    changes = {"y": y, "mean": mean, "sd": sd, "feature": MEAN, "y_range": None, "controls": None}
    return with_fields(vars(runs) | changes | {"control_names": ()})


@dataclass(frozen=True, eq=False)
class Lift:
    """`ladder` has k at the design points, a column a rung. `shape` gives its error."""

    link: Link
    spread: Member
    shape: Member
    ladder: Array
    # The percentile's place among the rungs, and the factor on all variances for their correlation.
    place: float
    inflation: float

    @cached_property
    def rungs(self) -> Process:
        """Its columns after the first are those of the ladder."""
        return replace(self.shape, data=replace(self.shape.data, common=self.ladder)).process

    def standard(self, x: Array) -> Array:
        """k."""
        shape = self.shape
        places = shape.space.embedded(x) / shape.kernel.lengths[shape.space.owners]
        rungs = self.rungs.mean(places, np.ones((len(x), 1)), slice(1, None))
        return _between(np.sort(rungs, axis=1), self.place)

    def unit(self, middle: Array) -> Array:
        return np.abs(self.link.stretch(middle))

    def applied(self, x: Array, middle: Array) -> Array:
        return middle + self.unit(middle) * self.spread.values(x) * self.standard(x)

    def slopes(self, x: Array, middle: Array) -> Array:
        """The derivatives in M, S and k, as rows."""
        unit, spread, standard = self.unit(middle), self.spread.values(x), self.standard(x)
        return np.array(
            [1 + _turn(self.link, middle) * spread * standard, unit * standard, unit * spread]
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Percentiles(Blend):
    """Its members and their weights are those of M."""

    lift: Lift

    @cached_property
    def _middle(self) -> Blend:
        return Blend(**_parts_of(self))

    @cached_property
    def data(self) -> Observations:
        return observe(self.noise)

    @property
    def cost(self) -> int:
        return self._middle.cost + 2 * len(self.lift.rungs.knots)

    @quietly
    def values(self, x: Array) -> Array:
        return self.possible.clip(self.lift.applied(x, self._middle.values(x)))

    @quietly
    def uncertainty(self, *terms: Term) -> Uncertainty:
        lift = self.lift
        slopes = [(x, weight * lift.slopes(x, self._middle.values(x))) for x, weight in terms]
        first, *others = ([(x, rows[k]) for x, rows in slopes] for k in range(3))
        middle = self._middle.uncertainty(*first)
        parts = [m.variances(t) for m, t in zip((lift.spread, lift.shape), others, strict=True)]
        variance = middle.stderr**2 + np.sum(parts, axis=(0, 1))
        return Uncertainty(np.sqrt(lift.inflation * variance), middle.df)

    @quietly
    def draws(self, x: Array, count: int, rng: np.random.Generator) -> Array:
        lift, errors = self.lift, self._middle.draws(x, count, rng)
        slopes = lift.slopes(x, self._middle.values(x))
        errors = errors * slopes[0]
        for member, slope in zip((lift.spread, lift.shape), slopes[1:], strict=True):
            own, common, left = member.draws(x, count, rng)
            errors += slope * (own + common + self.rough_draws(x, left, count, rng))
        return self.possible.errors_within(self.values(x), np.sqrt(lift.inflation) * errors)


@quietly
def lifted(noise: Noise, middle: Blend, link: Link) -> Percentiles:
    """`noise` is that of the percentile, and `link` the scale of the most even spread."""
    lift = _lift(noise, middle, link)
    left_out = middle.possible.clip(lift.applied(noise.runs.inputs, middle.left_out))
    return Percentiles(**_parts_of(replace(middle, noise=noise, left_out=left_out)), lift=lift)


def _parts_of(blend: Blend) -> dict[str, Any]:
    return {each.name: getattr(blend, each.name) for each in fields(Blend)}


def _lift(noise: Noise, middle: Blend, link: Link) -> Lift:
    runs, centre, space = noise.runs, middle.runs, middle.members[0].space
    assert runs.y is not None and runs.point is not None and centre.y is not None
    point, count, unit = runs.point, runs.count.astype(float), np.abs(link.stretch(centre.mean))
    distances = np.abs(runs.y - centre.mean[point]) / unit[point]
    spread = Member.fitted(space, _spreads(runs, distances), None)
    smooth = spread.values(runs.inputs)

    reach = np.ceil(special.ndtri(1 - 0.5 / count.max()) / _RUNG + 1)
    scores = _RUNG * np.arange(-reach, reach + 1)
    offsets = percentiles(runs.y, point, special.ndtr(scores)) - centre.mean[:, None]
    offsets /= (unit * smooth)[:, None]
    # What a point's own spread explains of its offsets is noise that S has already smoothed.
    ratios = np.bincount(point, distances) / np.sqrt(count * np.maximum(count - 1, 1)) / smooth
    excess = ratios / np.average(ratios, weights=count) - 1
    ladder = offsets - np.outer(excess, np.average(offsets, axis=0, weights=count))

    def place_of(score: float) -> float:
        return min(float(np.interp(score, scores, np.arange(len(scores)))), len(scores) - 1.000001)

    place = place_of(special.ndtri(runs.feature.share))
    tried = [_between(ladder, place_of(score)) for score in _TRIED]
    shape = _shape(spread, tried, _between(ladder, place))

    # By run: what it does to M, and through that to the percentile, and what it does to S.
    of_middle = (centre.y - centre.mean[point]) / (unit * smooth)[point]
    turn = (_turn(link, centre.mean) * smooth)[point]
    if noise.errors.correlated and noise.plain.deviations is not None:
        rest = noise.plain.deviations / (unit * smooth)[point]
        rest -= of_middle * (1 + turn * shape.data.y[point])
        shared = np.bincount(noise.plain.sources, rest / count[point]) / len(count)
        common = np.full((len(count), 1), np.linalg.norm(shared))
        shape = replace(shape, data=replace(shape.data, common=common))
    of_spread = distances / smooth[point] - ratios[point] - turn * of_middle
    together = np.nan_to_num(np.corrcoef(of_middle, of_spread)[0, 1]) * np.sign(shape.data.y.mean())
    return Lift(link, spread, shape, ladder, place, _UNCHECKED * (1 + max(float(together), 0)))


def _between(rungs: Array, place: float) -> Array:
    below = int(place)
    return rungs[:, below] + place % 1 * (rungs[:, below + 1] - rungs[:, below])


def _turn(link: Link, middle: Array) -> Array:
    """The derivative of U."""
    return 2 * link.bias(middle, np.sign(link.stretch(middle)))


def _spreads(runs: Experiment, distances: Array) -> Observations:
    """The log of each point's mean distance. Runs that agree show only that it is small."""
    assert runs.point is not None
    sizes, scatter, count = moments(distances, runs.point)
    varied, none = sizes > 0, np.zeros((len(count), 0))
    roughness = max(float(np.mean((scatter / sizes)[varied] ** 2)), _LEAST_NOISE)
    sizes = np.where(varied, sizes * np.sqrt(count / (count - 1)), sizes[varied].min() / 2)
    own = np.where(varied, roughness / count, 1.0)
    return Observations(runs.inputs, np.log(sizes), own, none, 0.0, 1.0 * count, True, LOG)


def _shape(like: Member, tried: list[Array], wanted: Array) -> Member:
    """With the kernel of the rung that changes most clearly, scaled to the scatter of this one."""
    count = like.data.count
    blank = replace(like.data, own=_LEAST_NOISE / count, link=IDENTITY)

    def clarity(member: Member) -> float:
        changes = member.data.y - np.average(member.data.y, weights=count)
        return float(count @ changes**2) / (member.kernel.nugget + _LEAST_NOISE)

    def scatter(member: Member) -> float:
        return float(np.mean(count * (member.data.y - member.values(blank.x)) ** 2)) + 1e-12

    best = max((Member.fitted(like.space, replace(blank, y=y), None) for y in tried), key=clarity)
    ratio = scatter(replace(best, data=replace(blank, y=wanted))) / scatter(best)
    kernel = Kernel(best.kernel.lengths, best.kernel.variance * ratio, best.kernel.nugget * ratio)
    return Member(like.space, replace(blank, y=wanted, own=blank.own * ratio), None, kernel)
