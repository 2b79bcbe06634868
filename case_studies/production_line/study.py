"""Run the loop that study.toml describes, write report.html, and print the README's figures."""

import tomllib
from pathlib import Path

import numpy as np
import simulator

import metamodel as mm

HERE = Path(__file__).parent
STUDY = tomllib.loads((HERE / "study.toml").read_text())


def queueing_formula(rate):
    """Each station as an M/M/s queue, which is exact only if all kinds of part were alike."""
    times, machines = simulator.SHARES @ simulator.MEAN_TIMES, np.array(simulator.MACHINES)
    # For one or two machines, the time at a station is its service time over 1 − ρ^s.
    return np.sum(times / (1 - (rate * times / machines) ** machines))


def main():
    outcome = mm.run(
        simulator.model,
        STUDY["simulator"]["region"],
        budget=STUDY["simulator"]["budget"],
        seed=STUDY["seed"],
        **STUDY["analysis"],
    )
    mm.report(outcome, HERE / "report.html", title=STUDY["title"])
    runs, fit = outcome.runs, outcome.ranking.best
    print(outcome, end="\n\n")
    print("| Arrival rate |", " | ".join(f"{rate:g}" for rate in runs.x), "|")
    print("|---|" + "--:|" * runs.n_points)
    for label, counts in [("Runs", runs.count), ("Parts dropped", runs.warmup)]:
        print(f"| {label} |", " | ".join(f"{count:,}" for count in counts), "|")
    print("| Mean cycle time |", " | ".join(f"{mean:.1f}" for mean in runs.mean), "|")

    fixed = mm.read(HERE / "runs.csv")
    print(
        "\n| Arrival rate | Curve | `runs.csv`, 95% interval | M/M/s formula |\n|--:|--:|--:|--:|"
    )
    for point, rate in enumerate(fixed.x):
        mean = mm.mean_interval(fixed.y[fixed.point == point])
        print(
            f"| {rate:g} | {fit.predict(rate):.2f} | {mean.estimate:.2f} ± {mean.half_width:.2f} "
            f"| {queueing_formula(rate):.2f} |"
        )
    print("\nruns.csv:", outcome.ranking.validation.test_fresh(fixed))
    print("The rate at which a part takes an hour:", fit.solve(60), sep="\n")


if __name__ == "__main__":
    main()
