"""Equations L·z = F(z, x) that define z(x), and its derivatives by the implicit function theorem.

With A = L - ∂F/∂z, the Jacobian is Z = A⁻¹·∂F/∂x. For weights w and λ = A⁻ᵀw, the gradient of wᵀz
is λᵀ∂F/∂x, and its Hessian is [Z; I]ᵀ·∇²(λᵀF)·[Z; I]. All are exact for these equations.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qnopt.arrays import EPSILON, Array, add_up, distinct, quietly
from qnopt.budget import check_time
from qnopt.graph.blocks import Block
from qnopt.graph.nodes import Node, Variable
from qnopt.tape.sparse import SparseAssembler
from qnopt.tape.sweep import Tape, TapeValues

MOST_IN_JACOBIAN = 10**7  # entries, if it is only wanted for the rounding errors
PIVOT_THRESHOLD = 0.01  # the diagonal is kept unless it is this small, since exchanges cause fill


class Equations:
    """The unknowns should be in the order of time, so that A has no fill."""

    pivot_threshold = PIVOT_THRESHOLD

    def __init__(
        self, linear: Any, right: Node, unknown: Variable, inputs: Sequence[Variable]
    ) -> None:
        self.linear, self.size = sparse.coo_array(linear), unknown.size
        offsets = np.cumsum([0, unknown.size, *(each.size for each in inputs)]).tolist()
        named = zip((unknown, *inputs), offsets, strict=False)
        self.tape = Tape([right], tuple(Block(v.name, k, (v.size,), (1,)) for v, k in named))
        self.assembler = SparseAssembler(
            self.tape, np.arange(offsets[-1]), [self.tape.outputs[0]], [], False
        )
        self._pattern: tuple[Any, ...] | None = None

    def at(self, z: Array, x: Array) -> Linearised:
        return Linearised(self, z, x)

    def matrices(self, sweep: TapeValues) -> tuple[Any, Any]:
        """A, and ∂F/∂x."""
        n, slopes = (
            self.size,
            self.assembler.jacobian(self.assembler.gradients(sweep), 0, self.size),
        )
        if self._pattern is None:
            rows = np.append(slopes.rows, self.linear.row)
            keys, target = distinct(np.append(slopes.columns, self.linear.col) * np.int64(n) + rows)
            starts = keys.searchsorted(np.arange(self.tape.variables + 1) * np.int64(n))
            self._pattern = target, (keys % n).astype(np.intc), starts.astype(np.intc)
        target, rows, starts = self._pattern
        values, k = (
            add_up(target, np.append(-slopes.values, self.linear.data), len(rows)),
            starts[n],
        )
        by_z = sparse.csc_array((values[:k], rows[:k], starts[: n + 1]), (n, n))
        by_x = sparse.csc_array((-values[k:], rows[k:], starts[n:] - k), (n, len(starts) - n - 1))
        return by_z, by_x


class Linearised:
    """Where A is singular or not finite, every derivative is NaN."""

    @quietly
    def __init__(self, equations: Equations, z: Array, x: Array) -> None:
        check_time()
        self.equations, self.z, self.x = equations, z, x
        self.sweep = TapeValues(equations.tape, np.append(z, x))
        self.residuals = equations.linear @ z - self.sweep.values[equations.tape.outputs[0]]

    @cached_property
    @quietly
    def _factored(self) -> tuple[Any, Any]:
        by_z, by_x = self.equations.matrices(self.sweep)
        try:
            is_finite = np.isfinite(by_z.data.sum())
            return splu(
                by_z, "NATURAL", diag_pivot_thresh=self.equations.pivot_threshold
            ) if is_finite else None, by_x
        except RuntimeError:  # singular
            return None, by_x

    def solve(self, right: Array, transposed: bool = False) -> Array:
        factors = self._factored[0]
        return np.asarray(
            factors.solve(right, "T" if transposed else "N") if factors else np.nan * right
        )

    def tangent(self, direction: Array) -> Array:
        return self.solve(self._factored[1] @ direction)

    def adjoint(self, weights: Array) -> Array:
        return np.asarray(self._factored[1].T @ self.solve(weights, transposed=True))

    @cached_property
    def jacobian(self) -> Array:
        return self.solve(self._factored[1].toarray())

    @quietly
    def hessian(self, weights: Array) -> Array:
        output, sweep = self.equations.tape.outputs[0], self.sweep
        second = sweep.second_derivatives(
            sweep.adjoint((output, self.solve(weights, transposed=True)))
        )
        moves = np.vstack([self.jacobian, np.eye(len(self.x))])
        images = []
        for move in moves.T:
            check_time()
            images.append(sweep.hessian_times(second, move))
        product = np.array(images) @ moves
        return np.asarray((product + product.T) / 2)


class Readings:
    """The Answer R·z, for a sparse matrix R. `errors` bound those of z."""

    def __init__(self, solved: Linearised, matrix: Any, errors: Array) -> None:
        self.solved, self.matrix, self.errors = solved, matrix, errors
        self.values: Array = matrix @ solved.z

    @property
    def term_sizes(self) -> Array:
        """The inputs' own last digits count too, which matters where their effects cancel."""
        solved, sizes = self.solved, np.abs(self.solved.z) + self.errors / EPSILON
        if len(solved.z) * len(solved.x) <= MOST_IN_JACOBIAN:
            sizes += np.nan_to_num(np.abs(solved.jacobian) @ np.abs(solved.x))
        return np.asarray(abs(self.matrix) @ sizes)

    def tangent(self, direction: Array) -> Array:
        return np.asarray(self.matrix @ self.solved.tangent(direction))

    def adjoint(self, weights: Array) -> Array:
        return self.solved.adjoint(self.matrix.T @ weights)

    def jacobian(self) -> Array:
        return np.asarray(self.matrix @ self.solved.jacobian)

    def hessian(self, weights: Array) -> Array:
        return self.solved.hessian(self.matrix.T @ weights)


class Undefined:
    """The Answer of a system that has no solution."""

    def __init__(self, size: int, inputs: int) -> None:
        self.values = self.term_sizes = np.full(size, np.nan)
        self.inputs = inputs

    def tangent(self, direction: Array) -> Array:
        return self.values

    def adjoint(self, weights: Array) -> Array:
        return np.full(self.inputs, np.nan)

    def jacobian(self) -> Array:
        return np.full((len(self.values), self.inputs), np.nan)

    def hessian(self, weights: Array) -> Array:
        return np.full((self.inputs, self.inputs), np.nan)
