"""The command that puts questions to a saved fit."""

from typing import Annotated, Any

import metamodel as mm
from curves.errors import InputError
from metamodel.cli import options, terminal
from metamodel.cli.options import AsJson, Derived, Text, Texts
from metamodel.cli.settings import loaded, named_texts, points_in, typed_points


def predict(
    saved: Annotated[str, options.argument("FIT", "What --save or --save-surface wrote.")],
    at: Annotated[
        Texts,
        options.flag("POINT", "Such as 22, or for two inputs 0.8,fifo or load=0.8,rule=fifo."),
    ] = None,
    points: Annotated[
        Text, options.flag("FILE", "A table of points, with a column for each input.")
    ] = None,
    band: Annotated[
        Text, options.flag("KIND", "pointwise (default), simultaneous or new_run.")
    ] = None,
    level: Annotated[float, options.flag("--level LEVEL", "0.95 by default.")] = 0.95,
    solve: Annotated[
        float | None, options.flag("TARGET", "Find the inputs that give this response.")
    ] = None,
    minimum: Annotated[bool, options.flag("--minimum", "Find the least response.")] = False,
    maximum: Annotated[bool, options.flag("--maximum", "Find the greatest response.")] = False,
    hold: Annotated[
        Texts, options.flag("NAME=VALUE", "Keep an input at a value while others are found.")
    ] = None,
    derived: Derived = None,
    output: Annotated[Text, options.output_flag("Write the table as CSV.")] = None,
    as_json: AsJson = False,
) -> None:
    """Predict from a saved fit or surface, or find the inputs for a target or an extreme.

    Example: metamodel predict fit.json --at 22 --at 24

    Example: metamodel predict fit.json --solve 60
    """
    predicting, searching = bool(at) or points is not None, [solve is not None, minimum, maximum]
    asked = sum([bool(at), points is not None, *searching])
    if asked > 1 or not (asked or derived):
        raise InputError(
            "predict needs one of --at POINT, --points FILE, --solve TARGET, --minimum and "
            "--maximum, or --derived."
        )
    if (hold and not any(searching)) or (band and not predicting):
        raise InputError(
            "--hold goes with --solve, --minimum or --maximum, and --band with --at or --points."
        )
    from metamodel.estimation.formula.derived import derived_blocks
    from metamodel.questions.points import from_text
    from metamodel.reporting.writers import json_records, terminal_text
    from metamodel.reporting.writers.export import check_target, write_csv
    from metamodel.support.formatting import number
    from metamodel.support.plain_text import plain

    if output is not None:
        check_target(output, [saved, points], [".csv"])
    fit = loaded(saved)
    runs, confidence = fit.runs, f"{number(100 * level)}%"
    curve = fit.curve.name if isinstance(fit, mm.Fit) else None
    record: dict[str, Any] = {"curve": curve, "level": level}
    held = named_texts("--hold", hold)
    held = {name: from_text(runs.space, name, text, "--hold") for name, text in held.items()}
    quantities = options.derived_rows(fit, derived, level)
    table, words = quantities.reset_index(names="derived"), ""
    if predicting:
        kind = (band or "pointwise").replace("-", "_")
        x = typed_points(at, runs.space) if at else points_in(str(points), runs.space)
        table = fit.band(x, level, kind)
        record |= {"band": kind, "predictions": json_records.rows(table)}
        words = f"{runs.y_name}, with a {confidence} {kind.replace('_', '-')} band\n"
        words += terminal_text.predictions(table)
    elif minimum or maximum:
        which = "minimum" if minimum else "maximum"
        table = getattr(fit, which)(level, hold=held)
        words = f"The {which} of {runs.y_name}, with {confidence} intervals\n"
        words += terminal_text.extreme(table)
        table = table.reset_index(names="name")
        record[which] = json_records.rows(table)
    elif solve is not None:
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
            words = f"Where {goal}, with {confidence} intervals\n"
            words += terminal_text.solutions(table, name)
    if derived:
        record["derived"] = quantities.to_dict("index")
        words = f"{words}\n\n{plain(derived_blocks(quantities, level))}".lstrip("\n")
    if output is not None:
        write_csv(table, output)
        terminal.tell("Written", [output])
    if as_json or output is None:
        terminal.show(record if as_json else words)
