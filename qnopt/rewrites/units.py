"""The same problem with its variables and rows in other units."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qnopt.arrays import Array
from qnopt.graph import make
from qnopt.graph.implicit import variables_in
from qnopt.graph.nodes import Node, Variable, substituted
from qnopt.problem.problem import Problem, Rows
from qnopt.rewrites.rewrite import Rewrite


class InUnits(Rewrite):
    """The old x is `units` times the new, and an old row is `row_units` times the new."""

    def __init__(self, problem: Problem, units: Array, row_units: Array) -> None:
        super().__init__(problem)
        self.units, self.row_units = units, row_units

    def _rewritten(self) -> Problem:
        old, of_rows = self.old, self.row_units
        if (self.units == 1).all() and (of_rows == 1).all():
            return old
        rows, discrete = old.constraints.rows, old.discrete
        units, nodes = old.by_name(self.units), [old.objective, rows.body, old.report_values]
        new: dict[Node, Node] = {
            each: _times(Variable(each.name, each.size), units[each.name])
            for each in variables_in(nodes)
        }
        body = _times(substituted(rows.body, new), 1 / of_rows)
        if discrete:
            lists = tuple((part, each / self.units[part.start]) for part, each in discrete.lists)
            discrete = replace(discrete, lists=lists)
        return replace(
            old.mapped(lambda node: substituted(node, new)),
            lower=self.forward(old.lower),
            upper=self.forward(old.upper),
            discrete=discrete,
            constraints=replace(
                old.constraints, rows=Rows(body, rows.lower / of_rows, rows.upper / of_rows)
            ),
        )

    def forward(self, x: Array) -> Array:
        return x / self.units

    def back(self, x: Array) -> Array:
        return x * self.units

    def multipliers_forward(self, y: Array) -> Array:
        return np.asarray(y * self.row_units)

    def multipliers_back(self, y: Array) -> Array:
        return np.asarray(y / self.row_units)

    def bound_multipliers_back(self, z: Array) -> Array:
        return np.asarray(z / self.units)


def _times(node: Node, factors: Array) -> Node:
    return node if (factors == 1).all() else make.apply("multiply", make.constant(factors), node)
