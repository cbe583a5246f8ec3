"""When to ask for a verdict during a run, and when a run is getting nowhere."""

from __future__ import annotations

import math

from qnopt.arrays import EPSILON, largest
from qnopt.methods.iterate import Iterate
from qnopt.model.model import Point
from qnopt.runs.result import Step
from qnopt.verdict.measures import Measures
from qnopt.verdict.path import NEGLIGIBLE, RunPath

MOST_IDLE = 30  # steps in a row that change nothing, before a restart
ROUTINE = 100  # iterations between verdicts that nothing else calls for
MOST_UNCERTIFIED = 4  # short steps, after which the verdict seeks multipliers of its own
LARGE = 1000  # variables, from which a verdict is too dear for routine
NEAR = 10  # times the tolerance: the method's next step is short enough to ask for a verdict
SHORTER = 10  # a step so many times shorter than at the last refusal is judged without a pause
CLOSING_IN = 0.6  # at a weakly active bound, each step of the barrier method is half the last
SLIGHT_GAIN = 100 * EPSILON  # of the objective: a predicted gain that is near its rounding error
FAILURES_PER_PAUSE, LARGE_PAUSE = 3, 10  # a refusal adds 1/3 step of waiting; 10 if it is large
PROGRESS = 0.9  # of the best error so far: a step that leaves more has not improved it
TIGHTER, ROW_ROUNDING = 100, 4 * EPSILON  # polishing aims this far below the tolerance, if it can
SAME_OBJECTIVE, SAME_VIOLATION, NO_VIOLATION = 1e-12, 1e-6, 1e-11  # changes that count as none


class Schedule:
    """Decides when to ask for a verdict, which costs about as much as a Newton step.

    It waits for a short step, and waits longer after each refusal.
    """

    def __init__(self, path: RunPath, tolerance: float) -> None:
        self.path, self.near = path, NEAR * tolerance
        self.failures = self.waited = self.uncertified = 0
        self.refused = math.inf  # the proposal at the last failure
        self.proposal = math.inf
        self.last_step = 0.0  # at the last verdict that was due
        self.extent = 1.0  # no scale is larger
        self.decades = len(path.decades)
        self.suspects_drift = False

    def is_due(self, point: Point, iterate: Iterate) -> bool:
        """Count this iterate, and tell whether it is time to ask for a verdict."""
        self.waited += 1
        self.proposal, self.extent = math.inf, max(self.extent, largest(point.x))
        has_grown, self.decades = len(self.path.decades) > self.decades, len(self.path.decades)
        self.suspects_drift = has_grown and self.path.is_levelling_off
        if self.suspects_drift or iterate.proposal is None:
            return self.suspects_drift
        proposal = iterate.point.model.in_own_units(iterate.proposal)
        if largest(proposal) <= self.near * self.extent:  # spares long vectors
            self.proposal = largest(proposal / self.path.scale(point))
        if self.proposal <= min(self.near, self.refused / SHORTER):
            return True
        gain = abs(float(point.gradient @ proposal))
        if point.model.rows:
            gain += point.violation
        slight = gain <= max(SLIGHT_GAIN * abs(point.objective), self.path.negligible(point))
        is_small = point.model.size < LARGE
        if self.proposal <= self.near or slight:
            pause = self.failures // FAILURES_PER_PAUSE if is_small else LARGE_PAUSE * self.failures
            return self.waited > min(pause, ROUTINE)
        return self.waited >= ROUTINE and is_small

    def is_still_closing_in(self, iterate: Iterate) -> bool:
        """Tell whether the steps are full, long and shrinking, so that a verdict must wait."""
        if iterate.proposal is None:
            return False
        before, self.last_step = self.last_step, largest(iterate.proposal)
        is_long = self.last_step > self.near * largest(iterate.point.x)
        return iterate.length == 1 and is_long and self.last_step < CLOSING_IN * before

    def has_waited_for_a_certificate(self) -> bool:
        """Count one more step without a certificate, and tell whether there were too many."""
        self.uncertified += 1
        return self.uncertified > MOST_UNCERTIFIED

    def failed(self) -> None:
        """Note that a point was refused, so that the next verdict waits longer."""
        self.failures, self.waited = self.failures + 1, 0
        self.refused = min(self.refused, self.proposal)


def is_dwindling(measures: Measures, path: RunPath) -> bool:
    """Tell whether long steps gain next to nothing, which is the sign of a drift."""
    point, is_long = measures.point, measures.step > measures.tolerance**0.5
    negligible = max(path.negligible(point), NEGLIGIBLE * abs(point.objective))
    return is_long and measures.gain <= negligible


class Polish:
    """Keeps a run going while its steps shrink, since slopes tell apart points that f cannot."""

    def __init__(self, path: RunPath, patience: int) -> None:
        self.path, self.patience, self.left = path, patience, patience
        self.best: Measures | None = None

    def settled(self, measures: Measures) -> Measures | None:
        """Return the best point once it is time to judge it, and then start afresh."""
        before, rank = self._rank(self.best) if self.best else math.inf, self._rank(measures)
        if rank < before:
            self.best = measures
        self.left = self.patience if rank < PROGRESS * before else self.left - 1
        if not self.best or (self.left > 0 and rank > 0):
            return None
        best, self.best = self.best, None
        return best

    def _rank(self, measures: Measures) -> float:
        """Return the error that is left, or 0 where there is no reason for another step."""
        if not (measures.is_stationary or is_dwindling(measures, self.path)):
            return math.inf
        tolerance, point = measures.tolerance, measures.point
        value = max(abs(point.objective), self.path.gained(point))
        is_tight = (
            measures.is_accurate
            and measures.gain - measures.slack_gain <= tolerance**2 * value
            and measures.feasibility <= max(tolerance / TIGHTER, ROW_ROUNDING)
        )
        is_level = measures.is_certified and not (point.model.is_dense or measures.is_strict)
        return 0.0 if is_tight or is_level else max(measures.step, measures.feasibility)


class Idleness:
    """Counts the steps in a row that improve no measure of progress."""

    def __init__(self) -> None:
        self.count, self.least = 0, math.inf
        self.last: Step | None = None

    def is_stuck(self, step: Step) -> bool:
        last, self.last = self.last, step
        moved = last is None or not (
            math.isclose(step.objective, last.objective, rel_tol=SAME_OBJECTIVE)
            and math.isclose(
                step.feasibility, last.feasibility, rel_tol=SAME_VIOLATION, abs_tol=NO_VIOLATION
            )
        )
        slope = step.projected_gradient
        self.count = 0 if moved or slope < PROGRESS * self.least else self.count + 1
        self.least = min(self.least, slope)
        return self.count >= MOST_IDLE
