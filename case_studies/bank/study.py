"""Write report.html from runs.csv, and print the figures of the README."""

from pathlib import Path

import numpy as np
import simulator

import curves
import metamodel as mm

HERE = Path(__file__).parent
# More tellers do not only divide the wait: they also postpone its rise to a higher utilisation.
POOLED_POLE = curves.Curve(
    "scale*utilisation^(onset*tellers^pooling)/(tellers^sharing*(capacity - utilisation))",
    name="pooled_pole",
)
# A relative error alone would spend most runs on waits of a hundredth of a service time.
STANDARD = {"tolerance": 0.1, "absolute_tolerance": 0.01}
# Customers who arrive in one mean service time, and the wait to stay under, in service times.
QUESTIONS = [(1.6, 0.5), (2.6, 0.5), (2.6, 0.1), (3.6, 1.0)]


def read_runs():
    return mm.read(HERE / "runs.csv", x=["tellers", "utilisation"], y="wait", integers="tellers")


def exact(points):
    return np.array([simulator.exact_wait(int(tellers), load) for tellers, load in points])


def tellers_needed(fit, arrivals, target):
    """The fewest for which the whole interval of the wait is under the target, with its row."""
    least, most = min(simulator.UTILISATIONS), max(simulator.UTILISATIONS)
    options = [(s, arrivals / s) for s in simulator.TELLERS if least <= arrivals / s <= most]
    band = fit.band(options)
    return band[band.upper < target].iloc[0]


def print_row(design, check):
    """The true errors, on a fine grid over the whole region."""
    grid = [(s, load) for s in simulator.TELLERS for load in np.linspace(0.3, 0.9, 61)]
    points = check.against(grid, exact(grid)).points
    allowed = np.maximum(STANDARD["tolerance"] * points.actual, STANDARD["absolute_tolerance"])
    print(
        f"| `{check.fit.curve.name}` | {len(check.fit.params)} | {design} | {check.verdict} "
        f"| {points.relative_error.mean():.1%} | {(points.error.abs() / allowed).max():.2f} |"
    )


def main():
    ranking = mm.compare(read_runs(), extra=POOLED_POLE, **STANDARD)
    region = {"tellers": (1, 5), "utilisation": (0.3, 0.9)}
    outcome = mm.run(
        simulator.model,
        region,
        integers="tellers",
        extra=POOLED_POLE,
        budget=3000,
        seed=simulator.SEED,
        **STANDARD,
    )
    mm.report(outcome, HERE / "report.html", title="Waiting in a bank")
    print(ranking, outcome, sep="\n\n", end="\n\n")

    print("| Curve | Parameters | Runs | Verdict | Mean error | Largest error / tolerance |")
    print("|---|--:|---|---|--:|--:|")
    for name in ["second_order", "power_law", "pole_in_x2", "pooled_pole"]:
        print_row("`runs.csv`", ranking.validation_of(name))
    # With no curve that was written for this system, the formula has to be found.
    others = [each for each in curves.catalogue(2) if each.name != "queue_in_x2"]
    print_row("`runs.csv`", mm.compare(read_runs(), others, grow=True, **STANDARD).validation)
    print_row("the loop's", outcome.ranking.validation)

    print("\n| Arrivals | Target | Tellers | Wait | Erlang C: tellers | Erlang C: wait |")
    print("|--:|--:|--:|--:|--:|--:|")
    for arrivals, target in QUESTIONS:
        row = tellers_needed(outcome.ranking.best, arrivals, target)
        waits = {
            s: simulator.exact_wait(s, arrivals / s) for s in simulator.TELLERS if s > arrivals
        }
        fewest = min(s for s in waits if waits[s] < target)
        print(
            f"| {arrivals} | {target} | {row.tellers:.0f} | {row.prediction:.3f} "
            f"({row.lower:.3f} to {row.upper:.3f}) | {fewest} | {waits[fewest]:.3f} |"
        )


if __name__ == "__main__":
    main()
