"""The commands that put a question to saved metamodels, or to those of a study file."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from curves.errors import FitError, InputError
from metamodel.cli import options, terminal
from metamodel.cli.analysing import Full, study_in, write
from metamodel.cli.options import AsJson, Group, ReportPath, Text, Texts
from metamodel.cli.settings import columns_of, distributions, loaded, measurements, named_texts

File = Annotated[str, options.argument("FILE", "A saved metamodel, or a study file.")]
Files = Annotated[
    list[str],
    options.argument(
        "FILE", "Saved metamodels, each known by its response or its file, or a study file."
    ),
]
Hold = Annotated[Texts, options.flag("NAME=VALUE", "Keep an input at a value.")]
Limits = Annotated[
    Texts, options.flag("LIMIT", 'Such as "wait <= 2" or "3 <= a + b <= 9". Repeatable.')
]
Chance = Annotated[float | None, options.flag("P", "Require each limit to hold with this chance.")]
Uncertain = Annotated[
    Texts,
    options.flag(
        "NAME=TEXT",
        'Such as "load=normal(0.7, 0.05)" or rule=a:0.3,b:0.7, or a file of samples. Repeatable.',
    ),
]


@dataclass
class Flags(Group):
    level: Annotated[float | None, options.flag("--level LEVEL", "0.95 by default.")] = None
    use: Annotated[
        Text, options.flag("KIND", "For a study file: formula (default) or surface.")
    ] = None
    full: Full = False
    as_json: AsJson = False


def sensitivity(
    file: File,
    flags: Flags,
    uncertain: Uncertain = None,
    output: Annotated[Text, options.output_flag("Write the indices as CSV.")] = None,
) -> None:
    """Say which inputs matter, by Sobol's indices with their intervals.

    Example: metamodel sensitivity wait.json
    """
    _ask("sensitivity", [file], flags, None, output, uncertain=distributions(uncertain))


def optimise(
    files: Files,
    flags: Flags,
    minimise: Annotated[
        Text, options.flag("--minimise WHAT", "A response, or a formula in the inputs.")
    ] = None,
    maximise: Annotated[Text, options.flag("--maximise WHAT", "The same.")] = None,
    subject_to: Limits = None,
    hold: Hold = None,
    chance: Chance = None,
    together: Annotated[
        bool, options.flag("--together", "The chance and the level are for all responses at once.")
    ] = False,
    uncertain: Uncertain = None,
    output: ReportPath = None,
) -> None:
    """Find the best inputs under limits, or the nearest if no setting meets them.

    Example: metamodel optimise wait.json --minimise "40*servers" --subject-to "wait <= 2"
    """
    asked = {"minimise": minimise, "maximise": maximise, "subject_to": subject_to, "chance": chance}
    more = {"hold": hold, "together": together or None, "uncertain": distributions(uncertain)}
    _ask("optimise", files, flags, output, None, **asked, **more)


def frontier(
    files: Files,
    flags: Flags,
    minimise: Annotated[
        Texts,
        options.flag("--minimise WHAT", "A response, or a formula in the inputs. Repeatable."),
    ] = None,
    maximise: Annotated[Texts, options.flag("--maximise WHAT", "The same.")] = None,
    subject_to: Limits = None,
    hold: Hold = None,
    chance: Chance = None,
    points: Annotated[int | None, options.flag("COUNT", "The most settings to give.")] = None,
    save: Annotated[Text, options.flag("PATH", "Write the settings as CSV.")] = None,
    output: ReportPath = None,
) -> None:
    """Find the settings that no other beats on every one of two or three goals.

    Example: metamodel frontier wait.json --minimise wait --minimise "40*servers"
    """
    asked = {"minimise": minimise, "maximise": maximise, "subject_to": subject_to, "chance": chance}
    _ask("frontier", files, flags, output, save, hold=hold, points=points, **asked)


def propagate(
    file: File,
    flags: Flags,
    uncertain: Uncertain = None,
    hold: Hold = None,
    save: Annotated[Text, options.flag("PATH", "Write the samples as CSV.")] = None,
    output: ReportPath = None,
) -> None:
    """Give the distribution of the response when inputs are uncertain, and what makes it wide.

    Example: metamodel propagate wait.json --uncertain "load=normal(0.7, 0.05)" --hold servers=3
    """
    _ask("propagate", [file], flags, output, save, hold=hold, uncertain=distributions(uncertain))


def calibrate(
    files: Files,
    flags: Flags,
    observed: Annotated[
        Texts,
        options.flag(
            "NAME=VALUE,ERROR",
            "A measurement and its standard error. Repeatable. Or a file of observations.",
        ),
    ] = None,
    prior: Annotated[Texts, options.flag("NAME=TEXT", "As --uncertain of propagate.")] = None,
    hold: Hold = None,
    save: Annotated[
        Text, options.flag("PATH", "Write the samples as CSV, for --uncertain or next --near.")
    ] = None,
    output: ReportPath = None,
) -> None:
    """Find the inputs that agree with measurements of the real system.

    Example: metamodel calibrate wait.json busy.json --observed measured.csv --save samples.csv
    """
    asked = {"observed": measurements(observed), "prior": distributions(prior)}
    _ask("calibrate", files, flags, output, save, hold=hold, **asked)


def _ask(verb: str, files: list[str], flags: Flags, report: Text, save: Text, **given: Any) -> None:
    from metamodel.reporting.writers.export import check_target, write_csv
    from metamodel.reporting.writing import check_report_path
    from metamodel.studies.study_file import files_in

    terminal.answer_first(not flags.full)
    plan = study_in(files)
    if plan is None and flags.use is not None:
        raise InputError("--use goes with a study file. A saved metamodel is used as it is.")
    table = plan.questions.get(verb, {}) if plan else {}
    asked = _over(table, level=flags.level, use=flags.use, **given)
    sources = [*(plan.files if plan else files), *files_in(asked)]
    if report is not None:
        check_report_path(report, sources)
    if save is not None:
        check_target(save, sources, [".csv"])
    result, record, answers = (
        _of_study(verb, asked, plan) if plan else _of_files(verb, asked, files)
    )
    calibrations = [each.answer for each in answers if verb == "calibrate"]
    if save is not None and not all(each.plausible for each in calibrations):
        terminal.tell("Warning", [f"{save} is not written, as no setting agrees."])
        save = None
    if save is not None:
        write_csv(_as_table(answers, bool(plan)), save)
    if report is not None:
        write(result(), report)
    terminal.tell("Written", filter(None, [save, report]))
    terminal.tell("Note", [note for each in calibrations for note in each.notes])
    terminal.show(record if flags.as_json else "\n\n".join(each.text for each in answers))


def _over(table: dict[str, Any], **flags: Any) -> dict[str, Any]:
    """A goal replaces the table's. Held values and distributions replace those of their inputs."""
    from metamodel.studies.study_file import as_list

    given = {key: value for key, value in flags.items() if value not in (None, [], ())}
    if given.keys() & {"minimise", "maximise"}:
        given = {"minimise": None, "maximise": None} | given
    held = named_texts("--hold", given.pop("hold", None))
    kept = table.get("hold", {})
    for key in {"uncertain", "prior"} & {*table, *given}:
        for each in given.get(key, []):
            kept = _without(kept, each if isinstance(each, dict) else columns_of(each))
        given[key] = [
            *(_without(e, held) for e in as_list(table.get(key, []))),
            *given.get(key, []),
        ]
    given["hold"] = kept | held
    return table | given


def _without(given: Any, names: Any) -> Any:
    return {k: v for k, v in given.items() if k not in names} if isinstance(given, dict) else given


def _of_study(verb: str, asked: dict[str, Any], plan: Any) -> tuple[Any, Any, list[Any]]:
    """What makes the report's subject, the JSON record, and the answers."""
    from metamodel.reporting.contents import Contents
    from metamodel.reporting.findings import all_findings_of
    from metamodel.reporting.writers import json_records
    from metamodel.studies.study import carry_out

    needed = {
        k: v for k, v in plan.questions.items() if k == "calibrate" and asked.get("calibrated")
    }
    study = carry_out(replace(plan, questions=needed | {verb: asked}))
    terminal.tell("Warning", Contents(all_findings_of(study)).warnings)
    if not study.answers.to(verb):
        summaries = [each.answer.summary for each in study.answers.found]
        raise FitError(" ".join([*summaries, *study.answers.failures]))
    terminal.tell("Warning", study.answers.failures)
    return lambda: study, json_records.answers(study), study.answers.to(verb)


def _of_files(verb: str, asked: dict[str, Any], files: list[str]) -> tuple[Any, Any, list[Any]]:
    from metamodel.reporting.findings import Decision, findings_of
    from metamodel.reporting.writers import json_records
    from metamodel.studies.asking import questions_of, warnings_of
    from metamodel.studies.study_questions import Answered

    by_name = _by_name(files)
    spaces = {name: each.runs.space for name, each in by_name.items()}
    names, answering, about = questions_of(verb, asked, spaces)[0]
    used = {name: by_name[name] for name in names}
    for file in (file for file in files if by_name[file] not in used.values()):
        terminal.tell("Warning", [f"{file} is not used: nothing that was asked names it."])
    answer = answering(used, {})
    terminal.tell("Warning", warnings_of(answer))

    def decision() -> Decision:
        return Decision(answer, tuple(replace(findings_of(e), label=n) for n, e in used.items()))

    record = ({"response": about} if about else {}) | json_records.answer(answer)
    return decision, record, [Answered(verb, None, about, about or "", answer, used)]


def _as_table(answers: list[Any], of_study: bool) -> Any:
    """In a study, a first column tells the responses or the groups apart."""
    import pandas as pd

    tables = {}
    for verb, _, _, label, answer, _ in answers:
        table = answer.reset_index() if verb == "sensitivity" else answer
        table = pd.DataFrame({"value": answer.samples}) if verb == "propagate" else table
        tables[label] = answer.samples if verb == "calibrate" else table
    if not (of_study and label):
        return tables[label]
    joined = pd.concat(tables, names=["response" if answers[0].response else "group"])
    return joined.reset_index(0, allow_duplicates=True)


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
