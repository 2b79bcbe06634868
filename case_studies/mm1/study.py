"""Write report.html from runs.csv, and print the figures of the README."""

from pathlib import Path

import numpy as np
import pandas as pd
import simulator

import metamodel as mm

HERE = Path(__file__).parent
EXACT = pd.Series({"slope": 1.0, "bend": -1.0})
OTHER_SEEDS = range(2, 202)

# Reis dos Santos (2002).
PUBLISHED = {
    "slope": 0.999622,
    "bend": -0.999659,
    "stderr of slope": 0.0056,
    "stderr of bend": 0.0014,
    "heterogeneity": 256,
    "mean error against the exact curve, %": 0.16,
    "F of `power` on the log scale": 715,
}


def read_runs():
    return mm.read(HERE / "runs.csv", x="utilisation", y="wait", controls=simulator.CONTROLS)


def log_power(runs):
    options = {"estimator": "ols", "inference": "classical", "control_method": "none"}
    return mm.validate(mm.fit(runs, "power", transform="log", **options))


def as_published(runs):
    """The publication's figures, by its method: estimated weights, taken as if they were known."""
    fit = mm.fit(runs, "hyperbola", estimator="ewls", inference="classical", control_method="none")
    agreement = mm.validate(fit).against(runs.x, runs.x / (1 - runs.x))
    return {
        **fit.params,
        **fit.stderr.add_prefix("stderr of "),
        "heterogeneity": runs.heterogeneity,
        "mean error against the exact curve, %": 100 * agreement.mean_relative_error,
        "F of `power` on the log scale": log_power(runs).classical_f.statistic,
    }


def print_controls(runs, others):
    """What each use of the controls gives on runs.csv, and what it does in the long run."""
    print(
        "| `control_method` | slope | bend | Lack of fit, p | Verdict "
        "| Variance of slope, bend | Box covers | True curve rejected |"
    )
    print("|---|--:|--:|--:|---|--:|--:|--:|")
    variances = {}
    for method in ["none", "per_point", "smoothed", "auto"]:
        fit, *fits = (mm.fit(each, "hyperbola", control_method=method) for each in [runs, *others])
        variances[method] = np.var([each.params for each in fits], axis=0)
        boxes = [each.conf_int() for each in fits]
        covered = np.mean([((box.lower < EXACT) & (box.upper > EXACT)).all() for box in boxes])
        rejected = np.mean([mm.validate(each).verdict == "rejected" for each in fits])
        check = mm.validate(fit)
        print(
            f"| `{method}` | "
            + "".join(f"{fit.params[name]:.4f} ± {fit.stderr[name]:.4f} | " for name in EXACT.index)
            + f"{check.lack_of_fit.pvalue:.2g} | {check.verdict} | "
            + ", ".join(f"{ratio:.2f}" for ratio in variances[method] / variances["none"])
            + f" | {covered:.1%} | {rejected:.1%} |"
        )


def main():
    runs = read_runs()
    ranking = mm.compare(runs)
    mm.report(ranking, HERE / "report.html", title="Waiting in an M/M/1 queue")
    print(ranking, log_power(runs), sep="\n\n", end="\n\n")

    others = [simulator.experiment(seed) for seed in OTHER_SEEDS]
    ours, theirs = as_published(runs), pd.DataFrame(map(as_published, others))
    print(f"| | Published | `runs.csv` | Middle 95% of {len(others)} other seeds |")
    print("|---|--:|--:|--:|")
    for name, published in PUBLISHED.items():
        form = ".4f" if name.endswith(("slope", "bend")) else ".3g"
        low, high = theirs[name].quantile([0.025, 0.975])
        print(f"| {name} | {published} | {ours[name]:{form}} | {low:{form}} to {high:{form}} |")
    print()
    print_controls(runs, others)


if __name__ == "__main__":
    main()
