"""Time stamps, the test for bias, the length of runs, and cycles."""

import io
import sys

import numpy as np
import pandas as pd
import pytest

import metamodel as mm
from metamodel.simulation.warmup.diagnosis import hidden_cycle, in_parts, schruben
from tests import output_analysis as known

pytestmark = pytest.mark.filterwarnings("error::curves.errors.MetamodelWarning")

# Run 1 holds 2 for one unit and 6 for three; the 9 is overtaken at once. Run 2 holds 1 and then 5.
LOG = "load,rep,time,queue\n1,1,0,2\n1,1,1,9\n1,1,1,6\n1,1,4,0\n1,2,0,1\n1,2,6,5\n1,2,8,5\n"
TRACE = mm.TimedTrace([0, 9], [1, 1])


def read(text=LOG, y="queue", **options):
    return mm.read(io.StringIO(text), x="load", y=y, **options)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [5, 2]),
        ({"warmup_time": 0.5}, [19 / 3.5, 15.5 / 7.5]),
        ({"y": "chance(queue > 4)"}, [0.75, 0.25]),
        ({"y": "median(queue)"}, [6, 1]),
        ({"y": "sd(queue)", "warmup_time": 2}, [0, 32**0.5 / 3]),
    ],
)
def test_a_log_of_events_is_weighted_by_time(options, expected):
    assert read(time="time", **options).y == pytest.approx(expected)


def test_logs_without_labels_or_with_a_column_a_run():
    unlabelled = pd.read_csv(io.StringIO(LOG)).drop(columns="rep")
    assert [each.mean() for each in mm.read_traces(unlabelled, time="time")] == [5, 2]
    with pytest.warns(mm.MetamodelWarning, match="missing"):
        wide = mm.read_traces(io.StringIO("t,rep1,rep2\n0,2,1\n1,6,\n4,0,7"), time="t")
    assert [each.mean() for each in wide] == [5, 1]


def test_uneven_times_that_are_not_named_keep_their_answer_with_a_warning():
    with pytest.warns(mm.MetamodelWarning, match="pass --time time"):
        runs = read(steps="mean")
    assert runs.y == pytest.approx([17 / 4, 11 / 3])
    with pytest.warns(mm.MetamodelWarning, match="no longer than the warm-up"):
        assert read(time="time", warmup_time=4).y.tolist() == [3]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: read(LOG + "1,2,7,1\n", time="time"), "goes back within a run"),
        (lambda: read(LOG + "1,2,,1\n", time="time"), "'time' is missing"),
        (lambda: read(time="time", warmup=1), "does not go with"),
        (lambda: read(time="load"), "no run has two values"),
        (lambda: read(warmup_time=1), "needs --time"),
        (lambda: read(time="time", warmup_time=8), "leaves nothing"),
        (lambda: mm.TimedTrace([0, 2], [1, 1], end=1), "go back from 2 to 1"),
        (lambda: mm.TimedTrace([3], [1]), "covers no time"),
        (lambda: mm.TimedTrace([0, 1], [1, np.nan]), "finite"),
        (lambda: mm.from_traces([1], [TRACE], warmup=1), "warmup_time"),
        (lambda: mm.from_traces([1], [[1, 2, 3]], warmup_time=1), "warmup_time for timed"),
        (lambda: mm.from_traces([1], [TRACE], warmup_time=9), "ends at"),
        (lambda: mm.from_traces([1], [range(30)], warmup=0, cycle=7, batches=5), "4 whole cycles"),
        (lambda: mm.detect_warmup(range(70), cycle=24), "needs 4 whole cycles"),
        (lambda: mm.detect_warmup(range(70), cycle=2.5), "cycle must be a whole"),
        (lambda: mm.find_run_length(lambda x, rng, length: TRACE, 1, seed=1), "averages"),
        (lambda: mm.find_run_length(lambda x, rng, length: range(50), 1, seed=1), "grows with"),
        (lambda: mm.find_run_length(lambda x, rng, length: x, 1, seed=1), "return a trace"),
    ],
)
def test_what_cannot_be_done_names_its_cause(call, cause):
    with pytest.raises(mm.InputError, match=cause):
        call()


def test_timed_runs_reach_the_exact_mean_of_their_queue(rng):
    runs = [known.many_servers(4, rng, 300) for _ in range(40)]
    found = mm.detect_warmup(runs)
    assert 10 < found.cut_time < 40 and found.mean == pytest.approx(20, abs=0.4)
    late = [mm.TimedTrace(60 * each.times + 1000, each.values, 19_000) for each in runs]
    assert mm.detect_warmup(late).cut_time == pytest.approx(60 * found.cut_time + 1000)
    assert mm.from_traces([4], [runs]).y == pytest.approx([e.mean(found.cut_time) for e in runs])
    fixed = mm.from_traces([4], [runs[:1]], warmup_time=50, batches=5)
    assert fixed.y == pytest.approx(runs[0].averages(50, start=50))


@pytest.mark.parametrize("count", [1, 10])
def test_schrubens_test_holds_its_level_and_finds_a_low_start(rng, count):
    def tests(start, repeats):
        runs = [known.autoregressive(0.5, rng, 320) for _ in range(repeats * count)]
        runs = np.reshape(runs + start * 0.97 ** np.arange(320), (repeats, count, -1))
        return [schruben(in_parts(each)) for each in runs]

    assert 0.02 < np.mean([test.pvalue < 0.05 for test in tests(0, 400)]) < 0.085
    assert all(test.statistic > 0 and test.pvalue < 0.05 for test in tests(-6, 10))


def test_advice_gives_the_length_that_is_needed(rng):
    runs = rng.normal(size=(10, 1000)) + 9 * (np.arange(1000) < 300)
    found = mm.detect_warmup(runs)
    assert found.cut >= 300 and found.length_needed == 10 * found.cut
    assert f"at least {10 * found.cut:,} observations" in mm.from_traces([1], [runs]).notes[-1]
    with pytest.warns(mm.MetamodelWarning, match="Schruben's test finds bias"):
        mm.from_traces([1], [runs], warmup=250)
    short = [known.autoregressive(0.99, rng, 1000) for _ in range(5)]
    assert "system's memory" in mm.from_traces([1], [short], warmup=0).notes[-1]


def test_runs_are_lengthened_until_the_warm_up_is_a_small_part():
    found = mm.find_run_length(known.waits, 0.9, seed=1, length=100)
    assert found.reached and found.length > 5000 and found.warmup.cut <= found.length / 10
    with pytest.warns(mm.MetamodelWarning, match="4,000 is not shown to be long enough"):
        assert not mm.find_run_length(known.waits, 1.2, seed=1, max_length=4000).reached
    script = "print(*[{x} * (i >= 30) for i in range({length})])  # {seed}"
    program = mm.Program([sys.executable, "-S", "-c", script])
    assert mm.find_run_length(program, 1, seed=1, length=100, replications=1).length == 300


def daily(level, rng, length=252):
    hours = np.arange(length)
    return level + 5 * np.sin(2 * np.pi * hours / 24) + rng.normal(0, 0.1, length)


def test_a_cycle_is_told_from_a_warm_up(rng):
    with pytest.warns(mm.MetamodelWarning, match="cycle of about 24 observations"):
        found = mm.detect_warmup(daily(9, rng), "crossing")
    assert found.cycle_found == pytest.approx(24, rel=0.01) and found.length_needed is None
    with pytest.warns(mm.MetamodelWarning, match="cycle of about 24"):
        assert mm.find_run_length(daily, 9, seed=1).length == 2000
    assert mm.find_run_length(daily, 9, seed=1, cycle=24).reached
    found = mm.detect_warmup(daily(9, rng, 1000) - 3 * (np.arange(1000) < 40), cycle=24)
    assert found.cut in (48, 72, 96) and found.mean == pytest.approx(9, abs=0.02)
    assert sum(bool(hidden_cycle(known.waits(0.9, rng, 500))) for _ in range(200)) <= 2


def test_means_and_batches_are_of_whole_cycles(rng):
    run = daily(9, rng)
    with pytest.warns(mm.MetamodelWarning, match="cycle of about 24"):
        assert mm.from_traces([1], [run], warmup=0).mean > 9.1
    timed = mm.TimedTrace(np.arange(252) / 24, run)
    for runs in (
        mm.from_traces([1], [run], warmup=0, cycle=24, batches=3),
        mm.from_traces([1], [timed], warmup_time=0, cycle=1, batches=3),
    ):
        assert runs.y == pytest.approx(run[24:240].reshape(3, 72).mean(axis=1))
