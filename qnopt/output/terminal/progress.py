"""One line on a terminal that shows that a long command is alive, and where it has got to."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

DELAY, PERIOD = 1.0, 0.2  # seconds; a short run never shows it

_lock = threading.RLock()
_text = ""
_shown = 0  # characters


def show(text: str) -> None:
    global _text
    _text = text


def stop() -> None:
    """Before the results are printed."""
    with _lock:
        show("")
        _draw("")


@contextmanager
def out_of_the_way() -> Iterator[None]:
    """For printing anything else; the line comes back by itself."""
    with _lock:
        _draw("")
        yield


@contextmanager
def live(text: str) -> Iterator[None]:
    """A thread draws the line on standard error, so it also ticks during a long factorisation."""
    show(text)
    if not sys.stderr.isatty() or os.environ.get("TERM") == "dumb":
        yield
        return
    began, done = time.perf_counter(), threading.Event()

    def tick() -> None:
        while not done.wait(PERIOD):
            with _lock:
                if _text and (seconds := time.perf_counter() - began) > DELAY:
                    _draw(f"{_text}  {seconds:.0f} s")

    thread = threading.Thread(target=tick, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        _draw("")


def _draw(line: str) -> None:
    global _shown
    if line or _shown:
        with suppress(OSError, ValueError):
            line = line[: (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1]
            sys.stderr.write(f"\r{line:{_shown}}\r")
            sys.stderr.flush()
        _shown = len(line)
