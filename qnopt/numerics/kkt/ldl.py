"""LDLᵀ factors of sparse matrices that share one pattern, which is ordered and analysed once."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, Protocol

import numpy as np
import qdldl
from scipy import sparse

from qnopt import machine
from qnopt.arrays import EPSILON, Array
from qnopt.numerics.kkt.dense import LAPACK_BLOCK, negative_pivots
from qnopt.numerics.matrices import diagonal_places

# Dense fronts pay from 40 operations for each entry of L, which is CHOLMOD's rule. Below 10⁸ in
# all, a factorisation takes under 0.05 s either way.
OPERATIONS_PER_ENTRY, LEAST_OPERATIONS = 40, 1e8
SURE_SIGN = 4 * EPSILON  # of the terms that a pivot is made of
PIVOT_THRESHOLD, DOMINANT = 1e-8, 1e4  # feral's default, and far above an equilibrated entry
# Bytes for feral: a third or more above the peaks measured on grids, random graphs and full
# matrices.
PER_FACTOR_ENTRY, PER_FRONT_ENTRY, PER_ENTRY, PER_ROW = 25, 32, 100, 500


class Factors(Protocol):
    def factor(self, upper: Any) -> int | None:
        """The number of negative eigenvalues, or None if a pivot is 0.

        `upper` is the matrix's upper triangle, in compressed columns.
        """

    def solve(self, right: Array) -> Array: ...


class ByColumns:
    """qdldl, with no search for pivots. Where L stays thin it is 5 to 10 times quicker than feral.

    The caller must regularise the matrix and check residuals.
    """

    def __init__(self) -> None:
        self.solver: Any = None
        self.order = np.empty(0, int)  # of elimination
        self.counts = np.empty(0)  # of the entries in each column of L

    def factor(self, upper: Any) -> int | None:
        if self.solver is None:
            self._analyse(upper)
        else:
            self.solver.update(upper, upper=True)  # silent on a zero pivot
        _, pivots, _ = self._factors()
        return int((pivots < 0).sum()) if pivots.all() and np.isfinite(pivots).all() else None

    def _analyse(self, upper: Any) -> None:
        try:
            self.solver = qdldl.Solver(upper, upper=True)
        except RuntimeError:  # a zero pivot, but the ordering is still wanted
            self.solver = qdldl.Solver(_identity_like(upper), upper=True)
            self.solver.update(upper, upper=True)
        lower, _, self.order = self._factors()
        self.counts = np.diff(lower.indptr).astype(float)

    def has_sure_signs(self) -> bool:
        """Whether every pivot, dⱼ = aⱼⱼ - Σₖ lⱼₖ²·dₖ, stands clear of its rounding error."""
        lower, pivots, _ = self._factors()
        np.square(lower.data, out=lower.data)
        return bool((np.abs(pivots) > SURE_SIGN * (lower @ np.abs(pivots))).all())

    def solve(self, right: Array) -> Array:
        return np.asarray(self.solver.solve(right))

    def forget_factors(self) -> None:
        self.solver = None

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
    """feral, multifrontal with threshold pivoting. Its dense kernels also pay where L fills in."""

    def __init__(self, upper: Any, counts: Array) -> None:
        places = np.arange(upper.nnz)
        lower = sparse.csr_matrix((places, upper.indices, upper.indptr), upper.shape).tocsc()
        self.order, self.pattern = lower.data, (lower.indptr, lower.indices)
        self.bytes = int(
            PER_FACTOR_ENTRY * counts.sum() + PER_FRONT_ENTRY * counts.max(initial=0) ** 2
        )
        self.bytes += PER_ENTRY * upper.nnz + PER_ROW * upper.shape[0]
        self.solver: Any = None

    def factor(self, upper: Any) -> int | None:
        import feral

        def converted(matrix: Any) -> Any:
            starts, rows = (each.astype(np.int64) for each in self.pattern)
            return feral.CscMatrix(matrix.shape[0], starts, rows, matrix.data[self.order])

        if self.solver is None:
            _reserve(self.bytes)
            # Its threads survive no fork.
            self.solver = feral.Solver(ordering="amf", scaling="none", parallel=False, fma=True)
            with suppress(feral.FactorError):
                self.solver.factor(converted(_for_analysis(upper)))
        try:
            status, inertia = self.solver.factor(converted(upper))
        except feral.FactorError:
            return None
        is_regular = status == feral.FactorStatus.SUCCESS and not inertia.n_zero
        return int(inertia.n_neg) if is_regular else None

    def solve(self, right: Array) -> Array:
        return np.asarray(self.solver.solve(right))


class Full:
    """LAPACK's Bunch-Kaufman, for a matrix with so many entries that its pattern is no help."""

    def factor(self, upper: Any) -> int | None:
        from scipy.linalg import lapack

        self.factors, self.pivots, zero = lapack.dsytrf(
            upper.T.toarray(order="F"), lower=1, lwork=LAPACK_BLOCK * upper.shape[0], overwrite_a=1
        )
        return None if zero else negative_pivots(self.factors, self.pivots)

    def solve(self, right: Array) -> Array:
        from scipy.linalg import lapack

        return np.asarray(lapack.dsytrs(self.factors, self.pivots, right, lower=1)[0])


def _for_analysis(upper: Any) -> Any:
    """feral's analysis pairs rows for 2 by 2 pivots, by a matching on the first matrix's values.

    That takes seconds where many entries tie, so they are jittered. A pair can also double the
    fill, so a diagonal entry that will do as a pivot is made too large to be paired.
    """
    stand_in, diagonal = upper.copy(), diagonal_places(upper.indptr)
    stand_in.data *= np.random.default_rng(0).uniform(0.5, 1, upper.nnz)
    stand_in.data[diagonal[np.abs(upper.data[diagonal]) > PIVOT_THRESHOLD]] = DOMINANT
    return stand_in


def _identity_like(upper: Any) -> Any:
    identity = upper.copy()
    identity.data[:] = 0
    identity.data[diagonal_places(upper.indptr)] = 1
    return identity


def _reserve(needed: int) -> None:
    """Out of memory, feral aborts the process. Asking first raises MemoryError instead."""
    if needed > machine.memory():
        raise MemoryError
    np.empty(needed, np.uint8)
