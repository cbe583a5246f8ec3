"""What a problem is by the form of its formulas: which of them are linear, and which convex."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from qnopt.arrays import EPSILON, Array, Mask
from qnopt.graph.convexity import Curvature, curvatures
from qnopt.graph.nodes import Node, Variable, in_order
from qnopt.graph.ranges import Interval, Ranges
from qnopt.model.model import Point
from qnopt.numerics import matrices
from qnopt.numerics.kkt.factoring import kkt_for
from qnopt.numerics.kkt.system import NONE, Inertia
from qnopt.numerics.matrices import Matrix
from qnopt.problem.problem import Problem

CONVEX_LOSSES = ("huber", "soft_l1")
MOST_QUADRATIC_ROWS = 200  # each costs a Hessian
ROUNDING = 1e-12  # of a unit diagonal: an eigenvalue so far below 0 may be 0


def ranges_within(problem: Problem, lower: Array, upper: Array) -> Ranges:
    return Ranges({b.name: Interval(lower[b.stretch], upper[b.stretch]) for b in problem.variables})


class KnownForm:
    """The curvature of each formula within the bounds, if these variables are held anywhere."""

    def __init__(self, problem: Problem, is_held: Mask) -> None:
        self.problem, self.rows = problem, problem.constraints.rows
        self.ranges = ranges_within(problem, problem.lower, problem.upper)
        self._degrees = problem.by_name(1.0 * ~is_held)
        self._found: dict[Node, Curvature] = {}

    def curvature(self, output: Node) -> Curvature:
        for node in in_order([output]):
            self._add(node)
        return self._found[output]

    def _add(self, node: Node) -> Curvature:
        if isinstance(node, Variable):
            yes = np.ones(node.size, bool)
            self._found[node] = Curvature(yes, yes, self._degrees[node.name])
        return curvatures([node], self.ranges, self._found)[node]

    def _may_be_convex(self, output: Node) -> bool:
        """Stop at the first part that has no known curvature, as most hard problems soon have."""
        parts = map(self._add, in_order([output]))
        return all((each.is_convex | each.is_concave | (each.degree == 2)).all() for each in parts)

    @cached_property
    def is_linear_row(self) -> Mask:
        return np.asarray(self.curvature(self.rows.body).degree <= 1)

    def is_linear(self, output: Node) -> bool:
        return all((self._add(node).degree <= 1).all() for node in in_order([output]))

    def has_convex_objective(self, point: Point | None) -> bool:
        """Tell by the rules, and for a quadratic by its Hessian at the point, if one is given."""
        fit, objective = self.problem.fit, self.problem.objective
        if fit and fit.loss in CONVEX_LOSSES:  # the rules cannot see through bent residuals
            return bool((self.curvature(fit.weighted).degree <= 1).all())
        if not self._may_be_convex(objective):
            return False
        is_convex, _, degree = self.curvature(objective)
        if is_convex[0] or not (point and degree[0] == 2):
            return bool(is_convex[0])
        return definite_sign(point.hessian(np.zeros(point.model.rows))) > 0

    def row_curvatures(self, point: Point | None) -> tuple[Mask, Mask]:
        """Mark the convex rows and the concave ones, likewise."""
        convex, concave, degree = (each.copy() for each in self.curvature(self.rows.body))
        for row in np.flatnonzero((degree == 2) & ~convex & ~concave)[:MOST_QUADRATIC_ROWS]:
            if point:
                sign = definite_sign(point.hessian(1.0 * (np.arange(len(degree)) == row), 0.0))
                convex[row], concave[row] = sign > 0, sign < 0
        return convex, concave

    def is_convex(self, point: Point) -> bool:
        """Tell whether every local minimum is global. The point's variables are those not held."""
        has_upper, has_lower = np.isfinite(self.rows.upper), np.isfinite(self.rows.lower)
        if not (
            self._may_be_convex(self.rows.body) and self.is_linear_row[has_upper & has_lower].all()
        ):
            return False
        if not self.has_convex_objective(point):
            return False
        convex, concave = self.row_curvatures(point)
        return bool(convex[has_upper].all() and concave[has_lower].all())


def is_linear(problem: Problem) -> bool:
    """Tell whether it is a linear programme with rows, once any whole variables are held."""
    is_held = problem.lower == problem.upper
    if problem.discrete:
        is_held |= problem.discrete.mask
    if is_held.all() or not problem.constraints.blocks:
        return False
    form = KnownForm(problem, is_held)
    return form.is_linear(problem.objective) and form.is_linear(problem.constraints.rows.body)


def definite_sign(hessian: Matrix) -> int:
    """Return 1 if it is positive semidefinite, -1 if negative, and otherwise 0.

    It is scaled to a unit diagonal first, so that no variable's unit hides its curvature.
    """
    if not matrices.is_finite(hessian):
        return 0
    diagonal, ones = matrices.diagonal(hessian), np.ones(hessian.shape[0])
    sign = -1 if (diagonal < 0).any() else 1
    if (sign * diagonal < 0).any() or matrices.row_maxima(hessian)[diagonal == 0].any():
        return 0
    unit = matrices.scaled(
        hessian, None, np.where(diagonal == 0, 1.0, np.abs(diagonal)) ** -0.5, sign
    )
    shift = (ROUNDING + len(ones) * EPSILON) * ones
    kkt = kkt_for(unit)
    kkt.must_pivot = True
    return sign * (kkt.factor(unit, None, shift, NONE) is Inertia.RIGHT)
