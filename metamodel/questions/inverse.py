"""Which values of an input give a target response."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import optimize

from curves.errors import InputError
from curves.operations import Array
from metamodel.estimation.predictor import Predictor
from metamodel.questions.bands import band_at
from metamodel.questions.points import Held, held_box, held_in, warn_of_extrapolation
from metamodel.region.region import path_through
from metamodel.support.arguments import check_probability, finite_number
from metamodel.support.numerics import quietly

Scalar = Callable[[Array], Array]


@quietly
def solve(predictor: Predictor, target: float, level: float, hold: Held | None) -> pd.DataFrame:
    """The interval is the stretch around a solution over which the band holds the target."""
    check_probability("level", level)
    target = finite_number("The target", target)
    held, box = held_in(predictor.runs.space, hold), held_box(predictor.runs.space, hold)
    if len(box) - len(held) != 1:
        raise InputError(
            f"Hold all but one of the inputs ({', '.join(box.names)}) by hold={{name: value}}."
        )
    (index,) = set(range(len(box))) - set(held)
    if box.categorical[index]:
        raise InputError(f"{box.names[index]} is a category. Hold it, and solve for a number.")

    def points(values: Array) -> Array:
        return np.where(np.arange(len(box)) == index, np.reshape(values, (-1, 1)), box.low)

    def miss(values: Array) -> Array:
        return predictor.values(points(values)) - target

    def beyond_band(values: Array) -> Array:
        _, _, lower, upper = band_at(predictor, points(values), level, "pointwise")
        return np.nan_to_num(np.maximum(lower - target, target - upper), nan=np.inf)

    levels = np.unique(predictor.runs.inputs[:, index])
    span = levels[-1] - levels[0]
    grid = np.union1d(path_through(levels[:, None], 64), np.linspace(levels[0], levels[-1], 2001))
    roots = _roots(miss, grid, 1e-13 * abs(target))
    if roots or predictor.runs.space.outside(box.low[None])[0]:
        warn_of_extrapolation(predictor, points(np.array(roots or levels[:1])))
    rows = [(x, _edge(beyond_band, x, -span), _edge(beyond_band, x, span)) for x in roots]
    table = pd.DataFrame(rows, columns=["x", "lower", "upper"], dtype=float)
    if box.names[index] not in table:
        table[box.names[index]] = table.x
    table.attrs["input"] = box.names[index]
    return table


def _crossing(function: Scalar, left: float, right: float) -> float:
    tolerance = 1e-14 * abs(right - left) + 1e-300
    finite = lambda value: np.nan_to_num(function(value)[0])  # noqa: E731
    return optimize.brentq(finite, left, right, xtol=tolerance, disp=False)


def _roots(function: Scalar, grid: Array, rounding: float) -> list[float]:
    values = function(grid)
    signs = np.where(np.abs(values) <= rounding, 0.0, np.sign(values))
    # A stretch on which the curve equals the target is one solution.
    roots = list(grid[(signs == 0) & np.append(True, signs[:-1] != 0)])
    for i in np.flatnonzero(signs[:-1] * signs[1:] < 0):
        root = _crossing(function, grid[i], grid[i + 1])
        # The sign changes at a pole too.
        if abs(function(np.array(root))[0]) <= np.abs(values[i : i + 2]).min():
            roots.append(root)
    return sorted(roots)


def _edge(beyond_band: Scalar, root: float, reach: float) -> float:
    """Infinite if the band still holds the target a whole range of the input away."""
    shares = np.union1d(np.geomspace(1e-9, 1, 200), np.linspace(0, 1, 500))
    grid = root + reach * shares
    outside = beyond_band(grid) > 0
    if not outside.any():
        return float(np.copysign(np.inf, reach))
    first = int(outside.argmax())
    return _crossing(beyond_band, grid[first - 1], grid[first]) if first else root
