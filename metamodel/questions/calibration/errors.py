"""The covariance of the measurements' errors, and of the metamodels' errors at the same places.

Each is a matrix over responses and conditions, with the conditions of one response together.
"""

from collections.abc import Sequence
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
    count, stated = found.count, np.isfinite(found.stated).sum(axis=(1, 2)) > 0
    deviations = found.values - found.mean[..., None]
    df, each = (count - 1).clip(0), []
    variance = np.nansum(deviations**2, axis=2) / df.clip(1)
    variance[variance <= (1e-12 * found.mean) ** 2] = 0
    replicated = ~stated & variance.any(axis=1)
    for k, response in enumerate(responses):
        if stated[k]:
            each.append(
                Errors(np.diag(1 / found.weights[k].sum(axis=1).clip(1e-200) * (count[k] > 0)))
            )
            continue
        if replicated[k]:
            own = _replicated(found, deviations[k], variance[k], df[k])
            deviations[k] /= np.sqrt(np.diag(own.covariance))[:, None]
        else:
            own = _like_runs(found, k, response, space, places)
        each.append(
            own._replace(covariance=own.covariance / np.sqrt(np.outer(*[count[k].clip(1)] * 2)))
        )
    between, pairs = np.eye(len(responses)), df.sum(axis=1).max()
    if replicated.any():
        # Few observations overstate a correlation, and a difference would then seem exact.
        kept = pairs / (pairs + replicated.sum())
        rows = deviations[replicated].reshape(replicated.sum(), -1)
        between[np.ix_(replicated, replicated)] = kept * correlation_of(rows.T)
    if (single := ~stated & ~replicated).any():
        predictors = [e.predictor for e, alone in zip(responses, single, strict=True) if alone]
        between[np.ix_(single, single)] = noise_correlation(predictors)
    np.fill_diagonal(between, 1)
    return between, each


def _along(found: Measurements) -> tuple[int, Array, Array]:
    """The known input that has the most values, and by condition its value and its series."""
    index = int(np.argmax([len(np.unique(column)) for column in found.conditions.T]))
    others = np.where(np.arange(len(found.known)) == index, 0, found.conditions)
    return (
        index,
        found.conditions[:, index],
        np.unique(others, axis=0, return_inverse=True)[1].ravel(),
    )


def _distances(steps: Array, series: Array) -> Array:
    return np.where(series == series[:, None], np.abs(steps - steps[:, None]), np.inf)


def _lasting(paths: Array, distances: Array, wanted: Array) -> Array:
    """The part of the correlation that steps share, as a·exp(−distance/b), at `wanted` distances.

    `paths` are standardised, with a row a run and a column a step.
    """
    seen, paths = np.isfinite(paths) * 1.0, np.nan_to_num(paths)
    pairs = np.isfinite(distances) & (distances > 0)
    if not pairs.any():
        return np.zeros_like(wanted)
    counts, sums = (seen.T @ seen)[pairs], (paths.T @ paths)[pairs] / np.mean(paths[seen > 0] ** 2)
    reaches = np.geomspace(distances[pairs].min(), 30 * distances[pairs].max(), 16)
    products, squares = np.transpose(
        [(s @ sums, s**2 @ counts) for b in reaches for s in [np.exp(-distances[pairs] / b)]]
    )
    # Each pair is there twice, and deviations from one mean mirror each other.
    scores = np.nan_to_num(products / np.sqrt(3 * squares))
    best = scores.argmax()
    share = min(products[best] / squares[best], 1.0) if scores[best] > _EVIDENT else 0.0
    return share * np.exp(-wanted / reaches[best])


def _replicated(found: Measurements, deviations: Array, variance: Array, df: Array) -> Errors:
    x = found.conditions[:, found.known] if found.known.any() else found.conditions
    steady, distances = steadied(x, variance, df, None), _distances(*_along(found)[1:])
    paths = np.where(df[:, None] > 0, deviations / np.sqrt(steady)[:, None], np.nan).T
    correlation = np.where(np.eye(len(df)), 1.0, _lasting(paths, distances, distances))
    worth = np.median(smooth(x, variance, df).df) * len(df) / (correlation**2).sum()
    return Errors(correlation * np.sqrt(np.outer(steady, steady)), max(worth, df.max()))


def _like_runs(
    found: Measurements, k: int, response: Modelled, space: InputSpace, places: Array
) -> Errors:
    """Single observations vary as runs do. Along a series, their own scatter takes over."""
    predictor, (index, steps, series) = response.predictor, _along(found)
    runs, name, distances = predictor.runs, response.name, _distances(steps, series)
    variance = variance_of_run(predictor, response.own(np.vstack(list(places))))
    sd = np.sqrt(
        np.nan_to_num(variance.reshape(places.shape[:2]).mean(axis=0)) * runs.feature.averages
    )
    moments, shared = reduce_runs(runs), np.zeros_like(distances)
    course, standard = moments.course, moments.standardised
    if course and course.name == space.names[index] and standard is not None:
        own = np.unique(runs.inputs[:, runs.x_names.index(course.name)])
        paths = np.full((course.run.max() + 1, len(own)), np.nan)
        paths[course.run, course.step[course.point]] = standard
        shared = _lasting(paths, np.abs(own - own[:, None]), distances)
    shape = sd if sd.all() else np.ones(len(sd))
    order = [i for i in np.lexsort((steps, series)) if found.count[k, i]]
    misses = ((found.mean[k] - response.values(places[0])) / shape)[order]
    # Second differences take out a smooth misfit, which must not pass for noise.
    bends = np.diff(misses, 2)[series[order][2:] == series[order][:-2]]
    advice = f"If its error is known, give it in a column {name}_stderr."
    if len(bends) + 2 >= _FEWEST_IN_A_ROW:
        scatter = np.diag(np.mean(bends**2) / 6 * shape**2)
        lasting = ", plus what the steps of one simulated run share" * bool(shared.any())
        note = f"The error of {name} is taken from its scatter along {space.names[index]}{lasting}."
        return Errors(shared * np.outer(sd, sd) + scatter, len(bends) / 2, f"{note} {advice}")
    if not sd.any():
        raise InputError(
            f"Nothing shows the error of the measurement of {name}. Repeat the observation. "
            f"{advice}"
        )
    note = f"An observation of {name} is taken to vary as one run of the simulator does. {advice}"
    return Errors(np.where(np.eye(len(sd)), 1.0, shared) * np.outer(sd, sd), note=note)
