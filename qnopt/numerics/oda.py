"""The orthogonal decomposition of a step, Δx = v + L·u (Teng and Angeles, 2001)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qnopt.arrays import EPSILON, Array, largest, nearest_solution
from qnopt.blocks import in_blocks
from qnopt.numerics.matrices import row_norms

RANK = 1e-11  # of rows of length 1: a smaller pivot means that a row depends on the others
# Rows of length 1 tie for the first pivot, so rounding would choose it, and with it the basis L.
# Gerschgorin's bound on LᵀHL depends on that basis. So each row is this much shorter than the last.
TIE_BREAK = 64 * EPSILON
CHOLESKY_ROUNDING = 10 * EPSILON  # of the matrix: a smaller shift is lost in the factorisation
TINY = 1e-300  # the shift of a matrix of zeros
BRACKET = 3  # the shift is sought to within this factor, since each trial is a factorisation
FEW_COLUMNS, BLOCK_WIDTH = 64, 4  # QR goes by blocks of rows only while a block stays tall
VERY_TALL = 100_000  # rows, from which the QR takes as long as the model
WELL_CONDITIONED = 1e6  # of ΦᵀΦ, so that its Cholesky factor keeps ten digits


class Decomposition:
    """A Householder QR of Jᵀ with pivoting: Jᵀ = [Y L]·[R; 0], so J·L = 0 and LᵀL = I."""

    def __init__(self, jacobian: Array) -> None:
        count, n = jacobian.shape
        lengths = row_norms(jacobian)
        self.row_scale = (1 - TIE_BREAK * np.arange(count)) / np.where(lengths > 0, lengths, 1.0)
        self.rank, self.order = 0, np.arange(count)
        q, self.r = np.eye(n), np.empty((0, count))
        if count and n:
            from scipy.linalg import qr

            q, r, self.order = qr(jacobian.T * self.row_scale, pivoting=True, check_finite=False)
            self.rank = int((np.abs(np.diag(r)) > RANK).sum())
            self.r = r[: self.rank]
        self.range_space, self.null_space = q[:, : self.rank], q[:, self.rank :]

    def _solve(self, right: Array, transposed: bool) -> Array:
        """With R or Rᵀ; in the least-squares sense where rows are dependent."""
        if not self.rank:
            return np.zeros(0 if transposed else len(self.order))
        if self.rank < len(self.order):
            return nearest_solution(self.r.T if transposed else self.r, right, EPSILON)
        from scipy.linalg import solve_triangular

        return np.asarray(
            solve_triangular(self.r, right, trans=int(transposed), check_finite=False)
        )

    def normal_step(self, residual: Array) -> Array:
        """v, the minimum-norm solution of J·v = -residual."""
        return -self.range_space @ self._solve((residual * self.row_scale)[self.order], True)

    def multipliers(self, gradient: Array) -> Array:
        """The y that brings gradient + Jᵀy closest to 0."""
        y = np.empty(len(self.order))
        y[self.order] = -self._solve(gradient @ self.range_space, False)
        return y * self.row_scale


def gerschgorin_shift(hessian: Array, margin: float) -> float:
    """μ = -(1 + Δ)·b, where b is Gerschgorin's lower bound on the eigenvalues, if b < 0."""
    diagonal = np.diag(hessian)
    bound = (diagonal - (np.abs(hessian).sum(axis=1) - np.abs(diagonal))).min(initial=0)
    return float(-(1 + margin) * bound) + 0.0


def is_positive_definite(matrix: Array) -> bool:
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrix)).all())
    except np.linalg.LinAlgError:
        return False


def solve_definite(matrix: Array, right: Array) -> Array:
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:  # so nearly singular that LU fails where Cholesky did not
        return nearest_solution(matrix, right)


def convexifying_shift(matrix: Array, least: float, margin: float) -> float:
    """0 if Cholesky's factorisation works; else 2 to 6 times the shift that makes it work."""
    if is_positive_definite(matrix):
        return 0.0
    identity, low = np.eye(len(matrix)), max(least, CHOLESKY_ROUNDING * largest(matrix), TINY)
    if is_positive_definite(matrix + low * identity):
        return 2 * low
    cap = high = gerschgorin_shift(matrix, margin) + 2 * low
    while np.inf > high > BRACKET * low:
        middle = low**0.5 * high**0.5  # their product may underflow
        low, high = (
            (low, middle) if is_positive_definite(matrix + middle * identity) else (middle, high)
        )
    return float(min(2 * high, cap))


class Triangle(NamedTuple):
    """‖φ + Φ·d‖² = ‖residual + factor·d‖², with at most n + 1 rows."""

    factor: Array
    residual: Array


def triangle(columns: Sequence[Array] | Array, residuals: Array) -> Triangle:
    """The R of [Φ φ] from Φ's columns, block by block, so that a tall matrix is read only once."""
    count, n = len(residuals), len(columns)
    if count >= VERY_TALL and n < FEW_COLUMNS and (found := _by_cholesky(columns, residuals)):
        return found

    def reduce(rows: slice) -> Array:
        block = np.array([*(column[rows] for column in columns), residuals[rows]])
        return np.asarray(np.linalg.qr(block.T, mode="r"))

    parts = in_blocks(count, reduce, BLOCK_WIDTH) if n < FEW_COLUMNS else [reduce(slice(0, count))]
    r = parts[0] if len(parts) == 1 else np.asarray(np.linalg.qr(np.concatenate(parts), "r"))
    return Triangle(r[:, :n], r[:, n])


def _by_cholesky(columns: Sequence[Array] | Array, residuals: Array) -> Triangle | None:
    """The same from the Gram matrix, in a quarter of the time. None if Φ is ill-conditioned."""

    def products(rows: slice) -> Array:
        block = np.array([*(column[rows] for column in columns), residuals[rows]])
        return np.asarray(block @ block.T)

    gram = np.sum(in_blocks(len(residuals), products, BLOCK_WIDTH), axis=0)
    lengths = np.sqrt(np.diag(gram)[:-1])
    unit = gram[:-1, :-1] / np.outer(lengths, lengths)
    if not np.isfinite(unit.sum() + gram[-1].sum()) or np.linalg.cond(unit) > WELL_CONDITIONED:
        return None
    lower = np.linalg.cholesky(unit)
    explained = np.linalg.solve(lower, gram[:-1, -1] / lengths)
    rest = np.sqrt(max(gram[-1, -1] - explained @ explained, 0.0))
    return Triangle(np.vstack([lower.T * lengths, 0 * lengths]), np.append(explained, rest))


def least_squares(matrix: Array, right: Array) -> Array:
    """By orthogonal factors; of minimum norm where it is not unique."""
    lengths = row_norms(matrix.T)
    if (
        0 < matrix.shape[1] <= len(matrix)
        and lengths.all()
        and np.isfinite(lengths.sum() + right.sum())
    ):
        solution, _, rank, _ = np.linalg.lstsq(matrix / lengths, right)
        if rank == matrix.shape[1]:
            return np.asarray(solution / lengths)
    return nearest_solution(matrix, right)
