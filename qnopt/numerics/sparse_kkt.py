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

from qnopt.arrays import Array, Indices, add_up, distinct, largest, narrow
from qnopt.numerics.kkt import Inertia, Solved
from qnopt.numerics.matrices import Matrix, SparseMatrix

REGULARISATION = 1e-11  # after equilibration; smaller loses more to cancellation than it gains
EXACT, GOOD_ENOUGH = 1e-12, 1e-8  # backward errors
MOST_REFINEMENTS = 12


class Structure:
    """The upper triangle's pattern, with qdldl's ordering and symbolic factorisation of it.

    It is made once for a model, and holds the numeric factors of whichever system came last.
    """

    def __init__(self, hessian: SparseMatrix, jacobian: SparseMatrix | None) -> None:
        n, k = hessian.shape[0], hessian.hubs.size
        self.size = size = n + 2 * k + (jacobian.shape[0] if jacobian else 0)
        self.in_upper = hessian.rows <= hessian.columns
        every, hubs = np.arange(size), np.arange(k)
        pairs: list[tuple[Indices, Indices]] = [
            (every, every),
            (hessian.rows[self.in_upper], hessian.columns[self.in_upper]),
            (n + hubs, size - k + hubs),
            *((columns, size - k + hub) for hub, columns, _ in hessian.hubs.levels),
            *([(jacobian.columns, n + k + jacobian.rows)] if jacobian else []),
        ]
        keys, self.target = distinct(np.concatenate([j * np.int64(size) + i for i, j in pairs]))
        self.rows = narrow(keys % size)
        self.starts = np.searchsorted(keys, np.arange(size + 1) * size).astype(self.rows.dtype)
        self.on_diagonal = self.starts[1:] - 1
        self.solver: Any = None
        self.factored: Array | None = None  # the values that the solver holds

    @staticmethod
    def of(hessian: SparseMatrix, jacobian: SparseMatrix | None) -> Structure:
        key = id(jacobian.rows) if jacobian else 0
        if key not in hessian.structures:
            hessian.structures[key] = Structure(hessian, jacobian), jacobian and jacobian.rows
        structure: Structure = hessian.structures[key][0]
        return structure

    def matrix(self, values: Array) -> Any:
        return sparse.csc_matrix((values, self.rows, self.starts), shape=(self.size, self.size))

    def equilibrate(self, values: Array) -> Array:
        """Ruiz's scaling, in place."""
        scale = np.ones(self.size)
        for _ in range(2):
            sizes = np.abs(values)
            peaks = np.maximum.reduceat(sizes, self.starts[:-1])
            np.maximum.at(peaks, self.rows, sizes)
            factor = 1 / np.sqrt(np.where(peaks > 0, peaks, 1.0))
            values *= factor[self.rows]
            values *= np.repeat(factor, np.diff(self.starts))
            scale *= factor
        return scale


class SparseKkt:
    def factor(self, hessian: Matrix, jacobian: Matrix | None, p: Array, q: Array) -> Inertia:
        assert isinstance(hessian, SparseMatrix)
        jacobian = jacobian if isinstance(jacobian, SparseMatrix) and len(q) else None
        self.structure = structure = Structure.of(hessian, jacobian)
        self.hubs = k = hessian.hubs.size
        self.primal = len(p) + k
        parts = [p, np.zeros(k), -q, np.zeros(k), hessian.values[structure.in_upper], -np.ones(k)]
        parts += [values for _, _, values in hessian.hubs.levels]
        parts += [jacobian.values] if jacobian else []
        self.values = add_up(structure.target, np.concatenate(parts), len(structure.rows))
        if not np.isfinite(self.values).all():
            return Inertia.NOT_CONVEX
        self.scale = structure.equilibrate(self.values)
        self.pivoting: Any = None
        try:
            pivots = self.solver.factors()[1]  # `update` is silent on a zero pivot; D shows it
        except (RuntimeError, ValueError):
            return Inertia.SINGULAR
        surplus = int((pivots < 0).sum()) - (structure.size - self.primal)
        if surplus < 0 or not (pivots.all() and np.isfinite(pivots).all()):
            return Inertia.SINGULAR
        return Inertia.NOT_CONVEX if surplus else Inertia.RIGHT

    @property
    def solver(self) -> Any:
        """qdldl's factors of this system, made again if another has used the structure since."""
        structure = self.structure
        if structure.factored is not self.values:
            small = np.full(structure.size, -REGULARISATION)
            small[: self.primal] *= -1 if structure.size > self.primal else -1e-3
            shifted, structure.factored = self.values.copy(), None
            shifted[structure.on_diagonal] += small
            if structure.solver is None:
                structure.solver = qdldl.Solver(structure.matrix(shifted), upper=True)
            else:
                structure.solver.update(structure.matrix(shifted), upper=True)
            structure.factored = self.values
        return structure.solver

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
        solution, upper = best, self.structure.matrix(self.values)
        diagonal = self.values[self.structure.on_diagonal]
        for _ in range(MOST_REFINEMENTS):
            residual = right - (upper @ solution + upper.T @ solution - diagonal * solution)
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
            upper = self.structure.matrix(self.values)
            whole = upper + sparse.triu(upper, 1).T
            try:
                self.pivoting = splu(whole.tocsc(), permc_spec="COLAMD").solve
            except (RuntimeError, MemoryError):  # singular: the regularised solution must do
                self.pivoting = False
        return self.pivoting or None
