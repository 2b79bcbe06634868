"""The questions, and labels, from the command and from a study file."""

import itertools
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metamodel as mm

RULES = {"=first, then": 3, "fifo": 2, "none": 1}
STUDY = """version = 1
[data]
file = "shop.csv"
x = ["rate", "servers"]
integers = "servers"
by = "rule"
where = { rule = ["fifo", "none"] }
[[response]]
y = "wait"
candidates = "a/(x1*x2)"
[[response]]
y = "cost"
candidates = "a*x1 + b*x2"
"""
QUESTIONS = """[sensitivity]
responses = "cost"
[optimise]
minimise = "cost"
subject_to = ["wait <= 0.25"]
"""


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    """With wait = factor/(rate·servers) and cost = rate + 2·servers, saved and as a study."""
    folder = tmp_path_factory.mktemp("shop")
    rows = itertools.product([1.0, 2, 3, 4, 5], [1, 2, 3, 4], RULES, range(3))
    frame = pd.DataFrame(rows, columns=["rate", "servers", "rule", "replication"])
    noise = 1 + 1e-4 * np.random.default_rng(0).standard_normal((2, len(frame)))
    frame["wait"] = frame.rule.map(RULES) / (frame.rate * frame.servers) * noise[0]
    frame["cost"] = (frame.rate + 2 * frame.servers) * noise[1]
    frame.to_csv(folder / "shop.csv", index=False)
    for y, curve in [("wait", "a/(rate*servers)"), ("cost", "a*rate + b*servers")]:
        runs = mm.read(frame, x=["rate", "servers", "rule"], y=y, integers="servers")
        mm.fit(runs, curve, per_level="a").save(folder / f"{y}.json")
    (folder / "plain.toml").write_text(STUDY)
    (folder / "shop.toml").write_text(STUDY + QUESTIONS)
    return folder


@pytest.fixture
def command(command, shop):
    shutil.copytree(shop, ".", dirs_exist_ok=True)
    return command


def near(value):
    return pytest.approx(value, abs=0.005)


def test_sensitivity_of_a_saved_metamodel(command):
    found = command("sensitivity cost.json --json -o indices.csv").json
    assert [row["main"] for row in found["indices"]] == near([4 / 19, 15 / 19, 0])
    assert pd.read_csv("indices.csv").input.tolist() == ["rate", "servers", "rule"]
    assert "rate with servers" in command("sensitivity wait.json").out
    assert command("sensitivity wait.json --use surface").code == 2


def test_optimise_saved_metamodels(command):
    both = "optimise cost.json wait.json --minimise cost --json --subject-to"
    found = command(both, "wait<0.25", "--hold", "rule=fifo").json
    assert found["inputs"] == {"rate": near(4), "servers": 2, "rule": "fifo"}
    assert found["objective"]["estimate"] == near(8) and found["limits"][0]["low"] is None
    sure = command(
        both, "0.25 >= wait.json", "--hold", "rule==first, then,servers=4", "--chance", 0.9
    )
    assert sure.json["inputs"] == {"rate": near(3), "servers": 4, "rule": "=first, then"}
    assert sure.json["limits"][0]["chance"] == near(0.9)
    budget = command(
        "optimise wait.json --minimise wait --subject-to", "3 <= rate + 2*servers <= 8"
    )
    assert "rate = 4, servers = 2, rule = none" in budget.out
    equal = command(
        "optimise wait.json --maximise rate --json --subject-to wait<=1 --subject-to",
        "rate + servers = 4.5",
    )
    assert equal.json["inputs"]["rate"] == near(3.5)
    none = command("optimise wait.json cost.json --minimise rate --subject-to wait<=0.01")
    assert none.code == 0 and "nearest is rate = 5, servers = 4, rule = none" in none.out
    assert "cost.json is not used" in none.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("wait.json", "either minimise or maximise"),
        ("wait.json --minimise wiat", "Did you mean 'wait'"),
        ("wait.json --minimise rate+wait", "must stand alone"),
        ("wait.json --minimise rate", "must name a response"),
        ("wait.json --minimise rate --subject-to wait", "Cannot read the limit"),
        ("wait.json --minimise rate --subject-to 1>=wait<=2", "Cannot read the limit"),
        ("wait.json --minimise wait --subject-to servers<3", "write <= or >="),
        ("wait.json --minimise wait --hold rule=lifo", "Its levels are"),
        ("wait.json --minimise wait --hold rate=fast", "needs a number"),
        ("wait.json shop.toml", "stands alone"),
        ("plain.toml", "either minimise or maximise"),
        ("shop.toml --use kriging", "formula, surface"),
        ("shop.toml --hold servers=1.5", "is whole"),
    ],
)
def test_bad_questions(command, words, message):
    finished = command(f"optimise {words}")
    assert finished.code == 2 and message in finished.err and not finished.out


def test_a_study_answers_for_each_group(command):
    study = pickle.loads(pickle.dumps(mm.compare_study("shop.toml")))
    assert study.best_settings["fifo"].inputs == {"rate": near(4), "servers": 2}
    assert study.best_settings["none"].objective.estimate == near(6)
    assert list(study.sensitivities) == ["cost (rule = fifo)", "cost (rule = none)"]
    assert study.sensitivities["cost (rule = fifo)"].total["servers"] == near(15 / 19)
    assert "The best setting for rule = fifo" in str(study) and "variance of cost" in str(study)
    found = command("compare shop.toml --json").json
    assert [each["group"] for each in found["best_settings"]] == ["fifo", "none"]
    assert found["sensitivities"][0]["indices"][1]["total"] == near(15 / 19)


def test_flags_override_a_study(command):
    found = command("optimise shop.toml --json --hold servers=4 --maximise wait").json
    assert [each["inputs"]["rate"] for each in found["best_settings"]] == near([2, 1])
    assert command("sensitivity plain.toml -o all.csv").code == 0
    assert pd.read_csv("all.csv").response.nunique() == 4


def test_a_question_that_fails_leaves_the_rankings(command):
    x = np.array([1, 2, 3, 4, 6, 7, 8.0])
    pd.DataFrame({"x": x, "y": 1 / (x - 5)}).to_csv("pole.csv", index=False)
    Path("pole.toml").write_text(
        'version = 1\ndata.file = "pole.csv"\nanalysis.candidates = "a/(x - 5)"\n[sensitivity]'
    )
    finished = command("compare pole.toml")
    assert finished.code == 0 and "could not give the sensitivity indices for y" in finished.out
    assert command("sensitivity pole.toml").code == 2


def test_from_measurements_to_a_decision_by_files(command):
    Path("seen.csv").write_text(
        "wait;wait_stderr;rule;servers\n0,5;0,01;fifo;2\n0,25;0,01;none;2\n"
    )
    found = command("calibrate wait.json --observed seen.csv --save rate.csv --json -o c.md").json
    assert found["plausible"] and found["table"]["rate"]["estimate"] == near(2)
    assert "The calibrated inputs" in Path("c.md").read_text()
    rules = "rule=fifo:0.5,none:0.5"
    spread = command(
        f"propagate wait.json --uncertain rate.csv --uncertain {rules} --hold servers=3 --json"
    )
    assert spread.json["table"]["mean"]["estimate"] == near(0.25)
    best = command(
        f"optimise wait.json --minimise servers --subject-to wait<=0.3 --chance 0.9 --json "
        f"--uncertain rate.csv --uncertain {rules} -o best.xlsx"
    )
    assert best.json["inputs"] == {"servers": 4} and best.json["joint_chance"] == 1
    more = command(
        "next shop.csv --x rate --x servers --y cost --curve a*x1+b*x2 --where rule=none --runs "
        "6 --near rate.csv --json"
    )
    assert all(1.8 < row["rate"] < 2.2 for row in more.json["runs"])


def test_a_frontier_from_the_command(command):
    asked = "frontier wait.json cost.json --minimise wait --minimise cost --hold rule=fifo"
    found = command(f"{asked} --points 7 --save front.csv --json").json
    assert [row["wait"] for row in found["settings"]][::6] == near([0.1, 2])
    assert pd.read_csv("front.csv").knee.sum() == 1


COSTS = STUDY.replace('[[response]]\ny = "wait"\ncandidates = "a/(x1*x2)"\n', "")
CALIBRATING = """[calibrate]
observed = { cost = [7, 0.01] }
prior = { servers = { 2 = 1.0 } }
[propagate]
responses = "wait"
calibrated = true
hold = { servers = 4 }
[frontier]
minimise = ["wait", "servers"]
hold = { rate = 2 }
"""


def test_a_study_passes_its_calibration_on(command):
    Path("more.toml").write_text(STUDY + CALIBRATING)
    study = pickle.loads(pickle.dumps(mm.compare_study("more.toml")))
    assert study.calibrations["fifo"].table.estimate.tolist() == near([3, 2])
    assert study.propagations["wait (rule = fifo)"].samples.mean() == near(1 / 6)
    assert study.frontiers["none"].servers.tolist() == [4, 3, 2, 1]
    found = command("propagate more.toml --hold servers=1 --json").json
    assert [each["lower"] for each in found["propagations"]] == near([0.662, 0.331])
    Path("odd.toml").write_text(
        COSTS.replace('"fifo", ', "")
        + "[calibrate]\nobserved.cost = [70, 1]\n[propagate]\ncalibrated = true"
    )
    refused = command("propagate odd.toml")
    assert refused.code == 2 and "No setting agrees" in refused.err
    assert "is not written" in command("calibrate cost.json --observed cost=70,1 --save o.csv").err
    assert not Path("o.csv").exists()


def test_each_group_gets_its_own_rows_and_flags_replace_held_values(command):
    Path("seen.csv").write_text("rule,servers,cost,cost_stderr\nfifo,2,6,0.001\nnone,2,8,0.001\n")
    Path("held.toml").write_text(COSTS + "[propagate]\nhold = { servers = 1, rate = 1 }")
    found = command("calibrate held.toml --observed seen.csv --save own.csv --json").json
    assert [each["table"]["rate"]["estimate"] for each in found["calibrations"]] == near([2, 4])
    asked = "propagate held.toml --uncertain own.csv --uncertain servers=3:1 --save all.csv --json"
    assert [each["lower"] for each in command(asked).json["propagations"]] == near([8, 10])
    assert pd.read_csv("all.csv").response.nunique() == 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("calibrate wait.json", "give the measurements"),
        ("calibrate wait.json --observed wait=1", "its standard error"),
        ("calibrate wait.json --observed wait=1,x", "needs a number"),
        ("calibrate wait.json --observed absent.csv", "absent.csv"),
        ("calibrate wait.json --observed shop.csv --save shop.csv", "is an input"),
        ("propagate wait.json --uncertain rate=exit(1)", "Cannot read"),
        ("propagate wait.json --uncertain rule=fifo:0.5,lifo:0.5", "Its levels are"),
        ("propagate wait.json --uncertain rate=uniform(1,2)", "missing for servers and rule"),
        ("frontier wait.json --minimise wait", "two or three goals"),
    ],
)
def test_bad_distributions_and_measurements(command, words, message):
    finished = command(words)
    assert finished.code == 2 and message in finished.err and not finished.out


def test_predict_takes_labels(command):
    Path("points.csv").write_text('rule,rate,servers\n"=first, then",2,1\nnone,2,2\n')
    for words in (
        ["--points", "points.csv"],
        ["--at", '2,1,"=first, then"', "--at", "2, 2, none"],
        ["--at", "rule==first, then,rate=2,servers=1", "--at", "servers=2,rule=none,rate=2"],
    ):
        rows = command("predict wait.json --json -o out.csv", *words).json["predictions"]
        assert [row["prediction"] for row in rows] == near([1.5, 0.25])
        assert [row["rule"] for row in rows] == ["=first, then", "none"]
    assert pd.read_csv("out.csv").rule.tolist() == ["'=first, then", "none"]
    assert "fifo" in command("predict wait.json --at 2,2,fifo").out
    assert "Its levels are" in command("predict wait.json --at 2,2,1").err
    solved = command("predict wait.json --json --solve 0.5 --hold rule=fifo,servers=2").json
    assert solved["solutions"][0]["x"] == near(2)


def test_predict_finds_extremes(command):
    rows = command("predict wait.json --minimum --hold servers=2 --json").json["minimum"]
    assert [row["estimate"] for row in rows] == [5, 2, "none", near(0.1)]
    assert "=first, then" in command("predict wait.json --maximum").out
