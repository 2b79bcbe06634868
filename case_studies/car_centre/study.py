"""Write report.html from runs.csv, and print the figures of the README."""

import tomllib
from pathlib import Path

import numpy as np
import simulator

import curves
import metamodel as mm

HERE = Path(__file__).parent
ANALYSIS = tomllib.loads((HERE / "study.toml").read_text())["analysis"]
DOUBLE_MMF = curves.Curve(
    ANALYSIS["extra"]["double_mmf"], name="double_mmf", positive="rate shape1 shape2"
)
OTHER_SEEDS = range(2, 10)

# Reis dos Santos (2002).
PUBLISHED = {
    "initial": 144.882,
    "final": 35.797,
    "rate": 0.0421,
    "shape": 7.776,
    "stderr of initial": 0.249,
    "stderr of final": 0.205,
    "stderr of rate": 0.000128,
    "stderr of shape": 0.122,
    "Rao's F, mmf": 2.21,
    "Rao's F, arctangent": 6.11,
    "Rao's F, logistic": 9.10,
    "Rao's F, weibull": 22.67,
    "heterogeneity": 3.95,
}


def as_published(runs):
    """The publication's figures, by its method: estimated weights, taken as if they were known."""
    names = ["mmf", "arctangent", "logistic", "weibull"]
    fits = {name: mm.fit(runs, name, estimator="ewls", inference="classical") for name in names}
    return {
        **fits["mmf"].params,
        **fits["mmf"].stderr.add_prefix("stderr of "),
        **{f"Rao's F, {name}": mm.validate(fit).rao.statistic for name, fit in fits.items()},
        "heterogeneity": runs.heterogeneity,
    }


def main():
    runs = mm.read(HERE / "runs.csv")
    ranking = mm.compare(runs, tolerance=ANALYSIS["tolerance"], extra=DOUBLE_MMF)
    mm.report(ranking, HERE / "report.html", title="Car inspection centre")
    print(ranking, end="\n\n")

    others = [simulator.experiment(seed) for seed in OTHER_SEEDS]
    ours, theirs = as_published(runs), [as_published(other) for other in others]
    print(f"| | Published | `runs.csv` | {len(others)} other seeds |\n|---|--:|--:|--:|")
    for name, published in PUBLISHED.items():
        values, digits = [each[name] for each in theirs], 4 if name in ranking["mmf"].params else 3
        span = f"{min(values):.{digits}g} to {max(values):.{digits}g}"
        print(f"| {name} | {published} | {ours[name]:.{digits}g} | {span} |")

    print(
        "\n| Curve | Parameters | Verdict | Lack of fit, p | Error bound | Valid on other seeds |"
    )
    print("|---|--:|---|--:|--:|--:|")
    for name in ["double_mmf", "mmf", "log_logistic_5", "arctangent", "logistic", "polynomial_6"]:
        check, curve = ranking.validation_of(name), DOUBLE_MMF if name == "double_mmf" else name
        again = [mm.validate(mm.fit(other, curve), tolerance=check.tolerance) for other in others]
        print(
            f"| `{name}` | {len(check.fit.params)} | {check.verdict} "
            f"| {check.lack_of_fit.pvalue:.1g} | {check.error_bound:.1%} "
            f"| {sum(each.verdict == 'valid' for each in again)} of {len(again)} |"
        )

    truth = np.mean([other.mean for other in others], axis=0)
    print()
    unaided = mm.compare(runs)
    print(unaided.best, unaided.accuracy, f"Its verdict is {unaided.verdict}.", sep="\n")
    for check in [*map(ranking.validation_of, ["mmf", "double_mmf"]), unaided.validation]:
        name, points = check.fit.curve.name, check.against(runs.x, truth).points
        worst = points.loc[points.relative_error.idxmax()]
        print(
            f"Against the other seeds' means, {name} is off by at most "
            f"{worst.relative_error:.1%}, at a gap of {worst.interarrival:g}."
        )
    print("The gap at which a car spends an hour:", ranking["double_mmf"].solve(60), sep="\n")


if __name__ == "__main__":
    main()
