import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import curves
import metamodel as mm

MODEL = """
print("importing")

def model(load, rng):
    return {"wait": 10 + 2 * load + rng.normal(0, 0.3)}
"""
STUDY = """
version = 1
seed = 2
[response]
y = "wait"
tolerance = "10%"
candidates = ["a + b*x", "a*x"]
[simulator]
region = { load = [1, 8] }
budget = 200
store = "runs.sqlite"
"""


@pytest.fixture
def saved(command):
    return mm.load(mm.fit(mm.read("runs.csv"), "a+b*x").save("fit.json"))


def test_predict_gives_the_band_of_the_saved_fit(command):
    assert command("fit runs.csv --curve a+b*x --save fit.json").code == 0
    saved = mm.load("fit.json")
    found = command("predict fit.json --at 2 --at load=3.5 --band new-run --level 0.9 --json").json
    assert found["predictions"] == saved.band([2, 3.5], 0.9, "new_run").to_dict("records")
    assert "outside the experimental region" in command("predict fit.json --at 20").err


@pytest.mark.parametrize("content", ["note,Load\na,2\nb,7\n", "2\n7\n"])
def test_predict_from_a_file_to_a_file(command, saved, content):
    Path("points.csv").write_text(content)
    assert command("predict fit.json --points points.csv -o out.csv").code == 0
    np.testing.assert_allclose(pd.read_csv("out.csv"), saved.band([2, 7]))


def test_predict_solves_for_a_target(command, saved):
    (solution,) = command("predict fit.json --solve 20 --json").json["solutions"]
    assert saved(solution["x"]) == pytest.approx(20)
    assert command("predict fit.json --solve 99").out.startswith("No input gives wait = 99")


def test_predict_with_two_inputs(command):
    x = np.array([(a, b) for a in range(4) for b in range(4)])
    mm.fit(mm.Experiment(x, x @ [1, 10], x_names=["u", "v"]), "a*u + b*v").save("two.json")
    rows = command("predict two.json --at 1,2 --at v=2,u=1 --json").json["predictions"]
    assert [row["prediction"] for row in rows] == pytest.approx([21, 21])
    (solution,) = command("predict two.json --solve 21 --hold v=2 --json").json["solutions"]
    assert solution["x"] == pytest.approx(1)
    assert "--hold NAME=VALUE" in command("predict two.json --solve 21").err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fit.json", "one of --at"),
        ("fit.json --at 1,2", "one value for each input"),
        ("fit.json --points policies.csv -o policies.csv", "is an input"),
        ("runs.csv --at 1", "runs.csv"),
    ],
)
def test_predict_refuses(command, saved, words, message):
    done = command(f"predict {words}")
    assert done.code == 2
    assert message in done.err


def test_curves(command):
    names = [each["name"] for each in command("curves --json").json["curves"]]
    assert names == [curve.name for curve in curves.catalogue()]
    assert curves.get("mmf").formula in command("curves mmf").out
    listing = command("curves --family sigmoid").out
    assert "gompertz" in listing
    assert "constant" not in listing


def test_warmup(command):
    rng = np.random.default_rng(0)
    traces = 5 * np.exp(-np.arange(600) / 20) + rng.normal(0, 0.3, (3, 600))
    pd.DataFrame(traces.T, columns=["run1", "run2", "run3"]).to_csv("traces.csv", index=False)
    assert command("warmup traces.csv --json").json["cut"] == mm.detect_warmup(traces).cut
    done = command("warmup traces.csv --method all -o cuts.png")
    assert "randomisation" in done.out
    assert Path("cuts.png").read_bytes().startswith(b"\x89PNG")
    assert command("warmup traces.csv --method msre").code == 2
    pd.DataFrame({"t": np.arange(600) / 2, "y": traces[0]}).to_csv("log.csv", index=False)
    found = command("warmup log.csv --time t --cycle 2.5 --json").json
    assert found["cut_time"] == mm.detect_warmup(traces[0, :-1], cycle=5).cut / 2 > 0
    assert found["length_needed"] >= 297.5 and found["bias_test"]["pvalue"] > 0


def test_run_drives_a_function_and_report_only_reads_its_store(command):
    Path("study").mkdir()
    Path("study/line_model.py").write_text(MODEL)
    Path("study/study.toml").write_text(STUDY + 'file = "line_model.py"')
    found = command("run study/study.toml --require-valid --json -o run.html").json
    assert found["run"]["stopped"] == "verdict"
    assert found["run"]["accuracy"]["typical"] == found["run"]["history"][-1]["typical"] < 0.05
    assert found["best"]["params"] == pytest.approx({"a": 10, "b": 2}, abs=0.4)
    assert "How the runs were chosen" in Path("run.html").read_text("utf-8")

    Path("study/line_model.py").write_text("raise RuntimeError('executed')")
    again = command("report study/study.toml -o again.json --json").json
    assert again["analyses"][0]["data"]["runs"] == found["run"]["runs_used"]
    assert "raised RuntimeError: executed" in command("run study/study.toml").err


@pytest.mark.skipif(sys.platform == "win32", reason="it needs echo as a program")
def test_run_drives_a_program(command):
    program = """command = ["echo", '{"wait": {load}, "seed": {seed}}']"""
    Path("study.toml").write_text(STUDY + program)
    best = command("run study.toml --json").json["best"]
    assert (best["curve"], best["params"]) == ("a*x", pytest.approx({"a": 1}))


@pytest.mark.parametrize(
    ("ending", "message"),
    [
        ('file = "gone.py"', "gone.py"),
        ('file = "queue.py"', "Rename"),
        ('file = "line_model.py"\nfunction = "modle"', "Did you mean 'model'"),
        ('file = "line_model.py"\n[analysis]\ntransform = "lg"', "Did you mean 'log'"),
        ('file = "line_model.py"\n[data]\ncontrol_means = 1', "no control_means"),
    ],
)
def test_run_refuses(command, ending, message):
    for name in ("line_model.py", "queue.py"):
        Path(name).write_text(MODEL)
    Path("study.toml").write_text(STUDY + ending)
    done = command("run study.toml")
    assert done.code == 2
    assert message in done.err
