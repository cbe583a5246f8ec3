"""The same problem with its variables and rows in other units."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from qnopt.arrays import Array
from qnopt.graph import make
from qnopt.graph.nodes import Extreme, Node, Variable, in_order, substituted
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
        rows, fit, discrete = old.constraints.rows, old.fit, old.discrete
        nodes = in_order([old.objective, rows.body, old.report_values])
        new = _in_units(nodes, old.by_name(self.units))
        body = _times(substituted(rows.body, new), 1 / of_rows)
        if discrete:
            lists = tuple((part, each / self.units[part.start]) for part, each in discrete.lists)
            discrete = replace(discrete, lists=lists)
        if fit:
            residuals, weighted = substituted(fit.residuals, new), substituted(fit.weighted, new)
            fit = replace(fit, residuals=residuals, weighted=weighted, observed=None, curve=None)
        return replace(
            old,
            lower=self.forward(old.lower),
            upper=self.forward(old.upper),
            discrete=discrete,
            objective=substituted(old.objective, new),
            constraints=replace(
                old.constraints, rows=Rows(body, rows.lower / of_rows, rows.upper / of_rows)
            ),
            fit=fit,
            report_values=substituted(old.report_values, new),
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


def _in_units(nodes: Sequence[Node], units: Mapping[str, Array]) -> dict[Node, Node]:
    """The greatest of an array is carried over whole, or it would no longer be known as a kink."""
    new: dict[Node, Node] = {}
    for node in nodes:
        if isinstance(node, Variable):
            new[node] = _times(Variable(node.name, node.size), units[node.name])
        elif isinstance(node, Extreme):
            assert node.site
            tree, terms = (substituted(each, new) for each in (node.operands[0], node.terms))
            sites = node.site, node.term_site
            new[node] = Extreme(tree, node.operation, terms, node.groups, sites)
    return new


def _times(node: Node, factors: Array) -> Node:
    return node if (factors == 1).all() else make.apply("multiply", make.constant(factors), node)
