"""The covariance of the measurements' errors, and of the metamodels' errors at the same places.

Each is a matrix over responses and conditions, with the conditions of one response together.
"""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import special

from curves.errors import InputError
from curves.operations import Array
from metamodel.estimation.distributions import t_upper
from metamodel.estimation.noise.moments import reduce_runs
from metamodel.estimation.noise.smoothing import smooth, steadied
from metamodel.questions.calibration.measurements import Measurements
from metamodel.questions.quantities import Modelled
from metamodel.questions.together import noise_correlation, variance_of_run
from metamodel.region import InputSpace
from metamodel.support.correlation import correlation_of, root_of

_DRAWS, _MOST_DRAWN = 1000, 400
# So many single observations in a row show their own scatter.
_FEWEST_IN_A_ROW = 8
# The normal score at which the steps of a course count as correlated.
_EVIDENT = 2.5
# The deviance at which observations lack the runs' pattern of noise, and the p-value at which they
# have one of their own.
_CLEARLY, _UNEQUAL = 4.0, 0.01


class Errors(NamedTuple):
    """Of one response, by condition. `df` is what the size of the covariance rests on."""

    covariance: Array
    df: float = np.inf
    note: str = ""


def widening(df: Array | float, level: float) -> Array:
    """What gives a normal error the interval of a t."""
    return t_upper(df, (1 - level) / 2) / special.ndtri((1 + level) / 2)


def joined(between: Array, within: Sequence[Array]) -> Array:
    """From the correlation between responses, and each one's covariance over the conditions."""
    sds = [np.sqrt(np.diag(each)).clip(1e-150) for each in within]
    roots = np.vstack(
        [sd[:, None] * root_of(e / np.outer(sd, sd)) for e, sd in zip(within, sds, strict=True)]
    )
    return np.kron(between, np.ones_like(within[0])) * (roots @ roots.T)


def of_metamodel(response: Modelled, places: Array) -> Array:
    """The correlation over the conditions, on average over places of (anchors, conditions, d)."""
    if places.shape[1] == 1:
        return np.ones((1, 1))
    places = places[: max(_MOST_DRAWN // places.shape[1], 1)]
    x, rng = response.own(np.vstack(list(places))), np.random.default_rng(0)
    draws = np.split(response.predictor.draws(x, _DRAWS, rng), len(places), axis=1)
    return np.mean([*map(correlation_of, draws)], axis=0)


def of_measurements(
    found: Measurements, responses: Sequence[Modelled], space: InputSpace, places: Array
) -> tuple[Array, list[Errors]]:
    """The correlation between responses, and each one's errors. `places` fit well, best first."""
    count, stated = found.count.clip(1), np.isfinite(found.stated).sum(axis=(1, 2)) > 0
    deviations, series = found.values - found.mean[..., None], _Series.of(found, space)
    variance = np.nansum(deviations**2, axis=2) / (count - 1).clip(1)
    variance[variance <= (1e-12 * found.mean) ** 2] = 0
    yes_or_no = np.isin(np.nan_to_num(found.values), [0, 1]).all(axis=(1, 2))
    events = ~stated & yes_or_no & [e.possible.low == 0 and e.possible.high == 1 for e in responses]
    replicated, each = ~stated & ~events & variance.any(axis=1), []
    for k, response in enumerate(responses):
        if stated[k]:
            weights = found.weights[k].sum(axis=1)
            each.append(Errors(np.diag(1 / np.where(weights > 0, weights, np.inf))))
            continue
        if events[k]:
            # Agresti and Coull's share, as no event in a few trials is no proof of a chance of 0.
            share = (np.nan_to_num(found.mean[k]) * count[k] + 2) / (count[k] + 4)
            each.append(Errors(np.diag(share * (1 - share) / count[k])))
            continue
        sd, shared = _of_runs(response, series, places)
        if replicated[k]:
            own = _replicated(series, deviations[k], variance[k], count[k] - 1, sd, shared)
            deviations[k] /= np.sqrt(np.diag(own.covariance))[:, None]
        else:
            misses = found.mean[k] - response.values(places[0])
            own = _single(response.name, series, misses, sd, shared)
        each.append(own._replace(covariance=own.covariance / np.outer(*[count[k] ** 0.5] * 2)))
    between, pairs = np.eye(len(responses)), (count - 1).sum(axis=1).max()
    if replicated.any():
        # Few observations overstate a correlation, and a difference would then seem exact.
        rows = deviations[replicated].reshape(replicated.sum(), -1)
        between[np.ix_(replicated, replicated)] = (
            correlation_of(rows.T) * pairs / (pairs + len(rows))
        )
    if (single := ~stated & ~replicated).any():
        predictors = [each.predictor for each in compress(responses, single)]
        between[np.ix_(single, single)] = noise_correlation(predictors)
    np.fill_diagonal(between, 1)
    return between, each


class _Series(NamedTuple):
    """The conditions, as steps along the known input that has the most values."""

    name: str
    conditions: Array
    steps: Array
    # By condition, a code for the values of the other known inputs.
    line: Array

    @classmethod
    def of(cls, found: Measurements, space: InputSpace) -> "_Series":
        conditions = found.conditions
        index = int(np.argmax([len(np.unique(each)) for each in conditions.T] * ~space.categorical))
        others = np.where((np.arange(len(space)) == index) & ~space.categorical, 0, conditions)
        line = np.unique(others, axis=0, return_inverse=True)[1].ravel()
        return cls(space.names[index], conditions, conditions[:, index], line)

    @property
    def distances(self) -> Array:
        apart = np.abs(self.steps - self.steps[:, None])
        return np.where(self.line == self.line[:, None], apart, np.inf)

    def scatter(self, paths: Array) -> Array:
        """Squares whose mean is the variance from step to step. A smooth misfit is not in them."""
        order = np.lexsort((self.steps, self.line))
        order = order[np.isfinite(paths[:, order]).any(axis=0)]
        bends = np.diff(paths[:, order], 2)[:, self.line[order][2:] == self.line[order][:-2]]
        return bends[np.isfinite(bends)] ** 2 / 6


def _lasting(paths: Array, distances: Array, wanted: Array) -> Array:
    """The part of the correlation that steps share, as a·exp(−distance/b), at `wanted` distances.

    `paths` are standardised, with a row a run and a column a step.
    """
    seen, paths = np.isfinite(paths) * 1.0, np.nan_to_num(paths)
    if not (pairs := np.isfinite(distances) & (distances > 0)).any():
        return np.zeros_like(wanted)
    counts, sums = (seen.T @ seen)[pairs], (paths.T @ paths)[pairs] / np.mean(paths[seen > 0] ** 2)
    reaches = np.geomspace(distances[pairs].min(), 30 * distances[pairs].max(), 16)
    shapes = (np.exp(-distances[pairs] / reach) for reach in reaches)
    products, squares = np.transpose([(each @ sums, each**2 @ counts) for each in shapes])
    # Each pair is there twice, and deviations from one mean mirror each other.
    scores = np.nan_to_num(products / np.sqrt(3 * squares))
    best = scores.argmax()
    share = min(products[best] / squares[best], 1.0) if scores[best] > _EVIDENT else 0.0
    return share * np.exp(-wanted / reaches[best])


def _of_runs(response: Modelled, series: _Series, places: Array) -> tuple[Array, Array]:
    """By condition a simulated run's standard deviation, and the correlation that steps share."""
    runs, x = response.predictor.runs, response.own(np.vstack(list(places)))
    variance = variance_of_run(response.predictor, x).reshape(places.shape[:2]).mean(axis=0)
    if len(variance) > 1 and (variance > 0).all():
        # Chance differences between the conditions would pass for weights.
        first, sizes = x[: len(variance)], np.abs(response.values(places[0]))
        df = response.predictor.run_noise(first).df.clip(1, 1e6)
        variance = steadied(series.conditions, variance, df, np.log(sizes) if sizes.all() else None)
    sd, moments = np.sqrt(np.nan_to_num(variance) * runs.feature.averages), reduce_runs(runs)
    if not (course := moments.course) or course.name != series.name or moments.standardised is None:
        return sd, np.zeros_like(series.distances)
    steps = np.unique(runs.inputs[:, runs.x_names.index(course.name)])
    paths = np.full((course.run.max() + 1, len(steps)), np.nan)
    paths[course.run, course.step[course.point]] = moments.standardised
    return sd, _lasting(paths, np.abs(steps - steps[:, None]), series.distances)


def _replicated(
    series: _Series, deviations: Array, variance: Array, df: Array, sd: Array, shared: Array
) -> Errors:
    """Few observations say little of the pattern of their errors, so the runs lend theirs."""
    distances, eye = series.distances, np.eye(len(df))

    def worth(shared: Array) -> float:
        """The share of the degrees of freedom that correlated steps leave."""
        return len(df) / (np.where(eye, 1, shared) ** 2).sum()

    # One size serves all conditions, times the runs' pattern or not, unless they clearly differ.
    shapes = [sd**2] * bool(sd.all()) + [np.ones(len(df))]
    pooled = [shape * np.average(variance / shape, weights=df) for shape in shapes]
    seen = variance > 0
    misfits = [df[seen] @ np.log(each / variance)[seen] * worth(shared) for each in pooled]
    best = int(np.argmin(misfits + _CLEARLY * np.arange(len(pooled))))
    steady, total = pooled[best], df.sum()
    bartlett = misfits[best] / (1 + np.mean(1 / df[seen]) / 3)
    if special.chdtrc(seen.sum() - 1, bartlett) < _UNEQUAL:
        steady = steadied(series.conditions, variance, df, None)
        total = np.median(smooth(series.conditions, variance, df).df)
    paths = (deviations * np.sqrt((df + 1) / (steady * df))[:, None]).T
    shared = max(shared, _lasting(paths, distances, distances), key=np.sum)
    scatter = series.scatter(paths) if shared.any() else np.empty(0)
    own = max(1 - shared[0, 0], scatter.sum() / max(len(scatter), 1))
    covariance = (shared + own * eye) * np.sqrt(np.outer(steady, steady))
    return Errors(covariance, max(min(total, df.sum() * worth(shared)), df.max()))


def _single(name: str, series: _Series, misses: Array, sd: Array, shared: Array) -> Errors:
    """Single observations vary as runs do. Along a series, their own scatter takes over."""
    shape, lasting = sd if sd.all() else np.ones(len(sd)), shared * np.outer(sd, sd)
    advice = f"If its error is known, give it in a column {name}_stderr."
    if len(scatter := series.scatter((misses / shape)[None])) + 2 >= _FEWEST_IN_A_ROW:
        more = ", plus what the steps of one simulated run share" * bool(shared.any())
        note = f"The error of {name} is taken from its scatter along {series.name}{more}. {advice}"
        return Errors(lasting + np.diag(scatter.mean() * shape**2), len(scatter) / 2, note)
    if not sd.any():
        raise InputError(f"Nothing shows the error of {name}. Repeat the observation. {advice}")
    note = f"An observation of {name} is taken to vary as one run of the simulator does. {advice}"
    return Errors(lasting + np.diag(sd**2 - np.diag(lasting)), note=note)
