"""However a table is saved, it gives the same runs."""

import gzip
import io
import json
import re
import sys

import pandas as pd
import pytest

from metamodel import Experiment, InputError, read
from metamodel.data import limits
from metamodel.data.formats import parsing, plain, sources


def csv(frame, **how):
    return frame.to_csv(**{"index": False, "lineterminator": "\n"} | how)


def spelled(frame, spell, **how):
    return csv(frame.map(lambda cell: spell(cell) if isinstance(cell, float) else cell), **how)


def german(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


def workbook(frame, engine="openpyxl", **how):
    stream = io.BytesIO()
    frame.to_excel(stream, engine=engine, **{"index": False} | how)
    return stream.getvalue()


def each_line(frame, change):
    return "".join(change(line) + "\n" for line in csv(frame).splitlines())


SPELLINGS = {
    "plain": csv,
    "tabs": lambda f: csv(f, sep="\t"),
    "pipes": lambda f: csv(f, sep="|"),
    "spaces": lambda f: csv(f, sep=" "),
    "aligned": lambda f: f.to_string(index=False, col_space=12),
    "padded": lambda f: csv(f).replace(",", " , "),
    "semicolons": lambda f: csv(f, sep=";"),
    "decimal commas": lambda f: csv(f, sep=";", decimal=","),
    "decimal commas and tabs": lambda f: csv(f, sep="\t", decimal=","),
    "decimal commas and spaces": lambda f: csv(f, sep=" ", decimal=","),
    "quoted decimal commas": lambda f: csv(f, decimal=","),
    "thousands": lambda f: spelled(f, "{:,.2f}".format),
    "German thousands": lambda f: spelled(f, german, sep=";"),
    "French thousands": lambda f: spelled(f, lambda n: german(n).replace(".", "\u202f"), sep=";"),
    "Swiss thousands": lambda f: spelled(f, lambda n: f"{n:,.2f}".replace(",", "’")),
    "percent": lambda f: spelled(f, lambda n: f"{100 * n:.0f}%"),
    "money": lambda f: spelled(f, lambda n: f"(${-n:,.2f})" if n < 0 else f"${n:,.2f}"),
    "Fortran": lambda f: spelled(f, lambda n: f"{n:.8E}".replace("E", "D")),
    "typographic minus": lambda f: csv(f).replace("-", "−"),
    "all quoted": lambda f: csv(f, quoting=1),
    "whole lines quoted": lambda f: each_line(f, '"{}"'.format),
    "trailing commas": lambda f: each_line(f, "{},,".format),
    "empty first column": lambda f: each_line(f, ",{}".format),
    "Windows lines": lambda f: csv(f, lineterminator="\r\n") + "\x1a",
    "doubled returns": lambda f: csv(f).replace("\n", "\r\r\n"),
    "old Mac lines": lambda f: csv(f, lineterminator="\r"),
    "sep line": lambda f: "sep=~\n" + csv(f, sep="~"),
    "title": lambda f: "Queue study, March 2024\nSeed,42\n\n" + csv(f),
    "title and semicolons": lambda f: "A, B, C\nRun 3, again\n" + csv(f, sep=";", decimal=","),
    "comments": lambda f: '# a, "b, c, d, e, f\n' + csv(f).replace("\n1.0", "\n# 1,2,3,4,5,6\n1.0"),
    "commented header": lambda f: "# made by a script\n# " + csv(f),
    "units": lambda f: csv(f).replace("\n", "\n[1/h],-,min\n", 1),
    "footer": lambda f: csv(f) + "\nExported on Monday\n",
    "empty rows": lambda f: "\n\n" + csv(f).replace("\n1.0", "\n\n,,\n1.0"),
    "repeated header": lambda f: csv(f[:2]) + csv(f[2:]),
    "index": lambda f: csv(f, index=True),
    "R row names": lambda f: csv(f.rename(index=str), index=True, index_label=False, quoting=2),
    "upper case": lambda f: csv(f.rename(columns=lambda name: f" {name.upper()} ")),
    "UTF-8 mark": lambda f: csv(f).encode("utf-8-sig"),
    "UTF-16": lambda f: csv(f, sep="\t").encode("utf-16"),
    "UTF-16 unmarked": lambda f: csv(f).encode("utf-16-be"),
    "code page": lambda f: ("Été\n" + csv(f).replace("-", "–")).encode("cp1252"),
    "gzip": lambda f: gzip.compress(csv(f).encode()),
    "Excel": workbook,
    "Excel, offset": lambda f: workbook(f, startrow=3, startcol=2, index=True),
    "Excel, pasted text": lambda f: workbook(pd.DataFrame(csv(f).splitlines()), header=False),
    "OpenDocument": lambda f: workbook(f, "odf"),
    "JSON records": lambda f: f.to_json(orient="records"),
    "JSON columns": lambda f: f.to_json(),
    "JSON index": lambda f: f.to_json(orient="index"),
    "JSON split": lambda f: f.to_json(orient="split"),
    "JSON table": lambda f: f.to_json(orient="table"),
    "JSON lists": lambda f: json.dumps(f.to_dict("list")),
    "JSON rows": lambda f: json.dumps([list(f), *f.to_numpy().tolist()]),
    "JSON nested": lambda f: json.dumps({"v": 1, "runs": [{"a": r} for r in f.to_dict("records")]}),
    "JSON Lines": lambda f: f.to_json(orient="records", lines=True),
    "JSON in a fence": lambda f: f"```json\n// runs\n{f.to_json(orient='records')}\n```\n",
    "Parquet": lambda f: f.to_parquet(),
    "frame": lambda f: f,
    "frame with an index": lambda f: f.set_index("load"),
    "nullable frame": lambda f: f.convert_dtypes(),
    "single precision": lambda f: f.astype("float32"),
}


@pytest.fixture
def digest(long):
    return Experiment(long["load"], long["wait"], replication=long["replication"]).digest()


@pytest.mark.parametrize("layout", ["long", "wide"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_runs(parse, request, digest, layout, spelling):
    runs = parse(SPELLINGS[spelling](request.getfixturevalue(layout)))
    assert runs.digest() == digest
    assert runs.warnings == ()


@pytest.mark.parametrize(
    "spelling", ["plain", "decimal commas", "German thousands", "thousands", "comments", "footer"]
)
def test_the_path_for_large_files_agrees(parse, long, digest, spelling, monkeypatch):
    monkeypatch.setattr(parsing, "LARGE", 0)
    assert parse(SPELLINGS[spelling](long)).digest() == digest


@pytest.mark.parametrize("padding", range(4))
def test_small_decimals_keep_their_digits_in_a_large_file(parse, monkeypatch, padding):
    monkeypatch.setattr(parsing, "LARGE", 0)
    text = f"x{'x' * padding},y\n1,0.000000000000000012345\n" + "2,1.5\n" * 2000
    assert parse(text).y[0] == 1.2345e-17


@pytest.mark.parametrize(
    "ending", ["", "\n9,NA\n", "Total,5\n", "# done\n9,1\n", '9,"1,234.5"\n', "9,oops\n", "9,1,5\n"]
)
def test_a_large_file_reads_as_its_bytes_do(parse, tmp_path, monkeypatch, ending):
    monkeypatch.setattr(plain, "LARGE", 5000)
    monkeypatch.setattr(parsing, "LARGE", 5000)
    content = (
        "load,wait\n" + "0.5,1.23456789012345\n1.5,2.3456789012345678\n" * 600 + ending
    ).encode()
    (tmp_path / "runs.csv").write_bytes(content)

    def outcome(source):
        try:
            runs = parse(source)
        except InputError as error:
            return str(error).split(", ", 1)[1]
        return runs.digest(), runs.rows[-1], runs.warnings

    assert outcome(tmp_path / "runs.csv") == outcome(content)


def test_standard_input_and_text_streams(long, digest, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(csv(long).encode("utf-16"))))
    assert read("-").source == "standard input"
    assert read(io.StringIO(csv(long))).digest() == digest


def test_the_names_asked_for_pick_among_rows_of_a_header(parse):
    assert parse("load,wait\ncars an hour,shifts\n1,2\n2,3\n", x="load").y_name == "wait"


def test_a_row_of_numbers_in_a_comment_is_reported(parse):
    runs = parse("# runs\nplan,x,y\na,1,2\n# later\n#b,2,3\na,3,4\n")
    assert runs.warnings == ("Left out 1 row of numbers marked as a comment: row 5.",)


def test_an_endless_name_is_cut(parse):
    assert parse("a" * 100_000 + "1,b" + "_" * 100_000 + "\n1,2\n").x_names == ("a" * 500,)


def test_true_and_false_are_one_and_zero(parse):
    assert parse("x,y\n1,TRUE\n1,NA\n1,false\n").y.tolist() == [1, 0]


def test_no_header(parse, long, digest):
    assert parse(csv(long, header=False), x="1", y="3", replication="2").digest() == digest
    assert parse(csv(long[["load", "wait"]], header=False)).n_runs == 12


@pytest.mark.parametrize(
    ("name", "encoding"), [("Größe", "cp1252"), ("время ожидания в очереди", "cp1251")]
)
def test_code_pages_are_guessed_aloud(parse, name, encoding):
    runs = parse(f"x,{name}\n1,2\n2,3\n".encode(encoding))
    assert runs.y_name == name
    assert "--encoding" in runs.notes[0]


def test_a_stated_encoding(parse):
    assert parse("x,čas\n1,2\n2,3\n".encode("cp1250"), encoding="cp1250").y_name == "čas"


@pytest.mark.parametrize(
    "text", ['x,y\n1,"1,234"\n2,"2,500"\n', "x\ty\n1\t1,234\n2\t2,500\n", "x;y\n1;1.234\n2;2.500\n"]
)
def test_an_ambiguous_number_needs_the_decimal_option(parse, text):
    with pytest.raises(InputError, match=r"row 2.*--decimal"):
        parse(text)
    assert {parse(text, decimal=mark).y[0] for mark in ".,"} == {1.234, 1234}


def test_other_cells_settle_an_ambiguous_number(parse):
    assert parse("x;y\n0,5;1.234\n1,5;2.500\n").y.tolist() == [1234, 2500]
    assert parse("x;y\n0.5;1.234\n1.5;2.500\n").y.tolist() == [1.234, 2.5]
    assert parse("x;y\n1;1,234\n2;2,500\n").y.tolist() == [1.234, 2.5]


def test_sheets(parse, long, digest):
    def book(**sheets):
        stream = io.BytesIO()
        with pd.ExcelWriter(stream, engine="openpyxl") as writer:
            for name, frame in sheets.items():
                frame.to_excel(writer, sheet_name=name, index=False)
        return stream.getvalue()

    assert parse(book(About=pd.DataFrame({"About": ["A study"]}), Runs=long)).digest() == digest
    both = book(Old=long[:6], New=long)
    with pytest.raises(InputError, match=r"'Old' and 'New'.*--sheet"):
        parse(both)
    assert parse(both, sheet="new").digest() == parse(both, sheet=2).digest() == digest
    with pytest.raises(InputError, match="Did you mean 'New'"):
        parse(both, sheet="Neww")


def test_a_json_list_holds_replications(parse, long, digest):
    records = [{"load": load, "wait": list(runs["wait"])} for load, runs in long.groupby("load")]
    assert parse(json.dumps(records), y="wait").digest() == digest
    assert parse(json.dumps(records)).digest() == digest


def test_a_folder_is_one_experiment(parse, tmp_path, long, digest):
    long[:5].to_csv(tmp_path / "a.csv", index=False)
    long[5:].rename(columns=str.upper).iloc[:, ::-1].to_excel(tmp_path / "b.xlsx", index=False)
    (tmp_path / "report.html").write_text("<html>")
    assert parse(tmp_path).digest() == digest
    assert parse([tmp_path / "b.xlsx", tmp_path / "a.csv"]).digest() == digest

    (tmp_path / "c.csv").write_bytes((tmp_path / "a.csv").read_bytes())
    (tmp_path / "d.csv").write_text("load,replication,wait\n9,1,1\n9,2,NA\n")
    copy, missing = parse(tmp_path).warnings
    assert "c.csv: an exact copy of a.csv" in copy
    assert "row 3 of d.csv" in missing

    (tmp_path / "e.csv").write_text("load,queue\n1,2\n")
    with pytest.raises(InputError, match=r"e\.csv has the columns"):
        parse(tmp_path)


def test_an_input_in_the_names_of_files(parse, tmp_path, long, digest):
    for load, runs in long.groupby("load"):
        runs.drop(columns="load").to_csv(tmp_path / f"load={load}.csv", index=False)
    assert parse(tmp_path).digest() == digest


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("# nothing\n", "empty"),
        ("x,y\n", "no rows of numbers"),
        ("x,y\n1,2\n2,fast\n3,4\n", "row 3: column 'y' holds 'fast'"),
        ("x,y\n1,2\n2,1_0\n3,4\n", "row 3: column 'y' holds '1_0'"),
        ("x,y\n1,2\n2,2024-01-05\n3,4\n", "row 3"),
        ("x,y\n1,2 min\n2,3 min\n", "row 2: column 'y' holds '2 min'"),
        ("x,y\n1,20%\n2,30\n", "percent sign"),
        ("x;y\n1;2,5\n2;3.5\n", "decimal mark"),
        ("x,y\n1,2,5\n2,3,5\n", "row 2: there are 3 cells"),
        ("x,y\n" + "1,2\n" * 400 + "2,3,5\n", "row 402: there are 3 cells"),
        ("x r y\n1 1 2\n1 3\n2 1 4\n", "row 3: there are 2 values"),
        ('x,y\n1,2\n2,"3\n3,4\n', "row 3: a quotation mark"),
        ("x,y,y\n1,2,3\n2,4,5\n", "'y \\(column 2\\)' and 'y \\(column 3\\)'"),
        ("<!DOCTYPE html>", "web page"),
        ('[{"x": 1, "y": 2},', "line 1.*not valid JSON"),
        ('[{"x": 1, "x": 2}]', "'x' twice"),
        ('{"x": [1, 2], "y": [1]}', "differ in length"),
        ("[" * 100_000, "nested too deeply"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        (b"PK\x03\x04broken", "cannot be read as a workbook"),
        (b"PAR1\0broken", "cannot be read as Parquet"),
        (gzip.compress(b"x,y\n1,2\n", mtime=0)[:-6], "Cannot read"),
    ],
    ids=lambda value: re.sub(r"\W", "_", str(value)[:24]),
)
def test_a_bad_file_names_the_cause(parse, content, message):
    with pytest.raises(InputError, match=message):
        parse(content)


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "runs.csv").write_text("x,y\n1,2\n")
    with pytest.raises(InputError, match=r"no file .*Did you mean 'runs.csv'"):
        read(tmp_path / "run.csv")


@pytest.mark.parametrize(
    ("unit", "most"), [("rows", 5), ("columns", 2), ("cells", 9), ("bytes", 50)]
)
def test_limits(parse, long, monkeypatch, unit, most):
    monkeypatch.setitem(limits.MOST, unit, most)
    with pytest.raises(InputError, match=f"limit is {most} {unit}"):
        parse(csv(long))


def test_gzip_is_measured_before_it_is_held(parse, long, digest, monkeypatch):
    monkeypatch.setattr(sources, "_CHUNK", 16)
    monkeypatch.setattr(sources, "_HELD_UNMEASURED", 32)
    assert parse(gzip.compress(csv(long).encode())).digest() == digest
    monkeypatch.setitem(limits.MOST, "bytes", 1000)
    with pytest.raises(InputError, match="unpacked, is too large"):
        parse(gzip.compress(b"1,2\n" * 10_000))


def test_a_workbook_with_one_far_cell_is_refused(parse):
    from openpyxl import Workbook

    book, stream = Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(stream)
    with pytest.raises(InputError, match="workbook cells"):
        parse(stream.getvalue())
