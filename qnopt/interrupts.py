"""Ctrl-C in our own processes: it stops the work once, and never the saving of the result.

Without `take_over`, as in a user's script, Python's own handling stays.
"""

from __future__ import annotations

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager

TIME_TO_SAVE = 5.0  # seconds after the first press in which further presses are ignored

_first_press: float | None = None
_holds = 0


def take_over(as_worker: bool = False) -> None:
    """On Windows a worker gets its parent's Ctrl-C as Ctrl-Break."""
    signal.signal(signal.SIGINT, _on_press)
    if as_worker and hasattr(signal, "SIGBREAK"):
        signal.signal(signal.SIGBREAK, _on_press)


def was_pressed() -> bool:
    return _first_press is not None


@contextmanager
def held() -> Iterator[None]:
    """A first press in here raises nothing; `was_pressed` tells of it afterwards."""
    global _holds
    _holds += 1
    try:
        yield
    finally:
        _holds -= 1


def _on_press(*_: object) -> None:
    global _first_press
    if _first_press is None:
        _first_press = time.monotonic()
        if not _holds:
            raise KeyboardInterrupt
    elif time.monotonic() - _first_press > TIME_TO_SAVE:
        raise KeyboardInterrupt
