"""How often the warnings about suspect runs fire on clean data, and on data with a fault.

python -m tests.benchmarks.suspects [--experiments COUNT]
"""

import argparse
import itertools
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

import metamodel as mm
from metamodel.support.plain_text import text_table

SHARED = Path(__file__).resolve().parents[3] / "shared" / "data"
PHRASES = {"wild": "wild value", "copies": "like copies", "summary": "mean or the total"}
RUNS, POINTS = (1, 2, 3, 5, 10, 30, 200), (4, 8, 20)


def queue_waits(x, uniforms, customers):
    """The mean wait in an M/M/1 queue that starts empty."""
    wait = total = 0
    for _ in range(customers):
        wait = np.maximum(wait - np.log(uniforms()) + np.log(uniforms()) / x, 0)
        total = total + wait
    return total / customers


def poisson(u, mean):
    return (u()[..., None] > special.pdtr(np.arange(60), mean[..., None])).sum(axis=-1)


def normal(u):
    return special.ndtri(u())


# Each takes a column of inputs in (0, 1) and a source of uniforms, one for each run.
NOISES = {
    "normal": lambda x, u: 10 + 5 * x + normal(u),
    "normal about zero": lambda x, u: 4 * x - 2 + normal(u),
    "normal, two digits": lambda x, u: (5 + x + 0.3 * normal(u)).round(1),
    "normal over decades": lambda x, u: 10 ** (5 * x) * (1 + 0.1 * normal(u)),
    "Student, 3 df": lambda x, u: 10 * x + stats.t.ppf(u(), 3),
    "exponential": lambda x, u: -np.log(u()) / (1 - x),
    "lognormal, 0.5": lambda x, u: np.exp(2 * x + 0.5 * normal(u)),
    "lognormal, 1": lambda x, u: np.exp(2 * x + normal(u)),
    "lognormal, 2": lambda x, u: np.exp(2 * x + 2 * normal(u)),
    "M/M/1 waits": lambda x, u: queue_waits(x, u, 100),
    "M/M/1, five customers": lambda x, u: queue_waits(x, u, 5),
    "counts": lambda x, u: poisson(u, 3 + 20 * x),
    "large counts": lambda x, u: (1000 * x + 50 * normal(u)).round(),
    "rare counts": lambda x, u: poisson(u, 0.3 * x),
    "rare losses": lambda x, u: (u() < 0.2 * x) * np.exp(5 + normal(u)),
    "yes or no": lambda x, u: 1.0 * (u() < x),
    "shares": lambda x, u: poisson(u, 8 + 0 * x) / (30 + 50 * x),
    "costs of two counts": lambda x, u: x + 3.7 * poisson(u, 2 + x) + 1.13 * poisson(u, 3 + x),
    "capped": lambda x, u: np.minimum(-np.log(u()), 0.5 + x),
    "tipping point": lambda x, u: np.where(u() < special.expit(20 * x - 10), 80, 2) + u(),
}


def clean(noise, points, runs, common, rng):
    x = np.linspace(0.1, 0.95, points)
    shape = (1 if common else points, runs)
    return x, NOISES[noise](x[:, None], lambda: rng.uniform(size=shape)).astype(float)


def fired(experiment):
    return {kind for kind, phrase in PHRASES.items() if phrase in " ".join(experiment.warnings)}


def faulty(y, rng):
    """Each fault, with the warning that should find it."""
    i, j = rng.integers(y.shape)
    for name, value in {"-999": -999, "100 times": 100 * np.median(y[i])}.items():
        changed = y.copy()
        changed[i, j] = value
        yield name, "wild", changed
    if y.shape[1] >= 10:
        yield "4 runs, 5 times", "copies", np.tile(y[:, :4], 5)
        yield "each run twice", "copies", y.repeat(2, axis=1)


def experiments(count, rng):
    lines, totals = [], Counter()
    designs = list(itertools.product(POINTS, RUNS, (False, True)))
    faults = ["-999", "100 times", "4 runs, 5 times", "each run twice"]
    for noise in NOISES:
        false, found, tried = Counter(), Counter(), Counter()
        for turn, design in zip(range(count), itertools.cycle(designs)):
            x, y = clean(noise, *design, rng)
            false.update(fired(mm.Experiment(x, y)))
            for name, kind, changed in (
                faulty(y, rng) if turn < max(count // 5, len(designs)) else ()
            ):
                tried[name] += 1
                found[name] += kind in fired(mm.Experiment(x, changed))
        totals += false
        rates = [f"{false[kind] / count:.1%}" for kind in PHRASES]
        lines.append([noise, *rates, *(f"{found[name] / tried[name]:.0%}" for name in faults)])
    overall = [f"{totals[kind] / count / len(NOISES):.2%}" for kind in PHRASES]
    lines.append(["all", *overall, *[""] * len(faults)])
    print(text_table(["noise", *(f"false {kind}" for kind in PHRASES), *faults], lines))


def early_stops(count, rng):
    """Files with a row a step, whose runs stop by themselves or at a limit."""
    false = 0
    for _ in range(count):
        runs = 5 * rng.choice([3, 10])
        lengths = np.minimum(rng.geometric(rng.choice([0.001, 0.01, 0.03, 0.1]), runs) + 1, 20)
        run = np.arange(runs).repeat(lengths)
        steps = np.concatenate([np.arange(length) for length in lengths])
        frame = pd.DataFrame({"run": run, "x": run * 5 // runs, "step": steps})
        runs = mm.read(frame.assign(y=rng.normal(size=len(run))), x="x", y="y")
        false += any("cut off" in text for text in runs.warnings)
    print(f"\nRuns that stop by themselves, taken for aborted: {false / count:.1%} of files")


def other_outputs(count, rng):
    """Files with a category and a second output, which must not pass for an input."""
    false = Counter()
    for _, noise in zip(range(count), itertools.cycle(NOISES)):
        runs = rng.choice(RUNS[:-1])
        x, other = clean(noise, 8, runs, rng.uniform() < 0.5, rng)
        frame = pd.DataFrame(
            {
                "load": x.repeat(runs),
                "rule": np.repeat(["fifo", "lifo"] * 4, runs),
                "iteration": np.tile(np.arange(runs), 8),
                "wait": rng.normal(size=other.size),
                "other": other.ravel(),
            }
        )
        mesa = frame.sort_values("iteration", kind="stable").assign(RunId=frame.index, Step=50)
        mesa = mesa[["RunId", "iteration", "Step", "load", "rule", "wait", "other"]]
        for form, table in {"plain": frame, "Mesa": mesa}.items():
            false[form] += bool(mm.read(table, x=["load", "rule"], y="wait").warnings)
    for form, alarms in false.items():
        print(f"Any warning about columns or labels: {alarms / count:.1%} of {form} files")


def real_files():
    sweeps = [(path, list(pd.read_csv(path, nrows=0))) for path in SHARED.glob("sweeps/*.csv")]
    studies = [
        (path, {"x": [name for name in names[:-1] if name != "replication"], "y": names[-1]})
        for path, names in sweeps
    ]
    for path in SHARED.glob("reference/*.csv"):
        x, *names = pd.read_csv(path, nrows=0)
        studies += [(path, {"x": x, "y": y}) for y in names if y != "replication"]
    for name, outputs in {
        "netlogo_table_butterfly.csv": ["corridor-width", "mean [elevation] of turtles"],
        "netlogo_spreadsheet_butterfly.csv": ["corridor-width", "mean [elevation] of turtles"],
        "omnetpp_aloha_sca": ["channel utilization"],
        "omnetpp_csvr_2kr.csv": ["coveredUsers:sum"],
        "simopt_newsvendor.csv": ["profit", "stockout_qty", "stockout"],
        "simopt_mm1.csv": ["avg_sojourn_time", "avg_waiting_time", "frac_cust_wait"],
    }.items():
        studies += [(SHARED / "simulators" / name, {"y": y}) for y in outputs]
    alarms = [
        f"  {path.name}: {text}"
        for path, options in studies
        for text in mm.read(path, **options).warnings
        if any(phrase in text for phrase in [*PHRASES.values(), "cut off"])
    ]
    print(f"\nWarnings on {len(studies)} responses of real files: {len(alarms)}", *alarms, sep="\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--experiments", type=int, default=1050, help="for each kind of noise")
    count = parser.parse_args().experiments
    warnings.simplefilter("ignore", mm.MetamodelWarning)
    experiments(count, np.random.default_rng(0))
    early_stops(2 * count, np.random.default_rng(0))
    other_outputs(2 * count // 3, np.random.default_rng(0))
    if SHARED.is_dir():
        real_files()


if __name__ == "__main__":
    main()
