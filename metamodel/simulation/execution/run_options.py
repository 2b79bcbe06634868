"""How a model is to be run: what `simulate`, `run` and `run_until_precise` have in common."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

from curves.errors import InputError
from metamodel.support.arguments import check_whole


@dataclass(frozen=True)
class RunOptions:
    """The arguments of `simulate` that bear these names."""

    seed: int
    response: str | Sequence[str] | None = None
    controls: str | Sequence[str] | None = None
    common_random_numbers: bool = False
    executor: Any = None
    workers: int | None = None
    store: str | os.PathLike[str] | None = None
    settings: Mapping[str, Any] | None = None
    same_model: bool = False
    progress: bool | None = None
    batches: int | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """The options that a public call takes, picked by name from its arguments."""
        return cls(**{f.name: arguments[f.name] for f in fields(cls) if f.name in arguments})

    def __post_init__(self) -> None:
        check_whole("seed", self.seed, 0)
        if self.batches is not None:
            check_whole("batches", self.batches, 2)
        if not isinstance(self.store, str | os.PathLike | None):
            raise InputError(f"store must be the path of a file, not {self.store!r:.60}.")
        if not isinstance(self.settings, Mapping | None):
            raise InputError(f"settings must map names to values, not {self.settings!r:.60}.")
