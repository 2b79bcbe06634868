"""The loop on three and six inputs: its true errors over those of a fixed design of as many runs.

    python -m tests.benchmarks.sequential [--repeats N] [--noise even|queue] [NAME ...]

The loop gets a tolerance that its budget cannot meet, so it spends the budget on accuracy. The
fixed design is that of `design`, with five runs a point, and is analysed in the same way. Repeat k
has the seed k.
"""

import argparse
import warnings

import numpy as np

import metamodel as mm
from tests.benchmarks.figures import by_problem, geometric, percent, row
from tests.benchmarks.surfaces import rms
from tests.responses import TUNING, UNSEEN

BUDGETS = {3: 400, 6: 600}
RESPONSES = {each.name: each for each in TUNING + UNSEEN if len(each.ranges) in BUDGETS}
TEST_POINTS = 4000


def model_of(response, noise):
    """Gamma noise of 10% of the mean. That of a queue is 10% only where the mean is its median.

    There the relative noise goes as the mean does, from 2% to 50%, as it does for a queue's wait.
    """
    middle = np.median(response(response.design(TEST_POINTS, np.random.default_rng(0))))

    def model(x, rng):
        mean = float(response(np.array([x], float))[0])
        share = np.clip(0.1 * mean / middle, 0.02, 0.5) if noise == "queue" else 0.1
        return mean * rng.gamma(share**-2) * share**2

    return model


def true_errors(ranking, response):
    """Root mean square relative errors over the region, and the formula's largest."""
    x = response.design(TEST_POINTS, np.random.default_rng(1))
    surface, formula = (each(x) / response(x) - 1 for each in (ranking.surface, ranking.best))
    return np.array([rms(surface), rms(formula), np.abs(formula).max()])


def by_loop(response, model, budget, seed):
    options = {"integers": response.integers, "seed": seed, "progress": False}
    outcome = mm.run(model, response.ranges, tolerance=0.001, budget=budget, **options)
    errors = true_errors(outcome.ranking, response)
    return errors, errors[2] <= outcome.accuracy.worst


def by_design(response, model, budget, seed):
    table = mm.design(response.ranges, budget // 5, integers=response.integers, seed=seed)
    x, rng = table[list(response.ranges)], np.random.default_rng(seed)
    y = [model(row, rng) for row in x.to_numpy()]
    runs = mm.Experiment(x, y, integers=response.integers or None)
    return true_errors(mm.compare(runs, progress=False), response)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", default=list(RESPONSES))
    parser.add_argument("--repeats", type=int, default=6)
    parser.add_argument("--noise", choices=["even", "queue"], default="even")
    options = parser.parse_args()
    warnings.simplefilter("ignore", mm.MetamodelWarning)

    def trial(name, seed):
        response = RESPONSES[name]
        given = response, model_of(response, options.noise), BUDGETS[len(response.ranges)], seed
        errors, held = by_loop(*given)
        return [*errors / by_design(*given), held]

    row("Response", "Surface", "Formula", "Formula's worst", "Stated worst holds")
    for name, results in by_problem(trial, options.names, options.repeats):
        row(name, *map(geometric, results[:3]), percent(results[3]))


if __name__ == "__main__":
    main()
