"""The command that finds the end of the warm-up in traces."""

from typing import Annotated

import metamodel as mm
from curves.errors import InputError
from metamodel.cli import terminal
from metamodel.cli.options import AsJson, Text, Texts, TraceFlags, argument, flag, output_flag


def warmup(
    file: Annotated[
        str,
        argument(
            "FILE", "Traces at one design point: a row an observation, or a column a replication."
        ),
    ],
    reading: TraceFlags,
    method: Annotated[
        Texts,
        flag(
            "NAME",
            "mser5 (default), mser on other batches (mser, mser10), welch, crossing, "
            "iterated_crossing, spc, randomisation, or all. Repeatable.",
        ),
    ] = None,
    window: Annotated[
        list[int] | None,
        flag(
            "COUNT",
            "The half-width for welch. Repeat it to plot several; the widest gives the cut.",
        ),
    ] = None,
    crossings: Annotated[int, flag("COUNT", "For crossing. 3 by default.")] = 3,
    cycle: Annotated[
        float | None, flag("PERIOD", "A daily or seasonal cycle, in observations or in time.")
    ] = None,
    output: Annotated[Text, output_flag("Plot the cuts: .png, .svg or .pdf.")] = None,
    as_json: AsJson = False,
) -> None:
    """Find how much to drop from the start of each run, and whether the runs are long enough.

    Example: metamodel warmup traces.csv --method all -o warmup.png
    """
    from metamodel.data import read_traces
    from metamodel.reporting.writers import json_records, terminal_text
    from metamodel.reporting.writers.export import check_target
    from metamodel.simulation.warmup.detection import METHODS

    if output is not None:
        check_target(output, [file], [".png", ".svg", ".pdf"])
    traces = read_traces(file, **reading.given())
    asked = method or ["mser5"]
    every = [name for word in asked for name in (METHODS if word == "all" else [word])]
    results, refusals = [], []
    period = int(cycle) if cycle and cycle.is_integer() else cycle
    for name in dict.fromkeys(every):
        try:
            results.append(
                mm.detect_warmup(
                    traces, name, window=window or None, crossings=crossings, cycle=period
                )
            )
        except InputError as error:
            if name in asked:
                raise
            refusals.append(error)  # Under "all", a series too short for one method stops no other.
    if not results:
        raise refusals[0]
    terminal.tell("Note", [*map(str, refusals), *results[0].notes])
    if output is not None:
        from metamodel.reporting import drawing, plots

        drawing.save(lambda ax: plots.warmup(results, ax=ax), output)
        terminal.tell("Written", [output])
    terminal.show(json_records.warmups(results) if as_json else terminal_text.warmups(results))
