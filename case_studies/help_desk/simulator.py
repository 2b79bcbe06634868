"""A help desk whose callers hang up if they wait too long. Times are in minutes.

It stands in for a simulator that the toolkit cannot drive: `results` fills in a table of runs.
"""

import heapq

import numpy as np
import pandas as pd

CALLS_A_MINUTE = 2.0
MEAN_PATIENCE = 3.0
PROMPT = 20 / 60
CALLS, DROPPED = 4200, 200
SEED = 1
# A free agent takes the waiting call that has the least key.
RULES = {
    "oldest": lambda arrival, work: arrival,
    "newest": lambda arrival, work: -arrival,
    "shortest": lambda arrival, work: work,
}


def model(rng, agents, handling, self_service, places, rule):
    """The percentage of calls that are lost, the mean wait in seconds of those answered, and the
    service level, which is the percentage of all calls that are answered promptly.
    """
    arrivals = np.cumsum(rng.exponential(1 / (CALLS_A_MINUTE * (1 - self_service)), CALLS))
    deadlines = (arrivals + rng.exponential(MEAN_PATIENCE, CALLS)).tolist()
    works, arrivals = rng.exponential(handling, CALLS).tolist(), arrivals.tolist()
    free_at, waiting, waits = [0.0] * agents, [], np.full(CALLS, np.nan)

    def answer(call, now):
        waits[call] = now - arrivals[call]
        heapq.heapreplace(free_at, now + works[call])

    for call, now in enumerate([*arrivals, np.inf]):
        while waiting and free_at[0] <= now:
            _, earlier = heapq.heappop(waiting)
            if deadlines[earlier] > free_at[0]:
                answer(earlier, free_at[0])
        if call == CALLS:
            break
        if free_at[0] <= now:
            answer(call, now)
            continue
        waiting = sorted(each for each in waiting if deadlines[each[1]] > now)
        if len(waiting) < places:
            heapq.heappush(waiting, (RULES[rule](now, works[call]), call))
    waits = waits[DROPPED:]
    return {
        "lost": 100 * np.isnan(waits).mean(),
        "wait": 60 * np.nanmean(waits),
        "service_level": 100 * (waits <= PROMPT).mean(),
    }


def exact_lost(agents, handling, self_service, places):
    """From the chain of the number of calls. It holds if the rule ignores a call's length."""
    rate, present = CALLS_A_MINUTE * (1 - self_service), np.arange(agents + places + 1)
    busy = np.minimum(present, agents)
    leaving = busy / handling + (present - busy) / MEAN_PATIENCE
    weights = np.cumprod([1, *(rate / leaving[1:])])
    return 100 * (1 - weights @ busy / weights.sum() / handling / rate)


def results(table, first=0, seed=SEED):
    """The table of runs with their results. Its rows are numbered from `first`, for their seeds."""
    settings = table[["agents", "handling", "self_service", "places", "rule"]].to_dict("records")
    found = [
        model(np.random.default_rng([seed, row]), **each)
        for row, each in enumerate(settings, first)
    ]
    return table.assign(**pd.DataFrame(found, table.index).round(4))
