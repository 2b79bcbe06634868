import multiprocessing

import pytest

from tests.simulation.processes import local_cluster


@pytest.fixture
def start_method():
    before = multiprocessing.get_start_method(allow_none=True)

    def choose(method):
        if method not in multiprocessing.get_all_start_methods():
            pytest.skip(f"this platform cannot {method}")
        multiprocessing.set_start_method(method, force=True)

    yield choose
    multiprocessing.set_start_method(before, force=True)


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(n_workers=1, threads_per_worker=3) as local:
        yield local
