"""Responses whose Sobol indices are known exactly."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

import metamodel as mm


class KnownIndices(NamedTuple):
    name: str
    mean: Callable
    formula: str
    start: dict
    ends: tuple
    main: np.ndarray
    total: np.ndarray

    def design(self, rng, points):
        """A Latin hypercube that reaches the ends of the region."""
        shares = qmc.LatinHypercube(len(self.main), seed=rng).random(points)
        shares = (shares - shares.min(axis=0)) / np.ptp(shares, axis=0)
        return self.ends[0] + shares * (self.ends[1] - self.ends[0])

    def runs(self, rng, points, noise=0.0, replications=1):
        x = self.design(rng, points)
        errors = noise * rng.standard_normal((points, replications))
        return mm.Experiment(x, self.mean(x.T)[:, None] + errors)

    def fit(self, runs):
        return mm.fit(runs, self.formula, start=self.start)


def _ishigami(a=7, b=0.1):
    first, second = (1 + b * np.pi**4 / 5) ** 2 / 2, a**2 / 8
    joint = b**2 * np.pi**8 * (1 / 18 - 1 / 50)
    variance = first + second + joint
    return KnownIndices(
        "Ishigami",
        lambda x: np.sin(x[0]) * (1 + b * x[2] ** 4) + a * np.sin(x[1]) ** 2,
        "c*sin(x1) + a*sin(x2)^2 + b*x3^4*sin(x1)",
        {"a": a, "b": b, "c": 1},
        (-np.pi, np.pi),
        np.array([first, second, 0]) / variance,
        np.array([first + joint, second, joint]) / variance,
    )


def _g_function(*damping):
    slopes = 1 / (1 + np.array(damping))
    parts = slopes**2 / 3
    variance = np.prod(1 + parts) - 1
    return KnownIndices(
        "g-function",
        lambda x: np.prod(1 + slopes[:, None] * (np.abs(4 * x - 2) - 1), axis=0),
        "*".join(f"(1 + a{j}*(abs(4*x{j} - 2) - 1))" for j in range(1, len(slopes) + 1)),
        {f"a{j}": slope for j, slope in enumerate(slopes, 1)},
        (0, 1),
        parts / variance,
        parts / (1 + parts) * (variance + 1) / variance,
    )


ISHIGAMI, G_FUNCTION = _ishigami(), _g_function(0, 1, 4.5, 9, 99, 99)
