"""The Fit: a metamodel, and the questions that it answers. The work is done in other modules."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from curves import notation
from curves.curve import Curve
from curves.errors import InputError
from metamodel.estimation.distributions import TestResult
from metamodel.estimation.formula import ellipsoid, formula_text, parameter_intervals, storage
from metamodel.estimation.formula.control_summary import ControlSummary, summarise_controls
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.formula.faults import Fault
from metamodel.estimation.formula.parameters import Values
from metamodel.estimation.predictor import Predictor
from metamodel.estimation.questions.metamodel import Metamodel
from metamodel.support.arguments import check_choice, check_probability


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Metamodel):
    """A curve fitted to an experiment. Call it like a function of the inputs.

    Examples
    --------
    >>> fit = mm.fit(mm.read("case_studies/mm1/runs.csv", y="wait", x="utilisation"), "hyperbola")
    >>> fit.params.round(1).tolist(), fit.problems
    ([1.0, -1.0], ())
    """

    estimate: Estimate
    """Internal: the optimum and its uncertainty."""

    @property
    def predictor(self) -> Predictor:
        """Internal: what the questions are put to."""
        return self.estimate

    @property
    def _seed(self) -> int:
        return self.estimate.seed

    @property
    def curve(self) -> Curve:
        """The curve that was fitted."""
        return self.estimate.curve

    @property
    def problems(self) -> tuple[Fault, ...]:
        """Sentences on what is wrong with the fit, each with a `kind`. A clean fit has none."""
        return self.estimate.faults

    @property
    def estimator(self) -> str:
        return self.estimate.noise.settings.estimator

    @property
    def reason(self) -> str:
        """Why this estimator was used."""
        return self.estimate.noise.reason

    @property
    def inference(self) -> str:
        return self.estimate.noise.settings.inference

    @property
    def transform(self) -> str | None:
        return self.estimate.noise.settings.transform

    @property
    def notes(self) -> tuple[str, ...]:
        return self.estimate.remarks + self.estimate.noise.notes + self.estimate.notes

    @property
    def warnings(self) -> tuple[str, ...]:
        """Sentences on where the intervals, or the curve itself, may not hold."""
        caveat = self.estimate.soundness.caveat
        return self.estimate.noise.warnings + (caveat,) * bool(caveat)

    @property
    def params(self) -> pd.Series:
        return self.estimate.series(self.estimate.optimum.theta, "estimate")

    @property
    def stderr(self) -> pd.Series:
        """Zero for a fixed parameter, and infinite for one that the data do not determine."""
        return self.estimate.series(self.estimate.stderr, "stderr")

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom of each standard error."""
        return self.estimate.series(self.estimate.df, "df")

    @property
    def cov(self) -> pd.DataFrame:
        names = list(self.curve.parameters)
        return pd.DataFrame(self.estimate.matrix, index=names, columns=names)

    @property
    def sse(self) -> float:
        """The sum over runs of squared residuals, each over the variance that its run is given."""
        return self.estimate.optimum.cost + self.estimate.noise.errors.pure_error

    @cached_property
    def control_summary(self) -> ControlSummary | None:
        """What the control variates did, or None if none were used."""
        return summarise_controls(self.estimate)

    def conf_int(self, level: float = 0.95, method: str = "bonferroni") -> pd.DataFrame:
        """Intervals for the parameters, in the columns `lower` and `upper`.

        `bonferroni` and `scheffe` cover all parameters at once; `individual`, `profile` and
        `bootstrap` cover each on its own.
        """
        check_probability("level", level)
        check_choice("method", method, parameter_intervals.METHODS)
        ends = parameter_intervals.for_parameters(self.estimate, level, method, self._seed)
        return pd.DataFrame(ends, index=list(self.curve.parameters), columns=["lower", "upper"])

    def region(self, level: float = 0.95) -> ellipsoid.Ellipsoid:
        """The Scheffé ellipsoid."""
        check_probability("level", level)
        return ellipsoid.Ellipsoid(level, self.estimate)

    def combination(
        self, weights: Values, level: float = 0.95, method: str = "individual"
    ) -> pd.Series:
        """Σ weight·parameter, with an `individual` interval, or a `scheffe` one for all such."""
        return ellipsoid.combination(self.estimate, weights, level, method)

    def test(self, values: Values) -> TestResult:
        """Test that some or all parameters have the stated values."""
        return ellipsoid.test_values(self.estimate, values)

    def curvature(self, level: float = 0.95) -> ellipsoid.Curvature:
        """Whether the linear approximation behind the standard errors is good."""
        check_probability("level", level)
        return ellipsoid.curvature(self.estimate, level)

    def formula(self, language: str = "python", inputs: Mapping[str, str] | None = None) -> str:
        """The formula with its numbers at full precision, as `python`, `excel`, `latex` or `text`.

        Inputs are x, or x1, x2, ...; in Excel they are the cells A2, B2, ... `inputs` maps the
        data's column names to other text.
        """
        check_choice("language", language, notation.LANGUAGES)
        if unknown := set(inputs or ()) - set(self.runs.x_names):
            raise InputError(f"{unknown.pop()!r} is not among {', '.join(self.runs.x_names)}.")
        if language in ("python", "excel"):
            formula_text.warn_if_text_fails(self.estimate)
        return formula_text.exact_formula(self.estimate, language, inputs or {})

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the fit and its runs as JSON, for `load`."""
        return storage.save(self.estimate, path)

    def __str__(self) -> str:
        lines = [formula_text.describe(self.estimate)]
        lines += [str(self.control_summary)] if self.control_summary else []
        lines += [f"Problem: {text}" for text in self.problems]
        lines += [f"Warning: {text}" for text in self.warnings]
        return "\n".join(lines + [f"Note: {text}" for text in self.notes])
