"""What a workbook holds: the inputs, the responses with their limits, the formulas and the runs."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from curves.errors import InputError
from curves.expression import Node, substitute, symbol
from metamodel.data import Experiment
from metamodel.data.features import names_inside
from metamodel.estimation.formula.formula_text import TextCheck
from metamodel.questions.best_setting import BestSetting, Reading
from metamodel.questions.quantities import Exact
from metamodel.region import InputSpace
from metamodel.region.uncertain import in_words
from metamodel.reporting.contents import Contents, Reply
from metamodel.reporting.findings import FitFindings, SurfaceFindings
from metamodel.reporting.plots.slices import middle
from metamodel.reporting.sections import answer
from metamodel.reporting.sections.composing import subject
from metamodel.reporting.sections.lead import of_reply
from metamodel.reporting.sections.standings import of_metamodel
from metamodel.reporting.workbook import slices
from metamodel.reporting.workbook.book import Book, Live, Page
from metamodel.reporting.workbook.inputs import Inputs
from metamodel.support.numerics import quietly
from metamodel.support.warnings import merged

_WIDTHS = (34, 15, 12, 12, 44)
_MOST_ROWS = 1_048_574
_HEADER = ("header", "right header", "right header", "right header", "note header")
_AMONG, _WITHIN = "among the runs", "within the limits"


@quietly
def workbook(contents: Contents, title: str | None) -> bytes:
    reported, decisions, limits = contents.fits, contents.settings, _limits(contents)
    if len(reported) < len(contents.reported) or not reported:
        raise InputError(
            "A workbook needs formulas, and a surface has none. Give the ranking or a fit, or "
            "write the report as .html."
        )
    about = subject(reported[0].runs, 3) if len(reported) == 1 else "Metamodel study"
    title = title or getattr(contents.study, "title", None) or about
    book = Book(title)
    main, spaces = book.main, [each.runs.space for each in reported]
    _write_runs(book, reported)
    main.line(title, styles=("title",))
    _say(main, "Change the shaded cells. The predictions and the charts follow them.")
    for text in contents.failures:
        _say(main, text)
    for reply in contents.replies:
        _say(main, of_reply(reply).headline + _goal(reply.answer) + _by_surface(reply))
    for best in decisions.values():
        if best.uncertain:
            _say(
                main,
                f"That is over {in_words(best.uncertain)}. The figures below are for one case.",
            )

    main.heading("Inputs")
    main.line("Input", "Value", "From", "To", "Check", styles=_HEADER)
    inputs = Inputs(book, spaces, _start(reported, decisions))
    choice = slices.chooser(book, inputs, reported[0].fit)

    main.heading("Predictions")
    ends = ("At least", "At most") if limits else ("", "")
    main.line("Response", "Prediction", *ends, "Check", styles=_HEADER)
    responses, parameters = [], []
    for each in reported:
        label, fit = each.label or each.runs.y_name, each.fit
        name, prefix = book.name(label), f"{label} " * (len(reported) > 1)
        values = zip(fit.curve.parameters, fit.estimate.theta.tolist(), strict=True)
        parameters.append({own: book.name(prefix + own, value) for own, value in values})
        renamed = dict(zip(fit.curve.inputs, inputs.symbols(fit.runs.space), strict=True))
        renamed |= {own: symbol(cell) for own, cell in parameters[-1].items()}
        form = TextCheck(fit.estimate, anywhere=True, symbolic=True).best_form("excel")[0]
        form = substitute(form, renamed, simplify=False)
        small = float(np.quantile(np.abs(fit.runs.mean), 0.25))
        row = _prediction(
            book, label, name, form, limits.pop(label, []), inputs.outside(fit), small
        )
        responses.append(slices.Charted(fit, form, row))
    for text, readings in limits.items():
        form = _formula_in(inputs, text, spaces)
        _prediction(book, text, book.name(text if len(text) < 30 else "formula"), form, readings)
    if any(best.required_chance for best in decisions.values()):
        _say(
            main, "These checks hold the prediction against a limit, with no margin for its error."
        )

    for each, cells in zip(reported, parameters, strict=True):
        _describe(main, each, cells, len(reported) > 1)
    if warnings := merged(contents.warnings):
        main.heading("Needs attention")
        for text in warnings:
            _say(main, text)
    slices.draw(book, inputs, responses, choice)
    for column, width in enumerate((*_WIDTHS, 2)):
        main.cells.set_column(column, column, width)
    book.workings.cells.set_column(0, 1, 30)
    main.cells.hide_gridlines(2)
    main.cells.set_landscape()
    main.cells.fit_to_pages(1, 0)
    return book.closed()


def _limits(contents: Contents) -> dict[str, list[Reading]]:
    """By response or by formula, with the goal."""
    limits: dict[str, list[Reading]] = {}
    for reply in contents.replies:
        for reading in getattr(reply.answer, "readings", ()):
            key = reply.used[reading.name].label if reading.name in reply.used else reading.name
            limits.setdefault(key, []).append(reading)
    return limits


def _by_surface(reply: Reply) -> str:
    used = any(isinstance(each, SurfaceFindings) for each in reply.used.values())
    return " That rests on the surfaces, which have no formula, so the figures below differ." * used


def _goal(found: object) -> str:
    if not (isinstance(found, BestSetting) and found.formula_goal):
        return ""
    return f" The {found.titles[0]} is {found.readings[0].name}."


def _say(sheet: Page, text: str) -> None:
    sheet.paragraph(text, len(_WIDTHS), sum(_WIDTHS))


def _start(
    reported: Sequence[FitFindings], decisions: Mapping[str, BestSetting]
) -> dict[str, object]:
    """The best setting, where there is one, and else the middle of the runs."""
    start: dict[str, object] = {}
    for runs in (each.runs for each in reversed(reported)):
        start |= runs.space.table(middle(runs)[None], {}).to_dict("records")[0]
    return start | (next(iter(decisions.values())).middle if len(decisions) == 1 else {})


def _formula_in(inputs: Inputs, text: str, spaces: Sequence[InputSpace]) -> Node:
    """A goal or a limit that is a formula in the inputs."""
    names = tuple({**inputs.numbers, **inputs.labels})
    labels, ends = tuple(inputs.labels.get(name, ()) for name in names), np.zeros(len(names))
    space = InputSpace(names, ends, ends, (), labels)
    cells = dict(zip(names, inputs.symbols(space), strict=True))
    return substitute(Exact.on(space, text, spaces).root, cells)


def _prediction(
    book: Book,
    label: str,
    name: str,
    form: Node,
    readings: Sequence[Reading],
    outside: Node | None = None,
    size: float = 0.0,
) -> int:
    main, found = book.main, book.live(form)
    low = max((each.low for each in readings), default=-math.inf)
    high = min((each.high for each in readings), default=math.inf)
    # Each check is a formula's test, whether it holds now, and what it says then.
    checks = [(f"ISERROR({name})", not math.isfinite(found.value), "NO VALUE AT THIS SETTING")]
    if outside is not None:
        beyond = book.live(outside)
        row = book.workings.line(f"Tests of the region that fail, for {name}", beyond)
        told = "OUTSIDE THE RUNS: nothing has checked this"
        checks.append((f"IFERROR({book.workings.place(row, 1)},1)>0", beyond.value != 0, told))
    for end, sign, column, told in ((low, -1, "C", "BELOW"), (high, 1, "D", "ABOVE")):
        if math.isfinite(end):
            cell = f"${column}${main.row + 1}"
            test = f"{sign}*({name}-{cell})>1E-9*ABS({cell})"
            checks.append((test, sign * (found.value - end) > 1e-9 * abs(end), f"{told} THE LIMIT"))
    fine = _WITHIN if math.isfinite(low) or math.isfinite(high) else _AMONG if outside else "exact"
    formula = "".join(f'IF({test},"{told}",' for test, _, told in checks) + f'"{fine}"'
    now = next((told for _, holds, told in checks if holds), fine)
    check = Live(formula + ")" * len(checks), now)
    styles = (
        "wrapped",
        book.to_digits(size or abs(found.value), 4, "result"),
        "plain",
        "plain",
        "note",
    )
    row = main.line(label, found, low, high, check, styles=styles)
    main.cells.set_row(row, 15 * math.ceil(len(label) / _WIDTHS[0]))
    main.define(name, row)
    main.alert(row, 4, fine)
    return row


def _describe(main: Page, findings: FitFindings, cells: dict[str, str], named: bool) -> None:
    fit, graded = findings.fit, of_metamodel(findings)
    main.heading("How the formula stands" + f" for {findings.label}" * named)
    _say(main, f"{graded.status.word.capitalize()}. {graded.headline}")
    for topic, text, status in graded.lines:
        _say(main, f"{topic}: {f'{status.word}. ' if status else ''}{text}")
    shown = answer.formula(findings, copies=False)
    main.heading("The formula" + f" for {findings.label}" * named)
    for text in filter(None, [shown.text, shown.note]):
        _say(main, text)
    main.line("Parameter", "Estimate", "Std. error", "", "Name of its cell", styles=_HEADER)
    for (name, cell), error in zip(cells.items(), fit.estimate.stderr.tolist(), strict=True):
        error = float(f"{error:.2g}")
        styles = (
            "plain",
            main.book.to_digits(abs(main.book.values[cell]), 6),
            "plain",
            "plain",
            "note",
        )
        main.define(cell, main.line(name, main.book.values[cell], error, None, cell, styles=styles))


def _write_runs(book: Book, reported: Sequence[FitFindings]) -> None:
    """A sheet for each set of runs."""
    sets: dict[object, list[int]] = {}
    tables = [_columns(each.runs, each.label) for each in reported]
    for k, (each, table) in enumerate(zip(reported, tables, strict=True)):
        shared = [values for _, values in table[: len(each.runs.x_names)]]
        rows = None if each.runs.rows is None else each.runs.rows.tobytes()
        sets.setdefault((each.runs.x_names, repr(shared), rows), []).append(k)
    for number, members in enumerate(sets.values(), 1):
        sheet = Page(book, "Runs" + f"_{number}" * (len(sets) > 1))
        columns = [
            *{(title, repr(v)): (title, v) for k in members for title, v in tables[k]}.values()
        ]
        sheet.line(*(title for title, _ in columns), styles=("right header",))
        for row in zip(*(values for _, values in columns), strict=True):
            sheet.line(*row, styles=("right",))
        sheet.cells.freeze_panes(1, 0)
        for column, (title, _) in enumerate(columns):
            sheet.cells.set_column(column, column, min(max(len(title) + 2, 13), 40))


def _columns(runs: Experiment, label: str) -> list[tuple[str, list[object]]]:
    """The single runs, or a summary where there are none, or more than a sheet has rows for."""
    name, plain = label or runs.y_name, runs.feature.kind == "mean" or runs.feature.within
    if runs.y is None or runs.point is None or len(runs.y) > _MOST_ROWS:
        points = runs.inputs[:_MOST_ROWS]
        more = {name: runs.mean, f"sd of {name}": runs.sd, "count": runs.count}
    else:
        points, more = runs.inputs[runs.point], {}
        if runs.replication is not None:
            more["replication"] = runs.replication + 1
        if runs.trials is not None:
            more |= {name: np.round(runs.y * runs.trials), "trials": runs.trials}
        else:
            raw = names_inside([runs.y_name])
            more[name if plain or runs.feature.is_chance or not raw else raw[0]] = runs.y
    inputs = [(x, runs.space.decode(j, points[:, j])) for j, x in enumerate(runs.x_names)]
    return [(title, values[: len(points)].tolist()) for title, values in [*inputs, *more.items()]]
