"""The KKT system of kkt.py for sparse matrices, with the hubs s as further unknowns:

    ⎡ Ĥ + diag(p, 0)     Ĵᵀ     (S - [0 I])ᵀ ⎤
    ⎢      Ĵ         -diag(q)        0       ⎥
    ⎣  S - [0 I]         0           0       ⎦

qdldl does not pivot. So it gets a slightly regularised matrix, and every solution is refined and
checked against the true one; where that fails, SuperLU solves with pivoting.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import qdldl
from scipy import sparse

from qnopt.arrays import Array, Indices, add_up, largest
from qnopt.numerics.kkt import Inertia, Solved
from qnopt.numerics.matrices import Matrix, SparseMatrix

REGULARISATION = 1e-11  # after equilibration; smaller loses more to cancellation than it gains
EXACT, GOOD_ENOUGH = 1e-14, 1e-9  # backward errors
MOST_REFINEMENTS = 12


class SparseKkt:
    """The pattern, ordering and symbolic factorisation come from the first call to `factor`."""

    def __init__(self) -> None:
        self.solver: Any = None
        self.upper: Any = None

    def factor(self, hessian: Matrix, jacobian: Matrix | None, p: Array, q: Array) -> Inertia:
        assert isinstance(hessian, SparseMatrix)
        self.hubs = k = hessian.hubs.size
        primal = len(p) + k
        diagonal = np.concatenate([p, np.zeros(k), -q, np.zeros(k)])
        if self.upper is None:
            self._analyse(hessian, jacobian, len(diagonal))
        parts = [diagonal, hessian.values[self.in_upper], -np.ones(k)]
        parts += [values for _, _, values in hessian.hubs.levels]
        parts += [jacobian.values] if isinstance(jacobian, SparseMatrix) else []
        values = add_up(self.target, np.concatenate(parts), self.upper.nnz)
        if not np.isfinite(values).all():
            return Inertia.NOT_CONVEX
        self.upper.data[:] = self._equilibrated(values)
        self.diagonal = self.upper.data[self.on_diagonal]
        self.pivoting: Any = None
        shifted = self.upper.copy()
        small = np.where(np.arange(len(diagonal)) < primal, REGULARISATION, -REGULARISATION)
        shifted.data[self.on_diagonal] += small * (1 if len(diagonal) > primal else 1e-3)
        return self._decompose(shifted, len(diagonal) - primal)

    def _analyse(self, hessian: SparseMatrix, jacobian: Matrix | None, size: int) -> None:
        n, k = hessian.shape[0], self.hubs
        self.in_upper = np.flatnonzero(hessian.rows <= hessian.columns)
        every, hubs = np.arange(size), np.arange(k)
        pairs: list[tuple[Indices, Indices]] = [
            (every, every),
            (hessian.rows[self.in_upper], hessian.columns[self.in_upper]),
            (n + hubs, size - k + hubs),
            *((columns, size - k + hub) for hub, columns, _ in hessian.hubs.levels),
        ]
        if isinstance(jacobian, SparseMatrix):
            pairs.append((jacobian.columns, n + k + jacobian.rows))
        keys = np.concatenate([columns * size + rows for rows, columns in pairs])
        keys, self.target = np.unique(keys, return_inverse=True)
        self.columns, self.rows = np.divmod(keys, size)
        starts = np.searchsorted(self.columns, np.arange(size + 1))
        self.upper = sparse.csc_matrix((np.ones(len(keys)), self.rows, starts), shape=(size, size))
        self.on_diagonal = starts[1:] - 1

    def _equilibrated(self, values: Array) -> Array:
        self.scale = np.ones(self.upper.shape[0])
        for _ in range(2):
            sizes = np.abs(values)
            peaks = np.maximum.reduceat(sizes, self.upper.indptr[:-1])
            np.maximum.at(peaks, self.rows, sizes)
            factor = 1 / np.sqrt(np.where(peaks > 0, peaks, 1.0))
            values = values * factor[self.rows] * factor[self.columns]
            self.scale *= factor
        return values

    def _decompose(self, matrix: Any, negatives: int) -> Inertia:
        try:
            if self.solver is None:
                self.solver = qdldl.Solver(matrix, upper=True)
            else:
                self.solver.update(matrix, upper=True)  # silent on a zero pivot, which stays in D
        except (RuntimeError, ValueError):
            return Inertia.SINGULAR
        pivots = self.solver.factors()[1]
        negative = int((pivots < 0).sum())
        if negative < negatives or not (pivots.all() and np.isfinite(pivots).all()):
            return Inertia.SINGULAR
        return Inertia.RIGHT if negative == negatives else Inertia.NOT_CONVEX

    def solve(self, a: Array, b: Array) -> Solved:
        hubs = np.zeros(self.hubs)
        right = np.concatenate([a, hubs, b, hubs]) * self.scale
        solution, error = self._refined(self.solver.solve, right)
        if not error <= GOOD_ENOUGH and (pivoting := self._pivoting()):
            other, other_error = self._refined(pivoting, right)
            solution = solution if error <= other_error else other
        solution = solution * self.scale
        return Solved(solution[: len(a)], solution[len(a) + self.hubs :][: len(b)])

    def inverse_diagonal(self) -> Array:
        """By Takahashi's recurrence, which needs the inverse Z only on the pattern of L."""
        lower, pivots, order = self.solver.factors()
        lower = lower.tocsc()
        lower.sort_indices()
        size, counts, rows = len(pivots), np.diff(lower.indptr), lower.indices.astype(int)
        keys = np.repeat(np.arange(size), counts) * size + rows
        below, diagonal = np.zeros(len(keys) + 1), 1 / pivots
        for j in np.flatnonzero(counts)[::-1]:
            column = slice(lower.indptr[j], lower.indptr[j + 1])
            own, values = rows[column], lower.data[column]
            block = below[
                keys.searchsorted(np.minimum.outer(own, own) * size + np.maximum.outer(own, own))
            ]
            np.fill_diagonal(block, diagonal[own])
            below[column] = -block @ values
            diagonal[j] -= values @ below[column]
        result = np.empty(size)
        result[order] = diagonal
        return np.asarray(result * self.scale**2)

    def _refined(self, solve: Callable[[Array], Array], right: Array) -> tuple[Array, float]:
        best, least = solve(right), np.inf
        solution = best
        for _ in range(MOST_REFINEMENTS):
            residual = right - (
                self.upper @ solution + solution @ self.upper - self.diagonal * solution
            )
            error = largest(residual) / (largest(right) + 1e-3 * largest(solution) or 1.0)
            slow = not error < least / 2
            if error < least:
                best, least = solution, error
            if slow or error <= EXACT:
                break
            solution = solution + solve(residual)
        return best, least

    def _pivoting(self) -> Callable[[Array], Array] | None:
        from scipy.sparse.linalg import splu

        if self.pivoting is None:
            whole = self.upper + sparse.triu(self.upper, 1).T
            try:
                self.pivoting = splu(whole.tocsc(), permc_spec="COLAMD").solve
            except (RuntimeError, MemoryError):  # singular: the regularised solution must do
                self.pivoting = False
        return self.pivoting or None
