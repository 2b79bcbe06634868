"""Labels as they were typed, data frames of any library, and rows that were pasted in."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metamodel as mm
from metamodel.data.formats import parsing
from metamodel.estimation import saving

pytestmark = pytest.mark.filterwarnings("ignore::metamodel.MetamodelWarning")


def table_with(labels, repeats=1):
    rows = [
        (x, v, 10 * k + x + r / 10) for k, v in enumerate(labels) for x in (1, 2, 3) for r in (0, 1)
    ]
    return "x;version;y\n" + "".join(f"{x};{v};{y}\n" for x, v, y in rows) * repeats


@pytest.mark.parametrize(
    "labels", [("1.1", "1.10"), ("01", "02", "10"), ("5%", "10%"), ("1e3", "2e3")]
)
def test_labels_stay_as_typed_from_the_file_to_the_exports(parse, tmp_path, monkeypatch, labels):
    asked = {"x": ["x", "version"], "y": "y", "categorical": "version"}
    runs = parse(table_with(labels), **asked)
    assert runs.space.labels[1] == labels
    fit = mm.load(mm.fit(runs, "a + b*x", per_level="a").save(tmp_path / "fit.json"))
    assert fit.predict({"x": 1, "version": labels[1]}) == pytest.approx(11.05)
    assert all(f'"{labels[1]}"' in fit.formula(each) for each in ("python", "excel", "text"))
    monkeypatch.setattr(parsing, "LARGE", 0)
    assert parse(table_with(labels), **asked).space.labels[1] == labels


def test_labels_that_are_plain_numbers_stay_numbers_and_a_number_finds_its_label(parse):
    asked = {"x": ["x", "version"], "y": "y", "categorical": "version"}
    assert parse(table_with(["1", "2,5"]), **asked, decimal=None).space.labels[1] == (1, 2.5)
    runs = parse(table_with(["1.0", "2.0"]), **asked)
    fit = mm.fit(runs, "a + b*x + c*(version == 2)")
    assert fit.predict({"x": 1, "version": 2}) == pytest.approx(11.05)
    fit = mm.fit(parse(table_with(["1.1", "1.10"]), **asked), "a + b*x", per_level="a")
    with pytest.raises(mm.InputError, match=r"'1\.100' is not a level"):
        fit.predict({"x": 1, "version": "1.100"})


def test_groups_that_only_their_spelling_tells_apart(tmp_path):
    (path := tmp_path / "runs.csv").write_text(table_with(["1.1", "1.10"]))
    assert list(mm.read_groups(path, "version")) == ["1.1", "1.10"]
    path.write_text(table_with(["1.0", "2.0"]))
    assert list(mm.read_groups(path, "version")) == ["1", "2"]


def test_a_level_typed_once_in_the_second_input_is_filled_down(parse):
    rows = [
        (a, b if r == 1 else "", r, a + b + r, 7 if r == 1 else "")
        for a in (1, 2)
        for b in (10, 20)
        for r in (1, 2, 3)
    ]
    frame = pd.DataFrame(rows, columns=["a", "b", "replication", "y", "once"]).assign(last=1)
    runs = parse(frame.to_csv(index=False), y="y")
    assert runs.mean.tolist() == [13, 23, 14, 24] and not runs.warnings
    assert any("'b' is written only" in note for note in runs.notes) and "'once' is w" not in str(
        runs
    )
    unlabelled = parse(frame.drop(columns="replication").to_csv(index=False), x=["a", "b"], y="y")
    assert unlabelled.n_runs == 4 and "Left out 8 rows" in unlabelled.warnings[0]


def test_points_have_labels_and_codes_are_not_taken_for_them(parse):
    runs = parse(table_with([1, 2, 3]), x=["x", "version"], y="y", categorical="version")
    fit = mm.fit(runs, "a + b*x", per_level="a")
    assert runs.points.version.tolist() == [1, 2, 3] * 3
    assert fit.predict(runs.points) == pytest.approx(runs.mean)
    with pytest.raises(mm.InputError, match=r"not a level.*runs\.points"):
        fit.predict(runs.x)
    with pytest.warns(mm.MetamodelWarning, match=r"runs\.points"):
        fit.predict(runs.x[1:3])


@pytest.mark.parametrize("library", ["polars", "lazy", "pyarrow", "records"])
def test_any_frame_is_matched_by_name(library):
    def made(columns):
        if library == "records":
            return pd.DataFrame(columns).to_records(index=False)
        module = pytest.importorskip("pyarrow" if library == "pyarrow" else "polars")
        maker = {"polars": "DataFrame", "lazy": "LazyFrame", "pyarrow": "table"}[library]
        return getattr(module, maker)(columns)

    x = {"a": [1, 2, 3, 1, 2, 3], "b": [1, 1, 1, 2, 2, 3], "rule": ["u", "v"] * 3}
    y = [a + 10.0 * b for a, b in zip(x["a"], x["b"], strict=True)]
    runs = mm.Experiment(made(x), y)
    asked = {"x": list(x), "y": "y"}
    for other in (
        mm.read(made({"y": y} | x), **asked),
        mm.Experiment.from_frame(made(x | {"y": y}), **asked),
    ):
        assert other.digest() == runs.digest() and runs.x_names == ("a", "b", "rule")
    fit = mm.fit(runs, "p*a + q*b")
    assert fit.predict(made({"rule": ["u"], "b": [2], "a": [1]})) == pytest.approx([21])
    with pytest.raises(mm.InputError, match="lacks 'b'"):
        fit.predict(made({"rule": ["u"], "c": [2], "a": [1]}))


@pytest.mark.parametrize(("own", "pasted"), [";,", ",;", "\t,", ",\t", "; "])
@pytest.mark.parametrize(("rows", "more"), [(45, 4), (4, 150), (150, 1)])
@pytest.mark.parametrize("header", [True, False])
def test_pasted_rows_with_another_separator_are_never_lost(parse, own, pasted, rows, more, header):
    lines = [f"{k % 5 + 1}.5|{k // 5}|{k}.25\n" for k in range(rows + more)]
    top = "load|rep|wait\n"
    text = (top + "".join(lines[:rows])).replace("|", own)
    text += (top * header + "".join(lines[rows:])).replace("|", pasted)
    with pytest.raises(mm.InputError, match=r"row \d"):
        parse(text)


@pytest.mark.parametrize("mark", ";\t|")
def test_settings_above_and_below_the_runs_are_no_pasted_rows(parse, mark):
    settings = f"seed{mark}42\nlength{mark}1000\n"
    runs = "load,wait\n" + "".join(f"{k % 5},{k}.25\n" for k in range(20))
    assert parse(settings + runs).n_runs == parse(runs + settings).n_runs == 20


def edits(value):
    """The content, with each of its parts spoilt in turn."""
    if isinstance(value, dict):
        for key, part in value.items():
            yield from (value | {key: edit} for edit in edits(part))
    elif isinstance(value, list) and value:
        yield from (value[:-1], [*value, value[0]])
        yield from ([edit, *value[1:]] for edit in edits(value[0]))
    elif isinstance(value, int) and not isinstance(value, bool):
        yield 99


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[1].glob("*/*format_4.json")), ids=lambda p: p.stem
)
def test_an_edited_file_with_a_fresh_checksum_is_refused_or_works(path, tmp_path, share=0.1):
    rng = np.random.default_rng(0)
    assert mm.load(path).runs.n_points
    for content in (each for each in edits(json.loads(path.read_text())) if rng.random() < share):
        content["checksum"] = saving._checksum(content)
        (tmp_path / "edited.json").write_text(json.dumps(content))
        try:
            loaded = mm.load(tmp_path / "edited.json")
        except mm.InputError:
            continue
        assert len(loaded.band(loaded.runs.points)) == loaded.runs.n_points and str(loaded)
