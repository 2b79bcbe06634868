"""One form for every kind of result, so that text, JSON and the report each have one path."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from curves.errors import FitError, InputError, MetamodelWarning
from metamodel.data import Experiment
from metamodel.fitting import Fit, Surface
from metamodel.questions import Accuracy, BestSetting, Calibration, Propagation
from metamodel.selection import Ranking
from metamodel.studies import Study
from metamodel.validation import Validation, validate
from metamodel.validation.unseen_data import Agreement
from metamodel.validation.verdict import USABLE

# Projected residuals hold a number for each design point and pair of parameters.
_MOST_PROJECTED = 5_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings(ABC):
    """A metamodel of any kind, as it is reported."""

    # Tells it from the other metamodels of a study.
    label: str = ""
    # The sensitivity indices, where a study has asked for them in its own way.
    indices: pd.DataFrame | None = None

    @property
    @abstractmethod
    def metamodel(self) -> Fit | Surface: ...

    @property
    @abstractmethod
    def surface(self) -> Surface | None:
        """The surface that it is, or that its band allows for."""

    @property
    def name(self) -> str:
        return self.metamodel.curve.name if isinstance(self.metamodel, Fit) else "surface"

    @property
    def runs(self) -> Experiment:
        return self.metamodel.runs

    @property
    def accuracy(self) -> Accuracy:
        return self.metamodel.accuracy

    @property
    def band_in_words(self) -> str:
        if isinstance(self.metamodel, Surface):
            return "assumes only that the response is smooth"
        if self.surface:
            return "allows for the formula being wrong, and for its choice"
        return "takes the formula to be right"

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.runs.warnings, *self.metamodel.warnings]))

    @property
    def doubts(self) -> tuple[str, ...]:
        """All that needs the reader's attention."""
        return self.warnings

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.runs.notes, *self.metamodel.notes]))

    @cached_property
    def sensitivity(self) -> pd.DataFrame | str:
        """The indices, or a sentence on why there are none. Their warnings stay with the table."""
        if self.indices is not None:
            return self.indices
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MetamodelWarning)
            try:
                return self.metamodel.sensitivity()
            except FitError as error:
                return str(error)


@dataclass(frozen=True, eq=False)
class SurfaceFindings(Findings):
    given: Surface

    @property
    def metamodel(self) -> Surface:
        return self.given

    @property
    def surface(self) -> Surface:
        return self.given


@dataclass(frozen=True, eq=False)
class FitFindings(Findings):
    """A validated fit, with the ranking, loop and real values behind it where there are any."""

    validation: Validation
    ranking: Ranking | None = None
    outcome: Any = None
    real: Mapping[str, Agreement] = field(default_factory=dict)
    # Functions of the parameters that were asked for, with a row for each.
    derived: pd.DataFrame = field(default_factory=pd.DataFrame)
    remarks: tuple[str, ...] = ()
    # Of the numbers in exported formulas, or None for all.
    digits: int | None = None

    @property
    def fit(self) -> Fit:
        return self.validation.fit

    @property
    def metamodel(self) -> Fit:
        return self.fit

    @cached_property
    def surface(self) -> Surface | None:
        if self.ranking:
            return self.ranking.surface
        return Surface(self.fit.surface(), self.fit.estimate.seed) if self.fit.surface else None

    @property
    def verdict(self) -> str:
        return self.validation.verdict

    @property
    def recommended(self) -> bool:
        return self.verdict in USABLE

    @property
    def headline(self) -> str:
        if self.outcome:
            return str(self.outcome.summary)
        if self.ranking and len(self.ranking) > 1:
            return self.ranking.summary
        return f"The curve {self.fit.curve.name} is {self.verdict}."

    @property
    def inputs_left_out(self) -> list[str]:
        used = self.fit.curve.inputs_used
        return [name for j, name in enumerate(self.runs.x_names) if j not in used]

    @cached_property
    def projected_residuals(self) -> pd.DataFrame | None:
        work = self.runs.n_points * len(self.fit.curve.parameters) ** 2
        return self.validation.projected_residuals if work <= _MOST_PROJECTED else None

    @property
    def warnings(self) -> tuple[str, ...]:
        of_loop = self.outcome.warnings if self.outcome else ()
        return tuple(dict.fromkeys([*super().warnings, *of_loop]))

    @property
    def at_odds(self) -> list[str]:
        """The real values that it is not shown to be equivalent to, or else differs from."""
        return [
            label
            for label, each in self.real.items()
            if (each.passed if each.equivalent is None else each.equivalent) is False
        ]

    @property
    def doubts(self) -> tuple[str, ...]:
        real = (f"On {label!r}: {self.real[label]}" for label in self.at_odds)
        return (*self.fit.estimate.search_faults, *real, *self.warnings)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*super().notes, *self.remarks]))


@dataclass(frozen=True, eq=False)
class Decision:
    """The answer to a question, with any saved metamodels that it rests on."""

    answer: Any
    reported: tuple[Findings, ...] = ()


def is_answer(result: Any) -> bool:
    front = isinstance(result, pd.DataFrame) and "goals" in result.attrs
    return front or isinstance(result, BestSetting | Calibration | Propagation)


def was_sought(result: Any) -> bool:
    """It is known by its parts, as the loop's outcome is."""
    return isinstance(result, BestSetting) and hasattr(result, "history")


def findings_of(result: Any) -> Findings:
    """A bare Fit is validated with the defaults."""
    if isinstance(result, Findings):
        return result
    if isinstance(result, Surface):
        return SurfaceFindings(result)
    if isinstance(result, Fit):
        return FitFindings(validate(result))
    if isinstance(result, Validation):
        return FitFindings(result)
    if isinstance(result, Ranking):
        return FitFindings(result.validation, result)
    # The loop's outcome is known by its parts: importing its package would slow every report.
    if isinstance(getattr(result, "ranking", None), Ranking) and hasattr(result, "history"):
        return FitFindings(result.ranking.validation, result.ranking, result)
    raise InputError(
        f"This needs a Fit, a Surface, a Validation, a Ranking or what `run` gives, not "
        f"{type(result).__name__}."
    )


def fit_findings_of(result: Any) -> FitFindings:
    findings = findings_of(result)
    if not isinstance(findings, FitFindings):
        raise InputError(
            "This needs a formula with its parameters and tests, and a Surface has none. Give the "
            "ranking, or a Fit."
        )
    return findings


def all_findings_of(result: Any) -> list[FitFindings]:
    if not isinstance(result, Study):
        return [fit_findings_of(result)]
    # A study of one analysis has no opening of its own to hold its notes.
    notes, indices = result.notes if len(result.analyses) == 1 else (), result.sensitivities
    return [
        FitFindings(
            each.ranking.validation,
            each.ranking,
            real=each.real,
            label=each.label,
            indices=indices.get(each.label),
            derived=each.derived,
            remarks=notes,
            digits=result.plan.digits,
        )
        for each in result.analyses
    ]
