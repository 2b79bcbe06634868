"""The commands put together, and what becomes of errors, warnings and interruptions."""

import inspect
from collections.abc import Callable
from typing import Annotated

import typer

from metamodel.cli import analysing, deciding, designing, listing, predicting, running, warming
from metamodel.cli.options import with_groups
from metamodel.cli.terminal import guarded, show, write_faults_explained
from metamodel.version import __version__

_COMMANDS: dict[str, list[Callable[..., None]]] = {
    "Get a formula": [analysing.report, analysing.compare, analysing.fit, listing.curves],
    "Use it, and decide": [
        predicting.predict,
        deciding.sensitivity,
        deciding.optimise,
        deciding.frontier,
        deciding.propagate,
        deciding.calibrate,
    ],
    "Get the runs": [designing.design, designing.next_runs, warming.warmup],
    "Let it drive your simulator": [running.run, running.seek],
}


def _show_version(wanted: bool) -> None:
    if wanted:
        show(f"metamodel {__version__}")
        raise typer.Exit


def _top(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Turn a simulation's runs into a formula, and say how far it can be trusted.

    Start with: metamodel report runs.csv -o report.html

    The exit code is 0 when done, 1 when --require-valid is not met, and 2 for bad input.
    """


def main() -> None:
    """Run the command, and exit."""
    app = typer.Typer(
        callback=_top,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode="rich",
        context_settings={"help_option_names": ["--help", "-h"]},
    )
    for task, commands in _COMMANDS.items():
        for command in commands:
            summary, *rest = inspect.cleandoc(command.__doc__ or "").split("\n\n")
            example = next((each for each in rest if each.startswith("Example: ")), "")
            short = f"\b\n{summary}\n[dim]{example.removeprefix('Example: ')}[/dim]"
            name = command.__name__.removesuffix("_runs")
            app.command(name, short_help=short, rich_help_panel=task)(guarded(with_groups(command)))
    with write_faults_explained():
        # On Windows the * of a formula would pass for a wildcard. Names of files get theirs later.
        app(prog_name="metamodel", windows_expand_args=False)
