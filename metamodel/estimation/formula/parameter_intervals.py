"""Intervals for the parameters: from standard errors, by profiling, and by the bootstrap."""

from dataclasses import replace

import numpy as np
from scipy import special

from curves.errors import FitError, InputError
from curves.operations import Array
from metamodel.estimation.distributions import t_upper
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.formula.finishing import likelihood_problem
from metamodel.estimation.noise import noise_tests
from metamodel.estimation.noise.error_models import ErrorModel
from metamodel.estimation.noise.moments import FEW_RUNS
from metamodel.estimation.noise.skewness import reaches
from metamodel.solver.levenberg import cost_of, levenberg_marquardt
from metamodel.solver.problem import Problem
from metamodel.support.formatting import number
from metamodel.support.numerics import norms, quietly

METHODS = ("bonferroni", "individual", "scheffe", "profile", "bootstrap")

_RESAMPLES = 2000
_BATCH_CELLS = 1_000_000
# A profile that stays low for this many linear half-widths is taken to stay low for good.
_FARTHEST = 1e6
_FAR_WIDER = 1.25


@quietly
def for_parameters(
    estimate: Estimate, level: float, method: str, seed: int = 0, among: list[int] | None = None
) -> Array:
    """A row (lower, upper) for each parameter, or for those `among` which the level is shared."""
    wanted = np.arange(len(estimate.theta)) if among is None else np.array(among)
    count = max(int(estimate.free[wanted].sum()), 1)
    if method == "bonferroni":
        level = 1 - (1 - level) / count
    error = estimate.uncertainty_of(np.eye(len(estimate.theta)))
    half = error.half_width(level)
    if method == "scheffe":
        dimensions = max(min(count, estimate.optimum.rank), 1)
        half = error.reach(np.sqrt(estimate.covariance.critical(dimensions, level)))
    half[estimate.unidentified] = np.inf
    ends = estimate.theta[:, None] + half[:, None] * [-1, 1]
    chosen = wanted[(np.isfinite(half) & (half > 0))[wanted]]
    if method in ("bonferroni", "individual") and len(chosen):
        ends[chosen] += _for_long_tail(estimate, chosen, half[chosen])
    if method == "profile" and len(chosen) and not _minimised(estimate).is_linear:
        ends[chosen] = _profile(estimate, chosen, half[chosen])
    if method == "bootstrap":
        limits = estimate.optimum.problem.limits
        resampled = np.clip(_bootstrap(estimate, level, seed).T, limits.lower, limits.upper).T
        ends[chosen] = resampled[chosen]
        # Refits pile up on a bound that binds, so their percentiles say nothing there.
        if len(stuck := chosen[estimate.optimum.on_bound[chosen]]):
            ends[stuck] = _profile(estimate, stuck, half[stuck])
    return ends[wanted]


@quietly
def classical_box_note(estimate: Estimate) -> tuple[str, ...]:
    """The classical box allows for correlation between points, which independent runs lack."""
    errors = estimate.noise.errors
    if errors.correlated or not estimate.covariance.interval_factor > 1:
        return ()
    correlation, _ = noise_tests.common_numbers(errors.moments)
    if correlation and correlation.pvalue < noise_tests.CLEAR:
        return ()
    noise = replace(estimate.noise, errors=replace(errors, classical=False))
    classical, calibrated = (
        np.ptp(for_parameters(each, 0.95, "bonferroni"), axis=1)
        for each in (estimate, replace(estimate, noise=noise))
    )
    ratios = (classical / calibrated)[np.isfinite(calibrated) & (calibrated > 0)]
    if not len(ratios) or np.median(ratios) < _FAR_WIDER:
        return ()
    return (
        f"These classical intervals are {number(float(np.median(ratios)), 2)} times as wide as "
        "they need be: they allow for correlation between the design points, and the runs show "
        "none. Calibrated inference gives the narrower ones.",
    )


def _for_long_tail(estimate: Estimate, chosen: Array, half: Array) -> Array:
    """How far strongly skewed runs move each end. A parameter has the skewness of a sum of means.

    Only variances that are estimated point by point rise and fall with the means.
    """
    errors = estimate.noise.errors
    moments = errors.moments
    by_point = not (errors.pools or errors.correlated) and moments.known_variance is None
    skewness = noise_tests.harmful_skewness(moments) if by_point and not errors.classical else None
    if skewness is None:
        return np.zeros((len(chosen), 2))
    influence, stderr = errors.influence(estimate.optimum)[chosen], estimate.stderr[chosen]
    shares = (influence / norms(influence)[:, None])[:, : len(moments.count)]
    own = np.nan_to_num(shares**3 @ (skewness / np.sqrt(moments.count)))
    quantiles = half / stderr
    beyond = np.array(list(map(reaches, quantiles, own))) - quantiles[:, None]
    return beyond * stderr[:, None] * [-1, 1]


def _minimised(estimate: Estimate) -> Problem:
    """For a chance that is the deviance, whose weights follow the curve."""
    if estimate.noise.plain.dispersion:
        return likelihood_problem(estimate.noise, estimate.curve, estimate.optimum)
    return estimate.optimum.problem


def _profile(estimate: Estimate, chosen: Array, half: Array) -> Array:
    """Find where Q, minimised over the rest, has risen as much as it would at the linear ends.

    Each end is a row. It is sought at a distance in linear half-widths, at which the root of the
    rise, relative to its target, would equal the distance if the curve were linear.
    """
    optimum, limits = estimate.optimum, estimate.optimum.problem.limits
    problem = _minimised(estimate)
    least = cost_of(problem.residuals(optimum.theta))
    which, reach = np.repeat(chosen, 2), np.outer(half, [-1, 1]).ravel()
    centre = optimum.theta[which]
    spread = norms(optimum.root)[which]
    target = (reach / spread) ** 2
    direction = optimum.root[which] / spread[:, None] @ optimum.root.T * (reach / spread)[:, None]
    lowest = np.where(limits.positive, np.maximum(limits.lower, 0.0), limits.lower)
    edge = np.where(reach < 0, lowest[which], limits.upper[which])
    limit = np.minimum((edge - centre) / reach * (1 - 1e-9), _FARTHEST)

    inside = np.tile(optimum.theta, (len(which), 1))
    near, near_rise = np.zeros(len(which)), np.zeros(len(which))
    far, far_rise = np.full(len(which), np.inf), np.full(len(which), np.inf)
    distance, done = np.minimum(0.5, limit), limit <= 0
    for attempt in range(80):
        going = np.flatnonzero(~done)
        if not len(going):
            break
        # The other parameters may follow their linear trace, or stay: both are tried.
        ahead = direction[going] * (distance - near)[going, None]
        starts = np.concatenate([limits.step(inside[going], ahead), inside[going]])
        twice = np.tile(going, 2)
        starts[np.arange(len(twice)), which[twice]] = (centre + reach * distance)[twice]
        held = np.eye(len(optimum.theta), dtype=bool)[which[twice]]
        ends = levenberg_marquardt(problem, starts, held=held, tolerance=1e-10)
        best = ends.cost.reshape(2, -1).argmin(axis=0) * len(going) + np.arange(len(going))
        rise = np.sqrt(np.maximum(ends.cost[best] - least, 0) / target[going])
        low, high = going[rise < 1], going[rise >= 1]
        moved = ends.theta[best[rise < 1]]
        direction[low] = (moved - inside[low]) / (distance - near)[low, None]
        inside[low], near[low], near_rise[low] = moved, distance[low], rise[rise < 1]
        far[high], far_rise[high] = distance[high], rise[rise >= 1]
        done[going] = np.abs(rise - 1) < 1e-5
        done |= (near >= limit) | (far - near < 1e-6 * near)
        share = np.clip((1 - near_rise) / (far_rise - near_rise), 0.02, 0.98)
        share = np.where(np.isinf(far_rise) | (attempt % 4 == 3), 0.5, share)
        onward = np.minimum(near * np.clip(1.02 / near_rise, 1.1, 2.5), limit)
        distance = np.where(
            done, distance, np.where(np.isinf(far), onward, near + (far - near) * share)
        )
    return np.where(near >= limit, edge, centre + reach * distance).reshape(-1, 2)


def _bootstrap(estimate: Estimate, level: float, seed: int) -> Array:
    """Percentiles of refits on fixed weights, widened as t is wider than the normal."""
    errors, optimum = estimate.noise.errors, estimate.optimum
    moments = errors.moments
    if not moments.measured.any() and not moments.variance_known:
        raise InputError("The bootstrap resamples replicates, and there are none. Use 'profile'.")
    rng = np.random.default_rng(seed)
    size = int(np.clip(_BATCH_CELLS // moments.runs.n_runs, 1, _RESAMPLES))
    batches = []
    for _ in range(-(-_RESAMPLES // size)):
        if moments.dispersion and not errors.correlated:
            trials = np.ceil(moments.count / moments.dispersion.factor).astype(int)
            drawn = rng.binomial(trials, estimate.fitted, (size, len(trials))) / trials
            problem = replace(_minimised(estimate), y=drawn)
        else:
            problem = replace(optimum.problem, y=moments.mean + _resampled_noise(errors, size, rng))
        starts = np.tile(optimum.theta, (size, 1))
        batches.append(levenberg_marquardt(problem, starts, tolerance=1e-9, eliminate=True))
    usable = np.concatenate([np.isfinite(batch.cost) for batch in batches])
    if usable.mean() < 0.9:
        raise FitError(f"The curve is undefined on {1 - usable.mean():.0%} of the resamples.")
    refits = np.concatenate([batch.theta for batch in batches])[usable]
    # The calibrated standard errors also allow for the weights being estimated.
    plain = norms(errors.influence(optimum))
    widening = np.maximum(np.nan_to_num(estimate.stderr / plain, nan=1.0, posinf=1.0), 1.0)
    error = estimate.uncertainty_of(np.eye(len(optimum.theta)))
    tails = special.ndtr(-error.widening * t_upper(error.df, (1 - level) / 2))
    ends = np.array([np.quantile(refits[:, j], [tail, 1 - tail]) for j, tail in enumerate(tails)])
    return optimum.theta[:, None] + (ends - optimum.theta[:, None]) * widening[:, None]


def _resampled_noise(errors: ErrorModel, size: int, rng: np.random.Generator) -> Array:
    """Errors of the means: whole replications, or runs within each point, drawn afresh."""
    moments, means = errors.moments, errors.mean_covariance
    noise = rng.standard_normal((size, len(moments.mean))) * np.sqrt(means.own)
    point, deviations = moments.runs.point, moments.deviations
    if errors.correlated:
        table = moments.by_replication
        labels = table.shape[1]
        noise += rng.multinomial(labels, np.full(labels, 1 / labels), size) @ table.T
    elif point is not None and deviations is not None and moments.known_variance is None:
        order, count = np.lexsort((deviations, point)), moments.runs.count
        first, point = np.cumsum(count) - count, point[order]
        picks = first[point] + (rng.random((size, len(point))) * count[point]).astype(int)
        sums = np.add.reduceat(deviations[order][picks], first, axis=1)
        squares = np.bincount(point, deviations[order] ** 2)
        resampled = sums * np.sqrt(moments.sample_variance / count / squares)
        # A few runs resample to only a few means, which have no tails.
        noise = np.where(moments.measured & (count >= FEW_RUNS), resampled, noise)
    if moments.shared is not None:
        noise += rng.standard_normal((size, moments.shared.shape[1])) @ moments.shared.T
    return noise
