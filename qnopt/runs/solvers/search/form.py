"""What the form of a problem tells a search: which rows are linear, and which are convex."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qnopt.arrays import EPSILON, Array, Mask
from qnopt.engines.affine import Affine
from qnopt.graph.ranges import Ranges
from qnopt.model.form import KnownForm, ranges_within
from qnopt.model.model import Model, Point
from qnopt.numerics import matrices
from qnopt.numerics.matrices import Matrix, SparseMatrix
from qnopt.problem.problem import Problem
from qnopt.rewrites.rewrite import Rewrite
from qnopt.tape.sweep import curved_slots

ROUNDING = 8 * EPSILON  # of a row's terms


def compressed(matrix: Matrix) -> Any:
    if isinstance(matrix, SparseMatrix) and not matrix.auxiliaries.size:
        return sparse.csr_array((matrix.values, (matrix.rows, matrix.columns)), matrix.shape)
    return sparse.csr_array(matrices.dense(matrix))


def affine_of(matrix: Any) -> Affine:
    entries = matrix.tocoo()
    rows, columns = entries.row.astype(int), entries.col.astype(int)
    return Affine.merged(rows, columns, entries.data, np.zeros(entries.shape[0]))


class Convexity(NamedTuple):
    objective: bool
    rows: Mask  # those whose tangents cut off no feasible point

    @property
    def is_complete(self) -> bool:
        return self.objective and bool(self.rows.all())


class ProblemForm:
    """`model` has no bounds, so that its matrices have a column for every variable."""

    def __init__(self, problem: Problem, sample: Array) -> None:
        self.problem, rows, free = problem, problem.constraints.rows, np.full(len(sample), np.inf)
        self.model = Model(replace(problem, lower=-free, upper=free))
        self.point = point = self.model.at(sample)
        self.nodes, self.jacobian = problem.structure.nodes, compressed(point.jacobian)
        form = KnownForm(problem, np.zeros(len(sample), bool))
        self.is_linear = form.is_linear_row
        self.is_convex_objective = form.has_convex_objective(point)
        self.is_convex_row, self.is_concave_row = form.row_curvatures(point)
        linear = np.flatnonzero(self.is_linear)
        self.linear_rows = self.jacobian[linear]
        offset = point.constraints[linear] - self.linear_rows @ sample
        self.linear_lower, self.linear_upper = (
            rows.lower[linear] - offset,
            rows.upper[linear] - offset,
        )
        self.row_lower, self.row_upper = self._sides_that_matter()

    def in_terms_of(self, rewrite: Rewrite) -> ProblemForm:
        """Return the form of the rewritten problem, which is this one if nothing was changed."""
        new = rewrite.apply()
        is_same = new.structure is self.problem.structure
        return self if is_same else ProblemForm(new, rewrite.forward(self.point.x))

    def ranges(self, lower: Array, upper: Array) -> Ranges:
        return ranges_within(self.problem, lower, upper)

    @cached_property
    def is_nonlinear_variable(self) -> Mask:
        tape = self.model.functions.tape
        slots, is_used = list(curved_slots(tape.curved)), np.zeros(tape.size, bool)
        for address in (*slots, *(each for stage in tape.reaching(slots) for each in stage.inputs)):
            is_used[address] = True
        return is_used[: self.model.size] | (not self.problem.structure.is_smooth)

    @cached_property
    def defined_by_a_row(self) -> dict[int, int]:
        """Continuous variables that enter linearly and one row alone, such as z in z >= f(x)."""
        assert self.problem.discrete
        pattern = sparse.csc_array(self.jacobian)
        pattern.eliminate_zeros()
        is_candidate = ~self.problem.discrete.mask & ~self.is_nonlinear_variable
        columns = np.flatnonzero(is_candidate & (np.diff(pattern.indptr) == 1))
        by_row = {int(pattern.indices[pattern.indptr[j]]): int(j) for j in columns}
        return {column: row for row, column in by_row.items()}

    def _sides_that_matter(self) -> tuple[Array, Array]:
        """If the objective pushes such a z against one side of its equation, the other can go."""
        problem, rows = self.problem, self.problem.constraints.rows
        lower, upper = rows.lower.copy(), rows.upper.copy()
        for column, row in self.defined_by_a_row.items():
            cost = self.point.gradient[column]
            bound = problem.lower[column] if cost > 0 else problem.upper[column]
            if cost and np.isinf(bound) and not self.is_linear[row] and lower[row] == upper[row]:
                pushes_down = cost * self.jacobian[row, column] > 0
                lower[row], upper[row] = (
                    (lower[row], np.inf) if pushes_down else (-np.inf, upper[row])
                )
        return lower, upper

    def _valid_cuts(self, is_convex: Mask, is_concave: Mask) -> Mask:
        above, below = np.isinf(self.row_upper), np.isinf(self.row_lower)
        return np.asarray((is_convex | above) & (is_concave | below))

    @cached_property
    def relaxed(self) -> Convexity:
        rows = self._valid_cuts(self.is_convex_row, self.is_concave_row)
        return Convexity(bool(self.is_convex_objective), rows)

    @cached_property
    def held(self) -> Convexity:
        """Once the whole values are held, whatever they are."""
        rows = self._valid_cuts(*self._when_held.row_curvatures(None))
        objective = self.relaxed.objective or self._when_held.has_convex_objective(None)
        return Convexity(objective, rows | self.relaxed.rows)

    @cached_property
    def is_row_of_whole_values(self) -> Mask:
        return np.asarray(self._when_held.curvature(self._when_held.rows.body).degree == 0)

    def meets_whole_rows(self, x: Array) -> bool:
        """Tell whether the rows in whole variables alone hold, but for rounding."""
        if not self.is_row_of_whole_values.any():
            return True
        point = self.model.at(x)
        is_met = np.abs(point.excess) <= ROUNDING * (point.row_terms + np.abs(point.constraints))
        return bool(is_met[self.is_row_of_whole_values].all())

    @cached_property
    def _when_held(self) -> KnownForm:
        assert self.problem.discrete
        return KnownForm(self.problem, self.problem.discrete.mask)

    @property
    def is_convex(self) -> bool:
        return self.relaxed.is_complete

    def tangents(self, point: Point, which: Mask) -> tuple[Any, Array, Array, Array]:
        """Of these rows where they are finite: the matrix, its two sides, and the rows' numbers."""
        jacobian = compressed(point.jacobian)
        offset = point.constraints - jacobian @ point.x
        rows = np.flatnonzero(which & np.isfinite(offset) & np.isfinite(abs(jacobian).sum(axis=1)))
        return (
            jacobian[rows],
            (self.row_lower - offset)[rows],
            (self.row_upper - offset)[rows],
            rows,
        )
