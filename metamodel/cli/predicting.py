"""The command that puts questions to a saved fit."""

from typing import Annotated, Any

import typer

import metamodel as mm
from curves.errors import InputError
from metamodel.cli import terminal
from metamodel.cli.options import (
    AsJson,
    Derived,
    Text,
    Texts,
    as_number,
    derived_rows,
    flag,
    named_numbers,
)


def predict(
    saved: Annotated[
        str, typer.Argument(metavar="FIT", show_default=False, help="What fit --save wrote.")
    ],
    at: Annotated[
        Texts,
        flag(value="POINT", help="Such as 22, or for two inputs 2,0.8 or servers=2,load=0.8."),
    ] = None,
    points: Annotated[
        Text, flag(value="FILE", help="A table of points, with a column for each input.")
    ] = None,
    band: Annotated[
        Text, flag(value="KIND", help="pointwise (default), simultaneous or new_run.")
    ] = None,
    level: Annotated[float, flag("--level", value="LEVEL", help="0.95 by default.")] = 0.95,
    solve: Annotated[
        float | None, flag(value="TARGET", help="Find the inputs that give this response.")
    ] = None,
    hold: Annotated[
        Texts, flag(value="NAME=VALUE", help="With --solve, the value of each other input.")
    ] = None,
    derived: Derived = None,
    output: Annotated[
        Text, flag("--output", "-o", value="PATH", help="Write the table as CSV.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Predict from a saved fit, with a band, or solve it for a target.

    Example: metamodel predict fit.json --at 22 --at 24

    Example: metamodel predict fit.json --solve 60
    """
    predicting, solving = bool(at) or points is not None, solve is not None
    if sum([bool(at), points is not None, solving]) > 1 or not (predicting or solving or derived):
        raise InputError(
            "predict needs one of --at POINT, --points FILE and --solve TARGET, or --derived."
        )
    if (hold and not solving) or (band and not predicting):
        raise InputError("--hold goes with --solve, and --band with --at or --points.")
    from metamodel.estimation.formula.derived import derived_text
    from metamodel.reporting.writers import json_records, terminal_text
    from metamodel.reporting.writers.export import check_target, write_csv
    from metamodel.support.formatting import number

    if output is not None:
        check_target(output, [saved, points], [".csv"])
    fit = mm.load(saved)
    terminal.tell("Warning", [*fit.problems, *fit.warnings])
    runs, confidence = fit.runs, f"{number(100 * level)}%"
    record: dict[str, Any] = {"curve": fit.curve.name, "level": level}
    quantities = derived_rows(fit, derived, level)
    table, words = quantities.reset_index(names="derived"), ""
    if predicting:
        kind = (band or "pointwise").replace("-", "_")
        x = _from_file(points, runs) if points is not None else [_point(p, runs) for p in at or ()]
        table = fit.band(x, level, kind)
        record |= {"band": kind, "predictions": json_records.rows(table)}
        words = f"{runs.y_name}, with a {confidence} {kind.replace('_', '-')} band\n"
        words += terminal_text.predictions(table)
    elif solve is not None:
        held = named_numbers("--hold", hold)
        if len(held) != len(runs.x_names) - 1:
            raise InputError(
                f"--solve finds one input of {', '.join(runs.x_names)}. "
                "Give each of the others, and only those, by --hold NAME=VALUE."
            )
        table = fit.solve(solve, level, hold=held)
        name = table.attrs["input"]
        record |= {"target": solve, "input": name, "solutions": json_records.rows(table)}
        goal = f"{runs.y_name} = {solve:g}"
        words = f"No input gives {goal} within the region, {runs.space}."
        if len(table):
            words = (
                f"Where {goal}, with {confidence} intervals\n{terminal_text.solutions(table, name)}"
            )
    if derived:
        record["derived"] = quantities.to_dict("index")
        words = f"{words}\n\n{derived_text(quantities, level)}".lstrip("\n")
    if output is not None:
        write_csv(table, output)
        terminal.tell("Written", [output])
    if as_json:
        terminal.show_json(record)
    elif output is None:
        terminal.show(words)


def _point(text: str, runs: Any) -> list[float]:

    if "=" in text:
        named = named_numbers("--at", [text])
        values = {runs.space.index(name): value for name, value in named.items()}
    else:
        values = dict(enumerate(as_number("--at", part) for part in text.split(",")))
    if len(values) != len(runs.x_names):
        raise InputError(
            f"--at {text} must give one value for each input: {', '.join(runs.x_names)}. "
            "Repeat --at for more points."
        )
    return [values[place] for place in sorted(values)]


def _from_file(path: str, runs: Any) -> dict[str, Any]:
    from metamodel.data.formats.recognition import read_table
    from metamodel.data.options import Options

    table = read_table(path, Options())
    terminal.tell("Warning", table.warnings)
    if table.headless and len(table.columns) == len(runs.x_names):
        columns = list(table.columns)
    else:
        columns = [table.find(name, "an input of the fit") for name in runs.x_names]
    return {name: table.numbers(own) for name, own in zip(runs.x_names, columns, strict=True)}
