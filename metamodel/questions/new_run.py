"""The interval that holds one more run.

A run's noise adds to the metamodel's uncertainty on the scale of the fit. Where the runs are
clearly skewed, the ends come from the percentiles of their own standardised residuals, and not
from Student's t.
"""

import numpy as np
from scipy import special

from curves.errors import InputError
from curves.operations import Array
from metamodel.data import Experiment
from metamodel.data.levels import moments
from metamodel.estimation.distributions import t_upper
from metamodel.estimation.noise import skewness
from metamodel.estimation.noise.smoothing import interpolated, steadied
from metamodel.estimation.predictor import Predictor, Uncertainty
from metamodel.support.links import IDENTITY, LOG, Link
from metamodel.support.possible import Possible

# Fewer runs say too little of their tails.
_FEWEST_FOR_SHAPE = 20


def for_new_run(
    predictor: Predictor, x: Array, values: Array, error: Uncertainty, level: float
) -> tuple[Array, Array, Array]:
    """The standard error of its distance from the prediction, and the lower and upper ends."""
    runs, tail = predictor.runs, (1 - level) / 2
    if not runs.feature.averages:
        raise InputError(
            f"{runs.y_name} is a {runs.feature.noun} over many runs, so one more run has no value "
            "of it. For that band, model the output itself."
        )
    run = predictor.run_noise(x)
    if run.trials:
        return _of_trials(predictor.possible, values, error, run.trials, level)
    centre, stretch = run.link(values), run.link.stretch(values)
    own = (error.stderr / stretch) ** 2
    df = (own + run.variance) ** 2 / (own**2 / error.df + run.variance**2 / run.df)
    stderr = np.nan_to_num(np.sqrt(own + run.variance), nan=np.inf, posinf=np.inf)
    half = stderr * t_upper(np.where(np.isnan(df) | run.shared, run.df, df), tail)
    ends = run.link.inverse(centre + half * [[-1], [1]])
    if (skewed := _by_shape(predictor, run.link, x, values, error, level)) is not None:
        ends = np.where(np.isnan(skewed), ends, skewed)
    return stderr * stretch, *predictor.possible.clip(ends)


def _of_trials(
    possible: Possible, values: Array, error: Uncertainty, trials: float, level: float
) -> tuple[Array, Array, Array]:
    """The shares that a run of so many trials can have. One trial gives just 0 or 1."""
    from scipy.stats import binom

    count, tail = max(round(trials), 1), (1 - level) / 2
    noise = np.sqrt(values * (1 - values) / count)
    stderr = np.hypot(noise, error.stderr)
    # So much of the chance's own interval makes the two errors add up as their squares do.
    reach = error.half_width(level) * np.nan_to_num((stderr - noise) / error.stderr, nan=1.0)
    low, high = error.ends(possible, values, reach)
    return stderr, binom.ppf(tail, count, low) / count, binom.isf(tail, count, high) / count


def _by_shape(
    predictor: Predictor, link: Link, x: Array, values: Array, error: Uncertainty, level: float
) -> Array | None:
    """None unless the runs are skewed."""
    runs = predictor.runs
    if runs.y is None or runs.sigma is not None or len(runs.y) < _FEWEST_FOR_SHAPE:
        return None
    fitted = predictor.values(runs.inputs)[runs.point]
    if not (skew := _skewness(runs, link(runs.y), link(fitted))):
        return None
    # A short tail that ends near zero is placed far more surely on the log scale.
    if link == IDENTITY and skew > 0 and min(runs.y.min(), fitted.min()) > 0:
        link = LOG
    residuals = link(runs.y) - link(fitted)
    sd = _spread(runs, residuals)
    tail, count = (1 - level) / 2, len(residuals)
    seen = max(tail, 1 / (count + 1))
    low, middle, high = np.quantile(
        residuals / sd[runs.point], [seen, 0.5, 1 - seen], method="weibull"
    )
    reach = np.array([[low - middle], [high - middle]]) * special.ndtri(tail) / special.ndtri(seen)
    sd = np.exp(interpolated(runs.space, runs.inputs, np.log(sd)[None], x)[0])
    own = error.half_width(level) / link.stretch(values)
    ends = link.inverse(link(values) + middle * sd + np.hypot(reach * sd, own) * [[-1], [1]])
    return ends.clip(0 if runs.y.min() >= 0 else None, np.inf)


def _is_replicated(runs: Experiment) -> bool:
    return bool(np.mean((runs.count > 2) & (runs.sd > 0)) >= 0.3)


def _skewness(runs: Experiment, y: Array, fitted: Array) -> float:
    """Zero unless it is clear. Replicates show it whether or not the metamodel fits."""
    assert runs.point is not None
    if not _is_replicated(runs):
        return skewness.shown(skewness.skewness_of(y - fitted), len(y))
    mean, sd, count = moments(y, runs.point)
    usable = (count > 2) & (sd > 0)
    standard = np.nan_to_num((y - mean[runs.point]) / sd[runs.point], posinf=0, neginf=0)
    skew, stderr = skewness.pooled(np.bincount(runs.point, standard**3)[usable], count[usable])
    return skew if abs(skew) > skewness.CLEAR * stderr else 0.0


def _spread(runs: Experiment, residuals: Array) -> Array:
    """By point. Without replicates, each residual is a variance on one degree of freedom."""
    assert runs.point is not None
    variance = np.bincount(runs.point, residuals**2) / runs.count
    if _is_replicated(runs):
        variance = np.nan_to_num(moments(residuals, runs.point)[1]) ** 2
    # Skewed runs give rougher variances than their count suggests.
    df = np.maximum((runs.count - 1) / 2, 1)
    return np.sqrt(steadied(runs.inputs, variance, df, None))
