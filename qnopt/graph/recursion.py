"""Room on Python's stack for walking a syntax tree that is nested to the limit."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock

from qnopt.limits import MAX_NESTING

# One level can hold `or`, `and`, a comparison, a sum, a product, a power, a subscript and a call.
# Each takes up to six frames to compile or to pickle.
EXTRA_FRAMES = 50 * MAX_NESTING

_lock = Lock()  # all threads share one limit


@contextmanager
def room_to_recurse() -> Iterator[None]:
    _change_limit(EXTRA_FRAMES)
    try:
        yield
    finally:
        _change_limit(-EXTRA_FRAMES)


def _change_limit(frames: int) -> None:
    with _lock:
        sys.setrecursionlimit(sys.getrecursionlimit() + frames)
