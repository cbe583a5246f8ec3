"""The verdict's front door: it is shown each point of a run, and asked about some."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qnopt.analysis.kinks import kink_at
from qnopt.analysis.measures import NEGLIGIBLE, Measures, measure
from qnopt.analysis.runaway import GROWN, runaway
from qnopt.analysis.trail import Standard, Trail
from qnopt.analysis.verdict import Verdict, asymptotic, judge
from qnopt.arrays import largest, norm

if TYPE_CHECKING:
    from qnopt.model.point import Point


class Examiner:
    """Its evaluations are counted apart from the method's."""

    def __init__(self, start: Point, standard: Standard, trail: Trail | None = None) -> None:
        self.model, self.standard, self.trail = start.model, standard, trail or Trail(start)
        self._runaway_at = GROWN * (norm(self.trail.start) or 1.0)

    def measure(self, point: Point) -> Measures:
        with self.model.uncounted():
            return measure(point, self.trail, self.standard)

    def judge(self, measures: Measures) -> Verdict | None:
        with self.model.uncounted():
            self.model.evaluations.verdict += 1
            return judge(measures, self.trail)

    def runaway(self, point: Point, has_ended: bool) -> Verdict | None:
        """During a run, it only looks each time that the point has grown tenfold."""
        if not has_ended:
            if not norm(point.x) > self._runaway_at:
                return None
            self._runaway_at = 10 * norm(point.x)
        with self.model.uncounted():
            verdict = runaway(point, self.trail, has_ended)
            return verdict or (None if has_ended else self._levels_off(point))

    def _levels_off(self, point: Point) -> Verdict | None:
        """A drift along a curve, which no straight probe follows, shows in the run's own points."""
        measures = measure(point, self.trail, self.standard)
        negligible = NEGLIGIBLE * measures.gained
        if self.trail.dwindling_gain(3) <= negligible and measures.gain <= 100 * negligible:
            return asymptotic(self.model.labels(np.abs(point.x) > 1e-3 * largest(point.x)))
        return None

    def stalled(self, measures: Measures, advice: str) -> Verdict:
        with self.model.uncounted():
            if kink := kink_at(measures):
                return Verdict("stalled", kink.text, kink.code, kink.names)
        what = "an optimum" if measures.is_feasible else "feasible"
        text = f"the method can go no further, and this point is not {what}. Try {advice}"
        return Verdict("stalled", text)
