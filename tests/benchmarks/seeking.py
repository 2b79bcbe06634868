"""`seek` beside Optuna's samplers and SimOpt's solvers, at the same number of runs.

    python -m tests.benchmarks.seeking tuning|unseen|simopt [--seeds N] [--results FILE]
    python -m tests.benchmarks.seeking decisions|time [--seeds N]

Repeat k has the seed k. With --results, each repeat is added to that file and none is made twice,
so the work can be shared out by --methods. Optuna's GP sampler needs torch, and `simopt` needs
simoptlib, which pins NumPy and so wants an environment of its own.
"""

import argparse
import json
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import metamodel as mm
from tests.benchmarks.figures import with_error
from tests.costs import TUNING, UNSEEN
from tests.decisions import DECISIONS

RUNS_A_TRIAL = {"tpe": 5, "tpe1": 1, "gp": 5}


def by_optuna(sampler, problem, seed):
    """The best trial's setting, where a trial is the mean of some runs."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    rng, runs, integers = np.random.default_rng(seed), RUNS_A_TRIAL[sampler], problem.integers

    def trial_cost(trial):
        x = [
            (trial.suggest_int if name in integers else trial.suggest_float)(name, *ends)
            for name, ends in problem.region.items()
        ]
        return np.mean([problem(np.array(x, float), rng) for _ in range(runs)])

    kind = optuna.samplers.GPSampler if sampler == "gp" else optuna.samplers.TPESampler
    study = optuna.create_study(sampler=kind(seed=seed))
    study.optimize(trial_cost, n_trials=problem.budget // runs)
    return {"x": [study.best_params[name] for name in problem.region]}


def by_seek(problem, seed, **options):
    options = {"budget": problem.budget, "integers": problem.integers, "progress": False} | options
    best = mm.seek(problem, problem.region, minimise="y", seed=seed, **options)
    return {"x": list(best.inputs.values()), **best.objective[["lower", "upper"]]}


def repeat(method, problem, seed):
    started = time.process_time()
    if method.startswith("seek"):
        found = by_seek(problem, seed, common_random_numbers=method == "seek-common")
    elif method in RUNS_A_TRIAL:
        found = by_optuna(method, problem, seed)
    else:
        found = {"x": problem.solved_by(method, seed)}
    found["seconds"] = time.process_time() - started
    found["cost"] = problem.judged(found["x"]) if found["x"] else None
    return {"problem": problem.name, "method": method, "seed": seed, **found}


def results(problems, methods, options):
    file = Path(options.results) if options.results else None
    rows = [*map(json.loads, file.read_text().splitlines())] if file and file.exists() else []
    done = {(row["method"], row["problem"], row["seed"]) for row in rows}
    for seed in range(options.seeds):
        for problem in problems:
            for method in options.methods or methods:
                if (method, problem.name, seed) not in done:
                    rows.append(repeat(method, problem, seed))
                    if file:
                        with file.open("a") as stream:
                            print(json.dumps(rows[-1], default=float), file=stream)
    return pd.DataFrame(rows)


def by_method(table, column, how="mean"):
    return table.pivot_table(column, "problem", "method", how, sort=False)


def costs(options, problems=TUNING):
    table = results(problems, ["seek", *RUNS_A_TRIAL], options)
    table["excess"] = 100 * (
        table.cost / table.problem.map({c.name: c.least for c in problems}) - 1
    )
    shown = by_method(table, "excess", lambda values: with_error(values, ".1f"))
    print("Mean true excess cost, %", shown.assign(ratio=ratios(table).round(2)), sep="\n")
    # The jackknife over the seeds.
    logs = [np.log(ratios(table[table.seed != seed])).mean() for seed in range(options.seeds)]
    mean = np.exp(np.log(ratios(table)).mean())
    error = mean * np.sqrt((options.seeds - 1) * np.var(logs))
    print(f"Geometric mean of the ratio to the best sampler: {mean:.2f} ± {error:.2f}")
    ours = table[table.method == "seek"]
    print(f"The interval covers {ours.cost.between(ours.lower, ours.upper).sum()} of {len(ours)}")


def ratios(table):
    excess = by_method(table, "excess")
    return excess.seek / excess.filter(RUNS_A_TRIAL).min(axis=1)


def simopt(options):
    from tests.benchmarks.simopt_problems import BOXES, SOLVERS, Problem

    methods = ["seek", "seek-common", "tpe", "gp", *SOLVERS]
    table = results([*map(Problem, BOXES)], methods, options)
    for how in ("mean", "sem"):
        print(
            f"The cost's {how}",
            by_method(table, "cost", how).T.to_string(float_format="%.5g"),
            sep="\n",
        )


def decisions(options):
    print("Excess in %: mean, worst. Then counts of: limits hold, feasible, interval covers.")
    for each in DECISIONS:
        rows = []
        for seed in range(options.seeds):
            best = mm.seek(
                each.model,
                each.region,
                budget=each.budget,
                seed=seed,
                progress=False,
                **each.options,
            )
            value, holds = each.judged(best.inputs)
            true = -value if best.goal == "maximise" else value
            covers = best.objective.lower - 1e-9 <= true <= best.objective.upper + 1e-9
            rows.append(
                [100 * (value - each.least) / abs(each.least), holds, best.feasible, covers]
            )
        excess, *counts = np.transpose(rows)
        print(
            f"{each.name}: {excess.mean():.1f}, {excess.max():.1f};",
            *np.sum(counts, 1, int),
            flush=True,
        )


def own_time(options):
    """The costs take microseconds, so all the time is that of the search."""
    problems = [each for each in TUNING + UNSEEN if each.budget == 500]
    options.results = None
    print(
        "Seconds for 500 runs",
        by_method(results(problems, ["seek", "gp"], options), "seconds").round(1),
        sep="\n",
    )
    for budget in (500, 1000, 2000, 5000):
        started = time.process_time()
        for seed in range(options.seeds):
            by_seek(problems[0], seed, budget=budget)
        print(f"{budget:,} runs: {(time.process_time() - started) / options.seeds:.1f} s")


def main():
    parts = {"tuning": costs, "unseen": partial(costs, problems=UNSEEN)}
    parts |= {"simopt": simopt, "decisions": decisions, "time": own_time}
    parser = argparse.ArgumentParser()
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--results")
    parser.add_argument("--methods", nargs="+")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    parts[options.part](options)


if __name__ == "__main__":
    main()
