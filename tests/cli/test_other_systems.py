"""Files that go through a spreadsheet, and Windows as far as its conditions can be simulated."""

import errno
import io
import multiprocessing
import os
import subprocess
import sys
import types
from pathlib import Path

import pandas as pd
import pytest
import typer

import metamodel as mm
from metamodel.cli import terminal
from metamodel.simulation.execution import child_process, dispatch, local_pool
from metamodel.support import commands
from tests.simulation.models import noisy

pytestmark = pytest.mark.filterwarnings("ignore::metamodel.MetamodelWarning")


@pytest.fixture
def windows(monkeypatch):
    """Only for our own modules: the standard library would look for the real thing."""

    class System(types.ModuleType):
        platform = "win32"

        def __getattr__(self, name):
            return getattr(sys, name)

    for module in (terminal, child_process, dispatch, commands):
        monkeypatch.setattr(module, "sys", System("sys"))


def test_next_writes_as_the_file_is_written(command):
    runs = pd.read_csv("runs.csv").rename(columns={"load": "-último"})
    runs["-último"] /= 10
    runs.to_csv("runs.csv", sep=";", decimal=",", index=False, encoding="cp1252")
    asked = "next runs.csv --runs 6 --curve linear"
    assert "--same-format" in command(asked).err
    assert command(f"{asked} --same-format -o more.csv").code == 0
    header, *rows = Path("more.csv").read_bytes().splitlines()
    assert header.decode("cp1252") == "'-último;replication;wait" and rows[0].startswith(b"0,")
    with open("runs.csv", "ab") as file:
        file.write(b"\n".join([header, *(row + b"1%d,5" % k for k, row in enumerate(rows))]))
    assert mm.read("runs.csv").n_runs == 70


def test_guarded_labels_and_headers_are_read_back(command):
    assert (
        command("design -o points.csv --points 6 --categorical @v -- -1=1:2 @v=-a,=b,01").code == 0
    )
    assert Path("points.csv").read_text().startswith("'-1,'@v,")
    points = pd.DataFrame({"-1": [1, 2] * 3, "@v": ["-a", "-a", "=b", "=b", "01", "01"]})
    fit = mm.fit(mm.Experiment(points, [1, 2, 3, 4, 5, 6.1], categorical="@v"), "linear_shifted")
    fit.save("fit.json")
    rows = command("predict fit.json --points points.csv --json").json["predictions"]
    assert {row["@v"] for row in rows} == {"-a", "=b", "01"}
    assert [row["prediction"] for row in rows] == pytest.approx(fit.predict(pd.DataFrame(rows)))


def test_a_workbook_from_the_command(command):
    assert command("fit runs.csv --curve linear -o study.xlsx").code == 0
    assert mm.read("study.xlsx", sheet="Runs").mean == pytest.approx(mm.read("runs.csv").mean)
    assert "is an input" in command("fit study.xlsx --sheet Runs --curve linear -o study.xlsx").err


def test_csv_on_a_pipe_is_utf_8_in_any_code_page(command, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(piped := io.BytesIO(), "cp437"))
    assert command("design λ=1:2 größe=早,晚 --points 4").code == 0
    assert piped.getvalue().decode().startswith("λ,größe,replication")


def test_a_closed_pipe_is_an_invalid_argument(command, windows, monkeypatch):
    def closed(_):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(terminal, "show", closed)
    monkeypatch.setattr(terminal, "_discard", lambda _: None)
    assert command("curves") == (141, "", "")


def test_a_star_is_a_wildcard_in_the_names_of_files_alone(command, windows, monkeypatch):
    Path("a + bx").touch()
    with monkeypatch.context() as patch:
        patch.setattr(typer.core, "os", types.SimpleNamespace(**vars(os) | {"name": "nt"}))
        assert command("fit ru*.csv --json --curve", "a + b*x").json["params"].keys() == {"a", "b"}


def test_commands_are_quoted_as_windows_splits_them(windows):
    words = ["metamodel", r"C:\runs\a.csv", "Time in line", "it's", 'say "x"', "my dir\\", "a>b"]
    line = r'''metamodel C:\runs\a.csv "Time in line" "it's" "say ""x""" "my dir\\" "a>b"'''
    assert commands.command_line(words) == line


def test_a_program_is_looked_for_in_its_own_folder(windows, tmp_path, monkeypatch):
    started = []

    def start(command, **_):
        started.append(command[0])
        raise FileNotFoundError

    monkeypatch.setattr(subprocess, "Popen", start)
    for name in ("./queue", "python"):
        with pytest.raises(mm.MetamodelError, match="could not start"):
            child_process.output_of([name], tmp_path, None)
    assert started == [str(tmp_path / "queue"), "python"]


def test_at_most_61_workers(windows):
    with pytest.warns(mm.MetamodelWarning, match="Windows allows 61"):
        assert dispatch.dispatcher(noisy, None, 96).width == 61


def test_the_message_that_stops_a_pool_is_not_empty(monkeypatch):
    """On Windows the first worker to wait for an empty one uses it up."""
    sent, pipe = [], multiprocessing.Pipe

    def watched(duplex):
        listen, stop = pipe(duplex)
        stop.send_bytes = lambda data, send=stop.send_bytes: (sent.append(data), send(data))
        return listen, stop

    ours = types.SimpleNamespace(Pipe=watched, get_context=multiprocessing.get_context)
    monkeypatch.setattr(local_pool, "multiprocessing", ours)
    mm.simulate(noisy, [1, 2], replications=1, seed=0, workers=2)
    assert sent and all(sent)


@pytest.mark.parametrize("own", ["curves.py", "curves/__init__.py"])
def test_a_module_of_the_users_that_is_in_the_way(tmp_path, own):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).write_text("raise SystemExit('it was run')")
    ended = subprocess.run(
        [sys.executable, "-c", "import metamodel"], cwd=tmp_path, capture_output=True, text=True
    )
    assert f"{own} is in the way" in ended.stderr and "Rename it" in ended.stderr


def test_the_version(command):
    assert command("--version").out == "metamodel 1.5.0\n"
