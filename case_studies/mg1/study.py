"""Write report.html from runs.csv, and print the figures of the README."""

from pathlib import Path

import numpy as np
import simulator

import metamodel as mm

HERE = Path(__file__).parent
# The last two lie outside the region of the runs.
SETTINGS = [(0.4, 2, 0.5), (0.6, 5, 1), (0.8, 9, 1.8), (0.95, 5, 1), (0.5, 30, 4)]
OTHER_SEEDS = range(2, 12)


def is_exact(fit):
    """But for one factor, within the region and beyond it."""
    ratios = fit(SETTINGS) / simulator.exact_wait(*np.transpose(SETTINGS))
    return np.ptp(ratios) < 1e-9


def main():
    ranking = mm.compare(mm.read(HERE / "runs.csv"))
    mm.report(ranking, HERE / "report.html", title="The wait in an M/G/1 queue")
    print(ranking.best, ranking.finding, ranking.accuracy, sep="\n", end="\n\n")

    print("| `load` | `service` | `cv` | The formula found | Exact |\n|--:|--:|--:|--:|--:|")
    for *x, wait, _, lower, upper in ranking.best.band(SETTINGS).to_numpy():
        print(
            "| {:g} | {:g} | {:g} ".format(*x)
            + f"| {wait:.4g} ({lower:.4g} to {upper:.4g}) | {simulator.exact_wait(*x):.4g} |"
        )
    others = [mm.compare(mm.read(simulator.runs_table(seed))) for seed in OTHER_SEEDS]
    exact = sum(is_exact(each.best) for each in others)
    called = sum(each.finding.kind == "law" for each in others)
    print(f"\nOf {len(others)} other seeds, {exact} give the exact form, and {called} a law.")


if __name__ == "__main__":
    main()
