"""The noise of a single run at any place, for bands that are to hold one more run."""

import numpy as np

from curves.operations import Array
from metamodel.estimation.noise.noise_model import Noise


def run_variance(noise: Noise, x: Array) -> tuple[Array, Array]:
    """With no controls, interpolated between the design points on the log scale, and its df."""
    variance, df = noise.plain.steady(pool=noise.errors.pools)
    if (stated := noise.settings.control_covariance) is not None:
        variance, df = np.full(len(df), np.asarray(stated)[..., 0, 0]), df + np.inf
    runs, known = noise.runs, np.stack([np.log(variance), 1 / df])
    if len(x) == 1:
        logs, inverse_df = (np.interp(x[0], runs.inputs[:, 0], row) for row in known)
    else:
        from scipy.spatial import KDTree

        design, nearest = runs.space.embedded(runs.inputs), min(2 * len(x), runs.n_points)
        distance, index = KDTree(design).query(runs.space.embedded(x.T), [*range(1, nearest + 1)])
        weight = 1 / (distance**2 + 1e-24)
        logs, inverse_df = (known[:, index] * weight).sum(axis=2) / weight.sum(axis=1)
    return np.exp(logs), 1 / inverse_df
