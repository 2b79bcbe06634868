"""The runs that Sobol's indices need, beside Saltelli's scheme, and their intervals' coverage.

python -m tests.benchmarks.sensitivity [designs]
"""

import sys
import time
import warnings

import numpy as np
from scipy import stats

import metamodel as mm
from tests.benchmarks.figures import percent, row, with_error
from tests.known_indices import G_FUNCTION, ISHIGAMI

SALTELLI_ROWS = 2 ** np.arange(3, 15)


def error(known, main, total):
    """The largest over all the main and total indices."""
    return max(np.abs(main - known.main).max(), np.abs(total - known.total).max())


def coverage(known, table):
    return np.mean(
        [
            (table[f"{kind}_lower"] <= truth) & (truth <= table[f"{kind}_upper"])
            for kind, truth in (("main", known.main), ("total", known.total))
        ]
    )


def saltelli_errors(known, rng):
    inputs = [stats.uniform(known.ends[0], np.ptp(known.ends))] * len(known.main)

    def once(rows):
        found = stats.sobol_indices(func=known.mean, n=rows, dists=inputs, random_state=rng)
        return error(known, found.first_order, found.total_order)

    return np.array([np.mean([once(rows) for _ in range(20)]) for rows in SALTELLI_ROWS])


def runs_needed(known, errors, target):
    """By interpolation on log scales."""
    runs, falling = SALTELLI_ROWS * (len(known.main) + 2), np.minimum.accumulate(errors)
    return np.exp(np.interp(-np.log(target), -np.log(falling), np.log(runs)))


def beside_saltelli(designs, rng):
    row("Response", "Runs", "Error", "Saltelli's runs", "Ratio", "Covered", "Share of the time")
    for known in (ISHIGAMI, G_FUNCTION):
        theirs = saltelli_errors(known, rng)
        for points in (60, 120):
            tables, comparing, asking = [], 0, 0
            for _ in range(designs):
                start = time.process_time()
                surface = mm.compare(known.runs(rng, points)).surface
                built = time.process_time()
                tables.append(surface.sensitivity())
                comparing, asking = comparing + built - start, asking + time.process_time() - built
            ours = [error(known, table.main, table.total) for table in tables]
            needed = runs_needed(known, theirs, np.mean(ours))
            covered = percent([coverage(known, table) for table in tables])
            figures = with_error(ours), f"{needed:,.0f}", f"{needed / points:.1f}"
            row(known.name, points, *figures, covered, asking / comparing)


def with_the_true_formula(experiments, rng):
    row("Response", "Noise", "Covered")
    for known, noise in ((ISHIGAMI, 2.0), (G_FUNCTION, 0.3)):
        fits = (known.fit(known.runs(rng, 30, noise, 2)) for _ in range(experiments))
        row(known.name, str(noise), percent([coverage(known, fit.sensitivity()) for fit in fits]))


def main(designs=4):
    rng = np.random.default_rng(0)
    with_the_true_formula(25 * designs, rng)
    beside_saltelli(designs, rng)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*map(int, sys.argv[1:]))
