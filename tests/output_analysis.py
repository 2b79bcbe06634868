"""Runs and traces whose true means are known, for equivalence, controls, warm-ups and cycles."""

import numpy as np
from scipy import signal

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


def waits(load, rng, length, steady=False):
    """Of an M/M/1 queue with service rate 1 that starts empty, or in its steady state."""
    first = rng.exponential(1 / (1 - load)) if steady and rng.random() < load else 0
    steps = rng.exponential(1, length - 1) - rng.exponential(1 / load, length - 1)
    walk = np.cumsum(np.append(first, steps))
    return walk - np.minimum(np.minimum.accumulate(walk), 0)


def autoregressive(phi, rng, length, start=0.0):
    """With mean 0 and variance 1 in its steady state, and an offset that fades as phi does."""
    shocks = np.append(rng.normal(start), rng.normal(0, np.sqrt(1 - phi**2), length - 1))
    return signal.lfilter([1], [1, -phi], shocks)


def present(arrivals, departures, end):
    times = np.concatenate([[0], arrivals, departures])
    changes = np.repeat([0, 1, -1], [1, len(arrivals), len(departures)])
    order = np.argsort(times)[: np.sum(times < end)]
    return mm.TimedTrace(times[order], np.cumsum(changes[order]), end)


def single_server(load, rng, end):
    """The number in an M/M/1 queue, whose steady mean is load/(1 − load)."""
    arrivals = np.sort(rng.uniform(0, end, rng.poisson(load * end)))
    services = rng.exponential(1, len(arrivals))
    work = np.cumsum(services)
    return present(arrivals, work + np.maximum.accumulate(arrivals - work + services), end)


def many_servers(rate, rng, end, stay=5.0, swing=0.0, period=24.0):
    """The number in an M/M/∞ queue, whose steady mean over whole cycles is rate × stay."""
    offered = rng.uniform(0, end, rng.poisson(rate * (1 + swing) * end))
    wave = 1 + swing * np.sin(2 * np.pi * offered / period)
    arrivals = offered[rng.uniform(0, 1 + swing, len(offered)) < wave]
    return present(arrivals, arrivals + rng.exponential(stay, len(arrivals)), end)
