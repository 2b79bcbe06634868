"""However a call ends, the external programs that it started end too."""

import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, suppress

import pytest

import metamodel as mm
from tests.simulation.processes import has_ended, local_cluster, wait_until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and a shell")


class Sleepers:
    """A program that starts a child and waits for it, and the ids of all such processes."""

    def __init__(self, folder):
        self.log = folder / "pids"
        self.log.touch()
        self.script = "sleep 300 & echo $$ $! >> pids; wait"
        self.folder = folder

    def program(self, script=None):
        return mm.Program(["sh", "-c", script or self.script, "{x}", "{seed}"], cwd=self.folder)

    def pids(self):
        return [int(word) for word in self.log.read_text().split()]

    def have_ended(self):
        return bool(self.pids()) and wait_until(lambda: all(map(has_ended, self.pids())), 30)


@pytest.fixture
def sleepers(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    made = Sleepers(tmp_path)
    yield made
    for pid in made.pids():
        with suppress(ProcessLookupError):
            has_ended(pid) or os.kill(pid, signal.SIGKILL)


def study(model, place):
    os.setsid()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # Under nohup it is inherited as ignored.
    options = {"workers": 2} if place == "workers" else {}
    if place in ("threads", "pool"):
        options["executor"] = (ThreadPoolExecutor if place == "threads" else ProcessPoolExecutor)(2)
    with suppress(KeyboardInterrupt):
        mm.simulate(model, [1, 2], replications=3, seed=0, **options)


@pytest.mark.parametrize("place", ["here", "threads", "workers", "pool"])
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGKILL"])
def test_a_signal_to_the_caller(sleepers, start_method, name, place):
    start_method("fork")
    caller = multiprocessing.Process(target=study, args=(sleepers.program(), place))
    caller.start()
    try:
        assert wait_until(lambda: len(sleepers.pids()) >= (2 if place == "here" else 4))
        os.kill(caller.pid, getattr(signal, name))
        if name != "SIGINT":
            assert wait_until(lambda: caller.exitcode is not None)
        assert sleepers.have_ended()
    finally:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(caller.pid, signal.SIGKILL)  # The pool of its own that it never closed.
        caller.join()


@pytest.mark.parametrize("place", ["threads", "dask"])
def test_an_error_in_the_request(sleepers, place):
    """The run at x = 1 shows the mistake while that at x = 2 is under way."""
    quick = """until [ -s pids ]; do sleep 0.01; done; echo '{"wait": 1}'"""
    program = sleepers.program(f"if [ $0 = 1 ]; then {quick}; else {sleepers.script}; fi")
    with ExitStack() as stack:
        executor = stack.enter_context(ThreadPoolExecutor(2))
        if place == "dask":
            local = local_cluster(n_workers=1, threads_per_worker=2, processes=False)
            executor = stack.enter_context(stack.enter_context(local).get_client())
        with pytest.raises(mm.InputError, match="no output 'cost'"):
            mm.simulate(
                lambda x, rng: program(x, rng),
                [1, 2],
                replications=1,
                seed=0,
                response="cost",
                executor=executor,
            )
        assert sleepers.have_ended()
    assert not list(sleepers.folder.glob("*.stop"))


def test_a_program_that_answers_and_leaves_a_child(sleepers):
    program = sleepers.program("sleep 300 & echo $! >> pids; echo 7")
    assert list(mm.simulate(program, [1], replications=1, seed=0).y) == [7]
    assert sleepers.have_ended()


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_an_interruption_just_as_the_program_starts(sleepers, monkeypatch):
    class Interrupted(subprocess.Popen):
        def __init__(self, command, **options):
            super().__init__(command, **options)
            if sleepers.script in command:
                wait_until(sleepers.pids)
                raise KeyboardInterrupt

    monkeypatch.setattr(subprocess, "Popen", Interrupted)
    with pytest.raises(KeyboardInterrupt):
        mm.simulate(sleepers.program(), [1], replications=1, seed=0)
    assert sleepers.have_ended()
