"""The answer in words, as the terminal and the report both open with it.

The verdict says whether a misfit can be detected, which precise runs always can and noisy runs
seldom do. So the first word that a reader sees is a grade, which goes by the size of the error.
"""

import math
from typing import NamedTuple

import numpy as np

from metamodel.questions import Accuracy
from metamodel.questions.accuracy import EXACT, MOSTLY_SHAPE
from metamodel.region import label_text
from metamodel.reporting.findings import Findings, FitFindings
from metamodel.support.document import Status
from metamodel.support.formatting import error_size, listed

# Without a tolerance: the most typical error of a metamodel that is accurate, and that is rough.
ACCURATE, ROUGH = 0.05, 0.2
_WORST_IF_ACCURATE, _WORST_IF_ROUGH = 0.5, 5.0
# A limit that was given no chance to hold with is in doubt below this one.
SAFE = 0.9


def grade(findings: Findings) -> str:
    accuracy, by_size = findings.accuracy, _by_size(findings)
    if not isinstance(findings, FitFindings) or not has_tolerance(findings):
        return by_size
    if not findings.recommended:
        if by_size == "poor":
            return by_size
        return "tolerance not met" if findings.verdict == "rejected" else "tolerance unproven"
    if math.isinf(accuracy.absolute_worst):
        return by_size
    if _meets(findings, accuracy.typical, accuracy.absolute_typical):
        return "within tolerance"
    return "poor" if by_size == "poor" else "tolerance unproven"


def standing(findings: Findings, with_doubts: bool = True) -> Status:
    """The grade, as a reader is shown it: it is good only if there is no worse news."""
    word, accuracy, (typical, worst) = grade(findings), findings.accuracy, shares(findings)
    if word == "within tolerance":
        assert isinstance(findings, FitFindings)
        if not _meets(findings, accuracy.worst, accuracy.absolute_worst):
            word = "tolerance unproven"
    elif word in ("accurate", "rough") and typical <= ACCURATE and worst > ROUGH:
        word = "rough in places"
    doubts = with_doubts and Status(word).tone == "good" and findings.doubts
    return Status("needs attention" if doubts else word)


def is_bad(findings: Findings) -> bool:
    return Status(grade(findings)).tone == "bad"


def has_tolerance(findings: FitFindings) -> bool:
    return bool(findings.validation.standard.tolerance)


def shares(findings: Findings) -> tuple[float, float]:
    """The typical and the worst error."""
    accuracy, means = findings.accuracy, findings.runs.mean
    if math.isfinite(accuracy.typical) and not accuracy.of_chance:
        return accuracy.typical, accuracy.worst
    # Near zero, errors are held against how far the response swings about its middle.
    size = max(np.ptp(means), np.abs(means).max()) / 2 or 1.0
    return accuracy.absolute_typical / size, accuracy.absolute_worst / size


def _by_size(findings: Findings) -> str:
    if findings.metamodel.predictor.soundness.flaw:
        return "poor"
    typical, worst = shares(findings)
    if ROUGH < typical < math.inf or _WORST_IF_ROUGH < worst < math.inf:
        return "poor"
    if math.isinf(worst):
        return "poor" if _misses_widely(findings) else "unchecked between points"
    return "accurate" if typical <= ACCURATE and worst <= _WORST_IF_ACCURATE else "rough"


def _misses_widely(findings: Findings) -> bool:
    """At most design points, for a design that allows no statement about the region."""
    if not isinstance(findings, FitFindings) or findings.verdict != "rejected":
        return False
    bounds = findings.validation.points["error_bound"].to_numpy()
    return bool(2 * (np.isfinite(bounds) & (bounds > ROUGH)).sum() > len(bounds))


def _meets(findings: FitFindings, relative: float, absolute: float) -> bool:
    return bool(findings.validation.standard.tolerance.met_by(relative, absolute))


def verdict_in_words(findings: FitFindings) -> str:
    """What the verdict means for its reader. `Validation.reasons` has it in full.

    It gives no bound at the design points, which would be taken for a second worst error.
    """
    validation, verdict = findings.validation, findings.verdict
    tolerance, words = validation.standard.tolerance, validation.explanation.sentences[0]
    met = f"at the settings that were run it meets your tolerance of {tolerance}"
    if verdict == "valid":
        noisy = grade(findings) in ("rough", "poor")
        but = ", but these runs cannot rule out a large error" * noisy
        words = f"The tests find no misfit{f', and {met}' if tolerance else but}."
    elif verdict == "approximate" and validation.lack_of_fit:
        words = f"The runs show that the formula is not exact, but {met}."
    elif verdict == "rejected" and not findings.fit.estimate.soundness.flaw:
        words = "The formula misses the runs by more than their noise"
        words += f", and may miss your tolerance of {tolerance}." if tolerance else "."
        if not is_bad(findings):
            words = "The runs are precise enough to show that the formula is not exact."
    if outcome := findings.outcome:
        fresh = outcome.confirmation and outcome.confirmation.passed and findings.recommended
        words += " Fresh runs confirmed it." * bool(fresh)
        words += " The budget of runs was spent." * (outcome.stopped == "budget")
    return words


def surface_beside(findings: Findings) -> list[tuple[str, str]]:
    """The surface's error as a fact, where it differs and the advice does not give it already."""
    if findings.surface is None:
        return []
    own, best = findings.accuracy, findings.surface.accuracy
    ours, theirs = error(own, "typical", own), error(best, "typical", own)
    known = EXACT * np.abs(findings.runs.mean).max() < best.absolute_typical < math.inf
    size = error_text(best, "typical", own)
    differs = bool(known and ours <= MOSTLY_SHAPE * theirs) and size != error_text(own, "typical")
    return [("The surface, with no formula", f"typically within {size}")] * differs


def worst_place(accuracy: Accuracy) -> str:
    return ", ".join(f"{name} = {label_text(value)}" for name, value in accuracy.where.items())


def left_out(findings: FitFindings) -> str:
    names = findings.inputs_left_out
    return f"The formula leaves out {listed(names, 30)}." if names else ""


def is_relative(accuracy: Accuracy) -> bool:
    """As its own summary has it."""
    return accuracy.by_share


def error(accuracy: Accuracy, name: str, like: Accuracy) -> float:
    """The figure of that name: a share or in the units of y, as the summary of `like` has it."""
    return float(getattr(accuracy, name if is_relative(like) else f"absolute_{name}"))


def error_text(accuracy: Accuracy, name: str, like: Accuracy | None = None) -> str:
    like = like or accuracy
    return error_size(error(accuracy, name, like), is_relative(like), like.of_chance)


class Trade(NamedTuple):
    name: str
    role: str
    verdict: str
    size: int
    error: str


def trades(findings: FitFindings) -> list[Trade]:
    """The formulas of the trade between size and error. There are none if there is no trade."""
    if findings.ranking is None or len(table := findings.ranking.tradeoff) < 2:
        return []
    as_share, roles = findings.ranking.trades_in_shares, findings.ranking.roles
    errors = table.typical if as_share else table.absolute_typical
    return [
        Trade(
            row.curve,
            ", ".join(roles.get(row.curve, ())),
            row.verdict,
            row.parameters,
            error_size(error, as_share, findings.accuracy.of_chance),
        )
        for row, error in zip(table.itertuples(), errors, strict=True)
    ]
