"""The car centre report from a cold start, against importing the usual scientific libraries.

Run with: python tests/benchmarks/startup.py
"""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

RUNS = Path(__file__).resolve().parents[2] / "case_studies" / "car_centre" / "runs.csv"
PEER = "import pandas, scipy.stats, matplotlib.pyplot"
ROUNDS = 3


def seconds(arguments):
    """Of the processor, which other work on the machine disturbs less than it does the clock."""
    started = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - started


def main():
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "report.html")
        jobs = {
            PEER: ["-c", PEER],
            "metamodel --help": ["-m", "metamodel", "--help"],
            "metamodel compare": ["-m", "metamodel", "compare", RUNS],
            "metamodel report": ["-m", "metamodel", "report", RUNS, "-o", page],
        }
        # The jobs take turns, so that a busy spell of the machine slows them alike.
        rounds = [{name: seconds(job) for name, job in jobs.items()} for _ in range(ROUNDS)]
        size = page.stat().st_size
    best = {name: min(each[name] for each in rounds) for name in jobs}
    for name, least in best.items():
        print(f"{name:{len(PEER)}}  {least:5.2f} s  {least / best[PEER]:.2f} times the imports")
    print(f"The report takes {size / 1e6:.2f} MB.")


if __name__ == "__main__":
    main()
