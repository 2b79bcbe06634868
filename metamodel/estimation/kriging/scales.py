"""The scales on which a response is kriged and formulas are grown."""

import numpy as np

from metamodel.estimation.kriging.observations import Observations, observe
from metamodel.estimation.noise.noise_model import Noise
from metamodel.support.links import IDENTITY, Log

# A log needs runs of one sign, or means that are well clear of zero.
_NOISIEST_LOG = 0.6


def scales_of(noise: Noise) -> list[Observations]:
    """That of the response, and a log scale too if the means allow it."""
    moments = noise.original
    link, runs = Log(0.0, float(np.sign(moments.mean[0]))), moments.runs.y
    relative = np.sqrt(moments.sample_variance / moments.count) / np.abs(moments.mean)
    clear = (runs is not None and (runs * link.unit > 0).all()) or np.quantile(
        relative, 0.9
    ) < _NOISIEST_LOG
    if not ((moments.mean * link.unit > 0).all() and clear and np.ptp(moments.mean)):
        return [observe(noise)]
    return [observe(noise, each, link) for each in (IDENTITY, link)]
