"""Where runs take place: in this process, in local workers, or on any executor."""

import multiprocessing
import pickle
import queue
import textwrap
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import ExitStack
from typing import Any

from curves.errors import InputError
from metamodel.simulation.execution import worker
from metamodel.simulation.execution.single_run import Failure, Model, Run, RunResult, perform
from metamodel.support.arguments import check_whole

Keep = Callable[[Run, RunResult], None]

# One run under way and one waiting, so that no worker idles while a result is stored.
TASKS_PER_WORKER = 2
ASSUMED_WORKERS = 32
# On Windows, Ctrl-C does not end a wait that has no time limit.
SECONDS_PER_WAIT = 0.5
HOW_TO_SHIP_A_MODEL = (
    "Define the model at the top level of a module, and call simulate under "
    "`if __name__ == '__main__':`."
)


class InProcess:
    """Runs one at a time in the calling process."""

    width = 1

    def __init__(self, model: Model) -> None:
        self._model = model

    def perform(self, runs: Iterable[Run], keep: Keep) -> None:
        """Hand the outcome of each run to `keep`, in this thread, as soon as it is known."""
        for run in runs:
            keep(run, perform(self._model, run))

    def close(self) -> None:
        """Release what was started for these runs, and nothing that the caller supplied."""


class Parallel(InProcess, ABC):
    """Runs on workers, any of which may die."""

    def perform(self, runs: Iterable[Run], keep: Keep) -> None:
        waiting = deque(runs)
        while waiting:
            # A death takes other runs in flight with it. Alone, each shows if it was the cause.
            for run in self._until_a_loss(waiting, TASKS_PER_WORKER * self.width, keep):
                if lost := self._until_a_loss(deque([run]), 1, keep):
                    keep(run, Failure(lost[run]))

    @abstractmethod
    def _until_a_loss(self, waiting: deque[Run], limit: int, keep: Keep) -> dict[Run, str]:
        """`_pump` on this kind of worker."""


class OnExecutor(Parallel):
    """Runs on an executor that belongs to the caller."""

    def __init__(self, model: Model, executor: Executor, width: int) -> None:
        super().__init__(model)
        self._executor = executor
        self.width = width

    def _until_a_loss(self, waiting: deque[Run], limit: int, keep: Keep) -> dict[Run, str]:
        return _pump(self._submit, waiting, limit, keep, cancel=True)

    def _submit(self, run: Run) -> Future[RunResult]:
        return self._executor.submit(perform, self._model, run)


class OnProcesses(Parallel):
    """Runs in local worker processes, which are replaced if one dies."""

    def __init__(self, model: Model, width: int) -> None:
        super().__init__(model)
        self.width = width
        self._pool: ProcessPoolExecutor | None = None
        self._cleanup = ExitStack()

    def close(self) -> None:
        self._pool = None
        self._cleanup.close()

    def _until_a_loss(self, waiting: deque[Run], limit: int, keep: Keep) -> dict[Run, str]:
        pool = self._pool = self._pool or self._start()
        # These workers call off their own runs when the pool is closed.
        lost = _pump(lambda run: pool.submit(worker.work, run), waiting, limit, keep, cancel=False)
        if lost:
            self.close()
        return dict.fromkeys(lost, "the worker process died")

    def _start(self) -> ProcessPoolExecutor:
        listen, stop = map(self._cleanup.enter_context, multiprocessing.Pipe(duplex=False))
        pool = self._cleanup.enter_context(
            ProcessPoolExecutor(
                self.width, initializer=worker.start, initargs=(self._model, listen)
            )
        )
        self._cleanup.callback(stop.send_bytes, b"")
        try:
            pool.submit(int).result()
        except (BrokenExecutor, pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(
                f"The worker processes could not load the model ({error}). {HOW_TO_SHIP_A_MODEL}"
            ) from error
        return pool


class OnDask(OnExecutor):
    """Runs on a Dask cluster, given a client or the address of its scheduler."""

    def __init__(self, model: Model, cluster: Any, width: int | None) -> None:
        self._own_client = _connect(cluster) if isinstance(cluster, str) else None
        client = self._own_client or cluster
        # An adaptive cluster starts empty, and grows only if it sees work waiting.
        width = width or sum(client.nthreads().values()) or ASSUMED_WORKERS
        super().__init__(model, client.get_executor(pure=False), width)

    def close(self) -> None:
        if self._own_client is not None:
            self._own_client.close()


def dispatcher(model: Model, executor: Any, workers: int | None) -> InProcess:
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


def _pump(
    submit: Callable[[Run], Future[RunResult]],
    waiting: deque[Run],
    limit: int,
    keep: Keep,
    *,
    cancel: bool,
) -> dict[Run, str]:
    """Keep up to `limit` runs in flight until none waits or the executor loses one.

    Return the lost runs, with the reason. `cancel` withdraws those in flight on an early exit.
    """
    in_flight: dict[Future[RunResult], Run] = {}
    finished: queue.SimpleQueue[Future[RunResult]] = queue.SimpleQueue()
    lost: dict[Run, str] = {}
    try:
        while True:
            while waiting and len(in_flight) < limit and not lost:
                run = waiting.popleft()
                try:
                    future = submit(run)
                except RuntimeError as refusal:  # Broken, or shut down.
                    lost[run] = _executor_trouble(refusal)
                else:
                    in_flight[future] = run
                    future.add_done_callback(finished.put)
            if not in_flight:
                return lost
            try:
                future = finished.get(timeout=SECONDS_PER_WAIT)
            except queue.Empty:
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
        for future in in_flight if cancel else ():
            future.cancel()


def _executor_trouble(error: BaseException) -> str:
    """The exception is not the model's own: those come back as a `Failure`."""
    if not isinstance(error, Exception):
        raise error
    advice = f" {HOW_TO_SHIP_A_MODEL}" if "pickle" in str(error) else ""
    cause = textwrap.shorten(f"{type(error).__name__}: {error}", 200).rstrip(".")
    return f"the executor lost the run ({cause}).{advice}".rstrip(".")
