"""Stops a run whose evaluations are so slow that it would not look at the clock in time."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

GRACE = 1.0  # seconds after the deadline, in which a run may still end in its own way

_last_moment = ContextVar("last_moment", default=math.inf)


class OutOfTime(Exception):  # noqa: N818
    """The time limit came before the verdict."""


@contextmanager
def enforced(deadline: float) -> Iterator[None]:
    """In here, an evaluation that would begin too late raises OutOfTime."""
    token = _last_moment.set(max(deadline, time.perf_counter()) + GRACE)
    try:
        yield
    finally:
        _last_moment.reset(token)


def check_time() -> None:
    if time.perf_counter() > _last_moment.get():
        raise OutOfTime
