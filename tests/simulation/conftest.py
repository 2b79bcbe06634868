import multiprocessing
import sqlite3
from contextlib import suppress

import pytest

from tests.simulation.processes import local_cluster


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    """A store waits for the disk after each run, which only a power cut would reward."""
    connect = sqlite3.connect

    def hasty(path, **options):
        database = connect(path, **options)
        if path:
            with suppress(sqlite3.DatabaseError):  # The store has to find that out for itself.
                database.execute("PRAGMA synchronous = OFF")
        return database

    monkeypatch.setattr(sqlite3, "connect", hasty)


@pytest.fixture
def start_method():
    before = multiprocessing.get_start_method(allow_none=True)

    def choose(method):
        if method not in multiprocessing.get_all_start_methods():
            pytest.skip(f"this platform cannot {method}")
        multiprocessing.set_start_method(method, force=True)

    yield choose
    multiprocessing.set_start_method(before, force=True)


@pytest.fixture(scope="session")
def elsewhere():
    """A context whose processes inherit nothing from this one, and share one slow start."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["metamodel.simulation", "distributed"])
    # Started now, since Dask would put its own list in place of this one.
    first = context.Process()
    first.start()
    first.join()
    return context


@pytest.fixture(scope="module")
def cluster(elsewhere):
    pytest.importorskip("distributed")  # Its defaults must be in place before one is changed.
    method = {"distributed.worker.multiprocessing-method": elsewhere.get_start_method()}
    with (
        pytest.importorskip("dask").config.set(method),
        local_cluster(n_workers=1, threads_per_worker=3) as local,
    ):
        yield local
