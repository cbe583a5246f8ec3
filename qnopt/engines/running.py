"""How an engine runs: in a thread of its own, so that the clock and Ctrl-C still hold."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple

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
    errors: list[BaseException] = []

    def guarded() -> None:
        try:
            work()
        except Exception as error:  # SCIP reports numerical trouble as a bare Exception
            errors.append(error)

    thread = threading.Thread(target=guarded, daemon=True)
    with _silenced():
        try:
            thread.start()
            while thread.join(BETWEEN_LOOKS) or thread.is_alive():  # type: ignore[func-returns-value]
                check_time()
                yield
        finally:
            if thread.is_alive():
                stop()
                thread.join(TIME_TO_STOP)
    if errors:
        raise EngineFailure from errors[0]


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
