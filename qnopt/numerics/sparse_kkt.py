"""The KKT system of kkt.py for sparse matrices, with the hubs s as further unknowns:

    ⎡ Ĥ + diag(p, 0)     Ĵᵀ     (S - [0 I])ᵀ ⎤
    ⎢      Ĵ         -diag(q)        0       ⎥
    ⎣  S - [0 I]         0           0       ⎦

The factors of ldl.py are made without pivoting. So they get a slightly regularised matrix, and
every solution is refined against the true one; where that fails, SuperLU solves with pivoting.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from qnopt.arrays import Array, Indices, add_up, distinct, largest, narrow, norm
from qnopt.numerics.kkt import Inertia, Solved
from qnopt.numerics.ldl import ByColumns, Ldl
from qnopt.numerics.matrices import Matrix, SparseMatrix

REGULARISATION = 1e-11  # after equilibration; smaller loses more to cancellation than it gains
EXACT, GOOD_ENOUGH = 1e-12, 1e-8  # backward errors
MOST_REFINEMENTS = 12


class Structure:
    """The upper triangle's pattern, with its ordering and symbolic factorisation.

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
        self.columns = narrow(keys // size)
        self.ldl = Ldl()
        self.factored: Array | None = None  # the values whose factors `ldl` holds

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
            sizes, peaks = np.abs(values), np.zeros(self.size)
            np.maximum.at(peaks, self.rows, sizes)
            np.maximum.at(peaks, self.columns, sizes)
            factor = 1 / np.sqrt(np.where(peaks > 0, peaks, 1.0))
            values *= factor.take(self.rows, out=sizes, mode="clip")
            values *= factor.take(self.columns, out=sizes, mode="clip")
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
        self.is_finite = bool(np.isfinite(self.values).all())
        if not self.is_finite:
            return Inertia.NOT_CONVEX
        self.scale = structure.equilibrate(self.values)
        self.pivoting: Any = None
        negative, expected = self._factor(), structure.size - self.primal
        if negative is None or negative < expected:
            return Inertia.SINGULAR
        return Inertia.NOT_CONVEX if negative > expected else Inertia.RIGHT

    def _regularised(self) -> Any:
        structure, shifted = self.structure, self.values.copy()
        small = np.full(structure.size, -REGULARISATION)
        small[: self.primal] *= -1 if structure.size > self.primal else -1e-3
        shifted[structure.on_diagonal] += small
        return structure.matrix(shifted)

    def _factor(self) -> int | None:
        self.structure.factored = None  # in case Ctrl-C comes between
        negative = self.structure.ldl.factor(self._regularised())
        self.structure.factored = self.values
        return negative

    @property
    def _ldl(self) -> Ldl:
        """The factors, made again if another system has used the structure since."""
        if self.structure.factored is not self.values:
            self._factor()
        return self.structure.ldl

    def solve(self, a: Array, b: Array) -> Solved:
        if not self.is_finite:
            return Solved(np.nan * a, np.nan * b)
        hubs = np.zeros(self.hubs)
        right = np.concatenate([a, hubs, b, hubs]) * self.scale
        solution, error = self._refined(self._ldl.solve, right)
        if not error <= GOOD_ENOUGH and (pivoting := self._pivoting()):
            other, other_error = self._refined(pivoting, right)
            solution = solution if error <= other_error else other
        solution = solution * self.scale
        return Solved(solution[: len(a)], solution[len(a) + self.hubs :][: len(b)])

    def inverse_diagonal(self) -> Array:
        ldl = ByColumns()
        if not self.is_finite or ldl.factor(self._regularised()) is None:
            return np.full(self.structure.size, np.nan)
        return np.asarray(ldl.inverse_diagonal() * self.scale**2)

    def _refined(self, solve: Callable[[Array], Array], right: Array) -> tuple[Array, float]:
        """Iterative refinement, with each correction made conjugate to those before it (GCR).

        Plain refinement crawls where an eigenvalue is as small as the regularisation, as it is
        for a chain of 10⁵ equations. Each such eigenvalue costs GCR one step.
        """
        upper = self.structure.matrix(self.values)
        diagonal = self.values[self.structure.on_diagonal]

        def times(vector: Array) -> Array:
            product = np.asarray(upper @ vector)
            product += upper.T @ vector
            product -= diagonal * vector
            return product

        solution = solve(right)
        residual, size = right - times(solution), largest(right) + 1e-3 * largest(solution) or 1.0
        error = largest(residual) / size
        earlier: list[tuple[Array, Array]] = []
        while error > EXACT and len(earlier) < MOST_REFINEMENTS:
            correction = solve(residual)
            image = times(correction)
            for other, its_image in earlier:
                overlap = image @ its_image
                correction -= overlap * other
                image -= overlap * its_image
            length = norm(image)
            correction /= length
            image /= length
            share = residual @ image
            residual -= share * image
            if not largest(residual) / size < error / 2:
                break
            solution += share * correction
            error = largest(residual) / size
            earlier.append((correction, image))
        # The residual above is only carried along, and knows nothing of rounding.
        return solution, largest(right - times(solution)) / size if earlier else error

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
