"""Known responses of several inputs, for the tests and the benchmarks.

The method's constants were chosen on `TUNING` and `HARSH`. `UNSEEN` and `HARSH_UNSEEN` were kept
out of that.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

import metamodel as mm
from tests.synthetic import standard


@dataclass(frozen=True)
class Response:
    name: str
    function: object
    ranges: dict
    integers: tuple = ()
    # The noise of a run whose mean is zero.
    floor: float = 0.0

    def __call__(self, x):
        return self.function(*np.asarray(x).T)

    def design(self, points, rng):
        low, high = np.array(list(self.ranges.values()), dtype=float).T
        whole = np.isin(list(self.ranges), self.integers)
        shares = stats.qmc.LatinHypercube(len(low), seed=rng).random(points)
        x = low + shares * (high - low + whole)
        return np.where(whole, np.floor(x), x)

    def runs(self, rng, points=None, r=10, share=0.1, noise="normal", correlation=0.0):
        """A Latin hypercube of 20 points an input, with noise in proportion to the mean."""
        x = self.design(points or 20 * len(self.ranges), rng)
        errors = np.sqrt(1 - correlation) * standard(rng, noise, (len(x), r))
        errors += np.sqrt(correlation) * standard(rng, noise, r)
        y = self(x)[:, None] * (1 + share * errors) + self.floor * errors
        return mm.Experiment(x, y, x_names=list(self.ranges), integers=self.integers or None)


def erlang_b(servers, offered):
    logs = servers * np.log(offered) - offered - special.gammaln(servers + 1)
    return np.exp(logs) / special.gammaincc(servers + 1, offered)


def erlang_wait(servers, load):
    blocked = erlang_b(servers, servers * load)
    return blocked / (1 - load * (1 - blocked)) / (servers * (1 - load))


def epidemic(contacts, recovery, immune):
    """The share infected in the end, from a seed of 1%. It has a threshold."""
    open_, size = 0.99 - immune, np.ones_like(contacts)
    for _ in range(300):
        size = 0.01 + open_ * -np.expm1(-contacts / recovery * size)
    return size


def newsvendor(order, demand, spread, price):
    z = (order - demand) / spread
    short = spread * (stats.norm.pdf(z) - z * stats.norm.sf(z))
    return price * (demand - short) - order


def borehole(rw, r, tu, hu, tl, hl, length, kw):
    log = np.log(r / rw)
    return 2 * np.pi * tu * (hu - hl) / (log * (1 + 2 * length * tu / (log * rw**2 * kw) + tu / tl))


def piston(mass, area, volume, spring, pressure, ambient, gas):
    force = pressure * area + 19.62 * mass - spring * volume / area
    work = pressure * volume / gas * ambient
    swept = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * work) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * work / swept**2))


def circuit(b1, b2, f, c1, c2, beta):
    gain = beta * (c2 + 9)
    base = (12 * b2 / (b1 + b2) + 0.74) * gain + 11.35 * f + 0.74 * f * gain / c1
    return base / (gain + f)


def branin(a, b):
    bowl = (b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2
    return bowl + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 30


def franke(a, b):
    a, b = 9 * a, 9 * b
    hills = 0.75 * np.exp(-((a - 2) ** 2 + (b - 2) ** 2) / 4)
    hills += 0.75 * np.exp(-((a + 1) ** 2) / 49 - (b + 1) / 10)
    hills += 0.5 * np.exp(-((a - 7) ** 2 + (b - 3) ** 2) / 4)
    return 0.5 + hills - 0.2 * np.exp(-((a - 4) ** 2) - (b - 7) ** 2)


def friedman(a, b, c, d, e, *idle):
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e + 5


def finite_queue(arrivals, service, room):
    load = arrivals / service
    return arrivals * (1 - load**room * (1 - load) / (1 - load ** (room + 1)))


def repair_shop(machines, failure, repair):
    return (1 - erlang_b(machines, repair / failure)) * repair


def network(arrivals, first, second, third, split, rework):
    flow = arrivals / (1 - rework)
    times = 1 / (first - flow) + split / (second - split * flow)
    return (times + (1 - split) / (third - (1 - split) * flow)) / (1 - rework)


def above(value):
    return np.maximum(value, 0)


def unit(count):
    return {f"x{j + 1}": (0, 1) for j in range(count)}


# fmt: off
TUNING = [
    Response("bank", lambda servers, load: 1 + erlang_wait(servers, load),
             {"servers": (1, 8), "load": (0.3, 0.92)}, ("servers",)),
    Response("loss system", erlang_b, {"lines": (2, 12), "offered": (3, 12)}, ("lines",)),
    Response("branin", branin, {"a": (-5, 10), "b": (0, 15)}),
    Response("epidemic", epidemic,
             {"contacts": (0.2, 1.2), "recovery": (0.2, 0.5), "immune": (0, 0.5)}),
    Response("finite queue", finite_queue,
             {"arrivals": (0.3, 2), "service": (0.5, 1.5), "room": (1, 10)}, ("room",)),
    Response("ishigami",
             lambda a, b, c: 15 + np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2,
             dict.fromkeys("abc", (-np.pi, np.pi))),
    Response("kingman", lambda rate, time, ca, cs: time + rate * time**2 / (1 - rate * time)
             * (ca**2 + cs**2) / 2,
             {"rate": (0.3, 0.9), "time": (0.5, 1.05), "ca": (0.3, 1.5), "cs": (0.3, 1.5)}),
    Response("newsvendor", newsvendor,
             {"order": (50, 130), "demand": (80, 120), "spread": (5, 25), "price": (2.5, 4)}),
    Response("network", network,
             {"arrivals": (0.3, 0.8), "first": (1.1, 2), "second": (0.8, 1.5),
              "third": (0.9, 1.5), "split": (0.2, 0.7), "rework": (0, 0.2)}),
    Response("friedman", friedman, unit(7)),
    Response("piston", piston,
             {"mass": (30, 60), "area": (0.005, 0.02), "volume": (0.002, 0.01),
              "spring": (1e3, 5e3), "pressure": (9e4, 11e4), "ambient": (290, 296),
              "gas": (340, 360)}),
    Response("borehole", borehole,
             {"rw": (0.05, 0.15), "r": (100, 5e4), "tu": (63070, 115600), "hu": (990, 1110),
              "tl": (63.1, 116), "hl": (700, 820), "length": (1120, 1680), "kw": (9855, 12045)}),
]
UNSEEN = [
    Response("franke", franke, unit(2)),
    Response("aloha", lambda hosts, rate: hosts * rate * (1 - rate) ** (2 * hosts - 2),
             {"hosts": (2, 20), "rate": (0.01, 0.12)}, ("hosts",)),
    Response("repair shop", repair_shop,
             {"machines": (2, 15), "failure": (0.05, 0.4), "repair": (0.5, 2)}, ("machines",)),
    Response("bottleneck", lambda a, b, c, d: (a**-6 + b**-6 + c**-6) ** (-1 / 6) * d / (d + 2),
             {"a": (1, 3), "b": (1, 3), "c": (1, 3), "buffer": (1, 20)}),
    Response("priority", lambda high, low, time, cs, setup: setup + (high + low) * time**2
             * (1 + cs**2) / (2 * (1 - high * time) * (1 - (high + low) * time)),
             {"high": (0.1, 0.4), "low": (0.1, 0.45), "time": (0.6, 1.05), "cs": (0, 1.5),
              "setup": (0.1, 0.6)}),
    Response("circuit", circuit,
             {"b1": (50, 150), "b2": (25, 70), "f": (0.5, 3), "c1": (1.2, 2.5),
              "c2": (0.25, 1.2), "beta": (50, 300)}),
]
# Thresholds, steps, zeros and many decades.
HARSH = [
    Response("outbreak", lambda a, b, c: 1 + 100 * above(1 - 1 / (a * b)) ** 1.5 * c,
             {"a": (0.5, 3), "b": (0.3, 1.2), "c": (0.5, 2)}),
    Response("cases", lambda contacts, immune: 1000 * epidemic(contacts, 1.0, immune) - 8,
             {"contacts": (0.5, 3), "immune": (0, 0.6)}),
    Response("overflow", lambda inflow, drain: 0.2 + 50 * above(inflow - drain),
             {"inflow": (1, 3), "drain": (1.5, 3)}),
    Response("cliff", lambda a, b: 2 + a + 10 * (a + b > 1.1), unit(2)),
    Response("switch", lambda a, b, c: 1 + 30 * (1 + c) * special.expit(40 * (a * b - 0.3)),
             unit(3)),
    Response("backlog", lambda a, b, c: 40 * above(a - b) ** 2 * (1 + c), unit(3)),
    Response("shortage", lambda stock, demand: 20 * above(demand - stock),
             {"stock": (5, 15), "demand": (5, 12)}, floor=0.5),
    Response("blocking", erlang_b, {"lines": (2, 25), "offered": (1, 10)}, ("lines",)),
    Response("growth", lambda a, b, c: np.exp(9 * a * b - 4 * c), unit(3)),
    Response("tail", lambda load, room: (1 - load) * load**room / (1 - load ** (room + 1)),
             {"load": (0.3, 0.95), "room": (1, 15)}),
]
HARSH_UNSEEN = [
    Response("percolation", lambda p, size: 0.5 + size * above(p - 0.59) ** 0.4,
             {"p": (0.3, 0.9), "size": (50, 200)}),
    Response("congestion", lambda flow, lanes, share, delay: delay
             + 60 * above(flow * (1 + share) / lanes - 1) ** 1.2,
             {"flow": (1, 3), "lanes": (2, 4), "share": (0, 0.5), "delay": (0.5, 2)}),
    Response("harvest", lambda rate, catch: 1 + 500 * above(1 - catch / rate) * catch,
             {"rate": (0.2, 1), "catch": (0.05, 0.9)}),
    Response("stairs", lambda a, b: 3 + 5 * np.floor(3 * a) + 2 * b, unit(2)),
    Response("island", lambda a, b: 1 + 8 * (np.hypot(a - 0.4, b - 0.5) < 0.35), unit(2)),
    Response("overtime", lambda work, staff, pay: pay * above(work - 8 * staff),
             {"work": (20, 80), "staff": (4, 9), "pay": (10, 30)}),
    Response("profit", lambda price, cost, reach: reach * above(10 - price) * (price - cost),
             {"price": (2, 14), "cost": (1, 5), "reach": (1, 3)}, floor=1.0),
    Response("failures", lambda stress, heat, parts: parts * stress**5 * np.exp(-12 / heat),
             {"stress": (1, 5), "heat": (1, 3), "parts": (1, 10)}),
    Response("errors", lambda signal, noise: special.ndtr(-signal / noise),
             {"signal": (1, 4), "noise": (0.8, 2)}),
    Response("chain", lambda rate, time, a, b: (1 + a) * np.exp(rate * time) + 5 * b,
             {"rate": (-0.5, 1), "time": (1, 10), "a": (0, 1), "b": (0, 1)}),
]
# fmt: on
