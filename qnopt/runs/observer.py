"""How a run tells the outside what it is doing, without printing."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from qnopt.arrays import Array
from qnopt.runs.result import Result, SearchReport, Step


class BestPoint(NamedTuple):
    violation: float  # 0 if it is negligible
    objective: float  # to be minimised
    x: Array  # the user's variables


class Observer:
    """It prints nothing, and keeps what could be handed in if the run were cut off now."""

    best: BestPoint | None = None
    result_so_far: Callable[[], Result] | None = None  # once there is a verdict

    def reached(self, point: BestPoint) -> None:
        """Hear of a point that is the best of its attempt."""
        if not self.best or point[:2] <= self.best[:2]:
            self.best = point

    def begin(self, method: str, details: tuple[str, ...], reason: str | None) -> None:
        """Hear that an attempt starts. `details` are the keys that its steps may carry."""

    def step(self, step: Step) -> None: ...

    def note(self, text: str) -> None:
        """Hear of something between two steps, such as leaving a saddle."""

    def end(self) -> None:
        """Hear that the attempt is over."""

    def searching(self, report: SearchReport, best: float, source: str | None) -> None:
        """Hear how a search goes on. `source` tells what has just found a better point."""

    def expect_runs(self, count: int) -> None:
        """Hear that many runs start, whose steps are not reported."""

    def run_done(self) -> None: ...
