"""The response when its inputs are uncertain, with its variance parted by source."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import FitError, InputError
from curves.operations import Array
from metamodel.estimation.distributions import t_upper
from metamodel.estimation.predictor import Predictor, Uncertainty
from metamodel.questions.points import Held, held_box
from metamodel.questions.quantities import Modelled, doubts
from metamodel.questions.scenarios import within_reach
from metamodel.questions.together import variance_of_run
from metamodel.region import label_text
from metamodel.region.uncertain import Uncertain, in_words
from metamodel.support import cells
from metamodel.support.arguments import check_probability
from metamodel.support.document import Block, Bullets, Paragraph, Tabular
from metamodel.support.formatting import listed, number, percent, supported
from metamodel.support.immutable import Result
from metamodel.support.numerics import quietly
from metamodel.support.plain_text import plain
from metamodel.support.warnings import announce

_SAMPLES, _PLACES, _DRAWS = 2**14, 1024, 600
_PERCENTILES = {"p5": 0.05, "p25": 0.25, "median": 0.5, "p75": 0.75, "p95": 0.95}
# A source with less than this share of the variance of the mean is not worth working on.
_MINOR = 0.2
_SOURCES = {
    "inputs": "The uncertain inputs",
    "metamodel": "The metamodel's error",
    "noise": "The noise of one run",
}


@dataclass(frozen=True, eq=False, repr=False)
class Propagation(Result):
    """The distribution of the mean response over uncertain inputs.

    Attributes
    ----------
    samples : ndarray
        Plausible values of the mean response. They hold the inputs' variation and the metamodel's
        error, but not the noise of a run.
    lower, upper : float
        The range that holds the share `level` of the samples.
    table : data frame
        The `mean`, `sd`, `p5`, `p25`, `median`, `p75` and `p95` that the inputs alone give the
        response. Each has an `estimate`, and `lower` and `upper` for the metamodel's error.
    variance : data frame
        The `variance`, `sd` and `share` of the `inputs`, the `metamodel` and one run's `noise`.
        The noise is NaN where it is not measured, or the response is a percentile or a spread.
    response : str
        Its name.
    uncertain, held : dict
        In words the distribution of each uncertain input, and the values of the others.
    level : float
        The confidence.
    summary, advice : str
        The answer in words, and whether to gather data or to simulate more.
    warnings : tuple of str
        Doubts about the answer.

    Examples
    --------
    >>> line = mm.fit(mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]), "linear")
    >>> line.propagate({"x": "uniform(1, 4)"}).variance["share"].idxmax()
    'inputs'
    """

    response: str
    samples: Array
    lower: float
    upper: float
    table: pd.DataFrame
    variance: pd.DataFrame
    uncertain: dict[str, str]
    held: dict[str, Any]
    level: float
    warnings: tuple[str, ...]

    @property
    def summary(self) -> str:
        ends = self.table.estimate["mean"], self.lower, self.upper
        mean, lower, upper = (supported(each, self.upper - self.lower) for each in ends)
        held = listed(f"{name} = {label_text(value)}" for name, value in self.held.items())
        return (
            f"Over the uncertain inputs{f', at {held}' * bool(held)}, {self.response} averages "
            f"{mean}. With a chance of {number(100 * self.level)}% it lies between {lower} and "
            f"{upper}."
        )

    @property
    def advice(self) -> str:
        inputs, own = self.variance.variance[:2]
        if not inputs + own:
            return f"Neither the inputs nor the metamodel leave {self.response} in doubt."
        gather = f"gather data on {listed(self.uncertain)}"
        if (share := inputs / (inputs + own)) > 1 - _MINOR:
            return (
                f"The inputs cause most of that spread. To narrow it, {gather}: more runs would "
                "hardly help."
            )
        if share < _MINOR:
            return "The metamodel's error causes most of that spread. To narrow it, make more runs."
        return (
            f"The inputs and the metamodel both matter. To narrow it, {gather} and make more runs."
        )

    @property
    def blocks(self) -> list[Block]:
        """Internal: all but the warnings."""
        rows = [
            [name, cells.supported(value, error), cells.between(ends, error)]
            for name, value, *ends in self.table.itertuples()
            for error in [max((ends[1] - ends[0]) / 4, 1e-2 * self.table.estimate["sd"])]
        ]
        caption = f"With {in_words(self.uncertain)}. The intervals are for the metamodel's error."
        header = [self.response, "Estimate", f"{number(100 * self.level)}% interval"]
        parts = [
            [_SOURCES[name], cells.number(sd), percent(share)]
            for name, _, sd, share in self.variance.dropna().itertuples()
        ]
        return [
            Paragraph(f"{self.summary} {self.advice}"),
            Tabular(header, rows, caption),
            Tabular(["Source", "Standard deviation", "Share of the variance"], parts),
        ]

    def __str__(self) -> str:
        return plain([*self.blocks, Bullets(self.warnings, "Warning")])


@quietly
def propagate(predictor: Predictor, given: Any, hold: Held | None, level: float) -> Propagation:
    check_probability("level", level)
    name, box = predictor.runs.y_name, held_box(predictor.runs.space, hold)
    if pole := predictor.soundness.pole:
        raise FitError(f"{pole} Its variance has no bound. Choose another curve.")
    uncertain, response = Uncertain.of(box, given, hold or ()), Modelled.on(box, name, predictor)
    if not uncertain.parts:
        raise InputError("Give a distribution to at least one input, or else ask for a prediction.")
    if loose := box.only(~uncertain.varied & (box.high > box.low)).names:
        raise InputError(
            "Every input needs a distribution or a held value, but both are missing for "
            f"{listed(loose, 30)}."
        )
    points, luck = uncertain.sample(_SAMPLES, 1)
    usable, warnings = within_reach(box, points, [response])
    points, luck = box.nearest(points)[usable], luck[usable, 0]
    warnings += doubts([response], points[:1])
    values, error = predictor.values(points), predictor.uncertainty((points, 1.0))
    moves = error.reach(error.widening * t_upper(error.df, luck))
    if (open_ := ~np.isfinite(values + moves)).any():
        raise FitError(
            f"The runs do not determine {name} at {box.place(points[open_.argmax()])}, so it has "
            "no distribution. Make more runs, or choose another curve."
        )
    samples = predictor.possible.moved(values, error.stderr, moves)
    noise = variance_of_run(predictor, points[:_PLACES]).mean()
    parts = np.array(
        [
            values.var(),
            np.mean(error.stderr**2),
            noise if predictor.runs.feature.averages else math.nan,
        ]
    )
    variance = {"variance": parts, "sd": np.sqrt(parts), "share": parts / (np.nansum(parts) or 1)}
    announce(warnings)
    return Propagation(
        name,
        samples,
        float(np.quantile(samples, (1 - level) / 2)),
        float(np.quantile(samples, (1 + level) / 2)),
        _table(predictor, points, values, level),
        pd.DataFrame(variance, pd.Index([*_SOURCES], name="source")),
        uncertain.texts,
        box.only(~uncertain.varied).plain(box.low[~uncertain.varied]),
        level,
        tuple(warnings),
    )


def _table(predictor: Predictor, points: Array, values: Array, level: float) -> pd.DataFrame:
    def figures(rows: Array) -> Array:
        return np.array(
            [rows.mean(-1), rows.std(-1), *np.quantile(rows, [*_PERCENTILES.values()], -1)]
        )

    few, errors = (
        values[None, :_PLACES],
        predictor.draws(points[:_PLACES], _DRAWS, np.random.default_rng(0)),
    )
    half = np.nan_to_num(
        np.quantile(np.abs(figures(few + errors) - figures(few)), level, axis=1), nan=np.inf
    )
    found, error = (
        figures(values),
        Uncertainty(half / t_upper(np.inf, (1 - level) / 2), half + np.inf),
    )
    ends = np.column_stack([found, *error.ends(predictor.possible, found, half)])
    ends[1] = (found[1] + half[1] * np.array([0, -1, 1])).clip(0)
    index = pd.Index(["mean", "sd", *_PERCENTILES], name="figure")
    return pd.DataFrame(ends, index, ["estimate", "lower", "upper"])
