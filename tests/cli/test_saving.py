"""Growing formulas, and keeping what a comparison found."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metamodel as mm

BENT = "--curve a+b*x^1.3"
STUDY = """version = 1
data = { file = "policies.csv", x = "load", y = "wait", by = "policy" }
analysis = { candidates = "a+b*x^1.3", grow = true }
"""


def families(record):
    return {row["family"] for row in record["candidates"]}


def test_growth_is_asked_for_by_a_flag_a_key_or_an_argument(command):
    assert "grown" not in families(command(f"compare runs.csv {BENT} --json").json)
    assert "grown" in families(command(f"compare runs.csv {BENT} --grow --json").json)
    Path("study.toml").write_text(STUDY)
    assert mm.compare_study("study.toml").verdict == "valid"
    assert mm.compare_study("study.toml", grow=False).verdict == "rejected"
    assert command("compare study.toml --no-grow --json").json["verdict"] == "rejected"


def test_what_compare_saves_has_a_band_that_allows_for_misfit(command):
    assert command(f"compare runs.csv {BENT} --save chosen.json --save-surface s.json").code == 0
    assert command(f"fit runs.csv {BENT} --save named.json").code == 0
    chosen, named, surface = (
        command(f"predict {name}.json --at 1 --json").json["predictions"][0]
        for name in ("chosen", "named", "s")
    )
    assert chosen["prediction"] == pytest.approx(named["prediction"])
    assert named["lower"] > 12 > chosen["lower"], "the true mean is 12"
    assert surface["prediction"] == pytest.approx(12, abs=0.15)
    assert command("predict s.json --solve 20 --json").json["solutions"][0]["x"] == (
        pytest.approx(5, abs=0.1)
    )


def test_a_study_saves_a_file_for_each_analysis(command):
    Path("study.toml").write_text(STUDY)
    assert command("compare study.toml --no-grow --save-surface s.json").code == 0
    found = [mm.load(f"s-wait-{policy}.json").predict(4) for policy in ("fifo", "lifo")]
    np.testing.assert_allclose(found, [18, 22], atol=0.15)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--save-surface runs.csv", "is an input"),
        ("--save a.json --save-surface a.json", "Two outputs"),
        ("--save a.json -o a.json", "Two outputs"),
        ("--save gone/a.json", "no folder"),
    ],
)
def test_saving_replaces_no_other_file(command, flags, message):
    done = command(f"report runs.csv {flags}")
    assert done.code == 2 and message in done.err and not Path("a.json").exists()


def test_a_control_takes_its_mean_after_an_equals_sign(command):
    runs = pd.read_csv("runs.csv")
    luck = np.random.default_rng(0).normal(size=len(runs))
    runs.assign(wait=runs.wait + luck, luck=7 + luck).to_csv("lucky.csv", index=False)
    fit = "fit lucky.csv --x load --y wait --curve linear --json --control"
    found = command(f"{fit} luck=7").json["params"]
    assert found == command(f"{fit} luck --control-means luck=7").json["params"]
    assert found == pytest.approx({"intercept": 10, "slope": 2}, abs=0.15)
    assert "given twice" in command(f"{fit} luck=7 --control-means 7").err
