"""Ctrl-C in our own processes: it stops the work once, and never the saving of the result.

Without `take_over`, as in a user's script, Python's own handling stays.
"""

from __future__ import annotations

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager

PATIENCE = 5.0  # seconds after the first press; only a later one may cost the result

_first_press: float | None = None
_holds = 0


def take_over() -> None:
    signal.signal(signal.SIGINT, _on_press)


def was_pressed() -> bool:
    return _first_press is not None


@contextmanager
def held() -> Iterator[None]:
    """A first press in here is only noted."""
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
    elif time.monotonic() - _first_press > PATIENCE:
        raise KeyboardInterrupt
