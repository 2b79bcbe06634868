"""Simulators' own files: real ones, and small samples of their other layouts."""

import pytest

from metamodel import InputError, simulate

BUTTERFLY = {"x": "q", "y": "corridor-width"}
BEHAVIORSPACE = (
    '"BehaviorSpace results (NetLogo 6.4.0)"\n"flock.nlogo"\n"sweep"\n"01/02/2024 10:00:00:000"\n'
    '"min-pxcor","max-pxcor","min-pycor","max-pycor"\n"-5","5","-5","5"\n'
)
TABLE = BEHAVIORSPACE + (
    '"[run number]","vision","[step]","count birds"\n'
    '"1","2","0","10"\n"2","2","0","10"\n"1","2","1","11"\n"3","4","0","10"\n'
    '"2","2","1","12"\n"2","2","2","13"\n"3","4","1","20"\n'
)
SPREADSHEET = BEHAVIORSPACE + (
    '"[run number]","1","1","2","2","3","3"\n"vision","2",,"2",,"4",\n'
    '"[reporter]"' + ',"[step]","count birds"' * 3 + '\n"[final]","1","11","2","13","1","20"\n'
    '"[total steps]","1","1","2","2","1","1"\n\n'
    '"[all run data]"' + ',"[step]","count birds"' * 3 + "\n"
    ',"0","10","0","10","0","10"\n,"1","11","1","12","1","20"\n,,,"2","13",,\n'
)


@pytest.mark.parametrize(
    ("name", "options", "points", "runs", "mean"),
    [
        ("netlogo_table_butterfly.csv", BUTTERFLY, 5, 10, 742.20412587),
        ("netlogo_spreadsheet_butterfly.csv", BUTTERFLY, 5, 10, 742.20412587),
        ("omnetpp_aloha_sca", {"y": "channel utilization"}, 21, 2, 0.15976136436),
        ("omnetpp_csvr_2kr.csv", {"x": list("RTDm"), "y": "coveredUsers:sum"}, 16, 5, 436.0),
        ("simopt_newsvendor.csv", {"y": "profit"}, 17, 5, -0.37748372174),
    ],
)
def test_real_files(parse, shared, name, options, points, runs, mean):
    experiment = parse(shared / "simulators" / name, **options)
    assert experiment.count.tolist() == [runs] * points
    assert experiment.mean[0] == pytest.approx(mean, rel=1e-10)
    assert experiment.warnings == ()
    assert (experiment.replication is None) == name.startswith("netlogo")


def test_simopt_with_copies_and_missing_values(parse, shared):
    runs = parse(shared / "simulators" / "simopt_mm1.csv", x="lambda", y="avg_sojourn_time")
    assert (runs.x.tolist(), runs.count.tolist()) == ([1, 2, 3, 4, 5], [5] * 5)
    assert runs.mean[0] == pytest.approx(0.802740, abs=1e-6)
    missing, lost, copies = runs.warnings
    assert "10 runs" in missing
    assert "lambda = 0" in lost
    assert "50 runs" in copies


def test_a_simulator_says_which_columns_are_inputs(parse, shared):
    folder = shared / "simulators" / "omnetpp_aloha_sca"
    with pytest.raises(
        InputError, match=r"inputs are 'numHosts' and 'mean'.*'channel utilization'"
    ):
        parse(folder)
    assert "--by numHosts" in parse(folder, x="mean", y="channel utilization").warnings[0]


def test_reference_experiments(parse, shared):
    assert parse(shared / "reference" / "car_centre.csv").count.tolist() == [30] * 14
    assert parse(shared / "reference" / "mm1.csv", x="utilisation", y="wait").warnings == ()


def as_one_field(text):
    return "".join('"{}"\n'.format(line.replace('"', '""')) for line in text.splitlines())


@pytest.mark.parametrize(
    "text", [TABLE, SPREADSHEET, as_one_field(TABLE), as_one_field(SPREADSHEET)]
)
def test_netlogo_with_a_row_for_every_step(parse, text):
    runs = parse(text)
    assert (runs.x_names, runs.y_name, runs.replication) == (("vision",), "count birds", None)
    assert runs.mean.tolist() == [12, 20]
    assert parse(text, warmup=1).mean.tolist() == [11.75, 20]


def test_mesa(parse):
    rows = [
        f"{run},{run // 2},{step},50,{density},{10 * run + step}"
        for run, density in enumerate(["0.3", "0.6", "0.30000000000000004", "0.6"])
        for step in (0, 1, 2)
    ]
    body = "".join(f"{index},{row}\n" for index, row in enumerate(rows))
    runs = parse(",RunId,iteration,Step,width,density,burned\n" + body)
    assert (runs.x.tolist(), runs.mean.tolist()) == ([0.3, 0.6], [12, 22])
    assert runs.replication.tolist() == [0, 0, 1, 1]


def test_jaamsim(parse):
    runs = parse(
        "Scenario\tReplication\t[Server].Capacity\t\t[Queue].AverageQueueTime/1[h]\t\n"
        "1\t1\t2.0\t\t5.0\t\n1\t2\t2.0\t\t7.0\t\n1\t\t2.0\t0.0\t6.0\t12.7\n"
        "2\t1\t4.0\t\t1.0\t\n2\t2\t4.0\t\t2.0\t\n2\t\t4.0\t0.0\t1.5\t6.35\n"
    )
    assert (runs.x.tolist(), runs.y.tolist(), runs.warnings) == ([2, 4], [5, 7, 1, 2], ())
    assert "2 summary rows (rows 4 and 7)" in runs.notes[0]


def test_omnetpp_with_units_and_a_result_in_two_modules(parse):
    text = "version 3\n" + "".join(
        f"run General-{gap}-{rep}\nattr repetition {rep}\nitervar gap {gap}ms\n"
        f"config **.gap {gap}ms\n\nscalar Net.a delay:mean {gap + rep}\nattr repetition 9\n"
        f"scalar Net.b delay:mean nan\n"
        for gap in (10, 20)
        for rep in (0, 1)
    )
    with pytest.raises(InputError, match="could mean"):
        parse(text, y="delay:mean")
    runs = parse(text, y="delay:mean (Net.a)")
    assert (runs.x.tolist(), runs.mean.tolist()) == ([10, 20], [10.5, 20.5])
    assert runs.replication.tolist() == [0, 1, 0, 1]


def test_a_run_store(parse, tmp_path):
    store = tmp_path / "runs.db"
    runs = simulate(lambda x, rng: rng.normal(), [1, 2, 3], replications=3, seed=1, store=store)
    assert parse(store).digest() == runs.digest()
    with pytest.raises(InputError, match="only from its own file"):
        parse(store.read_bytes())
