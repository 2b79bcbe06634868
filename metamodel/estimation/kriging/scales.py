"""The scales on which a response is kriged and formulas are grown.

A response that multiplies is simple in its log, but only as measured from the right origin. That
is zero unless the runs show a better one: a wait with a fixed delay added, or a loss below a
ceiling. As in Box and Cox's method, an origin is the better for a closer fit by a quadratic, and
for more even noise.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import linalg, optimize

from metamodel.estimation.kriging.chances import chance_scales
from metamodel.estimation.kriging.observations import Observations, observe
from metamodel.estimation.noise.moments import Moments
from metamodel.estimation.noise.noise_model import Noise
from metamodel.estimation.noise.smoothing import rank_basis
from metamodel.region import spread_rows
from metamodel.support.links import IDENTITY, Link, Log, Logit
from metamodel.support.possible import Possible

# A log needs runs on one side of its origin, or means whose relative errors are mostly below this.
_NOISIEST_LOG = 0.6
# The deviance that an origin must gain to be taken from the data. Chance gives about 1.
_EVIDENCE = 12.0
# Where means reach a limit, the logit's own ends lie at least this share of the range beyond.
_LEAST_ROOM = 1e-3
_MOST_POINTS, _MOST_TERMS = 1000, 60


def scales_of(noise: Noise) -> list[Observations]:
    """That of the response, and the logit or a log scale too if the means allow it."""
    if noise.original.dispersion:
        return chance_scales(noise)
    link = None
    if np.ptp((moments := noise.original).mean):
        link = _logit_scale(moments, noise.possible) or _log_scale(moments)
    return [observe(noise, each, link) for each in (IDENTITY, link)] if link else [observe(noise)]


def _logit_scale(moments: Moments, possible: Possible) -> Link | None:
    """Between the limits. Where a mean reaches one, as much wider as the next mean is near it."""
    gaps = np.minimum(moments.mean - possible.low, possible.high - moments.mean)
    span = possible.high - possible.low
    if not possible.two_sided or not (inside := gaps > 1e-12 * span).any():
        return None
    room = 0.0 if inside.all() else float(f"{max(gaps[inside].min(), _LEAST_ROOM * span):.0e}")
    return Logit(possible.low - room, span + 2 * room)


def _log_scale(moments: Moments) -> Link | None:
    mean, runs, sign = moments.mean, moments.runs.y, float(np.sign(moments.mean[0]))
    relative = np.sqrt(moments.sample_variance / moments.count) / np.abs(mean)
    clear = runs is not None and (runs * sign > 0).all()
    clear = clear or np.quantile(relative, 0.9) < _NOISIEST_LOG
    natural = Log(0.0, sign) if (mean * sign > 0).all() and clear else None
    for gain, link in sorted(_estimated(moments, natural), key=lambda each: -each[0]):
        # A weaker log lies between the two scales that there are already.
        if gain > _EVIDENCE and not (natural and np.ptp(link(mean)) < np.ptp(natural(mean))):
            return link
    return natural


def _estimated(moments: Moments, natural: Link | None) -> Iterator[tuple[float, Link]]:
    """The best origin below the means and the best above, each with the deviance that it gains."""
    rows = spread_rows(np.column_stack([moments.runs.inputs, moments.mean]), _MOST_POINTS)
    mean, variance = moments.mean[rows], moments.sample_variance[rows]
    basis = linalg.orth(rank_basis(moments.runs.inputs[rows], min(len(rows) // 2, _MOST_TERMS)))
    span, stderr = np.ptp(mean), np.sqrt(variance / moments.count[rows])

    def deviance(link: Link) -> float:
        z, stretch = link(mean), np.abs(link.stretch(mean))
        misses = (z - z.mean() - basis @ ((z - z.mean()) @ basis)) / z.std()
        fit = len(z) * np.log((misses @ misses + 1e-12) * z.var()) + 2 * np.log(stretch).sum()
        logs = np.log(variance / stretch**2)[variance > 0]
        return float(fit + (len(logs) * np.log(logs.var() + 1e-3) if len(logs) else 0))

    before = min(map(deviance, filter(None, [IDENTITY, natural])))
    for sign in (1.0, -1.0):
        end = (sign * mean).min()
        above = sign * mean - end
        # Nearer than this, the last mean alone would have an endless likelihood.
        least = max(above[above > 0].min(), (stderr / _NOISIEST_LOG - above).max())

        def link(log_gap: float, end: float = end, sign: float = sign) -> Link:
            return Log(float(sign * (end - span * math.exp(log_gap))), sign)

        if least < span:
            bounds, options = (math.log(least / span), 1.0), {"xatol": 0.03}
            best = optimize.minimize_scalar(
                lambda log_gap: deviance(link(log_gap)), bounds=bounds, options=options
            )
            yield before - best.fun, link(best.x)
