"""The end of a run whose derivatives are differences, where a Hessian costs many calls.

The method goes on until its step is short. One Hessian then serves the last Newton steps and the
verdict.
"""

from __future__ import annotations

import numpy as np

from qnopt.arrays import largest
from qnopt.methods.iterate import Iterate
from qnopt.model.model import Point
from qnopt.verdict.measures import ROUNDING, Measures
from qnopt.verdict.path import RunPath

SHORT = 1e-4  # of each variable's size, and well within the reach of one Hessian
BUT_NEAR_ZERO = 1e-2  # of its size on the way
NEWTON_STEPS, MOST_IDLE = 3, 3


class ShortSteps:
    """Decides when to ask for a verdict. After a refusal it waits for a much shorter step."""

    def __init__(self, path: RunPath) -> None:
        self.path, self.short, self.pause, self.waited = path, SHORT, 0, 0
        self._last: Point | None = None
        self._idle = 0

    def is_stuck(self, point: Point) -> bool:
        """Count this point, and tell whether several in a row have gained nothing but noise."""
        last, self._last = self._last, point
        is_idle = last is not None and not (
            abs(point.objective - last.objective) > ROUNDING * point.objective_terms
            or (np.abs(point.excess - last.excess) > ROUNDING * point.row_terms).any()
        )
        self._idle = self._idle + 1 if is_idle else 0
        return self._idle >= MOST_IDLE

    def is_due(self, point: Point, iterate: Iterate) -> bool:
        self.waited += 1
        if iterate.proposal is None or self.waited <= self.pause:
            return False
        step = iterate.point.model.in_own_units(iterate.proposal)
        travelled = self.path.highest - self.path.lowest
        size = np.minimum(np.abs(point.x), np.where(travelled > 0, 100 * travelled, np.inf))
        near_zero = BUT_NEAR_ZERO * np.minimum(self.path.typical(point), 1.0)
        if largest(step / np.maximum(size, near_zero)) <= self.short:
            return True
        return (
            not point.violation
            and abs(float(point.gradient @ step)) <= ROUNDING * point.objective_terms
        )

    def failed(self) -> None:
        self.short, self.pause, self.waited = self.short / 10, 2 * self.pause + 1, 0


def newton_point(measures: Measures) -> Point | None:
    """Return the point after Newton's step, if that is defined and no worse."""
    point, local = measures.point, measures.local
    if not (local and measures.is_strict and np.isfinite(local.step).all()):
        return None
    new = point.model.at(point.x + local.step)
    paid = measures.active.y @ (new.constraints - point.constraints)
    is_no_worse = new.objective + paid <= point.objective + measures.noise + measures.slack_gain
    return new if new.is_defined and is_no_worse else None
