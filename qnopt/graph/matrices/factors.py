"""One factorisation of a square matrix, for all the solves that its derivatives need."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qnopt.arrays import EPSILON, Array, Indices, add_up

MOST_INVERTED = 200  # rows; up to here NumPy serves, and SciPy need not be imported
SPARSE = 0.05  # of the entries
SINGULAR = 0.1 / EPSILON  # a condition number at which no digit of a solution is left


class Pattern(NamedTuple):
    """The entries of a matrix that may be other than 0, row by row."""

    order: int
    rows: Indices
    columns: Indices

    def dense(self, entries: Array) -> Array:
        """Return the matrix, or a stack of them if `entries` has a column for each."""
        matrix = np.zeros((*entries.shape[1:], self.order, self.order))
        matrix[..., self.rows, self.columns] = entries.T
        return matrix

    def times(self, entries: Array, vectors: Array, transposed: bool = False) -> Array:
        """Multiply the matrix of each column of `entries` by the columns of `vectors`.

        The axes of the result are the row, the vector and the matrix.
        """
        if len(self.rows) > SPARSE * self.order**2:
            matrices = self.dense(entries)
            return np.moveaxis((matrices.mT if transposed else matrices) @ vectors, 0, -1)
        from scipy.sparse import csr_array

        to, read = (self.columns, self.rows) if transposed else (self.rows, self.columns)
        places, shape = (to, np.arange(len(to))), (self.order, len(to))
        return np.stack([csr_array((v[read], places), shape) @ entries for v in vectors.T], axis=1)


class ScaledLu:
    """LU with rows and columns scaled to sums near 1. Raises LinAlgError if singular."""

    def __init__(self, pattern: Pattern, entries: Array) -> None:
        self.pattern, self.entries, (order, rows, columns) = pattern, entries, pattern
        self._of_rows = _reciprocal_sums(rows, entries, order)
        self._of_columns = _reciprocal_sums(columns, entries * self._of_rows[rows], order)
        scaled = entries * self._of_rows[rows] * self._of_columns[columns]
        self._solved: Callable[[Array, bool], Array]
        if order <= MOST_INVERTED:
            self._scaled = pattern.dense(scaled)
            self._inverse = np.linalg.inv(self._scaled)
            # The diagonal of |A⁻¹|·|A| does not change with the unit of any row or column.
            condition = np.abs(self._inverse * self._scaled.T).sum(axis=1).max()
        else:
            self._pivots, self._swaps = self._decomposed(scaled)
            condition = order / np.abs(self._pivots).min()
        if not condition < SINGULAR:
            raise np.linalg.LinAlgError

    def _decomposed(self, scaled: Array) -> tuple[Array, int]:
        """Factor a large matrix. Return its pivots, and the number of exchanges."""
        order, rows, columns = self.pattern
        if len(rows) > SPARSE * order**2:
            from scipy.linalg.lapack import dgetrf, dgetrs

            lu, exchanges, _ = dgetrf(self.pattern.dense(scaled))
            self._solved = lambda b, transposed: dgetrs(lu, exchanges, b, int(transposed))[0]
            return np.diag(lu), int((exchanges != np.arange(order)).sum())
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        try:
            factors = splu(csc_array((scaled, (rows, columns)), (order, order)))
        except RuntimeError:
            raise np.linalg.LinAlgError from None
        self._solved = lambda b, transposed: factors.solve(b, "T" if transposed else "N")
        return factors.U.diagonal(), _exchanges(factors.perm_r) + _exchanges(factors.perm_c)

    def solve(self, right: Array, transposed: bool = False) -> Array:
        """Solve for each entry of the further axes of the right side."""
        first, last = (self._of_columns, self._of_rows)[:: 1 if transposed else -1]
        scaled = first[:, None] * right.reshape(len(right), -1)
        if self.pattern.order > MOST_INVERTED:
            found = self._solved(scaled, transposed)
        else:  # one step of refinement makes an inverse as good as a solve
            inverse, matrix = (
                each.T if transposed else each for each in (self._inverse, self._scaled)
            )
            found = inverse @ scaled
            found += inverse @ (scaled - matrix @ found)
        return np.reshape(last[:, None] * found, right.shape)

    @cached_property
    def inverse(self) -> Array:
        return self.solve(np.eye(self.pattern.order))

    def magnified(self, errors: Array) -> Array:
        """Return the size of a solution's errors, given that of its right side's."""
        if self.pattern.order > MOST_INVERTED:
            return np.abs(self.solve(errors))
        return np.asarray(np.abs(self.inverse) @ errors)

    def log_determinant(self) -> float:
        """NaN if the determinant is negative."""
        if self.pattern.order > MOST_INVERTED:
            sign = (-1) ** (self._swaps + int((self._pivots < 0).sum()))
            size = np.log(np.abs(self._pivots)).sum()
        else:
            sign, size = np.linalg.slogdet(self._scaled)
        return (
            float(size - np.log(self._of_rows).sum() - np.log(self._of_columns).sum())
            if sign > 0
            else np.nan
        )


def _reciprocal_sums(index: Indices, entries: Array, order: int) -> Array:
    """Return the powers of 2 that bring each row's or column's sum of sizes near 1."""
    return np.asarray(np.ldexp(1.0, -np.frexp(add_up(index, np.abs(entries), order))[1]))


def _exchanges(permutation: Indices) -> int:
    order, count = permutation.tolist(), 0
    for k in range(len(order)):
        while (target := order[k]) != k:
            order[k], order[target], count = order[target], target, count + 1
    return count
