"""Whether the recommended formula's band and accuracy hold, with its choice in every repeat.

python -m tests.benchmarks.accuracy [repeats] [one | several | limits]
"""

import sys
import warnings
from functools import partial
from itertools import product

import numpy as np

import metamodel as mm
from tests.benchmarks.figures import by_problem, geometric, percent, row
from tests.benchmarks.selection import TRUTHS
from tests.responses import TUNING, UNSEEN
from tests.synthetic import standard

RESPONSES = {response.name: response for response in TUNING + UNSEEN}
COLUMNS = ["Band", "Width", "All at once", "Typical", "Its bound", "Worst holds", "Worst"]


def one_input(name, rng, r=15, share=0.08, noise="normal", correlation=0.0):
    truth, x, proportional = (TRUTHS | ROUGH)[name]
    errors = np.sqrt(1 - correlation) * standard(rng, noise, (len(x), r))
    errors += np.sqrt(correlation) * standard(rng, noise, r)
    size = truth(x) if proportional else np.full(len(x), np.ptp(truth(x)))
    runs = mm.Experiment(x, truth(x)[:, None] + share * size[:, None] * errors)
    return runs, lambda places: truth(places[:, 0])


def several_inputs(name, rng, **options):
    return RESPONSES[name].runs(rng, **options), RESPONSES[name]


ROUGH = {
    "a spike between two points": (
        lambda x: 5 + x + 4 * np.exp(-(((x - 4.5) / 0.15) ** 2)),
        np.linspace(0, 10, 11),
        False,
    ),
    "a jump": (lambda x: 5 + x + 4 * (x > 4.3), np.linspace(0, 10, 11), False),
}
ONE = {name: partial(one_input, name) for name in TRUTHS} | {
    "M/M/3 wait *, skewed": partial(one_input, "M/M/3 wait *", noise="exponential", share=0.3),
    "decay, 3 runs": partial(one_input, "decay", r=3, share=0.04),
    "two steps *, common numbers": partial(one_input, "two steps *", correlation=0.7),
    "inventory cost *, no replicates": partial(one_input, "inventory cost *", r=1, share=0.02),
    "Erlang B *, no noise": partial(one_input, "Erlang B *", r=2, share=0.0),
}
SEVERAL = {
    name: partial(several_inputs, name)
    for name in ("bank", "franke", "epidemic", "repair shop", "bottleneck", "network", "borehole")
} | {
    "kingman, skewed": partial(several_inputs, "kingman", noise="exponential", share=0.3),
    "finite queue, 3 runs": partial(several_inputs, "finite queue", r=3),
    "priority, common numbers": partial(several_inputs, "priority", correlation=0.7),
    "newsvendor, no replicates": partial(several_inputs, "newsvendor", r=1, share=0.03),
    "circuit, no noise": partial(several_inputs, "circuit", r=2, share=0.0),
}
LIMITS = {name: partial(one_input, name, share=0.02) for name in ROUGH}


def measured(ranking, truth, rng, places=2000):
    space, fit, accuracy = ranking.runs.space, ranking.best, ranking.accuracy
    x = space.at(rng.random((places, len(space))))
    band, true = fit.band(x), truth(x)
    errors, half = np.abs(band.prediction - true), (band.upper - band.lower) / 2
    wide = fit.band(x, kind="simultaneous")
    relative = np.isfinite(accuracy.typical)
    scale = np.abs(true) if relative else 1.0
    typical, bound, worst = (
        getattr(accuracy, "absolute_" * (not relative) + name)
        for name in ("typical", "typical_bound", "worst")
    )
    actual = np.sqrt(np.mean((errors / scale) ** 2))
    corners = space.low + space.span * np.array(list(product([0, 1], repeat=len(space))))
    corners = corners[ranking.runs.region.covers(corners)]
    at_corners = np.abs(fit(corners) - truth(corners)) / np.abs(truth(corners)) ** relative
    largest = max((errors / scale).max(), at_corners.max(initial=0))
    return [
        np.mean(errors <= half),
        np.sqrt(np.mean((half / scale) ** 2)) / (1.96 * actual),
        ((wide.lower <= true) & (true <= wide.upper)).all(),
        typical / actual,
        bound >= actual,
        worst >= largest,
        worst / largest,
    ]


def run(cases, repeats):
    def trial(name, repeat):
        rng = np.random.default_rng([14, list(cases).index(name), repeat])
        runs, truth = cases[name](rng)
        return measured(mm.compare(runs, progress=False), truth, rng)

    row("Truth", *COLUMNS)
    for name, results in by_problem(trial, cases, repeats):
        row(name, *((geometric if j in (1, 3, 6) else percent)(results[j]) for j in range(7)))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part, cases in {"one": ONE, "several": SEVERAL, "limits": LIMITS}.items():
        if part in (sys.argv[2:] or [part]):
            run(cases, int(sys.argv[1]) if sys.argv[1:] else 20)
