"""Variances of a large sparse estimate, from the diagonal of the inverse KKT matrix."""

from __future__ import annotations

import copy

import numpy as np

from qnopt.arrays import Array, Mask
from qnopt.numerics import matrices
from qnopt.numerics.kkt.sparse import SparseKkt
from qnopt.numerics.matrices import Matrix
from qnopt.verdict.active_system import ActiveSystem
from qnopt.verdict.measures import Measures

SHIFT = 1e-12  # of a unit diagonal; a direction with less information is undetermined
MOST_GRADIENTS = 1000  # each takes a solve


class SparseCovariance:
    def __init__(self, measures: Measures, information: Matrix) -> None:
        point, active, n = measures.point, measures.active, measures.point.model.size
        self.held, rows = np.split(active.touching, [n])
        diagonal = np.abs(matrices.diagonal(information))
        self.unit = np.where(diagonal > 0, diagonal, 1 / measures.sizes.typical**2)
        self.system, self.variance = ActiveSystem(point, information, self.unit), 1.0
        shift = self.system.factor(active._replace(bounds=self.held, rows=rows), least=SHIFT)
        assert isinstance(self.system.kkt, SparseKkt)
        self.variances = self.system.kkt.inverse_diagonal()[:n] * self.system.free**2
        # Inverse iteration: only directions whose curvature is the shift alone survive it.
        self.null_directions = np.random.default_rng(0).normal(size=n) / np.sqrt(self.unit)
        for _ in range(4):
            self.null_directions = shift * self.system.step(self.unit * self.null_directions)
        unseen = round(float(np.nansum(self.variances * self.unit)) * shift)
        self.rank = int(n - self.held.sum() - rows.sum()) - unseen

    def times(self, variance: float) -> SparseCovariance:
        result = copy.copy(self)
        result.variance = self.variance * variance
        return result

    def errors(self, gradients: Matrix | None = None) -> tuple[Array, Mask]:
        """As Covariance.errors."""
        if gradients is None:
            variances = np.where(self.held, np.nan, self.variances)
            undetermined = np.abs(self.null_directions) * np.sqrt(self.unit) > 1e-6
        else:
            count = gradients.shape[0]
            variances = np.full(count, np.nan)
            for k in range(count if count <= MOST_GRADIENTS else 0):
                row = 1.0 * (np.arange(count) == k) @ gradients
                variances[k] = row @ self.system.step(row)
            sizes = abs(gradients) @ np.sqrt(1 / self.unit)
            undetermined = np.abs(gradients @ self.null_directions) > 1e-6 * sizes
        errors = np.sqrt(np.maximum(variances, 0) * self.variance)
        return np.where(undetermined, np.nan, errors), undetermined
