"""The Fit: a metamodel, and the questions that it answers. The work is done in other modules."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from curves import notation
from curves.curve import Curve
from curves.errors import InputError
from curves.operations import Array
from metamodel.data import Experiment
from metamodel.estimation.distributions import TestResult
from metamodel.estimation.formula import ellipsoid, formula_text, parameter_intervals, storage
from metamodel.estimation.formula.control_summary import ControlSummary, summarise_controls
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.formula.faults import Fault
from metamodel.estimation.formula.parameters import Values
from metamodel.estimation.noise.noise_model import Noise
from metamodel.estimation.questions import bands, inverse
from metamodel.solver.optimum import Optimum
from metamodel.support.arguments import check_choice, check_probability
from metamodel.support.formatting import Printable


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Printable):
    """A curve fitted to an experiment. Call it like a function of the inputs.

    `problems` is empty for a clean fit. `notes` explain what was done, and `warnings` say where
    the intervals may not hold.
    """

    curve: Curve
    problems: tuple[Fault, ...]
    _optimum: Optimum
    _noise: Noise
    _seed: int
    _remarks: tuple[str, ...] = ()

    @cached_property
    def _estimate(self) -> Estimate:
        return Estimate(self.curve, self._optimum, self._noise, self.problems)

    @property
    def runs(self) -> Experiment:
        return self._noise.plain.runs

    @property
    def estimator(self) -> str:
        return self._noise.settings.estimator

    @property
    def reason(self) -> str:
        """Why this estimator was used."""
        return self._noise.reason

    @property
    def inference(self) -> str:
        return self._noise.settings.inference

    @property
    def transform(self) -> str | None:
        return self._noise.settings.transform

    @property
    def notes(self) -> tuple[str, ...]:
        return self._remarks + self._noise.notes + self._estimate.notes

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._noise.warnings

    @property
    def params(self) -> pd.Series:
        return self._estimate.series(self._optimum.theta, "estimate")

    @property
    def stderr(self) -> pd.Series:
        """Zero for a fixed parameter, and infinite for one that the data do not determine."""
        return self._estimate.series(self._estimate.stderr, "stderr")

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom of each standard error."""
        return self._estimate.series(self._estimate.df, "df")

    @property
    def cov(self) -> pd.DataFrame:
        names = list(self.curve.parameters)
        return pd.DataFrame(self._estimate.matrix, index=names, columns=names)

    @property
    def sse(self) -> float:
        """The sum over runs of squared residuals, each over the variance that its run is given."""
        return self._optimum.cost + self._noise.errors.pure_error

    @cached_property
    def control_summary(self) -> ControlSummary | None:
        """What the control variates did, or None if none were used."""
        return summarise_controls(self._estimate)

    def conf_int(self, level: float = 0.95, method: str = "bonferroni") -> pd.DataFrame:
        """Intervals for the parameters, in the columns `lower` and `upper`.

        `bonferroni` and `scheffe` cover all parameters at once; `individual`, `profile` and
        `bootstrap` cover each on its own.
        """
        check_probability("level", level)
        check_choice("method", method, parameter_intervals.METHODS)
        ends = parameter_intervals.for_parameters(self._estimate, level, method, self._seed)
        return pd.DataFrame(ends, index=list(self.curve.parameters), columns=["lower", "upper"])

    def region(self, level: float = 0.95) -> ellipsoid.Region:
        """The Scheffé ellipsoid."""
        check_probability("level", level)
        return ellipsoid.Region(level, self._estimate)

    def combination(
        self, weights: Values, level: float = 0.95, method: str = "individual"
    ) -> pd.Series:
        """Σ weight·parameter, with an `individual` interval, or a `scheffe` one for all such."""
        return ellipsoid.combination(self._estimate, weights, level, method)

    def test(self, values: Values) -> TestResult:
        """Test that some or all parameters have the stated values."""
        return ellipsoid.test_values(self._estimate, values)

    def curvature(self, level: float = 0.95) -> ellipsoid.Curvature:
        """Whether the linear approximation behind the standard errors is good."""
        check_probability("level", level)
        return ellipsoid.curvature(self._estimate, level)

    def predict(self, x: Any) -> Any:
        """The response at `x`: a number for one point, else an array.

        Several inputs are columns, or a table or mapping by name. It warns outside the region.
        """
        return bands.predict(self._estimate, x)

    __call__ = predict

    def band(self, x: Any, level: float = 0.95, kind: str = "pointwise") -> pd.DataFrame:
        """The inputs, `prediction`, `stderr`, `lower` and `upper`.

        `kind` is `pointwise`, `simultaneous` (for the whole curve) or `new_run` (for one run).
        """
        return bands.band(self._estimate, x, level, kind)

    def slope(self, x: Any, input: str | None = None, level: float = 0.95) -> pd.DataFrame:
        """The change in the response for a unit of an input, with its interval."""
        return bands.sensitivity(self._estimate, x, input, level, "slope")

    def elasticity(self, x: Any, input: str | None = None, level: float = 0.95) -> pd.DataFrame:
        """The percentage change in the response for 1% of an input, with its interval."""
        return bands.sensitivity(self._estimate, x, input, level, "elasticity")

    def solve(self, y: float, level: float = 0.95, *, hold: Values | None = None) -> pd.DataFrame:
        """Every input in the region that gives the response `y`: `x`, `lower` and `upper`.

        With several inputs, `hold` gives all but one. The table is empty if there is no solution.
        """
        return inverse.solve(self._estimate, y, level, hold)

    def minimum(self, level: float = 0.95, *, hold: Values | None = None) -> pd.DataFrame:
        """The inputs in the region with the least response, and last that response."""
        return inverse.extreme(self._estimate, 1, level, hold, self._seed)

    def maximum(self, level: float = 0.95, *, hold: Values | None = None) -> pd.DataFrame:
        """The inputs in the region with the greatest response, and last that response."""
        return inverse.extreme(self._estimate, -1, level, hold, self._seed)

    def formula(self, language: str = "python", inputs: Mapping[str, str] | None = None) -> str:
        """The formula with its numbers at full precision, as `python`, `excel`, `latex` or `text`.

        Inputs are x, or x1, x2, ...; in Excel they are the cells A2, B2, ... `inputs` maps the
        data's column names to other text.
        """
        check_choice("language", language, notation.LANGUAGES)
        if unknown := set(inputs or ()) - set(self.runs.x_names):
            raise InputError(f"{unknown.pop()!r} is not among {', '.join(self.runs.x_names)}.")
        if language in ("python", "excel"):
            formula_text.warn_if_text_fails(self._estimate)
        return formula_text.exact_formula(self._estimate, language, inputs or {})

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the fit and its runs as JSON, for `load`."""
        return storage.save(self._estimate, self._seed, self._remarks, path)

    def _rounded_formula(self, language: str = "text") -> str:
        return formula_text.rounded_formula(self._estimate, language)

    def _fitted(self) -> Array:
        """The curve at the design points, in the units of y."""
        with np.errstate(all="ignore"):
            return self._estimate.values(self._optimum.problem.x)

    def __str__(self) -> str:
        lines = [formula_text.describe(self._estimate)]
        lines += [str(self.control_summary)] if self.control_summary else []
        lines += [f"Problem: {text}" for text in self.problems]
        lines += [f"Warning: {text}" for text in self.warnings]
        return "\n".join(lines + [f"Note: {text}" for text in self.notes])
