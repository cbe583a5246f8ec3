"""What the form of a problem tells a search: which rows are linear, and which are convex."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qnopt.arrays import Array, Mask, largest
from qnopt.graph.convexity import Curvature, curvatures
from qnopt.graph.nodes import Node, Variable
from qnopt.graph.ranges import Interval, ranges
from qnopt.model.model import Model, Point
from qnopt.numerics import matrices
from qnopt.numerics.matrices import Matrix, SparseMatrix
from qnopt.problem.problem import Problem
from qnopt.rewrites.rewrite import Rewrite
from qnopt.tape.sweep import curved_slots

MOST_FOR_EIGENVALUES, MOST_QUADRATIC_ROWS = 2000, 200
CONVEX_LOSSES = ("huber", "soft_l1")
ROUNDING = 1e-12  # of the largest eigenvalue


def compressed(matrix: Matrix) -> Any:
    if isinstance(matrix, SparseMatrix) and not matrix.auxiliaries.size:
        return sparse.csr_array((matrix.values, (matrix.rows, matrix.columns)), matrix.shape)
    return sparse.csr_array(matrices.dense(matrix))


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
        self.nodes = problem.structure.nodes
        found = curvatures(self.nodes, self.ranges(problem.lower, problem.upper))
        self.point = point = self.model.at(sample)
        self.jacobian = compressed(point.jacobian)
        own, of_rows = found[problem.objective], found[rows.body]
        self.is_linear_objective, self.is_linear = bool(own.degree[0] <= 1), of_rows.degree <= 1
        self.is_convex_objective = self._has_convex_objective(found) or (
            own.degree[0] == 2 and self._sign(None) > 0
        )
        self.is_convex_row, self.is_concave_row = (
            of_rows.is_convex.copy(),
            of_rows.is_concave.copy(),
        )
        unknown = (of_rows.degree == 2) & ~self.is_convex_row & ~self.is_concave_row
        for row in np.flatnonzero(unknown)[:MOST_QUADRATIC_ROWS]:
            sign = self._sign(row)
            self.is_convex_row[row], self.is_concave_row[row] = sign > 0, sign < 0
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

    def ranges(self, lower: Array, upper: Array) -> dict[Any, Interval]:
        blocks = self.problem.variables
        return ranges(
            self.nodes, {b.name: Interval(lower[b.stretch], upper[b.stretch]) for b in blocks}
        )

    def _has_convex_objective(self, found: dict[Node, Curvature]) -> bool:
        """A loss is written as bent residuals, in which the rules cannot see that it is convex."""
        fit = self.problem.fit
        if fit and fit.loss in CONVEX_LOSSES and fit.weighted in found:
            return bool((found[fit.weighted].degree <= 1).all())
        return bool(found[self.problem.objective].is_convex[0])

    def _sign(self, row: int | None) -> int:
        """Of a quadratic's constant Hessian, if that is semidefinite."""
        if self.model.size > MOST_FOR_EIGENVALUES:
            return 0
        y = 1.0 * (np.arange(self.model.rows) == row)
        hessian = matrices.dense(self.point.hessian(y, float(row is None)))
        if not np.isfinite(hessian).all():
            return 0
        used = hessian.any(axis=0)
        values = np.linalg.eigvalsh(hessian[np.ix_(used, used)])
        least = ROUNDING * largest(values)
        return 1 if (values >= -least).all() else -1 if (values <= least).all() else 0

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
        found = self._curvatures_when_held
        rows = self._valid_cuts(*found[self.problem.constraints.rows.body][:2])
        objective = self.relaxed.objective or self._has_convex_objective(found)
        return Convexity(objective, rows | self.relaxed.rows)

    @property
    def is_row_of_whole_values(self) -> Mask:
        return np.asarray(
            self._curvatures_when_held[self.problem.constraints.rows.body].degree == 0
        )

    @cached_property
    def _curvatures_when_held(self) -> dict[Node, Curvature]:
        problem = self.problem
        known: dict[Node, Curvature] = {}
        assert problem.discrete
        degrees = problem.by_name(1.0 * ~problem.discrete.mask)
        for node in self.nodes:
            if isinstance(node, Variable):
                yes = np.ones(node.size, bool)
                known[node] = Curvature(yes, yes, degrees[node.name])
        return curvatures(self.nodes, self.ranges(problem.lower, problem.upper), known)

    @property
    def is_all_linear(self) -> bool:
        return self.is_linear_objective and bool(self.is_linear.all())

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
