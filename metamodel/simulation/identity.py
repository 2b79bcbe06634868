"""What tells one model from another, so that a store never mixes the runs of two.

A model is described by its code and by the plain values that it is seen to depend on. Lists and
dicts that a function merely refers to are left out: they are as often logs as settings.
"""

import dataclasses
import dis
import enum
import functools
import hashlib
import inspect
import os
from collections.abc import Iterator, Mapping
from numbers import Integral, Real
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np
import pandas as pd

from metamodel.formatting import listed
from metamodel.simulation.program import Program

LONGEST_VALUE = 80
DEEPEST = 12


def describe(model: object, settings: Mapping[str, Any]) -> dict[str, str]:
    """Text by label, the same in every process for the same model."""
    if isinstance(model, Program):
        parts: dict[str, Any] = {"arguments": model.arguments, "inputs": model.inputs}
        parts["folder"] = model.cwd
    else:
        parts = {"model": model}
    parts |= {f"setting {name}": value for name, value in settings.items()}
    return dict(fact for label, value in parts.items() for fact in _facts(label, value, set(), 0))


def differences(stored: Mapping[str, str], current: Mapping[str, str]) -> str:
    """In words, or nothing if the two descriptions agree."""
    return listed(
        (
            f"{label} differs"
            if label.endswith("'s code")
            else f"{label} was {stored.get(label, 'not set')}, now {current.get(label, 'not set')}"
            for label in {**stored, **current}
            if stored.get(label) != current.get(label)
        ),
        most=4,
    )


def _facts(label: str, value: Any, seen: set[int], depth: int) -> Iterator[tuple[str, str]]:
    if (text := _plain(value)) is not None:
        yield label, text if len(text) <= LONGEST_VALUE else f"{text[:40]}... {_digest(text)}"
        return
    if id(value) in seen or depth > DEEPEST:
        return
    if isinstance(value, FunctionType | type):
        seen.add(id(value))
    if isinstance(value, FunctionType):
        yield f"{label}'s code", _code_digest(value.__code__, value.__doc__)
    elif not isinstance(value, functools.partial | MethodType | Mapping | list | tuple | type):
        yield label, getattr(value, "__name__", type(value).__name__)
    for name, part in _parts(value).items():
        yield from _facts(f"{label}.{name}" if name else label, part, seen, depth + 1)


def _parts(value: Any) -> Mapping[Any, Any]:
    """What a value is made of, by name."""
    match value:
        case functools.partial():
            positional = {f"argument {place}": v for place, v in enumerate(value.args, 1)}
            # Apart from the function's defaults, whose labels would hide these.
            keywords = {f"{name} as given": v for name, v in value.keywords.items()}
            return {"": value.func, **positional, **keywords}
        case MethodType():
            return {"": value.__func__, "self": value.__self__}
        case FunctionType():
            return _dependencies(value)
        case Mapping():
            return {_plain(key) or type(key).__name__: part for key, part in value.items()}
        case list() | tuple():
            return {str(place): part for place, part in enumerate(value)}
        case type():
            return {n: v for n, v in vars(value).items() if isinstance(v, FunctionType)}
    # An object's settings are the attributes named after its constructor's parameters.
    constructor = type(value).__init__
    names = inspect.signature(constructor).parameters if inspect.isfunction(constructor) else ()
    parts = {name: getattr(value, name) for name in names if hasattr(value, name)}
    if hasattr(value, "__wrapped__"):
        parts["wrapped"] = value.__wrapped__
    if callable(value) and inspect.isfunction(call := type(value).__call__):
        parts["call"] = call
    return parts


def _dependencies(function: FunctionType) -> dict[str, Any]:
    """Its defaults, the constants that it reads, and the code of its own module that it uses."""
    code = function.__code__
    steps = [step for inner in _nested(code) for step in dis.get_instructions(inner)]
    assigned = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    read = [step.argval for step in steps if step.opname == "LOAD_GLOBAL"]
    outer = {name: function.__globals__[name] for name in read if name in function.__globals__}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        try:
            outer[name] = cell.cell_contents
        except ValueError:  # The enclosing function has not set it yet.
            continue

    def counts(name: str, value: Any) -> bool:
        if isinstance(value, FunctionType | type):
            return name in code.co_freevars or value.__module__ == function.__module__
        return isinstance(value, functools.partial) or _is_constant(value)

    found = {n: v for n, v in outer.items() if n not in assigned and counts(n, v)}
    parameters = reversed(code.co_varnames[: code.co_argcount])
    defaults = dict(zip(parameters, reversed(function.__defaults__ or ()), strict=False))
    return found | defaults | (function.__kwdefaults__ or {})


def _is_constant(value: Any) -> bool:
    if dataclasses.is_dataclass(value):
        return bool(value.__dataclass_params__.frozen)  # type: ignore[union-attr]
    return isinstance(value, Real | str | bytes | tuple | frozenset | enum.Enum | np.ndarray)


def _plain(value: Any) -> str | None:
    """Data as text that does not depend on the version of a library; None for anything else."""
    match value:
        case enum.Enum():
            return value.name
        case None | bool() | bytes() | range() | complex():
            return repr(value)
        case Integral():
            return str(int(value))
        case Real():
            return repr(float(value)).removesuffix(".0")
        case str() | os.PathLike():
            return repr(str(os.fspath(value)))
        case np.ndarray() | np.generic():
            return _plain(value.tolist())
        case pd.DataFrame() | pd.Series():
            return _digest(value.to_csv())
        case list() | tuple() | set() | frozenset():
            items = [text for item in value if (text := _plain(item)) is not None]
            if len(items) == len(value):
                return f"[{', '.join(items if isinstance(value, list | tuple) else sorted(items))}]"
    return None


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _code_digest(code: CodeType, docstring: str | None) -> str:
    """Of the compiled code, so that comments, layout and the function's name do not count."""
    pieces = [
        (inner.co_code, inner.co_names, [_plain(c) for c in inner.co_consts if c != docstring])
        for inner in _nested(code)
    ]
    return _digest(repr(pieces))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:16]
