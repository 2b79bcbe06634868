"""How a run on any kind of worker learns that the call which asked for it has ended."""

import contextlib
import multiprocessing
import os
import sys
import tempfile
import uuid
from collections.abc import Callable, Collection
from concurrent.futures import Future, wait
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

SECONDS_TO_STOP = 2.0


def _unused_path() -> str:
    return os.path.join(tempfile.gettempdir(), f"metamodel-{uuid.uuid4().hex}.stop")


@dataclass(frozen=True)
class Caller:
    """The call that runs belong to. A file at `stop_file` tells them that it has ended."""

    stop_file: str = field(default_factory=_unused_path)
    pid: int = field(default_factory=os.getpid)

    def call_off(self, futures: Collection[Future[Any]]) -> None:
        """Withdraw the runs that wait, and give the programs of the others time to be killed."""
        under_way = [future for future in futures if not future.cancel() and not future.done()]
        if not under_way:
            return

        def tidy(_: object) -> None:
            if all(future.done() for future in under_way):
                Path(self.stop_file).unlink(missing_ok=True)

        with contextlib.suppress(OSError):
            Path(self.stop_file).touch()
        for future in under_way:
            future.add_done_callback(tidy)
        wait(under_way, SECONDS_TO_STOP)


current_caller: ContextVar[Caller | None] = ContextVar("current_caller", default=None)


def abandonment_check() -> Callable[[], bool]:
    """A test, which any thread may apply, of whether this thread's run is no longer wanted."""
    caller = current_caller.get()
    if caller is None:
        return lambda: False
    task = _dask_task()
    return lambda: (
        os.path.exists(caller.stop_file)
        or _is_orphan_of(caller.pid)
        or (task is not None and task.state == "cancelled")
    )


def _is_orphan_of(pid: int) -> bool:
    parent = multiprocessing.parent_process()
    if parent is None or parent.pid != pid:
        return False
    # Forked workers hold each other's link to the parent open, so that alone does not tell.
    forked = multiprocessing.get_start_method(allow_none=True) == "fork"
    return not parent.is_alive() or (forked and os.getppid() != pid and not _exists(pid))


def _exists(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError:
        return False
    return True


def _dask_task() -> Any:
    """The worker's record of this thread's task, which shows if its client has let it go."""
    try:
        worker = sys.modules["distributed"].get_worker()
        return worker.state.tasks[worker.get_current_task()]
    except (KeyError, ValueError, AttributeError):
        return None
