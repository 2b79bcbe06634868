"""The Predictor: all that a question needs to know of a metamodel, whatever its kind.

Places `x` are rows, as in the Region, and all values are in the units of y. Undefined values
come out as NaN, and undetermined ones have an infinite standard error.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from curves.operations import Array
from metamodel.data import Experiment
from metamodel.estimation.distributions import t_upper
from metamodel.region.restrictions import Restriction, within
from metamodel.support.links import IDENTITY, Link
from metamodel.support.possible import Possible

# Places, and a weight for the value at each. A sum of such terms is a value, a difference
# between two settings, or a slope.
Term = tuple[Array, Array | float]


@dataclass(frozen=True, eq=False)
class Uncertainty:
    stderr: Array
    df: Array
    # Classical inference widens intervals beyond its standard errors.
    widening: float = 1.0

    def half_width(self, level: float) -> Array:
        return self.reach(self.widening * t_upper(self.df, (1 - level) / 2))

    def ends(self, possible: Possible, values: Array, half: Array) -> tuple[Array, Array]:
        """Of an interval about these values that has this half-width where no limit is near."""
        lower, upper = (possible.moved(values, self.stderr, way * half) for way in (-1, 1))
        return lower, upper

    def reach(self, multiplier: Array | float) -> Array:
        half = self.stderr * multiplier
        return np.where(self.stderr == 0, 0.0, np.where(np.isnan(half), np.inf, half))


@dataclass(frozen=True, eq=False)
class RunNoise:
    """The variance of one run, on the scale of `link`."""

    variance: Array
    df: Array
    link: Link = IDENTITY
    # Whether the metamodel's own uncertainty rests on this same estimate of variance.
    shared: bool = False
    # For a chance, how many independent trials a run is worth.
    trials: float = 0.0


@dataclass(frozen=True, eq=False)
class Soundness:
    """Where a metamodel may be used. The texts are sentences, or empty where all is well."""

    # A pole or a wild swing where the runs are, which makes the metamodel useless.
    pole: str = ""
    swing: str = ""
    # The same in a part of the box that the runs leave empty, and what cuts that part off.
    caveat: str = ""
    cuts: tuple[Restriction, ...] = ()

    @property
    def flaw(self) -> str:
        return self.pole or self.swing

    def allows(self, x: Array) -> Array:
        return within(self.cuts, x)


class Predictor(Protocol):
    @property
    def runs(self) -> Experiment: ...

    @property
    def soundness(self) -> Soundness: ...

    @property
    def possible(self) -> Possible:
        """What its values, its draws and its bands keep within."""

    @property
    def step(self) -> float:
        """The least share of an input's range over which `uncertainty` can take a difference."""

    @property
    def cost(self) -> int:
        """How many kernel values its uncertainty takes at one place, or 1 if it needs none."""

    def values(self, x: Array) -> Array: ...

    def slopes(self, x: Array, index: int) -> Array:
        """The derivatives in one input."""

    def uncertainty(self, *terms: Term) -> Uncertainty:
        """Of the sum of the terms, point by point."""

    def simultaneous(self, level: float) -> float:
        """How many standard errors a band must reach to hold everywhere at once."""

    def draws(self, x: Array, count: int, rng: np.random.Generator) -> Array:
        """Plausible true responses less `values`, jointly at all of `x`, as (count, points)."""

    def run_noise(self, x: Array) -> RunNoise: ...
