"""The least violation in the ℓ1 norm, as a smooth problem."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qnopt.arrays import Array
from qnopt.graph import make
from qnopt.graph.blocks import Block
from qnopt.graph.nodes import Variable, evaluate
from qnopt.problem.problem import Problem, Rows
from qnopt.rewrites.rewrite import Rewrite

VIOLATION = "violation"  # the kind of the problem that results


class Elastic(Rewrite):
    """minimise  v + Σe  subject to  lower <= c(x) ∓ e/weights <= upper,  e >= 0

    The constant v, the violation at the start, gives a relative tolerance a meaning at e = 0.
    """

    def __init__(self, problem: Problem, weights: Array) -> None:
        super().__init__(problem)
        self.weights, rows = weights, problem.constraints.rows
        above, below = (np.flatnonzero(np.isfinite(each)) for each in (rows.upper, rows.lower))
        self.row_of = np.append(above, below)
        self.sign = np.repeat([1.0, -1.0], [len(above), len(below)])

    def _rewritten(self) -> Problem:
        problem, weights, rows = self.old, self.weights, self.old.constraints.rows
        block = Block("<violation>", len(problem.start), (len(self.sign),), (1,))
        elastic, start = Variable(block.name, block.size), self.forward(problem.start)
        taken = make.multiply(make.constant(self.sign), elastic)
        body = make.multiply(make.constant(weights), rows.body)
        body = make.subtract(body, make.total(taken, self.row_of, body.size))
        return replace(
            problem,
            kind=VIOLATION,
            variables=(*problem.variables, block),
            lower=np.append(problem.lower, np.zeros(block.size)),
            upper=np.append(problem.upper, np.full(block.size, np.inf)),
            objective=make.add(
                [make.constant(start[block.stretch].sum()), make.total(elastic)], [1, 1]
            ),
            sign=1,
            fit=None,
            constraints=replace(
                problem.constraints, rows=Rows(body, weights * rows.lower, weights * rows.upper)
            ),
        )

    def forward(self, x: Array) -> Array:
        rows = self.old.constraints.rows
        values = evaluate([rows.body], self.old.by_name(x))[rows.body]
        excess = self.weights * (values - np.clip(values, rows.lower, rows.upper))
        return np.append(x, np.maximum(self.sign * excess[self.row_of], 0))

    def multipliers_forward(self, y: Array) -> Array:
        return np.asarray(y / self.weights)

    def multipliers_back(self, y: Array) -> Array:
        return np.asarray(y * self.weights)
