"""A Python function that is known only by its values. It is never called outside its bounds."""

import copy
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from curves import calculus
from curves.errors import FitError, InputError
from curves.model import Model
from curves.operations import Array
from curves.starts.guesses import Guesser
from curves.starts.waves import draw_cycles

Function = Callable[..., Any]

# A change in the values, as a share of their size, that an integrator's tolerance can explain.
_TOLERATED = 1e-4


class FunctionModel(Model):
    precision = 1e-8
    has_kinks = True

    def __init__(self, function: Function, x: Array, bounds: Array, start: Array) -> None:
        """`bounds` has a row of lower and one of upper ends, and `start` NaN where it is open."""
        self.function = function
        self.size = len(start)
        self.lower, self.upper = bounds
        self.rows: Any = slice(None)
        self._design = np.unique(x, axis=1)
        self._sample = self._design[:, :: 1 + self._design.shape[1] // 50]
        self._spans = np.where(np.ptp(x, axis=1) > 0, np.ptp(x, axis=1), 1.0)
        # Whether each value depends on the other points, so that the design must be passed too.
        self._anchored = False
        self._style = ""
        self.failure: Exception | None = None
        with np.errstate(all="ignore"):
            self._trials = self._inside(self._probes(start))
            self._find_calling_style()

    def _probes(self, start: Array) -> Array:
        """Parameters at which to learn how the function behaves, near a full start if there is one.

        None is extreme, since an integrator may never return from a rate of 10¹².
        """
        rng, plain = np.random.default_rng(0), np.linspace(0.5, 1.5, self.size)
        if np.isnan(start).any():
            drawn = self._drawn(self._sample, np.ones(1), {}, 58, rng, extremes=False)
            return np.array([np.where(np.isnan(start), plain, start), plain, *drawn])
        shape = (59, self.size)
        factors = 8 ** rng.uniform(-1, 1, shape) * rng.choice([1, 1, 1, -1], shape)
        return np.vstack([start, np.where(start == 0, plain, start) * factors])

    def reading(self, rows: tuple[int, ...]) -> "FunctionModel":
        """The same function, given only these of the inputs."""
        narrowed = copy.copy(self)
        narrowed.rows = list(rows)
        return narrowed

    def _inside(self, theta: Array) -> Array:
        """Values beyond a bound are moved well within the bounds."""
        lower, upper = self.lower, self.upper
        shares = np.random.default_rng(0).uniform(0.1, 0.9, theta.shape)
        mirrored = 2 * np.clip(theta, lower, upper) - theta
        moved = np.where(np.isfinite(upper - lower), lower + shares * (upper - lower), mirrored)
        return np.where((theta < lower) | (theta > upper), moved, theta)

    def _find_calling_style(self) -> None:
        """On whole arrays if the function takes them, else one point at a time."""
        for theta in self._trials[:6]:
            for self._style in ("rows", "columns", "points"):
                try:
                    self._call(self._sample, theta)
                except Exception as error:
                    self.failure = self.failure or error
                else:
                    self.failure = None
                    return

    def _call(self, x: Array, theta: Array) -> Array:
        given = x[0] if len(x) == 1 else x
        if self._style != "points":
            result = self.function((given if self._style == "rows" else given.T).copy(), *theta)
            result = np.asarray(result, dtype=float)
            result = result[:, 0] if result.shape[1:] == (1,) else result
            return np.broadcast_to(result, x.shape[-1])
        return np.array([self._call_one(point, theta) for point in given.T])

    def _call_one(self, point: Any, theta: Array) -> float:
        try:
            return float(self.function(point, *theta))
        except (ArithmeticError, ValueError):  # How the math module says "undefined".
            return np.nan

    def _tried(self, x: Array, theta: Array) -> Array:
        if self.failure:
            raise FitError(f"The function cannot be called: {self.failure!r}") from self.failure
        try:
            if ((theta >= self.lower) & (theta <= self.upper)).all():
                return self._call(x, theta)
        except Exception:  # It works elsewhere, so these parameters are outside its domain.
            pass
        return np.full(x.shape[-1], np.nan)

    def _on_sample(self, trials: Array) -> Array:
        return np.array([self._tried(self._sample, theta) for theta in trials])

    @np.errstate(all="ignore")
    def agrees_with(self, model: Model) -> bool:
        """Whether a formula has the function's values wherever the function was tried."""
        if self.failure:
            return False
        trials = self._trials[:12]
        own = self._on_sample(trials)
        theirs = model.value(self._sample, trials)
        allowed = 1e-6 * np.abs(own) + 1e-12 * model.magnitude(self._sample, trials)
        return not (np.abs(own - theirs) > allowed)[np.isfinite(own + theirs)].any()

    @np.errstate(all="ignore")
    def check_points_stand_alone(self, name: str) -> None:
        """An integrator starts from the first x that it is given, so it gets the design each time.

        That is no help where further points change the values, as they do a running sum's.
        """
        x = self._sample
        if self.failure or self._style == "points" or x.shape[1] < 3:
            return
        denser = np.insert(x, [1, -1], 0.3 * x[:, [0, -2]] + 0.7 * x[:, [1, -1]], axis=1)
        alone, among = [], []
        for theta in self._trials[:10]:
            whole = self._tried(x, theta)
            if np.isfinite(whole).all() and np.ptp(whole) > 0:
                ends = [*self._tried(x[:, :1], theta), *self._tried(x[:, -1:], theta)]
                parts = np.array([*ends, *self._tried(x[:, 1:-1], theta)])
                alone.append(_change(parts, np.append(whole[[0, -1]], whole[1:-1])))
                among.append(_change(np.delete(self._tried(denser, theta), [1, -2]), whole))
        self._anchored = max(alone, default=0.0) > 1e-10
        if self._anchored and np.median(among) > _TOLERATED:
            raise InputError(
                f"The value of the function {name} at one x depends on the other values of x that "
                "it is called with, as a running sum's does, so it cannot predict. Write it so "
                "that each x gives its own value: integrate from a fixed origin, for example."
            )

    def _among_design(self, x: Array, theta: Array) -> Array:
        """NaN at points beyond the design, if they change the function's values on it."""
        design, count = self._design, self._design.shape[1]
        if np.array_equal(x, design):
            return self._tried(design, theta)
        values = np.full(x.shape[1], np.nan)
        below = (x < design.min(axis=1, keepdims=True)).any(axis=0)
        above = (x > design.max(axis=1, keepdims=True)).any(axis=0) & ~below
        for chosen, beyond in ((below, True), (above, True), (~below & ~above, False)):
            if chosen.any():
                joined = np.hstack([design, x[:, chosen]])
                both, places = np.unique(joined, axis=1, return_inverse=True)
                found = self._tried(both, theta)[places.ravel()]
                if (
                    not beyond
                    or _change(found[:count], self._tried(design, theta)) < 10 * _TOLERATED
                ):
                    values[chosen] = found[count:]
        return values

    @cached_property
    @np.errstate(all="ignore")
    def linear(self) -> tuple[int, ...]:  # type: ignore[override]
        """Parameters with zero second differences at every trial where the function is finite."""
        if self.failure:
            return ()
        trials, values = self._trials, self._on_sample
        steps = np.eye(self.size)[:, None, :] * self._step(trials, 1.4 * np.abs(trials)) / 2.001
        centre, moved = values(trials), [values(trials + step) for step in steps]

        def curved(j: int, k: int) -> bool:
            both = values(trials + steps[j] + steps[k])
            size = np.abs(both) + np.abs(moved[j]) + np.abs(moved[k]) + np.abs(centre)
            return bool((np.abs(both - moved[j] - moved[k] + centre) > 1e-9 * size).any())

        every = range(self.size)
        still = [not (np.abs(each - centre) > 0).any() for each in moved]
        return calculus.linear_subset(
            [{k for k in every if still[j] or curved(j, k)} for j in every]
        )

    def _step(self, theta: Array, size: Array) -> Array:
        """A step of up to this size in each parameter, to a side where the bounds leave room."""
        above, below = self.upper - theta, theta - self.lower
        return np.where(
            above >= np.minimum(size, below), np.minimum(size, above), -np.minimum(size, below)
        )

    def value(self, x: Array, theta: Array) -> Array:
        if theta.ndim > 1:
            return np.array([self.value(x, row) for row in theta]).reshape(-1, x.shape[-1])
        return (self._among_design if self._anchored else self._tried)(x[self.rows], theta)

    def jacobian(self, x: Array, theta: Array, *, rough: bool = False) -> Array:
        if theta.ndim > 1:
            rows = [self.jacobian(x, row) for row in theta]
            return np.array(rows).reshape(len(theta), self.size, x.shape[-1])
        here = self.value(x, theta)
        return np.array([self._derivative(x, theta, j, here) for j in range(self.size)])

    def _derivative(self, x: Array, theta: Array, j: int, here: Array) -> Array:
        """A central difference, with a step that moves the function by about 1e-5 of its size.

        The parameter's own size is a poor guide: a midpoint may be 0, or a Unix time.
        """
        step = (1.0 if j in self.linear else 2e-6) * (abs(theta[j]) or 1.0)
        slopes = []
        for _ in range(6):
            ahead, behind = theta.copy(), theta.copy()
            ahead[j] = min(theta[j] + step, self.upper[j])
            behind[j] = max(theta[j] - step, self.lower[j])
            above, below = self.value(x, ahead), self.value(x, behind)
            slopes.append((above - below) / (ahead[j] - behind[j]))
            share = np.abs([above - here, below - here]).max() / np.abs(here).max()
            if j in self.linear or not (share < 1e-7 or 2e-4 < share < np.inf):
                return slopes[-1]
            step *= min(1e-5 / share, 1e6)
        return slopes[0]

    def slopes(self, x: Array, theta: Array) -> Array:
        result = np.zeros((*theta.shape[:-1], *x.shape))
        for j, span in zip(np.arange(len(x))[self.rows], self._spans, strict=True):
            step = 2e-6 * np.where(x[j] != 0, np.minimum(np.abs(x[j]), span), span)
            ahead, behind = x.copy(), x.copy()
            ahead[j], behind[j] = x[j] + step, x[j] - step
            if self._anchored and len(self._design) == 1:
                behind[j] = np.maximum(behind[j], self._design[0, 0])
            rise = self.value(ahead, theta) - self.value(behind, theta)
            result[..., j, :] = rise / (ahead[j] - behind[j])
        return result

    def basis(self, x: Array, theta: Array, linear: tuple[int, ...]) -> Array:
        """From the point nearest to zero that the bounds allow."""
        least = np.clip(0.0, self.lower, self.upper)
        steps = self._step(least, np.maximum(np.abs(least), 1.0))
        base = theta.copy()
        base[..., linear] = least[list(linear)]
        there = rest = self.value(x, base)
        columns = []
        for j in linear:
            moved = base.copy()
            moved[..., j] = np.clip(least[j] + steps[j], self.lower[j], self.upper[j])
            columns.append((self.value(x, moved) - there) / (steps[j] or 1.0))
            rest = rest - least[j] * columns[-1]
        return np.stack([*columns, rest], axis=-2)

    def magnitude(self, x: Array, theta: Array) -> Array:
        """Only the linear terms can be seen from outside."""
        terms = self.basis(x, theta, self.linear)[..., :-1, :] * theta[..., self.linear, None]
        return np.abs(terms).sum(axis=-2)

    def singular_factors(self, x: Array, theta: Array) -> None:
        return None

    def switches(self, x: Array, theta: Array) -> tuple[Array, Array]:
        """A function that has branches mostly changes them where an input passes a parameter."""
        others = [j for j in range(self.size) if j not in self.linear]
        gaps = theta[others, None] - np.unique(x[self.rows])
        return gaps.ravel(), np.repeat(np.eye(self.size)[others], gaps.shape[1], axis=0)

    def guess(
        self, x: Array, y: Array, known: Mapping[int, float], count: int, rng: np.random.Generator
    ) -> Array:
        return self._drawn(x[self.rows], y, known, count, rng, extremes=not self._anchored)

    def _drawn(
        self,
        x: Array,
        y: Array,
        known: Mapping[int, float],
        count: int,
        rng: np.random.Generator,
        extremes: bool,
    ) -> Array:
        """With no formula to read, each parameter may be any kind of quantity."""
        draw = Guesser((), x, count, rng)
        rows = np.arange(count)
        theta = np.empty((count, self.size))
        for j in range(self.size):
            which = rng.integers(len(x), size=count)
            place, size = draw.locations()[which, rows], draw.sizes(0.03, 30, 0.7)
            span, level = draw.span[which, 0], np.abs(y).max()
            kinds = [size, place, place, -1 / place, size * span / 10, size / span, size / span]
            kinds += [size * level, size / level, size * level / span, size / span**2]
            kinds += [draw.sizes(1e-15, 1e15, 0.8)] if extremes else []
            if len(x) == 1 and len(y) > 30:
                cycles = draw_cycles(x[0], y, count, rng)
                kinds += [2 * np.pi * cycles / span, span / cycles]
            drawn = np.array(kinds)[rng.integers(len(kinds), size=count), rows]
            theta[:, j] = known.get(j, drawn)
        return theta


def _change(found: Array, expected: Array) -> float:
    return float(np.nan_to_num(np.abs(found - expected).max() / np.abs(expected).max(), nan=1.0))
