"""The BestSetting: what `optimise` found."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metamodel.region import level_text
from metamodel.region.uncertain import in_words
from metamodel.support import cells
from metamodel.support.document import Block, Bullets, Paragraph, Tabular
from metamodel.support.formatting import listed, number, supported
from metamodel.support.immutable import Result
from metamodel.support.plain_text import plain


def chance_text(chance: float, certain: bool = False) -> str:
    if math.isnan(chance):
        return "unknown"
    if not (certain or 0.001 <= chance <= 0.999):
        return "> 99.9%" if chance > 0.5 else "< 0.1%"
    return f"{number(100 * chance, 3)}%"


class Reading(NamedTuple):
    """One quantity at the setting. The last four are for a limit."""

    name: str
    estimate: float
    stderr: float
    lower: float
    upper: float
    low: float = -math.inf
    high: float = math.inf
    chance: float = 1.0
    met: bool = True

    @property
    def bounds_text(self) -> str:
        low, high = level_text(self.low), level_text(self.high)
        if math.isinf(self.low):
            return "no limit" if math.isinf(self.high) else f"at most {high}"
        return f"at least {low}" if math.isinf(self.high) else f"from {low} to {high}"

    @property
    def chance_text(self) -> str:
        return chance_text(self.chance, certain=not self.stderr)

    @property
    def miss_text(self) -> str:
        if self.low <= self.estimate <= self.high:
            return f"the chance that {self.name} is {self.bounds_text} is only {self.chance_text}"
        return f"{self.name} is {self.value_texts[0]} and should be {self.bounds_text}"

    @property
    def value_texts(self) -> list[str]:
        if not self.stderr:
            return [number(self.estimate, 6), "", ""]
        error = max(self.stderr, 1e-5 * abs(self.estimate))
        return [supported(value, error) for value in (self.estimate, self.lower, self.upper)]


@dataclass(frozen=True, eq=False, repr=False)
class BestSetting(Result):
    """The best inputs under some limits or, if no setting meets them, the nearest to doing so.

    Attributes
    ----------
    inputs : dict
        By name: a float, an int for a whole input, or a category's label.
    feasible : bool
        Whether the inputs meet every limit, with the required chance if there is one.
    objective : series
        `estimate`, `stderr`, `lower` and `upper` at the inputs. Its name is the objective's.
    limits : data frame
        A row for each limit, by name: the same four, its `low` and `high`, the `chance` that the
        simulator's true mean is within them, and whether the limit is `met`.
    joint_chance : float
        The chance that all the limits hold together. After `seek` it is a lower bound.
    correlation : data frame
        Between the errors of the metamodels, by response. It is empty after `seek`.
    uncertain : dict
        In words, the distribution of each input that was averaged over, and is not in `inputs`.
    together : bool
        Whether `required_chance` and `level` are for all limits and all intervals at once.
    goal : {"minimise", "maximise"}
        What was asked of the objective.
    level : float
        The confidence of the intervals.
    required_chance : float or None
        The chance that was required of each limit.
    summary : str
        The answer in words.
    warnings : tuple of str
        Doubts about the answer.

    Examples
    --------
    >>> line = mm.fit(mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]), "linear")
    >>> best = mm.optimise(maximise="x", subject_to=[(line, None, 1)])
    >>> best.feasible, best.inputs
    (False, {'x': 1.0})
    """

    goal: str
    level: float
    required_chance: float | None
    warnings: tuple[str, ...]
    setting: tuple[tuple[str, Any], ...]
    """Internal: each input's name and value."""
    place: str
    """Internal: the setting in words."""
    readings: tuple[Reading, ...]
    """Internal: the objective, and then the limits."""
    _: KW_ONLY
    together: bool = False
    uncertain: dict[str, str] = field(default_factory=dict)
    correlation: pd.DataFrame = field(default_factory=pd.DataFrame)
    middle: dict[str, Any] = field(default_factory=dict)
    """Internal: the setting, with each uncertain input at a central value."""
    cases: tuple[dict[str, Any], ...] = ()
    """Internal: a few samples of the uncertain inputs, which stand for all of them."""
    held: tuple[str, ...] = ()
    """Internal: the inputs that were not free."""
    formula_goal: bool = False
    """Internal: whether the objective is a formula, which has no name of its own."""
    averaged: bool = False
    """Internal: whether the objective depends on an uncertain input."""
    sampled_chance: float = math.nan
    """Internal: the share of the scenarios that keep every limit, if several are in doubt."""

    @property
    def joint_chance(self) -> float:
        """Sampling must not take it beyond what the limits' own chances allow."""
        chances = np.array([each.chance for each in self.readings])
        least = np.maximum(1 - (1 - chances).sum(), 0)
        return float(np.minimum(np.fmax(self.sampled_chance, least), chances.min()))

    @property
    def inputs(self) -> dict[str, Any]:
        return dict(self.setting)

    @property
    def feasible(self) -> bool:
        return all(each.met for each in self.readings)

    @property
    def objective(self) -> pd.Series:
        name, *values = self.readings[0][:5]
        return pd.Series(values, Reading._fields[1:5], name=name)

    @property
    def limits(self) -> pd.DataFrame:
        return pd.DataFrame(self.readings[1:], columns=Reading._fields).set_index("name")

    @property
    def titles(self) -> list[str]:
        """Internal: what the objective and each limit are called in a sentence."""
        first, *others = (each.name for each in self.readings)
        name = "cost" if self.goal == "minimise" else "gain"
        taken = any(name in text for text in (first, *others, *self.inputs))
        return [("objective" if taken else name) if self.formula_goal else first, *others]

    @property
    def within_doubt(self) -> bool:
        """Internal: whether each limit could be met, for all that its interval shows."""
        return all(each.lower <= each.high and each.low <= each.upper for each in self.readings[1:])

    @property
    def summary(self) -> str:
        first, *limits = self.readings
        sure = ""
        if self.required_chance is not None:
            each = ("all together " if self.together else "each ") * (len(limits) > 1)
            sure = f", {each}with a chance of {number(100 * self.required_chance)}%"
        if not self.feasible:
            missed = [each.miss_text for each in limits if not each.met]
            return f"{self._none_meets}{sure}. The nearest is {self.place}, where {listed(missed)}."
        extreme = "least" if self.goal == "minimise" else "greatest"
        within = f" within the limits{sure}{',' * bool(sure)}" if limits else ""
        extreme += " average" * self.averaged
        return f"The {extreme} {self.titles[0]}{within} is {first.value_texts[0]}, at {self.place}."

    @property
    def _none_meets(self) -> str:
        return "No setting in the region meets the limits"

    def __str__(self) -> str:
        return plain([*setting_blocks(self), Bullets(self.warnings, "Warning")])


def setting_blocks(best: BestSetting) -> list[Block]:
    return [Paragraph(best.summary), setting_table(best)]


def setting_table(best: BestSetting, with_goal: bool = True) -> Tabular:
    objective, *limits = best.readings
    rows = [
        [
            title,
            best.goal if each is objective else each.bounds_text,
            value,
            f"{lower} to {upper}" if lower else "exact",
            *[cells.MISSING if each is objective else each.chance_text] * bool(limits),
        ]
        for each, title in zip(best.readings, best.titles, strict=True)
        for value, lower, upper in [map(cells.signed, each.value_texts)]
    ]
    header = ["Quantity", "Aim", "Estimate", f"{number(100 * best.level)}% interval"]
    words = [f"The {best.titles[0]} is {objective.name}."] * best.formula_goal
    words += [f"You held {listed(best.held)}."] * bool(best.held)
    if limits:
        words.append("The chance is that of the simulator's true value being within the limit.")
    if not math.isnan(best.sampled_chance):
        words.append(f"The chance that all the limits hold is {chance_text(best.joint_chance)}.")
    if best.uncertain:
        over = ", and the chances are over them too" * bool(limits)
        words.append(f"The estimates are averages over {in_words(best.uncertain)}{over}.")
    words += ["The intervals hold together."] * best.together
    header += ["Chance"] * bool(limits)
    return Tabular(header, rows[not with_goal :], " ".join(words), left=2)
