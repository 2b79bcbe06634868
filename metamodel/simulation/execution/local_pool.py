"""Starting and ending local worker processes, without a way to wait for ever on either."""

import multiprocessing
import os
import pickle
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from multiprocessing.reduction import ForkingPickler
from pathlib import Path
from typing import Any, cast

from curves.errors import InputError
from metamodel.simulation.execution import worker
from metamodel.simulation.execution.calling_off import SECONDS_TO_STOP
from metamodel.simulation.execution.single_run import Model

HOW_TO_SHIP_A_MODEL = (
    "Define the model at the top level of a module, and call simulate under "
    "`if __name__ == '__main__':`."
)


@contextmanager
def local_pool(model: Model, width: int) -> Iterator[ProcessPoolExecutor]:
    """A pool whose workers hold the model. Leaving the block calls off their runs."""
    context = _RecordingContext()
    # For a model that cannot be interrupted, such as one that is deep in compiled code.
    last_resort = threading.Timer(SECONDS_TO_STOP, context.kill_all)
    with ExitStack() as cleanup:
        listen, stop = map(cleanup.enter_context, multiprocessing.Pipe(duplex=False))
        files = cleanup.enter_context(ExitStack())
        parcel: Any = model if context.get_start_method() == "fork" else _Parcel(model, files)
        pool = ProcessPoolExecutor(width, cast(Any, context), worker.start, (parcel, listen))
        cleanup.callback(last_resort.cancel)
        cleanup.callback(context.kill_all)  # Only a second Ctrl-C leaves any by now.
        cleanup.enter_context(pool)
        cleanup.callback(last_resort.start)
        cleanup.callback(stop.send_bytes, b"stop")  # On Windows, a wait uses up an empty message.
        try:
            pool.submit(int).result()
        except (BrokenExecutor, pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(
                f"The worker processes could not load the model ({error}). {HOW_TO_SHIP_A_MODEL}"
            ) from error
        yield pool


class _RecordingContext:
    """The default context of `multiprocessing`, with a list of the processes that it has made."""

    def __init__(self) -> None:
        self._context = multiprocessing.get_context()
        self._processes: list[Any] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def Process(self, *arguments: Any, **options: Any) -> Any:
        self._processes.append(self._context.Process(*arguments, **options))
        return self._processes[-1]

    def kill_all(self) -> None:
        for process in self._processes:
            if process.pid is not None:
                process.kill()


class _Parcel:
    """A model that reaches a spawned worker through a file.

    What is sent to a new process must fit in its pipe. Otherwise, if the process dies before it
    has read everything, the sender waits for ever.
    """

    def __init__(self, model: Model, cleanup: ExitStack) -> None:
        self._model, self._cleanup = model, cleanup

    def __reduce__(self) -> tuple[Any, ...]:
        descriptor, path = tempfile.mkstemp(prefix="metamodel-")
        self._cleanup.callback(Path(path).unlink, missing_ok=True)
        with os.fdopen(descriptor, "wb") as file:
            ForkingPickler(file).dump(self._model)
        return _unpack, (path,)


def _unpack(path: str) -> Model:
    content = Path(path).read_bytes()
    os.unlink(path)
    return pickle.loads(content)
