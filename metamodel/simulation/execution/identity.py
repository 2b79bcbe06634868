"""What tells one model from another, so that a store never mixes the runs of two.

A model is described by its compiled code and by the values that it is seen to depend on. Numbers
are recorded as they are. Anything else is recorded as a digest, as it may be long or private.

The first stores hold a shallower description, made by `_parts` alone. They are compared on its
terms, so what `_parts` finds can never change. What is to be seen as well goes in `_deep_parts`.
"""

import argparse
import dataclasses
import dis
import enum
import functools
import hashlib
import inspect
import os
import random
import sys
from collections.abc import Callable, Iterator, Mapping
from numbers import Integral, Real
from types import BuiltinMethodType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from metamodel.simulation.execution.program import Program
from metamodel.simulation.execution.single_run import RunSeed
from metamodel.support.formatting import listed

# Text by label, such as {"model.RUN_LENGTH": "1000"}.
Description = dict[str, str]
Parts = Callable[[Any], Mapping[str, Any]]

DIGEST_MARK = "#"
DEEPEST = 12
MOST_KEYS_NAMED = 100
MOST_OBJECTS_SEARCHED = 10_000
WITHOUT_EFFECT = ("__repr__", "__str__", "__annotate__", "__annotate_func__")


def describe(model: object, settings: Mapping[str, Any], deep: bool = True) -> Description:
    """The same in every process for the same model."""
    parts: dict[str, Any] = {"model": model}
    if isinstance(model, Program):
        parts = {"the command": model.arguments, "inputs": model.inputs, "cwd": model.cwd}
    parts |= {f"setting {name}": value for name, value in settings.items()}
    split = _deep_parts if deep else _parts
    return dict(fact for name, part in parts.items() for fact in _facts(name, part, split, {}, 0))


def without_toolkit_code(shallow: Description) -> Description:
    """The first stores also described the class of a `Program` that the model calls."""
    mark = "._placeholders's code"
    classes = tuple(label.removesuffix(mark) for label in shallow if label.endswith(mark))
    return {label: text for label, text in shallow.items() if not label.startswith(classes)}


def own_generators(model: object) -> list[str]:
    """The labels of the random generators that a model holds, apart from those seeded for it."""
    seeded = (getattr(draw, "__self__", None) for draw in (np.random.normal, random.random))
    found, seen, queue = [], set(map(id, [model, *seeded])), [("model", model)]
    for label, value in queue:
        if isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
            seed = value.bit_generator.seed_seq if isinstance(value, np.random.Generator) else None
            if not isinstance(value, random.SystemRandom) and not isinstance(seed, RunSeed):
                found.append(label)
        elif len(queue) < MOST_OBJECTS_SEARCHED:
            for name, part in _held(value).items():
                if id(part) not in seen:
                    seen.add(id(part))
                    queue.append((f"{label}.{name}" if name else label, part))
    return found


def changed(before: Description, after: Description) -> list[str]:
    return [label for label in before | after if before.get(label) != after.get(label)]


def in_words(labels: list[str], before: Description, after: Description) -> str:
    def change(label: str) -> str:
        old, new = before.get(label, "not set"), after.get(label, "not set")
        return f"{label} differs" if DIGEST_MARK in old + new else f"{label} was {old}, now {new}"

    return listed(map(change, labels), most=4)


def _facts(
    label: str, value: Any, split: Parts, seen: dict[int, Any], depth: int
) -> Iterator[tuple[str, str]]:
    if (text := _plain(value)) is not None:
        yield label, text if isinstance(value, Real | None) else _digest(text)
        return
    if id(value) in seen or depth > DEEPEST:
        return
    seen[id(value)] = value  # Held, so that no later object takes its id.
    parts = split(value)
    facts = [
        fact
        for name, part in parts.items()
        for fact in _facts(f"{label}.{name}" if name else label, part, split, seen, depth + 1)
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
    has_code = callable(value) or dataclasses.is_dataclass(value)
    return parts | {"class": kind} if has_code and kind is not Program else parts


def _deep_parts(value: Any) -> Mapping[str, Any]:
    """Also what a class inherits, its properties and special methods, and any object's class."""
    more: dict[str, Any] = {}
    match value:
        case type():
            more = {
                name: part
                for name, part in vars(value).items()
                if inspect.isfunction(part) and name not in WITHOUT_EFFECT and _is_users(value)
            }
            for place, base in enumerate(value.__bases__, 1):
                if _is_users(base) or base.__module__ == value.__module__:
                    more[f"base {place}"] = base
        case property():
            more = {"getter": value.fget, "setter": value.fset}
        case FunctionType():
            # A callable object is data, wherever its class comes from.
            more = {
                name: part
                for name, part in _globals_read(value).items()
                if isinstance(part, Program) or _is_users(type(part))
            }
            more |= {name: part for name, part in vars(value).items() if name[:2] != "__"}
        case _ if _is_users(type(value)):
            more = {"class": type(value)}
    return {**_parts(value), **more}


def _held(value: Any) -> Mapping[str, Any]:
    """Like `_deep_parts`, but with every attribute, and without running any of the user's code."""
    if isinstance(value, dict | list | tuple):
        return _parts(value) if len(value) <= MOST_KEYS_NAMED else {}
    if isinstance(value, type):
        return _deep_parts(value) if _is_users(value) else {}
    if isinstance(value, functools.partial | MethodType | FunctionType | property):
        return _deep_parts(value)
    if isinstance(value, BuiltinMethodType):
        return {"": value.__self__}
    if isinstance(value, staticmethod | classmethod | SimpleNamespace) or _is_users(type(value)):
        wrapped = {"": value.__func__} if isinstance(value, staticmethod | classmethod) else {}
        return {**getattr(value, "__dict__", {}), **wrapped, "class": type(value)}
    return {}


def _is_users(kind: type) -> bool:
    """Whether a class is the user's own. An update of a library is no change to the model."""
    name = str(kind.__module__)
    package = name.partition(".")[0]
    if package in ("metamodel", "curves") or package in sys.stdlib_module_names:
        return False
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return "site-packages" not in file and "dist-packages" not in file


def _globals_read(function: FunctionType) -> dict[str, Any]:
    steps = (step for code in _nested(function.__code__) for step in dis.get_instructions(code))
    names = (step.argval for step in steps if step.opname == "LOAD_GLOBAL")
    return {name: function.__globals__[name] for name in names if name in function.__globals__}


def _dependencies(function: FunctionType) -> dict[str, Any]:
    """Its defaults, its closure, and the globals that it reads, apart from imported code."""
    code = function.__code__
    found = {}
    for name, value in _globals_read(function).items():
        imported = callable(value) and getattr(value, "__module__", None) != function.__module__
        if isinstance(value, functools.partial) or not imported:
            found[name] = value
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
