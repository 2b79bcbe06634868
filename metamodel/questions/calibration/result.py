"""The Calibration: what `calibrate` found."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from metamodel.questions.calibration.agreement import FIGURES, RISK
from metamodel.questions.calibration.determination import COMBINED, DETERMINED, LOOSE, OPEN
from metamodel.region import InputSpace, label_text
from metamodel.support import cells
from metamodel.support.document import Block, Bullets, Folded, Paragraph, Tabular
from metamodel.support.formatting import listed, number, percent
from metamodel.support.immutable import Result
from metamodel.support.plain_text import plain

_MOST_ROWS = 12


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Result):
    """The inputs that agree with measurements of the real system.

    Attributes
    ----------
    table : data frame
        By input, its `estimate`, `lower` and `upper`, and its `status` in words. A category has its
        likeliest label, and no interval.
    samples : data frame
        Settings in proportion to their chances. Give them to `propagate` or `optimise` as
        `uncertain`, or to `next_runs` as `near`.
    solutions : data frame
        A row for each separate solution, likeliest first: the inputs, their intervals in
        `NAME_lower` and `NAME_upper`, and its `chance`. The estimates of `table` are the first's.
    measurements : data frame
        By response, and for each condition: the `observed` mean and its `stderr`, what is
        `predicted` at the nearest setting and its `metamodel_stderr`, the miss in standard errors
        as a `score`, and whether the measurement is `at_odds`. A standard error that rests on few
        observations is widened, so that it gives the interval of a t.
    pvalue : float
        Of the misses at the nearest setting. Below 0.01, the result is not `plausible`.
    correlation : data frame
        Between the errors of the metamodels, by response.
    level : float
        The confidence of the intervals.
    notes, warnings : tuple of str
        What was assumed, and doubts about the answer.

    Examples
    --------
    >>> line = mm.fit(mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]), "linear")
    >>> found = mm.calibrate(line, observed={"y": (20, 0.1)})
    >>> found.plausible, found.at_odds
    (False, ('y',))
    """

    table: pd.DataFrame
    samples: pd.DataFrame
    solutions: pd.DataFrame
    measurements: pd.DataFrame
    pvalue: float
    correlation: pd.DataFrame
    level: float
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    findings: tuple[str, ...]
    """Internal: sentences on the combinations that are determined, or on what is at odds."""
    box: InputSpace
    """Internal: the region of the inputs that were sought."""
    places: pd.DataFrame
    """Internal: samples of all the inputs, with the conditions and the held values."""

    @property
    def plausible(self) -> bool:
        """Whether any setting agrees. If none does, `table` has the nearest, with no intervals."""
        return self.pvalue >= RISK

    @property
    def at_odds(self) -> tuple[str, ...]:
        """The responses whose measurements keep every setting from agreeing."""
        return tuple(dict.fromkeys(self.measurements.index[self.measurements.at_odds]))

    @property
    def summary(self) -> str:
        """The answer in words."""
        if not self.plausible:
            return " ".join(["No setting agrees with the measurements.", *self.findings])
        table, sentences = self.table, []
        if (count := len(self.solutions)) > 1:
            sentences.append(f"The measurements allow {count} separate solutions.")
        for status, words in {
            DETERMINED: "determine {}",
            LOOSE: "determine {} only loosely",
            COMBINED: "determine {} only in combination",
            OPEN: "say little or nothing of {}",
        }.items():
            if names := listed(table.index[table.status == status], 30):
                subject = "They" if sentences else "The measurements"
                sentences.append(f"{subject} {words.format(names)}.")
                sentences += self.findings * (status == COMBINED)
        return " ".join(sentences)

    @property
    def blocks(self) -> list[Block]:
        """Internal: all but the notes and the warnings."""
        blocks: list[Block] = [Paragraph(self.summary)]
        interval = f"{number(100 * self.level)}% interval"
        if self.plausible:
            rows = [
                [name, status, *self._cells(name, *row)]
                for name, *row, status in self.table.itertuples()
            ]
            blocks.append(Tabular(["Input", "Status", "Estimate", interval], rows, left=2))
        if len(self.solutions) > 1:
            caption = f"In brackets is the {interval} within each solution."
            rows = [*map(self._solution, self.solutions.to_dict("records"))]
            blocks.append(Tabular(["Solution's chance", *self.box.names], rows, caption))
        return [*blocks, self._measurements]

    def _solution(self, row: dict[str, Any]) -> list[str]:
        texts = [percent(row["chance"])]
        for name, value in zip(self.box.names, row.values(), strict=False):
            ends = row.get(f"{name}_lower"), row.get(f"{name}_upper")
            if None in ends:
                texts.append(label_text(value))
            else:
                texts.append("{} ({})".format(*self._cells(name, value, *ends)))
        return texts

    def _cells(self, name: str, value: Any, lower: Any, upper: Any) -> list[str]:
        if math.isnan(lower):
            chances = self.samples[name].value_counts(normalize=True)
            shares = (f"{label_text(label)} {percent(p)}" for label, p in chances.items())
            return [label_text(value), listed(shares, 4)]
        if name in self.box.integers:
            return [label_text(value), f"{label_text(lower)} to {label_text(upper)}"]
        half = (upper - lower) / 2
        return [cells.supported(value, half), cells.between([lower, upper], half)]

    @property
    def _measurements(self) -> Block:
        table = self.measurements
        rows = [
            [
                name,
                *map(label_text, row[:-FIGURES]),
                *(cells.supported(v, np.hypot(own, other)) for v in (seen, own, predicted, other)),
                cells.fixed(score, 1) + " at odds" * odd,
            ]
            for name, *row in table.itertuples()
            for seen, own, predicted, other, score, odd in [row[-FIGURES:]]
        ]
        figures = ["Measured", "Std. error", "Predicted", "Std. error", "Miss"]
        basis = "The predictions are at the setting that agrees best. A miss is in standard errors."
        listing = Tabular(["Response", *table.columns[:-FIGURES], *figures], rows, basis)
        return Folded("Each measurement", [listing]) if len(rows) > _MOST_ROWS else listing

    def __str__(self) -> str:
        return plain([*self.blocks, Bullets(self.warnings, "Warning"), Bullets(self.notes, "Note")])
