"""Life inside a local worker process, which must never outlast the call that started it."""

import _thread
import multiprocessing
import os
import signal
import threading
import time
from multiprocessing.connection import wait
from typing import Any

from metamodel.simulation.execution.calling_off import Caller
from metamodel.simulation.execution.single_run import Failure, Model, Run, RunResult, perform

SECONDS_TO_TIDY_UP = 1.0

_model: Model
_running = False
_stopping = False


def start(model: Model, stop: Any) -> None:
    """Take the model once, not with every run. `stop` is a pipe that the parent writes to."""
    global _model
    _model = model
    signal.signal(signal.SIGINT, _on_interrupt)
    threading.Thread(target=_watch, args=(stop,), daemon=True).start()


def work(run: Run, caller: Caller) -> RunResult:
    global _running
    try:
        _running = True
        if _stopping:
            return Failure("the run was called off")
        return perform(_model, run, caller)
    finally:
        _running = False


def _on_interrupt(*_: object) -> None:
    # Only the model is interrupted: a result cut off halfway would block the pool's pipe.
    if _stopping and _running:
        raise KeyboardInterrupt


def _watch(stop: Any) -> None:
    global _stopping
    parent = multiprocessing.parent_process()
    assert parent is not None
    wait([stop, parent.sentinel])
    _stopping = True
    main = threading.main_thread().ident
    if hasattr(signal, "pthread_kill") and main is not None:
        signal.pthread_kill(main, signal.SIGINT)  # Unlike interrupt_main, this ends a sleep.
    else:
        _thread.interrupt_main()
    parent.join()
    time.sleep(SECONDS_TO_TIDY_UP)
    os._exit(1)
