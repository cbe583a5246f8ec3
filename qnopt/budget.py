"""The one clock of a run. Every loop that can take a second asks it.

The budget in force is ambient, so that an integrator deep inside an evaluation can ask it too.
Code that can end in an orderly way looks at `is_spent`. All other code calls `check_time`.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from qnopt.errors import ProblemError

GRACE = 0.4  # seconds after the deadline, in which a run may still end in its own way


class OutOfTime(Exception):  # noqa: N818
    """The time limit came in the middle of some work."""


@dataclass(frozen=True)
class Budget:
    deadline: float = math.inf  # by time.perf_counter

    @staticmethod
    def of(seconds: float) -> Budget:
        """Return a budget of so many seconds from now, or the one in force if that ends sooner."""
        return Budget(min(time.perf_counter() + seconds, current_budget().deadline))

    @property
    def is_limited(self) -> bool:
        return self.deadline < math.inf

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - time.perf_counter(), 0.0)

    @property
    def is_spent(self) -> bool:
        return time.perf_counter() >= self.deadline

    def extended(self, seconds: float) -> Budget:
        return Budget(self.deadline + seconds)

    def check(self, grace: float = GRACE) -> None:
        """Raise OutOfTime if the deadline passed more than `grace` seconds ago."""
        if self.deadline < math.inf and time.perf_counter() >= self.deadline + grace:
            raise OutOfTime

    @contextmanager
    def in_force(self) -> Iterator[Budget]:
        token = _in_force.set(self)
        try:
            yield self
        finally:
            _in_force.reset(token)


UNLIMITED = Budget()
_in_force = ContextVar("budget", default=UNLIMITED)


def current_budget() -> Budget:
    return _in_force.get()


def check_time() -> None:
    """Raise OutOfTime if the budget in force is spent, and its grace too."""
    _in_force.get().check()


STOPS = (KeyboardInterrupt, OutOfTime)  # what ends a run from outside, at any moment


def why_cut(error: BaseException) -> str:
    """Return the words for what cut some work short."""
    if isinstance(error, ProblemError):
        return error.cause
    reasons = {MemoryError: "memory ran out", OutOfTime: "the time is up"}
    return next((v for k, v in reasons.items() if isinstance(error, k)), "stopped by Ctrl-C")
