import multiprocessing
import sys
import threading
import types
import warnings
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

import numpy as np
import pytest

import metamodel as mm
from metamodel.data.store import read_store
from metamodel.simulation.execution import dispatch, local_pool
from tests.simulation.models import (
    ciw_queue,
    deadly,
    deadly_among_others,
    dies_once,
    from_every_source,
    from_globals,
    noisy,
    stuck,
)
from tests.simulation.processes import has_ended, local_cluster, wait_until

simulate = partial(mm.simulate, design=[1, 2, 3], replications=4, seed=3)


@pytest.fixture(scope="module")
def serial():
    return simulate(noisy)


class Backwards(Executor):
    """Finishes the latest task first, whenever `batch` wait or the last of `total` has come."""

    def __init__(self, batch, total):
        self.batch, self.left = batch, total
        self.waiting = []

    def submit(self, function, *arguments):
        future = Future()
        self.waiting.append((future, partial(function, *arguments)))
        self.left -= 1
        if len(self.waiting) == self.batch or not self.left:
            while self.waiting:
                done, task = self.waiting.pop()
                done.set_result(task())
        return future


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_local_workers_give_the_same_runs_and_then_go(start_method, method):
    start_method(method)
    before = set(multiprocessing.active_children())
    runs = simulate(from_every_source, workers=2)
    assert runs.digest() == simulate(from_every_source).digest() and len(set(runs.y)) == 12
    assert set(multiprocessing.active_children()) <= before


def test_the_order_of_finishing_does_not_matter(serial):
    assert list(simulate(noisy, executor=Backwards(5, 12)).y) == list(serial.y)


def test_tasks_in_flight_are_bounded_and_the_executor_stays_open():
    futures, in_flight = [], []

    class Watched(ThreadPoolExecutor):
        def submit(self, *task):
            futures.append(super().submit(*task))
            in_flight.append(sum(not future.done() for future in futures))
            return futures[-1]

    def slow(x, rng):
        threading.Event().wait(0.001)
        return x

    with Watched(3) as threads:
        simulate(slow, replications=40, executor=threads)
        assert len(futures) == 120 and max(in_flight) <= 6
        assert threads.submit(int).result() == 0


def test_a_run_that_kills_its_worker_takes_no_other_with_it(serial, start_method):
    start_method("fork")
    with pytest.warns(mm.MetamodelWarning, match="x = 2, replication 4.*worker process died"):
        runs = simulate(deadly, workers=2)
    assert list(runs.y) == list(serial.y[serial.point != 1])


def test_a_worker_that_dies_by_accident_is_replaced(serial, start_method, tmp_path):
    start_method("fork")
    runs = simulate(partial(dies_once, marker=tmp_path / "died"), workers=2)
    assert (tmp_path / "died").exists() and runs.digest() == serial.digest()


def test_a_broken_executor_keeps_what_had_finished(serial, start_method):
    start_method("fork")
    with (
        ProcessPoolExecutor(1) as pool,
        pytest.warns(mm.MetamodelWarning, match="BrokenProcessPool"),
    ):
        runs = simulate(deadly, executor=pool)
    assert list(runs.y) == [serial.y[0]]


def test_a_run_that_an_executor_loses_by_accident_is_tried_again(serial):
    class Unlucky(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *task):
            self.tasks += 1
            return super().submit(*((int, "lost") if self.tasks in (3, 9) else task))

    with Unlucky(2) as threads:
        assert simulate(noisy, executor=threads).digest() == serial.digest()


def test_a_model_that_cannot_be_sent_to_workers(start_method):
    start_method("spawn")
    with pytest.raises(mm.InputError, match="top level of a module"):
        simulate(lambda x, rng: x, workers=2)


def test_a_large_model_that_workers_cannot_load(start_method, monkeypatch):
    """As in a notebook: the function is in a module that a new process cannot import."""
    start_method("spawn")
    notebook = types.ModuleType("a_notebook")
    exec("def model(x, rng, table): return x", vars(notebook))
    monkeypatch.setitem(sys.modules, "a_notebook", notebook)
    with pytest.raises(mm.InputError, match="top level of a module"):
        simulate(partial(notebook.model, table=np.ones(200_000)), workers=2)


def test_a_worker_that_cannot_be_interrupted_is_killed(start_method, tmp_path, monkeypatch):
    start_method("fork")
    monkeypatch.setattr(local_pool, "SECONDS_TO_STOP", 0.1)
    model = partial(stuck, marker=tmp_path / "pid")
    with pytest.raises(mm.InputError, match="no output 'cost'"):
        simulate(model, design=[1, 2], replications=1, workers=2, response="cost")
    assert has_ended(int((tmp_path / "pid").read_text()))


@pytest.mark.parametrize("model", [from_globals, ciw_queue])
def test_dask_threads_do_not_share_global_generators(cluster, model):
    pytest.importorskip("ciw")
    runs = simulate(model, executor=cluster.scheduler_address)
    assert list(runs.y) == list(simulate(model).y)


def test_a_scheduler_that_goes_away_leaves_the_finished_runs(serial, tmp_path):
    distributed, dask = pytest.importorskip("distributed"), pytest.importorskip("dask")
    store = tmp_path / "runs.sqlite"

    def model(x, rng):
        value = noisy(x, rng)
        if value == serial.y[2]:  # The first run of the third replication.
            worker = distributed.get_worker()
            wait_until(lambda: len(read_store(store).frame) >= 5)
            worker.loop.add_callback(worker.scheduler.terminate)
            wait_until(lambda: worker.status.name != "running")
        return value

    with ExitStack() as stack:
        impatient = stack.enter_context(ExitStack())
        local = stack.enter_context(local_cluster(n_workers=1, processes=False))
        # Or else the cluster, as it closes, looks for its scheduler for half a minute.
        no_wait = {"distributed.comm.timeouts.connect": "0.1s"}
        stack.callback(lambda: impatient.enter_context(dask.config.set(no_wait)))
        with pytest.warns(mm.MetamodelWarning, match="Dask scheduler was lost"):
            runs = simulate(model, executor=local.scheduler_address, store=store, replications=50)
    assert set(serial.y[::4]) <= set(runs.y) and runs.n_runs < 150


def test_a_cluster_without_workers_is_pointed_out(monkeypatch):
    monkeypatch.setattr(dispatch, "SECONDS_BETWEEN_ROLL_CALLS", 0)
    monkeypatch.setattr(dispatch, "SECONDS_PER_WAIT", 0.05)
    with (
        local_cluster(n_workers=0) as local,
        local.get_client() as client,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("error", mm.MetamodelWarning)
        with pytest.raises(mm.MetamodelWarning, match="no workers"):
            simulate(noisy, executor=client)
    with pytest.raises(mm.InputError, match="client is closed"):
        simulate(noisy, executor=client)


def test_dask_by_client(serial, cluster):
    with cluster.get_client() as client:
        assert simulate(lambda x, rng: noisy(x, rng), executor=client).digest() == serial.digest()
        assert client.status == "running"


@pytest.mark.parametrize("workers", [1, 3])
def test_a_run_that_kills_its_dask_worker_fails_and_spares_the_rest(cluster, tmp_path, workers):
    """With several runs under way on one worker, each is tried alone to find the culprit."""
    model = partial(deadly_among_others, log=tmp_path / "deaths", crowded=workers > 1)
    asked = {"design": [1, 2, 3], "replications": 1}
    with pytest.warns(mm.MetamodelWarning, match="worker died"):
        if workers == 1:
            asked = {"design": [2, 1, 3], "replications": 1, "workers": 1}
        runs = simulate(model, executor=cluster.scheduler_address, **asked)
    assert runs.digest() == simulate(noisy, design=[1, 3], replications=1).digest()
    assert len((tmp_path / "deaths").read_text()) == (1 if workers == 1 else 2)
