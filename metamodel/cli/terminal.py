"""All that the command writes: results to standard output, and notes to standard error."""

import errno
import functools
import io
import json
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TextIO

import typer

from curves.errors import MetamodelError, MetamodelWarning
from metamodel.support.commands import command_line
from metamodel.support.files import strict
from metamodel.support.formatting import listed
from metamodel.support.warnings import merged

NOT_VALID, BAD_INPUT, INTERRUPTED, BROKEN_PIPE = 1, 2, 130, 141
_WRITE_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EBADF)

_SCREEN = 25


@dataclass
class _Screen:
    """What the running command has written, and what it has yet to say after its answer."""

    waits: bool = False
    brief: bool = False
    lines: int = 0
    told: set[str] = field(default_factory=set)
    waiting: dict[str, list[str]] = field(default_factory=dict)


_screen = _Screen()


def _visible(text: str) -> str:
    """Control characters from a file or a name must not steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def show(answer: str | dict[str, Any]) -> None:
    """Text as it is, and a record as JSON."""
    if isinstance(answer, str):
        _screen.lines += answer.count("\n") + 1
        print(_visible(answer), flush=True)
    else:
        print(json.dumps(strict(answer), indent=2, allow_nan=False), flush=True)


def show_table(text: str, encoding: str) -> None:
    """What is piped to a file must not depend on the local code page."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        # It may be appended to a file, which has its byte-order mark already.
        unmarked = {"utf-8-sig": "utf-8", "utf-16": "utf-16-le", "utf-32": "utf-32-le"}
        sys.stdout.reconfigure(encoding=unmarked.get(encoding, encoding), errors="backslashreplace")
    print("\t".join(map(_visible, text.split("\t"))), end="", flush=True)


def tell(kind: str, sentences: Iterable[str]) -> None:
    """Each sentence once, however many fits or groups repeat it."""
    for sentence in sentences:
        if sentence not in _screen.told:
            _screen.told.add(sentence)
            _screen.waiting.setdefault(kind, []).append(sentence)
    if not _screen.waits:
        _tell_waiting()


def answer_first(brief: bool) -> None:
    """Notes and warnings now wait for the answer. If `brief`, they are merged to fit the screen."""
    _screen.waits, _screen.brief = True, brief


def _tell_waiting() -> None:
    waiting, _screen.waiting = _screen.waiting, {}
    # The library gave each as it arose, and the results give it again with what it is for.
    named = {text.partition(": ")[2] for text in waiting.get("Warning", []) if text[:4] == "For "}
    waiting = {kind: [e for e in texts if e not in named] for kind, texts in waiting.items()}
    if _screen.brief:
        doubts = [
            f"{kind}: {text}"
            for kind in ("Warning", "Note")
            for text in merged(waiting.pop(kind, []), ": see --full")
        ]
        rest = [f"{kind}: {listed(texts, 4)}" for kind, texts in waiting.items()]
        room = max(_SCREEN - _screen.lines - len(rest), 2)
        if len(doubts) > room:
            doubts[room - 1 :] = [
                f"Note: --full prints {len(doubts) - room + 1} more warnings and notes."
            ]
        lines = [*doubts, *rest]
    else:
        lines = [f"{kind}: {text}" for kind, texts in waiting.items() for text in texts]
    for line in lines:
        print(_visible(line), file=sys.stderr, flush=True)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    tell("Warning", [str(message)])


def _as_typed(error: MetamodelError) -> str:
    """A command that an error suggests for a file of runs, made from the one that was given."""
    command = getattr(error, "command", ())
    if not command or Path(command[2]) not in map(Path, sys.argv[1:]):
        return str(error)
    own = ["metamodel", *sys.argv[1:], *getattr(error, "flags", ())]
    return str(error).replace(command_line(command), command_line(own))


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """The command with an exit code, and no traceback, for all that is not a fault of its own."""

    @functools.wraps(command)
    def call(**arguments: Any) -> None:
        vars(_screen).update(vars(_Screen()))
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", MetamodelWarning)
                warnings.showwarning = _show_warning
                try:
                    command(**arguments)
                finally:
                    _tell_waiting()
        except MetamodelError as error:
            print(_visible(f"Error: {_as_typed(error)}"), file=sys.stderr)
            raise typer.Exit(BAD_INPUT) from None
        except KeyboardInterrupt:
            raise typer.Exit(INTERRUPTED) from None
        except OSError as error:
            # Windows reports a pipe that was closed as an invalid argument.
            invalid = sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename
            if not (invalid or isinstance(error, BrokenPipeError)):
                raise
            _discard(sys.stdout)
            raise typer.Exit(BROKEN_PIPE) from None

    return call


@contextmanager
def write_faults_explained() -> Iterator[None]:
    """One line when results, help or notes cannot be written, as on a full disk."""
    try:
        yield
    except OSError as error:
        if error.errno not in _WRITE_FAULTS or error.filename is not None:
            raise
        _discard(sys.stdout)
        try:
            print(f"Error: Cannot write the output: {error.strerror}.", file=sys.stderr, flush=True)
        except OSError:
            _discard(sys.stderr)
        sys.exit(BAD_INPUT)


def _discard(stream: TextIO) -> None:
    """Python flushes once more on its way out, and would complain again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
