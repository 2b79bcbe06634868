"""The commands that drive a simulator. Nothing else executes a study's code."""

import importlib.util
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

import metamodel as mm
from curves.errors import InputError, suggestion
from metamodel.cli import terminal
from metamodel.cli.analysing import Full, present, write
from metamodel.cli.keeping import SaveFlags
from metamodel.cli.options import (
    AsJson,
    GoalFlags,
    Grow,
    ReportPath,
    RequireValid,
    Text,
    argument,
    flag,
    output_flag,
    overridden,
)

StudyFile = Annotated[str, argument("STUDY", "A study file that names a simulator.")]
Budget = Annotated[int | None, flag("RUNS", "The most runs, in place of the file's.")]
Workers = Annotated[int | None, flag("COUNT", "Local processes, in place of the file's.")]
SameModel = Annotated[
    bool, flag("--same-model", "Vouch that an edit to the model alters no stored run.")
]


def run(
    study: StudyFile,
    keeping: SaveFlags,
    output: ReportPath = None,
    budget: Budget = None,
    workers: Workers = None,
    same_model: SameModel = False,
    grow: Grow = None,
    require_valid: RequireValid = False,
    full: Full = False,
    as_json: AsJson = False,
) -> None:
    """Run a simulator until a metamodel is valid, or the budget is spent.

    This executes the code that the study file names. Only this command and seek do.

    Example: metamodel run study.toml -o report.html
    """
    from metamodel.reporting.findings import FitFindings
    from metamodel.reporting.writing import check_report_path
    from metamodel.studies.study import agreements, derived_from

    plan = _plan_in(study)
    response = plan.responses[0]
    if output is not None:
        check_report_path(output, plan.files)
    keeping.check(plan.files, output)
    if unused := sorted(
        response.reading.keys() & {"control_means", "control_stderr", "sigma", "trials"}
    ):
        raise InputError(
            f"run takes no {unused[0]}: it estimates the noise, and controls have mean 0."
        )
    if len(plan.responses) > 1:
        terminal.tell(
            "Note", ["The first response steers the runs. `metamodel report` analyses them all."]
        )
    if plan.questions:
        terminal.tell("Note", ["`metamodel report` answers the study's questions from the store."])
    options = overridden(response.comparing, grow=grow, budget=budget, workers=workers)
    options |= {"response": response.reading.get("y"), "y_range": response.reading.get("y_range")}
    outcome = _driven(mm.run, plan, alpha=plan.alpha_of(response), same_model=same_model, **options)
    ranking = outcome.ranking
    keeping.keep(ranking, plan.files, output)
    real = agreements(ranking, response)
    derived, lacking = derived_from(ranking, response)
    findings = FitFindings(
        ranking.validation, ranking, outcome, real, derived=derived, remarks=tuple(lacking)
    )
    if output is not None:
        write(findings, output, plan.title)
    terminal.answer_first(not full)
    present(findings, full, as_json, require_valid, written=output)


def seek(
    study: StudyFile,
    goal: GoalFlags,
    output: Annotated[Text, output_flag("Write a report: .html, .md or .json.")] = None,
    budget: Budget = None,
    workers: Workers = None,
    same_model: SameModel = False,
    require_valid: Annotated[
        bool, flag("--require-valid", "Exit 1 unless the setting is shown to meet the limits.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Drive a simulator to its best setting, and measure that on fresh runs.

    The goal is that of the file's table seek, or of the flags. This executes the file's code.

    Example: metamodel seek study.toml --minimise cost --subject-to "wait <= 1" -o report.html
    """
    from metamodel.region.limits import limit_texts
    from metamodel.reporting.writers import json_records
    from metamodel.reporting.writing import check_report_path

    plan = _plan_in(study)
    if output is not None:
        check_report_path(output, plan.files, of_search=True)
    asked = overridden(goal.over(plan.seek), budget=budget, workers=workers)
    if asked["minimise"] is None and asked["maximise"] is None:
        raise InputError(
            f"Say what to seek, with --minimise or --maximise, or in a [seek] table of {study}."
        )
    limits = (plan.simulator.options.get("subject_to"), asked["subject_to"])
    asked["subject_to"] = [*dict.fromkeys(text for each in limits for text in limit_texts(each))]
    best = _driven(mm.seek, plan, alpha=plan.alpha, same_model=same_model, **asked)
    # The answer cost many runs, so it is shown even if the report cannot be written.
    terminal.show(json_records.record(best) if as_json else best.text)
    if output is not None:
        write(best, output, plan.title)
        terminal.tell("Written", [output])
    if require_valid and not best.feasible:
        terminal.tell("Not valid", [best.summary])
        raise typer.Exit(terminal.NOT_VALID)


def _plan_in(study: str) -> Any:
    from metamodel.studies.study_file import read_plan

    plan = read_plan(study)
    if plan.simulator is None:
        raise InputError(f"{study} has no [simulator] table. For its data, use `metamodel report`.")
    return plan


def _driven(drive: Callable[..., Any], plan: Any, **options: Any) -> Any:
    simulator, reading = plan.simulator, plan.responses[0].reading
    own = {"seed": plan.seed, "store": simulator.store, "controls": reading.get("controls")}
    own["integers"] = simulator.integers or reading.get("integers")
    # What the model prints must not mix with the result.
    with redirect_stdout(sys.stderr), _model(simulator) as model:
        return drive(model, simulator.region, **{**own, **simulator.options, **options})


@contextmanager
def _model(simulator: Any) -> Iterator[Any]:
    if simulator.command:
        yield mm.Program(simulator.command, timeout=simulator.timeout, cwd=simulator.folder)
        return
    with _imported(simulator.file) as module:
        model = getattr(module, simulator.function, None)
        if not callable(model):
            names = [name for name, value in vars(module).items() if callable(value)]
            raise InputError(
                f"{simulator.file} has no function {simulator.function!r}."
                f"{suggestion(simulator.function, names)}"
            )
        yield model


@contextmanager
def _imported(file: Path) -> Iterator[Any]:
    """Under its own name and with its folder on the path, so that workers can import it too."""
    name, folder = file.stem, str(file.resolve().parent)
    spec = importlib.util.spec_from_file_location(name, file.resolve())
    if not file.is_file() or spec is None or spec.loader is None:
        raise InputError(f"The simulator {file} is not a Python file that exists.")
    if name in sys.modules or name in sys.stdlib_module_names:
        raise InputError(f"Rename {file}: {name!r} is the name of another Python module.")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    sys.path.insert(0, folder)
    try:
        try:
            spec.loader.exec_module(module)
        except (Exception, SystemExit) as error:
            raise InputError(f"Importing {file} raised {type(error).__name__}: {error}") from None
        yield module
    finally:
        sys.path.remove(folder)
        del sys.modules[name]
