"""A drift along a straight line, which shows even where it is mixed with a flat direction.

Beside an intercept, a dummy for each group lets every variable go both ways, so that no profile
rises. But a convex function that never rises along a ray, and does rise behind it, has a direction
of recession in which it is not constant. If it is analytic too, it falls for ever that way.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qnopt.arrays import DEAD_ENDS, Array, Mask, largest
from qnopt.numerics import matrices
from qnopt.verdict.active_system import FLAT, ActiveSystem, stiffness_units
from qnopt.verdict.corrector import LEAST_SHIFT, ValleyPoint, valley_point_at
from qnopt.verdict.neighbourhood import LEADING, Neighbourhood
from qnopt.verdict.restoration import restore
from qnopt.verdict.valley import End

# Lengths are in typical sizes. A well with a level floor is far narrower than their ratio.
AHEAD, BEHIND = 10.0 ** np.arange(5, -2, -1), 4.0 ** np.arange(-2, 6)
BISECTIONS = 20
STRAIGHT = 1e-9  # of its length: a move that the constraints bend no more than this
CLEAR_RISE = 1e3  # times the doubt in the objective
STEEP_RISE = 1e6  # times that: curvature across the ray would be lost beside it


def receding(around: Neighbourhood) -> Mask:
    """Return the variables that grow along such a ray, of which there may be none."""
    for direction in _candidates(around):
        if 0 < (size := largest(direction / around.typical)) < np.inf:
            ray = Ray(around, direction / size)
            if ray.is_level_ahead() and (risen := ray.risen_behind()) and _is_convex_at(risen):
                return np.asarray(np.abs(ray.direction) > LEADING * around.typical)
    return np.zeros(len(around.typical), bool)


def _candidates(around: Neighbourhood) -> Iterator[Array]:
    """Yield the chords of the open valleys, the simplest first, and then the point itself."""
    valleys = [each for each in around.profiles.values() if each.end is End.OPEN]
    for valley in sorted(valleys, key=lambda each: int(each.running_away.sum())):
        yield valley.points[-1].point.x - around.point.x
    if around.pivots:
        yield around.point.x


class Ray:
    """The objective along a line through the point, on the constraints that hold there."""

    def __init__(self, around: Neighbourhood, direction: Array) -> None:
        self.around, self.direction = around, direction

    def is_level_ahead(self) -> bool:
        return all((at := self._at(length)) and self._height(at) <= 1 for length in AHEAD)

    def risen_behind(self) -> ValleyPoint | None:
        """Return a point behind that is clearly higher, but not yet steep."""
        level = 0.0
        for length in BEHIND:
            if not (at := self._at(-length)) or self._height(at) > CLEAR_RISE:
                return self._foot_of_rise(level, length)
            level = length
        return None

    def _foot_of_rise(self, level: float, risen: float) -> ValleyPoint | None:
        found, length = None, risen
        for _ in range(BISECTIONS):
            at = self._at(-length)
            if at and self._height(at) <= CLEAR_RISE:
                level = length
            elif at and self._height(at) <= CLEAR_RISE * STEEP_RISE:
                return at
            else:
                found, risen = at, length
            length = (level + risen) / 2
        return found

    def _height(self, at: ValleyPoint) -> float:
        """Return the rise from the origin, in units of the doubt in it."""
        doubt = max(self.around.threshold + at.noise, np.finfo(float).tiny)
        return float((at.value - self.around.point.objective) / doubt)

    def _at(self, length: float) -> ValleyPoint | None:
        """Return None where a bound, a constraint or a formula's domain is in the way."""
        around, model = self.around, self.around.point.model
        measures, effort = around.measures, around.prober.effort
        x = around.point.x + length * self.direction
        near = restore(model.at(x), around.prober.local.strong, measures.sizes, effort)
        if not near or largest((near.x - x) / around.typical) > STRAIGHT * abs(length):
            return None
        return valley_point_at(near, np.zeros(model.size, bool), effort, measures.active.y)


def _is_convex_at(at: ValleyPoint) -> bool:
    """(a·exp(-k))² rises behind k too, and is not convex: a = 0 attains its least value."""
    try:
        hessian = matrices.finite_part(at.point.hessian(at.active.y))
        units = stiffness_units(at.point, hessian, at.sizes.typical)
        return ActiveSystem(at.point, hessian, units).factor(at.active, LEAST_SHIFT) <= FLAT
    except DEAD_ENDS:
        return False
