import ctypes
import gc
import os
import platform
import shutil
import sys
from pathlib import Path

import pytest

# The matrices are small, and threads of their own would only fight with other test processes.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Frequent sweeps of all that pytest holds would take a twentieth of the time.
gc.set_threshold(100_000)
if platform.libc_ver()[0] == "glibc":
    # Freed arrays are kept for the next, which would otherwise fault in fresh pages each time.
    M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3
    ctypes.CDLL(None).mallopt(M_TRIM_THRESHOLD, 2**29)
    ctypes.CDLL(None).mallopt(M_MMAP_THRESHOLD, 2**25)

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data, which lies beside the checkout."""
    if not SHARED.is_dir():
        if os.environ.get("CI") == "true":
            pytest.fail(f"the reference data is missing from {SHARED}")
        pytest.skip("the reference data is not beside this checkout")
    return SHARED


@pytest.fixture(scope="session")
def program():
    """The path of a program that a test needs, under any of its names."""

    def find(*names):
        if not (found := next(filter(None, map(shutil.which, names)), None)):
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(
                f"no {names[0]} on PATH"
            )
        return found

    return find


@pytest.fixture
def rng():
    from numpy.random import default_rng  # Only once the threads are set.

    return default_rng(0)


@pytest.fixture(autouse=True)
def no_figures_left_open():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
