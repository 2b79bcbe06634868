"""Simulators with several outputs, whose inputs are to be found from measurements.

Each `mean` takes a row for each input, and gives a row for each output, all positive.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special, stats

import metamodel as mm

NOISE, MEASURED_TO = 0.15, 0.03


@dataclass(frozen=True)
class Inverse:
    name: str
    mean: Callable
    sides: tuple

    @property
    def names(self):
        return [f"p{j}" for j in range(len(self.sides))]

    def at(self, points):
        return np.array(self.mean(*np.transpose(points))).T

    def runs(self, rng, correlation=0.0):
        """An Experiment for each output, on 15 points an input with 5 runs each."""
        region = dict(zip(self.names, self.sides, strict=True))
        design = mm.design(region, 15 * len(region), replications=1, seed=int(rng.integers(9999)))
        x, common = design[self.names], rng.normal(size=(len(design), 5))
        return [
            mm.Experiment(x, mean[:, None] * (1 + NOISE * noise), y_name=f"y{k}")
            for k, mean in enumerate(self.at(x.to_numpy()).T)
            for own in [rng.normal(size=common.shape)]
            for noise in [correlation**0.5 * common + (1 - correlation) ** 0.5 * own]
        ]

    def measured(self, rng):
        """A true setting from anywhere in the region, and its measurements."""
        truth = rng.uniform(*np.transpose(self.sides))
        values = self.at(truth) * (1 + MEASURED_TO * rng.normal(size=len(self.at(truth))))
        return truth, {f"y{k}": (value, MEASURED_TO * value) for k, value in enumerate(values)}

    def ideal(self, observed, rng, count=100_000):
        """The 95% intervals that the true mean gives, by importance sampling."""
        (values, errors), (low, high) = np.transpose([*observed.values()]), np.transpose(self.sides)
        points, logs = rng.uniform(low, high, (count, len(low))), np.zeros(count)
        for turn in range(5):
            logs -= (((self.at(points) - values) / errors) ** 2).sum(axis=1) / 2
            weights = special.softmax(logs)
            if turn == 4 or 1 / (weights @ weights) > 3000:
                break
            while 1 / (weights @ weights) < 100:
                weights = weights**0.8 / (weights**0.8).sum()
            shape = 1.3 * np.cov(points.T, aweights=weights)
            proposal = stats.multivariate_t(weights @ points, shape, df=5)
            points = proposal.rvs(count, random_state=rng)
            points = points[((low < points) & (points < high)).all(axis=1)]
            logs = -proposal.logpdf(points)
        picks = points[rng.choice(len(points), 20_000, p=weights)]
        return pd.DataFrame(np.quantile(picks, [0.025, 0.975], 0).T, self.names, ["lower", "upper"])


def queue(arrivals, service):
    load = arrivals / service
    return load / (service - arrivals), load


def epidemic(contacts, recovery, immune):
    open_, spread = 1 - immune, contacts / recovery
    left = -special.lambertw(-spread * open_ * np.exp(-spread * open_)).real / spread
    peak = open_ - (1 + np.log(spread * open_)) / spread
    return peak, open_ - left, 7 / (contacts * open_ - recovery)


def stock(demand, lead, spread, order):
    safety = (2.5 * order - demand * lead) / (spread * np.sqrt(lead))
    held = order / 2 + spread * np.sqrt(lead) * np.logaddexp(0, safety)
    return demand / order, held, 0.1 + special.expit(-safety / 2), spread * (1 + 0.3 * lead)


def ring(*x):
    """Each output leans on one input, and bends with the next two."""
    x = np.array(x)
    near, far = np.roll(x, 1, 0), np.roll(x, 2, 0)
    return np.exp(1.2 * x + 0.4 * np.sin(3 * near)) + 0.8 * near * far


def tandem(*x):
    arrivals, *times = x
    loads = arrivals * np.array(times)
    return [arrivals, *(loads * times / (1 - loads))]


def dose(absorbed, cleared, volume):
    times = np.reshape([0.3, 1.5, 5, 12], (4, *[1] * np.ndim(volume)))
    height = 100 * absorbed / (volume * (absorbed - cleared))
    return height * (np.exp(-cleared * times) - np.exp(-absorbed * times))


def adoption(innovation, imitation):
    left = np.exp(-np.multiply.outer([2, 5, 9], innovation + imitation))
    return (1 - left) / (1 + imitation / innovation * left)


def workshop(failures, repair, speed, scrap):
    up = 1 / (1 + failures * repair)
    made = speed * up * (1 - scrap)
    return made, 1 - up, failures * up, scrap * speed * up + 0.02, 1 / (speed * up - 0.25)


def hospital(arrivals, admitted, stay, triage, treatment, beds):
    first, second = arrivals * triage, arrivals * treatment / 4
    ward = arrivals * admitted * stay / beds
    waits = triage * first / (1 - first), treatment * second**2.2 / (1 - second) / 4
    return arrivals * admitted, first, *waits, np.tanh(ward), stay * (1 + ward**2), arrivals


def food_web(*x):
    """Each species grows on its own rate, feeds on the one before and is eaten by the next."""
    x = np.array(x)
    prey, hunter = np.roll(x, 1, 0), np.roll(x, -1, 0)
    return x**1.5 * (0.5 + prey / (1 + prey)) / (1 + 0.25 * hunter * np.sqrt(x))


TUNING = [
    Inverse("queue", queue, ((0.3, 0.7), (0.9, 1.4))),
    Inverse("epidemic", epidemic, ((0.5, 1.0), (0.12, 0.25), (0.0, 0.3))),
    Inverse("stock", stock, ((8, 16), (1, 3), (3, 8), (8, 16))),
    Inverse("tandem", tandem, ((0.4, 0.7), *[(0.5, 1.1)] * 4)),
    Inverse("ring", ring, ((0, 1),) * 8),
]
KEPT_OUT = [
    Inverse("adoption", adoption, ((0.01, 0.06), (0.2, 0.7))),
    Inverse("dose", dose, ((0.8, 2.5), (0.08, 0.3), (10, 30))),
    Inverse("workshop", workshop, ((0.05, 0.2), (1, 4), (0.8, 1.6), (0.02, 0.2))),
    Inverse("hospital", hospital, ((2, 4), (0.1, 0.4), (2, 6), (0.1, 0.2), (0.4, 0.8), (4, 9))),
    Inverse("food web", food_web, ((0.8, 2.4),) * 8),
]
