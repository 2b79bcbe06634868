"""What is sought: a goal and limits, as formulas in the inputs and in measures of the outputs.

A measure is the mean of an output, or a feature such as p90(wait). In a formula it is one name.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from curves.errors import InputError
from curves.expression import Node, evaluate, names_in_order, symbol
from curves.operations import Array
from curves.parser import parse
from metamodel.questions.requirements import goal_of
from metamodel.region import InputSpace
from metamodel.region.limits import QUOTED, Allowed, Stated, coded_formula, limits_in
from metamodel.support.arguments import check_probability

_INSIDE = rf"(?:{QUOTED}|[^()]|\([^()]*\))*?"
_FEATURE = re.compile(rf"(?i){QUOTED}|\b(?P<feature>(?:chance|median|sd|p[\d.]+)\s*\({_INSIDE}\))")
_WORDS = re.compile(r"[^\W\d]\w*(?: \w+)+")


@dataclass(frozen=True, eq=False)
class Aims:
    """The first of `stated` is the objective. `measures` are their texts, by their names."""

    goal: str
    space: InputSpace
    stated: tuple[Stated, ...]
    roots: tuple[Node, ...]
    measures: Mapping[str, str]
    chance: float

    @classmethod
    def of(
        cls,
        space: InputSpace,
        minimise: Any,
        maximise: Any,
        subject_to: Any,
        chance: float,
        known: Sequence[str] = (),
    ) -> "Aims":
        """The `known` names of responses need no backticks where they stand alone."""
        check_probability("chance", chance)
        goal, stated = stated_aims(minimise, maximise, subject_to, known)
        features: dict[str, str] = {}
        roots = [coded_formula(parsed(each.name, known, features), space) for each in stated]
        names = [name for root in roots for name in names_in_order(root) if name not in space.names]
        if not names:
            raise InputError(
                f"The goal or a limit must name an output of the model, and {stated[0].name!r:.80} "
                "has only inputs. A model that returns one number has the output y."
            )
        for each, root in zip(stated, roots, strict=True):
            if each.low == each.high and not root.names <= {*space.names}:
                raise InputError(
                    f"No runs can show that {each.name} is exactly {each.low:g}. Give it a range."
                )
            is_chance = each.name.lower().startswith("chance") and _FEATURE.fullmatch(each.name)
            if is_chance and (each.low > 1 or 1 < each.high < np.inf):
                raise InputError(f"{each.name} is a share from 0 to 1, so write 5% as 0.05.")
        measures = {name: features.get(name, name) for name in names}
        return cls(goal, space, tuple(stated), tuple(roots), measures, float(chance))

    @property
    def sign(self) -> int:
        """The objective times this is to be low."""
        return 1 if self.goal == "minimise" else -1

    @property
    def estimated(self) -> list[int]:
        """The places among `stated` of those that name an output."""
        return [k for k, root in enumerate(self.roots) if not root.names <= {*self.space.names}]

    @property
    def uncertain(self) -> list[int]:
        """The limits among them."""
        return [k for k in self.estimated if k]

    @property
    def allowed(self) -> Allowed:
        exact = [k for k in range(1, len(self.roots)) if k not in self.uncertain]
        limits, roots = (tuple(each[k] for k in exact) for each in (self.stated, self.roots))
        return Allowed(self.space, limits, roots)  # type: ignore[arg-type]

    def values(self, x: Array, measures: Mapping[str, Array]) -> Array:
        """Of the objective and the limits. Each measure has a row for each draw, as they will."""
        named = {**dict(zip(self.space.names, x.T, strict=True)), **measures}
        blank = np.zeros_like(next(iter(measures.values())))
        return np.array([evaluate(root, named) + blank for root in self.roots])

    def slack(self, k: int, values: Array) -> Array:
        """How far inside its nearer end the values of a limit are."""
        return np.minimum(values - self.stated[k].low, self.stated[k].high - values)


def stated_aims(
    minimise: Any, maximise: Any, subject_to: Any, known: Sequence[str] = ()
) -> tuple[str, list[Stated]]:
    """The goal, and then the objective followed by the limits."""
    goal, objective = goal_of(minimise, maximise)
    if not isinstance(objective, str):
        raise InputError(f"{goal} must be a text, such as 'cost', not {objective!r:.60}.")
    return goal, [Stated(objective.strip()), *limits_in(subject_to, known)]


def parsed(text: str, known: Sequence[str], features: dict[str, str]) -> Node:
    """Each feature becomes a name, whose text is added to `features`."""

    def as_name(found: re.Match[str]) -> str:
        if not found["feature"]:
            return found[0]
        name = "".join(found[0].replace("`", "").split())
        features.setdefault(name, found[0])
        return f"`{name}`"

    if (text in known and not _FEATURE.fullmatch(text)) or _WORDS.fullmatch(text):
        return symbol(text)
    return parse(_FEATURE.sub(as_name, text))
