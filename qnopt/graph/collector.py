"""Keeps Python's garbage collector out of the way while syntax trees or a graph are made."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager

from qnopt.machine import shared_by_threads


@shared_by_threads
@contextmanager
def collector_paused() -> Iterator[None]:
    """They have no cycles, and looking for some doubles the time of 3,000 written-out terms."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
