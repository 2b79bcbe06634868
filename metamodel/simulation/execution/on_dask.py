"""A run on a Dask worker, which leaves word with the scheduler while it is under way.

Dask sends the tasks of a dead worker to another, so one deadly run could end a whole cluster.
A run that finds its own word still there was under way when its worker died.
"""

import os
import threading

from metamodel.simulation.execution.calling_off import Caller
from metamodel.simulation.execution.single_run import Failure, Model, Run, RunResult, perform


def board_of(caller: Caller) -> list[str]:
    """Where the runs of one call leave word, in the scheduler's metadata."""
    return [os.path.basename(caller.stop_file)]


def perform_once(model: Model, run: Run, caller: Caller) -> RunResult:
    from distributed import get_client, get_worker

    if os.getpid() == caller.pid:  # Such a worker cannot die without its caller.
        return perform(model, run, caller)
    client, board, word = get_client(), board_of(caller), repr(run)
    # By worker and thread, the run that is under way there.
    for worker, threads in client.get_metadata(board, {}).items():
        for thread in (thread for thread, left in threads.items() if left == word):
            if sum(map(bool, threads.values())) == 1:
                return Failure("the Dask worker died during the run, which is not tried again")
            client.set_metadata([*board, worker, thread], "tried again alone")
            raise RuntimeError("its worker died with several runs under way")
    place = [*board, get_worker().address, str(threading.get_ident())]
    client.set_metadata(place, word)
    try:
        return perform(model, run, caller)
    finally:
        client.set_metadata(place, "")
