import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metamodel as mm

DATA = 'version = 1\n[data]\nfile = "runs.csv"\nx = "load"\ny = "wait"\nwhere = {policy = "fifo"}\n'
SIMULATOR = "version = 1\n[simulator]\nbudget = 100\n"
REGION = "region = { x = [0, 1] }\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("study"), np.random.default_rng(5)
    levels = {"policy": ["fifo", "lifo"], "load": range(1, 9), "replication": range(12)}
    runs = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    runs["site"], runs["control"] = "north", rng.normal(size=len(runs))
    slope = np.where(runs.policy == "fifo", 1, 2)
    runs["wait"] = 10 + slope * runs.load + 0.3 * runs.control + rng.normal(0, 0.2, len(runs))
    runs["cost"] = 50 + runs.load**2 + rng.normal(size=len(runs))
    runs.to_csv(folder / "runs.csv", index=False)
    (folder / "never_imported.py").write_text("raise SystemExit('imported')")
    return folder


@pytest.fixture(scope="module")
def study(folder):
    kept = Path(__file__).with_name("test_study_version_1.toml")
    return mm.compare_study(shutil.copy(kept, folder / "kept.toml"))


def load(folder, text):
    (folder / "study.toml").write_text(text)
    return mm.compare_study(folder / "study.toml")


def test_a_file_of_version_1_gives_a_ranking_for_each_response_and_group(study):
    assert study.title == "Two policies"
    assert study.table[["response", "group"]].values.tolist() == [
        ["waiting", "fifo"],
        ["waiting", "lifo"],
        ["cost", "fifo"],
        ["cost", "lifo"],
    ]
    assert study["waiting", "lifo"]["a + b*x"].params["b"] == pytest.approx(2, abs=0.05)
    assert study.recommended
    assert "waiting (policy = lifo)" in str(pickle.loads(pickle.dumps(study)))
    with pytest.raises(mm.InputError, match="It has waiting"):
        study["waiting"]


def test_the_responses_share_the_level(study):
    assert study.alpha == 0.1
    assert {each.ranking.validation.alpha for each in study.analyses} == {0.05}
    assert "Bonferroni" in study.notes[0]


def test_a_response_overrides_what_all_share(study):
    waiting, cost = study["waiting", "fifo"], study["cost", "fifo"]
    assert (waiting.validation.tolerance, cost.validation.tolerance) == (0.2, 0.3)
    assert (waiting.best.transform, cost.best.transform) == (None, "log")
    assert (waiting.runs.control_names, cost.runs.control_names) == (("control",), ())


def test_groups_are_compared_on_one_curve(study):
    assert study.comparisons["waiting"].differ
    assert not study.comparisons["cost"].differ


def test_real_values_go_to_their_group(study):
    fifo, lifo = study.analyses[:2]
    assert fifo.real["exact"].mean_relative_error < 0.01
    assert not lifo.real


def test_one_response_that_fails_is_named_first(folder):
    study = load(
        folder,
        DATA + '[analysis]\ncandidates = "a + b*x"\ntolerance = 0.05\n'
        '[[response]]\n[[response]]\ny = "cost"\n',
    )
    assert (study.verdict, study.recommended) == ("rejected", False)
    assert study.summary.startswith("No curve is shown to be valid for cost.")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 2\nnovelty = 1", "format version 2.*Upgrade"),
        ('title = "x"', "version = 1"),
        ("version = 1", "names no runs"),
        ("version = [", "not valid TOML"),
        (DATA + "[analysis]\ntolerence = 0.1", "Did you mean 'tolerance'"),
        (DATA + "tolerance = 0.1", r"belongs in \[analysis\]"),
        (DATA + "[analysis]\ntolerance = 10", "such as 0.1 or 10%"),
        (DATA + "[analysis]\ncandidates = [1]", "must be text in quotes"),
        (DATA + '[analysis]\ncandidates = "mmff"', "For wait: Unknown curve"),
        (DATA + "[[response]]\n[[response]]", "both called 'wait'"),
        (DATA + "[response]\nreal = { x = [1] }", "needs the key 'values'"),
        (DATA + '[response]\nreal = { x = 1, values = 1, group = "a" }', "match no group"),
        (DATA.replace("runs.csv", "gone.csv"), "gone.csv"),
        ("alpha = 2\n" + DATA, "between 0 and 1"),
        (SIMULATOR + REGION, "either file"),
        (SIMULATOR + 'file = "m.py"\nregion = { x = 1 }', "two ends"),
        (SIMULATOR + REGION + 'file = "m.py"\ntimeout = 1', "only with command"),
        (SIMULATOR + REGION + 'file = "never_imported.py"', "names no runs to read"),
        (SIMULATOR + REGION + 'file = "never_imported.py"\nstore = "s.db"', "no runs in"),
    ],
)
def test_a_faulty_file_gets_its_cause(folder, text, message):
    with pytest.raises(mm.InputError, match=message):
        load(folder, text)
