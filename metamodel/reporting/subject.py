"""One form for every kind of result, so that text, JSON and the report each have one path."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from curves.errors import InputError
from metamodel.data import Experiment
from metamodel.estimation import Fit
from metamodel.selection import Ranking, Study
from metamodel.validation import Validation, validate
from metamodel.validation.unseen_data import Agreement
from metamodel.validation.verdict import USABLE


@dataclass(frozen=True)
class Subject:
    """A validated fit, with the ranking, loop and real values behind it where there are any."""

    validation: Validation
    ranking: Ranking | None = None
    outcome: Any = None
    real: Mapping[str, Agreement] = field(default_factory=dict)
    # Tells it from the other subjects of a study.
    label: str = ""
    # Functions of the parameters that were asked for, with a row for each.
    derived: pd.DataFrame = field(default_factory=pd.DataFrame)
    remarks: tuple[str, ...] = ()

    @property
    def fit(self) -> Fit:
        return self.validation.fit

    @property
    def runs(self) -> Experiment:
        return self.fit.runs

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
    def warnings(self) -> tuple[str, ...]:
        of_loop = self.outcome.warnings if self.outcome else ()
        return tuple(dict.fromkeys([*self.runs.warnings, *self.fit.warnings, *of_loop]))

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.runs.notes, *self.fit.notes, *self.remarks]))


def subject_of(result: Any) -> Subject:
    """A bare Fit is validated with the defaults."""
    if isinstance(result, Subject):
        return result
    if isinstance(result, Fit):
        return Subject(validate(result))
    if isinstance(result, Validation):
        return Subject(result)
    if isinstance(result, Ranking):
        return Subject(result.validation, result)
    # The loop's outcome is known by its parts: importing its package would slow every report.
    if isinstance(getattr(result, "ranking", None), Ranking) and hasattr(result, "history"):
        return Subject(result.ranking.validation, result.ranking, result)
    raise InputError(
        f"This needs a Fit, a Validation, a Ranking or what `run` gives, not "
        f"{type(result).__name__}."
    )


def subjects_of(result: Any) -> list[Subject]:
    if not isinstance(result, Study):
        return [subject_of(result)]
    # A study of one analysis has no opening of its own to hold its notes.
    notes = result.notes if len(result.analyses) == 1 else ()
    return [
        Subject(
            each.ranking.validation,
            each.ranking,
            real=each.real,
            label=each.label,
            derived=each.derived,
            remarks=notes,
        )
        for each in result.analyses
    ]
