"""Write report.html from runs.csv and records.csv, and print the figures of the README."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import simulator
from scipy import stats

import metamodel as mm

HERE = Path(__file__).parent
UNKNOWN, OUTPUTS = ["failures", "repair"], ["uncovered", "downtime"]


def exact_samples(records, count=4000):
    """What the records give with the exact chain in place of the metamodels, on a grid."""
    axes = (np.linspace(*simulator.REGION[name], 121) for name in UNKNOWN)
    places = pd.DataFrame(itertools.product(*axes), columns=UNKNOWN)
    known = records.iloc[0, :2].astype(int).to_dict()
    means = [simulator.exact(*place, **known) for place in places.values]
    seen, size = records[OUTPUTS], len(records)
    error = stats.multivariate_t(seen.mean(), seen.cov() * (size - 1) / size / (size - 2), size - 2)
    weights = error.pdf(pd.DataFrame(means)[OUTPUTS])
    return places.sample(count, replace=True, weights=weights, random_state=0)


def exact_chance(samples, mechanics, spares):
    found = [simulator.exact(*row, mechanics, spares)["uncovered"] for row in samples.values]
    return np.mean(np.array(found) <= 1)


def closer_look(study, records, count=150):
    """The calibration again, with more runs where its samples lie."""
    more = study["uncovered"].next_runs(count, near=study.calibrations[None])
    runs = pd.concat([pd.read_csv(HERE / "runs.csv"), simulator.results(more, simulator.SEED + 2)])
    reading = {"x": list(simulator.REGION), "integers": ["mechanics", "spares"]}
    surfaces = [mm.surface(mm.read(runs, y=name, **reading)) for name in OUTPUTS]
    return mm.calibrate(surfaces, observed=records)


def main():
    study, records = mm.compare_study(HERE / "study.toml"), pd.read_csv(HERE / "records.csv")
    mm.report(study, HERE / "report.html")
    uncovered, found = study["uncovered"].surface, study.calibrations[None]
    exact = exact_samples(records)
    print(mm.calibrate(uncovered, observed=records.drop(columns="downtime")).summary)
    print(study, closer_look(study, records), exact.quantile([0.5, 0.025, 0.975]), sep="\n\n")
    print("| Mechanics | Spares | Cost | Uncovered | Chance | Exact: uncovered | Exact: chance |")
    for mechanics, spares in [(4, 3), (3, 5), (4, 4), (5, 3)]:
        hold = {"mechanics": mechanics, "spares": spares}
        asked = {"subject_to": [(uncovered, None, 1)], "uncertain": found.samples, "hold": hold}
        best = mm.optimise(minimise="55*mechanics + 30*spares", **asked)
        truth, row = simulator.exact(**simulator.DEPOT | hold)["uncovered"], best.limits.iloc[0]
        print(
            f"| {mechanics} | {spares} | {best.objective.estimate:.0f} | {row.estimate:.2f} "
            f"| {row.chance:.0%} | {truth:.2f} | {exact_chance(exact, **hold):.0%} |"
        )


if __name__ == "__main__":
    main()
