"""Starting and watching the processes of a test."""

import multiprocessing
import os
import signal
import time

import pytest

import metamodel as mm


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def has_ended(pid):
    psutil = pytest.importorskip("psutil")  # Comes with Dask.
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def hanging_study(model, **options):
    """For a process of its own, which starts its workers as a user's script would."""
    os.environ["MODEL_HANGS"] = "1"
    signal.signal(signal.SIGINT, signal.default_int_handler)
    multiprocessing.set_start_method(None, force=True)
    mm.simulate(model, [1, 2], replications=15, seed=0, **options)


def local_cluster(**options):
    return pytest.importorskip("distributed").LocalCluster(
        **{"threads_per_worker": 1, **options},
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=50,
    )
