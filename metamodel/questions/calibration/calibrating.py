"""`calibrate`: from metamodels and measurements to samples of the inputs, and what they show."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from curves.errors import FitError, InputError
from curves.operations import Array
from metamodel.questions.calibration.agreement import RISK, fitness_of
from metamodel.questions.calibration.determination import Shown, shown_by
from metamodel.questions.calibration.measurements import Measurements, measurements_of
from metamodel.questions.calibration.misfit import Measured, Misfit
from metamodel.questions.calibration.result import Calibration
from metamodel.questions.metamodel import Metamodel
from metamodel.questions.points import Held, held_box
from metamodel.questions.quantities import Modelled, doubts, mismatches
from metamodel.questions.requirements import Requirement, on_one_space
from metamodel.questions.scenarios import within_reach
from metamodel.questions.together import error_correlation
from metamodel.region import InputSpace
from metamodel.region.tempering import Crowd, tempered
from metamodel.region.uncertain import CAUTION, Uncertain
from metamodel.support.arguments import check_probability
from metamodel.support.numerics import least, quietly
from metamodel.support.warnings import announce

# The samples are fewer where a prediction is dear: so many kernel values are allowed a step.
_SAMPLES, _WORK = (1024, 4096), 5e6
_ANCHORS = 16
# The first pass stops short, so that the errors found from its samples can widen it.
_FIRST_PASS = 0.7
# A vague prior may reach far beyond the region.
_MOST_CUT_OFF = 0.9
_LEAST_WORTH = 200
_TOO_THIN = (
    "The settings that agree lie on a ridge too thin to sample well, so the intervals may be too "
    "short. Give the measurements larger errors, or hold one of the inputs."
)
_MORE_RUNS = (
    "The metamodels' errors are large beside those of the measurements, so more runs among the "
    "samples would narrow the intervals. next_runs(near=...) and `metamodel next --near` give them."
)


def calibrate(
    metamodels: Metamodel | Iterable[Metamodel] | Mapping[str, Metamodel],
    *,
    observed: Any,
    prior: Any = None,
    hold: Held | None = None,
    level: float = 0.95,
) -> Calibration:
    """The inputs that agree with measurements of the real system.

    It allows for the measurements' errors and for the metamodels', and takes the simulator to be
    right at some setting. It warns if no setting agrees.

    Parameters
    ----------
    metamodels : Fit, Surface, or a list or dict of them
        One for each response that was measured. Each is known by its response, or by its key.
    observed : dict or data frame
        By response, `(value, standard error)`, or a list of three observations or more. Or a data
        frame with a row an observation, a column a response, and a column for each input that was
        known, such as a condition or the step. A column `NAME_stderr` states a response's errors.
    prior : dict or data frame, optional
        What was believed of the inputs before, as `uncertain` in `propagate`. By default each is
        uniform over the region.
    hold : mapping, optional
        The values of inputs that are known.
    level : float
        The confidence of the intervals.

    Returns
    -------
    Calibration

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> found = mm.calibrate(mm.fit(runs, "hyperbola"), observed={"wait": (4.0, 0.2)})
    >>> found.table.loc["utilisation", "estimate"].round(1).item()
    0.8
    """
    found = calibration_of(_by_name(metamodels), observed, prior, hold, level)
    announce([found.summary] * (not found.plausible) + [*found.warnings])
    return found


def checked_prior(
    found: Measurements, space: InputSpace, prior: Any, hold: Held | None
) -> Uncertain:
    """Its box leaves free only the inputs that are sought."""
    box = held_box(space, hold)
    if twice := [name for name in hold or () if found.known[space.index(name)]]:
        raise InputError(f"{twice[0]} is both held and a column of the measurements. Give it once.")
    box = box.holding({j: found.conditions[0, j] for j in np.flatnonzero(found.known).tolist()})
    if not (box.high > box.low).any():
        raise InputError(
            "Every input is known, so there is nothing to calibrate. To test the metamodel, use "
            "Validation.against."
        )
    return Uncertain.of(box, prior, [*(hold or ()), *space.only(found.known).names])


@quietly
def calibration_of(
    by_name: Mapping[str, Metamodel], observed: Any, prior: Any, hold: Held | None, level: float
) -> Calibration:
    check_probability("level", level)
    evidence, warnings = _evidence(by_name, observed)
    before = checked_prior(evidence.found, evidence.space, prior, hold)
    box, cloud = before.box, before.sample(_SAMPLES[1])[0]
    warnings += within_reach(box, cloud, [], "They are left out.", _MOST_CUT_OFF)[1]
    shares, samples, misfit, worth = _sampled(evidence, before, level)
    strict, cloud = Misfit.about(evidence, _anchors(misfit, samples), 1 - RISK), box.nearest(cloud)
    fitness = fitness_of(misfit, strict, box, samples, cloud[: _SAMPLES[0]])
    warnings += doubts(evidence.responses, evidence.places(fitness.nearest[None])[0], "known")
    if fitness.pvalue >= RISK:
        shown = shown_by(misfit, before, shares, samples, cloud)
        warnings += [_TOO_THIN] * (worth < _LEAST_WORTH)
    else:
        shown = Shown.nearest(box, fitness.nearest, fitness.findings)
    sought, conditions = box.high > box.low, evidence.found.conditions
    frame = box.only(sought).typed(samples[:, sought])
    if fitness.pvalue < RISK:
        frame.attrs[CAUTION] = "These samples come from a calibration in which no setting agreed."
    places = np.where(evidence.found.known, np.resize(conditions, samples.shape), samples)
    return Calibration(
        shown.table,
        frame,
        shown.solutions,
        fitness.table,
        fitness.pvalue,
        pd.DataFrame(evidence.correlation, *[list(evidence.found.responses)] * 2),
        level,
        misfit.notes + (_MORE_RUNS,) * bool(fitness.pvalue >= RISK and misfit.runs_limit),
        (*warnings, *shown.warnings),
        shown.findings,
        box.only(sought),
        evidence.space.typed(places),
    )


def _by_name(metamodels: Any) -> dict[str, Metamodel]:
    named = isinstance(metamodels, Mapping)
    several = metamodels if isinstance(metamodels, list | tuple) else [metamodels]
    given = [*(metamodels.values() if named else several)]
    if not given or not all(isinstance(each, Metamodel) for each in given):
        raise InputError(
            "calibrate takes a Fit or a Surface for each response. Of a ranking, pass its best "
            "or its surface."
        )
    names = [*map(str, metamodels)] if named else [each.runs.y_name for each in given]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"Two metamodels are both of {twice[0]!r}. Give them in a dict, each under a name of "
            "its own."
        )
    return dict(zip(names, given, strict=True))


def _evidence(by_name: Mapping[str, Metamodel], observed: Any) -> tuple[Measured, list[str]]:
    """On the region of the responses that were measured."""
    names = tuple(by_name)
    warnings: list[str] = []
    for _ in range(2):
        space, quantities = on_one_space([Requirement(name, by_name[name]) for name in names])
        found = measurements_of(observed, names, space)
        names, warnings = found.responses, warnings or list(found.warnings)
    responses = [each for each in quantities if isinstance(each, Modelled)]
    evidence = Measured(space, found, responses, error_correlation(space, responses))
    return evidence, [*warnings, *mismatches(space, responses)]


def _sampled(
    evidence: Measured, prior: Uncertain, level: float
) -> tuple[Array, Array, Misfit, float]:
    """Samples as shares of the prior and as settings, their misfit, and how many they are worth.

    A first pass holds the metamodels' errors at a usual size, as they are dear to compute.
    """
    box, rng = prior.box, np.random.default_rng(0)
    free = np.eye(len(box))[box.high > box.low]
    work = sum(each.predictor.cost for each in evidence.responses) * len(evidence.found.conditions)

    def missed(z: Array) -> tuple[Array, Array]:
        """The settings, and their misses, which are NaN where a setting is ruled out."""
        wanted = prior.at(special.ndtr(z) @ free)
        for each in evidence.responses:
            wanted = each.onto_runs(wanted, box)
        settings = box.nearest(wanted)
        usable = ~box.outside(wanted) & evidence.speaks(settings)
        misses = evidence.observed - evidence.values(settings)
        return settings, np.where(usable[:, None], misses, np.nan)

    def first_pass(z: Array) -> Array:
        return np.outer(first.rough(missed(z)[1]), [0, _FIRST_PASS])

    def second_pass(z: Array) -> Array:
        settings, misses = missed(z)
        before = _FIRST_PASS * crowd.reached * first.rough(misses)
        return np.column_stack([before, power * second.exact(settings, misses)])

    z = rng.standard_normal((int(np.clip(_WORK / work, *_SAMPLES)), len(free)))
    settings, misses = missed(z)
    if not (usable := np.isfinite(misses).all(axis=1)).any():
        raise FitError("The runs say nothing of the conditions that were measured, at any setting.")
    distances = ((misses[usable] / misses[usable].std(axis=0).clip(1e-150)) ** 2).sum(axis=1)
    first = Misfit.about(evidence, settings[usable][least(distances, _ANCHORS)], level)
    crowd = tempered(Crowd(z, rng.random(len(z))), first_pass, rng, first.hopeless)
    settings, misses = missed(crowd.z)
    second = Misfit.about(evidence, _anchors(first, settings), level)
    # If no setting agrees, the samples need not chase the nearest into a corner.
    power = second.hopeless / max(-second.rough(misses).max(), second.hopeless)
    last = tempered(crowd, second_pass, rng)
    z = rng.permutation(last.z)
    return special.ndtr(z) @ free, missed(z)[0], second, last.worth


def _anchors(misfit: Misfit, samples: Array) -> Array:
    """Samples from all over, with the one that fits best first."""
    few = samples[:: len(samples) // _ANCHORS]
    return few[np.argsort(-misfit.rough(misfit.evidence.observed - misfit.evidence.values(few)))]
