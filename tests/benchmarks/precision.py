"""How often 95% intervals hold, on skewed runs and on batch means.

python -m tests.benchmarks.precision [repeats] [fixed | sequential | boxes | batches]
"""

import sys
import warnings
from functools import partial

import numpy as np
from scipy import stats

import metamodel as mm
from tests.benchmarks.calibration import experiments
from tests.queues import waits

# Each has mean 0 and standard deviation 1.
NOISES = {
    "normal": lambda rng, size=None: rng.normal(size=size),
    "t(5)": lambda rng, size=None: rng.standard_t(5, size) / np.sqrt(5 / 3),
    "exponential": lambda rng, size=None: rng.exponential(size=size) - 1,
    "lognormal": lambda rng, size=None: (
        (rng.lognormal(size=size) - np.sqrt(np.e)) / np.sqrt(np.e * (np.e - 1))
    ),
}


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def covered(intervals, truth=0):
    return f"{100 * np.mean([one.lower <= truth <= one.upper for one in intervals]):.1f}"


def t_half_widths(samples):
    count = samples.shape[-1]
    return stats.t.isf(0.025, count - 1) * stats.sem(samples, axis=-1)


def fixed(repeats):
    row("Runs", "r", "t interval", "mean_interval", "Width over t")
    for name, noise in NOISES.items():
        for count in (10, 30):
            samples = noise(np.random.default_rng(count), (5 * repeats, count))
            intervals, plain = list(map(mm.mean_interval, samples)), t_half_widths(samples)
            held = f"{100 * np.mean(np.abs(samples.mean(axis=1)) <= plain):.1f}"
            ratio = np.mean([one.half_width for one in intervals] / plain)
            row(name, count, held, covered(intervals), f"{ratio:.2f}")


def plain_rule(values, half_width):
    """Whether the t interval holds where it is first narrow enough, and the runs by then."""
    count = np.arange(1, len(values) + 1)[9:]
    mean, square = np.cumsum(values)[9:] / count, np.cumsum(values**2)[9:] / count
    half = stats.t.isf(0.025, count - 1) * np.sqrt((square - mean**2) / (count - 1))
    first = np.argmax(half <= half_width)
    return abs(mean[first]) <= half[first], count[first]


def sequential(repeats):
    """The plain rule never stops later, so it is applied to the same runs."""
    row("Runs", "Half-width", "min_runs", "Plain rule", "its runs", "run_until_precise", "its runs")
    for name, half_width, least in [
        *((name, width, 10) for name in ("normal", "exponential") for width in (0.3, 0.6)),
        ("lognormal", 0.3, 10),
        ("exponential", 0.3, 30),
    ]:
        model = partial(lambda x, rng, noise: noise(rng), noise=NOISES[name])
        rule = partial(mm.run_until_precise, model, 0, half_width=half_width, min_runs=least)
        results = [rule(seed=seed, progress=False) for seed in range(repeats)]
        held, runs = np.mean([plain_rule(each.values, half_width) for each in results], axis=0)
        plain = (f"{100 * held:.1f}", f"{runs:.0f}") if least == 10 else ("", "")
        ours = covered(each.interval for each in results)
        row(name, half_width, least, *plain, ours, f"{np.mean([r.runs for r in results]):.0f}")


def boxes(repeats):
    """One end of each interval is never moved, so the nearer one gives the plain box."""
    row("Truth", "Noise", "r", "Plain box", "conf_int", "Width over plain")
    for name, noise, r in [
        *(("hyperbola", "exponential", r) for r in (5, 10, 30)),
        ("hyperbola", "gamma(4)", 5),
        ("hyperbola", "normal", 5),
    ]:
        found = []
        for truth, runs in experiments(name, noise, "unequal", 0, r, repeats):
            fit = mm.fit(runs, truth.curve, start=truth.params)
            theta = fit.params.to_numpy()
            below, above = np.abs(fit.conf_int().to_numpy().T - theta)
            miss, plain = truth.theta - theta, np.minimum(below, above)
            held = (np.abs(miss) <= plain).all(), ((-below <= miss) & (miss <= above)).all()
            found.append([*held, np.mean((below + above) / plain / 2)])
        before, after, ratio = np.mean(found, axis=0)
        row(name, noise, r, f"{100 * before:.1f}", f"{100 * after:.1f}", f"{ratio:.2f}")


def batches(repeats):
    row("Load", "Customers", "Covered", "Warned")
    rng = np.random.default_rng(0)
    for load, customers in [(0.5, 20_000), (0.8, 100_000), (0.8, 10_000), (0.9, 10_000)]:
        made = [
            mm.from_traces([load], [waits(load, rng, 1000 + customers)], warmup=1000, batches=20)
            for _ in range(repeats // 2)
        ]
        held = covered((mm.mean_interval(runs.y) for runs in made), load / (1 - load))
        warned = np.mean(["uncorrelated" in "".join(runs.warnings) for runs in made])
        row(load, f"{customers:,}", held, f"{100 * warned:.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (fixed, sequential, boxes, batches):
        if part.__name__ in (sys.argv[2:] or [part.__name__]):
            part(int(sys.argv[1]) if sys.argv[1:] else 2000)
