"""The flags that commands share, in groups that each become the options of one library call."""

import functools
import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, is_dataclass
from typing import Annotated, Any

import typer

from curves.errors import InputError


def flag(usage: str, help: str, panel: str | None = None, **more: Any) -> Any:
    """`usage` is as in the help: "--curve CURVE". The parameter's own name may be left out."""
    names = [word for word in usage.split() if word.startswith("-")]
    value = usage.removeprefix(" ".join(names)).strip() or None
    return typer.Option(
        *names, help=help, metavar=value, rich_help_panel=panel, show_default=False, **more
    )


def argument(value: str, help: str) -> Any:
    return typer.Argument(metavar=value, help=help, show_default=False)


output_flag = functools.partial(flag, "--output -o PATH")
_column = functools.partial(flag, panel="Columns")
_file = functools.partial(flag, panel="Reading the file")
_choice = functools.partial(flag, panel="Candidates")
_method = functools.partial(flag, panel="Estimation")
_standard = functools.partial(flag, panel="Validation")

Text = str | None
Texts = list[str] | None
AsJson = Annotated[bool, flag("--json", "Print one JSON object and nothing else.")]
ReportPath = Annotated[Text, output_flag("Write a report: .html, .md, .json or .xlsx.")]
RequireValid = Annotated[
    bool, flag("--require-valid", "Exit 1 unless valid, or approximate within the tolerance.")
]
Grow = Annotated[
    bool | None,
    _choice(
        "--grow/--no-grow",
        "Grow formulas from the data: the default, unless curves or families are named.",
    ),
]


class Group:
    def given(self) -> dict[str, Any]:
        """The options that were set. The library has the defaults."""
        return {name: value for name, value in vars(self).items() if value not in (None, [], ())}


@dataclass
class TraceFlags(Group):
    y: Annotated[
        Texts,
        _column(
            "--y NAME",
            "The response, or a feature such as p90(wait). Repeat it for a column a replication.",
        ),
    ] = None
    replication: Annotated[Text, _column("NAME", "The column that labels replications.")] = None
    where: Annotated[Texts, _column("NAME=VALUE", "Keep only such rows. Repeatable.")] = None
    step: Annotated[Text, _column("NAME", "The column that counts the steps of a run.")] = None
    time: Annotated[
        Text,
        _column("NAME", "The column of time stamps. Each value is weighted by how long it holds."),
    ] = None
    sheet: Annotated[Text, _file("NAME", "A workbook's sheet, or its number.")] = None
    decimal: Annotated[Text, _file("MARK", "The decimal mark: . or ,")] = None
    encoding: Annotated[Text, _file("NAME", "Such as utf-8 or cp1252.")] = None

    def given(self) -> dict[str, Any]:
        options = super().given()
        if self.where:
            options["where"] = {}
            for name, value in (pair("--where", text) for text in self.where):
                options["where"].setdefault(name, []).append(value)
        return options


@dataclass
class _InputFlags:
    x: Annotated[Texts, _column("--x NAME", "An input. Repeat it for several.")] = None


@dataclass
class ReadFlags(TraceFlags, _InputFlags):
    categorical: Annotated[
        Texts, _column("NAME", "An input whose numbers are codes of a category. Repeatable.")
    ] = None
    integers: Annotated[
        Texts, _column("--integer --integers NAME", "An input of whole values. Repeatable.")
    ] = None
    by: Annotated[Texts, _column("NAME", "Treat each value of this column as a group.")] = None
    controls: Annotated[
        Texts,
        _column(
            "--control --controls NAME[=MEAN]",
            "A control variate, with its known mean if that is not zero. Repeatable.",
        ),
    ] = None
    control_means: Annotated[
        Texts,
        _column(
            "--control-means NAME=MEAN",
            "A control's known mean, a number or a column. Zero by default.",
        ),
    ] = None
    control_stderr: Annotated[
        Texts,
        _column("NAME=ERROR", "The standard error of a control's mean, if it is an estimate."),
    ] = None
    sigma: Annotated[
        Text, _column("--sigma NAME", "A run's known standard deviation: a column or a number.")
    ] = None
    trials: Annotated[
        Text, _column("NAME", "The trials of which the response counts the successes, or a number.")
    ] = None
    y_range: Annotated[
        Text, _column("LOW:HIGH", "The values that the response can take. An end may be left out.")
    ] = None
    layout: Annotated[
        Text, _file("KIND", "long, replication-columns, point-columns or summary.")
    ] = None
    steps: Annotated[
        Text, _file("HOW", "With a row a step, take each run's last, mean or none.")
    ] = None
    warmup: Annotated[int | None, _file("COUNT", "Rows to drop before a run's mean.")] = None
    from_step: Annotated[float | None, _file("STEP", "Take each run's mean from this step on.")] = (
        None
    )
    warmup_time: Annotated[float | None, _file("TIME", "With --time, where the means start.")] = (
        None
    )
    count: Annotated[
        int | None, _file("RUNS", "The runs at each point, if a summary does not say.")
    ] = None

    def given(self) -> dict[str, Any]:
        options = super().given()
        options.pop("by", None)
        options |= {
            name: _number_or_name(options[name]) for name in options.keys() & {"sigma", "trials"}
        }
        if self.y_range is not None:
            options["y_range"] = ends("--y-range", self.y_range, "LOW:HIGH, such as 0:1 or 0:")
        for name in options.keys() & {"control_means", "control_stderr"}:
            if any("=" in text for text in options[name]):
                named = pairs(f"--{name.replace('_', '-')}", options[name])
                options[name] = {k: _number_or_name(v) for k, v in named.items()}
            else:
                bare = [_number_or_name(text) for text in options[name]]
                options[name] = bare if len(bare) > 1 else bare[0]
        return options


@dataclass
class _CandidateFlags(Group):
    candidates: Annotated[
        Texts, _choice("--curve CURVE", "A name or a formula, in place of the catalogue.")
    ] = None
    families: Annotated[Texts, _choice("--family NAME", "A family, in place of the catalogue.")] = (
        None
    )
    extra: Annotated[
        Texts, _choice("FORMULA", "Your own formula, beside the other candidates.")
    ] = None
    grow: Grow = None


@dataclass
class MethodFlags(Group):
    estimator: Annotated[
        Text, _method("NAME", "auto (default), ols, wls, ewls, smoothed, gls, sandwich, binomial.")
    ] = None
    inference: Annotated[Text, _method("KIND", "calibrated (default) or classical.")] = None
    transform: Annotated[Text, _method("NAME", "log or sqrt, on both sides.")] = None
    control_method: Annotated[
        Text, _method("NAME", "auto (default), per_point, smoothed, shared or none.")
    ] = None
    seed: Annotated[int | None, _method("N", "For the search for starts. 0 by default.")] = None


@dataclass
class StandardFlags(Group):
    tolerance: Annotated[
        Text, _standard("T", "The relative error that you accept: 0.1 or 10%.")
    ] = None
    absolute_tolerance: Annotated[
        float | None, _standard("T", "The same, in the units of the response.")
    ] = None
    alpha: Annotated[
        float | None, _standard("LEVEL", "The level of the tests. 0.05 by default.")
    ] = None

    def given(self) -> dict[str, Any]:
        from metamodel.support.arguments import as_tolerance

        options = super().given()
        if self.tolerance is not None:
            options["tolerance"] = as_tolerance(self.tolerance)
        return options


@dataclass
class CompareFlags(MethodFlags, StandardFlags, _CandidateFlags):
    """The flags of the last base come first in the help."""


def overridden(table: Mapping[str, Any] | None, **flags: Any) -> dict[str, Any]:
    return {**(table or {}), **{key: value for key, value in flags.items() if value is not None}}


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer needs it: each parameter that is a group is spread into its flags."""
    flat: list[inspect.Parameter] = []
    groups: dict[str, Any] = {}
    for name, parameter in inspect.signature(command).parameters.items():
        if isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flat += inspect.signature(parameter.annotation).parameters.values()
        else:
            flat.append(parameter)

    def call(**arguments: Any) -> None:
        for name, group in groups.items():
            arguments[name] = group(**{key: arguments.pop(key) for key in group.__match_args__})
        command(**arguments)

    call.__name__, call.__doc__ = command.__name__, command.__doc__
    call.__annotations__ = {each.name: each.annotation for each in flat}
    signature = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in flat])
    call.__signature__ = signature  # type: ignore[attr-defined]
    return call


def pair(option: str, text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals or not name.strip():
        raise InputError(f"{option} takes NAME=VALUE, not {text!r}.")
    return name.strip(), value.strip()


def pairs(option: str, texts: Iterable[str] | None) -> dict[str, str]:
    """From flags such as `--start a=1 --start b=2`, or `--start a=1,b=2`."""
    found: dict[str, str] = {}
    for text in texts or ():
        parts = text.split(",")
        for part in parts if all("=" in part for part in parts) else [text]:
            name, value = pair(option, part)
            if name in found:
                raise InputError(f"{option} gives {name!r} twice.")
            found[name] = value
    return found


def as_number(option: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{option} needs a number, not {text!r}.") from None


def ends(option: str, text: str, usage: str) -> tuple[float | None, ...]:
    parts = [part.strip() for part in re.split("[:,]", text)]
    if len(parts) != 2:
        raise InputError(f"{option} takes {usage}, not {text!r}.")
    return tuple(
        None if part.lower() in ("", "none") else as_number(option, part) for part in parts
    )


def named_numbers(option: str, texts: Iterable[str] | None) -> dict[str, float]:
    return {name: as_number(option, value) for name, value in pairs(option, texts).items()}


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


Digits = Annotated[
    int | None, flag("N", "Round the exported formulas to so many digits. All by default.", min=1)
]
Derived = Annotated[
    Texts, flag("FORMULA", 'A function of the parameters, such as "half_life = log(2)/k".')
]


def derived_rows(fit: Any, texts: Texts, level: float = 0.95) -> Any:
    """The table that --derived asks for."""
    from metamodel.estimation.formula.derived import derived_table, labelled

    named = labelled(texts or ())
    if named and not hasattr(fit, "derived"):
        raise InputError("--derived needs a fitted formula. A surface has no parameters.")
    return derived_table({label: fit.derived(text, level) for label, text in named.items()})


@dataclass
class GoalFlags:
    minimise: Annotated[
        Text, flag("--minimise WHAT", 'A formula in inputs and outputs, such as "cost + 9*wait".')
    ] = None
    maximise: Annotated[Text, flag("--maximise WHAT", "The same.")] = None
    subject_to: Annotated[
        Texts, flag("LIMIT", 'Such as "wait <= 2" or "a + b <= c". Repeatable.')
    ] = None
    chance: Annotated[
        float | None, flag("P", "How sure each limit on an output must be. 0.9 by default.")
    ] = None

    def over(self, asked: Mapping[str, Any] | None) -> dict[str, Any]:
        """The arguments of `seek`, with these flags in place of what a study file asks."""
        goal = {"minimise": self.minimise, "maximise": self.maximise}
        found = {
            "minimise": None,
            "maximise": None,
            "subject_to": (),
            "chance": 0.9,
            **(asked or {}),
        }
        found |= goal if any(each is not None for each in goal.values()) else {}
        return overridden(found, subject_to=self.subject_to or None, chance=self.chance)
