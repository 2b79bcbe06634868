"""Charts of each response along one input, which follow the cells of the others."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from curves.expression import ZERO, Node
from metamodel.data import Experiment
from metamodel.fitting import Fit
from metamodel.region import spread_rows
from metamodel.reporting.plots.slices import along
from metamodel.reporting.workbook.book import Book, Live, Page
from metamodel.reporting.workbook.inputs import Choice, Inputs

_PLACES, _MOST_MEANS = 61, 1000
_COLUMN, _ROWS_A_CHART = 6, 16
_BLUE, _ORANGE, _GREY = "#1F6FB2", "#E07B00", "#595959"


class Charted(NamedTuple):
    """`row` is its line on the main sheet."""

    fit: Fit
    formula: Node
    row: int


def chooser(book: Book, inputs: Inputs, fit: Fit) -> Choice | None:
    """The cell that says which input the charts follow, if there are several to choose from."""
    if len(inputs.numbers) < 2:
        return None
    name = fit.runs.x_names[along(fit.runs, None)]
    choice = Choice(
        book, book.name("plotted"), name if name in inputs.numbers else next(iter(inputs.numbers))
    )
    choice.offer(book.main.line("The charts are along"), list(inputs.numbers))
    return choice


def draw(book: Book, inputs: Inputs, responses: Sequence[Charted], choice: Choice | None) -> None:
    sheet, names = Page(book, "Charts"), list(inputs.numbers)
    if not names:
        for place, response in enumerate(responses):
            _insert(book, _bars(sheet, inputs, response), response, place)
        return
    code = choice.code(names) if choice else "0"
    chosen = int(book.values[code]) if choice else 0
    cells = list(inputs.numbers.values())
    grids = [_grid(name, responses) for name in names]

    def picked(row: int, value: Any) -> Live:
        return Live(f"INDEX({sheet.place(row, 1, 1, len(names))},1,{code}+1)", value)

    sheet.line(picked(0, names[chosen]), *names, styles=("right header",))
    now = [Live(cell, book.values[cell]) for cell in cells]
    sheet.line(picked(1, now[chosen].value), *now, styles=("result",))
    for levels in np.transpose(grids).tolist():
        values = [levels[j] if j == chosen else each.value for j, each in enumerate(now)]
        row = [
            Live(f"IF({code}={j},{levels[j]!r},{cell})", values[j]) for j, cell in enumerate(cells)
        ]
        there = {c: Live(sheet.place(sheet.row, j + 1), values[j]) for j, c in enumerate(cells)}
        heights = [_height(book, inputs, response, there) for response in responses]
        sheet.line(picked(sheet.row, values[chosen]), *row, *heights)
    sheet.cells.set_column(0, len(names) + len(responses), 14)
    for place, response in enumerate(responses):
        column = len(names) + 1 + place
        sheet.put(0, column, response.fit.runs.y_name, "right header")
        chart = book.workbook.add_chart({"type": "scatter", "subtype": "straight"})
        x, y = (sheet.place(2, each, _PLACES) for each in (0, column))
        _series(chart, "The formula", x, y, line={"color": _BLUE, "width": 2})
        if len(names) == 1 and list(response.fit.runs.x_names) == names:
            means = _means(book.workings, response.fit.runs)
            _series(chart, "Means of the runs", *means, **_dots("circle", 5, _GREY))
        here = (sheet.place(1, 0), book.main.place(response.row, 1))
        _series(chart, "This setting", *here, **_dots("diamond", 10, _ORANGE))
        chart.set_x_axis(_axis(sheet.place(0, 0)))
        _insert(book, chart, response, place)


def _means(sheet: Page, runs: Experiment) -> tuple[str, str]:
    top = sheet.line(runs.x_names[0], runs.y_name, styles=("right header",))
    rows = spread_rows(runs.inputs, _MOST_MEANS)
    for row in rows:
        sheet.line(runs.x[row], runs.mean[row])
    return sheet.place(top + 1, 0, len(rows)), sheet.place(top + 1, 1, len(rows))


def _grid(name: str, responses: Sequence[Charted]) -> Any:
    """Evenly on the input's own scale, over the widest range that it has."""
    spaces = [each.fit.runs.region.space for each in responses if name in each.fit.runs.x_names]
    spaces = [each for each in spaces if not each.labels[each.names.index(name)]]
    space = max(spaces, key=lambda each: each.span[each.names.index(name)])
    shares = np.linspace(0, 1, _PLACES)[:, None].repeat(len(space), axis=1)
    return space.nearest(space.unscaled(shares))[:, space.names.index(name)]


def _height(book: Book, inputs: Inputs, response: Charted, there: dict[str, Live]) -> Live:
    """A pole beyond the runs would flatten the rest of the curve, so a gap stands for it."""
    height = book.live(response.formula, there)
    if (unsound := inputs.unsound(response.fit)) is ZERO:
        return height
    test = book.live(unsound, there)
    apart = book.workings.place(book.workings.line("Beyond the runs", test), 1)
    return Live(f"IF({apart}=0,{height.formula},NA())", "#N/A" if test.value else height.value)


def _bars(sheet: Page, inputs: Inputs, response: Charted) -> Any:
    space, book = response.fit.runs.space, sheet.book
    top = sheet.line(space.names[0], response.fit.runs.y_name, styles=("header",))
    cell = inputs.symbols(space)[0].value
    for code, label in enumerate(space.labels[0]):
        sheet.line(label, book.live(response.formula, {cell: Live(str(code), code)}))
    chart = book.workbook.add_chart({"type": "column"})
    x, y = (sheet.place(top + 1, column, len(space.labels[0])) for column in (0, 1))
    _series(chart, "The formula", x, y, fill={"color": _BLUE})
    chart.set_x_axis(_axis(sheet.place(top, 0)))
    return chart


def _series(chart: Any, name: str, x: str, y: str, **look: Any) -> None:
    chart.add_series({"name": name, "categories": f"={x}", "values": f"={y}", **look})


def _dots(shape: str, size: int, colour: str) -> dict[str, Any]:
    marker = {"type": shape, "size": size, "fill": {"color": colour}, "border": {"color": colour}}
    return {"marker": marker, "line": {"none": True}}


def _axis(title: str) -> dict[str, Any]:
    """The title is a cell, as the writer would take some texts for formulas."""
    grid = {"visible": True, "line": {"color": "#E5E5E5"}}
    return {"name": f"={title}", "major_gridlines": grid, "label_position": "low"}


def _insert(book: Book, chart: Any, response: Charted, place: int) -> None:
    chart.set_y_axis(_axis(book.main.place(response.row, 0)))
    chart.set_title({"none": True})
    chart.set_legend({"position": "bottom"})
    chart.set_size({"width": 520, "height": 20 * _ROWS_A_CHART - 12})
    book.main.cells.insert_chart(0, _COLUMN, chart, {"y_offset": 8 + 20 * _ROWS_A_CHART * place})
