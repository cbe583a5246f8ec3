"""When to ask for a verdict during a run, and when a run is getting nowhere."""

from __future__ import annotations

import math

from qnopt.analysis.examiner import Examiner
from qnopt.analysis.measures import NEGLIGIBLE, Measures
from qnopt.arrays import EPSILON, largest
from qnopt.methods.iterate import Iterate
from qnopt.model.point import Point
from qnopt.runs.result import Step

MOST_IDLE = 30
ROUTINE = 100  # iterations between verdicts that nothing else calls for


class Schedule:
    """A verdict costs about a Newton step, so it waits for a sign, and longer after false ones."""

    def __init__(self, examiner: Examiner) -> None:
        self.trail, self.standard = examiner.trail, examiner.standard
        self.failures = self.waited = 0
        self.refused = math.inf  # the proposal at the last failure
        self.proposal = math.inf
        self.extent = 1.0  # no scale is larger

    def is_due(self, point: Point, iterate: Iterate) -> bool:
        self.waited += 1
        self.proposal, self.extent = math.inf, max(self.extent, largest(point.x))
        if iterate.proposal is None:
            return False
        proposal = iterate.point.model.in_own_units(iterate.proposal)
        near = 10 * self.standard.tolerance
        if largest(proposal) <= near * self.extent:  # spares long vectors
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
            pause = self.failures // 3 if point.model.size < 1000 else 10 * self.failures
            return self.waited > min(pause, ROUTINE)
        return self.waited >= ROUTINE and point.model.size < 1000

    def failed(self) -> None:
        self.failures, self.waited = self.failures + 1, 0
        self.refused = min(self.refused, self.proposal)


class Polish:
    """Once f cannot tell points apart, the slopes still can: go on while the step shrinks."""

    def __init__(self, patience: int) -> None:
        self.patience = self.left = patience
        self.best: Measures | None = None

    def settled(self, measures: Measures) -> Measures | None:
        """The best point, once it is time to judge it; then the polishing starts afresh."""
        before = _rank(self.best) if self.best else math.inf
        rank = _rank(measures) if measures.is_exhausted else math.inf
        if rank < before:
            self.best = measures
        self.left = self.patience if rank < 0.9 * before else self.left - 1
        if not self.best or (self.left > 0 and not measures.is_tight):
            return None
        best, self.best = self.best, None
        return best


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
