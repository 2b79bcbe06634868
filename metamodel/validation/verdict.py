"""The verdict, and its reasons in sentences that an analyst can act on."""

from typing import NamedTuple

import numpy as np

from metamodel.support.formatting import counted, error_size, listed, number, p_value, percent
from metamodel.support.numerics import quietly
from metamodel.support.tolerance import Tolerance
from metamodel.validation.evidence import Evidence

VERDICTS = ("valid", "approximate", "inconclusive", "rejected")
USABLE = VERDICTS[:2]

# With no tolerance, a pass counts only if the bound is within this share of the mean or the range.
_TELLING = 0.25


class Explanation(NamedTuple):
    """The first sentence stands alone as the summary. `remedy`, if any, is among them too."""

    sentences: list[str]
    remedy: str = ""


def _rejecting(evidence: Evidence, alpha: float) -> list[str]:
    tests = {"lack of fit": evidence.lack_of_fit, "cross-validation": evidence.cross_validation}
    pvalues = {name: test.pvalue for name, test in tests.items() if test}
    return [f"{name}, {p_value(p)}" for name, p in pvalues.items() if p < alpha / 2]


def _telling(evidence: Evidence) -> tuple[Tolerance, Tolerance]:
    """The two tolerances of which a pass must meet one, when the user gave none."""
    relief = float(np.ptp(evidence.bound.mean))
    return Tolerance(_TELLING), Tolerance(absolute=_TELLING * relief)


def decide(evidence: Evidence, alpha: float, tolerance: Tolerance) -> str:
    if evidence.estimate.soundness.flaw:
        return "rejected"
    if evidence.obstacle and not evidence.exact:
        return "approximate" if _worst_within(evidence, tolerance) else "inconclusive"
    standards = (tolerance,) if tolerance else _telling(evidence)
    within = any(evidence.bound.meets(standard).all() for standard in standards)
    if _rejecting(evidence, alpha):
        return "approximate" if tolerance and within else "rejected"
    return "valid" if within else "inconclusive"


def explain(evidence: Evidence, alpha: float, tolerance: Tolerance) -> Explanation:
    verdict, remedy = decide(evidence, alpha, tolerance), ""
    if flaw := evidence.estimate.soundness.flaw:
        reasons = [
            f"{flaw} It cannot stand in for the simulator there, however well it meets the points."
        ]
    elif evidence.obstacle and not evidence.exact:
        reasons = _untested(evidence)
        remedy = reasons[-1]
        if evidence.accuracy:
            reasons = _by_accuracy(evidence, tolerance, reasons)
    else:
        reasons = _tested(evidence, alpha, tolerance, verdict)
        remedy = "" if verdict in USABLE else reasons[-1]
    points, rank = len(evidence.t), evidence.estimate.optimum.rank
    if points - rank == 1 and verdict in USABLE:
        reasons.append(
            f"With {counted(rank, 'parameter')} on {points} design points the curve could meet "
            "almost any means, so this says little about it between them. Add design points."
        )
    alone = np.flatnonzero(np.isnan(evidence.left_out.residuals))
    if len(alone) and not evidence.obstacle:
        reasons.append(
            f"The curve rests wholly on {_places(evidence, alone)}, so cross-validation cannot "
            "check it there. Add a design point nearby."
        )
    caveat = evidence.estimate.soundness.caveat
    return Explanation([*reasons, *[caveat] * bool(caveat)], remedy)


def _places(evidence: Evidence, points: np.ndarray) -> str:
    runs = evidence.estimate.runs
    wrap = "{}" if len(runs.x_names) == 1 else "({})"
    places = [wrap.format(runs.where(i)) if rank < 4 else "" for rank, i in enumerate(points)]
    return listed(places, 4)


def _untested(evidence: Evidence) -> list[str]:
    optimum, moments = evidence.estimate.optimum, evidence.estimate.noise.plain
    if len(optimum.fitted) <= optimum.rank:
        advice = "Add design points, or use a curve with fewer parameters."
    elif moments.noiseless:
        advice = "If the simulator is random, give each replication its own seed."
    else:
        advice = "Run the simulator five or more times at each point, or give its known sigma."
    miss = "The fit is exact." if optimum.exact else _largest_miss(evidence)
    return [f"The curve cannot be tested: {evidence.obstacle}.", miss, advice]


def _worst_within(evidence: Evidence, tolerance: Tolerance) -> bool:
    accuracy = evidence.accuracy
    return accuracy is not None and bool(tolerance.met_by(accuracy.worst, accuracy.absolute_worst))


def _by_accuracy(evidence: Evidence, tolerance: Tolerance, untested: list[str]) -> list[str]:
    if not _worst_within(evidence, tolerance):
        unmet = f"Its worst error over the region is not shown to be within {tolerance}."
        return [untested[0], unmet, *untested[1:]]
    return [
        f"The curve's worst error over the region is within the tolerance of {tolerance}.",
        f"That rests on the response being smooth between the design points, and not on a test: "
        f"{evidence.obstacle}.",
        *untested[1:],
    ]


def _largest_miss(evidence: Evidence, by_t: bool = False) -> str:
    bound, runs = evidence.bound, evidence.estimate.runs
    sizes = np.nan_to_num(np.abs(evidence.t)) if by_t else bound.miss
    i = int((sizes if sizes.any() else bound.miss).argmax())
    share = f" ({percent(bound.miss[i] / abs(bound.mean[i]))})" if bound.mean[i] else ""
    side = "high" if bound.fitted[i] > bound.mean[i] else "low"
    return (
        f"It misses {'most clearly' if by_t else 'most'} at {runs.where(i)}: "
        f"{number(bound.miss[i], 3)}{share} too {side}, "
        f"where the runs {'average' if runs.feature.averages else 'give'} {number(bound.mean[i])}."
    )


@quietly
def reads_as_absolute(evidence: Evidence, tolerance: Tolerance) -> bool:
    """Whether the relative bound means little, or the verdict rests on the absolute one."""
    relative = evidence.bound.relative.max()
    if tolerance.absolute:
        return not relative <= tolerance.relative
    if not tolerance and evidence.estimate.noise.is_chance:
        return True
    by_range = not tolerance and evidence.bound.meets(_telling(evidence)[1]).all()
    return bool(relative > (_TELLING if by_range else 1))


@quietly
def bound_in_words(evidence: Evidence, absolute: bool) -> str:
    error = float((evidence.bound.absolute if absolute else evidence.bound.relative).max())
    chance = evidence.estimate.noise.is_chance
    return error_size(error, not absolute, chance) if error < np.inf else "unbounded"


def _tested(evidence: Evidence, alpha: float, tolerance: Tolerance, verdict: str) -> list[str]:
    absolute = reads_as_absolute(evidence, tolerance)
    size = bound_in_words(evidence, absolute)
    confidence = f"at every design point, with {number(100 * (1 - alpha))}% confidence"
    within, meets = f"within {size} {confidence}", f", which meets the tolerance of {tolerance}"
    halves = (Tolerance(tolerance.relative), Tolerance(absolute=tolerance.absolute))
    if not tolerance:
        meets = ""
    elif verdict in USABLE and not any(evidence.bound.meets(half).all() for half in halves):
        # Each part covers some of the points, so neither bound alone meets its part.
        within, meets = f"within the tolerance of {tolerance} {confidence}", ""
    tests = "; ".join(_rejecting(evidence, alpha))
    if verdict == "valid":
        if evidence.exact and evidence.estimate.noise.plain.noiseless:
            return [f"The fit is exact: the curve meets every run to within rounding{meets}."]
        opening = "The fit is exact" if evidence.exact else "The tests find no misfit"
        return [f"{opening}, and the curve is {within}{meets}."]
    if verdict == "approximate":
        return [
            f"The curve has a real but small misfit: it is {within}{meets}.",
            f"The misfit is more than noise ({tests}).",
            _largest_miss(evidence, by_t=True),
        ]
    if verdict == "rejected":
        beyond = f", and its error may pass the tolerance of {tolerance}" if tolerance else ""
        kind = "an absolute tolerance" if absolute else "a tolerance"
        enough = error_size(evidence.bound.absolute.max(), False).lstrip("±") if absolute else size
        return [
            f"The curve misses the runs by more than their noise ({tests}){beyond}.",
            _largest_miss(evidence, by_t=True),
            f"It is {within}, so with {kind} of {enough} it would pass as approximate.",
        ]
    goal = f"the tolerance of {tolerance} is met" if tolerance else "the curve is any good"
    return [
        f"The tests find no misfit, but the runs are too few or too noisy to show that {goal}.",
        f"All that they show is that it is {within}.",
        _more_runs(evidence, tolerance),
    ]


def runs_needed(evidence: Evidence, tolerance: Tolerance) -> np.ndarray:
    standards = (tolerance,) if tolerance else _telling(evidence)
    return min((evidence.bound.runs_needed(standard) for standard in standards), key=np.sum)


def _more_runs(evidence: Evidence, tolerance: Tolerance) -> str:
    bound, runs = evidence.bound, evidence.estimate.runs
    needed = runs_needed(evidence, tolerance)
    worst = int((needed - bound.count).argmax())
    near_zero = np.isinf(bound.relative[worst]) and not tolerance.absolute
    advice = (
        f"The mean at {runs.where(worst)} may be zero, where a relative error has no meaning: "
        "give an absolute tolerance."
    )
    if not needed.sum() < 1e3 * bound.count.sum() and near_zero:
        return advice
    extra = int(min((needed - bound.count).sum(), 1e15))
    return (
        f"About {counted(extra, 'more run')} should settle it, most of all at {runs.where(worst)} "
        f"({needed[worst]:,.0f} in place of {bound.count[worst]:,})."
        + (f" {advice}" if near_zero else "")
    )
