"""Error rates of equivalence, controls, timed traces, the test for bias, run lengths and cycles.

python -m tests.benchmarks.output_analysis [repeats] [part ...]
"""

import sys
import warnings
import zlib
from functools import partial

import numpy as np

import metamodel as mm
from case_studies.mm1 import simulator
from metamodel.simulation.warmup.diagnosis import in_parts, schruben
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


def holds(values, truth):
    interval = mm.mean_interval(values)
    return interval.lower <= truth <= interval.upper


def timed(repeats):
    row("10 timed runs; 95% interval covers", "rows alike", "by time, no cut", "by time, mser5")

    def trial(rng, model, x, end, truth):
        runs = [model(x, rng, end) for _ in range(10)]
        rows, whole = [each.values.mean() for each in runs], [each.mean() for each in runs]
        return [holds(each, truth) for each in (rows, whole, mm.from_traces([x], [runs]).y)]

    for name, *case in [
        ("M/M/1 at 0.5, to time 2,000", known.single_server, 0.5, 2000, 1),
        ("M/M/1 at 0.8, to time 5,000", known.single_server, 0.8, 5000, 4),
        ("M/M/∞ of mean 20, to time 200", known.many_servers, 4, 200, 20),
    ]:
        rates(name, repeats, lambda rng, case=case: trial(rng, *case))


def bias(repeats):
    row("Schruben's test at 5%", "rejects with no cut", "after mser5", "longer runs advised")

    def trial(rng, model, count):
        runs = [model(rng) for _ in range(count)]
        found, whole = mm.detect_warmup(runs), schruben(in_parts(runs))
        after = bool(found.bias_test and found.bias_test.pvalue < 0.05)
        return whole.pvalue < 0.05, after, (found.length_needed or 0) > len(found.series)

    for name, model, counts in [
        ("steady AR(0.9), 5,000", partial(known.autoregressive, 0.9, length=5000), (1, 3, 10)),
        (
            "steady M/M/1 at 0.7, 5,000",
            partial(known.waits, 0.7, length=5000, steady=True),
            (1, 10),
        ),
        (
            "steady M/M/1 at 0.9, 1,000",
            partial(known.waits, 0.9, length=1000, steady=True),
            (1, 10),
        ),
        ("empty M/M/1 at 0.9, 300", partial(known.waits, 0.9, length=300), (10, 50)),
        (
            "AR(0.99) 3 sd off, 1,000",
            partial(known.autoregressive, 0.99, length=1000, start=3),
            (1, 10),
        ),
    ]:
        for count in counts:
            rates(f"{name}, r {count}", repeats, partial(trial, model=model, count=count))


def length(repeats):
    row("10 fresh runs; 95% interval covers", "at length 100", "at the length found", "reached")

    def trial(rng, model, x, truth):
        found = mm.find_run_length(model, x, seed=int(rng.integers(2**31)), length=100)
        short = mm.from_traces([x], [[model(x, rng, 100) for _ in range(10)]]).y
        runs = [model(x, rng, found.length)[found.warmup.cut :].mean() for _ in range(10)]
        return holds(short, truth), holds(runs, truth), found.reached

    def crowd(rate, rng, length):
        return known.many_servers(rate, rng, length, stay=50).averages(1)

    for name, *case in [
        ("M/M/1 at 0.7", known.waits, 0.7, 0.7 / 0.3),
        ("M/M/1 at 0.9", known.waits, 0.9, 9),
        ("M/M/∞, stays of 50", crowd, 0.5, 25),
    ]:
        rates(name, repeats // 2, lambda rng, case=case: trial(rng, *case))


def cycles(repeats):
    def noisy(rng):
        return known.autoregressive(0.98, rng, 1000) + rng.normal(size=1000)

    def fixed_stays(rng, stay=50, length=1000):
        return np.convolve(rng.poisson(1, length), np.ones(stay))[:length]

    row("No cycle", "cycle found")
    for name, model, counts in [
        ("white noise, 200", partial(known.autoregressive, 0, length=200), [1]),
        (
            "AR(0.99) 3 sd off, 1,000",
            partial(known.autoregressive, 0.99, length=1000, start=3),
            [5],
        ),
        ("M/M/1 at 0.9, 2,000", partial(known.waits, 0.9, length=2000), [1, 10]),
        ("M/M/1 at 1.1, 2,000", partial(known.waits, 1.1, length=2000), [5]),
        ("AR(0.98) and white noise, 1,000", noisy, [1]),
        ("M/D/∞, stays of 50, 1,000", fixed_stays, [5]),
        ("M/D/∞, stays of 20, 3,000", partial(fixed_stays, stay=20, length=3000), [1]),
        ("timed M/M/∞", partial(known.many_servers, 4, end=200), [5]),
    ]:
        for count in counts:

            def alarm(rng, model=model, count=count):
                return [
                    mm.detect_warmup([model(rng) for _ in range(count)]).cycle_found is not None
                ]

            rates(f"{name}, r {count}", 2 * repeats, alarm)
    row("M/M/∞ with a daily cycle", "period found to 5%", "95% covers", "with cycle=24")

    def trial(rng, days, count, swing, batches):
        runs = [known.many_servers(4, rng, 24 * days, swing=swing) for _ in range(count)]
        period = mm.detect_warmup(runs).cycle_found or 0
        made = (mm.from_traces([4], [runs], batches=batches, cycle=each) for each in (None, 24))
        return abs(period / 24 - 1) < 0.05, *(holds(each.y, 20) for each in made)

    for case in [
        (5.5, 20, 0.8, None),
        (6.7, 50, 0.6, None),
        (10.5, 10, 0.8, None),
        (10.5, 10, 0.25, None),
        (45, 1, 0.8, 10),
    ]:
        name = "{} days, r {}, swing {}, batches {}".format(*case)
        rates(name, repeats, lambda rng, case=case: trial(rng, *case))


PARTS = [equivalence, controls, timed, bias, length, cycles]

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in PARTS:
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part(int(sys.argv[1]) if sys.argv[1:] else 400)
