"""When to ask for a verdict during a run, and when a run is getting nowhere."""

from __future__ import annotations

import math

from qnopt.analysis.measures import NEGLIGIBLE, Measures
from qnopt.analysis.trail import Standard, Trail
from qnopt.arrays import EPSILON, Array, largest, norm
from qnopt.model.model import Point
from qnopt.runs.result import Step

MOST_IDLE = 30
ROUTINE = 100  # iterations between verdicts that nothing else calls for


class Schedule:
    """A verdict costs about a Newton step, so it waits for a sign, and longer after false ones."""

    def __init__(self, trail: Trail, standard: Standard) -> None:
        self.trail, self.standard = trail, standard
        self.failures = self.waited = 0
        self.refused = math.inf  # the proposal at the last failure
        self.proposal = math.inf
        self.extent = 0.0

    def is_due(self, point: Point, proposal: Array | None) -> bool:
        self.waited += 1
        self.proposal, self.extent = math.inf, max(self.extent, norm(point.x))
        if proposal is None:
            return False
        near = 10 * self.standard.tolerance
        if norm(proposal) <= near * (self.extent + len(proposal) ** 0.5):  # spares long vectors
            self.proposal = largest(proposal / self.trail.sizes(point).accuracy)
        if self.proposal <= min(near, self.refused / 10):
            return True
        gain = abs(float(point.gradient @ proposal))
        if point.model.rows:
            gain += point.violation
        slight = gain <= max(
            100 * EPSILON * abs(point.objective), NEGLIGIBLE * self.trail.gained(point)
        )
        if self.proposal <= near or slight:
            return self.waited > min(self.failures // 3, ROUTINE) * (
                1 if point.model.size < 1000 else 10
            )
        return self.waited >= ROUTINE and point.model.size < 1000

    def failed(self) -> None:
        self.failures, self.waited = self.failures + 1, 0
        self.refused = min(self.refused, self.proposal)


class Polish:
    """Once f cannot tell points apart, the slopes still can: go on while the step shrinks."""

    def __init__(self, patience: int) -> None:
        self.patience = self.left = patience
        self.best: Measures | None = None

    def is_over(self, measures: Measures) -> bool:
        best = self.best
        if measures.is_exhausted and (best is None or _rank(measures) < _rank(best)):
            self.best = measures
            if best is None or _rank(measures) < 0.9 * _rank(best):
                self.left = self.patience
                return measures.is_tight
        if self.best:
            self.left -= 1
        return measures.is_tight or self.left <= 0


def _rank(measures: Measures) -> float:
    return 0.0 if measures.is_tight else max(measures.step, measures.feasibility)


class Idleness:
    """Counts the steps in a row that change nothing worth the name."""

    def __init__(self) -> None:
        self.count, self.least = 0, math.inf
        self.last: Step | None = None

    def is_stuck(self, step: Step) -> bool:
        last, self.last = self.last, step
        moved = last is None or not (
            math.isclose(step.objective, last.objective, rel_tol=1e-12)
            and math.isclose(step.feasibility, last.feasibility, rel_tol=1e-6, abs_tol=1e-11)
        )
        self.count = 0 if moved or step.stationarity < 0.9 * self.least else self.count + 1
        self.least = min(self.least, step.stationarity)
        return self.count >= MOST_IDLE
