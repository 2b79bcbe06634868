"""The commands that say which runs to make, for a simulator that the toolkit cannot drive."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import metamodel as mm
from curves.errors import FitError, InputError
from metamodel.cli import options, terminal
from metamodel.cli.analysing import Files, carried_out, plan_from
from metamodel.cli.options import AsJson, CompareFlags, GoalFlags, ReadFlags, Text, Texts
from metamodel.cli.settings import cells, distributions
from metamodel.support.commands import command_line
from metamodel.support.formatting import counted, listed

Output = Annotated[Text, options.output_flag("The CSV file. Standard output by default.")]


def design(
    inputs: Annotated[
        list[str],
        options.argument(
            "INPUT", "NAME=LOW:HIGH for a number, or NAME=LABEL,LABEL,... for a category."
        ),
    ],
    points: Annotated[
        int | None, options.flag("COUNT", "Different settings. Ten for each input by default.")
    ] = None,
    replications: Annotated[int, options.flag("COUNT", "Runs at each point. 5 by default.")] = 5,
    integers: Annotated[
        Texts, options.flag("--integer --integers NAME", "An input of whole values. Repeatable.")
    ] = None,
    categorical: Annotated[
        Texts, options.flag("NAME", "A category whose labels are numbers. Repeatable.")
    ] = None,
    y: Annotated[
        Texts, options.flag("--y NAME", "Add an empty column for this response. Repeatable.")
    ] = None,
    seed: Annotated[int, options.flag("N", "For another design. 0 by default.")] = 0,
    subject_to: Annotated[
        Texts, options.flag("LIMIT", 'A limit on the inputs, such as "a + b <= c". Repeatable.')
    ] = None,
    output: Output = None,
    as_json: AsJson = False,
) -> None:
    """Write a first design that fills the region, with a row for each run to make.

    Example: metamodel design load=0.3:0.9 servers=1:6 rule=fifo,lifo --integer servers -o runs.csv
    """
    from metamodel.designs.given_region import as_region

    _check_target(output, [])
    region: dict[str, Any] = {}
    for name, text in (options.pair("An input", each) for each in inputs):
        if name in region:
            raise InputError(f"The input {name!r} is given twice.")
        region[name] = _side(name, text, name in (categorical or ()))
    kinds: dict[str, Any] = {"integers": integers, "categorical": categorical}
    space = as_region(region, **kinds)
    if points is None:
        points = max(10 * len(space), *(3 * len(labels) for labels in space.labels))
    table = mm.design(
        region, points, replications=replications, seed=seed, subject_to=subject_to or (), **kinds
    )
    for name in y or ():
        if name in table:
            raise InputError(f"--y {name} would give two columns the same name.")
        table[name] = None
    _deliver(table, output, as_json)
    flags = [*_each("--x", space.names), *_each("--y", (y or ["RESPONSE"])[:1])]
    flags += [*_each("--integer", integers), *_each("--categorical", categorical)]
    command = command_line(["metamodel", "report", output or "FILE", *flags])
    terminal.tell("Note", [f"Make the runs, put each result in its row, and then use: {command}"])


def next_runs(
    files: Files,
    reading: ReadFlags,
    comparing: CompareFlags,
    goal: GoalFlags,
    runs: Annotated[int | None, options.flag("COUNT", "How many runs to make next.")] = None,
    near: Annotated[
        Texts, options.flag("SAMPLES", "Where to run: a file from calibrate --save, or NAME=TEXT.")
    ] = None,
    same_format: Annotated[
        bool, options.flag("--same-format", "Use the file's separator, decimal mark and encoding.")
    ] = False,
    output: Output = None,
    as_json: AsJson = False,
) -> None:
    """Write the further runs that would help most: new points, or more replications.

    With --minimise or --maximise they are the runs that best lead to that goal, as in seek.
    With --near, or a study file that calibrates, they lie among those samples.

    Example: metamodel next runs.csv --runs 100 -o more.csv
    """
    from metamodel.designs.further import check_count, steppable

    if runs is None:
        raise InputError("next needs the number of runs to make, as in --runs 100.")
    check_count(runs)
    plan = plan_from(files, reading, comparing)
    if plan.by:
        raise InputError(
            "next plans for one metamodel, and not for groups. Name the column as an input with "
            "--x and --categorical, or choose one group with --where."
        )
    _check_target(output, plan.files)
    asked = goal.over(None)
    if asked["minimise"] is None and asked["maximise"] is None:
        made, table, note = _for_accuracy(plan, runs, asked["subject_to"], distributions(near))
    elif near:
        raise InputError("Give either a goal or --near, which says where the runs are to lie.")
    else:
        made, table, note = _for_goal(plan, runs, asked)
    terminal.tell("Warning", made.warnings)
    terminal.tell("Note", [*made.notes, note])
    if taken := [name for name in steppable(made).integers if name not in made.space.integers]:
        terminal.tell("Note", [f"Kept to whole values of {listed(taken, 30)}, as the runs do."])
    space = made.space
    known = set(map(tuple, made.inputs.tolist()))
    places = list(zip(*(space.encode(j, table[n]) for j, n in enumerate(space.names)), strict=True))
    new = [place for place in places if place not in known]
    shares = (
        f"The plan has {counted(len(new), 'run')} at {counted(len(set(new)), 'new point')}, and "
        f"{runs - len(new):,} at points that the design already has."
    )
    terminal.tell("Note", [shares])
    table, like = _in_columns_of(plan.data, plan.responses[0].reading, table, made)
    if (like.delimiter, like.mark) != (",", ".") and not (same_format or as_json):
        advice = (
            "To paste these rows below the file's, which are written otherwise, add --same-format."
        )
        terminal.tell("Note", [advice])
    _deliver(table, output, as_json, *[like] * same_format)


def _for_accuracy(plan: Any, count: int, subject_to: Any, near: Any) -> tuple[Any, Any, str]:
    """The runs so far, those to make, and how things stand."""
    from metamodel.studies import asking

    if len(plan.responses) > 1:
        terminal.tell("Note", ["The first response steers the runs."])
    asked = {k: v for k, v in plan.questions.items() if k == "calibrate" and not near}
    responses = [replace(each, real=(), derived={}) for each in plan.responses]
    found = carried_out(replace(plan, responses=responses[: None if asked else 1], questions=asked))
    ranking = found.analyses[0].ranking if isinstance(found, mm.Study) else found
    near = asking.distributions(near, ranking.runs.space, {}) or None
    if asked:
        if not (near := found.calibrations.get(None)):
            raise FitError(" ".join(found.answers.failures))
        terminal.tell("Note", [f"The runs go where the calibration's samples lie. {near.summary}"])
    table = ranking.next_runs(count, subject_to=subject_to, near=near)
    return ranking.runs, table, f"The surface so far: {ranking.surface.accuracy.summary}"


def _for_goal(plan: Any, count: int, asked: dict[str, Any]) -> tuple[Any, Any, str]:
    from metamodel.designs.further import aims_on, runs_towards
    from metamodel.designs.seeking.reading import responses_for

    responses = responses_for(plan.data, plan.responses[0].reading, **asked)
    return responses[0], *runs_towards(aims_on(responses, **asked), responses, count)


def _side(name: str, text: str, category: bool) -> Any:
    labels = cells(text)
    if category or len(labels) > 1:
        return labels
    if text.count(":") != 1:
        raise InputError(
            f"Write {name}=LOW:HIGH for a number, or {name}=LABEL,LABEL for a category, "
            f"not {text!r}."
        )
    return tuple(options.as_number(f"The range of {name}", end) for end in text.split(":"))


def _each(option: str, values: Any) -> list[str]:
    return [word for value in values or () for word in (option, value)]


def _in_columns_of(source: Any, reading: Any, table: Any, runs: Any) -> tuple[Any, Any]:
    """Laid out as the file is, if that has a row for each run, and how that file is written."""
    from metamodel.data.features import names_inside
    from metamodel.data.formats.recognition import read_table
    from metamodel.data.options import checked_options
    from metamodel.data.tables import names
    from metamodel.data.tables.cells import Notation

    outputs = names_inside([runs.y_name]) if runs.feature.kind != "mean" else []
    label, outputs = table.columns[-1], outputs or [runs.y_name]
    columns, like = [*table.columns, *outputs], Notation()
    if source != "-" and runs.y is not None:
        found = read_table(source, checked_options(**reading))
        like = found.notation
        outputs = [next(iter(names.matches(each, found.columns)), each) for each in outputs]
        if {*runs.x_names, *outputs} <= set(found.columns) and not found.files:
            columns = found.columns
            others = [name for name in columns if name not in (*runs.x_names, *outputs)]
            given = names.matches(reading.get("replication") or "", others)
            own = given[0] if given else names.first_meaning(others, names.LABEL)
            table = table.rename(columns={label: own}) if own else table.drop(columns=label)
            for name, wanted in reading.get("where", {}).items():
                values = wanted if isinstance(wanted, list) else [wanted]
                if len(values) == 1 and (column := names.matches(name, others)):
                    table[column[0]] = values[0]
    return table.reindex(columns=columns), like


def _check_target(output: str | None, inputs: list[Any]) -> None:
    """A design's file comes to hold the results, so one that exists is never replaced."""
    from metamodel.reporting.writers.export import check_target

    if output is not None:
        check_target(output, inputs, [".csv"])
        if Path(output).is_file() and Path(output).stat().st_size:
            raise InputError(
                f"{output} exists, and may hold results. Remove it, or choose another path."
            )


def _deliver(table: Any, output: str | None, as_json: bool, *like: Any) -> None:
    from metamodel.reporting.writers import json_records
    from metamodel.reporting.writers.export import csv_text, write_csv

    if output is not None:
        write_csv(table, output, *like)
        terminal.tell("Written", [output])
    if as_json:
        terminal.show({"runs": json_records.rows(table)})
    elif output is None:
        terminal.show_table(csv_text(table, *like), like[0].encoding if like else "utf-8")
