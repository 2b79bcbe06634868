"""Write report.html and figure.png from runs.csv, and print the figures of the README."""

from pathlib import Path

import numpy as np
import pandas as pd
import simulator
from matplotlib.figure import Figure

import metamodel as mm

HERE = Path(__file__).parent
REGION = {
    "agents": (5, 10),
    "handling": (3.5, 5),
    "self_service": (0, 0.25),
    "places": (1, 10),
    "rule": list(simulator.RULES),
}
UNITS = {"lost": "calls lost, %", "wait": "wait, seconds", "service_level": "within 20 s, %"}
# Fresh runs have seeds of their own.
FRESH_SEED = simulator.SEED + 1


def fresh_means(points=60, replications=30):
    """At points that the metamodels have not seen."""
    whole = ["agents", "places"]
    table = mm.design(REGION, points, replications=replications, integers=whole, seed=FRESH_SEED)
    found = simulator.results(table, seed=FRESH_SEED)
    by_point = found.groupby(list(REGION))[list(UNITS)]
    return by_point.mean().join(by_point.sem().add_suffix("_stderr")).reset_index()


def closer_look(best, cost):
    """The best setting again, from a design on a small region around the first answer."""
    held = {name: best.inputs[name] for name in ("agents", "rule")}
    region = {}
    for name, reach in {"handling": 0.25, "self_service": 0.04, "places": 2}.items():
        ends = best.inputs[name] + np.array([-reach, reach])
        region[name] = tuple(np.clip(ends, *REGION[name]).round(2))
    table = mm.design(region, 20, replications=10, integers="places")
    found = simulator.results(table.assign(**held), seed=FRESH_SEED + 1)
    limits = [
        (mm.surface(mm.Experiment(found[list(region)], found[name], integers="places")), low, high)
        for name, low, high in best.limits[["low", "high"]].itertuples()
    ]
    cost = cost.replace("agents", str(held["agents"]))
    return mm.optimise(minimise=cost, subject_to=limits, chance=best.required_chance), held


def print_accuracy(study, fresh):
    print("| Response | Metamodel | Typical error, stated | On fresh runs | In the 95% band |")
    print("|---|---|--:|--:|--:|")
    for name in UNITS:
        ranking = study[name]
        formula = f"formula of {len(ranking.best.params)} parameters"
        for label, metamodel in [(formula, ranking.best), ("surface", ranking.surface)]:
            band = metamodel.band(fresh[list(REGION)])
            miss, noise = band.prediction - fresh[name], fresh[f"{name}_stderr"]
            error = np.sqrt(np.mean((miss**2 - noise**2) / fresh[name] ** 2))
            inside = (miss.abs() < np.hypot(band.upper - band.prediction, 2 * noise)).sum()
            print(
                f"| `{name}` | {label} | {metamodel.accuracy.typical:.1%} | {error:.1%} "
                f"| {inside} of {len(fresh)} |"
            )


def print_checks(answers):
    """Each is a best setting with the inputs that were held, checked on 200 fresh runs."""
    columns = {}
    for seed, (title, (best, held)) in enumerate(answers.items(), FRESH_SEED + 2):
        inputs = {name: (held | best.inputs)[name] for name in REGION}
        found = simulator.results(pd.DataFrame([inputs] * 200), seed=seed)
        column = {f"`{n}`": f"{v:.3g}" if isinstance(v, float) else v for n, v in inputs.items()}
        column["Cost of an hour"] = f"{best.objective.estimate:.1f}"
        for name, row in best.limits.iterrows():
            mean = mm.mean_interval(found[name])
            column[f"`{name}`, predicted"] = f"{row.estimate:.2f} ± {row.upper - row.estimate:.2f}"
            column[f"`{name}`, fresh runs"] = f"{mean.estimate:.2f} ± {mean.half_width:.2f}"
        columns[title] = column
    print("| |", " | ".join(columns), "|\n|---|" + "--:|" * len(columns))
    for label, row in pd.DataFrame(columns).iterrows():
        print(f"| {label} |", " | ".join(map(str, row)), "|")


def draw(study, fresh):
    figure = Figure(figsize=(8, 9), layout="constrained")
    for (name, unit), (left, right) in zip(
        UNITS.items(), figure.subplots(len(UNITS), 2), strict=True
    ):
        indices = study.sensitivities[name]
        reach = [indices.total - indices.total_lower, indices.total_upper - indices.total]
        left.barh(indices.index, indices.total, xerr=np.abs(reach), color="#9ecae1", label="total")
        left.barh(indices.index, indices.main, height=0.4, color="#2171b5", label="alone")
        left.set(xlabel=f"share of the variance of {name}", xlim=(0, 1))
        left.invert_yaxis()
        left.legend(frameon=False, loc="lower right")
        right.axline((fresh[name].min(),) * 2, slope=1, color="grey", linewidth=0.8)
        right.plot(fresh[name], study[name].surface(fresh[list(REGION)]), ".", color="#2171b5")
        right.set(xlabel=f"fresh runs: {unit}", ylabel="the surface")
    figure.savefig(HERE / "figure.png", dpi=90)


def print_exact(ranking):
    """The chain gives the calls lost under any rule that ignores a call's length."""
    settings = [(5, 4.5, 0.05, 2), (7, 4, 0.1, 5), (8, 3.75, 0.13, 3), (10, 4.75, 0.2, 8)]
    table = pd.DataFrame(settings, columns=[*REGION][:4]).assign(rule="oldest")
    print("| `agents`, `handling`, `self_service`, `places` | Formula | Surface | Exact |")
    print("|---|--:|--:|--:|")
    bands = [each.band(table).itertuples() for each in (ranking.best, ranking.surface)]
    for setting, *rows in zip(settings, *bands, strict=True):
        cells = [f"{e.prediction:.2f} ({e.lower:.2f} to {e.upper:.2f})" for e in rows]
        exact = simulator.exact_lost(*setting)
        print(f"| {', '.join(map(str, setting))} | {' | '.join(cells)} | {exact:.2f} |")


def main():
    study, fresh = mm.compare_study(HERE / "study.toml"), fresh_means()
    mm.report(study, HERE / "report.html")
    draw(study, fresh)
    print(study, end="\n\n")
    print_accuracy(study, fresh)
    print()
    print_exact(study["lost"])
    print()
    best, cost = study.best_settings[None], study.best_settings[None].objective.name
    print_checks({"The whole region": (best, {}), "A closer look": closer_look(best, cost)})


if __name__ == "__main__":
    main()
