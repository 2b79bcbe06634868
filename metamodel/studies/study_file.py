"""The study file: TOML that names data, responses and standards. Reading it executes nothing."""

import os
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from curves.errors import InputError, suggestion
from curves.parser import parse
from metamodel.estimation.formula.derived import labelled
from metamodel.support.arguments import as_tolerance, check_probability

FORMAT_VERSION = 1
FIT_OPTIONS = ("estimator", "inference", "transform", "control_method")
# The tables that ask questions, in the order in which they are answered, and what each gives.
QUESTIONS = {
    "calibrate": "calibration",
    "sensitivity": "sensitivity indices",
    "propagate": "distribution",
    "optimise": "best setting",
    "frontier": "frontier",
}
_MAY_BE_FILES = ("observed", "prior", "uncertain")
_LARGEST_FILE = 10_000_000


class Kind(NamedTuple):
    description: str
    accepts: Callable[[Any], bool]


def _of(description: str, *types: type) -> Kind:
    return Kind(description, lambda value: type(value) in types)


def _one_or_more(description: str, kind: Kind) -> Kind:
    def accepts(value: Any) -> bool:
        items = value if isinstance(value, list) else [value]
        return bool(items) and all(map(kind.accepts, items))

    return Kind(description, accepts)


_TEXT, _WHOLE = _of("text in quotes", str), _of("a whole number", int)
_NUMBER, _SWITCH = _of("a number", int, float), _of("true or false", bool)
_TABLE, _NUMBER_OR_TEXT = _of("a table", dict), _of("a number or text", int, float, str)
_NAMES = _one_or_more("text in quotes, or a list of such", _TEXT)
_FORMULAS = Kind(
    "text in quotes, a list of such, or a table that names them",
    lambda value: _NAMES.accepts(list(value.values()) if isinstance(value, dict) else value),
)
_NUMBERS = _one_or_more("a list of numbers", _NUMBER)
_LEVELS = _one_or_more("a list of levels", _of("a number or a label", int, float, str, bool))
_LIMITS = Kind(_NAMES.description, lambda value: value == [] or _NAMES.accepts(value))
_TABLES = _one_or_more("a table, or several", _TABLE)

# The options of `read` and of `compare`, which a response may set for itself.
_READING = {
    **dict.fromkeys(["x", "y", "controls", "categorical", "integers"], _NAMES),
    **dict.fromkeys(["replication", "layout", "step", "steps", "decimal", "encoding"], _TEXT),
    **dict.fromkeys(["sigma", "trials"], _NUMBER_OR_TEXT),
    "y_range": Kind(
        "two numbers, such as [0, 1] or [0, inf]",
        lambda value: _NUMBERS.accepts(value) and len(as_list(value)) == 2,
    ),
    "control_means": _of("a number, a column, a list or a table", int, float, str, list, dict),
    "control_stderr": _of("a number, a list or a table", int, float, list, dict),
    "where": _TABLE,
    **dict.fromkeys(["warmup", "count"], _WHOLE),
    **dict.fromkeys(["from_step", "warmup_time"], _NUMBER),
    "time": _TEXT,
    "sheet": _of("a name or a whole number", str, int),
}
_COMPARING = {
    **dict.fromkeys(["candidates", "extra"], _FORMULAS),
    "families": _NAMES,
    **dict.fromkeys(FIT_OPTIONS, _TEXT),
    "tolerance": _NUMBER_OR_TEXT,
    "absolute_tolerance": _NUMBER,
    "grow": Kind('true, false or "auto"', lambda value: value == "auto" or _SWITCH.accepts(value)),
}
_RUNNING = (
    "budget",
    "workers",
    "warmup",
    "common_random_numbers",
    "settings",
    "categorical",
    "subject_to",
)
_TABLE_OR_FILE = _of("a table, or the name of a file", dict, str)
_DISTRIBUTIONS = _one_or_more("a table, the name of a file, or a list of such", _TABLE_OR_FILE)
_ASKING = {"level": _NUMBER, "use": _TEXT}
_UNCERTAIN = {"uncertain": _DISTRIBUTIONS, "calibrated": _SWITCH}
_SEARCHING = {"subject_to": _LIMITS, "hold": _TABLE, "chance": _NUMBER, **_ASKING}
_TOP = "the top of the file"
_KEYS = {
    _TOP: {
        "version": _WHOLE,
        "title": _TEXT,
        "description": _TEXT,
        "alpha": _NUMBER,
        "seed": _WHOLE,
        "digits": Kind("a whole number, 1 or more", lambda v: _WHOLE.accepts(v) and v > 0),
        **dict.fromkeys(["data", "analysis", "simulator", "seek", *QUESTIONS], _TABLE),
        "response": _TABLES,
    },
    "[data]": {"file": _NAMES, "by": _NAMES, **_READING},
    "[analysis]": _COMPARING,
    "[[response]]": {
        "name": _TEXT,
        "real": _TABLES,
        "alpha_share": _NUMBER,
        "derived": _FORMULAS,
        **_READING,
        **_COMPARING,
    },
    "[[response.real]]": {
        "x": _one_or_more("a list of inputs, or of rows of inputs", _LEVELS),
        "values": _one_or_more("a list of numbers, or of rows of numbers", _NUMBERS),
        "label": _TEXT,
        **dict.fromkeys(["group", "tolerance"], _NUMBER_OR_TEXT),
        "absolute_tolerance": _NUMBER,
    },
    "[calibrate]": {"observed": _TABLE_OR_FILE, "prior": _DISTRIBUTIONS, "hold": _TABLE, **_ASKING},
    "[sensitivity]": {"responses": _NAMES, **_UNCERTAIN, **_ASKING},
    "[propagate]": {"responses": _NAMES, **_UNCERTAIN, "hold": _TABLE, **_ASKING},
    "[optimise]": {
        "minimise": _TEXT,
        "maximise": _TEXT,
        **_SEARCHING,
        "together": _SWITCH,
        **_UNCERTAIN,
    },
    "[frontier]": {"minimise": _NAMES, "maximise": _NAMES, **_SEARCHING, "points": _WHOLE},
    "[seek]": {"minimise": _TEXT, "maximise": _TEXT, "subject_to": _LIMITS, "chance": _NUMBER},
    "[simulator]": {
        **dict.fromkeys(["file", "function", "store"], _TEXT),
        **dict.fromkeys(["budget", "workers"], _WHOLE),
        "command": Kind("a list of text", lambda v: isinstance(v, list) and _NAMES.accepts(v)),
        "timeout": _NUMBER,
        "region": _TABLE,
        **dict.fromkeys(["integers", "categorical"], _NAMES),
        "subject_to": _LIMITS,
        "warmup": _of("a method or a whole number", str, int),
        "common_random_numbers": _SWITCH,
        "settings": _TABLE,
    },
}


@dataclass(frozen=True)
class RealValues:
    """What the real system, or an exact solution, gives at some inputs."""

    label: str
    x: list[Any]
    values: list[Any]
    group: str | float | None = None
    tolerance: str | float | None = None
    absolute_tolerance: float | None = None

    @property
    def tolerances(self) -> dict[str, Any]:
        share = None if self.tolerance is None else as_tolerance(self.tolerance)
        return {"tolerance": share, "absolute_tolerance": self.absolute_tolerance}


@dataclass(frozen=True)
class Response:
    """`reading` holds options of `read`, and `comparing` those of `compare`."""

    reading: dict[str, Any]
    comparing: dict[str, Any]
    name: str | None = None
    real: tuple[RealValues, ...] = ()
    alpha_share: float | None = None
    # Functions of the parameters, by label.
    derived: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Simulator:
    """A `function` in a Python `file`, or else a `command`, which starts in `folder`."""

    folder: Path
    region: Mapping[str, tuple[Any, ...]]
    # Further arguments of `run`, as the file gives them.
    options: Mapping[str, Any]
    file: Path | None = None
    function: str = "model"
    command: list[str] | None = None
    timeout: float | None = None
    integers: str | list[str] | None = None
    store: Path | None = None


@dataclass(frozen=True)
class StudyPlan:
    """What a study asks for. `data` is what `read` takes, or None before there are runs."""

    data: Any
    responses: tuple[Response, ...]
    by: str | list[str] | None = None
    alpha: float = 0.05
    seed: int = 0
    title: str = ""
    description: str = ""
    simulator: Simulator | None = None
    path: Path | None = None
    # The tables that ask questions of the metamodels.
    questions: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    digits: int | None = None
    # What is to be sought by driving the simulator.
    seek: Mapping[str, Any] | None = None

    def alpha_of(self, response: Response) -> float:
        """Bonferroni's share. The responses that state none divide what the others leave."""
        if response.alpha_share is not None:
            return self.alpha * response.alpha_share
        stated = [each.alpha_share for each in self.responses if each.alpha_share is not None]
        return self.alpha * (1 - sum(stated)) / (len(self.responses) - len(stated))

    def overridden(self, reading: dict[str, Any], comparing: dict[str, Any]) -> "StudyPlan":
        """With these options in place of each response's own."""
        responses = tuple(
            replace(each, reading=each.reading | reading, comparing=each.comparing | comparing)
            for each in self.responses
        )
        return replace(self, responses=responses)

    def group_in_words(self, group: str | None) -> str:
        return "" if group is None else f"{', '.join(as_list(self.by))} = {group}"

    def label(self, name: str, group: str | None) -> str:
        return name if group is None else f"{name} ({self.group_in_words(group)})"

    @property
    def files(self) -> list[Any]:
        """All that the study rests on, which no output may replace."""
        simulator = [self.simulator.file, self.simulator.store] if self.simulator else []
        asked = [file for table in self.questions.values() for file in files_in(table)]
        return [*filter(None, (self.path, *as_list(self.data), *simulator, *asked))]


def files_in(question: Mapping[str, Any]) -> list[Any]:
    given = (each for key in _MAY_BE_FILES for each in as_list(question.get(key, [])))
    return [each for each in given if not isinstance(each, Mapping)]


def read_plan(path: str | os.PathLike[str]) -> StudyPlan:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A study is the path of a TOML file, not {type(path).__name__}.")
    try:
        with open(path, "rb") as stream:
            content = stream.read(_LARGEST_FILE + 1)
        if len(content) > _LARGEST_FILE:
            raise InputError(f"A study file may hold at most {_LARGEST_FILE:,} bytes.")
        return _plan(tomllib.loads(content.decode("utf-8-sig")), Path(path))
    except OSError as error:
        raise InputError(f"Cannot read {os.fspath(path)}: {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{os.fspath(path)} is not valid TOML in UTF-8: {error}.") from None


def _plan(top: dict[str, Any], path: Path) -> StudyPlan:
    # The version comes first: a newer format may well have keys that this one lacks.
    version = top.get("version")
    if type(version) is not int or version < 1:
        raise InputError(f"The file must start with its format: version = {FORMAT_VERSION}.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"It has format version {version}, and this release reads up to version "
            f"{FORMAT_VERSION}. Upgrade metamodel."
        )
    _checked(top, _TOP)
    data = _checked(top.get("data", {}), "[data]")
    shared = data | _checked(top.get("analysis", {}), "[analysis]")
    simulator = _simulator(top["simulator"], path.parent) if "simulator" in top else None
    files = [path.parent / name for name in as_list(data.get("file", []))]
    if not files and not simulator:
        raise InputError('It names no runs. Add a [data] table with file = "runs.csv".')
    store = simulator.store if simulator else None
    check_probability("alpha", top.get("alpha", 0.05))
    responses = tuple(_response(own, shared) for own in as_list(top.get("response", {})))
    _check_shares([each.alpha_share for each in responses])
    return StudyPlan(
        data=files if len(files) > 1 else next(iter(files), store),
        responses=responses,
        by=data.get("by"),
        simulator=simulator,
        path=path,
        questions={key: _question(top[key], key, path.parent) for key in QUESTIONS if key in top},
        seek=_checked(top["seek"], "[seek]") if "seek" in top else None,
        **{
            key: top[key]
            for key in ("alpha", "seed", "title", "description", "digits")
            if key in top
        },
    )


def _check_shares(shares: list[float | None]) -> None:
    stated = [share for share in shares if share is not None]
    if wrong := [share for share in stated if not 0 < share <= 1]:
        raise InputError(f"alpha_share must be above 0 and at most 1, not {wrong[0]!r}.")
    if sum(stated) > 1 + 1e-9:
        raise InputError(f"The responses' alpha_share adds up to {sum(stated):g}, and may reach 1.")
    if sum(stated) > 1 - 1e-9 and None in shares:
        raise InputError("The stated alpha_share leaves nothing for the responses without one.")


def _question(table: dict[str, Any], key: str, folder: Path) -> dict[str, Any]:
    def located(value: Any) -> Any:
        if isinstance(value, list):
            return [*map(located, value)]
        return folder / value if isinstance(value, str) else value

    return _checked(table, f"[{key}]") | {k: located(table[k]) for k in _MAY_BE_FILES if k in table}


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _checked(table: dict[str, Any], place: str, *required: str) -> dict[str, Any]:
    kinds = _KEYS[place]
    for key, value in table.items():
        if key not in kinds:
            home = next((other for other in _KEYS if key in _KEYS[other]), None)
            hint = f" It belongs in {home}." if home else suggestion(key, kinds)
            raise InputError(
                f"Unknown key {key!r} in {place}.{hint} The keys here are: {', '.join(kinds)}."
            )
        if not kinds[key].accepts(value):
            raise InputError(
                f"{key} in {place} must be {kinds[key].description}, not {value!r:.60}."
            )
    if missing := [key for key in required if key not in table]:
        raise InputError(f"{place} needs the key {missing[0]!r}.")
    return table


def _response(own: dict[str, Any], shared: dict[str, Any]) -> Response:
    given = shared | _checked(own, "[[response]]")
    if "tolerance" in given:
        given["tolerance"] = as_tolerance(given["tolerance"])
    real = [
        RealValues(**{"label": "real system", **_checked(one, "[[response.real]]", "x", "values")})
        for one in as_list(own.get("real", []))
    ]
    return Response(
        {key: value for key, value in given.items() if key in _READING},
        {key: value for key, value in given.items() if key in _COMPARING},
        own.get("name"),
        tuple(real),
        own.get("alpha_share"),
        _derived(own.get("derived", [])),
    )


def _derived(given: str | list[str] | dict[str, str]) -> dict[str, str]:
    if not isinstance(given, dict):
        return labelled(as_list(given))
    for text in given.values():
        parse(text)
    return given


def _simulator(table: dict[str, Any], folder: Path) -> Simulator:
    given = dict(_checked(table, "[simulator]", "region", "budget"))
    if ("file" in given) == ("command" in given):
        raise InputError("[simulator] needs either file, for a Python function, or command.")
    for key, partner in (("function", "file"), ("timeout", "command")):
        if key in given and partner not in given:
            raise InputError(f"{key} in [simulator] goes only with {partner}.")
    labelled = as_list(given.get("categorical", []))
    if not given["region"] or not all(
        _LEVELS.accepts(side) and isinstance(side, list)
        and (len(side) == 2 or name in labelled or not _NUMBERS.accepts(side))
        for name, side in given["region"].items()
    ):  # fmt: skip
        raise InputError(
            "region in [simulator] must give each input's two ends, or its labels, as in "
            '{ load = [0.1, 0.9], rule = ["fifo", "sorted"] }.'
        )
    given["region"] = {name: tuple(ends) for name, ends in given["region"].items()}
    given |= {key: folder / given[key] for key in ("file", "store") if key in given}
    options = {key: given.pop(key) for key in _RUNNING if key in given}
    return Simulator(folder, options=options, **given)
