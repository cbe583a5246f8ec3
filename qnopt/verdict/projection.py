"""Least-squares problems with some rows of a Jacobian, dense or sparse."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import Array, Mask
from qnopt.numerics import matrices
from qnopt.numerics.kkt.factoring import kkt_for
from qnopt.numerics.kkt.system import Inertia
from qnopt.numerics.matrices import SparseMatrix
from qnopt.numerics.oda import Decomposition

if TYPE_CHECKING:
    from qnopt.model.model import Point

LOST = 1e-4  # of a weight between 1 and 2
RECOVERIES = 3  # one solve leaves some of a long chain's slowest modes, which are not dependent


class Projector:
    """Lengths are measured in units of `metric`; a variable whose metric is 0 does not move."""

    def __init__(self, point: Point, rows: Mask, metric: Array) -> None:
        self.rows, self.metric, self.oda = rows, metric, None
        jacobian = matrices.scaled(point.jacobian, 1.0 * rows, metric)
        if not isinstance(jacobian, SparseMatrix):
            self.oda = Decomposition(jacobian[rows])
            return
        lengths = matrices.row_norms(jacobian)
        self.weights = np.where(lengths > 0, 1 / lengths, 0.0)
        ones, zero = np.ones(len(metric)), matrices.scaled(point.zero_hessian(), None, metric)
        jacobian = matrices.scaled(jacobian, self.weights, ones)
        self.kkt = kkt_for(jacobian, is_exacting=False, may_depend=True)
        for softness in (1e-18, 1e-8, 1e-4):
            q = np.where(lengths > 0, softness, 1.0)
            if self.kkt.factor(zero, jacobian, ones, q) is Inertia.RIGHT:
                break

    def multipliers(self, gradient: Array) -> Array:
        """The y that brings gradient + Jᵀy closest to 0."""
        y = np.zeros(len(self.rows))
        if self.oda is None:
            return self.kkt.solve(-gradient * self.metric, y).multipliers * self.weights
        y[self.rows] = self.oda.multipliers(gradient * self.metric)
        return y

    def step(self, residual: Array) -> Array:
        """The shortest d with J·d = -residual."""
        if self.oda is None:
            return self.kkt.solve(0 * self.metric, -residual * self.weights).step * self.metric
        return self.oda.normal_step(residual[self.rows]) * self.metric


def dependent_rows(point: Point, rows: Mask, metric: Array) -> Mask:
    """The rows that some combination of the others equals.

    A random y is recovered from Jᵀy, except for its part that Jᵀ maps to 0.
    """
    jacobian = point.jacobian
    lengths = matrices.row_norms(matrices.scaled(jacobian, 1.0 * rows, metric))
    y = np.random.default_rng(0).uniform(1, 2, len(rows)) * np.where(lengths > 0, 1 / lengths, 0.0)
    projector = Projector(point, rows, metric)
    for _ in range(RECOVERIES):
        y += projector.multipliers(y @ jacobian)
        if not (is_lost := np.abs(y) * lengths > LOST).any():
            break
    return np.asarray(rows & (is_lost | (lengths == 0)))
