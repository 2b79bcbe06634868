"""The cycle of someone who runs the simulator by hand: design, results, next, results."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metamodel as mm

DESIGN = "design load=0.2:0.9 lanes=1:4 rule=fifo,=1+1 --integer lanes --points 16 --y wait"


def simulated(table, seed):
    noise = np.random.default_rng(seed).normal(1, 0.03, len(table))
    return table.assign(wait=(1 + table.load**2 / table.lanes + (table.rule == "fifo")) * noise)


def test_the_results_of_design_and_next_are_one_experiment(command):
    assert command(f"{DESIGN} -o plan.csv").code == 0
    first = pd.read_csv("plan.csv")
    assert set(first.rule) == {"fifo", "'=1+1"} and first.wait.isna().all()
    simulated(first, 0).to_csv("plan.csv", index=False)
    for seed in (1, 2):
        done = command("next plan.csv --runs 43 --curve second_order")
        assert done.code == 0 and "Warning" not in done.err and "values of lanes" in done.err
        more = simulated(pd.read_csv(io.StringIO(done.out)), seed)
        more.to_csv("plan.csv", mode="a", header=False, index=False)
    runs = mm.read("plan.csv", integers="lanes")
    assert (runs.n_runs, runs.warnings, runs.x_names) == (166, (), ("load", "lanes", "rule"))
    assert runs.space.labels[2] == ("=1+1", "fifo") and runs.n_points > 16
    assert not pd.read_csv("plan.csv").duplicated([*runs.x_names, "replication"]).any()
    assert "may hold results" in command(f"{DESIGN} -o plan.csv").err


def test_next_lays_its_rows_out_as_the_file_does(command):
    pd.read_csv("policies.csv").rename(columns={"replication": "Rep"}).iloc[:, ::-1].to_csv(
        "own.csv", index=False
    )
    words = "next own.csv --x load --y wait --where policy=lifo --curve linear --runs 6 --json"
    rows = command(words).json["runs"]
    assert len(rows) == 6 and list(rows[0]) == ["policy", "wait", "Rep", "load"]
    assert (rows[0]["policy"], rows[0]["wait"], rows[0]["Rep"]) == ("lifo", None, 9)


def test_next_takes_a_study_file(command):
    Path("s.toml").write_text('version = 1\ndata.file = "runs.csv"\nanalysis.candidates = "linear"')
    table = mm.compare(mm.read("runs.csv"), "linear").next_runs(9)
    assert (
        pd.DataFrame(command("next s.toml --runs 9 --json").json["runs"]).iloc[:, :2].equals(table)
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("design load", "NAME=VALUE"),
        ("design load=1", "load=LOW:HIGH"),
        ("design load=1:x", "needs a number"),
        ("design load=2:1", "increasing order"),
        ("design load=1:2 load=1:3", "twice"),
        ("design size=1,2,4", "categorical"),
        ("design load=1:2 --y load", "same name"),
        ("design load=1:2 -o runs.csv", "may hold results"),
        ("next runs.csv", "--runs 100"),
        ("next runs.csv --runs 0", "at least 1"),
        ("next runs.csv --runs 5 -o runs.csv", "is an input"),
        ("next policies.csv --runs 5 --by policy", "--where"),
    ],
)
def test_bad_input_is_named(command, words, message):
    done = command(words)
    assert (done.code, done.out) == (2, "") and message in done.err
