"""A problem's functions, compiled, and what they give at one point."""

from __future__ import annotations

from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from qnopt.arrays import Array, Mask, quietly
from qnopt.model.counts import Evaluations
from qnopt.numerics import matrices
from qnopt.numerics.matrices import Matrix
from qnopt.numerics.oda import Triangle, triangle
from qnopt.problem.structure import Structure
from qnopt.rewrites.fixed import WithoutFixed
from qnopt.tape.dense import DenseAssembler, suits_dense
from qnopt.tape.sparse import SparseAssembler
from qnopt.tape.stages import MatrixStage, spelt_out
from qnopt.tape.sweep import SecondDerivatives, Tape, TapeValues

OBJECTIVE, CONSTRAINTS, RESIDUALS = range(3)  # the tape's outputs
SMALL = 320  # variables plus constraints up to which LAPACK beats a sparse factorisation
MOST_FILLED = 1500  # variables, if their matrices fill in anyway
MOST_DENSE_ROWS = 2000  # more constraints make a sparse problem, however few its variables


class Functions:
    """A tape, and the way to its matrices for one choice of free variables."""

    def __init__(self, tape: Tape, is_free: Mask) -> None:
        self.tape, self.is_free = tape, is_free
        self.rows, self.residual_count = (tape.nodes[k].size for k in (CONSTRAINTS, RESIDUALS))
        self.objective_entry = int(spelt_out(tape.outputs[OBJECTIVE], 1)[0])

    @cached_property
    def assembler(self) -> Any:
        """Made only for a method that asks for a matrix."""
        outputs: list[Any] = [self.tape.outputs[CONSTRAINTS], self.tape.outputs[RESIDUALS]]
        free = np.flatnonzero(self.is_free)
        if self._is_tall:
            return DenseAssembler(self.tape, free, outputs, self.tape.curved)
        if not self.is_dense:
            from qnopt.tape import mixed

            if block := mixed.dense_block(self.tape, free):
                return mixed.MixedAssembler(self.tape, free, outputs, block)
        return SparseAssembler(
            self.tape, free, outputs, self.tape.curved, with_auxiliaries=not self.is_dense
        )

    @cached_property
    def _is_tall(self) -> bool:
        if self.rows > MOST_DENSE_ROWS or not suits_dense(self.tape, self.is_free):
            return False
        stages = self.tape.reaching([self.tape.outputs[CONSTRAINTS]])
        has_full_rows = any(isinstance(stage, MatrixStage) for stage in stages)
        return has_full_rows or min(self.rows, int(self.is_free.sum())) <= SMALL

    @cached_property
    def is_dense(self) -> bool:
        """Whether Jacobians and Hessians come as NumPy arrays."""
        size = int(self.is_free.sum()) + self.rows
        return size <= SMALL or self._is_tall or (size <= MOST_FILLED and self._fills_in)

    @cached_property
    def _fills_in(self) -> bool:
        """Whether the auxiliaries of long sums would make a sparse system dearer than a full."""
        if self.rows or any(isinstance(stage, MatrixStage) for stage in self.tape.stages):
            return False
        outputs: list[Any] = [self.tape.outputs[CONSTRAINTS], self.tape.outputs[RESIDUALS]]
        free = np.flatnonzero(self.is_free)
        assembler = SparseAssembler(self.tape, free, outputs, self.tape.curved, True)
        return 2 * assembler.auxiliary_count >= len(free)


_compiled: WeakKeyDictionary[Structure, list[Functions]] = WeakKeyDictionary()


def functions_of(structure: Structure, is_free: Mask) -> Functions:
    """Return the structure's compiled functions. Its tape is laid out once, whatever is fixed."""
    known = _compiled.get(structure, [])
    found = next((each for each in known if (each.is_free == is_free).all()), None)
    if not found:
        found = Functions(structure.tape, is_free)
        _compiled[structure] = [*known[:1], *known[1:][-1:], found]  # the first, and the last two
    return found


class Evaluation:
    """What is known at one point in the user's units, each part computed when first needed."""

    def __init__(
        self, functions: Functions, fixed: WithoutFixed, x: Array, counts: Evaluations
    ) -> None:
        self.functions, self.fixed, self.counts = functions, fixed, counts
        self.sweep = TapeValues(functions.tape, fixed.back(x))
        self.x = fixed.forward(self.sweep.values)
        self.objective: float = self.sweep.values.item(functions.objective_entry)

    def output(self, which: int, entries: Array | None = None) -> Array:
        return (self.sweep.values if entries is None else entries)[
            self.functions.tape.outputs[which]
        ]

    @quietly
    def adjoint(self, objective_weight: float, multipliers: Array | None = None) -> Array:
        objective = self.functions.objective_entry, objective_weight
        if multipliers is None:
            return self.sweep.adjoint(objective)
        rows = self.functions.tape.outputs[CONSTRAINTS], multipliers
        return self.sweep.adjoint(objective, rows)

    @cached_property
    def gradient(self) -> Array:
        self.counts.gradient += 1
        adjoint = self.adjoint(1.0)
        own = self.fixed.forward(adjoint)
        return own if len(adjoint) < 2 * len(own) else own.copy()

    def tangent(self, step: Array) -> Array:
        return self.sweep.tangent(self.fixed.among(step, 0.0))

    def hessian_times(self, second: SecondDerivatives, step: Array) -> Array:
        return self.fixed.forward(self.sweep.hessian_times(second, self.fixed.among(step, 0.0)))

    @cached_property
    @quietly
    def gradients(self) -> Any:
        return self.functions.assembler.gradients(self.sweep)

    def _as_promised(self, matrix: Matrix) -> Matrix:
        return matrices.dense(matrix) if self.functions.is_dense else matrix

    def jacobian(self, which: int, count: int) -> Matrix:
        if not count and self.functions.is_dense:
            return np.empty((0, self.fixed.size))
        return self._as_promised(self.functions.assembler.jacobian(self.gradients, which, count))

    @cached_property
    def constraint_jacobian(self) -> Matrix:
        return self.jacobian(CONSTRAINTS, self.functions.rows)

    @cached_property
    def triangle(self) -> Triangle:
        columns = self.sweep.columns(self.functions.tape.outputs[RESIDUALS], self.fixed.free)
        if columns is None:
            columns = list(
                matrices.dense(self.jacobian(RESIDUALS, self.functions.residual_count)).T
            )
        return triangle(columns, self.output(RESIDUALS))

    @quietly
    def second_derivatives(self, adjoint: Array) -> SecondDerivatives:
        self.counts.hessian += 1
        return self.sweep.second_derivatives(adjoint)

    @quietly
    def hessian(self, adjoint: Array) -> Matrix:
        second = self.second_derivatives(adjoint)
        return self._as_promised(self.functions.assembler.hessian(self.gradients, second))

    @cached_property
    def objective_hessian(self) -> Matrix:
        return self.hessian(self.adjoint(1.0))

    @cached_property
    @quietly
    def terms(self) -> tuple[float, Array]:
        sizes = self.sweep.rounding()
        objective, rows = (self._term_sizes(which, sizes) for which in (OBJECTIVE, CONSTRAINTS))
        return float(objective[0]), rows

    def _term_sizes(self, which: int, sizes: Array) -> Array:
        """Where an infinite slope leaves no bound, the value stands in for its terms."""
        size = self.output(which, sizes)
        return np.where(np.isfinite(size), size, np.abs(self.output(which)))
