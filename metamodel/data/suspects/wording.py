"""The warnings about suspect runs, each of which names rows and design points."""

from collections.abc import Callable

import numpy as np

from metamodel.data.features import RunFeature
from metamodel.data.levels import Codes, Floats
from metamodel.data.suspects.copies import closing_summaries, copied_runs
from metamodel.data.suspects.outcomes import two_outcomes
from metamodel.data.suspects.wild import wild_runs
from metamodel.region import InputSpace
from metamodel.support.formatting import counted, listed, number


def suspect_runs(
    space: InputSpace,
    y_name: str,
    locate: Callable[[Codes], str],
    feature: RunFeature,
    *,
    inputs: Floats,
    y: Floats,
    point: Codes,
    rows: Codes,
    mean: Floats,
    sd: Floats,
    count: Codes,
    **_: object,
) -> list[str]:
    with np.errstate(all="ignore"):
        wild = wild_runs(y, point, space.scaled(inputs), mean, sd, count)
        copies = copied_runs(y, point, count) if len(y) > len(inputs) else []
        summaries = closing_summaries(y, point, mean, sd, count)
        outcomes = two_outcomes(y, point, count, wild)
    warnings = []
    if outcomes:
        wild = [i for i in wild if not outcomes.explains(y[i])]
    if outcomes and feature.kind == "mean":
        warnings.append(
            f"The runs of {y_name} fall into two groups at {outcomes.points:,} of the "
            f"{len(count):,} design points: two kinds of outcome, near "
            f"{number(outcomes.low, 3)} and near {number(outcomes.high, 3)}. Their mean is like "
            f'neither. For the chance of each, ask for "chance({y_name} > {outcomes.threshold:g})" '
            "as the response."
        )
    if wild:
        places = [
            f"{number(y[i], 6)} in {locate(rows[[i]])} ({space.place(inputs[point[i]])})"
            for i in wild[:6]
        ]
        more = [f"{len(wild) - 6:,} more"] * (len(wild) > 6)
        warnings.append(
            f"{y_name} has {counted(len(wild), 'wild value')}, far from the runs nearby: "
            f"{listed(places + more)}. Nothing was left out. If a run failed or was mistyped, "
            "correct it or remove it."
        )
    if copies:
        copy, original = copies[0]
        warnings.append(
            f"Some runs look like copies, as a reused seed makes them: "
            f"{locate(rows[[run for run, _ in copies]])}. For one, {number(y[copy], 6)} at "
            f"{space.place(inputs[point[copy]])} repeats a value in {locate(rows[[original]])}. "
            "They were kept, but copies are not new replications, and make the standard errors "
            "too small. Give each replication its own seed, or remove the copies."
        )
    if len(summaries):
        warnings.append(
            f"At every design point the last value of {y_name} is the mean or the total of those "
            f"before it ({locate(rows[summaries])}). They were kept as runs; if they are "
            "summaries, remove them."
        )
    return warnings
