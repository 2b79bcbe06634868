"""What kind of formula a comparison has found: a law, one of several alike, or an approximation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from curves.operations import Array
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.formula.shown import right_side
from metamodel.selection.candidates import Candidate
from metamodel.selection.round_numbers import round_offer
from metamodel.selection.scoring import contains
from metamodel.support.formatting import error_size, listed, number, percent
from metamodel.support.immutable import Result

# A form whose criterion is within this of the best's is not ruled out.
_ALIKE = 6.0
# A law needs this much trust, and enough points to have tested its form.
_TRUSTED, _POINTS_A_PARAMETER = 0.5, 4
# With less trust, rivals are listed only for a formula of fewer nats, at 3 for a parameter.
_SHORT = 22
_MOST_LISTED = 3
# How far beyond each end of the region, in its sides, forms are compared too.
_BEYOND = 0.25
_PLACES = 1024


@dataclass(frozen=True, eq=False, repr=False)
class Finding(Result):
    """What kind of formula the best candidate is.

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> mm.compare(runs).finding.rounded
    'wait = utilisation/(1 - utilisation)'
    """

    kind: str
    """`law` if the runs single out its form, `alike` if other short formulas fit as well,
    `constant` if no input shows an effect, and otherwise `approximation`."""
    others: tuple[str, ...]
    """The names of the other short formulas that fit as well."""
    rounded: str | None
    """The formula with the round numbers that its intervals hold, if they hold any."""
    summary: str
    """All of this in sentences."""

    def __str__(self) -> str:
        return self.summary


def finding_of(ranked: Sequence[Candidate], trust: float) -> Finding:
    """`trust` is the chance, as the surface has it, that some short formula is exact."""
    best = ranked[0]
    if not best.curve.inputs_used and best.plausible:
        text = "A constant: no input shows an effect beyond the noise."
        return Finding("constant", (), None, text)
    # Where inputs are tied, one can stand in for another.
    short = best.plausible and best.curve.is_short and not best.estimate.runs.region.ties
    # Without noise the likelihood only compares roundings.
    trusted = trust > _TRUSTED or best.estimate.optimum.exact
    others = _alike(ranked) if short and (trusted or best.nats + 3 * best.size < _SHORT) else []
    trusted = trusted and best.estimate.runs.n_points >= _POINTS_A_PARAMETER * best.size
    if not (others or (short and trusted)):
        text = "An approximation: the runs single out no law, so its terms need have no meaning."
        return Finding("approximation", (), None, text)
    sentences = ["A law: the runs single out this form among all that were tried."]
    if others:
        named = [f"{right_side(each.estimate, 'text')} ({each.curve.name})" for each in others]
        sentences = [
            f"One of several that fit alike. The runs cannot tell it from {listed(named)}.",
            _differences(best.estimate, [each.estimate for each in others]),
            "The runs that next_runs (metamodel next) proposes would help to tell them apart.",
        ]
    if best.verdict == "rejected":
        sentences.append("The tests reject it narrowly, as they do about one true form in twenty.")
    offer = round_offer(best.estimate)
    summary = " ".join([*sentences, offer.sentence] if offer else sentences)
    names = tuple(each.curve.name for each in others)
    return Finding("alike" if others else "law", names, offer.formula if offer else None, summary)


def _alike(ranked: Sequence[Candidate]) -> list[Candidate]:
    """Other short forms that are not ruled out, without those that extend a listed one."""
    best, kept = ranked[0], [ranked[0]]
    for each in sorted((c for c in ranked[1:] if c.plausible), key=lambda c: c.criterion):
        near = each.curve.is_short and each.criterion < best.criterion + _ALIKE
        if near and len(kept) <= _MOST_LISTED:
            nested = any(contains(each.estimate, other.estimate) for other in kept)
            kept += [each] * (not nested and not contains(best.estimate, each.estimate))
    return kept[1:]


def _differences(best: Estimate, others: Sequence[Estimate]) -> str:
    space = best.runs.region.space
    x = best.runs.region.survey(_PLACES)
    shares = space.scaled(x) * (1 + 2 * _BEYOND) - _BEYOND
    beyond = np.where(space.numeric, space.unscaled(shares), x)
    # An input keeps its sign, and a whole one stays whole.
    beyond = np.where(space.low >= 0, np.maximum(beyond, space.low / 2), beyond)
    beyond = np.where(space.discrete, np.ceil(beyond), beyond)
    gaps = _gaps(best, others, x)
    inside = _size(best, gaps.max(), best.values(x)[gaps.argmax()])
    gaps_beyond, values = _gaps(best, others, beyond), best.values(beyond)
    usual = np.argsort(gaps_beyond)[int(0.9 * len(beyond))]
    return (
        f"In the region they differ from it by up to {inside}, near "
        f"{space.place(x[gaps.argmax()])}. A little beyond the region they differ by over "
        f"{_size(best, gaps_beyond[usual], values[usual])} at a tenth of the settings."
    )


def _gaps(best: Estimate, others: Sequence[Estimate], x: Array) -> Array:
    gaps = np.abs([each.values(x) - best.values(x) for each in others])
    return np.nan_to_num(gaps, posinf=0).max(axis=0)


def _size(best: Estimate, gap: float, level: float) -> str:
    if best.noise.is_chance:
        return error_size(gap, relative=False, chance=True)
    return percent(gap / abs(level)) if gap < abs(level) else number(gap, 2)
