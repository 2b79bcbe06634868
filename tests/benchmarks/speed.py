"""Fitting speed, as ratios to peers in the same run. Name parts to run only those."""

import re
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import curve_fit

import metamodel as mm
from tests import nist
from tests.conftest import SHARED
from tests.synthetic import SIGMOID

RUNS = mm.read(Path(__file__).parents[2] / "case_studies" / "car_centre" / "runs.csv")
X, SIGMA = RUNS.x, RUNS.sd / np.sqrt(RUNS.count)
# What a careful user would read off a plot.
START = {"initial": 140.0, "final": 40.0, "rate": 0.04, "shape": 6.0}


def mmf(x, initial, final, rate, shape):
    return final - (final - initial) / (1 + (rate * x) ** shape)


def peer_fit(y):
    return curve_fit(mmf, X, y, list(START.values()), SIGMA)[0]


def seconds(*jobs, rounds=7, repeats=1):
    """The best time of each job, taking turns so that they share the machine's moods."""
    best = np.full(len(jobs), np.inf)
    for _ in range(rounds):
        for place, job in enumerate(jobs):
            began = time.perf_counter()
            for _ in range(repeats):
                job()
            best[place] = min(best[place], (time.perf_counter() - began) / repeats)
    return best


def show(what, ours, peer, name):
    print(f"{what}: {1e3 * ours:.3g} ms against {1e3 * peer:.4g} ms for {name}: {peer / ours:.1f}×")


def many():
    ys = RUNS.mean + SIGMA * np.random.default_rng(0).standard_normal((2000, len(X)))
    started, unstarted, peer = seconds(
        lambda: mm.fit_many(X, ys, "mmf", sigma=SIGMA, start=START),
        lambda: mm.fit_many(X, ys, "mmf", sigma=SIGMA),
        lambda: [peer_fit(y) for y in ys],
    )
    fits = mm.fit_many(X, ys, "mmf", sigma=SIGMA)
    assert fits.converged.all() and np.allclose(fits.params, [peer_fit(y) for y in ys], rtol=1e-4)
    show("fit_many, 2,000 fits from the same start", started, peer, "a curve_fit loop")
    show("fit_many, 2,000 fits with no start", unstarted, peer, "a curve_fit loop")


def catalogue():
    candidates = len(mm.compare(RUNS, grow=False))
    ours, peer = seconds(
        lambda: mm.compare(RUNS, grow=False).table,
        lambda: [peer_fit(RUNS.mean) for _ in range(1000)],
    )
    calls = ours / candidates / (peer / 1000)
    print(f"compare, {candidates} candidates: {ours:.2f} s, or {calls:.0f} curve_fit calls each")


def single():
    import lmfit

    model = lmfit.Model(mmf)
    params = model.make_params(**START)
    every_x, every_weight = X[RUNS.point], 1 / RUNS.sd[RUNS.point]
    known, default, peer, peer_on_runs = seconds(
        lambda: mm.fit(mm.Experiment(X, RUNS.mean, sigma=SIGMA), "mmf", start=START).stderr,
        lambda: mm.fit(RUNS, "mmf", start=START).stderr,
        lambda: model.fit(RUNS.mean, params, x=X, weights=1 / SIGMA).params["rate"].stderr,
        lambda: model.fit(RUNS.y, params, x=every_x, weights=every_weight).params["rate"].stderr,
        repeats=100,
    )
    show("one fit to the means, with standard errors", known, peer, "lmfit")
    show("one fit to the 420 runs, error model chosen", default, peer_on_runs, "lmfit")


def pyeq3_sse(case):
    import pyeq3

    formula = re.sub(r"b(\d)", lambda match: "k" + "abcdfghij"[int(match[1]) - 1], case.formula)
    formula = re.sub(r"\bx1?\b", "X", formula).replace("x2", "Y")
    models = pyeq3.Models_2D if case.x.ndim == 1 else pyeq3.Models_3D
    model = models.UserDefinedFunction.UserDefinedFunction(inUserFunctionString=formula)
    text = "\n".join(" ".join(map(repr, row)) for row in np.column_stack([case.x, case.y]).tolist())
    pyeq3.dataConvertorService().ConvertAndSortColumnarASCII(text, model, False)
    return model.CalculateAllDataFittingTarget(model.Solve())


def certified():
    cases = [nist.load(SHARED, name) for name in nist.NAMES]
    solvers = {
        "metamodel": lambda c: mm.fit(mm.Experiment(c.x, c.y), c.formula, estimator="ols").sse,
        "pyeq3": pyeq3_sse,
    }
    times = []
    for name, solver in solvers.items():
        began = time.perf_counter()
        solved = sum(case.is_solved_by(solver(case)) for case in cases)
        times.append(time.perf_counter() - began)
        print(f"NIST with no starts, {name}: {solved} of {len(cases)} in {times[-1]:.1f} s")
    print(f"NIST with no starts: {times[1] / times[0]:.0f}×")


def many_runs():
    runs = SIGMOID.runs(np.random.default_rng(0), 1_000_000 // len(X))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "runs.csv"
        frame = {"x": runs.x[runs.point], "replication": runs.replication, "y": runs.y}
        pd.DataFrame(frame).to_csv(path, index=False)
        read, fitted, peer = seconds(
            lambda: mm.read(path),
            lambda: str(mm.validate(mm.fit(mm.read(path), "mmf"))),
            lambda: pd.read_csv(path),
            rounds=3,
        )
    print(f"a million runs: read, fit and validate take {fitted:.2f} s, ", end="")
    print(f"{fitted / read:.2f}× read alone and {fitted / peer:.2f}× pandas.read_csv")


def many_points():
    for points in (1000, 10_000, 100_000):
        for r in (1, 5):
            runs = SIGMOID.at(points).runs(np.random.default_rng(0), r)

            def job(runs=runs):
                return mm.validate(mm.fit(runs, "mmf")).points

            (spent,) = seconds(job, rounds=2)
            tracemalloc.start()
            job()
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            print(f"{points:,} points × {r}: fit and validate take {spent:.2f} s and {peak:.0f} MB")


PARTS = [many, catalogue, single, many_runs, many_points, certified]

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in PARTS:
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
