"""The command that drives a simulator. It is the only place where a study's code is executed."""

import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import metamodel as mm
from curves.errors import InputError, suggestion
from metamodel.cli import terminal
from metamodel.cli.analysing import present, write
from metamodel.cli.keeping import SaveFlags
from metamodel.cli.options import AsJson, Grow, ReportPath, RequireValid, argument, flag, overridden


def run(
    study: Annotated[str, argument("STUDY", "A study file that names a simulator.")],
    keeping: SaveFlags,
    output: ReportPath = None,
    budget: Annotated[int | None, flag("RUNS", "The most runs, in place of the file's.")] = None,
    workers: Annotated[
        int | None, flag("COUNT", "Local processes, in place of the file's.")
    ] = None,
    same_model: Annotated[
        bool, flag("--same-model", "Vouch that an edit to the model alters no stored run.")
    ] = False,
    grow: Grow = None,
    require_valid: RequireValid = False,
    as_json: AsJson = False,
) -> None:
    """Run a simulator until a metamodel is valid, or the budget is spent.

    This executes the code that the study file names. No other command does.

    Example: metamodel run study.toml -o report.html
    """
    from metamodel.reporting.findings import FitFindings
    from metamodel.reporting.writing import check_report_path
    from metamodel.studies.study import agreements, derived_from
    from metamodel.studies.study_file import read_plan

    plan = read_plan(study)
    simulator, response = plan.simulator, plan.responses[0]
    if simulator is None:
        raise InputError(f"{study} has no [simulator] table. For its data, use `metamodel report`.")
    if output is not None:
        check_report_path(output, plan.files)
    keeping.check(plan.files, output)
    if unused := sorted(response.reading.keys() & {"control_means", "sigma", "trials"}):
        raise InputError(
            f"run takes no {unused[0]}: it estimates the noise, and controls have mean 0."
        )
    if len(plan.responses) > 1:
        terminal.tell(
            "Note", ["The first response steers the runs. `metamodel report` analyses them all."]
        )
    if plan.sensitivity is not None or plan.optimise is not None:
        terminal.tell("Note", ["`metamodel report` answers the study's questions from the store."])
    options = overridden(simulator.options, budget=budget, workers=workers)
    # What the model prints must not mix with the result.
    with redirect_stdout(sys.stderr), _model(simulator) as model:
        outcome = mm.run(
            model,
            simulator.region,
            seed=plan.seed,
            alpha=plan.alpha_of(response),
            response=response.reading.get("y"),
            controls=response.reading.get("controls"),
            y_range=response.reading.get("y_range"),
            store=simulator.store,
            same_model=same_model,
            integers=simulator.integers or response.reading.get("integers"),
            **options,
            **overridden(response.comparing, grow=grow),
        )
    ranking = outcome.ranking
    keeping.keep(ranking, plan.files, output)
    real = agreements(ranking, response)
    derived, lacking = derived_from(ranking, response)
    findings = FitFindings(
        ranking.validation, ranking, outcome, real, derived=derived, remarks=tuple(lacking)
    )
    if output is not None:
        write(findings, output, plan.title)
    present(findings, as_json, require_valid, written=output)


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
