"""Files with a row for every step: as experiments, and as traces."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from metamodel import InputError, MetamodelWarning
from metamodel.data import read_traces


@pytest.fixture
def stepped():
    """A run's value is 100 x + 10 rep + step, and the second replication is the longer."""
    rows = [(x, rep, step) for x in (1, 2) for rep in (1, 2) for step in range(3 + rep)]
    frame = pd.DataFrame(rows, columns=["x", "rep", "step"])
    return frame.assign(y=100 * frame["x"] + 10 * frame["rep"] + frame["step"])


@pytest.mark.parametrize(
    "arrange",
    [
        lambda f: f,
        lambda f: f.sample(frac=1, random_state=0),
        lambda f: f.drop(columns="rep"),
        lambda f: f.assign(rep=2 * f["x"] + f["rep"]).rename(columns={"rep": "run"}),
        lambda f: pd.concat([f, f]),
    ],
)
def test_each_run_is_reduced_to_its_last_value(parse, stepped, arrange):
    runs = parse(arrange(stepped))
    assert sorted(runs.y) == [113, 124, 213, 224]
    assert any("last value" in note for note in runs.notes)


def test_the_mean_after_a_warm_up(parse, stepped):
    runs = parse(stepped, warmup=2)
    assert runs.y.tolist() == [112.5, 123, 212.5, 223]
    assert runs.warmup.tolist() == [2, 2]
    assert parse(stepped, steps="mean").y[0] == 111.5
    assert "2 runs no longer than the warm-up" in parse(stepped, warmup=4).warnings[0]
    with pytest.raises(InputError, match="leaves nothing"):
        parse(stepped, warmup=5)


def test_a_warm_up_by_step_where_a_row_is_ten_steps(parse, stepped):
    sparse = stepped.assign(step=10 * stepped["step"])
    assert "start at step 20" in parse(sparse, warmup=2).warnings[0]
    runs = parse(sparse, from_step=15)
    assert (runs.digest(), runs.warnings) == (parse(stepped, warmup=2).digest(), ())
    assert runs.warmup.tolist() == [2, 2]
    with pytest.raises(InputError, match="--from-step"):
        parse(sparse, warmup=20)
    with pytest.raises(InputError, match="last step is 40"):
        parse(sparse, from_step=41)


@pytest.mark.parametrize(("short", "aborted"), [([11, 12], True), ([12], True), ([3], False)])
def test_runs_that_end_early_are_named(parse, short, aborted):
    rows = [(r, r % 3, s, r + s) for r in range(1, 13) for s in range(3 if r in short else 6)]
    runs = parse(pd.DataFrame(rows, columns=["run", "x", "step", "y"]))
    told = " ".join(runs.warnings if aborted else runs.notes)
    assert f"(run {' and '.join(map(str, short))};" in told
    assert (bool(runs.warnings), runs.n_runs) == (aborted, 12)


def test_a_missing_last_value_is_not_replaced_by_an_earlier_one(parse, stepped):
    stepped["y"] = stepped["y"].mask(stepped["y"] == 113)
    assert parse(stepped).y.tolist() == [124, 213, 224]
    averaged = parse(stepped, steps="mean")
    assert averaged.y[0] == 111
    assert "row 4" in averaged.warnings[0]


def test_the_step_can_be_the_input_or_the_response(parse, stepped):
    assert parse(stepped, x="step", y="y", where={"x": 1}).count.tolist() == [2, 2, 2, 2, 1]
    assert parse(stepped, x="x", y="step").y.tolist() == [3, 4, 3, 4]


def test_an_unselected_input_does_not_merge_runs(parse, stepped):
    runs = parse(pd.concat([stepped.assign(mu=1), stepped.assign(mu=2, y=-stepped["y"])]))
    assert runs.n_runs == 8
    assert "--by mu" in runs.warnings[0]


def test_an_output_called_ticks_is_no_step(parse, long):
    ticks = np.random.default_rng(0).integers(10, 500, 12)
    for frame in (long, long.drop(columns="replication")):
        assert parse(frame.assign(ticks=ticks), x="load", y="wait").n_runs == 12


def test_a_clock_is_taken_for_steps_with_a_warning(parse, stepped):
    runs = parse(stepped.rename(columns={"step": "time"}))
    assert runs.n_runs == 4
    assert "If 'time' is an input" in runs.warnings[0]


def test_many_rows_under_one_label_need_an_option(parse, stepped):
    unnumbered = stepped.drop(columns="step")
    with pytest.raises(InputError, match="--steps mean"):
        parse(unnumbered)
    with pytest.raises(InputError, match="--steps mean"):
        parse(unnumbered, where={"rep": 1})
    assert parse(unnumbered, steps="last").y.tolist() == [113, 124, 213, 224]
    assert parse(unnumbered, steps="none").n_runs == 18


def test_a_row_for_each_agent(parse, stepped):
    agents = pd.concat([stepped.assign(AgentID=1), stepped.assign(AgentID=2, y=0)])
    assert parse(agents).y.tolist() == [56.5, 62, 106.5, 112]
    assert parse(agents, warmup=2).y[0] == 112.5 / 2
    with pytest.raises(InputError, match="each agent"):
        parse(agents.rename(columns={"AgentID": "firm"}).assign(firm=np.arange(36) % 7))
    assert parse(agents, where={"AgentID": 1}).n_runs == 4


@pytest.mark.parametrize(
    "text",
    [
        "replication,wait\n1,5\n1,3\n1,4\n2,7\n2,6\n",
        "run,customer,wait\n1,1,5\n2,1,7\n1,2,3\n2,2,6\n1,3,4\n",
        "rep,step,wait\n1,2,4\n1,1,3\n1,0,5\n2,1,6\n2,0,7\n",
        "rep1,rep2\n5,7\n3,6\n4,\n",
        "time,wait 1,wait 2\n0.5,5,7\n1,3,6\n1.5,4,\n",
        "5,7\n3,6\n4,\n",
        "replication,1,2,3\n1,5,3,4\n2,7,6,\n",
    ],
)
def test_traces_in_any_layout(text):
    assert [trace.tolist() for trace in read_traces(io.StringIO(text))] == [[5, 3, 4], [7, 6]]


@pytest.mark.parametrize("text", ["5\n3.5\n4\n", "wait\n5\n3.5\n4\n", "t,wait\n1,5\n2,3.5\n3,4\n"])
def test_a_single_trace(text):
    assert_allclose(read_traces(io.StringIO(text)), [[5, 3.5, 4]])


def test_traces_of_several_design_points_are_not_mixed(stepped):
    for frame in (stepped, stepped.drop(columns="step")):
        with pytest.raises(InputError, match="--where x=1"):
            read_traces(frame, y="y")
    assert read_traces(stepped, where={"x": 2})[0].tolist() == [210, 211, 212, 213]


def test_a_gap_in_a_trace_is_reported():
    with pytest.warns(MetamodelWarning, match="row 3"):
        assert_allclose(read_traces(io.StringIO("wait\n5\nNA\n4\n")), [[5, 4]])
