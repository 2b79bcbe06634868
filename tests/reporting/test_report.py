import base64
import html
import json
import re
from urllib.parse import unquote
from xml.etree import ElementTree

import matplotlib
import pytest

import curves
import metamodel as mm
from metamodel.reporting import drawing
from metamodel.reporting.sections import table_cells
from metamodel.reporting.writers.typesetting import in_rows, typeset
from metamodel.support import cells
from metamodel.support.line_breaks import broken_by_term
from tests.reporting.cases import LABELS, NAMES, X_NAME, result


def words(path):
    body = re.sub("(?s)<script.*?</script>", "", path.read_text("utf-8").split("<body>")[1])
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


def images(path):
    found = re.findall(r'base64,([^"]*)', path.read_text("utf-8"))
    return [base64.b64decode(each).decode() for each in found]


def refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


@pytest.mark.parametrize("name", NAMES)
def test_every_kind_of_result_gives_a_page_and_strict_json(name, page, tmp_path):
    saved = mm.report(result(name), tmp_path / "report.json")
    record = json.loads(saved.read_text(), parse_constant=refuse)
    text = words(page(name))
    assert text.count(record["accuracy"]["summary"], 0, text.index("What to do next")) == 1
    assert record["data"]["sha256"] in text
    assert not re.search(r"\b(nan|inf|None)\b", text.replace("None of them", ""))
    assert {ElementTree.fromstring(svg).tag[-3:] for svg in images(page(name))} == {"svg"}
    assert page(name).stat().st_size < 2e6


def test_the_parts_come_in_order_with_the_answer_first(page):
    text = words(page("valid"))
    assert text.startswith("wait against load Metamodel report ✓ within tolerance The formula can")
    parts = ["Copy for Python", "How far to trust it", "Verdict ✓ valid", "What to do next"]
    parts += ["load from 1 to 10", "What if", "The evidence, for a reviewer"]
    assert sorted(parts, key=text.index) == parts
    assert re.findall("<h3>(.*)</h3>", page("valid").read_text("utf-8")) == [
        "Accuracy",
        "Ranking",
        "Parameters",
        "Tests",
        "Cross-validation and influence",
        "Double cross-validation",
        "Assumptions",
        "The formula at full precision",
        "Further advice",
        "Data and reproduction",
    ]
    for check in result("valid").validation.checks:
        assert check.question in text
    assert "a + b*log(-x) (failed)" in text


def test_the_nearest_of_rejected_curves_is_not_recommended(page):
    text = words(page("rejected"))
    assert "✕ poor Even the best formula found is too far from the simulator" in text
    assert "Use it" not in text and "can stand in" not in text


@pytest.mark.parametrize(
    ("name", "phrases"),
    [
        ("unidentified", ["Needs attention Not identified", "undetermined"]),
        ("exact", ["to within rounding", "not applicable", "b 2 exact"]),
        ("summary", ["fixed"]),
        ("function", ["root_by_loop(x)"]),
        ("controlled", ["Control variates", "loss factor", "first 0 to 90 observations"]),
        ("two_inputs", ["Contours of y", "Slices along x2"]),
        ("grown", ["along policy, at load = 0.4, servers = 2", "4 (whole)", "Sobol's", LABELS[1]]),
        ("surface", ["a smooth fit to the runs", "What the surface is made of", "Heterogeneity"]),
        ("valid", ["allows for the formula being wrong", "PRESS and Rao's F", "Projected resid"]),
        ("summary", ["takes the formula to be right"]),
        ("many_points", ["The first 200 of 210"]),
    ],
)
def test_what_is_special_is_said(name, phrases, page):
    text = words(page(name))
    assert [phrase for phrase in phrases if phrase not in text] == []


def test_names_stay_text_in_the_page_and_its_plots(page):
    source = page("markup").read_text("utf-8")
    assert source.count("<script") == source.count("</script") == 2
    assert "\x1b" not in source
    assert X_NAME in words(page("markup"))
    labels = {
        (node.text or "").strip()
        for svg in images(page("markup"))
        for node in ElementTree.fromstring(svg).iter()
    }
    assert {X_NAME, "_$\\cost$ *a*  [2J"} <= labels


def test_markdown_links_its_figures_and_drops_only_its_own_old_ones(tmp_path):
    path = tmp_path / "my report.md"
    mm.report(result("exact"), path)
    mine = tmp_path / "my report_figures" / "mine.svg"
    mine.write_text("kept")
    text = mm.report(result("markup"), path).read_text("utf-8")
    linked = {tmp_path / unquote(link) for link in re.findall(r"\]\((\S+\.svg)\)", text)}
    assert linked == set(mine.parent.iterdir()) - {mine}
    assert mine.exists()
    prose = re.sub(r"(?s)```.*?```", "", text)
    assert r"=\<script\>alert(1)\</script\>\|\[red\]" in prose
    assert "<script>" not in prose


def test_a_report_is_the_same_whatever_the_settings_and_leaves_them(page, tmp_path):
    with matplotlib.rc_context({"font.size": 30, "text.usetex": True}):
        before = matplotlib.rcParams.copy()
        again = mm.report(result("exact"), tmp_path / "again.html")
        assert dict.items(matplotlib.rcParams) == dict.items(before)
    assert again.read_bytes() == page("exact").read_bytes()


@pytest.mark.parametrize("name", ["old.html", "old.md"])
def test_a_failure_leaves_the_old_file(name, tmp_path, monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(drawing, "render", fail)
    (tmp_path / name).write_text("old")
    with pytest.raises(MemoryError):
        mm.report(result("exact"), tmp_path / name)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "old")]


def test_the_file_of_runs_is_never_replaced(tmp_path):
    path, content = tmp_path / "runs.json", json.dumps([{"x": i, "y": i * i} for i in range(5)])
    path.write_text(content)
    with pytest.raises(mm.InputError, match="is an input"):
        mm.report(mm.fit(mm.read(path), "a + b*x"), path)
    assert path.read_text() == content


def test_levels_far_from_zero_stay_apart():
    runs = mm.Experiment([[1e9 + 0.123456, 1 / 3], [1e9 + 8, 0.123456]], [1, 2])
    assert (
        table_cells.region(runs)
        == "x1 from 1000000000.12 to 1000000008; x2 from 0.123456 to 0.3333"
    )


def test_bad_arguments_get_their_cause(tmp_path):
    with pytest.raises(mm.InputError, match=r"must end in \.html"):
        mm.report(result("exact"), tmp_path / "report.pdf")
    with pytest.raises(mm.InputError, match="no folder"):
        mm.report(result("exact"), tmp_path / "gone" / "report.html")
    with pytest.raises(mm.InputError, match="not Experiment"):
        mm.report(result("exact").runs, tmp_path / "report.html")


def test_formulas_are_typeset_term_by_term_or_not_at_all():
    assert len(typeset(r"y = a + \frac{b - c}{\left(1 + x\right)} - d")) == 4
    assert typeset(r"\mathrm{待} = x") == typeset(r"\unknown") == []
    assert all(typeset(curve.latex) for curve in curves.catalogue()[::8])


def test_a_long_sum_is_broken_within_its_brackets_or_its_fraction():
    terms = " + ".join(rf"1.2345\,x_{{{j}}}" for j in range(12))
    assert len(typeset(rf"y = \exp\left({terms}\right)")) == 13
    assert len(typeset(rf"y = \frac{{{terms}}}{{1 + x}}")) == 14
    assert len(typeset(rf"y = \exp\left(2\,\left({terms}\right)^{{2}}\right)")) == 13
    rows = in_rows(rf"y = \frac{{{terms}}}{{{terms}}}")
    assert len(rows) > 3
    assert all(row.count("{") == row.count("}") for row in rows)


def test_plain_formulas_break_before_terms_and_never_within_a_name():
    text = 'y = 1.5*`a + b` + 2.5*(x - 1)*(p == "c - d") - 3*exp(x + 1)'
    assert broken_by_term(text, 100) == [text]
    assert [line.strip() for line in broken_by_term(text, 32)] == [
        "y = 1.5*`a + b`",
        '+ 2.5*(x - 1)*(p == "c - d")',
        "- 3*exp(x + 1)",
    ]


def test_scores_are_short():
    scores = [cells.score(each) for each in (0, -2.34, 1234.5, 6586900.4, 3e14)]
    assert scores == ["0.0", "−2.3", "1,230", "6.59\N{NO-BREAK SPACE}million", "3.00e+14"]


def test_json_has_the_accuracy_the_trade_and_the_surface(tmp_path):
    ranking = result("grown")
    record = json.loads(mm.report(ranking, tmp_path / "r.json").read_text())
    assert list(record)[1:3] == ["formula", "accuracy"]
    for found, accuracy in [
        (record, ranking.accuracy),
        (record["surface"], ranking.surface.accuracy),
    ]:
        expected = vars(accuracy) | {"notes": list(accuracy.notes)}
        assert found["accuracy"] == expected
    assert record["tradeoff"] == ranking.tradeoff.to_dict("records")
    assert record["data"]["heterogeneity"] == ranking.runs.heterogeneity
    assert len(record["best"]["projected_residuals"]) == ranking.runs.n_points
    record = json.loads(mm.report(result("saturated"), tmp_path / "r.json").read_text())
    assert record["accuracy"]["worst"] is None
