"""From runs or summaries to a plain record of design points, which an Experiment wraps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from curves.errors import InputError
from metamodel.data.arrays import Runs, is_whole, row_list
from metamodel.data.estimates import estimates
from metamodel.data.features import CHANCE, MEAN, RunFeature
from metamodel.data.kinds import Kinds
from metamodel.data.levels import (
    Codes,
    Floats,
    design_points,
    find_copies,
    first_rows,
    joint_codes,
    moments,
    sorted_codes,
)
from metamodel.data.suspects.wording import suspect_runs
from metamodel.region import InputSpace
from metamodel.support.formatting import counted
from metamodel.support.possible import Ends, Possible, checked_range

Locate = Callable[[Codes], str]


@dataclass(frozen=True, eq=False, repr=False)
class GroupedRuns:
    """The fields of an `Experiment`, which describes them."""

    inputs: Floats
    mean: Floats
    sd: Floats
    count: Codes
    space: InputSpace
    x_names: tuple[str, ...]
    y_name: str
    warmup: Codes | None = None
    y: Floats | None = None
    point: Codes | None = None
    replication: Codes | None = None
    controls: Floats | None = None
    sigma: Floats | None = None
    trials: Floats | None = None
    rows: Codes | None = None
    feature: RunFeature = MEAN
    y_range: Ends | None = None
    control_names: tuple[str, ...] = ()
    control_stderr: Floats | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    source: str | None = None
    # The greatest replication label, where labels are numbers, for further runs to follow.
    last_label: int | None = None


def of_runs(
    runs: Runs,
    kinds: Kinds,
    y_name: str,
    control_names: tuple[str, ...],
    locate: Locate = row_list,
    feature: RunFeature = MEAN,
) -> GroupedRuns:
    """The usable runs. Warnings are recorded, but not yet issued."""
    runs, warnings = _usable(runs, y_name, locate)
    if runs.trials is not None:
        runs, feature = _as_shares(runs, y_name, locate, warnings), CHANCE
    inputs, space = kinds.settled(runs.inputs, lambda bad: locate(runs.rows[bad]))
    runs = replace(runs, inputs=inputs)
    warnings += kinds.doubts(space, inputs, lambda bad: locate(runs.rows[bad]))
    fields = by_point(runs)
    if runs.replication is not None:
        copies, clashes = find_copies(fields["point"], runs.replication, runs.y)
        if copies.any():
            warnings.append(
                f"Left out {counted(int(copies.sum()), 'run')} ({locate(runs.rows[copies])}) "
                "with the same design point, replication label and value as an earlier one: "
                "copies are not new replications."
            )
            fields = by_point(runs.take(~copies))
        if clashes.any():
            warnings.append(
                "Replication labels repeat with other values at "
                f"{space.place(runs.inputs[clashes.argmax()])} ({locate(runs.rows[clashes])}), "
                "so the labels are not used and every run counts as independent."
            )
            fields["replication"] = None
    labels = fields["replication"]
    unpaired = labels is not None and len(fields["mean"]) > 1 and labels.max() + 1 == len(labels)
    fields["replication"] = None if unpaired else labels
    kinds.check_not_identifiers(fields["inputs"], fields["count"])
    if not feature.counts_events:
        warnings += suspect_runs(space, y_name, locate, feature, **fields)
    fields |= feature_by_point(fields, feature)
    warnings += _too_few(y_name, feature, space, fields)
    return GroupedRuns(
        **fields,
        feature=feature,
        y_range=feature.y_range,
        space=space.fitted_to(fields["inputs"]),
        x_names=space.names,
        y_name=y_name,
        control_names=control_names,
        notes=("No two runs share a label, so they count as independent.",) * bool(unpaired),
        warnings=tuple(warnings),
    )


def last_label(labels: Any) -> int | None:
    try:
        numbers = np.asarray(labels)
    except ValueError:  # Its rows differ in length.
        numbers = np.concatenate(labels)
    usable = numbers.dtype.kind in "iuf" and numbers.size and np.abs(numbers).max() < 2**53
    return int(numbers.max()) if usable else None


def of_summary(
    inputs: Floats,
    summary: Floats,
    rows: Codes,
    kinds: Kinds,
    y_name: str,
    locate: Locate = row_list,
) -> GroupedRuns:
    """From columns of mean, sd and count. Rows at one design point are pooled."""
    warnings = []
    keep = np.isfinite(summary[:, 0])
    if not keep.any():
        raise InputError(f"Every mean of {y_name} is missing or infinite.")
    if not keep.all():
        warnings.append(f"Left out {locate(rows[~keep])}, where the mean is missing or infinite.")
    rows, (mean, sd, count) = rows[keep], summary[keep].T
    if (bad := ~is_whole(count, 1)).any():
        raise InputError(f"A count must be a whole number of at least 1: {locate(rows[bad])}.")
    sd = np.where(count == 1, 0.0, sd)
    if (bad := ~(np.isfinite(sd) & (sd >= 0))).any():
        raise InputError(f"A standard deviation is missing or negative: {locate(rows[bad])}.")

    inputs, space = kinds.settled(inputs[keep], lambda bad: locate(rows[bad]))
    levels, point = design_points(inputs)
    same = joint_codes([point, *(sorted_codes(v)[1] for v in (mean, sd, count))])
    # With no spread, equal rows can well be separate runs.
    copies = (first_rows(same)[same] != np.arange(len(mean))) & (sd > 0)
    if copies.any():
        warnings.append(f"Left out {locate(rows[copies])}: an exact copy of an earlier row.")
        point, mean, sd, count = (values[~copies] for values in (point, mean, sd, count))
    total = np.bincount(point, count).astype(float)
    kinds.check_not_identifiers(levels, total)
    if len(levels) == len(point):
        centre, spread = mean[first_rows(point)], sd[first_rows(point)]
    else:
        with np.errstate(over="ignore", invalid="ignore"):
            centre = np.bincount(point, mean * (count / total[point]))
            squares = (count - 1) * sd**2 + count * (mean - centre[point]) ** 2
            spread = np.sqrt(np.bincount(point, squares) / np.maximum(total - 1, 1))
    return GroupedRuns(
        inputs=levels,
        mean=centre,
        sd=np.where(total > 1, spread, np.nan),
        count=total.astype(np.intp),
        space=space.fitted_to(levels),
        x_names=space.names,
        y_name=y_name,
        warnings=tuple(warnings),
    )


def _usable(runs: Runs, y_name: str, locate: Locate) -> tuple[Runs, list[str]]:
    warnings = []
    for what, field in ((y_name, "y"), ("a control", "controls")):
        values = getattr(runs, field)
        if values is None or np.isfinite(values).all():
            continue
        keep = np.isfinite(values).reshape(len(values), -1).all(axis=1)
        if not keep.any():
            raise InputError(f"There are no usable runs: {what} is missing or infinite in all.")
        warnings.append(
            f"Left out {counted(int((~keep).sum()), 'run')} where {what} is missing or "
            f"infinite: {locate(runs.rows[~keep])}."
        )
        runs = runs.take(keep)
    if runs.sigma is not None and (bad := ~(np.isfinite(runs.sigma) & (runs.sigma > 0))).any():
        raise InputError(
            f"sigma must be a positive number, but is {runs.sigma[bad][0]:g} in "
            f"{locate(runs.rows[bad][:1])}."
        )
    return runs, warnings


def by_point(runs: Runs) -> dict[str, Any]:
    """The fields that follow from the runs alone."""
    inputs, point = design_points(runs.inputs)
    mean, sd, count = moments(runs.y, point)
    if runs.trials is not None:
        count = np.bincount(point, runs.trials).astype(np.intp)
        mean = np.bincount(point, np.round(runs.y * runs.trials)) / count
        sd = np.sqrt(mean * (1 - mean) * count / np.where(count > 1, count - 1, np.nan))
    return {**vars(runs), "inputs": inputs, "mean": mean, "sd": sd, "count": count, "point": point}


def feature_by_point(fields: dict[str, Any], feature: RunFeature) -> dict[str, Any]:
    """What takes the place of the runs' own mean and standard deviation."""
    if feature.averages:
        return {}
    found = estimates(feature, fields["y"], fields["point"])
    return {"mean": found.value, "sd": found.sd}


def _too_few(
    y_name: str, feature: RunFeature, space: InputSpace, fields: dict[str, Any]
) -> list[str]:
    count = fields["count"]
    if feature.averages or not (short := count < feature.fewest).any():
        return []
    told = (
        f"{y_name} needs at least {feature.fewest:,} runs at a design point, but "
        f"{int(short.sum()):,} of the {len(count):,} points have fewer, such as "
        f"{space.place(fields['inputs'][count.argmin()])} with {count.min():,}."
    )
    if 2 * short.sum() > len(count) or not np.isfinite(fields["mean"]).all():
        more = counted(int((feature.fewest - count[short]).sum()), "more run")
        raise InputError(f"{told} That takes {more}.")
    return [f"{told} There the {feature.noun} is taken too near the middle of the runs."]


def _as_shares(runs: Runs, y_name: str, locate: Locate, warnings: list[str]) -> Runs:
    assert runs.trials is not None
    if runs.sigma is not None:
        raise InputError("The trials set the noise of a chance, so leave out sigma.")
    for bad, cause in [
        (~is_whole(runs.trials, 0), "The trials must be a whole number"),
        (~is_whole(runs.y, 0), f"With trials, {y_name} must be a whole count of successes"),
        (runs.y > runs.trials, "There cannot be more successes than trials"),
    ]:
        if bad.any():
            raise InputError(
                f"{cause}, but {y_name} is {runs.y[bad][0]:g} of {runs.trials[bad][0]:g} trials in "
                f"{locate(runs.rows[bad][:1])}."
            )
    if not (tried := runs.trials > 0).any():
        raise InputError("There are no usable runs: every count of trials is 0.")
    if not tried.all():
        warnings.append(f"Left out {locate(runs.rows[~tried])}, with no trials.")
    return replace(runs, y=runs.y / np.maximum(runs.trials, 1)).take(tried)


def stated_range(runs: GroupedRuns, y_range: Ends | None, locate: Locate = row_list) -> Ends | None:
    """The values that the response can take, once the runs are seen to keep within `y_range`."""
    if y_range is None:
        return runs.y_range
    possible, natural = Possible.of(y_range), Possible.of(runs.feature.y_range)
    by_run = runs.feature.kind in ("mean", "percentile") or runs.feature.within
    values = runs.y if runs.y is not None and by_run else runs.mean
    if (bad := possible.excludes(values)).any():
        place = f"at {runs.space.place(runs.inputs[bad.argmax()])}" if values is runs.mean else ""
        if runs.rows is not None and runs.point is not None:
            rows = runs.rows[bad if by_run else runs.point == bad.argmax()]
            place = f"{place} in {locate(rows[:1] if by_run else rows)}".strip()
        more = f", and {int(bad.sum()) - 1:,} more are outside too" * int(bad.sum() > 1)
        raise InputError(
            f"By y_range {runs.y_name} is {possible}, but it is {values[bad][0]:g} {place}{more}. "
            "Correct the runs, or the range."
        )
    return checked_range((max(possible.low, natural.low), min(possible.high, natural.high)))
