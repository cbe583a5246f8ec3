"""Equations L·z = F(z, x) that define z(x), and its derivatives by the implicit function theorem.

With A = L - ∂F/∂z, the Jacobian is Z = A⁻¹·∂F/∂x. For weights w and λ = A⁻ᵀw, the gradient of wᵀz
is λᵀ∂F/∂x, and its Hessian is [Z; I]ᵀ·∇²(λᵀF)·[Z; I]. All are exact for these equations.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qnopt.arrays import EPSILON, Array, Indices, Mask, add_up, distinct, quietly
from qnopt.budget import check_time
from qnopt.dynamics.dense_blocks import BlockFactors, DenseBlocks
from qnopt.graph.blocks import Block
from qnopt.graph.nodes import Node, Variable
from qnopt.tape.sparse import SparseAssembler
from qnopt.tape.sweep import Tape, TapeValues

MOST_IN_JACOBIAN = 10**7  # entries, if it is only wanted for the rounding errors
FEW_INPUTS = 4  # with more, assembling the Hessian of λᵀF beats a product for each
PANEL = 8  # columns: a state's stages
PIVOT_THRESHOLD = 0.01  # the diagonal is kept unless it is this small, since exchanges cause fill


class Equations:
    """The unknowns should be in the order of time, so that A has no fill."""

    pivot_threshold = PIVOT_THRESHOLD

    def __init__(
        self,
        linear: Any,
        right: Node,
        unknown: Variable,
        inputs: Sequence[Variable],
        ordering: Callable[[Indices, Indices], Indices] | None = None,
        blocking: Callable[[Indices, Indices], DenseBlocks | None] | None = None,
    ) -> None:
        """From the pattern of ∂F/∂z, `ordering` and `blocking` give better ways to eliminate."""
        self.linear, self.size, self.ordering = sparse.coo_array(linear), unknown.size, ordering
        offsets = np.cumsum([0, unknown.size, *(each.size for each in inputs)]).tolist()
        named = zip((unknown, *inputs), offsets, strict=False)
        self.tape = Tape([right], tuple(Block(v.name, k, (v.size,), (1,)) for v, k in named))
        curved = self.tape.curved if ordering else []
        outputs: list[Any] = [self.tape.outputs[0]]
        self.assembler = SparseAssembler(self.tape, np.arange(offsets[-1]), outputs, curved, False)
        self.order = self.places = np.arange(self.size)  # of elimination, and its inverse
        self.blocking = blocking
        self._blocks: DenseBlocks | None = None
        self._of_states: Mask | None = None  # among the entries of F's Jacobian
        self._pattern: tuple[Any, ...] | None = None

    def at(self, z: Array, x: Array) -> Linearised:
        return Linearised(self, z, x)

    def factored(self, gradients: Array, z: Array) -> tuple[Any, Any]:
        """Return A's factors, if it has any, and ∂F/∂x. Both are in the order of elimination."""
        n, slopes = self.size, self.assembler.jacobian(gradients, 0, self.size)
        if self._of_states is None:
            self._of_states = own = slopes.columns < n
            self._blocks = self.blocking and self.blocking(slopes.rows[own], slopes.columns[own])
        own = self._of_states
        if self._blocks:
            places = slopes.rows[~own], slopes.columns[~own] - n
            by_x = sparse.coo_array((slopes.values[~own], places), (n, self.tape.variables - n))
        else:
            by_z, by_x = self._matrices(slopes)
        if not np.isfinite(slopes.values[own].sum()):
            return None, by_x
        try:
            if self._blocks:
                return BlockFactors(self._blocks, slopes.values[own], z), by_x
            return splu(by_z, "NATURAL", self.pivot_threshold, relax=1, panel_size=PANEL), by_x
        except RuntimeError:  # singular
            return None, by_x

    def _matrices(self, slopes: Any) -> tuple[Any, Any]:
        n = self.size
        if self._pattern is None:
            if self.ordering:
                self.order = self.ordering(slopes.rows, slopes.columns)
                self.places = np.argsort(self.order)
            places = np.append(self.places, np.arange(n, self.tape.variables))
            rows, columns = (
                np.append(slopes.rows, self.linear.row),
                np.append(slopes.columns, self.linear.col),
            )
            keys, target = distinct(places[columns] * np.int64(n) + places[rows])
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
    def _gradients(self) -> Array:
        return self.equations.assembler.gradients(self.sweep)

    @cached_property
    @quietly
    def _factored(self) -> tuple[Any, Any]:
        return self.equations.factored(self._gradients, self.z)

    def _solved(self, right: Array, transposed: bool = False) -> Array:
        """Solve with both sides in the order of elimination."""
        factors = self._factored[0]
        return np.asarray(
            factors.solve(right, "T" if transposed else "N") if factors else np.nan * right
        )

    def solve(self, right: Array, transposed: bool = False) -> Array:
        self._factored  # noqa: B018 (the first factorisation settles the order)
        return self._solved(right[self.equations.order], transposed)[self.equations.places]

    def tangent(self, direction: Array) -> Array:
        if "jacobian" in vars(self):
            return self.jacobian @ direction
        return self._solved(self._factored[1] @ direction)[self.equations.places]

    def adjoint(self, weights: Array) -> Array:
        if "jacobian" in vars(self):
            return weights @ self.jacobian
        by_x = self._factored[1]
        return np.asarray(by_x.T @ self._solved(weights[self.equations.order], transposed=True))

    @cached_property
    def jacobian(self) -> Array:
        factors, by_x = self._factored
        if isinstance(factors, BlockFactors):
            return factors.solve_sparse(by_x)
        return self._solved(by_x.toarray(order="F"))[self.equations.places]

    @quietly
    def hessian(self, weights: Array) -> Array:
        equations, sweep = self.equations, self.sweep
        adjoint = sweep.adjoint((equations.tape.outputs[0], self.solve(weights, transposed=True)))
        second, moves = (
            sweep.second_derivatives(adjoint),
            np.vstack([self.jacobian, np.eye(len(self.x))]),
        )
        if equations.assembler.curved and len(self.x) > FEW_INPUTS:
            own = equations.assembler.hessian(self._gradients, second)
            images = (sparse.coo_array((own.values, (own.rows, own.columns)), own.shape) @ moves).T
        else:
            images = np.empty(moves.T.shape)
            for image, move in zip(images, moves.T, strict=True):
                check_time()
                image[:] = sweep.hessian_times(second, move)
        product = images @ moves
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
