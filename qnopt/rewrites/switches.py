"""A problem with alternatives as one without: for one setting of its switches, or for all."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qnopt.arrays import Array, Mask
from qnopt.graph import make
from qnopt.graph.blocks import Block
from qnopt.graph.nodes import Node, Variable, evaluate
from qnopt.problem.discrete import Discrete
from qnopt.problem.problem import Problem, Rows
from qnopt.problem.switches import ALWAYS
from qnopt.rewrites.constants import with_held_parts_folded
from qnopt.rewrites.rewrite import Rewrite

SWITCH = "a switch"  # no name of a user's has a blank


def with_rows(problem: Problem, in_force: Mask, x: Array) -> Problem:
    """Return the problem in which only these rows hold. The others may even be undefined at x."""
    rows, body = problem.constraints.rows, problem.constraints.rows.body
    if not np.isfinite(evaluate([body], problem.by_name(x))[body][~in_force]).all():
        body = make.apply("choose", make.constant(1.0 * in_force), body, make.constant(0.0))
    rows = Rows(
        body, np.where(in_force, rows.lower, -np.inf), np.where(in_force, rows.upper, np.inf)
    )
    return replace(problem, constraints=replace(problem.constraints, rows=rows, switches=None))


class WithSwitches(Rewrite):
    """Each switch z is a variable, and a row c >= b that it turns on becomes z·(c - b) >= 0."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.switches = problem.constraints.switches
        self.count = self.switches.count if self.switches else 0

    def _rewritten(self) -> Problem:
        old, switches, count = self.old, self.switches, self.count
        discrete = old.discrete or Discrete(np.zeros(len(old.start), bool))
        if not switches:
            return replace(old, discrete=discrete)
        rows, z = old.constraints.rows, Variable(SWITCH, count)
        is_free = switches.of_row == ALWAYS
        has_lower = np.isfinite(rows.lower) & ~is_free
        has_upper = np.isfinite(rows.upper) & ~is_free
        is_range = has_lower & has_upper & (rows.lower < rows.upper)  # it gets a second row
        side = np.where(has_lower, rows.lower, np.where(has_upper, rows.upper, 0.0))
        second, factors = np.flatnonzero(is_range), make.join([z, make.constant(1.0)])
        factors = make.pick(factors, np.where(is_free, count, switches.of_row))
        terms = make.multiply(make.constant(switches.weights), make.pick(z, switches.members))
        bodies = [
            _switched(factors, rows.body, side),
            _switched(make.pick(factors, second), make.pick(rows.body, second), rows.upper[second]),
            make.total(terms, switches.clauses, len(switches.totals)),
        ]
        lower = [rows.lower - side, np.full(len(second), -np.inf), switches.totals]
        upper = [np.where(is_range, np.inf, rows.upper - side), 0.0 * second, switches.totals]
        self.added_rows = len(second) + len(switches.totals)
        rows = Rows(make.join(bodies), np.concatenate(lower), np.concatenate(upper))
        return replace(
            old,
            variables=(*old.variables, Block(SWITCH, len(old.start), (count,), (1,))),
            lower=np.append(old.lower, np.zeros(count)),
            upper=np.append(old.upper, np.ones(count)),
            discrete=replace(discrete, mask=np.append(discrete.mask, np.ones(count, bool))),
            constraints=replace(old.constraints, rows=rows, switches=None),
        )

    def forward(self, x: Array) -> Array:
        return np.append(x, np.full(self.count, 0.5))

    def held(self, x: Array) -> Problem:
        """Return the old problem with its whole values and its switches as they are in x."""
        problem, own = self.old, self.back(x)
        if self.switches:
            problem = with_rows(problem, self.switches.rows_in_force(x[len(own) :]), own)
        if discrete := problem.discrete:
            problem = with_held_parts_folded(problem.holding(discrete.mask, own), discrete.mask)
        return replace(problem.started_at(own), discrete=None)


def _switched(factors: Node, body: Node, side: Array) -> Node:
    """A row that is switched off may be undefined."""
    is_on = make.apply("unequal", factors, make.constant(0.0))
    miss = make.apply("choose", is_on, make.subtract(body, make.constant(side)), make.constant(0.0))
    return make.multiply(factors, miss)
