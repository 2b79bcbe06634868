"""What the runs so far say of the goal and the limits, at any setting.

Each output has a Field, and the user's formulas are applied to draws of those. So what is known
exactly, such as a price for each server, is never estimated.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from curves.operations import Array
from metamodel.data.features import Asked
from metamodel.designs.seeking.aims import Aims
from metamodel.estimation.landscape.field import Field
from metamodel.estimation.landscape.fitting import fit_field
from metamodel.estimation.landscape.sample import Sample
from metamodel.region.search import polish
from metamodel.support.numerics import quietly

# In the chance that a limit holds, the belief's standard error counts as this much larger.
DISTRUST = 1.5
# In standard errors: what is added to the objective, so that a guess loses to a known setting, and
# to the margin that a limit's chance needs, so that fresh runs seldom fail to confirm it.
_CAUTION, _TO_CONFIRM = 0.5, 1.7
_DRAWS, _STEPS = 32, 15
# An output with a smaller share of different values has steps, which no smooth shape follows.
_CONTINUOUS = 0.8
# In standard deviations and times √runs, about the error of a percentile of the noise.
_SHAPE_ERROR = 2.0
# A setting is avoided if it fails this much more often than the safest do.
_RISKIER = 0.15


@dataclass(frozen=True, eq=False)
class Belief:
    """`asked` says what each measure is, and `sources` the name of the field that gives it."""

    aims: Aims
    asked: Mapping[str, Asked]
    sources: Mapping[str, str]
    fields: Mapping[str, Field]
    failure: Field | None = None

    @classmethod
    @quietly
    def fitted(
        cls,
        aims: Aims,
        asked: Mapping[str, Asked],
        samples: Mapping[str, Sample],
        failures: Sample | None = None,
        earlier: "Belief | None" = None,
        tune: bool = True,
    ) -> "Belief":
        """`samples` go by the measures' names, and by those of the outputs in their brackets."""
        sources = {name: _source(name, asked[name], samples) for name in aims.measures}
        before = earlier.fields if earlier else {}
        fields = {
            name: fit_field(aims.space, samples[name], before.get(name), tune)
            for name in dict.fromkeys(sources.values())
        }
        failure = None
        if failures is not None:
            failure = fit_field(aims.space, failures, earlier.failure if earlier else None)
        return cls(aims, asked, sources, fields, failure)

    @cached_property
    def design(self) -> Array:
        return np.unique(np.vstack([each.sample.x for each in self.fields.values()]), axis=0)

    @quietly
    def values(self, x: Array, levels: Mapping[str, Array], rng: np.random.Generator) -> Array:
        """As (aims, draws, places), from each field's levels as (draws, places)."""
        measures = {}
        for name, source in self.sources.items():
            field, level, asked = self.fields[source], levels[source], self.asked[name]
            measures[name] = mean = field.values(level)
            if asked.feature.averages and source == name:
                continue
            terms = len(field.spread.coefficients) if field.spread else 0
            sd = field.sd(x, level.mean(axis=0), _normals(rng, len(level), terms))
            shift = _SHAPE_ERROR * _normals(rng, len(level), 1) / np.sqrt(len(field.scores))
            measures[name] = _feature(asked, mean + sd * shift, sd, field.scores)
        return self.aims.values(x, measures)

    @quietly
    def summary(self, x: Array) -> tuple[Array, Array]:
        """The estimate and the standard error of each aim, as (aims, places)."""
        rng, levels = np.random.default_rng(0), {}
        for name, field in self.fields.items():
            level, variance = field.posterior(x)
            levels[name] = level + np.sqrt(variance) * _normals(rng, _DRAWS, 1)
        values = self.values(x, levels, rng)
        return values.mean(axis=1), values.std(axis=1)

    def objective_at(self, point: Array) -> tuple[float, float]:
        estimate, stderr = self.summary(point[None])
        return float(estimate[0, 0]), float(stderr[0, 0])

    @quietly
    def standing(self, x: Array) -> tuple[Array, Array]:
        """How far each setting is from being safe to choose, and how bad it is otherwise."""
        mean, stderr = self.summary(x)
        shortfall = self.shortfall(mean, self._margin * stderr) + self.risk(x)
        return _worst_if_unknown(shortfall, self._heights(mean, stderr))

    @property
    def _margin(self) -> float:
        return float(special.ndtri(self.aims.chance)) + _TO_CONFIRM

    def _heights(self, mean: Array, stderr: Array) -> Array:
        return (self.aims.sign * mean[0] + _CAUTION * stderr[0]) / self.relief[0]

    @quietly
    def descended(self, start: Array) -> Array:
        """As one row, the best setting downhill, if whole inputs could be fractions."""
        aims, reach = self.aims, self._margin
        summary = lru_cache(1)(lambda key: self.summary(np.frombuffer(key).reshape(-1, len(start))))

        def slack(x: Array) -> Array:
            mean, stderr = summary(x.tobytes())
            own = [
                (aims.slack(k, mean[k]) - reach * stderr[k]) / self.relief[k]
                for k in range(1, len(mean))
            ]
            risk = [self._safety(x)] if self.failure else []
            return np.nan_to_num(np.transpose(own + risk), nan=-1.0)

        def heights(x: Array) -> Array:
            return np.nan_to_num(self._heights(*summary(x.tobytes())), nan=1e12)

        limited = len(aims.roots) > 1 or self.failure is not None
        relaxed = replace(aims.space, integers=())
        return polish(relaxed, heights, [slack] * limited, start, _STEPS)[None]

    def shortfall(self, values: Array, margins: Array) -> Array:
        """By how much values of the aims break the limits, in all, if they must keep margins."""
        total = np.zeros(values.shape[1:])
        for k in self.aims.uncertain:
            total += (margins[k] - self.aims.slack(k, values[k])).clip(0) / self.relief[k]
        return total

    def risk(self, x: Array) -> Array:
        """Above zero where the simulator is likely to fail. That outweighs any limit."""
        return 1e3 * (-self._safety(x)).clip(0) if self.failure is not None else np.zeros(len(x))

    def _safety(self, x: Array) -> Array:
        assert self.failure is not None
        return self._bearable_risk - self.failure.values(self.failure.levels(x))

    @cached_property
    def _bearable_risk(self) -> float:
        assert self.failure is not None
        chances = self.failure.values(self.failure.levels(self.design))
        return float(np.quantile(chances, 0.25)) + _RISKIER

    @cached_property
    def relief(self) -> Array:
        """How much each aim varies among the runs."""
        low, high = np.nanquantile(self.summary(self.design)[0], [0.05, 0.95], axis=1)
        return np.where(high > low, high - low, 1.0)

    def ranked(self, x: Array) -> Array:
        """The settings, from the best to choose."""
        return x[np.lexsort(self.standing(x)[::-1])]

    @quietly
    def drawn(self, x: Array, count: int, rng: np.random.Generator) -> "Draws":
        roots, levels = {}, {}
        for name, field in self.fields.items():
            level, covariance = field.posterior(x, jointly=True)
            roots[name] = _root(covariance).T
            levels[name] = level + rng.standard_normal((count, len(x))) @ roots[name]
        values = self.values(x, levels, rng)
        broken = self.shortfall(values, np.zeros(len(values))) + self.risk(x)
        return Draws(roots, levels, *_worst_if_unknown(broken, self.aims.sign * values[0]))


@dataclass(frozen=True, eq=False)
class Draws:
    """Possible truths at some places, a row for each. `roots` are of the fields' covariances."""

    roots: Mapping[str, Array]
    levels: Mapping[str, Array]
    shortfall: Array
    heights: Array

    @cached_property
    def best(self) -> Array:
        """The best place of each draw."""
        safest = self.shortfall == self.shortfall.min(axis=1, keepdims=True)
        return np.where(safest, self.heights, np.inf).argmin(axis=1)


def _source(name: str, asked: Asked, samples: Mapping[str, Sample]) -> str:
    """A feature across runs is best read off the mean and the spread of its output."""
    feature, (output, *others) = asked.feature, asked.columns
    if feature.within or others or output not in samples:
        return name
    y = samples[output].y
    smooth = asked.signs and len(np.unique(y)) > _CONTINUOUS * len(y)
    return output if smooth or not feature.is_chance else name


def _feature(asked: Asked, mean: Array, sd: Array, scores: Array) -> Array:
    """Of runs that are `mean` plus `sd` times one of the `scores`."""
    if not asked.feature.is_chance:
        return sd if asked.feature.kind == "sd" else mean + sd * asked.feature.of_trace(scores)
    ends = sorted(each for each in asked.operands if isinstance(each, float))
    shares = (np.arange(len(scores)) + 0.5) / len(scores)
    below = [np.interp((end - mean) / sd, scores, shares, 0, 1) for end in ends]
    between = np.array([np.nextafter(ends[0], -np.inf), *np.nextafter(ends, np.inf)])
    parts = np.diff([np.zeros_like(mean), *below, np.ones_like(mean)], axis=0)
    return np.tensordot(asked.values(lambda _: between), parts, 1)


def _normals(rng: np.random.Generator, count: int, columns: int) -> Array:
    """Evenly spread in each column, so that a few draws give a steady mean and variance."""
    even = special.ndtri((np.arange(count) + 0.5) / count)
    return rng.permuted(np.tile(even[:, None] / even.std(), columns), axis=0)


def _root(covariance: Array) -> Array:
    jitter = 1e-10
    while True:
        try:
            return np.linalg.cholesky(covariance + jitter * np.eye(len(covariance)))
        except np.linalg.LinAlgError:
            jitter *= 30


def _worst_if_unknown(shortfall: Array, heights: Array) -> tuple[Array, Array]:
    """A setting at which a formula has no value is never chosen."""
    known = np.isfinite(shortfall + heights)
    return np.where(known, shortfall, np.inf), np.where(known, heights, np.inf)
