"""Textbook laws of one to six inputs, for the tests and the benchmarks.

The search for laws was tuned on `TUNING`. `UNSEEN` was kept out of that.
"""

from dataclasses import replace

import numpy as np

from curves.expression import evaluate
from curves.parser import parse
from metamodel.solver.local import descend
from tests.responses import Response


def law(name, formula, whole="", **ranges):
    root = parse(formula)

    def function(*x):
        return evaluate(root, dict(zip(ranges, x, strict=True)))

    return Response(name, function, ranges, tuple(whole.split()))


def wider(response, rng, count=4000):
    """Places outside the region, in a box half as wide again, short of any pole of the law."""
    low, high = np.array(list(response.ranges.values()), dtype=float).T
    start = np.maximum(low - (high - low) / 4, np.where(low >= 0, low / 2, -np.inf))
    x = start + rng.random((count, len(low))) * (high + (high - low) / 4 - start)
    with np.errstate(all="ignore"):
        values, inside = response(x), response(response.design(count, rng))
    sound = (values > inside.min() / 3) & (values < 3 * inside.max())
    return x[sound & ((x < low) | (x > high)).any(axis=1)]


# fmt: off
TUNING = [
    law("M/M/1 wait", "load/(1 - load)", load=(0.2, 0.9)),
    law("Amdahl", "1/(1 - share + share/cores)", "cores", share=(0.5, 0.95), cores=(2, 32)),
    law("availability", "uptime/(uptime + repair)", uptime=(10, 100), repair=(5, 60)),
    law("TCP throughput", "1.22*segment/(delay*sqrt(loss))",
        segment=(500, 1500), delay=(20, 200), loss=(0.002, 0.05)),
    law("two queues", "1/(first - rate) + 1/(second - rate)",
        rate=(0.3, 0.9), first=(1.05, 2), second=(1.1, 2.2)),
    law("Pollaczek-Khinchine", "rate*time^2*(1 + cv^2)/(2*(1 - rate*time))",
        rate=(0.3, 0.9), time=(0.5, 1), cv=(0.2, 2)),
    law("road delay", "free*(1 + 0.15*(flow/capacity)^4)",
        free=(5, 20), flow=(600, 2200), capacity=(1100, 2000)),
    law("Arrhenius", "40*amount*exp(-900/heat)", amount=(1, 5), heat=(280, 600)),
    law("order cost", "d*k/q + h*q/2", d=(500, 2000), k=(20, 100), q=(80, 600), h=(0.5, 3)),
    law("Kingman", "time*load/(1 - load)*(ca^2 + cs^2)/2",
        time=(1, 5), load=(0.4, 0.92), ca=(0.3, 1.5), cs=(0.3, 1.5)),
    law("production lot", "sqrt(2*d*k/(h*(1 - d/p)))",
        d=(200, 900), k=(20, 100), h=(0.5, 3), p=(1000, 2500)),
    law("transfer time", "hops*(distance/speed + size/bandwidth) + setup", "hops",
        hops=(1, 8), distance=(100, 900), speed=(150, 300), size=(10, 100), bandwidth=(10, 50),
        setup=(1, 20)),
]
UNSEEN = [
    law("slotted ALOHA", "offered*exp(-offered)", offered=(0.1, 4)),
    law("M/M/1 queue", "rate^2/(service*(service - rate))", rate=(0.3, 0.9), service=(1, 2)),
    law("redundancy", "1 - (1 - reliability)^copies", "copies",
        reliability=(0.1, 0.6), copies=(1, 6)),
    law("scalability", "users/(time*(1 + 0.05*(users - 1) + 0.002*users*(users - 1)))", "users",
        users=(1, 60), time=(0.5, 2)),
    law("Shannon", "band*log(1 + signal/noise)/log(2)",
        band=(1, 20), signal=(1, 30), noise=(0.5, 5)),
    law("checkpoints", "save/interval + interval/(2*uptime)",
        save=(1, 10), interval=(15, 150), uptime=(200, 1500)),
    law("Cobb-Douglas", "1.3*skill*labour^0.65*capital^0.3",
        skill=(1, 3), labour=(10, 100), capital=(5, 200)),
    law("survival", "fleet*exp(-parts*rate*time)", "parts",
        fleet=(50, 200), parts=(1, 6), rate=(0.005, 0.03), time=(2, 15)),
    law("safety stock", "1.64*sqrt(lead*spread^2 + demand^2*delay^2)",
        lead=(2, 15), spread=(5, 30), demand=(20, 100), delay=(0.2, 1.5)),
    law("signal delay", "cycle*(1 - green)^2/(2*(1 - flow/saturation))",
        cycle=(40, 120), green=(0.3, 0.7), flow=(200, 1100), saturation=(1400, 2000)),
    law("pipe flow", "pi*radius^4*(inlet - outlet)/(8*viscosity*length)",
        radius=(0.5, 1.5), inlet=(6, 12), outlet=(1, 5), viscosity=(0.5, 2), length=(5, 20)),
    law("backorders", "d*k/q + h*(q - short)^2/(2*q) + b*short^2/(2*q)",
        d=(500, 2000), k=(10, 50), q=(150, 600), h=(1, 4), short=(10, 120), b=(3, 12)),
]
# fmt: on


def bumpy(rng, inputs, height):
    """A dozen random waves, of a root mean square `height` in the log, on a random slope."""
    waves, phases = rng.normal(0, 3, (12, inputs)), rng.uniform(0, 2 * np.pi, 12)
    slope = rng.normal(0, 0.5, inputs) * rng.integers(2)

    def function(*x):
        places = np.transpose(x) - 1
        ripple = np.cos(places @ waves.T + phases).sum(axis=1) / np.sqrt(6)
        return 10 * np.exp(places @ slope + height * ripple)

    return Response("bumpy", function, {f"x{j + 1}": (1, 2) for j in range(inputs)})


def is_exact(fit, response):
    """Whether the fit's formula is the response, for some values of its parameters."""
    estimate = fit.estimate
    problem = replace(estimate.optimum.problem.untransformed(), y=response(fit.runs.inputs))
    with np.errstate(all="ignore"):
        nearest = descend(problem, estimate.theta, 100)
    return bool(nearest and nearest.cost < 1e-14 * nearest.size**2)
