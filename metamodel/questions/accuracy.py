"""How far a metamodel is from the simulator, over the whole region.

A predictor that allows for misfit gives plausible true responses. Against each, the metamodel has
a root mean square error and a largest error, and the bounds are upper quantiles of those.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from curves.operations import Array
from metamodel.estimation.posterior import Posterior
from metamodel.estimation.predictor import Soundness
from metamodel.region import Label
from metamodel.region.aliasing import aliases_in_words
from metamodel.support.formatting import error_size, number
from metamodel.support.immutable import Result
from metamodel.support.numerics import quietly

_CONFIDENCE = 0.95
# The surface is made partly of the formula, and shares some of its error. So the bounds are at
# least this many times the distance between them, and the worst adds this many standard errors.
_MARGIN, _WORST_REACH = 1.4, 2.2
# A formula with this many times the surface's error owes most of it to its shape.
MOSTLY_SHAPE = 2.0
# Scatter that was taken for noise is worth a note from this share of the error.
_NOTABLE_SCATTER = 0.3
# Below this an error is rounding.
EXACT = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class Accuracy(Result):
    """How far a metamodel is from the simulator's true mean, over the whole region.

    The figures rest on the response being smooth between the design points. One that cannot be
    given is infinite, and `notes` say why. The relative ones are so if the response nears zero.

    Attributes
    ----------
    typical : float
        The estimated root mean square relative error, as a share.
    typical_bound, worst : float
        Upper bounds, each with 95% confidence, on that and on the largest relative error.
    where : mapping
        The inputs, by name, at which the worst error is most likely.
    absolute_typical, absolute_typical_bound, absolute_worst : float
        The same in the units of the response.
    summary : str
        The figures in a sentence.
    advice : str
        What would improve them.
    notes : tuple of str
        What the design cannot show, and what the figures assume.
    of_chance : bool
        Whether the response is a chance. The summary then gives the absolute figures, in
        percentage points.

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> accuracy = mm.compare(runs, "hyperbola").accuracy
    >>> accuracy.typical < 0.03 < accuracy.worst
    True
    """

    typical: float
    typical_bound: float
    worst: float
    where: Mapping[str, Label]
    absolute_typical: float
    absolute_typical_bound: float
    absolute_worst: float
    summary: str
    advice: str
    notes: tuple[str, ...]
    of_chance: bool = False

    @property
    def by_share(self) -> bool:
        """Internal: whether the summary gives the relative figures."""
        return self.typical < 1 and not self.of_chance

    def __str__(self) -> str:
        return " ".join(filter(None, [self.summary, *self.notes, self.advice]))


@quietly
def accuracy_of(values: Array, posterior: Posterior, soundness: Soundness) -> Accuracy:
    """Of a metamodel that has these values at the posterior's places."""
    if soundness.pole:
        summary = "Its error is unbounded, as it has a pole within the region."
        endless = (math.inf,) * 3
        return Accuracy(*endless, {}, *endless, summary, "Use another curve.", ())
    allowed = soundness.allows(posterior.x)
    posterior, values = posterior.at(allowed), values[allowed]
    space, gap, relative = posterior.runs.space, posterior.gap, not posterior.nears_zero
    absolute, place = _figures(values, posterior, False)
    shares, place = _figures(values, posterior, True) if relative else ([math.inf] * 3, place)
    # Relative errors of several hundred percent say less than the absolute ones.
    chance = posterior.of_chance
    by_share = shares[0] < 1 and not chance
    if relative and not by_share:
        place = _figures(values, posterior, False)[1]
    typical, _, worst = shares if by_share else absolute
    point = space.rounded(posterior.x[place])

    rounding = EXACT * (1 if by_share else np.abs(posterior.values).max())

    def size(error: float) -> str:
        return "rounding" if error <= rounding else error_size(error, by_share, chance)

    if gap and gap.everywhere:
        known = "levels that were run" if gap.two_level else "design points"
        summary = (
            f"Its error over the region cannot be stated. At the {known} it is typically "
            f"within {size(typical)} of the simulator."
        )
    elif gap:
        summary = (
            f"Typically within {size(typical)} of the simulator, if the response is smooth, but "
            "its worst error cannot be stated."
        )
    elif absolute[2] <= EXACT * np.abs(posterior.values).max():
        summary = "It agrees with the simulator to within rounding."
    else:
        summary = (
            f"Typically within {size(typical)} of the simulator and at worst {size(worst)}, "
            f"near {space.place(point)}."
        )
    if gap:
        first = 0 if gap.everywhere else 1
        shares[first:] = absolute[first:] = [math.inf] * (3 - first)
    where = {
        name: space.labels[j][int(point[j])] if space.categorical[j] else float(point[j])
        for j, name in enumerate(space.names)
    }
    own, best = (posterior.typical(each, by_share) for each in (values, posterior.values))
    if gap or own <= rounding:
        advice = gap.remedy if gap else ""
    elif own > MOSTLY_SHAPE * best:
        advice = (
            "For closer predictions, use the surface: a smooth fit to the runs that has no short "
            f"formula, and is typically within {size(best)}."
        )
    elif np.median(posterior.noise_shares) > 0.5:
        advice = "For a smaller error, make more runs, as most of it comes from their noise."
    else:
        advice = "For a smaller error, add design points, first of all near where it is worst."
    notes = tuple(_notes(posterior, relative))
    return Accuracy(*shares, where, *absolute, summary, advice, notes, chance)  # type: ignore[call-arg, arg-type, misc]


def _figures(values: Array, posterior: Posterior, relative: bool) -> tuple[list[float], int]:
    """The typical error, its bound and the worst, and the index of the worst place."""
    unit = posterior.sizes if relative else 1.0
    apart = np.nan_to_num(posterior.values - values, nan=np.inf)
    errors = np.abs(posterior.draws + apart) / unit
    typical = posterior.typical(values, relative)
    bound = np.quantile(np.sqrt((errors[:, posterior.even] ** 2).mean(axis=1)), _CONFIDENCE)
    farthest = np.maximum(values - posterior.possible.low, posterior.possible.high - values)
    reach = np.fmin(_MARGIN * np.abs(apart) + _WORST_REACH * posterior.stderr, farthest) / unit
    worst = np.fmax(np.quantile(errors.max(axis=1), _CONFIDENCE), reach.max())
    bound = np.fmax(bound, _MARGIN * typical)
    return [typical, float(bound), float(max(worst, bound))], int(reach.argmax())


def _notes(posterior: Posterior, relative: bool) -> list[str]:
    notes = [posterior.gap.sentence] if posterior.gap else []
    notes += filter(None, [aliases_in_words(posterior.runs.region.aliases)])
    if not (relative or posterior.of_chance):
        notes.append("The response nears zero, so errors are given in its own units.")
    if posterior.runs.region.restrictions and not (posterior.gap and posterior.gap.everywhere):
        notes.append("The runs fill only part of the region, and the figures are for that part.")
    if posterior.scatter > _NOTABLE_SCATTER * posterior.typical(posterior.values, False):
        notes.append(
            f"There are no replicates, so a scatter of ±{number(posterior.scatter, 2)} about a "
            "smooth response is taken for noise. If the simulator is not random, that is error too."
        )
    return notes
