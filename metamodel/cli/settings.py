"""Saved metamodels, and the settings of their inputs as a command line or a file gives them."""

import csv
import os
import re
from collections.abc import Iterable
from typing import Any

import metamodel as mm
from curves.errors import InputError
from metamodel.cli import terminal
from metamodel.cli.options import as_number, pair, pairs


def loaded(path: str) -> Any:
    """A saved metamodel, with its doubts told."""
    metamodel = mm.load(path)
    terminal.tell("Warning", [*getattr(metamodel, "problems", ()), *metamodel.warnings])
    return metamodel


def named_texts(option: str, texts: Iterable[str] | None) -> dict[str, str]:
    """As `pairs`, but a label may hold a comma."""
    return pairs(option, [part for text in texts or () for part in re.split(",(?=[^,]*=)", text)])


def distributions(texts: Iterable[str] | None) -> list[Any]:
    """Each is a file of samples, or a dict that gives one input a text, or chances by label."""
    found: list[Any] = []
    for text in texts or ():
        if os.path.exists(text) or not {*"=("} & {*text}:
            found.append(text)
            continue
        name, value = pair("A distribution", text)
        parts = [cell.rpartition(":") for cell in cells(value)]
        if parts and all(colon for _, colon, _ in parts):
            found.append(
                {name: {k.strip(): as_number(f"The chance of {k}", p) for k, _, p in parts}}
            )
        else:
            found.append({name: value})
    return found


def columns_of(path: str) -> list[str]:
    from metamodel.data.formats.recognition import read_table
    from metamodel.data.options import Options

    return read_table(path, Options()).columns


def measurements(texts: list[str] | None) -> Any:
    """A file of observations, or the numbers for each response."""
    if not texts or (len(texts) == 1 and ("=" not in texts[0] or os.path.exists(texts[0]))):
        return texts and texts[0]
    found = {}
    # The name of a chance may hold an equals sign.
    for name, _, numbers in (text.rpartition("=") for text in texts):
        if not (name := name.strip()) or name in found or re.search(r"=[\d.]+,", name):
            raise InputError(
                "--observed takes one file, or NAME=VALUE,ERROR. Repeat it for each response."
            )
        found[name] = [as_number(f"--observed {name}", each) for each in re.split(",|±", numbers)]
    return found


def typed_points(texts: Iterable[str], space: Any) -> dict[str, list[Any]]:
    """From the values of --at."""
    from metamodel.questions.points import from_text

    columns: dict[str, list[Any]] = {name: [] for name in space.names}
    labels = {str(label) for labels in space.labels for label in labels}
    for text in texts:
        typed = [text] if text in labels else cells(text)
        if any("=" in cell and cell not in labels for cell in typed):
            named = named_texts("--at", [text])
            by_place = {space.index(name): cell for name, cell in named.items()}
            typed = [by_place[place] for place in sorted(by_place)]
        if len(typed) != len(space):
            raise InputError(
                f"--at {text} must give one value for each input: {', '.join(space.names)}. "
                "Repeat --at for more points."
            )
        for name, cell in zip(space.names, typed, strict=True):
            columns[name].append(from_text(space, name, cell, "--at"))
    return columns


def cells(text: str) -> list[str]:
    line = " ".join(text.splitlines())[: csv.field_size_limit()]
    return [cell.strip() for cell in next(csv.reader([line], skipinitialspace=True))]


def points_in(path: str, space: Any) -> dict[str, Any]:
    from metamodel.data.formats.recognition import read_table
    from metamodel.data.options import Options
    from metamodel.data.tables.names import unguarded

    labelled = tuple(name for name, own in zip(space.names, space.labels, strict=True) if own)
    table = read_table(path, Options(categorical=labelled))
    terminal.tell("Warning", table.warnings)
    if table.headless and len(table.columns) == len(space):
        columns = list(table.columns)
    else:
        columns = [table.find(name, "an input of the fit") for name in space.names]
    return {
        name: table.frame[own].map(unguarded).to_numpy(object) if labels else table.numbers(own)
        for name, own, labels in zip(space.names, columns, space.labels, strict=True)
    }
