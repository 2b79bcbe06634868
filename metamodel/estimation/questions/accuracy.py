"""How far a metamodel is from the simulator, over the whole region.

A predictor that allows for misfit gives plausible true responses. Against each, the metamodel has
a root mean square error and a largest error, and the bounds are upper quantiles of those.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from curves.operations import Array
from metamodel.data import Experiment
from metamodel.data.footprint import footprint_of
from metamodel.data.space import Label
from metamodel.estimation.predictor import Predictor, Soundness
from metamodel.estimation.questions.design_gaps import DesignGap, find_gap
from metamodel.support.formatting import number, percent, rounded_up
from metamodel.support.immutable import Result
from metamodel.support.numerics import quietly

_PLACES = 1024
_DRAWS = 400
_CONFIDENCE = 0.95
# The surface is made partly of the formula, and shares some of its error. So the bounds are at
# least this many times the distance between them, and the worst adds this many standard errors.
_MARGIN, _WORST_REACH = 1.4, 2.2
# Below this an error is rounding.
_EXACT = 1e-9


@dataclass(frozen=True, eq=False)
class Survey:
    """What is known of the true response at places all over the region, shaped (inputs, points).

    The places marked `even` fill it evenly. The others are on its faces and corners.
    """

    runs: Experiment
    x: Array
    even: Array
    values: Array
    stderr: Array
    draws: Array
    gap: DesignGap | None
    # The standard deviation of a run that was taken for noise, where no replicates measure it.
    scatter: float
    # About how much of the surface's variance more runs would remove.
    noise_share: float

    def at(self, chosen: Array) -> "Survey":
        by_place = ("x", "even", "values", "stderr", "draws")
        return replace(self, **{name: getattr(self, name)[..., chosen] for name in by_place})

    @property
    def nears_zero(self) -> bool:
        """Whether a relative error has no meaning."""
        signs = np.sign(np.append(self.values, self.runs.mean))
        unsure = np.abs(self.values) < self.stderr
        return bool(np.ptp(signs) or not signs[0] or unsure[self.even].mean() > 0.02)

    @quietly
    def typical(self, values: Array, relative: bool) -> float:
        squares = (self.stderr**2 + (values - self.values) ** 2) / self.values ** (2 * relative)
        return math.sqrt(np.nan_to_num(squares[self.even], nan=np.inf).mean())

    @quietly
    def multiplier(self, values: Array, level: float) -> float:
        """How many root mean square errors hold a plausible truth at every place."""
        apart = self.values - values
        ratios = np.abs(self.draws + apart) / np.hypot(self.stderr, apart)
        return float(np.quantile(np.nan_to_num(ratios, posinf=0).max(axis=1), level))


@quietly
def survey_of(truth: Predictor) -> Survey:
    runs, space = truth.runs, truth.runs.space
    places = space.survey_points(_PLACES)
    even = np.arange(len(places)) < _PLACES
    if (footprint := footprint_of(runs)).partial:
        places = np.vstack([places, runs.inputs[:: 1 + runs.n_points // 256]])
        covered = footprint.covers(places)
        even = np.append(even, np.zeros(len(places) - len(even), bool))
        # A design that fills almost none of its box is all that can be spoken of.
        even = even if (even & covered).sum() >= 16 else covered
        places, even = places[covered], even[covered]
    gap = find_gap(runs, places[even])
    if gap and gap.two_level:
        ends = np.where(space.scaled(places) < 0.5, space.low, space.high)
        places = np.where(np.isin(np.arange(len(space)), gap.two_level), ends, places)
        places = np.unique(places[even], axis=0)
        even = np.ones(len(places), bool)
    elif gap and gap.everywhere:
        places = runs.inputs[:: 1 + runs.n_points // _PLACES]
        even = np.ones(len(places), bool)
    x = places.T
    stderr, noise = truth.uncertainty((x, 1.0)).stderr, truth.run_noise(x[:, even])
    lone = runs.n_runs == runs.n_points and runs.sigma is None
    of_means = noise.variance / np.median(runs.count)
    if noise.transform:
        of_means = of_means / noise.transform.slope(truth.values(x[:, even])) ** 2
    survey = Survey(
        runs=runs,
        x=x,
        even=even,
        values=truth.values(x),
        stderr=stderr,
        draws=truth.draws(x, _DRAWS, np.random.default_rng(0)),
        gap=gap,
        scatter=math.sqrt(noise.variance.mean()) if lone else 0.0,
        noise_share=float(np.nan_to_num(np.median(of_means / (of_means + stderr[even] ** 2)))),
    )
    return _with_means(survey) if gap and gap.everywhere else survey


def _with_means(survey: Survey) -> Survey:
    """At a design point, the mean itself may say more than a smooth surface does."""
    runs = survey.runs
    distance, point = KDTree(runs.space.scaled(runs.inputs)).query(runs.space.scaled(survey.x.T))
    own = (runs.sd / np.sqrt(runs.count))[point]
    known = (distance == 0) & (own < survey.stderr) & (runs.count[point] >= 4)
    return replace(
        survey,
        values=np.where(known, runs.mean[point], survey.values),
        stderr=np.where(known, own, survey.stderr),
        draws=survey.draws * np.where(known, own / survey.stderr, 1.0),
    )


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

    def __str__(self) -> str:
        return " ".join(filter(None, [self.summary, *self.notes, self.advice]))


@quietly
def accuracy_of(values: Array, survey: Survey, soundness: Soundness) -> Accuracy:
    """Of a metamodel that has these values at the survey's places."""
    if soundness.pole:
        summary = "Its error is unbounded, as it has a pole within the region."
        endless = (math.inf,) * 3
        return Accuracy(*endless, {}, *endless, summary, "Use another curve.", ())
    allowed = soundness.allows(survey.x)
    survey, values = survey.at(allowed), values[allowed]
    space, gap, relative = survey.runs.space, survey.gap, not survey.nears_zero
    absolute, place = _figures(values, survey, False)
    shares, place = _figures(values, survey, True) if relative else ([math.inf] * 3, place)
    # Relative errors of several hundred percent say less than the absolute ones.
    by_share = shares[0] < 1
    if relative and not by_share:
        place = _figures(values, survey, False)[1]
    typical, _, worst = shares if by_share else absolute
    point = space.rounded(survey.x[:, place])

    def size(error: float) -> str:
        if error <= _EXACT * (1 if by_share else np.abs(survey.values).max()):
            return "rounding"
        error = rounded_up(error)
        return percent(error) if by_share else f"±{number(error, 2)}"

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
    elif absolute[2] <= _EXACT * np.abs(survey.values).max():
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
    advice = gap.remedy if gap else _advice(values, survey, by_share, space.place(point))
    notes = tuple(_notes(survey, relative))
    return Accuracy(*shares, where, *absolute, summary, advice, notes)  # type: ignore[call-arg, arg-type, misc]


def _figures(values: Array, survey: Survey, relative: bool) -> tuple[list[float], int]:
    """The typical error, its bound and the worst, and the index of the worst place."""
    unit = np.abs(survey.values) if relative else 1.0
    apart = np.nan_to_num(survey.values - values, nan=np.inf)
    errors = np.abs(survey.draws + apart) / unit
    typical = survey.typical(values, relative)
    bound = np.quantile(np.sqrt((errors[:, survey.even] ** 2).mean(axis=1)), _CONFIDENCE)
    reach = (_MARGIN * np.abs(apart) + _WORST_REACH * survey.stderr) / unit
    worst = np.fmax(np.quantile(errors.max(axis=1), _CONFIDENCE), reach.max())
    bound = np.fmax(bound, _MARGIN * typical)
    return [typical, float(bound), float(max(worst, bound))], int(reach.argmax())


def _advice(values: Array, survey: Survey, relative: bool, place: str) -> str:
    own, best = (survey.typical(each, relative) for each in (values, survey.values))
    if own <= _EXACT * (1 if relative else np.abs(survey.values).max()):
        return ""
    if own > 2 * best:
        size = percent(rounded_up(best)) if relative else f"±{number(rounded_up(best), 2)}"
        return (
            "Most of that is the formula's own shape. The surface, which has no short formula, "
            f"is typically within {size}."
        )
    if survey.noise_share > 0.5:
        return "Most of that comes from the noise in the runs: more runs would reduce it."
    return f"More design points would reduce that, first of all near {place}."


def _notes(survey: Survey, relative: bool) -> list[str]:
    notes = [survey.gap.sentence] if survey.gap else []
    if not relative:
        notes.append("The response nears zero, so errors are given in its own units.")
    if footprint_of(survey.runs).partial and not (survey.gap and survey.gap.everywhere):
        notes.append("The runs fill only part of the region, and the figures are for that part.")
    if survey.scatter > 0.3 * survey.typical(survey.values, False):
        notes.append(
            f"There are no replicates, so a scatter of ±{number(survey.scatter, 2)} about a smooth "
            "response is taken for noise. If the simulator is not random, that is error too."
        )
    return notes
