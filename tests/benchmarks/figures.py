"""How the benchmarks print their figures. After each ± stands a standard error."""

import time

import numpy as np
from scipy import stats


def row(*cells):
    """A row of a Markdown table, in which a float is a share."""
    texts = (f"{100 * c:.1f}" if isinstance(c, float) else str(c) for c in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def timed(call, *arguments, **options):
    start = time.process_time()
    return call(*arguments, **options), time.process_time() - start


def by_repeat(values):
    """The last axis has the independent repeats. Any other has problems, which are fixed."""
    values = np.asarray(values, float)
    return np.nanmean(values.reshape(-1, values.shape[-1]), axis=0)


def with_error(values, form=".3f"):
    means = by_repeat(values)
    return f"{np.nanmean(means):{form}} ± {stats.sem(means, nan_policy='omit'):{form}}"


def percent(values):
    return with_error(values, ".1%")


def geometric(ratios, form=".2f"):
    logs = by_repeat(np.log(ratios))
    mean = np.exp(logs.mean())
    return f"{mean:{form}} ± {mean * stats.sem(logs):{form}}"


def by_problem(trial, problems, repeats):
    """Each problem's name with its figures by repeat, and last "all" with those of every one."""
    every = []
    for problem in problems:
        every.append(np.array([trial(problem, repeat) for repeat in range(repeats)], float).T)
        yield getattr(problem, "name", problem), every[-1]
    yield "all", np.stack(every, axis=1)
