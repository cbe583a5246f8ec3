"""Sparse LDLᵀ factors of matrices that share one pattern, which is ordered and analysed once.

Neither library searches for pivots here, so the caller must regularise and check residuals.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import qdldl
from scipy import sparse

from qnopt import machine
from qnopt.arrays import Array

# Dense fronts pay from 40 operations for each entry of L, which is CHOLMOD's rule. Below 10⁸ in
# all, a factorisation takes under 0.05 s either way.
OPERATIONS_PER_ENTRY, LEAST_OPERATIONS = 40, 1e8


class Ldl:
    """It begins by columns, and changes to fronts if that first L turns out to be heavy.

    An analysis beforehand would cost a thin problem as much as five factorisations.
    """

    def __init__(self) -> None:
        self.factors: ByColumns | ByFronts = ByColumns()
        self.is_regular = False

    def factor(self, upper: Any) -> int | None:
        """The number of negative eigenvalues, or None if a pivot is 0.

        `upper` is the matrix's upper triangle, in compressed columns.
        """
        if isinstance(self.factors, ByColumns) and self.factors.is_heavy:
            self.factors = ByFronts(upper, self.factors.counts)
        negative = self.factors.factor(upper)
        self.is_regular = negative is not None
        return negative

    def solve(self, right: Array) -> Array:
        """NaN if the last factorisation met a zero pivot."""
        return np.asarray(self.factors.solver.solve(right)) if self.is_regular else np.nan * right


class ByColumns:
    """qdldl, an entry at a time: the quickest where L stays thin, as for a chain."""

    def __init__(self) -> None:
        self.solver: Any = None
        self.counts = np.empty(0)  # of the entries in each column of L

    def factor(self, upper: Any) -> int | None:
        try:
            if self.solver is None:
                self.solver = qdldl.Solver(upper, upper=True)
            else:
                self.solver.update(upper, upper=True)
        except (RuntimeError, ValueError):
            return None
        lower, pivots, _ = self._factors()
        self.counts = np.diff(lower.indptr).astype(float)
        is_regular = pivots.all() and np.isfinite(pivots).all()  # `update` does not tell
        return int((pivots < 0).sum()) if is_regular else None

    @property
    def is_heavy(self) -> bool:
        operations, entries = self.counts @ self.counts, self.counts.sum()
        return bool(operations >= max(LEAST_OPERATIONS, OPERATIONS_PER_ENTRY * entries))

    def _factors(self) -> tuple[Any, Array, Array]:
        try:
            lower, pivots, order = self.solver.factors()
        except RuntimeError:  # pybind11's way to say that the copy of L does not fit
            raise MemoryError from None
        return lower, pivots, order

    def inverse_diagonal(self) -> Array:
        """By Takahashi's recurrence, which needs the inverse Z only on the pattern of L."""
        lower, pivots, order = self._factors()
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
        return result


class ByFronts:
    """feral, multifrontal: its dense kernels are several times quicker on grids."""

    def __init__(self, upper: Any, counts: Array) -> None:
        places = np.arange(upper.nnz)
        lower = sparse.csr_matrix((places, upper.indices, upper.indptr), upper.shape).tocsc()
        self.order, self.pattern = lower.data, (lower.indptr, lower.indices)
        # A third or more above the peaks measured on grids, random graphs and full matrices.
        self.bytes = int(25 * counts.sum() + 32 * counts.max() ** 2)
        self.bytes += 100 * upper.nnz + 500 * len(counts)
        self.solver: Any = None

    def factor(self, upper: Any) -> int | None:
        import feral

        starts, rows = (each.astype(np.int64) for each in self.pattern)
        matrix = feral.CscMatrix(upper.shape[0], starts, rows, upper.data[self.order])
        if self.solver is None:
            _reserve(self.bytes)
            # Delayed pivots would make its memory unforeseeable, and its threads survive no fork.
            self.solver = feral.Solver(
                ordering="amf", scaling="none", static_pivoting=True, parallel=False, fma=True
            )
        try:
            status, inertia = self.solver.factor(matrix)
        except feral.FactorError:
            return None
        is_regular = status == feral.FactorStatus.SUCCESS and not inertia.n_zero
        return int(inertia.n_neg) if is_regular else None


def _reserve(needed: int) -> None:
    """Out of memory, feral aborts the process. Asking first raises MemoryError instead."""
    if needed > machine.memory():
        raise MemoryError
    np.empty(needed, np.uint8)
