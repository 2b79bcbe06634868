"""Error rates of equivalence, controls, timed traces, the test for bias, run lengths and cycles.

python -m tests.benchmarks.output_analysis [repeats] [part ...]
"""

import sys
import warnings
import zlib

import numpy as np

import metamodel as mm
from case_studies.mm1 import simulator
from tests import output_analysis as known
from tests.benchmarks.figures import percent, row


def rates(name, repeats, trial):
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    row(name, *map(percent, np.array([trial(rng) for _ in range(repeats)], float).T))


def covers(fit, x, truth):
    band = fit.band(x)
    return np.all((band["lower"] <= truth) & (truth <= band["upper"]))


def equivalence(repeats):
    row("Real system against the curve, tolerance 10%", "passed", "equivalent", "shown beyond")
    loads = np.array([0.2, 0.35, 0.5, 0.6, 0.7])

    def trial(rng, ratio, count, at, shape):
        truth = loads / (1 - loads)
        runs = mm.Experiment(loads, truth[:, None] * rng.gamma(400, 1 / 400, (5, 10)))
        validation = mm.validate(mm.fit(runs, "a*x/(1 - b*x)", start={"a": 1, "b": 1}))
        real = truth[at, None] / ratio * rng.gamma(shape, 1 / shape, (len(at), count))
        found = validation.against(loads[at], real, tolerance=0.1)
        return found.passed, found.equivalent, "exceeds" in found.equivalence

    for ratio, count, at, shape in [
        (1.2, 3, [2], 50),
        (1.1, 3, [2], 2000),
        (1.1, 30, [2], 50),
        (0.9, 30, [2], 50),
        (0.9, 200, [2], 4),
        (1.1, 30, [0, 2, 4], 50),
        (1.0, 30, [0, 2, 4], 50),
    ]:
        name = f"curve/real {ratio}, {len(at)} × {count} observations, CV {shape**-0.5:.2f}"
        rates(name, repeats, lambda rng, case=(ratio, count, at, shape): trial(rng, *case))


def queue_runs(rng, r, common, error):
    """M/M/1 waits with the mean service time and gap as controls. The first's mean is estimated."""
    loads, shape = np.array([0.2, 0.3, 0.4, 0.5, 0.6]), (1 if common else 5, r, 2200)
    gaps, services = np.broadcast_to(rng.exponential(size=(2, *shape)), (2, 5, r, 2200))
    waits = [
        [simulator.waits(gaps[i, j] / load, services[i, j])[200:].mean() for j in range(r)]
        for i, load in enumerate(loads)
    ]
    controls = {"service": services[..., 200:].mean(axis=2), "gap": gaps[..., 200:].mean(axis=2)}
    means = [rng.normal(1, error), 1]
    return mm.Experiment(
        loads, waits, controls=controls, control_means=means, control_stderr=[error, 0]
    )


def controls(repeats):
    row("Controls", "95% band covers", "lack of fit found", "controls used")

    def judged(runs, curve, x, truth, **options):
        fit = mm.fit(runs, curve, **options)
        rejected = mm.validate(fit).lack_of_fit.pvalue < 0.05
        return covers(fit, x, truth), rejected, fit.control_summary is not None

    for r, q, of_controls, of_rest, error, stated in [
        (10, 2, 0, 0, 0.1, False),
        (10, 2, 0, 0, 0.1, True),
        (10, 2, 0, 0, 1.0, True),
        (10, 2, 1, 0.8, 0.3, True),
        (10, 2, 1, 0, 0, False),
        (6, 2, 1, 0.8, 0, False),
        (10, 4, 1, 0.8, 0, False),
        (10, 2, 0, 0.8, 0, False),
        (10, 2, 0, 0.3, 0, False),
    ]:
        name = f"line, r {r}, q {q}, correlation {of_controls} of controls and {of_rest} of rest"
        name += f", mean off by {error} ({'stated' if stated else 'not stated'})" * bool(error)
        case, told = (r, q, of_controls, of_rest, error), {"control_stderr": error * stated}
        rates(
            name,
            repeats,
            lambda rng, case=case, told=told: judged(
                known.shared_line(rng, *case, **told), "linear", 0.5, 2
            ),
        )
    for case in [(15, False, 0.005), (8, True, 0), (15, True, 0.005)]:
        rates(
            "M/M/1, r {}, common numbers {}, mean off by {}".format(*case),
            repeats,
            lambda rng, case=case: judged(
                queue_runs(rng, *case), "a*x/(1 - b*x)", 0.5, 1, start={"a": 1, "b": 1}
            ),
        )


PARTS = [equivalence, controls]

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in PARTS:
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part(int(sys.argv[1]) if sys.argv[1:] else 400)
