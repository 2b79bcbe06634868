"""The Outcome of the loop: what it found, why it stopped, and what each round did."""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from metamodel.data import Experiment
from metamodel.selection import Ranking
from metamodel.support.formatting import text_table
from metamodel.support.immutable import Result
from metamodel.validation.unseen_data import FreshRuns

_ROUNDS_SHOWN = 12


class Round(NamedTuple):
    """What a round did, and how things stood after it."""

    action: str
    points: int
    runs_used: int
    curve: str
    verdict: str
    error_bound: float
    absolute_error_bound: float
    # At most 1 if the tolerance is met, whichever of its parts applies at each point.
    bound_over_tolerance: float


@dataclass(frozen=True, eq=False, repr=False)
class Outcome(Result):
    """`stopped` is "verdict" if the loop reached a conclusion, good or bad, or else "budget".

    `runs_used` counts failed runs and those of the `confirmation` too, which are not in `runs`.
    `warnings` are about both.
    """

    ranking: Ranking
    stopped: str
    summary: str
    confirmation: FreshRuns | None
    warnings: tuple[str, ...]
    _rounds: tuple[Round, ...]

    @property
    def runs(self) -> Experiment:
        """The runs that the curves were fitted to."""
        return self.ranking.runs

    @property
    def verdict(self) -> str:
        """That of the best curve on `runs`."""
        return self.ranking.verdict

    @property
    def runs_used(self) -> int:
        return self._rounds[-1].runs_used

    @property
    def history(self) -> pd.DataFrame:
        """A row for each round: its `action`, and the design and the best curve after it."""
        return pd.DataFrame(self._rounds, pd.RangeIndex(1, len(self._rounds) + 1, name="round"))

    def __str__(self) -> str:
        rows = [
            [
                f"{place}. {each.action}",
                each.curve if len(each.curve) <= 30 else f"{each.curve[:29]}…",
                each.verdict,
                str(each.points),
                f"{each.runs_used:,}",
                f"{each.bound_over_tolerance:.2f}",
            ]
            for place, each in enumerate(self._rounds, 1)
        ]
        if len(rows) > _ROUNDS_SHOWN:
            rows[_ROUNDS_SHOWN // 2 : -_ROUNDS_SHOWN // 2] = [["…"] + [""] * 5]
        header = ["round", "curve", "verdict", "points", "runs", "bound/tolerance"]
        table = text_table(header, rows, left=3)
        closing = [str(self.confirmation)] if self.confirmation else []
        closing += [f"Warning: {text}" for text in self.warnings]
        parts = [self.summary, table, str(self.ranking), "\n".join(closing)]
        return "\n\n".join(filter(None, parts))
