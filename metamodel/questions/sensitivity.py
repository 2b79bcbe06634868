"""Which inputs matter: Sobol's indices of a metamodel, for inputs that vary independently.

A and B are samples of the region, and A_u is A with the inputs u taken from B. With V the
variance of f, the share that u explains is mean(f(B)·(f(A_u) − f(A)))/V, and the share in which
it has any part is mean((f(A) − f(A_u))²)/2V. A pair's interaction is what the two explain
together less what each explains alone.

An interval reaches as far to either side as plausible true responses, and the error of sampling,
move the index. Percentiles would not do: error can only raise an index that is truly zero.
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from curves.errors import FitError, InputError
from curves.operations import Array
from metamodel.estimation.distributions import t_upper
from metamodel.estimation.predictor import Predictor
from metamodel.questions.scenarios import within_reach
from metamodel.region import InputSpace, Region
from metamodel.region.cuts import largest_box
from metamodel.region.uncertain import Uncertain, in_words
from metamodel.support.arguments import check_probability
from metamodel.support.document import Block, Tabular
from metamodel.support.formatting import listed, number
from metamodel.support.numerics import norms, quietly
from metamodel.support.warnings import announce

_DRAWS, _CHECKED = 400, 8192
# Independent scramblings of Sobol's sequence, whose spread is the error of sampling.
_SCRAMBLINGS = 8
_POINTS_FOR_DRAWS = 2000
# Sampling stops once its margin is this small, or this share of the metamodel's own.
_FINE, _MINOR = 0.001, 0.4
_MOST_WORK, _POINTS_ALLOWED = 2 * 10**7, (2**15, 2**19)
_PAIRS_KEPT, _INPUTS_PAIRED, _ROWS_FOR_PAIRS = 5, 12, 32
_LEAST_INTERACTION = 0.001
# Smoothing flattens peaks and corners, so a surface's error goes with the response, as its draws do
# not. On known responses the intervals need this much more room to hold their level.
_SMOOTHED = 1.4


@dataclass(frozen=True)
class _Scheme:
    """Saltelli's samples: A, B, then A_u for each input and for each of `pairs`."""

    predictor: Predictor
    region: Region
    uncertain: Uncertain
    # Whether each two inputs are varied only together.
    linked: Array
    pairs: tuple[tuple[int, int], ...] = ()

    @property
    def box(self) -> InputSpace:
        return self.region.space

    def __len__(self) -> int:
        return 2 + len(self.box) + len(self.pairs)

    def points(self, shares: Array) -> Array:
        """From rows of the shares of A and B, one sample after another."""
        first, second = (
            self.region.filled(self.box.nearest(self.uncertain.at(half)), int(half[0, 0] * 2**32))
            for half in (shares[:, ::2], shares[:, 1::2])
        )
        alone = self.linked
        swaps = [*alone, *(alone[i] | alone[j] for i, j in self.pairs)]
        return np.vstack([first, second, *(np.where(swap, second, first) for swap in swaps)])

    def values(self, shares: Array) -> Array:
        """As (samples, rows)."""
        points = self.points(shares)
        values = self.predictor.values(points)
        if not (defined := np.isfinite(values)).all():
            raise FitError(
                f"The metamodel is undefined at {self.box.place(points[defined.argmin()])}, "
                "so it has no sensitivity indices. Choose another curve."
            )
        return values.reshape(len(self), -1)

    def indices(self, values: Array) -> Array:
        """From (responses, samples, rows), a row of mains, totals and interactions for each."""
        samples, count = values.swapaxes(0, 1) / (np.abs(values).max() or 1.0), len(self.box)
        given = {"f_A": samples[0], "f_B": samples[1], "f_AB": samples[2:]}
        found = scipy.stats.sobol_indices(func=given, n=values.shape[-1])
        closed, total = np.reshape([found.first_order, found.total_order], (2, len(values), -1))
        first, second = np.array(self.pairs, int).reshape(-1, 2).T
        together = closed[:, count:] - closed[:, first] - closed[:, second]
        return np.hstack([closed[:, :count], total[:, :count], together])


@quietly
def sensitivity(predictor: Predictor, level: float, seed: int, given: Any = None) -> pd.DataFrame:
    check_probability("level", level)
    runs, soundness = predictor.runs, predictor.soundness
    if soundness.pole:
        raise FitError(
            f"{soundness.pole} Its variance has no bound, so it has no sensitivity indices. "
            "Choose another curve."
        )
    (region, doubts), rng = _sampled_region(predictor), np.random.default_rng(seed)
    box, warnings = region.space, [*filter(None, [soundness.swing]), *doubts]
    seeds = rng.integers(2**32, size=_SCRAMBLINGS).tolist()
    engines = [scipy.stats.qmc.Sobol(2 * len(box), seed=each) for each in seeds]
    uncertain, linked = Uncertain.of(box, given), region.linked
    if uncertain.parts:
        warnings += within_reach(box, uncertain.sample(_CHECKED)[0], [])[1]
        uncertain, linked, told = _independent(uncertain, linked)
        warnings += told
    scheme, count = _Scheme(predictor, region, uncertain, linked), len(box)
    shares = engines[0].random(2 ** max(7, int(math.log2(_POINTS_FOR_DRAWS / len(scheme)))))
    values, varying = scheme.values(shares), box.high > box.low
    # The share of inputs that move together could belong to any one of them.
    alone, clear = linked.sum(axis=1) == 1, varying
    if np.ptp(values) <= 1e-12 * np.abs(values).max() or not np.ptp(runs.mean):
        warnings.append(f"The metamodel of {runs.y_name} is constant, so no input matters to it.")
        # Noise may hide effects, and they could be shared among the inputs in any way.
        estimate, half = np.zeros(2 * count), np.tile(varying * float((runs.sd > 0).any()), 2)
    elif linked[varying][:, varying].all():
        estimate, half = np.tile(varying * 1.0, 2), np.zeros(2 * count)
    else:
        scheme = replace(scheme, pairs=_leading_pairs(scheme, shares, values))
        own, clear = _own_margin(scheme, shares, level, rng)
        if np.isinf(own).any():
            warnings.append(
                "The runs do not determine the metamodel everywhere in the region, so each index "
                "could be anything from 0 to 1."
            )
        estimate, error = _sampled(scheme, [engine.reset() for engine in engines], own, level)
        half = np.hypot(own, error) if clear.any() else np.where(own > 0, np.inf, 0.0)
        if not clear.any() and np.isfinite(own).all():
            warnings.append(f"The runs do not show that any input matters to {runs.y_name}.")
    announce(warnings)
    table = _table(scheme, estimate, half, alone & clear)
    table.attrs |= {"level": level, "region": str(box), "warnings": warnings}
    table.attrs |= {"uncertain": uncertain.texts} if uncertain.parts else {}
    return table


def _independent(uncertain: Uncertain, linked: Array) -> tuple[Uncertain, Array, list[str]]:
    """The columns of one table are linked, unless their ranks show no dependence."""
    box, warnings = uncertain.box, []
    for part in [each for each in uncertain.parts if len(each.inputs) > 1]:
        names = listed(box.names[j] for j in part.inputs)
        told = f"Sobol's indices need independent inputs, and {names} come from one table."
        if not part.dependent:
            uncertain = uncertain.apart(part)
            warnings.append(f"{told} It shows no dependence, so they are varied independently.")
            continue
        group = linked[part.inputs].max(axis=0)
        if group[box.high > box.low].all():
            raise InputError(
                f"{told} They depend on each other there, so none has a share of its own. "
                "`propagate` allows for dependence. To ignore it, give each a distribution."
            )
        linked = linked | np.outer(group, group)
        warnings.append(f"{told} They are varied together, and each shows their joint share.")
    return uncertain, linked, warnings


def _sampled_region(predictor: Predictor) -> tuple[Region, list[str]]:
    """Where each input, or group of linked ones, can vary on its own, and any warnings."""
    runs, soundness, region = predictor.runs, predictor.soundness, predictor.runs.region
    sampled = Region(runs.space, runs.inputs, region.ties, region.label_pairs)
    warnings = list(region.warnings)
    if sampled.restrictions:
        warnings.append(
            "Inputs that move together are varied together, and each shows their joint share."
        )
    elif cuts := [each for each in soundness.cuts if each not in region.label_ranges]:
        if (box := largest_box(cuts, runs.inputs)) is None:
            raise FitError(
                f"{soundness.caveat} The inputs cannot vary independently there, as "
                "sensitivity indices need. Fit on inputs that can, such as a ratio of two of these."
            )
        return Region(box, runs.inputs), [
            *warnings,
            "The inputs move together in the runs, and the metamodel is sound only where the runs "
            f"are. The indices are for the largest box within that part: {box}.",
        ]
    if (pairs := region.correlated) or region.cuts:
        finding = f": {listed(pairs, 3)}" if pairs else ", which leave a part of the region empty"
        warnings.append(
            f"The inputs move together in the runs{finding}. The indices take the inputs to be "
            "independent, so they rest on combinations that were never run, and may mislead."
        )
    return sampled, warnings


def _leading_pairs(scheme: _Scheme, shares: Array, values: Array) -> tuple[tuple[int, int], ...]:
    """By their mixed differences, which vanish for two inputs that only add up."""
    values = values / np.abs(values).max()
    effects = ((values[2:] - values[0]) ** 2).mean(axis=1)
    leaders = np.sort(np.argsort(-effects)[:_INPUTS_PAIRED]).tolist()
    pairs = tuple(p for p in itertools.combinations(leaders, 2) if not scheme.linked[p])
    rows = shares if len(pairs) <= _PAIRS_KEPT else shares[:_ROWS_FOR_PAIRS]
    few = replace(scheme, pairs=pairs).values(rows)
    few /= np.abs(few).max() or 1.0
    first, second = np.array(pairs, int).reshape(-1, 2).T + 2
    sizes = ((few[2 + len(scheme.box) :] - few[first] - few[second] + few[0]) ** 2).mean(axis=1)
    return tuple(pairs[k] for k in np.argsort(-sizes)[:_PAIRS_KEPT] if sizes[k] > 1e-24)


def _own_margin(
    scheme: _Scheme, shares: Array, level: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """How far the metamodel's uncertainty moves each index, and which inputs clearly matter.

    An input does not, if the metamodel's error alone could make as much of a change in it.
    """
    values, count = scheme.values(shares)[None], len(scheme.box)
    errors = scheme.predictor.draws(scheme.points(shares), _DRAWS, rng)
    base, errors = scheme.indices(values), errors.reshape(_DRAWS, len(scheme), -1)
    if not np.isfinite(errors).all():
        return np.full(base.size, np.inf), np.zeros(count, bool)
    margin = np.quantile(np.abs(scheme.indices(values + errors) - base), level, axis=0)
    effects, by_error = (norms(v[:, 2 : 2 + count] - v[:, :1]) for v in (values, errors))
    room = _SMOOTHED if scheme.predictor.cost > 1 else 1.0
    return room * margin, effects[0] > np.quantile(by_error, level, axis=0)


def _sampled(scheme: _Scheme, engines: list, own: Array, level: float) -> tuple[Array, Array]:
    """The indices and the margin of their sampling, from a sample that doubles while that pays."""
    allowed = np.clip(_MOST_WORK / scheme.predictor.cost, *_POINTS_ALLOWED)
    values = np.empty((len(engines), len(scheme), 0))
    while True:
        more = [scheme.values(engine.random(values.shape[-1] or 256)) for engine in engines]
        values = np.concatenate([values, more], axis=-1)
        stderr = scheme.indices(values).std(axis=0, ddof=1) / math.sqrt(len(engines))
        margin = stderr * t_upper(len(engines) - 1, (1 - level) / 2)
        enough = np.maximum(_FINE, _MINOR * np.minimum(own, 0.05))
        if 2 * values.size > allowed or (margin <= enough).all():
            return scheme.indices(np.hstack(list(values))[None])[0], margin


def _table(scheme: _Scheme, estimate: Array, half: Array, sure: Array) -> pd.DataFrame:
    names, count = scheme.box.names, len(scheme.box)
    rows = np.column_stack([estimate, estimate - half, estimate + half]).clip(0, 1)
    main, total, together = np.split(rows, [count, 2 * count])
    # A main index is part of the total, though sampling may put it a little above.
    main[:, 0] = np.minimum(main[:, 0], total[:, 0])
    main[:, 1] = np.minimum(main[:, 1], main[:, 0])
    main[~sure, 1] = total[~sure, 1] = 0
    columns = [f"{kind}{end}" for kind in ("main", "total") for end in ("", "_lower", "_upper")]
    table = pd.DataFrame(np.hstack([main, total]), pd.Index(names, name="input"), columns)
    # Plain records, as pandas cannot join tables that have a table among their attrs.
    ranked = sorted(zip(together.tolist(), scheme.pairs, strict=True), reverse=True)
    table.attrs["interactions"] = [
        {"first": names[i], "second": names[j], "share": share, "lower": lower, "upper": upper}
        for (share, lower, upper), (i, j) in ranked
        if share >= _LEAST_INTERACTION
    ]
    return table


def sensitivity_blocks(table: pd.DataFrame, response: str) -> list[Block]:
    def cells(share: float, lower: float, upper: float) -> list[str]:
        return [f"{100 * share:.1f}%", f"{100 * lower:.1f} to {100 * upper:.1f}"]

    interval = f"{number(100 * table.attrs['level'])}% interval"
    ordered = table.sort_values("total", ascending=False, kind="stable")
    rows = [[name, *cells(*row[:3]), *cells(*row[3:])] for name, *row in ordered.itertuples()]
    sampled, texts = f"{table.attrs['region']}, each uniformly", table.attrs.get("uncertain")
    if texts:
        sampled = in_words(dict.fromkeys(table.index, "uniform over the region") | texts)
    caption = (
        f"Sobol's shares of the variance of {response}, with {sampled}. The main share is what an "
        "input explains alone, and the total adds its interactions. "
        "The intervals carry the metamodel's own uncertainty."
    )
    blocks: list[Block] = [Tabular(["Input", "Main", interval, "Total", interval], rows, caption)]
    if pairs := [list(each.values()) for each in table.attrs["interactions"]]:
        rows = [[f"{first} with {second}", *cells(*rest)] for first, second, *rest in pairs]
        blocks.append(Tabular(["Interaction", "Share", interval], rows))
    return blocks
