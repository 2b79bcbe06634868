"""What the samples of a calibration show: separate solutions, and what fixes each input."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from curves.operations import Array
from metamodel.questions.calibration.misfit import Misfit
from metamodel.region import InputSpace
from metamodel.region.uncertain import Uncertain
from metamodel.support.correlation import correlation_of
from metamodel.support.formatting import listed, number, supported

DETERMINED = "determined"
COMBINED = "only in combination"
SEPARATE = "separate values"
LOOSE = "loosely determined"
OPEN = "not determined"
# A gap is a stretch of this share of the samples that is so many times as long as is usual on
# either side of it. Each side has at least the last share.
_WINDOW, _GAP, _LEAST_SHARE = 0.006, 5, 0.02
# As shares of the prior's standard deviation, what is left of a determined input, and a loose one.
_NARROW, _LOOSE = 0.5, 0.8
_PLACES, _LINKED = 24, 0.3
# An interval that ends within this share of its width of the region's edge is cut off by it.
_AT_THE_EDGE = 0.02
# An estimate with less than this share of its prior beyond it is a surprise.
_IN_THE_TAIL = 0.001


class Shown(NamedTuple):
    table: pd.DataFrame
    solutions: pd.DataFrame
    findings: tuple[str, ...]
    warnings: tuple[str, ...] = ()

    @classmethod
    def nearest(cls, box: InputSpace, setting: Array, findings: list[str]) -> "Shown":
        """For when no setting agrees."""
        figures = setting + np.array([[0], [np.nan], [np.nan]])
        table = _table(box, figures, np.full(len(box), "nearest"))
        return cls(table, _solutions(box, figures[None][:0], []), tuple(findings))


def shown_by(
    misfit: Misfit, prior: Uncertain, shares: Array, samples: Array, cloud: Array
) -> Shown:
    """`shares` are the samples as shares of the prior, and `cloud` is a sample of the prior."""
    box, level = prior.box, misfit.level
    # Gaps are sought among the shares, so that those of the prior itself do not count.
    joint = [j for part in prior.parts if len(part.inputs) > 1 for j in part.inputs]
    parts = _parted(shares[:, np.setdiff1d(np.flatnonzero(box.numeric), joint).astype(int)])
    each_solution = np.array([_figures(box, samples[part], level) for part in parts])
    figures = np.vstack([each_solution[0, 0], _figures(box, samples, level)[1:]])
    status, groups = _statuses(misfit, box, samples, cloud)
    apart = each_solution[:, 1].max(axis=0) > each_solution[:, 2].min(axis=0)
    apart |= box.categorical & (np.ptp(each_solution[:, 0], axis=0) > 0)
    status[apart & (status != COMBINED)] = SEPARATE
    tied = np.zeros(len(box), bool)
    for each in misfit.evidence.responses:
        tied[each.columns] |= each.predictor.runs.region.linked.sum(axis=1) > 1
    findings = [
        _combination(box, samples, group, level) for group in groups if not tied[group].any()
    ]
    room = np.minimum(figures[1] - box.low, box.high - figures[2]) / (figures[2] - figures[1])
    cut = listed(box.only((status == DETERMINED) & ~box.discrete & (room < _AT_THE_EDGE)).names)
    outlying = np.abs(np.median(shares, axis=0) - 0.5) > 0.5 - _IN_THE_TAIL
    surprising = listed(box.only(outlying & prior.varied & ~np.isin(range(len(box)), joint)).names)
    warnings = [
        f"The samples of {cut} crowd against the edge of the region, and the truth may lie beyond "
        "it. Make runs further out." * bool(cut),
        f"The measurements put {surprising} far out in the tail of the prior. Check both."
        * bool(surprising),
    ]
    solutions = _solutions(box, each_solution, [len(part) / len(samples) for part in parts])
    table = _table(box, figures, status)
    return Shown(table, solutions, tuple(filter(None, findings)), tuple(filter(None, warnings)))


def _figures(box: InputSpace, samples: Array, level: float) -> Array:
    """Rows of estimates, and of lower and upper ends. A category has its likeliest label alone."""
    figures = np.quantile(samples, 0.5 + level * np.array([0, -0.5, 0.5]), 0, method="nearest")
    for j in np.flatnonzero(box.categorical):
        figures[:, j] = np.bincount(samples[:, j].astype(int)).argmax(), np.nan, np.nan
    return figures


def _table(box: InputSpace, figures: Array, status: Array) -> pd.DataFrame:
    sought = box.high > box.low
    estimates = [box.decode(j, value) for j, value in enumerate(figures[0]) if sought[j]]
    lower, upper = figures[1:, sought]
    columns = {"estimate": estimates, "lower": lower, "upper": upper, "status": status[sought]}
    return pd.DataFrame(columns, pd.Index(box.only(sought).names, name="input"))


def _solutions(box: InputSpace, figures: Array, chances: list[float]) -> pd.DataFrame:
    sought = box.high > box.low
    columns: dict[str, Array] = {}
    for j in np.flatnonzero(box.numeric):
        name = box.names[j]
        columns |= {f"{name}_lower": figures[:, 1, j], f"{name}_upper": figures[:, 2, j]}
    return box.only(sought).typed(figures[:, 0, sought], columns | {"chance": chances})


def _parted(shares: Array, least: float | None = None) -> list[Array]:
    """Sets of rows that gaps part, along an input or a principal axis, with the largest first."""
    least, rows = least or _LEAST_SHARE * len(shares), np.arange(len(shares))
    distinct = np.unique(shares, axis=0)
    window = max(int(_WINDOW * len(distinct)), 8)
    if not shares.size or len(distinct) < 8 * window:
        return [rows]
    axes = np.linalg.svd(distinct - distinct.mean(axis=0), full_matrices=False)[2]
    for axis in np.vstack([np.eye(shares.shape[1]), axes]):
        along = np.sort(distinct @ axis)
        spans = along[window:] - along[:-window]
        edge = max(int(least * len(distinct) / len(rows)), 2 * window)
        places = np.arange(edge, len(spans) - edge + window)
        for place in places[np.argsort(-spans[places])[: 3 * window : window]]:
            usual = max(np.median(spans[: place - window + 1]), np.median(spans[place + 1 :]))
            if spans[place] > _GAP * usual:
                widest = place + np.diff(along[place : place + window + 1]).argmax()
                below = shares @ axis < along[widest : widest + 2].mean()
                sides = [rows[below], rows[~below]]
                parts = [side[each] for side in sides for each in _parted(shares[side], least)]
                return sorted(parts, key=len, reverse=True)
    return [rows]


def _statuses(
    misfit: Misfit, box: InputSpace, samples: Array, cloud: Array
) -> tuple[Array, list[list[int]]]:
    """How each input is fixed, and the groups that are fixed only together."""
    status, spread = np.full(len(box), OPEN, object), cloud.std(axis=0)
    groups: list[list[int]] = []
    if len(numbers := np.flatnonzero(box.numeric & (np.ptp(cloud, axis=0) > 0))):
        status[numbers], groups = _of_numbers(misfit, samples, spread, numbers)
    for j in np.flatnonzero(box.categorical):
        after, before = (
            1 - np.bincount(e[:, j].astype(int)).max() / len(e) for e in (samples, cloud)
        )
        loose = LOOSE if after < _LOOSE * before else OPEN
        status[j] = DETERMINED if after <= 1 - misfit.level else loose
    return status, groups


def _of_numbers(
    misfit: Misfit, samples: Array, spread: Array, numbers: Array
) -> tuple[list[str], list[list[int]]]:
    """In units of the prior's `spread`, the slopes of the whitened misses give the information
    that the measurements hold, with no help from the ends of the ranges.
    """
    evidence, places, size = misfit.evidence, samples[:: len(samples) // _PLACES], len(numbers)
    steps = np.vstack([np.zeros(len(spread)), 1e-3 * np.diag(spread)[numbers]])
    values = evidence.values(np.vstack(list(places[:, None] + steps))) @ misfit.whitening
    values = values.reshape(len(places), size + 1, -1)
    slopes = np.nan_to_num(values[:, 1:] - values[:, :1]) / 1e-3
    information = slopes @ slopes.swapaxes(1, 2)
    sizes = np.einsum("pii->pi", information)
    covariance = np.linalg.inv(information + (0.01 + 1e-12 * sizes.max()) * np.eye(size))
    variances = np.einsum("pii->pi", covariance)
    own, given_others = np.sqrt(np.median([variances, 1 / (sizes + 0.01)], axis=1))
    left = samples[:, numbers].std(axis=0) / spread[numbers]
    sd = np.sqrt(variances)
    related = np.median(np.abs(covariance / sd[:, None] / sd[..., None]), axis=0) > _LINKED
    combined = (own > _NARROW) & (given_others < _NARROW) & (own > 2 * given_others)
    kinds = np.select(
        [combined, left < _NARROW, left < _LOOSE], [COMBINED, DETERMINED, LOOSE], OPEN
    )
    labels = scipy.sparse.csgraph.connected_components(related & np.outer(combined, combined))[1]
    groups = [numbers[labels == label].tolist() for label in np.unique(labels[combined])]
    return kinds.tolist(), groups


def _combination(space: InputSpace, samples: Array, group: list[int], level: float) -> str:
    """The sum, or the product of powers, that varies least, with its interval. Empty if none is."""
    rows, names = samples[:, group], [space.names[j] for j in group]
    trials = []
    for in_logs in [False, True][: 1 + bool((rows > 0).all())]:
        columns = np.log(rows) if in_logs else rows
        sizes, directions = np.linalg.eigh(correlation_of(columns - columns.mean(axis=0)))
        weights = directions[:, 0] / columns.std(axis=0)
        weights = np.array([float(f"{each:.2g}") for each in weights / weights[0]])
        # A round weight reads better, and is kept if it fits nearly as well.
        spreads = [(columns @ each).std() for each in (weights, (2 * weights).round() / 2)]
        weights = (2 * weights).round() / 2 if spreads[1] < 1.1 * spreads[0] else weights
        trials.append((sizes[0], in_logs, weights, columns @ weights))
    size, in_logs, weights, values = min(trials, key=lambda trial: trial[0])
    if len(group) < 2 or size > _NARROW**2:
        return ""
    text = names[0]
    for name, weight in zip(names[1:], weights[1:], strict=True):
        factor = number(abs(weight)) * bool(abs(weight) != 1)
        if weight and in_logs:
            text += ("*" if weight > 0 else "/") + name + f"^{factor}" * bool(factor)
        elif weight:
            text += (" + " if weight > 0 else " - ") + f"{factor}*" * bool(factor) + name
    ends = np.quantile(np.exp(values) if in_logs else values, [(1 - level) / 2, (1 + level) / 2])
    return (
        f"Of those, {text} lies between "
        f"{' and '.join(supported(end, np.ptp(ends)) for end in ends)}."
    )
