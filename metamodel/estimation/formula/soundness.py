"""Whether a curve swings between its design points in a way that nothing in the data supports."""

from dataclasses import dataclass

import numpy as np

from curves.model import Model
from curves.operations import Array
from metamodel.solver.poles import path_through

_STEPS = 16
# As shares of the range of the response: what any gap may stray, and the most at a peak.
_ANYWHERE = 0.1
_AT_A_PEAK = 0.5


@dataclass(frozen=True, eq=False)
class Swing:
    inputs: Array
    value: float


def find_swing(model: Model, theta: Array, x: Array, means: Array) -> Swing | None:
    if x.shape[1] < 2:
        return None
    path = path_through(x, _STEPS)
    values = model.value(path, theta)
    ends, gaps = values[::_STEPS], values[:-1].reshape(-1, _STEPS)
    relief = max(np.ptp(means), np.ptp(ends), 1e-9 * np.abs(ends).max())
    for sign in (1, -1):
        if len(x) == 1 and len(ends) == x.shape[1]:
            peak = _supported_peak(path[0, ::_STEPS], sign * ends)
            ceiling = np.maximum(sign * ends[:-1], sign * ends[1:]) + _ANYWHERE * relief
            ceiling += np.minimum(peak, _AT_A_PEAK * relief)
        else:
            # Neighbours on the path may be far apart, so only the whole range is a guide.
            ceiling = np.full(len(gaps), (sign * means).max() + _AT_A_PEAK * relief)
        excess = np.nan_to_num(sign * gaps - ceiling[:, None]).ravel()
        if excess.max() > 0:
            return Swing(path[:, excess.argmax()], float(values[excess.argmax()]))
    return None


def _supported_peak(x: Array, heights: Array) -> Array:
    """How far each gap may rise: as far as the slopes that climb into it from both sides reach."""
    width = np.diff(x)
    slopes = np.diff(heights) / width
    from_left, from_right = np.append(np.inf, slopes[:-1]), np.append(-slopes[1:], np.inf)
    return np.maximum(np.minimum(from_left, from_right), 0) * width / 2
