"""Derived quantities, shares of the level and real values, from flags and from a study file."""

from pathlib import Path

import pandas as pd
import pytest

import metamodel as mm

STUDY = """
version = 1
data = { file = "runs.csv", x = "load", y = "wait" }
analysis = { candidates = "a + b*x" }
"""


def study(*responses):
    tables = [f'[[response]]\nname = "r{place}"\n{keys}' for place, keys in enumerate(responses)]
    Path("study.toml").write_text("\n".join([STUDY, *tables]))
    return "study.toml"


def test_fit_and_predict_derive(command):
    flags = ["--derived", "ratio = a/b", "--derived", "max(a, b)"]
    found = command("fit runs.csv --curve a+b*x --save fit.json -o fit.md --json", *flags).json
    fit = mm.load("fit.json")
    assert found["derived"] == {
        "ratio": pytest.approx(dict(fit.derived("a/b"))),
        "max(a, b)": pytest.approx(dict(fit.derived("a"))),
    }
    assert "| ratio |" in Path("fit.md").read_text("utf-8")
    both = command("predict fit.json --at 2 --level 0.8 --json", *flags).json
    assert both["derived"]["ratio"] == dict(fit.derived("a/b", 0.8)) and both["predictions"]
    assert command("predict fit.json -o out.csv", *flags).code == 0
    assert list(pd.read_csv("out.csv").derived) == ["ratio", "max(a, b)"]
    assert "ratio" in command("predict fit.json", *flags).out
    assert "ratio" in command("fit runs.csv --curve a+b*x", *flags).out
    groups = command("fit policies.csv --by policy --curve a+b*x --json", *flags).json["groups"]
    assert groups["lifo"]["derived"]["ratio"]["estimate"] == pytest.approx(10 / 3, rel=0.03)
    refused = command("predict fit.json --derived a/k")
    assert refused.code == 2 and "Its parameters are: a, b" in refused.err


def test_a_study_derives_what_its_best_curve_can(command):
    path = study('derived = { "the ratio" = "a/b", half_life = "log(2)/k" }', 'derived = "2*b"')
    found = command(f"compare {path} --json").json
    assert [list(each["derived"]) for each in found["analyses"]] == [["the ratio"], ["2*b"]]
    assert found["analyses"][1]["derived"]["2*b"]["estimate"] == pytest.approx(4, abs=0.05)
    assert "For r0: half_life is not derived" in found["notes"][-1]
    assert "k is not derived" in command("compare", study('derived = "k"')).err


def test_each_response_gets_its_share_of_the_level(command):
    path = study("alpha_share = 0.6", "", "")
    found = command(f"compare {path} --alpha 0.1 --json").json
    assert [each["best"]["alpha"] for each in found["analyses"]] == pytest.approx(
        [0.06, 0.02, 0.02]
    )
    assert "r0 is judged at 0.06" in found["notes"][0]


def test_a_study_tests_against_repeated_observations(command):
    values = "[[13.9, 14.2, 14], [22.1, 21.8, 22]]"
    path = study(f'real = {{ x = [2, 5], values = {values}, tolerance = "50%" }}')
    real = command(f"compare {path} --json").json["analyses"][0]["real"]["real system"]
    assert real["passed"] is False and real["test"]["pvalue"] < 0.01
    assert "most clearly at load = 5" in real["finding"]
    assert real["equivalent"] is True and 0 < real["error_bound"] < 0.5


@pytest.mark.parametrize(
    ("responses", "message"),
    [
        (["alpha_share = 0"], "above 0"),
        (["alpha_share = 0.7"] * 2, "adds up to 1.4"),
        (["alpha_share = 1", ""], "leaves nothing"),
        (['derived = "a +"'], "study.toml"),
        (['derived = ["r = a", "r = b"]'], "both called 'r'"),
    ],
)
def test_a_study_that_makes_no_sense(command, responses, message):
    done = command("compare", study(*responses))
    assert done.code == 2 and message in done.err
