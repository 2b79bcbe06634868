"""The options of the readers, checked once."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from curves.errors import InputError, suggestion
from metamodel.data.features import Asked, names_inside
from metamodel.support.arguments import check_choice, check_whole, finite_number
from metamodel.support.possible import Ends, checked_range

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
    time: str | None = None
    sigma: str | float | None = None
    control_means: Any = None
    control_stderr: Any = None
    where: Mapping[str, Any] = field(default_factory=dict)
    layout: str = "auto"
    steps: str = "auto"
    warmup: int | None = None
    from_step: float | None = None
    count: int | None = None
    sheet: str | int | None = None
    decimal: str | None = None
    encoding: str | None = None
    trials: str | float | None = None
    y_range: Ends | None = None
    # Once the table is known: the feature that `y` named, whose column `y` then is.
    asked: Asked | None = None

    @property
    def responses(self) -> list[str]:
        """The names that may be those of the response's column."""
        return [*self.y, *names_inside(self.y)]


def checked_options(**given: Any) -> Options:
    known = Options.__dataclass_fields__.keys() - {"asked"} | {"warmup_time"}
    for name in given.keys() - known:
        raise InputError(f"Unknown option {name!r}.{suggestion(name, known)}")
    values = {name: value for name, value in given.items() if value is not None}
    for name in values.keys() & {"x", "y", "controls", "by", "categorical", "integers"}:
        values[name] = column_names(name, values[name])
    for name in values.keys() & {"replication", "step", "time"}:
        values[name] = _column_name(name, values[name])
    for name, choices in {"layout": LAYOUTS, "steps": STEPS, "decimal": DECIMALS}.items():
        if name in values:
            check_choice(name, values[name], choices)
    for name in ("sigma", "trials"):
        if not isinstance(values.get(name, ""), str | Real):
            raise InputError(f"{name} must be a number or the name of a column.")
    values["y_range"] = checked_range(values.get("y_range"))
    if not isinstance(values.get("where", {}), Mapping):
        raise InputError("where must map column names to values, such as {'servers': 2}.")
    if "count" in values:
        check_whole("count", values["count"], 1)
    for name in values.keys() & {"from_step", "warmup_time"}:
        finite_number(name, values[name])
    if "time" in values:
        if values.keys() & {"step", "warmup", "from_step"} or values.get("steps") in (
            "last",
            "none",
        ):
            raise InputError(
                "--time takes means over time, after --warmup-time. It does not go with --step, "
                "--warmup, --from-step, or --steps last or none."
            )
        values |= {"step": values["time"], "steps": "mean"}
        values |= {"from_step": values.pop("warmup_time")} if "warmup_time" in values else {}
    elif "warmup_time" in values:
        raise InputError(
            "--warmup-time needs --time NAME. If each row is to count once, as a customer's wait "
            "does, pass --step NAME and --from-step."
        )
    if "warmup" in values:
        check_whole("warmup", values["warmup"], 0)
    if cuts := [flag_of(name) for name in ("warmup", "from_step") if name in values]:
        if len(cuts) > 1:
            raise InputError("Give --warmup, which counts rows, or --from-step, but not both.")
        if values.get("steps", "auto") not in ("auto", "mean"):
            raise InputError(f"{cuts[0]} goes with --steps mean, not --steps {values['steps']}.")
        values["steps"] = "mean"
    if "encoding" in values:
        try:
            codecs.lookup(values["encoding"])
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"Unknown encoding {values['encoding']!r}. Try utf-8, utf-16 or cp1252."
            ) from None
    return Options(**values)


def flag_of(option: str) -> str:
    return f"--{option.replace('_', '-')}"


def as_flags(options: Mapping[str, Any]) -> list[str]:
    """The words that give these options on the command line."""
    words = []
    for name, given in options.items():
        if name == "y_range" and given is not None:
            given = ":".join("" if end is None else f"{end:g}" for end in given)
        if isinstance(given, Mapping):
            given = [f"{key}={value}" for key, values in given.items() for value in _each(values)]
        if given is not None and not (name in ("layout", "steps") and given == "auto"):
            words += [word for value in _each(given) for word in (flag_of(name), str(value))]
    return words


def _each(given: Any) -> list[Any]:
    several = np.iterable(given) and not isinstance(given, str | bytes)
    return list(given) if several else [] if given is None else [given]


def column_names(option: str, given: Any) -> tuple[str, ...]:
    """From one name, several or None."""
    return tuple(_column_name(option, item) for item in _each(given))


def _column_name(option: str, name: object) -> str:
    if not isinstance(name, str | int | np.integer) or isinstance(name, bool):
        raise InputError(
            f"{option} takes the name of a column, not {name!r:.60}. "
            "For arrays, use Experiment(x, y)."
        )
    return str(name)
