"""The generators that a model can draw from without `rng`: NumPy's, `random`'s and Ciw's.

Each run finds them seeded from its own stream, and the process gets its own state back afterwards.
Threads share them. So if they change while runs overlap, those runs are repeated one at a time.
"""

import os
import random
import sys
import threading
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
State = dict[str, Any]

_HELD = "held"
_DRAWS_OF_DASK = {
    "dask.sizeof": "random",
    "distributed.comm.core": "random",
    "distributed.utils_comm": "random",
    "distributed.protocol.compression": "randint",
}


@dataclass(eq=False)
class _Use:
    """A run under way. `watched` is the state from which a change is a sign of drawing."""

    call: Hashable
    in_turn: bool
    to_restore: State | None
    watched: State | None = None
    overlapped: bool = False
    thread: int = field(default_factory=threading.get_ident)


class _Sharing:
    """Who is using this process's generators.

    A run waits only for others of its own call. One that an earlier call left behind, or one whose
    model has made this call, may never end.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._uses: list[_Use] = []
        self._taking_turns: deque[Hashable] = deque(maxlen=100)

    def enter(self, stream: int | None, call: Hashable, in_turn: bool) -> _Use:
        _keep_dask_out()
        with self._changed:
            while True:
                in_turn = in_turn or call in self._taking_turns
                if not any(use.call == call and (in_turn or use.in_turn) for use in self._uses):
                    break
                self._changed.wait()
            if others := self._on_other_threads():
                use, now = _Use(call, in_turn, others[0].to_restore), _state()
                for each in (*others, use):
                    each.overlapped, each.watched = True, each.watched or now
            else:
                held = any(use.call == (_HELD, call) for use in self._uses)
                use = _Use(call, in_turn, None if held else _state())
                if stream is not None:
                    _seed(stream)
                use.watched = _state() if in_turn else None
            self._uses.append(use)
            return use

    def leave(self, use: _Use) -> bool:
        """Whether the run may have shared its random numbers."""
        with self._changed:
            self._uses.remove(use)
            drew = use.watched is not None and _differ(use.watched, _state())
            if drew and use.call not in self._taking_turns:
                self._taking_turns.append(use.call)
            elif use.in_turn and not drew and use.call in self._taking_turns:
                self._taking_turns.remove(use.call)  # It was not the model that drew.
            if use.to_restore is not None and not self._on_other_threads():
                _restore(use.to_restore)
            self._changed.notify_all()
            return drew and use.overlapped

    def _on_other_threads(self) -> list[_Use]:
        return [use for use in self._uses if use.thread != threading.get_ident()]


_sharing = _Sharing()


def seeded(work: Callable[[], T], stream: int, call: Hashable) -> tuple[T, bool]:
    """The result of one run, and whether a run of another call still disturbed it."""
    sharing, in_turn = _sharing, False
    while True:
        use = sharing.enter(stream, call, in_turn)
        try:
            result = work()
        finally:
            disturbed = sharing.leave(use)
        if use.in_turn or not disturbed:
            return result, disturbed
        in_turn = True


@contextmanager
def held_for(call: Hashable) -> Iterator[None]:
    """Save and restore the state once for all of a call's runs on this thread, as that is slow."""
    sharing = _sharing
    use = sharing.enter(None, (_HELD, call), in_turn=False)
    try:
        yield
    finally:
        sharing.leave(use)


def _seed(stream: int) -> None:
    # The last word differs, since both are Mersenne Twisters and would give the same numbers.
    np.random.seed([stream % 2**32, stream >> 32, 1])  # noqa: NPY002
    random.seed(stream + (2 << 64))
    if (ciw := _ciw()) is not None:
        ciw.rng = np.random.default_rng([stream, 3])


def _state() -> State:
    state: State = {"numpy": np.random.get_state(legacy=False)}  # noqa: NPY002
    state["random"] = random.getstate()
    if (ciw := _ciw()) is not None:
        state["ciw"] = (ciw.rng, ciw.rng.bit_generator.state)
    return state


def _restore(state: State) -> None:
    np.random.set_state(state["numpy"])  # noqa: NPY002
    random.setstate(state["random"])
    if "ciw" in state:
        _ciw().rng = state["ciw"][0]


def _differ(before: Any, after: Any) -> bool:
    if isinstance(before, dict):
        return before.keys() != after.keys() or any(_differ(before[k], after[k]) for k in before)
    return bool(np.any(before != after))


def _ciw() -> Any:
    ciw = sys.modules.get("ciw")
    return ciw if isinstance(getattr(ciw, "rng", None), np.random.Generator) else None


def _keep_dask_out() -> None:
    """Give Dask a generator of its own, or each heartbeat would take numbers from a model."""
    for module, name in _DRAWS_OF_DASK.items():
        source = getattr(sys.modules.get(module), name, None)
        if source is random or source is random.randint:
            own = random.Random()
            setattr(sys.modules[module], name, own if source is random else own.randint)


def _start_afresh() -> None:
    """A forked process has none of its parent's threads."""
    global _sharing
    _sharing = _Sharing()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)
