"""Many fits of one formula as one tape, each with rows and variables of its own."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from qnopt.arrays import Array, Indices, add_up
from qnopt.budget import check_time
from qnopt.graph import make
from qnopt.graph.blocks import Block
from qnopt.graph.nodes import Constant, Node, Pick, Variable, in_order
from qnopt.graph.nodes.entrywise import EntrywiseNode
from qnopt.problem.objective import half_sum_of_squares
from qnopt.problem.problem import Problem
from qnopt.tape.sweep import Tape, TapeValues


def is_rowwise(formula: Node) -> bool:
    """Tell whether each entry follows from scalar variables and that row's constants alone."""
    return all(
        node.size == 1
        if isinstance(node, Variable)
        else node.size in (1, formula.size)
        and (
            isinstance(node, Constant | EntrywiseNode)
            or (isinstance(node, Pick) and node.operands[0].size == 1)
        )
        for node in in_order([formula])
    )


def with_other_rows(
    formula: Node, column: Callable[[Array], Node], variable: Callable[[Variable], Node]
) -> Node:
    """Return a row-wise formula with each of its columns and variables replaced."""
    new: dict[Node, Node] = {}
    for node in in_order([formula]):
        if isinstance(node, Variable):
            new[node] = variable(node)
        elif isinstance(node, Constant):
            new[node] = node if node.size == 1 else column(node.values)
        elif isinstance(node, EntrywiseNode):
            new[node] = node.on([new[each] for each in node.operands])
        else:
            new[node] = new[node.operands[0]]
    return new[formula]


def row_formula(problem: Problem) -> Node:
    """Return the residuals of a fit, or the log-likelihoods of its rows."""
    if problem.likelihood:
        return problem.likelihood.terms
    assert problem.fit
    return problem.fit.residuals


def can_be_stacked(problem: Problem) -> bool:
    if not problem.observations or problem.constraints.blocks or problem.discrete:
        return False
    are_scalars = len(problem.start) == len(problem.variables)
    return are_scalars and problem.structure.is_smooth and is_rowwise(row_formula(problem))


class Stack:
    """Entry k is row `rows[k]` of the formula, in copy number `copies[k]`."""

    def __init__(
        self, problem: Problem, rows: Indices, copies: Indices, formula: Node | None = None
    ) -> None:
        self.problem, self.rows, self.copies = problem, rows, copies
        self.count, self.is_squared = int(copies.max()) + 1, bool(problem.fit)
        entries = with_other_rows(
            formula or row_formula(problem),
            lambda values: make.constant(values[rows]),
            lambda each: make.pick(Variable(each.name, self.count), copies),
        )
        entries = make.filled(entries, len(rows))
        total = (
            half_sum_of_squares(entries)
            if self.is_squared
            else make.add([make.total(entries)], [-1])
        )
        blocks = tuple(
            Block(each.name, k * self.count, (self.count,), (1,))
            for k, each in enumerate(problem.variables)
        )
        self.tape = Tape([total, entries], blocks)

    def at(self, x: Array) -> StackedPoint:
        """Evaluate every copy at its row of x."""
        check_time()
        return StackedPoint(self, x)

    def totals(self, entries: Array) -> Array:
        return add_up(self.copies, entries, self.count)


class StackedPoint:
    """All but `entries` and `jacobian` has the copies along its first axis."""

    def __init__(self, stack: Stack, x: Array) -> None:
        self.stack, self.x, self._sweep = stack, x, TapeValues(stack.tape, x.T.ravel())
        self.entries = self._sweep.values[stack.tape.outputs[1]]
        self.objective = stack.totals(self.entries**2 / 2 if stack.is_squared else -self.entries)
        self._units = np.repeat(np.eye(x.shape[1]), len(x), axis=1)  # one variable, in all copies

    @cached_property
    def _adjoint(self) -> Array:
        return self._sweep.adjoint((self.stack.tape.outputs[0], 1.0))

    @cached_property
    def gradient(self) -> Array:
        return self._adjoint[: self.x.size].reshape(-1, len(self.x)).T

    @cached_property
    def hessian(self) -> Array:
        second = self._sweep.second_derivatives(self._adjoint)
        columns = [self._sweep.hessian_times(second, each) for each in self._units]
        return np.reshape(columns, (len(columns), len(columns), -1)).transpose(2, 0, 1)

    @cached_property
    def jacobian(self) -> Array:
        """The slopes of each entry in the variables of its own copy."""
        output = self.stack.tape.outputs[1]
        return np.column_stack([self._sweep.tangent(each)[output] for each in self._units])

    @cached_property
    def variance(self) -> Array:
        """Twice the rise of the objective at one standard error, near an optimum."""
        if not self.stack.is_squared:
            return np.ones(len(self.x))
        return np.asarray(2 * self.objective / np.bincount(self.stack.copies))


class Spectra:
    """The Hessians of all copies, each scaled to a unit diagonal, by their eigenvalues."""

    def __init__(self, point: StackedPoint) -> None:
        problem, x, gradient = point.stack.problem, point.x, point.gradient
        self.is_held = ((x <= problem.lower) & (gradient > 0)) | (
            (x >= problem.upper) & (gradient < 0)
        )
        self.is_held |= problem.lower == problem.upper
        hessian = np.where(self.is_held[:, None] | self.is_held[..., None], 0.0, point.hessian)
        self.is_defined = np.isfinite(hessian.sum(axis=(1, 2)) + gradient.sum(axis=1))
        hessian[~self.is_defined] = 0
        sizes = np.sqrt(np.abs(np.einsum("kii->ki", hessian)))
        units = 1 / np.where(sizes > 0, sizes, np.inf)
        scaled = hessian * units[:, None] * units[..., None]
        scaled += self.is_held[:, None] * np.eye(x.shape[1])
        self.curvatures, axes = np.linalg.eigh(np.nan_to_num(scaled))
        self.axes = axes * units[..., None]  # in columns
        self.slopes = np.einsum("ki,kij->kj", np.nan_to_num(gradient), self.axes)
        gains = np.where(self.curvatures > 0, self.slopes**2 / self.curvatures, np.inf).sum(axis=1)
        # Newton's step, in standard errors
        self.distance = np.where(self.is_defined, np.sqrt(gains / point.variance), np.inf)

    def step(self, damping: Array) -> Array:
        moves = -self.slopes / (np.abs(self.curvatures) + damping[:, None])
        return np.asarray(np.einsum("kij,kj->ki", self.axes, moves))
