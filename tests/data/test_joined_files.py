"""Arena, Simio and the agent toolkits, and the three mechanisms that also serve other tools."""

import bz2
import gzip
import io
import json
import shutil
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metamodel as mm
from metamodel.data import limits

FAULTS = Path(__file__).parent / "faults"
# The response, the inputs, the points, the runs, and the mean at the lowest inputs.
RIGHT = {
    "arena_stats": ("Weigh.Queue.WaitingTime", ["clerks", "load"], 6, 24, 1.462249),
    "arena_named": ("Pack.Queue.WaitingTime", ["packers"], 5, 20, 6.909833),
    "arena_out": ("Time in the Ticket Line", ["booths"], 2, 4, 1.3448),
    "simio_results.csv": ("LeadTime", ["NumPresses", "NumDryers"], 12, 12, 36.0601),
    "ema_results.tar.gz": ("peak_level", ["inflow", "release"], 24, 24, 4.325616),
    "agentpy_Orchard_1": ("Time to finish", ["Number of pickers"], 6, 24, 939.5),
    "repast_batch": ("energy", ["regrowth"], 5, 15, 12.83333),
    "simmer_scenarios.csv": (
        "mean_waiting_time_mechanic",
        ["bike_inter", "number_of_mechanics"],
        6,
        48,
        9.759363,
    ),
}
RUNS = "scenario,replication,wait\n" + "".join(
    f"{s},{r},{10 * s + r}\n" for s in (1, 2, 3) for r in (1, 2)
)
SCENARIOS = "scenario,load\n3,0.9\n1,0.5\n2,0.7\n"


def content_of(name):
    path = FAULTS / name
    if path.is_dir():
        return {each.name: each.read_bytes() for each in sorted(path.iterdir())}
    if not name.endswith(".tar.gz"):
        return {name: path.read_bytes()}
    with tarfile.open(path) as archive:
        return {each.name: archive.extractfile(each).read() for each in archive}


def zipped(files, top=""):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(top + name, content)
    return stream.getvalue()


def tarred(files, *links):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w") as archive:
        for name, content in files.items():
            content = content.encode() if isinstance(content, str) else content
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
        for link in links:
            archive.addfile(link)
    return stream.getvalue()


def is_right(runs, name):
    y, x, points, count, mean = RIGHT[name]
    found = (runs.y_name, list(runs.x_names), runs.n_points, runs.n_runs, runs.mean[0])
    return found == (y, x, points, count, pytest.approx(mean, rel=1e-6))


@pytest.mark.parametrize("name", RIGHT)
def test_each_tool_with_and_without_naming_the_inputs(parse, name):
    y, x = RIGHT[name][:2]
    for runs in (parse(FAULTS / name, y=y), parse(FAULTS / name, y=y, x=x)):
        assert is_right(runs, name)
        assert len(runs.warnings) == name.startswith("simio")


@pytest.mark.parametrize("name", RIGHT)
def test_each_tool_in_any_archive(parse, name):
    files = content_of(name)
    packed = [zipped(files | {"../__MACOSX/._x.csv": "junk"}, "results/"), tarred(files)]
    for data in (*packed, gzip.compress(packed[1]), bz2.compress(packed[1])):
        assert is_right(parse(data, y=RIGHT[name][0]), name)


@pytest.mark.parametrize("name", ["arena_named", "simio_results.csv", "simmer_scenarios.csv"])
def test_inputs_and_outputs_are_not_offered_as_each_other(name):
    with pytest.raises(mm.InputError) as refusal:
        mm.read(FAULTS / name)
    assert list(refusal.value.x) == RIGHT[name][1]
    outputs = str(refusal.value).split("outputs are")[1].split("If these")[0]
    assert RIGHT[name][0] in outputs and "NumShifts" not in outputs and "scenario" not in outputs


def test_one_scenario_of_arena(parse):
    for y, mean in [("Time in the Ticket Line", "0.846587"), ("Visitors who gave up", "")]:
        with pytest.raises(mm.InputError, match=f"No input varies.*3 runs with a mean of {mean}"):
            parse(FAULTS / "arena_one_scenario.out", y=y)


def test_arena_with_other_statistics_replications_and_rows_for_maxima(parse):
    files = {name: text.decode() for name, text in content_of("arena_named").items()}
    files["Base.SummaryStats.csv"] += (
        '"Pack.Queue.WaitingTime","TALLY MAXIMUM","Waiting Time","Queue","Pack.Queue",91,92,93,94\n'
    )
    lean = pd.read_csv(io.StringIO(files["Lean.SummaryStats.csv"]))
    files["Lean.SummaryStats.csv"] = lean.drop(columns="Rep 4").drop(index=0).to_csv(index=False)
    files["Base.out"] = content_of("arena_out")["booths=2.out"]
    runs = parse(zipped(files), y="Pack.Queue.WaitingTime")
    assert runs.count.tolist() == [3, 4, 4, 4, 4] and runs.mean.max() < 10 and not runs.warnings
    highest = parse(zipped(files), y="Pack.Queue.WaitingTime (TALLY MAXIMUM)", x="packers")
    assert highest.mean.tolist() == [92.5] and "Left out 15 runs" in highest.warnings[0]


def test_arena_with_no_table_can_take_a_statistic_as_its_input(parse):
    files = content_of("arena_named")
    del files["scenarios.csv"]
    with pytest.raises(mm.InputError, match="does not say what its inputs are"):
        parse(zipped(files), y="Crate.TotalTime")
    runs = parse(zipped(files), x="Packer.NumberScheduled", y="Crate.TotalTime")
    assert runs.x.tolist() == [2, 3, 4, 6, 8]


def test_reports_of_arena_that_agree_differ_in_their_unit_or_are_cut(parse):
    report, y = content_of("arena_out")["booths=2.out"], "System.NumberOut"
    runs = parse(zipped({"b=2.out": report, "b=3.out": report}), y=y)
    assert runs.mean.tolist() == [143, 143] and "exact copy" in runs.warnings[0]
    with pytest.raises(mm.InputError, match="unit of time"):
        parse(zipped({"b=2.out": report, "b=3.out": report.replace(b"Minutes", b"Hours")}), y=y)
    runs = parse(zipped({"b=2.out": report, "b=3.out": report[: report.index(b"135.00") + 2]}), y=y)
    assert runs.mean.tolist() == [143, 151] and "1 whole replications of 2" in runs.warnings[0]


def test_simio_keeps_its_full_names_and_every_scenario_with_results(parse):
    text = content_of("simio_results.csv")["simio_results.csv"].decode()
    text = (
        text.replace("Completed,30", "Canceled,30", 3)
        + "\nChecked,New,Idle,30,0 of 30,7,2,4,0,0,0,0"
    )
    runs = parse(text, x=["NumPresses_ExperimentControl", "NumDryers"], y="LeadTime")
    assert runs.n_points == 12 and "no replication completed" in runs.warnings[0]


def test_the_layouts_of_the_ema_workbench(parse):
    files = content_of("ema_results.tar.gz")
    series = np.loadtxt(io.BytesIO(files["level.csv"]), delimiter=",")
    older = {
        name.replace(".cls", ".csv"): data for name, data in files.items() if "json" not in name
    }
    older["outcomes metadata.csv"] = "peak_level,(24,)\nshortage,(24,)\nlevel,(24, 4)"
    assert is_right(parse(tarred(older), y="peak_level"), "ema_results.tar.gz")
    assert parse(tarred(older), y="level").y.tolist() == pytest.approx(series[:, -1])
    assert parse(tarred(files), y="level", steps="none").count.tolist() == [4] * 24
    headed = files | {"level.csv": b"0,1,2,3\n" + files["level.csv"]}
    headed["metadata.json"] = files["metadata.json"].replace(b"Array", b"TimeSeries")
    assert parse(tarred(headed), y="level", steps="mean").y == pytest.approx(series.mean(axis=1))
    failed = files | {"peak_level.cls": b'""\n' + files["peak_level.cls"].split(b"\n", 1)[1]}
    runs = parse(tarred(failed), y="peak_level")
    assert runs.y == pytest.approx(series.max(axis=1)[1:]) and "row 2" in runs.warnings[0]
    with pytest.raises(mm.InputError, match="24 experiments, but 23"):
        parse(tarred(files | {"shortage.cls": "1\n" * 23}), y="shortage")
    with pytest.raises(mm.InputError, match=r"peak_level\.cls .* 2 values in its first row"):
        parse(tarred(files | {"peak_level.cls": b"4," + files["peak_level.cls"]}), y="shortage")


def test_agentpy_with_recorded_variables(parse):
    rows = [
        (s, i, a, t, s + a * t) for s in range(6) for i in (0, 1) for a in (1, 3) for t in range(3)
    ]
    agents = pd.DataFrame(rows, columns=["sample_id", "iteration", "obj_id", "t", "load"])
    files = content_of("agentpy_Orchard_1") | {"variables_Picker.csv": agents.to_csv(index=False)}
    files["parameters_constants.json"] = json.dumps({"a": [1, 2], "b": [3]})
    assert is_right(parse(zipped(files)), "agentpy_Orchard_1")
    assert parse(zipped(files), y="load").mean.tolist() == [4, 5, 6, 7, 8, 9]


def test_two_batches_of_repast_whose_runs_have_the_same_numbers(parse):
    files = content_of("repast_batch")
    for name, data in list(files.items()):
        files[name.replace("04.14", "05.09")] = (
            data.replace(b",0.", b",1.") if "map" in name else data
        )
    runs = parse(zipped(files), y="energy")
    assert runs.count.tolist() == [3] * 10 and runs.mean[0] == runs.mean[5]


@pytest.mark.parametrize("name", ["sample_id", "scenario", "SampleID", "id", "Experiment no"])
def test_an_identifier_is_never_guessed_to_be_an_input(parse, name):
    for options in ({}, {"y": "wait"}):
        with pytest.raises(mm.InputError, match="is an identifier, and no input") as refusal:
            parse(RUNS.replace("scenario", name), **options)
        assert not refusal.value.x
    assert parse(RUNS.replace("scenario", name), x=name).n_points == 3


def test_nor_is_another_output_where_the_inputs_are_in_another_file(parse):
    runs = pd.read_csv(io.StringIO(RUNS)).assign(busy=[0.3, 0.4, 0.52, 0.5, 0.7, 0.71])
    for options in ({}, {"y": "wait"}):
        with pytest.raises(mm.InputError, match="is an identifier, and no input"):
            parse(runs.to_csv(index=False), **options)
    swept = runs.assign(busy=[0.3, 0.4] * 3).drop(columns="replication")
    assert parse(swept.to_csv(index=False), y="wait").x_names == ("busy",)


def test_a_key_of_any_name_that_counts_the_settings_is_no_input(parse):
    results = "k,rep,wait\n" + "".join(f"{k},{r},{k + r / 3}\n" for k in range(4) for r in (1, 2))
    design = "k,a,b\n0,1,5\n1,1,6\n2,2,5\n3,2,6"
    assert parse(zipped({"one.csv": design, "two.csv": results})).x_names == ("a", "b")
    prices = "k,rent,fee\n0,1,5\n1,2,6\n2,3,7\n3,4,9"
    assert "k" in parse(zipped({"one.csv": prices, "two.csv": results}), y="wait").x_names


def test_a_folder_for_each_scenario(parse, tmp_path):
    for load in (1, 2, 3):
        (folder := tmp_path / "all" / f"load={load}").mkdir(parents=True)
        (folder / f"out{'abc'[load - 1]}.csv").write_text(f"wait\n{load}1\n{load}2\n")
    (tmp_path / "all" / "load=4").symlink_to(folder)
    assert parse(tmp_path / "all").mean.tolist() == [11.5, 21.5, 31.5]
    (tmp_path / "all" / "runs.csv").write_text("x,y\n1,2\n2,3\n")
    assert parse(tmp_path / "all").mean.tolist() == [2, 3]


@pytest.mark.parametrize(
    "files",
    [
        {"out.csv": RUNS, "in.csv": SCENARIOS},
        {
            "out.csv": RUNS.replace("scenario", "scenario_id"),
            "a.csv": SCENARIOS.replace("scenario", "id"),
        },
        {"a.csv": "scenario,rep1,rep2\n1,11,12\n2,21,22\n3,31,32", "design.csv": SCENARIOS},
        {
            "a.csv": "scenario,mean,sd,n\n1,11.5,1,2\n2,21.5,1,2\n3,31.5,1,2",
            "design.csv": SCENARIOS,
        },
        {f"scenario_{s}.csv": f"wait\n{s}1\n{s}2" for s in (1, 2, 3)} | {"list.csv": SCENARIOS},
        {f"s{s}.csv": f"wait\n{s}1\n{s}2" for s in (1, 2, 3)} | {"list.csv": SCENARIOS},
        {f"Shop {n}.txt": f"rep,wait\n1,{s}1\n2,{s}2" for s, n in enumerate("ABC", 1)}
        | {"plan.csv": "name,load\nc,0.9\na,0.5\nb,0.7"},
        {
            "out.csv": "run,wait\n1,11\n2,12\n3,21\n4,22\n5,31\n6,32",
            "runs.csv": "run,scenario\n1,1\n2,1\n3,2\n4,2\n5,3\n6,3",
            "scenarios.csv": SCENARIOS,
        },
    ],
)
def test_tables_of_any_tool_join_on_a_key(parse, files):
    runs = parse(zipped(files))
    assert runs.x_names == ("load",) and runs.x.tolist() == [0.5, 0.7, 0.9]
    assert runs.mean.tolist() == [11.5, 21.5, 31.5] and not runs.warnings


def test_no_row_is_lost_in_a_join_without_a_word(parse):
    runs = parse(zipped({"out.csv": RUNS, "design.csv": SCENARIOS.replace("3,", "4,")}))
    assert runs.warnings == (
        "Left out 2 rows whose 'scenario' is not in design.csv: rows 6 and 7 of out.csv.",
        "There are no results for row 2 of design.csv.",
    )
    with pytest.raises(mm.InputError, match="different settings, in rows 4 and 5"):
        parse(zipped({"out.csv": RUNS, "design.csv": SCENARIOS + "2,0.8\n"}))
    with pytest.raises(mm.InputError, match="same columns, or a key"):
        parse(zipped({"a.csv": "x,y\n1,2\n2,3", "b.csv": "x,z\n3,2\n4,3"}))


def test_numbers_and_labels_in_the_names_of_files(parse):
    names = [
        f"rule={r}_n_lanes={n}_load={x}.csv"
        for r in ("first_in", "last")
        for n in (1, 2)
        for x in ("0,5", "1")
    ]
    runs = parse(zipped({name: f"rep,wait\n1,{k}\n2,{k + 1}" for k, name in enumerate(names)}))
    assert runs.x_names == ("rule", "n_lanes", "load") and runs.mean.tolist() == [
        k + 0.5 for k in range(8)
    ]
    assert runs.points.iloc[0].tolist() == ["first_in", 1, 0.5]
    nested = {f"all/v={v}/out.csv": f"wait\n{k}\n9" for k, v in enumerate(["1.1", "1.10"])}
    assert parse(zipped(nested), categorical="v").space.labels == (("1.1", "1.10"),)


@pytest.mark.parametrize("naming", ["KPI", "what"])
def test_a_statistic_a_row_from_any_tool(parse, naming):
    rows = [
        (
            load,
            name,
            unit,
            *(runs := [load * size + r for r in (1, 2, 3)]),
            np.mean(runs),
            load / size,
        )
        for load in (1, 2, 3)
        for name, unit, size in [("wait", "min", 10), ("busy", "share", 7), ("cost", "EUR", 100)]
    ]
    values = ["Run 1", "Run 2", "Run 3"]
    wide = pd.DataFrame(rows, columns=["load", naming, "unit", *values, "Mean", "Half width"])
    long = wide.melt(["load", naming], values, "replication")
    for table in (wide, long, wide.rename(columns=lambda name: name.removeprefix("Run "))):
        runs = parse(table.to_csv(index=False), y="wait")
        assert (
            runs.x_names == ("load",) and runs.mean.tolist() == [12, 22, 32] and not runs.warnings
        )
    assert parse(wide, x="load", where={naming: "cost"}).mean.tolist() == [102, 202, 302]
    assert parse(wide, y="chance(wait > 22)").mean == pytest.approx([0, 1 / 3, 1])


def test_a_mean_with_its_spread_and_count(parse):
    runs = parse(FAULTS / "summary_sd_num.txt", x=["east", "north"], y="m")
    assert (runs.n_points, runs.n_runs, runs.mean[0]) == (30, 3200, pytest.approx(34.90171))
    plain = parse(FAULTS / "summary_sd_num.txt", x=["east", "north"], y="m", layout="long")
    assert plain.n_runs == 30 and "'sd' and 'num' are not used" in plain.warnings[0]
    (told,) = parse("x,wait,Half Width\n1,2,0.1\n2,3,0.3\n", x="x", y="wait").warnings
    assert "'Half Width' is not used" in told


def test_trials_and_blocks_that_go_unused(parse):
    asked = {"x": ["conc", "type"], "y": "dead"}
    assert "--trials total" in parse(FAULTS / "successes_trials.xlsx", **asked).warnings[0]
    runs = parse(FAULTS / "successes_trials.xlsx", **asked, trials="total")
    assert (runs.n_points, runs.n_runs, runs.mean[0]) == (14, 520, 0.025)
    (told,) = parse(FAULTS / "ccd_two_blocks.csv", x=["Speed", "Feed"], y="Strength").warnings
    assert "'Block'" in told and "--x Block" in told


def test_an_archive_is_held_to_the_limits_and_no_link_is_followed(parse, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("outside.csv").write_text("x,y\n7,7\n8,8")
    links = [tarfile.TarInfo(name) for name in ("soft.csv", "hard.csv")]
    for link, kind in zip(links, (tarfile.SYMTYPE, tarfile.LNKTYPE), strict=True):
        link.type, link.linkname = kind, str(tmp_path / "outside.csv")
    runs = parse(tarred({"../../runs.csv": "x,y\n1,2\n2,3"}, *links))
    assert runs.x.tolist() == [1, 2] and "'hard.csv' and 'soft.csv'" in runs.notes[0]
    assert [path.name for path in tmp_path.iterdir()] == ["outside.csv"]
    monkeypatch.setitem(limits.MOST, "bytes", 20_000)
    monkeypatch.setitem(limits.MOST, "files", 5)
    half = "x,y\n" + "1,2\n" * 3000
    for files in (
        {"a.csv": half, "b.csv": half},
        {f"{k}.csv.gz": gzip.compress(half.encode()) for k in "ab"},
        {f"{k}.csv": "x,y\n1,2" for k in range(6)},
    ):
        with pytest.raises(mm.InputError, match="too large"):
            parse(zipped(files))


def damaged(data, rng):
    at, end = sorted(rng.integers(0, len(data) + 1, 2))
    lines = data.splitlines(keepends=True) or [b""]
    line = rng.integers(len(lines))
    return [
        data[:at],
        data[:at] + data[end:],
        data[:at] + rng.bytes(3) + data[at + 3 :],
        data[:at] + rng.choice([b",", b'"', b"\n", b"x", b"=", b" "]) + data[at:],
        b"".join(lines[:line] + lines[line + 1 :]),
        b"".join(lines[: line + 1] + lines[line:]),
    ][rng.integers(6)]


@pytest.mark.filterwarnings("ignore::metamodel.MetamodelWarning")
@pytest.mark.parametrize("name", RIGHT)
def test_damaged_files_give_runs_or_an_input_error(name, rounds=12):
    rng, files, y = np.random.default_rng(23), content_of(name), RIGHT[name][0]
    for _ in range(rounds):
        which = rng.choice(list(files))
        for data, checked in [
            (zipped(files | {which: damaged(files[which], rng)}), False),
            (damaged(tarred(files), rng), False),
            (damaged(gzip.compress(tarred(files), mtime=0), rng), True),
        ]:
            try:
                runs = mm.read(io.BytesIO(data), y=y)
            except mm.InputError:
                continue
            # Gzip has a checksum, so nothing but the right runs can come of it.
            assert is_right(runs, name) if checked else np.isfinite(runs.mean).all()


@pytest.mark.filterwarnings("ignore::metamodel.MetamodelWarning")
@pytest.mark.parametrize("name", ["arena_stats", "arena_named", "arena_out", "agentpy_Orchard_1"])
def test_a_file_that_is_cut_after_any_line_never_gives_a_wrong_run(name, tmp_path):
    y, rng = RIGHT[name][0], np.random.default_rng(5)

    def rows(runs):
        return {
            (*x, value) for x, value in zip(runs.inputs[runs.point].tolist(), runs.y, strict=True)
        }

    whole = mm.read(FAULTS / name, y=y)
    for which, data in content_of(name).items():
        shutil.copytree(FAULTS / name, tmp_path, dirs_exist_ok=True)
        lines = data.splitlines(keepends=True)
        (tmp_path / which).write_bytes(b"".join(lines[: rng.integers(len(lines))]))
        try:
            runs = mm.read(tmp_path, y=y)
        except mm.InputError:
            continue
        assert rows(runs) <= rows(whole) and (rows(runs) == rows(whole) or runs.warnings)
