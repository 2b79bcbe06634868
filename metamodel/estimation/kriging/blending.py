"""The weights of a blend, and the factor that makes its variance honest.

With enough points, both come from cross-validation in which each formula is made afresh: leaving
out points after it was chosen would flatter it. With few, the weights come from the likelihood.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from curves.operations import Array
from metamodel.estimation.kriging.blend import Blend, weighted
from metamodel.estimation.kriging.member import CurveTrend, Entrant, Member
from metamodel.estimation.kriging.observations import Observations
from metamodel.estimation.kriging.scales import scales_of
from metamodel.estimation.kriging.trust import trusted
from metamodel.estimation.kriging.weighting import Weighting
from metamodel.estimation.noise.noise_model import Noise
from metamodel.estimation.noise.ranges import presumed_range
from metamodel.region import InputSpace, Region, spread_rows
from metamodel.support.links import IDENTITY
from metamodel.support.numerics import quietly
from metamodel.support.possible import Possible
from metamodel.support.price import price_of_parameter, small_sample_price
from metamodel.support.progress import Progress

# With one input and fewer points than this, a fold would take too much of the shape away.
_FEWEST_FOR_FOLDS = 30
# Likewise for leaving out the whole time courses of a setting.
_FEWEST_COURSES = 8
# For speed. Once this many points have been left out, further folds would change little.
_MOST_IN_FOLDS, _ENOUGH_LEFT_OUT = 1500, 400
# Weights are pulled towards a prior as if by this many points, and one below the least is dropped.
_PULL, _LEAST_WEIGHT = 24.0, 0.02
# Beside the likelihood's weights, that prior has these shares for plain kriging and for all alike.
_PRIOR_KRIGING, _PRIOR_EQUAL = 0.4, 0.3
# The least factor on the variance of what was found on all the points, as leading laws are.
_SOUGHT = 1.4
# With this much trust in a short formula, it is not worth growing others afresh in the folds.
_SETTLED = 0.9
# Folds seldom test a corner. To take over there, a member gets this much more weight, or less if
# it errs over `_RIVAL` times as much as the best.
_KRIGING_RESERVE, _RESERVE, _RIVAL = 0.1, 0.01, 10
# The likelihood's weights fall as this power, and not exponentially, as it is itself a model.
_DOUBT, _PRIOR_DOUBT = 5.0, 2.0
# A member that is undefined or wild somewhere is charged this many ranges of the means there.
_WILD = 10
# In left-out errors: how far a member's support reaches, and the size of a value that is low.
_REACH = 2.0
# The misfit is at least this share of the squared error, so that no mean outweighs the rest.
_LEAST_MISFIT = 0.3
# The places over which a member's usual standard error is taken.
_PROBES = 64
_LOG_FACTORS = np.linspace(-3, 12, 151)
# Left-out errors are mostly noise, and easily small by luck, so a small factor needs more evidence.
_FACTOR_SPREAD = np.where(_LOG_FACTORS < 0, 0.45, 0.8)
# Left-out errors are Student's t with these degrees of freedom, so that one cannot set the factor.
_TAILS = 10.0


def uses_folds(noise: Noise) -> bool:
    runs = noise.runs
    return runs.n_points >= (_FEWEST_FOR_FOLDS if len(runs.space) == 1 else 8)


def possible_for(noise: Noise) -> Possible:
    """A curve that the user named is left as it is, but a surface always keeps to the range."""
    return Possible.of(noise.settings.y_range or presumed_range(noise.runs)[0])


def kriging_entrants(space: InputSpace, scales: Sequence[Observations]) -> list[Entrant]:
    return [Entrant(Member.fitted(space, data, None), 1) for data in scales]


def evenest(members: Sequence[Member]) -> Member:
    """That on the scale on which the noise is more even, or else kriging likelier."""
    if members[0].data.about is not None:  # A chance's noise is uneven on either.
        return members[-1]
    if members[0].data.own.all():
        return min(members, key=lambda each: np.log(each.data.own).std())
    return min(members, key=lambda each: each.deviance)


def scale_for(trend: CurveTrend, plain: Sequence[Entrant], region: Region) -> Member:
    """The evenest of the plain members on whose scale the curve is defined."""
    first, *others = (each.member for each in plain)
    places = np.vstack([first.data.thinned(500).x, region.survey(256)])
    values = trend.curve.model.value(places.T, trend.theta)
    return evenest([first, *(each for each in others if np.isfinite(each.data.link(values)).all())])


def corrected(trend: CurveTrend, plain: Sequence[Entrant], region: Region) -> Entrant:
    like = scale_for(trend, plain, region)
    return Entrant(Member.fitted(like.space, like.data, trend, like.kernel), len(trend.theta))


@quietly
def around_curve(noise: Noise, trend: CurveTrend | None, seed: int) -> Blend:
    """The surface for a curve that the user named: that curve corrected, and plain kriging."""
    runs = noise.runs
    plain = kriging_entrants(runs.region.space, scales_of(noise))
    return blend(noise, [*plain, *([corrected(trend, plain, runs.region)] if trend else [])], seed)


def blend(
    noise: Noise, entrants: Sequence[Entrant], seed: int, progress: Progress | None = None
) -> Blend:
    bare, chances = trusted(entrants)
    twins = [entrants[k] for k in bare]
    if chances.sum() > _SETTLED:
        entrants = [each for each in entrants if each.short or not each.remake]
    members, folds = [each.member for each in entrants], uses_folds(noise)
    scores = np.array([_score(each) for each in entrants])
    data = members[0].data
    if folds:
        progress = progress or Progress(False)
        rows, values, variances = _cross_validate(entrants, _folds(noise, seed), progress)
    else:
        rows = np.arange(len(data))
        values, variances = np.array([each.left_out() for each in members]).swapaxes(0, 1)
    possible = possible_for(noise)
    values, span = possible.clip(values), float(np.ptp(data.y)) or data.spread
    wild = _WILD * span
    errors = np.clip(np.nan_to_num(values - data.y[rows], nan=wild), -wild, wild)
    sizes = np.sqrt((errors**2).mean(axis=1))
    reach = _REACH * sizes.min() + 1e-9 * wild
    weighting = _unweighted(members, noise.runs.region, reach, span)
    plain = np.array([each.trend is None for each in members])
    if folds:
        weighting = replace(weighting, weights=_prior(scores, plain))
        weighting = _least_error(weighting, data.take(rows), values, errors)
    else:
        weighting = replace(weighting, weights=_by_likelihood(scores, _DOUBT))
    # Plain kriging stays even with no weight, as it is defined wherever a formula is not.
    weighty = np.maximum(weighting.weights, weighting.low_weights) >= _LEAST_WEIGHT
    # So does the corrected twin of a bare formula, whose support that needs.
    chosen = np.flatnonzero(chances >= _LEAST_WEIGHT)
    kept = np.flatnonzero(weighty | plain | [any(e is twins[k] for k in chosen) for e in entrants])
    weighting, members = weighting.among(kept), [members[k] for k in kept]
    if folds:
        rival = np.fmin(_RIVAL * sizes.min() / sizes[kept], 1) ** 2
        shares = weighting.weights + rival * np.where(kept == 0, _KRIGING_RESERVE, _RESERVE)
        weighting = replace(weighting, weights=shares / shares.sum())
    values, variances = values[kept], variances[kept]
    weights = weighting.at(values)
    predicted, left_out = weighted(weights, values), np.full(len(data), np.nan)
    left_out[rows] = predicted
    scatter = np.array([each.scatter(row) for each, row in zip(members, values, strict=True)])
    inflation, df = _calibration(
        (data.y[rows] - predicted) ** 2,
        data.own[rows] / noise.original.memory + weighted(weights, scatter) / data.count[rows],
        weighted(weights, variances + (values - predicted) ** 2),
    )
    # These points helped to choose the curves, or to find the laws, so they can only accuse.
    laws = float(weighting.weights @ np.array([each.nats > 0 for each in entrants])[kept])
    # So too where neighbours share a run's noise. Chances were linearised about all the points.
    sought = 1.0 if data.about is not None else laws
    inflation = max(inflation, _SOUGHT * sought, float(not folds or bool(noise.plain.course)))
    if noise.plain.course and not data.unreplicated:  # Its noise is known from runs, not steps.
        df = min(df, max(noise.plain.shared_df, 1.0))
    # Kriging follows a lone time course, noise and all. A left-out one differs by that of two runs.
    lone = noise.plain.course is not None and data.unreplicated
    hidden = float(np.sqrt(np.nanmean((data.y[rows] - predicted) ** 2) / 2)) * lone
    found = Blend(noise, tuple(members), weighting, inflation, df, left_out, possible, hidden)
    return _with_bare(found, [[*bare.values()][k] for k in chosen], chances[chosen])


def _with_bare(found: Blend, bare: Sequence[Member], chances: Array) -> Blend:
    """Bare formulas take their chances from the other members' weights, and need no inflation."""
    if not bare:
        return found
    old, rest, runs = found.weighting, 1 - chances.sum(), found.runs
    new = _unweighted(bare, runs.region, old.reach, old.span)
    weighting = replace(
        old,
        links=old.links + new.links,
        weights=np.append(rest * old.weights, chances),
        low_weights=np.append(rest * old.low_weights, chances * old.low_weights.any()),
        errors=np.append(old.errors, new.errors),
    )
    spare = 0 if found.noise.plain.course else max(runs.n_runs - runs.n_points, runs.n_points / 2)
    inflation, df = rest * found.inflation + 1 - rest, max(found.df, min(found.df / rest**2, spare))
    return replace(
        found, members=(*found.members, *bare), weighting=weighting, inflation=inflation, df=df
    )


def _by_likelihood(scores: Array, doubt: float) -> Array:
    behind = np.nan_to_num(scores - scores.min(), nan=0.0, posinf=1e30)
    weights = (1 + behind / (2 * doubt)) ** -doubt
    return np.asarray(weights / weights.sum())


def _prior(scores: Array, plain: Array) -> Array:
    """Among many members some predict the left-out points well by luck, and few are likely too."""
    prior = _by_likelihood(scores, _PRIOR_DOUBT) + _PRIOR_EQUAL / len(scores)
    prior[plain] += _PRIOR_KRIGING * _by_likelihood(scores[plain], _DOUBT)
    return prior


def _unweighted(members: Sequence[Member], region: Region, reach: float, span: float) -> Weighting:
    x, links = region.survey(_PROBES), tuple(each.data.link for each in members)
    errors = [m.variances([(x, 1.0)])[0] / m.data.link.stretch(m.values(x)) ** 2 for m in members]
    usual = np.sqrt(np.nan_to_num(errors, nan=1e200, posinf=1e200).mean(axis=1))
    return Weighting(links, np.ones(len(links)), np.zeros(len(links)), 0, 0.0, usual, reach, span)


def _score(entrant: Entrant) -> float:
    member, size = entrant.member, entrant.size
    misfit = member.kernel.variance + member.kernel.nugget
    fitted = float(np.mean(misfit / (misfit + member.data.own)))
    luck = fitted * small_sample_price(size, len(member.data))
    return member.deviance + price_of_parameter(len(member.data)) * size + 2 * entrant.nats + luck


def _folds(noise: Noise, seed: int) -> list[Array]:
    """Rows of design points. Time courses go whole, or a step's neighbours would give it away."""
    x, course = noise.runs.inputs, noise.plain.course
    rows = np.lexsort(x.T[noise.runs.region.order])
    rows = rows[spread_rows(x[rows], _MOST_IN_FOLDS)]
    count = 5 if len(rows) >= 50 else min(10, len(rows))
    rng = np.random.default_rng(seed)
    if course and course.settings >= _FEWEST_COURSES:
        fold = (rng.permutation(course.settings) % count)[course.setting[rows]]
        return [rows[fold == each] for each in np.unique(fold)]
    rows = rng.permutation(rows) if x.shape[1] > 1 else rows
    return [rows[first::count] for first in range(count)]


def _cross_validate(
    entrants: Sequence[Entrant], folds: list[Array], progress: Progress
) -> tuple[Array, Array, Array]:
    """The rows that were left out, and each member's predictions and variances there."""
    x, rows = entrants[0].member.data.x, np.concatenate(folds)
    folds = folds[: -(-_ENOUGH_LEFT_OUT // len(folds[0]))]
    progress.expected += len(folds) * len(entrants)
    results = []
    for fold in folds:
        rest, places, found = np.setdiff1d(rows, fold), x[fold], []
        for entrant in entrants:
            data = entrant.member.data.take(rest)
            trend = entrant.remake(rest) if entrant.remake else entrant.member.trend
            member = replace(entrant.member, data=data, trend=trend)
            found.append([member.values(places), member.variances([(places, 1.0)])[0]])
            progress.advance()
        results.append(found)
    values, variances = np.concatenate(results, axis=2).swapaxes(0, 1)
    return np.concatenate(folds), values, variances


def _least_error(prior: Weighting, data: Observations, values: Array, errors: Array) -> Weighting:
    """The weights with the least absolute error, and for low values the least relative error."""
    weights = _stacked(_standardised(errors, data, np.ones(len(data))), prior.weights)
    logs = np.flatnonzero([link != IDENTITY for link in prior.links])
    if not len(logs):
        return replace(prior, weights=weights)
    link, low = prior.links[logs[0]], np.zeros(len(weights))
    middle = np.nanmedian(values, axis=0)
    observed = np.abs(link.stretch(data.y if data.about is None else data.about))
    levels = np.maximum(np.sign(link.unit) * link.stretch(middle), observed / 2)
    low[logs] = _stacked(_standardised(errors, data, levels)[logs], prior.weights[logs])
    small = _REACH * float(np.sqrt(np.mean((weights @ errors) ** 2)))
    return replace(prior, weights=weights, low_weights=low, anchor=int(low.argmax()), small=small)


def _stacked(errors: Array, prior: Array) -> Array:
    """Non-negative weights with a sum of 1 that leave the least of these rows of errors."""
    (count, points), squares = errors.shape, (errors**2).mean(axis=1) + 1e-12
    least = squares.min()
    prior = prior * (least / squares) ** 2
    pull, heavy = np.sqrt(_PULL * least), 1e3 * np.sqrt(least * points)
    system = np.vstack([errors.T, pull * np.eye(count), np.full(count, heavy)])
    wanted = np.concatenate([np.zeros(points), pull * prior / prior.sum(), [heavy]])
    weights = nnls(system, wanted, maxiter=100 * count)[0]
    return weights / weights.sum()


def _standardised(errors: Array, data: Observations, unit: Array) -> Array:
    """By each mean's spread about the best member, whose misfit is in proportion to `unit`."""
    squares = (errors / unit) ** 2
    best, noise = squares[squares.mean(axis=1).argmin()], data.own / unit**2
    rounding = 1e-24 * np.mean((data.y / unit) ** 2)
    misfit = max(best.mean() - noise.mean(), _LEAST_MISFIT * best.mean(), rounding)
    return errors * np.sqrt(1 / (data.own + misfit * unit**2 + 1e-300))


def _calibration(squares: Array, noise: Array, variance: Array) -> tuple[float, float]:
    """The factor on the variance that the left-out errors call for, and its degrees of freedom."""
    usable = np.isfinite(squares + noise + variance) & (noise + variance > 0)
    totals = noise[usable] + np.exp(_LOG_FACTORS)[:, None] * variance[usable]
    misses = (_TAILS + 1) * np.log1p(squares[usable] / totals / (_TAILS - 2))
    # The prior has heavy tails too, so that plain evidence of large errors overrules it.
    prior = 5 * np.log1p((_LOG_FACTORS / _FACTOR_SPREAD) ** 2 / 4)
    deviance = (misses + np.log(totals)).sum(axis=1) + prior
    belief = np.exp((deviance.min() - deviance) / 2)
    centre = np.average(_LOG_FACTORS, weights=belief)
    doubt = np.average((_LOG_FACTORS - centre) ** 2, weights=belief)
    return float(np.exp(centre)), float(np.clip(4 / (doubt + 1e-9), 6, 30))
