"""Metamodels of known responses, with as little noise as a test asks for."""

import itertools

import numpy as np
import pandas as pd

import metamodel as mm


def grid(levels=5, **sides):
    """A side is two ends, or a list of its values."""
    axes = [s if isinstance(s, list) else np.linspace(*s, levels) for s in sides.values()]
    return pd.DataFrame(itertools.product(*axes), columns=list(sides))


def noisy(x, mean, name="y", sd=1e-7, seed=0, runs=3, **options):
    noise = np.random.default_rng(seed).normal(size=(len(x), runs))
    return mm.Experiment(x, np.array(mean)[:, None] + sd * noise, y_name=name, **options)


def exactly(x, text, name="y", sd=1e-7, seed=0, **options):
    """A fit of the formula `text`, in the columns of `x`, with a free level and scale."""
    mean = x.eval(text.replace("^", "**"))
    return mm.fit(noisy(x, mean, name, sd, seed, **options), f"level + scale*({text})")


def alike(x, means, correlation, sd, rng, runs=4):
    """Lines through the runs of several responses, whose noise has this correlation."""
    noise = rng.multivariate_normal(np.zeros(len(means)), correlation, (len(x), runs))
    formula = " + ".join(["level", *(f"slope_{name}*{name}" for name in x)])
    return [
        mm.fit(
            mm.Experiment(x, np.array(mean)[:, None] + sd * noise[..., k], y_name=name),
            formula,
            estimator="ols",
        )
        for k, (name, mean) in enumerate(means.items())
    ]
