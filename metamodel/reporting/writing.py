"""`report`: a result as one file, in the format that the file's name asks for."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from curves.errors import InputError
from metamodel.reporting.contents import contents_of
from metamodel.reporting.findings import (
    Decision,
    findings_of,
    is_answer,
    was_sought,
)
from metamodel.reporting.writers.export import PathLike, check_target
from metamodel.reporting.writers.json_records import record
from metamodel.studies import Study
from metamodel.support.files import strict, write_atomically

_EXTENSIONS = (".html", ".htm", ".md", ".json", ".xlsx")
_DEFAULT = "report.html"
_SIGNATURES = (b'<meta name="generator" content="metamodel', b'"metamodel_version"')


def report(result: Any, path: PathLike, *, title: str | None = None) -> Path:
    """Write a report, which opens with the answer, how far to trust it, and what to do next.

    A failure leaves any earlier file as it was.

    Parameters
    ----------
    result : Fit, Surface, Validation, Ranking, Study, or the answer to a question
        What to report. An answer is what `run`, `seek`, `optimise`, `frontier`, `propagate` or
        `calibrate` gives. A bare `Fit` is validated with the defaults: for a tolerance, pass
        `validate(fit, tolerance=...)`.
    path : path
        `.html` gives one file that opens offline, with a what-if panel. `.md` gives Markdown with
        a folder of figures beside it, `.json` gives the numbers, and `.xlsx` a workbook whose
        formulas are live.
    title : str, optional
        The heading. By default it names the response and the inputs.

    Returns
    -------
    Path
        The same path.

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> mm.report(mm.fit(runs, "hyperbola"), "queue.json").name
    'queue.json'
    """
    return write_report(result, path, title)


def write_report(
    result: Any, path: PathLike, title: str | None, command: str | None = None
) -> Path:
    if not (isinstance(result, Study | Decision) or was_sought(result)):
        result = Decision(result) if is_answer(result) else findings_of(result)
    contents = contents_of(result)
    files = result.plan.files if isinstance(result, Study) else []
    if was_sought(result) and result.runs.source:
        files = [result.runs.source]
    check_report_path(path, files, was_sought(result))
    # Runs remember only the name of their file, so any file of that name may be the one.
    if not _is_ours_or_absent(path):
        names = {findings.runs.source for findings in contents.reported}
        check_target(path, [path] if Path(path).name in names else [])
    extension = Path(path).suffix.lower()
    if extension == ".json":
        content = json.dumps(strict(record(result)), indent=2, allow_nan=False)
        return write_atomically(path, content + "\n")

    if extension == ".xlsx":
        from metamodel.reporting.workbook.composing import workbook

        return write_atomically(path, workbook(contents, title))

    from metamodel.reporting.sections.composing import compose
    from metamodel.reporting.writers import html_page, markdown_page

    document = compose(contents, title, command)
    if extension == ".md":
        return markdown_page.write(document, Path(path))
    return write_atomically(path, html_page.render(document))


def check_report_path(path: PathLike, inputs: Iterable[Any], of_search: bool = False) -> None:
    check_target(path, inputs, _EXTENSIONS)
    if of_search and Path(path).suffix.lower() == ".xlsx":
        raise InputError(
            "A workbook needs a formula, and a search has none. Use .html, .md or .json."
        )


def default_report_path() -> str:
    """A name that the user did not give may replace only an earlier report."""
    if not _is_ours_or_absent(_DEFAULT):
        raise InputError(f"{_DEFAULT} exists and is not a report. Give a path with -o.")
    return _DEFAULT


def _is_ours_or_absent(path: PathLike) -> bool:
    if not os.path.isfile(path):
        return True
    try:
        with open(path, "rb") as stream:
            head = stream.read(1000)
    except OSError:
        return False
    return any(signature in head for signature in _SIGNATURES)
