"""Where runs take place: in this process, in local workers, or on any executor."""

import math
import queue
import sys
import textwrap
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Collection, Iterable
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import ExitStack, suppress
from typing import Any

from curves.errors import InputError
from metamodel.simulation.execution import worker
from metamodel.simulation.execution.calling_off import SECONDS_TO_STOP, Caller
from metamodel.simulation.execution.global_generators import held_for
from metamodel.simulation.execution.local_pool import HOW_TO_SHIP_A_MODEL, local_pool
from metamodel.simulation.execution.on_dask import board_of, perform_once
from metamodel.simulation.execution.single_run import Failure, Model, Run, RunResult, perform
from metamodel.support.arguments import check_whole
from metamodel.support.warnings import announce

Keep = Callable[[Run, RunResult], None]

# One run under way and one waiting, so that no worker idles while a result is stored.
TASKS_PER_WORKER = 2
ASSUMED_WORKERS = 32
# On Windows, Ctrl-C does not end a wait that has no time limit.
SECONDS_PER_WAIT = 0.5
SECONDS_BETWEEN_ROLL_CALLS = 30.0
MOST_LOCAL_WORKERS, MOST_WINDOWS_WORKERS = 1024, 61


class Dispatcher(ABC):
    """A place for runs, `width` of which can go on at once."""

    def __init__(self, model: Model, width: int) -> None:
        self.width = width
        self._model, self._caller, self._cleanup = model, Caller(), ExitStack()

    @abstractmethod
    def perform(self, runs: Iterable[Run], keep: Keep) -> None:
        """Hand the outcome of each run to `keep`, in this thread, as soon as it is known."""

    def close(self) -> None:
        """Release what was started for these runs, and nothing that the caller supplied."""
        self._cleanup.close()


class InProcess(Dispatcher):
    """Runs one at a time in the calling process."""

    def __init__(self, model: Model) -> None:
        super().__init__(model, 1)
        self._cleanup.enter_context(held_for(self._caller))

    def perform(self, runs: Iterable[Run], keep: Keep) -> None:
        for run in runs:
            keep(run, perform(self._model, run, self._caller))


class Parallel(Dispatcher):
    """Runs on workers, any of which may die."""

    def perform(self, runs: Iterable[Run], keep: Keep) -> None:
        waiting = deque(runs)
        while waiting:
            # A death takes other runs in flight with it. Alone, each shows if it was the cause.
            for run in self._until_a_loss(waiting, TASKS_PER_WORKER * self.width, keep):
                if lost := self._until_a_loss(deque([run]), 1, keep):
                    keep(run, Failure(lost[run]))

    def _until_a_loss(self, waiting: deque[Run], limit: int, keep: Keep) -> dict[Run, str]:
        """Keep up to `limit` runs in flight until none waits or one is lost; say why it was."""
        in_flight: dict[Future[RunResult], Run] = {}
        finished: queue.SimpleQueue[Future[RunResult]] = queue.SimpleQueue()
        lost: dict[Run, str] = {}
        try:
            while True:
                while waiting and len(in_flight) < limit and not lost:
                    run = waiting.popleft()
                    try:
                        future = self._submit(run)
                    except RuntimeError as refusal:  # Broken, or shut down.
                        lost[run] = self._outage() or _executor_trouble(refusal)
                    else:
                        in_flight[future] = run
                        future.add_done_callback(finished.put)
                if not in_flight:
                    return lost
                try:
                    future = finished.get(timeout=SECONDS_PER_WAIT)
                except queue.Empty:
                    if outage := self._outage():
                        return lost | dict.fromkeys(in_flight.values(), outage)
                    continue
                if future.cancelled():
                    lost[in_flight[future]] = "the executor cancelled the run"
                elif (error := future.exception()) is not None:
                    lost[in_flight[future]] = _executor_trouble(error)
                else:
                    keep(in_flight[future], future.result())
                del in_flight[future]
        except KeyboardInterrupt:
            for future, run in in_flight.items():
                if future.done() and not future.cancelled() and future.exception() is None:
                    keep(run, future.result())
            raise
        finally:
            self._call_off(in_flight)

    @abstractmethod
    def _submit(self, run: Run) -> Future[RunResult]:
        """Start a run, or raise a RuntimeError if the workers take no more."""

    @abstractmethod
    def _call_off(self, futures: Collection[Future[RunResult]]) -> None:
        """End the runs that an early exit leaves in flight."""

    def _outage(self) -> str | None:
        """Why the runs in flight will never end, if that is so."""
        return None


class OnExecutor(Parallel):
    """Runs on an executor that belongs to the caller."""

    def __init__(self, model: Model, executor: Executor, width: int) -> None:
        super().__init__(model, width)
        self._executor = executor

    def _submit(self, run: Run) -> Future[RunResult]:
        return self._executor.submit(perform, self._model, run, self._caller)

    def _call_off(self, futures: Collection[Future[RunResult]]) -> None:
        self._caller.call_off(futures)


class OnProcesses(Parallel):
    """Runs in local worker processes, which are replaced if one dies."""

    def __init__(self, model: Model, width: int) -> None:
        if width > MOST_LOCAL_WORKERS:
            raise InputError(
                f"workers={width:,} is more than the {MOST_LOCAL_WORKERS:,} local processes "
                "allowed. One for each core is the most that helps."
            )
        if sys.platform == "win32" and width > MOST_WINDOWS_WORKERS:
            announce(f"Windows allows {MOST_WINDOWS_WORKERS} local workers, so that many are used.")
            width = MOST_WINDOWS_WORKERS
        super().__init__(model, width)
        self._pool: ProcessPoolExecutor | None = None

    def close(self) -> None:
        self._pool = None
        super().close()

    def _until_a_loss(self, waiting: deque[Run], limit: int, keep: Keep) -> dict[Run, str]:
        self._pool = self._pool or self._cleanup.enter_context(local_pool(self._model, self.width))
        if lost := super()._until_a_loss(waiting, limit, keep):
            self.close()
        return dict.fromkeys(lost, "the worker process died")

    def _submit(self, run: Run) -> Future[RunResult]:
        assert self._pool is not None
        return self._pool.submit(worker.work, run, self._caller)

    def _call_off(self, futures: Collection[Future[RunResult]]) -> None:
        if futures:
            self.close()


class OnDask(OnExecutor):
    """Runs on a Dask cluster, given a client or the address of its scheduler."""

    def __init__(self, model: Model, cluster: Any, width: int | None) -> None:
        self._owns_client = isinstance(cluster, str)
        self._client = _connect(cluster) if self._owns_client else cluster
        if self._client.status != "running":
            raise InputError(f"The Dask client is {self._client.status}. Connect a new one.")
        # An adaptive cluster starts empty, and grows only if it sees work waiting.
        width = width or sum(self._client.nthreads().values()) or ASSUMED_WORKERS
        super().__init__(model, self._client.get_executor(pure=False), width)
        self._next_roll_call = time.monotonic() + SECONDS_BETWEEN_ROLL_CALLS

    def close(self) -> None:
        with suppress(OSError):  # The runs are in hand, whatever has become of the scheduler.
            if self._client.status == "running":
                self._client.set_metadata(board_of(self._caller), {})
        with suppress(OSError):
            if self._owns_client:
                self._client.close(timeout=SECONDS_TO_STOP)

    def _submit(self, run: Run) -> Future[RunResult]:
        # A client without a scheduler takes tasks, and never answers them.
        if self._client.status != "running":
            raise BrokenExecutor
        try:
            return self._executor.submit(perform_once, self._model, run, self._caller)
        except Exception as error:
            raise BrokenExecutor(f"{error}") from error

    def _call_off(self, futures: Collection[Future[RunResult]]) -> None:
        if self._client.status == "running":
            super()._call_off(futures)

    def _outage(self) -> str | None:
        if self._client.status == "running" and time.monotonic() > self._next_roll_call:
            self._next_roll_call = time.monotonic() + SECONDS_BETWEEN_ROLL_CALLS
            with suppress(OSError):
                if not self._client.nthreads():
                    self._next_roll_call = math.inf
                    announce("The Dask cluster has no workers. The runs wait until one joins.")
        if self._client.status != "running":
            return "the connection to the Dask scheduler was lost"
        return None


def dispatcher(model: Model, executor: Any, workers: int | None) -> Dispatcher:
    if workers is not None:
        check_whole("workers", workers, 1)
    if executor is None:
        return InProcess(model) if workers in (None, 1) else OnProcesses(model, int(workers or 1))
    if isinstance(executor, Executor):
        # The standard pools have no public way to tell their size.
        width = workers or getattr(executor, "_max_workers", None) or ASSUMED_WORKERS
        return OnExecutor(model, executor, width)
    if isinstance(executor, str) or hasattr(executor, "get_executor"):
        return OnDask(model, executor, workers)
    raise InputError(
        "executor must be a concurrent.futures.Executor, a Dask client or the address of a Dask "
        f"scheduler, not {executor!r:.60}. For local processes, pass workers=N."
    )


def _connect(address: str) -> Any:
    if ":" not in address:
        raise InputError(
            f"{address!r} is not the address of a Dask scheduler, such as 'tcp://host:8786'. "
            "For local processes, pass workers=N."
        )
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("A cluster needs Dask: pip install 'dask[distributed]'.") from error
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error


def _executor_trouble(error: BaseException) -> str:
    """The exception is not the model's own: those come back as a `Failure`."""
    if not isinstance(error, Exception):
        raise error
    advice = f" {HOW_TO_SHIP_A_MODEL}" if "pickle" in str(error) else ""
    cause = textwrap.shorten(f"{type(error).__name__}: {error}", 200).rstrip(".")
    return f"the executor lost the run ({cause}).{advice}".rstrip(".")
