"""The Ranking: candidates in order, the recommendation, and how far to trust the choice."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from curves.curve import Curve
from curves.errors import FitError, InputError, suggestion
from metamodel.data import Experiment
from metamodel.designs.further import aims_on, check_count, next_runs, runs_towards
from metamodel.estimation.formula.fitting import fit_curve
from metamodel.fitting import Fit, Surface
from metamodel.questions import Accuracy
from metamodel.region.region import path_through
from metamodel.selection.candidates import Candidate
from metamodel.selection.ensemble import Ensemble
from metamodel.selection.finding import Finding, finding_of
from metamodel.selection.growth.paths import MOST_GROWN_POINTS
from metamodel.support import cells
from metamodel.support.document import Block, Bullets, Status, Tabular, shortened
from metamodel.support.formatting import counted, listed, number, percent
from metamodel.support.immutable import Result
from metamodel.support.numerics import quietly
from metamodel.support.plain_text import plain
from metamodel.validation import Validation
from metamodel.validation.result import bound_text, judge
from metamodel.validation.verdict import USABLE

# A deviance within this of the best's is no clear evidence against a curve.
_AS_GOOD = 6.0
LEADERS = 6
_LONGEST_NAME = 60
# A longer formula is shown as a trade only if its error is at most this share of a shorter one's.
_WORTH_SHOWING = 0.85
_NEARLY_AS_GOOD, SHORTEST = 1.5, "shortest nearly as good"
_TRADEOFF = ("curve", "verdict", "parameters", "typical", "absolute_typical")


class UnknownCandidate(InputError, KeyError):
    __str__ = InputError.__str__


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Result):
    """The candidates, best first. `ranking[name]` is a `Fit`, and iterating gives the names.

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> ranking = mm.compare(runs, ["linear", "power", "hyperbola"])
    >>> list(ranking)
    ['hyperbola', 'power', 'linear']
    """

    candidates: tuple[Candidate, ...]
    """Internal: each curve with its validation, best first."""
    curves: tuple[Curve, ...]
    """Internal: all the curves, with those that restate another."""
    ensemble: Ensemble
    """Internal: what the surface is made from."""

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
        """That of the best candidate."""
        return self.validation.verdict

    @property
    def recommended(self) -> bool:
        """Whether the best candidate is valid, or approximate within the tolerance."""
        return self.verdict in USABLE

    @property
    def runs(self) -> Experiment:
        """The runs that the candidates were fitted to."""
        return self.best.runs

    @cached_property
    def surface(self) -> Surface:
        """The most accurate metamodel, which has no short formula. It is made on first use."""
        return Surface(self.ensemble.surface(), self.ensemble.asked.seed)

    @cached_property
    @quietly
    def finding(self) -> Finding | None:
        """Whether the best candidate is a law, or None if no laws were sought."""
        if not self.ensemble.asked.grows:
            return None
        return finding_of(self.candidates, self.ensemble.trust)

    @property
    def accuracy(self) -> Accuracy:
        """How far the best candidate is from the simulator, over the region."""
        return self.best.accuracy

    @property
    def tradeoff(self) -> pd.DataFrame:
        """The best candidate, and each that errs less than all shorter ones, the shortest first.

        The columns are `curve`, `verdict`, `parameters`, `typical` and `absolute_typical`.
        """
        return pd.DataFrame(self._frontier)

    @cached_property
    @quietly
    def _frontier(self) -> list[dict[str, object]]:
        posterior, rows, least = self.ensemble.surface().posterior, [], math.inf
        errors = {}
        for each in self.candidates:
            if each.validation and (
                each is self.candidates[0] or (each.sound and not each.validation.fit.problems)
            ):
                estimate = each.estimate
                part = posterior.at(estimate.soundness.allows(posterior.x))
                values = estimate.values(part.x)
                relative = math.inf if posterior.nears_zero else part.typical(values, True)
                errors[each] = relative, part.typical(values, False)
        kind = posterior.of_chance or not errors[self.candidates[0]][0] < 1
        best = self.candidates[0]
        for each in sorted(
            errors, key=lambda c: (len(c.curve.parameters), c is not best, errors[c][kind])
        ):
            if each is best or errors[each][kind] < _WORTH_SHOWING * least:
                least = min(least, errors[each][kind])
                figures = (each.curve.name, each.verdict, len(each.curve.parameters), *errors[each])
                rows.append(dict(zip(_TRADEOFF, figures, strict=True)))
        return rows

    @property
    def trades_in_shares(self) -> bool:
        """Internal: whether the trade goes by relative errors, and not by absolute ones."""
        table = self.tradeoff
        typical = table.typical[table.curve == self.best.curve.name].min()
        return bool(typical < 1) and not self.ensemble.noise.is_chance

    @cached_property
    def roles(self) -> Mapping[str, tuple[str, ...]]:
        """Internal: what some formulas of the trade stand out for, by their names."""
        table, roles = self.tradeoff.set_index("curve"), dict[str, tuple[str, ...]]()
        best = self.best.curve.name
        errors = table.typical if self.trades_in_shares else table.absolute_typical
        near = errors.index[errors <= _NEARLY_AS_GOOD * errors.min()]
        for name, role in [
            (best, "ranked first"),
            (near[0], SHORTEST),
            (errors.idxmin(), "most accurate"),
        ]:
            roles[name] = (*roles.get(name, ()), role)
        return roles

    def next_runs(
        self,
        count: int,
        *,
        minimise: str | None = None,
        maximise: str | None = None,
        subject_to: str | Sequence[str] = (),
        chance: float = 0.9,
        others: Sequence[Experiment] = (),
        near: Any = None,
    ) -> pd.DataFrame:
        """The further runs that would most reduce the surface's error, or best lead to a goal.

        They are at new points, or more replications of old ones, whichever helps more. An input
        that has only had whole values keeps to those. Where several short formulas fit alike, the
        first runs go where those differ most.

        Parameters
        ----------
        count : int
            How many runs to make.
        minimise, maximise, subject_to, chance : optional
            A goal and its limits, as in `seek`, whose rule then chooses the runs. Without a goal,
            the limits may name only inputs.
        others : list of Experiment, optional
            The runs of any other responses that the goal or the limits name.
        near : Calibration, dict or data frame, optional
            Where the runs are to lie, in place of a goal: among a calibration's samples, or among
            distributions as `propagate` takes them.

        Returns
        -------
        data frame
            A row for each run, the most useful first, with a column for each input and then
            `replication`, which continues the labels that each point has.

        Examples
        --------
        >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
        >>> table = mm.compare(runs, "hyperbola").next_runs(30)
        >>> list(table.columns), len(table)
        (['utilisation', 'replication'], 30)
        """
        check_count(count)
        if minimise is not None or maximise is not None:
            if near is not None:
                raise InputError(
                    "Give either a goal or near, which says where the runs are to lie."
                )
            responses = [self.runs, *([others] if isinstance(others, Experiment) else others)]
            aims = aims_on(
                responses,
                minimise=minimise,
                maximise=maximise,
                subject_to=subject_to,
                chance=chance,
            )
            return runs_towards(aims, responses, count)[0]
        names = self.finding.others if self.finding else ()
        rivals = [self.best.estimate, *(self[name].estimate for name in names)] if names else []
        tolerance = self.ensemble.asked.standard.tolerance
        return next_runs(self.ensemble.surface(), tolerance, count, rivals, subject_to, near)

    def __len__(self) -> int:
        return len(self.candidates)

    def __iter__(self) -> Iterator[str]:
        """The candidates' names, best first."""
        return (candidate.curve.name for candidate in self.candidates)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> Fit:
        return self.validation_of(name).fit

    @property
    def _names(self) -> list[str]:
        return [*(curve.name for curve in self.curves), *self]

    def validation_of(self, name: str) -> Validation:
        """The validation of any candidate.

        Parameters
        ----------
        name : str
            The candidate's name.

        Returns
        -------
        Validation

        Examples
        --------
        >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
        >>> mm.compare(runs, ["linear", "hyperbola"]).validation_of("linear").verdict
        'rejected'
        """
        for candidate in self.candidates:
            if candidate.curve.name == name and not candidate.screened:
                if candidate.validation is None:
                    raise FitError(f"{name} was not fitted. {candidate.reason}")
                return candidate.validation
        for curve in self.curves:
            # One that restates another, or was screened out, is fitted when it is asked for.
            if curve.name == name:
                noise, asked = self.ensemble.noise, self.ensemble.asked
                estimate = fit_curve(noise, curve, seed=asked.seed)
                return judge(Fit(estimate, self.ensemble.surface), asked.standard)
        names = self._names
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
        path, region = path_through(self.runs.inputs), self.runs.region
        if len(region.space) > 1 and self.rivals:
            path = np.vstack([self.runs.inputs[:200], region.survey(1024)])
        best = self.best.estimate.values(path)
        rivals = [
            c.estimate for c in self.candidates if c.validation and c.curve.name in self.rivals
        ]
        gaps = [np.abs(each.values(path) - best) for each in rivals]
        widest = np.nan_to_num(np.max([np.zeros(len(best)), *gaps], axis=0))
        return float(widest.max()), path[widest.argmax()], float(best[widest.argmax()])

    @property
    def disagreement(self) -> float:
        """The farthest that a rival strays from the best within the region, in the units of y."""
        return self._disagreement[0]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each candidate, best first.

        The columns are `curve`, `verdict`, `parameters`, `criterion` (less that of the first), the
        `pvalue` of lack of fit, `error_bound`, `absolute_error_bound`, `leave_one_out_error`,
        `rival`, `problems`, `family`, `same_as`, `reason`, `sse`, `press` and `rao_f`. The last
        three are on each fit's own weights, which a grown formula chooses unless you name the
        `estimator`.
        """
        best = self.candidates[0].criterion
        return pd.DataFrame([self._row(candidate, best) for candidate in self.candidates])

    def _row(self, candidate: Candidate, best: float) -> dict[str, object]:
        curve, validation = candidate.curve, candidate.validation
        test = validation.lack_of_fit if validation else None
        rao = validation.rao if validation else None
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
            "sse": validation.fit.sse if validation else np.nan,
            "press": validation.press if validation else np.nan,
            "rao_f": rao.statistic if rao else np.nan,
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
                f"Choosing among {fitted} curves flatters the winner's p-values and the intervals "
                "of its parameters. Its band and its accuracy allow for the choice."
            )
        used, names = self.candidates[0].curve.inputs_used, self.runs.x_names
        if self.ensemble.asked.grows and len(names) > 1 and len(used) < len(names):
            idle = [name for j, name in enumerate(names) if j not in used]
            notes.append(
                f"The runs show no effect of {listed(idle, 30)} that is worth a term, so the "
                f"formula leaves {'it' if len(idle) == 1 else 'them'} out."
            )
        if self.runs.n_points > MOST_GROWN_POINTS:
            notes.append(
                f"With {self.runs.n_points:,} design points, curves are screened and formulas "
                f"grown on a sample of {MOST_GROWN_POINTS:,} or fewer, and then fitted to all. "
                "The kriging behind the accuracy is an approximation too."
            )
        told = self.finding and self.finding.kind != "approximation"
        if not told and self.disagreement > 1e-9 * np.abs(self.runs.mean).max():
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
        verdict = f"Verdict: {self.verdict}. {' '.join(self.validation.reasons)}"
        closing = plain([Bullets([verdict, *self.notes])])
        opening = "\n".join([self.summary, *([self.finding.summary] if self.finding else [])])
        return "\n\n".join([opening, plain(leaders(self)), str(self.best), closing])


def counts_in_words(ranking: Ranking) -> str:
    counts = Counter(each.verdict for each in ranking.candidates)
    return f"{counted(len(ranking), 'candidate')}: {listed(f'{n} {v}' for v, n in counts.items())}."


def names_in_words(names: Iterable[str]) -> str:
    """What the names of laws and grown formulas stand for, if there are any among these."""
    found = any(re.search(r"(^|_)(law|grown)_\d", name) for name in names)
    return found * (
        "A name with law is from the search for laws, and one with grown was grown a term at a "
        "time, from any curve named first. The number counts its parameters."
    )


def candidate_table(ranking: Ranking, part: slice, weighty: bool = True) -> Tabular:
    """Of a part of the fitted candidates. Only the first part has a caption."""
    judged = {each.curve.name: each.validation for each in ranking.candidates if each.validation}
    rows: list[list[str | Status]] = []
    for row in ranking.table.dropna(subset="criterion").iloc[part].itertuples():
        remarks = [row.problems.replace("_", " "), row.same_as and f"also {row.same_as}"]
        remark = "; ".join(filter(None, remarks))
        name = shortened(row.curve, _LONGEST_NAME) + f" ({remark})" * bool(remark)
        bound = bound_text(judged[row.curve], like=ranking.validation)
        figures = [str(row.parameters), cells.score(row.criterion), cells.p_value(row.pvalue)]
        left_out = cells.number(row.leave_one_out_error)
        rows.append([name, Status(row.verdict, weighty), bound, *figures, left_out])
    header = ["Curve", "Verdict", "Error bound", "Size", "Score", "p", "Left-out error"]
    caption = (
        "The error bound holds at the design points. Size counts parameters. The score weighs "
        "misfit against size, from 0 for the first curve, and lower is better. p is that of the "
        "lack-of-fit test. The left-out error is that of each mean predicted from the others. "
    )
    caption = (caption + names_in_words(list(ranking)[part])).strip()
    return Tabular(header, rows, "" if part.start else caption, left=2)


def leaders(ranking: Ranking) -> list[Block]:
    """The first few candidates, and a count of all. Of a few, it says why any was not fitted."""
    unfitted = [each for each in ranking.candidates if not each.validation]
    why = [f"{each.curve.name} ({each.verdict}): {each.reason}" for each in unfitted]
    lines = [counts_in_words(ranking), *why * (len(ranking) <= 2 * LEADERS)]
    return [candidate_table(ranking, slice(LEADERS)), Bullets(lines)]
