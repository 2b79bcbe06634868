"""Where two experiments meet: inputs are matched by name, and categories by label."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from curves.errors import InputError
from metamodel.data.experiment import Experiment, with_fields
from metamodel.data.levels import Floats
from metamodel.region import InputSpace, label_text
from metamodel.support.formatting import listed


def input_order(wanted: InputSpace, given: InputSpace) -> list[int]:
    """For each wanted input, its place among those given.

    Inputs under other names, such as the x1 and x2 of bare arrays, go by their places.
    """
    if set(given.names) == set(wanted.names):
        return [given.names.index(name) for name in wanted.names]
    pairs = zip(wanted.names, given.names, strict=False)
    if len(given) != len(wanted) or any(
        own != other and own in given.names for own, other in pairs
    ):
        raise InputError(
            f"The runs must have the same inputs, but some have {listed(wanted.names)} and others "
            f"have {listed(given.names)}. Give the inputs the same names."
        )
    return list(range(len(wanted)))


def translated(points: Floats, given: InputSpace, wanted: InputSpace) -> Floats:
    """Rows of inputs in one space, as the same places in another."""
    order = enumerate(input_order(wanted, given))
    return np.column_stack([wanted.encode(j, given.decode(k, points[:, k])) for j, k in order])


def in_common_terms(experiments: Iterable[Experiment]) -> list[Experiment]:
    """The same runs, with their inputs in the first one's order and one code for each label."""
    every = list(experiments)
    space = every[0].space
    labels = [{label_text(label): label for label in own} for own in space.labels]
    for runs in every[1:]:
        for j, k in enumerate(input_order(space, runs.space)):
            if bool(labels[j]) != bool(runs.space.labels[k]):
                raise InputError(
                    f"{space.names[j]} is a category in some of the runs, and a number in others. "
                    "Name it in `categorical` for all of them."
                )
            for label in runs.space.labels[k]:
                labels[j].setdefault(label_text(label), label)
    space = replace(space, labels=tuple(tuple(own.values()) for own in labels))
    return [_in_terms_of(space, runs) for runs in every]


def _in_terms_of(space: InputSpace, runs: Experiment) -> Experiment:
    order = input_order(space, runs.space)
    if order == sorted(order) and runs.space.labels == space.labels:
        return runs
    inputs = translated(runs.inputs, runs.space, space)
    rank = np.lexsort(inputs.T[::-1])
    fields = {**vars(runs), "inputs": inputs, "space": space, "x_names": space.names}
    for name in ("inputs", "mean", "sd", "count", "warmup"):
        fields[name] = None if fields[name] is None else fields[name][rank]
    if runs.point is not None:
        fields["point"] = np.argsort(rank)[runs.point]
    return with_fields(fields)
