import inspect
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metamodel as mm
from metamodel.cli.options import ReadFlags

LINE = "--curve a+b*x"
POLICIES = "policies.csv --x load --y wait"


def test_report_prints_the_answer_and_writes_the_page(command):
    done = command(f"report runs.csv {LINE} --curve a*x --tolerance 10%")
    assert done.code == 0
    assert done.out.startswith("Data: wait against load: 64 runs at 8 design points")
    assert "wait = " in done.out and "meets your tolerance of 10%" in done.out
    full = command(f"compare runs.csv {LINE} --curve a*x --tolerance 10% --full").out
    for phrase in ("a*x", "rejected", "wait = ", "lower", "meets the tolerance of 10%"):
        assert phrase in full and (phrase in done.out) == (phrase == "wait = ")
    assert "Note: Took 'load' as the input" in done.err
    assert "metamodel report runs.csv --curve" in Path("report.html").read_text("utf-8")


def test_the_default_path_never_replaces_a_file_that_is_no_report(command):
    Path("report.html").write_text("mine")
    assert command("report runs.csv").code == 2
    assert Path("report.html").read_text() == "mine"


def test_json_has_the_numbers_of_the_library(command):
    fit = mm.fit(mm.read("runs.csv"), "a+b*x", estimator="ols")
    fitted = command(f"fit runs.csv {LINE} --estimator ols --json").json
    compared = command(f"compare runs.csv {LINE} --estimator ols --json").json
    assert fitted["params"] == compared["best"]["params"] == fit.params.to_dict()
    assert fitted["intervals"] == fit.conf_int().to_dict("index")
    assert (compared["best"]["curve"], compared["best"]["verdict"]) == ("a+b*x", "valid")
    assert (fitted["data"]["points"], compared["data"]["runs"]) == (8, 64)


def test_digits_round_the_exported_formula(command):
    expected = mm.fit(mm.read("runs.csv"), "a+b*x").formula("text", digits=3)
    for verb in ("fit", "compare"):
        assert command(f"{verb} runs.csv {LINE} --digits 3 --json").json["formula"] == expected
    lines = ["version = 1", "digits = 3", "[data]", 'file = "runs.csv"', "[analysis]"]
    Path("short.toml").write_text("\n".join([*lines, 'candidates = "a+b*x"']))
    assert command("compare short.toml --json").json["analyses"][0]["formula"] == expected


def test_what_is_infinite_is_null(command):
    assert command("fit runs.csv --curve a*b*x+c --json").json["stderr"]["a"] is None


@pytest.mark.parametrize("estimator", ["ols", "ewls"])
def test_the_reference_estimates(command, shared, estimator):
    expected = json.loads((shared / "reference" / "expected.json").read_text())
    path = shared / "reference" / "car_centre.csv"
    found = command(f"fit --curve mmf --estimator {estimator} --json", path).json
    wanted = expected["car_centre"][estimator]["params"]
    np.testing.assert_allclose(list(found["params"].values()), wanted, rtol=1e-5)


def test_every_option_of_the_reader_is_a_flag():
    assert set(inspect.signature(mm.read).parameters) - {"path"} <= set(ReadFlags.__match_args__)


def test_flags_become_options():
    flags = ReadFlags(
        where=["a=1", "a=2", "b=x=y"], sigma="0.5", control_means=["c=1,d=known"], warmup=0
    )
    assert flags.given() == {
        "where": {"a": ["1", "2"], "b": ["x=y"]},
        "sigma": 0.5,
        "control_means": {"c": 1.0, "d": "known"},
        "warmup": 0,
    }


def test_starts_bounds_and_fixed_values(command):
    found = command(f"fit runs.csv {LINE} --fixed a=10 --bounds b=:1.5 --start b=1 --json").json
    assert found["params"] == pytest.approx({"a": 10, "b": 1.5})
    assert found["problems"][0]["kind"] == "on_bound"


def test_a_family_with_a_formula_of_ones_own(command):
    found = command("compare runs.csv --family baseline --extra a+b*x^1.1 --json").json
    assert {row["family"] for row in found["candidates"]} == {"baseline", "custom"}


@pytest.mark.parametrize("name", ["fit", "compare", "report -o r.json"])
def test_require_valid(command, name):
    bent = f"{name} runs.csv --curve a+b*x^1.3"
    assert command(bent).code == 0
    assert command(f"{bent} --require-valid").code == 1
    assert command(f"{bent} --require-valid --tolerance 0.2").code == 0


def test_groups(command):
    compared = command(f"compare {POLICIES} --by policy {LINE} --json").json
    assert [each["group"] for each in compared["analyses"]] == ["fifo", "lifo"]
    assert compared["comparisons"]["wait"]["differ"]
    fitted = command(f"fit {POLICIES} --by policy {LINE} --json").json
    alone = command(f"fit {POLICIES} --where policy=lifo {LINE} --json").json
    assert fitted["groups"]["lifo"]["params"] == alone["params"]
    assert "policy = lifo" in command(f"fit {POLICIES} --by policy {LINE}").out


def test_a_study_file_is_reported_and_flags_override_it(command):
    Path("study.toml").write_text(
        'version = 1\ntitle = "Policies"\n'
        '[data]\nfile = "policies.csv"\nx = "load"\nby = "policy"\n'
        '[response]\ny = "wait"\nfamilies = "sigmoid"\ntolerance = 1e-6\n'
        'real = { group = "fifo", x = [2, 3], values = [14, 16] }\n'
    )
    done = command(f"report study.toml {LINE} --tolerance 0.2 --require-valid -o study.html")
    assert done.code == 0
    page = Path("study.html").read_text("utf-8")
    for phrase in ("<h1>Policies", "Both metamodels", "The groups differ", "real system"):
        assert phrase in page


def test_a_warning_is_given_once_and_plainly(command):
    done = command(f"compare {POLICIES} {LINE}")
    warnings = [line for line in done.err.splitlines() if line.startswith("Warning: ")]
    assert sum("'policy'" in line for line in warnings) == 1
    assert "MetamodelWarning" not in done.err
    assert "Warning" not in done.out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("report gone.csv", "gone.csv"),
        ("report runs.csv --y wiat", "Did you mean 'wait'"),
        ("report runs.csv --curve logistik", "Did you mean 'logistic'"),
        ("report runs.csv -o runs.csv", "is an input"),
        ("report runs.csv -o report.pdf", ".html"),
        ("report runs.csv --tolerance 10", "0.1 or 10%"),
        ("report runs.csv --where load", "NAME=VALUE"),
        ("report runs.csv --alpha 5", "between 0 and 1"),
        ("report a.toml runs.csv", "stands alone"),
        ("compare runs.csv -o runs.csv", "is an input"),
        ("compare . -o runs.csv", "is an input"),
        ("fit runs.csv", "--curve mmf"),
        (f"fit runs.csv {LINE} --save runs.csv", "is an input"),
        (f"fit runs.csv {LINE} --bounds b=1", "LOW:HIGH"),
        (f"fit runs.csv {LINE} --start b=one", "needs a number"),
        ("curves mff", "Did you mean"),
    ],
)
def test_bad_input_gets_one_message_and_changes_nothing(command, words, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = command(words)
    assert (done.code, done.out) == (2, "")
    assert done.err.count("Error: ") == 1
    assert message in done.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_names_stay_text_in_the_terminal_and_in_csv(command):
    runs = pd.read_csv("policies.csv").rename(columns={"wait": "[red]wait[/]"})
    runs.replace({"fifo": "=1+1", "lifo": "\x1b[2J"}).to_csv("odd.csv", index=False)
    done = command(f"compare odd.csv --x load --y [red]wait[/] --by policy {LINE} -o table.csv")
    assert "[red]wait[/]" in done.out
    assert "\x1b" not in done.out + done.err
    assert "'=1+1" in pd.read_csv("table.csv").group.tolist()


def test_an_interruption_is_quiet(command, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(mm, "read", interrupt)
    assert command("compare runs.csv") == (130, "", "")


def test_a_closed_pipe_is_quiet():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run(
        [sys.executable, "-m", "metamodel", "curves"], stdout=writing, stderr=subprocess.PIPE
    )
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


def test_help_loads_no_heavy_library():
    arguments = [sys.executable, "-X", "importtime", "-m", "metamodel", "report", "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "pandas", "scipy", "matplotlib", "statsmodels"}


def test_version(command):
    assert command("--version").out == f"metamodel {mm.__version__}\n"


def test_fit_gives_a_parameter_a_value_for_each_level(command):
    fitted = command(f"fit {POLICIES} --x policy --curve linear --per-level slope --json").json
    expected = {"intercept": 10, "slope[fifo]": 2, "slope[lifo]": 3}
    assert fitted["params"] == pytest.approx(expected, abs=0.1)


def test_the_answers_of_a_study_are_in_its_report(command):
    Path("study.toml").write_text(
        'version = 1\n[data]\nfile = "policies.csv"\nx = ["load", "policy"]\n'
        '[response]\ny = "wait"\nderived = "double = 2*b"\n'
        "candidates = 'a + b*load + c*load*(policy == \"lifo\")'\n"
        '[sensitivity]\nlevel = 0.9\n[optimise]\nmaximise = "load"\nsubject_to = "wait <= 20"\n'
    )
    found = command("report study.toml -o study.md --json").json
    page = Path("study.md").read_text("utf-8")
    assert found["best_settings"][0]["inputs"] == {
        "load": pytest.approx(5, abs=0.1),
        "policy": "fifo",
    }
    for phrase in (
        "The greatest load within the limits",
        "at most 20",
        "| 90% interval |",
        "| double | 4.0",
    ):
        assert phrase in page


def test_optimise_reports_on_saved_metamodels(command):
    command(f"fit runs.csv {LINE} --save wait.json")
    asked = "optimise wait.json --maximise load --subject-to wait<=20"
    assert command(f"{asked} -o wait.json").code == 2
    best = command(f"{asked} -o best.html --json").json
    page = Path("best.html").read_text("utf-8")
    assert best["summary"] in page
    assert f'"start":{best["inputs"]["load"]}' in page
