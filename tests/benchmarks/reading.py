"""What reading costs beside pandas.read_csv, and how it scales.

python -m tests.benchmarks.reading [--largest ROWS]
"""

import argparse
import gzip
import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import metamodel as mm
from metamodel.data.limits import MOST
from metamodel.support.plain_text import text_table

POINTS = 14
MEMORY_CAP = 4 * 2**30
CAPPED = """
import resource, sys, time
resource.setrlimit(resource.RLIMIT_AS, ({cap}, {cap}))
from metamodel import InputError, read
start = time.process_time()
try:
    outcome = f"{{read(sys.argv[1]).n_runs:,}} runs"
except InputError as error:
    outcome = f"refused: {{error}}"
with open("/proc/self/status") as status:
    peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 2**20
print(f"{{time.process_time() - start:.1f}} s, peak {{peak:.2f}} GiB, {{outcome}}")
"""


def sample(rows):
    replications = rows // POINTS
    x = np.repeat(0.5 * np.arange(1, POINTS + 1), replications)
    noise = np.random.default_rng(0).normal(size=len(x))
    labels = np.tile(np.arange(1, replications + 1), POINTS)
    return pd.DataFrame({"x": x, "replication": labels, "y": 100 / x + noise})


def best_times(*calls, repeats=7):
    """CPU times. The calls take turns, so that a busy spell on the machine slows them alike."""
    times = np.empty((repeats, len(calls)))
    for repeat, column in np.ndindex(times.shape):
        start = time.process_time()
        calls[column]()
        times[repeat, column] = time.process_time() - start
    return times.min(axis=0)


def compare(label, path, rows, **dialect):
    ours, theirs = best_times(
        lambda: mm.read(path), lambda: pd.read_csv(path, **dialect), repeats=3 if rows > 2e6 else 7
    )
    figures = [f"{ours:.3f}", f"{theirs:.3f}", f"{ours / theirs:.2f}", f"{1e9 * ours / rows:.0f}"]
    return [label, f"{rows:,}", *figures]


def capped(path):
    command = [sys.executable, "-c", CAPPED.format(cap=MEMORY_CAP), str(path)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--largest", type=int, default=10_000_000, metavar="ROWS")
    largest = parser.parse_args().largest
    print(f"{platform.machine()}, {os.cpu_count()} cores, pandas {pd.__version__}")
    with tempfile.TemporaryDirectory() as folder:
        path, lines = Path(folder, "runs.csv"), []
        million = sample(1_000_000)
        million.to_csv(path, index=False, sep=";", decimal=",")
        lines.append(compare("decimal commas", path, 1_000_000, sep=";", decimal=","))
        million.sample(frac=1, random_state=0).to_csv(path, index=False)
        lines.append(compare("shuffled", path, 1_000_000))
        for rows in sorted({100_000, 1_000_000, largest}):
            sample(rows).to_csv(path, index=False)
            lines.append(compare("clean", path, rows))
        print(text_table(["file", "rows", "read (s)", "pandas (s)", "ratio", "ns a row"], lines))

        (seconds,) = best_times(lambda: mm.Experiment(million["x"], million["y"]))
        print(f"\nExperiment from {len(million):,} runs at {POINTS} points: {seconds:.3f} s")
        if sys.platform != "linux":
            return
        print(f"\nUnder a cap of {MEMORY_CAP / 2**30:.0f} GiB of address space:")
        print(f"  the largest file: {capped(path)}")
        path.write_bytes(b"x,y\n" + b"1,2\n" * (MOST["rows"] + 1))
        print(f"  too many rows: {capped(path)}")
        member = gzip.compress(b"1,2\n" * 2**22)
        path.write_bytes(member * (2 * MOST["bytes"] // 2**24))
        print(f"  gzip of twice the limit: {capped(path)}")


if __name__ == "__main__":
    main()
