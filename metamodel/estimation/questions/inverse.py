"""Inverse questions: which inputs give a target response, and which give the best one."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import optimize

from curves.errors import FitError, InputError
from curves.operations import Array
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.formula.parameters import Values
from metamodel.estimation.questions.bands import input_index, predict
from metamodel.solver.poles import path_through
from metamodel.support.arguments import check_probability, finite_number
from metamodel.support.numerics import quietly

Scalar = Callable[[Array], Array]

_DRAWS = 1000
_CLOUD = 3000


def _box(estimate: Estimate, hold: Values | None) -> tuple[Array, Array]:
    """The ends of the region, which meet for an input that is held."""
    if hold is not None and not hasattr(hold, "items"):
        raise InputError("hold must map the names of inputs to values.")
    runs = estimate.runs
    low, high = runs.inputs.min(axis=0), runs.inputs.max(axis=0)
    for name, value in ({} if hold is None else hold).items():
        index = input_index(runs, name)
        low[index] = high[index] = finite_number(f"The held value of {name}", value)
    predict(estimate, low[None])  # Warns if a held value is outside the region.
    return low, high


@quietly
def solve(estimate: Estimate, target: float, level: float, hold: Values | None) -> pd.DataFrame:
    """The interval is the stretch around a solution over which the band holds the target."""
    check_probability("level", level)
    target = finite_number("The target", target)
    runs = estimate.runs
    low, high = _box(estimate, hold)
    held = {input_index(runs, name) for name in ({} if hold is None else dict(hold))}
    if len(low) - len(held) != 1:
        raise InputError(
            f"Hold all but one of the inputs ({', '.join(runs.x_names)}) by hold={{name: value}}."
        )
    (index,) = set(range(len(low))) - held

    def points(values: Array) -> Array:
        return np.where(
            (np.arange(len(low)) == index)[:, None], np.atleast_1d(values), low[:, None]
        )

    def miss(values: Array) -> Array:
        return estimate.values(points(values)) - target

    def beyond_band(values: Array) -> Array:
        half = estimate.half_width(estimate.gradients(points(values)), level)
        return np.nan_to_num(np.abs(miss(values)) - half, nan=np.inf)

    levels = np.unique(runs.inputs[:, index])
    span = high[index] - low[index]
    grid = np.union1d(path_through(levels[None], 64)[0], np.linspace(levels[0], levels[-1], 2001))
    rows = [
        (root, _edge(beyond_band, root, -span), _edge(beyond_band, root, span))
        for root in _roots(miss, grid, 1e-13 * abs(target))
    ]
    table = pd.DataFrame(rows, columns=["x", "lower", "upper"], dtype=float)
    table.attrs["input"] = runs.x_names[index]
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


@quietly
def extreme(
    estimate: Estimate, sign: int, level: float, hold: Values | None, seed: int
) -> pd.DataFrame:
    """The inputs' intervals are percentiles of the best inputs of curves drawn around the fit."""
    check_probability("level", level)
    if estimate.pole:
        raise FitError("The curve has a pole within the region, so it has no best input.")
    low, high = _box(estimate, hold)
    rng = np.random.default_rng(seed)

    def points(shares: Array) -> Array:
        return (low + (high - low) * np.clip(shares, 0, 1).reshape(-1, len(low))).T

    def heights(shares: Array) -> Array:
        return np.nan_to_num(sign * estimate.values(points(shares)), nan=np.inf, posinf=np.inf)

    design = np.nan_to_num((estimate.runs.inputs[:_CLOUD] - low) / (high - low), posinf=0, neginf=0)
    cloud = np.concatenate([design, rng.uniform(-0.05, 1.05, (_CLOUD, len(low)))]).clip(0, 1)
    best = cloud[heights(cloud).argmin()]
    floor, relief = heights(best)[0], np.ptp(estimate.runs.mean) or 1.0
    polished = optimize.minimize(
        lambda shares: (heights(shares)[0] - floor) / relief,
        best,
        jac="3-point",
        bounds=[(0, 1)] * len(low),
        options={"ftol": 1e-15, "gtol": 1e-12},
    )
    best = polished.x if polished.fun < 0 else best

    radii = np.geomspace(1e-6, 0.5, _CLOUD)[:, None]
    cloud = np.concatenate(
        [best[None], best + radii * rng.standard_normal((_CLOUD, len(low))), cloud]
    )
    cloud = cloud[np.isfinite(heights(cloud))]
    ends = _spread_of_best(estimate, points(cloud), heights(cloud), level, rng)
    at = points(best)
    value, half = estimate.values(at)[0], estimate.half_width(estimate.gradients(at), level)[0]
    rows = [*np.column_stack([at, ends]), (value, value - half, value + half)]
    names = [*estimate.runs.x_names, estimate.runs.y_name]
    return pd.DataFrame(rows, index=names, columns=["estimate", "lower", "upper"])


def _spread_of_best(
    estimate: Estimate, cloud: Array, heights: Array, level: float, rng: np.random.Generator
) -> Array:
    """`cloud` starts with the best inputs."""
    gradients = np.nan_to_num(estimate.gradients(cloud))
    gradients = gradients - gradients[0]
    covariance = estimate.covariance
    if np.isinf(estimate.stderr_of(gradients)).any():
        return np.column_stack([cloud.min(axis=1), cloud.max(axis=1)])
    df = min(float(np.median(covariance.df_of(gradients[1:_CLOUD:30]))), 1e9)
    draws = rng.standard_normal((_DRAWS // 2, covariance.root.shape[1]))
    draws *= covariance.interval_factor * np.sqrt(df / rng.chisquare(df, (_DRAWS // 2, 1)))
    shifts = np.concatenate([draws, -draws]) @ (gradients @ covariance.root).T
    winners = cloud[:, (heights - heights[0] + shifts).argmin(axis=1)]
    lower, upper = np.quantile(winners, [(1 - level) / 2, (1 + level) / 2], axis=1)
    return np.column_stack([np.minimum(lower, cloud[:, 0]), np.maximum(upper, cloud[:, 0])])
