"""A formula's values, with an uncertainty that allows for the formula being wrong.

The surface says where the truth lies: about μ, with variance v. The formula's value f is then off
by a mean square of v + (f − μ)², however the formula was chosen.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from curves.operations import Array
from metamodel.data import Experiment
from metamodel.estimation.kriging.blend import Blend
from metamodel.estimation.predictor import Predictor, RunNoise, Soundness, Term, Uncertainty
from metamodel.support.numerics import quietly
from metamodel.support.possible import Possible


@dataclass(frozen=True, eq=False)
class WithMisfit:
    formula: Predictor
    # It is called only when needed, as predictions alone take no surface.
    surface: Callable[[], Blend]

    step = Blend.step

    @property
    def runs(self) -> Experiment:
        return self.formula.runs

    @property
    def soundness(self) -> Soundness:
        return self.formula.soundness

    @property
    def possible(self) -> Possible:
        return replace(self.formula.possible, exact=False)

    @property
    def cost(self) -> int:
        return self.surface().cost

    def values(self, x: Array) -> Array:
        return self.formula.values(x)

    def slopes(self, x: Array, index: int) -> Array:
        return self.formula.slopes(x, index)

    @quietly
    def uncertainty(self, *terms: Term) -> Uncertainty:
        """It is never less than the formula's would be if it were right."""
        surface, own = self.surface(), self.formula.uncertainty(*terms)
        apart = np.sum([(self.values(x) - surface.values(x)) * weight for x, weight in terms], 0)
        around = surface.uncertainty(*terms)
        stderr = np.nan_to_num(np.hypot(around.stderr, apart), nan=np.inf, posinf=np.inf)
        found = Uncertainty(stderr, around.df / np.fmin(around.stderr / stderr, 1) ** 4)
        wider = np.isfinite(own.stderr) & (own.half_width(0.95) > found.half_width(0.95))
        return Uncertainty(
            np.where(wider, own.stderr * own.widening, stderr), np.where(wider, own.df, found.df)
        )

    def simultaneous(self, level: float) -> float:
        posterior = self.surface().posterior
        return posterior.multiplier(self.values(posterior.x), level)

    def draws(self, x: Array, count: int, rng: np.random.Generator) -> Array:
        surface = self.surface()
        return surface.values(x) - self.values(x) + surface.draws(x, count, rng)

    def run_noise(self, x: Array) -> RunNoise:
        return self.surface().run_noise(x)
