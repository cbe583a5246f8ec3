"""Derivative matrices, dense or sparse, behind the few operations that methods need.

A sum inside a function, as in log(sum(exp(x))), makes the Hessian dense. So a sparse matrix may
have auxiliary variables: extra columns s, each a linear function of x and of earlier ones,
s = S·(x, s). With E the map from x to (x, s), a Jacobian is Ĵ·E and a Hessian Eᵀ·Ĥ·E, and Ĵ and Ĥ
stay sparse.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices, add_up


class Auxiliaries(NamedTuple):
    """S as (auxiliary, column, value) triplets, in levels that each need only the earlier ones."""

    size: int
    levels: list[tuple[Indices, Indices, Array]]

    def extend(self, vector: Array) -> Array:
        """E·vector"""
        if not self.size:
            return vector
        extended = np.concatenate([vector, np.zeros(self.size)])
        for auxiliaries, columns, values in self.levels:
            extended[len(vector) :] += add_up(auxiliaries, values * extended[columns], self.size)
        return extended

    def contract(self, extended: Array) -> Array:
        """Eᵀ·extended"""
        n = len(extended) - self.size
        for auxiliaries, columns, values in reversed(self.levels):
            extended = extended + add_up(columns, values * extended[n + auxiliaries], len(extended))
        return extended[:n]

    def padded(self, scale: Array) -> Array:
        return np.concatenate([scale, np.ones(self.size)])


NO_AUXILIARIES = Auxiliaries(0, [])


@dataclass(frozen=True)
class SparseMatrix:
    rows: Indices
    columns: Indices
    values: Array
    shape: tuple[int, int]  # without the auxiliaries
    auxiliaries: Auxiliaries = NO_AUXILIARIES
    symmetric: bool = False  # then the rows have auxiliaries too
    structures: dict[int, Any] = field(default_factory=dict)  # shared by all of one pattern

    __array_ufunc__ = None  # so that NumPy leaves `vector @ matrix` to us

    def __matmul__(self, vector: Array) -> Array:
        terms = self.values * self.auxiliaries.extend(vector).take(self.columns)
        if self.symmetric:
            return self.auxiliaries.contract(
                add_up(self.rows, terms, self.shape[0] + self.auxiliaries.size)
            )
        return add_up(self.rows, terms, self.shape[0])

    def __rmatmul__(self, vector: Array) -> Array:
        if self.symmetric:
            return self @ vector
        terms = self.values * vector.take(self.rows)
        return self.auxiliaries.contract(
            add_up(self.columns, terms, self.shape[1] + self.auxiliaries.size)
        )

    def __abs__(self) -> SparseMatrix:
        """With auxiliaries, an upper bound."""
        levels = [
            (auxiliaries, columns, np.abs(values))
            for auxiliaries, columns, values in self.auxiliaries.levels
        ]
        return replace(
            self, values=np.abs(self.values), auxiliaries=Auxiliaries(self.auxiliaries.size, levels)
        )


Matrix = Array | SparseMatrix


def scaled(matrix: Matrix, rows: Array | None, columns: Array, factor: float = 1.0) -> Matrix:
    """factor·diag(rows)·matrix·diag(columns). A 0 removes its row or column, whatever it holds.

    `rows` is None for a Hessian, which is scaled by `columns` on both sides.
    """
    rows = columns if rows is None else rows
    if not isinstance(matrix, SparseMatrix):
        return _times(matrix, factor * rows[:, None] * columns)
    auxiliaries, columns = matrix.auxiliaries, matrix.auxiliaries.padded(columns)
    rows = columns if matrix.symmetric else rows
    values = _times(matrix.values, (factor * rows).take(matrix.rows) * columns.take(matrix.columns))
    levels = [
        (auxiliary, column, _times(value, columns[column]))
        for auxiliary, column, value in auxiliaries.levels
    ]
    return replace(matrix, values=values, auxiliaries=Auxiliaries(auxiliaries.size, levels))


def _times(values: Array, factors: Array) -> Array:
    return np.multiply(values, factors, out=factors, where=factors != 0)


def dense(matrix: Matrix) -> Array:
    if not isinstance(matrix, SparseMatrix):
        return matrix
    (m, n), auxiliaries = matrix.shape, matrix.auxiliaries
    if not auxiliaries.size:
        return add_up(matrix.rows * np.int64(n) + matrix.columns, matrix.values, m * n).reshape(
            m, n
        )
    from scipy import sparse

    def compressed(rows: Indices, columns: Indices, values: Array, height: int) -> Any:
        return sparse.csr_array((values, (rows, columns)), shape=(height, n + auxiliaries.size))

    extension = np.eye(n + auxiliaries.size, n)
    for level in auxiliaries.levels:
        extension[n:] += compressed(*level, auxiliaries.size) @ extension
    height = m + auxiliaries.size * matrix.symmetric
    product = compressed(matrix.rows, matrix.columns, matrix.values, height) @ extension
    return np.asarray(extension.T @ product if matrix.symmetric else product)


def block(jacobian: Matrix, rows: Indices, columns: Indices) -> Array:
    """A few rows and columns, dense."""
    if not isinstance(jacobian, SparseMatrix):
        return np.asarray(jacobian[np.ix_(rows, columns)])
    every = np.arange(jacobian.shape[0])
    chosen = [(1.0 * (every == row) @ jacobian)[columns] for row in rows]
    return np.reshape(chosen, (len(rows), len(columns)))


def absolute(matrix: Matrix) -> Matrix:
    """Return `abs(matrix)`, whose type a checker cannot infer for the union."""
    return matrix.__abs__()


def is_finite(matrix: Matrix) -> bool:
    if not isinstance(matrix, SparseMatrix):
        return bool(np.isfinite(matrix).all())
    parts = [matrix.values, *(values for _, _, values in matrix.auxiliaries.levels)]
    return all(np.isfinite(values).all() for values in parts)


def finite_part(matrix: Matrix) -> Matrix:
    """With 0 for what is not finite, such as the curvature of x^1.5 at 0."""
    if is_finite(matrix):
        return matrix
    if not isinstance(matrix, SparseMatrix):
        return np.where(np.isfinite(matrix), matrix, 0.0)
    levels = [
        (auxiliary, column, dense(finite_part(values)))
        for auxiliary, column, values in matrix.auxiliaries.levels
    ]
    auxiliaries = Auxiliaries(matrix.auxiliaries.size, levels)
    return replace(matrix, values=dense(finite_part(matrix.values)), auxiliaries=auxiliaries)


def diagonal(hessian: Matrix) -> Array:
    """Through auxiliaries, the sizes of the terms stand in for the terms."""
    if not isinstance(hessian, SparseMatrix):
        return np.diag(hessian)
    on = hessian.rows == hessian.columns
    own = add_up(hessian.rows[on], hessian.values[on], hessian.shape[0] + hessian.auxiliaries.size)
    return _squared(hessian.auxiliaries).contract(own)


def diagonal_places(column_starts: Indices) -> Indices:
    """Among the entries of an upper triangle with sorted, compressed columns and a whole diagonal.

    Each column then ends with its diagonal entry.
    """
    return column_starts[1:] - 1


def _squared(auxiliaries: Auxiliaries) -> Auxiliaries:
    return Auxiliaries(
        auxiliaries.size,
        [(auxiliary, column, values**2) for auxiliary, column, values in auxiliaries.levels],
    )


def row_norms(jacobian: Matrix) -> Array:
    if not isinstance(jacobian, SparseMatrix):
        return np.asarray(np.einsum("ij,ij->i", jacobian, jacobian) ** 0.5)
    squares = replace(
        jacobian, values=jacobian.values**2, auxiliaries=_squared(jacobian.auxiliaries)
    )
    return np.sqrt(squares @ np.ones(jacobian.shape[1]))


def column_norms(jacobian: Matrix) -> Array:
    if not isinstance(jacobian, SparseMatrix):
        return row_norms(jacobian.T)
    squares = replace(
        jacobian, values=jacobian.values**2, auxiliaries=_squared(jacobian.auxiliaries)
    )
    return np.sqrt(np.ones(jacobian.shape[0]) @ squares)


def row_maxima(matrix: Matrix) -> Array:
    """The largest entry of each row in size; an auxiliary counts with the largest of its own."""
    if not isinstance(matrix, SparseMatrix):
        return np.asarray(np.abs(matrix).max(axis=1, initial=0))
    n, reach = (
        matrix.shape[1],
        np.append(np.ones(matrix.shape[1]), np.zeros(matrix.auxiliaries.size)),
    )
    for auxiliaries, columns, values in matrix.auxiliaries.levels:
        np.maximum.at(reach, n + auxiliaries, np.abs(values) * reach[columns])
    maxima = np.zeros(matrix.shape[0] + matrix.auxiliaries.size)
    np.maximum.at(maxima, matrix.rows, np.abs(matrix.values) * reach[matrix.columns])
    return maxima[: matrix.shape[0]]


def lone_entries(jacobian: Matrix) -> tuple[Indices, Indices, Array]:
    """The rows, columns and values of the entries that have a row to themselves."""
    if isinstance(jacobian, SparseMatrix):
        rows, columns, values = jacobian.rows, jacobian.columns, jacobian.values
    else:
        rows, columns = np.nonzero(jacobian)
        values = jacobian[rows, columns]
    is_lone = (np.bincount(rows)[rows] == 1) & (columns < jacobian.shape[1]) & (values != 0)
    return rows[is_lone], columns[is_lone], values[is_lone]


def zero_hessian(jacobian: Matrix, structures: dict[int, Any]) -> SparseMatrix:
    """An empty Hessian to go with this sparse Jacobian in a KKT system."""
    assert isinstance(jacobian, SparseMatrix)
    n, nothing = jacobian.shape[1], np.empty(0, int)
    return SparseMatrix(
        nothing, nothing, np.empty(0), (n, n), jacobian.auxiliaries, True, structures
    )


def times_columns(jacobian: Matrix, columns: Array) -> Array:
    if not isinstance(jacobian, SparseMatrix):
        return np.asarray(jacobian @ columns)
    return np.array([jacobian @ column for column in columns.T]).reshape(-1, jacobian.shape[0]).T


def gram(jacobian: Matrix, weights: Array) -> Matrix:
    """Jᵀ·diag(weights)·J"""
    if not isinstance(jacobian, SparseMatrix):
        return np.asarray(jacobian.T @ (weights[:, None] * jacobian))
    from scipy import sparse

    (m, n), auxiliaries = jacobian.shape, jacobian.auxiliaries
    own = sparse.csr_array(
        (jacobian.values, (jacobian.rows, jacobian.columns)), shape=(m, n + auxiliaries.size)
    )
    product = (own.T @ (sparse.diags_array(weights) @ own)).tocoo()
    rows, columns = product.row.astype(int), product.col.astype(int)
    return SparseMatrix(rows, columns, product.data, (n, n), auxiliaries, symmetric=True)
