"""Whole experiments on the M/M/1 case study's simulator."""

import numpy as np

import metamodel as mm
from case_studies.mm1.simulator import CONTROLS, model
from tests.synthetic import LOADS


def mm1_experiment(rng, r, controls=False):
    runs = [[model(load, rng) for _ in range(r)] for load in LOADS]
    table = {name: np.array([[run[name] for run in row] for row in runs]) for name in runs[0][0]}
    given = {name: table[name] for name in CONTROLS} if controls else None
    return mm.Experiment(LOADS, table["wait"], controls=given)


def waits(load, rng, customers=40_000):
    """Those of successive customers in an M/M/1 queue with a mean service time of 1."""
    walk = np.cumsum(rng.exponential(1, customers) - rng.exponential(1 / load, customers))
    return walk - np.minimum(np.minimum.accumulate(walk), 0)
