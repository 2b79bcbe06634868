"""Runs and traces whose true means are known, for equivalence, controls, warm-ups and cycles."""

import numpy as np

import metamodel as mm


def shared_line(rng, r, q, of_controls, of_rest, error=0.0, **options):
    """Runs of 1 + 2x whose q controls, and other noise, have these correlations across points.

    Each control's stated mean is off by a normal error of this size.
    """
    x = np.linspace(0, 1, 8)[:, None]

    def noise(correlation, *shape):
        common, own = (rng.normal(size=(points, r, *shape)) for points in (1, len(x)))
        return np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own

    controls = noise(of_controls, q)
    y = 1 + 2 * x + (1 + x) * (2 * controls.sum(axis=2) / np.sqrt(q) + noise(of_rest))
    means = list(error * rng.normal(size=q))
    return mm.Experiment(x, y, controls=controls, control_means=means, **options)
