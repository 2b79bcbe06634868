"""The order of the candidates.

Verdicts come first. Within one, curves go by their information criterion, unless they all misfit
or a law or a grown formula contends: then they go by their error over the region.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from metamodel.data import Experiment
from metamodel.estimation.kriging.blend import Blend
from metamodel.estimation.posterior import Posterior
from metamodel.region.region import changes_by_input, path_through
from metamodel.selection.candidates import Candidate
from metamodel.selection.scoring import contains
from metamodel.validation.verdict import USABLE, VERDICTS

# The deviance that growth can gain by luck alone, from the many terms that it tries.
_LUCK = 4.0
# Errors below this are rounding, and the criterion decides between them.
_ERROR_FLOOR = 1e-5
# By a rival's verdict, how many times its error a grown formula with a better verdict may have.
_CLEARLY_WORSE = {"inconclusive": 1.1, "rejected": 2.0}
# A formula must be this much more accurate to be worth an input that may have no effect.
_IDLE_INPUT = 0.2
# And this much for each further parameter, as a shorter one is easier to read.
_SIZE = 0.01

Error = Callable[[Candidate], float]


def in_order(
    listed: list[Candidate], grown: list[Candidate], surface: Callable[[], Blend], tolerance: bool
) -> list[Candidate]:
    """`listed` are the catalogue's and the user's curves. `grown` holds the laws too."""
    listed = sorted(listed, key=_place)
    error = cache(lambda each: _error(each, surface().posterior))
    if grown and not tolerance:
        listed, grown = _without_flattered(listed, grown, error)
    leader = listed[0]
    contenders = [each for each in grown if _contends(each, leader)]
    # Among laws the criterion decides, as it knows their lengths.
    laws = sorted((each for each in grown if each.curve.is_law and each.sound), key=_place)
    if tolerance and leader.verdict in USABLE:
        # What meets the tolerance gives way only to a law that does so with fewer parameters.
        shorter = [law for law in laws[:1] if law in contenders and law.size < leader.size]
        first = min([leader, *shorter], key=_place)
        return [first, *sorted((each for each in listed + grown if each is not first), key=_place)]
    contenders = [each for each in contenders if each not in laws[1:] or each.verdict == "rejected"]
    # One that does not pay for its size owes a better verdict to luck, and is left out.
    rung = min(map(_rung, [leader, *contenders]))
    behind = [each for each in grown if each not in contenders and _rung(each) >= rung]
    if not tolerance and len(leader.curve.inputs) > 1:
        rivals = [leader, *contenders]
        contenders = [each for each in contenders if not _overfitted(each, rivals, error)]
    ranked = sorted(listed + contenders, key=_place)
    top = [each for each in ranked if each.sound and _rung(each) == _rung(ranked[0])]
    if ranked[0].verdict != "rejected":
        top = [each for each in top if each is leader or each in contenders]
    if len(top) > 1:
        top.sort(key=lambda each: (_place(each)[2], error(each) * (1 + _SIZE * each.size)))
    else:
        top = ranked[:1]
    return top + sorted([each for each in ranked if each not in top] + behind, key=_place)


def _without_flattered(
    listed: list[Candidate], grown: list[Candidate], error: Error
) -> tuple[list[Candidate], list[Candidate]]:
    """Of dozens of formulas, one may meet the means closely enough for a better verdict by luck."""
    sound = [each for each in listed + grown if each.sound]
    favourite = min(sound, key=lambda e: e.criterion + _LUCK * (e in grown), default=None)
    if favourite is None:
        return listed, grown
    constant = not favourite.curve.inputs_used and favourite.plausible
    several = len(favourite.curve.inputs) > 1 and favourite.verdict == "inconclusive"

    def flattered(each: Candidate) -> bool:
        if each.curve.user_defined or _rung(each) >= _rung(favourite):
            return False
        alike = several and favourite.curve.is_law and each.curve.is_law
        return constant or alike or (several and _overfitted(each, [favourite], error))

    reason = (
        f"Set aside: it has a better verdict than {favourite.curve.name} only by following the "
        "noise. Ask the ranking for it by name to see its fit."
    )
    aside = partial(Candidate, status="skipped", reason=reason, screened=True)
    kept = [aside(each.curve, also=each.also) if flattered(each) else each for each in listed]
    return sorted(kept, key=_place), [each for each in grown if not flattered(each)]


def _overfitted(candidate: Candidate, rivals: list[Candidate], error: Error) -> bool:
    """Following the noise can earn a better verdict, at the cost of errors between the points."""
    return any(
        error(candidate) > _CLEARLY_WORSE[rival.verdict] * error(rival)
        for rival in rivals
        if rival.sound and rival.verdict in _CLEARLY_WORSE and _rung(rival) > _rung(candidate)
    )


def _rung(candidate: Candidate) -> int:
    return VERDICTS.index(candidate.verdict) if candidate.validation else len(VERDICTS)


def _place(candidate: Candidate) -> tuple[float, ...]:
    if candidate.validation is None:
        return (len(VERDICTS), candidate.status == "skipped", 0)
    flawed = bool(candidate.validation.fit.problems)
    # Rounding must not decide between curves that fit alike: the earlier one wins.
    return (_rung(candidate), not candidate.sound, flawed, round(candidate.criterion, 4))


def _contends(grown: Candidate, leader: Candidate) -> bool:
    """Whether a grown formula is clearly better than the best of the other curves."""
    if not (leader.validation and grown.validation) or leader.verdict == "rejected":
        return True
    # A law that only fixes one parameter of that curve says no more than its round numbers do.
    near = grown.curve.is_law and leader.size - grown.size <= 1
    if near and contains(leader.estimate, grown.estimate):
        return False
    # Leaving out an input is no luck, and makes a formula simpler than a plane in all of them.
    if len(grown.curve.inputs_used) < len(leader.curve.inputs_used):
        return grown.criterion - _LUCK < leader.criterion
    return grown.criterion + _LUCK < leader.criterion


def _error(candidate: Candidate, posterior: Posterior) -> float:
    """The geometric mean of the absolute and the relative error, so that neither is neglected."""
    values = candidate.estimate.values(posterior.x)
    size = math.sqrt(np.mean(posterior.values**2)) or 1.0
    error = posterior.typical(values, relative=False) / size
    if not (posterior.nears_zero or posterior.of_chance):
        error = math.sqrt(error * posterior.typical(values, relative=True))
    return max(error, _ERROR_FLOOR) * (1 + _IDLE_INPUT * _has_idle_input(candidate, posterior))


def _has_idle_input(candidate: Candidate, posterior: Posterior) -> bool:
    """Whether it uses an input whose whole effect is less than the surface's own error."""
    values, x = candidate.estimate.values, posterior.x[posterior.even][:256]
    changes = changes_by_input(values, x) / posterior.stderr[posterior.even][:256]
    return bool(((changes[candidate.curve.inputs_used] ** 2).mean(axis=1) < 1).any())


def without_twins(ranked: list[Candidate], runs: Experiment) -> list[Candidate]:
    """Fold together clean fits of equal size that are the same function of the inputs."""
    path = runs.space.nearest(path_through(runs.inputs, 4))
    closeness = 1e-6 * (np.ptp(runs.mean) or 1.0)
    kept: list[Candidate] = []
    for candidate in ranked:
        twin = next(
            (i for i, other in enumerate(kept) if _twins(candidate, other, path, closeness)), None
        )
        if twin is None:
            kept.append(candidate)
        elif not candidate.curve.from_runs:
            also = (*kept[twin].also, candidate.curve.name, *candidate.also)
            kept[twin] = replace(kept[twin], also=also)
    return kept


def _twins(first: Candidate, second: Candidate, path: np.ndarray, closeness: float) -> bool:
    alike = abs(first.criterion - second.criterion) < 1e-4
    if not (first.validation and second.validation and alike):
        return False
    one, other = first.validation.fit, second.validation.fit
    if one.problems or other.problems:
        return False
    return bool(np.abs(one.estimate.values(path) - other.estimate.values(path)).max() <= closeness)
