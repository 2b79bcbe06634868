"""Running a command so that neither it nor anything that it starts is left behind."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from typing import IO, Any

from curves.errors import MetamodelError
from metamodel.simulation.execution.calling_off import abandonment_check

SECONDS_BETWEEN_CHECKS = 0.1
SHELL = "/bin/sh"
# Reads a process group, and kills it on the next line or when the pipe closes, which it does
# however this process dies. If that came before the group was sent, the program is known (on
# Linux) by the file that it prints to, which is the guard's own.
GUARD = """
read group && [ "$group" ] && { read _; kill -s KILL -- "-$group"; exit; }
for process in /proc/[0-9]*; do
    group=${process#/proc/}
    [ "$group" != $$ ] && [ "$process/fd/1" -ef /proc/$$/fd/1 ] && kill -s KILL -- "-$group"
done
"""


def output_of(command: list[str], cwd: Any, timeout: float | None) -> str:
    """What the command prints. An error's message continues "the command ..."."""
    abandoned = abandonment_check()
    if abandoned():
        raise MetamodelError("was called off")
    # Files, not pipes: a process left behind by the program could hold a pipe open for ever.
    with (
        tempfile.TemporaryFile() as output,
        tempfile.TemporaryFile() as errors,
        _guard(output) as guard,
    ):
        try:
            process = subprocess.Popen(
                _as_found_from(cwd, command),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=errors,
                cwd=cwd,
                start_new_session=True,
            )
        except OSError as error:
            raise MetamodelError(f"could not start: {error}") from error
        try:
            guard(process.pid)
            status = _wait(process, timeout, abandoned)
        finally:
            _kill(process)
            process.wait()
        if status:
            ending = f"exit status {status}" if status > 0 else f"signal {-status}"
            complaint = _text(errors).strip()[-300:]
            raise MetamodelError(f"ended with {ending}{complaint and f': {complaint!r}'}")
        return _text(output)


def _as_found_from(cwd: Any, command: list[str]) -> list[str]:
    """Windows would look for ./queue in this process's folder, and not in the program's."""
    if sys.platform != "win32" or cwd is None or not {"/", "\\"} & set(command[0]):
        return command
    return [os.path.abspath(os.path.join(cwd, command[0])), *command[1:]]


@contextlib.contextmanager
def _guard(output: IO[bytes]) -> Iterator[Callable[[int], object]]:
    """A process that outlives this one if need be. No handler could answer SIGKILL or a crash."""
    if sys.platform == "win32" or not os.path.exists(SHELL):
        yield lambda group: None
        return
    with subprocess.Popen(
        [SHELL, "-c", GUARD],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=output,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as guard:
        pipe = guard.stdin
        assert pipe is not None
        try:
            yield lambda group: pipe.write(b"%d\n" % group)
        finally:
            with contextlib.suppress(OSError):
                pipe.write(b"\n")


def _wait(
    process: subprocess.Popen[bytes], timeout: float | None, abandoned: Callable[[], bool]
) -> int:
    """A thread keeps watch, since a wait with a time limit is slow to notice the end."""
    started, ended = time.monotonic(), threading.Event()
    reasons: list[str] = []

    def watch() -> None:
        while not reasons and not ended.wait(min(SECONDS_BETWEEN_CHECKS, timeout or 1)):
            if timeout is not None and time.monotonic() - started >= timeout:
                reasons.append(f"passed its time limit of {timeout:g} s")
            elif abandoned():
                reasons.append("was called off")
        if reasons:
            _kill(process)

    threading.Thread(target=watch, daemon=True).start()
    try:
        # On Windows, Ctrl-C does not end a wait that has no time limit.
        while sys.platform == "win32" and process.poll() is None:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(SECONDS_BETWEEN_CHECKS)
        status = process.wait()
    finally:
        ended.set()
    if reasons:
        raise MetamodelError(reasons[0])
    return status


def _kill(process: subprocess.Popen[bytes]) -> None:
    if sys.platform != "win32":
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    elif process.poll() is None and (taskkill := shutil.which("taskkill")):
        subprocess.run([taskkill, "/F", "/T", "/PID", str(process.pid)], capture_output=True)
    process.kill()


def _text(stream: IO[bytes]) -> str:
    stream.seek(0)
    return stream.read().decode("utf-8-sig", errors="replace")
