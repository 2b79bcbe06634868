"""Workbooks and Excel formulas, changed and calculated again by LibreOffice in two languages."""

import io
import itertools
import math
import subprocess
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import metamodel as mm
from curves.operations import FUNCTIONS
from metamodel.estimation.formula import formula_text

pytestmark = pytest.mark.filterwarnings("ignore::metamodel.MetamodelWarning")

LABELS = [
    "06:00",
    "10%",
    "01",
    "1.1",
    "1.10",
    "Fifo",
    "fifo",
    "a*",
    "ab",
    "=1+1",
    'q"; x',
    "<r>b</r>",
]
NAMES = {"load": "=SUM(A1)", "rule": "R", "y": "@y<r>"}
STUDY = """version = 1
title = "=1+1"
[data]
file = "shop.csv"
x = ["rate", "servers", "fast"]
integers = "servers"
[[response]]
y = "wait"
candidates = "(c1 + r*fast)/(rate*servers)"
[[response]]
y = "chance(wait > 0.5)"
candidates = "logit"
[optimise]
minimise = "rate + 2*servers + 3*fast"
subject_to = ["wait <= 0.25", "servers <= 3"]
"""
PROFILE = """<oor:items xmlns:oor="http://openoffice.org/2001/registry">
<item oor:path="/org.openoffice.Setup/L10N"><prop oor:name="ooSetupSystemLocale">
<value>{}</value></prop></item></oor:items>"""


def cell(book, name):
    ((sheet, place),) = book.defined_names[name].destinations
    return book[sheet][place.replace("$", "")]


def row_of(book, title):
    return next(row for row in book["Model"].iter_rows() if row[0].value == title)


def by_label(labels):
    x = pd.DataFrame(
        itertools.product([0.5, 1, 2, 4], labels), columns=[NAMES["load"], NAMES["rule"]]
    )
    y = np.tile(np.arange(1.0, len(labels) + 1), 4) * np.exp(-0.3 * x.iloc[:, 0])
    runs = mm.Experiment(x, y, y_name=NAMES["y"], categorical=NAMES["rule"])
    return mm.fit(runs, "exponential", per_level="scale")


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """By name, a result and its workbook."""
    folder, rng = tmp_path_factory.mktemp("workbooks"), np.random.default_rng(0)
    rows = itertools.product([1.0, 2, 3, 4, 5], [1, 2, 3, 4], [False, True], range(6))
    shop = pd.DataFrame(rows, columns=["rate", "servers", "fast", "replication"])
    shop["wait"] = (
        (2 - shop.fast / 2) / (shop.rate * shop.servers) * rng.lognormal(0, 0.3, len(shop))
    )
    shop.to_csv(folder / "shop.csv", index=False)
    (folder / "shop.toml").write_text(STUDY)
    half = pd.DataFrame([(a, b) for a in range(1, 8) for b in range(a + 1, 9)], columns=["a", "b"])
    means = pd.DataFrame(itertools.product("uvw", "pq"), columns=["site", "day"])
    with warnings.catch_warnings(), pytest.MonkeyPatch.context() as patch:
        warnings.simplefilter("ignore", mm.MetamodelWarning)
        results = {
            "labels": by_label(LABELS),
            "numbers": by_label([0.5, 2, 10]),
            "study": mm.compare_study(folder / "shop.toml"),
            "half": mm.fit(mm.Experiment(half, 3 / (half.b - half.a)), "p/(b - a) + q"),
            "means": mm.fit(mm.Experiment(means, [1, 2, 4, 5, 7, 8.5]), "constant_shifted"),
        }
        for name, result in results.items():
            mm.report(result, folder / f"{name}.xlsx")
        patch.setattr(formula_text, "_EXCEL_LENGTH", 600)
        mm.report(results["labels"], folder / "long.xlsx")
    results["long"] = results["labels"]
    return {name: (result, folder / f"{name}.xlsx") for name, result in results.items()}


SETTINGS = {
    **{("labels", k): {NAMES["load"]: 1.25, "R": label} for k, label in [*enumerate(LABELS)][::2]},
    ("labels", 11): {NAMES["load"]: 2, "R": LABELS[11]},
    ("labels", "unknown"): {NAMES["load"]: 1.25, "R": "FIFO"},
    ("labels", "outside"): {NAMES["load"]: 4.5, "R": "ab"},
    ("long", 0): {NAMES["load"]: 3.5, "R": "=1+1"},
    ("numbers", 0): {NAMES["load"]: 0.75, "R": 0.5},
    ("study", 0): {"rate": 1.5, "servers": 4, "fast": True},
    ("half", 0): {"a": 2.5, "b": 6},
    ("half", "empty"): {"a": 6, "b": 2.5},
    ("means", 0): {"site": "w", "day": "q"},
}
# What Excel makes of each label when it is typed into a plain cell, and some that are no label.
TYPED = {"06:00": 0.25, "10%": 0.1, "01": 1, "fifo": "fifo", "1.10": "1.10", "a*": "a*"}
UNKNOWN = ["07:00", 0.3, None]


def function_fit(name):
    x = np.array([1.2, 1.5, 1.7]) if name == "acosh" else np.array([-0.7, -0.4, 0.3, 0.6])
    x = np.abs(x) if name in ("log", "log10", "log2", "sqrt") else x
    formula = f"a*{name}(x{', 0.1' * (name in ('min', 'max'))})"
    return mm.fit(mm.Experiment(x, x), formula), float(x[0])


@pytest.fixture(scope="module")
def functions():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mm.MetamodelWarning)
        return {name: function_fit(name) for name in FUNCTIONS}


@pytest.fixture(scope="module")
def calculated(made, functions, program, tmp_path_factory):
    """With a decimal comma. Saving by openpyxl drops the stored values, so all are calculated."""
    folder, office = tmp_path_factory.mktemp("changed"), program("soffice", "libreoffice")
    settings = SETTINGS | {(name, "as it is"): {} for name in made}
    for k, ((name, _), setting) in enumerate(settings.items()):
        book = openpyxl.load_workbook(made[name][1])
        for title, value in setting.items():
            place = row_of(book, title)[1]
            place.value = value
            place.data_type = "s" if isinstance(value, str) else place.data_type
        book.save(folder / f"{k}.xlsx")
    book, fit = openpyxl.Workbook(), made["labels"][0]
    book.active.append(['=1/2&""'])
    for row, entry in enumerate([*TYPED.values(), *UNKNOWN], 2):
        cells = {NAMES["load"]: f"B{row}", "R": f"C{row}"}
        book.active.append([fit.formula("excel", cells), 1.25, entry])
    for fit, x in functions.values():
        text = fit.formula("excel", {"x": f"B{book.active.max_row + 1}"})
        book.active.append([text.replace("GAMMA(", "_xlfn.GAMMA("), x])
    book.save(folder / "exports.xlsx")
    (folder / "profile" / "user").mkdir(parents=True)
    (folder / "profile" / "user" / "registrymodifications.xcu").write_text(PROFILE.format("de-DE"))
    command = [office, f"-env:UserInstallation={(folder / 'profile').as_uri()}", "--headless"]
    command += ["--convert-to", "xlsx", "--outdir", folder / "out", *folder.glob("*.xlsx")]
    subprocess.run(command, check=True, capture_output=True, timeout=240)
    paths = dict(zip(settings, range(len(settings)), strict=True)) | {"exports": "exports"}
    return {
        key: openpyxl.load_workbook(folder / "out" / f"{stem}.xlsx", data_only=True)
        for key, stem in paths.items()
    }


def test_what_libreoffice_calculates(made, functions, calculated):
    """One test, as each process that had a part of it would start LibreOffice again."""
    for check in (predictions_follow_the_inputs, limits_and_flags, stored_values_are_right):
        check(made, calculated)
    exported_formulas(made["labels"][0], functions, calculated["exports"].active)


def predictions_follow_the_inputs(made, calculated):
    for (name, case), setting in SETTINGS.items():
        if name != "study" and case != "unknown":
            fit = made[name][0]
            value, flag = (row_of(calculated[name, case], fit.runs.y_name)[k].value for k in (1, 4))
            assert value == pytest.approx(fit.predict(setting), rel=1e-12), (name, case)
            assert flag.startswith("OUTSIDE" if case in ("outside", "empty") else "among"), case


def limits_and_flags(made, calculated):
    unknown, outside = calculated["labels", "unknown"], calculated["labels", "outside"]
    assert (
        row_of(unknown, NAMES["y"])[1].value == "#N/A" and "NOT A" in row_of(unknown, "R")[4].value
    )
    assert row_of(outside, NAMES["load"])[4].value == "OUTSIDE THE RANGE"
    study, book, setting = made["study"][0], calculated["study", 0], SETTINGS["study", 0]
    for name in ("wait", "chance(wait > 0.5)"):
        assert row_of(book, name)[1].value == pytest.approx(study[name].best.predict(setting))
    assert [each.value for each in row_of(book, "wait")[3:5]] == [0.25, "ABOVE THE LIMIT"]
    assert row_of(book, "rate + 2*servers + 3*fast")[1].value == 12.5
    limited = [row for row in book["Model"].iter_rows() if row[0].value == "servers"][-1]
    assert limited[4].value == "ABOVE THE LIMIT"


def stored_values_are_right(made, calculated):
    """A preview shows these, in the charts too."""
    for name, (_, path) in made.items():
        stored, fresh = openpyxl.load_workbook(path, data_only=True), calculated[name, "as it is"]
        for sheet in stored:
            for each in (c for row in sheet.iter_rows() for c in row if c.value is not None):
                value = fresh[sheet.title][each.coordinate].value
                if not isinstance(each.value, str | bool):
                    assert value == pytest.approx(each.value, rel=1e-9, abs=1e-12), (name, each)
                else:
                    assert value == each.value or each.value[0] == value[0] == "#", (name, each)


def exported_formulas(fit, functions, sheet):
    half, *values = (row[0].value for row in sheet.iter_rows())
    assert half == "0,5"
    expected = [fit.predict({NAMES["load"]: 1.25, "R": label}) for label in TYPED]
    assert values[: len(TYPED)] == pytest.approx(expected)
    assert values[len(TYPED) : -len(functions)] == ["#DIV/0!"] * len(UNKNOWN)
    found = dict(zip(functions, values[-len(functions) :], strict=True))
    assert found == pytest.approx({name: own.predict(x) for name, (own, x) in functions.items()})


def test_its_parts_and_that_text_stays_text(made, tmp_path):
    fit, path = made["labels"]
    book = openpyxl.load_workbook(path)
    assert (
        cell(book, "rate").value == pytest.approx(-0.3)
        and "rate" in row_of(book, NAMES["y"])[1].value
    )
    kinds = [rule.type for rule in book["Model"].data_validations.dataValidation]
    assert sorted(kinds) == ["decimal", "list"] and len(book["Model"]._charts) == 1
    formulas = [c.value for s in book for row in s.iter_rows() for c in row if c.data_type == "f"]
    assert not any(text in formula for formula in formulas for text in ("1+1", "SUM(A1)", 'q"'))
    assert any(fit.accuracy.summary in str(row[0].value) for row in book["Model"].iter_rows())
    runs = pd.read_excel(path, "Runs", engine="openpyxl", dtype={"R": str})
    assert runs.columns.tolist() == list(NAMES.values()) and runs.R.tolist() == LABELS * 4
    assert mm.report(fit, tmp_path / "again.xlsx").read_bytes() == path.read_bytes()
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as archive:
        assert b"<r>b</r>" not in archive.read("xl/sharedStrings.xml")
    study = openpyxl.load_workbook(made["study"][1])
    assert study["Model"]["A1"].data_type == "s" and study.sheetnames[:2] == ["Model", "Runs"]
    parts = [row[1].value for row in openpyxl.load_workbook(made["long"][1])["Workings"].rows]
    assert len(parts) > 100 and max(len(str(part)) for part in parts) <= 600


def test_what_has_no_formula_is_refused(tmp_path):
    runs = mm.Experiment(x := np.arange(1.0, 7), np.sqrt(x))
    for result in (
        mm.load(Path(__file__).parents[1] / "estimation" / "surface_format_3.json"),
        mm.fit(runs, lambda x, a: a * np.array([*map(math.sqrt, x)])),
    ):
        with pytest.raises(mm.InputError, match="formula"):
            mm.report(result, tmp_path / "none.xlsx")
    assert not list(tmp_path.iterdir())
