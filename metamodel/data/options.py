"""The options of the readers, checked once."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from curves.errors import InputError, suggestion
from metamodel.support.arguments import check_choice, check_whole

Names = str | Sequence[str] | None

LAYOUTS = ("auto", "long", "replication-columns", "point-columns", "summary")
STEPS = ("auto", "last", "mean", "none")
DECIMALS = (".", ",")


@dataclass(frozen=True)
class Options:
    """See `read` for what each one means."""

    x: tuple[str, ...] = ()
    y: tuple[str, ...] = ()
    controls: tuple[str, ...] | None = None
    by: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    integers: tuple[str, ...] = ()
    replication: str | None = None
    step: str | None = None
    sigma: str | float | None = None
    control_means: Any = None
    where: Mapping[str, Any] = field(default_factory=dict)
    layout: str = "auto"
    steps: str = "auto"
    warmup: int | None = None
    sheet: str | int | None = None
    decimal: str | None = None
    encoding: str | None = None


def checked_options(**given: Any) -> Options:
    known = Options.__dataclass_fields__
    for name in given.keys() - known.keys():
        raise InputError(f"Unknown option {name!r}.{suggestion(name, known)}")
    values = {name: value for name, value in given.items() if value is not None}
    for name in values.keys() & {"x", "y", "controls", "by", "categorical", "integers"}:
        values[name] = column_names(name, values[name])
    for name in values.keys() & {"replication", "step"}:
        values[name] = _column_name(name, values[name])
    for name, choices in {"layout": LAYOUTS, "steps": STEPS, "decimal": DECIMALS}.items():
        if name in values:
            check_choice(name, values[name], choices)
    if not isinstance(values.get("sigma", ""), str | Real):
        raise InputError("sigma must be a number or the name of a column.")
    if not isinstance(values.get("where", {}), Mapping):
        raise InputError("where must map column names to values, such as {'servers': 2}.")
    if "warmup" in values:
        check_whole("warmup", values["warmup"], 0)
        if values.get("steps", "auto") not in ("auto", "mean"):
            raise InputError(f"--warmup goes with --steps mean, not --steps {values['steps']}.")
        values["steps"] = "mean"
    if "encoding" in values:
        try:
            codecs.lookup(values["encoding"])
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"Unknown encoding {values['encoding']!r}. Try utf-8, utf-16 or cp1252."
            ) from None
    return Options(**values)


def column_names(option: str, given: Any) -> tuple[str, ...]:
    """From one name, several or None."""
    several = np.iterable(given) and not isinstance(given, str | bytes)
    items = given if several else [] if given is None else [given]
    return tuple(_column_name(option, item) for item in items)


def _column_name(option: str, name: object) -> str:
    if not isinstance(name, str | int | np.integer) or isinstance(name, bool):
        raise InputError(
            f"{option} takes the name of a column, not {name!r:.60}. "
            "For arrays, use Experiment(x, y)."
        )
    return str(name)
