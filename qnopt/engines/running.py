"""How an engine runs: in a thread of its own, so that the clock and Ctrl-C still hold."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager, suppress
from queue import SimpleQueue
from typing import ClassVar, NamedTuple

from qnopt.arrays import Array
from qnopt.budget import check_time

BETWEEN_LOOKS = 0.05  # seconds
TIME_TO_STOP = 0.3  # after that, an engine is left to end by itself


class Finding(NamedTuple):
    """What an engine says, of the scaled program. It is evidence, and no claim."""

    x: Array | None  # its best point, if that is new
    bound: float  # infinite if it has found that there is no point
    nodes: int
    is_final: bool = False  # whether it has closed its gap


Findings = Generator[Finding, None, None]


def in_a_thread(work: Callable[[], object], stop: Callable[[], object]) -> Iterator[None]:
    """Yield now and then while the work runs, and stop it if the caller goes away."""
    done, errors = threading.Event(), list[BaseException]()

    def guarded() -> None:
        try:
            work()
        except Exception as error:  # SCIP reports numerical trouble as a bare Exception
            errors.append(error)

    with _silenced():
        try:
            _Worker.idle().tasks.put((guarded, done))
            while not done.wait(BETWEEN_LOOKS):
                check_time()
                yield
        finally:
            if not done.is_set():
                stop()
                done.wait(TIME_TO_STOP)
    if errors:
        raise EngineFailure from errors[0]


class _Worker(threading.Thread):
    """Threads are used again, since SCIP's derivatives crash after 64 different ones."""

    _waiting: ClassVar[list[_Worker]] = []

    @staticmethod
    def idle() -> _Worker:
        with suppress(IndexError):
            while not (worker := _Worker._waiting.pop()).is_alive():  # as after a fork
                pass
            return worker
        (worker := _Worker(daemon=True)).tasks = SimpleQueue()
        worker.start()
        return worker

    tasks: SimpleQueue[tuple[Callable[[], None], threading.Event]]

    def run(self) -> None:
        while True:
            work, done = self.tasks.get()
            work()
            del work  # it holds the engine
            self._waiting.append(self)
            done.set()


class EngineFailure(Exception):  # noqa: N818
    """An engine gave up, as it does on numerical trouble."""


_silence = threading.Lock()


@contextmanager
def _silenced() -> Iterator[None]:
    """Send what native code prints to nowhere, which would spoil JSON. Python's streams go on."""
    with ExitStack() as stack:
        if _silence.acquire(blocking=False):
            stack.callback(_silence.release)
            for number, name in ((1, "stdout"), (2, "stderr")):
                with suppress(OSError, ValueError, AttributeError):
                    _divert(stack, number, name)
        yield


def _divert(stack: ExitStack, number: int, name: str) -> None:
    stream = getattr(sys, name)
    stream.flush()
    stack.callback(os.close, kept := os.dup(number))
    if stream is getattr(sys, f"__{name}__"):
        own = open(kept, "w", 1, stream.encoding, stream.errors, closefd=False)  # noqa: SIM115
        setattr(sys, name, stack.enter_context(own))
        stack.callback(setattr, sys, name, stream)
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), number)
    stack.callback(os.dup2, kept, number)
