"""The driver's interface to the verdict: it sees each point of a run, and judges some."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qnopt.arrays import Array, norm
from qnopt.status import Status
from qnopt.verdict.effort import Effort
from qnopt.verdict.kinks import kink_at
from qnopt.verdict.measures import Measures, measure
from qnopt.verdict.optimality import judge_drift, judge_stationary
from qnopt.verdict.path import RunPath
from qnopt.verdict.sizes import Standard
from qnopt.verdict.unbounded import GROWN, runaway
from qnopt.verdict.verdict import Verdict

if TYPE_CHECKING:
    from qnopt.model.model import Point

MOST_DRIFT_LOOKS = 12  # in one attempt; each costs as much as a hundred iterations
DEAR_DRIFT_LOOKS = 3  # with the user's own functions


class Examiner:
    """Counts its evaluations apart from the method's. Past the deadline it raises OutOfTime."""

    def __init__(self, start: Point, standard: Standard, path: RunPath | None = None) -> None:
        self.model, self.standard = start.model, standard
        self.path = path or RunPath(start)
        self._runaway_at = GROWN * (norm(self.path.start) or 1.0)
        self._drift_looks = 0
        is_dear = self.model.problem.structure.own_calls
        self._most_drift_looks = DEAR_DRIFT_LOOKS if is_dear else MOST_DRIFT_LOOKS

    def measure(
        self, point: Point, offered: Array | None = None, only_if_certified: bool = False
    ) -> Measures:
        """`offered` are the method's multipliers, in the user's units."""
        with self.model.uncounted():
            effort = Effort(self.model.size + self.model.rows)
            measures = measure(point, self.standard, effort, offered, None, only_if_certified)
            if measures.local and self.model.problem.structure.own_calls:
                # The calls for its Hessian have made the slopes more accurate too.
                point, y = self.model.at(point.x), measures.active.y
                return measure(point, self.standard, effort, y, None, only_if_certified)
            return measures

    def judge(self, measures: Measures, may_drift: bool) -> Verdict | None:
        with self.model.uncounted():
            self.model.evaluations.verdict += 1
            if measures.is_stationary:
                return judge_stationary(measures, Effort.at(measures.point))
            if not (may_drift and measures.local) or self._drift_looks >= self._most_drift_looks:
                return None
            self._drift_looks += 1
            effort = Effort.at(measures.point)
            return judge_drift(measures, self.path.negligible(measures.point), effort)

    def runaway(self, point: Point, has_ended: bool) -> Verdict | None:
        """During a run, it only looks each time that the point has grown tenfold."""
        if not has_ended:
            if not norm(point.x) > self._runaway_at:
                return None
            self._runaway_at = 10 * norm(point.x)
        with self.model.uncounted():
            return runaway(point, self.path, has_ended)

    def stalled(self, measures: Measures, advice: str) -> Verdict:
        with self.model.uncounted():
            if kink := kink_at(measures):
                return Verdict(Status.STALLED, kink.text, kink.code, kink.names)
        what = "an optimum" if measures.is_feasible else "feasible"
        text = f"the method can go no further, and this point is not {what}. Try {advice}"
        return Verdict(Status.STALLED, text)
