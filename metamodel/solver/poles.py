"""Looking along a path through the inputs for places where a curve is infinite or undefined."""

import numpy as np

from curves.model import Model
from curves.operations import Array

_ZOOMS = 9
_ZOOM_GRID = np.linspace(0, 1, 17)
_MOST_SUSPECTS = 8


def find_pole(model: Model, theta: Array, path: Array) -> Array | None:
    """The inputs at one such place along the rows of `path`, or None."""
    path = np.ascontiguousarray(path.T)
    values = model.value(path, theta)
    undefined = ~np.isfinite(values)
    # A lone 0/0 between finite neighbours is removable.
    undefined[1:] &= undefined[:-1] | np.isinf(values[1:])
    if undefined.any():
        return path[:, undefined.argmax()]
    if path.shape[1] < 3:
        return None
    factors = model.singular_factors(path, theta)
    if factors is None:
        roughest = 1 + int(np.nan_to_num(np.abs(np.diff(values, 2))).argmax())
        return _zoom(model, theta, path[:, roughest - 1], path[:, roughest + 1], None)
    # A factor may cross zero, or touch it, or cross twice, between two steps.
    size = np.abs(factors)
    suspect = factors[:, 1:] * factors[:, :-1] < 0
    suspect[:, 1:] |= (size[:, 1:-1] <= np.minimum(size[:, :-2], size[:, 2:])) & (
        size[:, 1:-1] < 0.3 * np.maximum(size[:, :-2], size[:, 2:])
    )
    for factor, step in np.argwhere(suspect)[:_MOST_SUSPECTS] if suspect.any() else ():
        pole = _zoom(model, theta, path[:, step], path[:, step + 1], factor)
        if pole is None and step:
            pole = _zoom(model, theta, path[:, step - 1], path[:, step], factor)
        if pole is not None:
            return pole
    return None


def _zoom(
    model: Model, theta: Array, left: Array, right: Array, factor: int | None
) -> Array | None:
    """Close in on a factor's zero, or on the sharpest bend, and see whether the curve grows."""
    spreads = []
    for _ in range(_ZOOMS):
        grid = left[:, None] + (right - left)[:, None] * _ZOOM_GRID
        values = model.value(grid, theta)
        if np.isinf(values).any() or np.isnan(values).sum() > 2:
            return grid[:, np.isfinite(values).argmin()]
        spreads.append(np.sort(np.abs(np.diff(values)))[len(values) // 2])
        factors = None if factor is None else model.singular_factors(grid, theta)
        if factors is None:
            middle = 1 + int(np.nan_to_num(np.abs(np.diff(values, 2))).argmax())
        else:
            middle = int(np.clip(np.abs(factors[factor]).argmin(), 1, len(values) - 2))
        left, right = grid[:, middle - 1], grid[:, middle + 1]
    # Where the curve is finite its steps shrink with the zoom, down to the noise of rounding.
    grows = spreads[-1] > 0.1 * spreads[-3] and spreads[-1] > 1e-4 * np.nanmin(np.abs(values))
    return (left + right) / 2 if grows else None
