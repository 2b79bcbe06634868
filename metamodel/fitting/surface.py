"""The Surface: the most accurate metamodel, which has no short formula."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from metamodel.estimation import saving
from metamodel.estimation.kriging.blend import Blend
from metamodel.estimation.kriging.blend_records import blend_record
from metamodel.estimation.kriging.process import KNOTS, MOST_EXACT_POINTS
from metamodel.questions.accuracy import Accuracy, accuracy_of
from metamodel.questions.metamodel import Metamodel
from metamodel.support import cells
from metamodel.support.document import Bullets, Paragraph, Section, Tabular
from metamodel.support.formatting import listed
from metamodel.support.plain_text import plain


@dataclass(frozen=True, eq=False, repr=False)
class Surface(Metamodel):
    """A blend of kriging and of formulas that kriging corrects. It answers as a `Fit` does.

    Examples
    --------
    >>> surface = mm.surface(mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait"))
    >>> round(surface.predict(0.5), 1)
    1.0
    """

    blend: Blend
    """Internal: the members and their weights."""
    seed: int = 0
    """Internal: of the draws behind the intervals of an optimum."""

    @property
    def predictor(self) -> Blend:
        """Internal: what the questions are put to."""
        return self.blend

    @property
    def _seed(self) -> int:
        return self.seed

    @cached_property
    def accuracy(self) -> Accuracy:
        """How far the surface is from the simulator, over the region."""
        blend = self.blend
        return accuracy_of(blend.values(blend.posterior.x), blend.posterior, blend.soundness)

    @property
    def members(self) -> pd.DataFrame:
        """A row for each part of the blend: its `trend`, its `scale` and its `weight`."""
        weights = self.blend.weighting.weights
        parts = [
            (each.trend_name + ", uncorrected" * each.is_bare, each.data.link.name)
            for each in self.blend.members
        ]
        table = pd.DataFrame(parts, columns=["trend", "scale"]).assign(weight=weights)[weights > 0]
        return table.sort_values("weight", ascending=False, ignore_index=True)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Sentences on where the intervals, or the surface itself, may not hold."""
        caveat = self.blend.soundness.caveat
        return self.blend.noise.warnings + self.runs.region.warnings + (caveat,) * bool(caveat)

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences that explain what was done."""
        runs, notes = self.runs, list(self.blend.noise.remarks)
        if runs.n_points > MOST_EXACT_POINTS:
            notes.append(
                f"With {runs.n_points:,} design points the kriging is approximate: all of them "
                f"inform it, but it can bend only as finely as about {KNOTS} of them allow."
            )
        space = runs.space
        if held := [name for j, name in enumerate(space.names) if space.low[j] == space.high[j]]:
            notes.append(f"The runs never vary {listed(held)}, so nothing is known of its effect.")
        return tuple(notes)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the surface and its runs as JSON, for `load`.

        Parameters
        ----------
        path : path
            The file to write.

        Returns
        -------
        Path
            The same path.

        Examples
        --------
        >>> import tempfile
        >>> surface = mm.surface(mm.Experiment([1, 2, 3, 4, 5], [2.1, 3.9, 6.1, 7.9, 10.1]))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     mm.load(surface.save(f"{folder}/surface.json"))(2.5) == surface(2.5)
        True
        """
        body = {"seed": self.seed, "surface": blend_record(self.blend)}
        return saving.write("surface", body | {"runs": saving.runs_record(self.runs)}, path)

    def __str__(self) -> str:
        runs = self.runs
        title = f"Surface for {runs.y_name} against {listed(runs.x_names)}, from {runs.size_text}"
        said = [Bullets(self.warnings, "Warning"), Bullets(self.notes, "Note")]
        return plain([Section(title, [Paragraph(str(self.accuracy)), members_table(self), *said])])


def members_table(surface: Surface) -> Tabular:
    rows = [[*words, cells.percent(weight)] for *words, weight in surface.members.to_numpy()]
    caption = (
        "The surface has no short formula. It is a weighted mean of these parts, each a trend "
        "on the original or the log scale, which kriging corrects unless it may be exact."
    )
    return Tabular(["Trend", "Scale", "Weight"], rows, caption, left=2)
