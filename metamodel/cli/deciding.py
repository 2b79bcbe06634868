"""The commands that say which inputs matter, and which setting is best."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from curves.errors import FitError, InputError
from metamodel.cli import options, terminal
from metamodel.cli.analysing import study_in, write
from metamodel.cli.options import AsJson, ReportPath, Text, Texts
from metamodel.cli.settings import loaded, named_texts

Level = Annotated[float | None, options.flag("--level LEVEL", "0.95 by default.")]
Use = Annotated[Text, options.flag("KIND", "For a study file: formula (default) or surface.")]


def sensitivity(
    file: Annotated[str, options.argument("FILE", "A saved metamodel, or a study file.")],
    level: Level = None,
    use: Use = None,
    output: Annotated[Text, options.output_flag("Write the indices as CSV.")] = None,
    as_json: AsJson = False,
) -> None:
    """Say which inputs matter, by Sobol's indices with their intervals.

    Example: metamodel sensitivity wait.json
    """
    import pandas as pd

    from metamodel.questions.sensitivity import sensitivity_blocks
    from metamodel.reporting.writers import json_records
    from metamodel.reporting.writers.export import check_target, write_csv
    from metamodel.support.plain_text import plain

    plan = _plan_in([file], use)
    if output is not None:
        check_target(output, plan.files if plan else [file], [".csv"])
    if plan:
        asked = options.overridden(plan.sensitivity, level=level, use=use)
        study = _answered(replace(plan, sensitivity=asked, optimise=None))
        record, words = json_records.answers(study), study.answers.text
        table = pd.concat(study.sensitivities, names=["response"])
    else:
        metamodel = loaded(file)
        table, name = (
            metamodel.sensitivity(**options.overridden({}, level=level)),
            metamodel.runs.y_name,
        )
        record = {"response": name} | json_records.sensitivity(table)
        words = plain(sensitivity_blocks(table, name))
    if output is not None:
        write_csv(table.reset_index(), output)
        terminal.tell("Written", [output])
    terminal.show(record if as_json else words)


def optimise(
    files: Annotated[
        list[str],
        options.argument(
            "FILE", "Saved metamodels, each known by its response or its file, or a study file."
        ),
    ],
    minimise: Annotated[
        Text, options.flag("--minimise WHAT", "A response, or a formula in the inputs.")
    ] = None,
    maximise: Annotated[Text, options.flag("--maximise WHAT", "The same.")] = None,
    subject_to: Annotated[
        Texts, options.flag("LIMIT", 'Such as "wait <= 2" or "3 <= a + b <= 9". Repeatable.')
    ] = None,
    hold: Annotated[Texts, options.flag("NAME=VALUE", "Keep an input at a value.")] = None,
    chance: Annotated[
        float | None, options.flag("P", "Require each limit to hold with this chance.")
    ] = None,
    level: Level = None,
    use: Use = None,
    output: ReportPath = None,
    as_json: AsJson = False,
) -> None:
    """Find the best inputs under limits, or the nearest if no setting meets them.

    Example: metamodel optimise wait.json --minimise "40*servers" --subject-to "wait <= 2"
    """
    from metamodel.questions import requirements
    from metamodel.questions.best_setting import setting_blocks
    from metamodel.questions.optimising import best_setting
    from metamodel.reporting.findings import Decision, findings_of
    from metamodel.reporting.writers import json_records
    from metamodel.reporting.writing import check_report_path
    from metamodel.support.plain_text import plain

    given, held = options.overridden({}, chance=chance, level=level), named_texts("--hold", hold)
    plan = _plan_in(files, use)
    if output is not None:
        check_report_path(output, plan.files if plan else files)
    if plan:
        asked = options.overridden(plan.optimise, subject_to=subject_to or None, use=use, **given)
        if minimise is not None or maximise is not None:
            asked |= {"minimise": minimise, "maximise": maximise}
        asked["hold"] = {**asked.get("hold", {}), **held}
        study = _answered(replace(plan, optimise=asked, sensitivity=None))
        _report(study, output)
        terminal.show(json_records.answers(study) if as_json else study.answers.text)
        return
    goal, objective = requirements.goal_of(minimise, maximise)
    by_name = _by_name(files)
    spaces = {name: each.runs.space for name, each in by_name.items()}
    wanted = requirements.requirements_in_words([objective], subject_to or (), spaces)
    asked_for = requirements.SearchOptions(
        goal, requirements.hold_in_words(held, wanted, spaces), **given
    )
    wanted = requirements.with_metamodels(wanted, by_name)
    used = [each.source for each in wanted]
    for file in files:
        if by_name[file] not in used:
            unused = f"{file} is not used: neither the objective nor a limit names it."
            terminal.tell("Warning", [unused])
    best = best_setting(wanted, asked_for)
    terminal.tell("Warning", best.warnings)
    if output is not None:
        named = {each.name: by_name[each.name] for each in wanted if each.name in by_name}
        reported = tuple(replace(findings_of(each), label=name) for name, each in named.items())
        _report(Decision(best, reported), output)
    terminal.show(json_records.best_setting(best) if as_json else plain(setting_blocks(best)))


def _plan_in(files: list[str], use: str | None) -> Any:
    """None for saved metamodels."""
    plan = study_in(files)
    if plan is None and use is not None:
        raise InputError("--use goes with a study file. A saved metamodel is used as it is.")
    return plan


def _answered(plan: Any) -> Any:
    from metamodel.reporting.findings import all_findings_of
    from metamodel.studies.study import carry_out

    study = carry_out(plan)
    for findings in all_findings_of(study):
        terminal.tell("Warning", findings.warnings)
    if not study.answers.text:
        raise FitError(" ".join(study.answers.failures))
    terminal.tell("Warning", study.answers.failures)
    return study


def _by_name(files: list[str]) -> dict[str, Any]:
    """By its path, and by its response and its file's stem where those mean no other thing."""
    by_path = {file: loaded(file) for file in files}
    responses = [each.runs.y_name for each in by_path.values()]
    stems = [Path(file).stem for file in by_path]
    taken = [*responses, *(name for each in by_path.values() for name in each.runs.x_names)]
    by_name = {}
    for metamodel, response, stem in zip(by_path.values(), responses, stems, strict=True):
        if responses.count(response) == 1:
            by_name[response] = metamodel
        if stems.count(stem) == 1 and stem not in taken:
            by_name[stem] = metamodel
    return by_name | by_path


def _report(result: Any, path: str | None) -> None:
    if path is not None:
        write(result, path)
        terminal.tell("Written", [path])
