"""The Fit: a metamodel, and the questions that it answers. The work is done in other modules."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from curves import notation
from curves.curve import Curve
from curves.errors import InputError
from metamodel.estimation import saving
from metamodel.estimation.distributions import TestResult
from metamodel.estimation.formula import control_summary as controls
from metamodel.estimation.formula import (
    derived,
    ellipsoid,
    formula_text,
    parameter_intervals,
    storage,
)
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.formula.faults import Fault
from metamodel.estimation.formula.parameter_table import estimator_in_words, parameter_table
from metamodel.estimation.formula.parameters import Values, indices_of
from metamodel.estimation.formula.shown import glossary, rounded_formula
from metamodel.estimation.kriging.blend import Blend
from metamodel.estimation.kriging.blend_records import blend_record
from metamodel.estimation.kriging.blending import around_curve
from metamodel.estimation.kriging.member import CurveTrend
from metamodel.estimation.kriging.misfit import WithMisfit
from metamodel.estimation.predictor import Predictor
from metamodel.questions.accuracy import Accuracy, accuracy_of
from metamodel.questions.metamodel import Metamodel
from metamodel.support.arguments import check_choice, check_probability, check_whole
from metamodel.support.document import Block, Bullets, Paragraph
from metamodel.support.numerics import quietly
from metamodel.support.plain_text import plain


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
    surface: Callable[[], Blend] | None = None
    """Internal: for a curve that was chosen among many, what its misfit is measured against."""

    @property
    def predictor(self) -> Predictor:
        """Internal: what the questions are put to."""
        return self._allowing(None)

    def _allowing(self, misfit: bool | None) -> Predictor:
        if misfit is False or (misfit is None and self.surface is None):
            return self.estimate
        return WithMisfit(self.estimate, self._reference)

    def _reference(self) -> Blend:
        return self.surface() if self.surface else self._own_surface

    @cached_property
    def _own_surface(self) -> Blend:
        estimate = self.estimate
        trend = None if estimate.soundness.flaw else CurveTrend(estimate.curve, estimate.theta)
        return around_curve(estimate.noise, trend, estimate.seed)

    @cached_property
    @quietly
    def accuracy(self) -> Accuracy:
        """How far the curve is from the simulator, over the region."""
        posterior = self._reference().posterior
        return accuracy_of(self.estimate.values(posterior.x), posterior, self.estimate.soundness)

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
        """The estimator that was used, which `auto` may have chosen."""
        return self.estimate.noise.settings.estimator

    @property
    def reason(self) -> str:
        """Why this estimator was used."""
        return self.estimate.noise.reason

    @property
    def inference(self) -> str:
        """Whether the intervals are calibrated or classical."""
        return self.estimate.noise.settings.inference

    @property
    def transform(self) -> str | None:
        """What was applied to both the runs and the curve: log, sqrt or None."""
        return self.estimate.noise.settings.transform

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences that explain what was done."""
        estimate = self.estimate
        wide = parameter_intervals.classical_box_note(estimate)
        return estimate.remarks + estimate.noise.notes + estimate.notes + wide

    @property
    def warnings(self) -> tuple[str, ...]:
        """Sentences on where the intervals, or the curve itself, may not hold."""
        caveat = self.estimate.soundness.caveat
        return self.estimate.noise.warnings + self.runs.region.warnings + (caveat,) * bool(caveat)

    @property
    def params(self) -> pd.Series:
        """The estimates, as a series by parameter."""
        return self.estimate.series(self.estimate.optimum.theta, "estimate")

    @property
    def stderr(self) -> pd.Series:
        """The standard errors: zero for a fixed parameter, and infinite for an undetermined one."""
        return self.estimate.series(self.estimate.stderr, "stderr")

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom of each standard error."""
        return self.estimate.series(self.estimate.df, "df")

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of the estimates, as a data frame."""
        names = list(self.curve.parameters)
        return pd.DataFrame(self.estimate.matrix, index=names, columns=names)

    @property
    def sse(self) -> float:
        """The sum over runs of squared residuals, each over the variance that its run is given."""
        return self.estimate.optimum.cost + self.estimate.noise.errors.pure_error

    @cached_property
    def control_summary(self) -> controls.ControlSummary | None:
        """What the control variates did, or None if none were used."""
        return controls.summarise_controls(self.estimate)

    def conf_int(
        self,
        level: float = 0.95,
        method: str = "bonferroni",
        parameters: Sequence[str] | str | None = None,
    ) -> pd.DataFrame:
        """Confidence intervals for the parameters.

        Parameters
        ----------
        level : float
            The confidence.
        method : {"bonferroni", "scheffe", "individual", "profile", "bootstrap"}
            The first two cover all the parameters at once, and the others cover each on its own.
            Prefer `profile` where `curvature` is not acceptable. On strongly skewed runs,
            `bonferroni` and `individual` are longer on the side of the long tail.
        parameters : str or list of str, optional
            Only these. Intervals that need only cover a few parameters at once are narrower.

        Returns
        -------
        data frame
            A row for each parameter, with `lower` and `upper`.

        Examples
        --------
        >>> line = mm.fit(mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]), "a + b*x")
        >>> line.conf_int().loc["b"].round(2).tolist()
        [1.61, 2.31]
        >>> line.conf_int(parameters="b").loc["b"].round(2).tolist()
        [1.72, 2.2]
        """
        check_probability("level", level)
        check_choice("method", method, parameter_intervals.METHODS)
        among = indices_of(self.curve, "parameters", parameters)
        ends = parameter_intervals.for_parameters(self.estimate, level, method, self._seed, among)
        return pd.DataFrame(ends, [self.curve.parameters[j] for j in among], ["lower", "upper"])

    def region(self, level: float = 0.95) -> ellipsoid.Ellipsoid:
        """Scheffé's confidence ellipsoid for all the parameters.

        Parameters
        ----------
        level : float
            The confidence.

        Returns
        -------
        Ellipsoid
            It says whether it holds given values, and gives its outline.

        Examples
        --------
        >>> line = mm.fit(mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]), "a + b*x")
        >>> line.region().contains({"a": 0, "b": 2})
        True
        """
        check_probability("level", level)
        return ellipsoid.Ellipsoid(level, self.estimate)

    def combination(
        self, weights: Values, level: float = 0.95, method: str = "individual"
    ) -> pd.Series:
        """A weighted sum of the parameters, with its interval.

        Parameters
        ----------
        weights : mapping or sequence
            The weights by name, or one for each parameter in order.
        level : float
            The confidence.
        method : {"individual", "scheffe"}
            Scheffé's intervals cover every such sum at once, even one that the data suggested.

        Returns
        -------
        series
            `estimate`, `stderr`, `lower` and `upper`.

        Examples
        --------
        >>> line = mm.fit(mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]), "a + b*x")
        >>> line.combination({"a": 1, "b": 2.5}).round(2).tolist()
        [5.0, 0.06, 4.73, 5.27]
        """
        return derived.combination(self.estimate, weights, level, method)

    def derived(self, expression: str, level: float = 0.95) -> pd.Series:
        """Any function of the parameters, such as a half-life or a capacity, with its interval.

        The interval comes from the delta method. A warning says when the function is too far from
        linear for that.

        Parameters
        ----------
        expression : str
            A formula in the parameters' names. It is parsed, and never executed.
        level : float
            The confidence.

        Returns
        -------
        series
            `estimate`, `stderr`, `lower` and `upper`.

        Examples
        --------
        >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
        >>> mm.fit(runs, "hyperbola").derived("-1/bend").round(3).tolist()
        [1.0, 0.002, 0.995, 1.005]
        """
        return derived.derived(self.estimate, expression, level)

    def test(self, values: Any, weights: Any = None) -> TestResult:
        """Test that some parameters, or functions of them, have stated values.

        Parameters
        ----------
        values : mapping or sequence
            The values by name, or one for each parameter in order. A formula such as `"a - 2*b"`
            can stand for a name. With `weights`, it is c in the hypothesis Aθ = c.
        weights : matrix, optional
            A in that hypothesis. Each row is a set of weights, as for `combination`.

        Returns
        -------
        TestResult
            Wald's test of all the statements together.

        Examples
        --------
        >>> line = mm.fit(mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]), "a + b*x")
        >>> round(line.test({"a": 0, "b": 2}).pvalue, 2)
        0.8
        >>> round(line.test({"a + 5*b": 10}).pvalue, 2), round(line.test([10], [[1, 5]]).pvalue, 2)
        (0.58, 0.58)
        """
        return derived.test_values(self.estimate, values, weights)

    def curvature(self, level: float = 0.95) -> ellipsoid.Curvature:
        """Whether the linear approximation behind the standard errors is good.

        Parameters
        ----------
        level : float
            The confidence of the region over which the approximation must hold.

        Returns
        -------
        Curvature
            If it is not `acceptable`, prefer profile intervals.

        Examples
        --------
        >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
        >>> mm.fit(runs, "hyperbola").curvature().acceptable
        True
        """
        check_probability("level", level)
        return ellipsoid.curvature(self.estimate, level)

    def formula(
        self,
        language: str = "python",
        inputs: Mapping[str, str] | None = None,
        digits: int | None = None,
    ) -> str:
        """The formula as text, simplified, and with its numbers at full precision.

        The text is checked against the fit over the region, and a warning says if it fails.

        Parameters
        ----------
        language : {"python", "excel", "latex", "text"}
            Python's text needs ``from math import *``. `text` is what this toolkit reads back.
        inputs : mapping, optional
            Text to stand for an input, by its column's name. Otherwise the inputs are x, or x1,
            x2, ..., or in a law or a grown formula the columns' names. In Excel they are A2,
            B2, ...
        digits : int, optional
            Round the numbers to this many significant digits. A warning says if that moves the
            formula by more than such rounding should, and than its standard error.

        Returns
        -------
        str
            An expression with no left side.

        Examples
        --------
        >>> line = mm.fit(mm.Experiment([1, 2, 3], [3.5, 5.6, 7.4]), "a + b*x", fixed={"a": 1.5})
        >>> line.formula("excel", inputs={"x": "C7"})
        '=1.5 + 1.99...*C7'
        >>> line.formula(digits=3)
        '1.5 + 1.99*x'
        """
        check_choice("language", language, notation.LANGUAGES)
        if unknown := set(inputs or ()) - set(self.runs.x_names):
            raise InputError(f"{unknown.pop()!r} is not among {', '.join(self.runs.x_names)}.")
        if digits is not None:
            check_whole("digits", digits, 1)
        return formula_text.exact_formula(self.estimate, language, inputs or {}, digits)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the fit and its runs as JSON, for `load`.

        Parameters
        ----------
        path : path
            The file to write. If writing fails, a file that was there is kept.

        Returns
        -------
        Path
            The same path.

        Examples
        --------
        >>> import tempfile
        >>> line = mm.fit(mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]), "linear")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     mm.load(line.save(f"{folder}/line.json"))(2.5) == line(2.5)
        True
        """
        record = storage.estimate_record(self.estimate)
        record["surface"] = blend_record(self.surface()) if self.surface else None
        return saving.write("formula", record, path)

    def __str__(self) -> str:
        runs, estimate = self.runs, self.estimate
        opening = (
            f"{self.curve.name}, fitted to {runs.size_text}\n  {rounded_formula(estimate, 'text')}"
        )
        named = [f"{self.curve.name}: {self.curve.description}"] * bool(self.curve.description)
        blocks: list[Block] = [Paragraph(opening), Bullets([*named, *glossary(self.curve)])]
        blocks.append(parameter_table(estimate))
        blocks += [estimator_in_words(estimate), *controls.control_blocks(self.control_summary)]
        remarks = {"Problem": self.problems, "Warning": self.warnings, "Note": self.notes}
        return plain([*blocks, *(Bullets(texts, kind) for kind, texts in remarks.items())])
