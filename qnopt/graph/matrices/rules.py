"""The values and derivatives of solves, determinants and eigenvalues (Giles, 2008).

Each takes the entries `a` of its arguments. `changes` has a column for each change of those.
A constructor raises LinAlgError where the function is undefined.
"""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np

from qnopt.arrays import EPSILON, Array
from qnopt.graph.matrices.factors import Pattern, ScaledLu

ASYMMETRY = 1e-9  # of the diagonal: a greater difference between A and Aᵀ is no rounding
COINCIDENT = 1e3 * EPSILON  # of the largest eigenvalue: so near, two are one


class MatrixRule(Protocol):
    values: Array

    def push(self, changes: Array) -> Array:
        """Return the first-order change of each value."""

    def pull(self, weights: Array) -> Array:
        """Return the gradient of the weighted sum of the values."""

    def bend(self, weights: Array, changes: Array) -> Array:
        """Return the second derivative of that sum along each pair of changes."""

    def error(self, errors: Array) -> Array:
        """Return a bound on the values' errors, given one on those of the entries."""


class LinearSolve:
    """Z = A⁻¹B, where `a` has the entries of A and then B, row by row."""

    FAILURE = "its matrix is singular"

    def __init__(self, pattern: Pattern, a: Array) -> None:
        self.pattern, self.count = pattern, len(pattern.rows)
        self.factors = ScaledLu(pattern, a[: self.count])
        self.solution = self.factors.solve(a[self.count :].reshape(pattern.order, -1))
        self.values = self.solution.ravel()

    def push(self, changes: Array) -> Array:
        of_right = changes[self.count :].reshape(*self.solution.shape, -1)
        residuals = of_right - self.pattern.times(changes[: self.count], self.solution)
        return self.factors.solve(residuals).reshape(len(self.values), -1)

    def _adjoints(self, weights: Array) -> Array:
        return self.factors.solve(weights.reshape(self.solution.shape), transposed=True)

    def pull(self, weights: Array) -> Array:
        adjoints, (_, rows, columns) = self._adjoints(weights), self.pattern
        if self.solution.shape[1] > 1:
            return np.append(-(adjoints @ self.solution.T)[rows, columns], adjoints)
        return np.append(-adjoints[rows] * self.solution[columns], adjoints)

    def bend(self, weights: Array, changes: Array) -> Array:
        pulled = self.pattern.times(changes[: self.count], self._adjoints(weights), transposed=True)
        half = pulled.reshape(len(self.values), -1).T @ self.push(changes)
        return np.asarray(-half - half.T)

    def error(self, errors: Array) -> Array:
        of_matrix = self.pattern.times(errors[: self.count, None], np.abs(self.solution))[..., 0]
        return self.factors.magnified(
            of_matrix + errors[self.count :].reshape(of_matrix.shape)
        ).ravel()


class _Scalar:
    gradient: Array

    def push(self, changes: Array) -> Array:
        return np.asarray(self.gradient[None] @ changes)

    def pull(self, weights: Array) -> Array:
        return np.asarray(weights[0] * self.gradient)

    def error(self, errors: Array) -> Array:
        return np.asarray(np.abs(self.gradient[None]) @ errors)


class LogDeterminant(_Scalar):
    FAILURE = "the determinant is not above 0"

    def __init__(self, pattern: Pattern, a: Array) -> None:
        self.pattern, self.factors = pattern, ScaledLu(pattern, a)
        self.values = np.array([self.factors.log_determinant()])

    @cached_property
    def gradient(self) -> Array:  # type: ignore[override]
        return np.asarray(self.factors.inverse[self.pattern.columns, self.pattern.rows])

    def bend(self, weights: Array, changes: Array) -> Array:
        """−tr(A⁻¹·dA·A⁻¹·dA′), a column at a time to bound the memory."""
        inverse, (_, rows, columns) = self.factors.inverse, self.pattern
        pulled = [
            (inverse @ self.pattern.dense(each) @ inverse)[columns, rows] for each in changes.T
        ]
        return np.asarray(-weights[0] * np.array(pulled) @ changes)


class Determinant(_Scalar):
    """By the singular values, so that a singular matrix has its derivatives too."""

    FAILURE = "the determinant overflows"

    def __init__(self, pattern: Pattern, a: Array) -> None:
        self.pattern, matrix = pattern, pattern.dense(a)
        of_rows = _units(matrix, 1)
        of_columns = _units(matrix / of_rows[:, None], 0)
        left, singular, right = np.linalg.svd(matrix / of_rows[:, None] / of_columns)
        self.left, self.right = left / of_rows[:, None], right.T / of_columns[:, None]
        self.singular = np.maximum(singular, EPSILON**2)
        sign = np.sign(np.linalg.det(left) * np.linalg.det(right))
        self.product = sign * np.exp(np.log([*self.singular, *of_rows, *of_columns]).sum())
        self.values = np.array([np.linalg.det(matrix)])
        adjugate = self.left * (self.product / self.singular) @ self.right.T
        self.gradient = adjugate[pattern.rows, pattern.columns]

    def bend(self, weights: Array, changes: Array) -> Array:
        turned = self.left.T @ self.pattern.dense(changes) @ self.right
        minors = self.product / np.outer(self.singular, self.singular)
        np.fill_diagonal(minors, 0)
        diagonals = np.einsum("pii->pi", turned)
        crossed = (turned * minors).reshape(len(turned), -1) @ turned.mT.reshape(len(turned), -1).T
        return np.asarray(weights[0] * (diagonals @ minors @ diagonals.T - crossed))


def _units(matrix: Array, axis: int) -> Array:
    return np.asarray(np.ldexp(1.0, np.frexp(np.abs(matrix).max(axis=axis))[1]))


class Eigenpairs:
    """K·v = λ·M·v with vᵀMv = 1, where `a` has the entries of K, and of M unless that is I."""

    FAILURE = "its matrices must be symmetric, and the second positive definite"

    def __init__(self, pattern: Pattern, a: Array) -> None:
        self.pattern, self.count = pattern, len(pattern.rows)
        matrices = pattern.dense(a.reshape(-1, self.count).T)
        if not all(map(is_symmetric, matrices)):
            raise np.linalg.LinAlgError
        stiffness, *mass = (matrices + matrices.mT) / 2
        self._matrices = len(matrices)
        whitening = np.linalg.inv(np.linalg.cholesky(mass[0])) if mass else np.eye(pattern.order)
        self.values, vectors = np.linalg.eigh(whitening @ stiffness @ whitening.T)
        self.vectors = whitening.T @ vectors

    @cached_property
    def _products(self) -> Array:
        """The slope of each eigenvalue in each entry of K."""
        return np.asarray((self.vectors[self.pattern.rows] * self.vectors[self.pattern.columns]).T)

    def push(self, changes: Array) -> Array:
        of_stiffness, *of_mass = self._products @ changes.reshape(-1, self.count, changes.shape[1])
        return np.asarray(of_stiffness - self.values[:, None] * sum(of_mass))

    def pull(self, weights: Array) -> Array:
        rows, columns = self.pattern.rows, self.pattern.columns
        factors = [weights, -weights * self.values][: self._matrices]
        return np.ravel([(self.vectors * each @ self.vectors.T)[rows, columns] for each in factors])

    def bend(self, weights: Array, changes: Array) -> Array:
        """Second-order perturbation theory. Eigenvalues that stay equal do not repel each other."""
        total, (of_stiffness, *of_mass) = 0.0, changes.reshape(-1, self.count, changes.shape[1])
        for i in np.flatnonzero(weights).tolist():
            mass = self._couplings(of_mass[0], i) if of_mass else np.zeros(1)
            coupling = self._couplings(of_stiffness, i) - self.values[i] * mass
            gaps = self.values[i] - self.values
            is_apart = np.abs(gaps) > COINCIDENT * np.abs(self.values).max()
            half = coupling[is_apart].T @ (coupling[is_apart] / gaps[is_apart, None])
            if of_mass:
                half = half - mass[~is_apart].T @ coupling[~is_apart]
            total = total + weights[i] * (half + half.T)
        return np.broadcast_to(total, (changes.shape[1],) * 2)

    def _couplings(self, changes: Array, i: int) -> Array:
        """Return vⱼᵀ·dA·vᵢ for each j and each change, of which only the symmetric part counts."""
        vector = self.vectors[:, [i]]
        both = self.pattern.times(changes, vector) + self.pattern.times(changes, vector, True)
        return np.asarray(self.vectors.T @ both[:, 0] / 2)

    def error(self, errors: Array) -> Array:
        of_stiffness, *of_mass = errors.reshape(-1, self.count) @ np.abs(self._products).T
        return np.asarray(
            of_stiffness + np.abs(self.values) * sum(of_mass) + np.abs(self.values).max()
        )


def is_symmetric(matrix: Array) -> bool:
    sizes = np.sqrt(np.abs(matrix).max(axis=1))
    return bool((np.abs(matrix - matrix.T) <= ASYMMETRY * np.outer(sizes, sizes)).all())
