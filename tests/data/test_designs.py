"""Files of several inputs with no flags: a design with its results, or a command to paste."""

import io
import shlex
import sys

import numpy as np
import pandas as pd
import pytest

from metamodel import InputError, read
from metamodel.cli import main


@pytest.fixture
def results():
    rows = [(a, b, r) for a in (0.5, 0.7, 0.9) for b in ("fifo", "total") for r in (1, 2)]
    frame = pd.DataFrame(rows, columns=["load", "rule", "replication"])
    return frame.assign(wait=np.random.default_rng(0).uniform(4, 5, 12).round(4))


def csv(frame, header=True):
    return frame.to_csv(index=False, header=header)


@pytest.mark.parametrize(
    "write",
    [
        lambda f: csv(f),
        lambda f: csv(f[:7]) + csv(f[7:]),
        lambda f: csv(f[::2]) + "\n" + csv(f[1::2], header=False),
        lambda f: csv(f.assign(wait=None)) + csv(f),
        lambda f: csv(f[:6]) + csv(f[6:].assign(wait=None)) + csv(f[6:], header=False),
        lambda f: csv(f.drop(columns="wait")) + csv(f),
        lambda f: csv(f[:6]) + csv(f[6:].drop(columns="wait")) + csv(f[6:]),
    ],
)
def test_results_appended_to_a_design_are_one_experiment(parse, results, write):
    runs = parse(write(results))
    assert runs.digest() == parse(results, x=["load", "rule"], y="wait").digest()
    assert (runs.n_runs, runs.warnings) == (12, ())


def test_labels_may_run_on_through_a_design(parse, results):
    assert parse(csv(results.assign(replication=range(12)))).x_names == ("load", "rule")


def test_a_category_can_be_the_only_input(parse, results):
    assert parse(csv(results[:4].drop(columns="load"))).space.labels == (("fifo", "total"),)


@pytest.mark.parametrize("runs_a_name", [1, 2])
def test_names_of_runs_or_of_scenarios_are_no_input(parse, results, runs_a_name):
    results.insert(0, "name", [f"case {i // runs_a_name}" for i in range(12)])
    assert parse(results).x_names == ("load", "rule")


def test_a_replicated_label_is_no_summary_whatever_its_name(parse, results):
    assert parse(csv(results.drop(columns="replication")), x=["load", "rule"]).n_runs == 12


def test_a_design_that_is_not_yet_run_says_so(parse, results):
    assert "3 runs" in parse(csv(results[:9]) + csv(results[9:].assign(wait=None))).warnings[0]
    with pytest.raises(InputError, match="no values in 'wait'"):
        parse(csv(results.assign(wait=None)))


def test_columns_in_another_order_are_not_mixed_up(parse, results):
    with pytest.raises(InputError):
        parse(csv(results[:6]) + csv(results[6:][["wait", "rule", "replication", "load"]]))


def test_an_output_before_the_label_is_no_input(parse, results):
    results.insert(1, "cost", np.arange(12.0) ** 2)
    with pytest.raises(InputError, match="Cannot tell"):
        parse(results)


@pytest.mark.parametrize("command", [["report"], ["fit", "--curve", "linear", "--json"]])
def test_the_suggested_command_can_be_pasted(results, tmp_path, monkeypatch, capsys, command):
    path = tmp_path / "Ann's runs.csv"
    names = {"load": "load ($)", "rule": 'the "rule"', "wait": "wait; ls"}
    results.assign(cost=results.wait**2).rename(columns=names).to_csv(path, index=False)
    flags = ["--x", "load ($)", "--x", 'the "rule"', "--y", "wait; ls"]
    typed = ["metamodel", command[0], str(path), *command[1:], "--decimal", "."]
    monkeypatch.setattr(sys, "argv", typed)
    with pytest.raises(SystemExit):
        main()
    assert shlex.split(capsys.readouterr().err.splitlines()[-1]) == typed + flags
    with pytest.raises(InputError) as raised:
        read(path, where={"replication": [1, 2]})
    given = ["--where", "replication=1", "--where", "replication=2"]
    assert shlex.split(str(raised.value).splitlines()[-1])[2:] == [str(path), *given, *flags]


def test_without_a_file_the_suggestion_is_in_python(results):
    with pytest.raises(InputError, match=r"x=\['load', 'rule'\], y='wait'"):
        read(io.StringIO(csv(results.assign(cost=results.wait**2))))


@pytest.mark.parametrize("word", ["none", "inf"])
def test_a_word_among_declared_codes_is_a_label(parse, word):
    text = "buffer,y\n" + "".join(f"{size},{i}\n" for i, size in enumerate([5, 10, word] * 2))
    runs = parse(text, x="buffer", categorical="buffer")
    assert (runs.where(2), runs.mean.tolist()) == (f"buffer = {word}", [1.5, 2.5, 3.5])


def test_a_category_of_a_space_filling_design_is_an_input(parse):
    rng = np.random.default_rng(0)
    points = pd.DataFrame({"load": np.linspace(0.1, 0.9, 12), "speed": rng.permutation(12)})
    points["rule"] = rng.permutation(["fifo", "lifo"] * 6)
    points["traffic"] = np.where(points.load < 0.5, "light", "heavy")
    frame = pd.concat(points.assign(replication=r, wait=rng.random(12)) for r in (1, 2))
    assert parse(csv(frame)).x_names == ("load", "speed", "rule")
