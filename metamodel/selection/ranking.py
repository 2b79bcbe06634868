"""The Ranking: candidates in order, the recommendation, and how far to trust the choice."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from curves.curve import Curve
from curves.errors import FitError, InputError, suggestion
from metamodel.data import Experiment
from metamodel.data.footprint import footprint_of
from metamodel.estimation import Fit
from metamodel.estimation.formula.fitting import fit_curve
from metamodel.selection.candidates import Candidate
from metamodel.solver.poles import path_through
from metamodel.support.formatting import counted, listed, number, percent, text_table
from metamodel.support.immutable import Result
from metamodel.support.numerics import quietly
from metamodel.validation import Validation
from metamodel.validation.result import bound_text, judge
from metamodel.validation.verdict import USABLE

# A deviance within this of the best's is no clear evidence against a curve.
_AS_GOOD = 6.0
_LEADERS_SHOWN = 6


class UnknownCandidate(InputError, KeyError):
    __str__ = InputError.__str__


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Result):
    """Candidates by verdict, then by an information criterion. `ranking[name]` is a `Fit`."""

    candidates: tuple[Candidate, ...]
    """Internal: each curve with its validation, best first."""
    curves: tuple[Curve, ...]
    """Internal: all the curves, with those that restate another."""

    @property
    def validation(self) -> Validation:
        """That of the best candidate."""
        validation = self.candidates[0].validation
        assert validation is not None
        return validation

    @property
    def best(self) -> Fit:
        """The first in the ranking. It is a recommendation only if `recommended` is true."""
        return self.validation.fit

    @property
    def verdict(self) -> str:
        return self.validation.verdict

    @property
    def recommended(self) -> bool:
        """Whether the best candidate is valid, or approximate within the tolerance."""
        return self.verdict in USABLE

    @property
    def runs(self) -> Experiment:
        return self.best.runs

    def __len__(self) -> int:
        return len(self.candidates)

    def __iter__(self) -> Iterator[str]:
        """The candidates' names, best first."""
        return (candidate.curve.name for candidate in self.candidates)

    def __contains__(self, name: object) -> bool:
        return any(curve.name == name for curve in self.curves)

    def __getitem__(self, name: str) -> Fit:
        return self.validation_of(name).fit

    def validation_of(self, name: str) -> Validation:
        for candidate in self.candidates:
            if candidate.curve.name == name:
                if candidate.validation is None:
                    raise FitError(f"{name} was not fitted. {candidate.reason}")
                return candidate.validation
        for curve in self.curves:
            # An equivalent of a listed curve is fitted only when it is asked for.
            if curve.name == name:
                best = self.validation
                estimate = fit_curve(best.fit.estimate.noise, curve, seed=best.fit.estimate.seed)
                return judge(Fit(estimate), best.standard)
        names = [curve.name for curve in self.curves]
        raise UnknownCandidate(f"{name!r} is not a candidate.{suggestion(str(name), names)}")

    @cached_property
    def rivals(self) -> tuple[str, ...]:
        """The sound candidates of about the same size that the data cannot tell from the best."""
        best = self.candidates[0]
        return tuple(
            each.curve.name
            for each in self.candidates[1:]
            if each.sound
            and each.verdict == best.verdict
            and each.deviance <= best.deviance + _AS_GOOD
            and len(each.curve.parameters) <= len(best.curve.parameters) + 1
        )

    @cached_property
    @quietly
    def _disagreement(self) -> tuple[float, np.ndarray, float]:
        path, space = path_through(self.runs.inputs.T), self.runs.space
        if len(space) > 1 and self.rivals:
            # A wider sample, cut back to the box, reaches its faces and corners too.
            shares = 0.5 + 3 * (space.scaled(space.sample(1024)) - 0.5)
            places = np.vstack([space.nearest(path.T), space.sample(1024), space.at(shares)])
            path = places[footprint_of(self.runs).covers(places)].T
        best = self.best.estimate.values(path)
        gaps = [np.abs(self[name].estimate.values(path) - best) for name in self.rivals]
        widest = np.nan_to_num(np.max([np.zeros(len(best)), *gaps], axis=0))
        return float(widest.max()), path[:, widest.argmax()], float(best[widest.argmax()])

    @property
    def disagreement(self) -> float:
        """The farthest that a rival strays from the best within the region, in the units of y."""
        return self._disagreement[0]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each candidate, best first."""
        best = self.candidates[0].criterion
        return pd.DataFrame([self._row(candidate, best) for candidate in self.candidates])

    def _row(self, candidate: Candidate, best: float) -> dict[str, object]:
        curve, validation = candidate.curve, candidate.validation
        test = validation.lack_of_fit if validation else None
        kinds = [fault.kind for fault in validation.fit.problems] if validation else []
        return {
            "curve": curve.name,
            "verdict": candidate.verdict,
            "parameters": len(curve.parameters),
            "criterion": candidate.criterion - best,
            "pvalue": test.pvalue if test else np.nan,
            "error_bound": validation.error_bound if validation else np.nan,
            "absolute_error_bound": validation.absolute_error_bound if validation else np.nan,
            "leave_one_out_error": validation.leave_one_out_error if validation else np.nan,
            "rival": curve.name in self.rivals,
            "problems": ", ".join(
                kinds + ["swing"] * bool(validation and validation.fit.estimate.soundness.swing)
            ),
            "family": curve.family,
            "same_as": ", ".join(candidate.also),
            "reason": validation.reasons[0] if validation else candidate.reason,
        }

    @property
    def summary(self) -> str:
        """The outcome in a sentence."""
        name = self.best.curve.name
        if self.verdict == "valid":
            return f"Recommended: {name}, which is valid."
        if self.verdict == "approximate":
            return f"No candidate is strictly valid. Recommended: {name}, which is approximate."
        if self.verdict == "inconclusive":
            return f"No candidate is shown to be valid. The leading one, {name}, is inconclusive."
        return f"No candidate is valid. The nearest, {name}, is rejected too."

    @property
    def notes(self) -> tuple[str, ...]:
        """Cautions about the choice."""
        fitted = sum(candidate.validation is not None for candidate in self.candidates)
        notes = []
        if fitted > 1 and self.validation.lack_of_fit:
            notes.append(
                f"Choosing among {fitted} curves flatters the winner's p-values and intervals. "
                "The error bound is not affected."
            )
        if self.disagreement > 1e-9 * np.abs(self.runs.mean).max():
            gap, inputs, level = self._disagreement
            place = self.runs.space.place(inputs)
            share = f" ({percent(gap / abs(level))})" if gap < abs(level) else ""
            notes.append(
                f"The data cannot tell {self.best.curve.name} from {listed(self.rivals, 5)}. "
                f"Within the region they differ from it by up to {number(gap, 2)}{share}, "
                f"near {place}."
            )
        return tuple(notes)

    def __str__(self) -> str:
        reasons = "\n".join(
            [f"Verdict: {self.verdict}. " + " ".join(self.validation.reasons), *self.notes]
        )
        return "\n\n".join([self.summary, leaders(self), str(self.best), reasons])


def leaders(ranking: Ranking) -> str:
    """The first few candidates as a table, and a count of all by verdict."""
    table = ranking.table
    rows = [
        [
            row.curve if len(row.curve) <= 40 else f"{row.curve[:39]}…",
            row.verdict,
            row.problems.replace("_", " ").split(",")[0],
            str(row.parameters),
            number(row.pvalue, 2) if not row.pvalue < 1e-4 else "<0.0001",
            bound_text(ranking.validation_of(row.curve), like=ranking.validation),
            number(row.leave_one_out_error, 3),
        ]
        for row in table[table.criterion.notna()].head(_LEADERS_SHOWN).itertuples()
    ]
    header = ["curve", "verdict", "", "size", "p", "bound", "left-out error"]
    counts = table.verdict.value_counts(sort=False)
    lines = [text_table(header, rows, left=3)]
    lines.append(
        f"{counted(len(table), 'candidate')}: {listed(f'{n} {v}' for v, n in counts.items())}."
    )
    unfitted = table[table.criterion.isna()]
    if len(table) <= 2 * _LEADERS_SHOWN:
        lines += [f"{row.curve} ({row.verdict}): {row.reason}" for row in unfitted.itertuples()]
    return "\n".join(lines)
