"""The noise of a single run at any place, for bands that are to hold one more run."""

import numpy as np

from curves.operations import Array
from metamodel.estimation.noise.noise_model import Noise
from metamodel.estimation.noise.smoothing import interpolated


def run_variance(noise: Noise, x: Array) -> tuple[Array, Array]:
    """With no controls, interpolated between the design points on the log scale, and its df."""
    variance, df = noise.plain.steady(pool=noise.errors.pools)
    if (stated := noise.settings.control_covariance) is not None:
        variance, df = np.full(len(df), np.asarray(stated)[..., 0, 0]), df + np.inf
    known = np.stack([np.log(variance), 1 / df])
    logs, inverse_df = interpolated(noise.runs.space, noise.runs.inputs, known, x)
    return np.exp(logs), 1 / inverse_df


def trials_of_run(noise: Noise) -> float:
    """How many independent trials a usual run of a chance is worth. Zero for any other response."""
    dispersion = noise.plain.dispersion
    return noise.runs.trials_a_run / dispersion.factor if dispersion else 0.0
