import multiprocessing
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import pytest

import metamodel as mm
from tests.simulation.models import deadly, dies_once, noisy

simulate = partial(mm.simulate, design=[1, 2, 3], replications=4, seed=3)


@pytest.fixture(scope="module")
def serial():
    return simulate(noisy)


@pytest.fixture
def start_method():
    before = multiprocessing.get_start_method(allow_none=True)

    def choose(method):
        if method not in multiprocessing.get_all_start_methods():
            pytest.skip(f"this platform cannot {method}")
        multiprocessing.set_start_method(method, force=True)

    yield choose
    multiprocessing.set_start_method(before, force=True)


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
def test_local_workers_give_the_same_runs_and_then_go(serial, start_method, method):
    start_method(method)
    before = set(multiprocessing.active_children())
    assert simulate(noisy, workers=2).digest() == serial.digest()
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


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=50,
    ) as local:
        yield local


def test_dask_by_client(serial, cluster):
    with cluster.get_client() as client:
        assert simulate(lambda x, rng: noisy(x, rng), executor=client).digest() == serial.digest()
        assert client.status == "running"


def test_dask_by_address_with_a_worker_that_dies(serial, cluster, tmp_path):
    model = partial(dies_once, marker=tmp_path / "died")
    runs = simulate(model, executor=cluster.scheduler_address)
    assert (tmp_path / "died").exists() and runs.digest() == serial.digest()
