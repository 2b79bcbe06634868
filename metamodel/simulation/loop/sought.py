"""The SoughtSetting: what `seek` found, how it got there, and what else is as good."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from curves.operations import Array
from metamodel.data import Experiment
from metamodel.designs.seeking.surroundings import Surroundings
from metamodel.questions.best_setting import BestSetting, setting_blocks
from metamodel.support import cells
from metamodel.support.document import Block, Paragraph, Tabular
from metamodel.support.formatting import counted, listed, number
from metamodel.support.plain_text import plain

# More runs are worth making if this share of the objective, and of the gain so far, is left to win.
_WORTHWHILE = 0.01


class Step(NamedTuple):
    """A batch of runs, and the setting that was believed best after it."""

    action: str
    runs_used: int
    estimate: float
    stderr: float
    leader: Array


@dataclass(frozen=True, eq=False, repr=False)
class SoughtSetting(BestSetting):
    """The setting that `seek` chose. It has all that a `BestSetting` has, such as `inputs`.

    The estimates and intervals of `objective` and `limits` come from fresh runs alone.

    Attributes
    ----------
    runs : Experiment
        All the runs that gave a result, for the first output that the goal or a limit names.
    table : data frame
        A row for each of those runs: its inputs, its `replication`, and each output that is named.
    runs_used, fresh_runs : int
        All the runs that were made, failed ones too; and those that measured the winner.

    Examples
    --------
    >>> best = mm.seek(lambda x, rng: (x - 2) ** 2, (0, 5), minimise="y", budget=30, seed=1)
    >>> round(best.inputs["x"], 1), best.runs_used, best.more_runs_may_pay
    (2.0, 30, False)
    """

    runs: Experiment
    table: pd.DataFrame
    runs_used: int
    fresh_runs: int
    steps: tuple[Step, ...]
    """Internal: the batches."""
    around: Surroundings
    """Internal: the other settings."""

    @property
    def history(self) -> pd.DataFrame:
        """A row for each batch: the setting then believed best, its `estimate`, and `runs_used`."""
        *columns, leaders = zip(*self.steps, strict=True)
        named = dict(zip(Step._fields, columns, strict=False))
        table = self.around.space.table(np.array(leaders), named)
        return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="round"))

    @property
    def ties(self) -> pd.DataFrame:
        """Other settings that are as good within the noise, and how much each seems `worse_by`."""
        return self.around.space.table(self.around.ties, {"worse_by": self.around.gaps})

    @property
    def hardly_matter(self) -> tuple[str, ...]:
        """The inputs that can be moved over their whole range from here, to no notable effect."""
        return self.around.slight

    @property
    def expected_gain(self) -> float:
        """How much better the very best setting is expected to be, in the objective's units."""
        return self.around.room

    @property
    def more_runs_may_pay(self) -> bool:
        """Whether the limits are unconfirmed, or `expected_gain` is over 1% of the objective."""
        size = max(abs(self.readings[0].estimate), self.around.gain)
        return not self.feasible or self.expected_gain > _WORTHWHILE * size > 0

    @property
    def advice(self) -> str:
        """In words, whether more runs would be likely to pay."""
        if not self.feasible:
            if self.within_doubt:
                return "More runs may settle whether the limits can be met. Raise the budget."
            return (
                "More runs will hardly help, unless the limits are eased or the region is widened."
            )
        better = "lower" if self.goal == "minimise" else "higher"
        name = "the " * self.formula_goal + self.titles[0]
        gain = f"{name} is expected to be {number(self.expected_gain, 2)} {better}"
        if self.more_runs_may_pay:
            return f"More runs may pay: at the very best setting, {gain}."
        return f"More runs are unlikely to pay: even at the very best setting, {gain}."

    @property
    def _none_meets(self) -> str:
        return "No setting was shown to meet the limits"

    @property
    def basis(self) -> str:
        """Internal: where the figures come from."""
        chances = " A limit's chance also counts the earlier runs nearby." * bool(self.readings[1:])
        return (
            f"The estimates come from {counted(self.fresh_runs, 'fresh run')} at this setting, "
            f"the last of {self.runs_used:,}, so the luck of the choice is not in them.{chances}"
        )

    @property
    def slight_text(self) -> str:
        """Internal: `hardly_matter` in words."""
        if not (names := self.hardly_matter):
            return ""
        return f"Near this setting, {listed(names, 30)} hardly matter{'s' * (len(names) == 1)}."

    @property
    def ties_blocks(self) -> list[Block]:
        """Internal: `ties` in words and as a table."""
        around, space = self.around, self.around.space
        if not len(around.ties):
            return [Paragraph("No clearly different setting was found to be as good.")]
        shown = [j for j, name in enumerate(space.names) if name not in around.slight]
        rows = [
            [*(space.texts(space.rounded(tie))[j] for j in shown), cells.signed(number(gap, 2))]
            for tie, gap in zip(around.ties, around.gaps, strict=True)
        ]
        header = [*(space.names[j] for j in shown), "Worse by"]
        return [
            Paragraph("These settings are as good within the noise:"),
            Tabular(header, rows, left=0),
        ]

    @property
    def text(self) -> str:
        """Internal: all but the warnings."""
        words = filter(None, [self.basis, self.slight_text, self.advice])
        ties = self.ties_blocks if self.feasible else []
        return plain([*setting_blocks(self), *map(Paragraph, words), *ties])

    def __str__(self) -> str:
        return "\n".join([self.text, *(f"Warning: {text}" for text in self.warnings)])
