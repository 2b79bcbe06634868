"""Random noisy data in the shape of any catalogue curve."""

import numpy as np

import metamodel as mm
from curves.lookup import resolve


def design(curve, rng):
    inputs = len(curve.inputs)
    if inputs > 1:
        return rng.uniform(0.2, 4, (30, inputs))
    points = int(rng.integers(len(curve.parameters) + 6, len(curve.parameters) + 16))
    return np.linspace(0.2, 4, points) if rng.random() < 0.6 else np.geomspace(0.1, 4, points)


def tame(curve, x, theta):
    """Whether the curve is finite, varies, and is smooth at the scale of the design."""
    values = curve(x, *theta)
    between = curve(np.linspace(x.min(axis=0), x.max(axis=0), 3001), *theta)
    if not (np.isfinite(values).all() and np.isfinite(between).all()):
        return False
    size, spread = np.abs(values).max(), np.ptp(values)
    if curve.name == "constant":
        return True
    steps = np.abs(np.diff(between))
    return 1e-2 < size < 1e4 and spread > 0.1 * size and steps.max() < 0.03 * spread


def sample(curve, rng, noise=0.03):
    """The curve as it is fitted, x, noisy y, and the generating parameters.

    Parameters are drawn with no regard to the curve, until one draw is tame.
    """
    x = design(curve, rng)
    curve = resolve(curve, curve.inputs, x.reshape(len(x), -1).T)
    while True:
        theta = np.exp(rng.uniform(np.log(0.2), np.log(6), len(curve.parameters)))
        signed = [name not in curve.positive for name in curve.parameters]
        theta[signed & (rng.random(len(theta)) < 0.3)] *= -1
        if tame(curve, x, theta):
            truth = curve(x, *theta)
            return curve, x, truth + noise * (np.ptp(truth) or 1) * rng.normal(size=len(x)), theta


def fits_as_well_as_the_truth(curve, rng):
    curve, x, y, theta = sample(curve, rng)
    return mm.fit(mm.Experiment(x, y), curve).sse <= np.sum((y - curve(x, *theta)) ** 2) * (
        1 + 1e-9
    )
