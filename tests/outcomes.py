"""Known chances and known distributions of runs, for the tests and the benchmarks.

The method's constants were chosen on `CHANCES` and `SPREADS`. Those called unseen were kept out.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import signal, special, stats

import metamodel as mm
from tests.responses import Response, erlang_b


@dataclass(frozen=True)
class Outcome(Response):
    """`function` gives a chance, or a frozen distribution of one run."""

    points: int = 60
    r: int = 25

    def frame(self, rng, points=None, r=None):
        x = self.design(points or self.points, rng).repeat(r or self.r, axis=0)
        truth = self(x)
        y = truth.rvs(random_state=rng) if hasattr(truth, "rvs") else rng.random(len(x)) < truth
        return pd.DataFrame(x, columns=list(self.ranges)).assign(y=y.astype(float))

    def read(self, frame, y="y"):
        return mm.read(frame, x=list(self.ranges), y=y, integers=self.integers or None)


def late_in_queue(servers, load, limit):
    """That a customer of M/M/c waits longer than a limit, in mean service times."""
    blocked = erlang_b(servers, servers * load)
    return blocked / (1 - load * (1 - blocked)) * np.exp(-servers * (1 - load) * limit)


def bump(a, b):
    return np.exp(-((a - 0.6) ** 2 + (b - 0.4) ** 2) / 0.08)


def sides(names):
    return dict.fromkeys(names, (0, 1))


CHANCES = [
    Outcome("dose", lambda d: stats.norm.cdf(1.6 * np.log(d / 3)), {"dose": (0.5, 14)}, points=12),
    Outcome(
        "stockout",
        lambda stock, demand, lead: stats.norm.sf(
            (stock - demand * lead) / (3 * np.sqrt(demand * lead))
        ),
        {"stock": (20, 90), "demand": (8, 14), "lead": (2, 5)},
    ),
    Outcome(
        "late",
        late_in_queue,
        {"servers": (1, 6), "load": (0.4, 0.95), "limit": (0.1, 1.5)},
        ("servers",),
    ),
    Outcome(
        "outbreak",
        lambda contacts, immune: np.maximum(1 - 1 / (contacts * (1 - immune)), 0),
        {"contacts": (1, 5), "immune": (0, 0.7)},
        points=40,
    ),
    Outcome("hot_spot", lambda a, b: 0.05 + 0.8 * bump(a, b), sides("ab"), points=50),
    Outcome(
        "log_odds",
        lambda a, b, c, d: special.expit(-3 + 3 * a + 2 * b * c - 2 * d**2 + 2 * a * d),
        sides("abcd"),
        points=80,
    ),
    Outcome(
        "single_runs",
        lambda a, b, c: special.expit(4 * np.sqrt(a) - 3 * b + np.sin(4 * c) - 1.5),
        sides("abc"),
        points=800,
        r=1,
    ),
    Outcome(
        "rare",
        lambda load, room: (1 - load) * load**room / (1 - load ** (room + 1)),
        {"load": (0.4, 0.75), "room": (10, 20)},
        points=40,
        r=2000,
    ),
]

UNSEEN_CHANCES = [
    Outcome("wear", lambda t: -np.expm1(-((t / 6) ** 2.5)), {"age": (0.5, 12)}, points=15, r=20),
    Outcome(
        "ruin",
        lambda reserve, margin: np.exp(-margin / (1 + margin) * reserve) / (1 + margin),
        {"reserve": (0, 15), "margin": (0.05, 0.5)},
        points=40,
    ),
    Outcome(
        "blocking",
        erlang_b,
        {"lines": (2, 14), "offered": (2, 12)},
        ("lines",),
        points=40,
    ),
    Outcome(
        "two_of_three",
        lambda a, b, c: a * b + a * c + b * c - 2 * a * b * c,
        {"a": (0.2, 1), "b": (0.3, 0.95), "c": (0.1, 0.9)},
    ),
    Outcome(
        "deadline",
        lambda tasks, speed, limit: stats.gamma.sf(limit, tasks, scale=1 / speed),
        {"tasks": (3, 12), "speed": (0.7, 1.6), "limit": (4, 12)},
        ("tasks",),
    ),
    Outcome(
        "detection",
        lambda power, reach, looks, clutter: (
            1 - (1 - np.exp(-(reach**2) * (1 + clutter) / (4 * power))) ** looks
        ),
        {"power": (1, 4), "reach": (1.5, 5), "looks": (1, 4), "clutter": (0, 1)},
        points=80,
    ),
    Outcome(
        "ridge",
        lambda a, b: special.expit(2.5 * np.sin(5 * a) * (0.5 + b) - 0.5),
        sides("ab"),
        points=600,
        r=1,
    ),
]


def gamma(mean, shape):
    return stats.gamma(shape, scale=mean / shape)


SPREADS = [
    Outcome(
        "sojourn",
        lambda load: stats.expon(scale=1 / (1 - load)),
        {"load": (0.2, 0.9)},
        points=12,
        r=30,
    ),
    Outcome(
        "lognormal",
        lambda load, speed: stats.lognorm(0.2 + 0.5 * load, scale=load / (1 - load) / speed),
        {"load": (0.3, 0.9), "speed": (0.5, 2)},
        points=40,
        r=20,
    ),
    Outcome(
        "changing_shape",
        lambda a, b, c: gamma(2 + 3 * a + 4 * b * c, 0.7 + 12 * a**2),
        sides("abc"),
        r=30,
    ),
    Outcome(
        "normal_bump",
        lambda a, b: stats.norm(10 + 6 * bump(a, b) + 2 * a, 0.5 + 1.5 * b),
        sides("ab"),
        points=40,
        r=20,
    ),
    Outcome(
        "weibull",
        lambda a, b, c, d: stats.weibull_min(1.2 + 2 * d, scale=(1 + 3 * a) / (1.3 - b) + 2 * c),
        sides("abcd"),
        r=30,
    ),
    Outcome(
        "precise",
        lambda a, b, c: stats.norm(20 + 8 * np.sin(4 * a * b) + 5 / (1.2 - c), 0.3),
        sides("abc"),
        points=40,
        r=20,
    ),
]

UNSEEN_SPREADS = [
    Outcome(
        "repair",
        lambda crew: stats.lognorm(0.5, loc=1, scale=12 / crew**0.8),
        {"crew": (1, 8)},
        points=12,
        r=30,
    ),
    Outcome(
        "stages",
        lambda stages, rate: stats.gamma(stages, scale=1 / rate),
        {"stages": (1, 9), "rate": (0.5, 3)},
        ("stages",),
        points=40,
        r=20,
    ),
    Outcome(
        "peak_level",
        lambda inflow, gate: stats.gumbel_r(5 + 4 * inflow**2 / (0.5 + gate), 0.3 + inflow),
        {"inflow": (0, 1.5), "gate": (0, 1)},
        points=40,
        r=30,
    ),
    Outcome(
        "profit",
        lambda price, stock, spread: stats.skewnorm(
            -4 * spread,
            40 * price * np.exp(-price) * np.tanh(2 * stock) - 6 * stock,
            1 + 3 * spread,
        ),
        {"price": (0.3, 3), "stock": (0.1, 2), "spread": (0, 1)},
        r=20,
    ),
    Outcome(
        "cycle_time",
        lambda load, arrivals, service, steps: gamma(
            steps * (1 + (arrivals + service) / 2 * load / (1 - load)), 2 * steps
        ),
        {"load": (0.4, 0.92), "arrivals": (0.2, 2), "service": (0.2, 2), "steps": (1, 5)},
        r=30,
    ),
    Outcome(
        "heavy_tail",
        lambda a, b: stats.t(3 + 10 * a, 5 + 3 * np.cos(3 * b) * a, 0.5 + a * b),
        sides("ab"),
        r=20,
    ),
]


@dataclass(frozen=True)
class Course:
    """Runs of a known mean over the steps, plus noise that lingers from step to step."""

    name: str
    settings: int
    r: int
    steps: int
    memory: float
    # Whether each run has a label of its own, and not the number of its replication.
    own_labels: bool = True
    # The standard deviation of a run's own pace, as a share.
    pace: float = 0.0

    def mean(self, step, rate, pace=1.0):
        return 100 * pace * rate * -np.expm1(-4 * rate * step / self.steps)

    def frame(self, rng):
        shape = (self.settings, self.r, self.steps)
        setting, replication, step = np.indices(shape)
        rate = np.linspace(1, 2, self.settings)[setting]
        shocks = rng.normal(0, 8 * np.sqrt(1 - self.memory**2) if self.memory < 1 else 1, shape)
        noise = signal.lfilter([1], [1, -self.memory], shocks)
        y = self.mean(step + 1, rate, rng.normal(1, self.pace, (*shape[:2], 1))) + noise
        label = replication + self.own_labels * self.r * setting
        columns = {"rate": rate, "step": step + 1, "run": label, "y": y}
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()})

    @property
    def inputs(self):
        return ["rate", "step"][self.settings == 1 :]

    def read(self, frame):
        return mm.read(frame, x=self.inputs, y="y", replication="run")

    def places(self, count, rng):
        """With their true means."""
        rate = rng.uniform(1, 1 + (self.settings > 1), count)
        step = rng.integers(1, self.steps + 1, count)
        return pd.DataFrame({"rate": rate, "step": step})[self.inputs], self.mean(step, rate)


COURSES = [
    Course("one setting", 1, 20, 50, 0.9),
    Course("five runs", 1, 5, 40, 0.7),
    Course("random walk", 1, 10, 100, 1.0),
    Course("own pace", 1, 30, 30, 0.0, pace=0.15),
    Course("three settings", 3, 8, 30, 0.9),
    Course("eight settings", 8, 5, 25, 0.9, own_labels=False),
    Course("twenty settings", 20, 3, 15, 1.0, pace=0.1),
    Course("one run a setting", 16, 1, 20, 0.9),
]


def line_of(rng, points, trials, low=-3, high=3, rows=1, dispersion=1, common=0):
    """Runs of a chance whose logit is a line. `common` is the correlation behind their draws."""
    x = np.linspace(0, 1, points)
    chance = special.expit(low + (high - low) * x)[:, None] * np.ones(rows)
    if common:
        draws = common**0.5 * rng.normal(size=rows) + (1 - common) ** 0.5 * rng.normal(
            size=chance.shape
        )
        return mm.Experiment(x, special.ndtr(draws) < chance, trials=1), (low, high - low)
    if dispersion > 1:
        size = (trials - dispersion) / (dispersion - 1)
        chance = rng.beta(chance * size, (1 - chance) * size)
    return mm.Experiment(x, rng.binomial(trials, chance), trials=trials), (low, high - low)


def feature_of(rng, text, noise, count, points=15):
    """Runs whose feature is a line."""
    x = np.linspace(0, 1, points).repeat(count)
    y = (1 + 2 * x) * noise.rvs(len(x), random_state=rng)
    size = {"p90": noise.ppf(0.9), "median": noise.median(), "sd": noise.std()}[text]
    return mm.read(pd.DataFrame({"x": x, "y": y}), y=f"{text}(y)"), (size, 2 * size)


# Each gives runs whose true curve is a line, or the logit of one, and its two parameters.
LINES = {
    "10 points of 50 trials": partial(line_of, points=10, trials=50),
    "40 points of 5 trials": partial(line_of, points=40, trials=5),
    "300 single trials": partial(line_of, points=300, trials=1),
    "most shares 0 or 1": partial(line_of, points=20, trials=25, low=-10, high=10),
    "near 1 in 1,000": partial(line_of, points=12, trials=3000, low=-8, high=-6),
    "dispersion of 3": partial(line_of, points=10, trials=40, rows=5, dispersion=3),
    "common random numbers": partial(line_of, points=10, trials=1, rows=60, common=0.7),
    "p90 of 30 normal runs": partial(feature_of, text="p90", noise=stats.norm(3), count=30),
    "p90 of 30 exponential runs": partial(feature_of, text="p90", noise=stats.expon(), count=30),
    "median of 10 exponential runs": partial(
        feature_of, text="median", noise=stats.expon(), count=10
    ),
    "sd of 10 normal runs": partial(feature_of, text="sd", noise=stats.norm(3), count=10),
    "sd of 30 exponential runs": partial(feature_of, text="sd", noise=stats.expon(), count=30),
}
