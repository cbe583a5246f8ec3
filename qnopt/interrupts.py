"""Ctrl-C and SIGTERM in our own processes: they stop the work once, and never the saving.

Without `take_over`, as in a user's script, Python's own handling stays.
"""

from __future__ import annotations

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager

TIME_TO_SAVE = 5.0  # seconds after the first press in which further presses are ignored

_first_press: float | None = None
_first_signal = 0
_holds = 0


def take_over(as_worker: bool = False) -> None:
    """Handle the signals. On Windows a worker gets its parent's Ctrl-C as Ctrl-Break."""
    for number in (signal.SIGINT, signal.SIGTERM):
        if as_worker or signal.getsignal(number) is not signal.SIG_IGN:  # as in a background job
            signal.signal(number, _on_press)
    if as_worker and hasattr(signal, "SIGBREAK"):
        signal.signal(signal.SIGBREAK, _on_press)


def was_pressed() -> bool:
    return _first_press is not None


def exit_code() -> int:
    """Return 128 plus the number of the signal that came, as a shell would."""
    return 128 + _first_signal


@contextmanager
def held() -> Iterator[None]:
    """Let a first press raise nothing in here; `was_pressed` tells of it afterwards."""
    global _holds
    _holds += 1
    try:
        yield
    finally:
        _holds -= 1


def _on_press(number: int, _: object) -> None:
    global _first_press, _first_signal
    if _first_press is None:
        _first_press, _first_signal = time.monotonic(), number
        if not _holds:
            raise KeyboardInterrupt
    elif time.monotonic() - _first_press > TIME_TO_SAVE:
        raise KeyboardInterrupt
