"""The commands that read runs: report, compare and fit."""

import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import metamodel as mm
from curves.errors import InputError
from metamodel.cli import options, terminal
from metamodel.cli.keeping import SaveFlags
from metamodel.support.commands import command_line, expanded

Files = Annotated[
    list[str],
    options.argument(
        "FILE",
        "The runs: text, a workbook, a simulator's own output, a folder, or - for "
        "standard input. report and compare also take a study file, NAME.toml.",
    ),
]
Full = Annotated[
    bool, options.flag("--full", "Print all the evidence, and each warning on its own.")
]
_parameter = partial(options.flag, panel="Parameters")


def report(
    files: Files,
    reading: options.ReadFlags,
    comparing: options.CompareFlags,
    keeping: SaveFlags,
    output: Annotated[
        options.Text, options.output_flag(".html, .md, .json or .xlsx. report.html by default.")
    ] = None,
    title: Annotated[options.Text, options.flag("TEXT", "The report's heading.")] = None,
    digits: options.Digits = None,
    require_valid: options.RequireValid = False,
    full: Full = False,
    as_json: options.AsJson = False,
) -> None:
    """Find the best formula for the runs, and write a report.

    Example: metamodel report runs.csv --x load --y wait -o report.html
    """
    from metamodel.reporting.writing import check_report_path, default_report_path

    terminal.answer_first(not full)
    plan = plan_from(files, reading, comparing, digits)
    path = default_report_path() if output is None else output
    check_report_path(path, plan.files)
    keeping.check(plan.files, path)
    result = carried_out(plan)
    keeping.keep(result, plan.files, path)
    write(shown := _to_show(result, plan), path, title)
    present(shown, full, as_json, require_valid, written=path)


def compare(
    files: Files,
    reading: options.ReadFlags,
    comparing: options.CompareFlags,
    keeping: SaveFlags,
    output: Annotated[options.Text, options.output_flag("Write the whole table as CSV.")] = None,
    digits: options.Digits = None,
    require_valid: options.RequireValid = False,
    full: Full = False,
    as_json: options.AsJson = False,
) -> None:
    """Find the best formula for the runs, and say how far to trust it.

    Example: metamodel compare runs.csv --y wait --tolerance 10%
    """
    from metamodel.reporting.writers.export import check_target, write_csv

    terminal.answer_first(not full)
    plan = plan_from(files, reading, comparing, digits)
    if output is not None:
        check_target(output, plan.files, [".csv"])
    keeping.check(plan.files, output)
    result = carried_out(plan)
    keeping.keep(result, plan.files, output)
    if output is not None:
        write_csv(result.table, output)
    present(_to_show(result, plan), full, as_json, require_valid, written=output)


def fit(
    files: Files,
    reading: options.ReadFlags,
    standards: options.StandardFlags,
    method: options.MethodFlags,
    curve: Annotated[
        options.Texts, options.flag("--curve CURVE", 'A name, or a formula such as "a + b/x".')
    ] = None,
    start: Annotated[options.Texts, _parameter("NAME=VALUE", "A start. None is needed.")] = None,
    bounds: Annotated[
        options.Texts, _parameter("NAME=LOW:HIGH", "Either end may be left out.")
    ] = None,
    fixed: Annotated[
        options.Texts, _parameter("NAME=VALUE", "Hold a parameter at a value.")
    ] = None,
    per_level: Annotated[
        options.Texts, _parameter("NAME", "A parameter with a value for each category.")
    ] = None,
    derived: options.Derived = None,
    save: Annotated[
        options.Text, options.flag("PATH", "Keep the fit as JSON, for predict.")
    ] = None,
    output: options.ReportPath = None,
    digits: options.Digits = None,
    require_valid: options.RequireValid = False,
    full: Full = False,
    as_json: options.AsJson = False,
) -> None:
    """Fit one curve to the runs, and validate it.

    Example: metamodel fit runs.csv --curve "a + b*exp(-c*x)" --save fit.json
    """
    if not curve or len(curve) > 1:
        raise InputError(
            'fit needs one curve: a name, as in --curve mmf, or a formula, as in --curve "a + b/x".'
            " `metamodel curves` lists the names, and `metamodel compare` chooses among them."
        )
    from metamodel.reporting.findings import FitFindings
    from metamodel.reporting.writers.export import check_target
    from metamodel.reporting.writing import check_report_path

    if any(map(_is_study, files)):
        raise InputError("fit takes a file of runs. For a study file, use report or compare.")
    terminal.answer_first(not full)
    files = expanded(files)
    source, judging = files if len(files) > 1 else files[0], standards.given()
    given: dict[str, Any] = method.given() | {
        "start": options.named_numbers("--start", start),
        "bounds": {name: _ends(text) for name, text in options.pairs("--bounds", bounds).items()},
        "fixed": options.named_numbers("--fixed", fixed),
        "per_level": [name.strip() for text in per_level or () for name in text.split(",")],
    }

    def judged(fitted: Any, label: str = "") -> FitFindings:
        validation = mm.validate(fitted, **judging)
        rows = options.derived_rows(fitted, derived)
        return FitFindings(validation, label=label, derived=rows, digits=digits)

    if reading.by:
        if save or output:
            raise InputError("--save and -o keep one fit. Choose one group with --where.")
        groups, by = mm.read_groups(source, reading.by, **reading.given()), ", ".join(reading.by)
        compared = mm.compare_groups(groups, curve[0], alpha=judging.get("alpha", 0.05), **given)
        reported = {group: judged(each, f"{by} = {group}") for group, each in compared.fits.items()}
        with _presenting(reported.values(), require_valid):
            _show_groups(reported, compared, as_json)
        return
    if save is not None:
        check_target(save, files)
    if output is not None:
        check_report_path(output, files)
        if save is not None and Path(save).resolve() == Path(output).resolve():
            raise InputError("--save and -o name the same file.")
    fitted = mm.fit(mm.read(source, **reading.given()), curve[0], **given)
    findings = judged(fitted)
    if output is not None:
        write(findings, output)
    if save is not None:
        terminal.tell("Saved", [str(fitted.save(save))])
    present(findings, True, as_json, require_valid, written=output)


def write(result: Any, path: str, title: str | None = None) -> None:
    """The report records the command, less what only says where the output goes."""
    from metamodel.reporting.writing import write_report

    words, typed = ["metamodel"], iter(sys.argv[1:])
    for word in typed:
        if word in ("-o", "--output"):
            next(typed, None)
        elif word != "--json" and not word.startswith("--output="):
            words.append(word)
    write_report(result, path, title, command_line(words))


def present(
    result: Any, full: bool, as_json: bool, require_valid: bool, written: str | None
) -> None:
    from metamodel.reporting.findings import all_findings_of
    from metamodel.reporting.writers import json_records, terminal_text

    with _presenting(all_findings_of(result), require_valid):
        terminal.tell(
            "Warning", result.answers.failures[not as_json :] if hasattr(result, "plan") else ()
        )
        terminal.show(
            json_records.record(result) if as_json else terminal_text.describe(result, full)
        )
        if written is not None:
            terminal.tell("Written", [written])


def _show_groups(reported: dict[str, Any], comparison: Any, as_json: bool) -> None:
    from metamodel.reporting.writers import json_records, terminal_text

    if as_json:
        records = {group: json_records.record(each) for group, each in reported.items()}
        terminal.show({"groups": records, "comparison": json_records.comparison(comparison)})
    else:
        texts = map(terminal_text.describe, reported.values())
        terminal.show("\n\n".join([*texts, str(comparison)]))


@contextmanager
def _presenting(reported: Collection[Any], require_valid: bool) -> Iterator[None]:
    from metamodel.reporting.contents import Contents

    yield
    terminal.tell("Warning", Contents([*reported]).warnings)
    terminal.tell("Note", [note for findings in reported for note in findings.notes])
    if require_valid and (failing := [each.headline for each in reported if not each.recommended]):
        terminal.tell("Not valid", [" ".join(failing)])
        raise typer.Exit(terminal.NOT_VALID)


def _is_study(file: str) -> bool:
    return file.lower().endswith(".toml")


def study_in(files: list[str]) -> Any:
    """The plan in a study file, or None for files of any other kind."""
    from metamodel.studies.study_file import read_plan

    if not any(map(_is_study, files)):
        return None
    if len(files) > 1:
        raise InputError("A study file stands alone: it names its own data.")
    return read_plan(files[0])


def plan_from(
    files: list[str],
    reading: options.ReadFlags,
    comparing: options.CompareFlags,
    digits: int | None = None,
) -> Any:
    """The study that the file or the flags describe. Flags override a study file's settings."""
    from metamodel.studies.study_file import Response, StudyPlan

    files, given = expanded(files), comparing.given()
    plan = study_in(files) or StudyPlan(files if len(files) > 1 else files[0], (Response({}, {}),))
    shared = {key: given.pop(key) for key in ("alpha", "seed") if key in given}
    plan = replace(plan, digits=digits or plan.digits)
    if given.keys() & {"candidates", "families"}:
        given = {"candidates": None, "families": None} | given
    return replace(plan.overridden(reading.given(), given), by=reading.by or plan.by, **shared)


def carried_out(plan: Any) -> Any:
    from metamodel.studies.study import carry_out

    if plan.path or plan.by:
        return carry_out(plan)
    (response,) = plan.responses
    runs = mm.read(plan.data, **response.reading)
    return mm.compare(runs, alpha=plan.alpha, seed=plan.seed, **response.comparing)


def _to_show(result: Any, plan: Any) -> Any:
    """A study knows its plan, and a ranking must be told of the digits."""
    from metamodel.reporting.findings import fit_findings_of

    return (
        result if hasattr(result, "plan") else replace(fit_findings_of(result), digits=plan.digits)
    )


def _ends(text: str) -> tuple[float | None, ...]:
    return options.ends("--bounds", text, "NAME=LOW:HIGH, such as b=0:10 or b=0:")
