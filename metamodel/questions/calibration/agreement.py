"""Whether any setting agrees with the measurements and, if none does, which of them are at odds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from curves.operations import Array
from metamodel.questions.calibration.misfit import Misfit
from metamodel.region import InputSpace, label_text
from metamodel.region.search import polish
from metamodel.support.formatting import listed, number
from metamodel.support.numerics import least

# The chance of denying that a setting agrees when one does, at most.
RISK = 0.01
# The columns of the table that follow the conditions.
FIGURES = 6
_MOST_SUSPECTS, _MOST_JUDGED, _STEPS = 4, 100, 30


@dataclass(frozen=True, eq=False)
class Fitness:
    """`table` is at the setting `nearest`. `findings` are sentences on what is at odds."""

    nearest: Array
    pvalue: float
    table: pd.DataFrame
    findings: list[str]


def fitness_of(
    misfit: Misfit, strict: Misfit, box: InputSpace, samples: Array, cloud: Array
) -> Fitness:
    """`strict` is for the level of the test, and `cloud` holds settings from all over the prior."""
    evidence, cells = misfit.evidence, np.arange(len(misfit.evidence.cells))
    best = least(-misfit.rough(evidence.observed - evidence.values(samples)), _MOST_JUDGED)
    pvalues, scores = _judged(strict, samples[best], cells)
    nearest, pvalue = samples[best[pvalues.argmax()]], float(pvalues.max())
    if pvalue >= RISK:
        return Fitness(nearest, pvalue, _table(misfit, nearest, []), [])
    starts, sought = np.vstack([samples[best], cloud]), box.high > box.low
    nearest = _nearest(misfit, box, starts, cells)
    if _judged(strict, nearest[None], cells)[0] >= RISK:
        place = box.only(sought).place(nearest[sought])
        told = f"They point to {place}, but the prior all but rules that out."
        return Fitness(nearest, pvalue, _table(misfit, nearest, []), [told])
    # Leave out one of the worst measurements at a time, or else all those of one response.
    response = evidence.cells // len(evidence.found.conditions)
    sizes = np.abs(scores[pvalues.argmax()])
    wholes = [own for k in np.unique(response) if len(own := cells[response == k]) > 1]
    singles = [cells[[cell]] for cell in (least(-sizes, _MOST_SUSPECTS) if wholes else cells)]
    suspects: list[tuple[Array, Array | None]] = []
    for rivals in (singles, wholes):
        for dropped in rivals:
            kept = np.setdiff1d(cells, dropped)
            rest = _nearest(misfit, box, starts, kept) if len(kept) else None
            if rest is None or _judged(strict, rest[None], kept)[0] >= RISK:
                suspects.append((dropped, rest))
        if suspects:
            break
    rest = suspects[0][1] if len(suspects) == 1 else None
    nearest = nearest if rest is None else rest
    blamed = [cell for dropped, _ in suspects for cell in dropped]
    table = _table(misfit, nearest, blamed or cells[sizes >= min(3, sizes.max())])
    place = box.only(sought).place(nearest[sought])
    where = f"The {'nearest setting is' if rest is None else 'others agree with'} {place}"
    return Fitness(nearest, pvalue, table, _in_words(table, [each for each, _ in suspects], where))


def _judged(misfit: Misfit, settings: Array, cells: Array) -> tuple[Array, Array]:
    """A p-value for all the misses together and for the largest alone, and each as a score.

    No degrees of freedom are spent on the search, as the region may have stopped it short.
    """
    misses = (misfit.evidence.observed - misfit.evidence.values(settings))[:, cells]
    stderr = np.where(np.isfinite(stderr := misfit.stderr(settings)), stderr, misfit.usual)
    covariance = misfit.covariance(stderr)[:, cells][:, :, cells]
    scores = misses / np.sqrt(np.einsum("pii->pi", covariance))
    squares = (misses[:, None] @ np.linalg.inv(covariance) @ misses[..., None]).ravel()
    alone = len(cells) * 2 * special.ndtr(-np.abs(scores).max(axis=1))
    either = np.minimum(special.chdtrc(len(cells), squares), alone) * min(len(cells), 2)
    return np.nan_to_num(either).clip(0, 1), scores


def _nearest(misfit: Misfit, box: InputSpace, starts: Array, kept: Array) -> Array:
    evidence = misfit.evidence
    inverse = np.linalg.inv(misfit.covariance(misfit.usual)[np.ix_(kept, kept)])

    def heights(settings: Array) -> Array:
        misses = (evidence.observed - evidence.values(settings))[:, kept]
        return np.nan_to_num(np.log1p((misses @ inverse * misses).sum(axis=1)), nan=np.inf)

    ends = [polish(box, heights, [], start, _STEPS) for start in starts[least(heights(starts), 2)]]
    return ends[heights(np.array(ends)).argmin()]


def _table(misfit: Misfit, setting: Array, blamed: ArrayLike) -> pd.DataFrame:
    evidence, found = misfit.evidence, misfit.evidence.found
    response, condition = np.divmod(evidence.cells, len(found.conditions))
    own, other = np.sqrt(np.diag(misfit.measured)), misfit.stderr(setting[None])[0]
    predicted = evidence.values(setting[None])[0]
    columns = {
        "observed": evidence.observed,
        "stderr": own,
        "predicted": predicted,
        "metamodel_stderr": other,
        "score": (evidence.observed - predicted) / np.hypot(own, other),
        "at_odds": np.isin(range(len(own)), blamed),
    }
    places = found.conditions[condition][:, found.known]
    names = pd.Index(np.array(found.responses, object)[response], name="response")
    return evidence.space.only(found.known).table(places, columns).set_axis(names)


def _in_words(table: pd.DataFrame, suspects: list[Array], where: str) -> list[str]:
    def named(cells: Array) -> str:
        row = table.iloc[cells[0]]
        condition = listed(f"{k} = {label_text(v)}" for k, v in row.iloc[:-FIGURES].items())
        return f"{row.name}{f' at {condition}' * bool(condition and len(cells) == 1)}"

    names = listed(map(named, suspects))
    if not suspects:
        worst = listed(dict.fromkeys(table.index[table.at_odds]))
        return [f"Several are at odds, most of all those of {worst}.", f"{where}."]
    if len(suspects) > 1:
        return [f"Those of {names} conflict: without any one of them, the rest agree.", f"{where}."]
    if len(suspects[0]) > 1:
        return [f"Those of {names} are at odds.", f"{where}."]
    row = table.iloc[suspects[0][0]]
    gives = f"{where}, which gives {number(row.predicted)} for it."
    return [f"That of {names}, {number(row.observed)}, is at odds.", gives]
