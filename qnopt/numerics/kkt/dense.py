"""The KKT system of system.py for dense matrices."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Array
from qnopt.budget import check_time
from qnopt.numerics.kkt.system import Inertia, Solved
from qnopt.numerics.matrices import Matrix, dense

# After equilibration the entries are about 1, so smaller pivots are rounding error.
LEAST_PIVOT, LEAST_CHOLESKY_PIVOT = 1e-14, 2e-8  # Cholesky's are square roots
RUIZ_PASSES = 3  # each about halves the logarithm of the imbalance
LAPACK_BLOCK = 64  # columns of workspace; with too few, dsytrf runs its slow unblocked code
MOST_WITHOUT_SCIPY = 200  # unknowns: NumPy has no triangular solve, and its LU costs O(n³)


class DenseKkt:
    """Bunch and Kaufman's LDLᵀ. With no rows, NumPy's Cholesky spares the import of SciPy."""

    is_accurate = must_pivot = True

    def factor(self, hessian: Matrix, jacobian: Matrix | None, p: Array, q: Array) -> Inertia:
        check_time()
        n, m = len(p), len(q)
        matrix = np.zeros((n + m, n + m))
        matrix[:n, :n] = dense(hessian)
        if jacobian is not None:
            matrix[n:, :n] = dense(jacobian)
            matrix[:n, n:] = matrix[n:, :n].T
        matrix[np.diag_indices(n + m)] += np.concatenate([p, -q])
        self.scale = equilibration(matrix)
        self.matrix = matrix * self.scale * self.scale[:, None]
        if not np.isfinite(self.matrix).all():
            return Inertia.NOT_CONVEX
        return self._indefinite(m) if m else self._definite()

    def _definite(self) -> Inertia:
        try:
            self.factors = np.linalg.cholesky(self.matrix)
        except np.linalg.LinAlgError:
            return Inertia.NOT_CONVEX
        return (
            Inertia.RIGHT
            if np.diag(self.factors).min(initial=1) > LEAST_CHOLESKY_PIVOT
            else Inertia.NOT_CONVEX
        )

    def _indefinite(self, m: int) -> Inertia:
        from scipy.linalg import lapack

        self.factors, self.pivots, _ = lapack.dsytrf(
            self.matrix, lower=1, lwork=LAPACK_BLOCK * len(self.matrix)
        )
        single = np.diag(self.factors)[self.pivots > 0]
        negative = negative_pivots(self.factors, self.pivots)
        if negative < m or (np.abs(single) < LEAST_PIVOT).any():
            return Inertia.SINGULAR
        return Inertia.RIGHT if negative == m else Inertia.NOT_CONVEX

    def solve(self, a: Array, b: Array) -> Solved:
        right = np.concatenate([a, b]) * self.scale
        if len(b):
            from scipy.linalg import lapack

            solution = lapack.dsytrs(self.factors, self.pivots, right, lower=1)[0]
            residual = right - self.matrix @ solution
            solution += lapack.dsytrs(self.factors, self.pivots, residual, lower=1)[0]
        elif len(a) > MOST_WITHOUT_SCIPY:
            from scipy.linalg import cho_solve

            solution = cho_solve((self.factors, True), right, check_finite=False)
        else:
            solution = np.linalg.solve(self.factors.T, np.linalg.solve(self.factors, right))
        return Solved(*np.split(solution * self.scale, [len(a)]))


def negative_pivots(factors: Array, pivots: Array) -> int:
    """A 2 by 2 pivot, marked by two negative entries, has one eigenvalue of each sign."""
    return int((np.diag(factors)[pivots > 0] < 0).sum() + (pivots < 0).sum() // 2)


def equilibration(matrix: Array, passes: int = RUIZ_PASSES) -> Array:
    """Ruiz's scaling, which brings the largest entry of each row and column near 1."""
    scale, sizes = np.ones(len(matrix)), np.abs(matrix)
    for _ in range(passes):
        peaks = (sizes * scale).max(axis=1, initial=0) * scale
        scale /= np.sqrt(np.where(peaks > 0, peaks, 1.0))
    return scale
