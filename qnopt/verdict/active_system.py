"""The KKT matrix of an active set, dense or sparse, with its Hessian made convex."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import Array, largest
from qnopt.numerics import matrices
from qnopt.numerics.kkt.factoring import kkt_for
from qnopt.numerics.kkt.system import Inertia
from qnopt.numerics.matrices import Matrix
from qnopt.verdict.active_set import ActiveSet
from qnopt.verdict.effort import PROJECTION, Effort

if TYPE_CHECKING:
    from qnopt.model.model import Point

SHIFTS = 10.0 ** np.arange(-11, 12, 2)  # of each variable's own stiffness
FLAT = 2e-7  # up to this shift, no curvature is clearly negative
CLOSE_SHIFT = 1.2  # times the least that will do
TANGENT = 1e-6  # the sine of a direction's angle with the active rows
EXACT_ROW = 1e-18  # no regularisation to speak of, but a place in the pattern
OFF_DIAGONAL = 1e-4  # of a row of H: the least that its diagonal counts for
NO_CURVATURE = 1e-3  # of the usual stiffness, for a variable that has none


class ActiveSystem:
    """H is shifted by the least share of `unit` that makes it convex on the active set.

    A shift below 0 proves that H is positive definite there.
    """

    def __init__(
        self, point: Point, hessian: Matrix, unit: Array, effort: Effort | None = None
    ) -> None:
        self.point, self.hessian, self.unit = point, hessian, unit
        self.kkt = kkt_for(hessian, is_exacting=True, may_depend=True)
        self.effort = effort or Effort()

    def factor(self, active: ActiveSet, least: float) -> float:
        jacobian, self.free = self.point.jacobian, ~active.bounds / np.sqrt(self.unit)
        lengths = matrices.row_norms(matrices.scaled(jacobian, 1.0 * active.rows, self.free))
        self.weights = np.where(lengths > 0, 1 / lengths, 0.0)
        hessian = matrices.scaled(self.hessian, None, self.free)
        jacobian = matrices.scaled(jacobian, self.weights, self.free)
        q = np.where(lengths > 0, EXACT_ROW, 1.0)
        self.parts, self.held, self.q = (hessian, jacobian), active.bounds, q
        slight = (least, *SHIFTS[(least < SHIFTS) & (SHIFTS <= FLAT)])
        if (shift := self._first_convex(slight)) < np.inf:
            return shift
        if active.rows.any() and not self.kkt.must_pivot:
            # Regularisation relaxes the rows, which lets in negative curvature across them.
            self.kkt.must_pivot = True
            if self._is_convex_with(least):
                return least
            self.kkt.must_pivot = False
        return self._first_convex(SHIFTS[max(least, FLAT) < SHIFTS])

    def _first_convex(self, shifts: Iterable[float]) -> float:
        return next((float(each) for each in shifts if self._is_convex_with(each)), np.inf)

    def tighten(self, shift: float) -> None:
        """Bisection, since inverse iteration finds negative curvature only from a close shift."""
        enough, too_little = shift, shift * SHIFTS[0] / SHIFTS[1]
        while enough > CLOSE_SHIFT * too_little:
            middle = (enough * too_little) ** 0.5
            if self._is_convex_with(middle):
                enough = middle
            else:
                too_little = middle
        self._is_convex_with(CLOSE_SHIFT * enough)

    def _is_convex_with(self, shift: float) -> bool:
        self.effort.take_step(PROJECTION)
        p = np.where(self.held, 1.0, shift)
        inertia = self.kkt.factor(*self.parts, p, self.q)
        if inertia is Inertia.SINGULAR and len(self.q) and self.q.min() < SHIFTS[0]:
            self.q = np.maximum(self.q, SHIFTS[0])  # rows depend on each other
            inertia = self.kkt.factor(*self.parts, p, self.q)
        return inertia is Inertia.RIGHT

    def step(self, force: Array, residual: Array | float = 0.0) -> Array:
        solved = self.kkt.solve(force * self.free, -residual * self.weights)
        return np.asarray(solved.step * self.free)

    def is_tangent(self, vector: Array) -> bool:
        """At a vertex no direction is, and a solution is nothing but rounding."""
        across = largest(self.weights * (self.point.jacobian @ vector))
        return across <= TANGENT * largest(vector * np.sqrt(self.unit))

    def restoring(self, residual: Array) -> Array:
        return self.step(0 * self.unit, residual)


def stiffness_units(point: Point, hessian: Matrix, typical: Array) -> Array:
    """Each variable's own curvature |Hⱼⱼ|, its stiffness, or a usual one where it has none."""
    own = stiffness = np.abs(matrices.diagonal(hessian))
    usual = largest(stiffness * typical**2) or largest(point.gradient * typical) or 1.0
    if point.model.rows:  # a diagonal that cancels by chance would make its rows look dependent
        own = np.maximum(stiffness, OFF_DIAGONAL * (abs(hessian) @ typical) / typical)
    return np.where(stiffness > 0, own, NO_CURVATURE * usual / typical**2)
