"""Sobol's indices vary each input on its own. Where may they do so, and did the runs?"""

import itertools
import math
from dataclasses import replace

import numpy as np
from scipy import optimize

from curves.errors import FitError
from curves.operations import Array
from metamodel.data import Experiment
from metamodel.data.footprint import footprint_of
from metamodel.estimation.predictor import Predictor
from metamodel.region.space import InputSpace
from metamodel.support.formatting import listed

# A correlation counts from the first of these if chance cannot explain it, and from the second
# whatever its cause.
_CORRELATIONS = (0.3, 0.7)
_BEYOND_CHANCE = 3.5


def sound_box(predictor: Predictor) -> InputSpace:
    """The region, or the largest box in it on all of which the metamodel may be used."""
    space, usable = predictor.runs.space, predictor.soundness.usable
    if usable is None:
        return space
    # The unknowns are the box's low corner and its sides, in the unit cube.
    count = len(space)
    walls = np.vstack(
        [np.hstack([usable.normals, usable.normals.clip(0)]), np.hstack([np.eye(count)] * 2)]
    )
    room = np.append(usable.offsets, np.ones(count))
    found = optimize.minimize(
        lambda u: (-np.log(u[count:]).sum(), np.append(np.zeros(count), -1 / u[count:])),
        np.append(usable.design.mean(axis=0), np.full(count, 0.01)),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * count + [(1e-6, 1)] * count,
        constraints={"type": "ineq", "fun": lambda u: room - walls @ u, "jac": lambda u: -walls},
        options={"ftol": 1e-10, "maxiter": 300},
    ).x
    # Inwards, to ends that read well.
    unit = np.where(space.discrete, 1.0, 10 ** np.floor(np.log10(space.span) - 2))
    start, end = found[:count], found[:count] + found[count:]
    low = np.ceil((space.low + start * space.span) / unit - 1e-3) * unit
    high = np.floor((space.low + end * space.span) / unit + 1e-3) * unit
    low = np.where(start < 1e-6, space.low, low)
    high = np.where(end > 1 - 1e-6, space.high, np.minimum(high, space.high))
    if (low > high).any() or (walls @ found > room + 1e-6).any():
        raise FitError(
            f"{predictor.soundness.caveat} The inputs cannot vary independently there, as "
            "sensitivity indices need. Fit on inputs that can, such as a ratio of two of these."
        )
    return replace(space, low=low, high=high)


def dependence_warnings(predictor: Predictor, box: InputSpace) -> list[str]:
    runs = predictor.runs
    if box is not runs.space:
        return [
            "The inputs move together in the runs, and the metamodel is sound only where the runs "
            f"are. The indices are for the largest box within that part: {box}."
        ]
    if pairs := _correlated(runs):
        finding = f"The inputs move together in the runs: {listed(pairs, 3)}."
    elif footprint_of(runs).partial:
        finding = "The inputs move together in the runs, which leave a part of the region empty."
    else:
        return []
    return [
        f"{finding} The indices take the inputs to be independent, so they rest on combinations "
        "that were never run, and may mislead."
    ]


def _correlated(runs: Experiment) -> list[str]:
    space = runs.space

    def standardised(index: int) -> Array:
        """A column for a number, and one for each level of a category."""
        column = runs.inputs[:, index, None]
        labelled = space.categorical[index]
        columns = column == np.unique(column) if labelled else space.scaled(runs.inputs)[:, [index]]
        return (columns - columns.mean(axis=0)) / columns.std(axis=0)

    varies = space.high > space.low
    blocks = {space.names[j]: standardised(j) for j in range(len(space)) if varies[j]}
    least = np.clip(_BEYOND_CHANCE / math.sqrt(runs.n_points), *_CORRELATIONS)
    found = [
        (np.abs(blocks[first].T @ blocks[second]).max() / runs.n_points, first, second)
        for first, second in itertools.combinations(blocks, 2)
    ]
    return [
        f"{first} with {second} (a correlation of size {size:.2f})"
        for size, first, second in sorted(found, reverse=True)
        if size >= least
    ]
