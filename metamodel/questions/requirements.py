"""What `optimise` is asked, from its arguments or from the words of a command or a study file."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from curves.errors import FitError, InputError, suggestion
from curves.parser import parse
from metamodel.questions.choices import Choices
from metamodel.questions.limits import Limit
from metamodel.questions.metamodel import Metamodel
from metamodel.questions.points import Held, from_text, held_box
from metamodel.questions.quantities import Exact, Modelled, Quantity, shared_space
from metamodel.region import InputSpace
from metamodel.region.limits import stated_limits
from metamodel.support.arguments import check_probability
from metamodel.support.formatting import listed

_LIMIT_FORM = "Each limit is (metamodel, low, high), as in subject_to=[(wait, None, 2)]"


@dataclass(frozen=True)
class Requirement:
    """A metamodel or a formula's text, under its name, with its limits if it has any."""

    name: str
    source: Metamodel | str
    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True)
class SearchOptions:
    """How to choose. `goal` is "minimise" or "maximise"."""

    goal: str
    hold: Held | None = None
    level: float = 0.95
    chance: float | None = None
    uncertain: Any = None
    together: bool = False

    def __post_init__(self) -> None:
        check_probability("level", self.level)
        if self.chance is not None:
            check_probability("chance", self.chance)


def goal_of(minimise: Any, maximise: Any) -> tuple[str, Any]:
    if (minimise is None) == (maximise is None):
        raise InputError("Give either minimise or maximise. Put any other aim among the limits.")
    return ("minimise", minimise) if maximise is None else ("maximise", maximise)


def requirements_of(goals: Sequence[Any], subject_to: Any = ()) -> list[Requirement]:
    """The goals, and then the limits."""
    return [*map(_requirement, goals), *(_requirement(*each) for each in _triples(subject_to))]


def on_one_space(requirements: Sequence[Requirement]) -> tuple[InputSpace, list[Quantity]]:
    sources = [each.source for each in requirements]
    spaces = [each.runs.region.space for each in sources if isinstance(each, Metamodel)]
    if not spaces:
        raise InputError(
            "This needs a metamodel, as the objective or in a limit, since its runs give the "
            "inputs and their ranges."
        )
    space = shared_space(spaces)
    quantities: list[Quantity] = []
    for required in requirements:
        if isinstance(required.source, str):
            quantities.append(Exact.on(space, required.source, spaces))
        elif pole := required.source.predictor.soundness.pole:
            raise FitError(f"For {required.name}: {pole} Choose another curve.")
        else:
            quantities.append(Modelled.on(space, required.name, required.source.predictor))
    return space, quantities


def limits_on(
    choices: Choices, requirements: Sequence[Requirement], goals: int, chance: float | None
) -> list[Limit]:
    """The requirements are those of the quantities of `choices`, and the first few are goals."""
    return [
        Limit(quantity, required.low, required.high, choices.relief(quantity), chance)
        for quantity, required in zip(choices.quantities[goals:], requirements[goals:], strict=True)
    ]


def _triples(subject_to: Any) -> list[Sequence[Any]]:
    if subject_to is not None and not isinstance(subject_to, Iterable):
        raise InputError(f"{_LIMIT_FORM}, not {type(subject_to).__name__}.")
    limits = [] if subject_to is None else list(subject_to)
    limits = [limits] if limits and isinstance(limits[0], Metamodel | str) else limits
    if not all(isinstance(each, tuple | list) and len(each) == 3 for each in limits):
        raise InputError(f"{_LIMIT_FORM}, with None for an end that has no limit.")
    return limits


def _requirement(source: Any, low: Any = None, high: Any = None) -> Requirement:
    if not isinstance(source, Metamodel | str):
        raise InputError(
            f"This takes a Fit, a Surface or a formula's text, not {type(source).__name__}. "
            "Of a ranking, pass its best or its surface."
        )
    name = source if isinstance(source, str) else source.runs.y_name
    return Requirement(name, source, *_checked_ends(name, low, high))


def _checked_ends(name: str, low: Any, high: Any) -> tuple[float, float]:
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    for end, impossible in ((low, math.inf), (high, -math.inf)):
        if not isinstance(end, Real) or math.isnan(end) or end == impossible:
            raise InputError(f"A limit on {name} must be a finite number or None, not {end!r}.")
    if low > high:
        raise InputError(f"The low limit on {name}, {low:g}, is above the high one, {high:g}.")
    return float(low), float(high)


def requirements_in_words(
    goals: Iterable[str], limits: Iterable[str], spaces: Mapping[str, InputSpace]
) -> list[Requirement]:
    """Each source is text: a checked formula, or the name of a response in `spaces`."""
    goals = [_as_named(goal.strip(), spaces) for goal in goals]
    requirements = [Requirement(goal, goal) for goal in goals]
    requirements += [each for text in limits for each in _limits_in_words(text, spaces)]
    named = [spaces[each.name] for each in requirements if each.name in spaces]
    for text in (each.name for each in requirements if each.name not in spaces):
        try:
            if responses := (parse(text).names & set(spaces)) - _input_names(spaces.values()):
                raise InputError(f"{min(responses)} is a response, which must stand alone.")
            known = named or list(spaces.values())
            Exact.on(shared_space(known), text, known)
        except InputError as error:
            raise InputError(
                f"{text!r:.80} is neither a response nor a formula in the inputs."
                f"{suggestion(text, spaces)} The responses are {listed(spaces)}. {error}"
            ) from None
    if not named:
        raise InputError(f"The objective or a limit must name a response: {listed(spaces)}.")
    return requirements


def hold_in_words(
    hold: Held, requirements: Iterable[Requirement], spaces: Mapping[str, InputSpace]
) -> Held:
    """Checked, and with numbers in place of their text."""
    space = shared_space([spaces[each.name] for each in requirements if each.name in spaces])
    hold = {name: from_text(space, name, value, "hold") for name, value in hold.items()}
    held_box(space, hold)
    return hold


def with_metamodels(
    requirements: Iterable[Requirement], by_name: Mapping[str, Metamodel]
) -> list[Requirement]:
    return [replace(each, source=by_name.get(each.name, each.source)) for each in requirements]


def _input_names(spaces: Iterable[InputSpace]) -> set[str]:
    return {name for space in spaces for name in space.names}


def _as_named(text: str, responses: Collection[str]) -> str:
    """A response such as chance(wait > 20) is the same one however it is spaced."""
    alike = (name for name in responses if "".join(name.split()) == "".join(text.split()))
    return text if text in responses or "(" not in text else next(alike, text)


def _limits_in_words(text: str, responses: Collection[str]) -> Iterator[Requirement]:
    for name, low, high, strict in stated_limits(text, responses):
        name = _as_named(name, responses)
        # For a formula of whole inputs, reading < as <= would change the answer.
        if strict and name not in responses:
            raise InputError(
                f"In {text!r:.80}, write <= or >=: a formula may always reach its limit."
            )
        yield Requirement(name, name, *_checked_ends(name, low, high))
