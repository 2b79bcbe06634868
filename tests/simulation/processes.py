"""Starting and watching the processes of a test."""

import time

import pytest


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


def local_cluster(**options):
    return pytest.importorskip("distributed").LocalCluster(
        **{"threads_per_worker": 1, **options},
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=50,
    )
