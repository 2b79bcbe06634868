"""What tells one model from another, so that a store never mixes the runs of two.

A model is described by its compiled code and by the values that it is seen to depend on. Numbers
are recorded as they are. Anything else is recorded as a digest, as it may be long or private.
"""

import argparse
import dataclasses
import dis
import enum
import functools
import hashlib
import inspect
import os
from collections.abc import Iterator, Mapping
from numbers import Integral, Real
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from metamodel.simulation.execution.program import Program
from metamodel.support.formatting import listed

# Text by label, such as {"model.RUN_LENGTH": "1000"}.
Description = dict[str, str]

DIGEST_MARK = "#"
DEEPEST = 12
MOST_KEYS_NAMED = 100


def describe(model: object, settings: Mapping[str, Any]) -> Description:
    """The same in every process for the same model."""
    parts: dict[str, Any] = {"model": model}
    if isinstance(model, Program):
        parts = {"the command": model.arguments, "inputs": model.inputs, "cwd": model.cwd}
    parts |= {f"setting {name}": value for name, value in settings.items()}
    return dict(fact for label, value in parts.items() for fact in _facts(label, value, {}, 0))


def changed(before: Description, after: Description) -> list[str]:
    return [label for label in before | after if before.get(label) != after.get(label)]


def in_words(labels: list[str], before: Description, after: Description) -> str:
    def change(label: str) -> str:
        old, new = before.get(label, "not set"), after.get(label, "not set")
        return f"{label} differs" if DIGEST_MARK in old + new else f"{label} was {old}, now {new}"

    return listed(map(change, labels), most=4)


def _facts(label: str, value: Any, seen: dict[int, Any], depth: int) -> Iterator[tuple[str, str]]:
    if (text := _plain(value)) is not None:
        yield label, text if isinstance(value, Real | None) else _digest(text)
        return
    if id(value) in seen or depth > DEEPEST:
        return
    seen[id(value)] = value  # Held, so that no later object takes its id.
    parts = _parts(value)
    facts = [
        fact
        for name, part in parts.items()
        for fact in _facts(f"{label}.{name}" if name else label, part, seen, depth + 1)
    ]
    if isinstance(value, list | tuple) or len(parts) > MOST_KEYS_NAMED:
        facts = [(label, _digest(repr(facts)))]
    if isinstance(value, FunctionType):
        yield f"{label}'s code", _code_digest(value.__code__, value.__doc__)
    elif not isinstance(value, functools.partial | MethodType | dict | list | tuple):
        yield f"{label}'s kind", _digest(str(getattr(value, "__name__", type(value).__name__)))
    yield from facts


def _parts(value: Any) -> Mapping[str, Any]:
    """What a value is made of, by name."""
    match value:
        case functools.partial():
            positional = {f"argument {place}": v for place, v in enumerate(value.args, 1)}
            return {"": value.func, **positional, **value.keywords}
        case MethodType():
            return {"": value.__func__, "self": value.__self__}
        case FunctionType():
            return _dependencies(value)
        case dict():
            return {key if isinstance(key, str) else f"{_plain(key)}": value[key] for key in value}
        case list() | tuple():
            return {str(place): part for place, part in enumerate(value)}
        case type():
            return {
                name: part
                for name, part in vars(value).items()
                if name in ("__init__", "__call__") or not name.startswith("__")
            }
        case SimpleNamespace() | argparse.Namespace():
            return vars(value)
    # An object's settings are the attributes named after its constructor's parameters.
    kind = type(value)
    names = inspect.signature(kind.__init__).parameters if inspect.isfunction(kind.__init__) else ()
    parts = {name: getattr(value, name) for name in (*names, "__wrapped__") if hasattr(value, name)}
    return parts | {"class": kind} if callable(value) or dataclasses.is_dataclass(value) else parts


def _dependencies(function: FunctionType) -> dict[str, Any]:
    """Its defaults, its closure, and the globals that it reads, apart from imported code."""
    code = function.__code__
    found = {}
    for step in (step for inner in _nested(code) for step in dis.get_instructions(inner)):
        if step.opname == "LOAD_GLOBAL" and step.argval in function.__globals__:
            value = function.__globals__[step.argval]
            imported = callable(value) and getattr(value, "__module__", None) != function.__module__
            if isinstance(value, functools.partial) or not imported:
                found[step.argval] = value
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        try:
            found[name] = cell.cell_contents
        except ValueError:  # The enclosing function has not set it yet.
            continue
    parameters = reversed(code.co_varnames[: code.co_argcount])
    found |= zip(parameters, reversed(function.__defaults__ or ()), strict=False)
    found |= function.__kwdefaults__ or {}
    return {name: value for name, value in found.items() if not isinstance(value, ModuleType)}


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
        case np.ndarray() | np.generic() if value.dtype.kind != "O":
            return f"{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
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
    return DIGEST_MARK + hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:16]
