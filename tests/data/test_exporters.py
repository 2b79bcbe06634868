"""Each form that simulators and spreadsheets can write is read or refused by name."""

import io
import sqlite3
import subprocess
import sys
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from metamodel import InputError

FAULTS = Path(__file__).parent / "faults"
OMNETPP_RUN = "General-0-20240102-10:00:00-77"
NETLOGO = '"BehaviorSpace results (NetLogo 6.4.0)"\n"m.nlogo"\n"sweep"\n"01/02/2024"\n'


@pytest.mark.parametrize(
    ("name", "options", "means", "runs", "warning"),
    [
        ("mesa_agents.csv", {"x": "n", "y": "Wealth"}, [10] * 4, 3, "same value"),
        ("mesa_second_input.csv", {"x": "n", "y": "Broke"}, [7.004], 3, "'tax'"),
        ("mesa_second_input.csv", {}, [2.0044, 8.0002], 1, None),
        ("jaamsim_no_labels.dat", {}, [0.028765772, 0.141531026], 4, None),
        ("jaamsim_units.dat", {}, [1.7259463 / 3600, 8.4918615 / 3600], 4, None),
        ("omnetpp_total.csv", {"y": "total"}, [], 3, None),
        ("omnetpp_twice.sca", {"y": "delay (#1)"}, [], 2, "'delay' of Net.sink more than once"),
        ("omnetpp_packed.csv", {"x": ["load", "buffer"], "y": "Value"}, [0.387, 0.42755], 2, None),
        ("omnetpp_packed.csv", {}, [0.387, 0.42755], 2, None),
        ("netlogo_aborted.csv", {}, [9.971], 3, "[run number] 11 and 12"),
        ("netlogo_error_cell.csv", {}, [10.01, 19.999, 30.052, 40.029], 3, None),
        ("netlogo_lists.csv", {"x": "grass", "y": "count sheep"}, [21, 41, 61, 81], 3, None),
        ("netlogo_stats.csv", {"count": 5}, [129.638, 148.749], 5, None),
        ("merged_error.xlsx", {}, [2.0468, 6.0657, 8.0552], 3, "rows 5, 6 and 7"),
    ],
)
def test_files_that_once_went_wrong(parse, name, options, means, runs, warning):
    experiment = parse(FAULTS / name, **options)
    assert_allclose(experiment.mean[: len(means)], means, rtol=1e-4)
    assert set(experiment.count) == {runs}
    assert [warning in text for text in experiment.warnings] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (FAULTS / "jaamsim_one_scenario.dat", "No input varies"),
        (FAULTS / "omnetpp_total.csv", "outputs are 'total' and 'drops'"),
        (FAULTS / "netlogo_stats.csv", "--count"),
        (FAULTS / "far_cell.ods", "row 1,048,011 and column 91"),
        (
            NETLOGO + '"[reporter]","[run number]","q","[step]","[0]"\n"a","1","2","3","4"\n',
            "lists",
        ),
        ("Simulation\tSoftwareName\tJaamSim\t-\nQueue\tLength\t2.0\t-\n", "JaamSim report"),
        ('{"General-0": {"attributes": {"a": "1"}, "itervars": {}}}', r"OMNeT\+\+ JSON"),
        ("\n**** SCALARS ****\nrun,value\na,1\n\n**** VECTORS ****\n1,2\n", "several kinds"),
        ("run:n:repetition:module:name:value\na:1:0:Net:q:1\n", "colons"),
        (f'"q Net ($n=1, #0 - {OMNETPP_RUN})",\n0.1,3\n0.2,4\n', "export of vectors"),
        ('"export-plot data (NetLogo 6.4.0)"\n"x","y"\n"0","5"\n"1","6"\n', "world or plot"),
        ("run,n,repetition,module,name,rowtype,data...\na,1,0,Net,q,TIME,1\n", "vectors"),
    ],
)
def test_forms_that_are_refused_by_name(parse, source, message):
    with pytest.raises(InputError, match=message):
        parse(source)


def test_omnetpp_results_in_sqlite_are_named(parse, tmp_path):
    with closing(sqlite3.connect(tmp_path / "a.sca")) as database:
        database.execute("CREATE TABLE IF NOT EXISTS runAttr (runId INTEGER)")
    with pytest.raises(InputError, match="opp_scavetool"):
        parse(tmp_path / "a.sca")


def test_omnetpp_for_spreadsheets_with_labels_and_mixed_units(parse):
    text = "run,gap,queue,repetition,module,name,value\n" + "".join(
        f"General-{gap}{queue}{rep},{gap},{queue},{rep},Net.sink,{name},{size * factor + rep}\n"
        for gap, size in (("500ms", 1), ("2s", 4))
        for queue in ("fifo", "lifo")
        for rep in (0, 1)
        for name, factor in (("delay", 1), ("max", 10))
    )
    runs = parse(text, y="max")
    assert (runs.x_names, runs.space.labels[1]) == (("gap", "queue"), ("fifo", "lifo"))
    assert (runs.inputs[::2, 0].tolist(), runs.mean[::2].tolist()) == ([500, 2000], [10.5, 40.5])
    assert parse(text, y="value", where={"name": "max"}).digest() == runs.digest()


def test_omnetpp_for_spreadsheets_with_a_column_for_each_result(parse):
    text = "run,gap,repetition,module,delay\n" + "".join(
        f"{OMNETPP_RUN}{gap}{rep},{gap}ms,{rep},Net.sink,{gap + rep}\n"
        for gap in (5, 10)
        for rep in (0, 1)
    )
    runs = parse(text)
    assert (runs.x.tolist(), runs.mean.tolist()) == ([5, 10], [5.5, 10.5])


def netlogo_steps(rows):
    lines = (f'"{run}","{run % 3}","{step}","{value}"\n' for run, step, value in rows)
    return NETLOGO + '"[run number]","q","[step]","n"\n' + "".join(lines)


def test_a_netlogo_reporter_may_give_a_word_before_the_first_step(parse):
    rows = [(run, step, run if step else "nobody") for run in range(6) for step in (0, 1, 2)]
    assert parse(netlogo_steps(rows)).mean.tolist() == [1.5, 2.5, 3.5]
    with pytest.raises(InputError, match="'nobody'"):
        parse(netlogo_steps([*rows, (5, 3, "nobody")]))


@pytest.mark.parametrize(
    ("order", "named"),
    [
        ({0: 9, 1: 4, 2: 9, 3: 4, 4: 9, 5: 9}, "1 and 3"),
        ({0: 9, 1: 9, 2: 9, 4: 9, 3: 6, 5: 2}, "3 and 5"),
        ({0: 9, 1: 4, 2: 9, 3: 6, 4: 9, 5: 9}, None),
    ],
)
def test_runs_cut_off_in_parallel_are_told_from_those_that_stop(parse, order, named):
    rows = [(run, 0, run) for run in range(6)]
    rows += [(run, step + 1, run) for run, last in order.items() for step in range(last)]
    warnings = parse(netlogo_steps(rows)).warnings
    assert [f"[run number] {named};" in text for text in warnings] == [True] * bool(named)


def test_netlogo_strings_switches_and_lists(parse):
    text = NETLOGO + '"[run number]","rule","on","q","[step]","ages","count"\n'
    settings = [
        (rule, on, q) for rule in ("a, b", "max") for on in ("true", "false") for q in (1, 2)
    ]
    for run, (rule, on, q) in enumerate(settings * 2, 1):
        text += f'"{run}","""{rule}""","{on}","{q}","9","[{"1 " * 40}2]","{run}"\n'
    # A spreadsheet saves only the quotation marks that it needs.
    resaved = pd.read_csv(io.StringIO(text), skiprows=4).to_csv(index=False)
    for runs in map(parse, (text, resaved)):
        assert runs.space.labels == (("a, b", "max"), (False, True), ())
        assert runs.mean[:4].tolist() == [7, 8, 5, 6]
    assert parse(text, where={"rule": "max"}).n_runs == 8


def test_an_older_netlogo_spreadsheet_knows_how_long_its_runs_were(parse):
    text = NETLOGO + (
        '"[run number]","1","2","3","4"\n"q","1","1","2","2"\n"[steps]","10","20","30","50"\n\n'
        '"[initial & final values]","n","n","n","n"\n,"5","6","7","9"\n'
    )
    assert parse(text).mean.tolist() == [5.5, 8]
    assert parse(text, y="[step]").mean.tolist() == [15, 40]


def test_netlogo_statistics_divide_by_the_count(parse):
    y = np.array([[1.0, 2, 6], [4, 8, 9]])
    text = NETLOGO + '"q","[step]","(mean) n","(std) n"\n'
    rows = [f'"{q}","7","{row.mean()}","{row.std()}"\n' for q, row in enumerate(y)]
    assert_allclose(parse(text + "".join(rows), count=3).sd, y.std(axis=1, ddof=1))
    with pytest.raises(InputError, match="different steps"):
        parse(text + rows[0] + rows[1].replace('"7"', '"8"'), count=3)


@pytest.mark.parametrize("unit", ["", "[h]"])
@pytest.mark.parametrize("intervals", [True, False])
@pytest.mark.parametrize("labels", [True, False])
def test_jaamsim_with_each_switch(parse, labels, intervals, unit):
    def line(scenario, replication, *cells):
        cells = [scenario, replication] * labels + list(cells if intervals else cells[:-1])
        return "\t".join(map(str, cells)) + "\n"

    text = line("Scenario", "Replication", "[Server].Rate", "[Rule].Name", "[Queue].Wait", "")
    for scenario, (rate, rule) in enumerate([(1, "a"), (1, "b"), (2, "a"), (2, "b")], 1):
        waits = [scenario + 0.5, scenario + 1.25, 3 * scenario + 0.25]
        text += "".join(
            line(scenario, r, rate, rule, f"{w}{unit}", "") for r, w in enumerate(waits)
        )
        text += line(scenario, "", rate, rule, np.mean(waits) * (3600 if unit else 1), 0.7) + "\n"
    runs = parse(text)
    assert (runs.x_names, runs.warnings) == (("[Server].Rate", "[Rule].Name"), ())
    assert_allclose(runs.mean, (5 * np.arange(1, 5) + 2) / 3)
    assert runs.count.tolist() == [3] * 4


def test_jaamsim_with_a_failed_run_or_with_means_alone(parse):
    failed = (
        (FAULTS / "jaamsim_units.dat").read_text().replace("4.4771040823570726E-4[h]", "No way")
    )
    runs = parse(failed)
    assert runs.count.tolist() == [3, 4, 4, 4, 4] and "row 4: 'No way'" in runs.warnings[0]
    runs = parse("Scenario\t[S].Rate\t[Q].Wait\t\n1\t2\t5.5\t0.3\n2\t3\t4.5\t0.2\n3\t4\t4.1\t0.2\n")
    assert runs.y.tolist() == [5.5, 4.5, 4.1] and "PrintReplications" in runs.warnings[0]


def test_jaamsim_with_plain_names_or_with_an_error_among_the_means(parse):
    runs = parse("rate\twait\t\n1\t2\t\n1\t4\t\n1\t3\t0.5\n\n2\t6\t\n2\t8\t\n2\t7\t0.5\n")
    assert runs.y.tolist() == [2, 4, 6, 8]
    failed = "2\tError in replication 2 - No way\n"
    runs = parse(f"Scenario\t[S].Rate\t[Q].Wait\n1\t2\t5.5\n{failed}2\t3\t4.5\n3\t4\t4.1\n")
    assert runs.y.tolist() == [5.5, 4.5, 4.1] and "row 3" in runs.warnings[0]


def test_numbers_in_different_units_are_refused(parse):
    with pytest.raises(InputError, match=r"row 3.*unit"):
        parse("x,y\n1,2[h]\n2,3[min]\n")


@pytest.mark.skipif(not find_spec("mesa"), reason="Mesa is not installed")
def test_files_that_mesa_writes(parse, tmp_path):
    script = Path(__file__).with_name("mesa_batches.py")
    subprocess.run([sys.executable, script, tmp_path], check=True, capture_output=True)
    for name, y, count in [
        ("final", "Luck", 3),
        ("once", "Luck", 1),
        ("agents", "Luck", 2),
        ("agents", "Wealth", 2),
        ("steps", "Wealth", 2),
    ]:
        runs = parse(tmp_path / f"{name}.csv", y=y)
        frame = pd.read_csv(tmp_path / f"{name}.csv").query("Step == Step.max()")
        assert runs.x_names == ("n", "wage", "policy") and set(runs.count) == {count}
        assert_allclose(runs.mean, frame.groupby(list(runs.x_names))[y].mean())
    assert parse(tmp_path / "final.csv").y_name == "Luck"
    assert "'wage'" in parse(tmp_path / "once.csv", x=["n", "policy"]).warnings[0]


def test_batches_of_mesa_end_to_end_do_not_hide_what_differs(parse):
    batch = pd.read_csv(FAULTS / "mesa_second_input.csv", index_col=0)
    both = pd.concat([batch.assign(rate=1), batch.assign(rate=2, Broke=batch.Broke + 1)])
    assert "'rate'" in " ".join(parse(both, x=["n", "tax"], y="Broke").warnings)


def test_a_mesa_parameter_that_is_none_in_some_runs(parse):
    batch = pd.read_csv(FAULTS / "mesa_second_input.csv", index_col=0).query("tax < 10")
    runs = parse(batch.assign(tax=batch.tax.map({5: "flat"})).to_csv())
    assert (runs.space.labels[1], runs.n_points) == (("None", "flat"), 8)
    assert "'tax'" in parse(batch.assign(tax=batch.tax.map({5: 5})).to_csv()).warnings[0]


def test_agents_with_no_label_for_their_runs(parse):
    agents = pd.read_csv(FAULTS / "mesa_agents.csv")[["n", "AgentID", "Wealth"]]
    assert "seem to be agents" in parse(agents, x="n", y="Wealth").warnings[0]


def workbook(rows, *merges):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.active.title = "R&D <1>"
    for row in rows:
        book.active.append(row)
    for cells in merges:
        book.active.merge_cells(cells)
    book.save(stream)
    return stream.getvalue()


def test_merged_cells_fill_any_column_but_the_response(parse):
    rows = [["wait", "load", "rule"], [1, 0.5, "a"], [2], [3, 0.8], [5], [6, 0.5, "b"], [8]]
    merged = workbook(rows, "B2:B3", "B4:B5", "B6:B7", "C2:C5", "C6:C7")
    assert parse(merged, x=["load", "rule"], y="wait").mean.tolist() == [1.5, 7, 4]
    assert parse(merged, x="wait", y="load").n_runs == 3


def test_merged_and_error_cells_of_an_open_document(parse):
    from odf import opendocument, table, text

    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="runs")
    for row in [["wait", "load"], [1, 5], [2, None], [3, 8], [5, None]]:
        sheet.addElement(line := table.TableRow())
        for column, value in enumerate(row):
            if value is None:
                line.addElement(table.CoveredTableCell())
            elif isinstance(value, str):
                line.addElement(cell := table.TableCell(valuetype="string"))
                cell.addElement(text.P(text=value))
            else:
                span = {"numberrowsspanned": 2} if column else {}
                line.addElement(table.TableCell(valuetype="float", value=value, **span))
    book.spreadsheet.addElement(sheet)
    book.write(stream := io.BytesIO())
    assert parse(stream.getvalue(), x="load", y="wait").mean.tolist() == [1.5, 4]


@pytest.mark.parametrize("levels", [(0.2, 0.6), ("low", "top")])
def test_a_level_that_is_an_error_does_not_take_the_one_above(parse, levels):
    rows = [
        ["load", "wait"],
        [levels[0], 1],
        ["", 2],
        ["#REF!", 7],
        ["", 8],
        [levels[1], 3],
        ["", 5],
    ]
    for source in (workbook(rows), "".join(f"{a},{b}\n" for a, b in rows)):
        runs = parse(source, x="load", y="wait")
        assert runs.mean.tolist() == [1.5, 4] and "rows 4 and 5" in runs.warnings[-1]
