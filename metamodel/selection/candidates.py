"""Which curves enter a comparison, and what becomes of each."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from curves.curve import SHIFTED, Curve
from curves.entries.several_inputs import FOR_CHANCES
from curves.errors import InputError
from curves.lookup import CurveLike, catalogue
from metamodel.data import Experiment
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.formula.parameters import curve_for
from metamodel.estimation.noise.noise_model import Settings
from metamodel.support.arguments import check_whole
from metamodel.support.tolerance import Standard
from metamodel.validation import Validation

_BY_CHANCE = 0.001
# Beyond this many labels, growth and the laws are left to find their effects.
_MOST_EFFECTS = 30


@dataclass(frozen=True, eq=False)
class Pool:
    """The curves to compare, as `compare` takes them."""

    candidates: Any = None
    families: Any = None
    extra: Any = None

    def __post_init__(self) -> None:
        # The loop reads them in every round, and would find a generator empty.
        for name, given in vars(self).items():
            if isinstance(given, Iterator):
                object.__setattr__(self, name, list(given))

    @property
    def whole_catalogue(self) -> bool:
        return self.candidates is None and self.families is None


@dataclass(frozen=True, eq=False)
class Comparison:
    """All that is asked of a comparison, apart from its runs."""

    pool: Pool
    standard: Standard
    settings: Settings
    seed: int = 0
    grow: bool | str = "auto"
    progress: bool | None = None
    # Whether the candidates are a shortlist of ours, and were not named by the user.
    shortlist: bool = False

    def __post_init__(self) -> None:
        check_whole("seed", self.seed, 0)
        if self.grow not in (True, False, "auto"):
            raise InputError(f'grow must be True, False or "auto", not {self.grow!r}.')

    @property
    def presumes(self) -> bool:
        """Whether the runs may show what values are possible. Named curves are left as they are."""
        return self.pool.candidates is None or self.shortlist

    @property
    def grows(self) -> bool:
        return self.pool.whole_catalogue if self.grow == "auto" else bool(self.grow)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A curve with its validation, or with the reason why it has none."""

    curve: Curve
    validation: Validation | None = None
    # "skipped" if it does not suit the data, "failed" if it could not be fitted.
    status: str = ""
    reason: str = ""
    deviance: float = float("nan")
    criterion: float = float("nan")
    # The names of candidates that are this same curve, and so are not listed again.
    also: tuple[str, ...] = ()
    # The parameters that it took from the data, those that are written in as constants too.
    size: int = 0
    # The length of a law's description.
    nats: float = 0.0
    # Whether it had only a quick fit, as it stood no chance.
    screened: bool = False

    @property
    def verdict(self) -> str:
        return self.validation.verdict if self.validation else self.status

    @property
    def estimate(self) -> Estimate:
        assert self.validation is not None
        return self.validation.fit.estimate

    @property
    def plausible(self) -> bool:
        """Whether it passes the tests, or fails them no worse than a true formula may by chance."""
        evidence = self.validation and self.validation.evidence
        tests = filter(None, [evidence.lack_of_fit, evidence.cross_validation]) if evidence else ()
        return self.sound and (
            self.verdict != "rejected" or all(t.pvalue > _BY_CHANCE for t in tests)
        )

    @property
    def sound(self) -> bool:
        """Whether it was fitted, and has no pole or wild swing."""
        return bool(self.validation and not self.estimate.soundness.flaw)


def _several(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _named(given: Any, runs: Experiment) -> list[CurveLike]:
    """A mapping gives its curves their names."""
    if not isinstance(given, Mapping):
        return _several(given)
    return [replace(curve_for(runs, curve), name=str(name)) for name, curve in given.items()]


def gather_curves(runs: Experiment, pool: Pool, shares: bool = False) -> list[Curve]:
    """The user's curves first, each under a name of its own. `shares` lie between 0 and 1."""
    inputs = max(int((~runs.space.categorical).sum()), 1)
    given = [*_named(pool.extra, runs), *_named(pool.candidates, runs)]
    ours: list[Any] = []
    for family in _several(pool.families):
        ours += catalogue(inputs, family)
    if pool.whole_catalogue:
        ours += ["constant"] if runs.space.categorical.all() else catalogue(inputs)
    unsuited = () if shares or inputs == 1 else FOR_CHANCES
    ours = [each for each in ours if getattr(each, "name", each) not in unsuited]
    given += ours
    # An effect that is added to a chance would take it out of 0 to 1.
    labels = [len(np.unique(codes)) - 1 for codes in runs.inputs.T[runs.space.categorical]]
    if 0 < sum(labels) <= _MOST_EFFECTS and not shares:
        given += [getattr(each, "name", each) + SHIFTED for each in ours]
    if not given:
        raise InputError(f"There are no candidates for data with {inputs} input(s).")
    by_name: dict[str, Curve] = {}
    for curve in (curve_for(runs, each) for each in given):
        name, copy = curve.name, 1
        while name in by_name and replace(by_name[name], name=curve.name) != curve:
            copy += 1
            name = f"{curve.name} ({copy})"
        by_name[name] = curve if copy == 1 else replace(curve, name=name)
    return list(by_name.values())
