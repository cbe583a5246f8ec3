"""The search for negative curvature in the cone that weakly active constraints leave open.

An eigenvector may point out of that cone both ways, and to decide whether H is copositive is
NP-hard. So this is a descent on vᵀHv over the cone's part of a box, from several starts, by
projected gradients on the augmented Lagrangian of the rows. Parts of v that curve upwards die
away and the others grow, so all places of a large problem are searched at once.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qnopt.arrays import Array, largest
from qnopt.numerics import matrices
from qnopt.numerics.matrices import Matrix, SparseMatrix
from qnopt.verdict.active_system import ActiveSystem, stiffness_units
from qnopt.verdict.effort import Effort
from qnopt.verdict.measures import Measures
from qnopt.verdict.quadratic import SOFT, Axis

MOST_STEPS, RANDOM_STARTS = 150, 2
MOMENTUM = 0.8
PENALTY = 2.0  # on rows of length 1, beside a diagonal of 1
DIED_AWAY = 1e-6
PROVED = 1e-6  # of the diagonal: curvature that is clearly positive


class Cone:
    """The directions v are in units that give H a diagonal of 1."""

    def __init__(self, measures: Measures, effort: Effort) -> None:
        assert measures.local
        point, active, strong = measures.point, measures.active, measures.local.strong
        model, self.measures, self.effort = point.model, measures, effort
        hessian = matrices.finite_part(point.hessian(active.y))
        self.stiffness = stiffness_units(point, hessian, measures.sizes.typical)
        self.unit = ~strong.bounds / self.stiffness**0.5
        self.hessian = matrices.scaled(hessian, None, self.unit)
        on_bound, on_row = np.split(active.touching, [model.size])
        is_lower = point.x - model.lower <= model.upper - point.x
        self.inwards = np.where(is_lower, 1.0, -1.0) * on_bound * ~strong.bounds
        self.low = np.where((self.inwards > 0) | strong.bounds, 0.0, -1.0)
        self.high = np.where((self.inwards < 0) | strong.bounds, 0.0, 1.0)
        lengths = matrices.row_norms(matrices.scaled(point.jacobian, 1.0 * on_row, self.unit))
        weights = np.where(lengths > 0, 1 / lengths, 0.0)
        self.normals = matrices.scaled(point.jacobian, weights, self.unit)
        self.least_y = np.where(strong.rows | (active.targets == model.row_lower), -np.inf, 0.0)
        self.most_y = np.where(strong.rows | (active.targets == model.row_upper), np.inf, 0.0)
        # Gershgorin's bound makes each variable's step safe.
        ones = np.ones(model.size)
        of_rows = matrices.absolute(self.normals) @ ones @ matrices.absolute(self.normals)
        self.rates = 1 / np.maximum(matrices.absolute(self.hessian) @ ones + PENALTY * of_rows, 1)

    def is_proved(self) -> bool:
        """Whether H curves upwards even without the couplings that can only add to a rise."""
        point = self.measures.point
        unscaled = matrices.scaled(
            self._helpful_part(), None, np.where(self.unit, 1 / self.unit, 0)
        )
        assert self.measures.local
        system = ActiveSystem(point, unscaled, self.stiffness, self.effort)
        return system.factor(self.measures.local.strong, -PROVED) < 0

    def falling_axes(self) -> Iterator[Axis]:
        for start in self._starts():
            v = self._descended(self.hessian, start)
            if (curvature := float(v @ (self.hessian @ v))) < -SOFT * (v @ v):
                yield Axis(v * self.unit, curvature)

    def _starts(self) -> Iterator[Array]:
        """The first start ignores the entries of H that work against a fall."""
        random = np.random.default_rng(0)
        signs = np.where(self.inwards == 0, random.choice([-1, 1], len(self.unit)), self.inwards)
        helpful = self._helpful_part()
        v = self._descended(helpful, signs)
        yield v / (largest(v) or 1.0)
        yield self._strongest_pair(helpful)
        for _ in range(RANDOM_STARTS):
            yield signs * random.uniform(0, 1, len(signs))

    def _helpful_part(self) -> Matrix:
        """Return H without the positive couplings of variables that can only leave their bounds."""
        h = self.hessian
        if not isinstance(h, SparseMatrix):
            is_against = h * np.outer(self.inwards, self.inwards) > 0
            return np.where(is_against & ~np.eye(len(h), dtype=bool), 0.0, h)
        inwards = np.append(self.inwards, np.zeros(h.auxiliaries.size))
        is_against = (h.values * inwards[h.rows] * inwards[h.columns] > 0) & (h.rows != h.columns)
        return replace(h, values=h.values * ~is_against)

    def _strongest_pair(self, helpful: Matrix) -> Array:
        """Return the variable that the others pull hardest off its bound, and those that pull."""
        pulls = -self.inwards * (helpful @ self.inwards - matrices.diagonal(helpful) * self.inwards)
        v = self.inwards * (np.arange(len(pulls)) == pulls.argmax())
        return np.asarray(np.clip(v - helpful @ v * (v == 0), self.low, self.high))

    def _descended(self, hessian: Matrix, v: Array) -> Array:
        y = np.zeros(len(self.least_y))
        v = before = np.clip(v, self.low, self.high)
        for _ in range(MOST_STEPS):
            self.effort.check_time()
            ahead = v + MOMENTUM * (v - before)
            slopes = hessian @ ahead
            if len(y):
                pull = np.clip(y + PENALTY * (self.normals @ ahead), self.least_y, self.most_y)
                slopes, y = slopes + pull @ self.normals, y + (1 - MOMENTUM) / 2 * (pull - y)
            v, before = np.clip(ahead - self.rates * slopes, self.low, self.high), v
            if largest(v - before) <= DIED_AWAY * largest(v) or largest(v) < DIED_AWAY:
                break
        return v
