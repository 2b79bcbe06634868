"""Correlations between responses, and intervals that hold together because of them."""

import numpy as np
import scipy
from scipy import special

from curves.operations import Array
from metamodel.support.numerics import norms

_DIRECTIONS = 12


def correlation_of(deviations: Array) -> Array:
    """Of columns that are centred. A missing value counts as zero, which keeps the matrix valid."""
    rows = np.nan_to_num(deviations.T, posinf=0, neginf=0)
    rows = rows / norms(rows).clip(1e-300)[:, None]
    return np.where(np.eye(len(rows)), 1.0, rows @ rows.T)


def root_of(correlation: Array) -> Array:
    """The symmetric square root."""
    sizes, directions = np.linalg.eigh(correlation)
    return directions * np.sqrt(sizes.clip(0)) @ directions.T


def level_of_each(correlation: Array, level: float) -> float:
    """The level at which intervals with correlated normal errors all hold together at `level`.

    Along each direction the errors leave the box at one radius, whose chance is that of a χ².
    """
    count, risk = len(correlation), 1 - level
    if count < 2:
        return level
    shares = scipy.stats.qmc.Sobol(count, seed=0).random_base2(_DIRECTIONS)
    normal = special.ndtri(shares.clip(1e-12))
    squares = (normal**2).sum(axis=1) / ((normal @ root_of(correlation)) ** 2).max(axis=1)
    # Šidák showed that independence is the worst case.
    least, most = -special.ndtri(np.array([risk, 1 - level ** (1 / count)]) / 2)
    reaches = np.linspace(least, most, 6)
    risks = special.chdtrc(count, np.outer(reaches**2, squares)).mean(axis=1)
    return float(special.erf(np.interp(-np.log(risk), -np.log(risks), reaches) / np.sqrt(2)))
